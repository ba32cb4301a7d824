"""How far over the ground each satellite can see."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.access import Sensor
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import semi_major_km
from orbitune.orbits.satellite import RAD_MIN_PER_REV_DAY, Satellite
from orbitune.problem.objective import Objective


def reach_rad(objective: Objective, satellites: Sequence[Satellite], higher_km: float = 0.0) -> Floats:
    """[satellites]: the footprint's radius from so far above apogee, as an angle at the Earth's centre.

    It is for a sphere and the lowest mask of any target, and leaves blind zones out.
    """
    motion, e = np.array([(each.mean_motion_rev_day, each.eccentricity) for each in satellites]).T
    r = np.maximum((semi_major_km(motion * RAD_MIN_PER_REV_DAY) * (1 + e) + higher_km) / EARTH_RADIUS_KM, 1)
    sensor, table = Sensor(*objective.sensors.T), objective.table
    masks = np.unique(table[:, [6, 8]], axis=0)  # a site's own, and whether it takes the sensor's instead
    mask = (masks[:, :1] + masks[:, 1:] * sensor.mask_rad).min(0)
    edge = r * sensor.sin_off_nadir
    cone = np.arcsin(np.minimum(edge, 1)) - np.arcsin(sensor.sin_off_nadir) + np.arcsin(sensor.sin_half_swath)
    cone = np.where((sensor.cos_edge > 0) & (edge < 1), cone, np.pi)
    return np.minimum(np.arccos(np.cos(mask) / r) - mask, cone)
