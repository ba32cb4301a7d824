"""The tables that a run ends with."""

import sys
from pathlib import Path

from rich.console import Console

from orbitune.cli.messages import printable
from orbitune.report.summary import print_result
from orbitune.result import Result


def output() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def show_result(result: Result, folder: Path) -> None:
    if result.status == "failed":
        print(printable(f"Error: {result.error}"), file=sys.stderr)
    print_result(output(), result)
    report = folder / "report.html"
    show_path(*(("Report", report) if report.exists() else ("Folder", folder)))


def show_path(what: str, path: Path) -> None:
    where = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    output().print(printable(f"{what}: {where}"), soft_wrap=True)
