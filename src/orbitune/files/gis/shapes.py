"""The points and polygons of a GIS file, whichever format held them, and the checks on their positions."""

import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Floats
from orbitune.errors import InputError

log = logging.getLogger(__name__)

Kind: TypeAlias = Literal["Point", "Polygon"]

NO_GEOMETRY = "no geometry"
_OTHER_READER = {
    "Point": "Use targets=points for its points.",
    "Polygon": "Use targets=region for its polygons.",
    "LineString": "It holds lines: close them into polygons, or export their corners as points.",
}
_NAME_KEYS = ("name", "admin", "title", "label")
_ROUNDING_DEG = 1e-6
_FARTHEST_COPY_DEG = 1260.0  # a web map repeats the world to either side, and its drawing tools count on


class Shape(NamedTuple):
    """One point, line or polygon of a feature."""

    place: str  # for messages, and the same for all parts of a feature: feature 3 ('Chad')
    kind: str
    coordinates: Any  # as in GeoJSON, though a ring may be an array; not yet checked
    properties: dict[str, Any]


@dataclass(frozen=True)
class Layer:
    """The shapes of a file, or of the chosen layer in it."""

    form: str  # for the user: KML, or GeoPackage layer 'sites'
    shapes: list[Shape]
    crs: str | None = None  # an authority's code or WKT; None is longitude and latitude in WGS 84


def feature_name(properties: dict[str, Any]) -> str:
    texts = {key.strip().lower(): value for key, value in properties.items() if value}
    return next((str(texts[key]) for key in _NAME_KEYS if key in texts), "")


def feature_place(number: int, properties: dict[str, Any]) -> str:
    name = feature_name(properties)
    return f"feature {number}" + f" ({name[:60]!r})" * bool(name)


def property_keys(shapes: Sequence[Shape]) -> list[str]:
    """Every key, in one spelling: features need not agree on letter case."""
    keys = dict.fromkeys(chain.from_iterable(shape.properties for shape in shapes))
    return list({key.strip().casefold(): key for key in reversed(keys)}.values())[::-1]


def property_of(shape: Shape, key: str) -> Any:
    if key in shape.properties:
        return shape.properties[key]
    wanted = key.strip().casefold()
    return next((value for k, value in shape.properties.items() if k.strip().casefold() == wanted), None)


def shapes_of(geometry: BaseGeometry | None, place: str, properties: dict[str, Any]) -> Iterator[Shape]:
    if geometry is None or geometry.is_empty:
        yield Shape(place, NO_GEOMETRY, None, properties)
    elif isinstance(geometry, shapely.Point):
        position = shapely.get_coordinates(geometry, include_z=True)[0].tolist()
        yield Shape(place, "Point", position[: 2 if np.isnan(position[2]) else 3], properties)
    elif isinstance(geometry, shapely.Polygon):
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(geometry)]
        yield Shape(place, "Polygon", rings, properties)
    elif isinstance(geometry, shapely.LineString):
        yield Shape(place, "LineString", None, properties)
    else:
        for part in shapely.get_parts(geometry):
            yield from shapes_of(part, place, properties)


def of_kind(shapes: list[Shape], kind: Kind, path: Path) -> list[Shape]:
    """The shapes of one kind, with a warning about any others."""
    wanted = [shape for shape in shapes if shape.kind == kind]
    others = [shape for shape in shapes if shape.kind != kind]
    if not wanted:
        kinds = {shape.kind for shape in others}
        remedy = next((text for key, text in _OTHER_READER.items() if key in kinds), "Add at least one.")
        raise InputError(f"{path}: the file holds no {kind.lower()}s. {remedy}")
    if others:
        listed = list(dict.fromkeys(f"{shape.place}: {shape.kind}" for shape in others))
        more = f"; and {len(listed) - 3} more" if len(listed) > 3 else ""
        log.warning("%s: left out what is not a %s: %s%s.", path, kind.lower(), "; ".join(listed[:3]), more)
    return wanted


def rings_of(shape: Shape, path: Path) -> list[Any]:
    if not isinstance(shape.coordinates, list):
        raise InputError(f"{path}, {shape.place}: a polygon is not a list of rings. Export the file again.")
    return shape.coordinates


def pairs(values: Any, where: str) -> Floats:
    """[n, 2] finite numbers, from a list or an array of positions."""
    if isinstance(values, np.ndarray):
        points = values[:, :2].astype(float)
    elif _are_positions(values):
        points = np.array([[value[axis] for value in values] for axis in (0, 1)], float).T.copy()
    else:
        listed = values if isinstance(values, list) else [values]
        raise _not_a_position(next(value for value in listed if not _are_positions([value])), where)
    for point in points[~np.isfinite(points).all(axis=1)][:1]:
        raise _not_a_position(point.tolist(), where)
    return points


def positions(values: Any, where: str) -> Floats:
    """[n, 2] longitudes and latitudes in degrees, from a list or an array of positions."""
    points = pairs(values, where)
    # Software leaves values such as 1e-17 for zero, and 180.00000000000006 at the edges of the map.
    points[np.abs(points) < 1e-12] = 0.0
    for axis, edge in ((0, 180.0), (0, 360.0), (1, 90.0)):
        near = np.abs(np.abs(points[:, axis]) - edge) < _ROUNDING_DEG
        points[near, axis] = np.copysign(edge, points[near, axis])
    for lon, lat in points[(np.abs(points) > (_FARTHEST_COPY_DEG, 90.0)).any(axis=1)][:1]:
        remedy = (
            "GIS formats put longitude first: swap them."
            if abs(lon) <= 90.0 and abs(lat) <= 360.0
            else "Is it projected? Export the file with its coordinate system, or in EPSG:4326."
        )
        raise InputError(f"{where}: [{lon:.10g}, {lat:.10g}] is not a longitude and a latitude. {remedy}")
    if np.abs(points[:, 0]).max(initial=0.0) > 360.0:
        turns = round((points[:, 0].min() + points[:, 0].max()) / 720.0)
        points[:, 0] = np.round(points[:, 0] - 360.0 * turns, 12)
    return points


def point_positions(points: Sequence[Shape], path: Path, check: Any = positions) -> Floats:
    """`positions`, or another `check`, of many points at once. A fault is still told with its feature."""
    try:
        return check([point.coordinates for point in points], str(path))
    except InputError:
        if len(points) == 1:
            check([points[0].coordinates], f"{path}, {points[0].place}")
        else:
            point_positions(points[: len(points) // 2], path, check)
            point_positions(points[len(points) // 2 :], path, check)
        raise


def _are_positions(values: Any) -> bool:
    if not isinstance(values, list) or {*map(type, values)} - {list} or min(map(len, values), default=2) < 2:
        return False
    numbers = [value[axis] for axis in (0, 1) for value in values]
    kinds = {*map(type, numbers)}
    # A whole number may be too long for a float.
    return kinds <= {float} or (kinds <= {int, float} and max(map(abs, numbers)) < 1e300)


def _not_a_position(value: Any, where: str) -> InputError:
    start = value[:4] if isinstance(value, list) else value
    return InputError(
        f"{where}: found {json.dumps(start)[:50]} and not [longitude, latitude] numbers. "
        "Write numbers without quotes, in as many brackets as the geometry's type requires."
    )
