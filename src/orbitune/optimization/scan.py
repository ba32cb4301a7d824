"""The pattern scan: a small evolutionary search over the few numbers that define a symmetric pattern.

1. Thousands of random candidates are drawn, and scored coarsely.
2. The best of each basin have offspring, in rounds with ever shorter steps: first with coarse scores, and
   then with fine ones.
3. A good basin is a thin valley across the RAAN spacing and the phase step, along which the ground tracks
   stay as they are. Adam is slow along such a valley, so the Nelder-Mead method follows it from the leader.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.evaluation.validation import budget_share
from orbitune.optimization.patterns import Patterns, Repeats
from orbitune.optimization.surrogate import COARSE, FINE, PRECISE, Fidelity
from orbitune.orbits.constants import CRITICAL_INCLINATIONS_DEG
from orbitune.problem.problem import DesignProblem

# The work of a full scan, in satellite-target-samples.
_DRAWING_WORK = 11.2e9
_COARSE_WORK = 16e9
_FINE_WORK = 14.4e9
_VALLEY_WORK = 3.6e9
_WALKER_SHARE = 0.25  # of them, for Walker patterns, whose spacing and step are given

_DRAWS_PER_NUMBER = 24  # a pattern needs this many to the power of its free variables
# Each pattern is good only near its own inclination or altitude, which a few random draws often miss.
# So if just one variable has a range, each has this many even draws of it, for up to twice the drawing work.
_SWEEP_DRAWS = 12
_CUSTOM_DRAWS = 12  # times the square of the planes, as a basin narrows with them in spacing and in step
# An orbit with these values keeps its apogee over one hemisphere.
_FROZEN_VALUES = {"inclination_deg": CRITICAL_INCLINATIONS_DEG, "arg_perigee_deg": (90.0, 270.0)}

# Each round has its step, as a fraction of a number's scale, and its parents, in multiples of the leaders.
_COARSE_ROUNDS = ((0.15, 16), (0.1, 10), (0.06, 6))
_FINE_ROUNDS = ((0.1, 2), (0.06, 1), (0.04, 1), (0.02, 1))
_BASIN_WIDTH = 0.15  # candidates of one pattern that are nearer than this, in scales, share a basin

_SIMPLEX_WIDTH = 0.03  # in scales
_SIMPLEX_LENGTH = 3.0  # along the valley, in widths


class Fitness(ABC):
    """What a scan minimizes: one loss, or two metrics for a Pareto front."""

    is_front = False  # if so, neighboring candidates are each worth keeping, and there is no one leader

    @abstractmethod
    def work(self, fidelity: Fidelity) -> float:
        """Return the work of scoring one design, in satellite-target-samples."""

    @abstractmethod
    def scores(self, designs: Floats, fidelity: Fidelity) -> Floats:
        """Return [designs, objectives], where lower is better. A Pareto front needs no `PRECISE` ones."""

    @abstractmethod
    def best(self, scores: Floats, count: int) -> Ints:
        """Return the indices of at most `count` designs, the best first."""


class Leaders(NamedTuple):
    """The best patterns of a scan, the best first."""

    designs: Floats  # [leaders, size]
    names: list[str]


class _Candidates(NamedTuple):
    pattern: Ints  # an index into `Patterns.walkers`
    shape: Floats  # [candidates, numbers]
    ratio: Floats  # as `Repeats` has them
    scores: Floats  # [candidates, objectives], once they have been `_scored`

    def take(self, index: Ints) -> "_Candidates":
        return _Candidates._make(field[index] for field in self)

    def joined(self, other: "_Candidates") -> "_Candidates":
        return _Candidates._make(map(np.concatenate, zip(self, other, strict=True)))


class Scan:
    """A search of some patterns. Unless they are circular Walker ones, each is tried on repeating tracks too.

    Args:
        draw: seeds the scan's random numbers.
    """

    def __init__(self, problem: DesignProblem, patterns: Patterns, fitness: Fitness, draw: int = 0) -> None:
        self._patterns = patterns
        self._fitness = fitness
        self._repeats = Repeats(problem, patterns.group)
        self._random = np.random.default_rng(draw)

        self._share = budget_share(problem.settings) / len(problem.space.groups)
        if patterns.is_circular:
            self._share *= _WALKER_SHARE
        self._ratio_count = 0 if patterns.is_circular else len(self._repeats.ratios)
        self._draws_needed = _DRAWS_PER_NUMBER ** len(patterns.free) * (1 + self._ratio_count)
        bounded = [n for n, variable in enumerate(patterns.free) if variable.kind == "bounded"]
        self._swept = bounded[0] if len(bounded) == 1 else None  # which number of a shape

        # How far each number of a shape moves before the design is another, or 0 where it has no effect.
        self._scales = np.ones((len(patterns.walkers), len(patterns.is_periodic)))
        if patterns.is_custom.any():
            planes = np.array([[walker.planes] for walker in patterns.walkers])
            self._scales[:, -2:] = np.minimum([2, 6] / planes, 1) * patterns.is_custom[:, None]
        self._spacing_per_step = patterns.spacing_per_step()

    def leaders(self, count: int, seeds: Sequence[Floats] | Floats = ()) -> Leaders:
        """Return at most `count` patterns. `seeds` are symmetric designs that are known to be good."""
        patterns = self._patterns
        label = f"Scanning {'Walker' if patterns.is_circular else 'symmetric'} patterns"
        with progress.bar(label, 1 + len(_COARSE_ROUNDS) + len(_FINE_ROUNDS)) as show:
            candidates = self._first_generation(count, np.array(seeds))
            evaluations = self._affordable(_COARSE_WORK, COARSE) / len(_COARSE_ROUNDS)
            for done, (step, parents) in enumerate(_COARSE_ROUNDS, 1):
                show(done)
                candidates = self._breed(self._select(candidates, parents * count), step, evaluations, COARSE)

            evaluations = self._affordable(_FINE_WORK, FINE) / (1 + len(_FINE_ROUNDS))
            survivors = int(np.clip(evaluations, min(count, 3), 8 * count))
            candidates = self._scored(self._select(candidates, survivors), FINE)
            for done, (step, parents) in enumerate(_FINE_ROUNDS, 1 + len(_COARSE_ROUNDS)):
                show(done)
                candidates = self._breed(self._select(candidates, parents * count), step, evaluations, FINE)

        leaders = self._select(candidates, count)
        if not self._fitness.is_front:
            leaders.shape[0] = self._follow_valley(leaders.take(np.arange(1)))
        designs = self._designs(leaders)
        walkers = [patterns.walkers[n] for n in leaders.pattern]
        ratios = self._repeats.of(designs).tolist()
        return Leaders(designs, list(map(patterns.name, walkers, leaders.shape, designs, ratios)))

    # Drawing

    def _first_generation(self, count: int, seeds: Floats) -> _Candidates:
        """Return random candidates and the seeds, with their coarse scores."""
        patterns, affordable = self._patterns, self._affordable(_DRAWING_WORK, COARSE)
        candidates = self._draw(int(np.clip(affordable, max(12, count), 3000)))
        draws = np.bincount(candidates.pattern, minlength=len(patterns.walkers))
        if len(seeds):
            shapes, zeros = np.array([patterns.shape_of(seed) for seed in seeds]), np.zeros(len(seeds))
            seeded = _Candidates(zeros.astype(int), shapes, self._repeats.of(seeds), zeros)
            candidates = candidates.joined(seeded)
        candidates = self._scored(candidates, COARSE)

        # A pattern with too few draws to come upon a good shape also gets the best so far. So does every
        # Walker pattern that has had none, whatever that costs, as the baseline is to be the best of all.
        is_neglected = (draws < min(4, self._draws_needed)) & ~patterns.is_custom
        neglected = np.flatnonzero(is_neglected if patterns.is_circular else is_neglected & (draws > 0))
        if not len(neglected):
            return candidates
        best = self._fitness.best(candidates.scores, 1)
        retried = candidates.take(best.repeat(len(neglected)))._replace(pattern=neglected)
        return candidates.joined(self._scored(retried, COARSE))

    def _draw(self, most: int) -> _Candidates:
        """Return random candidates, many of them where good designs often are."""
        random, patterns = self._random, self._patterns
        pattern = self._draw_patterns(most)
        count = len(pattern)
        shape = random.random((count, len(patterns.is_periodic)))
        if self._swept is not None:
            for n in np.unique(pattern[~patterns.is_custom[pattern]]):
                own = np.flatnonzero(pattern == n)
                if len(own) <= _SWEEP_DRAWS:  # more would spread well enough by chance
                    shape[own, self._swept] = (np.arange(len(own)) + shape[own, self._swept]) / len(own)
        is_frozen = (random.random(count) < 0.5) & patterns.may_be_eccentric
        for column, variable in zip(shape.T, patterns.free, strict=False):
            values = variable.unwrapped(np.array(_FROZEN_VALUES.get(variable.name, ())))
            if variable.kind == "bounded":
                column[:] = np.clip(1.4 * column - 0.1, 0, 1)  # often on a bound, and mostly the upper one
                frozen = (values - variable.low) / (variable.high - variable.low)
                frozen = frozen[(frozen >= 0) & (frozen <= 1)]
            else:
                frozen = values / (variable.high - variable.low) % 1
            if len(frozen):
                column[is_frozen] = random.choice(frozen, count)[is_frozen]

        if patterns.is_custom.any() and patterns.group.node.kind == "periodic":
            # Most good patterns spread their RAANs over half a turn to a little more than a whole one, and
            # many over just one of those two.
            is_even = random.random(count) < 0.3
            turns = np.where(is_even, random.choice([0.5, 1], count), random.uniform(0.4, 1.15, count))
            usual = (turns * self._scales[pattern, -2]).clip(0, 1)
            shape[:, -2] = np.where(random.random(count) < 0.6, usual, shape[:, -2])

        candidates = _Candidates(pattern, shape, ratio=np.zeros(count), scores=np.zeros(count))
        if not self._ratio_count:
            return candidates
        is_repeating = random.random(count) < 0.5
        return candidates._replace(ratio=self._repeats.nearest(self._designs(candidates)) * is_repeating)

    def _draw_patterns(self, most: int) -> Ints:
        """Return each pattern's index as often as its shape needs, as far as `most` draws allow."""
        patterns, needed = self._patterns, self._draws_needed
        custom, others = np.flatnonzero(patterns.is_custom), np.flatnonzero(~patterns.is_custom)
        basins = np.array([_CUSTOM_DRAWS * patterns.walkers[n].planes ** 2 for n in custom], float)
        for_custom = max(most * 0.7, most - needed * len(others))  # 70 %, if there are not enough for all
        counts = np.ceil(basins * min(needed, for_custom / max(basins.sum(), 1))).astype(int)
        for_others = min(needed * len(others), max(most - counts.sum(), 1))
        if self._swept is not None:
            for_others = max(for_others, min(_SWEEP_DRAWS * len(others), 2 * most))
        return np.append(np.repeat(custom, counts), np.resize(self._random.permutation(others), for_others))

    # Breeding

    def _breed(
        self, parents: _Candidates, step: float, evaluations: float, fidelity: Fidelity
    ) -> _Candidates:
        """Return the parents, which come the best first, and at most `evaluations` offspring."""
        most = 4 * np.count_nonzero(self._scales[parents.pattern], axis=1)  # for each number of its shape
        # Where evaluations are few, the better parents have more of the offspring.
        child, parent = np.nonzero(np.arange(most.max())[:, None] < most)
        parent = parent[np.argsort((child + 1) * (parent + 2), kind="stable")[: int(evaluations)]]
        if not len(parent):
            return parents
        return parents.joined(self._scored(self._mutate(parents.take(parent), step), fidelity))

    def _select(self, candidates: _Candidates, count: int) -> _Candidates:
        """Return the best so many, and of each basin only its best."""
        pattern, shape, ratio, scores = candidates
        if self._fitness.is_front:
            return candidates.take(self._fitness.best(scores, count))
        rest = self._fitness.best(scores, len(scores))
        selected: list[int] = []
        while len(rest) and len(selected) < count:
            best = rest[0]
            selected.append(best)
            distance = np.abs(shape[rest] - shape[best])
            distance = np.where(self._patterns.is_periodic, np.minimum(distance, 1 - distance), distance)
            scales = self._scales[pattern[best]]
            is_near = (distance <= _BASIN_WIDTH * scales)[:, scales > 0].all(1)
            rest = rest[~(is_near & (pattern[rest] == pattern[best]) & (ratio[rest] == ratio[best]))]
        return candidates.take(np.array(selected))

    def _mutate(self, parents: _Candidates, step: float) -> _Candidates:
        """Move one number of each shape, and each other only sometimes, so that special values are kept."""
        scales = self._scales[parents.pattern]
        draws = np.where(scales > 0, self._random.random(scales.shape), 1.0)
        is_moved = (draws < 0.4) | (draws == draws.min(1, keepdims=True))
        shape = parents.shape + is_moved * scales * self._random.normal(0, step, scales.shape)
        offspring = parents._replace(shape=self._within_bounds(shape))
        if self._spacing_per_step.any():  # the phase step makes up for a change of spacing
            before = self._valley_slope(parents) * parents.shape[:, -2]
            after = self._valley_slope(offspring) * offspring.shape[:, -2]
            offspring.shape[:, -1] = (offspring.shape[:, -1] + before - after) % 1
        return offspring

    # Following a valley

    def _follow_valley(self, leader: _Candidates) -> Floats:
        """Return the best shape near that of one candidate."""
        (start,), (scales,) = leader.shape, self._scales[leader.pattern]
        numbers = int(np.count_nonzero(scales))
        evaluations = self._affordable(_VALLEY_WORK, FINE)
        if not numbers or evaluations < 4 * numbers:
            return start

        def loss(shape: Floats) -> float:
            moved = leader._replace(shape=self._within_bounds(shape[None]))
            return float(self._scored(moved, PRECISE).scores[0, 0])

        edges = np.diag(_SIMPLEX_WIDTH * scales * np.where(start > 0.5, -1, 1))
        if slope := self._valley_slope(leader)[0]:  # the edge that changes the spacing lies along the valley
            edges[-2, -1] = -slope * edges[-2, -2]
            edges[-2] *= min(1.0, _SIMPLEX_LENGTH * abs(edges[-1, -1] / edges[-2, -1]))
        simplex = np.array([start, *(start + edges[scales > 0])])
        return self._within_bounds(_nelder_mead(loss, simplex, int(min(evaluations, 25 * numbers))))

    def _valley_slope(self, candidates: _Candidates) -> Floats:
        """Return by how much the step must fall as the spacing rises, for the ground tracks to stay.

        In a low orbit, a degree of spacing moves them as far as 15 degrees of phase do.
        """
        orbits_per_day = self._repeats.rates(self._designs(candidates)).mean(-1)
        return self._spacing_per_step[candidates.pattern] * orbits_per_day

    def _affordable(self, work: float, fidelity: Fidelity) -> float:
        """Return how many designs can be scored within this scan's share of that work."""
        return work * self._share / self._fitness.work(fidelity)

    def _scored(self, candidates: _Candidates, fidelity: Fidelity) -> _Candidates:
        return candidates._replace(scores=self._fitness.scores(self._designs(candidates), fidelity))

    def _designs(self, candidates: _Candidates) -> Floats:
        patterns = self._patterns
        designs = np.empty((len(candidates.pattern), patterns.design_size))
        for n in np.unique(candidates.pattern):
            has_it = candidates.pattern == n
            designs[has_it] = patterns.designs(patterns.walkers[n], candidates.shape[has_it])
        return self._repeats.pinned(designs, candidates.ratio)

    def _within_bounds(self, shapes: Floats) -> Floats:
        return np.where(self._patterns.is_periodic, shapes % 1, shapes.clip(0, 1))


def _nelder_mead(loss: Callable[[Floats], float], simplex: Floats, evaluations: int) -> Floats:
    """Return the best point that the Nelder-Mead method finds from a simplex, [corners, numbers].

    SciPy has it too, but importing `scipy.optimize` would add a third of a second to every run.
    """
    values = np.array([loss(corner) for corner in simplex])
    spent = len(simplex)
    while spent < evaluations:
        order = values.argsort(kind="stable")
        simplex, values = simplex[order], values[order]
        centroid = simplex[:-1].mean(0)
        direction = centroid - simplex[-1]

        reflected = loss(centroid + direction)
        factors = []
        if reflected < values[0]:
            factors.append(2.0)  # expand
        elif reflected >= values[-2]:
            factors.append(0.5 if reflected < values[-1] else -0.5)  # contract
        value, factor = min([(reflected, 1.0), *((loss(centroid + f * direction), f) for f in factors)])
        spent += 1 + len(factors)

        if value < values[-1]:
            simplex[-1] = centroid + factor * direction
            values[-1] = value
        else:  # shrink
            simplex[1:] = (simplex[1:] + simplex[0]) / 2
            values[1:] = [loss(corner) for corner in simplex[1:]]
            spent += len(simplex) - 1
    return simplex[values.argmin()]
