"""Delta-v from the drop-off orbit, as a term of the loss."""

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.errors import InputError
from orbitune.orbits.delta_v import delta_v_km_s
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term


class DeltaV(Term):
    """The satellites' mean delta-v from the circular orbit of `penalties`, in km/s."""

    metrics = (Metric("mean_delta_v_km_s", "Mean delta-v", "km/s"),)
    stands_for = metrics[0].name
    has_natural_zero = uses_numpy = True

    def __init__(self, settings: Settings) -> None:
        if settings.penalties.dropoff_altitude_km is None:
            raise InputError("penalties.dropoff_altitude_km: is needed to work out delta-v.")
        self.dropoff = settings.penalties.dropoff_altitude_km, settings.penalties.dropoff_inclination_deg

    def relaxed(self, orbits: Orbits) -> AnyArray:
        import torch

        elements = orbits.elements
        # Where only the angles are free the delta-v is constant, which is no mistake. The zero says so.
        return (delta_v_km_s(torch, elements, *self.dropoff) + 0 * sum(elements[3:])).mean(-1)

    def exact(self, orbits: Orbits) -> AnyArray:
        return delta_v_km_s(np, orbits.elements, *self.dropoff).mean(-1)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        return {self.metrics[0].name: self.exact(orbits)}
