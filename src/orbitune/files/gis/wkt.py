"""Well-known text (WKT): geometries one after another, or a table with a column of WKT or GeoJSON."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from orbitune.errors import InputError
from orbitune.files.gis.crs import short_code
from orbitune.files.gis.geojson import read_geojson
from orbitune.files.gis.shapes import Layer, Shape, feature_place, shapes_of
from orbitune.files.text import lines_of, over_limit, parse_json
from orbitune.settings.limits import MAX_CORNERS, MAX_FEATURES, MAX_NESTING

_GEOMETRY = re.compile(
    r"(?:SRID=(\d{1,9}) ?; ?)?\b((?:MULTI)?(?:POINT|LINESTRING|POLYGON|CURVE|SURFACE)|GEOMETRYCOLLECTION"
    r"|CURVEPOLYGON|CIRCULARSTRING|COMPOUNDCURVE)\s{0,9}(?:ZM?|M)?\s{0,99}"
    r"(?:\((?=\s*(?:[-+.\d(]|SRID|MULTI|POINT|LINE|POLY|GEOM|CIRC|COMP|CURVE))|EMPTY\b)",
    re.IGNORECASE,
)
_GEOJSON = re.compile(r"""\{.*["']coordinates["']\s*:""", re.DOTALL)
_AS_JSON = str.maketrans("'()", '"[]')  # pandas writes a geometry as Python prints it
_COMMENT = re.compile(r"^[ \t]*(?:#|--).*", re.MULTILINE)
_BETWEEN = " \t\n,;\"'"
_SAMPLE = 100_000

_Feature = tuple[str, dict[str, Any]]  # its WKT and its properties


def is_wkt(text: str) -> bool:
    """Whether the text is WKT, or a table that has a column of it."""
    return _is_bare(text) or bool(_delimiter(text[:_SAMPLE]))


def read_wkt(text: str, path: Path) -> Layer:
    delimiter = None if _is_bare(text) else _delimiter(text[:_SAMPLE])
    if text.count(",") > MAX_CORNERS:
        raise over_limit(path, MAX_CORNERS, "corners")
    if text.count("(") > 2 * MAX_FEATURES:
        raise over_limit(path, MAX_FEATURES, "features")
    features = _table(text, delimiter, path) if delimiter else _bare(_COMMENT.sub("", text))
    shapes, systems = list[Shape](), set[str | None]()
    for number, (wkt, properties) in enumerate(features, 1):
        place, lead = feature_place(number, properties), _GEOMETRY.match(wkt)
        if _GEOJSON.match(wkt):
            cell = Path(f"{path}, {place}")
            as_json = wkt if '"' in wkt else wkt.replace(",)", ")").translate(_AS_JSON)
            inner = read_geojson(parse_json(as_json, cell), cell)
            systems.add(inner.crs)
            shapes += [shape._replace(place=place, properties=properties) for shape in inner.shapes]
            continue
        if lead:
            systems.add(short_code(f"EPSG:{lead[1]}") if lead[1] and int(lead[1]) else None)
        geometry = _geometry(wkt[lead.start(2) if lead else 0 :], f"{path}, {place}") if wkt else None
        shapes += shapes_of(geometry, place, properties)
    if len({system or "EPSG:4326" for system in systems}) > 1:
        raise InputError(f"{path}: its geometries have different SRIDs. Export it in one coordinate system.")
    return Layer("a table of geometries" if delimiter else "WKT", shapes, next(iter(systems), None))


def _is_bare(text: str) -> bool:
    return bool(_GEOMETRY.match(_COMMENT.sub("", text[:_SAMPLE]).lstrip(_BETWEEN)))


def _geometry(wkt: str, where: str) -> Any:
    # GEOS recurses into each collection.
    if wkt.count("(") > MAX_NESTING and _depths(wkt.encode()).max() > MAX_NESTING:
        raise InputError(f"{where}: WKT nested deeper than the limit of {MAX_NESTING} levels. Flatten it.")
    try:
        # Like a ring in GeoJSON, one that is left open is closed.
        geometry = shapely.from_wkt(wkt, on_invalid="fix")
        return shapely.from_wkt(wkt) if geometry is None else geometry
    except (shapely.errors.GEOSException, NotImplementedError) as error:
        raise InputError(
            f"{where}: not WKT of points or straight-sided polygons ({str(error).strip()[:100]}). Correct it."
        ) from None


def _depths(data: bytes) -> Any:
    codes = np.frombuffer(data, np.uint8)
    brackets = codes[(codes == ord("(")) | (codes == ord(")"))]
    return np.cumsum(np.where(brackets == ord("("), 1, -1))


def _bare(text: str) -> Iterator[_Feature]:
    """A geometry ends where its brackets are all closed."""
    start = depth = 0
    for mark in re.finditer(r"[()]|EMPTY|empty", text):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if depth == 0:
            yield text[start : mark.end()].strip(_BETWEEN), {}
            start = mark.end()
    if rest := text[start:].strip(_BETWEEN):
        yield rest, {}


def _delimiter(sample: str) -> str | None:
    """That with which the first row below the header has a cell of WKT."""
    lines = [line for line in sample.split("\n", 20)[:20] if line.strip()][:2]
    for delimiter in "\t;|," if len(lines) == 2 else "":
        header, row = (next(csv.reader([line], delimiter=delimiter)) for line in lines)
        if len(row) <= len(header) and any(map(_is_geometry, row)) and (len(header) > 1 or delimiter == ","):
            return delimiter
    return None


def _is_geometry(cell: str) -> bool:
    return bool(
        _GEOJSON.match(cell := cell.strip()) or (_GEOMETRY.match(cell) and re.search(r"\d +[-+.\d]", cell))
    )


def _table(text: str, delimiter: str, path: Path) -> list[_Feature]:
    usual_limit = csv.field_size_limit(len(text))
    try:
        reader = csv.reader(lines_of(text, path), delimiter=delimiter)
        header, *rows = (row for row in reader if any(map(str.strip, row)))
    finally:
        csv.field_size_limit(usual_limit)
    column = next((i for i, cell in enumerate(rows[0] if rows else []) if _is_geometry(cell)), None)
    features = []
    for number, row in enumerate(rows or [[]], 1):
        if column is None or len(row) != len(header):
            raise InputError(
                f"{path}, feature {number}: {len(row)} values under {len(header)} headings. "
                "Put double quotes around its geometry."
            )
        properties = {key: cell for i, (key, cell) in enumerate(zip(header, row, strict=True)) if i != column}
        features.append((row[column].strip(), properties))
    return features
