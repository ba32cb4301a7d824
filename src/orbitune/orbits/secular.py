"""SGP4's secular rates, and the orbits that they define: sun-synchronous, repeating and geosynchronous."""

import math
from types import ModuleType

from sgp4.earth_gravity import wgs72

from orbitune.arrays import AnyArray
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN, MINUTES_PER_DAY, SUN_RATE_RAD_MIN
from orbitune.orbits.elements import mean_motion_rad_min, semi_major_km

_ROUNDS = 4  # of a fixed-point iteration, each of which gains about two digits
# The fastest drift in longitude of a geosynchronous satellite on station, which is 16 km of height. One that
# drifts faster is taken to be relocating, or in a graveyard orbit.
_STATIONED_RAD_MIN = math.radians(0.2) / MINUTES_PER_DAY


def rates_rad_min(
    size_km: AnyArray, eccentricity: AnyArray, cos_i: AnyArray
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the rates of the argument of latitude, of the RAAN divided by cos i, and of the perigee.

    They are from section 6 of Spacetrack Report 3. `size_km` is the semi-major axis.
    """
    kozai = mean_motion_rad_min(size_km)
    c2 = cos_i * cos_i
    beta2 = 1 - eccentricity * eccentricity
    beta = beta2**0.5
    tilt = 3 * c2 - 1

    # Element sets state Kozai's mean motion, and the rates are in terms of Brouwer's.
    oblateness = 0.75 * wgs72.j2 * tilt / (beta * beta2)
    a = (wgs72.xke / kozai) ** (2 / 3)
    delta = oblateness / a**2
    a = a * (1 - delta / 3 - delta**2 - 134 / 81 * delta**3)
    motion = kozai / (1 + oblateness / a**2)

    per_p2 = ((wgs72.xke / motion) ** (2 / 3) * beta2) ** -2  # p is the semi-latus rectum, in Earth radii
    j2 = 0.75 * wgs72.j2 * per_p2
    j2_squared = 3 / 64 * (wgs72.j2 * per_p2) ** 2
    j4 = wgs72.j4 * per_p2**2
    anomaly = 1 + beta * (j2 * tilt + j2_squared * (13 - 78 * c2 + 137 * c2**2))
    perigee = (
        j2 * (5 * c2 - 1)
        + j2_squared * (7 - 114 * c2 + 395 * c2**2)
        - 15 / 32 * j4 * (3 - 36 * c2 + 49 * c2**2)
    )
    node = -2 * j2 + 8 * j2_squared * (4 - 19 * c2) - 15 / 16 * j4 * (3 - 7 * c2)
    return motion * (anomaly + perigee), motion * node, motion * perigee


def held_drift_rad_min(longitude_rate: AnyArray) -> AnyArray:
    """Return the eastward drift that a geosynchronous satellite's operator cancels, or 0 for any other.

    `longitude_rate` is the sum of the rates of the RAAN, the argument of perigee and the mean anomaly.
    """
    drift = longitude_rate - EARTH_RATE_RAD_MIN
    return drift * (abs(drift) < _STATIONED_RAD_MIN)


def sun_synchronous_cosine(xp: ModuleType, size_km: AnyArray, eccentricity: AnyArray) -> AnyArray:
    """Return the cos i at which the node follows the mean Sun. Below -1 there is no such orbit."""
    cos_i = 0.0 * size_km
    for _ in range(_ROUNDS - 1):
        cos_i = SUN_RATE_RAD_MIN / rates_rad_min(size_km, eccentricity, xp.clip(cos_i, -1.0, 1.0))[1]
    return cos_i


def repeating_size_km(
    xp: ModuleType, orbits_per_day: float, eccentricity: AnyArray, cos_i: AnyArray | None
) -> AnyArray:
    """Return the semi-major axis that makes so many orbits while the Earth turns once under the node.

    With `cos_i` None the orbit is sun-synchronous too.
    """
    size_km = semi_major_km(orbits_per_day * EARTH_RATE_RAD_MIN) + 0.0 * eccentricity
    for _ in range(_ROUNDS):
        cosine = cos_i
        if cosine is None:
            cosine = xp.clip(sun_synchronous_cosine(xp, size_km, eccentricity), -1.0, 1.0)
        along, node, _ = rates_rad_min(size_km, eccentricity, cosine)
        size_km = size_km * (along / (orbits_per_day * (EARTH_RATE_RAD_MIN - node * cosine))) ** (2 / 3)
    return size_km
