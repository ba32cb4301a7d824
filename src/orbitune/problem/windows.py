"""Sampling time: which days of a life are looked at, the time grid in them, and one step's batch."""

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

# The seeds of the three sets of days. They are not the run's, so all runs of a problem have the same days.
TRAINING = 1001
VALIDATION = 1002
TEST = 1003
# Every design is also shown so many days after the first configured window.
LATER_DAYS = (7.0, 30.0)


def fractions(seed: int | list[int], count: int) -> Floats:
    """Return stratified points from 0 to 1. The first 2, 4, 8, ... have one in each half, quarter, ...

    Each lies at random within its stratum, so no design can be tuned to a spacing, and yet no season is
    missed. A larger count adds to a smaller one's points.
    """
    random = np.random.default_rng(seed)
    points = random.random(1)
    while len(points) < count:
        strata = 2 * len(points)
        empty = (points * strata).astype(int) ^ 1  # the other half of each point's former stratum
        points = np.append(points, (empty + random.random(len(points))) / strata)
    return points[:count]


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced times in each of a problem's windows, with all that does not depend on the design."""

    problem: Problem
    dt_min: float
    minutes: Floats  # [windows, samples]
    sidereal_rad: Floats  # [windows, samples]
    sun: Floats  # [windows, samples, 3], Earth-fixed unit vectors
    fleet: Floats  # [windows, satellites, 3, samples]: the existing fleet, Earth-fixed, in Earth radii

    @classmethod
    def of(cls, problem: Problem, samples: int, part: tuple[float, float] = (0.0, 1.0)) -> "Grid":
        """Build the grid. `part` is where it begins and ends, as fractions of a window."""
        first_min, last_min = (fraction * problem.length_min for fraction in part)
        minutes = np.add.outer(problem.starts_min, np.linspace(first_min, last_min, samples))
        sidereal_rad = frames.sidereal_rad(problem.start, minutes)
        sun = frames.sun_direction(problem.start, minutes)
        fleet = positions([problem.fleet_in(start) for start in problem.starts_min], minutes, sidereal_rad)
        return cls(problem, (last_min - first_min) / (samples - 1), minutes, sidereal_rad, sun, fleet)

    @property
    def samples(self) -> int:
        return self.minutes.shape[1]

    def resampled(self, step_min: float | None, longer_min: float) -> "Grid":
        """Return a grid from the same start, with a step of at most `step_min`, and `longer_min` longer."""
        span_min = self.dt_min * (self.samples - 1)
        step_min = span_min / math.ceil(span_min / step_min) if step_min else self.dt_min
        steps = round(span_min / step_min) + math.ceil(longer_min / step_min)
        first_min = self.minutes[0, 0] - self.problem.starts_min[0]
        last_min = first_min + steps * step_min
        length_min = self.problem.length_min
        return Grid.of(self.problem, steps + 1, (first_min / length_min, last_min / length_min))

    def positions(self, design: Sequence[Satellite]) -> Floats:
        """Return a design's positions, laid out as `fleet` is."""
        fleets = [self.problem.design_in(design, start) for start in self.problem.starts_min]
        return positions(fleets, self.minutes, self.sidereal_rad)


def positions(fleets: Sequence[Fleet], minutes: Floats, sidereal_rad: Floats) -> Floats:
    """Propagate one fleet for each window, to [windows, satellites, 3, samples], Earth-fixed in Earth radii.

    A satellite that has decayed is at the Earth's center, where it sees nothing.
    """
    teme_km = np.array([fleet.teme_km(times) for fleet, times in zip(fleets, minutes, strict=True)])
    earth_fixed = frames.earth_fixed(teme_km, sidereal_rad[:, None]) / EARTH_RADIUS_KM
    earth_fixed[np.isnan(earth_fixed)] = 0.0
    return earth_fixed.transpose(0, 1, 3, 2)


class Temperatures(NamedTuple):
    """The paper's temperatures, with its defaults: tau for each metric's visibility, and LogSumExp's beta."""

    tau_coverage_deg: float = 2.0
    tau_revisit_deg: float = 2.0
    beta_min: float = 10.0

    def overridden_by(self, settings: ObjectiveSettings) -> "Temperatures":
        """Return these temperatures, with any that the user has set in their place."""
        return Temperatures(*(getattr(settings, name) or value for name, value in self._asdict().items()))


@dataclass(frozen=True, eq=False)
class Batch:
    """What one gradient step looks at.

    Attributes:
        grid: the step's windows and times.
        objectives: each objective, perhaps with only a sample of its targets.
        temperatures: those of each objective.
        chance: a random number from 0 to 1, for a term that draws a sample of its own.
        approximate: whether positions may come from a table, and a back end may skip faint access.
        rough: whether positions may be some tens of kilometers off.
        knots_only: whether positions must come from dsgp4, and not from a series fitted to it.
        hold_phase: whether the gradient ignores how a change of orbit moves a satellite along its track.
        logged: receives the relaxed metrics [designs] that the terms log.
    """

    grid: Grid
    objectives: list[Objective]
    temperatures: list[Temperatures]
    chance: float = 0.5
    approximate: bool = False
    rough: bool = False
    knots_only: bool = False
    hold_phase: bool = False
    logged: dict[str, AnyArray] = field(default_factory=dict)

    def with_temperatures(self, tau_deg: float | None, beta_min: float | None) -> Self:
        """Return the batch with these temperatures, where they are not None."""
        for name, value in (("tau_deg", tau_deg), ("beta_min", beta_min)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name}: must be a number above 0 (got {value!r:.80}).")
        temperatures = [
            Temperatures(
                float(tau_deg or old.tau_coverage_deg),
                float(tau_deg or old.tau_revisit_deg),
                float(beta_min or old.beta_min),
            )
            for old in self.temperatures
        ]
        return replace(self, temperatures=temperatures)
