"""The structure of GeoJSON (RFC 7946): its features, their geometries and their positions."""

import json
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.text import parse_json

log = logging.getLogger(__name__)

_KINDS = {kind.lower(): kind for kind in ("Point", "LineString", "Polygon")}
_NO_GEOMETRY = "no geometry"
_OTHER_READER = {
    "Point": "Use targets=points for its points.",
    "Polygon": "Use targets=region for its polygons.",
}
_WGS84_DEGREES = re.compile(r"CRS:?84h?$|EPSG\D.*\b(4326|4979)$|EPSG:(4326|4979)$|^WGS ?84$", re.IGNORECASE)
_NAME_KEYS = ("name", "admin", "title", "label")
_REPROJECT = "Export the file in longitude and latitude (EPSG:4326)."
_ROUNDING_DEG = 1e-6


@dataclass(frozen=True)
class Shape:
    """One point, line or polygon of a feature."""

    place: str  # for messages: feature 3 ('Chad')
    kind: str
    coordinates: Any  # not yet checked
    properties: dict[str, Any]


def read_shapes(text: str, path: Path, kind: Literal["Point", "Polygon"]) -> list[Shape]:
    """The shapes of one kind, with a warning about any others."""
    shapes = list(_shapes(parse_json(text, path), path))
    wanted = [shape for shape in shapes if shape.kind == kind]
    others = [shape for shape in shapes if shape.kind != kind]
    if not wanted:
        remedy = next((_OTHER_READER[s.kind] for s in others if s.kind in _OTHER_READER), "Add at least one.")
        raise InputError(f"{path}: the file holds no {kind.lower()}s. {remedy}")
    if others:
        listed = list(dict.fromkeys(f"{shape.place}: {shape.kind}" for shape in others))
        more = f"; and {len(listed) - 3} more" if len(listed) > 3 else ""
        log.warning("%s: left out what is not a %s: %s%s.", path, kind.lower(), "; ".join(listed[:3]), more)
    return wanted


def positions(values: Any, where: str) -> Floats:
    """[n, 2] longitudes (-360 to 360) and latitudes in degrees, from a list of positions."""
    for value in values if isinstance(values, list) else [values]:
        if not _is_position(value):
            raise InputError(
                f"{where}: found {json.dumps(value)[:50]} and not [longitude, latitude] numbers. "
                "Write numbers without quotes, in as many brackets as the geometry's type requires."
            )
    points = np.array([value[:2] for value in values], float).reshape(-1, 2)
    # Software leaves values such as 1e-17 for zero, and 180.00000000000006 at the edges of the map.
    points[np.abs(points) < 1e-12] = 0.0
    for axis, edge in ((0, 180.0), (0, 360.0), (1, 90.0)):
        near = np.abs(np.abs(points[:, axis]) - edge) < _ROUNDING_DEG
        points[near, axis] = np.copysign(edge, points[near, axis])
    for lon, lat in points[(np.abs(points) > (360.0, 90.0)).any(axis=1)][:1]:
        swapped = abs(lon) <= 90.0 and abs(lat) <= 360.0
        remedy = "GeoJSON puts longitude first: swap them." if swapped else f"Is it projected? {_REPROJECT}"
        raise InputError(f"{where}: [{lon:.10g}, {lat:.10g}] is not a longitude and a latitude. {remedy}")
    return points


def _is_position(value: Any) -> bool:
    # The comparison also rules out NaN, and whole numbers too long for a float.
    return (
        isinstance(value, list)
        and len(value) >= 2
        and all(type(number) in (int, float) and abs(number) < 1e300 for number in value[:2])
    )


def _shapes(document: Any, path: Path) -> Iterator[Shape]:
    kind = _type(document)
    if kind == "featurecollection":
        _check_crs(document, str(path))
        features = _members(document, "features", str(path))
    elif kind == "topology":
        raise InputError(f"{path}: this is TopoJSON. Convert it to GeoJSON.")
    else:
        features = document if isinstance(document, list) else [document]
    if kind != "featurecollection" and not any(map(_type, features)):
        raise InputError(f'{path}: this JSON is not GeoJSON, as it has no "type". Export it as GeoJSON.')
    for number, feature in enumerate(features, 1):
        properties = _properties(feature)
        yield from _flatten(feature, path, _place(number, properties), properties)


def _flatten(item: Any, path: Path, place: str, properties: dict[str, Any]) -> Iterator[Shape]:
    where, kind = f"{path}, {place}", _type(item)
    if kind:
        _check_crs(item, where)
    if kind == "feature":
        members = [item.get("geometry")]
    elif kind == "geometrycollection":
        members = _members(item, "geometries", where) or [None]
    elif item is None:
        yield Shape(place, _NO_GEOMETRY, None, properties)
        return
    elif single := _KINDS.get(kind.removeprefix("multi")):
        coordinates = _members(item, "coordinates", where)
        for part in coordinates if coordinates and kind.startswith("multi") else [coordinates]:
            yield Shape(place, _NO_GEOMETRY if part == [] else single, part, properties)
        return
    else:
        raise InputError(
            f'{where}: the "type" is missing or is not a GeoJSON geometry. Use one such as Polygon or Point.'
        )
    for member in members:
        yield from _flatten(member, path, place, properties)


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


def _place(number: int, properties: dict[str, Any]) -> str:
    texts = {key.lower(): value for key, value in properties.items() if value and isinstance(value, str)}
    name = next((f" ({texts[key][:60]!r})" for key in _NAME_KEYS if key in texts), "")
    return f"feature {number}{name}"


def _check_crs(item: dict[str, Any], where: str) -> None:
    """Files older than RFC 7946 may name a coordinate system, by name or by EPSG code."""
    crs = item.get("crs")
    if crs is None:
        return
    details = _properties(crs)
    name = f"EPSG:{details['code']}" if "code" in details else str(details.get("name", crs)).strip()
    if not _WGS84_DEGREES.search(name[:100]):
        raise InputError(f"{where}: the coordinate system is {name[:100]}, not WGS 84. {_REPROJECT}")
