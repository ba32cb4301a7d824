"""Where designs lie in the plane of a trade: roughly on training days, or exactly on validation days."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.gauges import BROKEN
from orbitune.evaluation.validation import Validation
from orbitune.methods.surrogate import Anchor, Surrogate
from orbitune.problem.problem import DesignProblem
from orbitune.studies.trade.axes import COVERAGE, REVISIT, WORST, Axes, costs
from orbitune.studies.trade.pareto import extent, non_dominated
from orbitune.studies.trade.proxies import Proxies

_RANKING_SHARE = 4  # the rounds see one in so many of the validation days that the last choice does


class Scores(NamedTuple):
    """Designs with their costs and proxies, each [designs, 2], and their penalties."""

    designs: Floats
    costs: Floats
    proxies: Floats
    penalties: Floats

    def take(self, index: Ints) -> "Scores":
        return Scores(*(each[index] for each in self))


class Scorer:
    """Scores designs on a trade's two axes."""

    def __init__(self, problem: DesignProblem, axes: Axes) -> None:
        self.problem, self.axes, self.terms = problem, axes, Proxies(problem, axes)
        self.anchor: Anchor | None = None  # by which the gauges of limits are set
        self.validation = validation = Validation(problem, extra_metrics=True)
        if any(a.objective is not None and a.key not in (COVERAGE, REVISIT, WORST) for a in axes):
            # The other metrics of gaps can be combined only over days that have the same targets.
            same = validation.windows[0].objectives
            validation.windows = [replace(each, objectives=same) for each in validation.windows]

    def surrogate(self, typical: Floats, draw: int, coarse: bool = False) -> Surrogate:
        surrogate = Surrogate(self.problem, typical, coarse=coarse, draw=draw)
        surrogate.loss = self.terms
        if self.anchor:
            surrogate.set_gauges(self.anchor)
        return surrogate

    def rough(self, designs: Floats, surrogate: Surrogate) -> Scores:
        """Scores with the proxies for costs."""
        values = surrogate.values(designs)
        proxies = np.column_stack([values["first"], values["second"]])
        return Scores(designs, proxies, proxies, values["penalty"])

    def ranked(self, designs: Floats, draw: int, typical: Floats) -> Scores:
        """Scores for ranking: `rough` if the proxies rank as the metrics do, else from validation days."""
        surrogate = self.surrogate(typical, draw)
        scores = self.rough(designs, surrogate)
        if all(axis.is_proxy for axis in self.axes):
            return scores
        days = self.validation.first_look
        return self.validated(scores, max(1, days // _RANKING_SHARE) if self.problem.lifetime_min else days)

    def validated(self, scores: Scores, days: int | None = None) -> Scores:
        found = [self.validation.evaluate(design, days) for design in scores.designs]
        return scores._replace(
            costs=np.array([costs(self.axes, each) for each in found]),
            penalties=np.array([self.terms.penalty(each.aims | self._broken(each)) for each in found], float),
        )

    def _broken(self, found: Evaluation) -> dict[str, float]:
        """The true value of each gauge."""
        return {name: BROKEN * max(found.excess(each.limit), 0.0) for name, each in self.terms.gauges.items()}

    def loss_range(self, scores: Scores) -> float:
        """How much the loss of `optimize` differs along the front, which is the scale of the penalties."""
        spans = extent(scores.proxies[non_dominated(scores.costs)])
        return float(spans @ [axis.loss_weight for axis in self.axes]) or 1.0

    def points(self, scores: Scores) -> Floats:
        """The costs, each made worse by the penalties."""
        spans = extent(scores.costs[non_dominated(scores.costs)])
        return scores.costs + np.outer(scores.penalties / self.loss_range(scores), spans)
