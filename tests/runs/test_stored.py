"""Runs that earlier releases stored still open and resume.

They stand for users' folders, so keep them as they are, and add others for a new format. Each `result.json`
holds the command that made its folder. The unfinished runs got Ctrl-C in step or evaluation 7 of 12.

- v1: `finished` and `interrupted` are one descent, and `search` is a search.
- v2: both are one search over a life of 30 days.
- v3: `finished` and `interrupted` are one search of two groups, with a launch and a limit. `genetic` is a GA,
  `radar` an evaluation, `launch` a search whose deployment outlasts its life, and `effort` a search that is
  wider than today's.
- v4: `finished` and `interrupted` are one search of two groups over two countries, with a launch and a
  requirement. `genetic` is a GA, and `size` and `trade` are finished studies.
"""

import json
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from cli.command import column, result, rows, run, succeed
from runs.stops import counting

import orbitune
from orbitune.optimization.methods import find_baselines

STORED = Path(__file__).parent / "stored"
ANGLE_DEG = 0.01  # processors round the float32 kernel differently; the last five steps move degrees
EDGE_MIN = 1 / 60
STEPS_LEFT = 5


@pytest.fixture
def copy_of(here):
    """`copy_of("v1")` puts the runs of that format into the working directory."""
    return lambda version: shutil.copytree(STORED / version, here, dirs_exist_ok=True)


@pytest.fixture(autouse=True)
def quick_baselines(monkeypatch):
    """A resumed run finds its baselines again, which takes seconds at the effort that these runs stored."""

    def find(problem):
        return find_baselines(replace(problem, settings=problem.settings.replace({"method.effort": 0.01})))

    monkeypatch.setattr("orbitune.runs.optimize.find_baselines", find)


def evaluated(folder):
    succeed("evaluate", f"design={folder}", "report=false", "hydra.run.dir=again")
    return result("again")


def own_command(folder):
    """That is how a sweep is continued. It leaves at their defaults the keys whose meaning has changed."""
    words = shlex.split(result(folder)["command"])[1:]
    return *(word for word in words if "hydra.run.dir" not in word), f"hydra.run.dir={folder}"


def finish(folder, method, *command):
    """Resume a run, and check that it repeats no step and keeps the rows of its history."""
    stored = rows(f"{folder}/history.csv")
    with counting(method) as done:
        succeed(*command or ("optimize", f"resume={folder}"))
    assert len(done) == STEPS_LEFT
    kept = rows(f"{folder}/history.csv")[: len(stored)]
    assert [{key: cell for key, cell in row.items() if cell or key in stored[0]} for row in kept] == stored
    assert result(folder)["status"] == "done"
    return result(folder)


def test_format_1_opens_in_python():
    finished, interrupted = (
        orbitune.load_result(STORED / "v1" / name) for name in ("finished", "interrupted")
    )
    assert (finished.status, finished.gradient_steps, len(finished.satellites)) == ("done", 12, 4)
    assert finished.metrics.verified.model_dump() == result(STORED / "v1/finished")["metrics"]["verified"]
    assert list(finished.history["step"]) == [0, 2, 4, 6, 8, 10, 12]
    assert len(finished.targets["coverage_pct"]) == 16
    assert (interrupted.status, interrupted.gradient_steps, interrupted.metrics) == ("interrupted", 7, None)


def test_format_1_is_still_done_and_its_design_gives_its_figures(copy_of):
    copy_of("v1")
    assert "is already done" in succeed("optimize", "resume=finished").err
    verified = result("finished")["metrics"]["verified"]
    assert evaluated("finished")["metrics"]["verified"] == pytest.approx(verified, abs=EDGE_MIN)


@pytest.mark.parametrize("name", ["finished", "interrupted", "search"])
def test_format_1_is_still_the_one_day_problem_that_it_was(name, copy_of):
    copy_of("v1")
    assert orbitune.Settings(**orbitune.load_result(name).config).lifetime_days == 0
    assert "lifetime" not in evaluated(name)


def test_a_descent_of_format_1_resumes_to_the_finished_one(copy_of):
    copy_of("v1")
    finish("interrupted", "gradient")
    for name in ("raan_deg", "mean_anomaly_deg"):
        expected = column("finished/elements.csv", name)
        assert column("interrupted/elements.csv", name) == pytest.approx(expected, abs=ANGLE_DEG)


def test_a_search_of_format_1_is_finished_by_its_own_command(copy_of):
    copy_of("v1")
    command = own_command("search")
    search = finish("search", "search", *command)
    assert search["verified_loss"] <= search["best_walker_pattern"]["verified_loss"]
    assert "lifetime" not in search
    assert "is already done" in succeed(*command).err  # though its files are of the present format by now


def test_a_checkpoint_of_format_1_opens_as_a_module_and_as_a_design():
    path = STORED / "v1/finished/checkpoints/last.ckpt"
    satellites = orbitune.load_result(STORED / "v1/finished").satellites
    assert orbitune.ConstellationModule.load_from_checkpoint(path).satellites() == satellites
    small = orbitune.Settings(targets={"count": 2}, window={"hours": 1, "lifetime_days": 0})
    assert orbitune.evaluate(small, design=path).satellites == satellites
    search = orbitune.ConstellationModule.load_from_checkpoint(STORED / "v1/search/checkpoints/last.ckpt")
    assert search.loss().isfinite()


def test_format_2_opens_with_its_life_and_its_further_metrics_and_keeps_no_distance():
    run, stored = orbitune.load_result(STORED / "v2/finished"), result(STORED / "v2/finished")
    assert (run.status, orbitune.Settings(**run.config).lifetime_days) == ("done", 30)
    assert run.verified.model_dump() == stored["lifetime"]["verified"]
    assert "longest_eclipse_min" in stored["lifetime"]["verified"]
    assert run.config["penalties"]["min_distance_km"] == 0


def test_a_design_of_format_2_gives_its_figures_and_its_search_resumes_to_as_good_a_one(copy_of):
    copy_of("v2")
    old, new = result("finished"), evaluated("finished")
    assert new["metrics"]["verified"] == pytest.approx(old["metrics"]["verified"], abs=EDGE_MIN)
    assert new["lifetime"]["days"] == old["lifetime"]["days"]
    # The stored count is of targets that some one day missed. The stored table tells which were never seen.
    never_seen = column("finished/targets.csv", "lifetime_coverage_pct").count(0)
    assert new["lifetime"]["verified"]["unseen_targets"] == never_seen
    resumed = finish("interrupted", "search", *own_command("interrupted"))
    assert resumed["verified_loss"] <= new["verified_loss"] + 1e-3
    assert "separation" not in resumed


def test_a_run_that_ignored_its_limits_when_it_was_stored_still_does(copy_of):
    copy_of("v2")
    path = Path("finished/settings.json")
    record = json.loads(path.read_bytes())
    record["settings"]["require"]["coverage_pct"] = 99.0
    path.write_text(json.dumps(record))
    succeed("optimize", "resume=finished", "name=again", "report=false", "hydra.run.dir=copy")
    assert not result("copy").get("limits")


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_adding_a_report_never_replaces_the_results_of_an_earlier_release(version, copy_of):
    copy_of(version)
    ended = run("optimize", "resume=finished", "report=true")
    assert (ended.status, "hydra.run.dir=NEW" in ended.err) == (2, True)
    for path in (STORED / version / "finished").glob("*.*"):
        assert Path("finished", path.name).read_bytes() == path.read_bytes()


def test_a_finished_descent_of_an_earlier_release_can_go_further(copy_of):
    copy_of("v1")
    succeed("optimize", "resume=finished", "steps=14")
    assert result("finished")["gradient_steps"] == 14


def test_format_3_opens_with_its_groups_its_limit_and_its_budgets():
    folder = STORED / "v3/finished"
    run = orbitune.load_result(folder)
    assert run.verified.model_dump() == result(folder)["lifetime"]["verified"]
    assert list(run.elements["group"]) == ["low"] * 3 + ["polar"] * 2
    assert [(limit.name, limit.limit, limit.is_met) for limit in run.limits] == [
        ("deployment_days", 400, True)
    ]
    assert list(run.budgets["reentry_years"]) == column(folder / "budgets.csv", "reentry_years")
    assert sum(len(move.burns) for move in run.moves) == len(rows(folder / "maneuvers.csv"))
    assert run.separation.min_distance_km == 10


def test_a_design_of_format_3_is_measured_on_the_same_days_with_its_gaps_whole(copy_of):
    copy_of("v3")
    stored, again = result("finished"), evaluated("finished")
    old, new = stored["lifetime"], again["lifetime"]
    assert [day["offset_days"] for day in new["windows"]] == [day["offset_days"] for day in old["windows"]]
    for name in ("coverage_pct", "reentry_years"):
        assert new["verified"][name] == pytest.approx(old["verified"][name], rel=1e-4)
    assert new["verified"]["max_revisit_min"] > old["verified"]["max_revisit_min"] - EDGE_MIN
    response_min = stored["metrics"]["verified"]["p95_response_min"]
    assert again["metrics"]["verified"]["p95_response_min"] == pytest.approx(response_min, abs=EDGE_MIN)


def test_a_radar_of_format_3_opens_and_still_looks_ahead(copy_of):
    copy_of("v3")
    run = orbitune.load_result("radar")
    assert run.verified.model_dump() == result("radar")["lifetime"]["verified"]
    assert [(limit.value, limit.is_met) for limit in run.limits] == [(1440, True), (50, True)]
    assert not run.lifetime.is_timeline
    assert "Maximum revisit time" in run._repr_html_()
    coverage_pct = evaluated("radar")["lifetime"]["verified"]["coverage_pct"]
    assert coverage_pct == pytest.approx(run.verified.coverage_pct, rel=1e-3)
    assert "already done" in succeed(*own_command("radar")).err


def test_a_launch_of_format_3_resumes_without_the_limit_that_it_never_had(copy_of):
    copy_of("v3")
    module = orbitune.ConstellationModule.load_from_checkpoint("launch/checkpoints/last.ckpt")
    assert module.problem.settings.window.starts_on_station
    resumed = finish("launch", "search")
    assert (resumed["limits"], resumed["lifetime"]["first_day"]) == ([], 0)


def test_a_wider_search_of_format_3_resumes(copy_of):
    copy_of("v3")
    succeed("optimize", "resume=effort")
    assert result("effort")["status"] == "done"


def test_a_search_of_format_3_resumes_and_keeps_its_limit(copy_of):
    copy_of("v3")
    assert finish("interrupted", "search")["limits"][0]["is_met"]


@pytest.mark.parametrize("version", ["v3", "v4"])
def test_a_stored_genetic_algorithm_repeats_none_of_its_evaluations(version, copy_of):
    copy_of(version)
    with counting("ga") as done:
        succeed("optimize", "resume=genetic")
    assert (len(done), result("genetic")["status"]) == (STEPS_LEFT, "done")


def test_format_4_opens_whole_and_its_design_gives_its_metrics(copy_of):
    copy_of("v4")
    run, stored = orbitune.load_result("finished"), result("finished")
    assert run.format_version == 4
    assert run.lifetime.model_dump(mode="json", exclude_none=True) == stored["lifetime"]
    assert run.lifetime.first_day > 0
    assert set(run.lifetime.without_group) == {"low", "polar"}
    assert set(run.targets["region"]) == {"Chile", "Japan"}
    assert "Deployment delta-v of group low" in run._repr_html_()
    again = evaluated("finished")["lifetime"]
    assert again["first_day"] == pytest.approx(stored["lifetime"]["first_day"])
    assert again["verified"] == pytest.approx(stored["lifetime"]["verified"], rel=1e-3, abs=EDGE_MIN)


def test_a_search_of_format_4_resumes_and_meets_its_requirements(copy_of):
    copy_of("v4")
    limits = finish("interrupted", "search")["limits"]
    assert [(limit["name"], limit["is_met"]) for limit in limits] == [
        (limit["name"], True) for limit in result("finished")["limits"]
    ]


def test_a_sizing_of_format_4_opens_with_its_trials_and_is_done(copy_of):
    copy_of("v4")
    sizing = orbitune.size(orbitune.Settings(**result("size")["config"]), "size").sizing
    assert len(sizing.trials) == len(rows(STORED / "v4/size/size.csv")) > 1
    assert sizing.chosen.satellites == len(orbitune.load_result("size").satellites)
    assert "already done" in succeed("size", "resume=size").err


def test_a_trade_of_format_4_is_summarized_and_is_done(copy_of):
    copy_of("v4")
    front = column("trade/front.csv", "coverage_pct")
    succeed("summarize", "trade")
    assert sorted(column("trade/runs.csv", "verified_coverage_pct")) == pytest.approx(sorted(front))
    assert "already done" in succeed("trade", "resume=trade").err
