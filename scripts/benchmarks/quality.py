"""Compare the designs of the search, the paper's recipe, the best Walker pattern and a genetic algorithm.

    python scripts/benchmarks/quality.py [--seed 0] [PROBLEM ...]

The problems are in problems.py. All methods have the same objective and the same start, a Walker pattern
at the middle of the bounds. The paper's recipe is 1,000 steps at its settings. The genetic algorithm gets as
many evaluations as fit in the time that the search took, its scan of Walker patterns included.
"""

import argparse
import logging

from measuring import machine, print_table
from problems import PROBLEMS

from orbitune import Result, Settings, optimize

PAPER = {
    "method.name": "gradient",
    "descent.weight_decay": 0.01,
    "descent.random_rotation": True,
    "descent.jitter": False,
}
TRIAL_EVALUATIONS = 200


def genetic(settings: Settings, seconds: float) -> Result:
    trial = optimize(settings.replace({"method.name": "ga", "method.evaluations": TRIAL_EVALUATIONS}))
    evaluations = round(TRIAL_EVALUATIONS * seconds / trial.timings["optimize_s"])
    return optimize(settings.replace({"method.name": "ga", "method.evaluations": evaluations}))


def row(name: str, seed: int) -> list[str]:
    settings = Settings(**PROBLEMS[name], seed=seed)
    search = optimize(settings)
    seconds = search.timings["best_walker_s"] + search.timings["optimize_s"]
    paper, ga = optimize(settings.replace(PAPER)), genetic(settings, seconds)
    entries = [
        (search.metrics.verified, search.verified_loss),
        (search.best_walker.verified, search.best_walker_pattern.verified_loss),
        (paper.metrics.verified, paper.verified_loss),
        (ga.metrics.verified, ga.verified_loss),
    ]
    least = min(loss for _, loss in entries)
    cells = []
    for figures, loss in entries:
        cell = f"{figures.coverage_pct:.1f} / {figures.mean_max_revisit_min:.1f} ({loss:.3f})"
        cells.append(f"**{cell}**" if round(loss, 3) == round(least, 3) else cell)
    others_s = (each.timings["optimize_s"] for each in (paper, ga))
    return [f"`{name}`", *cells, ", ".join(f"{each:.0f}" for each in (seconds, *others_s))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(PROBLEMS))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.problems) - set(PROBLEMS):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    print(machine())
    optimize(Settings(steps=2))  # loads torch and the kernels
    print_table(
        ("problem", "search", "best Walker", "paper's recipe", "GA", "s: search, paper, GA"),
        (row(name, options.seed) for name in options.problems or PROBLEMS),
    )


if __name__ == "__main__":
    logging.getLogger("orbitune").setLevel(logging.ERROR)  # drift and near collisions are not compared here
    main()
