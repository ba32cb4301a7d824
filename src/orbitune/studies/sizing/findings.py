"""What a sizing tried and found, in the words that the terminal and the page share."""

from collections.abc import Iterable
from typing import Literal

from orbitune.metrics.records import Record, Verified
from orbitune.report import formats
from orbitune.report.listing import Listing
from orbitune.result import Result
from orbitune.settings.mission import Requirement
from orbitune.studies.sizing.requirement import LIMITED, limits, shortfall
from orbitune.studies.sizing.splits import Split

Kind = Literal["fleet", "walker", "search", "reweighted"]
SEARCHES: tuple[Kind, ...] = ("search", "reweighted")  # the second makes up for what the first gave away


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


def ranked(require: Requirement, trials: Iterable[Trial]) -> list[Trial]:
    """First those that meet it, by satellites and then by planes. Then the others, the nearest first."""

    def order(trial: Trial) -> tuple[float, ...]:
        fleet, nearness = (trial.satellites, trial.planes), _nearness(require, trial)
        return (0, *fleet, *nearness) if trial.meets else (1, *nearness, *fleet)

    return sorted(trials, key=order)


def _nearness(require: Requirement, trial: Trial) -> tuple[float, ...]:
    """Where a target is never seen every design has the same worst gap, and the mean one decides."""
    figures = trial.verified
    return trial.too_close, shortfall(require, figures), figures.mean_max_revisit_min, trial.kind == "walker"


class Sizing(Record):
    require: Requirement
    chosen: Trial  # the smallest fleet that meets the requirement, or else the nearest
    trials: tuple[Trial, ...]
    lifetime_days: float = 0.0  # over which the trials' metrics are; 0 for the configured windows

    def best_by_size(self, *kinds: Kind) -> dict[int, Trial]:
        """A trial for each size, in order: the chosen split, or else the one with the best metrics."""
        trials = [trial for trial in self.trials if trial.kind in kinds]
        trials.sort(key=lambda trial: (trial != self.chosen, _nearness(self.require, trial)))
        return dict(sorted({trial.satellites: trial for trial in reversed(trials)}.items()))

    def demand(self) -> str:
        demands = []
        for name, limit in limits(self.require).items():
            words, unit, is_least, *_ = LIMITED[name]
            amount = f"{limit:g} {unit}".rstrip().replace(" °", "°")
            demands.append(f"{'a ' * (unit != '%')}{words} of at {'least' if is_least else 'most'} {amount}")
        return " and ".join(demands)

    def fleet(self) -> str:
        satellites, planes = self.chosen.satellites, self.chosen.planes
        noun = "added satellite" if self.best_by_size("fleet") else "satellite"
        return f"{formats.counted(satellites, noun)} in {formats.counted(planes, 'plane')}"

    def verdict(self) -> str:
        reached = self.stated(self.chosen.verified, " and ")
        reached += f" over {self.lifetime_days:g} days" if self.lifetime_days else ""
        if self.chosen.kind == "fleet":
            return f"No satellite is needed for {self.demand()}: the existing fleet gives {reached}."
        if self.chosen.meets:
            return f"The smallest fleet found for {self.demand()} is {self.fleet()}, with {reached}."
        return (
            f"No fleet of up to {formats.counted(self.require.max_satellites, 'satellite')} was found for "
            f"{self.demand()}. The nearest is {self.fleet()}, with {reached}. {self._remedy()}"
        )

    def notes(self) -> list[str]:
        """How the answer compares with regular patterns, and how far it can be trusted."""
        if self.chosen.kind == "fleet":
            return []
        walkers, searches = ([t for t in self.trials if t.kind == kind] for kind in ("walker", "search"))
        baseline = ranked(self.require, walkers)[0]
        searched = ", ".join(str(trial.split) for trial in sorted(searches, key=lambda t: t.satellites))
        return [
            f"The smallest regular pattern found that meets it is {_name(baseline)}."
            if baseline.meets
            else "No regular pattern that was tried meets it.",
            f"Tried: regular patterns in {formats.counted(len(walkers), 'split')} of the sizes listed, and "
            f"searches of {searched} (planes × satellites in each). Figures do not improve steadily with "
            "size, and a search can miss a design, so this is no proof that a smaller fleet must fail.",
        ]

    def listing(self, between: str = " / ") -> Listing:
        """A row for each size, with its best split by each kind of trial. `between` parts two figures."""
        patterns, searched = (
            self.best_by_size("fleet") | self.best_by_size("walker"),
            self.best_by_size(*SEARCHES),
        )
        rows = []
        for satellites, pattern in patterns.items():
            pair = pattern, searched.get(satellites)
            cells = (
                cell
                for t in pair
                for cell in ((_name(t), self.stated(t.verified, between)) if t else ("", ""))
            )
            met = [word for word, t in zip(("pattern", "optimized"), pair, strict=True) if t and t.meets]
            outcome = "yes" if met and not satellites else "both" if len(met) > 1 else "".join(met) or "no"
            rows.append((formats.number(satellites), *cells, outcome))
        figures = " / ".join(LIMITED[name].words for name in limits(self.require))
        figures = figures[0].upper() + figures[1:]
        note = "* Passes closer than penalties.min_distance_km." * any("*" in "".join(row) for row in rows)
        return Listing(("Satellites", "Best pattern", figures, "Optimized", figures, "Meets"), rows, note)

    def stated(self, figures: Verified, between: str) -> str:
        """The metrics that the requirement limits, as text."""
        return between.join(
            _written(getattr(figures, name), LIMITED[name].unit) for name in limits(self.require)
        )

    def _remedy(self) -> str:
        if self.chosen.too_close:
            return "Its satellites pass closer than penalties.min_distance_km."
        if unseen := self.chosen.verified.unseen_targets:
            return (
                f"It never sees {formats.counted(unseen, 'target')}: check that "
                "constellation.inclination_deg and the sensor reach them, or raise require.max_satellites."
            )
        return "Raise require.max_satellites, or free the altitude or the inclination."


class SizeResult(Result):
    """The chosen design as a run's result, with how it was found."""

    sizing: Sizing


def _written(value: float, unit: str) -> str:
    return {"%": formats.percent, "min": formats.minutes}.get(unit, lambda x: formats.number(x, 2) + unit)(
        value
    )


def _name(trial: Trial) -> str:
    name = "existing fleet" if trial.kind == "fleet" else trial.pattern or str(trial.split)
    return name.removeprefix("Walker ") + "*" * trial.too_close
