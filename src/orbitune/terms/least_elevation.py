"""Continuous coverage: the least elevation of the fold-th highest satellite, over all times and places."""

import math
from collections.abc import Mapping

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.metrics.least_elevation import least_in_window, rough_margins_rad, soft_margins_rad
from orbitune.metrics.tracks import with_fixed_fleet
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.problem.view import Orbits
from orbitune.term import Metric, Term

_TAU_SHARE = 0.25  # of the coverage's temperature, since a minimum is told apart by tenths of a degree
MARGIN_DEG = "elevation_margin_deg"


class LeastElevation(Term):
    """Minus the least margin above the mask, in degrees. Coverage has no gap if that margin is positive."""

    metrics = (
        Metric("least_elevation_deg", "Least elevation", "°", "higher", "worst"),
        Metric(MARGIN_DEG, "Its margin above the mask", "°", "higher", "worst"),
        Metric("least_elevation_lat_deg", "Its latitude", "°", "neither", "worst"),
        Metric("least_elevation_lon_deg", "Its longitude", "°", "neither", "worst"),
        Metric("least_elevation_day", "Its day of the mission", "", "neither", "worst"),
    )
    stands_for, cost, scale = metrics[0].name, 3.0, 20.0
    has_natural_zero = uses_numpy = True
    is_penalty = False

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.relaxed.soft_metrics import with_gradient

        own_km, tau = orbits.earth_fixed_km, _TAU_SHARE * math.radians(orbits.tau_deg)
        tracks = with_fixed_fleet(own_km.detach().cpu().numpy(), orbits.fixed_km.cpu().numpy())
        values, slopes = soft_margins_rad(orbits.targets.packed, tracks, own_km.shape[2], tau, orbits.chance)
        gradient = own_km.new_tensor(slopes / EARTH_RADIUS_KM).mT.reshape(own_km.shape)
        margins = with_gradient(own_km, own_km.new_tensor(values).view(own_km.shape[:2]), gradient)
        value = (tau * ((-margins / tau).logsumexp(1) - math.log(margins.shape[1]))).rad2deg()
        orbits.log(MARGIN_DEG, -value)
        return value

    def estimate(self, orbits: Orbits) -> AnyArray:
        tracks = with_fixed_fleet(orbits.earth_fixed_km, orbits.fixed_km)
        return (
            -np.degrees(rough_margins_rad(orbits.targets.packed, tracks)).reshape(orbits.designs, -1).min(1)
        )

    def exact(self, orbits: Orbits) -> AnyArray:
        return -self.measure(orbits)[MARGIN_DEG]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        given = orbits.targets.packed, orbits.fleets or (), *orbits.window_min
        least = orbits.once(self, lambda: least_in_window(*given))
        return {metric.name: np.array([value]) for metric, value in zip(self.metrics, least, strict=True)}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return -metrics[MARGIN_DEG]
