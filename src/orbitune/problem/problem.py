"""A validated problem with its files read: all that methods and metrics need."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import FIRST_CATALOG_NUMBER, to_satellites
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.space import DesignSpace
from orbitune.problem.objective import Objective
from orbitune.settings.root import Settings

PAPER_SAMPLES_PER_DAY = 240


@dataclass(frozen=True, eq=False)
class Problem:
    """The windows, the objectives and the fixed fleet. Time is in minutes from `start`."""

    settings: Settings
    start: datetime
    objectives: tuple[Objective, ...]  # the main one first
    fleet: Fleet

    @property
    def length_min(self) -> float:
        return 60 * self.settings.window.hours

    @property
    def starts_min(self) -> tuple[float, ...]:
        return tuple(days * MINUTES_PER_DAY for days in self.settings.window.offsets_days)

    @property
    def samples(self) -> int:
        """The size of the grid for the `soft` and `sampled` figures."""
        return self.settings.window.samples or max(
            24, round(PAPER_SAMPLES_PER_DAY * self.length_min / MINUTES_PER_DAY)
        )


@dataclass(frozen=True, eq=False)
class DesignProblem(Problem):
    """A problem with satellites to place."""

    space: DesignSpace
    initial: Floats  # the starting coordinates

    def satellites(self, theta: Floats) -> tuple[Satellite, ...]:
        taken = [
            s.catalog_number
            for s in self.fleet.satellites
            if 0 <= s.catalog_number - FIRST_CATALOG_NUMBER < 9998
        ]
        first_number = max(taken, default=FIRST_CATALOG_NUMBER - 1) + 1
        return to_satellites(
            self.space.elements(np, theta), self.start, self.space.settings.per_plane, first_number
        )

    def thinned(self, count: int) -> "DesignProblem":
        """The problem on at most `count` targets of each objective."""
        return replace(self, objectives=tuple(objective.thinned(count) for objective in self.objectives))
