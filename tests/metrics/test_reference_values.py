"""Known figures of whole fleets. Both Orbitune and the brute force in `dense.py` must give each of them.

The designs are those of the paper (arXiv:2604.19062).
"""

from datetime import timedelta

import numpy as np
import pytest
from metrics import dense, truth
from metrics.scenes import START, orbit, scene, site, site_file, tle_file
from published import needs_data, published

from orbitune.build import evaluation_problem
from orbitune.io.element_sets import format_omm_json
from orbitune.io.fleet import read_fleet
from orbitune.metrics.coverage import sampled_metrics
from orbitune.metrics.gaps import verify
from orbitune.problem.windows import Grid
from orbitune.settings.root import Settings

LAST_DIGITS = 0.02  # of a point or a minute
COVERAGE_POINTS = 0.1
REVISIT_MIN = 0.1
REVISIT_FRACTION = 0.005
PRINTED_ZERO_MIN = 0.005
TWO_EDGES_MIN = 2 / 60

WALKER = {"planes": 6, "per_plane": 4, "phasing": 1, "altitude_km": 550, "inclination_deg": 60}
RECOVERY_START = WALKER | {
    "start": {
        "raan_deg": [0, 30, 120, 200, 210, 300],
        "mean_anomaly_deg": np.random.RandomState(42).uniform(0, 360, 24),
    }
}


def verified(**keys):
    return verify(*evaluation_problem(Settings(**keys)))[0]


def pair(metrics):
    return metrics.coverage_pct, metrics.mean_max_revisit_min


def continuous(step_s, **keys):
    """The coverage and the revisit, by Orbitune and by brute force."""
    problem, design = evaluation_problem(Settings(**keys))
    by_site = dense.continuous(problem, design + problem.fleet.satellites, step_s)
    return pair(verify(problem, design)[0].metrics()), dense.weighted(problem, by_site)


def sampled(constellation, samples):
    """The same on the paper's grid of times."""
    problem, design = evaluation_problem(Settings(constellation=constellation, earth="sphere"))
    (ours,) = sampled_metrics(problem, design, Grid.of(problem, samples))
    return pair(ours), dense.weighted(problem, dense.sampled(problem, design, samples))


@pytest.mark.parametrize(
    ("constellation", "coverage_pct", "revisit_min"),
    [(RECOVERY_START, 32.41, 136.25), (WALKER, 40.33, 47.96)],
)
def test_sampled_figures_of_fixed_designs(constellation, coverage_pct, revisit_min):
    for figures in sampled(constellation, 240):
        assert figures == pytest.approx((coverage_pct, revisit_min), abs=LAST_DIGITS)


@pytest.mark.parametrize(("samples", "revisit_min"), [(239, 55.74), (241, 55.44)])
def test_sampled_revisit_depends_on_the_time_grid(samples, revisit_min):
    for _, found_min in sampled(WALKER, samples):
        assert found_min == pytest.approx(revisit_min, abs=LAST_DIGITS)


@pytest.mark.parametrize(
    ("constellation", "earth", "coverage_pct", "revisit_min"),
    [
        (RECOVERY_START, "sphere", 32.41, 124.9),
        (WALKER, "sphere", 40.34, 39.4),
        (WALKER, "wgs84", 41.00, 39.1),
    ],
)
def test_verified_figures_of_fixed_designs(constellation, earth, coverage_pct, revisit_min):
    for found_pct, found_min in continuous(20, constellation=constellation, earth=earth):
        assert found_pct == pytest.approx(coverage_pct, abs=COVERAGE_POINTS)
        assert found_min == pytest.approx(revisit_min, abs=REVISIT_MIN)


def over_cities(file, sensor, weight=None):
    return {
        "fleet": {"file": published(file)},
        "sensor": sensor,
        "targets": {"kind": "points", "file": published("ne_110m_populated_places.csv"), "weight": weight},
        "window": {"start": "2026-04-28"},
    }


IRIDIUM_TWICE = {"min_elevation_deg": 8.2, "fold": 2}
FLEETS = [
    ("iridium-NEXT.tle", {"min_elevation_deg": 8.2}, (100, 0), (100, 0)),
    ("iridium-NEXT.tle", {"min_elevation_deg": 25}, (51.01, 32.24), (50.99, 31.17)),
    ("iridium-NEXT.tle", IRIDIUM_TWICE, (59.58, 7.86), (60.45, 7.73)),
    ("gps-ops.tle", {"min_elevation_deg": 40, "fold": 4}, (59.35, 150.75), (63.82, 130.92)),
    ("planet.tle", {"min_elevation_deg": 0, "max_off_nadir_deg": 30}, (3.94, 358.2), (3.94, 336.3)),
]


@needs_data
@pytest.mark.parametrize(("file", "sensor", "equal", "by_population"), FLEETS)
def test_real_fleets_over_cities(file, sensor, equal, by_population):
    problem, _ = evaluation_problem(Settings(**over_cities(file, sensor)))
    by_site = dense.continuous(problem, problem.fleet.satellites, step_s=10)
    for weight, expected in ((None, equal), ("POP_MAX", by_population)):
        problem, _ = evaluation_problem(Settings(**over_cities(file, sensor, weight)))
        assert_agree(pair(verify(problem, ())[0].metrics()), expected)
        assert_agree(dense.weighted(problem, by_site), expected)


def assert_agree(found, expected):
    assert found[0] == pytest.approx(expected[0], abs=COVERAGE_POINTS)
    assert found[1] == pytest.approx(expected[1], rel=REVISIT_FRACTION, abs=PRINTED_ZERO_MIN)


def invented(folder, sensor, height_km=780, inclination_deg=86.4, planes=6, per_plane=11):
    """A fleet with drag and unequal epochs, by default like Iridium, over towns of unequal weight."""
    rng = np.random.default_rng(0)
    spacing_deg = (190 if inclination_deg > 80 else 360) / planes
    fleet = [
        orbit(
            *(height_km, height_km + 5, inclination_deg, spacing_deg * plane),
            anomaly_deg=360 * (slot + plane % 2 / 2) / per_plane,
            epoch=START - timedelta(seconds=rng.uniform(0, 20)),
            bstar=2e-5,
        )
        for plane in range(planes)
        for slot in range(per_plane)
    ]
    towns = [site(lat, lon, weight=w) for lat, lon, w in rng.uniform((-55, -180, 1), (70, 180, 99), (30, 3))]
    return {
        "fleet": {"file": tle_file(folder / "fleet.tle", fleet)},
        "sensor": sensor,
        "targets": site_file(folder / "towns.csv", towns),
        "window": {"start": START, "hours": 12},
    }


@pytest.mark.parametrize(
    ("sensor", "shape"),
    [
        ({"min_elevation_deg": 25}, ()),
        (IRIDIUM_TWICE, ()),
        ({"min_elevation_deg": 40, "fold": 4}, (20200, 55, 6, 5)),
        ({"min_elevation_deg": 0, "max_off_nadir_deg": 30}, (500, 97.4, 2, 20)),
    ],
)
def test_invented_fleets_over_towns(tmp_path, sensor, shape):
    ours, expected = continuous(5, **invented(tmp_path, sensor, *shape))
    assert 0.5 < expected[0] < 99
    assert_agree(ours, expected)


def test_two_passes_that_overlap_for_under_a_second_end_a_gap(tmp_path):
    keys = {"sensor": IRIDIUM_TWICE, "window": {"hours": 1}}
    leader, seconds = orbit(780, 780, 0, anomaly_deg=10), np.arange(0, 3601.0)

    def passes_of(*satellites):
        problem, design = scene(tmp_path, [leader, *satellites], [site(0, 0)], **keys)
        optics, sites = [problem.settings.sensor] * 2, problem.objectives[0].sites
        return problem, design, truth.all_passes(problem, design, optics, sites, seconds)[0]

    # The follower flies the leader's track over the equator, later by 0.4 s less than a pass lasts.
    (rises, sets), (rises_later, _) = passes_of(orbit(780, 780, 0))[2]
    lag_deg = 10 * (sets - rises - 0.4) / (rises_later - rises)
    problem, design, found = passes_of(orbit(780, 780, 0, anomaly_deg=(10 - lag_deg) % 360))
    assert 0.1 < found[0, 1] - found[1, 0] < 1
    longest_min = truth.gaps(found, 2, 0, 3600).max() / 60
    assert longest_min < 45
    assert verify(problem, design)[0].longest[0, 0] == pytest.approx(longest_min, abs=TWO_EDGES_MIN)


@needs_data
def test_an_overlap_of_under_a_second_ends_a_gap():
    problem, _ = evaluation_problem(Settings(**over_cities("iridium-NEXT.tle", IRIDIUM_TWICE)))
    sites, satellites = problem.objectives[0].sites, problem.fleet.satellites
    index = np.array([sites.names.index(name) for name in ("Mogadishu", "Jakarta")])
    optics = [problem.settings.sensor] * len(satellites)
    found = truth.all_passes(problem, satellites, optics, sites.take(index), np.arange(0, 86401.0, 10))
    for passes, ours_min in zip(found, verify(problem, ())[0].longest[0, index], strict=True):
        assert ours_min == pytest.approx(truth.gaps(passes, 2, 0, 86400).max() / 60, abs=TWO_EDGES_MIN)
        at_whole_seconds = np.column_stack([np.ceil(passes[:, 0]), np.floor(passes[:, 1]) + 1])
        assert truth.gaps(at_whole_seconds, 2, 0, 86400).max() / 60 > 1.5 * ours_min


def assert_same_gaps(tle, omm):
    assert omm.longest == pytest.approx(tle.longest, abs=TWO_EDGES_MIN)
    assert omm.metrics().coverage_pct == pytest.approx(tle.metrics().coverage_pct, abs=LAST_DIGITS)


@needs_data
def test_a_fleet_as_tle_and_as_omm_agree():
    files = "iridium-NEXT.tle", "iridium-NEXT.omm.json"
    assert_same_gaps(*(verified(**over_cities(file, {"min_elevation_deg": 25})) for file in files))


def test_an_invented_fleet_as_tle_and_as_omm_agree(tmp_path):
    keys, omm = invented(tmp_path, {"min_elevation_deg": 25}), tmp_path / "fleet.json"
    omm.write_text(format_omm_json(read_fleet([keys["fleet"]["file"]])))
    assert_same_gaps(verified(**keys), verified(**keys | {"fleet": {"file": omm}}))


def sentinel_2_revisit_days(folder, **satellites):
    figures = verified(
        sensor={"max_off_nadir_deg": 10.4, "min_sun_elevation_deg": 10},
        targets=site_file(folder / "equator.csv", [site(0, lon) for lon in np.arange(-180, 180, 1.7)]),
        window={"start": "2026-05-31", "hours": 22 * 24},
        **satellites,
    ).metrics()
    return round(figures.max_revisit_min / 1440, 1)


@needs_data
@pytest.mark.parametrize(("numbers", "published_days"), [([42063], 10.0), ([42063, 60989], 5.0)])
def test_sentinel_2_revisits_the_equator_as_published(tmp_path, numbers, published_days):
    fleet = {"file": published("resource.tle"), "select": numbers}
    assert sentinel_2_revisit_days(tmp_path, fleet=fleet) == published_days


@pytest.mark.parametrize(("satellites", "published_days"), [(1, 10.0), (2, 5.0)])
def test_sentinel_2s_nominal_orbit_revisits_the_equator_as_published(tmp_path, satellites, published_days):
    track = {"sun_synchronous": True, "node_local_time_h": 22.5, "repeat_orbits": 143, "repeat_days": 10}
    constellation = {"planes": 1, "per_plane": satellites, **track}
    assert sentinel_2_revisit_days(tmp_path, constellation=constellation) == published_days
