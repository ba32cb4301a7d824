"""The soft and the sampled loss of many designs at once, without penalties."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics.sampled import sample_positions
from orbitune.problem.grid import Grid
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem
from orbitune.problem.temperatures import Temperatures

METRICS = ("coverage_pct", "mean_max_revisit_min", "loss")


class Designs:
    """Designs [designs, size] on a grid. Metrics are [3, designs], in the order of `METRICS`."""

    def __init__(self, problem: DesignProblem, grid: Grid, designs: Floats) -> None:
        self.problem, self.grid = problem, grid
        places = grid.positions([satellite for design in designs for satellite in problem.satellites(design)])
        self._moving = np.ascontiguousarray(places).reshape(len(places), len(designs), -1, *places.shape[2:])

    def __len__(self) -> int:
        return self._moving.shape[1]

    def soft(self, objective: Objective, temperatures: Temperatures) -> Floats:
        """The soft metrics, by the optimizer's own loss, in one call of its kernel."""
        import torch  # a finished study is reported without loading it

        from orbitune.relaxed.backend import LossEphemeris
        from orbitune.relaxed.fused import fused
        from orbitune.relaxed.soft_metrics import relaxed_loss

        scene = LossEphemeris(torch.as_tensor(self._moving), self.grid.fleet, self.grid.sun, self.grid.dt_min)
        loss = relaxed_loss(scene, objective, temperatures, fused)
        return np.array([loss.coverage_pct, loss.mean_max_revisit_min, loss.value.numpy()])

    def sampled(self) -> list[Floats]:
        """The sampled metrics of each objective."""
        found = zip(
            self.problem.objectives, sample_positions(self.problem, self._moving, self.grid), strict=True
        )
        return [np.array([*each[:2], objective.weights.loss_of(each)]) for objective, each in found]
