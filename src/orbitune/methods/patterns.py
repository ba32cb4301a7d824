"""Walker patterns as points of a design space."""

import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN
from orbitune.orbits.elements import mean_motion_rad_min
from orbitune.orbits.space import SHAPE, DesignSpace
from orbitune.orbits.starts import pattern_values
from orbitune.orbits.walker import ROUND, Walker, all_patterns
from orbitune.problem.problem import DesignProblem

_MOST_PATTERNS = 1024
_SHORT_WINDOW_H = 12
_SAME_ANGLE_RAD = 2e-3
_ECCENTRICITY_VARIABLES = ("excess_km", "eccentricity", "arg_perigee_deg")


class Patterns:
    """The patterns that fit, and the `free` elements that all their satellites share.

    A shape gives each of those as a fraction of its range or turn. A true Walker pattern is `circular`, as
    far as the bounds allow; the others make good starts for the search.
    """

    def __init__(
        self, problem: DesignProblem, circular: bool = True, every: list[Walker] | None = None
    ) -> None:
        self.space = space = problem.space
        start = space.values(np, problem.initial)
        eccentric = [
            v for name, v in space.variables.items() if name in _ECCENTRICITY_VARIABLES and v.kind != "fixed"
        ]
        can_be_round = space.extremes().eccentricity.min() <= ROUND
        self.is_eccentric = bool(eccentric) and not circular
        if circular:
            start |= {v.name: np.full(space.satellites, v.low) for v in eccentric}
        held = [v for v in eccentric if circular and (can_be_round or v.name != "arg_perigee_deg")]
        every = every or all_patterns(space.settings.planes, space.settings.per_plane)
        every = every[:: math.ceil(len(every) / _MOST_PATTERNS) | 1]  # odd, for odd and even phasings alike
        placed = {walker: space.encode(start | pattern_values(space.settings, walker)) for walker in every}
        fitting = {walker: theta for walker, theta in placed.items() if self._is_true_to(walker, theta)}
        self.squeezed = not fitting
        self._placed = fitting or placed
        self.walkers = list(self._placed)

        self.free = [space.variables[name] for name in (*SHAPE, "arg_perigee_deg") if name in space.variables]
        self.free = [variable for variable in self.free if variable.kind != "fixed" and variable not in held]
        e = space.extremes().eccentricity
        usable = e <= (e.min() + ROUND if circular else 1)
        # The Earth turns under a low pattern, so its first node seldom matters.
        is_high = (
            2 * np.pi / mean_motion_rad_min(space.extremes().semi_major_km[usable].max())
            > DEEP_SPACE_PERIOD_MIN
        )
        misses_ground = space.settings.repeat_orbits or problem.settings.window.hours < _SHORT_WINDOW_H
        by_day = any(objective.needs_daylight for objective in problem.objectives)
        is_anchored = is_high or misses_ground or by_day or len(problem.fleet)
        if (is_anchored and space.node.kind == "periodic") or (
            space.node.kind == "bounded" and len(every) == 1
        ):
            self.free.append(space.node)

    @staticmethod
    def can_be_eccentric(space: DesignSpace) -> bool:
        return bool(space.extremes().eccentricity.max() > ROUND)

    @staticmethod
    def can_turn_perigees(space: DesignSpace) -> bool:
        """Whether each plane may point its perigee anywhere."""
        perigee = space.variables["arg_perigee_deg"]
        is_own = space.settings.sharers(perigee.name) <= space.settings.per_plane
        return Patterns.can_be_eccentric(space) and perigee.kind == "periodic" and is_own

    def design(self, walker: Walker, shape: Floats) -> Floats:
        unit = self.space.to_unit(self._placed[walker])
        for variable, fraction in zip(self.free, shape, strict=True):
            is_turned = variable is self.space.node and variable.kind == "periodic"
            unit[variable.slots] = unit[variable.slots] + fraction if is_turned else fraction
        if walker.perigee_turns:
            slots, planes = self.space.variables["arg_perigee_deg"].slots, np.arange(walker.planes)
            unit[slots] += np.repeat(walker.perigee_turns * planes / walker.planes, walker.per_plane)
        return self.space.from_unit(unit)

    def elements(self, design: Floats) -> dict[str, float]:
        """The first satellite's values of the free elements."""
        values = self.space.values(np, design)
        return {variable.name: float(values[variable.name][0]) for variable in self.free}

    def _is_true_to(self, walker: Walker, theta: Floats) -> bool:
        elements = self.space.elements(np, theta)
        errors = np.stack([elements.raan_rad, elements.mean_anomaly_rad]) - np.radians(walker.angles_deg())
        return bool(np.abs(np.sin((errors - errors[:, :1]) / 2)).max() < _SAME_ANGLE_RAD)
