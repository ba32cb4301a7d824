"""Build the tables of air and radiation that Orbitune ships, `budgets/environment.npz`.

It needs `pip install pymsis aep8`, which a run does not, and takes about ten minutes. Only NRLMSISE-00 is
taken from pymsis. Nothing is downloaded, as the Sun's activity is given.
"""

import math

import aep8
import numpy as np
import pymsis
from astropy import units
from astropy.coordinates import EarthLocation
from astropy.time import Time
from astropy.utils import iers

from orbitune.budgets.environment import (
    EXCESS_UNIT_KM,
    LOWEST_KM,
    TABLES,
    Atmosphere,
    GridTable,
    OrbitSamples,
)
from orbitune.orbits.constants import EARTH_RADIUS_KM, MU_KM3_S2
from orbitune.orbits.elements import Elements

F107, AP = np.array([65, 80, 100, 125, 150, 190, 240, 300.0]), np.array([0, 4, 15, 45, 100.0])
HEIGHTS_KM, SQUARED_SINES = np.geomspace(LOWEST_KM, 3000, 64), np.linspace(0, 1, 5)
PERIGEES_KM = np.geomspace(LOWEST_KM, 3000, 44)
EXCESSES = np.append(np.linspace(0, 2, 8, endpoint=False), np.linspace(2, math.log1p(4000), 12))
INCLINATIONS_RAD = np.linspace(0, math.pi, 9)
BELT_HEIGHTS_KM = np.append(np.geomspace(150, 6000, 45, endpoint=False), np.geomspace(6000, 80_000, 36))
BELT_LATITUDES_RAD = np.radians(np.linspace(-90, 90, 73))
YEAR_S = 365.25 * 86_400


def log_density(f107, ap):
    """[heights, latitudes], over twelve months, four times of day, six longitudes and both hemispheres."""
    dates = np.datetime64("2025-01-15T00") + (np.arange(12)[:, None] * 730 + np.arange(0, 24, 6)).ravel()
    north = np.degrees(np.arcsin(np.sqrt(SQUARED_SINES)))
    flux, aps = np.full(len(dates), f107), np.full((len(dates), 7), ap)
    places = np.arange(0, 360, 60.0), np.append(north, -north), HEIGHTS_KM
    density = pymsis.calculate(dates, *places, flux, flux, aps, version=0)[..., 0].astype(float)
    return np.log(density.reshape(-1, len(north), len(HEIGHTS_KM)).mean(0)).T


def decay_rates(air, perigee_km, excess_km, inclination):
    """How fast the perigee's height falls, and the log of the excess, by Gauss's equations at 1 m²/kg."""
    size = EARTH_RADIUS_KM + perigee_km + excess_km / 2
    e, zero = excess_km / (2 * size), 0 * size
    tour = OrbitSamples.of(np, Elements(size, e, inclination, zero, zero, zero), math.inf)
    drag_km_s2 = air.drag_m_s2(np, tour, inclination) / 1e3
    sinking = 2 * size**2 / MU_KM3_S2 * tour.mean(tour.speed_km_s * drag_km_s2)
    rounding = 2 * tour.mean((e[..., None, None] + tour.cos_anomaly) * drag_km_s2 / tour.speed_km_s)
    return sinking * (1 - e) - size * rounding, sinking / size + rounding / e


def log_life(density):
    """[perigees, excesses, inclinations]: years until the orbit is as low as the tables go.

    The last 20 km take under an hour, so this is also the time to fall to 120 km.
    """
    air, least_km = Atmosphere(density, density), 0.01
    axes = np.log(np.geomspace(80, 3000, 90)), np.linspace(0, EXCESSES[-1], 50), INCLINATIONS_RAD
    perigee, excess, inclination = np.meshgrid(*axes, indexing="ij")
    nodes = np.exp(perigee), EXCESS_UNIT_KM * np.expm1(excess) + least_km, inclination
    rows = [decay_rates(air, *row) for row in zip(*nodes, strict=True)]
    tables = [GridTable(axes, np.log(np.abs(each))) for each in np.swapaxes(rows, 0, 1)]

    def rates(perigee_km, excess_km, inclination):
        place = np.log(perigee_km), np.log1p(excess_km / EXCESS_UNIT_KM), inclination
        return [np.exp(table.at(*place)) for table in tables]

    grid = np.meshgrid(PERIGEES_KM, EXCESS_UNIT_KM * np.expm1(EXCESSES), INCLINATIONS_RAD, indexing="ij")
    perigee_km, excess_km, inclination = (each.flatten() for each in grid)
    seconds, flying = np.zeros(len(perigee_km)), np.arange(len(perigee_km))
    while len(flying):  # the midpoint rule, in steps of a part of a scale height and of the excess
        height, excess, tilt = perigee_km[flying], excess_km[flying], inclination[flying]
        falling, rounding = rates(height, excess, tilt)
        step = np.minimum(0.025 * height / falling, 0.1 * (1 + 5 / (excess + 1e-9)) / rounding)
        falling, rounding = rates(height - falling * step / 2, excess * np.exp(-rounding * step / 2), tilt)
        perigee_km[flying], excess_km[flying] = height - falling * step, excess * np.exp(-rounding * step)
        seconds[flying] += step
        flying = flying[(perigee_km[flying] > 0.9 * LOWEST_KM) & (step > 1e-5 * seconds[flying])]
    return np.log(seconds / YEAR_S).reshape(grid[0].shape)


def belt(particle, solar, energy_mev):
    """[heights, latitudes]: the fourth root of the mean flux over longitude, which is nearly linear."""
    iers.conf.auto_download = False
    model, rows = aep8.model(particle, solar), []
    for height_km in BELT_HEIGHTS_KM:
        count = 90 if height_km < 2000 else 24  # the South Atlantic Anomaly is narrow
        lon = np.arange(count) * math.tau / count + 0.618 * np.arange(len(BELT_LATITUDES_RAD))[:, None]
        lat = BELT_LATITUDES_RAD[:, None] + 0 * lon
        unit = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        place = EarthLocation.from_geocentric(*(EARTH_RADIUS_KM + height_km) * unit, unit=units.km)
        flux = model.integral_flux(place, Time("2020-01-01"), energy_mev * units.MeV).value
        rows.append(np.nan_to_num(flux).mean(1))  # the models give NaN where no particle is trapped
    return np.array(rows) ** 0.25


def packed(name, axes, values, unit):
    steps = np.diff(np.round(values / unit), prepend=0).astype(np.int16)
    assert np.abs(steps.cumsum(-1) * unit - values).max() <= unit
    return {name: steps, f"{name}_unit": unit} | {f"{name}_{n}": axis for n, axis in enumerate(axes)}


def main():
    suns, air_axes = (np.log(F107), np.sqrt(AP)), (np.log(HEIGHTS_KM), SQUARED_SINES)
    densities = np.array([[log_density(f107, ap) for ap in AP] for f107 in F107])
    lives = np.array([[log_life(GridTable(air_axes, each)) for each in row] for row in densities])
    tables = packed("log_density", (*suns, *air_axes), densities, 0.002)
    tables |= packed("log_life", (*suns, np.log(PERIGEES_KM), EXCESSES, INCLINATIONS_RAD), lives, 0.002)
    belt_axes = np.log(BELT_HEIGHTS_KM), np.sin(BELT_LATITUDES_RAD)
    tables |= packed("protons", belt_axes, belt("p", "min", 10), 0.005)
    tables |= packed("electrons", belt_axes, belt("e", "max", 1), 0.005)
    np.savez_compressed(TABLES, **tables)


if __name__ == "__main__":
    main()
