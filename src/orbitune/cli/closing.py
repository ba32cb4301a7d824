"""The tables that a run ends with."""

import sys
from pathlib import Path

from rich.console import Console
from rich.table import Table

from orbitune.cli.messages import printable
from orbitune.records import Verified
from orbitune.report import formats, mission, verdict
from orbitune.report import mission as maneuvers
from orbitune.report.formats import TextTable
from orbitune.result import Pattern, Result


def output() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def show_result(result: Result, folder: Path) -> None:
    console = output()
    if result.status == "failed":
        print(printable(f"Error: {result.error}"), file=sys.stderr)
    else:
        for listing in verdict.listings(result):
            console.print(_table(listing))
        for listing in maneuvers.free_flight(result):
            console.print("", _table(listing))
        if by_sun := mission.by_sun(result):
            console.print("", _table(by_sun))
    for line in _notes(result):
        console.print(printable(line), soft_wrap=True)
    report = folder / "report.html"
    show_path(*(("Report", report) if report.exists() else ("Folder", folder)))


def show_path(what: str, path: Path) -> None:
    where = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    output().print(printable(f"{what}: {where}"), soft_wrap=True)


def _table(listing: TextTable) -> Table:
    title, *columns = listing.header
    table = Table(title, box=None, padding=(0, 1 if len(columns) > 3 else 2), pad_edge=False)
    for name in columns:
        table.add_column(name, justify="right", style="bold" if name == verdict.OWN else None)
    for label, *cells in listing.rows:
        table.add_row(printable(label), *cells, style="dim" if label == verdict.SAMPLED else None)
    return table


def _notes(result: Result) -> list[str]:
    notes = []
    if life := result.lifetime:
        notes += [verdict.sampling(life), verdict.station_keeping(life)]
        assert result.metrics
        windows = "First window" if result.config["window"]["offsets_days"] == [0] else "Configured windows"
        who = "Doing nothing" if result.maneuvers else "The start"
        start = f" {who} has {_pair(result.initial.verified)} there." if result.initial else ""
        notes.append(f"{windows}: {_pair(result.metrics.verified)}.{start}")
    elif result.later and not (result.maneuvers and result.maneuvers.moves):  # a plan has tables of these
        notes.append(
            f"Later: {'; '.join(f'day {w.offset_days:g}, {_pair(w.verified)}' for w in result.later)}."
        )
    notes += [
        *(_pattern(f"Best {kind} pattern", each) for kind, each in verdict.patterns(result).items()),
        verdict.comparison(result),
        maneuvers.verdict(result),
        " ".join(mission.arrivals(result)),
        *(f"Required. {each}" for each in verdict.requirements(result)),
    ]
    if result.closest_approach:
        notes.append(f"Closest approach: {result.closest_approach.distance_km:,.1f} km.")
    if result.delta_v_km_s:
        notes.append(f"Delta-v by plane, km/s: {', '.join(f'{burn:.3f}' for burn in result.delta_v_km_s)}.")
    if result.gradient_steps:
        seconds = result.timings.get("optimize_s", 0.0)
        notes.append(f"{result.gradient_steps:,} steps in {seconds:.1f} s on the {result.backend} back end.")
    return ["", *filter(None, notes)]


def _pair(metrics: Verified) -> str:
    return f"{metrics.coverage_pct:.2f} % and {metrics.mean_max_revisit_min:.1f} min"


def _pattern(title: str, pattern: Pattern) -> str:
    searched = "".join(f", {formats.element(*item)}" for item in pattern.elements.items())
    squeezed = ", squeezed to fit the bounds" if pattern.squeezed else ""
    return f"{title}: {pattern.name}{searched}{squeezed}."
