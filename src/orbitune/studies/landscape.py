"""`orbitune landscape`: descend, survey the slices, and leave them as data, figures and a page.

Grids of designs on planes through the space of coordinates.

Evaluating every design of a slice, with a checkpoint.

Slices as heat maps, with the optimizer's path over them.
"""

import hashlib
import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.build import optimization_problem
from orbitune.errors import InputError
from orbitune.io.output import write_csv, write_text
from orbitune.orbits.parameters import TURNS, Space
from orbitune.orbits.patterns import configured_walker, pattern_values
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Grid, Temperatures
from orbitune.records import Record
from orbitune.report import formats
from orbitune.report.canvas import INK, PANEL_IN, Picture, new_figure, save_panels, wrapped_line
from orbitune.report.formats import Link, TextTable, element
from orbitune.report.page import write_page
from orbitune.runs.folder import CHECKPOINTS, read_json
from orbitune.settings.root import Settings
from orbitune.studies.descents import (
    METRICS,
    Designs,
    Ending,
    Trail,
    by_gradient,
    descend,
    endings_listing,
    four_starts,
    is_walker_recovery,
)
from orbitune.studies.folder import conduct

_MARGIN, _LEAST_MARGIN = 0.3, 0.15  # round a path: as a share of its extent, and in coordinates
_RANDOM_REACH = math.pi / 2


@dataclass(frozen=True, eq=False)
class Slice:
    name: str  # of its files
    title: str
    caption: str
    labels: tuple[str, str]
    x: Floats  # [side], evenly spaced
    y: Floats  # [side]
    designs: Floats  # [side, side, size], by y and then by x
    path: Floats  # [points, 2] in x and y, ending at the marked design
    line: Floats  # the path as it is drawn, broken by NaN where it wraps


def whole_space(space: Space, path: Floats, side: int) -> Slice:
    """Every design of a space with two coordinates, by the values of their elements."""
    labels, lows, highs = zip(*(_axis(space, slot) for slot in range(2)), strict=True)
    low, width = np.array(lows), np.subtract(highs, lows)
    unit, travelled = np.linspace(0, 1, side), space.to_unit(path)
    x, y = (low + width * unit[:, None]).T
    return Slice(
        "landscape",
        "Every design",
        "The descent runs in white from the circle to the star.",
        labels,
        x,
        y,
        space.from_unit(np.stack(np.meshgrid(unit, unit), -1)),
        low + width * travelled,
        low + width * wrapped_line(360 * travelled[None], tuple(space.periodic)) / 360,
    )


def principal(name: str, path: Floats, side: int) -> Slice:
    """The plane through the path's end that lies nearest to all of it (Li et al., 2018)."""
    offsets = path - path[-1]
    # The rows of zeros leave two directions even for a path that never moved.
    _, lengths, directions = np.linalg.svd(np.pad(offsets, ((0, 2), (0, 0))), full_matrices=False)
    directions = directions[:2] * np.where(directions[:2] @ offsets[0] > 0, -1, 1)[:, None]
    shares = lengths[:2] ** 2 / max(np.sum(lengths**2), np.finfo(float).tiny)
    seen = offsets @ directions.T
    margin = np.maximum(_MARGIN * np.ptp(seen, axis=0), _LEAST_MARGIN)
    x, y = np.linspace(seen.min(0) - margin, seen.max(0) + margin, side).T
    return Slice(
        name,
        f"From the {name} start",
        "The descent runs in white from the circle to the star. Only its end lies in the plane.",
        (f"First component ({shares[0]:.0%})", f"Second component ({shares[1]:.0%})"),
        x,
        y,
        _plane(path[-1], directions, x, y),
        seen,
        seen,
    )


def about_walker(problem: DesignProblem, side: int) -> Slice:
    """Two random directions from the configured pattern, with the other elements as they start."""
    space, centre = problem.space, problem.initial.copy()
    walkers = [configured_walker(part.space.settings) for part in space.parts]
    for (_, own, slots, _), walker in zip(space.parts, walkers, strict=True):
        centre[slots] = own.encode(own.values(np, centre[slots]) | pattern_values(own.settings, walker))
    drawn = np.random.default_rng(problem.settings.seed).standard_normal((space.size, 2))
    # A step of 1 moves the coordinates by 1 in the root mean square, however many there are.
    directions = np.linalg.qr(drawn)[0].T * math.sqrt(space.size)
    steps, origin = np.linspace(-_RANDOM_REACH, _RANDOM_REACH, side), np.zeros((1, 2))
    return Slice(
        "random",
        f"About {' and '.join(map(str, walkers))}",
        "Along two random directions from the pattern, which is the star.",
        ("First direction", "Second direction"),
        steps,
        steps,
        _plane(centre, directions, steps, steps),
        origin,
        origin,
    )


def _plane(centre: Floats, directions: Floats, x: Floats, y: Floats) -> Floats:
    return centre + np.stack(np.meshgrid(x, y), -1) @ directions


def _axis(whole: Space, slot: int) -> tuple[str, float, float]:
    """A coordinate's label, and its element's values at the two ends of its range."""
    group, space, slots, _ = next(part for part in whole.parts if slot < part.slots.stop)
    slot -= slots.start
    name, variable = next((name, v) for name, v in space.variables.items() if slot in v.slots)
    words = element(name, (0, 360))  # which leaves the bounds out
    words = words[0].upper() + words[1:]
    if len(set(variable.slots.tolist())) > 1:
        words += f" of {getattr(space.settings.share, name)} {slot + 1}"
    words += f" in {group}" * bool(group)
    if name == "excess_km" and space.settings.max_apogee_km:  # its upper bound moves with the perigee
        return f"{words} (% of its range)", 0.0, 100.0
    unit = {"deg": " (°)", "km": " (km)", "h": " (h)"}.get(name.rpartition("_")[2], "")
    low, high = (0.0, TURNS[name]) if variable.kind == "periodic" else (variable.low, variable.high)
    return words + unit, low, high


KINDS = ("soft", "sampled")
FORMAT_VERSION = 1
_MOST_DESIGNS, _MOST_NUMBERS = 64, 1_000_000  # of a batch; the numbers are its positions and figures
_SAVE_EVERY_S = 5.0


def survey(problem: DesignProblem, plane: Slice, folder: Path) -> Floats:
    """A slice's metrics [kinds, figures, y, x]: the main coverage and revisit, and the whole loss."""
    designs = plane.designs.reshape(-1, problem.space.size)
    path, digest = folder / CHECKPOINTS / f"{plane.name}.json", hashlib.sha256(designs.tobytes()).hexdigest()
    known, grid = _load(path, digest), Grid.of(problem, problem.samples)
    numbers = len(problem.starts_min) * (
        problem.space.satellites * grid.samples + sum(map(len, problem.objectives))
    )
    count = int(np.clip(_MOST_NUMBERS // numbers, 1, _MOST_DESIGNS))

    def save() -> float:
        write_text(path, json.dumps({"format_version": FORMAT_VERSION, "designs": digest, "figures": known}))
        return time.monotonic()

    saved = time.monotonic()
    try:
        with progress.bar(plane.title, len(designs)) as show:
            for first in range(len(known), len(designs), count):
                known += _figures(Designs(problem, grid, designs[first : first + count])).tolist()
                show(len(known))
                saved = save() if time.monotonic() - saved > _SAVE_EVERY_S else saved
    finally:
        save()
    return np.array(known).transpose(1, 2, 0).reshape(len(KINDS), len(METRICS), *plane.designs.shape[:2])


def _figures(batch: Designs) -> Floats:
    """[designs, kinds, figures]"""
    temperatures = Temperatures().unless_set(batch.problem.settings.objective)
    by_objective = np.array(
        [[batch.soft(objective, temperatures) for objective in batch.problem.objectives], batch.sampled()]
    )
    by_objective[:, 0, -1] = by_objective[:, :, -1].sum(1)
    return by_objective[:, 0].transpose(2, 0, 1)


def _load(path: Path, digest: str) -> list[list[list[float]]]:
    """More steps move a slice, and what was known of it is then of no use."""
    if not path.exists():
        return []
    stored = read_json(path, FORMAT_VERSION)
    try:
        figures = np.array(stored["figures"], float).reshape(-1, len(KINDS), len(METRICS))
        return list(figures.tolist()) if stored["designs"] == digest else []
    except (LookupError, ValueError, TypeError):
        raise InputError(f"resume: {path} is damaged. Delete it to evaluate that slice again.") from None


_TITLES = ("coverage (%)", "mean longest gap (min)", "loss")
_COLOURS = ("viridis_r", "viridis", "viridis")  # so that dark is better in every panel
_ROW_IN, _SIDE_IN, _BAR_GAP_IN, _BAR_IN = 3.9, 3.0, 0.07, 0.1
_GOLD = "#ffd23f"


def panels(plane: Slice, figures: Floats, folder: Path, with_metrics: bool) -> list[Picture]:
    """Heat maps of the soft and the sampled loss, and perhaps of its metrics.

    `figures` is [kinds, figures, y, x]. The panels come in pairs of the two kinds.
    """
    shown = range(len(_TITLES))[0 if with_metrics else -1 :]
    titles = [[f"{kind.capitalize()} {_TITLES[n]}" for kind in KINDS] for n in shown]
    with new_figure(_ROW_IN * len(shown), PANEL_IN * len(KINDS)) as figure:
        for row, column in np.ndindex(len(shown), len(KINDS)):
            place = 0.75 + PANEL_IN * column, 0.55 + _ROW_IN * (len(shown) - 1 - row), _SIDE_IN
            axes = _heat_map(figure, place, plane, figures[column, shown[row]], _COLOURS[shown[row]])
            axes.set(title=titles[row][column], xlabel=plane.labels[0], ylabel=plane.labels[1])
        return [each for row in save_panels(figure, folder / f"{plane.name}.png", titles) for each in row]


def _heat_map(
    figure: Figure, place: tuple[float, float, float], plane: Slice, values: Floats, colours: str
) -> Axes:
    """`place` is the left edge, the lower edge and the side of a square, in inches."""
    (left, bottom, side), (width, height) = place, figure.get_size_inches()
    axes, bar = (
        figure.add_axes((x / width, bottom / height, across / width, side / height))
        for x, across in ((left, side), (left + side + _BAR_GAP_IN, _BAR_IN))
    )
    axes.grid(False)
    mesh = axes.pcolormesh(plane.x, plane.y, values, cmap=colours, shading="nearest")
    figure.colorbar(mesh, bar, ticks=MaxNLocator(5)).outline.set_visible(False)
    axes.plot(*plane.line.T, color="white", lw=1.5, path_effects=[withStroke(linewidth=2.7, foreground=INK)])
    if len(plane.path) > 1:
        axes.plot(*plane.path[0], "o", ms=6, mfc="white", mec=INK, mew=0.7, clip_on=False)
    axes.plot(*plane.path[-1], "*", ms=13, mfc=_GOLD, mec=INK, mew=0.7, clip_on=False)
    axes.set(xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]])
    for axis, values in ((axes.xaxis, plane.x), (axes.yaxis, plane.y)):
        is_turn = values[0] == 0 and values[-1] == 360
        axis.set_major_locator(MaxNLocator(4, steps=[9] if is_turn else [1, 2, 5, 10]))
    return axes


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

    def listing(self) -> TextTable:
        rows = [
            (
                Link(each.name, f"grids/{each.name}.csv"),
                formats.number(each.correlation, 3),
                *(_place(at) for at in (each.marked, each.soft_minimum, each.sampled_minimum)),
            )
            for each in self.slices
        ]
        return TextTable(("Slice", "Correlation", "Star", "Least soft loss", "Least sampled loss"), rows)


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
        return [whole_space(problem.space, trails[0].path, fitting(_WHOLE_SIDE, 8))]
    return [
        *(principal(t.ending.start, t.path, fitting(_PRINCIPAL_SIDE, 24)) for t in trails),
        about_walker(problem, fitting(_RANDOM_SIDE, 24)),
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
