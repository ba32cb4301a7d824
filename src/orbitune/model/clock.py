"""The time grid of each step."""

from dataclasses import replace

import numpy as np

from orbitune.model.course import Stage
from orbitune.orbits import frames
from orbitune.problem.grid import Grid
from orbitune.problem.problem import Problem

_JITTERED_GRIDS = 16
_JITTER = 0.25  # the most by which a grid has more samples than the stage asks for
_KEPT_POSITIONS = 10_000_000  # of the fixed fleet, over all grids


class Clock:
    """Draws from (seed, step) alone, so that a resumed run meets the same grids."""

    def __init__(self, problem: Problem, stage: Stage) -> None:
        self.problem, self.stage = problem, stage
        positions = max(1, len(problem.fleet)) * len(problem.starts_min) * stage.samples
        count = min(_JITTERED_GRIDS, max(2, _KEPT_POSITIONS // positions)) if stage.jitter else 1
        # Jitter changes the spacing and leaves the window's ends, so the Sun and a fixed fleet stay true.
        self.sizes = np.linspace(stage.samples, stage.samples * (1 + _JITTER), count).astype(int).tolist()
        self._grids: dict[int, Grid] = {}

    def grid(self, step: int) -> Grid:
        random = np.random.default_rng([self.problem.settings.seed, step])
        angle, samples = random.uniform(0, 2 * np.pi), self.sizes[random.integers(len(self.sizes))]
        if samples not in self._grids:
            self._grids[samples] = Grid.of(self.problem, samples)
        grid = self._grids[samples]
        if not self.stage.random_rotation:
            return grid
        fleet = frames.earth_fixed(grid.fleet.swapaxes(-1, -2), np.array(angle)).swapaxes(-1, -2)
        return replace(grid, sidereal_rad=grid.sidereal_rad + angle, fleet=fleet)
