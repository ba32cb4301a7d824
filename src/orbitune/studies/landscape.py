"""`orbitune landscape`: maps of the relaxed and the sampled loss around a descent, as in the paper.

Each map is a slice, which is a grid of designs on a plane through the space of coordinates.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.build import optimization_problem
from orbitune.errors import InputError
from orbitune.io.output import StateFile, write_csv
from orbitune.orbits.parameters import TURNS, Space
from orbitune.orbits.patterns import configured_walker, pattern_values
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Grid, Temperatures
from orbitune.records import Record
from orbitune.report import formats
from orbitune.report.canvas import INK, PANEL_IN, Picture, new_figure, round_ticks, save_panels, wrapped_line
from orbitune.report.formats import Closing, Link, TextTable
from orbitune.report.page import write_page
from orbitune.runs.folder import CHECKPOINTS
from orbitune.runs.run import Run
from orbitune.settings.root import Settings
from orbitune.studies import descents
from orbitune.studies.descents import METRICS, RAANS_DEG, DesignBatch, Ending

PAGE = "landscape.html"
_KINDS = {"soft": "Relaxed", "sampled": "Sampled"}  # their names in files, and in titles
_SLICE_NAMES = ("landscape", "random", "configured", *RAANS_DEG)
# The title of each of METRICS, and a color map in which dark is better.
_PANELS = (("coverage (%)", "viridis_r"), ("mean max. revisit time (min)", "viridis"), ("loss", "viridis"))


class SliceFindings(Record):
    name: str
    marked: tuple[float, float]  # where the descent ended, or the Walker pattern lies
    correlation: float | None  # of the two losses over the grid; None if one is flat


class Landscape(Record):
    descents: tuple[Ending, ...]
    slices: tuple[SliceFindings, ...]
    problem: Sequence[tuple[str, str]] = ()  # in words, by heading

    def findings(self) -> list[str]:
        lead = "The relaxed or the sampled loss is flat, so the two cannot be compared."
        if known := [plane.correlation for plane in self.slices if plane.correlation is not None]:
            where = " or more on every slice" if len(known) > 1 else ""
            lead = f"The relaxed and the sampled loss have a correlation of {min(known):.3f}{where}."
        times_min = [ending.verified.mean_max_revisit_min for ending in self.descents]
        reached = " to ".join(dict.fromkeys(map(formats.minutes, (min(times_min), max(times_min)))))
        return [lead, f"Verified mean maximum revisit time after descent: {reached}."]

    def listing(self) -> TextTable:
        rows = [(Link(s.name, f"grids/{s.name}.csv"), formats.number(s.correlation, 3)) for s in self.slices]
        return TextTable(("Slice", "Correlation of the relaxed and the sampled loss"), rows)

    def closing(self) -> Closing:
        tables = (descents.ENDINGS_TITLE, descents.endings_table(self.descents)), ("Slices", self.listing())
        return [*map(": ".join, self.problem), *tables, "", *self.findings()]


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


def landscape(settings: Settings, folder: Path | str, side: int | None = None) -> Landscape:
    """Descend, and map slices of the loss, each `side` designs wide or else as its cost allows."""
    folder = Path(folder).expanduser()
    with Run("landscape", descents.with_paper_recipe(settings), folder, outputs=_outputs) as run:
        orbits, starts = run.settings.constellation, {"configured": run.settings}
        is_moderate = orbits.start_kind == "given" and orbits.start.raan_deg == RAANS_DEG["moderate"]
        if is_moderate and len(orbits.sizes) == 6:  # it starts as the paper's second experiment does
            with suppress(InputError):  # raised if its planes cannot be spread in the other ways
                starts = descents.four_starts(run.settings)
        problems = {name: optimization_problem(start) for name, start in starts.items()}
        if any(problem.space.size < 2 for problem in problems.values()):
            raise InputError(
                "constellation: only one coordinate is free, and a landscape needs two. Free another, "
                "such as constellation.inclination_deg=[30,90], or add a satellite."
            )
        findings = run.begin_study(Landscape)
        if findings is None:
            findings = _map_loss(problems, folder, side)
            run.finish_study(findings)
        return findings


def _outputs(settings: Settings) -> list[str]:
    files = [f"grids/{name}{ending}" for name in _SLICE_NAMES for ending in (".csv", "-path.csv")]
    if settings.report:
        files += [PAGE, *(f"figures/{name}.png" for name in _SLICE_NAMES)]
    return files


def _map_loss(problems: Mapping[str, DesignProblem], folder: Path, side: int | None) -> Landscape:
    paths, endings = descents.descend(problems, folder)
    problem = next(iter(problems.values()))  # the problems differ only in their starts
    is_whole = problem.space.size == 2
    if is_whole:
        slices = [whole_space(problem.space, paths[0], side or _affordable_side(problem, 73, satellites=8))]
    else:
        principal_side = side or _affordable_side(problem, 21, satellites=24)
        slices = [principal_slice(*start, principal_side) for start in zip(problems, paths, strict=True)]
        slices.append(random_slice(problem, side or _affordable_side(problem, 33, satellites=24)))
    maps = {plane: _evaluate_slice(problem, plane, folder) for plane in slices}
    summaries = tuple(map(_findings, maps, maps.values()))
    findings = Landscape(descents=tuple(endings), slices=summaries, problem=descents.overview(problem))

    header = ["x", "y", *(f"{kind}_{name}" for kind in _KINDS for name in METRICS)]
    for plane, metrics in maps.items():
        columns = np.concatenate([np.meshgrid(plane.x, plane.y), *metrics]).reshape(len(header), -1)
        write_csv(folder / "grids" / f"{plane.name}.csv", header, columns.T.tolist())
        if len(plane.path) > 1:
            write_csv(folder / "grids" / f"{plane.name}-path.csv", ["x", "y"], plane.path.tolist())
    if problem.settings.report:
        shown = range(len(METRICS)) if is_whole else [METRICS.index("loss")]
        write_page(
            folder / PAGE,
            PAGE,
            problem=problem,
            overview=findings.problem,
            is_whole=is_whole,
            temperatures=Temperatures().overridden_by(problem.settings.objective),
            pictures=[(plane, _plot_slice(plane, metrics, shown, folder)) for plane, metrics in maps.items()],
            descents=descents.endings_table(endings),
            findings=findings,
        )
    return findings


def _affordable_side(problem: DesignProblem, side: int, satellites: int) -> int:
    """Shrink a side for a problem that costs more than the paper's with so many satellites."""
    pairs = sum(len(objective) * len(objective.sensors) for objective in problem.objectives)
    paper_work = satellites * 2592 * 240  # it has so many targets and time samples
    share = paper_work / (len(problem.starts_min) * problem.samples * pairs)
    return max(11, int(side * min(1.0, share) ** 0.5) | 1)  # odd, so that the middle is on the grid


def whole_space(space: Space, path: Floats, side: int) -> Slice:
    """Return every design of a space with two coordinates, by the values of their elements."""
    labels, lows, highs = zip(*(_describe_coordinate(space, slot) for slot in range(2)), strict=True)
    low, width = np.array(lows), np.subtract(highs, lows)
    fractions, unit_path = np.linspace(0, 1, side), space.to_unit(path)
    return Slice(
        name="landscape",
        title="Every design",
        caption="The descent runs in white from the circle to the star.",
        labels=labels,
        x=low[0] + width[0] * fractions,
        y=low[1] + width[1] * fractions,
        designs=space.from_unit(np.stack(np.meshgrid(fractions, fractions), -1)),
        path=low + width * unit_path,
        line=low + width * wrapped_line(360 * unit_path[None], tuple(space.periodic)) / 360,
    )


def principal_slice(name: str, path: Floats, side: int) -> Slice:
    """Return the plane through the end of a path that lies nearest to all of it (Li et al., 2018)."""
    offsets = path - path[-1]
    # The rows of zeros leave two directions even for a path that never moved.
    _, lengths, directions = np.linalg.svd(np.pad(offsets, ((0, 2), (0, 0))), full_matrices=False)
    directions = directions[:2] * np.where(directions[:2] @ offsets[0] > 0, -1, 1)[:, None]
    shares = lengths[:2] ** 2 / max(np.sum(lengths**2), np.finfo(float).tiny)
    projected = offsets @ directions.T
    margin = np.maximum(0.3 * np.ptp(projected, axis=0), 0.15)
    x, y = np.linspace(projected.min(0) - margin, projected.max(0) + margin, side).T
    return Slice(
        name=name,
        title=f"From the {name} initial design",
        caption="The descent runs in white from the circle to the star. Only its end lies in the plane.",
        labels=(f"First component ({shares[0]:.0%})", f"Second component ({shares[1]:.0%})"),
        x=x,
        y=y,
        designs=path[-1] + np.stack(np.meshgrid(x, y), -1) @ directions,
        path=projected,
        line=projected,
    )


def random_slice(problem: DesignProblem, side: int) -> Slice:
    """Return a random plane through the configured Walker pattern, with the other elements as they start."""
    space, center = problem.space, problem.initial.copy()
    walkers = [configured_walker(group.settings) for group in space.groups]
    for group, walker in zip(space.groups, walkers, strict=True):
        values = group.values(np, center[group.slots]) | pattern_values(group.settings, walker)
        center[group.slots] = group.encode(values)
    drawn = np.random.default_rng(problem.settings.seed).standard_normal((space.size, 2))
    # A step of 1 moves the coordinates by 1 in the root mean square, however many there are.
    directions = np.linalg.qr(drawn)[0].T * math.sqrt(space.size)
    steps = np.linspace(-math.pi / 2, math.pi / 2, side)
    return Slice(
        name="random",
        title=f"Around {' and '.join(map(str, walkers))}",
        caption="A slice along two random directions from the pattern, which the star marks.",
        labels=("First direction", "Second direction"),
        x=steps,
        y=steps,
        designs=center + np.stack(np.meshgrid(steps, steps), -1) @ directions,
        path=np.zeros((1, 2)),
        line=np.zeros((1, 2)),
    )


def _describe_coordinate(space: Space, slot: int) -> tuple[str, float, float]:
    """Return a coordinate's label, and its element's values at the two ends of its range."""
    group = next(group for group in space.groups if slot < group.slots.stop)
    slot -= group.slots.start
    variable = next(variable for variable in group.variables.values() if slot in variable.slots)
    name = variable.name
    words = formats.element(name, (0, 360))  # these bounds are left out of the words
    words = words[0].upper() + words[1:]
    if len(set(variable.slots.tolist())) > 1:
        words += f" of {getattr(group.settings.share, name)} {slot + 1}"
    if group.name:
        words += f" in {group.name}"
    if name == "excess_km" and group.settings.max_apogee_km:  # its upper bound moves with the perigee
        return f"{words} (% of its range)", 0.0, 100.0
    words += {"deg": " (°)", "km": " (km)", "h": " (h)"}.get(name.rpartition("_")[2], "")
    if variable.kind == "periodic":
        return words, 0.0, TURNS[name]
    return words, variable.low, variable.high


class _SavedSlice(Record):
    designs: str  # a digest of them, since more steps of the descent move a slice
    figures: list[tuple[tuple[float, float, float], tuple[float, float, float]]]  # [designs, kinds, metrics]


def _evaluate_slice(problem: DesignProblem, plane: Slice, folder: Path) -> Floats:
    """Return a slice's metrics [kinds, metrics, y, x], resuming from those that the folder has saved."""
    designs = plane.designs.reshape(-1, problem.space.size)
    digest = hashlib.sha256(designs.tobytes()).hexdigest()
    file = StateFile(folder / CHECKPOINTS, f"{plane.name}.json", _SavedSlice)
    saved = file.read()
    known = saved.figures if saved and saved.designs == digest else []

    grid = Grid.of(problem, problem.samples)
    per_window = problem.space.satellites * grid.samples + sum(map(len, problem.objectives))
    batch_size = int(np.clip(1_000_000 // (len(problem.starts_min) * per_window), 1, 64))  # to bound memory
    try:
        with progress.bar(plane.title, len(designs)) as show:
            for first in range(len(known), len(designs), batch_size):
                known += _metrics(DesignBatch(problem, grid, designs[first : first + batch_size])).tolist()
                show(len(known))
                if file.is_due:
                    file.write(_SavedSlice(designs=digest, figures=known))
    finally:
        file.write(_SavedSlice(designs=digest, figures=known))
    return np.array(known).transpose(1, 2, 0).reshape(len(_KINDS), len(METRICS), *plane.designs.shape[:2])


def _metrics(batch: DesignBatch) -> Floats:
    """Return the main objective's coverage and revisit, and the loss of all, as [designs, kinds, metrics]."""
    temperatures = Temperatures().overridden_by(batch.problem.settings.objective)
    soft = [batch.soft(objective, temperatures) for objective in batch.problem.objectives]
    metrics = np.array([soft, batch.sampled()])  # [kinds, objectives, metrics, designs]
    metrics[:, 0, -1] = metrics[:, :, -1].sum(1)
    return metrics[:, 0].transpose(2, 0, 1)


def _findings(plane: Slice, metrics: Floats) -> SliceFindings:
    losses = metrics[:, -1].reshape(len(_KINDS), -1)
    correlation = np.asarray(np.corrcoef(losses))[0, 1] if np.ptp(losses, axis=1).all() else None
    return SliceFindings(name=plane.name, marked=tuple(plane.path[-1]), correlation=correlation)


def _plot_slice(plane: Slice, metrics: Floats, shown: Sequence[int], folder: Path) -> list[Picture]:
    """Plot a relaxed and a sampled heat map for each of the `shown` indices of METRICS."""
    titles = [[f"{kind} {_PANELS[n][0]}" for kind in _KINDS.values()] for n in shown]
    with new_figure(3.9 * len(shown), PANEL_IN * len(_KINDS)) as figure:
        figure.set_layout_engine("constrained")
        panels = figure.subfigures(len(shown), len(_KINDS), squeeze=False)
        for (row, kind), panel in np.ndenumerate(panels):
            axes = panel.subplots()
            _draw_heat_map(axes, plane, metrics[kind, shown[row]], _PANELS[shown[row]][1])
            axes.set(title=titles[row][kind], xlabel=plane.labels[0], ylabel=plane.labels[1])
        rows = save_panels(figure, folder / "figures" / f"{plane.name}.png", titles)
        return [picture for pictures in rows for picture in pictures]


def _draw_heat_map(axes: Axes, plane: Slice, values: Floats, colors: str) -> None:
    axes.grid(False)
    mesh = axes.pcolormesh(plane.x, plane.y, values, cmap=colors, shading="nearest")
    bar = axes.figure.colorbar(mesh, axes.inset_axes((1.03, 0, 0.035, 1)), ticks=MaxNLocator(5))
    bar.outline.set_visible(False)
    axes.plot(*plane.line.T, color="white", lw=1.5, path_effects=[withStroke(linewidth=2.7, foreground=INK)])
    if len(plane.path) > 1:
        axes.plot(*plane.path[0], "o", ms=6, mfc="white", mec=INK, mew=0.7, clip_on=False)
    axes.plot(*plane.path[-1], "*", ms=13, mfc="#ffd23f", mec=INK, mew=0.7, clip_on=False)
    axes.set(xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]], box_aspect=1)
    for axis, places in ((axes.xaxis, plane.x), (axes.yaxis, plane.y)):
        is_turn = places[0] == 0 and places[-1] == 360
        axis.set_major_locator(MaxNLocator(4, steps=[9]) if is_turn else round_ticks(4))
