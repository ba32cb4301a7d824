"""One aim of a mission: targets, the rule for access to them, and what counts as good."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats, Ints
from orbitune.ground.sites import Sites
from orbitune.kernels.access import Sensor
from orbitune.kernels.blind_zones import has_blind_zones
from orbitune.kernels.tiles import Tiles
from orbitune.orbits.normals import orbit_normals
from orbitune.settings.mission import LossWeights


@dataclass(frozen=True, eq=False)
class Objective:
    name: str
    sites: Sites
    table: Floats  # a row of `kernels.access.Site` for each site, and then its horizon if any site has one
    weight: Floats  # sums to 1 over the whole objective
    sensors: Floats  # a row of `kernels.access.Sensor` for each satellite: the design's, then the fleet's
    fold: int
    weights: LossWeights

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def tiles(self) -> Tiles:
        return Tiles.of(self.table)

    @cached_property
    def needs_daylight(self) -> bool:
        return bool(np.any(Sensor(*self.sensors.T).sin_min_sun > -1))

    @cached_property
    def has_blind_zones(self) -> bool:
        return has_blind_zones(self.table, self.sensors)

    @cached_property
    def has_look_side(self) -> bool:
        return bool(np.any(Sensor(*self.sensors.T).side))

    def tracks(self, positions: AnyArray, dt_min: float, xp: Any = np) -> AnyArray:
        """Positions [..., 3, times] as kernels take them: for a look side, with normals in rows 3 to 5."""
        if not self.has_look_side:
            return positions
        return xp.concatenate([positions, orbit_normals(xp, positions, dt_min)], axis=-2)

    def take(self, index: Ints) -> "Objective":
        return replace(self, sites=self.sites.take(index), table=self.table[index], weight=self.weight[index])

    def thinned(self, count: int | None, shift: float = 0.5) -> "Objective":
        """At most `count` sites that stand for all: an even draw by weight, along neighbouring sites.

        Each `shift` from 0 to 1 gives another draw.
        """
        if count is None or count >= len(self):
            return self
        order = self.tiles.order
        # For a worst case every site is as likely to be drawn, and keeps its weight for the coverage.
        shares = (self.weight > 0).astype(float) if self.weights.over_targets == "max" else self.weight
        running = np.cumsum(shares[order])
        # Offsets by the golden ratio keep the draw from falling in step with a regular grid.
        marks = (np.arange(count) + (shift + np.arange(count) * 0.6180339887) % 1) / count * running[-1]
        index, draws = np.unique(order[np.searchsorted(running, marks)], return_counts=True)
        weight = draws * (self.weight[index] / shares[index])
        return replace(self.take(index), weight=weight / weight.sum())
