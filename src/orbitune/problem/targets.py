"""From the settings of targets to sites on the ground, and to the area that those sites stand for.

shapely and the file readers are imported late, since the global grid needs neither.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.kernels.access import SITE_COLUMNS
from orbitune.kernels.elevation import SearchArea
from orbitune.kernels.tiles import Tiles
from orbitune.settings.objectives import TargetSettings
from orbitune.sites import Region, Sites, fibonacci_lattice, latitude_grid, site_table

# The paper's number of targets in a region, and its band of latitudes for global coverage.
REGION_POINTS = 500
GLOBAL_LATITUDES_DEG = (-70.0, 70.0)


def load_sites(settings: TargetSettings) -> Sites:
    """Return the targets: a global grid, a list or a file of points, or points spread over a region."""
    if settings.kind == "global":
        band_deg = settings.latitude_deg or GLOBAL_LATITUDES_DEG
        return fibonacci_lattice(*band_deg, settings.count) if settings.count else latitude_grid(*band_deg)

    if settings.sites:
        names, lat_deg, lon_deg = zip(*settings.sites, strict=True)
        wrapped_deg = [lon - 360 if lon > 180 else lon for lon in lon_deg]
        return replace(Sites.at(lat_deg, wrapped_deg), names=names)

    if settings.file and settings.kind == "points":
        from orbitune.io.points import read_points

        return read_points(settings.file, section=settings.section, **settings.file_options)

    from orbitune.io.countries import europe, named_region
    from orbitune.problem.spread import spread, spread_weighted

    if settings.file:
        from orbitune.io.regions import read_region

        region = read_region(settings.file, **settings.file_options)
    else:
        region = named_region(settings.name) if settings.name else Region(europe(), [[europe()]], [""])
    if region.weights is None:
        sites = spread(region.shape, settings.count or REGION_POINTS)
    else:
        count = settings.count or max(REGION_POINTS, 2 * len(region.features))
        sites = spread_weighted(region, region.weights, count)
    return replace(sites, region=region)


class TargetArea:
    """The ground that an objective's targets stand for: a region, a band of latitudes, or only themselves.

    The worst-case elevation is sought over all of it, and not only at the targets.
    """

    def __init__(self, table: Floats, region: Region | None, settings: TargetSettings, earth: str) -> None:
        self._region = region
        self._table = table
        self._settings = settings
        self._earth = earth
        self._samples: dict[tuple[int | None, int], SearchArea] = {}

    @property
    def is_continuous(self) -> bool:
        """Whether the places between the targets count too."""
        return self._settings.kind != "points"

    def sample(self, count: int | None, seed: int = 0) -> SearchArea:
        """Return about `count` sites from which to search the area. None takes as many as it has targets."""
        if (count, seed) in self._samples:
            return self._samples[count, seed]
        random = np.random.default_rng(seed)
        table = self._table[np.sort(random.permutation(len(self._table))[:count])]
        box_deg = np.array([-90.0, 90, -180, 180])
        raster = np.ones((1, 1), bool)
        spacing_rad = 0.0
        if self._settings.kind == "global":
            box_deg[:2] = self._settings.latitude_deg or GLOBAL_LATITUDES_DEG
            turn_deg = 360 * random.random()
            sites, spacing_rad = _sites_in_band(box_deg[0], box_deg[1], count or len(self._table), turn_deg)
            table = site_table(sites, self._earth)
        elif self.is_continuous:
            box_deg, raster, outline_deg, area_sr = self._rasterized
            lon_deg, lat_deg = random.permutation(outline_deg)[:count].T
            outline = site_table(Sites.at(lat_deg, lon_deg), self._earth)
            table = np.concatenate([table[:, :SITE_COLUMNS], outline[:, :SITE_COLUMNS]])
            spacing_rad = math.sqrt(2 * area_sr / len(table))
        polar_radius = site_table(Sites.at(90, 0), self._earth)[0, 2]
        area = SearchArea(Tiles.of(table).sites, spacing_rad, np.radians(box_deg), raster, polar_radius**2)
        return self._samples.setdefault((count, seed), area)

    @cached_property
    def _rasterized(self) -> tuple[Floats, Bools, Floats, float]:
        """The bounding box, which of its cells [lat, lon] are inside, an outline (lon, lat), and the area."""
        import shapely

        assert self._region is not None
        region = self._region.shape
        west, south, east, north = region.bounds
        centers = (np.arange(1500) + 0.5) / 1500  # of the cells along each side
        lat_deg = south + (north - south) * centers
        lon_deg = west + (east - west) * centers
        shapely.prepare(region)
        raster = shapely.contains_xy(region, lon_deg, lat_deg[:, None])

        # The outline has evenly spaced points, and at most 128 corners of the convex hull.
        boundary = shapely.line_interpolate_point(region.boundary, np.linspace(0, 1, 384), normalized=True)
        hull = shapely.get_coordinates(region.convex_hull)
        corners = hull[:: math.ceil(len(hull) / 128)]
        outline_deg = np.concatenate([shapely.get_coordinates(boundary), corners])
        area_sr = region.area * math.cos(math.radians(region.centroid.y)) * math.radians(1) ** 2
        return np.array([south, north, west, east]), raster, outline_deg, area_sr


def _sites_in_band(south_deg: float, north_deg: float, count: int, turn_deg: float) -> tuple[Sites, float]:
    """Return a lattice with rings along both edges, where the worst place often is, and its spacing."""
    lattice = fibonacci_lattice(south_deg, north_deg, count)
    area_sr = 2 * math.pi * float(np.ptp(np.sin(np.radians([south_deg, north_deg]))))
    spacing_rad = math.sqrt(area_sr / count)
    lat_deg, lon_deg = [lattice.lat_deg], [lattice.lon_deg]
    for edge_deg in (south_deg, north_deg):
        ring = int(np.clip(2 * math.pi * math.cos(math.radians(edge_deg)) / spacing_rad, 1, count / 4))
        lat_deg.append(np.full(ring, edge_deg))
        lon_deg.append(360 * np.arange(ring) / ring)
    return Sites.at(np.concatenate(lat_deg), np.concatenate(lon_deg) + turn_deg), spacing_rad
