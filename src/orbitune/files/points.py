"""Sites from a table (CSV, TSV, xlsx or JSON) or from the points of a GIS file."""

import logging
import math
import re
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.doubts import doubt_remarks, may_be_radians
from orbitune.files.gis.land import warn_if_swapped
from orbitune.files.gis.layers import Json, on_the_globe, open_targets
from orbitune.files.gis.shapes import Layer, point_positions, property_keys, property_of
from orbitune.files.gis.wkt import is_wkt, read_wkt
from orbitune.files.notes import counted, note
from orbitune.files.tables.cells import SET_DECIMAL, cell_of, is_blank, text_of
from orbitune.files.tables.columns import find_columns, find_position, split_angle
from orbitune.files.tables.coordinates import is_decimal
from orbitune.files.tables.delimited import has_sites_header, read_delimited
from orbitune.files.tables.header import Row, Table
from orbitune.files.tables.headings import DEGREES, Heading, words_of
from orbitune.files.tables.hemispheres import may_hold_signs, signed_degrees
from orbitune.files.tables.json_sites import json_table
from orbitune.files.tables.packed_angles import look_packed, unpacked
from orbitune.files.tables.site_values import DecimalMarks, SiteColumns, site_names
from orbitune.files.tables.table_column import Column
from orbitune.files.tables.workbooks import read_workbook
from orbitune.files.text import over_limit, paused_collector
from orbitune.ground.sites import Sites
from orbitune.settings.limits import MAX_TARGETS

log = logging.getLogger(__name__)

_SAMPLE_ROWS = 200
_UNITS = re.compile("unit|uom|format", re.IGNORECASE)  # the heading of a column that names others' units
_MINUTES = re.compile(r"^$|min|^unnamed|(?:\b|_)m+\d?\b|['′]", re.IGNORECASE)  # a heading, or none


def read_points(
    path: Path,
    *,
    weight: str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sites:
    """A site for each row or point, in the file's order.

    `weight`, `lat` and `lon` name columns. `decimal` ("." or ",") settles numbers such as 1,234.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"targets.decimal is {decimal!r}. Set {SET_DECIMAL}.")
    with paused_collector():
        content = open_targets(path, "Point", layer, encoding)
        if isinstance(content, str) and is_wkt(content) and not has_sites_header(content, path, lat, lon):
            content = read_wkt(content, path)
        if isinstance(content, Layer):
            _warn_unused(path, "a GIS file", sheet=sheet, lat=lat, lon=lon)
            return _layer_sites(on_the_globe(content, "Point", path), path, weight, decimal)
        if isinstance(content, bytes):
            _warn_unused(path, "a workbook", encoding=encoding, layer=layer)
            table, usual_mark = read_workbook(content, path, sheet, lat, lon), None
        elif isinstance(content, Json):
            _warn_unused(path, "JSON", sheet=sheet)
            table, usual_mark = json_table(content.document, path, lat, lon), "."
        else:
            _warn_unused(path, "a text file", sheet=sheet)
            table, delimiter = read_delimited(content, path, lat, lon)
            usual_mark = "." if delimiter == "," else None
        return _table_sites(table, path, (lat, lon, weight), DecimalMarks(decimal, set(), usual_mark))


def _warn_unused(path: Path, kind: str, **options: str | None) -> None:
    for key, value in options.items():
        if value is not None:
            log.warning("%s: targets.%s has no effect on %s.", path, key, kind)


def _layer_sites(layer: Layer, path: Path, weight: str | None, decimal: str | None) -> Sites:
    """Properties are the columns, and a third coordinate is the height unless a property gives that."""
    points, source = layer.shapes, str(path)
    if len(points) > MAX_TARGETS:
        raise over_limit(path, MAX_TARGETS, "targets")
    lon_deg, lat_deg = point_positions(points, path).T
    keys, places = ["", "", *property_keys(points)], [point.place for point in points]
    filled = [any(not is_blank(cell_of(property_of(p, key))) for p in points) for key in keys[2:]]
    used = find_columns(["", "", *_unless_empty(keys[2:], filled, weight)], (0, 1), weight, source)[2:]
    columns = SiteColumns(
        *(
            Column(source, keys[i], places, [cell_of(property_of(p, keys[i])) for p in points]) if i else None
            for i in used
        )
    )
    if not columns.height and any(len(point.coordinates) > 2 for point in points):
        heights = [cell_of(point.coordinates[2]) if len(point.coordinates) > 2 else "" for point in points]
        columns = columns._replace(height=Column(source, "z", places, heights))
    lon_deg = np.where(np.abs(lon_deg) > 180, np.round(lon_deg - 360 * np.round(lon_deg / 360), 12), lon_deg)
    warn_if_swapped(np.column_stack([lon_deg, lat_deg]), f"{path}: its coordinates, with longitude first,")
    sites = columns.sites(lat_deg.copy(), lon_deg.copy(), DecimalMarks(decimal, set(), "."))
    facts = [f"{counted(len(sites), 'site')} from {layer.form}", *columns.facts()]
    note(path.name, facts, [key for i, key in enumerate(keys) if key and i not in used])
    return sites


def _table_sites(table: Table, path: Path, named: tuple[str | None, ...], marks: DecimalMarks) -> Sites:
    """`named` are the headings that the settings give for latitude, longitude and weight."""
    header, where = table.header.texts(), f"{table.source}, {table.header.place}"
    position = find_position(header, named[0], named[1], where)
    sample = list(islice(table.rows, _SAMPLE_ROWS))
    first = _columns(table, sample, range(len(header)))
    filled = [not all(map(is_blank, column.cells)) for column in first.values()]
    used = find_columns(_unless_empty(header, filled, named[2]), position, named[2], where)
    _refuse_split_angles(first, position, used, where)
    # Among these are the columns that are empty so far.
    suspects = [i for i in first if i not in used and may_hold_signs(header[i], first[i].cells)]
    kept = _columns(table, chain(sample, table.rows), [i for i in (*used, *suspects) if i is not None])
    if late := {i for i in suspects if not filled[i] and not all(map(is_blank, kept[i].cells))}:
        filled = [is_filled or i in late for i, is_filled in enumerate(filled)]
        used = find_columns(_unless_empty(header, filled, named[2]), position, named[2], where)
    columns = SiteColumns(*(None if i is None else kept[i] for i in used[2:]))
    if columns.name:
        site_names(columns.name)  # a row of totals is the likelier cause of a latitude out of range
    others = {i: kept[i] for i in suspects if filled[i] and i not in used}
    lat, lon = (unpacked(kept[i]) for i in position)
    lat_deg, lat_how, lat_signs = signed_degrees("lat", position[0], lat, others, where)
    lon_deg, lon_how, lon_signs = signed_degrees("lon", position[1], lon, others, where)
    stated = [
        f"in {cell}" for i in first if i not in used and _UNITS.search(header[i]) for cell in first[i].cells
    ]
    _doubt_units(" ".join([table.title, *stated]), lat, columns.height, where)
    _doubt_position(lat, lon, lat_deg, lon_deg, where)
    # In an angle, a point or a comma can only be the decimal mark.
    of_angles = {m for m in ".," if any(isinstance(c, str) and m in c for c in lat.cells + lon.cells)}
    sites = columns.sites(lat_deg, lon_deg, marks._replace(of_angles=of_angles))
    facts = [f"latitude from {lat.heading!r} ({lat_how})", f"longitude from {lon.heading!r} ({lon_how})"]
    note(
        path.name + table.source.removeprefix(str(path)),
        [counted(len(sites), "site"), *facts, *columns.facts()],
        [
            text or f"column {i + 1}"
            for i, text in enumerate(header)
            if i not in (*used, lat_signs, lon_signs) and (text or filled[i])
        ],
    )
    return sites


def _unless_empty(headings: list[str], filled: list[bool], weight: str | None) -> list[str]:
    """A column with nothing in it says nothing, whatever its heading. Missing weights are still a fault."""
    return [
        text if is_filled or (weight or "weight").casefold() == text.casefold() else ""
        for text, is_filled in zip(headings, filled, strict=True)
    ]


def _are_plain(angles: Column) -> bool:
    """Whether they are single numbers, perhaps with a hemisphere, under a heading without "decimal"."""
    numbers = all(is_decimal(text_of(cell).strip("NSEW ")) for cell in angles.cells[:_SAMPLE_ROWS])
    return numbers and not {*words_of(angles.heading)} & {"dd", "decimal"}


def _doubt_units(remarks: str, lat: Column, height: Column | None, where: str) -> None:
    assumed = {}
    if _are_plain(lat):
        assumed[r"(?i)\b(?:dms|d+\.?mm[.ms]*|radians)\b"] = (
            f"{lat.heading!r} was read as decimal degrees. Add (DMS), (DDMM) or (decimal) to both "
            "coordinates, or convert them"
        )
    if height and not Heading.of(height.heading).units:
        assumed[r"(?i)\b(?:feet|ft|in km)\b"] = (
            f"{height.heading!r} was read as metres. Call it height_m, height_ft or height_km"
        )
    doubt_remarks(remarks, assumed, where)


def _doubt_position(lat: Column, lon: Column, lat_deg: Floats, lon_deg: Floats, where: str) -> None:
    lead, words = f"{where}: columns {lat.heading!r} and {lon.heading!r}", {*words_of(lat.heading)}
    are_bare = _are_plain(lat)
    is_small = np.abs(lat_deg).max() <= math.pi / 2 and may_be_radians([*lat_deg, *lon_deg], decimals=2)
    if are_bare and is_small and not words & DEGREES:
        log.warning("%s were read as degrees, but may be radians. Convert them, or add (deg) to both.", lead)
    elif are_bare and look_packed(lat_deg, lon_deg):
        log.warning(
            "%s were read as decimal degrees, but their digits look like minutes and seconds, as in 48.0824 "
            "for 48°08'24\". Add (DMS) to both if they are, or (decimal) if not.",
            lead,
        )
    else:
        warn_if_swapped(np.column_stack([lon_deg, lat_deg]), lead)


def _columns(table: Table, rows: Iterable[Row], indices: Iterable[int]) -> dict[int, Column]:
    header, places = table.header.texts(), list[str]()
    kept = {i: Column(table.source, header[i], places, []) for i in indices}
    for place, cells in rows:
        if len(places) == MAX_TARGETS:
            raise over_limit(f"{table.source}, {place}", MAX_TARGETS, "targets")
        places.append(place)
        for i, column in kept.items():
            column.cells.append(cells[i] if i < len(cells) else "")
    if not places:
        raise InputError(
            f"{table.source}, {table.header.place}: no sites below the header. Add a row for each."
        )
    return kept


def _refuse_split_angles(
    columns: dict[int, Column], position: tuple[int, int], used: tuple[int | None, ...], where: str
) -> None:
    """Whole degrees, each followed by a spare column of what may be minutes, are not the whole angle."""

    def holds(i: int, is_whole: bool) -> bool:
        texts = [text_of(cell).strip("-+°'′") for cell in columns[i].cells]
        if is_whole:
            return all(text.isdecimal() for text in texts)
        if not _MINUTES.search(columns[i].heading):
            return False
        wholes = [text.replace(",", ".").partition(".")[0] for text in texts]
        return all(whole.isdecimal() and len(whole) <= 2 and int(whole) < 60 for whole in wholes)

    if all(
        i + 1 in columns and i + 1 not in used and holds(i, True) and holds(i + 1, False) for i in position
    ):
        raise split_angle(columns[position[0] + 1].heading or f"number {position[0] + 2}", where)
