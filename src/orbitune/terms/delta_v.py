"""Delta-v from the drop-off orbit, as a term of the loss."""

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.orbits.delta_v import delta_v_km_s
from orbitune.orbits.elements import Elements
from orbitune.term import Metric, Orbits, Term
from orbitune.terms.true_orbits import GridOrbits

if TYPE_CHECKING:
    from torch import Tensor


class DeltaV(Term):
    """The satellites' mean delta-v from a circular orbit, in km/s."""

    has_natural_zero = True
    metrics = (Metric("mean_delta_v_km_s", "Mean delta-v", "km/s"),)

    def __init__(self, altitude_km: float, inclination_deg: float | None) -> None:
        self.dropoff = altitude_km, inclination_deg

    def relaxed(self, orbits: Orbits) -> "Tensor":
        import torch

        return self._mean(torch, orbits.elements)

    def exact(self, orbits: GridOrbits) -> AnyArray:
        return self._mean(np, orbits.arrays)

    def measure(self, orbits: GridOrbits) -> dict[str, AnyArray]:
        return {self.metrics[0].name: self.exact(orbits)}

    def _mean(self, xp: ModuleType, elements: Elements) -> AnyArray:
        return delta_v_km_s(xp, elements, *self.dropoff).mean(-1)
