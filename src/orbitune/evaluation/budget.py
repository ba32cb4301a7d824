"""How many days can be measured. That follows from a cost model and not the clock, so results repeat."""

import math

from orbitune.metrics.least_elevation import exact_sites
from orbitune.problem.problem import Problem
from orbitune.terms.loss import Loss


def window_cost_s(problem: Problem, targets: int) -> float:
    """Roughly, for one core: every term of the loss in one window."""
    return 1e-3 + Loss(problem.terms).cost * passes_cost_s(problem, targets)


def passes_cost_s(problem: Problem, targets: int) -> float:
    """The same for the positions, and then the passes over each target."""
    satellite_days = len(problem.objectives[0].sensors) * problem.length_min / 1440
    return satellite_days * sum(3e-4 + 1.3e-6 * min(targets, len(each)) for each in problem.objectives)


def least_elevation_cost_s(problem: Problem) -> float:
    """The same for the least elevation. It searches the whole of an area, however few its targets are."""
    main = problem.objectives[0]
    sites = exact_sites(main) or len(main)
    return problem.length_min / 1440 * (0.02 + len(main.sensors) * (1e-3 + 2e-6 * sites))


def affordable(problem: Problem, windows: float, fewest: int, most: int) -> int:
    """A power of two within these limits. A life that is hardly longer than a window needs fewer."""
    lengths = problem.lifetime_min / problem.length_min
    enough = 4 * lengths if lengths > 1 else 1
    return 2 ** int(math.log2(min(max(windows, fewest), most, enough)))
