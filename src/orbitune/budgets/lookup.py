"""Tables on a grid, which are read between their nodes with a gradient."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from orbitune.arrays import AnyArray, Floats, like, plain

TABLES = Path(__file__).with_name("environment.npz")  # scripts/make_environment.py writes it


@dataclass(frozen=True, eq=False)
class Lookup:
    """Values at the nodes of some axes. They are linear between nodes, and go on so beyond the last."""

    axes: tuple[Floats, ...]
    values: Floats

    def at(self, *coordinates: AnyArray) -> AnyArray:
        """The values at points whose coordinates have one shape."""
        count, strides = len(self.axes), np.cumprod([1, *self.values.shape[:0:-1]])[::-1]
        cells = [_cell(*pair) for pair in zip(self.axes, map(plain, coordinates), strict=True)]
        corners = np.tensordot(strides, np.indices((2,) * count), 1)
        first = sum(stride * cell for stride, cell in zip(strides, cells, strict=True))
        values = like(coordinates[0], self.values.take(np.add.outer(corners, first)))
        for axis, cell, own in zip(self.axes, cells, coordinates, strict=True):
            share = (own - like(own, axis[cell])) / like(own, np.diff(axis)[cell])
            values = values[0] + share * (values[1] - values[0])
        return values

    def sliced(self, coordinate: float) -> Self:
        """The table of the other axes, where the first has this value."""
        axis = self.axes[0]
        n = int(_cell(axis, np.array(coordinate)))
        share = (coordinate - axis[n]) / (axis[n + 1] - axis[n])
        return type(self)(self.axes[1:], (1 - share) * self.values[n] + share * self.values[n + 1])


@cache
def shipped(name: str) -> Lookup:
    with np.load(TABLES) as tables:
        values = tables[name].cumsum(-1) * float(tables[f"{name}_unit"])  # differences pack the best
        return Lookup(tuple(tables[f"{name}_{n}"] for n in range(values.ndim)), values)


def _cell(axis: Floats, coordinates: Floats) -> AnyArray:
    return np.clip(np.searchsorted(axis, coordinates) - 1, 0, len(axis) - 2)
