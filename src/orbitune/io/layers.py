"""The features of GeoJSON, KML, WKT, a Shapefile or a GeoPackage, as shapely geometries beside a table."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from orbitune.errors import InputError
from orbitune.io import crs as ogr
from orbitune.io.cells import Cell, text_of
from orbitune.io.crs import WGS84, short_code
from orbitune.io.table import Table, records_table
from orbitune.io.text import (
    JSON_START,
    SHAPEFILE_START,
    SQLITE_START,
    ZIP_START,
    Archive,
    check_limit,
    decode,
    excerpt,
    listing,
    parse_json,
    parse_xml,
    read_bytes,
    refuse_format,
    too_deep,
    unfenced,
)
from orbitune.settings import base

log = logging.getLogger(__name__)

_GIS_FORMATS = "GeoJSON, KML, KMZ, a Shapefile, a GeoPackage or WKT"
REMEDIES = {
    "Point": f"Give sites as CSV, xlsx, JSON, {_GIS_FORMATS}, or use targets=region for polygons.",
    "Polygon": f"Give a region as {_GIS_FORMATS}, or use targets=points for sites.",
}
_ELEMENT_SET = re.compile(r'MEAN_MOTION|(?:^|")1 [ \w]{5}[UCS] .{50,}', re.MULTILINE)
_KML = re.compile(r"\s*(?:<.{0,20000}?)?<(?:\w+:)?(?:kml|Placemark)[\s>]", re.DOTALL)
# ArcGIS exports a feature's attributes only as a table in its description.
_DESCRIBED = re.compile(r"<t[dh][^<>]*>([^<>]{1,60})</t[dh]>\s*<td[^<>]*>([^<>]*)</td>\s*</tr>", re.I)
_WKT = re.compile(
    r"(?:SRID=(\d{1,9}) ?; ?)?((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON|CURVE|SURFACE)|GEOMETRYCOLLECTION"
    r"|CURVEPOLYGON|CIRCULARSTRING|COMPOUNDCURVE)\s{0,9}(?:ZM?|M)?\s{0,99}"
    r"(?:EMPTY\b|\(\s*(?:[(A-Z]{4}|\(|[-+.\d][-+.\de]*\s)).*)",
    re.IGNORECASE | re.DOTALL,
)
_WKT_COMMENT = re.compile(r"^[ \t]*(?:#|--).*", re.MULTILINE)
_WKT_SEPARATORS = " \t\n,;\"'"
_GEOJSON_CELL = re.compile(r"""\{.*["']coordinates["']\s*:.*\}""", re.DOTALL)
_PYTHON_TO_JSON = str.maketrans("'()", '"[]')  # pandas writes a geometry as Python prints it


@dataclass(frozen=True)
class Layer:
    """The features of a file, or of the chosen layer in it."""

    form: str  # for the user: KML, or GeoPackage layer 'sites'
    geometries: Sequence[BaseGeometry | None]
    table: Table  # the properties, with a row for each geometry
    crs: str | None = None  # an authority's code or WKT; None is longitude and latitude in WGS 84

    def described(self, converted_from: str | None) -> str:
        system = f"converted from {converted_from} to" if converted_from else "as longitude and latitude in"
        return f"{self.form}, {system} WGS 84"

    def parts(self, kind: str) -> tuple[Any, Any]:
        """The points or polygons in the features, and the row of each. Other geometries are left out."""
        parts, rows = np.array(self.geometries, object), np.arange(len(self.geometries))
        while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
            parts, index = shapely.get_parts(parts, return_index=True)
            rows = rows[index]
        is_wanted = shapely.get_type_id(parts) == shapely.GeometryType[kind.upper()]
        is_wanted &= ~shapely.is_empty(parts)
        source = self.table.source
        if not is_wanted.any():
            raise InputError(f"{source}: the file holds no {kind.lower()}s. {REMEDIES[kind]}")
        others = np.union1d(rows[~is_wanted], np.setdiff1d(np.arange(len(self.geometries)), rows))
        if len(others):
            log.warning(
                "%s: left out what is not a %s, in %d feature(s) such as %s.",
                *(source, kind.lower(), len(others), self.table.place(others[0])),
            )
        return parts[is_wanted], rows[is_wanted]


def feature_name(properties: dict[str, Any]) -> str:
    texts = {key.strip().lower(): value for key, value in properties.items() if value}
    return next((str(texts[key]) for key in ("name", "admin", "title", "label") if key in texts), "")


def _place(row: int, properties: dict[str, Any]) -> str:
    name = feature_name(properties)
    return f"feature {row + 1} ({excerpt(name)})" if name else f"feature {row + 1}"


def _layer(form: str, geometries: Any, records: list[dict[str, Any]], path: Path, crs: str | None) -> Layer:
    table = records_table(records, str(path), lambda row: _place(row, records[row]))
    return Layer(form, geometries, table, crs)


def open_targets(path: Path, kind: str, layer: str | None, encoding: str | None = None) -> Any:
    """What a file of targets holds: a `Layer`, a workbook as bytes, other text, or other JSON."""
    data = read_bytes(path)
    archive = Archive(data, path) if data.startswith(ZIP_START) else None
    if archive and archive.ending_in("workbook.xml"):
        return data
    if archive and (documents := archive.ending_in(".kml")):  # a KMZ's main document may only link to others
        return _kml([decode(archive.read(name), path) for name in documents], path, "KMZ")
    if archive and not (archive.ending_in(".shp") or archive.ending_in(".gpkg")):
        raise InputError(
            f"{path}: this is a zip archive of {listing(archive.names)}. Unpack it. {REMEDIES[kind]}"
        )
    if archive or data.startswith((SQLITE_START, SHAPEFILE_START)):
        form, geometries, records, crs = ogr.read_layer(archive or data, path, kind, layer)
        return _layer(form, geometries, records, path, crs)
    if layer is not None:
        log.warning("%s: the setting `layer` has no effect on a file without layers.", path)
    refuse_format(data, path, REMEDIES[kind])
    text = unfenced(decode(data, path, encoding))
    if _KML.match(text) and "<gpx" not in text[:20_000]:
        return _kml([text], path, "KML")
    if _ELEMENT_SET.search(text[:10_000]) and not re.search(r'(?i)"coordinates"|\blat', text[:10_000]):
        raise InputError(f"{path}: this file holds element sets, not places. Give it as fleet.file.")
    refuse_format(text, path, REMEDIES[kind])
    if JSON_START.match(text):
        return _json(text, path)
    if _WKT.match(_WKT_COMMENT.sub("", text[:100_000]).lstrip(_WKT_SEPARATORS)):
        cells = list(_wkt_texts(_WKT_COMMENT.sub("", text), path))
        table = Table(str(path), [""], [cells], lambda row: f"feature {row + 1}")
        return replace(geometry_layer(table), form="WKT")
    return text


def _json(text: str, path: Path) -> Any:
    """A layer if the text is GeoJSON (RFC 7946), and otherwise its value."""
    if '"coordinates"' in text:  # counted in the text, as parsing it is the costly part
        check_limit(text.count('"coordinates"'), base.MAX_FEATURES, "features", path)
        if text.count("[") > base.MAX_CORNERS:
            corners = sum(1 for _ in re.finditer(r"\[\s*[-\d]", text))
            check_limit(corners, base.MAX_CORNERS, "corners", path)
    document = parse_json(text, path, base.MAX_FEATURES)
    features = document if isinstance(document, list) else [document]
    if _type(document) == "featurecollection":
        features = document.get("features")
        if not isinstance(features, list):
            raise InputError(f'{path}: "features" is missing or is not a list. Export the file again.')
    # A plain list of sites may have a "type" too.
    elif not any(_type(f) and f.keys() & {"geometry", "geometries", "coordinates"} for f in features[:20]):
        return document
    check_limit(len(features), base.MAX_FEATURES, "features", path)
    records = [_object(feature, "properties") for feature in features]
    members = [feature.get("geometry") if _type(feature) == "feature" else feature for feature in features]
    crs = _one_system(set(map(_crs, [document, *features, *members])) - {None}, path)
    with suppress(ValueError, TypeError, LookupError, OverflowError):  # plain points are made all at once
        positions = np.array([member["coordinates"] for member in members if _type(member) == "point"], float)
        if positions.shape in ((len(members), 2), (len(members), 3)):
            return _layer("GeoJSON", shapely.points(positions), records, path, crs)
    geometries = []
    for row, member in enumerate(members):
        try:
            geometries.append(_geojson_geometry(member))
        except ValueError as error:
            raise InputError(f"{path}, {_place(row, records[row])}: {error}") from None
    return _layer("GeoJSON", geometries, records, path, crs)


def _geojson_geometry(geometry: Any) -> BaseGeometry | None:
    try:
        if _type(geometry) == "point" and geometry["coordinates"]:  # there may be a fourth number
            return shapely.Point(geometry["coordinates"][:3])
        if _type(geometry) == "multipoint":  # some may have a height, and others none
            return shapely.MultiPoint([shapely.Point(point[:3]) for point in geometry["coordinates"]])
        with np.errstate(invalid="ignore"):
            return None if geometry is None else shape(geometry)
    except Exception as error:  # shapely passes on whatever its walk through the lists raises
        raise ValueError(
            f"not a GeoJSON geometry ({str(error)[:100]}). Give its type, and [longitude, latitude] numbers "
            "in as many brackets as that type requires."
        ) from None


def _type(item: Any) -> str:
    kind = item.get("type") if isinstance(item, dict) else None
    return kind.strip().lower() if isinstance(kind, str) else ""


def _object(item: Any, key: str) -> dict[str, Any]:
    member = item.get(key) if isinstance(item, dict) else None
    return member if isinstance(member, dict) else {}


def _crs(item: Any) -> str | None:
    """Files older than RFC 7946 may name a coordinate system, by name or by EPSG code."""
    if not isinstance(item, dict) or item.get("crs") is None:
        return None
    details = _object(item["crs"], "properties")
    return f"EPSG:{details['code']}" if "code" in details else str(details.get("name", item["crs"])).strip()


def _one_system(systems: set[Any], where: Path | str) -> str | None:
    if len(set(map(short_code, systems))) > 1:
        raise InputError(f"{where}: its features are in several coordinate systems. Export it in one.")
    return max(systems, default=None)


def _kml(texts: list[str], path: Path, form: str) -> Layer:
    """The placemarks of all folders. GDAL's drivers would take a coordinate that they cannot read as 0."""
    records, geometries, ticks = list[dict[str, Any]](), [], []
    for text in texts:
        check_limit(text.count("Placemark>") // 2, base.MAX_FEATURES, "features", path)
        if text.count(",") > base.MAX_CORNERS:
            corners = sum(1 for _ in re.finditer(r",\s*[-+\d.]+(?:,[-+\d.]+)?", text))
            check_limit(corners, base.MAX_CORNERS, "corners", path)
        root = parse_xml(text, path)
        if len(texts) == 1 and root.find(".//NetworkLink") is not None:
            raise InputError(
                f"{path}: it has network links, which are not followed. Save what they lead to as KML, "
                "or delete them."
            )
        for row, placemark in enumerate(root.iter("Placemark"), len(records)):
            records.append(_kml_properties(placemark))
            ticks.append(placemark.findtext("visibility", "1").strip())
            try:
                with np.errstate(invalid="ignore"):
                    geometries.append(shapely.GeometryCollection(list(_kml_geometries(placemark))))
            except (ValueError, shapely.errors.ShapelyError) as error:
                raise InputError(f"{path}, {_place(row, records[row])}: {error}. Correct it.") from None
    if len(set(ticks)) > 1:  # a whole file may be unticked, which selects nothing
        records = [record | {"visibility": tick} for record, tick in zip(records, ticks, strict=True)]
    return _layer(form, geometries, records, path, None)


def _kml_properties(placemark: Element) -> dict[str, Any]:
    description = placemark.findtext("description", "")
    properties = {key.strip(): value for key, value in _DESCRIBED.findall(description)}
    if description and not properties:
        properties["description"] = description
    properties |= {data.get("name", ""): data.findtext("value", "") for data in placemark.iter("Data")}
    properties |= {data.get("name", ""): data.text for data in placemark.iter("SimpleData")}
    if name := placemark.findtext("name", "").strip():
        return {"name": name} | {key: value for key, value in properties.items() if key.lower() != "name"}
    return properties


def _kml_geometries(placemark: Element) -> Iterator[BaseGeometry]:
    for element in placemark.iter():
        if element.tag == "LineString":
            yield shapely.LineString()
        elif element.tag == "Point":
            positions = _kml_positions(element.findtext("coordinates", ""))
            if len(positions) != 1:
                raise ValueError(f"a point has {len(positions)} positions")
            yield shapely.Point(positions[0])
        elif element.tag == "Polygon":
            outer = element.findall("outerBoundaryIs/LinearRing/coordinates")
            if len(outer) != 1:
                raise ValueError("a polygon needs one outer boundary")
            rings = outer + element.findall("innerBoundaryIs/LinearRing/coordinates")
            shell, *holes = ([point[:2] for point in _kml_positions(ring.text or "")] for ring in rings)
            yield shapely.Polygon(shell, holes)


def _kml_positions(text: str) -> list[list[float]]:
    """Spaces after commas are against the standard, but common, and Google Earth takes them."""
    items = " ".join(text.split()).replace(", ", ",").replace(" ,", ",").strip(",").split()
    positions = [[float(number) for number in item.split(",")] for item in items]
    if len(positions) == 1 or all(len(position) == 1 for position in positions):
        # With one separator throughout, a ring is in threes if its heights are level or it closes so.
        numbers = [number for position in positions for number in position]
        for size in (3, 2):
            is_ring = numbers[:size] == numbers[-size:] or (size == 3 and len(set(numbers[2::3])) == 1)
            if is_ring and len(numbers) % size == 0 and len(numbers) >= 3 * size:
                return [numbers[at : at + size] for at in range(0, len(numbers), size)]
    for item, position in zip(items, positions, strict=True):
        if not 2 <= len(position) <= 3:
            raise ValueError(f"{excerpt(item)} is not longitude,latitude in decimal degrees")
    return positions


def _wkt_texts(text: str, path: Path) -> Iterator[str]:
    """Geometries that follow one another. Each ends where its brackets are all closed."""
    check_limit(text.count("(") // 2, base.MAX_FEATURES, "features", path)
    check_limit(text.count(","), base.MAX_CORNERS, "corners", path)
    start = depth = 0
    for mark in re.finditer(r"[()]|EMPTY|empty", text):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if depth == 0:
            yield text[start : mark.end()].strip(_WKT_SEPARATORS)
            start = mark.end()
    if rest := text[start:].strip(_WKT_SEPARATORS):
        yield rest


def _is_geometry(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_GEOJSON_CELL.fullmatch(cell) or _WKT.match(cell))


def is_geometry_header(header: Sequence[str], below: Sequence[Cell]) -> bool:
    """Whether a row is the header of a table that has a column of WKT or GeoJSON."""
    is_split = len(header) > 1 or not re.search("[;,|]", "".join(header))
    pairs = zip(header, below, strict=False)
    has_geometry = any(heading and _is_geometry(cell) for heading, cell in pairs)
    return is_split and has_geometry and not any(map(_is_geometry, header))


def geometry_layer(table: Table) -> Layer:
    """The layer in a table that has a column of WKT or GeoJSON."""
    index = next((i for i, column in enumerate(table.columns) if _is_geometry(column[0])), 0)
    cells = [text_of(cell) for cell in table.columns[index]]
    check_limit(sum(cell.count(",") for cell in cells), base.MAX_CORNERS, "corners", table.source)
    geometries, systems = list[BaseGeometry | None](), set()
    for row, cell in enumerate(cells):
        try:
            geometry, system = _cell_geometry(cell, table.where(row)) if cell else (None, None)
        except InputError:
            raise
        except (ValueError, shapely.errors.ShapelyError, NotImplementedError) as error:
            raise InputError(f"{table.where(row)}: not valid WKT or GeoJSON ({str(error)[:100]}).") from None
        geometries.append(geometry)
        systems |= {system or WGS84} if cell else set()
    table.headings.pop(index)
    table.columns.pop(index)
    del table.units[index : index + 1]
    return Layer("a table of geometries", geometries, table, _one_system(systems, table.source))


def _cell_geometry(cell: str, where: str) -> tuple[BaseGeometry | None, str | None]:
    """A geometry, and its coordinate system if it names one."""
    if cell.startswith("{"):
        as_json = cell if '"' in cell else cell.replace(",)", ")").translate(_PYTHON_TO_JSON)
        geometry = parse_json(as_json, where)
        return _geojson_geometry(geometry), _crs(geometry)
    if cell.count("(") > base.MAX_NESTING:  # GEOS recurses into each collection
        steps = [1 if bracket == "(" else -1 for bracket in re.findall("[()]", cell)]
        if np.cumsum(steps).max() > base.MAX_NESTING:
            raise too_deep(where, "WKT")
    match = _WKT.match(cell)
    srid, wkt = match.groups() if match else (None, cell)
    if re.search("(?i)CURVE|CIRCULAR|SURFACE", wkt):
        raise ValueError("curves are not read")
    with np.errstate(all="ignore"):
        geometry = shapely.from_wkt(wkt, on_invalid="fix")  # which closes a ring, or gives None
        if geometry is None:
            geometry = shapely.from_wkt(wkt)  # to raise the cause
    return geometry, f"EPSG:{srid}" if srid and int(srid) else None
