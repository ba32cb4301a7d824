"""A fleet's elements as a function of unconstrained coordinates, group by group."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Bools, Floats, Ints
from orbitune.orbits.elements import Elements
from orbitune.orbits.variable import logit
from orbitune.settings.layout import Layout

if TYPE_CHECKING:
    from orbitune.orbits.space import DesignSpace


class Part(NamedTuple):
    """One group's share of a space."""

    name: str
    space: "DesignSpace"
    slots: slice  # of the coordinates
    satellites: slice


class Space(ABC):
    """What every method needs of the designs that it may try. Coordinates `theta` are [..., size]."""

    layout: Layout
    size: int
    parts: tuple[Part, ...]
    periodic: Bools  # this and the next two have an entry for each coordinate
    is_shape: Bools
    ties: Ints  # the coordinate that each follows, if each group has one shape of orbit
    shape_is_fixed: bool
    shape_sharers: int  # satellites in a row with one shape of orbit

    @property
    def satellites(self) -> int:
        return len(self.layout)

    @abstractmethod
    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements: ...

    @abstractmethod
    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        """The allowed design nearest to this one with a change in `semi_major_km` or `mean_anomaly_rad`."""

    @abstractmethod
    def extremes(self) -> Elements:
        """Designs at the corners of the bounds on size and shape, [corners, satellites]."""

    def to_unit(self, theta: Floats) -> Floats:
        """Each coordinate as a fraction of its turn or of its range."""
        return np.where(self.periodic, theta / (2 * np.pi) % 1, 0.5 + 0.5 * np.tanh(0.5 * theta))

    def from_unit(self, fraction: Floats) -> Floats:
        return np.where(self.periodic, 2 * np.pi * fraction, logit(fraction))


class JoinedSpace(Space):
    """The spaces of named groups, end to end."""

    def __init__(self, groups: Mapping[str, "DesignSpace"]) -> None:
        parts, slot, first = [], 0, 0
        for name, own in groups.items():
            parts.append(Part(name, own, slice(slot, slot + own.size), slice(first, first + own.satellites)))
            slot, first = slot + own.size, first + own.satellites
        self.parts, self.size, spaces = tuple(parts), slot, groups.values()
        self.layout = Layout.of({name: own.layout.sizes for name, own in groups.items()})
        self.periodic = np.concatenate([own.periodic for own in spaces])
        self.is_shape = np.concatenate([own.is_shape for own in spaces])
        self.ties = np.concatenate([part.space.ties + part.slots.start for part in parts])
        self.shape_is_fixed = all(own.shape_is_fixed for own in spaces)
        self.shape_sharers = math.gcd(*(own.shape_sharers for own in spaces))

    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements:
        own = [part.space.elements(xp, theta[..., part.slots]) for part in self.parts]
        return Elements(*(xp.concatenate(each, axis=-1) for each in zip(*own, strict=True)))

    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        own = (each.space.moved(theta[each.slots], element, change[each.satellites]) for each in self.parts)
        return np.concatenate(list(own))

    def extremes(self) -> Elements:
        own = [np.array(part.space.extremes()) for part in self.parts]
        corners = np.arange(max(each.shape[1] for each in own))
        return Elements(*np.concatenate([each[:, corners % each.shape[1]] for each in own], -1))
