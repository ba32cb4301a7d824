"""Parting satellites that would pass too close, by the smallest move that does it.

At 550 km a tenth of a degree of phase is 12 km, so this seldom changes a design's metrics.

Random designs, and jumps out of a local minimum. Both keep to the bounds, and to what is shared.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice, product

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.validation import Validation
from orbitune.metrics.separation import Approach
from orbitune.orbits.parameters import DesignSpace, Space, Variable
from orbitune.problem.problem import DesignProblem


class Moves:
    """The basin-hopping moves of the search. Each changes one group, in the unit cube of `Space.to_unit`."""

    def __init__(self, space: Space, random: np.random.Generator, is_tied: bool = False) -> None:
        self.space, self.random, self.is_tied = space, random, is_tied
        self._groups = [(p.slots, _GroupMoves(p.space, random, is_tied)) for p in space.parts if p.space.size]

    def fresh(self) -> Floats:
        return self._design(np.concatenate([moves.fresh() for _, moves in self._groups]))

    def nearby(self, design: Floats, kind: int) -> Floats:
        unit, (slots, move) = self.space.to_unit(design), self.kinds()[kind]
        move(unit[slots])
        return self._design(unit)

    def off_the_bounds(self, design: Floats) -> Floats:
        """At a bound the sigmoid is flat, so a descent from there could not leave it."""
        return self._design(self.space.to_unit(design))

    def kinds(self) -> list[tuple[slice, Callable[[Floats], None]]]:
        return [(slots, move) for slots, moves in self._groups for move in moves.kinds()]

    def _design(self, unit: Floats) -> Floats:
        unit = unit[self.space.ties] if self.is_tied else unit
        return self.space.from_unit(np.where(self.space.periodic, unit, unit.clip(0.02, 0.98)))


class _GroupMoves:
    def __init__(self, space: DesignSpace, random: np.random.Generator, is_tied: bool) -> None:
        # With the planes' shapes tied, the moves are those of a space in which the planes share them.
        self.ties = space.ties if is_tied else np.arange(space.size)
        self.space, self.random, self.planes, self.sizes = (
            space,
            random,
            space.layout.planes,
            space.layout.sizes,
        )
        self.anomaly = space.variables["mean_anomaly_deg"]
        self.shapes = [
            v for v in space.variables.values() if v not in (space.node, self.anomaly) and len(v.slots)
        ]

    def fresh(self) -> Floats:
        unit, own = np.zeros(self.space.size), np.unique(self.ties)
        unit[own], scatter = self.random.random(len(own)), self.random.choice([0.05, 0.05, 0.15])
        for variable in self.shapes:
            # Good designs mostly have planes of one shape, and often at a bound.
            common = self.random.random() if variable.kind == "periodic" else self.random.uniform(-0.1, 1.3)
            unit[self.ties[variable.slots]] = common + self.random.normal(0, scatter, len(variable.slots))
        if self.random.random() < 0.75:
            for plane in range(self.planes):
                self._space_out(unit, plane)
        if self.random.random() < 0.25:
            self._pair(unit)
        return unit

    def kinds(self) -> list[Callable[[Floats], None]]:
        kinds: list[Callable[[Floats], None]] = [self._move_plane, self._rephase, self._shake]
        if self.planes > 1:
            kinds.append(self._pair)
        if max(self.sizes) > 1:
            kinds.append(self._respace)
        if self.shapes:
            kinds.append(self._reshape)
        return kinds

    def _move_plane(self, unit: Floats) -> None:
        for plane in self._some_planes():
            self._turn(unit, self.space.node, plane, self.random.random())
            self._turn(unit, self.anomaly, plane, self.random.random())

    def _rephase(self, unit: Floats) -> None:
        for plane in self.random.permutation(self.planes)[: self.random.integers(self.planes) + 1]:
            self._turn(unit, self.anomaly, plane, self.random.random())

    def _shake(self, unit: Floats) -> None:
        for plane in range(self.planes):
            self._turn(unit, self.space.node, plane, self.random.normal(0, 0.25 / self.planes))
            self._turn(unit, self.anomaly, plane, self.random.normal(0, 0.25 / self.sizes[plane]))

    def _pair(self, unit: Floats) -> None:
        """Bring planes together, with each one's satellites between the other's: a denser train."""
        order = self.random.permutation(self.planes)
        for model, plane in list(zip(order[::2], order[1::2], strict=False))[: self.random.geometric(0.4)]:
            for variable, shift in ((self.space.node, 0.0), (self.anomaly, 0.5 / self.sizes[model])):
                if variable.kind == "periodic":
                    self._copy(unit, variable, model, plane, shift)

    def _respace(self, unit: Floats) -> None:
        for plane in self.random.permutation(self.planes)[: self.random.integers(self.planes) + 1]:
            self._space_out(unit, plane)

    def _reshape(self, unit: Floats) -> None:
        model = int(self.random.integers(self.planes))
        for plane in self._some_planes():
            for variable in self.shapes:
                if plane != model and self.random.random() < 0.5:
                    self._copy(unit, variable, model, plane)
                else:
                    unit[self._slots(variable, plane)] += self.random.normal(0, 0.2)

    def _copy(self, unit: Floats, variable: Variable, model: int, plane: int, shift: float = 0.0) -> None:
        """A plane of another size keeps its own spacing, from the model's first satellite."""
        own, theirs = self._slots(variable, plane), self._slots(variable, model)
        values = unit[theirs] if len(own) == len(theirs) else unit[own] - unit[own[0]] + unit[theirs[0]]
        unit[own] = (values + shift) % 1 if variable.kind == "periodic" else values

    def _space_out(self, unit: Floats, plane: int) -> None:
        slots = self._slots(self.anomaly, plane)
        if len(slots):
            unit[slots] = (unit[slots[0]] + np.arange(len(slots)) / len(slots)) % 1

    def _turn(self, unit: Floats, variable: Variable, plane: int, fraction: float) -> None:
        slots = self._slots(variable, plane)
        unit[slots] = (unit[slots] + fraction) % 1

    def _some_planes(self) -> Ints:
        return self.random.permutation(self.planes)[: self.random.geometric(0.7)]

    def _slots(self, variable: Variable, plane: int) -> Ints:
        first = self.space.layout.firsts[plane]
        return np.unique(self.ties[variable.slots[first : first + self.sizes[plane]]])


# The moves along the track and upwards, in multiples of the limit.
_LEADS: tuple[float, ...] = (0.5, 1.0, 1.5, 2.2, 3.2, 4.5, 6.5, 9.0, 13.0, 18.0, 26.0)
_RISES: tuple[float, ...] = (2.0, 4.0, 8.0)
_OTHER_HEIGHTS = 3  # two groups can each move up or down
_TRIED_SATELLITES = 6000  # over all tries of one design
_MOST_DESIGNS = 8  # that are tried, while none can be kept apart


def best_separated(
    validation: Validation, designs: Sequence[Floats], count: int, keep_regular: bool = False
) -> tuple[int, Floats]:
    """The best of the first `count` designs once each is eased: its index, and the eased design.

    If none of those can be kept apart, a few of the later ones are tried too.
    """
    first = validation.best(designs[:count], apart_first=False)
    if validation.is_apart(designs[first]):
        return first, designs[first]
    found: list[Floats] = []
    for design in designs[: max(count, _MOST_DESIGNS)]:
        is_beyond_help = validation.clearance(designs[first]).drifts or len(design) > _TRIED_SATELLITES / 16
        if len(found) >= count and (is_beyond_help or any(map(validation.is_apart, found))):
            break
        found.append(separate_satellites(validation, design, keep_regular))
    n = validation.best(found)
    return n, found[n]


def separate_satellites(validation: Validation, design: Floats, keep_regular: bool = False) -> Floats:
    """The design with its satellites apart, as far as small moves can part them.

    With `keep_regular`, only a group's step of phase, its phase as a whole and its height may change.
    """
    problem = validation.problem
    # Each group is first parted by itself, as a fault in another would hide whether a move has helped.
    for group in problem.groups if len(problem.groups) > 1 and not validation.is_apart(design) else ():
        design = _parted(validation, design, keep_regular, group)
    return _parted(validation, design, keep_regular) if problem.min_distance_km else design


def _parted(validation: Validation, design: Floats, keep_regular: bool, group: str | None = None) -> Floats:
    """The design moved until the group or the fleet is apart, or as it is if no small moves do that."""
    problem, clearance = validation.problem, partial(validation.clearance, group=group)
    moved, tries = design, max(4, _TRIED_SATELLITES // max(problem.space.satellites, 30))
    while not (before := clearance(moved)).is_clear:
        assert before.approach
        step, moves = None, _moves(problem, moved, before.approach, before.drifts, keep_regular)
        for tried, is_alone in moves:
            if (after := clearance(tried)).is_clear:
                if not (before.drifts and validation.limits):
                    return tried
                # Another height may break a limit, which moving the other group or the other way does not.
                others = (other for other, _ in islice(moves, _OTHER_HEIGHTS) if clearance(other).is_clear)
                return min([tried, *others], key=validation.shortfall)
            if (tries := tries - 1) < 0:
                return design
            # A move is a step on the way if it leaves only others too close, or only a doubt of them.
            assert after.approach
            is_other = not {*before.approach.satellites} & {*after.approach.satellites}
            is_doubt = after.approach.distance_km > max(before.approach.distance_km, problem.min_distance_km)
            is_freed = is_alone and before.approach.satellites[0] not in after.approach.satellites
            if step is None and (is_freed or (is_other and is_doubt and not before.drifts)):
                step = tried
        if step is None:
            return design
        moved = step
    return moved


def separated_name(space: Space, name: str, before: Floats, after: Floats) -> str:
    """The name of a pattern once it has been eased."""
    old, new = (space.elements(np, each).mean_anomaly_rad[space.layout.firsts] for each in (before, after))
    step_deg = np.degrees(np.diff(new - old)[:1].sum())
    return name + f", its phase step eased by {step_deg:+.2f}°" * bool(abs(step_deg) > 1e-6)


def _moves(
    problem: DesignProblem, design: Floats, approach: Approach, drifts: bool, keep_regular: bool
) -> Iterator[tuple[Floats, bool]]:
    """Ever larger moves of the groups at fault, each with whether it moves only one satellite."""
    space, limit_km = problem.space, problem.min_distance_km
    names = [satellite.name or str(satellite.catalog_number) for satellite in problem.satellites(design)]
    pair = [names.index(name) for name in approach.satellites if name in names]  # less any that is fixed
    elements, members, plane = space.elements(np, design), np.array(space.layout.groups), space.layout.plane
    groups = [1.0 * (members == name) for name in dict.fromkeys(members[pair])]
    fly_together = len(pair) == 2 and all(values[pair[0]] == values[pair[1]] for values in elements[:3])
    if drifts and not fly_together:  # only another height parts them
        element, unit, sizes, ways = "semi_major_km", limit_km, _RISES, groups
    else:
        element, unit, sizes = "mean_anomaly_rad", limit_km / elements.semi_major_km.mean(), _LEADS
        own = [1.0 * (np.arange(space.satellites) == pair[0]), 1.0 * (plane == plane[pair[0]])]
        ways = [] if keep_regular else own
        ways += [group * (plane - plane[group > 0].mean()) for group in groups]
        if len(groups) > 1 or len(pair) == 1:  # the other satellite is not of its group
            ways += groups
    for size, way in product(np.outer(sizes, (1, -1)).flat, ways):
        tried = space.moved(design, element, change := size * unit * way)
        got = getattr(space.elements(np, tried), element) - getattr(elements, element)
        if np.abs(got).max() > 0.25 * np.abs(change).max() > 0:  # else the bounds do not allow it
            yield tried, np.count_nonzero(way) == 1
