"""The places that the least elevation is taken over: a list of sites, or all of a region or a band."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.elevation import Ground
from orbitune.kernels.tiles import Tiles
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG, load_region
from orbitune.settings.objectives import TargetSettings
from orbitune.sites import Sites, fibonacci_lattice, site_table

_RASTER = 1500  # cells along each side of a region's bounding box
DRAWS = 16


class Places:
    """An objective's ground, from which sets of sites are drawn to start a search from."""

    def __init__(self, table: Floats, settings: TargetSettings, earth: str) -> None:
        self._table, self._settings, self._earth = table, settings, earth
        self._drawn: dict[tuple[int, int], Ground] = {}

    def drawn(self, count: int | None, draw: int = 0) -> Ground:
        """About `count` sites, others for each of `DRAWS` values of `draw`. None takes every listed site."""
        if (count or 0, draw) not in self._drawn:
            self._drawn[count or 0, draw] = self._ground(count, draw)
        return self._drawn[count or 0, draw]

    @property
    def is_area(self) -> bool:
        return self._settings.kind != "points"

    def _ground(self, count: int | None, draw: int) -> Ground:
        random, listed = np.random.default_rng(draw), np.arange(len(self._table))
        table = self._table[np.sort(random.permutation(listed)[:count])]
        box_deg, raster, spacing_rad = np.array([-90.0, 90, -180, 180]), np.ones((1, 1), bool), 0.0
        if self._settings.kind == "global":
            box_deg[:2] = self._settings.latitude_deg or GLOBAL_LATITUDES_DEG
            sites, spacing_rad = _in_band(box_deg[0], box_deg[1], count or len(listed), 360 * random.random())
            table = site_table(sites, self._earth)
        elif self.is_area:
            box_deg, raster, outline, area_sr = self._region
            lon, lat = random.permutation(outline)[: count or len(outline)].T
            table = np.concatenate([table[:, :9], site_table(Sites.at(lat, lon), self._earth)[:, :9]])
            spacing_rad = math.sqrt(2 * area_sr / len(table))
        squash = site_table(Sites.at(90, 0), self._earth)[0, 2] ** 2
        return Ground(Tiles.of(table).sites, spacing_rad, np.radians(box_deg), raster, squash)

    @cached_property
    def _region(self) -> tuple[Floats, Any, Floats, float]:
        """Its bounding box, its raster, points of its outline with every corner of its hull, and its area."""
        import shapely

        region = load_region(self._settings)
        west, south, east, north = region.bounds
        middles = (np.arange(_RASTER) + 0.5) / _RASTER
        lat, lon = south + (north - south) * middles, west + (east - west) * middles
        shapely.prepare(region)
        raster = shapely.contains_xy(region, lon, lat[:, None])
        along = shapely.line_interpolate_point(region.boundary, np.linspace(0, 1, 384), normalized=True)
        hull = shapely.get_coordinates(region.convex_hull)
        outline = np.concatenate([shapely.get_coordinates(along), hull[:: math.ceil(len(hull) / 128)]])
        area_sr = region.area * math.cos(math.radians(region.centroid.y)) * math.radians(1) ** 2
        return np.array([south, north, west, east]), raster, outline, area_sr


def _in_band(south_deg: float, north_deg: float, count: int, turn_deg: float) -> tuple[Sites, float]:
    """A lattice with rings along both edges, where the worst place often is, and its spacing."""
    lattice = fibonacci_lattice(south_deg, north_deg, count)
    spacing_rad = math.sqrt(2 * math.pi * float(np.ptp(np.sin(np.radians([south_deg, north_deg])))) / count)
    lat, lon = [lattice.lat_deg], [lattice.lon_deg]
    for edge_deg in (south_deg, north_deg):
        ring = int(np.clip(2 * math.pi * math.cos(math.radians(edge_deg)) / spacing_rad, 1, count / 4))
        lat.append(np.full(ring, edge_deg))
        lon.append(360 * np.arange(ring) / ring)
    return Sites.at(np.concatenate(lat), np.concatenate(lon) + turn_deg), spacing_rad
