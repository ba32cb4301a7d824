"""Compare the default search's designs with both baselines over a year, and check what it reports.

    python scripts/benchmarks/quality.py [--seed 0] [--others] [--beside SRC] [PROBLEM ...]

The problems are in problems.py. Each design is measured again on 100 further days, drawn at random.
--others adds the paper's recipe (1,000 steps) and a genetic algorithm that gets the search's time, both with
a year of life too. --beside times the search of another checkout, given its `src` folder, in turn with ours.
"""

import argparse
import json
import logging
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import Process, machine, measured, print_table
from problems import HELD_OUT, PROBLEMS

from orbitune import Result, Settings, load_result, optimize
from orbitune.problem.build import evaluation_problem
from orbitune.terms.evaluation import Evaluation

PAPER = {
    "method.name": "gradient",
    "descent.weight_decay": 0.01,
    "descent.random_rotation": True,
    "descent.jitter": False,
}
TRIAL_EVALUATIONS, FURTHER_DAYS = 100, 100
# The time leaves out importing torch and loading the kernels, which a first, tiny search does.
SEARCH = """
import json, sys, time, orbitune
orbitune.optimize(orbitune.Settings(steps=2, targets={"count": 8}, window={"hours": 1}))
began = time.perf_counter()
orbitune.optimize(orbitune.Settings(**json.loads(sys.argv[1]), report=False), sys.argv[2])
print(time.perf_counter() - began)
"""


def searched(keys: dict, folder: str, source: str | None = None) -> tuple[float, Process]:
    """In a process of its own, of this checkout or of another."""
    elsewhere = ("env", f"PYTHONPATH={source}") if source else ()
    process = measured(*elsewhere, sys.executable, "-c", SEARCH, json.dumps(keys, default=os.fspath), folder)
    return float(process.output.split()[-1]), process


def genetic(settings: Settings, seconds: float) -> Result:
    trial = optimize(settings.replace({"method.name": "ga", "method.evaluations": TRIAL_EVALUATIONS}))
    evaluations = max(1, round(TRIAL_EVALUATIONS * seconds / trial.timings["optimize_s"]))
    return optimize(settings.replace({"method.name": "ga", "method.evaluations": evaluations}))


def further_gap_min(settings: Settings, folder: Path) -> float:
    problem, design = evaluation_problem(settings.replace({"design": folder}))
    days = problem.in_life(np.random.default_rng(2027).random(FURTHER_DAYS))
    return Evaluation.of(days, design).verified().mean_max_revisit_min


def row(name: str, options: argparse.Namespace) -> list[str]:
    keys = (PROBLEMS | HELD_OUT)[name] | {"seed": options.seed}
    settings = Settings(**keys).replace({"window.lifetime_days": 365})
    with tempfile.TemporaryDirectory() as folder:
        seconds, process = searched(keys, f"{folder}/ours")
        times = f"{seconds:.0f}" + (
            f", {searched(keys, f'{folder}/theirs', options.beside)[0]:.0f}" if options.beside else ""
        )
        search, further_min = load_result(f"{folder}/ours"), further_gap_min(settings, Path(folder, "ours"))
    entries = [
        (search.verified, search.verified_loss),
        (search.lifetime.best_walker, search.best_walker_pattern.verified_loss),
        (search.lifetime.best_symmetric, search.best_symmetric_pattern.verified_loss),
    ]
    if options.others:
        entries += [
            (each.verified, each.verified_loss)
            for each in (optimize(settings.replace(PAPER)), genetic(settings, seconds))
        ]
    least, cells = min(loss for _, loss in entries), []
    for metrics, loss in entries:
        cell = f"{metrics.coverage_pct:.1f} / {metrics.mean_max_revisit_min:.1f} ({loss:.3f})"
        cells.append(f"**{cell}**" if round(loss, 3) == round(least, 3) else cell)
    return [f"`{name}`", *cells, f"{further_min:.1f}", times, f"{process.peak_gb:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(PROBLEMS | HELD_OUT))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--others", action="store_true")
    parser.add_argument("--beside", metavar="SRC")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(PROBLEMS | HELD_OUT):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    print(machine())
    methods = ["search", "best Walker", "best symmetric", *["paper's recipe", "GA"] * options.others]
    header = ["problem", *methods, "gap on further days", "s, theirs" if options.beside else "s", "GB"]
    for names in [options.problems] if options.problems else [PROBLEMS, HELD_OUT]:
        print_table(header, (row(name, options) for name in names))


if __name__ == "__main__":
    logging.getLogger("orbitune").setLevel(logging.ERROR)  # near collisions are not compared here
    main()
