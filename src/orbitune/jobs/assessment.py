"""Everything that a result says about a design, all of it measured from the exported elements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.lifetime import measured, standard_error_min
from orbitune.jobs import between_points, cautions
from orbitune.jobs.mission import Mission
from orbitune.jobs.tables import eclipse_table, element_table, target_table
from orbitune.metrics.approach import Approach
from orbitune.metrics.clearance import Clearance, clearance
from orbitune.metrics.records import Metrics
from orbitune.metrics.sampled import sample
from orbitune.metrics.soft import soften
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.station_keeping import needs_station_keeping
from orbitune.problem.days import LATER_DAYS
from orbitune.problem.grid import Grid
from orbitune.problem.limits import Bound, Limit, shortfall
from orbitune.problem.problem import Problem
from orbitune.result import CheckedLimit, Lifetime, LifetimeWindow, ObjectiveResult, Separation, Window

Design = tuple[Satellite, ...]

_GRID_POSITIONS = 20_000_000  # past this, only the verified metrics are given


class Assessment:
    """A design in the configured windows, on later days and over its life, beside others.

    Args:
        initial: the design that a method started from.
        baselines: patterns, by their keys in the result.
        timelines: designs that have been measured on the life's timeline already.
    """

    def __init__(
        self,
        problem: Problem,
        design: Design,
        initial: Design | None = None,
        baselines: Mapping[str, Design] | None = None,
        timelines: Mapping[Design, Evaluation] | None = None,
    ) -> None:
        self.problem, self.design = problem, design
        self._baselines = {
            **(baselines or {}),
            **({"fleet_alone": ()} if design and len(problem.fleet) else {}),
        }
        self._is_found = bool(baselines)
        self._others = {**({"initial": initial} if initial else {}), **self._baselines}
        self._mission = Mission(problem, design)
        planned = self._mission.planned_metrics()
        self._configured = {design: Evaluation.of(problem, design, approach=True).with_metrics(planned)}
        self._clearances: dict[Design, Clearance] = {}
        self._metrics: dict[Design, list[Metrics]] = {}
        for other in set(self._others.values()) - {design}:
            self._configured[other] = Evaluation.of(_for(problem, other), other)
        self._tested: dict[Design, Evaluation] = {}
        if problem.lifetime_min:
            known = timelines or {}
            own = self._tested[design] = measured(problem, design, True, known.get(design)).with_metrics(
                planned
            )
            known = known if own.is_timeline and not own.days.on_station_min else {}
            for other in set(self._baselines.values()) - {design}:
                self._tested[other] = Evaluation.over_life(
                    _for(own.days, other), other, known=known.get(other)
                )

    def in_free_flight(self, design: Design) -> Evaluation:
        """A design with no station keeping, on the days on which this one's life is measured."""
        return Evaluation.over_life(replace(self._tested[self.design].days, flight="free"), design)

    def loss_of(self, design: Design) -> float:
        """The verified loss: over the life if there is one, and else in the configured windows."""
        return (self._tested or self._configured)[design].loss

    def shortfall_of(self, design: Design) -> float:
        """0 if the design meets every limit, in the same windows."""
        return shortfall(map((self._tested or self._configured)[design].excess, self.problem.limits))

    def rank_of(self, design: Design) -> tuple[bool, float, float]:
        """Lower is better: first the distance between satellites counts, then the limits, then the loss."""
        found = (self._tested or self._configured)[design]
        return not self._clearance(design).is_clear, self.shortfall_of(design), found.terms.total(found.aims)

    def fields(self) -> dict[str, Any]:
        """The fields of a `Result`. This also warns of what a user should know about them."""
        problem, design = self.problem, self.design
        results = {each.name: self._objective(n) for n, each in enumerate(problem.objectives)}
        found, clear = self._configured[design], self._clearance(design)
        quoted = self._tested.get(design, found)
        approaches = filter(None, (found.approach, quoted.approach, clear.approach))
        approach = min(approaches, key=attrgetter("distance_km"), default=None)
        is_shown = clear.is_clear or quoted.is_timeline or not problem.lifetime_min
        is_apart = is_shown and not (approach and approach.distance_km < problem.min_distance_km)
        for n, result in enumerate(results.values()):
            if problem.objectives[n].weights.counts and not self._tested:
                cautions.of_drift(problem, n, result)
        for n in range(len(results)):
            cautions.of_unseen(problem, n, quoted)
            between_points.warn(problem, design, n, quoted)
        cautions.of_terms(quoted)
        cautions.of_approach(problem, approach, design, is_apart, self._is_found)
        limits = tuple(self._checked(limit, quoted, approach, is_shown) for limit in problem.limits)
        for bound, need in self._mission.overdrawn():
            if all(limit.is_met for limit in limits if limit.name == bound.key):
                limits = (
                    *(limit for limit in limits if limit.name != bound.key),
                    _checked(bound, need, False),
                )
        cautions.of_limits(limits, self._is_found)
        main, elements = results.pop(problem.objectives[0].name), element_table(problem, design)
        burns, planes = elements.get("delta_v_km_s"), elements.get("plane", [])
        return (
            dict(main)
            | self._mission.fields()
            | {
                "extra_objectives": results,
                "verified_loss": self.loss_of(design),
                "further_metrics": quoted.definitions(),
                "closest_approach": approach,
                "separation": Separation(min_distance_km=problem.min_distance_km, is_kept=is_apart)
                if design and problem.min_distance_km
                else None,
                "limits": limits,
                "delta_v_km_s": None
                if burns is None
                else [burns[planes == plane].max() for plane in np.unique(planes)],
                "window_start": problem.start,
                "fixed_satellites": len(problem.fleet),
                "satellites": design,
                "elements": elements,
                "eclipses": eclipse_table(quoted.days, design),
            }
        )

    def _checked(
        self, limit: Limit, found: Evaluation, approach: Approach | None, is_shown: bool
    ) -> CheckedLimit:
        """`is_shown` says whether the closest approach is known for every day, and not only for a sample."""
        if limit.metric.name == "closest_approach_km":
            distance_km = approach.distance_km if approach else None
            return _checked(limit, distance_km, is_shown and limit.excess(distance_km) <= 0)
        metrics = found.limited(limit)
        return _checked(limit, metrics.get(limit.metric.name), limit.excess_in(metrics) <= 0)

    def _clearance(self, design: Design) -> Clearance:
        if not (design and self.problem.min_distance_km):
            return Clearance(True, None)
        if design not in self._clearances:
            self._clearances[design] = clearance(self.problem, design, self.problem.min_distance_km)
        return self._clearances[design]

    def _objective(self, n: int) -> ObjectiveResult:
        found, tested = self._configured[self.design], self._tested.get(self.design)
        return ObjectiveResult(
            metrics=self._metrics_of(self.design)[n],
            lifetime=self._lifetime(n) if tested else None,
            windows=_windows(found, n, self.problem.settings.window.offsets_days) if len(found) > 1 else (),
            later=_windows(self._later, n, self._later_days) if self.design else (),
            targets=target_table(
                self.problem.objectives[n], found.gaps(n), tested.gaps(n) if tested else None
            ),
            **{key: self._metrics_of(other)[n] for key, other in self._others.items()},
        )

    def _metrics_of(self, design: Design) -> list[Metrics]:
        """All three kinds in the configured windows, for each objective."""
        if design not in self._metrics:
            problem, found = _for(self.problem, design), self._configured[design]
            kinds: list[dict[str, Any]] = [
                {"verified": found.verified(n)} for n in range(len(problem.objectives))
            ]
            positions = len(self.problem.objectives[0].sensors) * len(problem.starts_min) * problem.samples
            if positions <= _GRID_POSITIONS:
                estimates = zip(
                    soften(problem, design, self._grid), sample(problem, design, self._grid), strict=True
                )
                for each, (soft, sampled) in zip(kinds, estimates, strict=True):
                    each.update(soft=soft, sampled=sampled)
            self._metrics[design] = [Metrics(**each) for each in kinds]
        return self._metrics[design]

    def _lifetime(self, n: int) -> Lifetime:
        own = self._tested[self.design]
        columns = {"verified": own} | {k: self._tested[d] for k, d in self._baselines.items()}
        if self._free_flight:
            columns["free_flight"] = self._free_flight
        windows = (
            LifetimeWindow(
                offset_days=window.start_min / MINUTES_PER_DAY,
                **{key: found[w : w + 1].verified(n) for key, found in columns.items()},
            )
            for w, window in enumerate(own.measurements)
        )
        return Lifetime(
            days=self.problem.lifetime_min / MINUTES_PER_DAY,
            first_day=own.days.on_station_min / MINUTES_PER_DAY,
            is_timeline=own.is_timeline,
            standard_error_min=standard_error_min(own, n),
            station_keeping=self._kept,
            windows=tuple(sorted(windows, key=lambda window: window.offset_days)),
            **{key: found.verified(n) for key, found in columns.items()},
        )

    @cached_property
    def _kept(self) -> tuple[Any, ...]:
        """Whose flight the station keeping changes."""
        problem = self.problem
        is_kept = {
            "design": any(map(needs_station_keeping, self.design)),
            "fleet": problem.settings.fleet.station_keeping and problem.later_fleet.needs_station_keeping,
        }
        return tuple(who for who in is_kept if is_kept[who])

    @cached_property
    def _free_flight(self) -> Evaluation | None:
        return self.in_free_flight(self.design) if self._kept else None

    @property
    def _later_days(self) -> list[float]:
        return [min(self.problem.settings.window.offsets_days) + days for days in LATER_DAYS]

    @cached_property
    def _later(self) -> Evaluation:
        starts_min = tuple(days * MINUTES_PER_DAY for days in self._later_days)
        return Evaluation.of(replace(self.problem, starts_min=starts_min, flight="free"), self.design)

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.problem, self.problem.samples)


def _checked(bound: Bound, value: float | None, is_met: bool) -> CheckedLimit:
    value = value if value is not None and math.isfinite(value) else None
    margin = None if value is None else bound.sign * (bound.limit - value) + 0.0
    return CheckedLimit(
        name=bound.key, metric=bound.metric, limit=bound.limit, value=value, margin=margin, is_met=is_met
    )


def _for(problem: Problem, design: Design) -> Problem:
    """With no design, the fixed fleet is alone."""
    return problem if design else problem.with_only(())


def _windows(found: Evaluation, n: int, offsets_days: Sequence[float]) -> tuple[Window, ...]:
    pairs = zip(offsets_days, found.by_window(), strict=True)
    return tuple(Window(offset_days=days, verified=each.verified(n)) for days, each in pairs)
