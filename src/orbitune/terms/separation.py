"""The least distance between satellites, as a term of the loss."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.problem.problem import Problem
from orbitune.term import Metric, Term
from orbitune.terms.true_orbits import ExportedOrbits, GridOrbits

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.relaxed.orbits import RelaxedOrbits

_MARGIN = 1.2  # a penalty settles a little inside its limit, so the relaxed form aims beyond the user's
_USERS_RANGE = 1000.0  # taken for the range of a user's term
_NARROW_RAD = 0.007  # a search meets a smaller limit by moving its finalists, which costs less
_NAME = "closest_approach_km"


class Separation(Term):
    """A penalty on satellites that pass closer than a limit.

    The exact value is 0 for a design that keeps the limit. For any other it is more than the objectives can
    differ by, so that the first kind always ranks ahead.
    """

    is_limit = True
    metrics = (Metric(_NAME, "Closest approach", "km", sense="higher", over_windows="min"),)

    def __init__(self, problem: Problem, limit_km: float) -> None:
        self.limit_km, self._is_eased = limit_km, problem.settings.method.name == "search"
        objective, weights = problem.settings.objective, [each.weights for each in problem.objectives]
        users = sum(abs(each.weight) for each in problem.user_terms if each.has_value)
        self._whole_range = sum(each.loss(0.0, problem.length_min) - each.loss(1.0, 0.0) for each in weights)
        self._whole_range += 180 * objective.elevation_weight + 100 * objective.pdop_weight
        self._whole_range += MINUTES_PER_DAY * objective.latency_weight + _USERS_RANGE * users
        # About how much the other terms change as a satellite moves by a radian.
        self._scale = sum(each.coverage_weight + 10 * each.revisit_weight for each in weights)
        self._scale += (
            20 * objective.elevation_weight
            + 2 * objective.pdop_weight
            + 10 * objective.latency_weight
            + users
        )

    def relaxed(self, orbits: "RelaxedOrbits") -> "Tensor":
        from orbitune.relaxed.separation import SeparationPenalty

        size_km = orbits.elements.semi_major_km
        if self._is_eased and self.limit_km < _NARROW_RAD * size_km.min():
            return 0 * size_km[:, 0]
        windows = orbits.batch.grid.problem
        return SeparationPenalty(windows, orbits.propagator, _MARGIN * self.limit_km, self._scale)(
            orbits.elements
        )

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
