"""Edges of access against Skyfield, with its whole chain of frames and its own UT1."""

from datetime import timedelta
from functools import cache

import ephem
import numpy as np
import pytest
from metrics import truth
from metrics.scenes import START, orbit, scene, site
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs
from skyfield.nutationlib import iau2000b_radians

from orbitune.metrics import ephemerides
from orbitune.metrics.ephemerides import passes

EDGE_S = 1.0
SUN_EDGE_S = 12.0  # the Sun climbs 0.05 degrees in this time at the equator
HOURS = 6
SCAN_S = np.arange(0, HOURS * 3600 + 1.0, 2.0)
TIMESCALE = load.timescale(builtin=True)

ORBITS = {
    "low": orbit(400, 420, 51.6, 30, 10, 50, bstar=3e-4),
    "retrograde": orbit(700, 710, 142, 200, 80, 10),
    "polar": orbit(780, 790, 90, 100),
    "eccentric": orbit(300, 7000, 63.4, 70, 270, 300),
    "molniya": orbit(500, 39850, 63.4, 10, 270, 330),
    "transfer": orbit(200, 35786, 7, 150, 180, 270),
    "gps": orbit(20100, 20260, 55, 250, 40, 100),
    "geosynchronous": orbit(35780, 35792, 45, 300),
}


def moments(seconds):
    time = TIMESCALE.utc(START.year, START.month, START.day, 0, 0, seconds)
    time._nutation_angles_radians = iau2000b_radians(time)  # good to a milliarcsecond, and much quicker
    return time


@cache
def scan_moments():
    return moments(SCAN_S)


def in_skyfield(satellite):
    return EarthSatellite(*truth.tle_lines(satellite), ts=TIMESCALE)


def beneath(satellite, seconds):
    """The latitude and longitude on the line from the satellite to the Earth's centre."""
    x, y, z = in_skyfield(satellite).at(moments(seconds)).frame_xyz(itrs).km
    return np.degrees(
        [np.arctan2(z, np.hypot(x, y) * (1 - 1 / wgs84.inverse_flattening) ** 2), np.arctan2(y, x)]
    )


def skyfield_passes(problem, satellite, target):
    sites, optics, body = problem.objectives[0].sites, problem.settings.sensor, in_skyfield(satellite)
    place = wgs84.latlon(sites.lat_deg[target], sites.lon_deg[target], 1000 * sites.height_km[target])
    mask_deg = np.nan_to_num(sites.min_elevation_deg[target], nan=optics.min_elevation_deg)

    def is_inside(time):
        sight = (body - place).at(time)
        ground_km = place.at(time).xyz.km.T
        return (sight.altaz()[0].degrees >= mask_deg) & truth.in_cone(
            ground_km + sight.xyz.km.T, ground_km, optics
        )

    return truth.intervals(lambda seconds: is_inside(moments(seconds)), SCAN_S, is_inside(scan_moments()))


def our_passes(problem, design, target):
    found = [p for p in passes(problem, design, problem.objectives[0]) if p.target == target]
    return 60 * np.reshape([(p.start_min, p.end_min) for p in found], (-1, 2))


def agreed_passes(folder, satellite, sites, **sensor):
    """Checks every site's passes, of which each has at least one, and returns them all."""
    problem, design = scene(folder, [satellite], sites, sensor=sensor, window={"hours": HOURS})
    found = []
    for target in range(len(sites)):
        expected = skyfield_passes(problem, satellite, target)
        assert len(expected)
        np.testing.assert_allclose(our_passes(problem, design, target), expected, rtol=0, atol=EDGE_S)
        found.extend(expected)
    return np.array(found)


@pytest.mark.parametrize("name", ORBITS)
def test_elevation_with_site_heights_and_own_masks(tmp_path, name):
    first, middle, last = beneath(ORBITS[name], np.array([0, 4000, HOURS * 3600])).T
    sites = [site(*first), site(*middle * 0.97, height_km=5.2, mask_deg=25), site(*last, -0.4, mask_deg=-3)]
    found = agreed_passes(tmp_path, ORBITS[name], sites)
    assert (found.min(), found.max()) == (0, HOURS * 3600)


@pytest.mark.parametrize("name", ["low", "retrograde", "eccentric"])
def test_a_grazing_pass_between_two_samples(tmp_path, name):
    satellite = ORBITS[name]
    lat, lon = beneath(satellite, 900.0) * [0.85, 1] + [0, 8]
    body = in_skyfield(satellite) - wgs84.latlon(lat, lon)
    elevation_deg = body.at(scan_moments()).altaz()[0].degrees
    peak = elevation_deg[:1000].argmax()
    found = agreed_passes(tmp_path, satellite, [site(lat, lon, mask_deg=elevation_deg[peak + 2])])
    rises, sets = found[0]
    assert sets - rises < 12
    assert rises // 60 == sets // 60


def test_a_dip_below_the_mask_between_two_samples(tmp_path):
    satellite = orbit(500, 39850, 63.4, 10, 270, 90)
    lat, lon = beneath(satellite, 3 * 3600.0) - [10, 0]
    elevation_deg = (in_skyfield(satellite) - wgs84.latlon(lat, lon)).at(scan_moments()).altaz()[0].degrees
    (dip,) = 1 + np.flatnonzero(np.diff(np.sign(np.diff(elevation_deg))) > 0)
    # So flat a dip is moved by UT1 and by a metre of interpolation, so only its presence is checked.
    mask_deg = elevation_deg[dip + 10]
    window = {"start": START + timedelta(seconds=(SCAN_S[dip] + 30) % 60), "hours": HOURS}
    problem, design = scene(tmp_path, [satellite], [site(lat, lon, mask_deg=mask_deg)], window=window)
    (_, sets), (rises, _) = our_passes(problem, design, 0)
    assert sets // 60 == rises // 60
    assert sets < SCAN_S[dip] - (window["start"] - START).total_seconds() < rises


@pytest.mark.parametrize(
    ("name", "sensor"),
    [
        ("low", {"max_off_nadir_deg": 2}),
        ("low", {"max_off_nadir_deg": 80}),
        ("eccentric", {"max_off_nadir_deg": 2}),
        ("molniya", {"max_off_nadir_deg": 1.5}),
        ("transfer", {"max_off_nadir_deg": 5}),
        ("retrograde", {"swath_km": 30}),
        ("eccentric", {"swath_km": 2300, "min_elevation_deg": 20}),
    ],
)
def test_cones_and_swaths(tmp_path, name, sensor):
    satellite = ORBITS[name]
    perigee_s = (360 - satellite.mean_anomaly_deg) / 360 * 86400 / satellite.mean_motion_rev_day
    seconds = perigee_s // 60 * 60 + np.array([27, 1831, 9013])
    sites = [site(lat + 0.02, lon) for lat, lon in beneath(satellite, seconds).T]
    agreed_passes(tmp_path, satellite, sites, **sensor)


def test_daylight_begins_and_ends_where_ephem_has_the_sun(tmp_path):
    satellite = orbit(35780, 35792, 0.1)
    lat, lon = beneath(satellite, 0.0) + np.array([5, 10])
    problem, design = scene(tmp_path, [satellite], [site(lat, lon)], sensor={"min_sun_elevation_deg": 15})
    observer = ephem.Observer()
    observer.lat, observer.lon, observer.horizon = np.radians([lat, lon, 15])
    observer.pressure, observer.date = 0, START
    rise, fall = (
        find(ephem.Sun(), use_center=True) for find in (observer.next_rising, observer.next_setting)
    )
    expected = 86400 * (np.array([[rise, fall]]) - observer.date)
    np.testing.assert_allclose(our_passes(problem, design, 0), expected, rtol=0, atol=SUN_EDGE_S)


def test_passes_name_their_satellite_and_keep_to_each_window(tmp_path, monkeypatch):
    monkeypatch.setattr(ephemerides, "POSITIONS_IN_SPAN", 400)  # two satellites at a time
    design, fleet = [ORBITS["polar"], orbit(900, 900, 80, 40)], [orbit(1200, 1300, 100, 250)]
    sensor = {"fold": 3, "planes": [{"min_elevation_deg": 30}, {"swath_km": 3000}]}
    window = {"hours": 3, "offsets_days": [0, 2.5]}
    problem, design = scene(
        tmp_path, design, [site(88, 0)], fleet, sensor=sensor, window=window, constellation={"planes": 2}
    )
    objective, sensor = problem.objectives[0], problem.settings.sensor
    found = list(passes(problem, design, objective))
    everyone = (*design, *problem.fleet.satellites)
    for satellite, optics in zip(everyone, [sensor.of_plane(0), sensor.of_plane(1), sensor], strict=True):
        scans = [60 * start_min + np.arange(3 * 3600 + 1.0) for start_min in problem.starts_min]
        expected = [truth.all_passes(problem, [satellite], [optics], objective.sites, s)[0] for s in scans]
        ours = [(60 * p.start_min, 60 * p.end_min) for p in found if p.satellite == satellite]
        np.testing.assert_allclose(ours, np.concatenate(expected), rtol=0, atol=EDGE_S)
