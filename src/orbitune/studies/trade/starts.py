"""Where the designs of a round start, and the weights with which each descends."""

from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.methods.moves import Moves
from orbitune.methods.repeats import Repeats
from orbitune.studies.trade.pareto import extent, holes, non_dominated, thinned_front
from orbitune.studies.trade.scores import Scorer, Scores

_END = 0.02  # the other axis's share of the weight at an end of the front, which breaks ties
_NARROW = 0.1  # of a metric's value
_NUDGE = 1e-3
_TRIES = 6  # of each random start or hop; the best by its rough loss descends
_HELD = 0.6  # the share of a round's designs in holes whose shape is held
_UNMOVED = 0.3  # the share of those that are no newcomers and make no hop


class Start(NamedTuple):
    design: Floats
    weights: Floats  # for the two proxies
    is_held: bool  # whether its size, eccentricity and inclination stay as they are


class Starts:
    """The starts of one round, from the front of the designs found so far.

    A weighted sum descends to where the front has the slope of its weights, and never into a hollow of the
    front. So many designs are also given a limit: they keep a shape between those of their neighbours.
    """

    def __init__(self, scorer: Scorer, pool: Scores, random: np.random.Generator, is_tied: bool) -> None:
        self.scorer, self.random, self.space = scorer, random, scorer.problem.space
        self.moves, self.repeats = Moves(self.space, random, is_tied), Repeats(scorer.problem)
        points = scorer.points(pool)
        front = non_dominated(points)
        self.designs = pool.designs[front]
        self.unit = points[front] / extent(points[front])
        # A front of one point has no extent, so the pool's must serve.
        spans = extent(pool.proxies[front] if len(front) > 1 else pool.proxies)
        self.scale = scorer.loss_range(pool) / spans
        # Where coverage or a gap hardly differs along the front, its noise would swamp the other end.
        is_noisy = [axis.objective is not None for axis in scorer.axes]
        self.tie_break = _END * spans / np.maximum(spans, _NARROW * np.abs(pool.proxies[front[0]]) * is_noisy)

    def exploring(self, count: int, newcomers: float, draw: int) -> list[Start]:
        """Hops and random designs, at the front's ends and in its widest holes."""
        last, ends = len(self.designs) - 1, min(count, 2 * max(1, count // 8))
        places = [Start(self.designs[n % 2 * last], self._end(n % 2), False) for n in range(ends)]
        places[2:] = [place._replace(design=self._freed(place.design)) for place in places[2:]]
        places += [self._in_hole(*hole) for hole in holes(self.unit, count - ends)]
        shares = self.random.random(count - len(places))  # there are no holes beside a single point
        places += [Start(self.designs[0], self._weights(share), False) for share in shares]
        tries = np.array([self._tries(place.design, newcomers) for place in places])
        flat = tries.reshape(-1, self.space.size)
        scores = self.scorer.rough(flat, self.scorer.surrogate(self.designs, draw, coarse=True))
        weights = np.repeat([place.weights for place in places], _TRIES, axis=0)
        best = ((scores.proxies * weights).sum(1) + scores.penalties).reshape(-1, _TRIES).argmin(1)
        return [place._replace(design=own[n]) for place, own, n in zip(places, tries, best, strict=True)]

    def refining(self, count: int) -> list[Start]:
        """The front's own designs, each pushed straight outwards. Any room that is left goes to the holes."""
        kept, starts = thinned_front(self.unit, count), []
        for place, n in enumerate(kept):
            if place in (0, len(kept) - 1):
                weights = self._end(place > 0) if len(kept) > 1 else self._weights(0.5)
                starts.append(Start(self.designs[n], weights, False))
                continue
            share = _normal(*self.unit[kept[[place - 1, place + 1]]])
            starts.append(Start(self.designs[n], self._weights(share), True))
        return starts + [self._in_hole(*hole) for hole in holes(self.unit, count - len(starts))]

    def _in_hole(self, n: int, fraction: float) -> Start:
        """One neighbour's nodes and phases, with a shape part of the way to the other's."""
        before, after = self.space.to_unit(self.designs[n : n + 2])
        parent = self.designs[n + (self.random.random() < fraction)]
        shape = self.space.from_unit(before + fraction * (after - before))
        design = np.where(self.space.is_shape, shape, parent)
        if self.random.random() < 0.5:
            design = self._like(parent, design[None])[0]
        # The weights turn with the front's slope, so that designs in one hole end in different places.
        chords = [1 - _END, *map(_normal, self.unit[:-1], self.unit[1:]), _END]
        share = np.interp(n + fraction, [0, *np.arange(len(self.unit) - 1) + 0.5, len(self.unit) - 1], chords)
        return Start(design, self._weights(float(share)), bool(self.random.random() < _HELD))

    def _tries(self, parent: Floats, newcomers: float) -> Floats:
        """Moves of one kind. Only a move that is meant to reshape the orbits leaves the parent's shape."""
        moves = self.moves
        if self.random.random() < newcomers:
            tries = np.array([moves.fresh() for _ in range(_TRIES)])
        elif self.random.random() < _UNMOVED:
            return np.tile(parent, (_TRIES, 1))
        else:
            kind = int(self.random.integers(len(moves.kinds())))
            tries = np.array([moves.nearby(parent, kind) for _ in range(_TRIES)])
            if np.abs(tries[0] - moves.off_the_bounds(parent))[self.space.is_shape].sum() > 1e-6:
                return self._like(parent, tries)
        return np.where(self.space.is_shape, parent, tries)

    def _freed(self, design: Floats) -> Floats:
        """The design a little off any bound or repeating track, which a descent could not leave."""
        return self.moves.off_the_bounds(design) + _NUDGE * self.space.is_shape

    def _like(self, parent: Floats, children: Floats) -> Floats:
        """The children on the parent's repeating track, if it has one."""
        return self.repeats.pinned(children, np.repeat(self.repeats.of(parent[None]), len(children)))

    def _end(self, second: int) -> Floats:
        return self._weights(self.tie_break[0] if second else 1 - self.tie_break[1])

    def _weights(self, share: float) -> Floats:
        """From the first axis's share."""
        return np.array([share, 1 - share]) * self.scale


def _normal(before: Floats, after: Floats) -> float:
    """The first axis's share of the weights for which two points of a front are equally good."""
    across, down = np.abs(after - before)
    return float(np.clip(down / (across + down), _END, 1 - _END))
