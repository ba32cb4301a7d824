"""How many days can be measured. That follows from a cost model and not the clock, so results repeat."""

import math

from orbitune.problem.problem import Problem
from orbitune.terms.loss import Loss


def window_cost_s(problem: Problem, targets: int) -> float:
    """Roughly, for one core: the positions, and then the passes over each target."""
    satellite_days = len(problem.objectives[0].sensors) * problem.length_min / 1440
    return 1e-3 + Loss(problem).cost * satellite_days * sum(
        3e-4 + 1.3e-6 * min(targets, len(each)) for each in problem.objectives
    )


def affordable(problem: Problem, windows: float, fewest: int, most: int) -> int:
    """A power of two within these limits. A life that is hardly longer than a window needs fewer."""
    lengths = problem.lifetime_min / problem.length_min
    enough = 4 * lengths if lengths > 1 else 1
    return 2 ** int(math.log2(min(max(windows, fewest), most, enough)))
