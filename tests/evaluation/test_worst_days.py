"""A worst case is measured on enough test days, and on the life's last."""

import math
from dataclasses import dataclass

import pytest
from metrics.scenes import orbit, scene, site
from published import needs_data, published

from orbitune import Metric, Settings, Term, evaluate
from orbitune.evaluation import test_days
from orbitune.evaluation.evaluation import Evaluation

CONTINUOUS = {"coverage_weight": 0, "revisit_weight": 0, "elevation_weight": 1}
YEAR = {"lifetime_days": 365}
RADIUS_KM = 6378.137


def ring(climb_km):
    """Six satellites on the equator at 8,000 km, of which the first flies a little higher."""
    heights_km = [8000 + climb_km] + [8000] * 5
    return [orbit(height, height, 0, anomaly_deg=60 * n) for n, height in enumerate(heights_km)]


def test_the_least_elevation_of_a_drifting_ring_is_that_of_its_last_day(tmp_path):
    fleet = ring(0.4)
    problem, _ = scene(tmp_path, fleet=fleet, objective=CONTINUOUS, window=YEAR, earth="sphere")
    found = test_days.on_test_days(problem, ()).verified()
    slip_deg = 360 * 365 * (fleet[1].mean_motion_rev_day - fleet[0].mean_motion_rev_day)
    half_gap = math.radians(60 + slip_deg) / 2
    elevation = math.atan2(math.cos(half_gap) - RADIUS_KM / (RADIUS_KM + 8000), math.sin(half_gap))
    assert found.least_elevation_day > 364
    # J2 moves the ring's radius by a few km and its rates by parts in 10,000.
    assert found.least_elevation_deg == pytest.approx(math.degrees(elevation), abs=0.05)


@pytest.mark.parametrize(("climb_km", "has_end"), [(0, False), (0.4, True)])
def test_a_mean_objective_gets_the_last_day_only_if_satellites_drift(tmp_path, climb_km, has_end):
    problem, design = scene(tmp_path, ring(climb_km), window=YEAR)
    starts_min = [day.start_min for day in test_days.on_test_days(problem, design).measurements]
    assert (364 * 1440 in starts_min) == has_end
    for count in (4, len(starts_min)):
        assert list(test_days.first_test_days(problem, count, design).starts_min) == starts_min[:count]
    assert sorted(min(3, start // (91 * 1440)) for start in starts_min[:4]) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "keys", [{"objective": {"over_targets": "max"}}, {"require": {"max_revisit_min": 1}}]
)
def test_a_rare_gap_is_found_though_the_mean_gap_is_precise(tmp_path, keys):
    """A ring has one wide hole, which only the light site sees, and which few windows hold whole."""
    sites = [site(0, 0, weight=1e6), site(48, 0)]
    design = [orbit(8000, 8000, 0, anomaly_deg=48 * n) for n in range(7)]
    whole_min = Evaluation.of(*scene(tmp_path, design, sites)).verified().max_revisit_min
    window = {"lifetime_days": 20, "hours": 0.3}
    for_the_mean = test_days.on_test_days(*scene(tmp_path, design, sites, window=window))
    found = test_days.on_test_days(*scene(tmp_path, design, sites, window=window, **keys))
    assert for_the_mean.verified().max_revisit_min < whole_min - 1
    assert found.verified().max_revisit_min == pytest.approx(whole_min, abs=0.1)


def test_a_least_elevation_that_every_day_shares_takes_no_more_days(tmp_path):
    mean, shared, drifting = (
        len(test_days.on_test_days(*scene(tmp_path, ring(climb_km), objective=objective, window=YEAR)))
        for climb_km, objective in ((0, {}), (0, CONTINUOUS), (0.4, CONTINUOUS))
    )
    assert mean == shared < drifting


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

    keys = {"constellation": {"planes": 1, "per_plane": 1}, "window": YEAR | {"hours": 1}}
    beyond = {"kind": "points", "sites": [["Pole", 90, 0]]}
    found = evaluate(Settings(**keys, targets=beyond), terms={"late": Latest()})
    assert found.verified.latest_day == pytest.approx(365 - 1 / 24)


@needs_data
def test_iridium_loses_its_margin_over_madrid_within_a_year():
    keys = {"targets": {"kind": "points", "sites": [["Madrid", 40.42, -3.70]]}, "objective": CONTINUOUS}
    keys |= {"fleet": {"file": published("iridium-NEXT.tle")}, "sensor": {"min_elevation_deg": 8.2}}
    assert evaluate(Settings(**keys, window=YEAR)).verified.elevation_margin_deg < -1
