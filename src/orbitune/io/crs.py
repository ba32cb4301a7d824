"""Shapefiles and GeoPackages, read by GDAL through pyogrio.

GDAL never sees the user's own path. It gets a copy, alone in a new folder, whose name and first bytes
suit one driver only. So a file cannot lead it to other files or to the network.

Geometries in any coordinate system and order of axes, as longitude and latitude in WGS 84.
"""

import re
import sqlite3
import warnings
from collections.abc import Callable
from contextlib import closing
from importlib import import_module
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import shapely

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io.countries import land_index
from orbitune.io.text import SHAPEFILE_START, SQLITE_START, Archive, check_limit, excerpt, listing, read_bytes
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.settings import base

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
_ROUNDING_DEG = 1e-6
_FARTHEST_COPY_DEG = 1260.0  # a web map repeats the world to either side, and its drawing tools count on
_NEAR_LAND_DEG = 0.5  # the outlines are coarse
_ANTARCTIC_DEG = -60.0  # where much of the Americas falls if the axes are swapped
_MOST_PLACES = 200  # that are compared with the land


def gis_module(name: str, path: Path | str, purpose: str) -> ModuleType:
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


def refuse_linked_files(definition: str, path: Path | str, grids_too: bool = False) -> None:
    if _NAMES_A_FILE.search(definition) or (grids_too and _NAMES_A_GRID.search(definition)):
        raise InputError(f"{path}: its coordinate system refers to other files. {_REPROJECT}")


def in_degrees(
    parts: Any, crs: str | None, axis_order: str | None, source: str, where: Callable[[int], str], key: str
) -> tuple[Any, str | None]:
    """Points or polygons in WGS 84, and the name of the system that they were converted from, if any.

    `where` words a part's place, and `key` is the setting that gives the `axis_order`.
    """
    if axis_order == "lat_lon":
        parts = _moved(parts, lambda points: points[:, ::-1])
    points, index = shapely.get_coordinates(parts, return_index=True)
    for at in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        raise InputError(f"{where(index[at])}: {points[at].tolist()} are not finite numbers. Correct them.")
    system = _system(short_code(crs), source) if crs and short_code(crs) != WGS84 else None
    if system and system.equals(WGS84, ignore_axis_order=True):
        system = None
    if not system or system.is_geographic:
        for at in np.flatnonzero((np.abs(points) > (_FARTHEST_COPY_DEG, 90 + _ROUNDING_DEG)).any(axis=1))[:1]:
            remedy = "Is it projected? Export the file with its coordinate system, or in EPSG:4326."
            if abs(points[at, 0]) <= 90 and abs(points[at, 1]) <= 360:
                other = "lon_lat" if axis_order == "lat_lon" else "lat_lon"
                remedy = f"If they are the other way round, set {key}={other}."
            position = points[at].tolist()
            raise InputError(f"{where(index[at])}: {position} is not a longitude and a latitude. {remedy}")
        # A URN or an address promises its authority's order, but many programs pay no heed to that.
        is_promised = re.match("(?i)(?:urn:|http).*EPSG", crs or "")
        is_latitude_first = is_promised and (not system or system.axis_info[0].direction == "north")
        if not axis_order and is_latitude_first and np.abs(points[:, 0]).max() <= 90:
            raise either_order(source, f"its crs, {crs!r}, has latitude first, unlike GeoJSON", key)
    if system:
        name = short_code(str(crs)) if _CODE.search(str(crs)[-100:]) else repr(system.name[:60])
        return _converted(parts, system, f"{source}: the coordinate system is {name}"), name
    if not axis_order:
        refuse_if_swapped(parts, source, key)
    return parts, None


def refuse_if_swapped(parts: Any, source: str, key: str) -> None:
    """Refuse places that are mostly at sea or in the Antarctic, and would be on land if swapped."""
    some = parts[:: 1 + len(parts) // _MOST_PLACES]
    if np.abs(shapely.get_coordinates(parts)[:, 0]).max() > 90:
        return
    centres = shapely.get_coordinates(shapely.centroid(some))
    as_written, swapped = (
        len(set(land_index().query(places, "dwithin", _NEAR_LAND_DEG)[0])) / len(some)
        for places in (some, shapely.points(centres[:, ::-1]))
    )
    lon_deg, lat_deg = shapely.get_coordinates(some).T
    is_antarctic = len(lat_deg) > 2 and lat_deg.max() < _ANTARCTIC_DEG < lon_deg.min()
    if swapped >= max(0.75, 0.0 if is_antarctic else as_written + 0.5):
        place = centres[0].round(2).tolist()
        found = "in the Antarctic" if is_antarctic else "at sea"
        raise either_order(source, f"places such as {place} are {found}, but on land if swapped", key)


def either_order(source: str, cause: str, key: str) -> InputError:
    return InputError(
        f"{source}: {cause}. Set {key}=lat_lon if latitude comes first, or {key}=lon_lat if longitude does."
    )


def _moved(parts: Any, move: Callable[[Floats], Floats]) -> Any:
    """The geometries with other horizontal coordinates. Heights stay."""
    return shapely.transform(
        parts, lambda points: np.column_stack([move(points[:, :2]), points[:, 2:]]), include_z=None
    )


def _system(crs: str, source: str) -> Any:
    """Only a code or WKT is taken, since PROJ's other notations can name files."""
    pyproj = gis_module("pyproj", source, "converting its coordinate system")
    refuse_linked_files(crs, source, grids_too=True)
    code = _CODE.fullmatch(crs)
    try:
        system = pyproj.CRS.from_authority(*code.groups()) if code else pyproj.CRS.from_wkt(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{source}: the coordinate system {crs[:60]!r} is not known. {_REPROJECT}") from None
    if not (system.is_geographic or system.is_projected):
        raise InputError(f"{source}: the coordinate system {system.name[:60]!r} is not a map's. {_REPROJECT}")
    return system


def _converted(parts: Any, system: Any, lead: str) -> Any:
    import pyproj

    if system.is_projected and (np.abs(shapely.get_coordinates(parts)) <= (360.0, 90.0)).all():
        raise InputError(f"{lead}, but the positions look like degrees. If they are, declare {WGS84}.")
    if system.is_projected or system.is_derived:  # as by a rotated pole
        # An edge that is straight on the user's map is curved in longitude and latitude.
        unit_m = system.axis_info[0].unit_conversion_factor
        unit_m *= 1.0 if system.is_projected else 1e3 * EARTH_RADIUS_KM
        longest = max(_LONGEST_EDGE_M / unit_m, shapely.length(parts).sum() / _MOST_ADDED_CORNERS)
        parts = shapely.segmentize(parts, longest)
    # With PROJ_NETWORK set, PROJ would download the grids of a datum. They matter only to metres.
    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # GIS formats put east first, whatever order the system's definition has.
            transform = pyproj.Transformer.from_crs(system, WGS84, always_xy=True).transform
            return _moved(
                parts,
                lambda xy: np.column_stack(transform(xy[:, 0].tolist(), xy[:, 1].tolist(), errcheck=True)),
            )
    except (pyproj.exceptions.ProjError, shapely.errors.ShapelyError):
        raise InputError(f"{lead}, from which its positions cannot be converted. {_REPROJECT}") from None
    finally:
        pyproj.network.set_network_enabled(was_online)


# A phrase for the format, the geometries, their properties, and the coordinate system.
Features: TypeAlias = tuple[str, Any, list[dict[str, Any]], str | None]

# By the shape type in a Shapefile's header, less the tens that stand for Z and M.
_SHAPE_TYPES = {1: "Point", 8: "Point", 3: "LineString", 5: "Polygon"}
# What GDAL calls the systems that stand for none.
_NO_SYSTEM = re.compile(r'\w+\["Undefined[ _](?:\w+[ _])?SRS', re.IGNORECASE)
_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE "?rtree_[^"(]*"? USING rtree ?\([\w ,]*\)', re.IGNORECASE)


def read_layer(content: bytes | Archive, path: Path, kind: str, layer: str | None) -> Features:
    """The features of the `layer` that is named, or of the only one that can hold this `kind` of geometry."""
    if isinstance(content, bytes):
        if content.startswith(SQLITE_START):
            return _geopackage(content, _beside(Path(f"{path.resolve()}-wal")), path, kind, layer)
        return _shapefile(lambda end: _beside(path.with_suffix(end), path.with_suffix(end.upper())), path)
    members = {name.lower(): name for name in content.names}

    def member(name: str) -> bytes | None:
        return content.read(members[name.lower()]) if name.lower() in members else None

    if not (files := content.ending_in(".shp")):
        package, *others = content.ending_in(".gpkg")
        if others:
            raise InputError(f"{path}: this zip archive holds several GeoPackages. Unpack it.")
        return _geopackage(content.read(package), member(f"{package}-wal"), path, kind, layer)
    by_name = {PurePosixPath(file).stem: file for file in files}
    if len(by_name) < len(files):
        by_name = {file[:-4]: file for file in files}
    types = {name: int.from_bytes(content.read(file)[32:36], "little") for name, file in by_name.items()}
    chosen = _chosen(
        {name: _SHAPE_TYPES.get(code % 10, "") for name, code in types.items()}, kind, layer, path
    )
    return _shapefile(lambda end: member(by_name[chosen][:-4] + end), path)


def _beside(*files: Path) -> bytes | None:
    return next((read_bytes(file) for file in files if file.is_file() and file.stat().st_size), None)


def _chosen(layers: dict[str, str], kind: str, given: str | None, path: Path) -> str:
    """`layers` has each one's type of geometry."""
    if not layers:
        raise InputError(f"{path}: the file has no layer of features. Export the places as a vector layer.")
    if given is None:
        suited = [name for name, held in layers.items() if re.search(f"(?i){kind}|geometry", held)]
        suited = suited or list(layers)[:1]
    else:
        suited = [name for name in layers if name.casefold() == given.strip().casefold()]
    if len(suited) != 1:
        names = listing(suited or [*layers])
        raise InputError(f"{path}: choose a layer of {kind.lower()}s from {names}, with targets.layer.")
    return suited[0]


def _shapefile(part: Callable[[str], bytes | None], path: Path) -> Features:
    """`part` gives the contents of the Shapefile's file with a suffix, if there is one."""
    parts = {suffix: data for suffix in (".shp", ".shx", ".dbf", ".cpg") if (data := part(suffix))}
    for suffix in (".shp", ".shx", ".dbf"):
        if suffix not in parts:
            raise InputError(f"{path}: the Shapefile lacks its {suffix} file. Keep its files together.")
    if not parts[".shp"].startswith(SHAPEFILE_START):
        raise InputError(f"{path}: its .shp file is not a Shapefile. Export it again.")
    for suffix in (".shp", ".shx"):
        if 2 * int.from_bytes(parts[suffix][24:28], "big") > len(parts[suffix]):  # its length, in words
            raise InputError(f"{path}: its {suffix} file is cut short. Export or download it again.")
    with TemporaryDirectory() as folder:
        for suffix, data in parts.items():
            Path(folder, f"layer{suffix}").write_bytes(data)
        geometries, records, _ = _read(str(Path(folder, "layer.shp")), None, path)
    if prj := part(".prj"):
        return "a Shapefile", geometries, records, prj.decode("utf-8-sig", "replace").strip()
    return "a Shapefile without a .prj file", geometries, records, None


def _geopackage(data: bytes, pending: bytes | None, path: Path, kind: str, layer: str | None) -> Features:
    """`pending` is its -wal file, where a program that has it open keeps the latest edits."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, "layers.gpkg")
        copy.write_bytes(data)
        if pending:
            Path(f"{copy}-wal").write_bytes(pending)
        name = _chosen(_geopackage_layers(copy, path), kind, layer, path)
        geometries, records, crs = _read(f'GPKG:"{copy}"', name, path)
    form = f"GeoPackage layer {excerpt(name)}" + (" with the edits in its -wal file" if pending else "")
    if not crs or _NO_SYSTEM.match(crs):
        return f"{form} without a coordinate system", geometries, records, None
    return form, geometries, records, crs


def _geopackage_layers(copy: Path, path: Path) -> dict[str, str]:
    """Each table's type of geometry. Views and virtual tables could run anything."""
    try:
        with closing(sqlite3.connect(copy)) as database:
            schema = database.execute("SELECT type, name, rootpage, sql FROM sqlite_master").fetchall()
            tables = {str(name).lower() for kind, name, page, _ in schema if kind == "table" and page}
            for kind, name, page, sql in schema:
                is_virtual = kind == "table" and not page and not _SPATIAL_INDEX.fullmatch(str(sql))
                if is_virtual or (kind == "view" and str(name).lower().startswith(("gpkg_", "rtree_"))):
                    raise InputError(
                        f"{path}: {str(name)[:60]!r} is a virtual table, which is not read. "
                        "Export the layer to a new GeoPackage."
                    )
            if "gpkg_contents" not in tables:
                raise InputError(f"{path}: an SQLite database, not a GeoPackage. Export it as one.")
            if "gpkg_geometry_columns" not in tables:
                return {}
            for row in database.execute("SELECT * FROM gpkg_spatial_ref_sys"):
                refuse_linked_files(str(row), path)
            rows = database.execute(
                "SELECT table_name, geometry_type_name FROM gpkg_geometry_columns"
            ).fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path}: a damaged GeoPackage ({error}). Export it again.") from None
    return {
        str(name): str(held).upper().replace("SURFACE", "POLYGON")
        for name, held in rows
        if str(name).lower() in tables
    }


def _read(source: str, layer: str | None, path: Path) -> tuple[Any, list[dict[str, Any]], str | None]:
    pyogrio = gis_module("pyogrio", path, "reading a Shapefile or a GeoPackage")
    try:
        with warnings.catch_warnings():
            # They concern M values, which we do not use, and the winding of rings, which GDAL mends.
            warnings.simplefilter("ignore")
            count = pyogrio.read_info(source, layer=layer, force_feature_count=True)["features"]
            check_limit(count, base.MAX_FEATURES, "features", path)
            meta, _, wkb, columns = pyogrio.raw.read(source, layer=layer, datetime_as_string=True)
            geometries = shapely.from_wkb(wkb, on_invalid="fix")
    except InputError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:  # pyogrio's are RuntimeErrors
        raise InputError(f"{path}: GDAL cannot read it ({str(error)[:200]}). Export it again.") from None
    records: list[dict[str, Any]] = [{} for _ in geometries]
    for key, column in zip(meta["fields"], columns, strict=True):
        for record, value in zip(records, column.tolist(), strict=True):
            record[str(key)] = value if value == value else None  # pyogrio gives NaN for a missing number
    return geometries, records, meta["crs"]
