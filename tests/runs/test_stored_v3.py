"""Runs that were stored in format version 3 still open and resume.

`finished` and `interrupted` are one search of two groups, with a launch and a limit. `genetic` is a GA. The
others are from the release d443205 itself: `radar` is an evaluation, `launch` a search whose deployment
outlasts its life, and `effort` a search that is wider than today's. The unfinished runs got Ctrl-C in step or
evaluation 7. Keep them as they are.
"""

import shlex
import shutil
from pathlib import Path

import pytest
from cli.command import column, result, rows, succeed
from runs.stops import counting

import orbitune

pytestmark = pytest.mark.usefixtures("short_scans")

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


def test_its_design_is_measured_on_the_same_days_with_its_gaps_whole():
    succeed("evaluate", "design=finished", "report=false", "hydra.run.dir=again")
    old, new = (result(folder)["lifetime"] for folder in ("finished", "again"))
    assert [day["offset_days"] for day in new["windows"]] == [day["offset_days"] for day in old["windows"]]
    for name in ("coverage_pct", "reentry_years"):
        assert new["verified"][name] == pytest.approx(old["verified"][name], rel=1e-4)
    assert new["verified"]["max_revisit_min"] > old["verified"]["max_revisit_min"] - EDGE_MIN
    assert result("again")["metrics"]["verified"]["p95_response_min"] == pytest.approx(
        result("finished")["metrics"]["verified"]["p95_response_min"], abs=EDGE_MIN
    )


def test_the_radar_run_opens_with_its_figures():
    run, stored = orbitune.load_result("radar"), result("radar")
    assert run.verified.model_dump() == stored["lifetime"]["verified"]
    assert [(limit.value, limit.is_met) for limit in run.limits] == [(1440, True), (50, True)]
    assert not run.lifetime.is_timeline
    assert "Worst gap" in run._repr_html_()


def test_its_radar_still_looks_ahead_and_its_command_is_still_done():
    succeed("evaluate", "design=radar", "report=false", "hydra.run.dir=again")
    old, new = (result(folder)["lifetime"]["verified"] for folder in ("radar", "again"))
    assert new["coverage_pct"] == pytest.approx(old["coverage_pct"], rel=1e-3)
    assert "already done" in succeed(*shlex.split(result("radar")["command"])[1:]).err


def test_a_search_with_a_launch_resumes_without_the_limit_that_it_never_had():
    with counting("search") as done:
        succeed("optimize", "resume=launch")
    assert len(done) == 5
    assert (result("launch")["limits"], result("launch")["lifetime"]["first_day"]) == ([], 0)


def test_a_search_with_more_effort_resumes():
    succeed("optimize", "resume=effort")
    assert result("effort")["status"] == "done"


def test_its_checkpoint_keeps_its_meaning():
    module = orbitune.ConstellationModule.load_from_checkpoint("launch/checkpoints/last.ckpt")
    assert module.problem.settings.window.starts_on_station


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
