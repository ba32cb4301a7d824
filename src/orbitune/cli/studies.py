"""The commands that span many runs, and what they print."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from rich.table import Table

from orbitune.cli.closing import output, show_path
from orbitune.cli.messages import printable
from orbitune.errors import InputError
from orbitune.report.formats import TextTable
from orbitune.result import Result
from orbitune.settings.root import Settings
from orbitune.studies import comparison
from orbitune.studies.summarize import Summary, write_summary


def summarize_command(arguments: list[str]) -> int:
    """Run `orbitune summarize`. Runs that failed are a finding of the summary, and do not fail it."""
    parser = argparse.ArgumentParser(
        prog="orbitune summarize",
        description="Tabulate the runs below DIR, and write summary.html and its tables there.",
    )
    parser.add_argument("folder", metavar="DIR", help="the folder of a sweep, of several, or of one run")
    try:
        folder = parser.parse_args(arguments).folder
    except SystemExit as ending:
        return int(ending.code or 0)
    show_summary(Path(folder).expanduser())
    return 0


def show_summary(sweep_folder: Path) -> None:
    summary = Summary.of(sweep_folder)
    _say(summary.tally)
    if summary.comparisons:
        _show(f"Verified{summary.span}", summary.verified())
        _show("Sampled, and cost", summary.sampled_and_cost())
        _say(*filter(None, [summary.legend]))
    for section in summary.sections:
        _show(summary.heading(section), comparison.listing(section, with_cost=False))
        if len(section) == 1:
            best, measure = section[0].ranking.runs[0], section[0].ranking.measure
            _say(f"Best: run {summary.title(best)}, with {summary.service(best)}.", f"Chosen by {measure}.")
        _say(*summary.notices(section))
    if summary.comparisons:
        _say("", comparison.NOTE)
    for run in summary.not_done:
        _say(f"{run.status.capitalize()}: run {summary.title(run)}. {run.reason}")
    try:
        show_path("Page", write_summary(summary))
    except PermissionError as error:
        raise InputError(
            f"{sweep_folder}: cannot be written to ({error.strerror}). Summarize a copy to get the files."
        ) from None


def run_study(job: str, settings: Settings, folder: Path) -> None:
    """Run one of `STUDIES`, and print its findings."""
    page = {"trade": _trade, "landscape": _landscape, "calibrate": _calibrate}[job](settings, folder)
    show_path(*(("Page", page) if settings.report else ("Folder", folder)))


def _trade(settings: Settings, folder: Path) -> Path:
    from orbitune.studies.trade import PAGE, TABLE, trade

    front = trade(settings, folder)
    listing = front.design_listing()
    _show(f"The front, verified {front.basis}", listing)
    _say(listing.note, "", front.verdict())
    show_path("Table", folder / TABLE)
    return folder / PAGE


def _landscape(settings: Settings, folder: Path) -> Path:
    from orbitune.studies.descents import endings_listing
    from orbitune.studies.landscape import PAGE, landscape

    findings = landscape(settings, folder)
    _show("Coverage and mean longest gap after each descent", endings_listing(findings.descents))
    _show("Places on each slice", findings.listing())
    _say("")
    return folder / PAGE


def _calibrate(settings: Settings, folder: Path) -> Path:
    from orbitune.studies.calibrate import PAGE, calibrate

    findings = calibrate(settings, folder)
    _show("Coverage and mean longest gap after each descent", findings.designs())
    _show("Combinations", findings.listing())
    _say("", findings.verdict(), *findings.doubts())
    if findings.choice:
        output().print(f"To use it: {findings.choice.overrides}", soft_wrap=True)
    return folder / PAGE


def show_sizing(result: Result, folder: Path) -> None:
    from orbitune.studies.size import PAGE
    from orbitune.studies.size_results import SizeResult

    assert isinstance(result, SizeResult)
    sizing, listing = result.sizing, result.sizing.listing(between="\n")
    _show("Fleets tried, verified", listing)
    _say(*filter(None, [listing.note]))
    if sizing.cheapest_by_planes():
        _show("By the number of planes", sizing.listing_by_planes(between="\n"))
    _say("", *sizing.notes(), "", sizing.verdict())
    if (folder / PAGE).exists():
        show_path("Page", folder / PAGE)


def _say(*lines: str) -> None:
    for line in lines:
        output().print(printable(line))


def _show(title: str, listing: TextTable) -> None:
    """Cells are broken at their spaces to fit the terminal, but a number never is, and no column is lost."""
    console, table = output(), Table(box=None, padding=(0, 1), pad_edge=False)
    labels, *columns = zip(listing.header, *listing.rows, strict=True)
    label_width = min(_longest(labels), 16)
    widths = [max(min(len(name), 12), _longest([name]), _longest(cells, "\n")) for name, *cells in columns]
    if label_width + sum(widths) + 2 * len(widths) > console.width:
        widths = [_longest(column) for column in columns]
    console.width = max(console.width, label_width + sum(widths) + 2 * len(widths))
    table.add_column(printable(labels[0]), overflow="fold")
    for (heading, *_), width in zip(columns, widths, strict=True):
        table.add_column(heading, justify="right", width=width)
    for row in listing.rows:
        table.add_row(*map(printable, row))
    _say("", title)
    console.print(table)


def _longest(texts: Sequence[str], separator: str | None = None) -> int:
    return max((len(piece) for text in texts for piece in text.split(separator)), default=0)
