"""The set cover: its passes against SGP4's, and its designs against the best regular pattern."""

import numpy as np
import pytest

from orbitune import Settings, evaluate, optimize, size
from orbitune.build import optimization_problem
from orbitune.metrics.ephemerides import passes
from orbitune.optimization.set_cover import SetCover

SITES = [
    ["Lima", -12.0, -77.0],
    ["Cairo", 30.0, 31.2],
    ["Perth", -32.0, 115.9],
    ["Denver", 39.7, -105.0],
    ["Seoul", 37.6, 127.0],
    ["Lagos", 6.5, 3.4],
    ["Lyon", 45.8, 4.8],
    ["Suva", -18.1, 178.4],
]
SCATTERED = Settings(
    constellation={"planes": 3, "per_plane": 1, "altitude_km": [600, 800], "inclination_deg": [30, 110]},
    targets={"kind": "points", "sites": SITES},
    sensor={"max_off_nadir_deg": 35},
    window={"hours": 24, "lifetime_days": 0},
    method={"effort": 0.02},
    steps=1,
    report=False,
    trainer={"threads": 1},
)
ECCENTRIC = {"altitude_km": None, "perigee_km": [500, 900], "excess_km": [0, 3000]}


@pytest.mark.parametrize(
    "changes",
    [
        {"sensor.max_range_km": 850, "sensor.min_duration_s": 30},
        {"sensor.min_sun_elevation_deg": 15, "window.offsets_days": [0, 20]},
        {"sensor.max_off_nadir_deg": None, "sensor.incidence_deg": [20, 45], "sensor.look_side": "right"},
        {"sensor.min_off_nadir_deg": 20, "sensor.look_side": "left", "sensor.squint": True},
        {"sensor.max_off_nadir_deg": None, "sensor.horizon_deg": [[0, 10], [90, 50], [200, 15]]},
        {f"constellation.{key}": value for key, value in ECCENTRIC.items()},
    ],
)
def test_a_column_covers_the_rows_that_the_passes_of_sgp4_do(changes):
    limit_min = 120.0
    problem = optimization_problem(SCATTERED.replace(changes | {"constellation.planes": 1}))
    cover = SetCover(problem, problem.initial, np.full(len(SITES), limit_min))
    units = np.random.default_rng(0).random((20, problem.space.size))
    found, firsts = cover.passes(0, units)
    ends_min = np.arange(cover.span * 12) * limit_min / cover.span  # of each site's rows in a window
    claimed, true = [], []
    for n, unit in enumerate(units):
        claimed.append(cover.counts(cover.span, found[firsts[n] : firsts[n + 1]]) > 0)
        design = problem.satellites(problem.space.from_unit(unit))
        for window in problem.windows():
            is_covered = np.tile(ends_min < limit_min, (len(SITES), 1))
            for site, _, *edges_min in passes(window, design, problem.objectives[0]):
                rises, sets = np.array(edges_min) - window.starts_min[0]
                is_covered[site] |= (rises <= ends_min) & (ends_min - limit_min <= sets)
            true.append(is_covered)
    claimed, true = np.ravel(claimed), np.ravel(true)
    by_passes = true.sum() - len(true) / 12  # the start of a window covers its first two hours
    assert by_passes > 30 * cover.span
    assert (claimed & ~true).sum() < 0.01 * by_passes
    assert (true & ~claimed).sum() < 0.04 * by_passes


def test_it_meets_a_limit_that_no_pattern_does_within_the_bounds_on_any_number_of_threads():
    limited = SCATTERED.replace({"require.max_revisit_min": 420})
    found = optimize(limited)
    assert not found.best_symmetric_pattern.meets_limits
    assert evaluate(limited, design=found.satellites).verified.max_revisit_min <= 420
    assert all(599.99 < altitude_km < 800.01 for altitude_km in found.elements["altitude_km"])
    assert all(30 <= inclination_deg <= 110 for inclination_deg in found.elements["inclination_deg"])
    assert optimize(limited.replace({"trainer.threads": 2})).satellites == found.satellites


def test_it_adds_shared_planes_to_a_fleet_for_each_sites_own_gap_and_keeps_them_apart(tmp_path):
    evaluate(SCATTERED.replace({"constellation.planes": 2}), tmp_path / "fleet")
    rows = [f"{name},{lat},{lon},{300 if abs(lat) > 35 else 450}" for name, lat, lon in SITES]
    (tmp_path / "sites.csv").write_text("\n".join(["name,lat,lon,required_gap_min", *rows]))
    changes = {
        "targets": {"kind": "points", "file": str(tmp_path / "sites.csv")},
        "fleet.file": str(tmp_path / "fleet"),
        "constellation.planes": 2,
        "constellation.per_plane": 2,
        "require.targets_met_pct": 100,
        "penalties.min_distance_km": 600,
        "method.effort": 0.04,
    }
    found = optimize(SCATTERED.replace(changes))
    assert not found.best_symmetric_pattern.meets_limits
    assert all(found.targets["max_revisit_min"] <= np.where(np.abs(found.targets["lat_deg"]) > 35, 300, 450))
    assert found.closest_approach.distance_km >= 600
    assert len(set(found.elements["raan_deg"])) == 2


def test_a_sizing_takes_satellites_away_and_leaves_each_fleet(tmp_path):
    limited = SCATTERED.replace({"require.max_revisit_min": 420})
    sizing = size(limited, tmp_path).sizing
    assert sizing.chosen.meets
    counts = [trial.satellites for trial in sizing.trials if trial.kind == "cover" and trial.meets]
    assert len(counts) > 1
    assert sizing.chosen.satellites <= min(counts) <= 3  # as `optimize` has shown to be enough
    design = tmp_path / "designs" / f"{min(counts)}x1-cover.tle"
    assert evaluate(limited.replace({"design": str(design)})).verified.max_revisit_min <= 420


def test_a_cover_of_one_cycle_of_a_repeating_track_holds_for_the_life():
    changes = {
        "constellation": {"planes": 5, "per_plane": 1, "repeat_orbits": 14, "inclination_deg": 50},
        "window.lifetime_days": 10,
        "sensor.max_off_nadir_deg": 15,
        "require.max_revisit_min": 850,
        "method.effort": 0.03,
    }
    found = optimize(SCATTERED.replace(changes))
    assert not found.best_symmetric_pattern.meets_limits
    assert found.lifetime.is_timeline
    assert found.verified.max_revisit_min <= 850
