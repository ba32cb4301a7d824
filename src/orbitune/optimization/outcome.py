"""What every method is given beside the problem, and what it returns."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from orbitune.arrays import Floats, Rows
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions


@dataclass(frozen=True)
class RunContext:
    """What a job lends to its method."""

    checkpoints: Path | None = None  # the folder to save state in, and to resume from
    on_rows: Callable[[Rows], None] | None = None  # shown the history whenever it has grown
    lease: Callable[[], AbstractContextManager[tuple[int, ...]]] = lambda: nullcontext(())  # of CUDA devices
    given: Extensions = field(default_factory=Extensions)
    validation: Validation | None = None  # by which the history measures the design so far


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's design, with its history and its cost."""

    design: Floats  # coordinates
    rows: Rows
    path: Floats  # [points, size], ending at the design
    evaluations: int
    seconds: float
    gradient_steps: int = 0
    backend: str | None = None
    signal_number: int = 0  # of the signal that stopped it early
    failure: str | None = None
    last_logged: Mapping[str, float] = field(default_factory=dict)  # after the last of `rows`
