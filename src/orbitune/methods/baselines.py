"""The two patterns that every design is shown beside, and that every search starts from."""

import math
from statistics import stdev
from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.validation import Validation
from orbitune.methods.best_walker import Baseline, best_walker, chosen_pattern
from orbitune.methods.scan import Judge, Scan
from orbitune.methods.surrogate import Anchor, Surrogate
from orbitune.problem.problem import DesignProblem

_LEADERS, _VERIFIED = 6, 4
_NEAR_MISS = 0.25  # a shortfall under which further scans are made
_FEWEST_SCANS, _SPREADS = 4, 2.5
_RESCANS, _RESCANS_FOR_A_LIFE = 16, 2  # the most at an effort of 1; a life needs them only for a worst case
_STANDARD_ERRORS = 1.0  # both are regular, so only its plainer name speaks for the Walker pattern


class Baselines(NamedTuple):
    """The best Walker and symmetric patterns, and the validation that chose them.

    The symmetric one is the stronger: it is the Walker pattern, unless another clearly beats that.
    """

    walker: Baseline
    symmetric: Baseline
    validation: Validation

    @classmethod
    def of(cls, problem: DesignProblem) -> Self:
        validation = Validation(problem)
        walker = best_walker(problem, validation)
        symmetric, designs = _scanned(problem, validation, walker)
        if validation.shortfall(symmetric.design):
            symmetric, designs = _scanned_again(problem, validation, walker, symmetric, designs)
        if not validation.beats(symmetric.design, walker.design, _STANDARD_ERRORS):
            symmetric = walker._replace(runners_up=designs)
        return cls(walker, symmetric, validation)


def _scanned(
    problem: DesignProblem,
    validation: Validation,
    walker: Baseline,
    anchor: Floats | None = None,
    draw: int = 0,
) -> tuple[Baseline, Floats]:
    """The best symmetric pattern, and all the scan's leaders. The gauges of limits are set by `anchor`."""
    anchor = walker.design if anchor is None else anchor
    known = (anchor, validation.excesses(anchor)) if validation.limits else None
    scan = Scan(problem, _LeastLoss(problem, walker.design, known), draw)
    designs, names = scan.leaders(_LEADERS, np.array([walker.design, *walker.runners_up[:3]]))
    return chosen_pattern(validation, scan.patterns, designs, names, _VERIFIED), designs


def _scanned_again(
    problem: DesignProblem, validation: Validation, walker: Baseline, best: Baseline, designs: Floats
) -> tuple[Baseline, Floats]:
    """Further scans, for a best pattern that misses a limit.

    The leaders crowd at a limit, so the luckiest in the ranking may lie just beyond it. And a worst case or a
    single window is so rugged that each scan finds other basins, until their spread shows that none will do.
    """
    is_worst_case = any(each.is_worst_case for each in problem.objectives)
    most = _RESCANS_FOR_A_LIFE * is_worst_case if problem.lifetime_min else _RESCANS
    effort = problem.settings.method.effort
    most = round(most * min(math.sqrt(effort), 2 * effort))
    can_be_met = not all(map(validation.shortfall, (walker.design, *designs)))
    shortfalls = [validation.shortfall(best.design)]
    for draw in range(1, 1 + max(most, can_be_met)):
        reach = (
            _NEAR_MISS if len(shortfalls) < _FEWEST_SCANS else min(_NEAR_MISS, _SPREADS * stdev(shortfalls))
        )
        if not min(shortfalls) or (min(shortfalls) > reach and not (can_be_met and draw == 1)):
            break
        found, leaders = _scanned(problem, validation, walker, best.design, draw)
        shortfalls.append(validation.shortfall(found.design))
        if validation.beats(found.design, best.design):
            best, designs = found, leaders
    return best, designs


class _LeastLoss(Judge):
    def __init__(self, problem: DesignProblem, typical: Floats, anchor: Anchor | None) -> None:
        self._coarse = Surrogate(problem, typical[None], coarse=True, anchor=anchor)
        self._fine = Surrogate(problem, typical[None], draw=1, anchor=anchor)
        self.coarse_s, self.fine_s = self._coarse.cost_s, self._fine.cost_s

    def scores(self, designs: Floats, is_fine: bool) -> Floats:
        return (self._fine if is_fine else self._coarse).losses(designs)[:, None]

    def best(self, scores: Floats, count: int) -> Ints:
        return np.argsort(scores[:, 0], kind="stable")[:count]
