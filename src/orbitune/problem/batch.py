"""What one step of a descent looks at."""

from dataclasses import dataclass

from orbitune.problem.grid import Grid
from orbitune.problem.objective import Objective
from orbitune.problem.temperatures import Temperatures


@dataclass(frozen=True, eq=False)
class Batch:
    """A step's windows with their time grid, some targets of each objective, and how soft the loss is."""

    grid: Grid
    objectives: list[Objective]
    temperatures: list[Temperatures]  # for each objective
    chance: float = 0.5  # from 0 to 1 at random, for a term that makes a draw of its own
    approximate: bool = False  # this and the next two are as in `Stage`
    rough: bool = False
    knots_only: bool = False
    hold_phase: bool = False  # as in `Propagator.teme_km`
