"""The loss of a trade: each design has its own weights for the two axes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.problem.problem import Problem
from orbitune.studies.trade.axes import COVERAGE, REVISIT, WORST, Axes, Axis
from orbitune.term import Term, WeightedTerm
from orbitune.terms.loss import Loss
from orbitune.terms.true_orbits import GridOrbits

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.relaxed.orbits import RelaxedOrbits

_OBJECTIVES = "trade:objectives"


def penalties_of(problem: Problem, axes: Axes) -> list[WeightedTerm]:
    """The penalties and users' terms that are not traded. They count against both axes."""
    traded = {axis.owner.name for axis in axes}
    return [
        each
        for each in Loss(problem).weighted
        if (each.is_users or each.name.startswith("penalty:")) and each.name not in traded
    ]


class Proxies(Loss):
    """The terms behind two axes, and the penalties. Its estimates include each axis's proxy."""

    def __init__(self, problem: Problem, axes: Axes) -> None:
        super().__init__(problem)
        self.axes, self.penalties = axes, penalties_of(problem, axes)
        owners = {a.owner.name: replace(a.owner, weight=1.0) for a in axes if a.objective is None}
        self.terms = [*owners.values(), *self.penalties]

    def estimates(self, orbits: GridOrbits) -> dict[str, Floats]:
        """`first` and `second`, where lower is better, and the weighted sum of the penalties."""
        values, nothing = super().estimates(orbits), np.zeros(orbits.designs)

        def proxy(axis: Axis) -> Floats:
            if axis.objective is None:
                return axis.proxy_sign * values.get(axis.owner.name, nothing)
            name = axis.key if axis.key in (COVERAGE, WORST) else REVISIT
            return axis.sign * getattr(orbits.sample()[axis.objective], name)

        first, second = map(proxy, self.axes)
        return {"first": first, "second": second, "penalty": nothing + self.penalty(values)}

    def penalty(self, values: Mapping[str, AnyArray]) -> AnyArray:
        return sum(each.weight * values[each.name] for each in self.penalties)


class WeightedSums(Proxies):
    """The relaxed loss of designs side by side. `schedule.weights` is [designs, 2], one for each proxy."""

    def __init__(self, problem: Problem, axes: Axes, schedule: Any) -> None:
        super().__init__(problem, axes)
        self.schedule = schedule
        self.terms = [each for each in self.terms if type(each.term).relaxed is not Term.relaxed]
        self.penalties = [each for each in self.penalties if each in self.terms]

    def relaxed(self, orbits: "RelaxedOrbits", users_only: bool = False) -> dict[str, "Tensor"]:
        values = super().relaxed(orbits, users_only)
        return values if users_only else values | {_OBJECTIVES: self._objectives(orbits)}

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        total = values[_OBJECTIVES] + self.penalty(values)
        for axis, weights in zip(self.axes, self.schedule.weights.T, strict=True):
            if axis.owner.name in values:
                total = total + total.new_tensor(axis.proxy_sign * weights) * values[axis.owner.name]
        return total

    def _objectives(self, orbits: "RelaxedOrbits") -> "Tensor":
        """The weighted proxies of coverage and gaps. An objective's coverage and gap share a kernel call."""
        import torch

        from orbitune.relaxed.soft_metrics import relaxed_loss

        calls: dict[tuple[int, str], Floats] = {}
        for axis, weights in zip(self.axes, self.schedule.weights.T, strict=True):
            if axis.objective is not None:
                others = [a.key for a in self.axes if a.objective == axis.objective and axis.key == COVERAGE]
                call = axis.objective, "max" if WORST in (axis.key, *others) else "mean"
                both = calls.setdefault(call, np.zeros((2, len(weights))))
                both += np.outer((100, 0) if axis.key == COVERAGE else (0, 1), weights)
        # This zero has a gradient, so a step can be taken even if neither metric has one.
        batch, total = orbits.batch, 0 * torch.stack(list(orbits.elements)).sum((0, 2))
        for (n, over_targets), (coverage, revisit) in calls.items():
            own: Any = _OwnWeights(coverage, revisit, over_targets)
            objective = replace(batch.objectives[n], weights=own)
            total = (
                total + relaxed_loss(orbits.ephemeris, objective, batch.temperatures[n], orbits.backend).value
            )
        return total


@dataclass(frozen=True, eq=False)
class _OwnWeights:
    """`LossWeights` with weights [designs]."""

    coverage_weight: Floats
    revisit_weight: Floats
    over_targets: str

    def loss(self, coverage: AnyArray, revisit_min: AnyArray) -> AnyArray:
        """Each design's loss, from metrics [designs] or [..., designs, targets]."""
        shape = (-1, 1) if max(np.ndim(coverage), np.ndim(revisit_min)) > 1 else (-1,)
        return (
            self.revisit_weight.reshape(shape) * revisit_min - self.coverage_weight.reshape(shape) * coverage
        )
