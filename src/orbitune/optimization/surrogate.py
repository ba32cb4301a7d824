"""An estimate of the true loss that is cheap enough to rank thousands of candidates before any is verified.

It takes sampled metrics of rough orbits, on some targets and in a few training windows. Work is counted in
satellite-target-samples, of which one core does roughly 8 billion a second.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.evaluation.true_orbits import RoughOrbits
from orbitune.kernels import threads
from orbitune.optimization.constraints import RANKING_PENALTY, ConstrainedLoss, ReferenceDesign
from orbitune.optimization.patterns import Repeats
from orbitune.optimization.recipes import footprints, samples_for
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Elements, mean_motion_rad_min
from orbitune.problem.problem import DesignProblem
from orbitune.problem.view import view_for
from orbitune.problem.windows import TRAINING, Grid, fractions


class Fidelity(NamedTuple):
    """How closely a surrogate looks at each design."""

    targets: int  # of each objective, for a mean over a mission life. Others take at least `_MIN_TARGETS`
    samples_per_pass: float  # where gaps count
    min_days: int
    max_days: int
    work: float  # for one design, which sets the days between those two


# A pass that slips between two samples joins two gaps, and that error is far larger than the one from having
# few windows or targets. At 5 samples a pass it is 3 to 4 % of the revisit time, and at 14 about 1 %.
COARSE = Fidelity(targets=64, samples_per_pass=5, min_days=1, max_days=4, work=6.4e6)
FINE = Fidelity(targets=256, samples_per_pass=14, min_days=2, max_days=16, work=64e6)
PRECISE = Fidelity(targets=256, samples_per_pass=14, min_days=8, max_days=16, work=256e6)

_MIN_TARGETS = 128
_MAX_POSITIONS = 1_000_000  # of one design in a window
_MAX_FINE_POSITIONS = 200_000  # a design with more gets no more samples than `COARSE` has
_CHUNK_POSITIONS = 250_000  # designs are taken a few at a time, so that their arrays stay in cache
_CHUNKS_AT_ONCE = 16

_TILE_TARGETS = 32  # the kernel takes targets in tiles of this many, however few there are
_PROPAGATION_TARGETS = 240  # a satellite's position is as much work as this many targets
_DESIGN_OVERHEAD = 0.4e6  # the work of a design, however small it is
_WINDOWS_OVERHEAD = 2.4e6  # the same for a problem without a life
_TERM_OVERHEAD = 8e6  # and that of a further term, for each unit of its `cost`


class Surrogate:
    """Estimates the loss of many designs, with a penalty for each requirement that is not met.

    Args:
        typical: designs like those to come, [designs, size], for which the time grid is made fine enough.
        draw: chooses the windows. They are never validation or test windows.
        reference: a design whose true excesses calibrate those of the estimate.

    Attributes:
        work: that of one design, in satellite-target-samples.
    """

    def __init__(
        self,
        problem: DesignProblem,
        typical: Floats,
        fidelity: Fidelity,
        draw: int,
        reference: ReferenceDesign | None = None,
    ) -> None:
        self.loss = ConstrainedLoss(problem)
        cost = self.loss.cost
        samples = _sample_count(problem, typical, fidelity, cost)
        problem = _with_fewer_targets(problem, fidelity, draw)

        targets = _TILE_TARGETS * sum(len(objective.tiles) for objective in problem.objectives)
        window_work = samples * len(problem.objectives[0].sensors) * (_PROPAGATION_TARGETS + targets) * cost
        overhead = _WINDOWS_OVERHEAD
        if problem.lifetime_min:
            affordable = np.clip(fidelity.work / window_work, fidelity.min_days, fidelity.max_days)
            problem = problem.for_training(fractions([TRAINING, draw], 2 ** int(math.log2(affordable))))
            overhead = _DESIGN_OVERHEAD
        self.work = overhead + _TERM_OVERHEAD * (cost - 1) + window_work * len(problem.starts_min)

        self._problem = problem
        self._grid = Grid.of(problem, samples)
        if reference:
            orbits = RoughOrbits(problem, self._grid, problem.space.elements(np, reference.design[None]))
            for term, excess in zip(self.loss.limit_terms.values(), reference.excesses, strict=True):
                term.shift = excess - float(term.rough_excess(view_for(term, orbits))[0])

    def losses(self, designs: Floats) -> Floats:
        """Return the losses [designs] of coordinates [designs, size]."""
        return self.loss.total(self.values(designs))

    def values(self, designs: Floats) -> dict[str, Floats]:
        """Return each term's estimate without its weight, [designs]."""
        problem, elements = self._problem, self._problem.space.elements(np, designs)
        fitting = _CHUNK_POSITIONS // (self._grid.minutes.size * problem.space.satellites)
        size = max(1, min(fitting, math.ceil(len(designs) / 2)))
        firsts = range(0, len(designs), size)
        estimates: list[dict[str, Floats]] = []
        for n in range(0, len(firsts), _CHUNKS_AT_ONCE):
            chunks = [
                RoughOrbits(problem, self._grid, Elements._make(x[first : first + size] for x in elements))
                for first in firsts[n : n + _CHUNKS_AT_ONCE]
            ]
            # Coverage and gaps are sampled on all threads first, as users' terms must stay on one.
            if problem.limits or any(objective.weights.counts for objective in problem.objectives):
                threads.spread(_sample, len(chunks), chunks)
            estimates += map(self.loss.estimates, chunks)
        return {name: np.concatenate([chunk[name] for chunk in estimates]) for name in estimates[0]}

    def size(self, values: Mapping[str, Floats], n: int) -> float:
        """Return the magnitude of design n's loss. A violation adds the penalty for an excess of 1."""
        size = self.loss.size({name: of_designs[n] for name, of_designs in values.items()})
        for term in self.loss.weighted:
            if term.name in self.loss.limit_terms and values[term.name][n] > 0:
                size += RANKING_PENALTY * term.weight
        return size


def _sample(first: int, stride: int, chunks: list[RoughOrbits]) -> None:
    for orbits in chunks[first::stride]:
        orbits.sampled()


def _sample_count(problem: DesignProblem, typical: Floats, fidelity: Fidelity, cost: float) -> int:
    """Return the size of the time grid. Only gaps need a fine one."""
    passes = footprints(problem, typical)
    samples = samples_for(problem, passes, COARSE.samples_per_pass, _MAX_POSITIONS)
    weights = [objective.weights for objective in problem.objectives]
    # A requirement may be on gaps, and a trade, whose loss has no weights, may have them on an axis.
    may_count_gaps = cost <= 1 and (problem.limits or not any(w.counts for w in weights))
    if may_count_gaps or any(w.revisit_weight for w in weights):
        return max(samples, samples_for(problem, passes, fidelity.samples_per_pass, _MAX_FINE_POSITIONS))
    return samples


def _with_fewer_targets(problem: DesignProblem, fidelity: Fidelity, draw: int) -> DesignProblem:
    # A repeating track favors some places for the whole life, so it needs as many targets as one window.
    has_repeats = any(group.constellation.repeat_orbits for group in problem.groups.values())
    is_worst_case = any(objective.is_worst_case for objective in problem.objectives)
    count = fidelity.targets
    if has_repeats or is_worst_case or not problem.lifetime_min:
        count = max(count, _MIN_TARGETS)
    if not has_repeats and _is_alike_at_all_longitudes(problem):
        # Targets at many longitudes see different passes, so one window stands for several.
        shift = np.random.default_rng([TRAINING, draw]).random()
        spread = (objective.spread_in_longitude(count, shift) for objective in problem.objectives)
        problem = replace(problem, objectives=tuple(spread))
    return problem.thinned(count)


def _is_alike_at_all_longitudes(problem: DesignProblem) -> bool:
    """Return whether the loss over the life is the same for a target anywhere on its parallel.

    That is so for low orbits whose ground tracks cannot repeat, and for terms that take each target alone.
    """
    has_further_terms = problem.downlink or any(term.is_named or term.term.cost for term in problem.terms)
    if has_further_terms or not problem.lifetime_min:
        return False
    if any(len(Repeats(problem, group).ratios) for group in problem.space.groups):
        return False
    motions = [satellite.mean_motion_rev_day * RAD_MIN_PER_REV_DAY for satellite in problem.fleet.satellites]
    motions += [mean_motion_rad_min(group.extremes().semi_major_km.max()) for group in problem.space.groups]
    return bool(math.tau / min(motions) < DEEP_SPACE_PERIOD_MIN)
