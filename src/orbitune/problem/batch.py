"""What one step of a descent looks at."""

from dataclasses import dataclass, field, replace
from typing import Self

from orbitune.arrays import AnyArray
from orbitune.errors import InputError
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
    logged: dict[str, AnyArray] = field(default_factory=dict)  # soft metrics [designs] that the loss leaves

    def softened(self, tau_deg: float | None, beta_min: float | None) -> Self:
        """The batch with these temperatures, where they are not None."""
        for name, value in (("tau_deg", tau_deg), ("beta_min", beta_min)):
            if value is not None and not 0 < value < float("inf"):
                raise InputError(f"{name}: must be a number above 0 (got {value!r:.80}).")
        given = tau_deg, tau_deg, beta_min
        temperatures = [
            Temperatures(*(float(new or old) for new, old in zip(given, each, strict=True)))
            for each in self.temperatures
        ]
        return replace(self, temperatures=temperatures)
