"""Coverage and revisit: the paper's term of the loss."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING

from orbitune.arrays import AnyArray
from orbitune.problem.problem import Problem
from orbitune.term import Metric, Term
from orbitune.terms.true_orbits import ExportedOrbits, GridOrbits

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.relaxed.orbits import RelaxedOrbits


class Coverage(Term):
    """The coverage and revisit of one of a problem's objectives. Its relaxed form runs on a back end."""

    has_natural_zero = True
    metrics = (
        Metric("coverage_pct", "Coverage", "%", sense="higher"),
        Metric("mean_max_revisit_min", "Mean longest gap", "min"),
        Metric("max_revisit_min", "Worst gap", "min", over_windows="max"),
    )

    def __init__(self, problem: Problem, index: int) -> None:
        self.index, self.weights = index, problem.objectives[index].weights

    def relaxed(self, orbits: "RelaxedOrbits") -> "Tensor":
        from orbitune.relaxed.soft_metrics import relaxed_loss

        aim = orbits.batch.objectives[self.index], orbits.batch.temperatures[self.index]
        loss = relaxed_loss(orbits.ephemeris, *aim, orbits.backend)
        if self.index == 0:
            orbits.soft.update(coverage_pct=loss.coverage_pct, mean_max_revisit_min=loss.mean_max_revisit_min)
        return loss.value

    def estimate(self, orbits: GridOrbits) -> AnyArray:
        return self.weights.loss_of(orbits.sample()[self.index])

    def exact(self, orbits: ExportedOrbits) -> AnyArray:
        return [self.weights.loss_of(orbits.gaps[self.index].metrics())]

    def measure(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        verified = orbits.gaps[self.index].metrics()
        return {metric.name: [getattr(verified, metric.name)] for metric in self.metrics}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return float(self.weights.loss_of(SimpleNamespace(**metrics)))
