"""Families of symmetric patterns as points of a design space, and repeating ground tracks within it."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RATE_RAD_MIN
from orbitune.orbits.elements import Elements, mean_motion_rad_min, rates_rad_min
from orbitune.orbits.parameters import BOUND_MARGIN, SHAPE, TURNS, GroupSpace, Variable
from orbitune.orbits.patterns import (
    CIRCULAR_ECCENTRICITY,
    Walker,
    all_patterns,
    flower_patterns,
    pattern_values,
    streets_of_coverage,
)
from orbitune.problem.problem import DesignProblem
from orbitune.settings.constellation import PATTERN_ELEMENTS, Layout

_MAX_PATTERNS = 1024  # beyond this, some phasings are skipped
_SAME_ANGLE_RAD = 2e-3  # by which bounds may move a satellite from its place in a pattern
_ECCENTRICITY_VARIABLES = ("excess_km", "eccentricity", "arg_perigee_deg")

_ORBITS_PER_DAY = np.array([1 / 3, 1 / 2, *range(1, 17)])  # the repeats that are looked for
_REPEAT_TOLERANCE = 1e-8  # relative. Over a year, the track then moves by about a thousandth of a degree


class Patterns:
    """The patterns of a family that fit one group's bounds.

    A pattern and a *shape* make a design. The shape has a number from 0 to 1 for each `free` variable, which
    all satellites share, as a fraction of its range or turn. If the family has custom patterns (as STK calls
    those with any RAAN spacing and phase step), it ends with those two, as fractions of the largest.

    Args:
        group: whose pattern is sought.
        design: the constellation's coordinates, from which the other satellite groups keep theirs.
        circular: whether the orbits stay as nearly circular as the bounds allow.

    Attributes:
        walkers: the patterns. Custom ones come first.
        squeezed: whether the bounds on the angles exclude every true pattern.
        is_periodic: whether each number of a shape wraps around.
    """

    def __init__(
        self, problem: DesignProblem, group: GroupSpace, design: Floats, family: list[Walker], circular: bool
    ) -> None:
        self.group = group
        self.is_circular = circular
        self.design_size = len(design)
        self._design = design
        self._can_step_phase = _is_free_in_each_plane(group, "mean_anomaly_deg")
        unfixed = [variable for variable in group.variables.values() if variable.kind != "fixed"]
        eccentric = [variable for variable in unfixed if variable.name in _ECCENTRICITY_VARIABLES]
        self.may_be_eccentric = bool(eccentric) and not circular
        start = group.values(np, problem.initial[group.slots])
        held = []
        if circular:
            start |= {variable.name: np.full(group.satellites, variable.low) for variable in eccentric}
            can_be_round = group.extremes().eccentricity.min() <= CIRCULAR_ECCENTRICITY
            held = [variable for variable in eccentric if can_be_round or variable.name != "arg_perigee_deg"]

        custom = [walker for walker in family if walker.pattern == "custom"]
        others = [walker for walker in family if walker.pattern != "custom"]
        stride = math.ceil(len(others) / _MAX_PATTERNS) | 1  # an odd one keeps odd and even phasings alike
        family = custom + others[::stride]
        placed = {walker: group.encode(start | pattern_values(group.settings, walker)) for walker in family}
        fitting = {walker: theta for walker, theta in placed.items() if _is_true_to(group, walker, theta)}
        self.squeezed = not fitting
        self._placed = fitting or placed
        self.walkers = list(self._placed)
        self.is_custom = np.array([walker.pattern == "custom" for walker in self.walkers])

        shared = [group.variables[name] for name in (*SHAPE, "arg_perigee_deg") if name in group.variables]
        self.free = [variable for variable in shared if variable.kind != "fixed" and variable not in held]
        self.free += self._free_angles(problem, is_single=len(family) == 1)
        is_periodic = [variable.kind == "periodic" for variable in self.free]
        if self.is_custom.any():
            is_periodic += [False, True]
        self.is_periodic = np.array(is_periodic, bool)

    @classmethod
    def symmetric(cls, problem: DesignProblem, group: GroupSpace, design: Floats) -> Self:
        """Return every family whose satellites share one size, eccentricity and inclination.

        They are Walker's with any eccentricity (lattice Flower constellations) and custom ones, both also in
        fewer, fuller planes; those whose perigees turn from plane to plane, Draim's among them; and streets
        of coverage, if the objective is continuous coverage.
        """
        family = []
        can_space_nodes = group.node.kind != "fixed" and group.settings.owners(group.node.name).any()
        for planes in range(group.layout.planes, 0, -1):
            if group.layout.planes % planes:
                continue
            sizes = tuple(np.reshape(group.layout.sizes, (planes, -1)).sum(1).tolist())
            if planes > 1 and can_space_nodes:
                family.append(Walker(sizes, 0.0, "custom"))
            family += all_patterns(sizes)
            if problem.settings.objective.elevation_weight:
                family += streets_of_coverage(sizes)
        may_be_eccentric = group.extremes().eccentricity.max() > CIRCULAR_ECCENTRICITY
        if may_be_eccentric and _is_free_in_each_plane(group, "arg_perigee_deg"):
            family += flower_patterns(group.layout.sizes)
        return cls(problem, group, design, family, circular=False)

    def designs(self, walker: Walker, shapes: Floats) -> Floats:
        """Return the coordinates [designs, size] for one pattern with shapes [designs, numbers]."""
        group = self.group
        unit = np.tile(group.to_unit(self._placed[walker]), (len(shapes), 1))
        plane = Layout.of(walker.sizes).plane
        if walker.pattern == "custom":
            spacing, step = shapes[:, -2, None], shapes[:, -1, None]
            unit[:, group.node.slots] = plane * spacing * self._widest_spacing(walker)
            if self._can_step_phase:
                unit[:, group.variables["mean_anomaly_deg"].slots] += plane * step / walker.steps
        for variable, fraction in zip(self.free, shapes.T[..., None], strict=False):
            placed = unit[:, variable.slots]
            if variable.kind == "periodic" and variable.name in PATTERN_ELEMENTS:
                fraction = placed + fraction  # the pattern turns as a whole
            elif variable is group.node:  # the pattern slides through the range that its bounds leave
                placed = placed - placed.min(1, keepdims=True)
                fraction = placed + fraction * (1 - placed.max(1, keepdims=True))
            unit[:, variable.slots] = fraction
        if walker.perigee_turns:
            unit[:, group.variables["arg_perigee_deg"].slots] += walker.perigee_turns * plane / walker.planes
        designs = np.tile(self._design, (len(shapes), 1))
        designs[:, group.slots] = group.from_unit(unit)
        return designs

    def shape_of(self, design: Floats) -> Floats:
        """Return the shape with which the first of the patterns is most like this symmetric design."""
        group, walker = self.group, self.walkers[0]
        theta = design[group.slots]
        shape = [group.to_unit(theta)[variable.slots[0]] for variable in self.free]
        if not self.is_custom.any():
            return np.array(shape)
        elements = group.elements(np, theta)
        spacing_turns, step_turns = (
            (angle_rad[walker.sizes[0]] - angle_rad[0]) / math.tau % 1
            for angle_rad in (elements.raan_rad, elements.mean_anomaly_rad)
        )
        spacing = spacing_turns * (360 / self._widest_spacing_deg(walker))
        return np.array([*shape, min(spacing, 1.0), step_turns * walker.steps % 1])

    def name(self, walker: Walker, shape: Floats, design: Floats, orbits_per_day: float) -> str:
        """Return what a result calls a pattern. `orbits_per_day` is 0 unless its ground track repeats."""
        if self.is_circular:
            return str(walker)
        if walker.pattern == "custom":
            phasing = shape[-1] * (sum(walker.sizes) / walker.steps) if self._can_step_phase else 0.0
            spacing_deg = shape[-2] * self._widest_spacing_deg(walker)
            walker = replace(walker, spacing_deg=spacing_deg, phasing=phasing)
        elements = self.group.elements(np, design[self.group.slots])
        return walker.described(float(elements.eccentricity.max()), orbits_per_day)

    def elements(self, design: Floats) -> dict[str, float]:
        """Return the first satellite's values of the free variables."""
        values = self.group.values(np, design[self.group.slots])
        return {variable.name: float(values[variable.name][0]) for variable in self.free}

    def spacing_per_step(self) -> Floats:
        """Return each pattern's widest spacing over its widest step, or 0 if it does not have both."""
        ratios = np.zeros(len(self.walkers))
        for n in np.flatnonzero(self.is_custom & self._can_step_phase):
            ratios[n] = self._widest_spacing_deg(self.walkers[n]) / 360 * self.walkers[n].steps
        return ratios

    def _free_angles(self, problem: DesignProblem, is_single: bool) -> list[Variable]:
        """Return the angles of the whole pattern that matter. Mostly none does, as the Earth turns."""
        group, extremes = self.group, self.group.extremes()
        sizes_km = extremes.semi_major_km
        if self.is_circular:
            sizes_km = sizes_km[extremes.eccentricity <= extremes.eccentricity.min() + CIRCULAR_ECCENTRICITY]
        has_other_groups = len(problem.space.groups) > 1
        if group.node.kind == "periodic":
            node_matters = (
                math.tau / mean_motion_rad_min(sizes_km.max()) > DEEP_SPACE_PERIOD_MIN
                or bool(group.settings.repeat_orbits)
                or problem.settings.window.hours < 12  # some of the ground is then never under the orbits
                or any(objective.needs_daylight for objective in problem.objectives)
                or len(problem.fleet) > 0
                or has_other_groups
            )
        else:
            can_slide = is_single or self.is_custom.any() or has_other_groups
            node_matters = group.node.kind == "bounded" and bool(can_slide)
        angles = [group.node] if node_matters else []
        if has_other_groups and group.variables["mean_anomaly_deg"].kind == "periodic":
            angles.append(group.variables["mean_anomaly_deg"])
        return angles

    def _widest_spacing(self, walker: Walker) -> float:
        """Return it as a fraction of the RAAN's range. Past half a turn come the same patterns, reversed."""
        if self.group.node.kind == "periodic":
            return 0.5 if walker.sizes == walker.sizes[::-1] else 1.0
        return 1 / (walker.planes - 1)

    def _widest_spacing_deg(self, walker: Walker) -> float:
        node = self.group.node
        turns = (node.high - node.low) / TURNS[node.name]
        return 360 * turns * self._widest_spacing(walker)


def _is_true_to(group: GroupSpace, walker: Walker, theta: Floats) -> bool:
    """Return whether these coordinates give the pattern's angles, but for a turn of the whole."""
    elements = group.elements(np, theta)
    errors = np.stack([elements.raan_rad, elements.mean_anomaly_rad]) - np.radians(walker.angles_deg())
    return bool(np.abs(np.sin((errors - errors[:, :1]) / 2)).max() < _SAME_ANGLE_RAD)


def _is_free_in_each_plane(group: GroupSpace, angle: str) -> bool:
    """Return whether each plane may take any value of this angle."""
    is_unshared = group.settings.owners(angle).max() + 1 >= group.layout.planes
    return bool(is_unshared and group.variables[angle].kind == "periodic")


class Repeats:
    """The repeating ground tracks that one group's free size allows. By default, the first such group's.

    Over a life, such a track passes the same places each day, where any other passes everywhere in turn.
    It is a few meters of altitude wide, so no descent finds one by chance.

    Attributes:
        ratios: the orbits per day of each. In the methods' arrays, a ratio of 0 stands for no repeat.
    """

    def __init__(self, problem: DesignProblem, group: GroupSpace | None = None) -> None:
        groups = problem.space.groups
        self._group = group or next(filter(_free_size, groups), groups[0])
        self._size = _free_size(self._group)
        self.ratios = np.zeros(0)
        if self._size and problem.lifetime_min:
            rates = _orbits_per_day(self._group.extremes())
            self.ratios = _ORBITS_PER_DAY[(rates.min() <= _ORBITS_PER_DAY) & (rates.max() >= _ORBITS_PER_DAY)]

    def of(self, designs: Floats) -> Floats:
        """Return the ratio on which all satellites of each design repeat, [designs]."""
        repeats = np.abs(self.rates(designs)[..., None] / self.ratios - 1) < _REPEAT_TOLERANCE
        return repeats.all(-2) @ self.ratios

    def nearest(self, designs: Floats) -> Floats:
        """Return the ratio that each design comes nearest to, [designs]."""
        rates = self.rates(designs).mean(-1)
        return self.ratios[np.abs(np.log(rates[:, None] / self.ratios)).argmin(1)]

    def pinned(self, designs: Floats, ratios: Floats) -> Floats:
        """Return the designs with the size that gives each its ratio. One that cannot have it stays."""
        wanted = np.flatnonzero(ratios)
        if not self._size or not len(wanted):
            return designs
        moved, slots = designs[wanted], self._size.slots + self._group.slots.start

        def error_at(fraction: Floats) -> Floats:
            moved[:, slots] = np.log(fraction / (1 - fraction))[:, None]
            return ratios[wanted] / self.rates(moved)[:, 0] - 1

        # The secant method, on the size as a fraction of its range, in which the period is nearly linear.
        previous, fraction = np.full(len(wanted), BOUND_MARGIN), np.full(len(wanted), 1 - BOUND_MARGIN)
        previous_error, error = error_at(previous), error_at(fraction)
        for _ in range(12):
            change = error - previous_error
            step = np.divide(
                error * (fraction - previous), change, out=np.zeros_like(error), where=change != 0
            )
            previous, previous_error = fraction, error
            fraction = np.clip(fraction - step, BOUND_MARGIN, 1 - BOUND_MARGIN)
            error = error_at(fraction)
        is_pinned = self.of(moved) > 0
        designs = designs.copy()
        designs[wanted[is_pinned]] = moved[is_pinned]
        return designs

    def rates(self, designs: Floats) -> Floats:
        """Return each satellite's orbits per day, [designs, satellites]."""
        return _orbits_per_day(self._group.elements(np, designs[..., self._group.slots]))


def _free_size(group: GroupSpace) -> Variable | None:
    """Return the free variable that sets the period, if there is one."""
    variables = map(group.variables.get, ("excess_km", "altitude_km", "perigee_km"))
    return next((variable for variable in variables if variable and len(variable.slots)), None)


def _orbits_per_day(elements: Elements) -> Floats:
    """Return the revolutions from node to node, while the Earth turns once under the node."""
    cos_i = np.cos(elements.inclination_rad)
    along, node, _ = rates_rad_min(elements.semi_major_km, elements.eccentricity, cos_i)
    return along / (EARTH_RATE_RAD_MIN - node * cos_i)
