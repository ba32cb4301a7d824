"""What one step of a descent looks at.

The days of a mission's life on which designs are trained, validated and tested.

Evenly spaced times in every window, with all that does not depend on the design.

How soft the relaxed figures are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.errors import InputError
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.settings.objectives import ObjectiveSettings

# Seeds of their own, and not the run's, so that all runs of a problem are measured on the same days.
TRAINING, VALIDATION, TEST = 1001, 1002, 1003
LATER_DAYS = (7.0, 30.0)  # after the first configured window, on which every design is shown too


def fractions(seed: int | list[int], count: int) -> Floats:
    """Irregular points from 0 to 1, of which the first 2, 4, 8, ... have one in each half, quarter, ...

    Each lies at random within its part, so no design can be tuned to a spacing, and yet no season is missed.
    A larger count adds to a smaller one's points.
    """
    random = np.random.default_rng(seed)
    points = random.random(1)
    while len(points) < count:
        parts = 2 * len(points)
        empty = (points * parts).astype(int) ^ 1
        points = np.append(points, (empty + random.random(len(points))) / parts)
    return points[:count]


@dataclass(frozen=True, eq=False)
class Grid:
    """The sample times of a problem's windows, with the Earth's angle, the Sun and the fixed fleet."""

    problem: Problem
    dt_min: float
    minutes: Floats  # [windows, samples]
    sidereal_rad: Floats  # [windows, samples]
    sun: Floats  # [windows, samples, 3], Earth-fixed
    fleet: Floats  # the fixed fleet, laid out as `positions` gives a design

    @classmethod
    def of(cls, problem: Problem, samples: int, part: tuple[float, float] = (0.0, 1.0)) -> "Grid":
        """`part` is where it begins and ends, as fractions of a window."""
        first_min, last_min = (fraction * problem.length_min for fraction in part)
        minutes = np.add.outer(problem.starts_min, np.linspace(first_min, last_min, samples))
        sidereal = frames.sidereal_rad(problem.start, minutes)
        sun = frames.sun_direction(problem.start, minutes)
        fleet = positions([problem.fleet_in(start) for start in problem.starts_min], minutes, sidereal)
        return cls(problem, (last_min - first_min) / (samples - 1), minutes, sidereal, sun, fleet)

    @property
    def samples(self) -> int:
        return self.minutes.shape[1]

    def resampled(self, step_min: float | None, longer_min: float) -> "Grid":
        """The same stretch of the windows with another step, or a longer one."""
        problem, span_min = self.problem, self.dt_min * (self.samples - 1)
        step_min = span_min / math.ceil(span_min / step_min) if step_min else self.dt_min
        steps = round(span_min / step_min) + math.ceil(longer_min / step_min)
        first_min = self.minutes[0, 0] - problem.starts_min[0]
        part = first_min / problem.length_min, (first_min + steps * step_min) / problem.length_min
        return Grid.of(problem, steps + 1, part)

    def positions(self, design: Sequence[Satellite]) -> Floats:
        """[windows, satellites, 3, samples], Earth-fixed, in Earth radii. Decayed ones are at the centre."""
        fleets = [self.problem.design_in(design, start) for start in self.problem.starts_min]
        return positions(fleets, self.minutes, self.sidereal_rad)


def positions(fleets: Sequence[Fleet], minutes: Floats, sidereal_rad: Floats) -> Floats:
    teme_km = np.array([fleet.teme_km(times) for fleet, times in zip(fleets, minutes, strict=True)])
    fixed = frames.earth_fixed(teme_km, sidereal_rad[:, None]) / EARTH_RADIUS_KM
    fixed[np.isnan(fixed)] = 0.0
    return fixed.transpose(0, 1, 3, 2)


class Temperatures(NamedTuple):
    """The temperatures of the relaxations. The defaults are the paper's."""

    tau_coverage_deg: float = 2.0
    tau_revisit_deg: float = 2.0
    beta_min: float = 10.0

    def unless_set(self, settings: ObjectiveSettings) -> "Temperatures":
        """These, but for any that the user has chosen."""
        return Temperatures(*(getattr(settings, name) or value for name, value in self._asdict().items()))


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
