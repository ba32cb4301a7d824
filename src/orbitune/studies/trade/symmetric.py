"""The front of the symmetric patterns, which a trade starts from and is shown beside."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.methods.patterns import Patterns
from orbitune.methods.repeats import Repeats
from orbitune.orbits.walker import all_patterns, flower_patterns, streets_of_coverage
from orbitune.studies.trade.pareto import best_layers
from orbitune.studies.trade.scores import Scorer

_SCAN_S, _REFINING_S = 1.5, 2.0  # of `Surrogate.cost_s`
_MOST_SCANNED = 3000
_SHAPES = 48  # the most for each pattern, to the power of the number of free elements
_STEPS = (0.12, 0.05, 0.02)  # of each element's range, in the rounds of refining
_ON_REPEATS = 0.4


class SymmetricScan:
    """A scan of symmetric patterns. The surrogate sifts random ones, and those on their front are refined.

    A candidate is a row: the pattern's index, its orbits a day or 0, and then its shape.
    """

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.problem = scorer, scorer.problem
        space, self.repeats = self.problem.space, Repeats(self.problem)
        most, kinds = space.settings.planes, [all_patterns]
        if self.problem.settings.objective.elevation_weight:
            kinds.append(streets_of_coverage)
        splits = [(planes, space.satellites // planes) for planes in range(most, 0, -1) if most % planes == 0]
        every = [pattern for split in splits for kind in kinds for pattern in kind(*split)]
        if Patterns.can_turn_perigees(space):
            every += flower_patterns(*splits[0])
        self.patterns = Patterns(self.problem, circular=False, every=every)
        self.is_periodic = np.array([each.kind == "periodic" for each in self.patterns.free], bool)
        self.random = np.random.default_rng(0)  # the patterns' front is the same whatever the seed is

    def front(self, count: int) -> tuple[Floats, list[str]]:
        """The designs and names of `count` patterns on or near the front."""
        scorer, typical, free = self.scorer, self.problem.initial[None], len(self.is_periodic)
        coarse, fine = scorer.surrogate(typical, 0, coarse=True), scorer.surrogate(typical, 1)
        kinds = len(self.patterns.walkers) * _SHAPES**free
        found = self._drawn(int(min(max(_SCAN_S / coarse.cost_s, count), _MOST_SCANNED, kinds)))
        brood = int(np.clip(_REFINING_S / fine.cost_s / (1 + len(_STEPS)), 4, 4 * count))
        kept = best_layers(scorer.points(scorer.rough(self._designs(found), coarse)), max(brood, count))
        if not all(axis.is_proxy for axis in scorer.axes):  # the proxies may agree where the metrics do not
            kept = np.union1d(kept[:count], self.random.permutation(len(found))[:count])
            brood = min(brood, count)  # as each is then verified
        found = found[kept]
        scores = scorer.ranked(self._designs(found), 1, typical)
        for step in _STEPS if free else ():
            kept = best_layers(scorer.points(scores), count)
            children = self._mutated(found[np.resize(kept, brood)], step)
            found = np.concatenate([found[kept], children])
            scores = scores.take(kept).joined(scorer.ranked(self._designs(children), 1, typical))
        kept = best_layers(scorer.points(scores), count)
        return scores.designs[kept], list(map(self._name, found[kept], scores.designs[kept]))

    def _drawn(self, count: int) -> Floats:
        """Often on a bound, where the best height usually is, or on a repeating track."""
        shapes = self._within(self.random.uniform(-0.1, 1.2, (count, len(self.is_periodic))))
        found = np.column_stack([np.arange(count) % len(self.patterns.walkers), np.zeros(count), shapes])
        if len(self.repeats.ratios):
            found[:, 1] = self.repeats.nearest(self._designs(found)) * (
                self.random.random(count) < _ON_REPEATS
            )
        return found

    def _mutated(self, parents: Floats, step: float) -> Floats:
        """About half of the elements move, so that one on a bound often stays there."""
        shapes = parents[:, 2:]
        draws = self.random.random(shapes.shape)
        moves = (draws < 0.3) | (draws == draws.min(1, keepdims=True))
        moved = self._within(shapes + moves * self.random.normal(0, step, shapes.shape))
        return np.column_stack([parents[:, :2], moved])

    def _within(self, shapes: Floats) -> Floats:
        return np.where(self.is_periodic, shapes % 1, shapes.clip(0, 1))

    def _designs(self, found: Floats) -> Floats:
        designs = [self.patterns.design(self.patterns.walkers[int(row[0])], row[2:]) for row in found]
        return self.repeats.pinned(np.array(designs), found[:, 1])

    def _name(self, row: Floats, design: Floats) -> str:
        eccentricity = float(self.problem.space.elements(np, design).eccentricity.max())
        ratio = float(self.repeats.of(design[None])[0])
        name = self.patterns.walkers[int(row[0])].described(eccentricity, ratio)
        return name + ", squeezed into the bounds" * self.patterns.squeezed
