"""The jobs of a sweep find the baselines of each problem once."""

import pytest
from cli.command import METHODS, PROBLEM, TINY, outcome, result, spawn, succeed

from orbitune.optimization.baselines import Baselines

PATTERNS = ("best_walker", "best_symmetric", "best_walker_pattern", "best_symmetric_pattern")
# Hydra calls this in each worker.
SPY = """
from hydra.experimental.callback import Callback
from orbitune.optimization.baselines import Baselines

find = Baselines.of

def counted(problem):
    with open("found", "a") as file:
        file.write("x")
    return find(problem)

class Spy(Callback):
    def on_job_start(self, config, **more):
        Baselines.of = counted
"""


def findings(folder):
    return outcome(folder) | {key: result(folder)[key] for key in PATTERNS}


@pytest.fixture
def found(monkeypatch):
    calls, find = [], Baselines.of
    monkeypatch.setattr(Baselines, "of", lambda problem: calls.append(problem) or find(problem))
    return calls


@pytest.mark.slow
def test_ten_seeds_with_joblib_find_them_once_and_equal_ten_separate_runs(here):
    job = *PROBLEM, *METHODS["sa"], "constellation.init=random"
    (here / "spy.py").write_text(SPY)
    launcher = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "+hydra.callbacks.spy._target_=spy.Spy"
    ended = spawn("optimize", "-m", *job, "seed=range(10)", *launcher, "hydra.sweep.dir=sweep")
    assert ended.status == 0, ended.err
    assert (here / "found").read_text() == "x"
    assert len({result(f"sweep/{seed}")["timings"]["baselines_s"] for seed in range(10)}) == 1
    for seed in range(10):
        succeed("optimize", *job, f"seed={seed}", f"hydra.run.dir=alone{seed}")
        assert findings(f"sweep/{seed}") == findings(f"alone{seed}")


def test_a_search_from_another_methods_baselines_equals_one_by_itself(found, here):
    job = *TINY, "steps=8", "window.lifetime_days=2", "penalties.min_distance_km=10"
    succeed("optimize", "-m", *job, "method=sa,search", "method.evaluations=4", "hydra.sweep.dir=sweep")
    assert len(found) == 1
    succeed("optimize", *job, "hydra.run.dir=alone")
    assert findings("sweep/1") == findings("alone")


@pytest.mark.parametrize(
    "varied",
    [
        ("constellation.altitude_km=500,600",),
        ("seed=1,2", "constellation.init=random", "constellation.raan_deg=start"),
        ("seed=1,2", "constellation.init=random", "require.coverage_pct=1"),
    ],
)
def test_other_problems_have_their_own(varied, found, here):
    succeed("optimize", "-m", *TINY, "method=sa", "method.evaluations=1", *varied)
    assert len(found) == 2


def test_a_damaged_file_is_replaced(found, here):
    sweep = "optimize", "-m", *TINY, *METHODS["sa"], "hydra.sweep.dir=sweep"
    succeed(*sweep, "seed=0")
    (path,) = here.glob("sweep/.baselines/*.json")
    path.write_text(path.read_text()[:-9])
    succeed(*sweep, "seed=0,1,2")
    assert len(found) == 2
