"""The orbits that exact values and estimates are taken on. They have no gradient.

Our own terms read the NumPy attributes. The tensors of `term.Orbits` are for users' terms, and import torch.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics.approach import Approach, closest_approach
from orbitune.metrics.ephemerides import steps_in
from orbitune.metrics.sampled import Samples, sample_positions
from orbitune.metrics.verified import Gaps, verify
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.orbits.mean_orbits import rough_positions
from orbitune.orbits.satellite import Satellite
from orbitune.problem.grid import Grid
from orbitune.problem.problem import Problem

if TYPE_CHECKING:
    from torch import Tensor


class GridOrbits(ABC):
    """Designs on a time grid."""

    problem: Problem
    grid: Grid
    arrays: Elements  # [designs, satellites]
    _samples: list[Samples] | None = None  # `cached_property` would make threads take turns, in Python 3.11

    @abstractmethod
    def positions(self, grid: Grid | None = None) -> Floats:
        """[windows, designs, satellites, 3, times], Earth-fixed, in Earth radii, on this grid or another."""

    @property
    def designs(self) -> int:
        return len(self.arrays.raan_rad)

    def sample(self) -> list[Samples]:
        """The sampled metrics of each objective. They are computed once."""
        if self._samples is None:
            self._samples = sample_positions(self.problem, self.positions(), self.grid)
        return self._samples

    @cached_property
    def elements(self) -> Elements:
        return Elements(*map(_tensor, self.arrays))

    @cached_property
    def minutes(self) -> "Tensor":
        return _tensor(self.grid.minutes)

    @cached_property
    def sun(self) -> "Tensor":
        return _tensor(self.grid.sun)

    @cached_property
    def earth_fixed_km(self) -> "Tensor":
        return _tensor(self.positions().transpose(1, 0, 2, 4, 3)) * EARTH_RADIUS_KM

    @cached_property
    def teme_km(self) -> "Tensor":
        return _tensor(frames.earth_fixed(self.earth_fixed_km.numpy(), -self.grid.sidereal_rad[:, None]))


class RoughOrbits(GridOrbits):
    """Many designs as drifting ellipses, which are quick to compute and some tens of kilometres out."""

    def __init__(self, problem: Problem, grid: Grid, elements: Elements) -> None:
        self.problem, self.grid, self.arrays = problem, grid, elements

    def positions(self, grid: Grid | None = None) -> Floats:
        grid = grid or self.grid
        return rough_positions(
            self.arrays, grid.minutes, grid.sidereal_rad, self.problem.flight == "on_station"
        )


class ExportedOrbits(GridOrbits):
    """One design's element sets, propagated by the `sgp4` package. The grid has steps of 1 min by default."""

    def __init__(self, problem: Problem, design: Sequence[Satellite], grid: Grid | None = None) -> None:
        self.problem, self.design, self._grid = problem, design, grid
        self._results: dict[object, Any] = {}

    @cached_property
    def grid(self) -> Grid:  # type: ignore[override]
        return self._grid or Grid.of(self.problem, steps_in(self.problem.length_min)[0] + 1)

    @cached_property
    def arrays(self) -> Elements:  # type: ignore[override]
        return Elements(*(each[None] for each in from_satellites(self.design, self.problem.start)))

    @property
    def designs(self) -> int:
        return 1

    def positions(self, grid: Grid | None = None) -> Floats:
        return (grid or self.grid).positions(self.design)[:, None]

    def remembered(self, term: object, work: Callable[[], Any]) -> Any:
        """The result of a term's work, which its exact value and its metrics then share."""
        if term not in self._results:
            self._results[term] = work()
        return self._results[term]

    @cached_property
    def gaps(self) -> list[Gaps]:
        """The verified gaps of each objective."""
        return verify(self.problem, self.design)

    @cached_property
    def approach(self) -> Approach | None:
        return closest_approach(self.problem, self.design)


def with_fixed_fleet(moving: Floats, grid: Grid) -> Floats:
    """Tracks [windows * designs, satellites, times, 3] in float32, from what `positions` gives."""
    fixed = np.broadcast_to(grid.fleet[:, None], (*moving.shape[:2], *grid.fleet.shape[1:]))
    tracks = np.concatenate([moving, fixed], 2, dtype=np.float32).swapaxes(-1, -2)
    return np.ascontiguousarray(tracks).reshape(-1, *tracks.shape[2:])


def _tensor(array: Floats) -> "Tensor":
    import torch

    return torch.from_numpy(np.array(array, np.float64))
