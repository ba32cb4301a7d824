"""The least distance between satellites, as a term of the loss."""

from collections.abc import Mapping

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels.encounters import DISTANCE, encounters
from orbitune.metrics.approach import closest_in
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term

_MARGIN = 1.2  # a penalty settles a little inside its limit, so the relaxed form aims beyond the user's
_STIFFNESS = 20.0  # per radian of overlap
_BROKEN = 1000.0  # scales of the other terms, which is more than they differ by
_STEP_MIN, _FEWEST_STEPS = 2.0, 8
_NARROW_RAD = 0.007  # a search meets a smaller limit by moving its finalists, which costs less
_ROUGH_KM = 40.0  # by which rough orbits may miss a distance
_NAME = "closest_approach_km"


class Separation(Term):
    """A penalty on satellites that pass closer than `penalties.min_distance_km`. It is 0 if none do."""

    metrics = (Metric(_NAME, "Closest approach", "km", sense="higher", over_windows="min"),)
    is_limit = uses_numpy = True

    def __init__(self, settings: Settings) -> None:
        self.limit_km = settings.distance_or_default_km
        self._is_eased = settings.method.name == "search"

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.relaxed.separation import squared_shortfalls

        size_km, aim_km = orbits.elements.semi_major_km, _MARGIN * self.limit_km
        if self._is_eased and self.limit_km < _NARROW_RAD * size_km.min():
            return 0 * size_km[:, 0]
        span_min = float(orbits.minutes[0, -1] - orbits.minutes[0, 0])
        fine = orbits.resampled(min(_STEP_MIN, span_min / _FEWEST_STEPS))
        weight = _STIFFNESS * aim_km / EARTH_RADIUS_KM
        return weight * squared_shortfalls(fine.earth_fixed_km, fine.fixed_km, aim_km)

    def estimate(self, orbits: Orbits) -> AnyArray:
        """Rough orbits are given the benefit of the doubt."""
        if orbits.fleets and len(orbits.minutes) == 1:
            return self.exact(orbits)
        doubt_km = 0.0 if orbits.fleets else _ROUGH_KM
        if self.limit_km <= doubt_km:
            return np.zeros(orbits.designs)
        fine = orbits.resampled(1.0 if orbits.fleets else _STEP_MIN)
        nearest = encounters(fine.earth_fixed_km, fine.fixed_km, self.limit_km - doubt_km)
        return self._penalty(nearest[..., DISTANCE].min((1, 2)) + doubt_km)

    def exact(self, orbits: Orbits) -> AnyArray:
        return self._penalty(np.array(self.measure(orbits).get(_NAME, [np.inf])))

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        fleets = orbits.fleets
        assert fleets
        approach = orbits.once(closest_in, lambda: closest_in(fleets, *orbits.window_min))
        return {_NAME: [approach.distance_km]} if approach else {}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return float(self._penalty(np.array(metrics.get(_NAME, np.inf))))

    def _penalty(self, distance_km: Floats) -> Floats:
        return np.where(distance_km < self.limit_km, _BROKEN * (2 - distance_km / self.limit_km), 0.0)
