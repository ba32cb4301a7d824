"""The space environment of an orbit: atmospheric drag, trapped radiation, and the rules for disposal.

The models are tables, which `scripts/make_environment.py` builds. The atmosphere is NRLMSISE-00, averaged
over longitude, local time and the seasons. The radiation belts are AP8-MIN and AE8-MAX, averaged over
longitude. Functions that take `xp` work on NumPy arrays, and with a gradient on torch tensors.

The ballistic coefficient here is B = C_D A / m, in m²/kg. Drag is proportional to it, so one table of orbital
lifetimes at B = 1 m²/kg serves every spacecraft.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import AnyArray, Floats, constants_like, detached, to_numpy
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MU_KM3_S2
from orbitune.orbits.elements import Elements, rates_rad_min

TABLES = Path(__file__).with_name("environment.npz")
LOWEST_KM = 100.0  # the minimum altitude in the atmosphere's tables
EXCESS_UNIT_KM = 50.0  # about a scale height; the lifetimes' axis is log(1 + (apogee - perigee) / this)
NEAR_CIRCULAR = 0.0015  # the eccentricity up to which the perigee's direction is ignored
DISPOSAL_YEARS = 5.0  # the time to re-entry that the FCC and ESA allow

# These are from the IADC Space Debris Mitigation Guidelines, IADC-02-01, sections 3.3.2 and 5.3.1.
LOW_ORBIT_KM = 2000.0  # the top of the protected low region
_GEOSTATIONARY_KM = 35_786.0
_PROTECTED_KM = 200.0  # the protected geostationary region reaches so far above and below that
_REFLECTIVITY = 1.5  # the coefficient of solar radiation pressure, which lies between 1 and 2

_FLATTENING = 1 / 298.257223563  # WGS-84
_ANOMALIES = 64  # samples of an orbit, in even steps of true anomaly, which crowd where the drag is
_PERIGEES = 8  # samples of the argument of perigee over the mission life
_CIRCULAR_ALTITUDES_KM = np.geomspace(150, 3000, 96)  # of the quick table of drag on circular orbits
_CIRCULAR_STEP_DEG = 2.0  # between that table's inclinations


@dataclass(frozen=True, eq=False)
class GridTable:
    """Values on a rectangular grid, with linear interpolation and extrapolation."""

    axes: tuple[Floats, ...]
    values: Floats

    def at(self, *coordinates: AnyArray) -> AnyArray:
        """Return the values at some points, given one array of coordinates for each axis."""
        cells = [_cell(axis, to_numpy(x)) for axis, x in zip(self.axes, coordinates, strict=True)]
        strides = np.cumprod([1, *self.values.shape[:0:-1]])[::-1]
        first_corner = sum(stride * cell for stride, cell in zip(strides, cells, strict=True))
        corner_offsets = np.tensordot(strides, np.indices((2,) * len(self.axes)), 1)
        values = constants_like(coordinates[0], self.values.take(np.add.outer(corner_offsets, first_corner)))
        for axis, cell, x in zip(self.axes, cells, coordinates, strict=True):
            fraction = (x - constants_like(x, axis[cell])) / constants_like(x, np.diff(axis)[cell])
            values = values[0] + fraction * (values[1] - values[0])
        return values

    def sliced(self, coordinate: float) -> Self:
        """Return the table of the other axes, where the first has this value."""
        axis = self.axes[0]
        n = int(_cell(axis, np.array(coordinate)))
        fraction = (coordinate - axis[n]) / (axis[n + 1] - axis[n])
        return type(self)(self.axes[1:], (1 - fraction) * self.values[n] + fraction * self.values[n + 1])


def _cell(axis: Floats, coordinates: Floats) -> AnyArray:
    return np.clip(np.searchsorted(axis, coordinates) - 1, 0, len(axis) - 2)


@cache
def _load_table(name: str) -> GridTable:
    with np.load(TABLES) as tables:
        values = tables[name].cumsum(-1) * float(tables[f"{name}_unit"])  # differences compress the best
        return GridTable(tuple(tables[f"{name}_{n}"] for n in range(values.ndim)), values)


class OrbitSamples(NamedTuple):
    """Points along orbits, for taking means over time. Each array is [..., perigees, anomalies]."""

    weight: AnyArray  # the share of time, which goes as r² by Kepler's second law
    radius_km: AnyArray
    sin_latitude: AnyArray  # geocentric
    speed_km_s: AnyArray
    cos_anomaly: AnyArray

    @classmethod
    def of(cls, xp: ModuleType, elements: Elements, life_min: float) -> Self:
        """Sample each orbit, while J2 turns its perigee for so many minutes."""
        a, e, inclination, _, perigee, _ = (element[..., None, None] for element in elements)
        perigee_rate = rates_rad_min(a, e, xp.cos(inclination))[2]
        is_eccentric = e > NEAR_CIRCULAR
        sweep = xp.clip(perigee_rate * life_min, -math.tau, math.tau)
        sweep = xp.where(is_eccentric, sweep, math.tau + 0 * perigee_rate)
        life_fraction = constants_like(a, (np.arange(_PERIGEES)[:, None] + 0.5) / _PERIGEES)
        anomaly = constants_like(a, (np.arange(_ANOMALIES) + 0.5) * math.tau / _ANOMALIES)
        sin_latitude = xp.sin(inclination) * xp.sin(perigee * is_eccentric + sweep * life_fraction + anomaly)
        radius = a * (1 - e * e) / (1 + e * xp.cos(anomaly)) + 0 * sin_latitude
        weight = radius**2 / (radius**2).sum((-2, -1))[..., None, None]
        return cls(weight, radius, sin_latitude, orbital_speed_km_s(radius, a), xp.cos(anomaly))

    def mean(self, values: AnyArray) -> AnyArray:
        return (self.weight * values).sum((-2, -1))


def flux_cm2_s(xp: ModuleType, particles: str, elements: Elements, life_min: float) -> AnyArray:
    """Return the mean flux along each orbit, of "protons" above 10 MeV or of "electrons" above 1 MeV."""
    samples = OrbitSamples.of(xp, elements, life_min)
    table = _load_table(particles)
    log_altitude = xp.log(xp.clip(samples.radius_km - EARTH_RADIUS_KM, 1, None))
    log_altitude = xp.clip(log_altitude, float(table.axes[0][0]), float(table.axes[0][-1]))
    return samples.mean(table.at(log_altitude, samples.sin_latitude) ** 4)  # the table holds fourth roots


class Atmosphere(NamedTuple):
    """The atmosphere under one level of solar and geomagnetic activity."""

    log_density: GridTable  # of kg/m³, by the log of the altitude in km and the squared sine of the latitude
    log_life: GridTable  # of years at 1 m²/kg, by the perigee's log, the apogee's excess and the inclination

    def drag_m_s2(self, xp: ModuleType, samples: OrbitSamples, inclination_rad: AnyArray) -> AnyArray:
        """Return the deceleration at 1 m²/kg in a corotating atmosphere: ½ density (v - ω r cos i)²."""
        sin2_latitude = samples.sin_latitude**2
        surface_km = EARTH_RADIUS_KM * (1 - _FLATTENING * sin2_latitude)
        altitude_km = xp.clip(samples.radius_km - surface_km, LOWEST_KM / 2, None)
        wind_km_s = samples.radius_km * xp.cos(inclination_rad)[..., None, None] * (EARTH_RATE_RAD_MIN / 60)
        density = xp.exp(self.log_density.at(xp.log(altitude_km), sin2_latitude))
        return 0.5e6 * density * (samples.speed_km_s - wind_km_s) ** 2

    def make_up_m_s(self, xp: ModuleType, elements: Elements, minutes: AnyArray, life_min: float) -> AnyArray:
        """Return the delta-v that cancels drag for so many minutes, at 1 m²/kg."""
        samples = OrbitSamples.of(xp, elements, life_min)
        return 60 * minutes * samples.mean(self.drag_m_s2(xp, samples, elements.inclination_rad))

    def reentry_years(self, xp: ModuleType, elements: Elements, ballistic_m2_kg: float) -> AnyArray:
        log_life = self._log_life(xp, *_apsides_km(elements), elements.inclination_rad)
        return xp.exp(log_life) / ballistic_m2_kg

    def disposal_m_s(self, xp: ModuleType, elements: Elements, ballistic_m2_kg: float) -> AnyArray:
        """Return the burn at the apogee that lowers the perigee just enough to re-enter in time."""
        perigee, apogee = _apsides_km(elements)
        inclination = elements.inclination_rad
        allowed = math.log(DISPOSAL_YEARS * ballistic_m2_kg)
        log_life_at = partial(
            self._log_life, np, apogee_km=to_numpy(apogee), inclination_rad=to_numpy(inclination)
        )
        low, high = np.full(perigee.shape, LOWEST_KM / 2), to_numpy(perigee)
        for _ in range(14):  # bisection finds the perigee to about 100 m
            middle = (low + high) / 2
            is_late = log_life_at(middle) > allowed
            low, high = np.where(is_late, low, middle), np.where(is_late, middle, high)
        # A step of Newton's method does the rest, and carries the gradient.
        slope = constants_like(apogee, (log_life_at(low + 1e-3) - log_life_at(low)) / 1e-3)
        root = constants_like(apogee, low)
        lowered = root + (allowed - self._log_life(xp, root, apogee, inclination)) / slope
        is_needed = detached(self._log_life(xp, perigee, apogee, inclination)) > allowed
        lowered = xp.where(is_needed, xp.minimum(xp.clip(lowered, 0, None), perigee), perigee)
        radius = EARTH_RADIUS_KM + apogee
        before = orbital_speed_km_s(radius, (radius + EARTH_RADIUS_KM + perigee) / 2)
        after = orbital_speed_km_s(radius, (radius + EARTH_RADIUS_KM + lowered) / 2)
        return 1e3 * (before - after)

    def _log_life(
        self, xp: ModuleType, perigee_km: AnyArray, apogee_km: AnyArray, inclination_rad: AnyArray
    ) -> AnyArray:
        excess = xp.log1p((apogee_km - perigee_km) / EXCESS_UNIT_KM)
        return self.log_life.at(xp.log(xp.clip(perigee_km, LOWEST_KM / 4, None)), excess, inclination_rad)


@lru_cache(maxsize=8)
def atmosphere(f107: float, ap: float) -> Atmosphere:
    """Return the atmosphere for a solar radio flux F10.7 and a geomagnetic index Ap."""
    return Atmosphere(
        *(_load_table(name).sliced(math.log(f107)).sliced(math.sqrt(ap)) for name in Atmosphere._fields)
    )


def circular_drag_m_s_min(
    f107: float, ap: float, ballistic_m2_kg: float, radius_km: Floats, inclination_rad: Floats
) -> Floats:
    """Return the delta-v a minute that cancels drag on circular orbits. It is quick, and errs upwards."""
    rows = np.broadcast_to(np.round(np.degrees(inclination_rad) / _CIRCULAR_STEP_DEG), radius_km.shape)
    log_drag = np.empty(radius_km.shape)
    for row in np.unique(rows).tolist():
        table = _circular_log_drag(f107, ap, row * _CIRCULAR_STEP_DEG)
        altitudes_km = radius_km[rows == row] - EARTH_RADIUS_KM
        log_drag[rows == row] = np.interp(altitudes_km, _CIRCULAR_ALTITUDES_KM, table)
    return 1.01 * ballistic_m2_kg * np.exp(log_drag)  # the margin covers the error of the table's steps


@lru_cache(maxsize=256)
def _circular_log_drag(f107: float, ap: float, inclination_deg: float) -> Floats:
    zero = np.zeros_like(_CIRCULAR_ALTITUDES_KM)
    inclination = zero + math.radians(inclination_deg)
    orbits = Elements(EARTH_RADIUS_KM + _CIRCULAR_ALTITUDES_KM, zero, inclination, zero, zero, zero)
    return np.asarray(np.log(atmosphere(f107, ap).make_up_m_s(np, orbits, 1.0, 0.0)))


def is_parked(elements: Elements) -> AnyArray:
    """Return whether an orbit lies wholly above the low region, so that it never re-enters."""
    return _apsides_km(elements)[0] > LOW_ORBIT_KM


def graveyard_m_s(xp: ModuleType, elements: Elements, area_to_mass_m2_kg: float) -> AnyArray:
    """Return the cost of two burns that raise an orbit by the IADC's 235 km + 1000 C_R A / m.

    Near the geostationary ring the rise counts from the ring. The guidelines give no value for other
    altitudes, so there it counts from the orbit itself.
    """
    perigee, apogee = _apsides_km(elements)
    rise_km = 235.0 + 1000.0 * _REFLECTIVITY * area_to_mass_m2_kg
    is_near_ring = perigee + rise_km > _GEOSTATIONARY_KM - _PROTECTED_KM
    new_perigee, new_apogee = (
        xp.where(is_near_ring, xp.clip(altitude, _GEOSTATIONARY_KM + rise_km, None), altitude + rise_km)
        for altitude in (perigee, apogee)
    )

    def speed_km_s(altitude_km: AnyArray, opposite_km: AnyArray) -> AnyArray:
        """At one apsis, given the altitude of the other."""
        radius, opposite = EARTH_RADIUS_KM + altitude_km, EARTH_RADIUS_KM + opposite_km
        return orbital_speed_km_s(radius, (radius + opposite) / 2)

    first = speed_km_s(perigee, new_apogee) - speed_km_s(perigee, apogee)
    second = speed_km_s(new_apogee, new_perigee) - speed_km_s(new_apogee, perigee)
    return 1e3 * (first + second)


def orbital_speed_km_s(radius_km: AnyArray, semi_major_km: AnyArray) -> AnyArray:
    """Return the speed by the vis-viva equation, v² = μ (2 / r - 1 / a)."""
    return (MU_KM3_S2 * (2 / radius_km - 1 / semi_major_km)) ** 0.5


def _apsides_km(elements: Elements) -> tuple[AnyArray, AnyArray]:
    """Return the altitudes of the perigee and the apogee."""
    a, e = elements.semi_major_km, elements.eccentricity
    return a * (1 - e) - EARTH_RADIUS_KM, a * (1 + e) - EARTH_RADIUS_KM
