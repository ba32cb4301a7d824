"""The jobs of a sweep find the baselines of each problem once."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from cli.command import METHODS, QUICK_SCAN, TINY, outcome, result, succeed

from orbitune import Settings, optimize
from orbitune.optimization.methods import find_baselines
from orbitune.runs.run import Sweep, sweep

PATTERNS = ("best_walker", "best_symmetric", "best_walker_pattern", "best_symmetric_pattern")


def findings(folder):
    return outcome(folder) | {key: result(folder)[key] for key in PATTERNS}


@pytest.fixture
def found(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "orbitune.runs.optimize.find_baselines",
        lambda problem: calls.append(problem) or find_baselines(problem),
    )
    return calls


def test_jobs_at_the_same_time_find_them_once_and_equal_separate_runs(found, here):
    def job(seed, folder):
        sweep.set(Sweep(here) if folder == "sweep" else None)  # as the command does in each worker
        keys = {"constellation": {"planes": 2, "per_plane": 2, "init": "random"}, "targets": {"count": 16}}
        method = {"name": "sa", "evaluations": 4, "effort": 0.01}
        optimize(
            Settings(**keys, method=method, window={"hours": 3}, seed=seed, report=False), f"{folder}{seed}"
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(job, range(2), ["sweep"] * 2))
    assert len(found) == 1
    assert result("sweep0")["timings"]["baselines_s"] == result("sweep1")["timings"]["baselines_s"]
    for seed in range(2):
        job(seed, "alone")
        assert findings(f"sweep{seed}") == findings(f"alone{seed}")


def test_a_search_from_another_methods_baselines_equals_one_by_itself(found, here):
    job = *TINY, QUICK_SCAN, "steps=8", "window.lifetime_days=2", "penalties.min_distance_km=10"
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
    succeed("optimize", "-m", *TINY, QUICK_SCAN, "method=sa", "method.evaluations=1", *varied)
    assert len(found) == 2


def test_a_damaged_file_is_replaced(found, here):
    command = "optimize", "-m", *TINY, *METHODS["sa"], "hydra.sweep.dir=sweep"
    succeed(*command, "seed=0")
    (path,) = here.glob("sweep/.baselines/*.json")
    path.write_text(path.read_text()[:-9])
    succeed(*command, "seed=0,1,2")
    assert len(found) == 2
