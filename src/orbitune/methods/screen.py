"""A rough loss in true figures, cheap enough to rank thousands of candidates before any is verified."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.methods.scales import footprints, samples_for
from orbitune.metrics.sampled import sample_positions
from orbitune.metrics.score import true_loss
from orbitune.orbits.delta_v import delta_v_km_s
from orbitune.orbits.elements import Elements
from orbitune.orbits.mean_orbits import rough_positions
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem

_SAMPLES_A_PASS = 5
_MOST_POSITIONS = 1_000_000


class Screen:
    """Sampled figures of rough orbits, on some targets and a grid fine enough for designs like `typical`."""

    def __init__(self, problem: DesignProblem, typical: Floats, targets: int) -> None:
        self.problem = problem.thinned(targets)
        samples = samples_for(problem, footprints(problem, typical), _SAMPLES_A_PASS, _MOST_POSITIONS)
        self.grid = Grid.of(problem, samples)
        tiles = sum(len(goal.tiles) for goal in self.problem.goals)
        # Budgets are set in this estimate and not by the clock, so that results can be repeated.
        self.cost_s = 3e-4 + 1e-9 * self.grid.minutes.size * len(problem.goals[0].sensors) * (30 + 4 * tiles)

    def losses(self, designs: Floats) -> Floats:
        elements, losses = self.problem.space.elements(np, designs), np.empty(len(designs))

        def some(first: int, stride: int) -> None:
            for d in range(first, len(designs), stride):
                losses[d] = self._loss(Elements(*(element[d] for element in elements)))

        threads.spread(some, len(designs))
        limits = self.problem.settings.penalties
        if limits.delta_v_weight and limits.dropoff_altitude_km is not None:
            burns = delta_v_km_s(np, elements, limits.dropoff_altitude_km, limits.dropoff_inclination_deg)
            losses += limits.delta_v_weight * burns.mean(-1)
        return losses

    def _loss(self, elements: Elements) -> float:
        grid = self.grid
        windows = zip(grid.minutes, grid.sidereal_rad, strict=True)
        own = np.array([rough_positions(elements, *times) for times in windows])
        return sum(
            true_loss(goal.terms, f.coverage_pct, f.mean_max_revisit_min, worst_min)
            for goal, (f, worst_min) in zip(
                self.problem.goals, sample_positions(self.problem, own, grid), strict=True
            )
        )
