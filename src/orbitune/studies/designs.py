"""The soft and the sampled loss of many designs at once, without penalties."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics.sampled import sample_positions
from orbitune.problem.batch import Batch
from orbitune.problem.grid import Grid
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem
from orbitune.problem.temperatures import Temperatures
from orbitune.terms.coverage import Coverage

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

        from orbitune.relaxed.fused import fused
        from orbitune.relaxed.orbits import RelaxedOrbits

        batch = Batch(self.grid, [objective], [temperatures])
        orbits = RelaxedOrbits.at(torch.as_tensor(self._moving), batch, fused)
        loss = Coverage(self.problem.settings).with_weights(objective.weights).relaxed(orbits)
        return np.array([*(each.numpy() for each in batch.logged.values()), loss.numpy()])

    def sampled(self) -> list[Floats]:
        """The sampled metrics of each objective."""
        found = zip(
            self.problem.objectives, sample_positions(self.problem, self._moving, self.grid), strict=True
        )
        return [np.array([*each[:2], objective.weights.loss_of(each)]) for objective, each in found]
