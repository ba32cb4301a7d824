"""The GPU's kernels against the dense reference: interpreted, or on a GPU if TRITON_INTERPRET is 0."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from loss.pipeline import (
    GRADIENT_TOLERANCE,
    LOSS_TOLERANCE,
    TRITON_DEVICE,
    assert_back_ends_agree,
    random_designs,
    random_problem,
    relative_error,
    scene_of,
)
from loss.test_access_rules import EVERY_PROBLEM, MEDIUM, OVAL, RULES
from loss.test_backends import CASES, overhead

from orbitune import InputError
from orbitune.loss import backends
from orbitune.loss.backends import Autograd, Request
from orbitune.loss.choice import backend_for

pytest.importorskip("triton")

IS_INTERPRETED = TRITON_DEVICE == "cpu"
IN_PYTORCH = ("horizon", "duration")
# The interpreter is slow, so it takes each rule once. A GPU takes every problem that `fused` is tested on.
PROBLEMS = RULES if IS_INTERPRETED else EVERY_PROBLEM | CASES
PROBLEMS = {name: keys for name, keys in PROBLEMS.items() if not name.startswith(IN_PYTORCH)} | {
    "squinting radar": {"sensor": {"incidence_deg": [20, 50], "look_side": "right", "squint": True}},
    "radar and fold": {"orbits": MEDIUM, "sensor": {"look_side": "left", "fold": 2}, "fleet": 2},
    "several blocks": {"orbits": OVAL, "sites": 131, "window": {"hours": 24, "samples": 259}},
    "sharp": CASES["sharp"],
    "worst target": CASES["worst target"],
}


@pytest.mark.parametrize("keys", PROBLEMS.values(), ids=PROBLEMS)
def test_the_kernels_agree_with_the_reference(tmp_path, keys):
    problem = random_problem(tmp_path, 2, **keys)
    theta = torch.tensor(random_designs(problem, 2, 1 if IS_INTERPRETED else 3), requires_grad=True)
    assert_back_ends_agree(problem, scene_of(problem, theta), theta, backends=["triton"])


def test_a_satellite_at_the_zenith(tmp_path):
    problem = random_problem(tmp_path, 0)
    assert_back_ends_agree(problem, overhead(problem), backends=["triton"])


@pytest.mark.parametrize("series", [None, "misses", "gaps"])
def test_each_target_and_time_has_its_own_gradient(tmp_path, series):
    orbits = OVAL | {"planes": 1, "per_plane": 1}
    problem = random_problem(tmp_path, 1, orbits, fleet=1, window={"offsets_days": [0, 2], "samples": 13})
    (objective,) = problem.objectives
    scene = scene_of(problem, torch.tensor(random_designs(problem, 1, 2)))._replace(series=series)
    grad = torch.tensor(np.random.default_rng(1).normal(size=(scene.rows, 2, 2, len(objective))))
    dense, request = Autograd(is_dense=True), Request(scene, objective, 0.05, 10.0)
    on_device = request._replace(ephemeris=scene._replace(moving=scene.moving.to(TRITON_DEVICE)))
    for backend in (backends.triton, backends.fused):
        metrics, gradient = (
            backend(on_device, None)[0],
            backend(on_device, grad.to(TRITON_DEVICE))[1],
        )
        assert relative_error(metrics.cpu(), dense(request, None)[0]) < LOSS_TOLERANCE
        assert relative_error(gradient.cpu(), dense(request, grad)[1]) < GRADIENT_TOLERANCE


def chosen(tmp_path, backend, **keys):
    problem = random_problem(tmp_path, 0, sites=5, objective={"backend": backend}, **keys)
    return backend_for(problem, torch.device(TRITON_DEVICE))[0]


@pytest.mark.parametrize(
    ("sensor", "name"),
    [({}, "triton"), ({"horizon_deg": [[0, 5], [90, 20]]}, "chunked"), ({"min_duration_s": 60}, "chunked")],
)
def test_a_rule_that_the_kernels_lack_is_left_to_pytorch(tmp_path, sensor, name):
    assert chosen(tmp_path, "triton", sensor=sensor) == name


def test_a_wrong_gradient_is_never_used(tmp_path, monkeypatch, caplog):
    from orbitune.kernels.gpu import relaxed

    def slightly_wrong(*arguments, kernels=relaxed.relaxed_metrics, **keywords):
        metrics, gradient = kernels(*arguments, **keywords)
        return metrics, 1.01 * gradient

    monkeypatch.setattr(relaxed, "relaxed_metrics", slightly_wrong)
    with pytest.raises(InputError, match=r"objective\.backend: triton fails .* gradient"):
        chosen(tmp_path, "triton")
    monkeypatch.setattr("orbitune.Settings.backend_name", lambda settings, device_type: "triton")
    assert chosen(tmp_path, "auto") == "chunked"
    assert "triton fails" in caplog.text


@pytest.mark.parametrize("capability", [80, 90])
def test_every_kernel_compiles_without_spills(tmp_path, capability):
    environment = os.environ | {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, Path(__file__).with_name("compile_triton.py"), str(capability)]
    lines = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert {line.split()[0] for line in lines.splitlines()} == {"_noisy_or", "_gaps", "_pairs_backward"}
    assert all("STACK:0 " in line and "LOCAL:0 " in line for line in lines.splitlines()), lines
