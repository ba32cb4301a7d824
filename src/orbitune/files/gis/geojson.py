"""The structure of GeoJSON (RFC 7946): its features and their geometries."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orbitune.errors import InputError
from orbitune.files.gis.crs import is_latitude_first, short_code
from orbitune.files.gis.shapes import NO_GEOMETRY, Layer, Shape, feature_place
from orbitune.files.text import occurs_over, over_limit
from orbitune.settings.limits import MAX_CORNERS, MAX_FEATURES

log = logging.getLogger(__name__)

_KINDS = {kind.lower(): kind for kind in ("Point", "LineString", "Polygon")}
_TYPES = {*_KINDS, *(f"multi{kind}" for kind in _KINDS), "geometrycollection"}
_FEATURE = re.compile(r'"coordinates"\s*:')
_POSITION = re.compile(r"\[\s*[-\d]")


def check_geojson_size(text: str, path: Path) -> None:
    """Count in the text, as parsing it is the costly part."""
    if '"coordinates"' not in text:
        return
    for mark, pattern, limit, what in (
        ('"coordinates"', _FEATURE, MAX_FEATURES, "features"),
        ("[", _POSITION, MAX_CORNERS, "corners"),
    ):
        if text.count(mark) > limit and occurs_over(limit, pattern, text):
            raise over_limit(path, limit, what)


def is_geojson(document: Any) -> bool:
    """Whether this is GeoJSON, and not a plain list whose sites have a "type" such as "point"."""
    first = document[:20] if isinstance(document, list) else [document]
    return any(
        _type(item) in ("feature", "featurecollection", "topology")
        or (_type(item) in _TYPES and ("coordinates" in item or "geometries" in item))
        for item in first
    )


def read_geojson(document: Any, path: Path) -> Layer:
    systems: set[str] = set()
    kind = _type(document)
    if kind == "featurecollection":
        systems.update(_crs(document))
        features = _members(document, "features", str(path))
    elif kind == "topology":
        raise InputError(f"{path}: this is TopoJSON. Convert it to GeoJSON.")
    else:
        features = document if isinstance(document, list) else [document]
    if len(features) > MAX_FEATURES:
        raise over_limit(path, MAX_FEATURES, "features")
    if kind != "featurecollection" and not any(map(_type, features)):
        raise InputError(
            f'{path}: this JSON is not GeoJSON, as it has no "type". Export it as GeoJSON, '
            "or use targets=points for a list of sites."
        )
    shapes: list[Shape] = []
    for number, feature in enumerate(features, 1):
        properties = _properties(feature)
        shapes += _flatten(feature, str(path), feature_place(number, properties), properties, systems)
    if len({*map(short_code, systems)}) > 1:
        raise InputError(f"{path}: its features name several coordinate systems. Export it in one.")
    doubted = sorted(name for name in systems if is_latitude_first(name, path))
    if doubted and all(_could_swap(shape.coordinates) for shape in shapes):
        log.warning(
            "%s: its crs, %r, puts latitude first, but many programs write longitude first all the same, and "
            "it was read so. Swap the coordinates if latitude is first; if not, shorten the crs to %s.",
            *(path, doubted[0], short_code(doubted[0])),
        )
    return Layer("GeoJSON", shapes, min(map(short_code, systems), default=None))


def _could_swap(coordinates: Any) -> bool:
    """Whether each position's first number could be a latitude."""
    if not isinstance(coordinates, list) or not coordinates:
        return True
    first = coordinates[0]
    return abs(first) <= 90 if isinstance(first, (int, float)) else all(map(_could_swap, coordinates))


def _flatten(
    item: Any, source: str, place: str, properties: dict[str, Any], systems: set[str]
) -> Iterator[Shape]:
    where, kind = f"{source}, {place}", _type(item)
    if kind:
        systems.update(_crs(item))
    if kind == "feature":
        members = [item.get("geometry")]
    elif kind == "geometrycollection":
        members = _members(item, "geometries", where) or [None]
    elif item is None:
        yield Shape(place, NO_GEOMETRY, None, properties)
        return
    elif single := _KINDS.get(kind.removeprefix("multi")):
        coordinates = _members(item, "coordinates", where)
        if kind.startswith("multi") and len(coordinates) > MAX_FEATURES:
            raise over_limit(where, MAX_FEATURES, "parts")
        for part in coordinates if coordinates and kind.startswith("multi") else [coordinates]:
            yield Shape(place, NO_GEOMETRY if part == [] else single, part, properties)
        return
    else:
        raise InputError(
            f'{where}: the "type" is missing or is not a GeoJSON geometry. Use one such as Polygon or Point.'
        )
    for member in members:
        yield from _flatten(member, source, place, properties, systems)


def _type(item: Any) -> str:
    kind = item.get("type") if isinstance(item, dict) else None
    return kind.strip().lower() if isinstance(kind, str) else ""


def _members(item: dict[str, Any], key: str, where: str) -> list[Any]:
    members = item.get(key)
    if not isinstance(members, list):
        raise InputError(f'{where}: "{key}" is missing or is not a list. Export the file again.')
    return members


def _properties(feature: Any) -> dict[str, Any]:
    properties = feature.get("properties") if isinstance(feature, dict) else None
    return properties if isinstance(properties, dict) else {}


def _crs(item: dict[str, Any]) -> list[str]:
    """Files older than RFC 7946 may name a coordinate system, by name or by EPSG code."""
    crs = item.get("crs")
    if crs is None:
        return []
    details = _properties(crs)
    name = f"EPSG:{details['code']}" if "code" in details else str(details.get("name", crs)).strip()
    return [name]
