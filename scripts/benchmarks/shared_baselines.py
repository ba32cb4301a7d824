"""Time ten seeds of one problem with joblib, with their baselines shared and with each job finding its own.

    python scripts/benchmarks/shared_baselines.py [--rounds 3] [KEY=VALUE ...]

The problem is experiment=benchmark/europe, by the search. The script checks that both give the same designs.
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import ORBITUNE, in_turns, machine, measured, optimized, print_table

from orbitune.runs.optimize import BASELINES_FOLDER

SEEDS = 10
SWEEP = ("-m", "experiment=benchmark/europe", f"seed=range({SEEDS})", "hydra/launcher=joblib", "trainer=cpu")
# This cap never binds, but jobs that differ in it do not share their baselines.
APART = "constellation.max_apogee_km=2000${seed}"


def sweep_s(overrides: list[str], searches: int, designs: set[tuple[str, ...]]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        process = measured(*ORBITUNE, "optimize", *SWEEP, *overrides, f"hydra.sweep.dir={folder}")
        if (found := len(list(Path(folder, BASELINES_FOLDER).glob("*.json")))) != searches:
            sys.exit(f"The baselines were found {found} times, and not {searches}.")
        designs.add(tuple(Path(folder, str(job), "design.tle").read_text() for job in range(SEEDS)))
    return process.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="for every job")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print(machine())
    optimized("steps=2 targets.count=8 window.lifetime_days=2")  # compiles the kernels
    designs: set[tuple[str, ...]] = set()
    ways = (options.overrides, 1), ([*options.overrides, APART], SEEDS)
    shared_s, apart_s = in_turns((partial(sweep_s, *way, designs) for way in ways), options.rounds)
    if len(designs) > 1:
        sys.exit("The designs differ.")
    row = [f"{SEEDS} seeds", f"{apart_s:.1f}", f"{shared_s:.1f}", f"{100 * (1 - shared_s / apart_s):.0f}"]
    print_table(["sweep", "each its own, s", "shared, s", "saved, %"], [row])


if __name__ == "__main__":
    main()
