"""What every method is given beside the problem, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from orbitune.arrays import Floats, Rows


@dataclass(frozen=True)
class RunContext:
    checkpoints: Path | None = None  # the folder to save state in, and to resume from
    on_rows: Callable[[Rows], None] | None = None  # shown the history whenever it has grown
    gpus: tuple[int, ...] = ()  # the CUDA devices to use


@dataclass(frozen=True, eq=False)
class Outcome:
    design: Floats  # coordinates
    rows: Rows
    path: Floats  # [points, size], ending at the design
    evaluations: int
    seconds: float
    gradient_steps: int = 0
    backend: str | None = None
    signal_number: int = 0  # of the signal that stopped it early
    failure: str | None = None
