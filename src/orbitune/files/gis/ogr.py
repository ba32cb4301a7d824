"""Shapefiles and GeoPackages, read by GDAL through pyogrio.

GDAL never sees the user's own path. It gets a copy, alone in a new folder, whose name and first bytes
suit one driver only. So a file cannot lead it to other files or to the network.
"""

import re
import sqlite3
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import shapely

from orbitune.errors import InputError
from orbitune.files.formats import SHAPEFILE_START, SQLITE_START
from orbitune.files.gis.crs import gis_module, refuse_linked_files
from orbitune.files.notes import excerpt, listing
from orbitune.files.text import Archive, check_limit, read_bytes
from orbitune.settings import limits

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
            check_limit(count, limits.MAX_FEATURES, "features", path)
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
