"""A region from a GeoJSON file."""

import logging
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from orbitune.errors import InputError
from orbitune.files.geojson import positions, read_shapes
from orbitune.files.rings import enclosed
from orbitune.files.text import read_text

log = logging.getLogger(__name__)

_OTHER_GIS_SUFFIXES = (".shp", ".gpkg", ".kml", ".kmz", ".gml")


def read_region(path: Path) -> BaseGeometry:
    """The union of the file's polygons: valid, in degrees of longitude and latitude, cut at ±180°."""
    if path.suffix.lower() in _OTHER_GIS_SUFFIXES:
        raise InputError(f"{path}: regions are read from GeoJSON only. Export it as GeoJSON in EPSG:4326.")
    text = read_text(path)
    if not text.lstrip().startswith(("{", "[")):
        raise InputError(
            f"{path}, line 1: not GeoJSON, which starts with '{{'. "
            "Export the region as GeoJSON, or use targets=points for a table of sites."
        )
    shapes = read_shapes(text, path, "Polygon")
    return shapely.union_all([_polygon(shape.coordinates, f"{path}, {shape.place}") for shape in shapes])


def _polygon(rings: Any, where: str) -> BaseGeometry:
    if not isinstance(rings, list):
        raise InputError(f"{where}: a polygon is not a list of rings. Export the file again.")
    shell, *holes = (enclosed(positions(ring, where), where) for ring in rings)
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
