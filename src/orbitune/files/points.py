"""Sites from a CSV, TSV, xlsx or GeoJSON file."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.cells import SET_DECIMAL, Cell, CellError, decimal_marks, is_blank, parse_number
from orbitune.files.columns import Columns, find_columns, find_position, is_bare_elevation, km_per_unit
from orbitune.files.coordinates import parse_latitude, parse_longitude
from orbitune.files.delimited import read_delimited
from orbitune.files.geojson import Shape, positions, read_shapes
from orbitune.files.tables import Row, Table, refuse_element_sets
from orbitune.files.text import decode, read_bytes
from orbitune.files.workbooks import is_workbook, read_workbook
from orbitune.ground.sites import Sites
from orbitune.settings.limits import MAX_TARGETS

log = logging.getLogger(__name__)

_LOWEST_MASK_DEG = -10.0  # as for sensor.min_elevation_deg
_HEIGHT_RANGE_KM = (-12.0, 100.0)  # from the deepest sea floor to the edge of space
_JSON_START = re.compile(r"\s*(\{|\[\s*[\[\]{])")
_HEIGHT_WITH_UNIT = re.compile(r"(.*\d)\s?(m|km|ft)")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)
_FORMULA_GUARD = re.compile(r"^'(?=\s*[=+\-@])")


def read_points(
    path: Path,
    *,
    weight: str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Sites:
    """A site for each row or point, in the file's order.

    `weight`, `lat` and `lon` name columns. `decimal` ("." or ",") settles numbers such as 1,234.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"targets.decimal is {decimal!r}. Set {SET_DECIMAL}.")
    data = read_bytes(path)
    if is_workbook(data):
        _warn_unused(path, "a workbook", encoding=encoding)
        table, usual_mark = read_workbook(data, path, sheet, lat, lon), None
    elif _JSON_START.match(text := decode(data, path, encoding)) or path.suffix.lower().endswith("json"):
        _warn_unused(path, "GeoJSON", sheet=sheet, lat=lat, lon=lon)
        return _sites(*_geojson_table(text, path, weight), decimal, usual_mark=".")
    else:
        _warn_unused(path, "a text file", sheet=sheet)
        table, delimiter = read_delimited(text, path, lat, lon)
        usual_mark = "." if delimiter == "," else None
    header, where = table.header.texts(), f"{table.source}, {table.header.place}"
    columns = find_columns(header, find_position(header, lat, lon, where), weight, where)
    return _sites(table, columns, decimal, usual_mark)


def _warn_unused(path: Path, kind: str, **options: str | None) -> None:
    for key, value in options.items():
        if value is not None:
            log.warning("%s: targets.%s has no effect on %s.", path, key, kind)


def _geojson_table(text: str, path: Path, weight: str | None) -> tuple[Table, Columns]:
    """A row for each point: its position, then its feature's properties."""
    if '"coordinates"' not in text:
        refuse_element_sets(text, str(path))
    points = read_shapes(text, path, "Point")
    # Features need not agree on the letter case of their keys.
    keys = {key.strip().casefold(): key for point in points for key in point.properties}
    found = find_columns(["", "", "", *keys.values()], (0, 1), weight, str(path))
    header = Row("properties", ["latitude", "longitude", "height_m", *keys.values()])

    def row(point: Shape) -> Row:
        lon, lat = positions([point.coordinates], f"{path}, {point.place}")[0].tolist()
        properties = {key.strip().casefold(): value for key, value in point.properties.items()}
        z = point.coordinates[2] if len(point.coordinates) > 2 else None
        return Row(point.place, [lat, lon, *map(_json_cell, [z, *map(properties.get, keys)])])

    return Table(str(path), header, map(row, points)), replace(found, height=found.height or 2)


def _json_cell(value: Any) -> Cell:
    if type(value) in (int, float) and abs(value) < 1e300:
        return float(value)
    return "" if value is None else str(value)


@dataclass(frozen=True)
class _Column:
    source: str
    heading: str
    places: list[str]
    cells: list[Cell]

    def parse(self, convert: Callable[[Cell], float], blank: float | None = None) -> Floats:
        """`blank` is the value of an empty cell, where one is allowed."""
        values = []
        for place, cell in zip(self.places, self.cells, strict=True):
            try:
                if is_blank(cell) and blank is None:
                    raise CellError("is empty. Fill it in, or remove the row.")
                values.append(blank if is_blank(cell) else convert(cell))
            except CellError as error:
                shown = "" if is_blank(cell) else f" {_text(cell)[:40]!r}"
                raise InputError(f"{self.source}, {place}: {self.heading}{shown} {error}") from None
        return np.array(values, float)


def _sites(table: Table, columns: Columns, given_mark: str | None, usual_mark: str | None) -> Sites:
    lat, lon, names, weights, masks, heights = _columns(table, columns)
    site_names = _names(names)
    lat_deg, lon_deg = lat.parse(parse_latitude), lon.parse(parse_longitude)
    # In an angle, a point or a comma can only be the decimal mark.
    angle_marks = {m for m in ".," if any(isinstance(c, str) and m in c for c in lat.cells + lon.cells)}

    def mark(column: _Column) -> str | None:
        """From the setting, the column's own numbers, the angles or the format, in that order."""
        if given_mark:
            return given_mark
        own = decimal_marks(column.cells)
        marks = own or angle_marks
        if len(marks) == 1:
            return min(marks)
        # A comma in a number is never usual, so it is not taken on trust.
        return None if own or any("," in str(cell) for cell in column.cells) else usual_mark

    return Sites(
        names=site_names,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        weight=np.ones(len(lat_deg)) if columns.weight is None else _weights(weights, mark(weights)),
        height_km=_heights_km(heights, mark(heights)),
        min_elevation_deg=masks.parse(_mask_deg, blank=math.nan),
    )


def _columns(table: Table, columns: Columns) -> list[_Column]:
    """The columns in use, in the order of the fields of `Columns`. One that the file lacks is blank."""
    indices, header, places = astuple(columns), table.header.texts(), list[str]()
    kept = [_Column(table.source, "" if i is None else header[i], places, []) for i in indices]
    for place, cells in table.rows:
        if len(places) == MAX_TARGETS:
            raise InputError(
                f"{table.source}, {place}: over the limit of {MAX_TARGETS:,} targets. Use fewer."
            )
        places.append(place)
        for column, i in zip(kept, indices, strict=True):
            column.cells.append("" if i is None or i >= len(cells) else cells[i])
    if not places:
        raise InputError(
            f"{table.source}, {table.header.place}: no sites below the header. Add a row for each."
        )
    return kept


def _text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell.strip()


def _names(column: _Column) -> tuple[str, ...]:
    names = tuple(_FORMULA_GUARD.sub("", _text(cell)) for cell in column.cells)
    # Sums of coordinates can pass for a site, and one that weighs as much as all the others.
    if len(names) > 1 and _TOTAL.fullmatch(names[-1]):
        raise InputError(
            f"{column.source}, {column.places[-1]}: {names[-1]!r} looks like a row of totals. "
            "Remove it, or rename it if it is a site."
        )
    return names


def _weights(column: _Column, mark: str | None) -> Floats:
    def weight(cell: Cell) -> float:
        if (value := parse_number(cell, mark)) < 0:
            raise CellError("is negative. Use 0 for a site that should not count.")
        return value

    weights = column.parse(weight)
    if not 0 < sum(weights.tolist()) < math.inf:
        cause = "adds up to infinity. Scale it down" if weights.any() else "is 0 throughout. Weight some site"
        raise InputError(
            f"{column.source}: {column.heading} {cause}, or set targets.weight to another column."
        )
    return weights


def _heights_km(column: _Column, mark: str | None) -> Floats:
    scale, (low, high) = km_per_unit(column.heading), _HEIGHT_RANGE_KM

    def height_km(cell: Cell) -> float:
        number, unit = _without_unit(cell)
        if not low <= (value := parse_number(number, mark) * (unit or scale)) <= high:
            raise CellError(
                f"is {value:g} km, outside {low:g} to {high:g} km. Correct it or the unit in its heading."
            )
        return value

    heights = column.parse(height_km, blank=0.0)
    if is_bare_elevation(column.heading) and heights.min() >= 0 and heights.max() <= 90 * scale:
        log.warning(
            "%s: column %r was read as height in metres. Call it height_m to confirm that, "
            "or min_elevation_deg if it is the lowest angle at which a site sees a satellite.",
            column.source,
            column.heading,
        )
    return heights


def _without_unit(cell: Cell) -> tuple[Cell, float | None]:
    """A height such as "760 m" as its number and the kilometres in its unit."""
    match = _HEIGHT_WITH_UNIT.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return (match[1], km_per_unit(f"height {match[2]}")) if match else (cell, None)


def _mask_deg(cell: Cell) -> float:
    # As in any angle, a comma can only be the decimal mark.
    value = parse_number(cell if isinstance(cell, float) else cell.rstrip(" °º").replace(",", "."), ".")
    if not _LOWEST_MASK_DEG <= value < 90:
        raise CellError(
            f"is not from {_LOWEST_MASK_DEG:g}° to below 90°. If it is a height, call it height_m."
        )
    return value
