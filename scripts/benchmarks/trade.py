"""Compare the front of `orbitune trade` with that of pymoo's NSGA-II, and its time with that of one search.

    pip install pymoo
    python scripts/benchmarks/trade.py [--seed 0] [--cpu-time] [PROBLEM ...]

NSGA-II searches the same bounds with the search's surrogate, for as long as the whole trade took, its
verification and page included. Then both fronts are verified on the same test days, which is not timed.
NSGA-II is scored on all of its front, however many designs that has. Hypervolume is pymoo's, with each metric
scaled from 0 to 1 over the two fronts together, and the reference point at 1.1.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from measuring import machine, print_table
from problems import PROBLEMS, fleet
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV

from orbitune import Settings, load_result, optimize, trade
from orbitune.arrays import Floats
from orbitune.build import optimization_problem
from orbitune.evaluation.evaluation import Evaluation
from orbitune.kernels import threads
from orbitune.orbits.elements import Satellite
from orbitune.problem import windows as days
from orbitune.problem.problem import DesignProblem
from orbitune.studies.trade import axes_of
from orbitune.studies.trade_search import Scorer, non_dominated

Clock = Callable[[], float]
Design = Sequence[Satellite]

REVISIT = "mean_max_revisit_min"
TRADES: dict[str, dict[str, object]] = {
    "coverage": PROBLEMS["brazil"],
    "delta_v": {
        "constellation": fleet(4, 3, altitude_km=[500, 1200], inclination_deg=[45, 80]),
        "targets": {"kind": "europe"},
        "penalties": {"dropoff_altitude_km": 500, "dropoff_inclination_deg": 45},
        "trade": {"between": [REVISIT, "mean_delta_v_km_s"]},
    },
    "regions": {
        "constellation": fleet(3, 4, inclination_deg=[20, 100]),
        "targets": {"kind": "europe"},
        "extra_objectives": {"india": {"targets": {"kind": "region", "name": "India"}}},
        "trade": {"between": [REVISIT, f"india.{REVISIT}"]},
    },
}
POPULATION, TEST_DAYS = 50, 32


class Rough(Problem):
    """The surrogate's two metrics, in the unit cube of the bounds."""

    def __init__(self, problem: DesignProblem) -> None:
        super().__init__(n_var=problem.space.size, n_obj=2, xl=0.0, xu=1.0)
        self.space, self.scorer = problem.space, Scorer(problem, axes_of(problem), [problem.initial])
        self.surrogate = self.scorer.surrogate(problem.initial[None], draw=1)

    def _evaluate(self, unit: Floats, out: dict[str, Floats], *arguments: object, **options: object) -> None:
        out["F"] = self.scorer.estimated(self.space.from_unit(unit), self.surrogate).proxies


def nsga2(problem: DesignProblem, seconds: float, clock: Clock) -> tuple[list[Design], int]:
    """Its front, and its number of evaluations."""
    algorithm = NSGA2(POPULATION).setup(
        Rough(problem), seed=problem.settings.seed, termination=("n_gen", 1e9)
    )
    end = clock() + seconds
    while clock() < end:
        algorithm.next()
    designs = problem.space.from_unit(algorithm.opt.get("X"))
    return [problem.satellites(design) for design in designs], algorithm.evaluator.n_eval


def verified_front(problem: DesignProblem, designs: list[Design]) -> Floats:
    axes, windows = axes_of(problem), problem.in_life(days.fractions(days.TEST, TEST_DAYS))
    evaluations = (Evaluation.of(windows, design) for design in designs)
    points = np.array([[axis.sign * axis.measured_in(tested) for axis in axes] for tested in evaluations])
    return points[non_dominated(points)]


def row(name: str, settings: Settings, clock: Clock) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        began = clock()
        optimize(settings, Path(folder, "search"))
        between = clock()
        front = trade(settings, Path(folder, "trade"))
        search_s, trade_s = between - began, clock() - between
        ours = [load_result(Path(folder, "trade", point.folder)).satellites for point in front.designs]
    problem = optimization_problem(settings)
    theirs, evaluations = nsga2(problem, trade_s, clock)
    fronts = [verified_front(problem, designs) for designs in (ours, theirs)]
    both = np.concatenate(fronts)
    volumes = [HV(ref_point=np.full(2, 1.1))((each - both.min(0)) / np.ptp(both, axis=0)) for each in fronts]
    return [
        f"`{name}`",
        *(str(len(ours)), f"{volumes[0]:.3f}", str(len(fronts[1])), f"{volumes[1]:.3f}", f"{evaluations:,}"),
        *(f"{trade_s:.0f}", f"{search_s:.0f}", f"{trade_s / search_s:.1f}"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(TRADES))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cpu-time", action="store_true", help="one thread and CPU time, for a busy machine")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(TRADES):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    print(machine())
    clock, count = (time.process_time, 1) if options.cpu_time else (time.perf_counter, None)
    shared = {"seed": options.seed, "trainer": {"threads": count}}
    small = {"constellation": fleet(2, 2), "targets": {"count": 64}, "window": {"lifetime_days": 2}}
    with tempfile.TemporaryDirectory() as folder, threads.limited(count):
        optimize(Settings(**small, **shared, steps=2), folder)  # loads torch, the kernels and matplotlib
        print_table(
            (
                *("problem", "designs", "hypervolume", "NSGA-II's designs", "its hypervolume"),
                *("its evaluations", "trade, s", "search, s", "ratio"),
            ),
            (row(name, Settings(**TRADES[name], **shared), clock) for name in options.problems or TRADES),
        )


if __name__ == "__main__":
    logging.getLogger("orbitune").setLevel(logging.ERROR)  # near collisions are not compared here
    main()
