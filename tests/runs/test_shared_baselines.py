"""The jobs of a sweep find the baselines of each problem once."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from cli.command import QUICK_SCAN, TINY, outcome, result, succeed

from orbitune import Settings, optimize
from orbitune.optimization.methods import find_baselines
from orbitune.runs.run import Invocation, invocation

pytestmark = pytest.mark.usefixtures("undrawn")
PATTERNS = ("best_walker", "best_symmetric", "best_walker_pattern", "best_symmetric_pattern")
ANNEALING = Settings(
    constellation={"planes": 2, "per_plane": 2, "init": "random"},
    targets={"count": 16},
    method={"name": "sa", "evaluations": 4, "effort": 0.01},
    window={"hours": 3},
    report=False,
)


def run_in_sweep(folder, name, changes):
    token = invocation.set(Invocation(sweep_folder=folder))  # as the command does in each worker
    try:
        optimize(ANNEALING.replace(changes), folder / name)
    finally:
        invocation.reset(token)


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
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda seed: run_in_sweep(here, f"sweep{seed}", {"seed": seed}), range(2)))
    assert len(found) == 1
    assert result("sweep0")["timings"]["baselines_s"] == result("sweep1")["timings"]["baselines_s"]
    for seed in range(2):
        optimize(ANNEALING.replace({"seed": seed}), f"alone{seed}")
        assert findings(f"sweep{seed}") == findings(f"alone{seed}")


def test_a_search_from_another_methods_baselines_equals_one_by_itself(found, here):
    job = *TINY, QUICK_SCAN, "steps=8", "window.lifetime_days=2", "penalties.min_distance_km=10"
    succeed("optimize", "-m", *job, "method=sa,search", "method.evaluations=4", "hydra.sweep.dir=sweep")
    assert len(found) == 1
    succeed("optimize", *job, "hydra.run.dir=alone")
    assert findings("sweep/1") == findings("alone")


@pytest.mark.parametrize(
    ("common", "second"),
    [
        ({}, {"constellation.altitude_km": 600}),
        ({"constellation.raan_deg": "start"}, {"seed": 2}),
        ({"require.coverage_pct": 1}, {"seed": 2}),
    ],
)
def test_other_problems_have_their_own(common, second, found, here):
    run_in_sweep(here, "first", common)
    run_in_sweep(here, "second", common | second)
    assert len(found) == 2


def test_a_damaged_file_is_replaced(found, here):
    run_in_sweep(here, "0", {})
    (path,) = here.glob(".baselines/*.json")
    path.write_text(path.read_text()[:-9])
    for seed in (1, 2):
        run_in_sweep(here, str(seed), {"seed": seed})
    assert len(found) == 2
