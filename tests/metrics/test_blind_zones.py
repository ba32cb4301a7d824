"""Bands, look sides and horizons, against a scan of plain angles and against Skyfield's azimuths."""

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import START, orbit, scene, site, tle_file
from metrics.test_passes import ORBITS, beneath, in_skyfield, moments, our_passes
from skyfield.api import wgs84

from orbitune.build import evaluation_problem
from orbitune.metrics import ephemerides
from orbitune.metrics.coverage import sampled_metrics
from orbitune.metrics.gaps import verify
from orbitune.orbits.fleet import Fleet
from orbitune.problem.windows import Grid
from orbitune.report.maps import density_pct
from orbitune.settings.root import Settings

EDGE_S = 0.1
SLOW_EDGE_S = 1.0  # the Earth's turn carries a site through the orbit's plane, and may barely do so
RING = {"squint": True}  # the band holds at each moment, and so is a ring on the ground
RIDGE = [[10, 5], [80, 35], [80, 12], [200, 0], [201, 40], [290, 25]]


def above_horizon(sight_km, up, horizon):
    east = np.cross([0, 0, 1], up)
    azimuth_deg = np.degrees(np.arctan2(sight_km @ east, sight_km @ np.cross(up, east))) % 360
    knots = np.concatenate([np.add(horizon, [turn, 0]) for turn in (-360, 0, 360)])
    return 90 - truth.angle_deg(sight_km, up) >= np.interp(azimuth_deg, *knots.T)


def access_of(problem, satellite, optics, target):
    """A function from seconds to whether there is access."""
    sites = problem.objectives[0].sites
    place = list(truth.places(sites, problem.settings.earth))[target]
    horizon = (sites.horizons and sites.horizons[target]) or problem.settings.sensor.horizon_deg

    def is_inside(seconds):
        track = truth.earth_fixed_km(satellite, START, seconds)
        access = truth.has_access(track, None, place, optics)
        access &= truth.in_band(track, truth.orbit_normals(satellite, START, seconds), place, optics)
        return access & above_horizon(track - place[0], place[1], horizon) if horizon else access

    return is_inside


def scanned(problem, satellite, optics, target, step_s):
    seconds = np.linspace(0, 60 * problem.length_min, round(60 * problem.length_min / step_s) + 1)
    return truth.intervals(access_of(problem, satellite, optics, target), seconds)


def agreed_passes(problem, design, step_s, edge_s=EDGE_S):
    """Checks the passes and the verified gaps of one satellite at every site, and returns the passes."""
    (gaps,), found = verify(problem, design), []
    for target in range(len(problem.objectives[0])):
        expected = scanned(problem, design[0], problem.settings.sensor, target, step_s)
        np.testing.assert_allclose(our_passes(problem, design, target), expected, rtol=0, atol=edge_s)
        lengths = truth.gaps(expected, 1, 0, 60 * problem.length_min)
        assert gaps.count[0, target] == len(lengths)
        assert 60 * gaps.longest[0, target] == pytest.approx(lengths.max(initial=0), abs=2 * edge_s)
        found.extend(expected)
    return np.array(found)


def between_samples(passes):
    return passes[:, 0] // 60 == passes[:, 1] // 60


@pytest.mark.parametrize(
    "band",
    [
        {"incidence_deg": [35, 35.1]},
        {"incidence_deg": [35, 35.1], "look_side": "right"},
        {"min_off_nadir_deg": 30, "max_off_nadir_deg": 30.1},
        {"min_off_nadir_deg": 30, "max_off_nadir_deg": 30.1, "look_side": "left"},
        {"min_off_nadir_deg": 9, "max_off_nadir_deg": 9.1},
    ],
)
def test_a_band_that_is_crossed_between_two_samples(tmp_path, band):
    lat, lon = beneath(ORBITS["polar"], 330.0)
    sites = [site(lat, lon + east) for east in (-3, -1, 0.3, 0.9, 2, 9)]
    problem, design = scene(tmp_path, [ORBITS["polar"]], sites, sensor=band | RING, window={"hours": 0.2})
    found = agreed_passes(problem, design, step_s=0.05)
    assert len(found) >= 4
    assert between_samples(found).all()
    assert np.diff(found).max() < 1


def test_a_hole_that_is_crossed_between_two_samples(tmp_path):
    sites, sensor = [site(*beneath(ORBITS["low"], 330.0))], {"min_off_nadir_deg": 1}
    problem, design = scene(tmp_path, [ORBITS["low"]], sites, sensor=sensor, window={"hours": 0.2})
    (_, sets), (rises, _) = agreed_passes(problem, design, step_s=0.5)
    assert 300 < sets < 330 < rises < 360


@pytest.mark.parametrize(
    ("inclination_deg", "east_deg", "side"), [(90, 3, "right"), (90, -3, "left"), (98, 3, "right")]
)
def test_flying_north_the_right_is_east(tmp_path, inclination_deg, east_deg, side):
    satellite = orbit(700, 700, inclination_deg)
    lat, lon = beneath(satellite, 300.0)
    for look_side in ("left", "right"):
        keys = {"sensor": {"look_side": look_side}, "window": {"hours": 0.2}}
        problem, design = scene(tmp_path, [satellite], [site(lat, lon + east_deg)], **keys)
        assert len(our_passes(problem, design, 0)) == (look_side == side)


@pytest.mark.parametrize("name", ["low", "retrograde", "molniya", "gps", "geosynchronous"])
@pytest.mark.parametrize(
    "sensor",
    [
        {"incidence_deg": [20, 60], "look_side": "left"},
        {"min_off_nadir_deg": 3, "look_side": "right", "horizon_deg": RIDGE},
    ],
)
def test_orbits_of_every_height_and_sites_with_own_masks(tmp_path, name, sensor):
    first, middle, last = beneath(ORBITS[name], np.array([0, 4000, 9000])).T
    sites = [site(*first + 1), site(*middle * 0.97, 5.2, 40), site(*last - 2, 0, -3), site(*middle * 0.6)]
    sites += [site(*middle + 3), site(*middle - 3), site(*last + 25), site(*last - 25)]
    problem, design = scene(tmp_path, [ORBITS[name]], sites, sensor=sensor | RING, window={"hours": 3})
    assert len(agreed_passes(problem, design, step_s=2.0, edge_s=SLOW_EDGE_S))


@pytest.mark.parametrize(("wall_deg", "gap_deg"), [(89, 0), (0, 89)], ids=["notch", "mast"])
@pytest.mark.parametrize("slant_deg", [0, 0.04])
def test_a_notch_or_a_mast_between_two_samples_is_at_skyfields_azimuths(
    tmp_path, wall_deg, gap_deg, slant_deg
):
    satellite = ORBITS["polar"]
    lat, lon = beneath(satellite, 330.0) + np.array([0, 9])
    seen = (in_skyfield(satellite) - wgs84.latlon(lat, lon)).at(moments(np.array([390.0, 390.5])))
    left, right = seen.altaz()[1].degrees
    horizon = [[left, wall_deg], [left + slant_deg, gap_deg], [right - slant_deg, gap_deg], [right, wall_deg]]
    keys = {"sensor": {"horizon_deg": horizon}, "window": {"hours": 0.2}}
    problem, design = scene(tmp_path, [satellite], [site(lat, lon)], **keys)
    agreed_passes(problem, design, step_s=0.05)
    edges = our_passes(problem, design, 0).ravel()
    np.testing.assert_allclose(edges if wall_deg else edges[1:3], [390, 390.5], rtol=0, atol=2 * EDGE_S)


@pytest.mark.parametrize("seed", range(3))
def test_jagged_horizons_with_a_pass_through_the_zenith(tmp_path, seed):
    rng, satellite = np.random.default_rng(seed), ORBITS["low"]
    horizon = np.column_stack([np.sort(rng.integers(0, 180, 60)) * 2.0, rng.uniform(0, 88, 60)])
    lat, lon = beneath(satellite, 330.0)
    sites = [site(lat + north, lon) for north in (0, 0.3, -1, 3, -8)]
    keys = {"sensor": {"horizon_deg": horizon, "min_elevation_deg": 0}, "window": {"hours": 0.2}}
    problem, design = scene(tmp_path, [satellite], sites, **keys)
    seconds, count = np.arange(0, 720, 0.02), 0
    for target in range(len(sites)):
        edges = our_passes(problem, design, target).ravel()
        expected = access_of(problem, satellite, problem.settings.sensor, target)(seconds)
        differing = seconds[(np.searchsorted(edges, seconds, "right") % 2 == 1) != expected]
        assert (np.abs(differing[:, None] - edges).min(1, initial=np.inf) < EDGE_S).all()
        count += len(edges) // 2
    assert count > 2 * len(sites)


def test_a_pass_that_grazes_a_level_horizon(tmp_path):
    satellite, seconds = ORBITS["polar"], np.arange(0, 720, 0.02)
    sites, window = [site(*beneath(satellite, 330.0) + np.array([0, 9]))], {"hours": 0.2}
    problem, _ = scene(tmp_path, [satellite], sites, window=window)
    ((position, up, _),) = truth.places(problem.objectives[0].sites, "wgs84")
    elevation_deg = 90 - truth.angle_deg(truth.earth_fixed_km(satellite, START, seconds) - position, up)
    peak = elevation_deg.argmax()
    sensor = {"horizon_deg": [[azimuth, elevation_deg[peak + 100]] for azimuth in (0, 180)]}
    problem, design = scene(tmp_path, [satellite], sites, sensor=sensor, window=window)
    assert between_samples(agreed_passes(problem, design, step_s=0.5, edge_s=SLOW_EDGE_S)).tolist() == [True]


def test_a_mixed_fleet_with_a_fold_over_several_spans(tmp_path, monkeypatch):
    """The sampled metrics too. Sites have their own horizons or the shared one, and one is at the pole."""
    monkeypatch.setattr(ephemerides, "POSITIONS_IN_SPAN", 200)
    rugged = " ".join(f"{a}:{e:.1f}" for a, e in enumerate(np.random.default_rng(0).uniform(10, 20, 360)))
    rows = ["90,30,0:0 180:45", "60,100,", f"45,-20,{rugged}", "70,-120,100:60 110:0 350:0"]
    (tmp_path / "sites.csv").write_text("\n".join(["lat,lon,horizon", *rows]))
    orbits = [orbit(5000, 6000, 70 + 9 * n, 70 * n, 0, 25 * n) for n in range(5)]
    planes = [{"incidence_deg": [15, 70]}, {"look_side": "both"}, {"min_off_nadir_deg": 12}]
    problem, design = evaluation_problem(
        Settings(
            design=tle_file(tmp_path / "design.tle", orbits[:3]),
            fleet={"file": tle_file(tmp_path / "fleet.tle", orbits[3:], 4)},
            constellation={"planes": 3},
            targets={"kind": "points", "file": tmp_path / "sites.csv"},
            sensor={"fold": 2, "look_side": "left", "horizon_deg": RIDGE, "planes": planes} | RING,
            window={"start": START, "hours": 3, "samples": 91},
        )
    )
    sensor, grid = problem.settings.sensor, Grid.of(problem, problem.samples)
    optics = [*map(sensor.of_plane, range(3)), sensor, sensor]
    everyone = list(zip((*design, *problem.fleet.satellites), optics, strict=True))
    (gaps,), served = verify(problem, design), []
    for target in range(len(rows)):
        passes = np.concatenate([scanned(problem, *each, target, 1.0) for each in everyone])
        lengths = truth.gaps(passes, 2, 0, 3 * 3600)
        assert 60 * gaps.total[0, target] == pytest.approx(lengths.sum(), abs=SLOW_EDGE_S)
        assert 60 * gaps.longest[0, target] == pytest.approx(lengths.max(), abs=SLOW_EDGE_S)
        served.append(sum(access_of(problem, *each, target)(60 * grid.minutes[0]) for each in everyone) >= 2)
    assert 0.05 < np.mean(served) < 0.95
    assert sampled_metrics(problem, design, grid)[0].coverage_pct == pytest.approx(100 * np.mean(served))


def test_a_thin_band_is_not_culled_from_the_sampled_metrics(tmp_path):
    satellite = ORBITS["polar"]
    lat, lon = beneath(satellite, 360.0) + np.array([0, 9])
    elevation_deg = (in_skyfield(satellite) - wgs84.latlon(lat, lon)).at(moments(360.0)).altaz()[0].degrees
    sensor = {"incidence_deg": [89.995 - elevation_deg, 90.005 - elevation_deg]} | RING
    window = {"hours": 0.2, "samples": 5}
    problem, design = scene(tmp_path, [satellite], [site(lat, lon)], sensor=sensor, window=window)
    assert sampled_metrics(problem, design, Grid.of(problem, 5))[0].coverage_pct == pytest.approx(100 / 5)


def test_the_density_map_of_an_eastward_orbit_that_looks_left_is_north_of_the_equator(tmp_path):
    problem, design = scene(tmp_path, [orbit(1500, 1500, 0)], sensor={"look_side": "left"})
    south, north = np.split(density_pct(problem, Fleet(design, START), 200, 10), 2)
    assert not south.any()
    assert north[0].all()
