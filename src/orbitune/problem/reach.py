"""How far over the ground each satellite can see."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.kernels.access import Sensor
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import semi_major_km
from orbitune.orbits.satellite import RAD_MIN_PER_REV_DAY, Satellite
from orbitune.problem.objective import Objective

# These allow for the Earth's flattening, and for SGP4's departures from a mean orbit.
_SLACK_KM, _SLACK_DEG = 50.0, 0.3


def reach_rad(objective: Objective, satellites: Sequence[Satellite], slack_km: float = 0.0) -> Floats:
    """[satellites]: the footprint's greatest radius, as an angle at the Earth's centre.

    It is for a sphere and the lowest mask of any target, and leaves blind zones out. A satellite may fly up
    to `slack_km` above its apogee or below its perigee.
    """
    motion, e = np.array([(s.mean_motion_rev_day, s.eccentricity) for s in satellites]).T
    size_km = semi_major_km(motion * RAD_MIN_PER_REV_DAY)
    highest = np.maximum((size_km * (1 + e) + slack_km) / EARTH_RADIUS_KM, 1)
    lowest = np.maximum((size_km * (1 - e) - slack_km) / EARTH_RADIUS_KM, 1)
    sensor, (_, own_mask_rad, any_without_mask) = Sensor(*objective.sensors.T), objective.tiles.floor
    mask = np.minimum(own_mask_rad, sensor.mask_rad if any_without_mask else np.pi / 2)
    by_mask = np.arccos(np.cos(mask) / highest) - mask
    edge = highest * sensor.sin_off_nadir
    cone = np.arcsin(np.minimum(edge, 1)) - np.arcsin(sensor.sin_off_nadir) + np.arcsin(sensor.sin_half_swath)
    by_cone = np.where((sensor.cos_edge > 0) & (edge < 1), cone, np.pi)
    # A range reaches furthest from the lowest point of an orbit.
    greatest_range = 1 / np.maximum(sensor.per_max_range, 1e-6)
    by_range = np.arccos(((lowest**2 + 1 - greatest_range**2) / (2 * lowest)).clip(-1, 1))
    return np.minimum(np.minimum(by_mask, by_cone), by_range)


def is_out_of_reach(objective: Objective, satellites: Sequence[Satellite]) -> Bools:
    """[targets]: whether a target lies at a latitude that none of these satellites can ever see."""
    if min(s.mean_motion_rev_day for s in satellites) <= MINUTES_PER_DAY / DEEP_SPACE_PERIOD_MIN:
        return np.zeros(len(objective), bool)  # the Moon and the Sun may tilt such an orbit
    tilts_deg = np.array([90 - abs(90 - s.inclination_deg) for s in satellites])
    highest_deg = np.max(tilts_deg + np.degrees(reach_rad(objective, satellites, _SLACK_KM)))
    return np.asarray(np.abs(objective.sites.lat_deg) > highest_deg + _SLACK_DEG)
