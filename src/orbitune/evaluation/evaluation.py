"""How a design is measured for a result: on the life's whole timeline, or on a sample of test days.

How much can be measured follows from a model of the cost and not from the clock, so that results repeat.

A design measured exactly, by every term, in some windows. Every choice between designs is made by this.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.evaluation.true_orbits import ExportedOrbits, verified
from orbitune.kernels import threads
from orbitune.loss.total import Loss, metrics_of, metrics_over_life, value_of
from orbitune.metrics.gaps import Gaps, is_large, timeline_gaps
from orbitune.metrics.least_elevation import exact_sites
from orbitune.metrics.separation import Approach, closest_in
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite
from orbitune.problem import windows as days
from orbitune.problem.objective import is_out_of_reach
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import Limit, unknown_metric
from orbitune.problem.spaces import on_station_min
from orbitune.records import Verified
from orbitune.term import SERVICE_METRICS, Metric, WeightedTerm


class Measurement(NamedTuple):
    """One window's results. The dictionaries are by the term's name."""

    start_min: float
    gaps: list[Gaps]  # for each objective
    values: dict[str, float]
    metrics: dict[str, dict[str, Any]]
    approach: Approach | None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The exact loss and the verified metrics of one design. `+` joins the windows of two."""

    terms: Loss
    windows: tuple[Problem, ...]  # each of one window
    measurements: tuple[Measurement, ...]
    # By the term's name, metrics that stand for the whole life in place of those of the windows.
    life_metrics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        windows: Problem | Sequence[Problem],
        design: Sequence[Satellite],
        approach: bool = False,
        gaps: Sequence[list[Gaps]] | None = None,
    ) -> Self:
        """In a problem's windows, or in problems of one window each.

        Args:
            approach: whether to find the closest approach too.
            gaps: those of each window, if they are known.
        """
        windows = tuple(windows.windows() if isinstance(windows, Problem) else windows)
        # A fixed fleet by itself is no design, and pays no penalty.
        terms = Loss(each for each in windows[0].terms if design or not each.term.is_penalty)

        def measure(n: int) -> Measurement:
            return _measured(terms, windows[n], design, approach, gaps[n] if gaps else None)

        if len(windows) == 1:  # its parts show their own progress
            return cls(terms, windows, (measure(0),))
        has_users_code = any(each.is_named for each in terms.terms)  # which stays on one thread
        alone = is_large(windows[0]) or has_users_code
        with progress.bar("Verifying", len(windows)) as show:
            return cls(terms, windows, tuple(threads.parallel_map(measure, len(windows), show, alone)))

    @classmethod
    def over_life(
        cls, days: Problem, design: Sequence[Satellite], approach: bool = False, known: Self | None = None
    ) -> Self:
        """On a life's test days or its timeline. `known` is the same design there, with other terms."""
        if known:
            gaps = [window.gaps for window in known.measurements]
        else:
            gaps = timeline_gaps(days, design) if days.is_timeline else []
        return cls.of(days, design, approach, gaps).with_whole_life(days, design)

    def with_whole_life(self, problem: Problem, design: Sequence[Satellite]) -> Self:
        """With the metrics that terms take from the life as one window."""
        orbits = ExportedOrbits(problem.whole_life(), design)
        found = {own.name: metrics_over_life(own, orbits, self.metrics_of(own)) for own in self.terms.terms}
        return replace(self, life_metrics=found)

    def with_metrics(self, values: Mapping[str, float]) -> Self:
        """With these values in place of the terms' own."""
        found = {
            own.name: {name: values.get(name, value) for name, value in self.metrics_of(own).items()}
            for own in self.terms.terms
        }
        return replace(self, life_metrics=found)

    def __len__(self) -> int:
        return len(self.measurements)

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(self.terms, self.windows + other.windows, self.measurements + other.measurements)

    def __getitem__(self, some: slice) -> "Evaluation":
        return Evaluation(self.terms, self.windows[some], self.measurements[some])

    @property
    def is_timeline(self) -> bool:
        return self.windows[0].is_timeline

    @property
    def days(self) -> Problem:
        """The problem in all of these windows, which have the same targets."""
        return replace(self.windows[0], starts_min=tuple(window.start_min for window in self.measurements))

    def by_window(self) -> list["Evaluation"]:
        return [self[n : n + 1] for n in range(len(self))]

    @cached_property
    def values(self) -> dict[str, float]:
        """Each term's exact value, without its weight."""
        names = [objective.name for objective in self.windows[0].objectives]
        return {
            each.name: each.term.over_windows(
                float(np.mean([window.values[each.name] for window in self.measurements])),
                self.service(names.index(each.term.objective)) | self.metrics_of(each),
            )
            for each in self.terms.terms
            if each.has_value
        }

    @cached_property
    def loss(self) -> float:
        return float(self.terms.total(self.values))

    @property
    def aims(self) -> dict[str, float]:
        """`values` without the penalties for broken limits, which are judged apart."""
        limits = {each.name: 0.0 for each in self.terms.terms if each.term.is_limit}
        return self.values | limits

    @property
    def size(self) -> float:
        """How large the loss is, for judging what a tie is.

        A target that is never seen has a gap as long as the life, beside which all designs would tie. So the
        size is scaled down to what it would be if that gap were one window long.
        """
        whole = cut = 0.0
        for gaps in (gaps for window in self.measurements for gaps in window.gaps):
            whole += float(gaps.longest[0] @ gaps.weight)
            cut += float(np.where(gaps.is_unserved[0], gaps.length_min, gaps.longest[0]) @ gaps.weight)
        return self.terms.size(self.values) * (cut / whole if cut < whole else 1.0)

    @property
    def losses(self) -> Floats:
        """The loss in each window."""
        return np.array([self.terms.total(window.values) for window in self.measurements])

    @property
    def approach(self) -> Approach | None:
        found = (window.approach for window in self.measurements if window.approach)
        return min(found, key=lambda approach: approach.distance_km, default=None)

    def gaps(self, objective: int = 0) -> Gaps:
        """For windows that all have the same targets."""
        return Gaps.joined([window.gaps[objective] for window in self.measurements])

    def service(self, objective: int = 0) -> dict[str, float]:
        """An objective's coverage and its two longest gaps. The windows may differ in their targets."""
        return {metric.name: self._over_windows(metric, objective) for metric in SERVICE_METRICS[:3]}

    def capped_gaps_min(self, window_min: float) -> list[float]:
        """Each objective's mean longest gap as the descent sees it, cut short by a window of this length."""
        by_objective = zip(*(window.gaps for window in self.measurements), strict=True)
        return [
            float(np.mean([gaps.longest[0].clip(max=window_min) @ gaps.weight for gaps in windows]))
            for windows in by_objective
        ]

    def verified(self, objective: int = 0) -> Verified:
        """An objective's metrics. Those of the other terms stand beside the main one's."""
        metrics = self.gaps(objective).metrics()
        return metrics if objective else Verified.model_validate(dict(metrics) | self.further_metrics())

    def limited(self, limit: Limit) -> dict[str, float]:
        """The metrics among which a limit's own is. The windows may differ in their targets."""
        name = limit.metric.name
        if limit.owners:
            found = self.further_metrics()
            if name in found or limit.is_kept_by_its_term:
                return found
            if owner := next((t for t in limit.owners if limit.metric in t.term.metrics), None):
                raise InputError(
                    f"terms.{owner.name}: gave no {name} for a design, so require.{limit.key} cannot be "
                    "checked. Give it a value for every design, and a bad one where it has no meaning."
                )
            raise unknown_metric(limit.key, [*Verified.model_fields, *found])
        if name == "unseen_targets":  # a limit on it keeps every target in every window
            return {name: self.gaps(limit.objective).metrics().unseen_targets}
        return {name: self._over_windows(limit.metric, limit.objective)}

    def excess(self, limit: Limit) -> float:
        return limit.excess_in(self.limited(limit))

    def metrics_of(self, each: WeightedTerm) -> dict[str, float]:
        """One term's metrics, combined over the windows."""
        windows = [window.metrics[each.name] for window in self.measurements]
        values = [window.values.get(each.name, 0.0) for window in self.measurements]
        return each.term.combine(windows, int(np.argmax(values))) | dict(self.life_metrics.get(each.name, {}))

    def further_metrics(self) -> dict[str, float]:
        """Those of every term. One that `terms` names also has its value under that name."""
        found: dict[str, float] = {}
        for each in self.terms.terms:
            own = [(each.name, self.values[each.name])] if each.is_reported else []
            for name, value in (*own, *self.metrics_of(each).items()):
                if name in found or hasattr(Verified, name) or name in (*Verified.model_fields, "loss"):
                    raise InputError(f"terms.{each.name}: the name {name} is taken. Choose another.")
                found[name] = value
        return found

    def definitions(self) -> tuple[Metric, ...]:
        """What each of `further_metrics` is."""
        return tuple(
            metric
            for each in self.terms.terms
            for metric in [Metric(each.name)] * each.is_reported + self._measured_by(each)
        )

    def _over_windows(self, metric: Metric, objective: int) -> float:
        if metric.name == "mean_revisit_min":  # a mean of the days' own means would favour the long gaps
            return self.gaps(objective).metrics().mean_revisit_min
        if self.is_timeline:  # whose windows have the same targets, and are too many to take one by one
            return float(getattr(self.gaps(objective).metrics(), metric.name))
        days = [getattr(window.gaps[objective].metrics(), metric.name) for window in self.measurements]
        return float(getattr(np, metric.over_windows)(days))

    def _measured_by(self, each: WeightedTerm) -> list[Metric]:
        declared = {metric.name: metric for metric in each.term.metrics}
        names = [name for window in self.measurements for name in window.metrics[each.name]]
        names += self.life_metrics.get(each.name, ())
        return [declared.get(name, Metric(name)) for name in dict.fromkeys(names)]


def _measured(
    terms: Loss, window: Problem, design: Sequence[Satellite], approach: bool, known: list[Gaps] | None
) -> Measurement:
    orbits = ExportedOrbits(window, design)
    gaps = verified(orbits, known)
    values = {each.name: float(value_of(each, "exact", orbits)[0]) for each in terms.terms if each.has_value}
    metrics = {each.name: metrics_of(each, orbits) for each in terms.terms}
    closest = None
    if approach:
        closest = orbits.once(closest_in, lambda: closest_in(orbits.fleets, *orbits.window_min))
    return Measurement(window.starts_min[0], gaps, values, metrics, closest)


# Budgets in modelled seconds of one core: for a timeline, for the first test days, and for all of them.
_TIMELINE_S, _FIRST_SAMPLE_S, _SAMPLE_S = 60.0, 1.5, 8.0
# The test days are doubled until the standard error of the mean longest gap is under one of these.
_RELATIVE_ERROR, _ERROR_MIN = 0.005, 0.03
_MOST_SIZE = 5_000_000  # windows times targets in a timeline, which then takes about 500 MB
_QUARTERS = 4


def measure_design(
    problem: Problem, design: Sequence[Satellite], approach: bool = False, known: Evaluation | None = None
) -> Evaluation:
    """A design as a result reports it: over the life, or in the configured windows if there is none.

    Args:
        approach: whether to find the closest approach too.
        known: the design on the whole timeline, if that has been measured, so that its gaps are reused.
    """
    if not problem.lifetime_min:
        return Evaluation.of(problem, design, approach)
    problem = replace(problem, on_station_min=on_station_min(problem, design), look_around_min=math.inf)
    known = None if problem.on_station_min else known
    fewest, most = _test_day_counts(problem)
    if has_timeline(problem) and (needs_timeline(problem) or problem.windows_in_life <= fewest):
        return Evaluation.over_life(problem.timeline(), design, approach, known)
    windows = _test_days(problem, most, design).windows()
    # One day shows whether the gaps are long, before they are followed from many.
    found = Evaluation.of(windows[:1], design, approach)
    while not (has_timeline(problem) and has_long_gaps(problem, design, found, problem.length_min / 2)):
        if len(found) >= most or (len(found) >= fewest and _is_precise(problem, found)):
            return found.with_whole_life(problem, design)
        found += Evaluation.of(windows[len(found) : max(fewest, 2 * len(found))], design, approach)
    return Evaluation.over_life(problem.timeline(), design, approach, known)


def has_timeline(problem: Problem) -> bool:
    """Whether the whole life can be measured. A number of test days asks for a sample, unless it is all."""
    if count := problem.settings.window.test_days:
        return count >= problem.windows_in_life
    is_affordable = timeline_cost_s(problem) <= _TIMELINE_S and timeline_size(problem) <= _MOST_SIZE
    return is_affordable or problem.windows_in_life <= _QUARTERS


def needs_timeline(problem: Problem) -> bool:
    """Whether a limit or a worst case is asked for, which no sample of days can settle."""
    return _has_worst_case(problem) or any(map(varies_with_time, problem.limits))


def varies_with_time(limit: Limit) -> bool:
    """False for a limit on one of our budgets, which is the same on every day."""
    terms = limit.owners
    return not terms or any(own.is_named or own.term.is_limit or not own.term.is_penalty for own in terms)


def has_long_gaps(
    problem: Problem, design: Sequence[Satellite], found: Evaluation, longer_than_min: float
) -> bool:
    """Whether a gap is so long, at a target within the latitudes that the satellites can see."""
    satellites = (*design, *problem.fleet.satellites)
    for window, measurement in zip(found.windows, found.measurements, strict=True):
        for objective, gaps in zip(window.objectives, measurement.gaps, strict=True):
            is_long = (gaps.longest[0] > longer_than_min) & (gaps.weight > 0)
            if is_long.any() and (is_long & ~is_out_of_reach(objective, satellites)).any():
                return True
    return found.further_metrics().get("one_lost_max_revisit_min", 0.0) > longer_than_min


def standard_error_min(evaluation: Evaluation, objective: int = 0) -> float:
    """The standard error of the mean longest gap, which is 0 on a timeline.

    The days are spread evenly, so a slow trend adds no error. Differences between neighbours leave it out.
    """
    if evaluation.is_timeline or len(evaluation) < 2:
        return 0.0
    windows = sorted(evaluation.measurements, key=lambda window: window.start_min)
    steps = np.diff([window.gaps[objective].metrics().mean_max_revisit_min for window in windows])
    return math.sqrt(np.mean(steps**2) / (2 * len(windows)))


def window_cost_s(problem: Problem, targets: int | None = None) -> float:
    """Roughly, for one core: every term of the loss in one window, on at most so many targets."""
    satellite_days = len(problem.objectives[0].sensors) * problem.length_min / MINUTES_PER_DAY
    counts = [min(len(objective), targets or len(objective)) for objective in problem.objectives]
    return 1e-3 + Loss(problem.terms).cost * satellite_days * sum(3e-4 + 1.3e-6 * count for count in counts)


def least_elevation_cost_s(problem: Problem) -> float:
    """The same for the least elevation. It searches the whole of an area, however few its targets are."""
    main = problem.objectives[0]
    sites = exact_sites(main) or len(main)
    return problem.length_min / MINUTES_PER_DAY * (0.02 + len(main.sensors) * (1e-3 + 2e-6 * sites))


def timeline_cost_s(problem: Problem) -> float:
    """That of the gaps over the whole life. Whatever further terms are asked for are measured on top."""
    return problem.windows_in_life * (1e-3 + window_cost_s(replace(problem, terms=())))


def timeline_size(problem: Problem) -> int:
    """The windows times the targets, to which a timeline's memory is proportional."""
    return problem.windows_in_life * sum(map(len, problem.objectives))


def affordable(problem: Problem, windows: float, fewest: int, most: int) -> int:
    """A power of two within these limits. A life that is hardly longer than a window needs fewer."""
    lengths = problem.lifetime_min / problem.length_min
    enough = 4 * lengths if lengths > 1 else 1
    return 2 ** int(math.log2(min(max(windows, fewest), most, enough)))


def _test_day_counts(problem: Problem) -> tuple[int, int]:
    """The fewest and the most test days. No error bounds a worst case, so it gets all that it can afford."""
    if count := problem.settings.window.test_days:
        return count, count
    cost_s = window_cost_s(problem)
    most = affordable(problem, _SAMPLE_S / cost_s, 8, 256)
    if needs_timeline(problem):
        return most, most
    return affordable(problem, _FIRST_SAMPLE_S / cost_s, 4, 32), most


def _test_days(problem: Problem, count: int, design: Sequence[Satellite]) -> Problem:
    """The problem on its first `count` test days. From 4 on, a larger count adds to a smaller one's days.

    One of them is the life's last day, if a worst case is asked for or if the satellites drift apart. It is
    so too if the settings fix their number, as all designs must then have the same days. It replaces a day of
    the last quarter, as one more would tilt a mean to the end.
    """
    fractions = days.fractions(days.TEST, count)
    if _has_worst_case(problem) or problem.settings.window.test_days or _drifts(problem, design):
        fractions[fractions[:_QUARTERS].argmax()] = 1.0
    return problem.in_life(fractions)


def _has_worst_case(problem: Problem) -> bool:
    """Whether the worst target counts, a target has a required gap, or an aim is taken on its worst day."""
    aims = (own.term for own in problem.terms if own.has_value and not own.term.is_penalty)
    return any(objective.is_worst_case for objective in problem.objectives) or any(
        metric.over_windows != "mean" for term in aims for metric in term.metrics
    )


def _drifts(problem: Problem, design: Sequence[Satellite]) -> bool:
    """Orbits of one size, eccentricity and inclination move as one body, as long as they are kept."""
    satellites = (*design, *problem.fleet.satellites)
    shapes = {(s.mean_motion_rev_day, s.eccentricity, s.inclination_deg) for s in satellites}
    is_free = not problem.settings.fleet.station_keeping and problem.later_fleet.needs_station_keeping
    return len(shapes) > 1 or is_free


def _is_precise(problem: Problem, found: Evaluation) -> bool:
    return all(
        standard_error_min(found, n)
        <= max(_ERROR_MIN, _RELATIVE_ERROR * found.gaps(n).metrics().mean_max_revisit_min)
        for n in range(len(problem.objectives))
    )
