"""The test days, on which a design is reported. No gradient and no choice has seen them."""

import math
from collections.abc import Sequence

import numpy as np

from orbitune.evaluation.budget import affordable, window_cost_s
from orbitune.evaluation.evaluation import Evaluation
from orbitune.orbits.satellite import Satellite
from orbitune.problem import days
from orbitune.problem.problem import Problem

# The test days are doubled until the standard error of the mean longest gap is under one of these.
_RELATIVE_ERROR, _ERROR_MIN = 0.005, 0.03


def on_test_days(problem: Problem, design: Sequence[Satellite], approach: bool = False) -> Evaluation:
    """A design on as many test days as its mean longest gap needs. `approach` finds the closest too."""
    cost_s = window_cost_s(problem, max(map(len, problem.objectives)))
    count, most = affordable(problem, 1.5 / cost_s, 4, 32), affordable(problem, 8 / cost_s, 8, 256)
    windows = problem.in_life(days.fractions(days.TEST, most)).windows()
    found = Evaluation.of(windows[:count], design, approach)
    while len(found) < most and not _is_precise(problem, found):
        found += Evaluation.of(windows[len(found) : 2 * len(found)], design, approach)
    return found


def standard_error_min(evaluation: Evaluation, objective: int = 0) -> float:
    """The standard error of the mean longest gap.

    The days are spread evenly, so a slow trend adds no error. Differences between neighbours leave it out.
    """
    windows = sorted(evaluation.measurements, key=lambda window: window.start_min)
    steps = np.diff([window.gaps[objective].metrics().mean_max_revisit_min for window in windows])
    return math.sqrt(np.mean(steps**2) / (2 * len(windows))) if len(steps) else 0.0


def _is_precise(problem: Problem, found: Evaluation) -> bool:
    return all(
        standard_error_min(found, n)
        <= max(_ERROR_MIN, _RELATIVE_ERROR * found.gaps(n).metrics().mean_max_revisit_min)
        for n in range(len(problem.objectives))
    )
