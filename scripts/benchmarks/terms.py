"""What two terms gain and cost: `objective=wait`, and the example of a user's term for fairness.

    python scripts/benchmarks/terms.py [wait] [fairness]

The first table is the 95th percentile of the wait over a year, in minutes. The second times whole commands.
"""

import argparse
import logging
from functools import partial
from pathlib import Path

from measuring import in_turns, machine, optimized, print_table

from orbitune import Settings, optimize

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
CITIES = {"kind": "points", "file": EXAMPLES / "cities.csv", "weight": "population_millions"}
# Nothing has been tuned on these.
WAITS = {
    "cities, 5 × 2": (CITIES, {"planes": 5, "per_plane": 2, "inclination_deg": [0, 100]}),
    "Turkey, 4 × 2": ({"name": "Turkey", "count": 200}, {"planes": 4, "per_plane": 2, "inclination_deg": 70}),
    "Mexico, 3 × 5": (
        {"name": "Mexico", "count": 200},
        {"planes": 3, "per_plane": 5, "inclination_deg": [20, 90]},
    ),
}
WAIT = {"coverage_weight": 0, "revisit_weight": 0, "wait_weight": 0.1}
FAIRNESS = f"--config-dir {EXAMPLES} +terms.fairness={{_target_:fairness.Fairness,weight:0.1}}"
FAIR = {
    "Chile, 3 × 2": "targets.name=Chile constellation.planes=3 constellation.per_plane=2",
    "Brazil, 6 × 4": "targets.name=Brazil",
}


def wait_row(name: str) -> list[str]:
    targets, constellation = WAITS[name]
    usual = Settings(
        targets=targets, constellation=constellation, extra_metrics=["wait"], window={"test_days": 64}
    )
    own, other = (optimize(each).lifetime for each in (usual.replace({"objective": WAIT}), usual))
    found = own.verified, own.best_symmetric, own.best_walker, other.verified
    return [name, *(f"{each.p95_response_min:.1f}" for each in found)]


def seconds(overrides: str) -> float:
    return optimized(overrides)[1].seconds


def fairness_row(name: str) -> list[str]:
    plain, fair = in_turns((partial(seconds, f"{more} {FAIR[name]}") for more in ("", FAIRNESS)), 2)
    return [name, f"{plain:.1f}", f"{fair:.1f}", f"{fair / plain:.2f}"]


if __name__ == "__main__":
    logging.getLogger("orbitune").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=["wait", "fairness"])
    tables = parser.parse_args().tables
    print(machine())
    if "wait" in tables:
        header = "problem", "`objective=wait`", "its best symmetric", "its best Walker", "default objective"
        print_table(header, map(wait_row, WAITS))
    if "fairness" in tables:
        print_table(("problem", "plain, s", "with fairness, s", "ratio"), map(fairness_row, FAIR))
