"""The commands that span many runs, and what they print."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from rich.table import Table

from orbitune.cli.closing import output, show_path
from orbitune.cli.messages import printable
from orbitune.errors import InputError
from orbitune.report.formats import Closing, TextTable
from orbitune.result import Result
from orbitune.settings.root import Settings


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
    from orbitune.studies.summarize import Summary, write_summary

    summary = Summary(sweep_folder)
    _print(summary.closing())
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

    _print(trade(settings, folder).closing())
    show_path("Table", folder / TABLE)
    return folder / PAGE


def _landscape(settings: Settings, folder: Path) -> Path:
    from orbitune.studies.landscape import PAGE, landscape

    _print(landscape(settings, folder).closing())
    return folder / PAGE


def _calibrate(settings: Settings, folder: Path) -> Path:
    from orbitune.studies.calibrate import PAGE, calibrate

    findings = calibrate(settings, folder)
    _print(findings.closing())
    if findings.choice:
        output().print(f"To use it: {findings.choice.overrides}", soft_wrap=True)
    return folder / PAGE


def show_sizing(result: Result, folder: Path) -> None:
    from orbitune.studies.size_results import PAGE, SizeResult

    assert isinstance(result, SizeResult)
    _print(result.sizing.closing())
    if (folder / PAGE).exists():
        show_path("Page", folder / PAGE)


def _print(closing: Closing) -> None:
    for block in closing:
        if isinstance(block, str):
            _say(block)
        else:
            _show(*block)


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
