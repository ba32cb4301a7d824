"""The table that a run ends with."""

import sys
from pathlib import Path

from rich.console import Console
from rich.table import Table

from orbitune.cli.messages import printable
from orbitune.metrics.records import Metrics
from orbitune.result import ObjectiveResult, Result

_VERIFIED = {
    "Coverage, %": ("coverage_pct", ".2f"),
    "Mean longest gap, min": ("mean_max_revisit_min", ".1f"),
    "Worst gap, min": ("max_revisit_min", ".1f"),
    "Mean response, min": ("mean_response_min", ".1f"),
    "Targets never seen": ("unseen_targets", "d"),
}


def output() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def show_result(result: Result, folder: Path) -> None:
    console = output()
    if result.status == "failed":
        print(printable(f"Error: {result.error}"), file=sys.stderr)
    else:
        for name, objective in {"main": result, **result.extra_objectives}.items():
            console.print(_table(objective, f"Verified: {name}" if result.extra_objectives else "Verified"))
    where = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    is_reported = (folder / "report.html").exists()
    for line in (*_notes(result), f"Report: {where / 'report.html'}" if is_reported else f"Folder: {where}"):
        console.print(printable(line), soft_wrap=True)


def _table(objective: ObjectiveResult, title: str) -> Table:
    given = {"Start": objective.initial, "Result": objective.metrics, "Best Walker": objective.best_walker}
    columns: dict[str, Metrics] = {name: metrics for name, metrics in given.items() if metrics}
    table = Table(title, box=None, padding=(0, 2), pad_edge=False)
    for name in columns:
        table.add_column(name, justify="right", style="bold" if name == "Result" else None)
    for label, (field, form) in _VERIFIED.items():
        table.add_row(
            label, *(format(getattr(metrics.verified, field), form) for metrics in columns.values())
        )
    if all(samples := [metrics.sampled for metrics in columns.values()]):
        cells = (f"{s.coverage_pct:.2f} / {s.mean_max_revisit_min:.1f}" for s in samples if s)
        table.add_row("Sampled, % / min", *cells, style="dim")
    return table


def _notes(result: Result) -> list[str]:
    notes = [""]
    if pattern := result.best_walker_pattern:
        searched = "".join(f", {name} {value:.5g}" for name, value in pattern.elements.items())
        notes.append(
            f"Best pattern: {pattern.name}{searched}{', squeezed to fit the bounds' * pattern.squeezed}."
        )
        method = result.config["method"]
        if pattern.wins and method["name"] == "search" and "walker" in method["starts"]:
            notes.append("The Walker pattern wins: nothing better was found, so it is the design.")
        elif pattern.wins:
            notes.append("The Walker pattern wins: this design's verified objective is no better.")
    if result.later:
        days = (
            f"day {w.offset_days:g}, {w.verified.coverage_pct:.2f} % "
            f"and {w.verified.mean_max_revisit_min:.1f} min"
            for w in result.later
        )
        notes.append(f"Later: {'; '.join(days)}.")
    if result.closest_approach:
        notes.append(f"Closest approach: {result.closest_approach.distance_km:,.1f} km.")
    if result.delta_v_km_s:
        notes.append(f"Delta-v by plane, km/s: {', '.join(f'{burn:.3f}' for burn in result.delta_v_km_s)}.")
    if result.gradient_steps:
        seconds = result.timings.get("optimize_s", 0.0)
        notes.append(f"{result.gradient_steps:,} steps in {seconds:.1f} s on the {result.backend} back end.")
    return notes
