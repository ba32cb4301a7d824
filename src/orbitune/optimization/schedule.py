"""The batches of a descent: each step's window, time grid and targets.

The plan that a descent follows: one stage for the paper's recipe, many for the search.

`method=gradient`: one descent from the configured start, with every rate and temperature held.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.loss.total import Loss
from orbitune.metrics.sampled import sampled_metrics
from orbitune.orbits import frames
from orbitune.problem import windows
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.windows import Batch, Grid, Temperatures

# The history's column of the one loss that means the same for every method: the verified loss, on the first
# validation days, of the design that the run would return if it were stopped there.
DESIGN_LOSS = "design_loss"


def is_milestone(row: int) -> bool:
    """Whether a row of the history gets a costly `DESIGN_LOSS`. Rows 0, 1, 2, 4, 8, ... do."""
    return not row & (row - 1)


class Stage(BaseModel):
    """Some designs descending side by side. Each pair of values is annealed from the first to the second."""

    model_config = ConfigDict(frozen=True)

    number: int = 0
    first_step: int = 0
    steps: int | None = None  # None to go on for as long as the trainer does
    samples: int
    window_share: float = 1.0  # a step's samples span this much of each window, from a random place
    targets: int | None = None  # the most of each objective; None for all
    temperatures: tuple[tuple[Temperatures, Temperatures], ...]  # for each objective
    learning_rate: tuple[float, float]  # used only by a schedule that sets it
    approximate: bool = False  # whether free shapes come from a table of dsgp4's, and faint access is skipped
    rough: bool = False  # whether positions may be some tens of kilometres out, for speed
    knots_only: bool = False  # whether to do without the Fourier series of `orbits.harmonics`
    hold_phase: bool = False  # see `Propagator.teme_km`
    jitter: bool = True
    random_rotation: bool = False
    is_tied: bool = False  # whether each coordinate follows its `DesignSpace.ties`
    held_shapes: tuple[int, ...] = ()  # the designs whose size, eccentricity and inclination must not move

    def temperatures_at(self, step: int) -> list[Temperatures]:
        return [
            Temperatures(*(self._annealed(step, *ends) for ends in zip(*pair, strict=True)))
            for pair in self.temperatures
        ]

    def learning_rate_at(self, step: int) -> float:
        return self._annealed(step, *self.learning_rate)

    def _annealed(self, step: int, first: float, last: float) -> float:
        return first * (last / first) ** min(1.0, (step - self.first_step) / max((self.steps or 0) - 1, 1))


class Schedule(ABC):
    """The stages of a run, and its choice of a design. Designs are coordinates, [designs, size]."""

    sets_learning_rate = False  # whether it anneals that, where the user has left it open
    terms: Loss | None = None  # a loss to descend in place of the problem's
    steps: int  # in all stages
    width: int  # the most designs in any stage
    memory: dict[str, Any]  # all that changes as the schedule goes on, in plain values, for checkpoints

    @abstractmethod
    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        """The next stage and the designs that it starts from, given where the last one's have ended."""

    @abstractmethod
    def choose(self, designs: Floats) -> Floats:
        """The one design to return, given where the last stage's have ended."""

    def after_step(self, logged: Mapping[str, Any]) -> None:  # noqa: B027  (most schedules need not know)
        """Take note of what a step's terms logged, each a tensor [designs]."""

    def best_so_far(self, designs: Floats) -> Floats:
        """The design to keep if the schedule is cut short. This takes no time."""
        return designs[0]

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        """True metrics to put beside the soft ones in a row of the history."""
        return {}


def check_steps(taken: int, schedule: Schedule) -> None:
    if taken > schedule.steps:
        raise InputError(f"steps: the run has already taken {taken}. Ask for at least as many.")


_PAPER_STEPS = 1000
_EARLY_STEPS = 100
_ROWS_A_SAMPLE = 5  # after the early steps, as the sampled metrics cost as much as a step


class Descent(Schedule):
    """The paper's recipe, as a schedule of one stage."""

    def __init__(self, problem: DesignProblem) -> None:
        self.problem = problem
        self.steps = _PAPER_STEPS if problem.settings.steps is None else problem.settings.steps
        self.width = 1
        self.memory = {}

    @property
    def stage(self) -> Stage:
        settings = self.problem.settings
        temperatures = Temperatures().unless_set(settings.objective)
        return Stage(
            samples=self.problem.samples,
            temperatures=((temperatures, temperatures),) * len(self.problem.objectives),
            learning_rate=(settings.descent.learning_rate,) * 2,
            hold_phase=True,  # months on, that gradient is thousands of times the others, and of random sign
            **settings.descent.model_dump(include={"jitter", "random_rotation"}),
        )

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        return self.stage, designs

    def choose(self, designs: Floats) -> Floats:
        return designs[0]

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        if step > _EARLY_STEPS and step % (_ROWS_A_SAMPLE * self.problem.settings.logger.every_steps):
            return {}
        sampled = sampled_metrics(self.problem, self.problem.satellites(design), self._grid)[0]
        return {f"sampled_{name}": value for name, value in sampled}

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.problem, self.problem.samples)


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
        self._days = windows.fractions([windows.TRAINING, problem.settings.seed, stage.number, 1], count)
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
