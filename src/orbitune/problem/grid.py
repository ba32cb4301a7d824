"""Evenly spaced times in every window, with all that does not depend on the design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Problem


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
