"""Repeating ground tracks within a design space: finding them, and putting designs on them.

Regular patterns of one group, as points of a design space.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits import secular
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RATE_RAD_MIN
from orbitune.orbits.elements import Elements, mean_motion_rad_min
from orbitune.orbits.parameters import EDGE, SHAPE, TURNS, DesignSpace, Part, Variable
from orbitune.orbits.patterns import (
    ROUND,
    Walker,
    all_patterns,
    flower_patterns,
    pattern_values,
    streets_of_coverage,
)
from orbitune.problem.problem import DesignProblem
from orbitune.settings.constellation import PATTERN, Layout

_MOST_PATTERNS = 1024
_SHORT_WINDOW_H = 12
_SAME_ANGLE_RAD = 2e-3
_ECCENTRICITY_VARIABLES = ("excess_km", "eccentricity", "arg_perigee_deg")


class Scope(NamedTuple):
    """The group whose pattern is sought, and a design in which the other groups stay as they are."""

    part: Part
    others: Floats

    @classmethod
    def first(cls, problem: DesignProblem) -> Self:
        return cls(problem.space.parts[0], problem.initial)


class Patterns:
    """The patterns that fit, and the `free` elements that all their satellites share.

    A shape gives each of those as a fraction of its range or turn. A true Walker pattern is `circular`, as
    far as the bounds allow. If there are custom patterns, a shape ends with their spacing of nodes and their
    step of phase, each as a fraction of the greatest.
    """

    def __init__(
        self, problem: DesignProblem, scope: Scope, circular: bool = True, every: list[Walker] | None = None
    ) -> None:
        self.scope, self.space = scope, (space := scope.part.space)
        start = space.values(np, problem.initial[scope.part.slots])
        eccentric = [
            v for name, v in space.variables.items() if name in _ECCENTRICITY_VARIABLES and v.kind != "fixed"
        ]
        can_be_round = space.extremes().eccentricity.min() <= ROUND
        self.is_eccentric = bool(eccentric) and not circular
        if circular:
            start |= {v.name: np.full(space.satellites, v.low) for v in eccentric}
        held = [v for v in eccentric if circular and (can_be_round or v.name != "arg_perigee_deg")]
        every = every or all_patterns(space.layout.sizes)
        custom = [each for each in every if each.pattern == "custom"]
        every = [each for each in every if each.pattern != "custom"]
        # An odd stride keeps odd and even phasings alike.
        every = custom + every[:: math.ceil(len(every) / _MOST_PATTERNS) | 1]
        placed = {walker: space.encode(start | pattern_values(space.settings, walker)) for walker in every}
        fitting = {walker: theta for walker, theta in placed.items() if self._is_true_to(walker, theta)}
        self.squeezed = not fitting
        self._placed = fitting or placed
        self.walkers = list(self._placed)
        self.is_custom = np.array([each.pattern == "custom" for each in self.walkers])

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
        has_company = len(problem.space.parts) > 1
        is_anchored = is_high or misses_ground or by_day or len(problem.fleet) or has_company
        can_slide = space.node.kind == "bounded" and (len(every) == 1 or self.is_custom.any() or has_company)
        if (is_anchored and space.node.kind == "periodic") or can_slide:
            self.free.append(space.node)
        if has_company and space.variables["mean_anomaly_deg"].kind == "periodic":
            self.free.append(space.variables["mean_anomaly_deg"])
        is_periodic = [each.kind == "periodic" for each in self.free] + [False, True] * any(self.is_custom)
        self.is_periodic = np.array(is_periodic, bool)  # for each number of a shape

    @classmethod
    def symmetric(cls, problem: DesignProblem, scope: Scope) -> Self:
        """Every family whose satellites share one size, eccentricity and inclination.

        They are Walker's with any eccentricity (lattice Flower constellations) and custom ones, both also in
        fewer, fuller planes; those whose perigees turn from plane to plane, Draim's among them; and streets
        of coverage, if the aim is continuous coverage.
        """
        space, every = scope.part.space, []
        most = space.layout.planes
        can_vary = space.node.kind != "fixed" and space.settings.owners(space.node.name).any()
        for planes in (count for count in range(most, 0, -1) if most % count == 0):
            sizes = tuple(np.reshape(space.layout.sizes, (planes, -1)).sum(1).tolist())
            every += [Walker(sizes, 0.0, "custom")] * bool(planes > 1 and can_vary) + all_patterns(sizes)
            if problem.settings.objective.elevation_weight:
                every += streets_of_coverage(sizes)
        if cls.can_turn_perigees(space):
            every += flower_patterns(space.layout.sizes)
        return cls(problem, scope, circular=False, every=every)

    @staticmethod
    def can_be_eccentric(space: DesignSpace) -> bool:
        return bool(space.extremes().eccentricity.max() > ROUND)

    @staticmethod
    def can_turn_perigees(space: DesignSpace) -> bool:
        """Whether each plane may point its perigee anywhere."""
        return Patterns.can_be_eccentric(space) and _is_each_planes(space, "arg_perigee_deg")

    def designs(self, walker: Walker, shapes: Floats) -> Floats:
        """Coordinates [designs, size] of one pattern, from shapes [designs, numbers]."""
        space, node = self.space, self.space.node
        unit = np.tile(space.to_unit(self._placed[walker]), (len(shapes), 1))
        plane = Layout.of(walker.sizes).plane
        if walker.pattern == "custom":
            unit[:, node.slots] = plane * shapes[:, -2, None] * self._widest_spacing(walker)
            if _can_step(space):
                slots = space.variables["mean_anomaly_deg"].slots
                unit[:, slots] += plane * shapes[:, -1, None] / walker.steps
        for variable, fraction in zip(self.free, shapes.T[..., None], strict=False):
            own = unit[:, variable.slots]
            if variable.kind == "periodic" and variable.name in PATTERN:
                fraction = own + fraction
            elif variable is node:  # the pattern slides through the room that its bounds leave
                own = own - own.min(1, keepdims=True)
                fraction = own + fraction * (1 - own.max(1, keepdims=True))
            unit[:, variable.slots] = fraction
        if walker.perigee_turns:
            unit[:, space.variables["arg_perigee_deg"].slots] += walker.perigee_turns * plane / walker.planes
        designs = np.tile(self.scope.others, (len(shapes), 1))
        designs[:, self.scope.part.slots] = space.from_unit(unit)
        return designs

    def shape_of(self, design: Floats) -> Floats:
        """The shape with which the first of the patterns is most like this regular design."""
        space, walker, design = self.space, self.walkers[0], design[self.scope.part.slots]
        shape = [space.to_unit(design)[each.slots[0]] for each in self.free]
        if not self.is_custom.any():
            return np.array(shape)
        elements = space.elements(np, design)
        spacing, step = (
            (angle[walker.sizes[0]] - angle[0]) / math.tau % 1
            for angle in (elements.raan_rad, elements.mean_anomaly_rad)
        )
        spacing *= 360 / self._widest_spacing_deg(walker)
        return np.array([*shape, min(spacing, 1.0), step * walker.steps % 1])

    def name(self, walker: Walker, shape: Floats, design: Floats, orbits_a_day: float) -> str:
        if walker.pattern == "custom":
            spacing_deg = shape[-2] * self._widest_spacing_deg(walker)
            phasing = shape[-1] * (sum(walker.sizes) / walker.steps)
            walker = replace(walker, spacing_deg=spacing_deg, phasing=phasing * _can_step(self.space))
        elements = self.space.elements(np, design[self.scope.part.slots])
        return walker.described(float(elements.eccentricity.max()), orbits_a_day)

    def elements(self, design: Floats) -> dict[str, float]:
        """The first satellite's values of the free elements."""
        values = self.space.values(np, design[self.scope.part.slots])
        return {variable.name: float(values[variable.name][0]) for variable in self.free}

    def track_slopes(self) -> Floats:
        """A shape's widest spacing over its widest step, for each pattern, or 0 if it does not have both."""
        slopes = np.zeros(len(self.walkers))
        for n in np.flatnonzero(self.is_custom & _can_step(self.space)):
            slopes[n] = self._widest_spacing_deg(self.walkers[n]) / 360 * self.walkers[n].steps
        return slopes

    def _widest_spacing(self, walker: Walker) -> float:
        """As a fraction of the node's range. Past half a turn come the same patterns in reverse order."""
        if self.space.node.kind == "periodic":
            return 0.5 if walker.sizes == walker.sizes[::-1] else 1.0
        return 1 / (walker.planes - 1)

    def _widest_spacing_deg(self, walker: Walker) -> float:
        node = self.space.node
        turns = (node.high - node.low) / TURNS[node.name]
        return 360 * turns * self._widest_spacing(walker)

    def _is_true_to(self, walker: Walker, theta: Floats) -> bool:
        elements = self.space.elements(np, theta)
        errors = np.stack([elements.raan_rad, elements.mean_anomaly_rad]) - np.radians(walker.angles_deg())
        return bool(np.abs(np.sin((errors - errors[:, :1]) / 2)).max() < _SAME_ANGLE_RAD)


def _can_step(space: DesignSpace) -> bool:
    """Whether each plane's satellites may lead by any angle."""
    return _is_each_planes(space, "mean_anomaly_deg")


def _is_each_planes(space: DesignSpace, angle: str) -> bool:
    is_own = space.settings.owners(angle).max() + 1 >= space.layout.planes
    return bool(is_own and space.variables[angle].kind == "periodic")


_RATIOS = np.array([1 / 3, 1 / 2, *range(1, 17)])
_SIZES = ("excess_km", "altitude_km", "perigee_km")  # the first of these that is free sets the period
_EXACT = 1e-8  # of a ratio: over a year, the track then moves by about a thousandth of a degree
_SECANT_STEPS = 12


class Repeats:
    """The daily repeats that a free size allows. A ratio is a number of orbits a day, and 0 stands for none.

    Over a life, such a track passes the same places each day, where any other passes everywhere in turn.
    It is a few metres of height wide, so no descent finds one by chance. Those of one group are looked for:
    by default the first whose size is free.
    """

    def __init__(self, problem: DesignProblem, part: Part | None = None) -> None:
        parts = problem.space.parts
        self._part = part = part or next((each for each in parts if _free_sizes(each)), parts[0])
        free = _free_sizes(part)
        self._slots = free[0].slots + part.slots.start if free else np.zeros(0, int)
        rates = _orbits_a_day(part.space.extremes())
        is_within = (rates.min() <= _RATIOS) & (rates.max() >= _RATIOS)
        self.ratios = _RATIOS[is_within] if free and problem.lifetime_min else _RATIOS[:0]

    def of(self, designs: Floats) -> Floats:
        """The ratio on which all satellites of each design repeat."""
        rates = self.rates(designs)
        return (np.abs(rates[..., None] / self.ratios - 1) < _EXACT).all(-2) @ self.ratios

    def nearest(self, designs: Floats) -> Floats:
        """The ratio that each design comes nearest to."""
        rates = self.rates(designs).mean(-1)
        return self.ratios[np.abs(np.log(rates[:, None] / self.ratios)).argmin(1)]

    def pinned(self, designs: Floats, ratios: Floats) -> Floats:
        """The designs with the size that gives each its ratio. One that cannot have it stays as it is."""
        wanted = np.flatnonzero(ratios)
        if not len(wanted):
            return designs
        moved = designs[wanted]

        def miss(fraction: Floats) -> Floats:
            moved[:, self._slots] = np.log(fraction / (1 - fraction))[:, None]
            # The period is nearly linear in the size.
            return ratios[wanted] / self.rates(moved)[:, 0] - 1

        before, now = np.full(len(wanted), EDGE), np.full(len(wanted), 1 - EDGE)
        miss_before, miss_now = miss(before), miss(now)
        for _ in range(_SECANT_STEPS):
            change = miss_now - miss_before
            step = np.divide(miss_now * (now - before), change, out=np.zeros_like(now), where=change != 0)
            before, miss_before, now = now, miss_now, np.clip(now - step, EDGE, 1 - EDGE)
            miss_now = miss(now)
        designs, is_pinned = designs.copy(), self.of(moved) > 0
        designs[wanted[is_pinned]] = moved[is_pinned]
        return designs

    def rates(self, designs: Floats) -> Floats:
        """Each satellite's orbits a day."""
        return _orbits_a_day(self._part.space.elements(np, designs[..., self._part.slots]))


def _free_sizes(part: Part) -> list[Variable]:
    variables = part.space.variables
    return [variables[name] for name in _SIZES if name in variables and len(variables[name].slots)]


def _orbits_a_day(elements: Elements) -> Floats:
    """Node to node, while the Earth turns once under the node."""
    cos_i = np.cos(elements.inclination_rad)
    along, node, _ = secular.rates_rad_min(elements.semi_major_km, elements.eccentricity, cos_i)
    return along / (EARTH_RATE_RAD_MIN - node * cos_i)
