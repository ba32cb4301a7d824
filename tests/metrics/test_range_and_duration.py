"""A greatest range and a least duration, against a scan of plain distances and angles."""

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import orbit, scene, site
from metrics.test_blind_zones import EDGE_S, access_of
from metrics.test_passes import beneath, our_passes

from orbitune import InputError, Settings, evaluate, optimize
from orbitune.evaluation.true_orbits import RoughOrbits
from orbitune.metrics.coverage import sampled_metrics
from orbitune.metrics.gaps import verify
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.problem.windows import Grid

LOW, OVAL = orbit(700, 700, 55, 20), orbit(500, 2500, 116, 70, 40)
SITES = [site(lat, lon) for lat in (-48, -5, 30, 52) for lon in (-120, 10, 95)]
SENSORS = {
    "range": {"max_range_km": 1500},
    "duration": {"min_duration_s": 420},
    "both in a cone": {"max_range_km": 1700, "min_duration_s": 150, "max_off_nadir_deg": 55},
    "duration in a band": {
        "min_duration_s": 100,
        "incidence_deg": [40, 75],
        "look_side": "left",
        "squint": True,
    },
}


def scanned(problem, satellite, target):
    """Passes are timed whole, and only then cut to the window."""
    sensor, end_s = problem.settings.sensor, 60 * problem.length_min
    whole = truth.intervals(access_of(problem, satellite, sensor, target), np.arange(-900, end_s + 900, 3.0))
    kept = whole[np.diff(whole)[:, 0] >= (sensor.min_duration_s or 0)].clip(0, end_s)
    return kept[np.diff(kept)[:, 0] > 0]


@pytest.mark.parametrize("satellite", [LOW, OVAL], ids=["low", "oval"])
@pytest.mark.parametrize("sensor", SENSORS.values(), ids=SENSORS)
def test_passes_and_coverage_are_those_of_a_scan(tmp_path, satellite, sensor):
    problem, design = scene(tmp_path, [satellite], SITES, sensor=sensor, window={"hours": 12})
    expected = [scanned(problem, design[0], target) for target in range(len(SITES))]
    for target, passes in enumerate(expected):
        np.testing.assert_allclose(our_passes(problem, design, target), passes, rtol=0, atol=10 * EDGE_S)
    coverage_pct = 100 * np.mean([np.diff(passes).sum() for passes in expected]) / (12 * 3600)
    assert verify(problem, design)[0].metrics().coverage_pct == pytest.approx(coverage_pct, abs=1e-3)
    rest = {key: value for key, value in sensor.items() if key not in ("max_range_km", "min_duration_s")}
    without = scene(tmp_path, [satellite], SITES, sensor=rest, window={"hours": 12})
    assert 0 < coverage_pct < verify(*without)[0].metrics().coverage_pct - 0.01


def test_a_pass_that_the_window_cuts_is_timed_whole(tmp_path):
    keys = {"sensor": {"min_duration_s": 400}, "window": {"hours": 0.1}}
    problem, design = scene(tmp_path, [LOW], [site(*beneath(LOW, 180.0))], **keys)
    assert verify(problem, design)[0].metrics().coverage_pct == pytest.approx(100)


@pytest.mark.parametrize("name", ["range", "duration", "both in a cone"])
def test_what_the_descent_feels_tends_to_the_verified_coverage(tmp_path, name):
    """The soft coverage tends to the sampled one, and this shows that a fine grid makes that the true one."""
    sites = [site(lat, lon) for lat in range(-55, 56, 11) for lon in range(-180, 180, 20)]
    problem, design = scene(tmp_path, [LOW], sites, sensor=SENSORS[name], window={"hours": 12})
    true, sampled = (
        verify(problem, design)[0].metrics(),
        sampled_metrics(problem, design, Grid.of(problem, 8000))[0],
    )
    assert sampled.coverage_pct == pytest.approx(true.coverage_pct, rel=0.01)
    assert sampled.mean_max_revisit_min == pytest.approx(true.mean_max_revisit_min, rel=0.01)


def test_the_narrowed_footprint_keeps_the_same_passes(tmp_path):
    sites, gaps = [site(lat, lon) for lat in range(-55, 56, 11) for lon in range(-180, 180, 20)], []
    for sensor in ({}, {"min_duration_s": 420}):
        problem, design = scene(tmp_path, [LOW], sites, sensor=sensor, window={"hours": 12})
        elements = Elements(*(each[None] for each in from_satellites(design, problem.start)))
        rough = RoughOrbits(problem, Grid.of(problem, 4000), elements).longest_gap_min.mean().item()
        gaps.append((rough, verify(problem, design)[0].metrics().mean_max_revisit_min))
    (rough_before, true_before), (rough, true) = gaps
    assert rough - rough_before == pytest.approx(true - true_before, rel=0.25)


def test_a_range_below_the_lowest_altitude_is_refused():
    free = {"constellation": {"altitude_km": [600, 900]}, "targets": {"count": 4}, "report": False}
    with pytest.raises(InputError, match=r"sensor.max_range_km: 580 km is less than the lowest altitude"):
        evaluate(Settings(**free, sensor={"max_range_km": 580}))
    assert (
        evaluate(Settings(**free, sensor={"max_range_km": 620}, window={"lifetime_days": 0})).status == "done"
    )


def test_a_group_whose_range_is_below_its_altitude_is_named():
    low = {"planes": 1, "per_plane": 2, "altitude_km": 500}
    high = low | {"altitude_km": 900, "sensor": {"max_range_km": 800}}
    settings = Settings(constellation={"groups": {"low": low, "high": high}}, targets={"count": 4})
    with pytest.raises(InputError, match=r"constellation.groups.high.sensor.max_range_km: 800 km is less"):
        optimize(settings)
