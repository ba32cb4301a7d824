"""A user's method, on the interface that our gradient-free ones use."""

import json
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from cli.command import QUICK_SCAN, TINY, contents, outcome, result, rows, run, spawn, succeed
from runs import stops
from scipy.optimize import minimize

from orbitune import InputError, Settings, optimize

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "random_search.py"
OWN = ("method._target_=random_search.shrinking", "method.evaluations=12", QUICK_SCAN)
SMALL = Settings(
    constellation={"planes": 2, "per_plane": 2, "inclination_deg": [20, 80]},
    targets={"count": 32},
    window={"hours": 3, "samples": 60},
    method={"evaluations": 30, "effort": 0.01},
    report=False,
)
ENDS = []  # not in a closure, whose values are a part of what a folder knows its method by
WRONG = """
def raises(task):
    task.loss(task.start)
    raise KeyError("sigma")

def exits(task):
    raise SystemExit(0)

def decorated(*arguments):  # it needs no argument, so it is taken for a maker of methods
    return returns(arguments[0])

def returns(task):
    return task.start

def misshapen(task):
    task.loss([[0.5, 0.5]])

def undefined(task):
    task.loss(task.start * float("nan"))
"""


@pytest.fixture
def mine(here, monkeypatch):
    shutil.copy(EXAMPLE, here)
    (here / "wrong.py").write_text(WRONG)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield here
    for name in ("random_search", "wrong"):
        sys.modules.pop(name, None)


@pytest.mark.usefixtures("undrawn")
def test_it_runs_in_a_sweep_beside_ours_and_reaches_the_summary_the_report_and_wandb(mine):
    (mine / "method").mkdir()
    (mine / "method" / "mine.yaml").write_text("_target_: random_search.shrinking\npopulation: 3\n")
    jobs = "--config-dir", ".", "method=ga,mine", "method.evaluations=12", "hydra.sweep.dir=sweep"
    succeed("optimize", "-m", *TINY, QUICK_SCAN, *jobs, "report=true", "logger=wandb", "logger.offline=true")
    table = rows("sweep/summary.csv")
    assert [(row["method.name"], row["evaluations_mean"]) for row in table] == [
        ("ga", "12"),
        ("shrinking", "12"),
    ]
    assert "random_search.shrinking, 12 evaluations" in (mine / "sweep/1/report.html").read_text()
    (file,) = mine.glob("sweep/1/wandb/offline-run-*/*.wandb")
    read = spawn(
        file, command=(sys.executable, "-m", "wandb", "leet", "inspect", "--json"), WANDB_MODE="offline"
    )
    records = [json.loads(line) for line in read.out.splitlines()]
    assert "random_search.shrinking" in json.dumps([each for each in records if each["type"] == "run"])
    logged = [each["history"]["item"].get("loss") for each in records if each["type"] == "history"]
    assert logged[:6] == pytest.approx([float(row["loss"]) for row in rows("sweep/1/history.csv")[:6]])


def test_it_resumes_only_with_its_code_named_again(mine):
    with stops.counting("own", signal.SIGTERM):
        assert run("optimize", *TINY, *OWN, "hydra.run.dir=run").status == 143
    del sys.modules["random_search"]
    (mine / "run" / "random_search.py").write_text("raise SystemExit('loaded from the folder')")
    before, refused = contents("run"), run("optimize", "resume=run")
    assert (refused.status, contents("run")) == (2, before)
    assert "random_search.shrinking, and code is never loaded" in refused.err
    assert "random_search" not in sys.modules
    with stops.counting("own") as done:
        succeed("optimize", *OWN, "resume=run")
    assert len(done) == 12 - stops.STOP_AT
    succeed("optimize", *TINY, *OWN, "hydra.run.dir=whole")
    assert outcome("run") == outcome("whole")
    succeed("evaluate", "design=run", "report=false", "hydra.run.dir=again")
    assert result("again")["metrics"] == result("run")["metrics"]


@pytest.mark.parametrize(
    ("name", "status", "message"),
    [
        ("raises", 1, "This was raised in the method wrong.raises."),
        ("exits", 1, "The method wrong.exits called exit."),
        ("returns", 2, "method: wrong.returns returned without evaluating a point"),
        ("misshapen", 2, "method: wrong.misshapen gave task.loss points of the shape [1, 2]"),
        ("undefined", 2, "method: wrong.undefined gave task.loss a point that is not finite"),
    ],
)
def test_a_wrong_one_is_named(name, status, message, mine):
    ended = run("optimize", *TINY, QUICK_SCAN, f"method._target_=wrong.{name}", "hydra.run.dir=run")
    assert ended.status == status
    assert message in ended.err
    assert message in result("run")["error"]


def test_one_that_raises_as_it_is_made_is_named(mine):
    ended = run("optimize", *TINY, "method._target_=wrong.decorated")
    assert ended.status == 1
    assert "method: this was raised in wrong.decorated, which was called to make it." in ended.err


def test_the_best_point_is_the_design_and_the_budget_ends_even_a_careless_loop():
    seen = []

    def careless(task):
        while True:
            try:
                point = task.random.random(len(task.start))
                seen.append((task.loss(point), point[~task.periodic]))
            except Exception:
                continue

    found = optimize(SMALL, method=careless)
    assert found.evaluations == len(seen) == 30
    best = min(seen, key=lambda each: each[0])[1]
    assert found.elements["inclination_deg"][::2] == pytest.approx(20 + 60 * best, abs=1e-4)


def test_a_notebook_gets_its_plots_though_no_report_was_written():
    def one_guess(task):
        task.loss(task.start)

    assert optimize(SMALL, method=one_guess).plots()


def test_the_gradient_is_that_of_its_loss_and_serves_scipy(tmp_path):
    def lbfgs(task):
        start, step = task.random.uniform(0.2, 0.8, len(task.start)), 1e-4 * np.eye(len(task.start))
        value, gradient = task.loss_and_gradient(start)
        up, down = (task.loss_and_gradient(start + sign * step)[0] for sign in (1, -1))
        assert gradient == pytest.approx((up - down) / 2e-4, abs=0.01 * np.abs(gradient).max())
        found = minimize(task.loss_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": 3})
        ENDS.append((value, found.fun))

    settings = SMALL.replace({"method.evaluations": 100})
    first = optimize(settings, tmp_path, method=lbfgs)
    (tmp_path / "result.json").unlink()
    with stops.counting("own") as done:
        assert optimize(settings, tmp_path, method=lbfgs).satellites == first.satellites
    assert not done
    assert ENDS[0] == ENDS[1]
    assert ENDS[0][1] < ENDS[0][0]


def test_one_that_cannot_be_repeated_is_not_given_the_answers_for_other_points(tmp_path):
    def unseeded(task):
        task.loss(np.random.default_rng().random((3, len(task.start))))

    optimize(SMALL, tmp_path, method=unseeded)
    (tmp_path / "result.json").unlink()
    journal = contents(tmp_path / "checkpoints")
    with pytest.raises(InputError, match="unseeded cannot be resumed, as it departs at evaluation 1"):
        optimize(SMALL, tmp_path, method=unseeded)
    assert contents(tmp_path / "checkpoints") == journal


def test_a_time_limit_ends_it_and_sets_its_budget(monkeypatch):
    clock, budgets = [0.0], []

    def slow(task):
        while True:
            clock[0] += 10
            task.loss(task.start)
            budgets.append(task.budget)

    monkeypatch.setattr(
        "orbitune.optimization.black_box.time", type("Clock", (), {"perf_counter": lambda: clock[0]})
    )
    found = optimize(SMALL.replace({"trainer.max_minutes": 1}), method=slow)
    assert (found.status, found.timings["optimize_s"], budgets) == ("done", 60, [6] * 6)


def test_its_name_is_never_one_of_ours_and_ours_take_no_arguments():
    own = Settings(method={"_target_": "mine.search", "sigma": 2})
    assert (own.method.name, own.lifetime_days) == ("own_search", 0)
    assert own.replace({"method.name": "search"}) == Settings()
    assert Settings(method={"_target_": "mine.f", "name": "pso"}).method.name == "pso"
    with pytest.raises(InputError, match=r"method\.sigma: no such setting"):
        Settings(method={"name": "ga", "sigma": 2})
