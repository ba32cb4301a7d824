"""Each rule of access and each kind of mission, from the coordinates to the loss."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from loss.pipeline import (
    ECCENTRIC,
    HIGH,
    assert_back_ends_agree,
    assert_matches_differences,
    losses,
    random_designs,
    random_problem,
    scene_of,
    total,
)

from orbitune.loss.backends import LossEphemeris
from orbitune.metrics.coverage import sampled_metrics
from orbitune.problem.windows import Grid, Temperatures
from orbitune.sites import site_table

COLDEST_COVERAGE_POINTS = 0.001
COLDEST_REVISIT_MIN = 0.01

OVAL = {"perigee_km": [500, 2000], "excess_km": [0, 6000], "inclination_deg": [30, 120]}
MEDIUM = {"altitude_km": [4000, 5500], "inclination_deg": [0, 90]}
PLANES = [
    {"swath_km": 2500},
    {"max_off_nadir_deg": 40, "min_sun_elevation_deg": 0},
    {"min_elevation_deg": 25},
]
DOWNLINK = {"sensor": {"min_elevation_deg": 5}, "coverage_weight": 3, "over_targets": "max"}
RADARS = [
    {"incidence_deg": [25, 60], "look_side": "left"},
    {"min_off_nadir_deg": 15, "max_off_nadir_deg": 40, "look_side": "right"},
    {},
]
HORIZON = [[10, 5], [80, 35], [80, 12], [200, 0], [201, 40], [290, 25]]
RULES = {
    "elevation": {},
    "off-nadir": {"orbits": OVAL, "sensor": {"max_off_nadir_deg": 25}},
    "off-nadir at the limb": {"sensor": {"max_off_nadir_deg": 60, "min_elevation_deg": 0}},
    "swath": {"orbits": OVAL, "sensor": {"swath_km": 2300, "min_elevation_deg": -5}},
    "daylight": {"sensor": {"min_sun_elevation_deg": 10}},
    "fold 2": {"orbits": MEDIUM, "sensor": {"fold": 2}},
    "fold 3 with a fleet": {"orbits": MEDIUM, "sensor": {"fold": 3}, "fleet": 6},
    "sensors by plane": {"orbits": OVAL, "sensor": {"swath_km": 4000, "planes": PLANES}, "fleet": 2},
    "masks by site": {"own_masks": True},
    "off-nadir band": {"orbits": OVAL, "sensor": {"min_off_nadir_deg": 15, "max_off_nadir_deg": 35}},
    "incidence band": {"own_masks": True, "sensor": {"incidence_deg": [40, 70]}},
    "look side": {"sensor": {"look_side": "left"}},
    "radars by plane": {"orbits": OVAL, "sensor": {"look_side": "right", "planes": RADARS}, "fleet": 2},
    "horizon": {"sensor": {"horizon_deg": HORIZON}},
    "horizon, side and fold": {
        "orbits": MEDIUM,
        "sensor": {"horizon_deg": HORIZON, "look_side": "right", "fold": 2},
        "fleet": 4,
    },
    "range": {"orbits": OVAL, "sensor": {"max_range_km": 2500}},
    "duration": {"sensor": {"min_duration_s": 420}},
    "duration in a cone, by day": {
        "orbits": OVAL,
        "sensor": {
            "min_duration_s": 150,
            "max_off_nadir_deg": 40,
            "max_range_km": 4000,
            "min_sun_elevation_deg": 0,
        },
    },
    "duration, side and fold": {
        "orbits": MEDIUM,
        "sensor": {
            "min_duration_s": 2400,
            "look_side": "left",
            "fold": 2,
            "planes": [{"min_duration_s": 0}, {}, {}],
        },
        "fleet": 4,
    },
    "extra objective": {"sensor": {"swath_km": 2300}, "extra_objectives": {"downlink": DOWNLINK}},
    "windows": {"window": {"offsets_days": [0, 30, 180]}, "sensor": {"min_sun_elevation_deg": 0}},
}
OTHER_PROBLEMS = {
    "eccentric": {"orbits": ECCENTRIC},
    "geosynchronous cone": {"orbits": HIGH, "sensor": {"max_off_nadir_deg": 6}},
    "thin incidence band": {"sensor": {"incidence_deg": [45, 45.01]}},
    "thin off-nadir band": {"sensor": {"min_off_nadir_deg": 40, "max_off_nadir_deg": 40.01}},
    "capped apogee": {"orbits": {"perigee_km": [400, 1200], "max_apogee_km": 1500}},
    "sun-synchronous": {
        "orbits": {"sun_synchronous": True, "altitude_km": [500, 1500], "node_local_time_h": [9, 15]}
    },
    "repeating": {"orbits": {"repeat_orbits": 13, "inclination_deg": [30, 100], "eccentricity": [0, 0.05]}},
    "not interpolated": {"objective": {"interpolate": False}},
    "split temperatures": {"objective": {"tau_coverage_deg": 5, "tau_revisit_deg": 1, "coverage_weight": 30}},
    "worst target": {"orbits": MEDIUM, "weighted": True, "objective": {"over_targets": "max"}},
}
EVERY_PROBLEM = RULES | OTHER_PROBLEMS


@pytest.mark.parametrize("keys", EVERY_PROBLEM.values(), ids=EVERY_PROBLEM)
def test_back_ends_agree(tmp_path, keys):
    problem = random_problem(tmp_path, 2, **keys | {"sites": 150})
    theta = torch.tensor(random_designs(problem, 2), requires_grad=True)
    assert_back_ends_agree(problem, scene_of(problem, theta), theta)


@pytest.mark.parametrize("keys", EVERY_PROBLEM.values(), ids=EVERY_PROBLEM)
def test_the_reference_matches_finite_differences_through_dsgp4(tmp_path, keys):
    window = {"hours": 3, "samples": 25} | keys.get("window", {})
    problem = random_problem(tmp_path, 3, **keys | {"sites": 15, "window": window})
    assert_matches_differences(
        lambda theta: total(problem, scene_of(problem, theta), "dense"), random_designs(problem, 3)[0]
    )


def test_back_ends_agree_on_sites_own_horizons_and_several_designs(tmp_path):
    problem = random_problem(tmp_path, 5, sensor={"look_side": "left"}, window={"offsets_days": [0, 3]})
    (objective,), rng = problem.objectives, np.random.default_rng(5)
    horizons = tuple(
        tuple(zip(np.sort(rng.uniform(0, 360, count)), rng.uniform(0, 50, count), strict=True))
        for count in rng.choice([0, 2, 7, 40], len(objective))
    )
    table = site_table(replace(objective.sites, horizons=horizons), "wgs84")
    problem = replace(problem, objectives=(replace(objective, table=table),))
    theta = torch.tensor(random_designs(problem, 5, 2), requires_grad=True)
    assert_back_ends_agree(problem, scene_of(problem, theta), theta)


@pytest.mark.parametrize("keys", RULES.values(), ids=RULES)
def test_soft_figures_tend_to_the_sampled_ones(tmp_path, keys):
    problem = random_problem(tmp_path, 4, **keys)
    design, grid = problem.satellites(random_designs(problem, 4)[0]), Grid.of(problem, problem.samples)
    # The exported orbits, since a TLE's rounding moves a satellite by more than the coldest temperature.
    moving = grid.positions(design)
    scene = LossEphemeris(torch.tensor(moving[:, None]), grid.fleet, grid.sun, grid.dt_min)
    sampled = sampled_metrics(problem, design, grid)
    expected = np.array([(f.coverage_pct, f.mean_max_revisit_min) for f in sampled])
    assert (expected[:, 0] > 10 * COLDEST_COVERAGE_POINTS).all()

    def errors(tau_deg):
        soft = losses(problem, scene, "fused", Temperatures(tau_deg, tau_deg, 5 * tau_deg))
        return np.abs(np.array([loss[1:] for loss in soft])[..., 0] - expected)

    warm, cool, coldest = errors(10), errors(0.5), errors(1e-5)
    assert (warm > cool).all()
    assert (cool > coldest).all()
    assert (coldest < [COLDEST_COVERAGE_POINTS, COLDEST_REVISIT_MIN]).all()
