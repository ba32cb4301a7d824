"""Runs that were stored in format version 2 still open and resume.

Both are one search over a life of 30 days, and `interrupted` got Ctrl-C in step 7. Keep them as they are.
"""

import shlex
import shutil
from pathlib import Path

import pytest
from cli.command import column, result, rows, succeed
from runs.stops import counting

import orbitune

STORED = Path(__file__).parent / "stored" / "v2"
EDGE_MIN = 1 / 60


@pytest.fixture(autouse=True)
def copies(here):
    shutil.copytree(STORED, here, dirs_exist_ok=True)


def test_the_finished_run_opens_with_its_life_and_its_further_metrics():
    run, stored = orbitune.load_result("finished"), result("finished")
    assert (run.status, orbitune.Settings(**run.config).lifetime_days) == ("done", 30)
    assert run.verified.model_dump() == stored["lifetime"]["verified"]
    assert "longest_eclipse_min" in stored["lifetime"]["verified"]


def test_its_design_gives_its_figures_and_has_the_same_life():
    succeed("evaluate", "design=finished", "report=false", "hydra.run.dir=again")
    old, new = result("finished"), result("again")
    assert new["metrics"]["verified"] == pytest.approx(old["metrics"]["verified"], abs=EDGE_MIN)
    assert new["lifetime"]["days"] == old["lifetime"]["days"]
    # The stored count is of targets that some one day missed. The stored table tells which were never seen.
    never_seen = column("finished/targets.csv", "lifetime_coverage_pct").count(0)
    assert new["lifetime"]["verified"]["unseen_targets"] == never_seen


def test_the_interrupted_search_takes_its_last_steps_and_does_as_well_as_the_finished_one():
    with counting("search") as done:
        succeed("optimize", "resume=interrupted")
    assert len(done) == 5
    stored = rows(STORED / "interrupted" / "history.csv")
    assert [{key: row[key] for key in stored[0]} for row in rows("interrupted/history.csv")[:4]] == stored
    succeed("evaluate", "design=finished", "report=false", "hydra.run.dir=again")
    assert result("interrupted")["verified_loss"] <= result("again")["verified_loss"] + 1e-3


def test_it_still_keeps_no_distance_and_its_own_command_finishes_it():
    assert orbitune.load_result("finished").config["penalties"]["min_distance_km"] == 0
    command = shlex.split(result("interrupted")["command"])[1:]
    succeed(*(word for word in command if "hydra.run.dir" not in word), "hydra.run.dir=interrupted")
    assert "separation" not in result("interrupted")
