"""`orbitune landscape`: descend, survey the slices, and leave them as data, figures and a page."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.tables.csv_out import write_csv
from orbitune.metrics.records import Record
from orbitune.problem.build import optimization_problem
from orbitune.problem.problem import DesignProblem
from orbitune.problem.temperatures import Temperatures
from orbitune.report import formats
from orbitune.report.listing import Link, Listing
from orbitune.report.page import write_page
from orbitune.settings.root import Settings
from orbitune.studies.descents import Ending, Trail, by_gradient, descend, endings_listing
from orbitune.studies.designs import METRICS
from orbitune.studies.folder import conduct
from orbitune.studies.landscape import slices
from orbitune.studies.landscape.figures import panels
from orbitune.studies.landscape.slices import Slice
from orbitune.studies.landscape.survey import KINDS, survey
from orbitune.studies.starts import four_starts, is_walker_recovery

PAGE = "landscape.html"
# Designs along a side, for a problem that costs no more than the paper's of the same kind.
_WHOLE_SIDE, _PRINCIPAL_SIDE, _RANDOM_SIDE, _LEAST_SIDE = 73, 21, 33, 11
_PAPER_LOOKS = 2592 * 240  # targets times samples, for each satellite


class SliceFindings(Record):
    name: str
    side: int
    axes: tuple[str, str]
    marked: tuple[float, float]  # where the descent ended, or the Walker pattern lies
    soft_minimum: tuple[float, float]  # where on the grid
    sampled_minimum: tuple[float, float]
    correlation: float | None  # of the two losses over the grid; None if one is flat


class Landscape(Record):
    descents: tuple[Ending, ...]
    slices: tuple[SliceFindings, ...]

    def verdict(self) -> str:
        """How well the loss that gives the gradient follows the sampled one."""
        known = [(each.correlation, each.name) for each in self.slices if each.correlation is not None]
        if not known:
            return "The soft or the sampled loss is flat, so the two cannot be compared."
        least, name = min(known)
        where = f" or more on every slice. It is least on the {name} one" * (len(known) > 1)
        return f"The soft and the sampled loss have a correlation of {formats.number(least, 3)}{where}."

    def remarks(self) -> list[str]:
        gaps = [
            formats.minutes(v) for v in sorted(each.verified.mean_max_revisit_min for each in self.descents)
        ]
        if len(gaps) == 1:
            return [f"The descent ends with a verified mean longest gap of {gaps[0]}."]
        return [f"The {len(gaps)} descents end with verified mean longest gaps from {gaps[0]} to {gaps[-1]}."]

    def listing(self) -> Listing:
        rows = [
            (
                Link(each.name, f"grids/{each.name}.csv"),
                formats.number(each.correlation, 3),
                *(_place(at) for at in (each.marked, each.soft_minimum, each.sampled_minimum)),
            )
            for each in self.slices
        ]
        return Listing(("Slice", "Correlation", "Star", "Least soft loss", "Least sampled loss"), rows)


def landscape(settings: Settings, folder: Path | str, side: int | None = None) -> Landscape:
    """Plot slices of the loss, each `side` designs wide. By default that suits the problem's cost."""
    settings, folder = by_gradient(settings, Path(folder)), Path(folder)
    starts = four_starts(settings) if is_walker_recovery(settings) else {"configured": settings}
    problems = {name: optimization_problem(each) for name, each in starts.items()}
    if next(iter(problems.values())).space.size < 2:
        raise InputError(
            "constellation: only one coordinate is free, and a landscape needs two. Free another, "
            "such as constellation.inclination_deg=[30,90], or add a satellite."
        )
    return conduct("landscape", settings, folder, Landscape, lambda: _explore(problems, folder, side))


def _explore(problems: Mapping[str, DesignProblem], folder: Path, side: int | None) -> Landscape:
    # The starts differ only in their coordinates, so any of the problems measures them all.
    problem, trails = next(iter(problems.values())), descend(problems, folder)
    surveyed = {plane: survey(problem, plane, folder) for plane in _slices(problem, trails, side)}
    findings = Landscape(
        descents=tuple(trail.ending for trail in trails),
        slices=tuple(_findings(plane, figures) for plane, figures in surveyed.items()),
    )
    for plane, figures in surveyed.items():
        _write_data(folder / "grids", plane, figures)
    if problem.settings.report:
        is_whole = problem.space.size == 2
        write_page(
            folder / PAGE,
            PAGE,
            problem=problem,
            is_whole=is_whole,
            temperatures=Temperatures().unless_set(problem.settings.objective),
            pictures=[
                (plane, panels(plane, each, folder / "figures", is_whole)) for plane, each in surveyed.items()
            ],
            descents=endings_listing(findings.descents),
            findings=findings,
        )
    return findings


def _slices(problem: DesignProblem, trails: list[Trail], side: int | None) -> list[Slice]:
    looks = (
        len(problem.starts_min) * problem.samples * sum(len(g) * len(g.sensors) for g in problem.objectives)
    )

    def fitting(most: int, satellites: int) -> int:
        """An odd number, so that the middle of a slice is on its grid."""
        shrunk = most * min(1.0, satellites * _PAPER_LOOKS / looks) ** 0.5
        return side or max(_LEAST_SIDE, int(shrunk) | 1)

    if problem.space.size == 2:
        return [slices.whole_space(problem.space, trails[0].path, fitting(_WHOLE_SIDE, 8))]
    return [
        *(slices.principal(t.ending.start, t.path, fitting(_PRINCIPAL_SIDE, 24)) for t in trails),
        slices.about_walker(problem, fitting(_RANDOM_SIDE, 24)),
    ]


def _findings(plane: Slice, figures: Floats) -> SliceFindings:
    losses = figures[:, -1].reshape(len(KINDS), -1)
    rows, columns = np.divmod(losses.argmin(1), len(plane.x))
    soft, sampled = zip(plane.x[columns], plane.y[rows], strict=True)
    return SliceFindings(
        name=plane.name,
        side=len(plane.x),
        axes=plane.labels,
        marked=tuple(plane.path[-1]),
        soft_minimum=soft,
        sampled_minimum=sampled,
        correlation=np.asarray(np.corrcoef(losses))[0, 1] if np.ptp(losses, axis=1).all() else None,
    )


def _write_data(folder: Path, plane: Slice, figures: Floats) -> None:
    header = ["x", "y", *(f"{kind}_{name}" for kind in KINDS for name in METRICS)]
    columns = np.concatenate([np.meshgrid(plane.x, plane.y), *figures]).reshape(len(header), -1)
    write_csv(folder / f"{plane.name}.csv", header, columns.T.tolist())
    if len(plane.path) > 1:
        write_csv(folder / f"{plane.name}-path.csv", ["x", "y"], plane.path.tolist())


def _place(point: tuple[float, float]) -> str:
    return ", ".join(formats.number(value, 1 if abs(value) >= 10 else 2) for value in point)
