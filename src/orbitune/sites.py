"""Targets that cover the globe.

Points on the ground, as users give them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sgp4.earth_gravity import wgs84

from orbitune.arrays import Floats, Ints
from orbitune.errors import InputError
from orbitune.kernels.access import NO_HORIZON_RAD, Sensor
from orbitune.settings.objectives import Horizon, Optics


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


def latitude_grid(south_deg: float, north_deg: float) -> Sites:
    """The paper's grid: 36 latitudes by 72 longitudes, weighted by area."""
    lat, lon = np.meshgrid(
        np.linspace(south_deg, north_deg, 36), np.arange(-180.0, 180.0, 5.0), indexing="ij"
    )
    return Sites.at(lat, lon, np.cos(np.radians(lat)))


def fibonacci_lattice(south_deg: float, north_deg: float, count: int) -> Sites:
    """Points of equal area, each a golden angle east of the last."""
    low, high = np.sin(np.radians([south_deg, north_deg]))
    index = np.arange(count)
    lat = np.degrees(np.arcsin(low + (high - low) * (index + 0.5) / count))
    return Sites.at(lat, (index * 180 * (3 - np.sqrt(5)) + 180) % 360 - 180)


_FLATTENING = {"wgs84": 1 / 298.257223563, "sphere": 0.0}
_SIDES = {"both": 0.0, "right": 1.0, "left": -1.0}
_MOST_KNOTS = 10_000_000  # of all sites together, which then take about 1 GB


def site_table(sites: Sites, earth: str, horizon: Horizon | None = None) -> Floats:
    """The kernels' table [sites, 9]: Earth-fixed position in equatorial radii, vertical, and own mask.

    If any site has a horizon, its own or else `horizon`, the knots of `kernels.horizon` follow.
    """
    lat, lon = np.radians(sites.lat_deg), np.radians(sites.lon_deg)
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    squash = (1 - _FLATTENING[earth]) ** 2
    normal_radius = 1 / np.sqrt(1 - (1 - squash) * up[:, 2:] ** 2)
    position = up * (normal_radius * [1, 1, squash] + sites.height_km[:, None] / wgs84.radiusearthkm)
    mask = np.radians(np.nan_to_num(sites.min_elevation_deg))
    takes_sensor_mask = np.isnan(sites.min_elevation_deg)
    return np.column_stack(
        [position, up, mask, np.sin(mask), takes_sensor_mask, _knots(sites, horizon or ())]
    )


def _knots(sites: Sites, shared: Horizon) -> Floats:
    """[sites, 2 knots]. A horizon with fewer knots than the others repeats its last."""
    horizons = [own or shared for own in sites.horizons] or [shared]
    count = max(map(len, horizons))
    if count * len(sites) > _MOST_KNOTS:
        key = "sensor.horizon_deg" if count == len(shared) else "targets.file"
        raise InputError(
            f"{key}: a horizon of {count:,} pairs is too many for {len(sites):,} sites. "
            f"Give at most {_MOST_KNOTS // len(sites):,}, or fewer sites."
        )
    knots = np.zeros((len(horizons), 2, count))
    knots[:, 1] = NO_HORIZON_RAD
    for row, horizon in zip(knots, horizons, strict=True):
        if horizon:
            row[:] = np.radians(horizon + horizon[-1:] * (count - len(horizon))).T
    return np.broadcast_to(knots.reshape(len(horizons), 2 * count), (len(sites), 2 * count))


def sensor_row(optics: Optics, squint: bool = False) -> Sensor:
    """With `squint`, a band of incidence or a look side holds at each moment, and not at broadside."""
    off_nadir = math.radians(optics.max_off_nadir_deg or 0.0)
    half_swath = (optics.swath_km or 0.0) / (2 * wgs84.radiusearthkm)
    least_incidence, most_incidence = optics.incidence_deg or (0.0, 180.0)
    floor, inner = math.radians(90 - most_incidence), math.radians(optics.min_off_nadir_deg or 0.0)
    mask = max(math.radians(optics.min_elevation_deg), floor)
    sun = math.radians(-90.0 if optics.min_sun_elevation_deg is None else optics.min_sun_elevation_deg)
    edge = off_nadir or half_swath
    return Sensor(
        mask,
        math.sin(mask),
        math.sin(off_nadir),
        math.sin(half_swath),
        math.cos(edge) if edge else 0.0,
        sun,
        math.sin(sun),
        wgs84.radiusearthkm / optics.max_range_km if optics.max_range_km else 0.0,
        floor,
        math.sin(floor),
        math.radians(least_incidence),
        math.sin(inner),
        math.cos(inner) if inner else 0.0,
        _SIDES[optics.look_side],
        (optics.min_duration_s or 0.0) / 60,
        float(not squint and (least_incidence > 0 or optics.look_side != "both")),
    )
