"""What a sizing tried and found, in the words that the terminal and the page share."""

import math
from collections.abc import Iterable
from typing import Literal

from orbitune.metrics.records import Record, Verified
from orbitune.problem.limits import Bound, shortfall
from orbitune.report import formats, verdict
from orbitune.report.listing import Listing
from orbitune.result import Result
from orbitune.settings.requirement import Cost, Requirement
from orbitune.studies.sizing.splits import Split
from orbitune.term import SERVICE_METRICS, Metric

Kind = Literal["fleet", "walker", "search", "reweighted"]
SEARCHES: tuple[Kind, ...] = ("search", "reweighted")  # only sizings of format 2 or older have the second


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


class Brief(Record):
    """What a fleet must achieve and what it costs, and so how trials compare."""

    require: Requirement
    cost: Cost = Cost()
    metrics: tuple[Metric, ...] = ()  # the definitions of the limited ones
    group: str = ""  # the one that is sized, beside others that stay as they are and are not counted

    def bounds(self) -> list[Bound]:
        known = {metric.name: metric for metric in (*SERVICE_METRICS, *self.metrics)}
        return [
            Bound(name, known.get(name, Metric(name)), limit) for name, limit in self.require.limits.items()
        ]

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
            fleet, nearness = (
                (self.cost_of(trial.split), trial.satellites, trial.planes),
                self.nearness(trial),
            )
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
        reached += f" over {self.lifetime_days:g} days" if self.lifetime_days else ""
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
            f"The {self.superlative} regular pattern found that meets it is {_name(baseline)}."
            if baseline.meets
            else "No regular pattern that was tried meets it.",
            f"Tried: regular patterns in {formats.counted(len(walkers), 'split')} of the sizes listed, and "
            f"searches of {searched} (planes × satellites in each). Figures do not improve steadily with "
            "size, and a search can miss a design, so this is no proof that a cheaper fleet must fail.",
        ]

    def listing(self, between: str = " / ") -> Listing:
        """A row for each size, with its best split by each kind of trial. `between` parts two figures."""
        patterns, searched = (
            self.best_by_size("fleet") | self.best_by_size("walker"),
            self.best_by_size(*SEARCHES),
        )
        rows = []
        for satellites in sorted({*patterns, *searched}):
            pair = patterns.get(satellites), searched.get(satellites)
            cells = (
                cell
                for t in pair
                for cell in ((_name(t), self.stated(t.verified, between)) if t else ("", ""))
            )
            met = [word for word, t in zip(("pattern", "optimized"), pair, strict=True) if t and t.meets]
            outcome = "yes" if met and not satellites else "both" if len(met) > 1 else "".join(met) or "no"
            rows.append((formats.number(satellites), *cells, outcome))
        figures = self._headings()
        note = "* Passes closer than penalties.min_distance_km." * any("*" in "".join(row) for row in rows)
        return Listing(("Satellites", "Best pattern", figures, "Optimized", figures, "Meets"), rows, note)

    def listing_by_planes(self, between: str = " / ") -> Listing:
        rows = [
            (
                *map(formats.number, (planes, trial.satellites)),
                f"{self.cost_of(trial.split):,.10g}",
                _name(trial) if trial.pattern else f"optimized {trial.split}",
                self.stated(trial.verified, between),
            )
            for planes, trial in self.cheapest_by_planes().items()
        ]
        note = "A number of planes that is left out was not tried, or met it with no fleet that was tried."
        return Listing(("Planes", "Satellites", "Cost", "Cheapest fleet found", self._headings()), rows, note)

    def _headings(self) -> str:
        return " / ".join(each.metric.label or each.key for each in self.bounds())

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


def _words(bound: Bound) -> str:
    label = bound.metric.label
    words = label if label[:2].isupper() else label[:1].lower() + label[1:]
    return f"{'a ' * (bound.metric.unit != '%')}{words}" if label else bound.key


def _name(trial: Trial) -> str:
    name = "existing fleet" if trial.kind == "fleet" else trial.pattern or str(trial.split)
    return name.removeprefix("Walker ").partition(", nodes")[0] + "*" * trial.too_close
