"""A design measured exactly, by every term of the loss, in some windows of time.

`Evaluation` is the measurement, and every choice between designs and every reported metric comes from one.
`measure_design` picks the windows that a result reports: the whole mission life (the *timeline*), or a
sample of test windows.

How much is measured follows from a count of the work and not from the clock, so that results repeat. Work is
in satellite-target-days, of which one core does roughly 800,000 a second.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.build import on_station_min
from orbitune.errors import InputError
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.kernels import threads
from orbitune.loss.terms import Loss, term_metrics, term_metrics_over_life, term_value
from orbitune.metrics.gaps import Gaps, is_large, timeline_gaps
from orbitune.metrics.registry import TERM_OF_METRIC
from orbitune.metrics.separation import Clearance, check_clearance, closest_approach_in_window
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite
from orbitune.problem.objective import is_out_of_reach
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import Limit, unknown_metric
from orbitune.problem.windows import TEST, fractions
from orbitune.records import Approach, Verified
from orbitune.term import SERVICE_METRICS, Metric, WeightedTerm

_WINDOW_OVERHEAD = 770  # the work of a window, however little is in it
_PROPAGATION_TARGETS = 230  # propagating a satellite is as much work as this many targets
_TIMELINE_WORK = 46_200_000  # the most for a timeline: about a minute
_FIRST_TEST_WORK = 1_150_000  # for the first test windows
_TEST_WORK = 6_150_000  # for all test windows
_MAX_TIMELINE_SIZE = 5_000_000  # windows times targets, which then take about 500 MB
_QUARTERS = 4  # the fewest test windows: one in each quarter of the life


class Measurement(NamedTuple):
    """One window's results."""

    start_min: float
    gaps: list[Gaps]  # for each objective
    values: dict[str, float]  # by the term's name
    metrics: dict[str, dict[str, Any]]  # by the term's name, and then the metric's
    approach: Approach | None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The exact loss and the verified metrics of one design. A slice takes some windows, and `+` joins them.

    Attributes:
        windows: the problem in each window alone.
        life_metrics: by the term's name, metrics of the whole life that replace those of the windows.
    """

    terms: Loss
    windows: tuple[Problem, ...]
    measurements: tuple[Measurement, ...]
    life_metrics: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        windows: Problem | Sequence[Problem],
        design: Sequence[Satellite],
        approach: bool = False,
        gaps: Sequence[list[Gaps]] | None = None,
    ) -> Self:
        """Measure a design in a problem's windows, or in problems of one window each.

        Args:
            approach: whether to find the closest approach too.
            gaps: those of each window, if they are known.
        """
        windows = tuple(windows.windows() if isinstance(windows, Problem) else windows)
        # An existing fleet by itself is no design, and pays no penalty.
        terms = Loss(weighted for weighted in windows[0].terms if design or not weighted.term.is_penalty)

        def measure(n: int) -> Measurement:
            orbits = ExportedOrbits(windows[n], design)
            verified = orbits.verified(gaps[n] if gaps else None)
            values = {t.name: float(term_value(t, "exact", orbits)[0]) for t in terms.terms if t.has_value}
            metrics = {term.name: term_metrics(term, orbits) for term in terms.terms}
            find = closest_approach_in_window  # the term of the minimum separation may have called it already
            closest = orbits.once(find, lambda: find(orbits.fleets, *orbits.window_min)) if approach else None
            return Measurement(windows[n].starts_min[0], verified, values, metrics, closest)

        if len(windows) == 1:  # its parts show their own progress
            return cls(terms, windows, (measure(0),))
        # A large window uses all threads by itself, and users' code need not be safe in threads.
        is_serial = is_large(windows[0]) or any(term.is_named for term in terms.terms)
        with progress.bar("Verifying", len(windows)) as show:
            return cls(terms, windows, tuple(threads.parallel_map(measure, len(windows), show, is_serial)))

    @classmethod
    def over_life(
        cls, days: Problem, design: Sequence[Satellite], approach: bool = False, known: Self | None = None
    ) -> Self:
        """Measure a design in the test windows or on the timeline. `known` has its gaps there already."""
        gaps = None
        if known:
            gaps = [window.gaps for window in known.measurements]
        elif days.is_timeline:
            gaps = timeline_gaps(days, design)
        return cls.of(days, design, approach, gaps).with_whole_life(days, design)

    def with_whole_life(self, problem: Problem, design: Sequence[Satellite]) -> Self:
        """Return a copy with the metrics that terms take from the life as one window."""
        orbits = ExportedOrbits(problem.whole_life(), design)
        metrics = {
            term.name: term_metrics_over_life(term, orbits, self.metrics_of(term))
            for term in self.terms.terms
        }
        return replace(self, life_metrics=metrics)

    def with_metrics(self, values: Mapping[str, float]) -> Self:
        """Return a copy in which these metrics replace those that the terms measured."""
        metrics = {
            term.name: {name: values.get(name, value) for name, value in self.metrics_of(term).items()}
            for term in self.terms.terms
        }
        return replace(self, life_metrics=metrics)

    # The windows

    def __len__(self) -> int:
        return len(self.measurements)

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(self.terms, self.windows + other.windows, self.measurements + other.measurements)

    def __getitem__(self, windows: slice) -> "Evaluation":
        return Evaluation(self.terms, self.windows[windows], self.measurements[windows])

    def by_window(self) -> list["Evaluation"]:
        return [self[n : n + 1] for n in range(len(self))]

    @property
    def is_timeline(self) -> bool:
        return self.windows[0].is_timeline

    @property
    def days(self) -> Problem:
        """The problem in all of these windows, which must have the same targets."""
        return replace(self.windows[0], starts_min=tuple(window.start_min for window in self.measurements))

    # The loss

    @cached_property
    def values(self) -> dict[str, float]:
        """Each term's exact value over all windows, without its weight."""
        objectives = [objective.name for objective in self.windows[0].objectives]
        values = {}
        for weighted in self.terms.terms:
            if weighted.has_value:
                mean = float(np.mean([window.values[weighted.name] for window in self.measurements]))
                metrics = self.service(objectives.index(weighted.term.objective)) | self.metrics_of(weighted)
                values[weighted.name] = weighted.term.over_windows(mean, metrics)
        return values

    @property
    def aims(self) -> dict[str, float]:
        """`values` without the penalties of requirements, which a comparison judges before the loss."""
        return self.values | {weighted.name: 0.0 for weighted in self.terms.terms if weighted.term.is_limit}

    @cached_property
    def loss(self) -> float:
        return float(self.terms.total(self.values))

    @property
    def losses(self) -> Floats:
        """The loss in each window."""
        return np.array([self.terms.total(window.values) for window in self.measurements])

    @property
    def size(self) -> float:
        """The magnitude of the loss, of which a tie or a lead is a fraction.

        A target without access has a gap as long as the life, beside which all designs would tie. So the
        size is scaled down to what it would be if that gap were one window long.
        """
        whole = cut = 0.0
        for window in self.measurements:
            for gaps in window.gaps:
                whole += float(gaps.longest[0] @ gaps.weight)
                cut += float(np.where(gaps.is_unserved[0], gaps.length_min, gaps.longest[0]) @ gaps.weight)
        return self.terms.size(self.values) * (cut / whole if cut < whole else 1.0)

    # The metrics

    def verified(self, objective: int = 0) -> Verified:
        """Return an objective's metrics. Those of the other terms stand beside the main objective's."""
        metrics = self.gaps(objective).metrics()
        return metrics if objective else Verified.model_validate(dict(metrics) | self.further_metrics())

    def gaps(self, objective: int = 0) -> Gaps:
        """Return an objective's gaps in all windows, which must have the same targets."""
        return Gaps.joined([window.gaps[objective] for window in self.measurements])

    def service(self, objective: int = 0) -> dict[str, float]:
        """Return an objective's coverage and (mean) maximum revisit time. The windows' targets may differ."""
        return {metric.name: self._service_metric(metric, objective) for metric in SERVICE_METRICS[:3]}

    def capped_gaps_min(self, window_min: float) -> list[float]:
        """Return each objective's mean maximum revisit time as a descent sees it, in such windows."""
        by_objective = zip(*(window.gaps for window in self.measurements), strict=True)
        return [
            float(np.mean([gaps.longest[0].clip(max=window_min) @ gaps.weight for gaps in windows]))
            for windows in by_objective
        ]

    @property
    def approach(self) -> Approach | None:
        """The closest approach in any window, if it was asked for."""
        approaches = (window.approach for window in self.measurements if window.approach)
        return min(approaches, key=lambda approach: approach.distance_km, default=None)

    def metrics_of(self, weighted: WeightedTerm) -> dict[str, float]:
        """Return one term's metrics, combined over the windows."""
        metrics = [window.metrics[weighted.name] for window in self.measurements]
        worst = int(np.argmax([window.values.get(weighted.name, 0.0) for window in self.measurements]))
        return weighted.term.combine(metrics, worst) | dict(self.life_metrics.get(weighted.name, {}))

    def further_metrics(self) -> dict[str, float]:
        """Return the metrics of every term. One that `terms` names also has its value under that name."""
        metrics: dict[str, float] = {}
        for term in self.terms.terms:
            pairs = list(self.metrics_of(term).items())
            if term.is_reported:
                pairs.insert(0, (term.name, self.values[term.name]))
            for name, value in pairs:
                if name in metrics or hasattr(Verified, name) or name in (*Verified.model_fields, "loss"):
                    raise InputError(f"terms.{term.name}: the name {name} is taken. Choose another.")
                metrics[name] = value
        return metrics

    def definitions(self) -> tuple[Metric, ...]:
        """Return what each of `further_metrics` is."""
        definitions = []
        for weighted in self.terms.terms:
            if weighted.is_reported:
                definitions.append(Metric(weighted.name))
            declared = {metric.name: metric for metric in weighted.term.metrics}
            names = [name for window in self.measurements for name in window.metrics[weighted.name]]
            names += self.life_metrics.get(weighted.name, ())
            definitions += [declared.get(name, Metric(name)) for name in dict.fromkeys(names)]
        return tuple(definitions)

    def _service_metric(self, metric: Metric, objective: int) -> float:
        # The mean revisit time is pooled, as a mean of means would favor the long gaps. A timeline has too
        # many windows to take one by one. A requirement on targets without access keeps all in every window.
        if metric.name in ("mean_revisit_min", "unseen_targets") or self.is_timeline:
            return float(getattr(self.gaps(objective).metrics(), metric.name))
        daily = [getattr(window.gaps[objective].metrics(), metric.name) for window in self.measurements]
        return float(getattr(np, metric.over_windows)(daily))

    # The requirements

    def excess(self, limit: Limit) -> float:
        """Return the violation as a fraction of the required value. At most 0 means that it is met."""
        return limit.excess_in(self.limited(limit))

    def limited(self, limit: Limit) -> dict[str, float]:
        """Return the metrics by which a requirement is checked. The windows' targets may differ.

        Raises:
            InputError: if no term has measured the requirement's metric.
        """
        name = limit.metric.name
        if not limit.owners:
            return {name: self._service_metric(limit.metric, limit.objective)}
        metrics = self.further_metrics()
        if name in metrics or limit.has_own_penalty:
            return metrics
        for owner in limit.owners:
            if limit.metric in owner.term.metrics:
                raise InputError(
                    f"terms.{owner.name}: gave no {name} for a design, so require.{limit.key} cannot be "
                    "checked. Give it a value for every design, and a bad one where it has no meaning."
                )
        raise unknown_metric(limit.key, [*Verified.model_fields, *metrics, *TERM_OF_METRIC])


def measure_design(
    problem: Problem, design: Sequence[Satellite], approach: bool = False, known: Evaluation | None = None
) -> Evaluation:
    """Measure a design as a result reports it: over the life, or in the configured windows if there is none.

    A life is sampled by test windows, unless a requirement, a worst case or long gaps need all of it.

    Args:
        approach: whether to find the closest approach too.
        known: the design on the whole timeline, if that has been measured, so that its gaps are reused.
    """
    if not problem.lifetime_min:
        return Evaluation.of(problem, design, approach)
    problem = replace(problem, on_station_min=on_station_min(problem, design)).with_whole_gaps()
    if problem.on_station_min:
        known = None  # its timeline began before the deployment had ended
    fewest, most = _test_day_counts(problem)
    if has_timeline(problem) and (needs_timeline(problem) or problem.windows_in_life <= fewest):
        return Evaluation.over_life(problem.timeline(), design, approach, known)

    days = _test_days(problem, most, design).windows()
    # One window shows whether the gaps are long, before they are followed from many.
    sample = Evaluation.of(days[:1], design, approach)
    while not (has_timeline(problem) and has_long_gaps(problem, design, sample, problem.length_min / 2)):
        if len(sample) >= most or (len(sample) >= fewest and _is_precise(sample)):
            return sample.with_whole_life(problem, design)
        sample += Evaluation.of(days[len(sample) : max(fewest, 2 * len(sample))], design, approach)
    return Evaluation.over_life(problem.timeline(), design, approach, known)


def clearance_on_station(problem: Problem, design: Sequence[Satellite], limit_km: float) -> Clearance:
    """Check the minimum separation from the day on which the design's last launch is on station."""
    return check_clearance(replace(problem, on_station_min=on_station_min(problem, design)), design, limit_km)


def has_timeline(problem: Problem) -> bool:
    """Return whether the whole life can be measured. `window.test_days` asks for a sample, unless for all."""
    if test_days := problem.settings.window.test_days:
        return test_days >= problem.windows_in_life
    is_affordable = timeline_work(problem) <= _TIMELINE_WORK and timeline_size(problem) <= _MAX_TIMELINE_SIZE
    return is_affordable or problem.windows_in_life <= _QUARTERS


def needs_timeline(problem: Problem) -> bool:
    """Return whether there is a requirement or a worst case, which no sample of windows can settle."""
    return _has_worst_case(problem) or any(map(varies_with_time, problem.limits))


def varies_with_time(limit: Limit) -> bool:
    """Return False for a requirement on a built-in budget, which is the same in every window."""
    if not limit.owners:
        return True
    return any(owner.is_named or owner.term.is_limit or not owner.term.is_penalty for owner in limit.owners)


def has_long_gaps(
    problem: Problem, design: Sequence[Satellite], evaluation: Evaluation, longer_than_min: float
) -> bool:
    """Return whether a gap is so long, at a target within the latitudes that the satellites can see."""
    satellites = (*design, *problem.fleet.satellites)
    for window, measurement in zip(evaluation.windows, evaluation.measurements, strict=True):
        for objective, gaps in zip(window.objectives, measurement.gaps, strict=True):
            is_long = (gaps.longest[0] > longer_than_min) & (gaps.weight > 0)
            if is_long.any() and (is_long & ~is_out_of_reach(objective, satellites)).any():
                return True
    return evaluation.further_metrics().get("one_lost_max_revisit_min", 0.0) > longer_than_min


def standard_error_min(evaluation: Evaluation, objective: int = 0) -> float:
    """Return the standard error of the mean maximum revisit time, which is 0 on a timeline.

    The windows are spread evenly, so a slow trend adds no error. Differences between neighbors leave it out.
    """
    if evaluation.is_timeline or len(evaluation) < 2:
        return 0.0
    windows = sorted(evaluation.measurements, key=lambda window: window.start_min)
    differences = np.diff([window.gaps[objective].metrics().mean_max_revisit_min for window in windows])
    return math.sqrt(np.mean(differences**2) / (2 * len(windows)))


def window_work(problem: Problem, max_targets: int | None = None) -> float:
    """Return the work of every term of the loss in one window, on at most so many targets of an objective."""
    satellite_days = len(problem.objectives[0].sensors) * problem.length_min / MINUTES_PER_DAY
    targets = sum(
        _PROPAGATION_TARGETS + min(len(objective), max_targets or len(objective))
        for objective in problem.objectives
    )
    return _WINDOW_OVERHEAD + Loss(problem.terms).cost * satellite_days * targets


def timeline_work(problem: Problem) -> float:
    """Return the work of the gaps over the whole life. Any further terms are measured on top of that."""
    return problem.windows_in_life * (_WINDOW_OVERHEAD + window_work(replace(problem, terms=())))


def timeline_size(problem: Problem) -> int:
    """Return the windows times the targets, to which a timeline's memory is proportional."""
    return problem.windows_in_life * sum(map(len, problem.objectives))


def day_count(problem: Problem, affordable: float, fewest: int, most: int) -> int:
    """Return a power of two within these bounds. A life that is hardly longer than a window needs fewer."""
    lengths = problem.lifetime_min / problem.length_min
    enough = 4 * lengths if lengths > 1 else 1
    return 2 ** int(math.log2(min(max(affordable, fewest), most, enough)))


def _test_day_counts(problem: Problem) -> tuple[int, int]:
    """Return the fewest and the most test windows. No error bounds a worst case, so it gets the most."""
    if test_days := problem.settings.window.test_days:
        return test_days, test_days
    work = window_work(problem)
    most = day_count(problem, _TEST_WORK / work, fewest=8, most=256)
    if needs_timeline(problem):
        return most, most
    return day_count(problem, _FIRST_TEST_WORK / work, fewest=_QUARTERS, most=32), most


def _test_days(problem: Problem, count: int, design: Sequence[Satellite]) -> Problem:
    """Return the problem on its first `count` test days. From 4 on, a larger count adds to a smaller one's.

    One of them is the life's last day, if a worst case is asked for or if the satellites drift apart. It is
    so too if the settings fix their number, as all designs must then have the same days. It replaces a day of
    the last quarter, as one more would tilt a mean to the end.
    """
    of_life = fractions(TEST, count)
    if _has_worst_case(problem) or problem.settings.window.test_days or _drifts_apart(problem, design):
        of_life[of_life[:_QUARTERS].argmax()] = 1.0
    return problem.in_life(of_life)


def _has_worst_case(problem: Problem) -> bool:
    """Return whether the worst target counts, a revisit time is required, or a term takes a worst window."""
    terms = (term.term for term in problem.terms if term.has_value and not term.term.is_penalty)
    takes_worst_day = any(metric.over_windows != "mean" for term in terms for metric in term.metrics)
    return takes_worst_day or any(objective.is_worst_case for objective in problem.objectives)


def _drifts_apart(problem: Problem, design: Sequence[Satellite]) -> bool:
    """Orbits of one size, eccentricity and inclination move as one body, while they are kept on station."""
    shapes = {
        (satellite.mean_motion_rev_day, satellite.eccentricity, satellite.inclination_deg)
        for satellite in (*design, *problem.fleet.satellites)
    }
    flies_free = not problem.settings.fleet.station_keeping and problem.later_fleet.needs_station_keeping
    return len(shapes) > 1 or flies_free


def _is_precise(sample: Evaluation) -> bool:
    """Return whether the standard error of each mean maximum revisit time is within 0.03 min or 0.5 %."""
    for objective in range(len(sample.windows[0].objectives)):
        gap_min = sample.gaps(objective).metrics().mean_max_revisit_min
        if standard_error_min(sample, objective) > max(0.03, 0.005 * gap_min):
            return False
    return True
