"""What a sizing tried and found: its records, their wording for the terminal and the page, and its files."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from pydantic import Field, computed_field

from orbitune.arrays import Floats
from orbitune.budgets.budget import Budget
from orbitune.io.output import write_csv
from orbitune.metrics.budgets import BudgetTerm
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import Bound, shortfall
from orbitune.records import Record, Verified
from orbitune.report import REPORT, canvas, formats, requirements
from orbitune.report.canvas import COLOURS, INK, MUTED, PANEL_IN, Picture
from orbitune.report.formats import Closing, Link, TextTable
from orbitune.report.page import write_brief, write_page
from orbitune.report.statement import problem_facts
from orbitune.report.tables import Targets
from orbitune.result import Result
from orbitune.runs.folder import RESULT_FILE
from orbitune.runs.store import load_result, write_tables
from orbitune.settings.constellation import with_counts
from orbitune.settings.root import Settings
from orbitune.settings.running import Cost, Requirement
from orbitune.term import SERVICE_METRICS, Metric

PAGE = "size.html"
_TABLE = "size.csv"
_FIGURE = "figures/size.png"

# What a trial measures: the existing fleet alone, the best pattern, a set cover, or an optimized design.
Kind = Literal["fleet", "walker", "cover", "search"]
_LINE_STYLES: dict[Kind, dict[str, Any]] = {
    "fleet": {"label": "Existing fleet", "color": INK, "marker": "D", "ls": ""},
    "walker": {"label": "Best pattern", "color": MUTED, "marker": "s", "lw": 1.1},
    "cover": {"label": "Set cover", "color": COLOURS[2], "marker": "^", "lw": 1.1},
    "search": {"label": "Optimized", "color": COLOURS[0], "marker": "o"},
}


@dataclass(frozen=True)
class Split:
    """The satellites of one group, in planes that are as equal as they can be."""

    group: str
    satellites: int
    planes: int

    def __str__(self) -> str:
        per_plane, spare = divmod(self.satellites, self.planes)
        counts = f"{self.satellites} in {self.planes}" if spare else f"{self.planes}×{per_plane}"
        return f"{self.group} {counts}".lstrip()


Fleet: TypeAlias = tuple[Split, ...]  # a split for each group that is sized, which may have no satellite


def satellites_in(fleet: Fleet) -> int:
    return sum(split.satellites for split in fleet)


def planes_in(fleet: Fleet) -> int:
    return sum(split.planes for split in fleet)


def name_of(fleet: Fleet) -> str:
    return " + ".join(str(split) for split in fleet if split.satellites) or "kept groups"


def place_of(kind: Kind, fleet: Fleet) -> str:
    """Return the folder of a search's run or another design's file, relative to the sizing's folder."""
    name = name_of(fleet).replace("×", "x").replace(" in ", "in").replace(" + ", "_").replace(" ", "-")
    return f"designs/{name}" if kind == "search" else f"designs/{name}-{kind}.tle"


def settings_of(fleet: Fleet, asked: Settings) -> Settings:
    """Return the settings of a search for this fleet."""
    changes: dict[str, Any] = {"method.name": "search", "resume": None}
    for split in fleet:
        group = asked.groups[split.group]
        starts = {name: start if len(start or ()) == 1 else None for name, start in group.constellation.start}
        changes |= {group.key("constellation.init"): "walker", group.key("constellation.start"): starts}
    keys = asked.replace(changes).as_dict()
    settings = Settings(**keys | {"constellation": with_counts(keys["constellation"], map(asdict, fleet))})
    # The only groups with a launch or a spacecraft may have been left out, and their budgets go with them.
    gone = (
        term for term in BudgetTerm.__subclasses__() if term.is_implied(asked) > term.is_implied(settings)
    )
    return settings.replace({f"require.{term.metrics[0].name}": None for term in gone})


class Trial(Record):
    """One design that was tried, with its verified metrics."""

    kind: Kind
    splits: Fleet
    cost: float
    pattern: str | None = None
    verified: Verified
    sample_days: int = 0  # the validation days that it was measured on, if it was on a sample of the life
    is_final: bool = True  # whether it was measured as a result is
    too_close: bool = False  # for penalties.min_distance_km
    meets: bool

    @computed_field  # type: ignore[prop-decorator]
    @property
    def satellites(self) -> int:
        return satellites_in(self.splits)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def planes(self) -> int:
        return planes_in(self.splits)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def per_plane(self) -> int | None:
        """None if the planes differ."""
        sizes = {split.satellites / split.planes for split in self.splits if split.satellites} or {0.0}
        return int(min(sizes)) if sizes == {int(min(sizes))} else None

    @property
    def name(self) -> str:
        if self.kind == "fleet":
            return "Existing fleet"
        if self.pattern and not self.splits[0].group:
            return re.split(", (nodes|its phase)", self.pattern)[0]
        if self.kind == "cover":
            return f"Set cover {name_of(self.splits)}"
        return f"{'Regular' if self.pattern else 'Optimized'} {name_of(self.splits)}"


class Criteria(Record):
    """What a fleet must achieve and what it costs, and so how trials compare."""

    require: Requirement
    cost: Cost = Cost()
    metrics: tuple[Metric, ...] = ()  # the definitions of the limited ones
    group: str = ""  # the one that is sized, if there is only one
    fewest: int = 1  # satellites, with which a target can have as many in view as it needs
    implied: dict[str, float] = Field(default_factory=dict)  # limits that hold beside those of `require`

    def bounds(self) -> list[Bound]:
        known = {metric.name: metric for metric in (*SERVICE_METRICS, *self.metrics)}
        limits = self.require.limits | self.implied
        return [Bound(name, known.get(name, Metric(name)), limit) for name, limit in limits.items()]

    def shortfall(self, verified: Verified) -> float:
        """Return how far some metrics are from meeting the requirement, which is 0 if they do."""
        return shortfall(self.excesses(verified).tolist())

    def excesses(self, verified: Verified) -> Floats:
        """Return how far some metrics are beyond each of the `bounds`, as a share of it."""
        return np.array([bound.excess_in(dict(verified)) for bound in self.bounds()])

    def service_excess(self, verified: Verified) -> float:
        """Return the worst excess over the limits that more satellites help with, which budgets are not."""
        is_service = [not hasattr(Budget, bound.key) for bound in self.bounds()]
        return float(self.excesses(verified)[is_service].max(initial=-math.inf))

    def standing(self, verified: Verified) -> float:
        """Return the shortfall, or below 0 the service's margin. Lower is better."""
        return self.shortfall(verified) or self.service_excess(verified)

    def nearness(self, trial: Trial) -> tuple[float, ...]:
        """Return a key that sorts trials by their metrics, whatever they cost.

        Where a target is never seen, every design has the same worst gap, so the mean one decides.
        """
        is_pattern, metrics = trial.kind == "walker", trial.verified
        misses = trial.too_close, self.shortfall(metrics)
        return *misses, is_pattern and trial.meets, metrics.mean_max_revisit_min, is_pattern

    def ranked(self, trials: Iterable[Trial]) -> list[Trial]:
        """Sort the trials that meet it by cost, satellites and planes, and then the others by nearness."""

        def order(trial: Trial) -> tuple[float, ...]:
            fleet = trial.cost, trial.satellites, trial.planes
            nearness = self.nearness(trial)
            return (0, *fleet, *nearness) if trial.meets else (1, not trial.is_final, *nearness, *fleet)

        return sorted(trials, key=order)

    def limited_metrics(self, verified: Verified) -> list[str]:
        """Return the value of each metric that the requirement limits, with its unit."""
        return [
            formats.of_metric(bound.metric, getattr(verified, bound.key, math.nan)) for bound in self.bounds()
        ]

    def outcome(self, trial: Trial) -> str:
        if trial.meets:
            return "Met"
        is_within = trial.sample_days and not trial.too_close and not self.shortfall(trial.verified)
        return "In doubt" if is_within else "Missed"

    def reached(self, trial: Trial) -> str:
        """Return a trial's limited metrics in words, and whether they are from a sample of days."""
        words = formats.listed(self.limited_metrics(trial.verified))
        return f"{words} on {trial.sample_days} sample days" if trial.sample_days else words


class Sizing(Criteria):
    """The criteria of a sizing with its trials, as `result.json` has them under `sizing`."""

    chosen: Trial  # the cheapest fleet that meets the requirement, or else the nearest
    trials: tuple[Trial, ...]
    lifetime_days: float = 0.0  # over which the trials are measured; 0 for the configured windows
    obstacle: str = ""  # why no number of satellites can meet the requirement, if that is so

    def front(self, kind: Kind) -> list[Trial]:
        """Return by rising cost the trials that do better than every cheaper one, and the chosen one."""
        front: list[Trial] = []
        least = math.inf
        for trial in sorted(self.trials, key=lambda trial: (trial.cost, self.standing(trial.verified))):
            standing = self.standing(trial.verified)
            if trial.kind == kind and (standing < least or trial == self.chosen):
                front.append(trial)
                least = min(least, standing)
        return front

    def alternatives(self) -> list[Trial]:
        """Return by rising cost the fleets that met the requirement in fewer planes, or with other groups."""
        cheapest: dict[object, Trial] = {}
        for trial in self.ranked(trial for trial in self.trials if trial.meets and trial.planes):
            if len(trial.splits) > 1:
                cheapest.setdefault(tuple(split.group for split in trial.splits if split.satellites), trial)
            elif all(trial.planes < other.planes for other in cheapest.values()):
                cheapest[trial.planes] = trial
        return list(cheapest.values())

    @property
    def alternatives_title(self) -> str:
        return "By the choice of groups" if len(self.chosen.splits) > 1 else "By the number of planes"

    @property
    def is_added(self) -> bool:
        return any(trial.kind == "fleet" for trial in self.trials)

    @property
    def has_prices(self) -> bool:
        return any(trial.cost != trial.satellites for trial in self.trials)

    @property
    def superlative(self) -> str:
        return "cheapest" if self.has_prices else "smallest"

    def price(self) -> str:
        return f" It costs {self.chosen.cost:,.10g}." if self.has_prices else ""

    def fleet(self) -> str:
        noun = "added satellite" if self.is_added else "satellite"
        planes = formats.counted(self.chosen.planes, "plane")
        words = f"{formats.counted(self.chosen.satellites, noun)} in {planes}"
        if len(self.chosen.splits) > 1:
            shares = [f"{split.satellites or 'none'} in {split.group}" for split in self.chosen.splits]
            return f"{formats.counted(self.chosen.satellites, noun)} ({', '.join(shares)})"
        return f"{words} for the group {self.group}" if self.group else words

    def verdict(self) -> str:
        demand = formats.listed(list(map(_demand, self.bounds())))
        reached = self.reached(self.chosen)
        if self.lifetime_days:
            reached += f" over {formats.days(self.lifetime_days)}"
        if self.chosen.meets and not self.chosen.satellites:
            rest = (
                "the existing fleet gives" if self.chosen.kind == "fleet" else "the groups that are kept give"
            )
            return f"No satellite is needed for {demand}: {rest} {reached}."
        if self.chosen.meets:
            found = f"The {self.superlative} fleet found for {demand} is {self.fleet()}"
            return f"{found}, with {reached}.{self.price()}"
        if self.obstacle:
            return f"No number of satellites can give {demand}. {self.obstacle}"
        allowed = formats.counted(self.require.max_satellites, "satellite")
        if self.require.max_planes:
            allowed += f" in up to {formats.counted(self.require.max_planes, 'plane')}"
        return (
            f"No fleet of up to {allowed} was found for {demand}. The nearest is {self.fleet()}, with "
            f"{reached}. {self._remedy()}"
        )

    def notes(self) -> list[str]:
        """Say how the answer compares with regular patterns, and how far it can be trusted."""
        if not self.chosen.satellites or self.obstacle:
            return []
        patterns = self.ranked(trial for trial in self.trials if trial.kind == "walker")
        searched = sorted((t for t in self.trials if t.kind == "search"), key=lambda trial: trial.satellites)
        if patterns[0].meets:
            name = patterns[0].name.removeprefix("Regular ")
            baseline = f"The {self.superlative} regular pattern found that meets it is {name}."
        else:
            baseline = "No regular pattern that was tried meets it."
        tried = f"the regular patterns of {formats.counted(len(patterns), 'fleet')}"
        if searched:
            tried += f", and searches of {', '.join(name_of(trial.splits) for trial in searched)}"
        return [
            baseline,
            f"Tried: {tried}. Figures do not improve steadily with size, and a search can miss a design, so "
            "this is no proof that a cheaper fleet must fail.",
        ]

    def table_by_cost(self, links: Mapping[Trial, Link]) -> TextTable:
        trials = sorted((t for kind in _LINE_STYLES for t in self.front(kind)), key=lambda trial: trial.cost)
        note = "A fleet that did no better than a cheaper one of its kind is left out."
        if any(trial.too_close for trial in trials):
            note += " Too close means closer than penalties.min_distance_km."
        return self._table(trials, links, note)

    def table_of_alternatives(self, links: Mapping[Trial, Link]) -> TextTable:
        note = (
            f"The {self.superlative} fleet of each kind that was found to meet the requirement. "
            "One that met it on a sample of days may yet miss it over the whole life."
        )
        table = self._table(self.alternatives(), links, note)
        header, *rows = ([row[0], *row[2:]] for row in (table.header, *table.rows))  # all have one outcome
        return TextTable(header, rows, note)

    def _table(self, trials: Iterable[Trial], links: Mapping[Trial, Link], note: str) -> TextTable:
        """`links` lead to the trials' reports or element sets."""
        rows = []
        for trial in trials:
            outcome = self.outcome(trial)
            if trial.too_close:
                outcome += "\ntoo close"
            size = f"{trial.cost:,.10g}" if self.has_prices else formats.number(trial.satellites)
            cells = [links.get(trial, trial.name), outcome, size]
            if self.lifetime_days:
                cells.append(str(trial.sample_days or "life"))
            rows.append([*cells, *self.limited_metrics(trial.verified)])
        header = ["Fleet", "Outcome", self.cost_label, *(["Days"] if self.lifetime_days else [])]
        return TextTable([*header, *self._headings()], rows, note)

    @property
    def cost_label(self) -> str:
        if self.has_prices:
            return "Cost"
        return "Added satellites" if self.is_added else "Satellites"

    def closing(self) -> Closing:
        by_cost, alternatives = self.table_by_cost({}), self.table_of_alternatives({})
        blocks: Closing = [("Fleets tried, verified", self._stacked(by_cost)), by_cost.note]
        if alternatives.rows:
            blocks.append((self.alternatives_title, self._stacked(alternatives)))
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
        return settings_of(chosen.splits, asked) if chosen.kind != "fleet" else asked


def _demand(bound: Bound) -> str:
    """Return a limit in words, such as "a worst gap of at most 60 min"."""
    name = formats.in_words(bound.metric)
    if bound.metric.label and bound.metric.unit != "%":
        name = f"a {name}"
    return f"{name} of {requirements.demand(bound.metric, bound.limit)}"


def outputs(settings: Settings) -> list[str]:
    """Return the files that a sizing writes beside those of its design's run."""
    return [_TABLE, PAGE, _FIGURE] if settings.report else [_TABLE]


def write_sizing(folder: Path, result: SizeResult, problem: Problem) -> None:
    """Write the table of trials and, if they are wanted, the page and a brief report on each trial's run."""
    sizing = result.sizing
    trials = sorted(sizing.trials, key=lambda trial: (trial.satellites, trial.planes))
    metrics = [name for name, _ in sizing.chosen.verified]
    keys = ["kind", "satellites", "planes", "per_plane", "pattern"]
    groups = [split.group for split in sizing.chosen.splits if split.group]
    rows = []
    for trial in trials:
        cells = [getattr(trial, key) for key in keys] + [
            getattr(trial.verified, name, None) for name in metrics
        ]
        flags = trial.too_close, trial.meets, trial == sizing.chosen
        counts = [split.satellites for split in trial.splits if split.group]
        place = "" if trial.kind == "fleet" else place_of(trial.kind, trial.splits)
        rows.append([*cells, *map(int, flags), trial.cost, trial.sample_days, *counts, place])
    header = [*keys, *metrics, "too_close", "meets", "chosen", "cost", "sample_days"]
    write_csv(folder / _TABLE, [*header, *(f"satellites_{name}" for name in groups), "design"], rows)
    if not problem.settings.report:
        return

    links, runs = {}, []
    for trial in sizing.trials:
        place = place_of(trial.kind, trial.splits)
        if trial.kind in ("walker", "cover"):
            links[trial] = Link(trial.name, place)
        elif (folder / place / RESULT_FILE).exists() and (run := load_result(folder / place)).verified:
            write_brief(folder / PAGE, place, run, trial.name)
            links[trial] = Link(trial.name, f"{place}/{REPORT}")
            runs.append(links[trial])
    links[sizing.chosen] = Link(sizing.chosen.name, REPORT)
    write_tables(folder, result)  # the page links only the files that it finds
    write_page(
        folder / PAGE,
        PAGE,
        result=result,
        sizing=sizing,
        requirements=requirements.table(result),
        worst_place=Targets(result).worst_place(),
        alternatives=sizing.table_of_alternatives(links),
        tried=replace(sizing.table_by_cost(links), file=_TABLE),
        runs=runs,
        panels=_plot_sizes(sizing, folder / _FIGURE) if len(trials) > 1 else None,
        facts=problem_facts(result, problem),
    )


def _plot_sizes(sizing: Sizing, path: Path) -> list[Picture]:
    """Plot each limit on the service against the cost, for the whole front and near the answer."""
    bounds = [bound for bound in sizing.bounds() if not hasattr(Budget, bound.key)] or sizing.bounds()
    answer = sizing.chosen.cost
    front = [trial for kind in _LINE_STYLES for trial in sizing.front(kind)]
    views = {"All sizes": front}
    near = [trial for trial in front if trial.kind == "search" or abs(trial.cost - answer) <= answer / 3]
    if 1 < len(near) < len(front):
        views["Near the answer"] = near
    with canvas.new_figure(3.4 * len(bounds), PANEL_IN * len(views)) as figure:
        figure.set_layout_engine("constrained")
        for bound, row in zip(bounds, figure.subfigures(len(bounds), len(views), squeeze=False), strict=True):
            for trials, panel in zip(views.values(), row, strict=True):
                _draw_sizes(panel.subplots(), sizing, bound, trials)
                panel.legend(loc="outside upper center", ncols=2)
        titles = [[f"{bound.metric.label or bound.key}: {view}" for view in views] for bound in bounds]
        return [picture for row in canvas.save_panels(figure, path, titles) for picture in row]


def _draw_sizes(axes: Axes, sizing: Sizing, bound: Bound, shown: list[Trial]) -> None:
    unit, per_unit = formats.time_unit(bound.limit) if bound.metric.unit == "min" else (bound.metric.unit, 1)

    def value(trial: Trial) -> float:
        return getattr(trial.verified, bound.key, math.nan) / per_unit

    for kind, style in _LINE_STYLES.items():
        if trials := [trial for trial in shown if trial.kind == kind]:
            axes.plot([trial.cost for trial in trials], list(map(value, trials)), ms=5, **style)
    axes.axhline(bound.limit / per_unit, color=COLOURS[1], ls="--", lw=1.2, label="Required")
    chosen, label = sizing.chosen, "Answer" if sizing.chosen.meets else "Nearest"
    axes.plot(chosen.cost, value(chosen), "*", ms=14, mfc="#ffd23f", mec=INK, mew=0.7, label=label)
    low, high = axes.yaxis.get_data_interval()
    if bound.sign > 0 and 0 < 10 * low < high:  # the gaps of one or two satellites would flatten the rest
        canvas.use_log_scale(axes.yaxis)
    axes.xaxis.set_major_locator(canvas.round_ticks(8, integer=not sizing.has_prices, min_n_ticks=1))
    axes.set_xlabel(sizing.cost_label)
    axes.set_ylabel(formats.heading(replace(bound.metric, unit=unit)))
