"""A worst case is measured on the whole life, and a sample has the life's last day if satellites drift."""

import math
from dataclasses import dataclass

import pytest
from metrics.scenes import orbit, scene, site
from published import needs_data, published

from orbitune import Metric, Settings, Term, evaluate
from orbitune.evaluation.evaluation import Evaluation, measure_design

CONTINUOUS = {"coverage_weight": 0, "revisit_weight": 0, "elevation_weight": 1}
YEAR = {"lifetime_days": 365}
RADIUS_KM = 6378.137


def ring(climb_km):
    """Six satellites on the equator at 8,000 km, of which the first flies a little higher."""
    heights_km = [8000 + climb_km] + [8000] * 5
    return [orbit(height, height, 0, anomaly_deg=60 * n) for n, height in enumerate(heights_km)]


def test_the_least_elevation_of_a_drifting_ring_is_that_of_its_last_day(tmp_path):
    fleet = ring(2.4)
    found = measure_design(
        *scene(tmp_path, fleet, objective=CONTINUOUS, window={"lifetime_days": 60}, earth="sphere")
    ).verified()
    slip_deg = 360 * 60 * (fleet[1].mean_motion_rev_day - fleet[0].mean_motion_rev_day)
    half_gap = math.radians(60 + slip_deg) / 2
    elevation = math.atan2(math.cos(half_gap) - RADIUS_KM / (RADIUS_KM + 8000), math.sin(half_gap))
    assert found.least_elevation_day > 59
    # J2 moves the ring's radius by a few km and its rates by parts in 10,000.
    assert found.least_elevation_deg == pytest.approx(math.degrees(elevation), abs=0.05)


@pytest.mark.parametrize(("climb_km", "has_end"), [(0, False), (0.4, True)])
def test_a_mean_objective_gets_the_last_day_only_if_satellites_drift(tmp_path, climb_km, has_end):
    problem, design = scene(tmp_path, ring(climb_km), window=YEAR)
    starts_min = [day.start_min for day in measure_design(problem, design).measurements]
    assert (364 * 1440 in starts_min) == has_end
    assert sorted(min(3, start // (91 * 1440)) for start in starts_min[:4]) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "keys", [{"objective": {"over_targets": "max"}}, {"require": {"max_revisit_min": 1}}]
)
def test_a_rare_gap_is_found_though_the_mean_gap_is_precise(tmp_path, keys):
    """A ring has one wide hole, which only the light site sees, and which few windows hold whole."""
    sites = [site(0, 0, weight=1e6), site(48, 0)]
    design = [orbit(8000, 8000, 0, anomaly_deg=48 * n) for n in range(7)]
    whole_min = Evaluation.of(*scene(tmp_path, design, sites)).verified().max_revisit_min
    window = {"lifetime_days": 3, "hours": 0.3}
    found = measure_design(*scene(tmp_path, design, sites, window=window, **keys))
    assert found.is_timeline
    assert found.verified().max_revisit_min == pytest.approx(whole_min, abs=0.1)


def test_a_users_worst_case_may_be_a_dataclass():
    """Such a class cannot be hashed."""

    @dataclass
    class Latest(Term):
        metrics = (Metric("latest_day", over_windows="worst"),)
        is_penalty = False

        def exact(self, orbits):
            return [orbits.window_min[0] / 1440]

        def measure(self, orbits):
            return {"latest_day": self.exact(orbits)}

    keys = {"constellation": {"planes": 1, "per_plane": 1}, "window": {"lifetime_days": 20, "hours": 4}}
    beyond = {"kind": "points", "sites": [["Pole", 90, 0]]}
    found = evaluate(Settings(**keys, targets=beyond), terms={"late": Latest()})
    assert found.verified.latest_day == pytest.approx(20 - 4 / 24)


@needs_data
def test_iridium_keeps_its_spacing_for_a_year():
    """Its operator publishes continuous coverage above 8.2°. The element sets alone drift apart."""
    keys = {"targets": {"count": 60}, "sensor": {"min_elevation_deg": 8.2}, "window": YEAR | {"test_days": 4}}
    found = evaluate(Settings(fleet={"file": published("iridium-NEXT.tle")}, **keys))
    assert found.verified.max_revisit_min < 0.5
    assert found.closest_approach.distance_km > 5


@pytest.mark.parametrize("role", ["design", "fleet"])
def test_the_kept_satellites_of_a_shell_hold_their_spacing(tmp_path, role):
    """Each is caught some tens of metres from its station, which in a year would take it round the ring."""
    offsets_km = [0.0, 0.3, -0.2, 0.1, -0.3, 0.2]
    tracked = [
        orbit(700 + km, 700 + km, 0, anomaly_deg=60 * n, bstar=1e-5) for n, km in enumerate(offsets_km)
    ]
    problem, design = scene(tmp_path, window=YEAR | {"test_days": 4}, **{role: tracked})
    life, even = (
        measure_design(problem, design, True),
        [orbit(700, 700, 0, anomaly_deg=60 * n) for n in range(6)],
    )
    expected_min = Evaluation.of(*scene(tmp_path, even)).verified().max_revisit_min
    assert life.verified().max_revisit_min == pytest.approx(expected_min, rel=0.002)
    assert life.approach.distance_km == pytest.approx(RADIUS_KM + 700, rel=0.01)  # the chord of 60°
