"""A result in brief, and any table, as the terminal shows them."""

from collections.abc import Iterable

from rich.console import Console
from rich.table import Table

from orbitune.progress import printable
from orbitune.records import RunRecord, Verified
from orbitune.report import formats, statement, tables, verdict
from orbitune.report.formats import TextTable, counted

_LABEL_WIDTH = 16  # characters, below which the first column is not squeezed
_HEADING_WIDTH = 12  # characters, at which headings wrap if a table is too wide


def one_line(result: RunRecord) -> str:
    """The status and the two main metrics, as the `repr` of a result."""
    parts = [result.status, counted(len(result.satellites) + result.fixed_satellites, "satellite")]
    if verified := result.verified:
        parts.append(f"coverage {verified.coverage_pct:.2f} %")
        parts.append(f"mean longest gap {verified.mean_max_revisit_min:.1f} min")
    if result.warnings:
        parts.append(counted(len(result.warnings), "warning"))
    return f"<{type(result).__name__} of {result.job}: {', '.join(parts)}>"


def print_result(console: Console, result: RunRecord) -> None:
    """Print the tables and the notes that a run ends with. A run that failed has no tables."""
    if result.status != "failed":
        for table in tables.summaries(result):
            print_table(console, table)
        further = [tables.without_groups(result), *tables.free_flight_summaries(result)]
        for table in filter(None, [*further, tables.budgets_by_sun(result)]):
            console.print()
            print_table(console, table)
    console.print()
    for note in filter(None, _notes(result)):
        console.print(printable(note), soft_wrap=True)


def _notes(result: RunRecord) -> list[str]:
    notes = []
    if result.lifetime:
        notes.append(statement.sampling(result.lifetime))
        notes.append(statement.station_keeping(result.lifetime))
        assert result.metrics  # a life is measured after them
        windows = "First window" if result.config["window"]["offsets_days"] == [0] else "Configured windows"
        notes.append(f"{windows}: {_main_metrics(result.metrics.verified)}.")
        if result.initial:
            start = verdict.DOING_NOTHING if result.maneuvers else "The start"
            notes[-1] += f" {start} has {_main_metrics(result.initial.verified)} there."
    elif result.later and not (result.maneuvers and result.maneuvers.moves):  # a plan has tables of these
        later = [f"day {window.offset_days:g}, {_main_metrics(window.verified)}" for window in result.later]
        notes.append(f"Later: {'; '.join(later)}.")
    for kind, pattern in verdict.patterns(result).items():
        phrases = [pattern.name, *(formats.element(name, value) for name, value in pattern.elements.items())]
        if pattern.squeezed:
            phrases.append("squeezed to fit the bounds")
        notes.append(f"Best {kind} pattern: {', '.join(phrases)}.")
    notes += [verdict.comparison(result), verdict.plan_verdict(result), statement.arrivals(result)]
    notes += [f"Required. {sentence}" for sentence in verdict.requirement_sentences(result)]
    if result.closest_approach:
        notes.append(f"Closest approach: {result.closest_approach.distance_km:,.1f} km.")
    if result.delta_v_km_s:
        notes.append(f"Delta-v by plane, km/s: {', '.join(f'{cost:.3f}' for cost in result.delta_v_km_s)}.")
    if result.gradient_steps:
        seconds = result.timings.get("optimize_s", 0.0)
        notes.append(f"{result.gradient_steps:,} steps in {seconds:.1f} s on the {result.backend} back end.")
    return notes


def _main_metrics(verified: Verified) -> str:
    return f"{verified.coverage_pct:.2f} % and {verified.mean_max_revisit_min:.1f} min"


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
        style = "bold" if heading == verdict.RESULT else None
        grid.add_column(printable(heading), justify="right", width=width, style=style)
    for row in table.rows:
        grid.add_row(*map(printable, row), style="dim" if row[0] == tables.SAMPLED else None)
    console.print(grid, crop=False)


def _longest(texts: Iterable[str], separator: str | None = None) -> int:
    """The length of the longest word of any text, or of the longest part between separators."""
    return max((len(part) for text in texts for part in text.split(separator)), default=0)
