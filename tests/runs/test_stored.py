"""Runs that were stored in format version 1 still open and resume.

Each `result.json` holds the command that made its folder. Both unfinished runs got Ctrl-C in step 7.
They stand for users' folders, so keep them as they are, and add others for a new version.
"""

import shutil
from pathlib import Path

import pytest
from cli.command import column, result, rows, succeed
from jobs.stops import counting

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


def test_the_interrupted_run_resumes_to_the_finished_one():
    with counting("gradient") as done:
        succeed("optimize", "resume=interrupted")
    assert len(done) == 5
    assert rows("interrupted/history.csv")[:4] == rows(STORED / "interrupted" / "history.csv")
    for name in ("raan_deg", "mean_anomaly_deg"):
        expected = column("finished/elements.csv", name)
        assert column("interrupted/elements.csv", name) == pytest.approx(expected, abs=ANGLE_DEG)


def test_the_interrupted_search_resumes_and_keeps_its_promise():
    with counting("search") as done:
        succeed("optimize", "resume=search")
    assert len(done) == 5
    assert rows("search/history.csv")[:4] == rows(STORED / "search" / "history.csv")
    assert result("search")["verified_loss"] <= result("search")["best_walker_pattern"]["verified_loss"]
