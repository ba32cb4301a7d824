"""The soft and the sampled loss of many designs at once, without penalties."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics.sampled import sample
from orbitune.metrics.score import true_loss
from orbitune.orbits.fleet import Fleet
from orbitune.problem.grid import Grid, positions
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem
from orbitune.problem.temperatures import Temperatures

FIGURES = ("coverage_pct", "mean_max_revisit_min", "loss")


class Batch:
    """Designs [designs, size] on a grid. Figures are [3, designs], in the order of `FIGURES`."""

    def __init__(self, problem: DesignProblem, grid: Grid, designs: Floats) -> None:
        self.problem, self.grid = problem, grid
        self.fleets = [problem.satellites(design) for design in designs]
        everyone = Fleet([satellite for fleet in self.fleets for satellite in fleet], problem.start)
        places = positions(everyone, grid.minutes, grid.sidereal_rad)
        self._moving = np.ascontiguousarray(places).reshape(len(places), len(designs), -1, *places.shape[2:])

    def soft(self, objective: Objective, temperatures: Temperatures) -> Floats:
        """By the optimizer's own loss, in one call of its kernel."""
        import torch  # a finished study is reported without loading it

        from orbitune.objective.backend import LossEphemeris
        from orbitune.objective.loss import BACKENDS, relaxed_loss

        scene = LossEphemeris(torch.as_tensor(self._moving), self.grid.fleet, self.grid.sun, self.grid.dt_min)
        loss = relaxed_loss(scene, objective, temperatures, BACKENDS["fused"])
        return np.array([loss.coverage_pct, loss.mean_max_revisit_min, loss.value.numpy()])

    def sampled(self) -> list[Floats]:
        """For each objective."""
        objectives = self.problem.objectives
        table = np.empty((len(objectives), len(FIGURES), len(self.fleets)))
        for n, fleet in enumerate(self.fleets):
            for g, (figures, worst_min) in enumerate(sample(self.problem, fleet, self.grid)):
                pair = figures.coverage_pct, figures.mean_max_revisit_min
                table[g, :, n] = *pair, true_loss(objectives[g].weights, *pair, worst_min)
        return list(table)
