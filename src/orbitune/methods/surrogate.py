"""A rough loss in true figures, cheap enough to rank thousands of candidates before any is verified."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.methods.scales import footprints, samples_for
from orbitune.metrics.sampled import sample_positions
from orbitune.metrics.score import delta_v_penalty, distance_penalty, loss_of_samples
from orbitune.orbits.elements import Elements
from orbitune.orbits.mean_orbits import rough_positions
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem

_TARGETS = 256
_SAMPLES_A_PASS = 5
_MOST_POSITIONS = 1_000_000


class Surrogate:
    """Sampled figures of rough orbits, on some targets and a grid fine enough for designs like `typical`."""

    def __init__(self, problem: DesignProblem, typical: Floats) -> None:
        self.problem = problem.thinned(_TARGETS)
        samples = samples_for(problem, footprints(problem, typical), _SAMPLES_A_PASS, _MOST_POSITIONS)
        self.grid = Grid.of(problem, samples)
        tiles = sum(len(objective.tiles) for objective in self.problem.objectives)
        # Budgets are set in this estimate and not by the clock, so that results can be repeated.
        self.cost_s = 3e-4 + 1e-9 * self.grid.minutes.size * len(problem.objectives[0].sensors) * (
            30 + 4 * tiles
        )

    def losses(self, designs: Floats) -> Floats:
        elements, losses = self.problem.space.elements(np, designs), np.empty(len(designs))

        def some(first: int, stride: int) -> None:
            for d in range(first, len(designs), stride):
                losses[d] = self._loss(Elements(*(element[d] for element in elements)))

        threads.spread(some, len(designs))
        return losses + self.delta_v_losses(designs)

    def delta_v_losses(self, designs: Floats) -> Floats | float:
        return delta_v_penalty(self.problem, self.problem.space.elements(np, designs))

    def _loss(self, elements: Elements) -> float:
        windows = zip(self.grid.minutes, self.grid.sidereal_rad, strict=True)
        own = np.array([rough_positions(elements, *times) for times in windows])
        return loss_of_samples(self.problem, sample_positions(self.problem, own, self.grid))


def distance_losses(problem: DesignProblem, designs: Floats) -> Floats:
    """The one term that a `Surrogate` leaves out. Rough orbits cannot tell it, and true ones cost more."""
    if not problem.settings.penalties.min_distance_km:
        return np.zeros(len(designs))
    return np.array([distance_penalty(problem, problem.satellites(design)) for design in designs])
