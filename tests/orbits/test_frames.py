"""The Sun against ephem, and the Earth's rotation against Skyfield's whole chain of frames."""

from datetime import UTC, datetime, timedelta

import ephem
import numpy as np
import pytest
from metrics import truth
from metrics.scenes import orbit, scene, site
from sgp4.propagation import gstime
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs
from skyfield.sgp4lib import TEME

from orbitune.metrics.ephemerides import passes
from orbitune.orbits import frames
from orbitune.sites import Sites, site_table

SUN_DEG = 0.05
MICRORADIAN = 1e-6
METRE_KM = 1e-3
EQUATOR_SPEED_KM_S = 0.4651
EDGE_S = 1.0
TIMESCALE = load.timescale(builtin=True)
# UT1 - UTC was under 0.01 s in the first month, and over 0.55 s in the second.
MONTHS = [datetime(2024, 1, 1, tzinfo=UTC), datetime(2017, 1, 2, tzinfo=UTC)]


def sun_errors_deg(count):
    rng, start = np.random.default_rng(0), datetime(1957, 1, 1, tzinfo=UTC)
    minutes = rng.uniform(0, 100 * 365.25 * 1440, count)
    sites = Sites.at(rng.uniform(-90, 90, count), rng.uniform(-180, 180, count))
    ours = 90 - truth.angle_deg(frames.sun_direction(start, minutes), site_table(sites, "wgs84")[:, 3:6])
    observer, theirs = ephem.Observer(), []
    observer.pressure = 0
    for minute, lat, lon in zip(minutes, np.radians(sites.lat_deg), np.radians(sites.lon_deg), strict=True):
        observer.date, observer.lat, observer.lon = start + timedelta(minutes=minute), lat, lon
        theirs.append(ephem.Sun(observer).alt)
    return ours - np.degrees(theirs)


def test_the_suns_elevation_from_1957_to_2056():
    assert np.abs(sun_errors_deg(2000)).max() < SUN_DEG


def test_sidereal_time_is_the_sgp4_packages():
    days = np.random.default_rng(0).uniform(-43 * 365, 57 * 365, 200).round(3)
    theirs = np.array([gstime(frames.J2000_JULIAN_DATE + day) for day in days])
    assert (
        np.abs(np.angle(np.exp(1j * (frames.sidereal_rad(frames.J2000, 1440 * days) - theirs)))).max()
        < MICRORADIAN
    )


def moments(start, seconds):
    return TIMESCALE.utc(start.year, start.month, start.day, 0, 0, seconds)


def ground_errors_km(start):
    """How far from Skyfield's we put a point of the equator over 30 days, and UT1 - UTC then."""
    minutes = np.linspace(0, 30 * 1440, 200)
    time, teme = moments(start, 60 * minutes), np.array([wgs84.radius.km, 0, 0])
    theirs = np.einsum("ijt,kjt,k->ti", itrs.rotation_at(time), TEME.rotation_at(time), teme)
    ours = frames.earth_fixed(np.tile(teme, (len(minutes), 1)), frames.sidereal_rad(start, minutes))
    return np.linalg.norm(ours - theirs, axis=1), time.dut1


@pytest.mark.parametrize("start", MONTHS)
def test_the_earths_rotation_is_out_by_ut1_alone(start):
    errors_km, dut1_s = ground_errors_km(start)
    assert errors_km == pytest.approx(EQUATOR_SPEED_KM_S * np.abs(dut1_s), abs=METRE_KM)


def edge_errors_s(folder, start):
    """Skyfield's edges less ours over 30 days, by a step of Newton's method, and each pass's length."""
    satellite, window = orbit(550, 560, 60, epoch=start), {"start": start, "hours": 30 * 24}
    problem, design = scene(folder, [satellite], [site(35, 20)], window=window)
    edges = 60 * np.array([(p.start_min, p.end_min) for p in passes(problem, design, problem.objectives[0])])
    sight = EarthSatellite(*truth.tle_lines(satellite), ts=TIMESCALE) - wgs84.latlon(35, 20)
    at, after = (sight.at(moments(start, edges.ravel() + s)).altaz()[0].degrees for s in (0, 0.1))
    return 0.1 * (10 - at) / (after - at), np.diff(edges).ravel()


@pytest.mark.parametrize("start", MONTHS)
def test_edges_of_passes_over_30_days(tmp_path, start):
    errors_s, _ = edge_errors_s(tmp_path, start)
    assert len(errors_s) > 200
    assert np.abs(errors_s).max() < EDGE_S
