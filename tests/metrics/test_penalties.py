"""Delta-v and the minimum distance, as terms of the loss."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from loss.pipeline import (
    ECCENTRIC,
    GRADIENT_TOLERANCE,
    assert_matches_differences,
    random_designs,
    random_problem,
    relative_error,
    scene_of,
    total,
)
from metrics.scenes import START, orbit, tle_file
from sgp4.earth_gravity import wgs84

from orbitune.build import design_problem
from orbitune.metrics.separation import closest_approach, squared_shortfalls
from orbitune.optimization.module import ConstellationModule
from orbitune.settings.root import Settings

BURN_KM_S = 3e-4  # each burn's corner at zero is rounded off by 0.1 m/s
OBLATENESS = 0.005  # the part of a distance by which J2 moves it from a circle's
MISS_KM = 0.05
ENCOUNTER_TOLERANCE = 1e-3  # relative: the time of an encounter is found, not differentiated
DROPOFF = {"dropoff_altitude_km": 400, "dropoff_inclination_deg": 50, "delta_v_weight": 3}
EXTRA = {"downlink": {"coverage_weight": 3}}


def cost(problem, theta):
    module = ConstellationModule(problem)
    orbits = module.relaxed.orbits(problem.space.elements(torch, torch.as_tensor(theta)), module.batch())
    (penalty,) = module.relaxed.terms.terms[len(problem.objectives) :]
    return penalty.weight * penalty.term.relaxed(orbits)


def shortfall_km(problem, distance_km):
    """The root of the sum of squares over satellites and windows."""
    orbits = ConstellationModule(problem)().resampled(2.0)
    return distance_km * math.sqrt(
        squared_shortfalls(orbits.earth_fixed_km, orbits.fixed_km, distance_km).item()
    )


def small(constellation, **keys):
    keys["window"] = {"start": START, "hours": 3, "samples": 30, "lifetime_days": 0} | keys.get("window", {})
    keys["method"] = {"name": "gradient"}
    return design_problem(Settings(constellation=constellation, targets={"count": 40}, **keys))


def crossing(lead_deg, **keys):
    """Two planes that meet at the equator, where one satellite is a little ahead of the other."""
    start = {"raan_deg": [0, 180], "mean_anomaly_deg": [-50, 130 + lead_deg]}
    return small({"planes": 2, "per_plane": 1, "eccentricity": 0, "start": start}, **keys)


def trained(problem, steps):
    module = ConstellationModule(problem)
    quiet = dict.fromkeys(
        ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
    )
    Trainer(max_steps=steps, accelerator="cpu", **quiet).fit(module)
    return module


def test_there_are_none_unless_they_are_set(tmp_path):
    problem = random_problem(tmp_path, 0, penalties={"dropoff_altitude_km": 400})
    assert len(problem.terms) == len(problem.objectives)


def test_delta_v_is_the_weighted_mean_of_hohmann_transfers():
    orbits = {"planes": 2, "altitude_km": "start", "eccentricity": 0, "start": {"altitude_km": [800, 20200]}}
    problem = small(orbits | {"inclination_deg": 50}, penalties=DROPOFF)
    low, high = wgs84.radiusearthkm + 400, wgs84.radiusearthkm + np.array([800, 20200])
    first = np.sqrt(wgs84.mu / low) * (np.sqrt(2 * high / (low + high)) - 1)
    second = np.sqrt(wgs84.mu / high) * (1 - np.sqrt(2 * low / (low + high)))
    assert cost(problem, problem.initial[None]).item() / 3 == pytest.approx(
        np.mean(first + second), abs=BURN_KM_S
    )


def test_delta_v_matches_finite_differences(tmp_path):
    problem = random_problem(tmp_path, 0, ECCENTRIC, penalties=DROPOFF)
    assert_matches_differences(lambda theta: cost(problem, theta), random_designs(problem, 0)[0])


@pytest.mark.parametrize("offsets_days", [[0], [0, 2, 5]])
def test_two_satellites_in_a_row_fall_short_by_their_chord(offsets_days):
    orbits = {"planes": 1, "per_plane": 2, "eccentricity": 0, "start": {"mean_anomaly_deg": [0, 1]}}
    problem = small(orbits, window={"offsets_days": offsets_days})
    chord_km = 2 * (wgs84.radiusearthkm + 550) * math.sin(math.radians(0.5))
    each_km = shortfall_km(problem, 300) / math.sqrt(2 * len(offsets_days))
    assert 300 - each_km == pytest.approx(chord_km, rel=OBLATENESS)
    assert shortfall_km(problem, 0.99 * chord_km) == 0


@pytest.mark.parametrize("lead_deg", [0.01, 0.3, 3])
def test_a_crossing_falls_short_by_the_verified_closest_approach(tmp_path, lead_deg):
    problem = crossing(lead_deg)
    one, other = problem.satellites(problem.initial)
    expected_km = closest_approach(problem, (one, other)).distance_km
    assert 400 - shortfall_km(problem, 400) / math.sqrt(2) == pytest.approx(expected_km, abs=MISS_KM)

    fleet = {"file": tle_file(tmp_path / "fleet.tle", [orbit(2000, 2000, 10), replace(other, name="")])}
    alone = {"planes": 1, "per_plane": 1, "eccentricity": 0, "start": {"mean_anomaly_deg": -50}}
    assert 400 - shortfall_km(small(alone, fleet=fleet), 400) == pytest.approx(expected_km, abs=MISS_KM)


@pytest.mark.parametrize("fleet", [0, 12])
@pytest.mark.parametrize("distance_km", [700, 1500])
def test_crowding_matches_finite_differences(tmp_path, fleet, distance_km):
    orbits = {"planes": 4, "altitude_km": [650, 750], "inclination_deg": [30, 120], "eccentricity": [0, 0.01]}
    keys = {"penalties": {"min_distance_km": distance_km}, "window": {"hours": 3, "offsets_days": [0, 4]}}
    problem = random_problem(tmp_path, 0, orbits, sites=1, fleet=fleet, **keys)
    assert_matches_differences(
        lambda theta: cost(problem, theta), random_designs(problem, 0)[0], tolerance=ENCOUNTER_TOLERANCE
    )


def test_a_descent_parts_a_walker_pattern_that_collides():
    orbits = {"planes": 4, "per_plane": 2, "phasing": 0}
    free, kept_apart = (
        small(orbits, penalties={"min_distance_km": km}, descent={"learning_rate": 0.003})
        for km in (None, 300)
    )
    designs = (
        free.satellites(free.initial),
        trained(free, 40).satellites(),
        trained(kept_apart, 40).satellites(),
    )
    before, without, after = (closest_approach(free, design).distance_km for design in designs)
    assert max(before, without) < 300 <= after


def test_a_training_step_descends_the_sum_of_goals_and_penalties(tmp_path):
    problem = random_problem(
        tmp_path, 0, penalties=DROPOFF, extra_objectives=EXTRA, descent={"jitter": False}
    )
    theta = torch.tensor(problem.initial[None], requires_grad=True)
    (total(problem, scene_of(problem, theta), "dense") + cost(problem, theta)).backward()
    module = trained(problem, 1)
    assert relative_error(module.theta.grad, theta.grad) < GRADIENT_TOLERANCE
