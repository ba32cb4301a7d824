"""A run that cannot go on says why, and keeps its last good design."""

import math
import resource
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from cli.command import METHODS, SAMPLED, TINY, result, run, succeed

from orbitune import Settings
from orbitune.extensions import Extensions
from orbitune.optimization.black_box import Task
from orbitune.optimization.methods import method_of
from orbitune.optimization.module import ConstellationModule


def design(folder):
    return Path(folder, "design.tle").read_text()


def test_a_loss_that_turns_nan_keeps_the_last_design_that_had_a_finite_one(here, monkeypatch):
    succeed("optimize", *TINY, *METHODS["gradient"], "steps=4", "hydra.run.dir=good")
    step = ConstellationModule.training_step

    def spoilt(module, batch, batch_index):
        outputs = step(module, batch, batch_index)
        return outputs | {"loss": outputs["loss"] * (math.nan if module.global_step == 5 else 1)}

    monkeypatch.setattr(ConstellationModule, "training_step", spoilt)
    for arguments in ((*TINY, *METHODS["gradient"], "hydra.run.dir=bad"), ("resume=bad",)):
        ended = run("optimize", *arguments)
        assert ended.status == 1
        assert ended.said == [f"Error: {result('bad')['error']}"]
        assert "not finite at step 5" in ended.err
        assert result("bad")["status"] == "failed"
        assert design("bad") == design("good")


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        ("gradient", "objective.revisit_weight=1e308"),
        ("gradient", "descent.learning_rate=1e300"),
        ("sa", "objective.revisit_weight=1e308"),
    ],
)
def test_an_overflow_at_the_first_step_keeps_the_start(method, setting, here):
    succeed("evaluate", *SAMPLED, "hydra.run.dir=start")
    ended = run("optimize", *TINY, *METHODS[method], setting, "hydra.run.dir=bad")
    assert ended.status == 1
    assert "The last good design is kept" in ended.said[0]
    assert design("bad") == design("start")


def test_an_overflow_in_the_search_ends_with_a_design_and_a_reason(here):
    ended = run("optimize", *TINY, *METHODS["search"], "objective.revisit_weight=1e308", "hydra.run.dir=bad")
    assert ended.status == 1
    assert "The last good design is kept" in ended.said[0]
    assert design("bad").count("ORBITUNE") == 4


@pytest.mark.parametrize("method", ["cma", "de", "ga", "sa"])
def test_a_gradient_free_method_takes_one_bounded_coordinate(method):
    points = []

    class Line(Task):
        def _evaluate(self, point, with_gradient):
            if len(points) == self.budget:
                raise TimeoutError
            points.append(point[0])
            return [abs(point[0] - 0.95)]

    with pytest.raises(TimeoutError):
        method_of(Settings(method={"name": method}), Extensions())(
            Line(method, np.array([0.1]), np.array([False]), 400, 0)
        )
    assert min(abs(np.array(points) - 0.95)) < 0.01


def test_a_problem_beyond_the_limit_on_address_space_is_refused(here):
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, before[1]))
    try:
        ended = run("optimize", "method=gradient", "objective.backend=dense", "targets.count=3000", "steps=1")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert ended.status == 2
    assert "`ulimit -v` leaves" in ended.err


@pytest.mark.parametrize("library", [np, torch])
def test_an_allocators_failure_ends_with_advice(library, here, monkeypatch):
    monkeypatch.setattr("orbitune.runs.evaluate.Assessment", lambda *arguments: library.empty(2**56))
    ended = run("evaluate", *SAMPLED, "hydra.run.dir=run")
    assert ended.status == 1
    assert ended.said == [f"Error: {result('run')['error']}"]
    assert "Out of memory. Allow the process more" in ended.err


def test_an_unforeseen_error_is_recorded(here, monkeypatch):
    monkeypatch.setattr("orbitune.runs.optimize.find_baselines", lambda problem: 1 / 0)
    ended = run("optimize", *TINY, *METHODS["sa"], "hydra.run.dir=run")
    assert ended.status == 1
    assert "Traceback" in ended.err
    assert result("run")["status"] == "failed"
    assert result("run")["error"] == "ZeroDivisionError: division by zero"


def test_a_checkpoint_that_cannot_be_written_ends_with_one_message(here):
    command = "optimize", *TINY, *METHODS["gradient"], "hydra.run.dir=run"
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, before[1]))  # settings.json fits, and no checkpoint
    try:
        ended = run(*command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert ended.status == 1
    assert "Traceback" not in ended.err
    assert "last.ckpt" in ended.said[-1]
