"""What a sizing tried and found: its records, their wording for the terminal and the page, and its files."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from matplotlib.axes import Axes
from pydantic import Field

from orbitune.io.output import write_csv
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import Bound, shortfall
from orbitune.records import Record, Verified
from orbitune.report import REPORT, canvas, formats, verdict
from orbitune.report.canvas import COLOURS, INK, MUTED, PANEL_IN, Picture
from orbitune.report.formats import Closing, Link, TextTable
from orbitune.report.page import write_brief, write_page
from orbitune.report.statement import problem_facts
from orbitune.report.tables import Targets
from orbitune.result import Result
from orbitune.runs.folder import RESULT_FILE
from orbitune.runs.store import load_result, write_tables
from orbitune.settings.root import Settings
from orbitune.settings.running import Cost, Requirement
from orbitune.term import SERVICE_METRICS, Metric

PAGE = "size.html"
_TABLE = "size.csv"
_FIGURE = "figures/size.png"

# What a trial measures: the existing fleet by itself, the best regular pattern, or an optimized design.
Kind = Literal["fleet", "walker", "search"]
_LINE_STYLES: dict[Kind, dict[str, Any]] = {
    "fleet": {"label": "Existing fleet", "color": INK, "marker": "D", "ls": ""},
    "walker": {"label": "Best pattern", "color": MUTED, "marker": "s", "lw": 1.1},
    "search": {"label": "Optimized", "color": COLOURS[0], "marker": "o"},
}


class Split(NamedTuple):
    """A fleet of equal planes."""

    planes: int
    per_plane: int

    @property
    def satellites(self) -> int:
        return self.planes * self.per_plane

    def __str__(self) -> str:
        return f"{self.planes}×{self.per_plane}"

    def settings(self, asked: Settings) -> Settings:
        """Return the settings of a search for this fleet, which writes only what a run must."""
        starts = {name: start for name, start in asked.constellation.start if start and len(start) == 1}
        changes = {
            "constellation.planes": self.planes,
            "constellation.per_plane": self.per_plane,
            "constellation.plane_sizes": None,
            "constellation.init": "walker",
            "constellation.phasing": None,
            "constellation.start": starts,
            "method.name": "search",
            "logger.name": "csv",
            "resume": None,
        }
        return asked.replace(changes | dict.fromkeys(("report", "czml", "access_intervals"), False))

    def run_folder(self, kind: Kind) -> str:
        """Return the folder of a trial's run, relative to that of the sizing."""
        return f"designs/{self.planes}x{self.per_plane}-{kind}".removesuffix("-search")


class Trial(Record):
    """One fleet that was tried, with its verified metrics."""

    kind: Kind
    planes: int
    per_plane: int
    pattern: str | None = None
    verified: Verified
    too_close: bool = False  # for penalties.min_distance_km
    meets: bool

    @property
    def satellites(self) -> int:
        return self.planes * self.per_plane

    @property
    def split(self) -> Split:
        return Split(self.planes, self.per_plane)

    @property
    def name(self) -> str:
        if self.kind == "fleet":
            return "existing fleet"
        return re.split(", (nodes|its phase)", self.pattern)[0] if self.pattern else f"optimized {self.split}"


class Criteria(Record):
    """What a fleet must achieve and what it costs, and so how trials compare."""

    require: Requirement
    cost: Cost = Cost()
    metrics: tuple[Metric, ...] = ()  # the definitions of the limited ones
    group: str = ""  # the one that is sized, beside others that stay as they are and are not counted
    implied: dict[str, float] = Field(default_factory=dict)  # limits that hold beside those of `require`

    def bounds(self) -> list[Bound]:
        known = {metric.name: metric for metric in (*SERVICE_METRICS, *self.metrics)}
        limits = self.require.limits | self.implied
        return [Bound(name, known.get(name, Metric(name)), limit) for name, limit in limits.items()]

    def shortfall(self, verified: Verified) -> float:
        """Return how far some metrics are from meeting the requirement, which is 0 if they do."""
        return shortfall(bound.excess_in(dict(verified)) for bound in self.bounds())

    def cost_of(self, split: Split) -> float:
        return self.cost.of(split.satellites, split.planes)

    def nearness(self, trial: Trial) -> tuple[float, ...]:
        """Return a key that sorts trials by their metrics, whatever they cost.

        Where a target is never seen, every design has the same worst gap, so the mean one decides.
        """
        is_pattern, metrics = trial.kind == "walker", trial.verified
        misses = trial.too_close, self.shortfall(metrics)
        return *misses, is_pattern and trial.meets, metrics.mean_max_revisit_min, is_pattern

    def ranked(self, trials: Iterable[Trial]) -> list[Trial]:
        """Sort the trials that meet it by cost, satellites and planes. The nearest others follow."""

        def order(trial: Trial) -> tuple[float, ...]:
            fleet = self.cost_of(trial.split), trial.satellites, trial.planes
            nearness = self.nearness(trial)
            return (0, *fleet, *nearness) if trial.meets else (1, *nearness, *fleet)

        return sorted(trials, key=order)

    def limited_metrics(self, verified: Verified) -> list[str]:
        """Return the value of each metric that the requirement limits, with its unit."""
        return [
            formats.of_metric(bound.metric, getattr(verified, bound.key, math.nan)) for bound in self.bounds()
        ]


class Sizing(Criteria):
    """The criteria of a sizing with its trials, as `result.json` has them under `sizing`."""

    chosen: Trial  # the cheapest fleet that meets the requirement, or else the nearest
    trials: tuple[Trial, ...]
    lifetime_days: float = 0.0  # over which the trials are measured; 0 for the configured windows

    def best_by_size(self, kind: Kind) -> dict[int, Trial]:
        """Return a trial for each number of satellites: the chosen one, or else the best in its metrics."""
        trials = [trial for trial in self.trials if trial.kind == kind]
        trials.sort(key=lambda trial: (trial != self.chosen, self.nearness(trial)))
        return dict(sorted({trial.satellites: trial for trial in reversed(trials)}.items()))

    def cheapest_by_planes(self) -> dict[int, Trial]:
        """Return the cheapest fleet that met the requirement, for each number of planes that had one."""
        met = self.ranked(trial for trial in self.trials if trial.meets and trial.planes)
        return dict(sorted({trial.planes: trial for trial in reversed(met)}.items()))

    @property
    def superlative(self) -> str:
        return "cheapest" if self.cost.per_plane else "smallest"

    def fleet(self) -> str:
        noun = "added satellite" if self.best_by_size("fleet") else "satellite"
        planes = formats.counted(self.chosen.planes, "plane")
        words = f"{formats.counted(self.chosen.satellites, noun)} in {planes}"
        return f"{words} for the group {self.group}" if self.group else words

    def verdict(self) -> str:
        demand = " and ".join(map(_demand, self.bounds()))
        reached = " and ".join(self.limited_metrics(self.chosen.verified))
        if self.lifetime_days:
            reached += f" over {formats.days(self.lifetime_days)}"
        if self.chosen.kind == "fleet":
            return f"No satellite is needed for {demand}: the existing fleet gives {reached}."
        if self.chosen.meets:
            price = f" It costs {self.cost_of(self.chosen.split):,.10g}." if self.cost != Cost() else ""
            return (
                f"The {self.superlative} fleet found for {demand} is {self.fleet()}, with {reached}.{price}"
            )
        allowed = formats.counted(self.require.max_satellites, "satellite")
        if self.require.max_planes:
            allowed += f" in up to {formats.counted(self.require.max_planes, 'plane')}"
        return (
            f"No fleet of up to {allowed} was found for {demand}. The nearest is {self.fleet()}, with "
            f"{reached}. {self._remedy()}"
        )

    def notes(self) -> list[str]:
        """Say how the answer compares with regular patterns, and how far it can be trusted."""
        if self.chosen.kind == "fleet":
            return []
        patterns = self.ranked(trial for trial in self.trials if trial.kind == "walker")
        searched = sorted((t for t in self.trials if t.kind == "search"), key=lambda trial: trial.satellites)
        if patterns[0].meets:
            baseline = f"The {self.superlative} regular pattern found that meets it is {patterns[0].name}."
        else:
            baseline = "No regular pattern that was tried meets it."
        return [
            baseline,
            f"Tried: regular patterns in {formats.counted(len(patterns), 'split')} of the sizes listed, and "
            f"searches of {', '.join(str(t.split) for t in searched)} (planes × satellites in each). Figures "
            "do not improve steadily with size, and a search can miss a design, so this is no proof that a "
            "cheaper fleet must fail.",
        ]

    def table_by_size(self, links: Mapping[Trial, Link]) -> TextTable:
        """Return each size's best pattern and best optimized design. `links` lead to their reports."""
        trials = [trial for kind in _LINE_STYLES for trial in self.best_by_size(kind).values()]
        rows = []
        for trial in sorted(trials, key=lambda trial: trial.satellites):
            outcome = "Met" if trial.meets else "Missed"
            if trial.too_close:
                outcome += "\ntoo close"
            cells = [links.get(trial, trial.name), outcome, formats.number(trial.satellites)]
            rows.append([*cells, *self.limited_metrics(trial.verified)])
        note = "The best split of each size."
        if any(trial.too_close for trial in trials):
            note += " Too close means closer than penalties.min_distance_km."
        return TextTable(["Fleet", "Outcome", "Satellites", *self._headings()], rows, note)

    def table_by_planes(self, links: Mapping[Trial, Link]) -> TextTable:
        header = ["Planes", "Satellites", "Fleet"]
        if self.cost != Cost():
            header.append("Cost")
        rows = []
        for planes, trial in self.cheapest_by_planes().items():
            cells = [formats.number(planes), formats.number(trial.satellites), links.get(trial, trial.name)]
            if "Cost" in header:
                cells.append(f"{self.cost_of(trial.split):,.10g}")
            rows.append([*cells, *self.limited_metrics(trial.verified)])
        note = (
            f"The {self.superlative} fleet found that meets the requirement. A number of planes that is left "
            "out was not tried, or met it with no fleet that was tried."
        )
        return TextTable([*header, *self._headings()], rows, note)

    def closing(self) -> Closing:
        by_size, by_planes = self.table_by_size({}), self.table_by_planes({})
        blocks: Closing = [("Fleets tried, verified", self._stacked(by_size)), by_size.note]
        if by_planes.rows:
            blocks.append(("By the number of planes", self._stacked(by_planes)))
        return [*blocks, "", *self.notes(), "", self.verdict()]

    def _stacked(self, table: TextTable) -> TextTable:
        """Return the table with its metrics in one column, so that it fits a terminal."""
        first = -len(self.bounds())
        header = [*table.header[:first], " / ".join(table.header[first:])]
        return TextTable(header, [[*row[:first], "\n".join(row[first:])] for row in table.rows])

    def _headings(self) -> list[str]:
        return [bound.metric.label or bound.key for bound in self.bounds()]

    def _remedy(self) -> str:
        if self.chosen.too_close:
            return "Its satellites pass closer than penalties.min_distance_km."
        if unseen := self.chosen.verified.unseen_targets:
            return (
                f"It never sees {formats.counted(unseen, 'target')}: check that "
                "constellation.inclination_deg and the sensor reach them, or raise require.max_satellites."
            )
        planes = " or require.max_planes" if self.require.max_planes else ""
        return f"Raise require.max_satellites{planes}, or free the altitude or the inclination."


class SizeResult(Result):
    """The chosen design as a run's result, with how it was found."""

    sizing: Sizing

    def _design_settings(self) -> Settings:
        asked, chosen = super()._design_settings(), self.sizing.chosen
        return chosen.split.settings(asked) if chosen.satellites else asked


def _demand(bound: Bound) -> str:
    """Return a limit in words, such as "a worst gap of at most 60 min"."""
    name = formats.in_words(bound.metric)
    if bound.metric.label and bound.metric.unit != "%":
        name = f"a {name}"
    return f"{name} of {verdict.demand(bound.metric, bound.limit)}"


def outputs(settings: Settings) -> list[str]:
    """Return the files that a sizing writes beside those of its design's run."""
    return [_TABLE, PAGE, _FIGURE] if settings.report else [_TABLE]


def write_sizing(folder: Path, result: SizeResult, problem: Problem) -> None:
    """Write the table of trials and, if they are wanted, the page and a brief report on each trial's run."""
    sizing = result.sizing
    trials = sorted(sizing.trials, key=lambda trial: (trial.satellites, trial.planes))
    metrics = [name for name, _ in sizing.chosen.verified if all(hasattr(t.verified, name) for t in trials)]
    keys = ["kind", "satellites", "planes", "per_plane", "pattern"]
    rows = []
    for trial in trials:
        cells = [getattr(trial, key) for key in keys] + [getattr(trial.verified, name) for name in metrics]
        flags = trial.too_close, trial.meets, trial == sizing.chosen
        rows.append([*cells, *map(int, flags), sizing.cost_of(trial.split)])
    write_csv(folder / _TABLE, [*keys, *metrics, "too_close", "meets", "chosen", "cost"], rows)
    if not problem.settings.report:
        return

    links = {}
    for trial in sizing.trials:
        place = trial.split.run_folder(trial.kind)
        if (folder / place / RESULT_FILE).exists() and (run := load_result(folder / place)).verified:
            write_brief(folder / PAGE, place, run, trial.name[0].upper() + trial.name[1:])
            links[trial] = Link(trial.name, f"{place}/{REPORT}")
    runs = list(links.values())
    links[sizing.chosen] = Link(sizing.chosen.name, REPORT)
    write_tables(folder, result)  # the page links only the files that it finds
    write_page(
        folder / PAGE,
        PAGE,
        result=result,
        sizing=sizing,
        requirements=verdict.requirements_table(result),
        worst_place=Targets(result).worst_place(),
        by_planes=sizing.table_by_planes(links),
        tried=replace(sizing.table_by_size(links), file=_TABLE),
        runs=runs,
        panels=_plot_sizes(sizing, folder / _FIGURE) if len(trials) > 1 else None,
        facts=problem_facts(result, problem),
    )


def _plot_sizes(sizing: Sizing, path: Path) -> list[Picture]:
    """Plot each limited metric against all sizes, and against those near the answer if they are fewer."""
    bounds, answer = sizing.bounds(), sizing.chosen.satellites
    views = {"All sizes": {trial.satellites for trial in sizing.trials}}
    near = {size for size in views["All sizes"] if abs(size - answer) <= 3 + answer / 5}
    near.update(sizing.best_by_size("search"))
    if near != views["All sizes"]:
        views["Near the answer"] = near
    with canvas.new_figure(3.4 * len(bounds), PANEL_IN * len(views)) as figure:
        figure.set_layout_engine("constrained")
        for bound, row in zip(bounds, figure.subfigures(len(bounds), len(views), squeeze=False), strict=True):
            for sizes, panel in zip(views.values(), row, strict=True):
                _draw_sizes(panel.subplots(), sizing, bound, sizes)
                panel.legend(loc="outside upper center", ncols=3)
        titles = [[f"{bound.metric.label or bound.key}: {view}" for view in views] for bound in bounds]
        return [picture for row in canvas.save_panels(figure, path, titles) for picture in row]


def _draw_sizes(axes: Axes, sizing: Sizing, bound: Bound, sizes: set[int]) -> None:
    unit, per_unit = formats.time_unit(bound.limit) if bound.metric.unit == "min" else (bound.metric.unit, 1)

    def value(trial: Trial) -> float:
        return getattr(trial.verified, bound.key, math.nan) / per_unit

    for kind, style in _LINE_STYLES.items():
        if trials := [trial for size, trial in sizing.best_by_size(kind).items() if size in sizes]:
            axes.plot([trial.satellites for trial in trials], list(map(value, trials)), ms=5, **style)
    axes.axhline(bound.limit / per_unit, color=COLOURS[1], ls="--", lw=1.2, label="Required")
    chosen, label = sizing.chosen, "Answer" if sizing.chosen.meets else "Nearest"
    axes.plot(chosen.satellites, value(chosen), "*", ms=14, mfc="#ffd23f", mec=INK, mew=0.7, label=label)
    low, high = axes.yaxis.get_data_interval()
    if bound.sign > 0 and 0 < 10 * low < high:  # the gaps of one or two satellites would flatten the rest
        canvas.use_log_scale(axes.yaxis)
    axes.xaxis.set_major_locator(canvas.round_ticks(8, integer=True, min_n_ticks=1))
    axes.set_xlabel("Added satellites" if sizing.best_by_size("fleet") else "Satellites")
    axes.set_ylabel(formats.column(replace(bound.metric, unit=unit)))
