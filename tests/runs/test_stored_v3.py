"""Runs that were stored in format version 3 still open and resume.

`finished` and `interrupted` are one search of two groups, with a launch and a limit. `genetic` is a GA. Both
unfinished runs got Ctrl-C in step or evaluation 7. Keep them as they are.
"""

import shutil
from pathlib import Path

import pytest
from cli.command import column, result, rows, succeed
from jobs.stops import counting

import orbitune

STORED = Path(__file__).parent / "stored" / "v3"
EDGE_MIN = 1 / 60


@pytest.fixture(autouse=True)
def copies(here):
    shutil.copytree(STORED, here, dirs_exist_ok=True)


def test_the_finished_run_opens_with_its_groups_its_limit_and_its_budgets():
    run, stored = orbitune.load_result("finished"), result("finished")
    assert run.verified.model_dump() == stored["lifetime"]["verified"]
    assert list(run.elements["group"]) == ["low"] * 3 + ["polar"] * 2
    assert [(each.name, each.limit, each.is_met) for each in run.limits] == [("deployment_days", 400, True)]
    assert list(run.budgets["reentry_years"]) == column("finished/budgets.csv", "reentry_years")
    assert sum(len(move.burns) for each in run.deployments for move in each.moves) == len(
        rows("finished/maneuvers.csv")
    )
    assert run.separation.min_distance_km == 10


def test_its_design_gives_its_figures():
    succeed("evaluate", "design=finished", "report=false", "hydra.run.dir=again")
    verified = result("finished")["lifetime"]["verified"]
    assert {"p95_response_min", "deployment_days", "reentry_years"} < set(verified)
    assert result("again")["lifetime"]["verified"] == pytest.approx(verified, abs=EDGE_MIN)


def test_the_interrupted_search_takes_its_last_steps_and_keeps_its_limit():
    with counting("search") as done:
        succeed("optimize", "resume=interrupted")
    assert len(done) == 5
    stored = rows(STORED / "interrupted" / "history.csv")
    assert [{key: row[key] for key in stored[0]} for row in rows("interrupted/history.csv")[:4]] == stored
    assert result("interrupted")["limits"][0]["is_met"]


def test_the_genetic_algorithm_repeats_none_of_its_evaluations():
    with counting("ga") as done:
        succeed("optimize", "resume=genetic")
    assert (len(done), result("genetic")["status"]) == (5, "done")
