"""A design measured exactly, by every term, in some windows. Every choice between designs is made by this."""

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
from orbitune.metrics.approach import Approach, closest_in
from orbitune.metrics.records import Verified
from orbitune.metrics.timeline import is_large, timeline_gaps
from orbitune.metrics.verified import Gaps
from orbitune.orbits.satellite import Satellite
from orbitune.problem.limits import Limit, unknown_metric
from orbitune.problem.problem import Problem
from orbitune.term import SERVICE_METRICS, Metric, WeightedTerm
from orbitune.terms.loss import Loss, metrics_of, metrics_over_life, value_of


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
            return cls(terms, windows, tuple(threads.each(measure, len(windows), show, alone)))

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
