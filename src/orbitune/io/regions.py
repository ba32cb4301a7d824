"""A region, or weighted areas, from the polygons of a GIS file.

Every shape that is returned is valid, in degrees of longitude and latitude, and cut at ±180°.
"""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io import layers
from orbitune.io.coordinates import ROUNDING_DEG
from orbitune.io.points import HARMLESS_HEADINGS, UNREAD_MASK, UNREAD_WEIGHT, WEIGHT, read_weights
from orbitune.io.schema import Columns, FileOptions, Quantity
from orbitune.io.table import Table, TableKind
from orbitune.io.text import counted, note, paused_gc
from orbitune.sites import Region

# The first of these that a file has names its features. The last matches NAME_1, shapeName and so on.
_NAMES = (
    Quantity("name", "name"),
    Quantity("name", "admin|title|label"),
    Quantity("name", r"\w*name\w*|nom|nombre|region|district|zone|province|county|country"),
)


@paused_gc()
def read_region(path: Path, **settings: Any) -> Region:
    """Return the features that have polygons. The `settings` are fields of `FileOptions`."""
    options = FileOptions("targets", **settings)
    kind = TableKind(layers.is_geometry_header, layers.MAX_FEATURES)
    content = layers.open_targets(path, "Polygon", kind, options)
    if content is None:
        raise InputError(
            f"{path}: this is not GeoJSON or another file of polygons. {layers.REMEDIES['Polygon']}"
        )
    layer = layers.geometry_layer(content) if isinstance(content, Table) else content
    parts = layer.parts("Polygon", options)
    features = defaultdict[int, list[BaseGeometry]](list)
    for index, (part, feature) in enumerate(zip(parts.geometries, parts.features, strict=True)):
        features[feature].append(_polygon_on_map(part, parts.table.where(index), parts.is_converted))

    table = layer.table.take(list(features))
    options.check_ignored(table.headings, path)
    columns = Columns(table, (WEIGHT, *_NAMES) if options.weight else _NAMES, options)
    weight = columns.get("weight")
    unread_mask = replace(UNREAD_MASK, remedy="set sensor.min_elevation_deg, and remove it")
    columns.refuse_unread([unread_mask] if weight else [unread_mask, UNREAD_WEIGHT], HARMLESS_HEADINGS)
    facts = [f"{counted(len(parts.geometries), 'polygon')} from {parts.description}"]
    names = [""] * len(features)
    # A file of provinces may name their country too, so the most distinctive column is taken.
    if candidates := sorted(columns.all("name"), key=lambda column: -len(set(column.texts))):
        names = candidates[0].texts
        facts.append(candidates[0].description)
        for column in candidates[1:]:
            columns.drop(column)
    facts.append(f"each feature's total {weight.description}" if weight else "weighted by area")
    note(path.name, facts, columns.ignored_headings())
    shape = shapely.union_all([polygon for polygons in features.values() for polygon in polygons])
    return Region(shape, list(features.values()), names, read_weights(weight) if weight else None)


def _polygon_on_map(polygon: shapely.Polygon, where: str, is_converted: bool) -> BaseGeometry:
    """Return the area that a polygon stands for, though it may cross the antimeridian or ring a pole."""
    rings = (_tidy_ring(shapely.get_coordinates(ring), is_converted) for ring in shapely.get_rings(polygon))
    shell, *holes = (_enclosed_area(ring, where) for ring in rings)
    shapely.prepare(shell)
    if any(not shell.covers(hole) and (hole & shell).area == 0 for hole in holes):
        raise InputError(f"{where}: a hole lies outside its polygon. Write separate areas as a MultiPolygon.")
    area = shell - shapely.union_all(holes) if holes else shell
    if area.area == 0:
        raise InputError(f"{where}: the polygon has no area outside its holes. Put the outer ring first.")
    return area


def _tidy_ring(ring: Floats, is_converted: bool) -> Floats:
    """Move a ring, [n, 2] in degrees, to the middle copy of the world, and remove errors of rounding."""
    lon, lat = ring.T  # views, so the ring changes with them
    if is_converted:  # its edges are short, and at the antimeridian PROJ gives either sign
        lon[:] = np.unwrap(lon, period=360.0)
    # Software leaves values such as 1e-17 for zero, and 180.00000000000006 at the edges of the map.
    ring[np.abs(ring) < 1e-12] = 0.0
    may_be_on_a_copy = len(ring) and (is_converted or np.abs(lon).max() > 360.0 + ROUNDING_DEG)
    if may_be_on_a_copy and (turns := round((lon.min() + lon.max()) / 720.0)):
        lon[:] = np.round(lon - 360.0 * turns, 12)
    for values, edge_deg in ((lon, 180.0), (lon, 360.0), (lat, 90.0)):
        is_near = np.abs(np.abs(values) - edge_deg) < ROUNDING_DEG
        values[is_near] = np.copysign(edge_deg, values[is_near])
    return ring


def _enclosed_area(ring: Floats, where: str) -> BaseGeometry:
    """Return what a ring encloses. It may be open, and may run either way."""
    vertices = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    if len(vertices) < 3:
        raise InputError(f"{where}: a ring has fewer than three vertices. Redraw or remove it.")
    path = np.vstack([vertices, vertices[:1]])
    crossings = _antimeridian_crossings(path, where)
    path[1:, 0] += 360.0 * np.cumsum(crossings)
    if abs(crossings.sum()) > 1 or np.ptp(path[:, 0]) > 720.0:
        raise InputError(f"{where}: a ring circles the globe more than once. Redraw it.")
    drawn = shapely.Polygon(_close_over_pole(path, where) if crossings.sum() else path)
    if drawn.is_valid:
        return _wrap_onto_map(drawn)
    repaired = shapely.make_valid(drawn, method="structure", keep_collapsed=False)
    if repaired.area == 0:
        raise InputError(f"{where}: a ring encloses no area. Redraw or remove it.")
    if abs(repaired.area - drawn.area) > 0.01 * repaired.area:  # a repair may change the area only slightly
        raise InputError(
            f"{where}: a ring crosses itself ({shapely.is_valid_reason(drawn)}), so it could be several "
            "areas or one with its vertices out of order. List them in order, or write a MultiPolygon."
        )
    return _wrap_onto_map(repaired)


def _antimeridian_crossings(path: Floats, where: str) -> Floats:
    """For each edge of a closed path, return how often it crosses eastward: 1 from 170 to -170, -1 back."""
    lon, lat = path.T
    steps = np.diff(lon)
    # An edge that meets one along the side of the map, as in a box around the world, was drawn flat.
    is_at_side = lon % 360.0 == (180.0 if np.abs(lon).max() <= 180.0 else 0.0)
    is_along_side = is_at_side[:-1] & (steps == 0)
    is_jump = (np.abs(steps) > 180.0) & ~np.roll(is_along_side, 1) & ~np.roll(is_along_side, -1)
    crossings = np.where(is_jump, -np.rint(steps / 360.0), 0.0)
    is_along_pole = (np.abs(lat[:-1]) == 90.0) & (lat[:-1] == lat[1:])
    if is_along_pole.any():
        # Such an edge has no length on the globe, so it spans whatever closes the ring.
        crossings[is_along_pole.argmax()] -= crossings.sum()
    doubtful = np.flatnonzero(is_jump & ~is_along_pole & (np.abs(steps) < 270.0))  # a longer one surely jumps
    # A ring that would cross itself on the flat map is clearly meant to go round a pole.
    if not len(doubtful) or (crossings.sum() and not shapely.Polygon(path).is_valid):
        return crossings
    if np.abs(lon).max() > 180.0:  # whoever writes longitudes past 180 has no need to jump there
        return np.zeros_like(crossings)
    edge = doubtful[np.abs(steps[doubtful]).argmin()]
    raise InputError(
        f"{where}: the edge from longitude {lon[edge]:g} to {lon[edge + 1]:g} could cross the antimeridian "
        "or go the long way around. Add a vertex along it."
    )


def _close_over_pole(path: Floats, where: str) -> Floats:
    """Close a path that goes once round the globe, around the smaller of the two caps that it bounds."""
    lon, lat = path.T
    turn = math.copysign(360.0, lon[-1] - lon[0])
    mean_sine = np.trapezoid(np.sin(np.radians(lat)), lon) / turn
    if abs(mean_sine) < 1e-9:
        raise InputError(
            f"{where}: a ring halves the globe. Add vertices at the pole that it should enclose."
        )
    pole = math.copysign(90.0, mean_sine)
    # From the vertex nearest to the pole, the way there cannot cross the ring.
    start = int(np.argmax(lat[:-1] * pole))
    path = np.vstack([path[start:-1], path[: start + 1] + np.array([turn, 0.0])])
    return np.vstack([path, [path[-1, 0], pole], [path[0, 0], pole]])


def _wrap_onto_map(shape: BaseGeometry) -> BaseGeometry:
    """Cut off whatever lies past ±180°, and move it to the other side of the map."""
    west, _, east, _ = shape.bounds
    if west >= -180.0 and east <= 180.0:
        return shape
    turns = range(math.floor((west + 180.0) / 360.0), math.ceil((east + 180.0) / 360.0))
    world = shapely.box(-180.0, -90.0, 180.0, 90.0)
    # On a grid, the two sides of a polar cap's cut meet exactly whatever the shift has rounded away.
    moved = (shapely.set_precision(translate(shape, -360.0 * turn), 1e-10) for turn in turns)
    pieces = shapely.get_parts([part & world for part in moved])
    return shapely.set_precision(shapely.union_all([piece for piece in pieces if piece.area > 0]), 0.0)
