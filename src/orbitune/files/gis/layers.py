"""A file of targets, opened by its content: a GIS layer, a workbook, plain JSON or text."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from orbitune.errors import InputError
from orbitune.files.archives import Archive
from orbitune.files.formats import (
    COMPOUND_FILE_START,
    SHAPEFILE_START,
    SQLITE_START,
    ZIP_START,
    binary_format,
    text_format,
    unread_format,
)
from orbitune.files.gis.crs import in_degrees
from orbitune.files.gis.geojson import check_geojson_size, is_geojson, read_geojson
from orbitune.files.gis.kml import read_kml
from orbitune.files.gis.ogr import chosen_layer, read_geopackage, read_shapefile, shapefile_kind
from orbitune.files.gis.shapes import Kind, Layer, of_kind
from orbitune.files.notes import listing
from orbitune.files.tables.header import refuse_element_sets
from orbitune.files.text import declared_encoding, decode, parse_json, paused_collector, read_bytes, unfenced
from orbitune.settings.limits import MAX_FEATURES

log = logging.getLogger(__name__)

_GIS_FORMATS = "GeoJSON, KML, KMZ, a Shapefile, a GeoPackage or WKT"
REMEDIES = {
    "Point": f"Give sites as CSV, xlsx, JSON, {_GIS_FORMATS}.",
    "Polygon": f"Give a region as {_GIS_FORMATS}.",
}
_JSON_START = re.compile(r"\s*(?://.*\n\s*)?(\{|\[\s*(?:[\[\]{\"]|-?[\d.]+\s*,))")
_ZIPPED = {
    "word/document.xml": "a Word document",
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "content.xml": "an OpenDocument file (ods)",
    ".iwa": "an Apple Numbers file",
    ".gdbtable": "an Esri file geodatabase",
    ".qgs": "a QGIS project",
}


@dataclass(frozen=True)
class Json:
    """A JSON document that is not GeoJSON."""

    document: Any


def open_targets(
    path: Path, kind: Kind, layer: str | None = None, encoding: str | None = None
) -> Layer | Json | str | bytes:
    """What the file holds. Text is a `str`, and a workbook is `bytes`. A layer is as the file has it."""
    data = read_bytes(path)
    with paused_collector():
        if data.startswith(ZIP_START):
            return _unzipped(data, path, kind, layer)
        if data.startswith(SQLITE_START):
            return read_geopackage(data, _first_filled(Path(f"{path.resolve()}-wal")), path, kind, layer)
        if layer is not None:
            log.warning("%s: targets.layer has no effect on a file without layers.", path)
        if data.startswith(SHAPEFILE_START):
            return read_shapefile(
                lambda suffix: _first_filled(path.with_suffix(suffix), path.with_suffix(suffix.upper())),
                path,
                "Shapefile",
            )
        if data.startswith(COMPOUND_FILE_START):
            return data
        if name := binary_format(data):
            raise unread_format(path, name, REMEDIES[kind])
        return _from_text(unfenced(decode(data, path, encoding or declared_encoding(data))), path, kind)


def on_the_globe(layer: Layer, kind: Kind, path: Path) -> Layer:
    """The layer's shapes of one kind in degrees, with a `form` that says what they were in."""
    shapes, system = in_degrees(of_kind(layer.shapes, kind, path), layer.crs, path)
    joint = " " if layer.form.endswith("taken as") else ", "
    return replace(layer, form=layer.form + joint + system, shapes=shapes, crs=None)


def _from_text(text: str, path: Path, kind: Kind) -> Layer | Json | str:
    name = text_format(text)
    if name == "KML":
        return read_kml(text, path)
    is_json = bool(_JSON_START.match(text)) or path.suffix.lower().endswith("json")
    if (name or is_json) and '"coordinates"' not in text:
        refuse_element_sets(text, str(path))
    if name:
        raise unread_format(path, name, REMEDIES[kind])
    if not is_json or not text.lstrip().startswith(("{", "[", "//")):
        return text
    check_geojson_size(text, path)
    document = parse_json(text, path, (MAX_FEATURES, "sites or features"))
    return read_geojson(document, path) if kind == "Polygon" or is_geojson(document) else Json(document)


def _first_filled(*files: Path) -> bytes | None:
    return next((read_bytes(file) for file in files if file.is_file() and file.stat().st_size), None)


def _unzipped(data: bytes, path: Path, kind: Kind, layer: str | None) -> Layer | bytes:
    archive = Archive(data, path)
    if archive.ending_in("workbook.xml"):
        return data
    if shapefiles := archive.ending_in(".shp"):
        return _zipped_shapefile(archive, shapefiles, path, kind, layer)
    if documents := archive.ending_in(".kml"):
        # A KMZ's main document often only links to the others in it.
        texts = (decode(kml := archive.read(name), path, declared_encoding(kml)) for name in documents)
        filled = [text for text in texts if "Placemark" in text or len(documents) == 1]
        return Layer("KMZ", [shape for text in filled for shape in read_kml(text, path).shapes])
    if len(packages := archive.ending_in(".gpkg")) == 1:
        pending = archive.read(wal) if (wal := f"{packages[0]}-wal") in archive.names else None
        return read_geopackage(archive.read(packages[0]), pending, path, kind, layer)
    if name := next((name for ending, name in _ZIPPED.items() if archive.ending_in(ending)), None):
        raise unread_format(path, name, REMEDIES[kind])
    raise InputError(
        f"{path}: this is a zip archive with no Shapefile or KML in it, but {listing(archive.names)}. "
        f"Unpack it. {REMEDIES[kind]}"
    )


def _zipped_shapefile(
    archive: Archive, members: list[str], path: Path, kind: Kind, layer: str | None
) -> Layer:
    stems = [PurePosixPath(member).stem for member in members]
    names = dict(
        zip(stems if len({*stems}) == len(stems) else [m[:-4] for m in members], members, strict=True)
    )
    name = chosen_layer({n: shapefile_kind(archive.start(m)) for n, m in names.items()}, kind, layer, path)
    by_case = {member.lower(): member for member in archive.names}

    def part(suffix: str) -> bytes | None:
        member = by_case.get(names[name][:-4].lower() + suffix)
        return archive.read(member) if member else None

    return read_shapefile(part, path, f"Shapefile {name[:60]!r}")
