"""A result in brief, and any table, as the terminal shows them."""

from collections.abc import Iterable

from rich.console import Console
from rich.table import Table

from orbitune.progress import printable
from orbitune.records import RunRecord, Verified
from orbitune.report import formats, requirements, statement, tables, verdict
from orbitune.report.formats import TextTable, counted

_LABEL_WIDTH = 16  # characters, below which the first column is not squeezed
_HEADING_WIDTH = 12  # characters, at which headings wrap if a table is too wide


def one_line(result: RunRecord) -> str:
    """The status and the two main metrics, as the `repr` of a result."""
    parts = [result.status, counted(len(result.satellites) + result.fixed_satellites, "satellite")]
    if verified := result.verified:
        parts.append(f"coverage {verified.coverage_pct:.2f} %")
        parts.append(f"mean maximum revisit time {verified.mean_max_revisit_min:.1f} min")
    if result.warnings:
        parts.append(counted(len(result.warnings), "warning"))
    return f"<{type(result).__name__} of {result.job}: {', '.join(parts)}>"


def print_result(console: Console, result: RunRecord) -> None:
    """Print the problem, the tables, and last the verdict. A run that is not done has none of them."""
    if not result.verified:
        return
    _print_lines(console, [f"{heading}: {text}" for heading, text in statement.overview(result)])
    further = [tables.without_groups(result), *tables.free_flight_summaries(result)]
    for table in filter(None, [*tables.summaries(result), *further, tables.budgets_by_sun(result)]):
        console.print()
        print_table(console, table)
    console.print()
    _print_lines(console, _notes(result))
    if result.job != "size":  # which ends with a verdict of its own
        console.print()
        _print_lines(console, conclusion(result))


def conclusion(result: RunRecord) -> list[str]:
    """The verdict, followed by a line for each requirement."""
    outcome = verdict.outcome(result)
    return [outcome.lead, *outcome.remarks, *map(requirements.sentence, requirements.stated(result))]


def _print_lines(console: Console, lines: Iterable[str]) -> None:
    for line in filter(None, lines):
        console.print(printable(line), soft_wrap=True)


def _notes(result: RunRecord) -> list[str]:
    if result.lifetime:
        notes = [statement.sampling(result.lifetime), statement.station_keeping(result.lifetime)]
    else:
        notes = [verdict.initial_design_note(result)]
        if result.later and not (result.maneuvers and result.maneuvers.moves):  # a plan has tables of these
            later = [
                f"{_main_metrics(window.verified)} on mission day {window.offset_days:g}"
                for window in result.later
            ]
            notes.append(f"Coverage and mean maximum revisit time later: {'; '.join(later)}.")
    notes += [*verdict.pattern_sentences(result), statement.arrivals(result)]
    if result.closest_approach:
        notes.append(f"Closest approach: {formats.quantity(result.closest_approach.distance_km, 'km')}.")
    if result.delta_v_km_s:
        costs = ", ".join(formats.rounded(cost, "km/s") for cost in result.delta_v_km_s)
        notes.append(f"Delta-v from the drop-off orbit to each plane (km/s): {costs}.")
    if result.gradient_steps:
        seconds = result.timings.get("optimize_s", 0.0)
        notes.append(
            f"{result.gradient_steps:,} gradient steps took {seconds:.1f} s on the {result.backend} back end."
        )
    return notes


def _main_metrics(verified: Verified) -> str:
    return f"{formats.percent(verified.coverage_pct)} and {formats.minutes(verified.mean_max_revisit_min)}"


def print_table(console: Console, table: TextTable) -> None:
    """Print a table, wrapped to fit the terminal. No number is ever broken, and no column is left out."""
    labels, *columns = zip(table.header, *table.rows, strict=True)
    padding = 1 if len(columns) > 3 else 2
    label_width = min(_longest(labels), _LABEL_WIDTH)
    gutters = 2 * padding * len(columns)

    widths = [_longest(column, "\n") for column in columns]
    if _longest(labels, "\n") + sum(widths) + gutters > console.width:
        widths = [
            max(min(len(heading), _HEADING_WIDTH), _longest([heading]), _longest(cells, "\n"))
            for heading, *cells in columns
        ]
    if label_width + sum(widths) + gutters > console.width:
        widths = [_longest(column) for column in columns]
    least_width = label_width + sum(widths) + gutters

    grid = Table(box=None, padding=(0, padding), pad_edge=False)
    if least_width > console.width:
        grid.width = least_width
    grid.add_column(printable(labels[0]), overflow="fold")
    for heading, width in zip(table.header[1:], widths, strict=True):
        style = "bold" if heading == verdict.DESIGN else None
        grid.add_column(printable(heading), justify="right", width=width, style=style)
    for row in table.rows:
        grid.add_row(*map(printable, row), style="dim" if row[0] == tables.SAMPLED else None)
    console.print(grid, crop=False)


def _longest(texts: Iterable[str], separator: str | None = None) -> int:
    """The length of the longest word of any text, or of the longest part between separators."""
    return max((len(part) for text in texts for part in text.split(separator)), default=0)
