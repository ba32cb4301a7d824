"""Earth-fixed tracks of fleets, for the metrics that are not found from passes."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics import ephemerides
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import RAD_MIN_PER_REV_DAY


def tracks_of(fleets: Sequence[Fleet], minutes: Floats) -> Floats:
    """[satellites, times, 3] in Earth radii, at evenly spaced times. Decayed ones are at the centre."""
    teme_km = ephemerides.teme_km(fleets, minutes)
    return np.nan_to_num(
        frames.earth_fixed(teme_km, frames.sidereal_rad(fleets[0].start, minutes)) / EARTH_RADIUS_KM
    )


def with_fixed_fleet(own_km: Floats, fixed_km: Floats) -> Floats:
    """Tracks [designs * windows, satellites, times, 3] in Earth radii and float32, from those terms see."""
    fixed_km = np.broadcast_to(fixed_km, (len(own_km), *fixed_km.shape))
    tracks = np.concatenate([own_km, fixed_km], 2) / EARTH_RADIUS_KM
    return np.ascontiguousarray(tracks.reshape(-1, *tracks.shape[2:]), np.float32)


def fastest_rad_min(fleet: Fleet) -> float:
    """The fastest turn of any satellite round the Earth's centre, which is at perigee."""
    rates = (
        s.mean_motion_rev_day * (1 + s.eccentricity) ** 0.5 / (1 - s.eccentricity) ** 1.5
        for s in fleet.satellites
    )
    return RAD_MIN_PER_REV_DAY * max(rates, default=0.0)
