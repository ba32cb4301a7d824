"""Quick, rough positions: ellipses that drift with J2. They stay within some tens of kilometres of SGP4."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits import secular
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements


def rough_positions(elements: Elements, minutes: Floats, sidereal_rad: Floats) -> Floats:
    """Earth-fixed positions in Earth radii, [..., satellites, 3, times], in float32."""
    size_km, e, inclination, raan, perigee, anomaly = (np.asarray(x)[..., None] for x in elements)
    cos_i, size = np.cos(inclination), size_km / EARTH_RADIUS_KM
    along_rate, node_rate, perigee_rate = secular.rates_rad_min(size_km, e, cos_i)
    node = _wrapped(raan + node_rate * cos_i * minutes - sidereal_rad)
    mean = _wrapped(anomaly + (along_rate - perigee_rate) * minutes)
    perigee = (perigee + perigee_rate * minutes).astype(np.float32)
    size, e, cos_i, sin_i = (x.astype(np.float32) for x in (size, e, cos_i, np.sin(inclination)))

    eccentric = mean + e * np.sin(mean)
    greatest = e.max(-2, keepdims=True)  # of each design, so that its positions do not depend on the others'
    rounds = np.where(greatest < 0.02, 0, np.where(greatest < 0.5, 2, 6))
    for done in range(rounds.max()):
        eccentric -= (
            (done < rounds) * (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        )
    p, q = size * (np.cos(eccentric) - e), size * np.sqrt(1 - e * e) * np.sin(eccentric)
    to_node, across = _turned(p, q, perigee)
    return np.stack([*_turned(to_node, across * cos_i, node), across * sin_i], axis=-2)


def _wrapped(angle: Floats) -> Floats:
    """Within half a turn of 0, where float32 is precise enough."""
    return (angle - 2 * np.pi * np.rint(angle * (0.5 / np.pi))).astype(np.float32)


def _turned(x: Floats, y: Floats, angle: Floats) -> tuple[Floats, Floats]:
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * x - sine * y, sine * x + cosine * y
