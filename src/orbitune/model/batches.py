"""The batches of a descent: each step's window, time grid and targets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orbitune.model.schedule import Stage
from orbitune.orbits import frames
from orbitune.problem import days
from orbitune.problem.batch import Batch
from orbitune.problem.grid import Grid
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem

_CHOICES = 16  # of grid, and of targets
_JITTER = 0.25  # the most by which a grid has more samples than the stage asks for
KEPT_POSITIONS = 10_000_000  # of the fixed fleet, over all grids
_FRESH_POSITIONS = 20_000  # a fixed fleet with more is too slow to propagate for a new day at each step


class BatchSampler:
    """Draws the batches of one stage, reproducibly from the seed and the step."""

    def __init__(self, problem: Problem, stage: Stage) -> None:
        self.problem, self.stage = problem, stage
        positions = max(1, len(problem.fleet)) * problem.windows_a_step * stage.samples
        count = (
            min(_CHOICES, max(2, KEPT_POSITIONS // positions)) if stage.jitter or problem.lifetime_min else 1
        )
        # Jitter changes the spacing and never leaves the window, so the Sun and a fixed fleet stay true.
        most = stage.samples * (1 + _JITTER * stage.jitter)
        self._sizes = np.linspace(stage.samples, most, count).astype(int).tolist()
        self._firsts = np.linspace(0, 1 - stage.window_share, count)
        self._is_daily = problem.lifetime_min and len(problem.fleet) * stage.samples <= _FRESH_POSITIONS
        self._days = days.fractions([days.TRAINING, problem.settings.seed, stage.number, 1], count)
        self._grids: dict[int, Grid] = {}
        self._objectives: dict[int, list[Objective]] = {}

    def at(self, step: int, repeat: int = 0) -> Batch:
        """A step's batch. Each `repeat` gives another, for steps that accumulate gradients over several."""
        random = np.random.default_rng([self.problem.settings.seed, step, *([0, repeat] if repeat else [])])
        angle, choice = random.uniform(0, 2 * np.pi), int(random.integers(len(self._sizes)))
        if self._is_daily or choice not in self._grids:
            self._grids[choice] = self._grid(
                choice, random.random() if self._is_daily else self._days[choice]
            )
        grid = self._grids[choice]
        turn = 7 * (step + repeat) % _CHOICES  # each draw of targets comes up as often as the others
        if turn not in self._objectives:
            shift = (turn + 0.5) / _CHOICES
            self._objectives[turn] = [
                each.thinned(self.stage.targets, shift) for each in self.problem.objectives
            ]
        return Batch(
            _rotated(grid, angle) if self.stage.random_rotation else grid,
            self._objectives[turn],
            self.stage.temperatures_at(step),
            angle / (2 * np.pi),
            self.stage.approximate,
            self.stage.rough,
            self.stage.knots_only,
            self.stage.hold_phase,
        )

    def _grid(self, choice: int, fraction_of_life: float) -> Grid:
        problem = self.problem.for_training([fraction_of_life]) if self.problem.lifetime_min else self.problem
        part = self._firsts[choice], self._firsts[choice] + self.stage.window_share
        return Grid.of(problem, self._sizes[choice], part)


@dataclass(frozen=True)
class Draw:
    """A batch's place in its epoch. The batch is drawn in its step, after any change of stage."""

    index: int


class Epoch:
    """A loader of so many batches, each drawn only when its step is about to be taken."""

    def __init__(self, draw: Callable[[int], Any], length: int) -> None:
        self._draw, self._length = draw, length

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Any]:
        return map(self._draw, range(self._length))

    # The step alone decides what comes next, so Lightning may resume in the middle of an epoch.
    def state_dict(self) -> dict[str, int]:
        return {}

    def load_state_dict(self, state: dict[str, int]) -> None:
        pass


def _rotated(grid: Grid, angle_rad: float) -> Grid:
    fleet = frames.earth_fixed(grid.fleet.swapaxes(-1, -2), np.array(angle_rad)).swapaxes(-1, -2)
    return replace(grid, sidereal_rad=grid.sidereal_rad + angle_rad, fleet=fleet)
