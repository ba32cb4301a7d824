"""The evaluator by which designs are compared. It measures each design once, and remembers the result.

Its levels of fidelity are the first few validation windows, twice as many, and so on up to all of them, and
then the whole mission life (the *timeline*). `comparison.py` decides how far up a choice has to go.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.evaluation.evaluation import (
    Evaluation,
    Measurement,
    clearance_on_station,
    day_count,
    has_long_gaps,
    has_timeline,
    needs_timeline,
    timeline_size,
    timeline_work,
    varies_with_time,
    window_work,
)
from orbitune.loss.terms import Loss
from orbitune.metrics.separation import Clearance
from orbitune.orbits.elements import Satellite
from orbitune.problem.problem import DesignProblem
from orbitune.problem.requirements import Limit, shortfall
from orbitune.problem.windows import VALIDATION, fractions
from orbitune.settings.root import Settings

TEST_DAYS = 32  # a result may have no more test windows, so a lead or a margin must exceed their noise

_FIRST_LOOK_WORK = 192_000  # satellite-target-days, for one design in the first validation windows
_ALL_DAYS_WORK = 1_150_000  # and on all of them
_TARGETS = 256  # of each objective, drawn anew for each window
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # its multiples spread the windows' draws of targets evenly
_GAP_WINDOWS = 2.0  # training windows, for which a gap is followed beyond a validation window
_MAX_CACHED_SIZE = 10_000_000  # windows times targets of the timelines that are remembered: about 500 MB

_MARGIN_STANDARD_ERRORS = 2.0  # by which a requirement on a mean must be met, as the test windows differ
_MARGINS_OF_DOUBT = 3.0  # a design that is so many margins from a requirement needs no more windows
_ROUNDING = 1e-6  # a margin below this shows that the windows do not differ


class Measured(NamedTuple):
    """What a validation has measured, by the bytes of each design, in a form that can be pickled."""

    on_days: dict[bytes, tuple[Measurement, ...]]
    on_timeline: dict[bytes, tuple[tuple[Measurement, ...], Mapping[str, Mapping[str, float]]]]


class _LimitCheck(NamedTuple):
    """A design against each requirement in some windows, [limits], in fractions of the required value."""

    excess: Floats
    margin: Floats  # by which it must be met here, so that it is met in other windows too
    doubt: Floats  # by which further windows could lower the excess


class Validation:
    """Measures designs, as coordinates [size], in windows that no gradient sees.

    Without a mission life, the validation windows are the configured ones.

    Args:
        extra_metrics: whether to measure also the terms that have no say in a choice. The closest approach
            is one of them, as `check_clearance` covers the whole life, where a sample may be lucky.

    Attributes:
        windows: the problem in each validation window.
        first_look: how many of them are the lowest level of fidelity.
        limits: those that `shortfall` counts.
    """

    def __init__(self, problem: DesignProblem, extra_metrics: bool = False) -> None:
        self.problem = problem
        self.limits = measured_limits(problem)
        self._is_worst_case = np.array([limit.is_worst_case for limit in self.limits], bool)
        self._on_days: dict[bytes, Evaluation] = {}
        self._on_timeline: dict[bytes, Evaluation] = {}
        self._clearances: dict[tuple[bytes, str | None], Clearance] = {}

        if not extra_metrics:
            limited = {owner.name for limit in self.limits for owner in limit.owners}
            terms = (t for t in problem.terms if (t.counts and not t.term.is_limit) or t.name in limited)
            problem = replace(problem, terms=tuple(terms))
        if not problem.lifetime_min:
            self._measured = problem
            self.windows = problem.windows()
            self.first_look = len(self.windows)
            return
        self._measured = problem.with_gap_margin(_GAP_WINDOWS * problem.training_min)
        work = window_work(problem, _target_count(problem)) * problem.training_windows
        self.windows = _validation_days(self._measured, day_count(problem, _ALL_DAYS_WORK / work, 4, 64))
        self.first_look = day_count(problem, _FIRST_LOOK_WORK / work, 2, 8)

    # Levels of fidelity

    def day_counts(self, most: float = math.inf) -> Iterator[int]:
        """Yield the days of the first look, and then double them as far as `most` and the effort allow."""
        days = self.first_look
        yield days
        while 2 * days <= min(most, len(self.windows) * budget_share(self.problem.settings)):
            days *= 2
            yield days

    def evaluate(self, design: Floats, days: int | None = None) -> Evaluation:
        """Return a design measured in the first so many validation windows, by default `first_look`."""
        days, key = days or self.first_look, design.tobytes()
        known = self._on_days.get(key)
        if missing := self.windows[len(known) if known else 0 : days]:
            more = Evaluation.of(missing, self.problem.satellites(design))
            self._on_days[key] = known + more if known else more
        return self._on_days[key][:days]

    def on_further_days(self, design: Floats, days: int) -> Evaluation:
        """Return a design measured in so many further windows, none of which has influenced a choice."""
        further = _validation_days(self._measured, len(self.windows) + days)[len(self.windows) :]
        return Evaluation.of(further, self.problem.satellites(design))

    def on_timeline(self, design: Floats) -> Evaluation:
        """Return a design measured over the whole mission life, with all targets, and any deployment over."""
        key = design.tobytes()
        if key not in self._on_timeline:
            while len(self._on_timeline) >= max(1, _MAX_CACHED_SIZE // timeline_size(self.problem)):
                del self._on_timeline[next(iter(self._on_timeline))]  # the oldest
            satellites = self.problem.satellites(design)
            self._on_timeline[key] = Evaluation.over_life(self._measured.timeline(), satellites)
        return self._on_timeline[key]

    @property
    def timeline_work(self) -> float:
        """The work of `on_timeline`, in satellite-target-days."""
        return timeline_work(self._measured) * Loss(self._measured.terms).cost

    def needs_timeline(self, design: Floats) -> bool:
        """Return whether a result would report this design on the timeline, and not on a sample of days."""
        problem = self._measured
        if not (problem.lifetime_min and has_timeline(problem)):
            return False
        if needs_timeline(problem) or problem.windows_in_life <= self.first_look:
            return True
        return self._has_gap_over(design, problem.length_min / 2)

    def is_understated(self, design: Floats) -> bool:
        """Return whether validation windows only bound its loss from below: a worst case, or a cut gap."""
        is_worst_case = any(objective.weights.over_targets == "max" for objective in self.problem.objectives)
        return is_worst_case or self._has_gap_over(design, _GAP_WINDOWS * self.problem.training_min)

    # Separation

    def clearance(self, design: Floats, group: str | None = None) -> Clearance:
        """Return the clearance of the whole design, or of one of its groups, with any existing fleet."""
        problem, key = self.problem, (design.tobytes(), group)
        if key not in self._clearances:
            satellites = problem.satellites(design)
            members = range(len(satellites)) if group is None else problem.layout.members(group)
            self._clearances[key] = clearance_on_station(
                problem.with_only_designed(members), [satellites[n] for n in members], problem.min_distance_km
            )
        return self._clearances[key]

    def is_separated(self, design: Floats) -> bool:
        """Return whether the design keeps the minimum separation, if there is one."""
        return not self.problem.min_distance_km or self.clearance(design).is_clear

    # Requirements

    def excesses(self, design: Floats, on_all_days: bool = False) -> list[float]:
        """Return each requirement's excess in the validation windows, with a margin for their noise."""
        check = self._settled_check(design, on_all_days)
        return list((check.excess + check.margin).tolist())

    def shortfall(self, design: Floats, on_all_days: bool = False) -> float:
        """Return the sum of the positive `excesses`. It is 0 if every requirement is met with its margin."""
        return shortfall(self.excesses(design, on_all_days))

    def least_shortfall(self, design: Floats) -> float:
        """Return a lower bound on the `final_shortfall`, from the validation windows alone."""
        check = self._settled_check(design)
        return shortfall(check.excess - check.doubt)

    def final_shortfall(self, design: Floats) -> float:
        """Return the shortfall as a result would have it: on the timeline, if the days leave any doubt."""
        if not (any(map(varies_with_time, self.limits)) and self.needs_timeline(design)):
            return self.shortfall(design)
        excess, margin, _ = self._settled_check(design)
        is_near = (np.abs(excess) <= _MARGINS_OF_DOUBT * margin).any()
        if is_near or self._is_worst_case.any() or self.is_understated(design):
            return shortfall(map(self.on_timeline(design).excess, self.limits))
        return shortfall(excess)

    # Handing the measurements on

    def timelines(self) -> dict[tuple[Satellite, ...], Evaluation]:
        """Return the designs that have been measured on the timeline, by their element sets."""
        return {
            self.problem.satellites(np.frombuffer(key)): evaluation
            for key, evaluation in self._on_timeline.items()
        }

    def measurements(self) -> Measured:
        """Return all that has been measured so far, for another process to `remember`."""
        return Measured(
            {key: days.measurements for key, days in self._on_days.items()},
            {key: (life.measurements, life.life_metrics) for key, life in self._on_timeline.items()},
        )

    def remember(self, measured: Measured) -> None:
        terms = Loss(self._measured.terms)
        for key, measurements in measured.on_days.items():
            self._on_days[key] = Evaluation(terms, tuple(self.windows[: len(measurements)]), measurements)
        for key, (measurements, life_metrics) in measured.on_timeline.items():
            windows = tuple(self._measured.timeline().windows())
            self._on_timeline[key] = Evaluation(terms, windows, measurements, life_metrics)

    def _has_gap_over(self, design: Floats, minutes: float) -> bool:
        return has_long_gaps(self.problem, self.problem.satellites(design), self.evaluate(design), minutes)

    def _settled_check(self, design: Floats, on_all_days: bool = False) -> _LimitCheck:
        """Check the requirements in ever more windows, until it is clear whether they are met.

        With `on_all_days` it goes on further, unless the windows do not differ, as for a delta-v budget.
        """
        if not self.limits:
            return _LimitCheck(*np.zeros((3, 0)))
        for days in self.day_counts():
            evaluation = self.evaluate(design, days)
            excess = np.array([evaluation.excess(limit) for limit in self.limits])
            margin = np.array([self._margin(limit, evaluation) for limit in self.limits])
            # Further windows can only make a worst case worse.
            doubt = np.where(self._is_worst_case, 0.0, _MARGINS_OF_DOUBT * margin)
            if on_all_days:
                is_settled = margin.max() < _ROUNDING and all(limit.owners for limit in self.limits)
            else:
                is_settled = (excess > doubt).any() or (excess < -_MARGINS_OF_DOUBT * margin).all()
            if is_settled:
                break
        return _LimitCheck(excess, margin, doubt)

    def _margin(self, limit: Limit, evaluation: Evaluation) -> float:
        """Return the margin that a mean needs, or for a worst case one window's standard deviation."""
        if not self.problem.lifetime_min or len(evaluation) < 2 or limit.metric.name == "unseen_targets":
            return 0.0
        deviation = float(np.std([day.excess(limit) for day in evaluation.by_window()], ddof=1))
        if limit.is_worst_case:
            return deviation
        test_days = min(len(self.windows), TEST_DAYS)
        return _MARGIN_STANDARD_ERRORS * deviation * math.sqrt(1 / len(evaluation) + 1 / test_days)


def budget_share(settings: Settings) -> float:
    """Return the fraction of its full work that a pattern scan or a comparison of designs may spend."""
    if settings.steps == 0:  # they are then the whole search
        return 1.0
    return min(settings.method.effort / 0.4, 1.0)  # from this effort on, they are whole


def measured_limits(problem: DesignProblem) -> list[Limit]:
    """Return the requirements, less any that its own term enforces, such as the minimum separation."""
    return [limit for limit in problem.limits if not limit.has_own_penalty]


def _target_count(problem: DesignProblem) -> int:
    """Return the most targets of an objective on a day. A worst case has all, as a draw would miss it."""
    if any(objective.is_worst_case for objective in problem.objectives):
        return max(map(len, problem.objectives))
    return _TARGETS


def _validation_days(problem: DesignProblem, count: int) -> list[DesignProblem]:
    """Return the problem on each of `count` days. A larger count adds to a smaller one's days."""
    days, targets = problem.in_life(fractions(VALIDATION, count)).windows(), _target_count(problem)
    # A target's mean revisit time is pooled over the windows, so each needs the same targets.
    if any(limit.metric.name == "mean_revisit_min" for limit in problem.limits):
        return [day.thinned(targets) for day in days]
    return [day.thinned(targets, n * _GOLDEN_RATIO % 1) for n, day in enumerate(days, 1)]
