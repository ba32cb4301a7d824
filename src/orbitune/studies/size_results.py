"""What a sizing tried and found: its records, their wording for the terminal and the page, and its files."""

import math
from collections.abc import Callable, Iterable, Sequence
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
from orbitune.problem.fleets import DESIGN_FILE
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import Bound, shortfall
from orbitune.records import Record, Verified
from orbitune.report import REPORT, canvas, formats, requirements, statement
from orbitune.report.canvas import COLORS, INK, MUTED, PANEL_IN, Picture
from orbitune.report.formats import Closing, Facts, Link, TextTable, counted
from orbitune.report.page import write_brief, write_page
from orbitune.report.tables import Targets
from orbitune.report.verdict import Outcome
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
_EMBEDDED_BYTES = 1_000_000  # of element sets in the page, which is about 6,000 satellites

# What a trial measures: the existing fleet alone, the best pattern, a set cover, or an optimized design.
Kind = Literal["fleet", "walker", "cover", "search"]
_LINE_STYLES: dict[Kind, dict[str, Any]] = {
    "fleet": {"label": "Existing fleet", "color": INK, "marker": "D", "ls": ""},
    "walker": {"label": "Pattern", "color": MUTED, "marker": "s", "lw": 1.1},
    "cover": {"label": "Set cover", "color": COLORS[2], "marker": "^", "lw": 1.1},
    "search": {"label": "Optimized", "color": COLORS[0], "marker": "o"},
}


@dataclass(frozen=True)
class Split:
    """The satellites of one group, in planes that are as equal as they can be."""

    group: str
    satellites: int
    planes: int


Splits: TypeAlias = tuple[Split, ...]  # a split for each group that is sized, which may have no satellite


def satellites_in(splits: Splits) -> int:
    return sum(split.satellites for split in splits)


def planes_in(splits: Splits) -> int:
    return sum(split.planes for split in splits)


def place_of(kind: Kind, splits: Splits) -> str:
    """Return the folder of a search's run or another design's file, relative to the sizing's folder."""
    names = []
    for split in (split for split in splits if split.satellites):
        per_plane, spare = divmod(split.satellites, split.planes)
        counts = f"{split.satellites}in{split.planes}" if spare else f"{split.planes}x{per_plane}"
        names.append(f"{split.group}-{counts}".lstrip("-"))
    name = "_".join(names) or "kept-groups"
    return f"designs/{name}" if kind == "search" else f"designs/{name}-{kind}.tle"


def settings_of(splits: Splits, asked: Settings) -> Settings:
    """Return the settings of a search with these numbers of satellites and planes."""
    changes: dict[str, Any] = {"method.name": "search", "resume": None}
    for split in splits:
        group = asked.groups[split.group]
        starts = {name: start if len(start or ()) == 1 else None for name, start in group.constellation.start}
        changes |= {group.key("constellation.init"): "walker", group.key("constellation.start"): starts}
    keys = asked.replace(changes).as_dict()
    settings = Settings(**keys | {"constellation": with_counts(keys["constellation"], map(asdict, splits))})
    # The only groups with a launch or a spacecraft may have been left out, and their budgets go with them.
    gone = (
        term for term in BudgetTerm.__subclasses__() if term.is_implied(asked) > term.is_implied(settings)
    )
    return settings.replace({f"require.{term.metrics[0].name}": None for term in gone})


class Trial(Record):
    """One design that was tried, with its verified metrics."""

    kind: Kind
    splits: Splits
    cost: float
    pattern: str | None = None
    verified: Verified
    sample_days: int = 0  # the validation windows that it was measured in, or 0 if not on a sample
    is_final: bool = True  # whether it was verified as a result is
    too_close: bool = False  # for penalties.min_distance_km
    over_budget: bool = False  # of delta-v or propellant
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
        """Such as "Walker delta 24/6/1", "Optimized 24/6" or "Pattern mid 3/3 + low 4/2"."""
        if self.kind == "fleet":
            return "Existing fleet"
        if self.pattern and not self.splits[0].group:
            return self.pattern.split(",")[0]
        counts = [f"{s.group} {s.satellites}/{s.planes}".lstrip() for s in self.splits if s.satellites]
        return f"{_LINE_STYLES[self.kind]['label']} {' + '.join(counts)}" if counts else "Fixed groups"


_Links: TypeAlias = dict[Trial, tuple[str, str]]  # the cells of a page for a trial's name and element sets


class Criteria(Record):
    """What a constellation must achieve and what it costs, and so how trials compare."""

    require: Requirement
    cost: Cost = Cost()
    metrics: tuple[Metric, ...] = ()  # the definitions of the required ones
    fewest: int = 1  # satellites, with which a target can have access to as many at once as it needs
    implied: dict[str, float] = Field(default_factory=dict)  # requirements beside those of `require`

    def bounds(self) -> list[Bound]:
        known = {metric.name: metric for metric in (*SERVICE_METRICS, *self.metrics)}
        limits = self.require.limits | self.implied
        return [Bound(name, known.get(name, Metric(name)), limit) for name, limit in limits.items()]

    def shortfall(self, verified: Verified) -> float:
        """Return how far some metrics are from meeting the requirements, which is 0 if they meet them."""
        return shortfall(self.excesses(verified).tolist())

    def excesses(self, verified: Verified) -> Floats:
        """Return how far some metrics are beyond each of the `bounds`, as a share of it."""
        return np.array([bound.excess_in(dict(verified)) for bound in self.bounds()])

    def service_bounds(self) -> list[Bound]:
        """Return the requirements that more satellites help to meet, which those on a budget are not."""
        return [bound for bound in self.bounds() if not hasattr(Budget, bound.key)]

    def service_excess(self, verified: Verified) -> float:
        return max((bound.excess_in(dict(verified)) for bound in self.service_bounds()), default=-math.inf)

    def standing(self, verified: Verified) -> float:
        """Return the shortfall, or below 0 the margin of the service. Lower is better."""
        return self.shortfall(verified) or self.service_excess(verified)

    def nearness(self, trial: Trial) -> tuple[float, ...]:
        """Return a key that sorts trials by their metrics, whatever they cost.

        If a target has no access, all designs have the same maximum revisit time, so its mean decides.
        """
        is_pattern, metrics = trial.kind == "walker", trial.verified
        misses = trial.too_close, self.shortfall(metrics)
        return *misses, is_pattern and trial.meets, metrics.mean_max_revisit_min, is_pattern

    def ranked(self, trials: Iterable[Trial]) -> list[Trial]:
        """Sort the trials that succeed by cost, satellites and planes, and then the others by nearness."""

        def order(trial: Trial) -> tuple[float, ...]:
            size = trial.cost, trial.satellites, trial.planes
            nearness = self.nearness(trial)
            return (0, *size, *nearness) if trial.meets else (1, not trial.is_final, *nearness, *size)

        return sorted(trials, key=order)

    def is_marginal(self, trial: Trial) -> bool:
        """Return whether a trial was rejected although its validation windows met the requirements."""
        return trial.sample_days > 0 and not (
            trial.meets or trial.too_close or trial.over_budget or self.shortfall(trial.verified)
        )

    def status(self, trial: Trial, separator: str = ", ") -> str:
        status = requirements.MET if trial.meets else requirements.NOT_MET
        if self.is_marginal(trial):
            return "Marginal"
        if trial.too_close:
            return f"{status}{separator}too close"
        return f"{status}{separator}verified" if trial.is_final else status

    def failed(self, verified: Verified) -> list[Bound]:
        return [bound for bound in self.bounds() if bound.excess_in(dict(verified)) > 0]

    def deciding_metrics(self, verified: Verified) -> str:
        """Return the metrics that fail their requirements, or else those of the service, in words."""
        bounds = self.failed(verified) or self.service_bounds() or self.bounds()
        values = {bound.metric: getattr(verified, bound.key, None) for bound in bounds}
        return ", ".join(f"{formats.in_words(m)} {formats.of_metric(m, v)}" for m, v in values.items())

    def fault(self, trial: Trial) -> str:
        """Return a sentence on why a trial does not meet the requirements."""
        metrics = self.deciding_metrics(trial.verified)
        if failed := self.failed(trial.verified):
            demands = ", ".join(requirements.demand(bound.metric, bound.limit) for bound in failed)
            return f"It fails with {metrics} (requirement {demands})."
        if trial.too_close:
            return "Its satellites pass closer than the minimum separation."
        if self.is_marginal(trial):
            return (
                f"It has {metrics} in a sample of {counted(trial.sample_days, 'window')}. That margin is "
                "within the sampling error, so it was not verified, and may or may not meet the requirements."
            )
        return "It exceeds a delta-v or propellant budget."


class Sizing(Criteria):
    """The criteria of a sizing with its trials, as `result.json` has them under `sizing`."""

    chosen: Trial  # the cheapest that meets the requirements, or else the nearest
    trials: tuple[Trial, ...]
    lifetime_days: float = 0.0  # over which the trials are measured; 0 for the configured windows
    obstacle: str = ""  # why no number of satellites can meet the requirements, if that is so

    def front(self, kind: Kind, score: Callable[[Verified], float]) -> list[Trial]:
        """Return by rising cost the trials of one kind that have a lower score than every cheaper one."""
        front: list[Trial] = []
        for trial in sorted(self.trials, key=lambda trial: (trial.cost, score(trial.verified))):
            if trial.kind == kind and (not front or score(trial.verified) < score(front[-1].verified)):
                front.append(trial)
        return front

    def alternatives(self) -> list[Trial]:
        """Return the best trial for each choice of groups, or else the successes in ever fewer planes."""
        best: dict[object, Trial] = {}
        for trial in self.ranked(trial for trial in self.trials if trial.planes):
            if len(trial.splits) > 1:
                best.setdefault(tuple(split.group for split in trial.splits if split.satellites), trial)
            elif trial.meets and all(trial.planes < other.planes for other in best.values()):
                best[trial.planes] = trial
        return list(best.values())

    def cheaper(self) -> list[Trial]:
        """Return the trials that cost less than the chosen one, the nearest to the requirements first."""
        return sorted((trial for trial in self.trials if trial.cost < self.chosen.cost), key=self.nearness)

    @property
    def has_prices(self) -> bool:
        return any(trial.cost != trial.satellites for trial in self.trials)

    def described(self, trial: Trial, orbits: str = "") -> str:
        """Return "7 satellites in 5 planes (3 in group mid, 4 in group low), for 15.5 cost units".

        `orbits` replaces the numbers of satellites and planes.
        """
        if not trial.satellites:
            return "the existing fleet alone" if trial.kind == "fleet" else "the fixed groups alone"
        words = orbits or f"{counted(trial.satellites, 'satellite')} in {counted(trial.planes, 'plane')}"
        if shares := [f"{s.satellites} in group {s.group}" for s in trial.splits if s.group and s.satellites]:
            words += f" ({', '.join(shares)})"
        return f"{words}, for {trial.cost:,.10g} cost units" if self.has_prices else words

    def verdict(self, orbits: str = "") -> str:
        """Say what is recommended, or why nothing is. `orbits` is as for `described`."""
        chosen, design = self.chosen, self.described(self.chosen, orbits)
        if chosen.meets and not chosen.satellites:
            return f"Recommended: add no satellites. The requirements are met by {design}."
        if chosen.meets:
            is_added = any(trial.kind == "fleet" for trial in self.trials)
            return f"Recommended: add {design}." if is_added else f"Recommended: {design}."
        if self.obstacle:
            return f"No number of satellites can meet the requirements. {self.obstacle}"
        return (
            f"No constellation of {self.allowed()} was found that meets the requirements. "
            f"The closest design is {design}. {self.fault(chosen)} {self._remedy()}"
        )

    def allowed(self) -> str:
        words = f"at most {counted(self.require.max_satellites, 'satellite')}"
        planes = self.require.max_planes
        return f"{words} in at most {counted(planes, 'plane')}" if planes else words

    def layout(self) -> str:
        if self.chosen.pattern:
            return f"Layout: {self.chosen.pattern}."
        layout = "from a set cover" if self.chosen.kind == "cover" else "optimized"
        if patterns := self.ranked(trial for trial in self.trials if trial.kind == "walker" and trial.meets):
            return f"Layout: {layout}. The cheapest adequate pattern has {self.described(patterns[0])}."
        return f"Layout: {layout}. No pattern that was tried meets the requirements."

    def why_not_cheaper(self) -> str:
        if not (cheaper := self.cheaper()):
            return ""
        return (
            f"No cheaper design was found that meets the requirements. Of {len(cheaper)} tried, the closest "
            f"was {self.described(cheaper[0])}. {self.fault(cheaper[0])}"
        )

    def table(self, trials: Sequence[Trial], note: str, links: _Links | None = None) -> TextTable:
        """Return a row for each trial, with its metrics under `require`."""
        columns = {
            "Design": [links[trial][0] if links else trial.name for trial in trials],
            "Status": [self.status(trial, "\n") for trial in trials],
            self.cost_label: [f"{trial.cost:,.10g}" for trial in trials],
        }
        for bound in self.bounds():
            values = (getattr(trial.verified, bound.key, None) for trial in trials)
            columns[formats.heading(bound.metric)] = [formats.value_of(bound.metric, v) for v in values]
        if links:
            columns["Element sets"] = [links[trial][1] for trial in trials]
        note += " 24/6 means 24 satellites in 6 planes."
        if self.lifetime_days:
            note += " Unless verified, a design was measured only in a sample of validation windows."
        if any(map(self.is_marginal, trials)):
            note += " A marginal one met the requirements there by less than the sampling error."
        return TextTable.from_columns(columns, note)

    def table_of_alternatives(self, links: _Links | None = None) -> TextTable:
        """It has no rows if the chosen trial is the only one."""
        note = "The cheapest designs found that meet the requirements in fewer planes."
        if len(self.chosen.splits) > 1:
            note = "The cheapest design for each choice of groups, or the closest if none succeeded."
        trials = self.alternatives()
        return self.table(trials if len(trials) > 1 else [], note, links)

    @property
    def cost_label(self) -> str:
        return "Cost" if self.has_prices else "Satellites"

    def _remedy(self) -> str:
        if self.chosen.too_close:
            return "Lower penalties.min_distance_km."
        if unseen := self.chosen.verified.unseen_targets:
            return (
                f"It leaves {counted(unseen, 'target')} without access: check that "
                "constellation.inclination_deg and the sensor reach them, or raise require.max_satellites."
            )
        planes = " or require.max_planes" if self.require.max_planes else ""
        return f"Raise require.max_satellites{planes}, or free the altitude or the inclination."


class SizeResult(Result):
    """The chosen design as a run's result, with how it was found."""

    sizing: Sizing

    def outcome(self) -> Outcome:
        """Return the verdict that the page opens with."""
        sizing, chosen, has_groups = self.sizing, self.sizing.chosen, "group" in self.elements
        lead = sizing.verdict(statement.design(self) if self.satellites and not has_groups else "")
        remarks = [f"Orbits: {statement.design(self)}."] if has_groups else []
        if chosen.meets and chosen.satellites:
            remarks = [self._launches(), *remarks, sizing.layout(), sizing.why_not_cheaper()]
        remarks.append(requirements.solar_activity(self))
        return Outcome(chosen.meets, lead, list(filter(None, remarks)), requirements.table(self))

    def closing(self) -> Closing:
        """Return what the terminal ends with: the alternatives, the verdict and the requirements."""
        outcome, table = self.outcome(), self.sizing.table_of_alternatives()
        blocks: Closing = [("Alternatives", table), table.note] if table else []
        margins = map(requirements.sentence, requirements.stated(self))
        return [*blocks, "", outcome.lead, *outcome.remarks, *margins]

    def _launches(self) -> str:
        """Say which launches to book. This is empty unless there was a choice."""
        groups, splits = Settings(**self.config).groups, self.sizing.chosen.splits
        offered = [s for s in splits if groups[s.group].launch.altitude_km or groups[s.group].cost.launch]
        if len(splits) == 1 or not offered:
            return ""
        booked = [split.group for split in offered if split.satellites] or ["none"]
        unused = [split.group for split in offered if not split.satellites]
        words = f"Launches to book: {formats.listed(booked)}."
        return f"{words} Not needed: {formats.listed(unused)}." if unused else words

    def _design_settings(self) -> Settings:
        asked, chosen = super()._design_settings(), self.sizing.chosen
        return settings_of(chosen.splits, asked) if chosen.kind != "fleet" else asked


def outputs(settings: Settings) -> list[str]:
    """Return the files that a sizing writes beside those of its design's run."""
    return [_TABLE, PAGE, _FIGURE] if settings.report else [_TABLE]


def write_sizing(folder: Path, result: SizeResult, problem: Problem) -> None:
    """Write the table of trials and, if they are wanted, the page and a brief report on each trial's run."""
    sizing = result.sizing
    rows = []
    for trial in sorted(sizing.trials, key=lambda trial: (trial.satellites, trial.planes)):
        row = {key: getattr(trial, key) for key in ("kind", "satellites", "planes", "per_plane", "pattern")}
        row |= {name: getattr(trial.verified, name, None) for name, _ in sizing.chosen.verified}
        flags = {"too_close": trial.too_close, "meets": trial.meets, "chosen": trial == sizing.chosen}
        row |= {name: int(flag) for name, flag in flags.items()}
        row |= {"cost": trial.cost, "sample_days": trial.sample_days}
        row |= {f"satellites_{split.group}": split.satellites for split in trial.splits if split.group}
        rows.append(row | {"design": "" if trial.kind == "fleet" else place_of(trial.kind, trial.splits)})
    write_csv(folder / _TABLE, list(rows[0]), [list(row.values()) for row in rows])
    if not problem.settings.report:
        return

    shown = {sizing.chosen, *sizing.cheaper()[:1], *(t for t in sizing.trials if t.kind == "search")}
    shown.update(trial for kind in _LINE_STYLES for trial in sizing.front(kind, sizing.standing))
    tried = sorted((trial for trial in sizing.trials if trial in shown), key=lambda trial: trial.cost)
    links = _links(folder, sizing, [*sizing.alternatives(), *reversed(tried)])

    note = "A pattern that did no better than a cheaper one is left out."
    task = formats.paragraph(
        f"To be sized, with {sizing.allowed()}.", statement.given_orbits(Settings(**result.config))
    )
    write_tables(folder, result)  # the page links only the files that it finds
    write_page(
        folder / PAGE,
        PAGE,
        result=result,
        headline=statement.headline(result),
        overview=[*statement.overview(result), ("Constellation", task)],
        outcome=result.outcome(),
        worst_place=Targets(result).worst_place(),
        alternatives=sizing.table_of_alternatives(links),
        tried=replace(sizing.table(tried, note, links), file=_TABLE),
        panels=_plot_sizes(sizing, folder / _FIGURE) if len(sizing.trials) > 1 else None,
        assumptions=[*_prices(result), *statement.problem_facts(result, problem)],
    )


def _links(folder: Path, sizing: Sizing, trials: list[Trial]) -> _Links:
    """Write each search's brief report, and return links to each trial's report and element sets.

    The element sets are embedded in the order of the trials, for as long as the page stays small enough.
    """
    links, total_bytes = {}, 0
    for trial in dict.fromkeys(trials):
        place = place_of(trial.kind, trial.splits)
        name = f"{trial.name}\nrecommended" if trial == sizing.chosen and trial.meets else trial.name
        file = f"{place}/{DESIGN_FILE}" if trial.kind == "search" else place
        if (folder / place / RESULT_FILE).exists() and (run := load_result(folder / place)).verified:
            write_brief(folder / PAGE, place, run, trial.name)
            name = Link(name, f"{place}/{REPORT}")
        element_sets: str = formats.MISSING
        if (folder / file).exists():
            total_bytes += (folder / file).stat().st_size
            href = formats.data_url(folder / file) if total_bytes <= _EMBEDDED_BYTES else file
            element_sets = Link("TLE", href, download=f"{Path(place).stem}.tle")
        links[trial] = name, element_sets
    return links


def _prices(result: SizeResult) -> Facts:
    """Return the prices and the capacity of each group that was sized."""
    facts, groups = [], Settings(**result.config).groups
    for split in result.sizing.chosen.splits if result.sizing.has_prices else ():
        group = groups[split.group]
        prices = [f"{price:,.10g} per {item.removeprefix('per_')}" for item, price in group.cost if price]
        capacity = "" if group.max_satellites is None else f", for up to {group.max_satellites} satellites"
        heading = f"Prices ({group.name})" if group.name else "Prices"
        facts.append((heading, f"{formats.listed(prices or ['Free'])}{capacity}."))
    return facts


def _plot_sizes(sizing: Sizing, path: Path) -> list[Picture]:
    """Plot each required metric of the service against the cost."""
    bounds = sizing.service_bounds() or sizing.bounds()
    with canvas.new_figure(3.4 * len(bounds), PANEL_IN) as figure:
        figure.set_layout_engine("constrained")
        for bound, (panel,) in zip(bounds, figure.subfigures(len(bounds), squeeze=False), strict=True):
            _draw_sizes(panel.subplots(), sizing, bound)
            panel.legend(loc="outside upper center", ncols=2)
        titles = [
            [f"{formats.heading(bound.metric)} against {sizing.cost_label.lower()}"] for bound in bounds
        ]
        return [picture for (picture,) in canvas.save_panels(figure, path, titles)]


def _draw_sizes(axes: Axes, sizing: Sizing, bound: Bound) -> None:
    """Draw the front of this one metric, since a poor split or another requirement would put spikes in it."""
    unit, per_unit = formats.time_unit(bound.limit) if bound.metric.unit == "min" else (bound.metric.unit, 1)

    def value(trial: Trial) -> float:
        return getattr(trial.verified, bound.key, math.nan) / per_unit

    for kind, style in _LINE_STYLES.items():
        if trials := sizing.front(kind, lambda verified: bound.excess_in(dict(verified))):
            axes.plot([trial.cost for trial in trials], list(map(value, trials)), ms=5, **style)
    axes.axhline(bound.limit / per_unit, color=COLORS[1], ls="--", lw=1.2, label="Requirement")
    chosen, label = sizing.chosen, "Recommended" if sizing.chosen.meets else "Closest design"
    axes.plot(chosen.cost, value(chosen), "*", ms=14, mfc="#ffd23f", mec=INK, mew=0.7, label=label)
    low, high = axes.yaxis.get_data_interval()
    if bound.sign > 0 and 0 < 10 * low < high:  # the gaps of one or two satellites would flatten the rest
        canvas.use_log_scale(axes.yaxis)
    axes.xaxis.set_major_locator(canvas.round_ticks(8, integer=not sizing.has_prices, min_n_ticks=1))
    axes.set_xlabel(sizing.cost_label)
    axes.set_ylabel(formats.heading(replace(bound.metric, unit=unit)))
