"""The scan of symmetric patterns, for one loss or for a front.

Random candidates are sifted and bred on a few days of the life, and the best are then refined on more.
A good basin is a thin valley across spacing and step, along which the ground tracks stay as they are and only
the times of the passes change. The leader is followed along it.

Nelder and Mead's simplex search, which follows a narrow valley where random steps stall.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.optimization.patterns import Patterns, Repeats, Scope
from orbitune.orbits.constants import CRITICAL_INCLINATIONS_DEG
from orbitune.problem.problem import DesignProblem


def downhill(loss: Callable[[Floats], float], start: Floats, edges: Floats, evaluations: int) -> Floats:
    """The best point found. The first simplex has a corner at the end of each edge from the start."""
    points = np.array([start, *(start + edges)])
    values, spent = np.array([loss(each) for each in points]), len(points)
    while spent < evaluations and len(points) > 1:
        order = values.argsort(kind="stable")
        points, values = points[order], values[order]
        middle = points[:-1].mean(0)
        away = middle - points[-1]
        tries = [(loss(middle + away), 1.0)]
        if tries[0][0] < values[0] or tries[0][0] >= values[-2]:
            reach = 2.0 if tries[0][0] < values[0] else 0.5 if tries[0][0] < values[-1] else -0.5
            tries.append((loss(middle + reach * away), reach))
        (value, reach), spent = min(tries), spent + len(tries)
        if value < values[-1]:
            points[-1], values[-1] = middle + reach * away, value
        else:
            points[1:] = (points[1:] + points[0]) / 2
            values[1:], spent = [loss(each) for each in points[1:]], spent + len(points) - 1
    return points[values.argmin()]


_DRAWING_S, _SIFTING_S, _REFINING_S, _FOLLOWING_S = 1.4, 2.0, 1.8, 0.45  # of `Surrogate.cost_s`
_MOST_DRAWN, _SHAPES = 3000, 24  # in all, and of a pattern for each free element
_CUSTOM_DRAWS = 12  # times the square of the planes, as a basin narrows with them in spacing and in step
_CUSTOM_SHARE = 0.7
_FULL_EFFORT, _LEAST_SHARE = 0.4, 0.1  # a lesser `method.effort` shortens the scan, down to this share
_FEW_DRAWS = 4  # of a pattern: too few to come upon a good inclination
# Each round has its step, as a share of a number's scale, and its parents, in multiples of the leaders.
_SIFTING = ((0.15, 16), (0.1, 10), (0.06, 6))
_REFINING = ((0.1, 2), (0.06, 1), (0.04, 1), (0.02, 1))
_SIMPLEX_STEP, _FOLLOWED = 0.03, 25  # the second is the most evaluations for each number of the shape
_ALONG_VALLEY = 3.0  # the first simplex is so many times as long in phase as it is wide
_CHILDREN = 4  # the most of a parent in a round, for each number of its shape
_KIN = 0.15  # candidates of one pattern that are nearer than this, in scales, share a basin


class Fitness(ABC):
    """What a scan is after. Scores are [designs, aims], and lower is better."""

    coarse_s: float  # this and the next are the costs of scoring one design
    fine_s: float
    keeps_kin = False  # whether neighbours are each worth keeping, as they are along a front

    @abstractmethod
    def scores(self, designs: Floats, is_fine: bool) -> Floats: ...

    def precise_losses(self, designs: Floats) -> Floats:
        """The first aim, [designs], as precisely as it takes to tell neighbours in one basin apart."""
        return self.scores(designs, True)[:, 0]

    @abstractmethod
    def best(self, scores: Floats, count: int) -> Ints:
        """The indices of at most `count` designs, the best first."""


class Found(NamedTuple):
    """Patterns as designs, the best first."""

    designs: Floats
    names: list[str]


class _Candidates(NamedTuple):
    pattern: Ints  # an index into `Patterns.walkers`
    shape: Floats  # [candidates, numbers]
    ratio: Floats  # as `Repeats` has them

    def take(self, index: Ints) -> "_Candidates":
        return _Candidates(self.pattern[index], self.shape[index], self.ratio[index])

    def joined(self, other: "_Candidates") -> "_Candidates":
        return _Candidates._make(map(np.concatenate, zip(self, other, strict=True)))


class Scan:
    """A search of `Patterns.symmetric`, each also on repeating tracks. It does not depend on the seed."""

    def __init__(self, problem: DesignProblem, scope: Scope, judge: Fitness, draw: int = 0) -> None:
        self.patterns, self.repeats = Patterns.symmetric(problem, scope), Repeats(problem, scope.part)
        self.judge, self._share = judge, 1 / len(problem.space.parts)  # of the budgets
        if problem.settings.steps != 0:  # with no steps the scan is the whole search, and is not shortened
            self._share *= float(np.clip(problem.settings.method.effort / _FULL_EFFORT, _LEAST_SHARE, 1.0))
        self.random = np.random.default_rng(draw)
        # How far each number of a shape moves before the pattern is another, or 0 where it has no use.
        planes = np.array([walker.planes for walker in self.patterns.walkers])
        self.scales = np.ones((len(planes), len(self.patterns.is_periodic)))
        if self.patterns.is_custom.any():
            self.scales[:, -2:] = np.minimum([2, 6] / planes[:, None], 1) * self.patterns.is_custom[:, None]
        self._slopes = self.patterns.track_slopes()

    def leaders(self, count: int, seeds: Floats) -> Found:
        """At most `count` patterns. `seeds` are regular designs that are known to be good."""
        coarse_s, fine_s = self.judge.coarse_s / self._share, self.judge.fine_s / self._share
        judge, rounds = self.judge, 1 + len(_SIFTING) + len(_REFINING)
        with progress.bar("Searching symmetric patterns", rounds) as show:
            shapes = np.array([self.patterns.shape_of(each) for each in seeds])
            found = self._drawn(int(max(_DRAWING_S / coarse_s, 12, count)), shapes[:1])
            if len(seeds):
                found = found.joined(_Candidates(np.zeros(len(seeds), int), shapes, self.repeats.of(seeds)))
            scores = judge.scores(self._designs(found), False)
            for done, (step, parents) in enumerate(_SIFTING, 1):
                show(done)
                budget = _SIFTING_S / coarse_s / len(_SIFTING)
                found, scores = self._bred(found, scores, parents * count, step, budget, False)
            budget = _REFINING_S / fine_s / (1 + len(_REFINING))
            found = found.take(self._kept(found, scores, int(np.clip(budget, min(count, 3), 8 * count))))
            scores = judge.scores(self._designs(found), True)
            for done, (step, parents) in enumerate(_REFINING, 1 + len(_SIFTING)):
                show(done)
                found, scores = self._bred(found, scores, parents * count, step, budget, True)
        found = found.take(self._kept(found, scores, count))
        if not judge.keeps_kin:
            found.shape[0] = self._followed(found.take(np.arange(1)), _FOLLOWING_S / fine_s)
        designs, walkers = self._designs(found), [self.patterns.walkers[n] for n in found.pattern]
        return Found(
            designs,
            list(map(self.patterns.name, walkers, found.shape, designs, self.repeats.of(designs).tolist())),
        )

    def _followed(self, leader: _Candidates, budget: float) -> Floats:
        """The best shape near that of one candidate."""

        def loss(shape: Floats) -> float:
            moved = leader._replace(shape=self._within_bounds(shape[None]))
            return float(self.judge.precise_losses(self._designs(moved))[0])

        (start,), (scales,) = leader.shape, self.scales[leader.pattern]
        numbers = int(np.count_nonzero(scales))
        if budget < 4 * numbers:
            return start
        edges = np.diag(_SIMPLEX_STEP * scales * np.where(start > 0.5, -1, 1))
        if slope := self._slope(leader)[0]:
            edges[-2, -1] = -slope * edges[-2, -2]
            edges[-2] *= min(1.0, _ALONG_VALLEY * abs(edges[-1, -1] / edges[-2, -1]))
        found = downhill(loss, start, edges[scales > 0], int(min(budget, _FOLLOWED * numbers)))
        return self._within_bounds(found)

    def _within_bounds(self, shapes: Floats) -> Floats:
        return np.where(self.patterns.is_periodic, shapes % 1, shapes.clip(0, 1))

    def _designs(self, some: _Candidates) -> Floats:
        designs = np.empty((len(some.pattern), len(self.patterns.scope.others)))
        for n in np.unique(some.pattern):
            is_its = some.pattern == n
            designs[is_its] = self.patterns.designs(self.patterns.walkers[n], some.shape[is_its])
        return self.repeats.pinned(designs, some.ratio)

    def _drawn(self, affordable: int, known: Floats) -> _Candidates:
        """Often on a bound, on a repeating track, or with a perigee that stands still over a hemisphere.

        A pattern with few draws spends one on the `known` good shape, if there is one.
        """
        random, patterns = self.random, self.patterns
        pattern = self._patterns_drawn(min(affordable, _MOST_DRAWN))
        count = len(pattern)
        shape = random.random((count, len(patterns.is_periodic)))
        is_frozen = (random.random(count) < 0.5) & patterns.is_eccentric
        for column, variable in zip(shape.T, patterns.free, strict=False):
            if variable.kind == "bounded":
                column[:] = np.clip(1.4 * column - 0.1, 0, 1)
            special = {"inclination_deg": CRITICAL_INCLINATIONS_DEG, "arg_perigee_deg": (90.0, 270.0)}
            values = variable.unwrapped(np.array(special.get(variable.name, ())))
            low, is_bounded = variable.low, variable.kind == "bounded"
            fractions = (values - low * is_bounded) / (variable.high - low)
            fractions = fractions if is_bounded else fractions % 1
            if len(fractions := fractions[(fractions >= 0) & (fractions <= 1)]):
                column[is_frozen] = random.choice(fractions, count)[is_frozen]
        if patterns.is_custom.any() and patterns.space.node.kind == "periodic":
            # Most good patterns spread their nodes over half a turn to a little more than a whole one, and
            # many over just one of those two.
            is_even, turns = random.random(count) < 0.3, random.choice([0.5, 1], count)
            usual = np.where(is_even, turns, random.uniform(0.4, 1.15, count)) * self.scales[pattern, -2]
            shape[:, -2] = np.where(random.random(count) < 0.6, usual.clip(0, 1), shape[:, -2])
        if len(known):
            drawn, first, draws = np.unique(pattern, return_index=True, return_counts=True)
            shape[first[(draws < _FEW_DRAWS) & ~patterns.is_custom[drawn]]] = known
        found = _Candidates(pattern, shape, np.zeros(count))
        if not len(self.repeats.ratios):
            return found
        return found._replace(ratio=self.repeats.nearest(self._designs(found)) * (random.random(count) < 0.5))

    def _patterns_drawn(self, most: int) -> Ints:
        """Each pattern as often as its free numbers need, as far as `most` allows."""
        patterns = self.patterns
        each = _SHAPES ** len(patterns.free) * (1 + len(self.repeats.ratios))
        custom, others = np.flatnonzero(patterns.is_custom), np.flatnonzero(~patterns.is_custom)
        needs = np.array([_CUSTOM_DRAWS * patterns.walkers[n].planes ** 2 for n in custom], float)
        spare = max(most * _CUSTOM_SHARE, most - each * len(others))
        counts = np.ceil(needs * min(each, spare / max(needs.sum(), 1))).astype(int)
        rest = min(each * len(others), max(most - counts.sum(), 1))
        return np.append(np.repeat(custom, counts), np.resize(self.random.permutation(others), rest))

    def _bred(
        self, found: _Candidates, scores: Floats, parents: int, step: float, budget: float, is_fine: bool
    ) -> tuple[_Candidates, Floats]:
        """The best candidates and their children, with their scores."""
        kept = self._kept(found, scores, parents)
        found, scores = found.take(kept), scores[kept]
        numbers = np.count_nonzero(self.scales[found.pattern], axis=1)
        # Where the budget is short, the better parents have more of the children.
        rounds = [np.flatnonzero(_CHILDREN * numbers > n) for n in range(_CHILDREN * numbers.max())]
        index = np.concatenate([np.zeros(0, int), *rounds])
        turn = np.concatenate([np.zeros(0), *(np.full(len(each), n) for n, each in enumerate(rounds, 1))])
        index = index[np.argsort(turn * (index + 2), kind="stable")[: int(budget)]]
        if not len(index):
            return found, scores
        brood = self._mutated(found.take(index), step)
        return found.joined(brood), np.concatenate([scores, self.judge.scores(self._designs(brood), is_fine)])

    def _mutated(self, parents: _Candidates, step: float) -> _Candidates:
        """One number moves, and each other seldom does, so that a special value is mostly kept.

        A degree of spacing moves the ground tracks as far as 15 of phase do, so the step makes up for it.
        """
        scales = self.scales[parents.pattern]
        draws = np.where(scales > 0, self.random.random(scales.shape), 1.0)
        moves = (draws < 0.4) | (draws == draws.min(1, keepdims=True))
        shape = parents.shape + moves * scales * self.random.normal(0, step, scales.shape)
        children = parents._replace(shape=self._within_bounds(shape))
        if self._slopes.any():
            before, after = (self._slope(each) * each.shape[:, -2] for each in (parents, children))
            children.shape[:, -1] = (children.shape[:, -1] + before - after) % 1
        return children

    def _slope(self, some: _Candidates) -> Floats:
        """By how much the step must fall as the spacing rises, for the ground tracks to stay as they are."""
        return self._slopes[some.pattern] * self.repeats.rates(self._designs(some)).mean(-1)

    def _kept(self, found: _Candidates, scores: Floats, count: int) -> Ints:
        """The best so many, and of each basin only its best."""
        if self.judge.keeps_kin:
            return self.judge.best(scores, count)
        rest, kept = self.judge.best(scores, len(scores)), list[int]()
        while len(rest) and len(kept) < count:
            kept.append(n := rest[0])
            apart = np.abs(found.shape[rest] - found.shape[n])
            apart = np.where(self.patterns.is_periodic, np.minimum(apart, 1 - apart), apart)
            scales = self.scales[found.pattern[n]]
            is_kin = (apart <= _KIN * scales)[:, scales > 0].all(1)
            rest = rest[
                ~(is_kin & (found.pattern[rest] == found.pattern[n]) & (found.ratio[rest] == found.ratio[n]))
            ]
        return np.array(kept)
