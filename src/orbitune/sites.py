"""Sites and regions on the ground, global grids, and their geometry as the kernels take it.

shapely is imported late, since only a region needs it.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from sgp4.earth_gravity import wgs84

from orbitune.arrays import Floats, Ints
from orbitune.errors import InputError
from orbitune.kernels.access import NO_HORIZON_RAD, Sensor
from orbitune.settings.objectives import AccessConstraints, Horizon

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

_FLATTENING = {"wgs84": 1 / 298.257223563, "sphere": 0.0}  # by the model of the Earth
_LOOK_SIDES = {"both": 0.0, "right": 1.0, "left": -1.0}
_MAX_HORIZON_PAIRS = 10_000_000  # of all sites together, which then take about 1 GB


@dataclass(frozen=True)
class Region:
    """Countries, or the features of a GIS file, in degrees of longitude and latitude. They may overlap."""

    shape: "BaseGeometry"  # the union of the features
    features: "list[list[BaseGeometry]]"  # the polygons of each
    names: list[str]  # empty for a feature without one
    weights: Floats | None = None  # the total of each feature; None weights the whole region by area


@dataclass(frozen=True, eq=False)
class Sites:
    """Targets or ground stations, with an entry in each array for each. Latitudes are geodetic."""

    names: tuple[str, ...]
    lat_deg: Floats
    lon_deg: Floats  # -180 to 180
    weight: Floats  # as given: none negative, at least one positive
    height_km: Floats
    min_elevation_deg: Floats  # NaN where the sensor's mask applies
    horizons: tuple[Horizon, ...] = ()  # () for a site without its own; () in all if none has one
    required_gap_min: Floats | None = None  # NaN for a site without its own
    region: Region | None = None  # over which the sites are spread

    @classmethod
    def at(cls, lat_deg: ArrayLike, lon_deg: ArrayLike, weight: ArrayLike = 1.0) -> "Sites":
        """Return unnamed sites at sea level. The arguments are broadcast together, and flattened."""
        arrays = np.broadcast_arrays(lat_deg, lon_deg, weight)
        lat, lon, weights = (np.array(array, float).ravel() for array in arrays)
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
            self.region,
        )

    def by_region(self) -> dict[str, Ints]:
        """Return the indices of the sites in each named feature of the region, by its name."""
        if not self.region or not any(self.region.names):
            return {}
        import shapely

        named: dict[str, list[BaseGeometry]] = defaultdict(list)
        for name, polygons in zip(self.region.names, self.region.features, strict=True):
            named[name] += polygons
        points = shapely.STRtree(shapely.points(self.lon_deg, self.lat_deg))
        return {name: np.unique(points.query(named[name], "intersects")[1]) for name in named if name}

    def region_names(self) -> list[str]:
        """Return the name of each site's feature, or "". Of overlapping ones, the smallest is taken."""
        names = np.full(len(self), "", object)
        for name, members in sorted(self.by_region().items(), key=lambda region: -len(region[1])):
            names[members] = name
        return list(names)


def latitude_grid(south_deg: float, north_deg: float) -> Sites:
    """Return the paper's grid: 36 latitudes by 72 longitudes, weighted by area."""
    lat = np.linspace(south_deg, north_deg, 36)[:, None]
    return Sites.at(lat, np.arange(-180.0, 180.0, 5.0), np.cos(np.radians(lat)))


def fibonacci_lattice(south_deg: float, north_deg: float, count: int) -> Sites:
    """Return points of equal area in a band of latitude, each a golden angle east of the last."""
    low, high = np.sin(np.radians([south_deg, north_deg]))
    index = np.arange(count)
    lat = np.degrees(np.arcsin(low + (high - low) * (index + 0.5) / count))
    return Sites.at(lat, (index * 180 * (3 - np.sqrt(5)) + 180) % 360 - 180)


def site_table(sites: Sites, earth: str, horizon: Horizon | None = None) -> Floats:
    """Return the kernels' table of sites, [sites, 9 + 2 pairs], in the Earth-fixed frame.

    A row has the position in equatorial radii (3), the unit vertical (3), the site's elevation mask in
    radians, its sine, and 1 if the sensor's applies instead. If any site has a horizon, its own or else
    `horizon`, the azimuths and then the elevations of that follow, in radians.
    """
    lat, lon = np.radians(sites.lat_deg), np.radians(sites.lon_deg)
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    axis_ratio_2 = (1 - _FLATTENING[earth]) ** 2  # polar over equatorial radius, squared
    normal_radius = 1 / np.sqrt(1 - (1 - axis_ratio_2) * up[:, 2:] ** 2)  # of the prime vertical
    position = up * (normal_radius * [1, 1, axis_ratio_2] + sites.height_km[:, None] / wgs84.radiusearthkm)
    mask = np.radians(np.nan_to_num(sites.min_elevation_deg))
    takes_sensor_mask = np.isnan(sites.min_elevation_deg)
    return np.column_stack(
        [position, up, mask, np.sin(mask), takes_sensor_mask, _horizon_columns(sites, horizon or ())]
    )


def _horizon_columns(sites: Sites, shared: Horizon) -> Floats:
    """Return [sites, 2 pairs]. A horizon with fewer pairs than the others repeats its last."""
    horizons = [horizon or shared for horizon in sites.horizons] or [shared]
    count = max(map(len, horizons))
    if count * len(sites) > _MAX_HORIZON_PAIRS:
        key = "sensor.horizon_deg" if count == len(shared) else "targets.file"
        raise InputError(
            f"{key}: a horizon of {count:,} pairs is too many for {len(sites):,} sites. "
            f"Give at most {_MAX_HORIZON_PAIRS // len(sites):,}, or fewer sites."
        )
    pairs = np.zeros((len(horizons), 2, count))
    pairs[:, 1] = NO_HORIZON_RAD
    for row, horizon in zip(pairs, horizons, strict=True):
        if horizon:
            row[:] = np.radians(horizon + horizon[-1:] * (count - len(horizon))).T
    return np.broadcast_to(pairs.reshape(len(horizons), 2 * count), (len(sites), 2 * count))


def sensor_row(optics: AccessConstraints, squint: bool = False) -> Sensor:
    """Return a sensor's rules as the kernels take them.

    With `squint`, a band of incidence or a look side holds at each moment, and not only at broadside.
    """
    off_nadir_rad = math.radians(optics.max_off_nadir_deg or 0.0)
    inner_rad = math.radians(optics.min_off_nadir_deg or 0.0)
    half_swath_rad = (optics.swath_km or 0.0) / (2 * wgs84.radiusearthkm)
    edge_rad = off_nadir_rad or half_swath_rad
    min_incidence_deg, max_incidence_deg = optics.incidence_deg or (0.0, 180.0)
    floor_rad = math.radians(90 - max_incidence_deg)
    mask_rad = max(math.radians(optics.min_elevation_deg), floor_rad)
    sun_rad = math.radians(-90.0 if optics.min_sun_elevation_deg is None else optics.min_sun_elevation_deg)
    return Sensor(
        mask_rad=mask_rad,
        sin_mask=math.sin(mask_rad),
        sin_off_nadir=math.sin(off_nadir_rad),
        sin_half_swath=math.sin(half_swath_rad),
        cos_edge=math.cos(edge_rad) if edge_rad else 0.0,
        min_sun_rad=sun_rad,
        sin_min_sun=math.sin(sun_rad),
        per_max_range=wgs84.radiusearthkm / optics.max_range_km if optics.max_range_km else 0.0,
        floor_rad=floor_rad,
        sin_floor=math.sin(floor_rad),
        min_incidence_rad=math.radians(min_incidence_deg),
        sin_inner=math.sin(inner_rad),
        cos_inner=math.cos(inner_rad) if inner_rad else 0.0,
        side=_LOOK_SIDES[optics.look_side],
        duration_min=(optics.min_duration_s or 0.0) / 60,
        broadside=float(not squint and (min_incidence_deg > 0 or optics.look_side != "both")),
    )
