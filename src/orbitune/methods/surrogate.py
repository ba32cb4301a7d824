"""A rough loss in true metrics, cheap enough to rank thousands of candidates before any is verified."""

import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.methods.scales import footprints, samples_for
from orbitune.orbits.elements import Elements
from orbitune.problem import days
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem
from orbitune.terms.loss import Loss
from orbitune.terms.separation import Separation
from orbitune.terms.true_orbits import ExportedOrbits, RoughOrbits

_TARGETS, _COARSE_TARGETS = 256, 128
_SAMPLES_A_PASS = 5
_MOST_POSITIONS = 1_000_000
_CHUNK_POSITIONS = 250_000  # designs are taken a few at a time, so that their arrays stay in cache


class Surrogate:
    """The loss in sampled metrics of rough orbits, on some targets.

    Args:
        typical: designs like those to come, for which the time grid is made fine enough.
        coarse: whether to take fewer days of the life and fewer targets, for a first sifting.
        draw: chooses the days. They are never validation or test days.
    """

    def __init__(self, problem: DesignProblem, typical: Floats, coarse: bool = False, draw: int = 0) -> None:
        samples = samples_for(problem, footprints(problem, typical), _SAMPLES_A_PASS, _MOST_POSITIONS)
        problem = problem.thinned(_COARSE_TARGETS if coarse and problem.lifetime_min else _TARGETS)
        tiles = sum(len(objective.tiles) for objective in problem.objectives)
        # Budgets are set in this estimate and not by the clock, so that results can be repeated.
        window_s = 1e-9 * samples * len(problem.objectives[0].sensors) * (30 + 4 * tiles) * Loss(problem).cost
        if problem.lifetime_min:
            seconds, fewest, most = (1e-3, 1, 4) if coarse else (6e-3, 2, 16)
            count = 2 ** int(math.log2(np.clip(seconds / window_s, fewest, most)))
            problem = problem.in_life(days.fractions([days.TRAINING, draw], count))
        self.cost_s = (5e-5 if problem.lifetime_min else 3e-4) + window_s * len(problem.starts_min)
        self.problem, self.grid, self.loss = problem, Grid.of(problem, samples), Loss(problem)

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
            for orbits in chunks[first::stride]:
                orbits.sample()

        if any(objective.weights.counts for objective in self.problem.objectives):
            threads.spread(sample_some, len(chunks))
        parts = [self.loss.estimates(chunks.pop(0)) for _ in range(len(chunks))]  # users' code, on one thread
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def separation_losses(self, designs: Floats) -> Floats:
        """The one term that `losses` leaves out. Rough orbits cannot tell it, and true ones cost more."""
        losses = np.zeros(len(designs))
        for each in self.loss.weighted:
            if isinstance(each.term, Separation):
                some = self.problem.windows()[0] if self.problem.lifetime_min else self.problem
                losses += [each.term.exact(ExportedOrbits(some, some.satellites(d)))[0] for d in designs]
        return losses
