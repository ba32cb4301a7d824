"""A region, or weighted areas, from the polygons of a GIS file."""

import logging
from collections import defaultdict
from pathlib import Path

import shapely
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.gis.land import warn_if_swapped
from orbitune.files.gis.layers import REMEDIES, on_the_globe, open_targets
from orbitune.files.gis.rings import enclosed
from orbitune.files.gis.shapes import (
    Layer,
    Shape,
    feature_name,
    positions,
    property_keys,
    property_of,
    rings_of,
)
from orbitune.files.gis.wkt import is_wkt, read_wkt
from orbitune.files.notes import counted, note
from orbitune.files.tables.cells import cell_of
from orbitune.files.tables.columns import may_be_mask, may_be_weight, named_weight
from orbitune.files.tables.header import refuse_element_sets
from orbitune.files.tables.site_values import DecimalMarks
from orbitune.files.tables.table_column import Column
from orbitune.files.tables.weights import parse_weights, without_percent
from orbitune.files.text import over_limit
from orbitune.settings.limits import MAX_CORNERS, MAX_RINGS

log = logging.getLogger(__name__)


def read_region(path: Path, layer: str | None = None) -> BaseGeometry:
    """The union of the file's polygons: valid, in degrees of longitude and latitude, cut at ±180°."""
    return _union(_polygons(path, layer).shapes, path)


def read_named(path: Path, layer: str | None = None) -> dict[str, list[BaseGeometry]]:
    """The polygons of the features that have a name, by that name."""
    named = defaultdict[str, list[BaseGeometry]](list)
    for shape in _polygons(path, layer).shapes:
        if name := feature_name(shape.properties):
            named[name].append(_polygon(shape, f"{path}, {shape.place}"))
    return named


def read_areas(
    path: Path, *, weight: str | None = None, layer: str | None = None, decimal: str | None = None
) -> tuple[list[BaseGeometry], Floats | None]:
    """Each feature's area and its value of the property `weight`; without one, the whole region and None."""
    found = _polygons(path, layer)
    keys = property_keys(found.shapes)
    key = keys[named_weight(keys, weight, str(path))] if weight else None
    ignored = [each for each in keys if each != key]
    for each in ignored:
        if may_be_mask(each):
            log.warning("%s: property %r is not used. A region has sensor.min_elevation_deg.", path, each)
        elif not key and may_be_weight(each):
            log.warning(
                "%s: property %r is not used, so the region is weighted by area. To weight its polygons by "
                "it, set targets.weight=%s.",
                *(path, each, each),
            )
    weighting = f"each feature's total weight from {key!r}" if key else "weighted by area"
    note(path.name, [f"{counted(len(found.shapes), 'polygon')} from {found.form}", weighting], ignored)
    if key is None:
        return _doubted([_union(found.shapes, path)], path), None
    # The parts of a feature share one dictionary of properties.
    features = defaultdict[int, list[Shape]](list)
    for shape in found.shapes:
        features[id(shape.properties)].append(shape)
    firsts = [parts[0] for parts in features.values()]
    cells = [cell_of(property_of(shape, key)) for shape in firsts]
    column = without_percent(Column(str(path), key, [shape.place for shape in firsts], cells))
    weights = parse_weights(column, DecimalMarks(decimal, set(), ".").of(column))
    return _doubted([_union(parts, path) for parts in features.values()], path), weights


def _doubted(areas: list[BaseGeometry], path: Path) -> list[BaseGeometry]:
    # The corners of a box around an island are at sea, so a point within counts too.
    places = shapely.get_coordinates([*shapely.point_on_surface(areas), *areas])
    warn_if_swapped(places, f"{path}: its coordinates, with longitude first,")
    return areas


def _polygons(path: Path, layer: str | None) -> Layer:
    content = open_targets(path, "Polygon", layer)
    if isinstance(content, str):
        refuse_element_sets(content, str(path))
    found = read_wkt(content, path) if isinstance(content, str) and is_wkt(content) else content
    if not isinstance(found, Layer):
        what = "a workbook" if isinstance(content, bytes) else "text without polygons"
        raise InputError(
            f"{path}: this is {what}. {REMEDIES['Polygon']} Use targets=points for a table of sites."
        )
    rings = [ring for shape in found.shapes if shape.kind == "Polygon" for ring in rings_of(shape, path)]
    if len(rings) > MAX_RINGS:
        raise over_limit(path, MAX_RINGS, "rings")
    if sum(len(ring) for ring in rings if hasattr(ring, "__len__")) > MAX_CORNERS:
        raise over_limit(path, MAX_CORNERS, "corners")
    return on_the_globe(found, "Polygon", path)


def _union(shapes: list[Shape], path: Path) -> BaseGeometry:
    return shapely.union_all([_polygon(shape, f"{path}, {shape.place}") for shape in shapes])


def _polygon(shape: Shape, where: str) -> BaseGeometry:
    shell, *holes = (enclosed(positions(ring, where), where) for ring in shape.coordinates)
    shapely.prepare(shell)
    stray = [hole for hole in holes if not shell.covers(hole)]
    if any((hole & shell).area == 0 for hole in stray):
        raise InputError(f"{where}: a hole lies outside its polygon. Write separate areas as a MultiPolygon.")
    polygon = shell - shapely.union_all(holes) if holes else shell
    if polygon.area == 0:
        raise InputError(f"{where}: the polygon has no area outside its holes. Put the outer ring first.")
    if stray:
        log.warning("%s: trimmed a hole that reaches outside its polygon. Check the outline.", where)
    return polygon
