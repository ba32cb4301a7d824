"""Points on the ground, as users give them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from orbitune.arrays import Floats, Ints
from orbitune.settings.horizon import Horizon


@dataclass(frozen=True, eq=False)
class Sites:
    """Targets, one array entry each."""

    names: tuple[str, ...]
    lat_deg: Floats
    lon_deg: Floats  # -180 to 180
    weight: Floats  # as given: none negative, at least one positive
    height_km: Floats
    min_elevation_deg: Floats  # NaN where the sensor's limit applies
    horizons: tuple[Horizon, ...] = ()  # empty if no site has its own, and else empty for each that has none
    required_gap_min: Floats | None = None  # NaN for a site without its own

    @classmethod
    def at(cls, lat_deg: ArrayLike, lon_deg: ArrayLike, weight: ArrayLike = 1.0) -> "Sites":
        """Unnamed sites at sea level."""
        lat, lon, weights = (
            np.array(a, float).ravel() for a in np.broadcast_arrays(lat_deg, lon_deg, weight)
        )
        return cls(("",) * len(lat), lat, lon, weights, np.zeros(len(lat)), np.full(len(lat), np.nan))

    def __len__(self) -> int:
        return len(self.lat_deg)

    def take(self, index: Ints) -> "Sites":
        return Sites(
            tuple(self.names[i] for i in index),
            self.lat_deg[index],
            self.lon_deg[index],
            self.weight[index],
            self.height_km[index],
            self.min_elevation_deg[index],
            tuple(self.horizons[i] for i in index) if self.horizons else (),
            None if self.required_gap_min is None else self.required_gap_min[index],
        )
