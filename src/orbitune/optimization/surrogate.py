"""A rough loss in true metrics, cheap enough to rank thousands of candidates before any is verified."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from orbitune.arrays import Floats
from orbitune.evaluation.true_orbits import RoughOrbits, sampled
from orbitune.kernels import threads
from orbitune.optimization.constraints import RANKING_PENALTY, ConstrainedLoss
from orbitune.optimization.patterns import Repeats
from orbitune.optimization.scales import footprints, samples_for
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Elements, mean_motion_rad_min
from orbitune.problem import windows
from orbitune.problem.problem import DesignProblem
from orbitune.problem.view import seen_by
from orbitune.problem.windows import Grid

ReferenceDesign: TypeAlias = tuple[Floats, Sequence[float]]

_TARGETS, _COARSE_TARGETS = 256, 64  # the second for a mean over the life; other problems take twice as many
# A pass that slips between two samples joins two gaps, and that error is far larger than the one from having
# few days or targets. At 5 samples a pass it is 3 to 4 % of the mean longest gap, and at 14 about 1 %.
_SAMPLES_A_PASS, _FINE_SAMPLES_A_PASS, _FINE_POSITIONS = 5, 14, 200_000
_MOST_POSITIONS = 1_000_000
_CHUNK_POSITIONS = 250_000  # designs are taken a few at a time, so that their arrays stay in cache
_CHUNKS_AT_ONCE = 16


class Surrogate:
    """The loss in sampled metrics of rough orbits, on some targets.

    Args:
        typical: designs like those to come, for which the time grid is made fine enough.
        coarse: whether to take fewer days of the life, times and targets, for a first sifting.
        draw: chooses the days. They are never validation or test days.
        anchor: a design with its true excess over each limit, by which the gauges are set.
        more_days: takes so many times as many days of the life, up to the most.
    """

    def __init__(
        self,
        problem: DesignProblem,
        typical: Floats,
        coarse: bool = False,
        draw: int = 0,
        anchor: ReferenceDesign | None = None,
        more_days: int = 1,
    ) -> None:
        prints, self.loss = footprints(problem, typical), ConstrainedLoss(problem)
        samples = samples_for(problem, prints, _SAMPLES_A_PASS, _MOST_POSITIONS)
        weights, cost = [objective.weights for objective in problem.objectives], self.loss.cost
        is_by_others = cost == 1 and (problem.limits or not any(each.counts for each in weights))
        if not coarse and (is_by_others or any(each.revisit_weight for each in weights)):
            samples = max(samples, samples_for(problem, prints, _FINE_SAMPLES_A_PASS, _FINE_POSITIONS))
        is_mean = not any(each.is_worst_case for each in problem.objectives)
        # A repeating track favours some places for the whole life.
        repeats = any(each.constellation.repeat_orbits for each in problem.groups.values())
        is_mean = is_mean and bool(problem.lifetime_min) and not repeats
        targets = _COARSE_TARGETS * (1 if is_mean else 2) if coarse else _TARGETS
        if _is_alike_at_all_longitudes(problem):
            shift = np.random.default_rng([windows.TRAINING, draw]).random()
            spread = (objective.spread_in_longitude(targets, shift) for objective in problem.objectives)
            problem = replace(problem, objectives=tuple(spread))
        problem = problem.thinned(targets)
        tiles = sum(len(objective.tiles) for objective in problem.objectives)
        # Budgets are set in this estimate and not by the clock, so that results can be repeated.
        window_s = 1e-9 * samples * len(problem.objectives[0].sensors) * (30 + 4 * tiles) * cost
        if problem.lifetime_min:
            seconds, fewest, most = (8e-4, 1, 4) if coarse else (8e-3, 2, 16)
            count = 2 ** int(math.log2(np.clip(seconds / window_s, fewest, most)))
            count = min(more_days * count, max(most, count))
            problem = problem.for_training(windows.fractions([windows.TRAINING, draw], count))
        # A further term has much work that does not shrink with the window or the targets.
        least_s = (5e-5 if problem.lifetime_min else 3e-4) + 1e-3 * (cost - 1)
        self.cost_s = least_s + window_s * len(problem.starts_min)
        self.problem, self.grid = problem, Grid.of(problem, samples)
        if anchor:
            self.set_gauges(anchor)

    def set_gauges(self, anchor: ReferenceDesign) -> None:
        """Shift each gauge of the loss, so that it gives the anchor's true excess."""
        orbits = RoughOrbits(self.problem, self.grid, self.problem.space.elements(np, anchor[0][None]))
        for gauge, excess in zip(self.loss.gauges.values(), anchor[1], strict=True):
            gauge.shift = excess - float(gauge.rough_excess(seen_by(gauge, orbits))[0])

    def size(self, values: Mapping[str, Floats], n: int) -> float:
        """How large design n's loss is, for judging what a tie is. Beyond a limit, that is its metric."""
        broken = (t for t in self.loss.weighted if t.name in self.loss.gauges and values[t.name][n] > 0)
        own = self.loss.size({name: each[n] for name, each in values.items()})
        return own + sum(RANKING_PENALTY * each.weight for each in broken)

    def losses(self, designs: Floats) -> Floats:
        """[designs], from coordinates [designs, size]."""
        return self.loss.total(self.values(designs))

    def values(self, designs: Floats) -> dict[str, Floats]:
        """Each term's share of that, without its weight."""
        elements = self.problem.space.elements(np, designs)
        fitting = _CHUNK_POSITIONS // (self.grid.minutes.size * self.problem.space.satellites)
        size = max(1, min(fitting, math.ceil(len(designs) / 2)))
        chunks = [
            RoughOrbits(self.problem, self.grid, Elements(*(each[first : first + size] for each in elements)))
            for first in range(0, len(designs), size)
        ]

        def sample_some(first: int, stride: int) -> None:
            for orbits in chunks[first:_CHUNKS_AT_ONCE:stride]:
                sampled(orbits)

        parts = []
        while count := min(len(chunks), _CHUNKS_AT_ONCE):
            if self.problem.limits or any(objective.weights.counts for objective in self.problem.objectives):
                threads.spread(sample_some, count)
            parts += [self.loss.estimates(chunks.pop(0)) for _ in range(count)]  # users' code, on one thread
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _is_alike_at_all_longitudes(problem: DesignProblem) -> bool:
    """Whether the loss over the life is the same for a target anywhere on its parallel.

    That is so for low orbits whose ground tracks do not repeat, and for terms that take each target alone.
    """
    if (
        not problem.lifetime_min
        or problem.downlink
        or any(own.is_named or own.term.cost for own in problem.terms)
    ):
        return False
    if any(group.constellation.repeat_orbits for group in problem.groups.values()):
        return False
    if any(len(Repeats(problem, part).ratios) for part in problem.space.parts):
        return False
    motions = [satellite.mean_motion_rev_day * RAD_MIN_PER_REV_DAY for satellite in problem.fleet.satellites]
    motions += [
        mean_motion_rad_min(part.space.extremes().semi_major_km.max()) for part in problem.space.parts
    ]
    return bool(math.tau / min(motions) < DEEP_SPACE_PERIOD_MIN)
