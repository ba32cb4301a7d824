"""Random designs, and jumps out of a local minimum. Both keep to the bounds, and to what is shared."""

from collections.abc import Callable

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.orbits.fleet_space import Space
from orbitune.orbits.space import DesignSpace
from orbitune.orbits.variable import Variable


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
