"""What the scan of symmetric patterns looks for in a trade: their front."""

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.methods.scan import Judge
from orbitune.studies.trade.pareto import best_layers
from orbitune.studies.trade.scores import Scorer, Scores

_VERIFYING_COST = 8  # of ranking a design on validation days, in multiples of doing so roughly


class OnTheFront(Judge):
    """Its scores are a design's two costs, its two proxies and its penalty."""

    keeps_kin = True

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._typical = scorer, scorer.problem.initial[None]
        self._coarse = scorer.surrogate(self._typical, 0, coarse=True)
        self._is_rough = all(axis.is_proxy for axis in scorer.axes)
        self.coarse_s, self.fine_s = self._coarse.cost_s, scorer.surrogate(self._typical, 1).cost_s
        self.fine_s = self.fine_s if self._is_rough else _VERIFYING_COST * max(self.fine_s, 5e-3)

    def scores(self, designs: Floats, is_fine: bool) -> Floats:
        scorer = self._scorer
        found = scorer.ranked(designs, 1, self._typical) if is_fine else scorer.rough(designs, self._coarse)
        return np.column_stack(found[1:])

    def best(self, scores: Floats, count: int) -> Ints:
        points = self._scorer.points(Scores(scores, scores[:, :2], scores[:, 2:4], scores[:, 4]))
        best = best_layers(points, count)
        if self._is_rough or (scores[:, :2] != scores[:, 2:4]).any():
            return best
        # These are only proxies, which may agree where the metrics do not, so half are taken at random.
        others = np.random.default_rng(0).permutation(len(scores))
        return np.array(list(dict.fromkeys([*best[: count // 2], *others[:count]]))[:count])
