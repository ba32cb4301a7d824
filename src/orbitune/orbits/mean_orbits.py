"""Quick, rough positions: ellipses that drift with J2. They stay within some tens of kilometres of SGP4."""

import numpy as np
from sgp4.earth_gravity import wgs72

from orbitune.arrays import Floats
from orbitune.orbits import secular
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, mean_motion_rad_min


def rough_positions(elements: Elements, minutes: Floats, sidereal_rad: Floats) -> Floats:
    """[satellites, 3, times] in float32, Earth-fixed, in Earth radii, from elements [satellites]."""
    size_km, e, inclination, raan, perigee, anomaly = (np.asarray(x)[:, None] for x in elements)
    cos_i, size = np.cos(inclination), size_km / EARTH_RADIUS_KM
    along_rate, node_rate = secular.rates_rad_min(size_km, e, cos_i)
    perigee_rate = (
        0.75 * wgs72.j2 * mean_motion_rad_min(size_km) * (5 * cos_i**2 - 1) / (size * (1 - e * e)) ** 2
    )
    node = _wrapped(raan + node_rate * cos_i * minutes - sidereal_rad)
    mean = _wrapped(anomaly + (along_rate - perigee_rate) * minutes)
    perigee = (perigee + perigee_rate * minutes).astype(np.float32)
    size, e, cos_i, sin_i = (x.astype(np.float32) for x in (size, e, cos_i, np.sin(inclination)))

    sine = np.sin(mean)
    eccentric = mean + e * sine
    for _ in range(0 if e.max() < 0.02 else 2 if e.max() < 0.5 else 6):
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    p, q = size * (np.cos(eccentric) - e), size * np.sqrt(1 - e * e) * np.sin(eccentric)
    to_node, across = _turned(p, q, perigee)
    return np.stack([*_turned(to_node, across * cos_i, node), across * sin_i], axis=1)


def _wrapped(angle: Floats) -> Floats:
    """Within half a turn of 0, where float32 is precise enough."""
    return (angle - 2 * np.pi * np.rint(angle * (0.5 / np.pi))).astype(np.float32)


def _turned(x: Floats, y: Floats, angle: Floats) -> tuple[Floats, Floats]:
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * x - sine * y, sine * x + cosine * y
