"""Shapes in any coordinate system on the Earth, converted by PROJ to longitude and latitude in WGS 84."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import shapely

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.gis.shapes import Shape, pairs, point_positions, rings_of
from orbitune.orbits.constants import EARTH_RADIUS_KM

WGS84 = "EPSG:4326"
_REPROJECT = f"Export the file in longitude and latitude ({WGS84})."
_WGS84_DEGREES = re.compile(r"CRS:?84h?$|EPSG\D.*\b(4326|4979)$|EPSG:(4326|4979)$|^WGS ?84$", re.IGNORECASE)
# As in EPSG:3857, urn:ogc:def:crs:EPSG::3857 and http://www.opengis.net/def/crs/EPSG/0/3857.
_CODE = re.compile(r"\b(EPSG|ESRI|OGC)(?:[:/][\d.]*)?[:/](\w{1,12})$", re.IGNORECASE)
# PROJ opens these as it reads a definition, and a grid only as it converts. "@null" is no file.
_NAMES_A_FILE = re.compile(r"\b(?:init|file|model)\s*=|PROJ-based", re.IGNORECASE)
_NAMES_A_GRID = re.compile(r"PARAMETERFILE|grids(?!=@null[ \"])", re.IGNORECASE)
_LONGEST_EDGE_M = 20_000.0  # strays some metres from the projection's straight line
_MOST_ADDED_CORNERS = 1_000_000


def gis_module(name: str, path: Path, purpose: str) -> ModuleType:
    """A library of the `gis` extra."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"{path}: {purpose} needs the gis extra. Install it with `pip install '.[gis]'` in a clone, "
            "or with `pip install pyogrio pyproj`."
        ) from None


def short_code(name: str) -> str:
    """The form EPSG:3857 of a system's URN or address. Any other name stays as it is."""
    if len(name) <= 100 and _WGS84_DEGREES.search(name):
        return WGS84
    code = _CODE.search(name) if len(name) <= 100 else None
    return f"{code[1].upper()}:{code[2]}" if code else name


def is_latitude_first(name: str, path: Path) -> bool:
    """Whether a system is named by a URN or an address, which promise its order, and has latitude first."""
    if not name.lower().startswith(("urn:", "http")) or "EPSG" not in name.upper():
        return False
    if (code := short_code(name)) == WGS84:
        return True
    system = _system(gis_module("pyproj", path, "converting its coordinate system"), code, path)
    return bool(system.is_geographic and system.axis_info[0].direction == "north")


def refuse_linked_files(definition: str, path: Path, grids_too: bool = False) -> None:
    if _NAMES_A_FILE.search(definition) or (grids_too and _NAMES_A_GRID.search(definition)):
        raise InputError(f"{path}: its coordinate system refers to other files. {_REPROJECT}")


def in_degrees(shapes: list[Shape], crs: str | None, path: Path) -> tuple[list[Shape], str]:
    """Points or polygons in WGS 84, and a phrase that says what they were in."""
    if crs in (None, WGS84):
        return shapes, "longitude and latitude in WGS 84"
    pyproj = gis_module("pyproj", path, "converting its coordinate system")
    system = _system(pyproj, str(crs), path)
    if system.equals(WGS84, ignore_axis_order=True):
        return shapes, "longitude and latitude in WGS 84"
    name = crs if _CODE.fullmatch(str(crs)) else repr(system.name[:60])
    are_points = shapes[0].kind == "Point"
    if are_points:
        parts = [point_positions(shapes, path, pairs)]
    else:
        parts = [pairs(ring, f"{path}, {shape.place}") for shape in shapes for ring in rings_of(shape, path)]
    if system.is_projected and all((np.abs(part) <= (360.0, 90.0)).all() for part in parts):
        raise InputError(
            f"{path}: the coordinate system is {name}, which is projected, but the positions look like "
            f"degrees. If they are, declare {WGS84}."
        )
    if bends := not are_points and (system.is_projected or system.is_derived):  # as by a rotated pole
        unit_m = system.axis_info[0].unit_conversion_factor * (
            1.0 if system.is_projected else 1e3 * EARTH_RADIUS_KM
        )
        parts = _with_short_edges(parts, _LONGEST_EDGE_M / unit_m)
    points = _transformed(pyproj, system, np.concatenate(parts), f"{path}: the coordinate system is {name}")
    if are_points:
        moved = ([*xy, *shape.coordinates[2:]] for xy, shape in zip(points.tolist(), shapes, strict=True))
    else:
        rings: Iterator[Floats] = iter(np.split(points, np.cumsum([len(part) for part in parts])[:-1]))
        if bends:
            rings = map(_without_jumps, rings)
        moved = ([next(rings) for _ in shape.coordinates] for shape in shapes)
    converted = [shape._replace(coordinates=each) for shape, each in zip(shapes, moved, strict=True)]
    return converted, f"converted from {name} to WGS 84"


def _system(pyproj: Any, crs: str, path: Path) -> Any:
    """Only a code or WKT is taken, since PROJ's other notations can name files."""
    refuse_linked_files(crs, path, grids_too=True)
    code = _CODE.fullmatch(crs)
    try:
        system = pyproj.CRS.from_authority(*code.groups()) if code else pyproj.CRS.from_wkt(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{path}: the coordinate system {crs[:60]!r} is not known. {_REPROJECT}") from None
    if not (system.is_geographic or system.is_projected):
        raise InputError(f"{path}: the coordinate system {system.name[:60]!r} is not a map's. {_REPROJECT}")
    return system


def _with_short_edges(rings: list[Floats], longest: float) -> list[Floats]:
    """An edge that is straight on the user's map is curved in longitude and latitude."""
    closed = [np.vstack([ring, ring[:1]]) for ring in rings]
    length = sum(np.hypot(*np.diff(ring, axis=0).T).sum() for ring in closed)
    longest = max(longest, length / _MOST_ADDED_CORNERS)
    return [
        shapely.get_coordinates(shapely.segmentize(shapely.linestrings(ring), longest)) if len(ring) else ring
        for ring in closed
    ]


def _without_jumps(ring: Floats) -> Floats:
    """A ring of short edges, with longitudes that run on past 180°, where PROJ gives either sign."""
    if not len(ring):
        return ring
    lon = np.unwrap(ring[:, 0], period=360.0)
    return np.column_stack([lon - 360.0 * round((lon.min() + lon.max()) / 720.0), ring[:, 1]])


def _transformed(pyproj: Any, system: Any, points: Floats, lead: str) -> Floats:
    try:
        with _offline(pyproj):
            # GIS formats put east first, whatever order the system's definition has.
            transformer = pyproj.Transformer.from_crs(system, WGS84, always_xy=True)
            degrees = np.column_stack(transformer.transform(*points.T.tolist()))
    except pyproj.exceptions.ProjError:
        raise InputError(f"{lead}, which cannot be converted to WGS 84. {_REPROJECT}") from None
    for x, y in points[~np.isfinite(degrees).all(axis=1)][:1]:
        raise InputError(f"{lead}, in which [{x:.10g}, {y:.10g}] is not on the Earth. {_REPROJECT}")
    return degrees


@contextmanager
def _offline(pyproj: Any) -> Iterator[None]:
    """With PROJ_NETWORK set, PROJ would download the grids of a datum. They matter only to metres."""
    was_enabled = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        pyproj.network.set_network_enabled(was_enabled)
