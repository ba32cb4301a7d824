"""Compare the search with the paper's recipe, CMA-ES, GA and the regular patterns, at equal time.

    python scripts/benchmarks/methods.py [--folder DIR] [--seeds 5] [--problems NAME ...] [KEY=VALUE ...]

The problems are those of sweep=benchmark. On each, the search runs first. Every other method then gets the
search's median time, which includes finding the patterns. Each job has one core. Run the same command again
to go on after an interruption, or to print the tables of docs/methods.md once more.
"""

import argparse
import contextlib
import statistics
from collections import Counter
from pathlib import Path

import yaml
from measuring import ORBITUNE, machine, measured, optimized, print_table
from problems import ROOT

from orbitune.report import formats
from orbitune.studies.comparison import Standing, find_runs, paired
from orbitune.studies.summarize import Summary

PATTERN = "pattern"
HEADINGS = {
    "search": "search",
    PATTERN: "best pattern",
    "gradient": "paper's recipe",
    "cma": "CMA-ES",
    "ga": "GA",
}
ENDLESS = ("steps=10000000", "method.evaluations=10000000")
SWEEP = yaml.safe_load((ROOT / "conf" / "sweep" / "benchmark.yaml").read_text("utf-8"))
PROBLEMS = [
    each.removeprefix("benchmark/") for each in SWEEP["hydra"]["sweeper"]["params"]["experiment"].split(",")
]
VERDICTS = ("better", "not told apart", "worse")


def standings(name: str, options: argparse.Namespace) -> dict[str, Standing]:
    """Run what is missing of one problem."""
    folder = options.folder / name
    sweep = (
        *(*ORBITUNE, "optimize", "sweep=benchmark", f"experiment=benchmark/{name}", "report=false"),
        *(f"seed=range(1,{options.seeds + 1})", "hydra/launcher=joblib", "trainer=cpu", "trainer.threads=1"),
        *options.overrides,
    )
    measured(*sweep, "method=search", f"hydra.sweep.dir={folder / 'search'}")
    seconds = statistics.median(run.figures["seconds"] for run in find_runs(folder / "search"))
    limit = *ENDLESS, f"trainer.max_minutes={seconds / 60:.5f}"
    measured(*sweep, "method=gradient,cma,ga", *limit, f"hydra.sweep.dir={folder / 'others'}")
    (comparison,) = Summary(folder).comparisons
    return {
        row.group.done[0].settings["method.name"] if row.group else PATTERN: row
        for row in comparison.standings
    }


def verdict(search: Standing, other: Standing) -> str:
    """Keeping the limits in more runs counts first."""
    met = [1.0 if row.met is None else row.met for row in (search, other)]
    if met[0] != met[1]:
        return VERDICTS[0 if met[0] > met[1] else 2]
    _, low, high = paired(search.losses, other.losses)
    return VERDICTS[0 if high < 0 else 2 if low > 0 else 1]


def cell(row: Standing, search: Standing, seeds: int) -> str:
    mean, _, high = row.loss
    half = formats.number(high - mean, 3)
    text = formats.number(mean, 3) + f" ± {half}" * (half != "0.000")
    if row.met is not None and row.met < 1:
        text += f" ({round(row.met * seeds)} of {seeds} met)"
    return f"**{text}**" if row is not search and verdict(search, row) == "worse" else text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="for every job")
    parser.add_argument(
        "--folder", type=lambda text: Path(text).absolute(), default=ROOT / "outputs" / "methods"
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--problems", nargs="+", metavar="NAME", default=PROBLEMS)
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("an interval needs at least two seeds")
    print(machine())
    optimized("steps=2 targets.count=8 window.lifetime_days=2 report=false")  # compiles the kernels
    found: dict[str, dict[str, Standing]] = {}

    def losses(name: str) -> list[str]:
        rows = found[name] = standings(name, options)
        cells = (cell(rows[key], rows["search"], options.seeds) for key in HEADINGS)
        return [f"`{name}`", *cells, f"{rows['search'].seconds:.1f}"]

    with contextlib.chdir(ROOT):  # some problems name files there
        print_table(["problem", *HEADINGS.values(), "s"], map(losses, options.problems))
    counts = {
        key: Counter(verdict(rows["search"], rows[key]) for rows in found.values())
        for key in HEADINGS
        if key != "search"
    }
    print_table(
        ["the search against", *VERDICTS],
        ([HEADINGS[key], *(str(each[word]) for word in VERDICTS)] for key, each in counts.items()),
    )
    methods = [key for key in HEADINGS if key != PATTERN]
    print_table(
        ["evaluations, and s", *(HEADINGS[key] for key in methods)],
        (
            [f"`{name}`", *(f"{rows[key].evaluations:,.0f}, {rows[key].seconds:.1f}" for key in methods)]
            for name, rows in found.items()
        ),
    )


if __name__ == "__main__":
    main()
