"""How time and memory grow with the problem, and shells of 1,584 and 10,000 satellites.

python scripts/benchmarks/scale.py [growth] [shell] [steps]
"""

import sys
from collections.abc import Iterator
from functools import partial
from statistics import fmean

from measuring import in_turns, machine, optimized, print_table, step_s

from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.evaluation.validation import Validation
from orbitune.optimization.baselines import Baseline, Baselines
from orbitune.optimization.methods import run_method
from orbitune.optimization.schedule import RunContext

ROUNDS = 3
BASE = "method=gradient constellation.init=random logger.every_steps=10 steps=30"
SATELLITES, TARGETS = "constellation.planes=20 constellation.per_plane=12", "targets.count=25920"
SAMPLES = "window.samples=2400"
SIZES = {
    "24 satellites, 2,592 targets, 240 samples": "targets.count=2592",
    "10× the satellites": f"targets.count=2592 {SATELLITES}",
    "10× the targets": TARGETS,
    "10× the samples": f"targets.count=2592 {SAMPLES}",
    "10× all three": f"{SATELLITES} {TARGETS} {SAMPLES} steps=3 logger.every_steps=1",
}
SHELL = (
    "constellation.planes=72 constellation.per_plane=22 constellation.inclination_deg=53 "
    "sensor.min_elevation_deg=40 constellation.init=random method.starts=[given]"
)
SEEDS = (2, 3, 4)  # the schedule for shells was chosen on seed 0
SHELLS = ((72, 22), (100, 100))


def times_and_memory(overrides: str) -> tuple[float, float, float]:
    result, process = optimized(f"{BASE} report=false {overrides}")
    return step_s(result), result.timings["verify_s"], process.peak_gb


def growth() -> Iterator[tuple[str, ...]]:
    optimized(f"{BASE} report=false")  # compiles the kernels, if need be
    *quick, slow = (partial(times_and_memory, overrides) for overrides in SIZES.values())
    figures = [*in_turns(quick, ROUNDS), slow()]
    for name, (*times, peak_gb) in zip(SIZES, figures, strict=True):
        cells = (f"{1000 * time:,.0f} ({time / figures[0][n]:.1f}×)" for n, time in enumerate(times))
        yield name, *cells, f"{peak_gb:.2f}"


def shell() -> Iterator[tuple[str, ...]]:
    for seed in SEEDS:
        result, process = optimized(f"{SHELL} seed={seed}")
        figures = result.initial.verified, result.verified, result.lifetime.best_walker
        pairs = (f"{each.coverage_pct:.2f} / {each.mean_max_revisit_min:.1f}" for each in figures)
        yield str(seed), *pairs, f"{process.seconds:.0f}", f"{process.peak_gb:.2f}"


def search_step_s(planes: int, per_plane: int) -> float:
    """The mean over a whole search, less the validation between its stages. No pattern is sought."""
    constellation = {"planes": planes, "per_plane": per_plane, "inclination_deg": 53, "init": "random"}
    problem = optimization_problem(
        Settings(
            constellation=constellation,
            sensor={"min_elevation_deg": 40},
            method={"starts": ["given"]},
            logger={"every_steps": 1},
        )
    )
    start = Baseline("the start", problem.initial, {}, False, problem.initial[None])
    rows = run_method(problem, Baselines(start, start, start, Validation(problem)), RunContext()).rows
    # A row is timed as its step begins, so the first of a stage is followed by that stage's setting up.
    threes = zip(rows, rows[1:], rows[2:], strict=False)
    return fmean(c["seconds"] - b["seconds"] for a, b, c in threes if a["stage"] == c["stage"])


def steps() -> Iterator[tuple[str, ...]]:
    medians = in_turns((partial(search_step_s, *each) for each in SHELLS), ROUNDS)
    for (planes, per_plane), seconds in zip(SHELLS, medians, strict=True):
        yield f"{planes * per_plane:,}", f"{1000 * seconds:.0f} ({seconds / medians[0]:.1f}×)"


TABLES = {
    "growth": (("problem", "step, ms", "final figures, ms", "peak memory, GB"), growth),
    "shell": (("seed", "random start", "result", "best Walker", "s", "peak memory, GB"), shell),
    "steps": (("satellites", "search step, ms"), steps),
}

if __name__ == "__main__":
    print(machine())
    for table in sys.argv[1:] or TABLES:
        header, rows = TABLES[table]
        print_table(header, rows())
