"""A run's figures and its report."""

from pathlib import Path

from orbitune.orbits.elements import Elements
from orbitune.problem.problem import Problem
from orbitune.report.page import write_page
from orbitune.result import Result


def write_report(folder: Path, result: Result, problem: Problem, trajectory: Elements | None) -> None:
    """Write `report.html` and `figures/`. `trajectory` is [points, satellites], from start to result."""
    write_page(folder / "report.html", "base.html")
