"""Sun-synchronous and repeating designs, flown by the `sgp4` package from their exported elements."""

import numpy as np
import pytest
from metrics import truth

from orbitune.build import evaluation_problem
from orbitune.orbits.elements import from_satellites, rates_rad_min
from orbitune.settings.root import Settings

PUBLISHED_DEG = 0.05  # half of the last digit
LOCAL_TIME_H = 10 / 3600
LOW_TRACK_KM = 0.1
# As the perigee turns, the satellite reaches its node up to 2e radians early or late.
WOBBLE_KM = 4 * 0.001 * truth.RADIUS_KM * 16 / 233
DEEP_TRACK_KM = 5.0  # a day of the Moon, the Sun and resonance, which the design leaves out
RATE_FRACTION = 1e-9


def designed(**constellation):
    keys = {"planes": 1, "per_plane": 1} | constellation
    problem, (satellite,) = evaluation_problem(
        Settings(constellation=keys, window={"start": "2026-05-31T07:13"}, targets={"count": 1})
    )
    return satellite, problem.start


def ascending_nodes(satellite, start, first_day, days):
    """The times, in seconds, and longitudes, in degrees."""
    scan = 86400 * first_day + np.arange(-600, 86400 * days, 300.0)
    north = truth.intervals(lambda s: truth.teme_km(satellite, start, s)[:, 2] > 0, scan)
    seconds = north[north[:, 0] > scan[0], 0]
    x, y, z = truth.earth_fixed_km(satellite, start, seconds).T
    seconds = seconds - z / (truth.teme_km(satellite, start, seconds + 1)[:, 2] - z)
    x, y, _ = truth.earth_fixed_km(satellite, start, seconds).T
    return seconds, np.degrees(np.arctan2(y, x))


@pytest.mark.parametrize(
    ("altitude_km", "inclination_deg"), [(705, 98.2), (786, 98.6)], ids=["Landsat", "Sentinel-2"]
)
def test_sun_synchronous_inclinations(altitude_km, inclination_deg):
    satellite, _ = designed(altitude_km=altitude_km, sun_synchronous=True)
    assert satellite.inclination_deg == pytest.approx(inclination_deg, abs=PUBLISHED_DEG)


@pytest.mark.parametrize(
    ("shape", "local_time_h"),
    [
        ({"altitude_km": 400}, 22.5),
        ({"altitude_km": 4000}, 6.0),
        ({"perigee_km": 500, "excess_km": 3000}, 13.5),
        ({"repeat_orbits": 143, "repeat_days": 10}, 10.5),
    ],
)
def test_the_node_keeps_its_local_time_for_a_year(shape, local_time_h):
    satellite, start = designed(sun_synchronous=True, node_local_time_h=local_time_h, **shape)
    for day in (0, 100, 365):
        seconds, lon_deg = ascending_nodes(satellite, start, day, 0.25)
        local_h = (start.hour + start.minute / 60 + seconds / 3600 + lon_deg / 15) % 24
        assert local_h == pytest.approx(np.full(len(seconds), local_time_h), abs=LOCAL_TIME_H)


@pytest.mark.parametrize(
    ("orbits", "days", "rest", "tolerance_km"),
    [
        (15, 1, {"inclination_deg": 51.6}, LOW_TRACK_KM),
        (43, 3, {"inclination_deg": 140}, LOW_TRACK_KM),
        (8, 1, {"inclination_deg": 63.435, "eccentricity": 0.3, "arg_perigee_deg": 270}, LOW_TRACK_KM),
        (233, 16, {"sun_synchronous": True}, LOW_TRACK_KM),
        (233, 16, {"sun_synchronous": True, "eccentricity": 0.001}, WOBBLE_KM),
        (2, 1, {"inclination_deg": 55}, DEEP_TRACK_KM),
    ],
)
def test_ground_tracks_repeat(orbits, days, rest, tolerance_km):
    satellite, start = designed(repeat_orbits=orbits, repeat_days=days, **{"eccentricity": 0} | rest)
    seconds, lon_deg = ascending_nodes(satellite, start, 0, days + 1)
    assert round((seconds[orbits] - seconds[0]) / 86400) == days
    assert abs(np.radians(lon_deg[orbits] - lon_deg[0])) * truth.RADIUS_KM < tolerance_km


def test_rates_are_those_of_the_sgp4_package():
    rng = np.random.default_rng(0)
    for _ in range(20):
        shape = {"perigee_km": rng.uniform(200, 2000), "excess_km": rng.uniform(0, 5000)}
        satellite, start = designed(inclination_deg=rng.uniform(0, 180), **shape)
        size_km, eccentricity, inclination, *_ = from_satellites([satellite], start)
        along, node, _ = rates_rad_min(size_km, eccentricity, np.cos(inclination))
        record = satellite.satrec()
        assert along == pytest.approx(record.mdot + record.argpdot, rel=RATE_FRACTION)
        assert node * np.cos(inclination) == pytest.approx(record.nodedot, rel=RATE_FRACTION)
