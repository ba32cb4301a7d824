"""Delta-v from the drop-off orbit, as a term of the loss."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray, like
from orbitune.errors import InputError
from orbitune.orbits.delta_v import delta_v_km_s
from orbitune.orbits.elements import Elements
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term


class DeltaV(Term):
    """The satellites' mean delta-v from the circular orbit of their launch or of `penalties`, in km/s."""

    metrics = (Metric("mean_delta_v_km_s", "Mean delta-v", "km/s"),)
    stands_for = metrics[0].name
    has_natural_zero = uses_numpy = True

    def __init__(self, settings: Settings) -> None:
        if not settings.has_dropoff:
            raise InputError(
                "penalties.dropoff_altitude_km: is needed to work out delta-v, or else a launch."
            )
        self._altitudes_km = {name: settings.dropoff_km(each) for name, each in settings.groups.items()}
        self._inclination_deg = settings.penalties.dropoff_inclination_deg

    def of_each(self, xp: ModuleType, elements: Elements, groups: Sequence[str]) -> AnyArray:
        altitudes_km = like(elements.raan_rad, np.array([self._altitudes_km[name] for name in groups]))
        return delta_v_km_s(xp, elements, altitudes_km, self._inclination_deg)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        import torch

        elements = orbits.elements
        # Where only the angles are free the delta-v is constant, which is no mistake. The zero says so.
        return (self.of_each(torch, elements, orbits.groups) + 0 * sum(elements[3:])).mean(-1)

    def exact(self, orbits: Orbits) -> AnyArray:
        return self.of_each(np, orbits.elements, orbits.groups).mean(-1)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        return {self.metrics[0].name: self.exact(orbits)}
