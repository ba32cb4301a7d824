"""What a method is given and returns, the stages of a descent, and the batches that each stage draws.

A `Schedule` hands the module one `Stage` after another. The paper's recipe, `Descent`, has one stage. The
search and the planner of maneuvers have several.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from orbitune.arrays import Floats, Rows
from orbitune.errors import InputError
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions
from orbitune.loss.terms import Loss
from orbitune.metrics.coverage import sampled_metrics
from orbitune.orbits import frames
from orbitune.problem import windows
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.windows import Batch, Grid, Temperatures
from orbitune.settings.running import RecipeStage

# The history's column of the one loss that means the same for every method: the verified loss, in the first
# validation windows, of the design that the run would return if it were stopped there.
DESIGN_LOSS = "design_loss"

MAX_CACHED_POSITIONS = 10_000_000  # of the existing fleet, over all time grids of a stage: 240 MB
_MAX_FRESH_POSITIONS = 20_000  # an existing fleet with more is too slow to propagate anew at each step
_VARIANTS = 16  # of the time grid, and of the draw of targets, in one stage
_JITTER = 0.25  # a grid has up to this fraction more samples than the stage asks for


@dataclass(frozen=True)
class RunContext:
    """What a run provides to its method.

    Attributes:
        checkpoints: the folder to save state in, and to resume from.
        on_rows: is shown the history whenever it has grown.
        lease: reserves the CUDA devices to train on, and gives their indices. There are none for the CPU.
        given: the objects that a program has passed in.
        validation: measures `DESIGN_LOSS` for the history.
    """

    checkpoints: Path | None = None
    on_rows: Callable[[Rows], None] | None = None
    lease: Callable[[], AbstractContextManager[tuple[int, ...]]] = lambda: nullcontext(())
    given: Extensions = field(default_factory=Extensions)
    validation: Validation | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's design, with its history and its cost.

    Attributes:
        design: its coordinates, [size].
        rows: the history.
        path: coordinates on the way, [points, size], which end at the design.
        signal_number: that of the signal that stopped the method early, or 0.
        failure: why the method could not go on, if it could not.
        last_logged: validation metrics that were logged after the last of `rows`.
        recipe: the stages, if the method is the search.
    """

    design: Floats
    rows: Rows
    path: Floats
    evaluations: int
    seconds: float
    gradient_steps: int = 0
    backend: str | None = None
    signal_number: int = 0
    failure: str | None = None
    last_logged: Mapping[str, float] = field(default_factory=dict)
    recipe: tuple[RecipeStage, ...] | None = None


def is_milestone(row: int) -> bool:
    """Return whether a row of the history gets the costly `DESIGN_LOSS`. Rows 0, 1, 2, 4, 8, ... do."""
    return row.bit_count() <= 1


class Stage(BaseModel):
    """A run of steps in which some designs descend side by side.

    Each pair of values is annealed geometrically, from the first at the stage's first step to the second at
    its last.

    Attributes:
        steps: None to go on for as long as the trainer does.
        samples: the size of a step's time grid.
        window_share: the fraction of each window that a step's grid spans, from a random place.
        targets: the most that a step draws of each objective, or None for all.
        temperatures: a pair for each objective.
        learning_rate: is used only by a schedule that `sets_learning_rate`.
        approximate, rough, knots_only, hold_phase: as in `Batch`.
        jitter: whether the number of samples varies from step to step.
        random_rotation: whether each step turns the Earth by a random angle.
        is_tied: whether each coordinate follows its `Space.ties`, so that all planes have one shape of orbit.
        held_shapes: the designs whose size, eccentricity and inclination must not move.
    """

    model_config = ConfigDict(frozen=True)

    number: int = 0
    first_step: int = 0
    steps: int | None = None
    samples: int
    window_share: float = 1.0
    targets: int | None = None
    temperatures: tuple[tuple[Temperatures, Temperatures], ...]
    learning_rate: tuple[float, float]
    approximate: bool = False
    rough: bool = False
    knots_only: bool = False
    hold_phase: bool = False
    jitter: bool = True
    random_rotation: bool = False
    is_tied: bool = False
    held_shapes: tuple[int, ...] = ()

    def temperatures_at(self, step: int) -> list[Temperatures]:
        """Return each objective's temperatures at a step of the run."""
        return [
            Temperatures._make(self._annealed(step, *ends) for ends in zip(first, last, strict=True))
            for first, last in self.temperatures
        ]

    def learning_rate_at(self, step: int) -> float:
        return self._annealed(step, *self.learning_rate)

    def _annealed(self, step: int, first: float, last: float) -> float:
        progress = min(1.0, (step - self.first_step) / max((self.steps or 0) - 1, 1))
        return first * (last / first) ** progress


class Schedule(ABC):
    """The stages of a run, and its choice of a design. Designs are coordinates, [designs, size].

    Attributes:
        steps: their number in all stages together.
        width: the most designs in any stage.
        memory: all that changes as the schedule goes on, in plain values, as checkpoints store it.
        sets_learning_rate: whether the stages anneal the learning rate, where the user has left it open.
        terms: a loss to descend in place of the problem's.
    """

    steps: int
    width = 1
    memory: dict[str, Any]
    sets_learning_rate = True
    terms: Loss | None = None

    @abstractmethod
    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        """Return the next stage and the designs that it starts from, given where the last one's ended."""

    def choose(self, designs: Floats) -> Floats:
        """Return the run's one design, given where the last stage's ended."""
        return designs[0]

    def after_step(self, logged: Mapping[str, Any]) -> None:  # noqa: B027  (most schedules need not know)
        """Take note of what a step's terms logged, each a tensor [designs]."""

    def best_so_far(self, designs: Floats) -> Floats:
        """Return the design to keep if the run is cut short. This takes no time."""
        return designs[0]

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        """Return true metrics to put beside the relaxed ones in a row of the history."""
        return {}

    def check_steps(self, taken: int) -> None:
        """Refuse to resume a run that has gone further than this schedule does."""
        if taken > self.steps:
            raise InputError(f"steps: the run has already taken {taken}. Ask for at least as many.")


class Descent(Schedule):
    """The paper's recipe, `method=gradient`: one design, with a constant learning rate and temperatures."""

    sets_learning_rate = False

    def __init__(self, problem: DesignProblem) -> None:
        settings, descent = problem.settings, problem.settings.descent
        self.problem = problem
        self.steps = 1000 if settings.steps is None else settings.steps
        self.memory = {}
        temperatures = Temperatures().overridden_by(settings.objective)
        self.stage = Stage(
            samples=problem.samples,
            temperatures=((temperatures, temperatures),) * len(problem.objectives),
            learning_rate=(descent.learning_rate, descent.learning_rate),
            hold_phase=True,  # months on, that gradient is thousands of times the others, and of random sign
            jitter=descent.jitter,
            random_rotation=descent.random_rotation,
        )

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        return self.stage, designs

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        # These cost as much as a step, so after the early steps only every fifth row has them.
        if step > 100 and step % (5 * self.problem.settings.logger.every_steps):
            return {}
        return sampled_columns(self.problem, design, self._grid)

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.problem, self.problem.samples)


def sampled_columns(problem: DesignProblem, design: Floats, grid: Grid) -> dict[str, float]:
    """Return the main objective's sampled metrics, as columns of the history."""
    metrics = sampled_metrics(problem, problem.satellites(design), grid)[0]
    return {f"sampled_{name}": value for name, value in metrics}


class BatchSampler:
    """Draws the batches of one stage, reproducibly from the seed and the step.

    Time grids and draws of targets are costly to make, so it keeps a few variants of each. Over a life each
    step has a new window, unless the existing fleet is too large to propagate so often.
    """

    def __init__(self, problem: Problem, stage: Stage) -> None:
        self.problem = problem
        self.stage = stage
        variants = 1
        if stage.jitter or problem.lifetime_min:
            positions = max(1, len(problem.fleet)) * problem.windows_per_step * stage.samples
            variants = min(_VARIANTS, max(2, MAX_CACHED_POSITIONS // positions))
        # Jitter changes the spacing and never leaves the window, so the Sun and an existing fleet stay true.
        most_samples = stage.samples * (1 + _JITTER) if stage.jitter else stage.samples
        self._samples = np.linspace(stage.samples, most_samples, variants).astype(int).tolist()
        self._window_starts = np.linspace(0, 1 - stage.window_share, variants)
        is_fleet_small = len(problem.fleet) * stage.samples <= _MAX_FRESH_POSITIONS
        self._draws_new_days = bool(problem.lifetime_min) and is_fleet_small
        self._grids: dict[int, Grid] = {}
        self._objectives: dict[int, list[Objective]] = {}

    def for_seed_of(self, problem: Problem) -> Self:
        """Return the sampler of a problem that differs only in its seed, with what the two can share."""
        other = copy.copy(self)
        other.problem = problem
        if problem.lifetime_min:
            other._grids = {}
        return other

    def at(self, step: int, repeat: int = 0) -> Batch:
        """Return a step's batch. Each `repeat` gives another, for a step that accumulates gradients."""
        seed, stage = self.problem.settings.seed, self.stage
        random = np.random.default_rng([seed, step, 0, repeat] if repeat else [seed, step])
        angle_rad = random.uniform(0, 2 * np.pi)
        variant = int(random.integers(len(self._samples)))
        if self._draws_new_days:
            self._grids[variant] = self._make_grid(variant, random.random())
        elif variant not in self._grids:
            days = windows.fractions([windows.TRAINING, seed, stage.number, 1], len(self._samples))
            self._grids[variant] = self._make_grid(variant, days[variant])
        grid = self._grids[variant]
        if stage.random_rotation:
            fleet = grid.fleet
            if fleet.size:
                fleet = frames.earth_fixed(fleet.swapaxes(-1, -2), np.array(angle_rad)).swapaxes(-1, -2)
            grid = replace(grid, sidereal_rad=grid.sidereal_rad + angle_rad, fleet=fleet)
        return Batch(
            grid,
            self._targets_at(step + repeat),
            stage.temperatures_at(step),
            angle_rad / (2 * np.pi),
            approximate=stage.approximate,
            rough=stage.rough,
            knots_only=stage.knots_only,
            hold_phase=stage.hold_phase,
        )

    def _make_grid(self, variant: int, fraction_of_life: float) -> Grid:
        problem = self.problem.for_training([fraction_of_life]) if self.problem.lifetime_min else self.problem
        start = self._window_starts[variant]
        return Grid.of(problem, self._samples[variant], (start, start + self.stage.window_share))

    def _targets_at(self, step: int) -> list[Objective]:
        variant = 7 * step % _VARIANTS  # an odd stride visits all in turn, and separates similar draws
        if variant not in self._objectives:
            shift = (variant + 0.5) / _VARIANTS
            self._objectives[variant] = [
                objective.thinned(self.stage.targets, shift) for objective in self.problem.objectives
            ]
        return self._objectives[variant]
