"""What a trade's designs descend: each has its own weights for the proxies of the two axes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.evaluation.gauges import GaugedLoss
from orbitune.evaluation.true_orbits import sampled
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.view import Orbits
from orbitune.studies.trade.axes import COVERAGE, REVISIT, WORST, Axes, Axis, traded_names
from orbitune.term import WeightedTerm
from orbitune.terms.coverage import Coverage
from orbitune.terms.loss import relaxed_value

if TYPE_CHECKING:
    from torch import Tensor

_OBJECTIVES = "trade:objectives"


def penalties_of(problem: Problem, axes: Axes) -> list[WeightedTerm]:
    """The penalties that are not traded, as users' terms are by default. They count against both axes."""
    return [t for t in problem.terms if t.counts and t.term.is_penalty and t.name not in traded_names(axes)]


class Proxies(GaugedLoss):
    """The terms behind two axes, and the penalties. Its estimates include each axis's proxy."""

    def __init__(self, problem: DesignProblem, axes: Axes) -> None:
        super().__init__(problem)
        names = [*(each.name for each in penalties_of(problem, axes)), *self.gauges]
        self.axes, self.penalties = axes, [each for each in self.terms if each.name in names]
        owners = {axis.owner.name: replace(axis.owner, weight=1.0) for axis in axes if axis.owner}
        self.terms = [*owners.values(), *self.penalties]

    def estimates(self, orbits: Any) -> dict[str, Floats]:
        """`first` and `second`, where lower is better, and the weighted sum of the penalties."""
        values, nothing = super().estimates(orbits), np.zeros(orbits.designs)

        def proxy(axis: Axis) -> Floats:
            if axis.owner:
                return axis.proxy_sign * values.get(axis.owner.name, nothing)
            name = axis.key if axis.key in (COVERAGE, WORST) else REVISIT
            return axis.sign * getattr(sampled(orbits)[axis.objective or 0], name)

        first, second = map(proxy, self.axes)
        return {"first": first, "second": second, "penalty": nothing + self.penalty(values)}

    def penalty(self, values: Mapping[str, AnyArray]) -> AnyArray:
        return sum(each.weight * values[each.name] for each in self.penalties)


class WeightedSums(Proxies):
    """The relaxed loss of designs side by side. `schedule.weights` is [designs, 2], one for each proxy."""

    def __init__(self, problem: DesignProblem, axes: Axes, schedule: Any) -> None:
        super().__init__(problem, axes)
        self.problem, self.schedule = problem, schedule
        self.terms = [each for each in self.terms if each.has_gradient]
        self.penalties = [each for each in self.penalties if each in self.terms]

    def relaxed(self, orbits: Orbits) -> dict[str, "Tensor"]:
        # This zero has a gradient, so a step can be taken even if neither metric has one.
        total: Any = 0 * sum(each.sum(-1) for each in orbits.elements)
        for coverage in self._objectives():
            total = total + relaxed_value(WeightedTerm(_OBJECTIVES, 1.0, coverage), orbits)
        return super().relaxed(orbits) | {_OBJECTIVES: total}

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        total = values[_OBJECTIVES] + self.penalty(values)
        for axis, weights in zip(self.axes, self.schedule.weights.T, strict=True):
            if axis.owner and axis.owner.name in values:
                total = total + total.new_tensor(axis.proxy_sign * weights) * values[axis.owner.name]
        return total

    def _objectives(self) -> list[Coverage]:
        """The weighted proxies of coverage and gaps. An objective's coverage and gap share one term."""
        terms: dict[tuple[int, bool], Coverage] = {}
        for axis, weights in zip(self.axes, self.schedule.weights.T, strict=True):
            if axis.objective is None:
                continue
            others = [a.key for a in self.axes if a.objective == axis.objective and axis.key == COVERAGE]
            if (kind := (axis.objective, WORST in (axis.key, *others))) not in terms:
                term = terms[kind] = Coverage(self.problem.settings, self.problem.objectives[kind[0]].name)
                term.is_worst_case, term.coverage_weight, term.revisit_weight = kind[1], 0.0, 0.0
            terms[kind].coverage_weight += 100 * weights * (axis.key == COVERAGE)
            terms[kind].revisit_weight += weights * (axis.key != COVERAGE)
        return list(terms.values())
