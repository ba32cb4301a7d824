"""Drag in NRLMSISE-00's air, averaged over longitude, local time and the seasons.

A ballistic coefficient is the drag coefficient times the area over the mass. Drag is proportional to it, so
one table of the time to fall serves every spacecraft.
"""

import math
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats, detached, like, plain
from orbitune.budgets.lookup import Lookup, shipped
from orbitune.budgets.tour import Tour
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MU_KM3_S2
from orbitune.orbits.elements import Elements

DISPOSAL_YEARS = 5.0  # as the FCC and ESA require
LOWEST_KM = 100.0  # of the tables
EXCESS_UNIT_KM = 50.0  # about a scale height: the table's axis is log(1 + excess / this)
_FLATTENING = 1 / 298.257223563  # WGS-84
_HALVINGS, _NUDGE_KM = 14, 1e-3
# The table of drag on circular orbits. Its margin covers the steps of both axes.
_CIRCULAR_HEIGHTS_KM, _CIRCULAR_STEP_DEG, _CIRCULAR_MARGIN = np.geomspace(150, 3000, 96), 2.0, 1.01


class Air(NamedTuple):
    """The atmosphere under one level of the Sun's activity."""

    log_density: Lookup  # of kg/m³, by the logarithm of the height in km and the squared sine of the latitude
    log_life: Lookup  # of years at 1 m²/kg, by the perigee's log, the excess as above, and the inclination

    def drag_m_s2(self, xp: ModuleType, tour: Tour, inclination_rad: AnyArray) -> AnyArray:
        """Against the motion at each point, at 1 m²/kg, in air that turns with the Earth."""
        squared = tour.sin_latitude**2
        height_km = xp.clip(
            tour.radius_km - EARTH_RADIUS_KM * (1 - _FLATTENING * squared), LOWEST_KM / 2, None
        )
        wind_km_s = tour.radius_km * xp.cos(inclination_rad)[..., None, None] * (EARTH_RATE_RAD_MIN / 60)
        density = xp.exp(self.log_density.at(xp.log(height_km), squared))
        return 0.5e6 * density * (tour.speed_km_s - wind_km_s) ** 2

    def make_up_m_s(self, xp: ModuleType, elements: Elements, minutes: AnyArray, life_min: float) -> AnyArray:
        """The delta-v that cancels drag for so many minutes, at 1 m²/kg."""
        tour = Tour.of(xp, elements, life_min)
        return 60 * minutes * tour.mean(self.drag_m_s2(xp, tour, elements.inclination_rad))

    def reentry_years(self, xp: ModuleType, elements: Elements, ballistic_m2_kg: float) -> AnyArray:
        log_life = self._log_life(xp, *apsides_km(elements), elements.inclination_rad)
        return xp.exp(log_life) / ballistic_m2_kg

    def disposal_m_s(self, xp: ModuleType, elements: Elements, ballistic_m2_kg: float) -> AnyArray:
        """One burn at the apogee, which lowers the perigee just enough to come down in time."""
        (perigee, apogee), inclination = apsides_km(elements), elements.inclination_rad
        aim, given = math.log(DISPOSAL_YEARS * ballistic_m2_kg), (plain(apogee), plain(inclination))
        low, high = np.full(perigee.shape, LOWEST_KM / 2), plain(perigee)
        for _ in range(_HALVINGS):
            is_late = self._log_life(np, middle := (low + high) / 2, *given) > aim
            low, high = np.where(is_late, low, middle), np.where(is_late, middle, high)
        # A step of Newton's method from the root carries the gradient.
        slope = (self._log_life(np, low + _NUDGE_KM, *given) - self._log_life(np, low, *given)) / _NUDGE_KM
        start = like(apogee, low)
        lowered = start + (aim - self._log_life(xp, start, apogee, inclination)) / like(apogee, slope)
        is_needed = detached(self._log_life(xp, perigee, apogee, inclination)) > aim
        lowered = xp.where(is_needed, xp.minimum(xp.clip(lowered, 0, None), perigee), perigee)
        far = EARTH_RADIUS_KM + apogee
        before, after = (
            (2 * MU_KM3_S2 * (1 / far - 1 / (far + EARTH_RADIUS_KM + each))) ** 0.5
            for each in (perigee, lowered)
        )
        return 1e3 * (before - after)

    def _log_life(
        self, xp: ModuleType, perigee_km: AnyArray, apogee_km: AnyArray, inclination: AnyArray
    ) -> AnyArray:
        excess = xp.log1p((apogee_km - perigee_km) / EXCESS_UNIT_KM)
        return self.log_life.at(xp.log(xp.clip(perigee_km, LOWEST_KM / 4, None)), excess, inclination)


@lru_cache(maxsize=8)
def air(f107: float, ap: float) -> Air:
    return Air(*(shipped(name).sliced(math.log(f107)).sliced(math.sqrt(ap)) for name in Air._fields))


def circular_drag_m_s_min(
    f107: float, ap: float, ballistic_m2_kg: float, size_km: Floats, inclination_rad: Floats
) -> Floats:
    """The delta-v a minute that cancels drag on circular orbits. It is quick, and errs on the high side."""
    rows = np.broadcast_to(np.round(np.degrees(inclination_rad) / _CIRCULAR_STEP_DEG), size_km.shape)
    log_drag = np.empty(size_km.shape)
    for row in np.unique(rows).tolist():
        table = _circular_log_drag(f107, ap, row * _CIRCULAR_STEP_DEG)
        log_drag[rows == row] = np.interp(size_km[rows == row] - EARTH_RADIUS_KM, _CIRCULAR_HEIGHTS_KM, table)
    return _CIRCULAR_MARGIN * ballistic_m2_kg * np.exp(log_drag)


@lru_cache(maxsize=256)
def _circular_log_drag(f107: float, ap: float, inclination_deg: float) -> Floats:
    zero = 0 * _CIRCULAR_HEIGHTS_KM
    orbits = Elements(
        EARTH_RADIUS_KM + _CIRCULAR_HEIGHTS_KM, zero, zero + math.radians(inclination_deg), *[zero] * 3
    )
    return np.asarray(np.log(air(f107, ap).make_up_m_s(np, orbits, 1.0, 0.0)))


def apsides_km(elements: Elements) -> tuple[AnyArray, AnyArray]:
    """The heights of the perigee and the apogee."""
    size, e = elements[:2]
    return size * (1 - e) - EARTH_RADIUS_KM, size * (1 + e) - EARTH_RADIUS_KM
