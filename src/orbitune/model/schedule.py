"""The plan that a descent follows: one stage for the paper's recipe, many for the search."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.problem.temperatures import Temperatures
from orbitune.terms.loss import Loss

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
