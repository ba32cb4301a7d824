"""Sweeps whose jobs Optuna chooses."""

import math
import signal
import sys

import pytest
import yaml
from cli.command import METHODS, TINY, contents, result, rows, run, spawn, succeed
from runs.stops import counting

pytestmark = pytest.mark.usefixtures("undrawn")
TUNE = ("sweep=tune", "experiment=free", "--config-dir", ".", *TINY, "hydra.sweep.dir=sweep")
# Hydra finds no plugin of this name, as if it were not installed.
WITHOUT_PLUGIN = """
import pkgutil, sys
walk = pkgutil.walk_packages
pkgutil.walk_packages = lambda *a, **k: (each for each in walk(*a, **k) if "optuna" not in each.name)
from orbitune.cli.main import main
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def experiment(here):
    (here / "experiment").mkdir()
    (here / "experiment" / "free.yaml").write_text("# @package _global_\nname: free\n")


def best(here):
    return yaml.safe_load((here / "sweep" / "optimization_results.yaml").read_text())


def test_the_ready_config_finds_the_job_with_the_lowest_verified_loss(here):
    ended = succeed("optimize", *TUNE, *METHODS["gradient"], "hydra.sweeper.n_trials=3")
    results = [result(f"sweep/{job}") for job in range(3)]
    losses = [each["verified_loss"] for each in results]
    assert len(set(losses)) == len(rows("sweep/runs.csv")) == 3
    job = losses.index(min(losses))
    assert best(here)["best_value"] == min(losses)
    rate = best(here)["best_params"]["descent.learning_rate"]
    assert rate == results[job]["config"]["descent"]["learning_rate"]
    assert ended.said[-1].startswith(f"Job {job} (objective.tau_revisit_deg=")
    assert "lowest verified loss" in ended.said[-1]


def test_a_failed_job_neither_ends_the_tuning_nor_wins_it(here):
    """This one maximizes. The test of SQL storage has failed jobs in one that minimizes."""
    sweeper = (
        f"hydra.sweeper.{key}" for key in ("n_trials=3", "n_jobs=1", "sampler.seed=4", "direction=maximize")
    )
    status, _, err = run(
        "evaluate", *TUNE, *sweeper, "window.lifetime_days=0", "sensor.min_elevation_deg=interval(0.,150.)"
    )
    results = [result(f"sweep/{job}") for job in range(3)]
    losses = [job["verified_loss"] for job in results if job["status"] == "done"]
    assert (status, results[0]["status"]) == (2, "failed")
    assert f"{3 - len(losses)} of 3 jobs failed" in err
    assert results[0]["error"] in err
    assert best(here)["best_value"] == max(losses)


def test_an_interrupted_tuning_goes_on_and_another_leaves_its_folder_alone(here):
    command = "optimize", *TUNE, *METHODS["sa"], "hydra.sweeper.n_trials=2"
    with counting("sa", signal.SIGINT):
        stopped = run(*command)
    assert (stopped.status, result("sweep/0")["status"]) == (130, "interrupted")
    assert "run the command again" in stopped.err
    succeed(*command)
    jobs, found = contents("sweep/0") | contents("sweep/1"), best(here)
    assert run(*command, "seed=5").status == 2
    assert (contents("sweep/0") | contents("sweep/1"), best(here)) == (jobs, found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("optimize", "seed=-1"), "seed: must be greater"),
        (("optimize", "trainer=ddp"), "trainer.devices: DDP cannot be combined"),
        (("optimize", "sed=interval(1,5)"), "sed: no such setting"),
        (("optimize", "hydra.sweeper.n_jobs=0"), "hydra.sweeper.n_jobs: must be at least 1"),
        (("landscape",), "hydra/sweeper: `orbitune landscape` has no verified loss"),
    ],
)
def test_what_is_wrong_with_every_job_is_refused_at_once(arguments, message, here):
    ended = run(*arguments, *TUNE)
    assert ended.status == 2
    assert ended.err.startswith(f"Error: {message}")
    assert not (here / "sweep").exists()


def test_without_the_plugin_the_error_gives_the_install_command():
    ended = spawn("optimize", "sweep=tune", command=(sys.executable, "-c", WITHOUT_PLUGIN))
    assert ended.status == 2
    assert "pip install 'hydra-optuna-sweeper" in ended.err


def test_it_chooses_by_the_validation_days_and_not_by_the_test_days(here):
    trials = "hydra.sweeper.n_trials=2", "constellation.inclination_deg=interval(20.,80.)"
    succeed("evaluate", *TUNE, *trials, "window.lifetime_days=30", "window.test_days=2")
    results = [result(f"sweep/{job}") for job in "01"]
    assert best(here)["best_value"] == min(job["validation_loss"] for job in results)
    assert best(here)["best_value"] not in [job["verified_loss"] for job in results]


STORED = ("hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.study_name=mine")


def test_a_study_in_sql_storage_gains_jobs_when_it_is_run_again(here):
    trials = (
        "hydra.sweeper.n_trials=2",
        "sensor.min_elevation_deg=interval(0.,150.)",
        "window.lifetime_days=0",
    )
    for seed in (4, 1):
        run("evaluate", *TUNE, *trials, *STORED, f"hydra.sweeper.sampler.seed={seed}")
    results = [result(f"sweep/{job}") for job in range(4)]
    assert {each["status"] for each in results} == {"done", "failed"}
    assert best(here)["best_value"] == min(each.get("verified_loss", math.inf) for each in results)


def test_sql_storage_with_too_new_a_library_gives_the_install_command(monkeypatch):
    def create_study(**options):
        raise AssertionError  # as Optuna 2 does with SQLAlchemy 2

    monkeypatch.setattr("optuna.create_study", create_study)
    ended = run("evaluate", *TUNE, *STORED)
    assert ended.status == 2
    assert "pip install 'hydra-optuna-sweeper>=1.3,<1.4' 'sqlalchemy<2'" in ended.err
