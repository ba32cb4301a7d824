"""Percentiles of the wait, and the gap beyond a required one."""

import numpy as np
import pytest
import torch
from loss.pipeline import GRADIENT_TOLERANCE, assert_matches_differences, random_problem, relative_error
from metrics import truth
from metrics.scenes import orbit, scene, site

from orbitune import ConstellationModule, InputError, Settings, evaluate
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.metrics.coverage import RequiredGap
from orbitune.metrics.response_time import MeanResponseTime, ResponseTime
from orbitune.problem.view import view_for
from orbitune.problem.windows import Grid

DESIGN = [orbit(1200, 1200, 50, 120 * plane, 0, 180 * n + 40 * plane) for plane in range(3) for n in range(2)]
WEIGHTS = (1, 3, 0.5, 2, 0)
SITES = [site(10 * n + 5, 40 * n, weight=weight) for n, weight in enumerate(WEIGHTS)]


@pytest.mark.parametrize("fold", [1, 2])
def test_percentiles_are_those_of_the_wait_from_every_second(tmp_path, fold):
    window = {"hours": 10, "offsets_days": [0, 0.7]}
    problem, design = scene(
        tmp_path, DESIGN, SITES, extra_metrics="wait", window=window, sensor={"fold": fold}
    )
    (objective,), waits = problem.objectives, []
    for start_min in problem.starts_min:
        seconds = 60 * start_min + np.arange(0, 36001, 10.0)
        optics, moments = [problem.settings.sensor] * len(design), seconds[0] + np.arange(36000) + 0.5
        for passes in truth.all_passes(problem, design, optics, objective.sites, seconds):
            is_served = ((passes[:, :1] < moments) & (moments < passes[:, 1:])).sum(0) >= fold
            served = np.append(moments[is_served], seconds[-1])
            waits.append((served[np.searchsorted(served, moments)] - moments) / 60)
    weights, found = np.repeat(WEIGHTS * 2, 36000), Evaluation.of(problem, design).verified()
    for percent in (50, 90, 95, 99):
        expected = np.percentile(np.ravel(waits), percent, weights=weights, method="inverted_cdf")
        assert getattr(found, f"p{percent}_response_min") == pytest.approx(expected, rel=0.003, abs=0.02)


def test_the_wait_is_0_under_a_satellite_that_stands_still(tmp_path):
    problem, design = scene(tmp_path, [orbit(35786, 35786, 0, 0, 0, 100)], extra_metrics="wait")
    assert Evaluation.of(problem, design).verified().p99_response_min == 0


def terms_of(problem):
    required = RequiredGap(problem.settings.replace({"objective.required_gap_min": 120}))
    return {
        "p95": ResponseTime(problem.settings),
        "p50": ResponseTime(problem.settings, "p50_response_min"),
        "mean": MeanResponseTime(),
        "required": required,
    }


def relaxed_form(folder, name, backend, tau_deg=None, **keys):
    problem = random_problem(folder, 1, sites=40, weighted=True, objective={"backend": backend}, **keys)
    module = ConstellationModule(problem)
    batch = module.batch().with_temperatures(tau_deg, tau_deg) if tau_deg else module.batch()

    def value(theta):
        return terms_of(problem)[name].relaxed(
            module.relaxed.orbits(problem.space.elements(torch, theta), batch)
        )

    return problem, value, np.random.default_rng(1).uniform(-2, 2, problem.space.size)


@pytest.mark.parametrize("name", ["p95", "p50", "mean", "required"])
def test_a_relaxed_form_matches_finite_differences(tmp_path, name):
    assert_matches_differences(*relaxed_form(tmp_path, name, "dense")[1:])


@pytest.mark.parametrize("keys", [{}, {"sensor": {"fold": 2, "min_elevation_deg": -8}, "fleet": 6}])
def test_the_back_ends_agree_on_the_wait(tmp_path, keys):
    found = []
    for backend in ("dense", "fused", "chunked"):
        _, value, theta = relaxed_form(tmp_path, "p50", backend, **keys)
        values = value(point := torch.tensor(np.stack([theta, -theta]), requires_grad=True))
        found.append((values.detach(), *torch.autograd.grad(values.sum(), point)))
    for other in found[1:]:
        for own, dense in zip(other, found[0], strict=True):
            assert relative_error(own, dense) < 3 * GRADIENT_TOLERANCE


@pytest.mark.parametrize("name", ["p95", "p50", "mean", "required"])
def test_a_relaxed_form_and_an_estimate_tend_to_the_exact_value(tmp_path, name):
    errors = []
    for tau_deg in (3, 0.01):
        problem, value, theta = relaxed_form(tmp_path, name, "fused", tau_deg, window={"samples": 3000})
        term, design = terms_of(problem)[name], problem.satellites(theta)
        exact = term.exact(view_for(term, ExportedOrbits(problem, design)))[0]
        errors.append(abs(value(torch.tensor(theta[None])).item() / exact - 1))
    assert errors[1] < 0.01 < errors[0]
    sampled = ExportedOrbits(problem, design, Grid.of(problem, 3000))
    assert term.estimate(view_for(term, sampled))[0] == pytest.approx(exact, rel=0.01)


def with_required_gaps(folder, heading, cells, **objective):
    rows = (f"{20 * n},{30 * n},{n + 1},{cell}\n" for n, cell in enumerate(cells))
    (folder / "sites.csv").write_text(f"lat,lon,weight,{heading}\n" + "".join(rows))
    targets = {"kind": "points", "file": folder / "sites.csv"}
    weights = {"coverage_weight": 0, "revisit_weight": 0, "required_gap_weight": 1} | objective
    return evaluate(Settings(targets=targets, objective=weights, window={"lifetime_days": 0}, report=False))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("required_gap_min", [6, 600, ""]), ("Required gap (h)", [0.1, 10, ""]), ("required_g", [6, 600, " "])],
)
def test_a_site_has_its_own_required_gap_or_the_usual_one(tmp_path, heading, cells):
    found = with_required_gaps(tmp_path, heading, cells, required_gap_min=12)
    beyond = (found.targets["max_revisit_min"] - [6, 600, 12]).clip(0)
    assert (beyond > 0).tolist() == [True, False, True]
    assert found.verified.targets_met_pct == pytest.approx(100 * 2 / 6)
    assert found.verified_loss == pytest.approx(beyond @ [1, 2, 3] / 6)


@pytest.mark.parametrize(
    ("cells", "words"), [([6, ""], "objective.required_gap_min"), ([6, -1], "is negative")]
)
def test_a_missing_or_negative_required_gap_is_refused(tmp_path, cells, words):
    with pytest.raises(InputError, match=words):
        with_required_gaps(tmp_path, "required_gap_min", cells)


def test_a_target_is_met_only_if_it_is_on_every_day(tmp_path):
    keys = {"window": {"hours": 6, "offsets_days": [0, 0.3, 0.6]}, "objective": {"required_gap_min": 75}}
    problem, design = scene(tmp_path, DESIGN, SITES, **keys)
    found = Evaluation.of(problem, design)
    is_met, weight = found.gaps().longest <= 75, problem.objectives[0].weight
    assert found.verified().targets_met_pct == pytest.approx(100 * is_met.all(0) @ weight)
    assert is_met.all(0) @ weight < is_met.mean(0) @ weight
