"""The two patterns that every design is shown beside."""

from typing import NamedTuple, Self

from orbitune.evaluation.validation import Validation
from orbitune.methods.best_symmetric import best_symmetric
from orbitune.methods.best_walker import Baseline, best_walker
from orbitune.problem.problem import DesignProblem


class Baselines(NamedTuple):
    """The best Walker and symmetric patterns, and the validation that chose them."""

    walker: Baseline
    symmetric: Baseline
    validation: Validation

    @classmethod
    def of(cls, problem: DesignProblem) -> Self:
        validation = Validation(problem)
        walker = best_walker(problem, validation)
        return cls(walker, best_symmetric(problem, walker, validation), validation)

    @property
    def to_beat(self) -> Baseline:
        """The pattern that a search begins with. Without a lifetime, that is the Walker pattern."""
        return self.symmetric if self.validation.problem.lifetime_min else self.walker


def pattern_to_beat(problem: DesignProblem) -> Baseline:
    """`Baselines.to_beat` alone, which spares a problem without a lifetime the scan of symmetric patterns."""
    return (
        Baselines.of(problem).to_beat if problem.lifetime_min else best_walker(problem, Validation(problem))
    )
