"""The four relaxations and the loss, against closed forms and the brute force in `metrics/dense.py`."""

import math

import numpy as np
import pytest
import torch
from loss.pipeline import HIGH, losses, random_designs, random_problem, scene_of
from metrics import dense
from metrics.test_reference_values import LAST_DIGITS, RECOVERY_START, WALKER

from orbitune import ConstellationModule
from orbitune.build import design_problem
from orbitune.loss.backends import Autograd, Request
from orbitune.loss.relaxations import (
    boltzmann,
    bounded_sum,
    leaky_gaps,
    noisy_or,
    p_norm,
    ramp,
    soft_maximum,
    soft_visibility,
)
from orbitune.loss.splitting import VALUES_IN_SERIES
from orbitune.metrics.coverage import soft_metrics
from orbitune.problem.windows import Grid
from orbitune.settings.root import Settings


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def test_soft_visibility_has_odds_of_e_to_the_margin_over_tau():
    margins = tensor([-math.log(9), 0, math.log(3), 1000]) * 0.03
    assert soft_visibility(margins, 0.03).tolist() == pytest.approx([1 / 10, 1 / 2, 3 / 4, 1])


def test_noisy_or_of_unequal_chances():
    chances = tensor([1 / 2, 1 / 3, 1 / 4])
    at_least = [noisy_or(chances, fold).item() for fold in (1, 2, 3)]
    assert at_least == pytest.approx([18 / 24, 7 / 24, 1 / 24])


@pytest.mark.parametrize("fold", [1, 2, 4, 7])
@pytest.mark.parametrize("chance", [0, 0.3, 1])
def test_noisy_or_of_equal_chances_is_the_binomial_tail(fold, chance):
    tail = sum(math.comb(7, k) * chance**k * (1 - chance) ** (7 - k) for k in range(fold, 8))
    assert noisy_or(tensor([chance] * 7), fold).item() == pytest.approx(tail)


def test_leaky_gaps_are_exact_for_hard_coverage():
    assert leaky_gaps(tensor([0, 0, 1, 0, 1, 1, 0, 0, 0]), 6).tolist() == [6, 12, 0, 6, 0, 0, 6, 12, 18]


def test_leaky_gaps_under_steady_coverage_are_a_geometric_series():
    expected = 6 * 0.8 * (1 - 0.8 ** np.arange(1, 31)) / 0.2
    assert leaky_gaps(tensor([0.2] * 30), 6).numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [([0] * 240, 10 * math.log(240)), ([0, 10 * math.log(3)], 10 * math.log(4)), ([5, 1e5], 1e5)],
)
def test_soft_maximum(gaps, expected):
    assert soft_maximum(tensor(gaps), 10).item() == pytest.approx(expected)


@pytest.mark.parametrize("over_targets", ["mean", "max"])
def test_the_loss_combines_the_targets_figures(tmp_path, over_targets):
    terms = {"coverage_weight": 2, "revisit_weight": 0.3, "over_targets": over_targets}
    keys = {"objective": terms, "weighted": True, "window": {"offsets_days": [0, 3]}}
    problem = random_problem(tmp_path, 0, HIGH, sites=8, **keys)
    scene, objective = scene_of(problem, torch.tensor(random_designs(problem, 0))), problem.objectives[0]
    coverage, revisit = Autograd(is_dense=True)(Request(scene, objective, math.radians(2), 10), None)[0][
        :, :, 0
    ].numpy()
    coverage, mean = (np.average(x.mean(0), weights=objective.sites.weight) for x in (coverage, revisit))
    worst = 10 * np.log(np.exp(revisit[:, objective.sites.weight > 0] / 10).mean())

    (loss,) = losses(problem, scene, "dense")
    assert loss.value.item() == pytest.approx(0.3 * {"mean": mean, "max": worst}[over_targets] - 2 * coverage)
    assert np.ravel(loss[1:]) == pytest.approx([100 * coverage, mean])


@pytest.mark.parametrize(
    ("constellation", "tau_coverage_deg", "expected"),
    [
        (RECOVERY_START, 2, (34.07, 127.51)),
        (RECOVERY_START, 5, (41.86, 127.51)),
        (WALKER, 2, (41.96, 73.55)),
        (WALKER, 5, (50.32, 73.55)),
    ],
)
def test_soft_figures_of_fixed_designs(constellation, tau_coverage_deg, expected):
    objective = {"tau_coverage_deg": tau_coverage_deg, "interpolate": False}
    problem = design_problem(Settings(constellation=constellation, earth="sphere", objective=objective))
    design = problem.satellites(problem.initial)
    by_site = dense.relaxed(problem, design, 240, tau_coverage_deg, tau_revisit_deg=2, beta_min=10)
    assert dense.weighted(problem, by_site) == pytest.approx(expected, abs=LAST_DIGITS)
    (reported,) = soft_metrics(problem, design, Grid.of(problem, 240))
    assert (reported.coverage_pct, reported.mean_max_revisit_min) == pytest.approx(expected, abs=LAST_DIGITS)
    (descended,) = losses(problem, scene_of(problem, torch.tensor(problem.initial[None])), "fused")
    assert np.ravel(descended[1:]) == pytest.approx(expected, abs=LAST_DIGITS)


def test_the_alternatives_have_their_closed_forms():
    def at(function, values, *scale):
        return function(torch.tensor(values, dtype=torch.float64), *scale).tolist()

    assert at(ramp, [-0.3, -0.1, 0, 0.2], 0.1) == pytest.approx([0, 0.25, 0.5, 1])
    assert [at(bounded_sum, [0.3, 0.4, 0.9], fold) for fold in (1, 2, 3)] == pytest.approx([1, 0.6, 0])
    assert at(p_norm, [30, 40, 0], 10) == pytest.approx((30**8 + 40**8) ** (1 / 8))
    assert at(boltzmann, [0, 10], 10) == pytest.approx(10 * math.e / (1 + math.e))


def squared_coverage(coverage, dt_min):
    return leaky_gaps(coverage**2, dt_min)


def halved(gaps_min, beta_min):
    return soft_maximum(gaps_min, beta_min) / 2


@pytest.mark.parametrize(
    "swap",
    [
        {"visibility": "ramp"},
        {"union": "bounded_sum"},
        {"maximum": "p_norm"},
        {"maximum": "boltzmann"},
        {"maximum": {"_target_": "loss.test_relaxations.halved"}},
        {"gaps": {"_target_": "loss.test_relaxations.squared_coverage"}, "maximum": "boltzmann"},
    ],
    ids=str,
)
def test_a_swapped_relaxation_changes_the_loss_alike_on_the_reference_and_by_default(swap, monkeypatch):
    monkeypatch.setitem(VALUES_IN_SERIES, "cpu", 700)  # so that the targets go in several pieces

    def loss_and_gradient(backend, relaxations):
        fleet = {"planes": 3, "per_plane": 3, "altitude_km": 3000, "init": "random"}
        keys = {"targets": {"count": 40}, "window": {"hours": 4}, "objective": {"backend": backend}}
        module = ConstellationModule(Settings(constellation=fleet, relaxations=relaxations, **keys))
        loss = module.loss()
        is_compiled = backend == "auto" and not relaxations.keys() & {"visibility", "union"}
        assert (module.relaxed.backend_name == "fused") == is_compiled
        return loss.item(), torch.autograd.grad(loss, module.theta)[0]

    (whole, expected), (chunked, gradient) = loss_and_gradient("dense", swap), loss_and_gradient("auto", swap)
    assert abs(whole - loss_and_gradient("dense", {})[0]) > 1e-3
    assert chunked == pytest.approx(whole, rel=1e-5)
    assert (gradient - expected).norm() < 1e-3 * expected.norm()
