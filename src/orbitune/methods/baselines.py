"""The two patterns that every design is shown beside, and that every search starts from."""

from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.validation import Validation
from orbitune.methods.best_walker import Baseline, best_walker, chosen_pattern
from orbitune.methods.scan import Judge, Scan
from orbitune.methods.surrogate import Surrogate
from orbitune.problem.problem import DesignProblem

_LEADERS, _VERIFIED = 6, 4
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
        scan = Scan(problem, _LeastLoss(problem, walker.design))
        designs, names = scan.leaders(_LEADERS, np.array([walker.design, *walker.runners_up[:3]]))
        symmetric = chosen_pattern(validation, scan.patterns, designs, names, _VERIFIED)
        if not validation.beats(symmetric.design, walker.design, _STANDARD_ERRORS):
            symmetric = walker._replace(runners_up=designs)
        return cls(walker, symmetric, validation)


class _LeastLoss(Judge):
    def __init__(self, problem: DesignProblem, typical: Floats) -> None:
        self._coarse = Surrogate(problem, typical[None], coarse=True)
        self._fine = Surrogate(problem, typical[None], draw=1)
        self.coarse_s, self.fine_s = self._coarse.cost_s, self._fine.cost_s

    def scores(self, designs: Floats, is_fine: bool) -> Floats:
        return (self._fine if is_fine else self._coarse).losses(designs)[:, None]

    def best(self, scores: Floats, count: int) -> Ints:
        return np.argsort(scores[:, 0], kind="stable")[:count]
