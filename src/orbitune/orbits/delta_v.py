"""The cost of reaching an orbit from the one that the launcher leaves a satellite in."""

import math
from types import ModuleType

from orbitune.arrays import AnyArray
from orbitune.orbits.constants import EARTH_RADIUS_KM, MU_KM3_S2
from orbitune.orbits.elements import Elements

_ROUNDING_KM_S = 1e-4  # rounds off the corner of |burn| at zero, where it has no slope


def delta_v_km_s(
    xp: ModuleType,
    elements: Elements,
    altitude_km: AnyArray,
    inclination_deg: float | None,
    rounding_km_s: float = _ROUNDING_KM_S,
) -> AnyArray:
    """Two burns from a circular orbit: one to reach the apogee, one there to set perigee and inclination.

    Node and perigee argument are taken as free, since launch time and J2 drift can set them.
    """
    start = EARTH_RADIUS_KM + altitude_km
    apogee = elements.semi_major_km * (1 + elements.eccentricity)

    def speed(radius: AnyArray, size: AnyArray) -> AnyArray:
        return (MU_KM3_S2 * (2 / radius - 1 / size)) ** 0.5

    def burn(before: AnyArray, after: AnyArray, half_turn_sine: AnyArray) -> AnyArray:
        squared = (after - before) ** 2 + 4 * before * after * half_turn_sine**2
        return (squared + rounding_km_s**2) ** 0.5 - rounding_km_s

    transfer = (start + apogee) / 2
    turn = (
        0.0
        if inclination_deg is None
        else xp.sin((elements.inclination_rad - math.radians(inclination_deg)) / 2)
    )
    first = burn(speed(start, start), speed(start, transfer), 0.0)
    return first + burn(speed(apogee, transfer), speed(apogee, elements.semi_major_km), turn)
