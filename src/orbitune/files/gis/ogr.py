"""Shapefiles and GeoPackages, read by GDAL through pyogrio.

GDAL never sees the user's own path. It gets a copy, alone in a new folder, whose name and first bytes
suit one driver only. So a file cannot lead it to other files or to the network.
"""

import re
import sqlite3
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import shapely

from orbitune.errors import InputError
from orbitune.files.formats import SHAPEFILE_START
from orbitune.files.gis.crs import gis_module, refuse_linked_files, short_code
from orbitune.files.gis.shapes import Kind, Layer, Shape, feature_place, shapes_of
from orbitune.files.notes import listing
from orbitune.files.text import over_limit
from orbitune.settings.limits import MAX_CORNERS, MAX_FEATURES

# By the shape type in a Shapefile's header, less the tens that stand for Z and M.
_SHAPE_TYPES = {1: "Point", 8: "Point", 3: "LineString", 5: "Polygon"}
# What GDAL calls the systems that stand for none.
_NO_SYSTEM = re.compile(r'\w+\["Undefined[ _](?:\w+[ _])?SRS', re.IGNORECASE)
_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE "?rtree_[^"(]*"? USING rtree ?\([\w ,]*\)', re.IGNORECASE)


def chosen_layer(layers: dict[str, str], kind: Kind, given: str | None, path: Path) -> str:
    """The layer that is named, or that alone can hold `kind`. `layers` has each one's type of geometry."""
    if given is not None:
        for name in layers:
            if name.casefold() == given.strip().casefold():
                return name
        raise InputError(
            f"{path}: targets.layer is {given!r}, which is not a layer. Choose from: {listing([*layers])}."
        )
    suited = [name for name, held in layers.items() if re.search(f"{kind}|geometry", held, re.IGNORECASE)]
    if len(suited) > 1:
        raise InputError(
            f"{path}: layers {listing(suited)} each hold {kind.lower()}s. Choose one with targets.layer."
        )
    if not layers:
        raise InputError(f"{path}: the file has no layer of features. Export the places as a vector layer.")
    return (suited or [*layers])[0]


def shapefile_kind(shp: bytes) -> str:
    return _SHAPE_TYPES.get(int.from_bytes(shp[32:36], "little") % 10, "")


def read_shapefile(part: Callable[[str], bytes | None], path: Path, form: str) -> Layer:
    """Read a Shapefile. `part` gives the contents of its file with a suffix, if there is one."""
    parts = {suffix: data for suffix in (".shp", ".shx", ".dbf", ".cpg") if (data := part(suffix))}
    for suffix in (".shp", ".shx", ".dbf"):
        if suffix not in parts:
            raise InputError(
                f"{path}: the Shapefile lacks its {suffix} file. Keep all of its files together."
            )
    if not parts[".shp"].startswith(SHAPEFILE_START):
        raise InputError(f"{path}: its .shp file is not a Shapefile. Export it again.")
    for suffix in (".shp", ".shx"):
        if 2 * int.from_bytes(parts[suffix][24:28], "big") > len(parts[suffix]):  # its length, in words
            raise InputError(f"{path}: its {suffix} file is cut short. Export or download it again.")
    with TemporaryDirectory() as folder:
        for suffix, data in parts.items():
            Path(folder, f"layer{suffix}").write_bytes(data)
        shapes, _ = _shapes(str(Path(folder, "layer.shp")), None, path)
    if prj := part(".prj"):
        return Layer(form, shapes, prj.decode("utf-8-sig", "replace").strip())
    return Layer(f"{form} without a .prj file, so taken as", shapes)


def read_geopackage(data: bytes, pending: bytes | None, path: Path, kind: Kind, layer: str | None) -> Layer:
    """`pending` is its -wal file, where a program that has it open keeps the latest edits."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, "layers.gpkg")
        copy.write_bytes(data)
        if pending:
            Path(f"{copy}-wal").write_bytes(pending)
        name = chosen_layer(_geopackage_layers(copy, path), kind, layer, path)
        shapes, crs = _shapes(f'GPKG:"{copy}"', name, path)
    form = f"GeoPackage layer {name[:60]!r}" + " with the edits in its -wal file" * bool(pending)
    if not crs or _NO_SYSTEM.match(crs):
        return Layer(f"{form} without a coordinate system, so taken as", shapes)
    return Layer(form, shapes, short_code(crs))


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


def _shapes(source: str, layer: str | None, path: Path) -> tuple[list[Shape], str | None]:
    """A layer's shapes, and its coordinate system as GDAL reads it."""
    pyogrio = gis_module("pyogrio", path, "reading a Shapefile or a GeoPackage")
    with _reading(path):
        if pyogrio.read_info(source, layer=layer, force_feature_count=True)["features"] > MAX_FEATURES:
            raise over_limit(path, MAX_FEATURES, "features")
        meta, _, wkb, columns = pyogrio.raw.read(source, layer=layer, datetime_as_string=True)
        geometries = shapely.from_wkb(wkb, on_invalid="fix")
    if shapely.get_num_coordinates(geometries).sum() > MAX_CORNERS:
        raise over_limit(path, MAX_CORNERS, "corners")
    keys, values = [str(key) for key in meta["fields"]], [_values(column) for column in columns]
    shapes: list[Shape] = []
    for number, (geometry, *row) in enumerate(zip(geometries, *values, strict=True), 1):
        properties = dict(zip(keys, row, strict=True))
        shapes += shapes_of(geometry, feature_place(number, properties), properties)
    return shapes, meta["crs"]


def _values(column: Any) -> Sequence[Any]:
    """pyogrio gives NaN for a number that is missing."""
    return [None if value != value else value for value in column.tolist()]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They concern M values, which we do not use, and the winding of rings, which GDAL mends.
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:  # pyogrio's are RuntimeErrors
        raise InputError(f"{path}: GDAL cannot read it ({str(error)[:200]}). Export it again.") from None
