"""The features of GeoJSON, KML, WKT, a Shapefile or a GeoPackage, as shapely geometries beside a table.

GDAL reads Shapefiles and GeoPackages, but never sees the user's own path. It gets a copy, alone in a new
folder, whose name and first bytes suit one driver only. So a file cannot lead it to other files or to the
network.
"""

import json
import logging
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Ints
from orbitune.errors import InputError
from orbitune.io.cells import Cell, text_of
from orbitune.io.coordinates import WGS84, Geometries, import_gis, refuse_linked_files, short_code, to_wgs84
from orbitune.io.schema import FileOptions
from orbitune.io.table import Table, TableKind, delimited_table, json_table, records_table, workbook_table
from orbitune.io.text import (
    JSON_START,
    MAX_NESTING,
    SHAPEFILE_START,
    SQLITE_START,
    ZIP_START,
    Archive,
    check_limit,
    counted,
    decode,
    excerpt,
    listing,
    parse_json,
    parse_xml,
    read_bytes,
    refuse_other_format,
    refusing,
    text_of_file,
)

log = logging.getLogger(__name__)

MAX_FEATURES = 1_000_000
MAX_RINGS = 200_000
MAX_VERTICES = 4_000_000  # Natural Earth's finest map of all countries has about 550,000

_GIS_FORMATS = "GeoJSON, KML, KMZ, a Shapefile, a GeoPackage or WKT"
REMEDIES = {  # by the kind of geometry that is wanted
    "Point": f"Give sites as CSV, xlsx, JSON, {_GIS_FORMATS}, or use targets=region for polygons.",
    "Polygon": f"Give a region as {_GIS_FORMATS}, or use targets=points for sites.",
}
_KML = re.compile(r"\s*(?:<.{0,20000}?)?<(?:\w+:)?(?:kml|Placemark)[\s>]", re.DOTALL)
# ArcGIS exports a feature's attributes only as an HTML table in its description.
_HTML_ROW = re.compile(r"<t[dh][^<>]*>([^<>]{1,60})</t[dh]>\s*<td[^<>]*>([^<>]*)</td>\s*</tr>", re.IGNORECASE)
_WKT = re.compile(
    r"(?:SRID=(\d{1,9}) ?; ?)?((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON|CURVE|SURFACE)|GEOMETRYCOLLECTION"
    r"|CURVEPOLYGON|CIRCULARSTRING|COMPOUNDCURVE)\s{0,9}(?:ZM?|M)?\s{0,99}"
    r"(?:EMPTY\b|\(\s*(?:[(A-Z]{4}|\(|[-+.\d][-+.\de]*\s)).*)",
    re.IGNORECASE | re.DOTALL,
)
_WKT_COMMENT = re.compile(r"^[ \t]*(?:#|--).*", re.MULTILINE)
_WKT_SEPARATORS = " \t\n,;\"'"
_GEOJSON_CELL = re.compile(r"""\{.*["']coordinates["']\s*:.*\}""", re.DOTALL)
# By the shape type in a Shapefile's header, less the tens that stand for Z and M.
_SHAPE_TYPES = {1: "Point", 8: "Point", 3: "LineString", 5: "Polygon"}
_SPATIAL_INDEX = re.compile(r'CREATE VIRTUAL TABLE "?rtree_[^"(]*"? USING rtree ?\([\w ,]*\)', re.IGNORECASE)


@dataclass(frozen=True)
class Parts:
    """The single points or polygons of a layer, in degrees of longitude and latitude in WGS 84."""

    geometries: Geometries
    features: Ints  # the index of each one's feature
    table: Table  # the properties of each one's feature
    is_converted: bool  # from another coordinate system
    description: str  # for the user: KML, as longitude and latitude in WGS 84


@dataclass(frozen=True)
class Layer:
    """The features of a file, or of the chosen layer in it."""

    form: str  # for the user: KML, or GeoPackage layer 'sites'
    geometries: Sequence[BaseGeometry | None]
    table: Table  # the properties, with a row for each geometry
    crs: str | None = None  # an authority's code or WKT; None is longitude and latitude in WGS 84

    def parts(self, kind: str, options: FileOptions) -> Parts:
        """Return each "Point" or "Polygon" in the features. Other geometries are left out, with a warning."""
        source = self.table.source
        parts = np.array(self.geometries, object)
        rows = all_rows = np.arange(len(parts))
        while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
            parts, index = shapely.get_parts(parts, return_index=True)
            rows = rows[index]
        is_wanted = shapely.get_type_id(parts) == shapely.GeometryType[kind.upper()]
        is_wanted &= ~shapely.is_empty(parts)
        if not is_wanted.any():
            raise self.table.error(f"the file holds no {kind.lower()}s. {REMEDIES[kind]}")
        others = np.union1d(rows[~is_wanted], np.setdiff1d(all_rows, rows))
        if len(others):
            message = "%s: left out geometries that are not %ss, in %s such as %s."
            log.warning(
                message, source, kind.lower(), counted(len(others), "feature"), self.table.place(others[0])
            )
        parts, rows = parts[is_wanted], rows[is_wanted]
        if kind == "Polygon":
            check_limit(len(parts) + shapely.get_num_interior_rings(parts).sum(), MAX_RINGS, "rings", source)
            check_limit(shapely.get_num_coordinates(parts).sum(), MAX_VERTICES, "vertices", source)
        table = self.table.take(rows.tolist())
        parts, system = to_wgs84(parts, self.crs, table, options)
        how = f"converted from {system} to" if system else "as longitude and latitude in"
        return Parts(parts, rows, table, bool(system), f"{self.form}, {how} WGS 84")


def open_targets(path: Path, kind: str, table_kind: TableKind, options: FileOptions) -> Layer | Table | None:
    """Return the layer or the table in a file of targets, whose format is told from its content.

    `kind` is the geometry that is wanted, "Point" or "Polygon". None means that no header was found.
    """
    data = read_bytes(path)
    archive = Archive(data, path) if data.startswith(ZIP_START) else None
    if archive and archive.ending_in("workbook.xml"):
        remedy = f"Choose one with {options.section}.sheet." if kind == "Point" else "Keep one."
        return workbook_table(data, path, table_kind, options.sheet, remedy)
    if options.sheet is not None:
        log.warning("%s: %s.sheet has no effect, as this is not a workbook.", path, options.section)
    if archive:
        return _zipped_layer(archive, path, kind, options.layer)
    if data.startswith(SQLITE_START):
        return _geopackage(data, _read_any(Path(f"{path.resolve()}-wal")), path, kind, options.layer)
    if data.startswith(SHAPEFILE_START):
        return _shapefile(lambda end: _read_any(path.with_suffix(end), path.with_suffix(end.upper())), path)
    if options.layer is not None:
        log.warning("%s: %s.layer has no effect, as this file has no layers.", path, options.section)

    text = text_of_file(data, path, REMEDIES[kind], options.encoding)
    if _KML.match(text) and "<gpx" not in text[:20_000]:
        return _kml([text], path, "KML")
    has_elements = re.search(r'(?m)MEAN_MOTION|(?:^|")1 [ \w]{5}[UCS] .{50,}', text[:10_000])
    if has_elements and not re.search(r'(?i)"coordinates"|\blat', text[:10_000]):
        raise InputError(f"{path}: this file holds element sets, not targets. Give it as fleet.file.")
    refuse_other_format(text, path, REMEDIES[kind])
    if JSON_START.match(text):
        if features := text.count('"coordinates"'):
            _check_counts(text, features, "[", r"\[\s*[-\d]", path)
        document = parse_json(text, path)
        return _geojson(document, path) or json_table(document, path, table_kind)
    if _WKT.match(_WKT_COMMENT.sub("", text[:100_000]).lstrip(_WKT_SEPARATORS)):
        _check_counts(text, text.count("(") // 2, ",", ",", path)
        cells = list(_split_wkt(_WKT_COMMENT.sub("", text)))
        table = Table(str(path), [""], [cells], lambda row: f"feature {row + 1}")
        return replace(geometry_layer(table), form="WKT")
    return delimited_table(text, path, table_kind)


def _check_counts(text: str, features: int, vertex_mark: str, vertex: str, path: Path) -> None:
    """Check the limits before the costly parsing. Each match of the pattern `vertex` has a `vertex_mark`."""
    check_limit(features, MAX_FEATURES, "features", path)
    if text.count(vertex_mark) > MAX_VERTICES:
        check_limit(sum(1 for _ in re.finditer(vertex, text)), MAX_VERTICES, "vertices", path)


def _properties_table(records: list[dict[str, Any]], path: Path) -> Table:
    def place(row: int) -> str:
        values = {key.strip().lower(): value for key, value in records[row].items() if value}
        name = next((str(values[key]) for key in ("name", "admin", "title", "label") if key in values), "")
        return f"feature {row + 1} ({excerpt(name)})" if name else f"feature {row + 1}"

    return records_table(records, path, place)


def _parse_each(parse: Callable[[Any], Any], items: Iterable[Any], table: Table, problem: str) -> list[Any]:
    """Parse each row's geometry. A failure is refused as the `problem`, with its cause in place of {}."""
    geometries = []
    with np.errstate(all="ignore"):
        for row, item in enumerate(items):
            try:
                geometries.append(parse(item))
            except Exception as error:  # shapely passes on whatever its walk through the lists raises
                raise table.error(problem.format(str(error)[:100]), row) from None
    return geometries


def _one_crs(names: Iterable[str | None], table: Table) -> str | None:
    distinct = {name for name in names if name is not None}
    if len(set(map(short_code, distinct))) > 1:
        raise table.error("its features are in several coordinate systems. Export it in one.")
    return max(distinct, default=None)


def _geojson(document: Any, path: Path) -> Layer | None:
    """Return the layer in GeoJSON (RFC 7946), or None for other JSON."""
    features = document if isinstance(document, list) else [document]
    geometry_keys = {"geometry", "geometries", "coordinates"}  # a plain list of sites may have a "type" too
    if _geojson_type(document) == "featurecollection":
        features = document.get("features")
        if not isinstance(features, list):
            raise InputError(f'{path}: "features" is missing or is not a list. Export the file again.')
    elif not any(_geojson_type(item) and item.keys() & geometry_keys for item in features[:20]):
        return None
    check_limit(len(features), MAX_FEATURES, "features", path)
    table = _properties_table(list(map(_geojson_properties, features)), path)
    members = [item.get("geometry") if _geojson_type(item) == "feature" else item for item in features]
    crs = _one_crs(map(_geojson_crs, [document, *features, *members]), table)
    with suppress(ValueError, TypeError, LookupError, OverflowError):  # plain points are made all at once
        points = [item["coordinates"] for item in members if _geojson_type(item) == "point"]
        positions = np.array(points, float)
        if positions.shape in ((len(members), 2), (len(members), 3)):
            return Layer("GeoJSON", shapely.points(positions), table, crs)
    problem = (
        "not a GeoJSON geometry ({}). Give its type, and [longitude, latitude] numbers in as many brackets "
        "as that type requires."
    )
    return Layer("GeoJSON", _parse_each(_geojson_geometry, members, table, problem), table, crs)


def _geojson_geometry(geometry: Any) -> BaseGeometry | None:
    """As `shapely.geometry.shape`, which fails on a fourth number, or if only some points have a height."""
    if _geojson_type(geometry) == "point" and geometry["coordinates"]:
        return shapely.Point(geometry["coordinates"][:3])
    if _geojson_type(geometry) == "multipoint":
        return shapely.MultiPoint([shapely.Point(point[:3]) for point in geometry["coordinates"]])
    return None if geometry is None else shape(geometry)


def _geojson_type(item: Any) -> str:
    kind = item.get("type") if isinstance(item, dict) else None
    return kind.strip().lower() if isinstance(kind, str) else ""


def _geojson_properties(item: Any) -> dict[str, Any]:
    properties = item.get("properties") if isinstance(item, dict) else None
    return properties if isinstance(properties, dict) else {}


def _geojson_crs(item: Any) -> str | None:
    """Files older than RFC 7946 may name a coordinate system, by name or by EPSG code."""
    if not isinstance(item, dict) or item.get("crs") is None:
        return None
    details = _geojson_properties(item["crs"])
    return f"EPSG:{details['code']}" if "code" in details else str(details.get("name", item["crs"])).strip()


def _kml(documents: list[str], path: Path, form: str) -> Layer:
    """Read the placemarks of all folders. GDAL would take a coordinate that it cannot read as 0."""
    placemarks: list[Element] = []
    for text in documents:
        _check_counts(text, text.count("Placemark>") // 2, ",", r",\s*[-+\d.]+(?:,[-+\d.]+)?", path)
        root = parse_xml(text, path)
        # A KMZ's main document may only link to the others in it.
        if len(documents) == 1 and root.find(".//NetworkLink") is not None:
            raise InputError(
                f"{path}: it has network links, which are not followed. Save what they lead to as KML, "
                "or delete them."
            )
        placemarks += root.iter("Placemark")
    records = list(map(_kml_properties, placemarks))
    ticks = [placemark.findtext("visibility", "1").strip() for placemark in placemarks]
    if len(set(ticks)) > 1:  # a whole file may be unticked, which selects nothing
        records = [record | {"visibility": tick} for record, tick in zip(records, ticks, strict=True)]
    table = _properties_table(records, path)
    return Layer(form, _parse_each(_kml_geometry, placemarks, table, "{}. Correct it."), table)


def _kml_properties(placemark: Element) -> dict[str, Any]:
    description = placemark.findtext("description", "")
    properties = {key.strip(): value for key, value in _HTML_ROW.findall(description)}
    if description and not properties:
        properties["description"] = description
    properties |= {data.get("name", ""): data.findtext("value", "") for data in placemark.iter("Data")}
    properties |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
    if name := placemark.findtext("name", "").strip():
        return {"name": name} | {key: value for key, value in properties.items() if key.lower() != "name"}
    return properties


def _kml_geometry(placemark: Element) -> BaseGeometry:
    parts = []
    for element in placemark.iter():
        if element.tag == "LineString":
            parts.append(shapely.LineString())  # it need only be reported as left out
        elif element.tag == "Point":
            positions = _kml_positions(element.findtext("coordinates", ""))
            if len(positions) != 1:
                raise ValueError(f"a point has {len(positions)} positions")
            parts.append(shapely.Point(positions[0]))
        elif element.tag == "Polygon":
            outer = element.findall("outerBoundaryIs/LinearRing/coordinates")
            if len(outer) != 1:
                raise ValueError("a polygon needs one outer boundary")
            rings = outer + element.findall("innerBoundaryIs/LinearRing/coordinates")
            shell, *holes = ([point[:2] for point in _kml_positions(ring.text or "")] for ring in rings)
            parts.append(shapely.Polygon(shell, holes))
    return shapely.GeometryCollection(parts)


def _kml_positions(text: str) -> list[list[float]]:
    """Parse "lon,lat,height lon,lat,height". Spaces after commas are against the standard, but common."""
    items = " ".join(text.split()).replace(", ", ",").replace(" ,", ",").strip(",").split()
    positions = [[float(number) for number in item.split(",")] for item in items]
    if len(positions) == 1 or all(len(position) == 1 for position in positions):
        # With one separator throughout, a ring is in threes if its heights are level or it closes so.
        numbers = [number for position in positions for number in position]
        for size in (3, 2):
            is_ring = numbers[:size] == numbers[-size:] or (size == 3 and len(set(numbers[2::3])) == 1)
            if is_ring and len(numbers) % size == 0 and len(numbers) >= 3 * size:
                return [numbers[start : start + size] for start in range(0, len(numbers), size)]
    for item, position in zip(items, positions, strict=True):
        if not 2 <= len(position) <= 3:
            raise ValueError(f"{excerpt(item)} is not longitude,latitude in decimal degrees")
    return positions


def _split_wkt(text: str) -> Iterator[str]:
    """Yield geometries that follow one another. Each ends where its brackets are all closed."""
    start = depth = 0
    for mark in re.finditer(r"[()]|EMPTY|empty", text):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if depth == 0:
            yield text[start : mark.end()].strip(_WKT_SEPARATORS)
            start = mark.end()
    if rest := text[start:].strip(_WKT_SEPARATORS):
        yield rest


def is_geometry_header(header: Sequence[str], below: Sequence[Cell]) -> bool:
    """Whether a row is the header of a table that has a column of WKT or GeoJSON."""
    is_split = len(header) > 1 or not re.search("[;,|]", "".join(header))
    has_geometry = any(heading and _is_geometry(cell) for heading, cell in zip(header, below, strict=False))
    return is_split and has_geometry and not any(map(_is_geometry, header))


def _is_geometry(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_GEOJSON_CELL.fullmatch(cell) or _WKT.match(cell))


def geometry_layer(table: Table) -> Layer:
    """Take the column of WKT or GeoJSON out of a table, and return the layer that they make."""
    index = next((index for index, column in enumerate(table.columns) if _is_geometry(column[0])), 0)
    cells = [text_of(cell) for cell in table.columns.pop(index)]
    del table.headings[index], table.units[index : index + 1]
    check_limit(sum(cell.count(",") for cell in cells), MAX_VERTICES, "vertices", table.source)
    parsed = _parse_each(_cell_geometry, cells, table, "not valid WKT or GeoJSON ({}).")
    geometries, systems = zip(*parsed, strict=True)
    return Layer("a table of geometries", geometries, table, _one_crs(systems, table))


def _cell_geometry(cell: str) -> tuple[BaseGeometry | None, str | None]:
    """Return a cell's geometry and its coordinate system. An empty cell has neither."""
    if not cell:
        return None, None
    if cell.startswith("{"):
        if '"' not in cell:  # pandas writes a geometry as Python prints it
            cell = cell.replace(",)", ")").translate(str.maketrans("'()", '"[]'))
        geometry = json.loads(cell)
        return _geojson_geometry(geometry), _geojson_crs(geometry) or WGS84
    if cell.count("(") > MAX_NESTING:  # GEOS recurses into each collection
        steps = [1 if bracket == "(" else -1 for bracket in re.findall("[()]", cell)]
        if np.cumsum(steps).max() > MAX_NESTING:
            raise ValueError(f"nested deeper than the limit of {MAX_NESTING} levels")
    match = _WKT.match(cell)
    srid, wkt = match.groups() if match else (None, cell)
    if re.search("(?i)CURVE|CIRCULAR|SURFACE", wkt):
        raise ValueError("curves are not supported")
    geometry = shapely.from_wkt(wkt, on_invalid="fix")  # which closes a ring, or gives None
    if geometry is None:
        geometry = shapely.from_wkt(wkt)  # to raise the cause
    return geometry, f"EPSG:{srid}" if srid and int(srid) else WGS84


def _zipped_layer(archive: Archive, path: Path, kind: str, layer: str | None) -> Layer:
    """Read a KMZ, or a zip archive of Shapefiles or of one GeoPackage."""
    members = {name.lower(): name for name in archive.names}

    def read_member(name: str) -> bytes | None:
        return archive.read(members[name.lower()]) if name.lower() in members else None

    if documents := archive.ending_in(".kml"):
        return _kml([decode(archive.read(name), path) for name in documents], path, "KMZ")
    if shapefiles := archive.ending_in(".shp"):
        by_layer = {PurePosixPath(name).stem: name for name in shapefiles}
        if len(by_layer) < len(shapefiles):  # their folders tell them apart
            by_layer = {name[:-4]: name for name in shapefiles}
        codes = {key: int.from_bytes(archive.read(name)[32:36], "little") for key, name in by_layer.items()}
        types = {key: _SHAPE_TYPES.get(code % 10, "") for key, code in codes.items()}
        stem = by_layer[_choose_layer(types, kind, layer, path)][:-4]
        return _shapefile(lambda suffix: read_member(stem + suffix), path)
    packages = archive.ending_in(".gpkg")
    if len(packages) != 1:
        names = listing(archive.names)
        raise InputError(f"{path}: this is a zip archive of {names}. Unpack it. {REMEDIES[kind]}")
    return _geopackage(archive.read(packages[0]), read_member(f"{packages[0]}-wal"), path, kind, layer)


def _read_any(*paths: Path) -> bytes | None:
    """Return the contents of the first of these files that has any."""
    return next((read_bytes(path) for path in paths if path.is_file() and path.stat().st_size), None)


def _choose_layer(types: dict[str, str], kind: str, layer: str | None, path: Path) -> str:
    """Return the `layer` that is named, or the only one whose type of geometry suits the `kind`."""
    if not types:
        raise InputError(f"{path}: the file has no layer of features. Export the targets as a vector layer.")
    if layer is None:
        suited = [name for name in types if re.search(f"(?i){kind}|geometry", types[name])] or list(types)[:1]
    else:
        suited = [name for name in types if name.casefold() == layer.strip().casefold()]
    if len(suited) != 1:
        names = listing(suited or [*types])
        raise InputError(f"{path}: choose a layer of {kind.lower()}s from {names}, with targets.layer.")
    return suited[0]


def _shapefile(read_part: Callable[[str], bytes | None], path: Path) -> Layer:
    """Read a Shapefile. `read_part` gives the contents of its file with a suffix, if there is one."""
    parts = {suffix: data for suffix in (".shp", ".shx", ".dbf", ".cpg") if (data := read_part(suffix))}
    for suffix in (".shp", ".shx", ".dbf"):
        if suffix not in parts:
            raise InputError(f"{path}: the Shapefile lacks its {suffix} file. Keep its files together.")
    if not parts[".shp"].startswith(SHAPEFILE_START):
        raise InputError(f"{path}: its .shp file is not a Shapefile. Export it again.")
    for suffix in (".shp", ".shx"):
        if 2 * int.from_bytes(parts[suffix][24:28], "big") > len(parts[suffix]):  # its length, in words
            raise InputError(f"{path}: its {suffix} file is truncated. Export or download it again.")
    with TemporaryDirectory() as folder:
        for suffix, data in parts.items():
            Path(folder, f"layer{suffix}").write_bytes(data)
        geometries, table, _ = _read_with_gdal(str(Path(folder, "layer.shp")), None, path)
    if prj := read_part(".prj"):
        return Layer("a Shapefile", geometries, table, prj.decode("utf-8-sig", "replace").strip())
    return Layer("a Shapefile without a .prj file", geometries, table)


def _geopackage(data: bytes, wal: bytes | None, path: Path, kind: str, layer: str | None) -> Layer:
    """Read a GeoPackage. `wal` is the file in which a program that has it open keeps the latest edits."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, "layers.gpkg")
        copy.write_bytes(data)
        if wal:
            Path(f"{copy}-wal").write_bytes(wal)
        damaged = f"{path}: a damaged GeoPackage ({{cause}}). Export it again."
        with refusing(damaged, sqlite3.Error), closing(sqlite3.connect(copy)) as database:
            name = _choose_layer(_geopackage_types(database, path), kind, layer, path)
        geometries, table, crs = _read_with_gdal(f'GPKG:"{copy}"', name, path)
    form = f"GeoPackage layer {excerpt(name)}" + (" with the edits in its -wal file" if wal else "")
    if not crs or re.match(r'(?i)\w+\["Undefined[ _](?:\w+[ _])?SRS', crs):  # GDAL's names for none
        return Layer(f"{form} without a coordinate system", geometries, table)
    return Layer(form, geometries, table, crs)


def _geopackage_types(database: sqlite3.Connection, path: Path) -> dict[str, str]:
    """Return each layer's type of geometry. Views and virtual tables could run anything, so are not read."""
    tables = set()
    for kind, name, page, sql in database.execute("SELECT type, name, rootpage, sql FROM sqlite_master"):
        is_virtual = kind == "table" and not page and not _SPATIAL_INDEX.fullmatch(str(sql))
        if is_virtual or (kind == "view" and str(name).lower().startswith(("gpkg_", "rtree_"))):
            raise InputError(
                f"{path}: {str(name)[:60]!r} is a virtual table, which is not supported. "
                "Export the layer to a new GeoPackage."
            )
        if kind == "table" and page:
            tables.add(str(name).lower())
    if "gpkg_contents" not in tables:
        raise InputError(f"{path}: an SQLite database, not a GeoPackage. Export it as one.")
    if "gpkg_geometry_columns" not in tables:
        return {}
    for row in database.execute("SELECT * FROM gpkg_spatial_ref_sys"):
        refuse_linked_files(str(row), path)
    layers = database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns")
    types = {str(name): str(kind).upper().replace("SURFACE", "POLYGON") for name, kind in layers}
    return {name: kind for name, kind in types.items() if name.lower() in tables}


def _read_with_gdal(source: str, layer: str | None, path: Path) -> tuple[Any, Table, str | None]:
    """Return a layer's geometries, their properties, and the coordinate system."""
    pyogrio = import_gis("pyogrio", path, "reading a Shapefile or a GeoPackage")
    # pyogrio raises RuntimeErrors. It warns of M values, which are not used, and of rings that GDAL rewinds.
    unreadable = f"{path}: GDAL cannot read it ({{cause}}). Export it again."
    with refusing(unreadable, RuntimeError, ValueError, shapely.errors.ShapelyError):
        count = pyogrio.read_info(source, layer=layer, force_feature_count=True)["features"]
        check_limit(count, MAX_FEATURES, "features", path)
        meta, _, wkb, columns = pyogrio.raw.read(source, layer=layer, datetime_as_string=True)
        geometries = shapely.from_wkb(wkb, on_invalid="fix")
    records: list[dict[str, Any]] = [{} for _ in geometries]
    for key, column in zip(meta["fields"], columns, strict=True):
        for record, value in zip(records, column.tolist(), strict=True):
            record[str(key)] = value if value == value else None  # pyogrio gives NaN for a missing number
    return geometries, _properties_table(records, path), meta["crs"]
