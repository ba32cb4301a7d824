"""Check that a wider problem, and the ends of a trade's front, lose nothing to plain `optimize`.

    python scripts/benchmarks/agreement.py [--seed 0] [PROBLEM ...]

Each cell is by how many percent a result is worse than that of the narrower problem, or of `optimize` for the
same metric. It is negative where it is better. The exit status is 1 if any is over 1.5.
"""

import argparse
import logging
import sys
import tempfile

from measuring import machine, print_table
from problems import UNTUNED

from orbitune import Settings, optimize, trade

MOST_PCT = 1.5
HEADER = ("problem", "free inclination", "one for each plane", "front's gap", "front's coverage")


def excess_pct(name: str, seed: int) -> list[float]:
    keys, bounds_deg = UNTUNED[name]
    fixed = Settings(**keys, seed=seed, report=False)
    free = fixed.replace({"constellation.inclination_deg": bounds_deg})
    plain, freed, own = map(
        optimize, (fixed, free, free.replace({"constellation.share.inclination_deg": "plane"}))
    )
    widest = optimize(fixed.replace({"objective.revisit_weight": 0}))
    with tempfile.TemporaryDirectory() as folder:
        coverages, gaps = zip(*(each.values for each in trade(fixed, folder).designs), strict=True)
    pairs = (
        (freed.verified_loss, plain.verified_loss),
        (own.verified_loss, freed.verified_loss),
        (min(gaps), plain.verified.mean_max_revisit_min),
        (-max(coverages), -widest.verified.coverage_pct),
    )
    return [100 * (wider - narrower) / abs(narrower) for wider, narrower in pairs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(UNTUNED))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.problems) - set(UNTUNED):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    print(machine())
    found: list[float] = []

    def row(name: str) -> list[str]:
        found.extend(cells := excess_pct(name, options.seed))
        return [f"`{name}`", *(f"{each:+.2f}" for each in cells)]

    print_table(HEADER, map(row, options.problems or UNTUNED))
    sys.exit(max(found) > MOST_PCT)


if __name__ == "__main__":
    logging.getLogger("orbitune").setLevel(logging.ERROR)
    main()
