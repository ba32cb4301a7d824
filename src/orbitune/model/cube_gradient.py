"""The relaxed loss and its gradient on the unit cube, for a method that takes its own steps."""

import numpy as np
import torch

from orbitune.arrays import Floats
from orbitune.model.descent import Descent
from orbitune.model.relaxed_loss import RelaxedLoss
from orbitune.problem.batch import Batch
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem


class CubeGradient:
    """It keeps to one grid, all targets and the temperatures of `method=gradient`, so it has no noise."""

    def __init__(self, problem: DesignProblem, grid: Grid) -> None:
        self._space, self._loss, stage = problem.space, RelaxedLoss(problem), Descent(problem).stage
        self._batch = Batch(
            grid, list(problem.objectives), stage.temperatures_at(0), hold_phase=stage.hold_phase
        )

    def __call__(self, design: Floats) -> list[float]:
        """The loss of a design's coordinates, and then its slope in each coordinate of the cube."""
        with torch.enable_grad():
            theta = torch.tensor(design[None], requires_grad=True)
            loss = self._loss.of(self._loss.orbits(self._space.elements(torch, theta), self._batch)).sum()
            (gradient,) = torch.autograd.grad(loss, theta)
        stretch = np.where(self._space.periodic, 2 * np.pi, 2 + 2 * np.cosh(design))  # of `from_unit`
        return [loss.item(), *(gradient[0].numpy() * stretch).tolist()]
