"""The least distance between satellites, as a term of the loss."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.problem.problem import Problem
from orbitune.term import Metric, Term
from orbitune.terms.orbits import ExportedOrbits, GridOrbits

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.objective.orbits import RelaxedOrbits

_MARGIN = 1.2  # a penalty settles a little inside its limit, so the relaxed form aims beyond the user's
_NAME = "closest_approach_km"


class Separation(Term):
    """A penalty on satellites that pass closer than a limit.

    The exact value is 0 for a design that keeps the limit. For any other it is more than the objectives can
    differ by, so that the first kind always ranks ahead.
    """

    metrics = (Metric(_NAME, "Closest approach", "km", sense="higher", over_windows="min"),)

    def __init__(self, problem: Problem, limit_km: float) -> None:
        self.limit_km = limit_km
        self._whole_range = sum(
            each.weights.loss(0.0, problem.length_min) - each.weights.loss(1.0, 0.0)
            for each in problem.objectives
        )

    def relaxed(self, orbits: "RelaxedOrbits") -> "Tensor":
        from orbitune.objective.separation import SeparationPenalty

        windows = orbits.batch.grid.problem
        return SeparationPenalty(windows, orbits.propagator, _MARGIN * self.limit_km)(orbits.elements)

    def estimate(self, orbits: GridOrbits) -> AnyArray:
        """Rough orbits cannot tell a distance of kilometres, so they are given the benefit of the doubt."""
        return self.exact(orbits) if isinstance(orbits, ExportedOrbits) else np.zeros(orbits.designs)

    def exact(self, orbits: ExportedOrbits) -> AnyArray:
        return [self._penalty(orbits.approach.distance_km) if orbits.approach else 0.0]

    def measure(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        return {_NAME: [orbits.approach.distance_km]} if orbits.approach else {}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return self._penalty(metrics.get(_NAME, np.inf))

    def _penalty(self, distance_km: float) -> float:
        return self._whole_range * (2 - distance_km / self.limit_km) if distance_km < self.limit_km else 0.0
