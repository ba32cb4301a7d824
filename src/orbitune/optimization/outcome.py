"""What every method is given beside the problem, and what it returns."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from orbitune.arrays import Floats, Rows
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions
from orbitune.settings.running import RecipeStage

# The history's column of the one loss that means the same for every method: the verified loss, on the first
# validation days, of the design that the run would return if it were stopped there.
DESIGN_LOSS = "design_loss"


@dataclass(frozen=True)
class RunContext:
    """What a run lends to its method.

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
