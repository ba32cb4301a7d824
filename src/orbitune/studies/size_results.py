"""What a sizing tried and found, in the words that the terminal and the page share.

The ways to share a fleet between planes, and the settings of each.
"""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from pydantic import Field

from orbitune.errors import InputError
from orbitune.problem.requirements import Bound, shortfall
from orbitune.records import Record, Verified
from orbitune.report import formats, verdict
from orbitune.report.formats import Link, TextTable
from orbitune.result import Result
from orbitune.settings.constellation import Start
from orbitune.settings.groups import COUNTS
from orbitune.settings.root import Settings
from orbitune.settings.running import Cost, Requirement
from orbitune.term import SERVICE_METRICS, Metric

MOST_PLANES = 100  # the number of Walker patterns grows with the planes, and each is tried


class Split(NamedTuple):
    planes: int
    per_plane: int

    @property
    def satellites(self) -> int:
        return self.planes * self.per_plane

    def __str__(self) -> str:
        return f"{self.planes}×{self.per_plane}"


def splits_of(satellites: int, most_planes: int | None = None) -> list[Split]:
    """Into equal planes. A fleet above `MOST_PLANES` gets a few long ones only if planes are capped."""
    most = min(satellites, MOST_PLANES, most_planes or MOST_PLANES)
    fewest = 1 if satellites <= MOST_PLANES else min(math.ceil(math.sqrt(satellites) / 2), most)
    return [
        Split(planes, satellites // planes) for planes in range(fewest, most + 1) if satellites % planes == 0
    ]


def settings_for(settings: Settings, split: Split, changes: dict[str, Any]) -> Settings:
    """A search that starts from Walker patterns among others, and writes only what a run must."""
    starts = {name: getattr(settings.constellation.start, name) for name in Start.model_fields}
    return settings.replace(
        {
            "constellation.planes": split.planes,
            "constellation.per_plane": split.per_plane,
            "constellation.plane_sizes": None,
            "constellation.init": "walker",
            "constellation.phasing": None,
            "constellation.start": {name: each for name, each in starts.items() if each and len(each) == 1},
            "method.name": "search",
            "logger.name": "csv",
            "resume": None,
            **dict.fromkeys(("report", "czml", "access_intervals"), False),
        }
        | changes
    )


def sized_groups(settings: Settings) -> list[str]:
    """Those that take the counts of `constellation`, which a sizing varies."""
    return [name for name, keys in settings.constellation.groups.items() if not any(map(keys.get, COUNTS))]


def check_sizable(settings: Settings) -> None:
    """Refuse what holds for only one size of fleet, or has no requirement."""
    if not settings.require.limits:
        raise InputError(
            "require: nothing is required. Set a limit on require.coverage_pct or on any other metric, "
            "as in `orbitune size targets=europe require.mean_max_revisit_min=30`."
        )
    why = "but sizing varies the planes and the satellites"
    if settings.design:
        raise InputError(f"design: is one fleet, {why}. To keep it and add to it, give it as fleet.file.")
    if settings.sensor.planes:
        raise InputError(f"sensor.planes: has an entry for each plane, {why}. Set it to [].")
    if settings.extra_objectives:
        raise InputError("extra_objectives: a requirement is for one objective. Size for each alone.")
    if (groups := settings.constellation.groups) and len(sized_groups(settings)) != 1:
        raise InputError(
            f"constellation.groups: a sizing keeps the groups that give their {', '.join(COUNTS)}, and sizes "
            f"the one that does not. Leave those keys out of exactly one of {', '.join(groups)}."
        )
    for name, span in settings.constellation.spans().items():
        if span == "start" and len(getattr(settings.constellation.start, name) or ()) > 1:
            raise InputError(f"constellation.{name}: holds several values, {why}. Give a number or bounds.")


Kind = Literal["fleet", "walker", "search", "reweighted"]
SEARCHES: tuple[Kind, ...] = ("search", "reweighted")  # only sizings of format 2 or older have the second
Links = Mapping[tuple[Kind, Split], str]  # to the reports on trials


class Trial(Record):
    """One split's best regular pattern or searched design, or the existing fleet by itself."""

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


class Brief(Record):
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

    def holds_for(self, figures: Verified) -> bool:
        return not shortfall(each.excess_in(dict(figures)) for each in self.bounds())

    def shortfall(self, trial: Trial) -> float:
        return shortfall(each.excess_in(dict(trial.verified)) for each in self.bounds())

    def nearness(self, trial: Trial) -> tuple[float, ...]:
        """Where a target is never seen every design has the same worst gap, and the mean one decides."""
        return (
            trial.too_close,
            self.shortfall(trial),
            trial.kind == "walker" and trial.meets,
            trial.verified.mean_max_revisit_min,
            trial.kind == "walker",
        )

    def cost_of(self, split: Split) -> float:
        return self.cost.of(split.satellites, split.planes)

    def ranked(self, trials: Iterable[Trial]) -> list[Trial]:
        """First those that meet it, by cost, satellites and planes. Then the others, the nearest first."""

        def order(trial: Trial) -> tuple[float, ...]:
            fleet = self.cost_of(trial.split), trial.satellites, trial.planes
            nearness = self.nearness(trial)
            return (0, *fleet, *nearness) if trial.meets else (1, *nearness, *fleet)

        return sorted(trials, key=order)

    def demand(self) -> str:
        return " and ".join(
            f"{_words(each)} of {verdict.demand(each.metric, each.limit)}" for each in self.bounds()
        )

    def stated(self, figures: Verified, between: str) -> str:
        """The metrics that the requirement limits, as text."""
        return between.join(
            formats.of_metric(each.metric, getattr(figures, each.key, math.nan)) for each in self.bounds()
        )


class Sizing(Brief):
    chosen: Trial  # the cheapest fleet that meets the requirement, or else the nearest
    trials: tuple[Trial, ...]
    lifetime_days: float = 0.0  # over which the trials' metrics are; 0 for the configured windows

    def best_by_size(self, *kinds: Kind) -> dict[int, Trial]:
        """A trial for each size, in order: the chosen split, or else the one with the best metrics."""
        trials = [trial for trial in self.trials if trial.kind in kinds]
        trials.sort(key=lambda trial: (trial != self.chosen, self.nearness(trial)))
        return dict(sorted({trial.satellites: trial for trial in reversed(trials)}.items()))

    def cheapest_by_planes(self) -> dict[int, Trial]:
        """For each number of planes with which the requirement was met, the cheapest fleet that met it."""
        met = self.ranked(trial for trial in self.trials if trial.meets and trial.planes)
        return dict(sorted({trial.planes: trial for trial in reversed(met)}.items()))

    @property
    def superlative(self) -> str:
        return "cheapest" if self.cost.per_plane else "smallest"

    def fleet(self) -> str:
        satellites, planes = self.chosen.satellites, self.chosen.planes
        noun = "added satellite" if self.best_by_size("fleet") else "satellite"
        where = f" for the group {self.group}" * bool(self.group)
        return f"{formats.counted(satellites, noun)} in {formats.counted(planes, 'plane')}{where}"

    def verdict(self) -> str:
        reached = self.stated(self.chosen.verified, " and ")
        reached += f" over {formats.days(self.lifetime_days)}" if self.lifetime_days else ""
        if self.chosen.kind == "fleet":
            return f"No satellite is needed for {self.demand()}: the existing fleet gives {reached}."
        if self.chosen.meets:
            price = f" It costs {self.cost_of(self.chosen.split):,.10g}." * (self.cost != Cost())
            lead = f"The {self.superlative} fleet found for {self.demand()}"
            return f"{lead} is {self.fleet()}, with {reached}.{price}"
        cap = self.require.max_planes
        planes = f" in up to {formats.counted(cap, 'plane')}" if cap else ""
        return (
            f"No fleet of up to {formats.counted(self.require.max_satellites, 'satellite')}{planes} was "
            f"found for {self.demand()}. The nearest is {self.fleet()}, with {reached}. {self._remedy()}"
        )

    def notes(self) -> list[str]:
        """How the answer compares with regular patterns, and how far it can be trusted."""
        if self.chosen.kind == "fleet":
            return []
        walkers, searches = ([t for t in self.trials if t.kind == kind] for kind in ("walker", "search"))
        baseline = self.ranked(walkers)[0]
        searched = ", ".join(str(trial.split) for trial in sorted(searches, key=lambda t: t.satellites))
        return [
            f"The {self.superlative} regular pattern found that meets it is {baseline.name}."
            if baseline.meets
            else "No regular pattern that was tried meets it.",
            f"Tried: regular patterns in {formats.counted(len(walkers), 'split')} of the sizes listed, and "
            f"searches of {searched} (planes × satellites in each). Figures do not improve steadily with "
            "size, and a search can miss a design, so this is no proof that a cheaper fleet must fail.",
        ]

    def listing(self, between: str | None = None, links: Links | None = None) -> TextTable:
        """For each size, its best pattern and its best searched design.

        With `between`, the limited metrics share a column, and that parts them.
        """
        kinds = self.best_by_size("fleet") | self.best_by_size("walker"), self.best_by_size(*SEARCHES)
        trials = sorted((t for kind in kinds for t in kind.values()), key=lambda trial: trial.satellites)
        rows = [
            (
                _named(trial, links),
                _outcome(trial),
                formats.number(trial.satellites),
                *self._cells(trial, between),
            )
            for trial in trials
        ]
        note = "The best split of each size."
        note += " Too close means closer than penalties.min_distance_km." * any(t.too_close for t in trials)
        return TextTable(("Fleet", "Outcome", "Satellites", *self._headings(between)), rows, note)

    def listing_by_planes(self, between: str | None = None, links: Links | None = None) -> TextTable:
        is_priced = self.cost != Cost()
        rows = [
            (
                *map(formats.number, (planes, trial.satellites)),
                _named(trial, links),
                *[f"{self.cost_of(trial.split):,.10g}"] * is_priced,
                *self._cells(trial, between),
            )
            for planes, trial in self.cheapest_by_planes().items()
        ]
        note = (
            f"The {self.superlative} fleet found that meets the requirement. A number of planes that is left "
            "out was not tried, or met it with no fleet that was tried."
        )
        return TextTable(
            ("Planes", "Satellites", "Fleet", *["Cost"] * is_priced, *self._headings(between)), rows, note
        )

    def _cells(self, trial: Trial, between: str | None) -> list[str]:
        figures = self.stated(trial.verified, between or "\n")
        return [figures] if between else figures.splitlines()

    def _headings(self, between: str | None) -> list[str]:
        labels = [each.metric.label or each.key for each in self.bounds()]
        return [" / ".join(labels)] if between else labels

    def _remedy(self) -> str:
        if self.chosen.too_close:
            return "Its satellites pass closer than penalties.min_distance_km."
        if unseen := self.chosen.verified.unseen_targets:
            return (
                f"It never sees {formats.counted(unseen, 'target')}: check that "
                "constellation.inclination_deg and the sensor reach them, or raise require.max_satellites."
            )
        planes = " or require.max_planes" * bool(self.require.max_planes)
        return f"Raise require.max_satellites{planes}, or free the altitude or the inclination."


class SizeResult(Result):
    """The chosen design as a run's result, with how it was found."""

    sizing: Sizing

    def _design_settings(self) -> Settings:
        asked, chosen = super()._design_settings(), self.sizing.chosen
        return settings_for(asked, chosen.split, {}) if chosen.satellites else asked


def _words(bound: Bound) -> str:
    return (
        f"{'a ' * (bound.metric.unit != '%')}{formats.in_words(bound.metric)}"
        if bound.metric.label
        else bound.key
    )


def _named(trial: Trial, links: Links | None) -> str:
    href = links and links.get((trial.kind, trial.split))
    return Link(trial.name, href) if href else trial.name


def _outcome(trial: Trial) -> str:
    return "Met" if trial.meets else "Missed" + "\ntoo close" * trial.too_close
