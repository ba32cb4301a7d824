"""Evenly spaced times in every window, with all that does not depend on the design."""

from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.fleet import Fleet
from orbitune.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Grid:
    dt_min: float
    minutes: Floats  # [windows, samples]
    sidereal_rad: Floats  # [windows, samples]
    sun: Floats  # [windows, samples, 3], Earth-fixed
    fleet: Floats  # the fixed fleet, as `positions` gives it

    @classmethod
    def of(cls, problem: Problem, samples: int, part: tuple[float, float] = (0.0, 1.0)) -> "Grid":
        """`part` is where it begins and ends, as fractions of a window."""
        first_min, last_min = (fraction * problem.length_min for fraction in part)
        minutes = np.add.outer(problem.starts_min, np.linspace(first_min, last_min, samples))
        sidereal = frames.sidereal_rad(problem.start, minutes)
        sun = frames.sun_direction(problem.start, minutes)
        return cls(
            (last_min - first_min) / (samples - 1),
            minutes,
            sidereal,
            sun,
            positions(problem.fleet, minutes, sidereal),
        )

    @property
    def samples(self) -> int:
        return self.minutes.shape[1]


def positions(fleet: Fleet, minutes: Floats, sidereal_rad: Floats) -> Floats:
    """[windows, satellites, 3, samples], Earth-fixed, in Earth radii. Decayed ones are at the centre."""
    fixed = frames.earth_fixed(fleet.teme_km(minutes.ravel()), sidereal_rad.ravel()) / EARTH_RADIUS_KM
    fixed[np.isnan(fixed)] = 0.0
    return fixed.reshape(len(fleet), *minutes.shape, 3).transpose(1, 0, 3, 2)
