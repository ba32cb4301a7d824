"""The time grid and the targets of each step."""

from dataclasses import replace

import numpy as np

from orbitune.model.schedule import Stage
from orbitune.orbits import frames
from orbitune.problem.grid import Grid
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem

_CHOICES = 16  # of grid, and of targets
_JITTER = 0.25  # the most by which a grid has more samples than the stage asks for
KEPT_POSITIONS = 10_000_000  # of the fixed fleet, over all grids


class BatchSampler:
    """They follow from (seed, step) alone, so that a resumed run meets the same ones."""

    def __init__(self, problem: Problem, stage: Stage) -> None:
        self.problem, self.stage = problem, stage
        positions = max(1, len(problem.fleet)) * len(problem.starts_min) * stage.samples
        count = min(_CHOICES, max(2, KEPT_POSITIONS // positions)) if stage.jitter else 1
        # Jitter changes the spacing and never leaves the window, so the Sun and a fixed fleet stay true.
        self._sizes = np.linspace(stage.samples, stage.samples * (1 + _JITTER), count).astype(int).tolist()
        self._firsts = np.linspace(0, 1 - stage.window_share, count)
        self._grids: dict[int, Grid] = {}
        self._objectives: dict[int, list[Objective]] = {}

    def at(self, step: int) -> tuple[Grid, list[Objective]]:
        random = np.random.default_rng([self.problem.settings.seed, step])
        angle, choice = random.uniform(0, 2 * np.pi), int(random.integers(len(self._sizes)))
        if choice not in self._grids:
            part = self._firsts[choice], self._firsts[choice] + self.stage.window_share
            self._grids[choice] = Grid.of(self.problem, self._sizes[choice], part)
        turn = 7 * step % _CHOICES  # each draw of targets comes up as often as the others
        if turn not in self._objectives:
            shift = (turn + 0.5) / _CHOICES
            self._objectives[turn] = [
                objective.thinned(self.stage.targets, shift) for objective in self.problem.objectives
            ]
        grid = self._grids[choice]
        return _rotated(grid, angle) if self.stage.random_rotation else grid, self._objectives[turn]


def _rotated(grid: Grid, angle_rad: float) -> Grid:
    fleet = frames.earth_fixed(grid.fleet.swapaxes(-1, -2), np.array(angle_rad)).swapaxes(-1, -2)
    return replace(grid, sidereal_rad=grid.sidereal_rad + angle_rad, fleet=fleet)
