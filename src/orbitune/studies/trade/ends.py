"""The ends of a front: the designs that `optimize` finds for each metric alone, and for the whole loss."""

from dataclasses import replace

from orbitune.problem.problem import DesignProblem
from orbitune.settings.metrics import WEIGHT_KEYS
from orbitune.settings.mission import LossWeights
from orbitune.studies.trade.axes import COVERAGE, WORST, Axes, Axis

_NO_WEIGHTS = {"coverage_weight": 0.0, "revisit_weight": 0.0}


def end_problems(problem: DesignProblem, axes: Axes) -> list[DesignProblem]:
    """The problems to search whole. A penalty is smooth in the elements, so the rounds find its end."""
    found = [_alone(problem, axis, axes) for axis in axes if _is_an_aim(axis)]
    return [problem] * bool(found and not any(_has_same_aim(problem, each) for each in found)) + found


def _is_an_aim(axis: Axis) -> bool:
    return axis.objective is not None or axis.owner.name.removeprefix("metric:") in WEIGHT_KEYS


def _alone(problem: DesignProblem, axis: Axis, axes: Axes) -> DesignProblem:
    """The problem with this metric as its only aim, and with the penalties that are not traded."""
    usual, objectives, traded = LossWeights(), [], [each.owner.name for each in axes]
    for n, objective in enumerate(problem.objectives):
        weights: dict[str, object] = dict(_NO_WEIGHTS)
        if n == axis.objective:
            key = "coverage_weight" if axis.key == COVERAGE else "revisit_weight"
            weights[key] = getattr(objective.weights, key) or getattr(usual, key)
            weights["over_targets"] = "max" if axis.key == WORST else "mean"
        objectives.append(replace(objective, weights=objective.weights.model_copy(update=weights)))
    settings = problem.settings
    further = {
        key: (axis.owner.weight or 1.0) * (axis.owner.name == f"metric:{name}")
        for name, key in WEIGHT_KEYS.items()
    }
    penalties = {"delta_v_weight": 0.0} if "penalty:delta_v" in traded else {}
    changes = {
        "objective": objectives[0].weights.model_copy(update=further),
        "penalties": settings.penalties.model_copy(update=penalties),
    }
    return replace(
        problem,
        settings=settings.model_copy(update=changes),
        objectives=tuple(objectives),
        user_terms=tuple(each for each in problem.user_terms if each.name not in traded),
    )


def _has_same_aim(one: DesignProblem, other: DesignProblem) -> bool:
    weights = ([objective.weights for objective in each.objectives] for each in (one, other))
    return next(weights) == next(weights) and one.settings == other.settings
