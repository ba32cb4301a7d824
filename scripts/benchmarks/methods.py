"""Compare the search with the paper's recipe, CMA-ES and GA, from the same initial design and in equal time.

    python scripts/benchmarks/methods.py [--folder DIR] [--seeds 3] [--problems NAME ...] [KEY=VALUE ...]

The problems are those of sweep=benchmark, and each job has one core. On each problem the search runs first.
Every rival then starts from the search's best symmetric pattern, with steps that suit so good a start, and
gets the median time that the search spent after its pattern scan. A rival that ends behind that pattern is
credited with the pattern, as the search would return it too.

Run the same command again to continue after an interruption, or to print the tables once more.
"""

import argparse
import contextlib
import math
import statistics
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import yaml
from measuring import ORBITUNE, machine, measured, optimized, print_table
from problems import ROOT

from orbitune import Result
from orbitune.report import formats
from orbitune.studies.comparison import Score, paired, seeds_margin
from orbitune.studies.summarize import Summary

SWEEP = yaml.safe_load((ROOT / "conf" / "sweep" / "benchmark.yaml").read_text("utf-8"))
PROBLEMS = [
    name.removeprefix("benchmark/") for name in SWEEP["hydra"]["sweeper"]["params"]["experiment"].split(",")
]
HEADINGS = {
    "search": "search",
    "pattern": "best symmetric pattern",
    "gradient": "paper's recipe",
    "cma_es": "CMA-ES",
    "evolve": "GA",
}
VERDICTS = ("better", "no significant difference", "worse")
BLACK_BOX = "orbitune.optimization.black_box"

# A good pattern's basin is about a degree wide, and each method's default step leaves it at once. These
# settings did best of the few that were tried on `eccentric` and `groups`.
RIVALS = {
    "gradient": "method=gradient steps=10000000 descent.learning_rate=0.002 descent.weight_decay=0",
    # The step is a degree of an angle. With 240 samples, these methods fit the passes that slip between them.
    "gradient_free": (
        f"method=cma method._target_={BLACK_BOX}.cma_es,{BLACK_BOX}.evolve +method.step=0.003 "
        "method.evaluations=10000000 window.samples=720"
    ),
}


class Row(NamedTuple):
    """One method's runs on one problem. All fields are by seed."""

    scores: dict[int, Score]
    is_met: dict[int, bool]
    results: dict[int, Result]


def rows_in(folder: Path) -> dict[str, Row]:
    """Return the rows of a sweep by the method's name, and that of the sweep's baseline as "pattern"."""
    (comparison,) = Summary(folder).comparisons
    rows = {}
    for standing in comparison.standings:
        runs = standing.group.done if standing.group else comparison.runs
        results = {run.settings["seed"]: run.result for run in runs}
        if standing.group:
            name = runs[0].settings["method.name"]
            is_met = {seed: all(limit.is_met for limit in result.limits) for seed, result in results.items()}
        else:
            name = "pattern"
            is_met = {seed: result.best_symmetric_pattern.meets_limits for seed, result in results.items()}
        rows[name] = Row(standing.losses, is_met, results)
    return rows


def run_problem(name: str, options: argparse.Namespace) -> dict[str, Row]:
    """Run what is missing of one problem, and return its rows by the keys of `HEADINGS`."""
    folder = options.folder / name
    command = [*ORBITUNE, "optimize", "sweep=benchmark", f"experiment=benchmark/{name}", "report=false"]
    command += ["trainer=cpu", *options.overrides]
    sweep = [*command, f"seed=range(1,{options.seeds + 1})", "hydra/launcher=joblib", "trainer.threads=1"]
    measured(*sweep, "method=search", f"hydra.sweep.dir={folder / 'search'}")
    rows = rows_in(folder / "search")

    # A search without steps returns the pattern, in a folder that `design` can name.
    scan = "method=search", "seed=1", "steps=0", "method.starts=[walker]"
    measured(*command, *scan, f"hydra.sweep.dir={folder / 'pattern'}")
    shared = (
        f"design={folder / 'pattern' / '0'}",
        f"trainer.max_minutes={seconds_of(rows['search']) / 60:.5f}",
        "method.effort=0.01",  # it only shortens the rival's own pattern scan, which is not used here
    )
    for kind, overrides in RIVALS.items():
        measured(*sweep, *overrides.split(), *shared, f"hydra.sweep.dir={folder / kind}")
        for method, row in rows_in(folder / kind).items():
            if method != "pattern":
                check_start(f"{name}, {method}", row, rows["pattern"])
                rows[method] = or_pattern(row, rows["pattern"])
    return rows


def seconds_of(row: Row) -> float:
    """Return the median time of a method's own work, which leaves out the pattern scan."""
    return statistics.median(result.timings["optimize_s"] for result in row.results.values())


def check_start(label: str, rival: Row, pattern: Row) -> None:
    """Exit unless each run of a rival began with the metrics of the search's pattern."""
    for seed, result in rival.results.items():
        actual, expected = result.initial.verified, pattern.results[seed].best_symmetric.verified
        for metric in ("coverage_pct", "mean_max_revisit_min"):
            if not math.isclose(getattr(actual, metric), getattr(expected, metric), rel_tol=1e-3):
                sys.exit(f"{label}: started with {actual}, but the pattern has {expected}.")


def or_pattern(rival: Row, pattern: Row) -> Row:
    """Return a rival's row with the pattern in place of each design that is no better than it."""
    better = {
        seed: min(pattern, rival, key=lambda row: (not row.is_met[seed], row.scores[seed].loss))
        for seed in rival.scores
    }
    scores = {seed: row.scores[seed] for seed, row in better.items()}
    return Row(scores, {seed: row.is_met[seed] for seed, row in better.items()}, rival.results)


def verdict(search: Row, other: Row) -> str:
    """Meeting the requirements in more runs counts first, and then the 95 % interval of the difference."""
    better, same, worse = VERDICTS
    if lead := sum(search.is_met.values()) - sum(other.is_met.values()):
        return better if lead > 0 else worse
    _, low, high = paired(search.scores, other.scores)
    if high < 0:
        return better
    return worse if low > 0 else same


def cell(row: Row) -> str:
    """Return the mean loss, with half of its 95 % interval over the seeds if they differ."""
    losses = [score.loss for score in row.scores.values()]
    text = formats.number(statistics.fmean(losses), 3)
    if round(margin := seeds_margin(losses), 3):
        text += f" ± {formats.number(margin, 3)}"
    if not all(row.is_met.values()):
        text += f" ({sum(row.is_met.values())} of {len(losses)} met)"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="for every job")
    parser.add_argument(
        "--folder", type=lambda text: Path(text).absolute(), default=ROOT / "outputs" / "methods"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--problems", nargs="+", metavar="NAME", default=PROBLEMS)
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("an interval needs at least two seeds")
    print(machine())
    optimized("steps=2 targets.count=8 window.lifetime_days=2 report=false")  # compiles the kernels
    counts = {key: Counter[str]() for key in HEADINGS if key != "search"}

    def losses(name: str) -> list[str]:
        rows = run_problem(name, options)
        for key, count in counts.items():
            count[verdict(rows["search"], rows[key])] += 1
        return [f"`{name}`", *(cell(rows[key]) for key in HEADINGS), f"{seconds_of(rows['search']):.1f}"]

    with contextlib.chdir(ROOT):  # some problems name files there
        print_table(["problem", *HEADINGS.values(), "time, s"], map(losses, options.problems))
    print_table(
        ["the search against", *VERDICTS],
        ([HEADINGS[key], *(str(count[word]) for word in VERDICTS)] for key, count in counts.items()),
    )


if __name__ == "__main__":
    main()
