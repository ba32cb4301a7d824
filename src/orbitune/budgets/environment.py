"""Disposal above low Earth orbit, where satellites are parked in a graveyard orbit and not brought down.

Tables on a grid, which are read between their nodes with a gradient.

The places that an orbit passes through in a life, for taking means over time.

The mean flux of trapped particles along an orbit, from AP8 and AE8 averaged over longitude.

Drag in NRLMSISE-00's air, averaged over longitude, local time and the seasons.

A ballistic coefficient is the drag coefficient times the area over the mass. Drag is proportional to it, so
one table of the time to fall serves every spacecraft.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import AnyArray, Floats, detached, like, plain
from orbitune.orbits import secular
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MU_KM3_S2
from orbitune.orbits.elements import Elements

TABLES = Path(__file__).with_name("environment.npz")  # scripts/make_environment.py writes it


@dataclass(frozen=True, eq=False)
class Lookup:
    """Values at the nodes of some axes. They are linear between nodes, and go on so beyond the last."""

    axes: tuple[Floats, ...]
    values: Floats

    def at(self, *coordinates: AnyArray) -> AnyArray:
        """The values at points whose coordinates have one shape."""
        count, strides = len(self.axes), np.cumprod([1, *self.values.shape[:0:-1]])[::-1]
        cells = [_cell(*pair) for pair in zip(self.axes, map(plain, coordinates), strict=True)]
        corners = np.tensordot(strides, np.indices((2,) * count), 1)
        first = sum(stride * cell for stride, cell in zip(strides, cells, strict=True))
        values = like(coordinates[0], self.values.take(np.add.outer(corners, first)))
        for axis, cell, own in zip(self.axes, cells, coordinates, strict=True):
            share = (own - like(own, axis[cell])) / like(own, np.diff(axis)[cell])
            values = values[0] + share * (values[1] - values[0])
        return values

    def sliced(self, coordinate: float) -> Self:
        """The table of the other axes, where the first has this value."""
        axis = self.axes[0]
        n = int(_cell(axis, np.array(coordinate)))
        share = (coordinate - axis[n]) / (axis[n + 1] - axis[n])
        return type(self)(self.axes[1:], (1 - share) * self.values[n] + share * self.values[n + 1])


@cache
def shipped(name: str) -> Lookup:
    with np.load(TABLES) as tables:
        values = tables[name].cumsum(-1) * float(tables[f"{name}_unit"])  # differences pack the best
        return Lookup(tuple(tables[f"{name}_{n}"] for n in range(values.ndim)), values)


def _cell(axis: Floats, coordinates: Floats) -> AnyArray:
    return np.clip(np.searchsorted(axis, coordinates) - 1, 0, len(axis) - 2)


ROUND = 0.0015  # the eccentricity up to which the perigee's direction is of no account
_ANOMALIES, _PERIGEES = 64, 8  # even steps of true anomaly crowd at the perigee, where the air is


class Tour(NamedTuple):
    """Points of each orbit, [..., perigees, anomalies]."""

    weight: AnyArray  # the share of time
    radius_km: AnyArray
    sin_latitude: AnyArray  # geocentric
    speed_km_s: AnyArray
    cos_anomaly: AnyArray

    @classmethod
    def of(cls, xp: ModuleType, elements: Elements, life_min: float) -> "Tour":
        """The perigee turns as J2 turns it in so many minutes."""
        size, e, inclination, _, perigee, _ = (each[..., None, None] for each in elements)
        rate = secular.rates_rad_min(size, e, xp.cos(inclination))[2]
        sweep = xp.where(e > ROUND, xp.clip(rate * life_min, -math.tau, math.tau), math.tau + 0 * rate)
        moments = like(size, (np.arange(_PERIGEES)[:, None] + 0.5) / _PERIGEES)
        anomaly = like(size, (np.arange(_ANOMALIES) + 0.5) * math.tau / _ANOMALIES)
        sin_latitude = xp.sin(inclination) * xp.sin(perigee * (e > ROUND) + sweep * moments + anomaly)
        radius = size * (1 - e * e) / (1 + e * xp.cos(anomaly)) + 0 * sin_latitude
        weight = radius**2 / (radius**2).sum((-2, -1))[..., None, None]
        return cls(
            weight, radius, sin_latitude, (MU_KM3_S2 * (2 / radius - 1 / size)) ** 0.5, xp.cos(anomaly)
        )

    def mean(self, values: AnyArray) -> AnyArray:
        return (self.weight * values).sum((-2, -1))


INNER_BELT_FLUX_CM2_S = 500.0  # of protons: over ten times that at 550 km, and reached near 1,000 km


def flux_cm2_s(xp: ModuleType, particles: str, elements: Elements, life_min: float) -> AnyArray:
    """Of "protons" above 10 MeV by AP8-MIN, or of "electrons" above 1 MeV by AE8-MAX."""
    tour, table = Tour.of(xp, elements, life_min), shipped(particles)
    heights = xp.log(xp.clip(tour.radius_km - EARTH_RADIUS_KM, 1, None))
    heights = xp.clip(heights, float(table.axes[0][0]), float(table.axes[0][-1]))
    return tour.mean(table.at(heights, tour.sin_latitude) ** 4)  # the table holds fourth roots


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


# These are from the IADC Space Debris Mitigation Guidelines, IADC-02-01, sections 3.3.2 and 5.3.1.
LOW_ORBIT_KM = 2000.0  # the top of the protected low region
_GEOSTATIONARY_KM, _PROTECTED_KM = 35_786.0, 200.0  # the protected region reaches so far above and below
_LEAST_RISE_KM, _RISE_KM_KG_M2 = 235.0, 1000.0  # the rise is 235 km + 1000 km x reflectivity x area / mass
_REFLECTIVITY = 1.5  # the coefficient of solar radiation pressure, which lies between 1 and 2


def is_parked(elements: Elements) -> AnyArray:
    """Whether an orbit lies wholly above the low region, so that it never re-enters."""
    return apsides_km(elements)[0] > LOW_ORBIT_KM


def graveyard_m_s(xp: ModuleType, elements: Elements, area_to_mass_m2_kg: float) -> AnyArray:
    """Two burns that raise the orbit by the IADC's height: above the geostationary ring, or above itself."""
    perigee, apogee = apsides_km(elements)
    rise_km = _LEAST_RISE_KM + _RISE_KM_KG_M2 * _REFLECTIVITY * area_to_mass_m2_kg
    is_near_ring = perigee + rise_km > _GEOSTATIONARY_KM - _PROTECTED_KM
    new_perigee, new_apogee = (
        xp.where(is_near_ring, xp.clip(height, _GEOSTATIONARY_KM + rise_km, None), height + rise_km)
        for height in (perigee, apogee)
    )
    first = _speed_km_s(perigee, new_apogee) - _speed_km_s(perigee, apogee)
    second = _speed_km_s(new_apogee, new_perigee) - _speed_km_s(new_apogee, perigee)
    return 1e3 * (first + second)


def _speed_km_s(height_km: AnyArray, opposite_km: AnyArray) -> AnyArray:
    """At one apsis, given the height of the other."""
    radius, other = EARTH_RADIUS_KM + height_km, EARTH_RADIUS_KM + opposite_km
    return (2 * MU_KM3_S2 * (1 / radius - 1 / (radius + other))) ** 0.5
