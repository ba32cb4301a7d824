"""The fast back ends against the dense reference."""

import numpy as np
import pytest
import torch
from loss.pipeline import (
    ECCENTRIC,
    FAST,
    GRADIENT_TOLERANCE,
    HIGH,
    LOSS_TOLERANCE,
    LOW,
    assert_back_ends_agree,
    losses,
    random_designs,
    random_problem,
    relative_error,
    scene_of,
    total,
)
from metrics.scenes import site

from orbitune.kernels import threads
from orbitune.loss import backends
from orbitune.loss.splitting import sharded

FLOAT32_ROUNDING = 1e-6
CASES = {
    "low": {},
    "eccentric": {"orbits": ECCENTRIC},
    "high": {"orbits": HIGH},
    "sphere": {"earth": "sphere"},
    "1 target": {"sites": [site(20, 40)], "window": {"hours": 24, "samples": 200}},
    "31 targets": {"sites": 31},
    "33 targets": {"sites": 33},
    "many tiles": {"sites": 600, "window": {"samples": 33}},
    "2 samples": {"window": {"samples": 2}},
    "split temperatures": {"objective": {"tau_coverage_deg": 5, "tau_revisit_deg": 1, "beta_min": 3}},
    "sharp": {"objective": {"tau_coverage_deg": 0.5, "tau_revisit_deg": 0.5, "beta_min": 1}},
    "blunt": {"objective": {"tau_coverage_deg": 30, "tau_revisit_deg": 30, "beta_min": 100}},
    "weights": {"weighted": True},
    "coverage alone": {"objective": {"revisit_weight": 0}},
    "revisit alone": {"objective": {"coverage_weight": 0}},
    "worst target": {"orbits": HIGH, "weighted": True, "objective": {"over_targets": "max"}},
    "fixed fleet": {"fleet": 5},
    "large fleet": {"orbits": LOW | {"planes": 12, "per_plane": 10}, "sites": 70, "window": {"samples": 20}},
}


@pytest.fixture(autouse=True)
def several_chunks(monkeypatch):
    monkeypatch.setitem(backends.PAIRS_IN_CHUNK, "cpu", 10_000)


def drawn(problem, seed, count=1):
    theta = torch.tensor(random_designs(problem, seed, count), requires_grad=True)
    return scene_of(problem, theta), theta


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("keys", CASES.values(), ids=CASES)
def test_random_problems(tmp_path, keys, seed):
    problem = random_problem(tmp_path, seed, **keys)
    assert_back_ends_agree(problem, *drawn(problem, seed))


@pytest.mark.parametrize("seed", range(10, 22))
def test_what_is_skipped_does_not_add_up_over_a_lone_targets_long_gaps(tmp_path, seed):
    problem = random_problem(tmp_path, seed, sites=1, window={"hours": 24, "samples": 240})
    assert_back_ends_agree(problem, *drawn(problem, seed))


@pytest.mark.parametrize("fleet", [0, 3])
@pytest.mark.parametrize("over_targets", ["mean", "max"])
def test_designs_side_by_side_are_as_they_are_alone(tmp_path, fleet, over_targets):
    keys = {"objective": {"over_targets": over_targets}, "window": {"offsets_days": [0, 2]}}
    problem = random_problem(tmp_path, 0, ECCENTRIC, fleet=fleet, **keys)
    scene, theta = drawn(problem, 0, 3)
    assert_back_ends_agree(problem, scene, theta)

    together = total(problem, scene, "fused")
    alone = total(problem, scene_of(problem, theta[1:2]), "fused")
    assert together[1].item() == pytest.approx(alone.item(), rel=FLOAT32_ROUNDING)
    ours, expected = (torch.autograd.grad(value, theta)[0] for value in (together[1], alone))
    torch.testing.assert_close(ours, expected, rtol=0, atol=FLOAT32_ROUNDING * expected.norm().item())


def overhead(problem):
    """The first satellite is at the zenith of a different site at each of the first times."""
    scene, sites = drawn(problem, 0)[0], torch.tensor(problem.objectives[0].table)
    moving = scene.moving.detach().clone()
    moving[0, 0, 0, :, : len(sites)] = (sites[:, :3] + 0.1 * sites[:, 3:6]).T
    return scene._replace(moving=moving.requires_grad_())


@pytest.mark.parametrize("keys", [{}, {"sites": [site(0, 0)], "sensor": {"max_off_nadir_deg": 8}}])
def test_a_satellite_at_the_zenith(tmp_path, keys):
    problem = random_problem(tmp_path, 0, **keys)
    scene = overhead(problem)
    if keys:  # one site is seldom in so narrow a cone, so the second satellite supplies a slope
        scene.moving.data[0, 0, 1, :, 20] = torch.tensor([1.1, 0.01, 0.005])
    assert_back_ends_agree(problem, scene)


@pytest.mark.parametrize("backend", FAST)
@pytest.mark.parametrize("sensor", [{"min_elevation_deg": 88}, {"max_off_nadir_deg": 2}, {"swath_km": 40}])
def test_the_peak_of_a_narrow_gate_has_a_finite_slope(tmp_path, backend, sensor):
    """The slope at a cone's tip has no one direction, so only the loss can be compared."""
    problem = random_problem(tmp_path, 0, sensor=sensor)
    scene = overhead(problem)
    value = total(problem, scene, backend)
    assert value.item() == pytest.approx(total(problem, scene, "dense").item(), rel=LOSS_TOLERANCE)
    assert torch.autograd.grad(value, scene.moving)[0].isfinite().all()


def test_a_fixed_satellite_counts_as_a_moving_one_does(tmp_path):
    problem = random_problem(tmp_path, 0)
    scene = drawn(problem, 0)[0]
    split = scene._replace(moving=scene.moving[:, :, :2], fixed=scene.moving[:, 0, 2:].detach().numpy())
    expected = total(problem, scene, "dense").item()
    assert total(problem, split, "fused").item() == pytest.approx(expected, rel=LOSS_TOLERANCE)


@pytest.mark.parametrize("backend", ["dense", *FAST])
def test_the_figures_are_the_same_without_a_gradient(tmp_path, backend):
    problem = random_problem(tmp_path, 0, fleet=2, **CASES["split temperatures"])
    scene = drawn(problem, 0)[0]
    (with_it,) = losses(problem, scene, backend)
    (without,) = losses(problem, scene._replace(moving=scene.moving.detach()), backend)
    np.testing.assert_allclose(without[1:], with_it[1:], rtol=FLOAT32_ROUNDING)
    assert not without.value.requires_grad


def test_the_number_of_threads_changes_no_bit(tmp_path):
    problem = random_problem(tmp_path, 0, **CASES["many tiles"])
    scene, results = drawn(problem, 0)[0], []
    for count in (1, 3):
        with threads.limited(count):
            value = total(problem, scene, "fused")
        results.append((value, *torch.autograd.grad(value, scene.moving)))
    torch.testing.assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize(
    "orbits",
    [
        {"eccentricity": 0, "inclination_deg": 0, "altitude_km": [500, 900]},
        {"eccentricity": 0, "inclination_deg": 180, "altitude_km": [500, 900]},
        {"eccentricity": 0, "inclination_deg": [0, 180], "altitude_km": 35786},
        {"perigee_km": [200, 900], "excess_km": [0, 100_000], "inclination_deg": [0, 180]},
    ],
)
def test_awkward_orbits_have_finite_gradients_even_at_their_bounds(tmp_path, orbits):
    problem = random_problem(tmp_path, 0, orbits)
    theta = random_designs(problem, 0, 3)
    theta[1:, ~problem.space.periodic] = [[-50], [50]]
    theta = torch.tensor(theta, requires_grad=True)
    (gradient,) = torch.autograd.grad(total(problem, scene_of(problem, theta), "fused").sum(), theta)
    assert gradient.isfinite().all()
    assert (gradient.norm(dim=1) > 0).all()


@pytest.mark.parametrize(("sites", "idle_designs"), [(100, 0), (20, 2)])
def test_ranks_divide_the_targets_or_else_the_designs(tmp_path, monkeypatch, sites, idle_designs):
    monkeypatch.setattr("torch.distributed.all_reduce", lambda tensor: None)
    problem = random_problem(tmp_path, 0, sites=sites)
    grad = torch.tensor(np.random.default_rng(0).normal(size=(2, 1, 4, sites)))
    given = backends.Request(drawn(problem, 0, 4)[0], problem.objectives[0], 0.05, 10.0), grad
    metrics, gradient = backends.fused(*given)
    first, second = (sharded(backends.fused, rank, 2)(*given) for rank in range(2))
    assert relative_error(first[0] + second[0], metrics) < LOSS_TOLERANCE
    assert relative_error((first[1] + second[1]) / 2, gradient) < GRADIENT_TOLERANCE
    for _, share in (first, second):
        assert (share[0].flatten(1).norm(dim=1) == 0).sum() == idle_designs
