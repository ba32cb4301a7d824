"""Compare the set cover alone, the descent alone, both, and CMA-ES, at equal time.

    python scripts/benchmarks/cover.py [--seeds 3] [--effort 0.15]

Each method minimizes the worst gap of a given number of satellites, on one core. A first run of each, with
seed 0, sets the budget that takes as long as both do at the given effort. The sites of records.py must be in
the folder that ORBITUNE_TEST_DATA names.
"""

import argparse
import logging
import os
import statistics
import time
from pathlib import Path

import yaml
from measuring import machine, print_table
from records import REVISITS

from orbitune import Settings, optimize

SATELLITES = {"astro4": 4, "ctoc13": 7}
METHODS = {
    "both": {},
    "cover alone": {"steps": 1},  # with no step at all, the scans of patterns would ignore the effort
    "descent alone": {"method.starts": ["given", "walker", "random"]},
    # It gets a sample every 20 s, so that few passes slip through, and does not wait for a scan of patterns.
    "CMA-ES": {"method.name": "cma", "method.effort": 0.01, "window.samples": 8641},
}
EVALUATIONS_PER_EFFORT = 4000  # only for the first run of CMA-ES


def settings_of(name: str) -> Settings:
    problem = REVISITS[name]
    pairs = (word.split("=") for word in problem.overrides.replace("targets=", "targets.kind=").split())
    keys = {key: text if key == "window.start" else yaml.safe_load(text) for key, text in pairs}
    keys |= {
        "targets.file": str(next(Path(os.environ["ORBITUNE_TEST_DATA"]).rglob(problem.targets))),
        "sensor": problem.sensor,
        "constellation.planes": SATELLITES[name],
        "constellation.per_plane": 1,
        "objective": {"over_targets": "max", "coverage_weight": 0},
        "trainer": {"accelerator": "cpu", "threads": 1},
    }
    return Settings().replace(keys)


def run(name: str, method: str, budget: float, seed: int) -> tuple[float, float]:
    """Return the verified worst gap in minutes, and the CPU seconds."""
    if method == "CMA-ES":
        keys = {"method.evaluations": round(EVALUATIONS_PER_EFFORT * budget)}
    else:
        keys = {"method.effort": budget}
    began = time.process_time()
    result = optimize(settings_of(name).replace(METHODS[method] | keys | {"seed": seed}))
    return result.verified.max_revisit_min, time.process_time() - began


def row(name: str, effort: float, seeds: int) -> list[str]:
    first_s = {method: run(name, method, effort, seed=0)[1] for method in METHODS}
    cells = [f"`{name}`, {SATELLITES[name]} satellites"]
    for method in METHODS:
        # A descent's effort scales its hops, its steps and its designs, so its time grows faster.
        budget = effort * (first_s["both"] / first_s[method]) ** (0.7 if method == "descent alone" else 1.0)
        gaps_min, seconds = zip(*(run(name, method, budget, seed + 1) for seed in range(seeds)), strict=True)
        cells.append(f"{', '.join(f'{gap:.1f}' for gap in gaps_min)} ({statistics.mean(seconds):.0f} s)")
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--effort", type=float, default=0.15)
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # every design here drifts after its two days
    print(machine())
    run("astro4", "both", 0.01, seed=0)  # loads Lightning and the kernels
    print_table(
        ["worst gap, min", *METHODS], (row(name, options.effort, options.seeds) for name in SATELLITES)
    )
