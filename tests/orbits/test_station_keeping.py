"""Satellites on station, against J2's textbook rates and against free flight."""

import math
from datetime import timedelta

import numpy as np
import pytest
from metrics.scenes import START, orbit, site, site_file, tle_file
from sgp4.earth_gravity import wgs72

from orbitune import Settings, evaluate
from orbitune.orbits.fleet import on_station

YEAR = timedelta(days=365)
SECOND_ORDER = 3e-3  # the share of a rate that J2 squared and J4 add


@pytest.mark.parametrize(
    "satellite", [orbit(20000, 20400, 55), orbit(600, 39700, 40), orbit(500, 520, 53, bstar=3e-4)]
)
def test_only_oblateness_turns_a_kept_orbit(satellite):
    (kept,) = on_station([satellite], START + YEAR)
    motion = satellite.mean_motion_rev_day * 2 * math.pi / 86400
    p_km = (wgs72.mu / motion**2) ** (1 / 3) * (1 - satellite.eccentricity**2)
    turn_deg = math.degrees(
        1.5 * motion * wgs72.j2 * (wgs72.radiusearthkm / p_km) ** 2 * YEAR.total_seconds()
    )
    cos_i = math.cos(math.radians(satellite.inclination_deg))
    for ours, expected in (
        (kept.raan_deg, -turn_deg * cos_i),
        (kept.arg_perigee_deg, turn_deg * (2.5 * cos_i**2 - 0.5)),
    ):
        assert abs((ours - expected + 180) % 360 - 180) < SECOND_ORDER * turn_deg
    for name in ("mean_motion_rev_day", "eccentricity", "inclination_deg"):
        assert getattr(kept, name) == getattr(satellite, name)


def over_life(folder, sites, sensor=None, **keys):
    window = {"start": START, "lifetime_days": 365}
    return evaluate(
        Settings(targets=site_file(folder / "sites.csv", sites), sensor=sensor or {}, window=window, **keys)
    )


def test_a_geostationary_satellite_stays_if_kept_and_wanders_if_free(tmp_path):
    """From 120 degrees east, the equator's ellipticity pulls it towards 75."""
    design = tle_file(tmp_path / "design.tle", [orbit(35788.2, 35788.2, 0, anomaly_deg=220.15)])
    life = over_life(tmp_path, [site(0, 120)], {"min_elevation_deg": 80}, design=design).lifetime
    assert (life.station_keeping, life.verified.coverage_pct) == (("design",), 100)
    assert life.free_flight.coverage_pct < 40


@pytest.mark.parametrize(("bstar", "is_kept"), [(4e-3, True), (0.2, False)])
def test_a_fleet_is_kept_unless_it_is_already_coming_down(tmp_path, bstar, is_kept):
    def life(bstar, **keys):
        file = tle_file(tmp_path / "fleet.tle", [orbit(400, 410, 60, bstar=bstar)])
        return over_life(tmp_path, [site(50, 10)], fleet={"file": file} | keys).lifetime

    kept, free, dragless = life(bstar), life(bstar, station_keeping=False), life(0)
    assert (kept.station_keeping, free.station_keeping, dragless.free_flight) == (("fleet",), (), None)
    assert np.isclose(kept.verified.coverage_pct, dragless.verified.coverage_pct, rtol=0.05) == is_kept
    assert free.windows[-1].verified.coverage_pct == kept.windows[-1].free_flight.coverage_pct == 0


def test_a_design_that_is_coming_down_is_not_kept_either(tmp_path):
    design = tle_file(tmp_path / "design.tle", [orbit(400, 410, 60, bstar=0.05)])
    assert over_life(tmp_path, [site(50, 10)], design=design).lifetime.windows[-1].verified.coverage_pct == 0
