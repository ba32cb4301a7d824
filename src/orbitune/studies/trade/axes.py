"""The two metrics of a trade, found by their names among those that the problem's terms report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from orbitune.arrays import Floats
from orbitune.budgets.graveyard import LOW_ORBIT_KM, is_parked
from orbitune.errors import InputError
from orbitune.evaluation.evaluation import Evaluation
from orbitune.metrics.records import Verified
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem
from orbitune.settings.base import names_like
from orbitune.term import SERVICE_METRICS, Metric, WeightedTerm

COVERAGE, REVISIT, WORST = "coverage_pct", "mean_max_revisit_min", "max_revisit_min"
_EXTRA = "extra_objectives."


@dataclass(frozen=True, eq=False)
class Axis:
    """One metric of a trade. Its cost is the metric, negated if higher is better.

    The descent follows the axis's proxy, which is the relaxed value of its term. For an objective that is
    the coverage, the worst gap, or else the mean longest gap.
    """

    shown: Metric  # under the name that the trade knows it by
    key: str  # its name among the verified metrics of its objective
    owner: WeightedTerm | None  # None for coverage and gaps
    objective: int | None  # the index of their objective
    is_proxy: bool  # whether the proxy ranks designs as the metric does
    loss_weight: float  # what a unit of the proxy counts for in the loss of `optimize`

    @property
    def sign(self) -> float:
        return -1.0 if self.shown.sense == "higher" else 1.0

    @property
    def proxy_sign(self) -> float:
        """A negative weight says that more of a user's term is better."""
        return -1.0 if self.owner and self.owner.weight < 0 else 1.0

    def value(self, found: Evaluation) -> float:
        if self.objective is None:
            return found.further_metrics()[self.key]
        if self.key in (COVERAGE, REVISIT, WORST):  # these can be combined over days with different targets
            return found.service(self.objective)[self.key]
        return float(getattr(found.gaps(self.objective).metrics(), self.key))

    def value_in(self, by_objective: Sequence[Verified]) -> float:
        return float(getattr(by_objective[self.objective or 0], self.key))


Axes = tuple[Axis, Axis]


def axes_of(problem: DesignProblem) -> Axes:
    """The axes that `trade.between` names. The start is measured, as a term need not declare its metrics."""
    known = _all_axes(problem)
    first, second = (_named(name, known) for name in problem.settings.trade.between)
    if (first.key, first.objective) == (second.key, second.objective):
        raise InputError(f"trade.between: must name two different metrics, but both are {first.shown.name}.")
    for axis in (first, second):
        if axis.shown.sense == "neither":
            raise InputError(f"trade.between: {axis.shown.name} has no better or worse, so cannot be traded.")
        if axis.key == "reentry_years" and any(
            is_parked(p.space.extremes()).any() for p in problem.space.parts
        ):
            raise InputError(
                f"trade.between: reentry_years has no value above {LOW_ORBIT_KM:,g} km, where an orbit never "
                "decays. Keep the perigees below that."
            )
    return first, second


def must_keep_apart(axes: Axes) -> bool:
    """The least distance is a limit, unless it is traded."""
    return not any(axis.owner and axis.owner.term.is_limit for axis in axes)


def traded_names(axes: Axes) -> set[str]:
    """The names of the terms behind the two metrics."""
    return {axis.owner.name for axis in axes if axis.owner}


def costs(axes: Axes, found: Evaluation) -> Floats:
    return np.array([axis.sign * axis.value(found) for axis in axes])


def as_searched(problem: DesignProblem, axes: Axes) -> DesignProblem:
    """The problem with what a search for the two metrics needs.

    Of the costly aims it has only those that are traded, with a weight, as budgets count only those.
    """
    traded, terms = traded_names(axes), []
    limited = {owner.name for each in problem.limits for owner in each.owners}
    for each in problem.terms:
        if each.name in traded and not each.term.is_penalty:
            terms.append(replace(each, weight=each.weight or 1.0))
        elif each.term.is_penalty or not each.term.cost or each.name in limited:
            terms.append(each)
    return replace(with_worst_cases(problem, axes), terms=tuple(terms))


def with_worst_cases(problem: DesignProblem, axes: Axes) -> DesignProblem:
    """An objective whose worst gap is traded is a worst case, so that no draw of targets or days hides it."""
    objectives = list(problem.objectives)
    for axis in axes:
        if axis.objective is not None and axis.key == WORST:
            objectives[axis.objective] = replace(objectives[axis.objective], is_limited=True)
    return replace(problem, objectives=tuple(objectives))


def _all_axes(problem: DesignProblem) -> dict[str, Axis]:
    found = Evaluation.of(problem.thinned(16).windows()[:1], problem.satellites(problem.initial))
    found.further_metrics()  # refuses a name that is taken
    defined, axes = {metric.name: metric for metric in found.definitions()}, list[Axis]()
    for n, objective in enumerate(problem.objectives):
        axes += _objective_axes(n, objective)
    for each in found.terms.terms:
        if each.is_reported:
            own = Metric(each.name, sense="higher" if each.weight < 0 else "lower")
            axes.append(Axis(own, each.name, each, None, True, abs(each.weight)))
        for name in found.metrics_of(each):
            axes.append(Axis(defined[name], name, each, None, name == each.term.stands_for, abs(each.weight)))
    return {axis.shown.name: axis for axis in axes}


def _objective_axes(n: int, objective: Objective) -> Iterator[Axis]:
    weights, extra = objective.weights, objective.name
    for each in SERVICE_METRICS:
        shown = replace(each, name=f"{extra}.{each.name}", label=f"{each.label} ({extra})") if n else each
        weight = weights.coverage_weight / 100 if each.name == COVERAGE else weights.revisit_weight
        yield Axis(shown, each.name, None, n, each.name in (COVERAGE, REVISIT), weight)


def _named(name: str, known: dict[str, Axis]) -> Axis:
    """`name` may be any path to the metric in `result.json`."""
    steps = name.removeprefix(_EXTRA).split(".")
    path = [step for step in steps[:-1] if step not in ("main", "lifetime", "metrics", "verified")]
    for spelling in (name.removeprefix(_EXTRA), ".".join([*path, steps[-1]])):
        if spelling in known:
            return replace(known[spelling], shown=_renamed(known[spelling].shown, name))
    needs = {
        "mean_delta_v_km_s": "penalties.dropoff_altitude_km, the orbit from which it is counted",
        "closest_approach_km": "penalties.min_distance_km, and at least two satellites",
    }
    if name in needs:
        raise InputError(f"trade.between: {name} needs {needs[name]}.")
    near = f" Did you mean {' or '.join(like)}?" if (like := names_like(name, known)) else ""
    raise InputError(
        f"trade.between: {name!r:.80} is not a metric of this problem.{near} It has {', '.join(known)}. "
        "Add others with extra_metrics, extra_objectives or terms."
    )


def _renamed(metric: Metric, name: str) -> Metric:
    return replace(metric, name=name, label=metric.label or metric.name)
