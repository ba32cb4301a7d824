"""Points spread evenly over a region.

Each part of the region is filled with fine samples along parallels, so none is wasted on the sea around an
island or a sliver. The samples are then cut into compact cells of equal area, and each cell gives one point.
Edges are straight in longitude and latitude, as in GeoJSON.
"""

import math

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Floats, Ints
from orbitune.errors import InputError
from orbitune.sites import Region, Sites

_KM_PER_DEG = math.radians(6371.0072)  # on the sphere with the area of the WGS-84 ellipsoid
_SAMPLES_PER_CELL = 25  # five by five, which places a cell's center well
_MAX_CELLS = 10_000  # beyond this, the rows of samples are fine enough to be the points themselves
_MAX_VERTEX_ROWS = 2_000  # bounds the work for a thin part with a detailed outline
_FLAT_BELOW_DEG = 0.01  # a part that spans less latitude is measured as on a plane
_GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2


def spread(region: BaseGeometry, count: int) -> Sites:
    """Return `count` points inside `region` (longitude and latitude in degrees), the same on every call.

    A point's weight is the area that it stands for, in km². Every separate part has a point of its own,
    unless there are more parts than points.
    """
    parts = _polygons(region)
    if not parts:
        raise InputError("targets: the region has no area. Give a polygon, or use targets=points.")
    areas = np.array([_area_deg2(part) for part in parts])
    per_point = _SAMPLES_PER_CELL if count <= _MAX_CELLS else 1
    if len(parts) <= count:
        quotas = _at_least_one_each(areas, count)
        sample_counts = quotas * per_point
        weights = np.repeat(areas / quotas, quotas)
    else:
        quotas = np.array([count])
        sample_counts = _in_proportion(areas, count * per_point)
        weights = np.full(count, areas.sum() / count)
    fills = zip(parts, areas, sample_counts, strict=True)
    points = np.concatenate([_fill(part, area, samples) for part, area, samples in fills if samples])
    if per_point > 1:
        points = _centers(_cut_into_cells(points, quotas), shapely.MultiPolygon(parts))
    lon, lat = points.T
    lon = np.where(np.abs(lon) > 180.0, (lon + 180.0) % 360.0 - 180.0, lon)
    return Sites.at(lat, lon, weights * _KM_PER_DEG**2)


def spread_weighted(region: Region, weights: Floats, count: int) -> Sites:
    """Return `count` points. Those in one feature share its weight, by the area that they stand for.

    Each feature with a weight needs a point. Half of the points follow the weights, so that a mean over them
    is accurate, and half follow the areas, so that the gaps in a large feature of little weight are found.
    """
    areas = [shapely.union_all(region.features[index]) for index in np.flatnonzero(weights)]
    weights = weights[weights > 0]
    if count < len(areas):
        raise InputError(
            f"targets.count is {count}, but each of {len(areas):,} weighted features needs a point. Raise it."
        )
    sizes = np.array([sum(map(_area_deg2, _polygons(area))) for area in areas])
    quotas = _at_least_one_each(sizes / sizes.sum() + weights / weights.sum(), count)
    pieces: list[ArrayLike] = []
    for area, weight, quota in zip(areas, weights, quotas, strict=True):
        if quota == 1:  # far quicker, for a file of thousands of districts
            inside = area.point_on_surface()
            pieces.append([[inside.y], [inside.x], [weight]])
        else:
            sites = spread(area, quota)
            pieces.append([sites.lat_deg, sites.lon_deg, sites.weight / sites.weight.sum() * weight])
    return Sites.at(*np.hstack(pieces))


def _polygons(region: BaseGeometry) -> list[shapely.Polygon]:
    valid = region if region.is_valid else shapely.make_valid(region, method="structure")
    # Twice, as a collection may hold multipolygons.
    return [part for part in shapely.get_parts(shapely.get_parts(valid)) if part.area > 0]


def _edges(part: shapely.Polygon) -> tuple[Floats, Floats]:
    """Return the starts and the ends, [n, 2] each, of the edges of all rings."""
    vertices, ring = shapely.get_coordinates(shapely.get_rings(part), return_index=True)
    joined = ring[:-1] == ring[1:]
    return vertices[:-1][joined], vertices[1:][joined]


def _area_deg2(part: shapely.Polygon) -> float:
    """Return the area on the sphere in square degrees: minus the integral of sin(lat) d(lon) around it."""
    _, south, _, north = part.bounds
    if north - south < _FLAT_BELOW_DEG:
        # The terms of the integral would cancel to rounding error.
        return part.area * math.cos(math.radians(part.centroid.y))
    start, end = _edges(shapely.orient_polygons(part))
    step = end - start
    mean_sine = np.sin(np.radians(start[:, 1] + step[:, 1] / 2)) * np.sinc(step[:, 1] / 360.0)
    # The floor, which no true area is below, keeps rounding error from making a sliver's area negative.
    floor = part.area * math.cos(math.radians(max(-south, north)))
    return max(-math.degrees(step[:, 0] @ mean_sine), floor)


def _in_proportion(areas: Floats, count: int) -> Ints:
    """Divide `count` by area. The running total is rounded, so that many small parts still get a share."""
    total = np.cumsum(areas)
    return np.diff(np.rint(count * total / total[-1]).astype(int), prepend=0)


def _at_least_one_each(areas: Floats, count: int) -> Ints:
    """Divide `count` into whole shares, as nearly by area as is possible when none is zero."""
    shares = count * areas / areas.sum()
    while (shares < 1).any():
        large = shares > 1
        shares[~large] = 1
        shares[large] = areas[large] / areas[large].sum() * (count - np.count_nonzero(~large))
    quotas = shares.astype(int)
    quotas[np.argsort(quotas - shares, kind="stable")[: count - quotas.sum()]] += 1
    return quotas


def _fill(part: shapely.Polygon, area_deg2: float, count: int) -> Floats:
    """Return samples [count, 2] at equal steps of area along the rows that cross `part`, laid end to end."""
    spacing_deg = math.sqrt(area_deg2 / count)
    thickness_deg = 2 * part.area / part.length
    limits = _row_limits(part, min(spacing_deg, thickness_deg), count)
    lats = (limits[:-1] + limits[1:]) / 2
    row, west, east = _spans(part, lats)
    sizes = (east - west) * (np.diff(limits) * np.cos(np.radians(lats)))[row]
    ends = np.cumsum(sizes)
    # Between spans shorter than a step, even steps could fall on the same side of a gap in every row.
    offsets = (0.5 + np.arange(count) * _GOLDEN_FRACTION) % 1.0 if thickness_deg < spacing_deg else 0.5
    along = (np.arange(count) + offsets) / count * ends[-1]
    span = np.searchsorted(ends, along)
    # A sample at the very end of a span would lie on the boundary.
    left = np.clip((ends[span] - along) / np.maximum(sizes[span], np.finfo(float).tiny), 1e-4, 1 - 1e-4)
    return np.column_stack([east[span] - left * (east - west)[span], lats[row[span]]])


def _row_limits(part: shapely.Polygon, spacing_deg: float, count: int) -> Floats:
    """Return the latitudes between rows that are `spacing_deg` apart, if that makes at most `count` rows."""
    _, south, _, north = part.bounds
    rows = (north - south) / spacing_deg if spacing_deg else math.inf
    if rows <= count:
        return np.linspace(south, north, max(1, round(rows)) + 1)
    # An arm thinner than a row could lie between two of them, so rows also end at vertices.
    vertices = np.unique(shapely.get_coordinates(part)[:, 1])
    stride = len(vertices) // _MAX_VERTEX_ROWS + 1
    return np.union1d(np.linspace(south, north, count + 1), vertices[::stride])


def _spans(part: shapely.Polygon, lats: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the row, west end and east end of each stretch of the sorted parallels `lats` within `part`."""
    start, end = _edges(part)
    # An edge holds its north end and not its south end, so every parallel crosses an even number.
    first, last = np.sort(np.searchsorted(lats, [start[:, 1], end[:, 1]], side="right"), axis=0)
    crossings = last - first
    edge = np.repeat(np.arange(len(start)), crossings)
    row = np.arange(len(edge)) + (last - np.cumsum(crossings))[edge]
    step = (end - start)[edge]
    lon = start[edge, 0] + (lats[row] - start[edge, 1]) / step[:, 1] * step[:, 0]
    order = np.lexsort((lon, row))
    return row[order[::2]], lon[order[::2]], lon[order[1::2]]


def _cut_into_cells(samples: Floats, quotas: Ints) -> Floats:
    """Cut consecutive groups of samples into `quotas` cells each, and return [cells, samples per cell, 2]."""
    while quotas.max() > 1:
        group = np.repeat(np.arange(len(quotas)), quotas * _SAMPLES_PER_CELL)
        width, height = _extents(samples, group)
        across = np.where((width > height)[group], samples[:, 0], samples[:, 1])
        samples = samples[np.lexsort((across, group))]
        # Cutting between whole columns of cells, and not in half, keeps the cells near to square.
        aspect = np.maximum(width, height) / np.maximum(np.minimum(width, height), 1e-12)
        columns = np.maximum(2, np.minimum(np.rint(np.sqrt(quotas * aspect)), quotas))
        first = np.rint(quotas * (columns // 2) / columns).astype(int)
        halves = np.column_stack([first, quotas - first]).ravel()
        quotas = halves[halves > 0]
    return samples.reshape(-1, _SAMPLES_PER_CELL, 2)


def _extents(samples: Floats, group: Ints) -> tuple[Floats, Floats]:
    """Return the root mean square of each group's distances from its middle, to the east and to the north."""
    sizes = np.bincount(group)

    def mean(values: Floats) -> Floats:
        return np.bincount(group, values) / sizes

    lon, lat = samples.T
    east = (lon - mean(lon)[group]) * np.cos(np.radians(lat))
    north = lat - mean(lat)[group]
    return np.sqrt(mean(east**2)), np.sqrt(mean(north**2))


def _centers(cells: Floats, region: BaseGeometry) -> Floats:
    """Return each cell's centroid or, where that is outside the region, the sample nearest to it."""
    lon, lat = np.radians(np.moveaxis(cells, -1, 0))
    vectors = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    mean = vectors.mean(axis=-1, keepdims=True)
    nearest = cells[np.arange(len(cells)), ((vectors - mean) ** 2).sum(axis=0).argmin(axis=-1)]
    x, y, z = mean[..., 0]
    centroids = np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
    # The region may be drawn past 180°.
    centroids[:, 0] += 360.0 * np.rint((nearest[:, 0] - centroids[:, 0]) / 360.0)
    shapely.prepare(region)
    return np.where(shapely.contains_xy(region, centroids)[:, None], centroids, nearest)
