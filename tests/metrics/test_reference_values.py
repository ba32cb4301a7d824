"""Figures from the paper (arXiv:2604.19062) and from an independent prototype that sampled densely."""

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import site, site_file
from published import DATA, needs_data

from orbitune.metrics.sampled import sample
from orbitune.metrics.verified import verify
from orbitune.problem.build import evaluation_problem
from orbitune.problem.grid import Grid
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


def sampled(constellation, samples):
    problem, design = evaluation_problem(Settings(constellation=constellation, earth="sphere"))
    return sample(problem, design, Grid.of(problem, samples))[0]


@pytest.mark.parametrize(
    ("constellation", "coverage_pct", "revisit_min"),
    [(RECOVERY_START, 32.41, 136.25), (WALKER, 40.33, 47.96)],
)
def test_sampled_figures_of_fixed_designs(constellation, coverage_pct, revisit_min):
    figures = sampled(constellation, 240)
    assert figures.coverage_pct == pytest.approx(coverage_pct, abs=LAST_DIGITS)
    assert figures.mean_max_revisit_min == pytest.approx(revisit_min, abs=LAST_DIGITS)


@pytest.mark.parametrize(("samples", "revisit_min"), [(239, 55.74), (241, 55.44)])
def test_sampled_revisit_depends_on_the_time_grid(samples, revisit_min):
    assert sampled(WALKER, samples).mean_max_revisit_min == pytest.approx(revisit_min, abs=LAST_DIGITS)


@pytest.mark.parametrize(
    ("constellation", "earth", "coverage_pct", "revisit_min"),
    [
        (RECOVERY_START, "sphere", 32.41, 124.9),
        (WALKER, "sphere", 40.34, 39.4),
        (WALKER, "wgs84", 41.00, 39.1),
    ],
)
def test_verified_figures_of_fixed_designs(constellation, earth, coverage_pct, revisit_min):
    figures = verified(constellation=constellation, earth=earth).metrics()
    assert figures.coverage_pct == pytest.approx(coverage_pct, abs=COVERAGE_POINTS)
    assert figures.mean_max_revisit_min == pytest.approx(revisit_min, abs=REVISIT_MIN)


def over_cities(file, sensor, weight=None):
    return {
        "fleet": {"file": DATA / file},
        "sensor": sensor,
        "targets": {"kind": "points", "file": DATA / "ne_110m_populated_places.csv", "weight": weight},
        "window": {"start": "2026-04-28"},
    }


IRIDIUM_TWICE = {"min_elevation_deg": 8.2, "fold": 2}
FLEETS = [
    ("iridium-NEXT.tle", {"min_elevation_deg": 8.2}, (100, 0), (100, 0)),
    ("iridium-NEXT.tle", {"min_elevation_deg": 25}, (51.01, 32.24), (50.99, 31.17)),
    # The prototype's samples missed overlaps of under a second, and gave revisits of 7.91 for both.
    # These two revisits are from `truth.all_passes` over all the cities, which takes too long for a test.
    ("iridium-NEXT.tle", IRIDIUM_TWICE, (59.58, 7.86), (60.45, 7.73)),
    ("gps-ops.tle", {"min_elevation_deg": 40, "fold": 4}, (59.35, 150.75), (63.82, 130.92)),
    ("planet.tle", {"min_elevation_deg": 0, "max_off_nadir_deg": 30}, (3.94, 358.2), (3.94, 336.3)),
]


@needs_data
@pytest.mark.parametrize(("file", "sensor", "equal", "by_population"), FLEETS)
def test_real_fleets_over_cities(file, sensor, equal, by_population):
    for weight, (coverage_pct, revisit_min) in ((None, equal), ("POP_MAX", by_population)):
        figures = verified(**over_cities(file, sensor, weight)).metrics()
        assert figures.coverage_pct == pytest.approx(coverage_pct, abs=COVERAGE_POINTS)
        assert figures.mean_max_revisit_min == pytest.approx(
            revisit_min, rel=REVISIT_FRACTION, abs=PRINTED_ZERO_MIN
        )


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


@needs_data
def test_a_fleet_as_tle_and_as_omm_agree():
    files = "iridium-NEXT.tle", "iridium-NEXT.omm.json"
    tle, omm = (verified(**over_cities(file, {"min_elevation_deg": 25})) for file in files)
    assert omm.longest == pytest.approx(tle.longest, abs=TWO_EDGES_MIN)
    assert omm.metrics().coverage_pct == pytest.approx(tle.metrics().coverage_pct, abs=LAST_DIGITS)


@needs_data
@pytest.mark.parametrize(("numbers", "published_days"), [([42063], 10.0), ([42063, 60989], 5.0)])
def test_sentinel_2_revisits_the_equator_as_published(tmp_path, numbers, published_days):
    figures = verified(
        fleet={"file": DATA / "resource.tle", "select": numbers},
        sensor={"max_off_nadir_deg": 10.4, "min_sun_elevation_deg": 10},
        targets=site_file(tmp_path / "equator.csv", [site(0, lon) for lon in np.arange(-180, 180, 1.7)]),
        window={"start": "2026-05-31", "hours": 22 * 24},
    ).metrics()
    assert round(figures.max_revisit_min / 1440, 1) == published_days
