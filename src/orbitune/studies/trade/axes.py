"""The two metrics of a trade, found by their names among those that the problem's terms report."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.evaluation.evaluation import Evaluation
from orbitune.metrics.records import Verified
from orbitune.problem.problem import DesignProblem
from orbitune.settings.metrics import WEIGHT_KEYS
from orbitune.term import Metric, WeightedTerm
from orbitune.terms.coverage import Coverage
from orbitune.terms.separation import Separation

COVERAGE, REVISIT, WORST = "coverage_pct", "mean_max_revisit_min", "max_revisit_min"
_GAP_METRICS = (
    Metric("mean_revisit_min", "Mean gap", "min"),
    Metric("time_average_gap_min", "Time-averaged gap", "min"),
    Metric("mean_response_min", "Mean response time", "min"),
    Metric("unseen_targets", "Targets never seen"),
)
_EXTRA = "extra_objectives."


@dataclass(frozen=True, eq=False)
class Axis:
    """One metric of a trade. Its cost is the metric, negated if higher is better.

    The descent follows the axis's proxy, which is the relaxed value of its term. For an objective that is
    the coverage, the worst gap, or else the mean longest gap.
    """

    shown: Metric  # under the name that the trade knows it by
    key: str  # its name among the verified metrics of its objective
    owner: WeightedTerm
    is_proxy: bool  # whether the proxy ranks designs as the metric does

    @property
    def objective(self) -> int | None:
        """The index of the objective, for coverage and gaps."""
        return self.owner.term.index if isinstance(self.owner.term, Coverage) else None

    @property
    def sign(self) -> float:
        return -1.0 if self.shown.sense == "higher" else 1.0

    @property
    def proxy_sign(self) -> float:
        """A negative weight says that more of a user's term is better."""
        return -1.0 if self.owner.weight < 0 else 1.0

    @property
    def loss_weight(self) -> float:
        """What a unit of the proxy counts for in the loss of `optimize`."""
        term = self.owner.term
        if not isinstance(term, Coverage):
            return abs(self.owner.weight)
        return term.weights.coverage_weight / 100 if self.key == COVERAGE else term.weights.revisit_weight

    def value(self, found: Evaluation) -> float:
        if self.objective is None:
            return found.further_metrics()[self.key]
        if self.key in (COVERAGE, REVISIT, WORST):  # these can be combined over days with different targets
            return found.metrics_of(self.owner)[self.key]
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
    return first, second


def must_keep_apart(axes: Axes) -> bool:
    """The least distance is a limit, unless it is traded."""
    return not any(axis.owner.term.is_limit for axis in axes)


def costs(axes: Axes, found: Evaluation) -> Floats:
    return np.array([axis.sign * axis.value(found) for axis in axes])


def as_searched(problem: DesignProblem, axes: Axes) -> DesignProblem:
    """The problem with what a search for the two metrics needs.

    Of the further metrics it has only those that are traded, with a weight, as budgets count only those.
    An objective whose worst gap is traded is a worst case, so that draws of its targets miss none.
    """
    settings, owners = problem.settings, [axis.owner.name for axis in axes]
    traded = [name for name in settings.further_metrics if f"metric:{name}" in owners]
    weights = {key: float(name in traded) for name, key in WEIGHT_KEYS.items()}
    changes = {"extra_metrics": tuple(traded), "objective": settings.objective.model_copy(update=weights)}
    objectives = list(problem.objectives)
    for axis in axes:
        if axis.objective is not None and axis.key == WORST:
            old = objectives[axis.objective]
            objectives[axis.objective] = replace(
                old, weights=old.weights.model_copy(update={"over_targets": "max"})
            )
    return replace(problem, settings=settings.model_copy(update=changes), objectives=tuple(objectives))


def _all_axes(problem: DesignProblem) -> dict[str, Axis]:
    found = Evaluation.of(problem.thinned(16).windows()[:1], problem.satellites(problem.initial))
    found.further_metrics()  # refuses a name that is taken
    defined, axes = {metric.name: metric for metric in found.definitions()}, []
    for each in found.terms.terms:
        if isinstance(each.term, Coverage):
            axes += _objective_axes(each, each.term.index and problem.objectives[each.term.index].name)
            continue
        if each.is_users and each.has_value:
            own = Metric(each.name, sense="higher" if each.weight < 0 else "lower")
            axes.append(Axis(own, each.name, each, is_proxy=True))
        # Our terms' estimates stand for their first metrics, but rough orbits cannot tell a separation.
        is_trusted = each.has_value and not each.is_users and not isinstance(each.term, Separation)
        first = [metric.name for metric in each.term.metrics[:1]] * is_trusted
        axes += [Axis(defined[name], name, each, is_proxy=name in first) for name in found.metrics_of(each)]
    return {axis.shown.name: axis for axis in axes}


def _objective_axes(owner: WeightedTerm, extra: str | int) -> list[Axis]:
    """`extra` is the name of an extra objective, or 0 for the main one."""
    return [
        Axis(
            replace(each, name=f"{extra}.{each.name}", label=f"{each.label} ({extra})") if extra else each,
            each.name,
            owner,
            is_proxy=each.name in (COVERAGE, REVISIT),
        )
        for each in (*owner.term.metrics, *_GAP_METRICS)
    ]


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
    near = "".join(f" Did you mean {each}?" for each in difflib.get_close_matches(name, known, n=1))
    raise InputError(
        f"trade.between: {name!r:.80} is not a metric of this problem.{near} It has {', '.join(known)}. "
        "Add others with extra_metrics, extra_objectives or terms."
    )


def _renamed(metric: Metric, name: str) -> Metric:
    return replace(metric, name=name, label=metric.label or metric.name)
