"""Compare the default search's designs with both baselines over a year, and check what it reports.

    python scripts/benchmarks/quality.py [--seed 0] [--others] [--apart] [--beside SRC] [PROBLEM ...]

The problems are in problems.py. Each design is measured again on 100 further days, drawn at random.
--apart searches again with no least distance, to show what keeping apart costs.
--others adds the paper's recipe (1,000 steps) and a genetic algorithm that gets the search's time, both with
a year of life too. --beside times the same command in another checkout, given its `src` folder, in turn with
ours. Times are for the whole command, with its imports and its report.
"""

import argparse
import json
import logging
import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import ORBITUNE, Process, machine, measured, print_table
from problems import PROBLEMS, UNTUNED

from orbitune import Result, Settings, load_result, optimize
from orbitune.build import evaluation_problem
from orbitune.evaluation.evaluation import Evaluation

PAPER = {
    "method.name": "gradient",
    "descent.weight_decay": 0.01,
    "descent.random_rotation": True,
    "descent.jitter": False,
}
NEW = {name: keys for name, (keys, _) in UNTUNED.items()}
EVERY = PROBLEMS | NEW
TRIAL_EVALUATIONS, FURTHER_DAYS = 100, 100
TINY = {"steps": 2, "targets": {"count": 8}}
# Between them, these load every kernel that a problem uses.
WARM_UPS = (TINY, TINY | {"sensor": {"max_off_nadir_deg": 40}})


def overrides(keys: dict, prefix: str = "++") -> Iterator[str]:
    for key, value in keys.items():
        if isinstance(value, dict):
            yield from overrides(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={json.dumps(value, default=os.fspath)}"


def searched(keys: dict, folder: str, source: str | None = None) -> Process:
    """`orbitune optimize`, of this checkout or of another."""
    elsewhere = ("env", f"PYTHONPATH={source}") if source else ()
    return measured(*elsewhere, *ORBITUNE, "optimize", *overrides(keys), f"hydra.run.dir={folder}")


def warm_up(source: str | None) -> None:
    for keys in WARM_UPS:
        with tempfile.TemporaryDirectory() as folder:
            searched(keys, folder, source)


def genetic(settings: Settings, seconds: float) -> Result:
    trial = optimize(settings.replace({"method.name": "ga", "method.evaluations": TRIAL_EVALUATIONS}))
    evaluations = max(1, round(TRIAL_EVALUATIONS * seconds / trial.timings["optimize_s"]))
    return optimize(settings.replace({"method.name": "ga", "method.evaluations": evaluations}))


def on_further_days(settings: Settings, folder: Path) -> Evaluation:
    problem, design = evaluation_problem(settings.replace({"design": folder}))
    days = problem.with_whole_gaps().in_life(np.random.default_rng(2027).random(FURTHER_DAYS))
    return Evaluation.of(days, design, approach=True)


def row(name: str, options: argparse.Namespace, shares: list[float]) -> list[str]:
    """With --beside, this also adds to `shares` our time as a share of the other checkout's."""
    keys = EVERY[name] | {"seed": options.seed}
    settings = Settings(**keys).replace({"window.lifetime_days": 365})
    with tempfile.TemporaryDirectory() as folder:
        process = searched(keys, f"{folder}/ours")
        times = f"{process.seconds:.1f}"
        if options.beside:
            theirs_s = searched(keys, f"{folder}/theirs", options.beside).seconds
            shares.append(process.seconds / theirs_s)
            times += f", {theirs_s:.1f}"
        search, further = load_result(f"{folder}/ours"), on_further_days(settings, Path(folder, "ours"))
    entries = [
        (search.verified, search.verified_loss),
        (search.lifetime.best_symmetric, search.best_symmetric_pattern.verified_loss),
        (search.lifetime.best_walker, search.best_walker_pattern.verified_loss),
    ]
    if options.others:
        entries += [
            (each.verified, each.verified_loss)
            for each in (optimize(settings.replace(PAPER)), genetic(settings, process.seconds))
        ]
    least, cells = min(loss for _, loss in entries), []
    for metrics, loss in entries:
        cell = f"{metrics.coverage_pct:.1f} / {metrics.mean_max_revisit_min:.1f} ({loss:.3f})"
        cells.append(f"**{cell}**" if round(loss, 3) == round(least, 3) else cell)
    cells.append(f"{further.verified().mean_max_revisit_min:.1f}")
    cells.append(f"{min(search.closest_approach.distance_km, further.approach.distance_km):,.1f}")
    if options.apart:
        free = optimize(settings.replace({"penalties.min_distance_km": 0})).verified_loss
        cells.append(f"{100 * (search.verified_loss - free) / abs(free):.2f}")
    return [f"`{name}`", *cells, times, f"{process.peak_gb:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(EVERY))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--others", action="store_true")
    parser.add_argument("--apart", action="store_true")
    parser.add_argument("--beside", metavar="SRC")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(EVERY):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    print(machine())
    methods = ["search", "best symmetric", "best Walker", *["paper's recipe", "GA"] * options.others]
    header = ["problem", *methods, "gap on further days", "closest, km", *["its cost, %"] * options.apart]
    header += ["s, theirs" if options.beside else "s", "GB"]
    shares: list[float] = []
    for source in {None, options.beside}:
        warm_up(source)
    for names in [options.problems] if options.problems else [NEW, PROBLEMS]:
        print_table(header, (row(name, options, shares) for name in names))
    if shares:
        print(f"\nIn the median, ours takes {statistics.median(shares):.2f} of the other's time.")


if __name__ == "__main__":
    logging.getLogger("orbitune").setLevel(logging.ERROR)
    main()
