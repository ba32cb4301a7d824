"""A region, or weighted areas, from the polygons of a GIS file, on a map that ends at ±180° and the poles."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Bools, Floats
from orbitune.errors import InputError
from orbitune.io.cells import text_of
from orbitune.io.crs import in_degrees
from orbitune.io.layers import REMEDIES, Layer, feature_name, geometry_layer, is_geometry_header, open_targets
from orbitune.io.points import HARMLESS, UNREAD_MASK, UNREAD_WEIGHT, WEIGHT, read_weights
from orbitune.io.schema import Columns, Options
from orbitune.io.table import Table, delimited_table
from orbitune.io.text import check_limit, counted, note, paused_collector
from orbitune.settings import base

_ROUNDING_DEG = 1e-6
_SURE_JUMP_DEG = 270.0
_SLIVER = 0.01  # the share of a ring's area that a repair may change
_UNREAD_MASK = replace(UNREAD_MASK, remedy="set sensor.min_elevation_deg, and remove it")


def read_region(path: Path, layer: str | None = None, axis_order: str | None = None) -> BaseGeometry:
    """The union of the file's polygons: valid, in degrees of longitude and latitude, cut at ±180°."""
    features, _, _ = _features(path, layer, axis_order)
    return shapely.union_all([polygon for polygons in features for polygon in polygons])


def read_named(
    path: Path, layer: str | None = None, axis_order: str | None = None
) -> dict[str, list[BaseGeometry]]:
    """The polygons of the features that have a name, by that name."""
    features, table, _ = _features(path, layer, axis_order)
    named = defaultdict[str, list[BaseGeometry]](list)
    for polygons, *cells in zip(features, *table.columns, strict=True):
        if name := feature_name(dict(zip(table.headings, map(text_of, cells), strict=True))):
            named[name] += polygons
    return named


def read_areas(
    path: Path,
    *,
    weight: str | None = None,
    layer: str | None = None,
    decimal: str | None = None,
    ignore: Sequence[str] | None = None,
    axis_order: str | None = None,
) -> tuple[list[BaseGeometry], Floats | None]:
    """Each feature's area and its value of the property `weight`; without one, the whole region and None."""
    features, table, form = _features(path, layer, axis_order)
    options = Options("targets", ignore or (), decimal, {"weight": ("weight", weight)} if weight else {})
    options.check_ignored(table.headings, path)
    columns = Columns(table, (WEIGHT,) if weight else (), options)
    column = columns.get("weight")
    columns.refuse_unread([_UNREAD_MASK] if column else [_UNREAD_MASK, UNREAD_WEIGHT], HARMLESS)
    polygons = [polygon for parts in features for polygon in parts]
    weighting = f"each feature's total {column.label}" if column else "weighted by area"
    note(path.name, [f"{counted(len(polygons), 'polygon')} from {form}", weighting], columns.ignored())
    if column:
        return [shapely.union_all(parts) for parts in features], read_weights(column)
    return [shapely.union_all(polygons)], None


def _features(
    path: Path, layer: str | None, axis_order: str | None
) -> tuple[list[list[BaseGeometry]], Table, str]:
    """The polygons of each feature that has any, the properties of those, and a phrase for the format."""
    with paused_collector():
        found = open_targets(path, "Polygon", layer)
        if isinstance(found, str):
            table = delimited_table(found, path, is_geometry_header, base.MAX_FEATURES)
            found = table and geometry_layer(table)
    if not isinstance(found, Layer):
        raise InputError(f"{path}: this is not GeoJSON or another file of polygons. {REMEDIES['Polygon']}")
    parts, rows = found.parts("Polygon")
    check_limit(len(parts) + shapely.get_num_interior_rings(parts).sum(), base.MAX_RINGS, "rings", path)
    check_limit(shapely.get_num_coordinates(parts).sum(), base.MAX_CORNERS, "corners", path)
    where = found.table.take(rows).where
    parts, system = in_degrees(parts, found.crs, axis_order, str(path), where, "targets.axis_order")
    features = defaultdict[int, list[BaseGeometry]](list)
    for index, (part, row) in enumerate(zip(parts, rows, strict=True)):
        features[row].append(_polygon(part, where(index), bool(system)))
    return list(features.values()), found.table.take(list(features)), found.described(system)


def _polygon(part: Any, where: str, is_converted: bool) -> BaseGeometry:
    rings = (_on_the_map(shapely.get_coordinates(ring), is_converted) for ring in shapely.get_rings(part))
    shell, *holes = (_enclosed(ring, where) for ring in rings)
    shapely.prepare(shell)
    if any(not shell.covers(hole) and (hole & shell).area == 0 for hole in holes):
        raise InputError(f"{where}: a hole lies outside its polygon. Write separate areas as a MultiPolygon.")
    polygon = shell - shapely.union_all(holes) if holes else shell
    if polygon.area == 0:
        raise InputError(f"{where}: the polygon has no area outside its holes. Put the outer ring first.")
    return polygon


def _on_the_map(ring: Floats, is_converted: bool) -> Floats:
    """A ring, [n, 2] in degrees, on the middle copy of the world and without errors of rounding."""
    if is_converted:  # its edges are short, and at the antimeridian PROJ gives either sign
        ring[:, 0] = np.unwrap(ring[:, 0], period=360.0)
    # Software leaves values such as 1e-17 for zero, and 180.00000000000006 at the edges of the map.
    ring[np.abs(ring) < 1e-12] = 0.0
    if len(ring) and (is_converted or np.abs(ring[:, 0]).max() > 360.0 + _ROUNDING_DEG):
        turns = round((ring[:, 0].min() + ring[:, 0].max()) / 720.0)
        ring[:, 0] = np.round(ring[:, 0] - 360.0 * turns, 12) if turns else ring[:, 0]
    for axis, edge in ((0, 180.0), (0, 360.0), (1, 90.0)):
        near = np.abs(np.abs(ring[:, axis]) - edge) < _ROUNDING_DEG
        ring[near, axis] = np.copysign(edge, ring[near, axis])
    return ring


def _enclosed(ring: Floats, where: str) -> BaseGeometry:
    """What a ring encloses. It may be open or run either way."""
    corners = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    if len(corners) < 3:
        raise InputError(f"{where}: a ring has fewer than three corners. Redraw or remove it.")
    path = np.vstack([corners, corners[:1]])
    turns = _turns(path, where)
    path[1:, 0] += 360.0 * np.cumsum(turns)
    if abs(turns.sum()) > 1 or np.ptp(path[:, 0]) > 720.0:
        raise InputError(f"{where}: a ring goes round the globe more than once. Redraw it.")
    drawn = shapely.Polygon(_closed_over_pole(path, where) if turns.sum() else path)
    if drawn.is_valid:
        return _folded(drawn)
    repaired = shapely.make_valid(drawn, method="structure", keep_collapsed=False)
    if repaired.area == 0:
        raise InputError(f"{where}: a ring encloses no area. Redraw or remove it.")
    if abs(repaired.area - drawn.area) > _SLIVER * repaired.area:
        raise InputError(
            f"{where}: a ring crosses itself ({shapely.is_valid_reason(drawn)}), so it could be several "
            "areas or one with its corners out of order. List them in order, or write a MultiPolygon."
        )
    return _folded(repaired)


def _turns(path: Floats, where: str) -> Floats:
    """For each edge of a closed path, the whole turns that its step in longitude leaves out."""
    lon, lat = path.T
    steps = np.diff(lon)
    jumps = (np.abs(steps) > 180.0) & ~_leaves_map_edge(path[:-1])
    turns = np.where(jumps, -np.rint(steps / 360.0), 0.0)
    along_pole = (np.abs(lat[:-1]) == 90.0) & (lat[:-1] == lat[1:])
    if along_pole.any():
        # Such an edge has no length on the globe, so it spans whatever closes the ring.
        turns[along_pole.argmax()] -= turns.sum()
    doubtful = np.flatnonzero(jumps & ~along_pole & (np.abs(steps) != 360.0))
    if not len(doubtful) or (turns.sum() and not shapely.Polygon(path).is_valid):
        return turns
    if np.abs(steps[doubtful]).min() >= _SURE_JUMP_DEG:
        return turns
    if np.abs(lon).max() > 180.0:  # whoever writes longitudes past 180 has no need to jump there
        return np.zeros_like(turns)
    edge = doubtful[np.abs(steps[doubtful]).argmin()]
    raise InputError(
        f"{where}: the edge from longitude {lon[edge]:g} to {lon[edge + 1]:g} could cross the antimeridian "
        "or go the long way round. Add a corner along it."
    )


def _leaves_map_edge(corners: Floats) -> Bools:
    """Which edges meet a side that runs along the end of the map, as those of a whole-world box do.

    Such a ring was drawn on the flat map, so its long edges are no jumps.
    """
    lon = corners[:, 0]
    at_end = lon % 360.0 == (180.0 if np.abs(lon).max() <= 180.0 else 0.0)
    runs_along = at_end & (lon == np.roll(lon, -1))
    return np.roll(runs_along, 1) | np.roll(runs_along, -1)


def _closed_over_pole(path: Floats, where: str) -> Floats:
    """A path that goes once round the globe, closed around the smaller of the two caps that it bounds."""
    lon, lat = path.T
    turn = math.copysign(360.0, lon[-1] - lon[0])
    mean_sine = np.trapezoid(np.sin(np.radians(lat)), lon) / turn
    if abs(mean_sine) < 1e-9:
        raise InputError(f"{where}: a ring halves the globe. Add corners at the pole that it should enclose.")
    pole = math.copysign(90.0, mean_sine)
    # From the corner nearest to the pole, the way there cannot cross the ring.
    start = int(np.argmax(lat[:-1] * pole))
    path = np.vstack([path[start:-1], path[: start + 1] + np.array([turn, 0.0])])
    return np.vstack([path, [path[-1, 0], pole], [path[0, 0], pole]])


def _folded(shape: BaseGeometry) -> BaseGeometry:
    """`shape` with whatever lies past ±180° moved onto the map."""
    west, _, east, _ = shape.bounds
    if west >= -180.0 and east <= 180.0:
        return shape
    turns = range(math.floor((west + 180.0) / 360.0), math.ceil((east + 180.0) / 360.0))
    world = shapely.box(-180.0, -90.0, 180.0, 90.0)
    # On a grid, the two sides of a polar cap's cut meet exactly whatever the shift has rounded away.
    moved = (shapely.set_precision(translate(shape, -360.0 * turn), 1e-10) for turn in turns)
    pieces = shapely.get_parts([part & world for part in moved])
    return shapely.set_precision(shapely.union_all([piece for piece in pieces if piece.area > 0]), 0.0)
