"""How a fleet is laid out: each satellite has a plane, and each plane has a group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from orbitune.arrays import Ints

WHOLE_FLEET = ""  # the name of the one group of a fleet that has no others


@dataclass(frozen=True)
class Layout:
    """The planes in order. Satellites are listed plane by plane."""

    sizes: tuple[int, ...]  # each plane's satellites
    plane_groups: tuple[str, ...]

    @classmethod
    def of(cls, sizes: Sequence[int] | Mapping[str, Sequence[int]]) -> Self:
        """From the planes' sizes, or from those of each group."""
        groups = sizes if isinstance(sizes, Mapping) else {WHOLE_FLEET: sizes}
        return cls(
            tuple(size for own in groups.values() for size in own),
            tuple(name for name, own in groups.items() for _ in own),
        )

    def __len__(self) -> int:
        return sum(self.sizes)

    @property
    def planes(self) -> int:
        return len(self.sizes)

    @cached_property
    def firsts(self) -> Ints:
        """Each plane's first satellite."""
        return np.cumsum([0, *self.sizes], dtype=int)[:-1]

    @cached_property
    def plane(self) -> Ints:
        """Each satellite's plane."""
        return np.repeat(np.arange(self.planes), self.sizes)

    @cached_property
    def place(self) -> Ints:
        """Each satellite's number within its plane."""
        return np.arange(len(self)) - self.firsts[self.plane]

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """Each satellite's group."""
        return tuple(self.plane_groups[n] for n in self.plane)

    def members(self, group: str) -> list[int]:
        return [n for n, each in enumerate(self.groups) if each == group]

    def owners(self, owner: str) -> Ints:
        """A number for each satellite, which those have in common that share a value of this owner."""
        if owner == "fleet":
            return np.zeros(len(self), int)
        return np.arange(len(self)) if owner == "satellite" else self.plane

    def without(self, gone: Sequence[int]) -> Self:
        """With these satellites left out. A plane that they leave empty keeps its number."""
        lost = np.bincount(self.plane[list(gone)], minlength=self.planes)
        return type(self)(tuple((self.sizes - lost).tolist()), self.plane_groups)
