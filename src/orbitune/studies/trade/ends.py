"""The ends of a front: the designs that `optimize` finds for each metric alone, and for the whole loss."""

from dataclasses import replace

from orbitune.problem.problem import DesignProblem
from orbitune.settings.mission import LossWeights
from orbitune.studies.trade.axes import COVERAGE, WORST, Axes, Axis
from orbitune.studies.trade.proxies import penalties_of
from orbitune.term import WeightedTerm
from orbitune.terms.coverage import Coverage


def end_problems(problem: DesignProblem, axes: Axes) -> list[DesignProblem]:
    """The problems to search whole. A penalty is smooth in the elements, so the rounds find its end."""
    aims = [a for a in axes if not a.owner or (a.owner.has_gradient and not a.owner.term.is_penalty)]
    found = [_alone(problem, axis, axes) for axis in aims]
    return [problem] * bool(found and all(_aim(each) != _aim(problem) for each in found)) + found


def _alone(problem: DesignProblem, axis: Axis, axes: Axes) -> DesignProblem:
    """The problem with this metric as its only aim, and with the penalties that are not traded."""
    usual, objectives = LossWeights(), []
    terms = [replace(axis.owner, weight=axis.owner.weight or 1.0)] if axis.owner else []
    for n, objective in enumerate(problem.objectives):
        weights = LossWeights(coverage_weight=0, revisit_weight=0)
        if n == axis.objective:
            key = "coverage_weight" if axis.key == COVERAGE else "revisit_weight"
            own = {key: getattr(objective.weights, key) or getattr(usual, key)}
            weights = weights.model_copy(
                update=own | {"over_targets": "max" if axis.key == WORST else "mean"}
            )
            coverage = Coverage(problem.settings, objective.name).with_weights(weights)
            terms.append(WeightedTerm(f"objective:{objective.name}", 1.0, coverage))
        objectives.append(replace(objective, weights=weights))
    terms += penalties_of(problem, axes)
    limited = {owner.name: replace(owner, weight=0.0) for each in problem.limits for owner in each.owners}
    terms += [each for name, each in limited.items() if all(name != other.name for other in terms)]
    return replace(problem, objectives=tuple(objectives), terms=tuple(terms))


def _aim(problem: DesignProblem) -> object:
    weights = [
        [getattr(each.weights, key) for key in LossWeights.model_fields] for each in problem.objectives
    ]
    return weights, [(each.name, each.weight) for each in problem.terms if each.counts]
