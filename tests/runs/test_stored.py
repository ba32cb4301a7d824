"""Runs that were stored in format version 1 still open and resume.

Each `result.json` holds the command that made its folder. Both unfinished runs got Ctrl-C in step 7.
They stand for users' folders, so keep them as they are, and add others for a new version.
"""

import shlex
import shutil
from pathlib import Path

import pytest
from cli.command import column, result, rows, succeed
from runs.stops import counting

import orbitune

STORED = Path(__file__).parent / "stored" / "v1"
ANGLE_DEG = 0.01  # processors round the float32 kernel differently; the last five steps move degrees
EDGE_MIN = 1 / 60


@pytest.fixture(autouse=True)
def copies(here):
    shutil.copytree(STORED, here, dirs_exist_ok=True)


def test_both_runs_open_in_python():
    finished, interrupted = orbitune.load_result("finished"), orbitune.load_result("interrupted")
    assert (finished.status, finished.gradient_steps, len(finished.satellites)) == ("done", 12, 4)
    assert finished.metrics.verified.model_dump() == result("finished")["metrics"]["verified"]
    assert list(finished.history["step"]) == [0, 2, 4, 6, 8, 10, 12]
    assert len(finished.targets["coverage_pct"]) == 16
    assert (interrupted.status, interrupted.gradient_steps, interrupted.metrics) == ("interrupted", 7, None)


def test_the_finished_run_is_done_and_its_design_gives_its_figures():
    assert "is already done" in succeed("optimize", "resume=finished").err
    succeed("evaluate", "design=finished", "report=false", "hydra.run.dir=again")
    verified = result("finished")["metrics"]["verified"]
    assert result("again")["metrics"]["verified"] == pytest.approx(verified, abs=EDGE_MIN)


def with_later_columns(folder):
    """Its history, and the columns that it did not yet have, which stay empty in its rows."""
    return [row | {"design_loss": "", "baseline_loss": ""} for row in rows(folder / "history.csv")]


def test_the_interrupted_run_resumes_to_the_finished_one():
    with counting("gradient") as done:
        succeed("optimize", "resume=interrupted")
    assert len(done) == 5
    assert rows("interrupted/history.csv")[:4] == with_later_columns(STORED / "interrupted")
    for name in ("raan_deg", "mean_anomaly_deg"):
        expected = column("finished/elements.csv", name)
        assert column("interrupted/elements.csv", name) == pytest.approx(expected, abs=ANGLE_DEG)


def test_the_interrupted_search_resumes_and_keeps_its_promise():
    with counting("search") as done:
        succeed("optimize", "resume=search")
    assert len(done) == 5
    assert rows("search/history.csv")[:4] == with_later_columns(STORED / "search")
    assert result("search")["verified_loss"] <= result("search")["best_walker_pattern"]["verified_loss"]


@pytest.mark.parametrize("name", ["finished", "interrupted", "search"])
def test_a_run_is_still_the_one_day_problem_that_it_was(name):
    assert orbitune.Settings(**orbitune.load_result(name).config).lifetime_days == 0
    succeed("evaluate", f"design={name}", "report=false", "hydra.run.dir=again")
    assert "lifetime" not in result("again")


def test_the_command_that_began_a_search_still_finishes_it():
    """That is how a sweep is continued, and the command names no lifetime."""
    command = [word for word in shlex.split(result("search")["command"])[1:] if "hydra.run.dir" not in word]
    succeed(*command, "hydra.run.dir=search")
    succeed(*command, "report=true", "hydra.run.dir=search")  # by now its files are of the new version
    assert result("search")["status"] == "done"
    assert "lifetime" not in result("search")


def test_a_checkpoint_opens_as_a_module():
    module = orbitune.ConstellationModule.load_from_checkpoint("finished/checkpoints/last.ckpt")
    assert module.satellites() == orbitune.load_result("finished").satellites
    assert orbitune.ConstellationModule.load_from_checkpoint("search/checkpoints/last.ckpt").loss().isfinite()
