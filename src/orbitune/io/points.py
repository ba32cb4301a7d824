"""Sites from a table (delimited text, xlsx or JSON) or from the points of a GIS file."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io import cells, coordinates
from orbitune.io.cells import DEGREES, KILOMETERS, MINUTES, Cell, CellError, text_of, words_of
from orbitune.io.layers import Layer, geometry_layer, is_geometry_header, open_targets
from orbitune.io.schema import (
    Column,
    Columns,
    FileOptions,
    Quantity,
    UnreadRule,
    any_value,
    every_value,
    is_called,
    may_be_radians,
    other_than,
    quantities_in,
)
from orbitune.io.table import Table, TableKind
from orbitune.io.text import counted, excerpt, listing, note, paused_gc
from orbitune.settings import base
from orbitune.settings.objectives import Horizon, horizon_of
from orbitune.sites import Sites

_LOWEST_LAND_KM = -0.45  # the Dead Sea
_HIGHEST_LAND_KM = 8.85  # Everest
_UNKNOWN_HEIGHT = re.compile(r"(?:-9{3,}|9{4,})(?:\.[09]+)?|-?3276[78]|65535")  # as data sets write it

# The words of headings. A Shapefile cuts them at ten letters.
_LOWEST = "min(?:imum|imale?|ima|dest)?|lowest|lower|limit|lim|threshold"
_HORIZON = "mask(?:ing|e)?|masque|mascara|horiz(?:ont?|o)?|cutoff"
_ELEVATION = "elevacion|elevazione|elevacao|elevations?|elev(?:a|at|ati|atio)?|ele?"
_MASK_WORD = (
    f"(?:{_LOWEST}|{_HORIZON}|{_ELEVATION}|angle|ang|winkel|deg|above|de?|site|station|antenna|local|gs)"
)
_BY_AZIMUTH = "profile?|az(?:imuths?|im|i)?|terrain|skyline|obstructions?"
_NO_ANGLE = r"\b(?:k?m|ft|meters|metres|feet|masl|dem|srtm|class|rank)\b|elevation band"

WEIGHT = Quantity(
    "weight",
    r"(?:site|station|target|point|city|area|rel(?:ative)?|norm(?:ali[sz]ed)?|priority|importance|coverage"
    r"|demand|pop(?:ulation)?)*(?:weight(?:ing|s)?|wgh?t|wt|gewicht(?:ung)?|poids|peso|pondera[tc]ion)",
    cells.units(("pct percent percentage", 1.0)),
    low=0,
    extra_words=r"\d+|to|factor|value|score|share|fraction|total",
    setting="weight",
    advice="Use 0 for a target that should not count.",
)
_height = partial(
    Quantity,
    units={"m": 1e-3} | KILOMETERS,
    low=-12,
    high=100,
    default=0.0,
    extra_words=r"a?msl|asl|above|mean|sea|level|wgs(?:84)?|84|ellipsoid(?:al)?",
)
_SCHEMA = (
    *coordinates.SCHEMA,
    Quantity("name", "name"),
    Quantity("name", "(?:site|station|target|city|place)name"),
    Quantity("name", "site|station|target|city|place|location|label|title|nom|nombre"),
    Quantity("name", "id"),
    WEIGHT,
    Quantity("required revisit time", "requiredg(?:ap)?", MINUTES, low=0, default=math.nan),
    Quantity(
        "horizon",
        f"(?=.*(?:{_BY_AZIMUTH}))(?=.*(?:{_HORIZON}|skyline))(?:{_MASK_WORD}|{_BY_AZIMUTH}|by|pairs)+",
    ),
    _height("height", "height|hgt|altitud(?:e|ine)?|alt|altura|hohe"),
    _height("elevation", "elevation|elevacion|elevazione|elevacao|elev|ele"),
    _height("site height", "(?:site|station|ground)(?:height|altitude|alt|elevation|elev)"),
    Quantity(
        "elevation mask",
        f"(?=.*(?:{_HORIZON})|(?=.*(?:{_LOWEST}|ang|winkel|deg)).*(?<!wink)(?:{_ELEVATION})){_MASK_WORD}+",
        DEGREES,
        low=-10,  # as for sensor.min_elevation_deg
        high=89.999999,
        default=math.nan,
        advice="If it is a height, call it height_m.",
    ),
)

HARMLESS_HEADINGS = (
    r"\b(?:kg|g|lbs?|tons|tonnes|[kmg]?hz|stroke|font|line|land|sea|water|cloud|subnet|netmask|id|delay"
    r"|accuracy|error)\b|^(?!.*(?:decommissioned|retired)).*\b(?:date|time|years?)\b"
)
UNREAD_MASK = UnreadRule(
    r"mask|masque|horizon(?!tal)|cut ?off|zenith|obstruction|^el$|^angle\b|^min(?:alt|ang)"
    r"|^min(?:imum)? angle"
    rf"|^(?!.*(?:{_NO_ANGLE}))(?=.*\b(?:{_LOWEST}|deg|degrees|rad|angle)\b).*(?:elev|\b(?:el|alt|altitude)\b)",
    "an elevation mask",
    "call it min_elevation_deg",
    any_value(r".*[\d.]"),  # a number, or the name of a file
)
UNREAD_WEIGHT = UnreadRule(
    r"w(?:eigh|ieght|eigt|eght|ieg)|gewicht|\b(?:wg?h?t|poids|peso)\b|^(?:w|count|quantity|qty|multiplicity)$",
    "weights",
    "name it in targets.weight",
    lambda values: any_value(r".*\d|high|low")(values) and values.keys() != {"1"},
)
_UNREAD_RULES = (
    UnreadRule(
        r"\b(?:sun|solar)\b.*(?:elev|alt|zenith)", "a minimum Sun elevation", "set that under `sensor`"
    ),
    UNREAD_MASK,
    replace(  # a vaguer heading, with no value above 89
        UNREAD_MASK,
        headings=rf"^(?!.*(?:{_NO_ANGLE})).*\b(?:elev|elevation|(?:look|grazing|visibility) angle"
        r"|(?:e|eps|epsilon|theta) min)\b",
        applies=every_value(r"$|-?[0-8]?\d(?:[.,]\d*)?(?: ?°| ?deg|$)"),
    ),
    UnreadRule(r"required.*(?:gap|revisit)", "a required revisit time", "call it required_gap_min"),
    UnreadRule(
        r"^(?:crs|srs|srid|epsg|projection|frame|body|planet|(?:coord\w*|ref\w*) (?:system|frame))$",
        "a coordinate system other than WGS 84",
        "convert the positions",
        other_than(r"|earth|.*(?:wgs|4326|4979|crs:?84|itr[fs]|etrs|4258|nad ?83|4269|gda).*"),
    ),
)


@paused_gc()
def read_points(path: Path, *, section: str = "targets", **settings: Any) -> Sites:
    """Return a site for each row or point, in the file's order. `settings` are those of `FileOptions`."""
    options = FileOptions(section, **settings)
    content = _open(path, options)
    if isinstance(content, Layer):
        points = content.parts("Point", options)
        columns = Columns(points.table, _SCHEMA, options)
        lon_deg, lat_deg, z_m = shapely.get_coordinates(points.geometries, include_z=True).T
        _refuse_latitude_first(columns, lon_deg, lat_deg)
        facts = [f"{counted(len(lat_deg), 'site')} from {points.description}"]
    else:
        if totals := content.pop_totals():
            raise content.error(f"{totals[0]!r} looks like a row of totals. Remove or rename it.")
        columns = Columns(content, _SCHEMA, options)
        lat_deg, lon_deg, position_facts = coordinates.read_positions(columns)
        z_m = np.full(len(lat_deg), math.nan)
        facts = [counted(len(lat_deg), "site"), *position_facts]
    options.check_ignored(columns.table.headings, path)
    wrapped_deg = np.round(lon_deg - 360 * np.round(lon_deg / 360), 12)  # so 286.1 is the same float as -73.9
    sites = Sites.at(lat_deg.clip(-90, 90), np.where(np.abs(lon_deg) > 180, wrapped_deg, lon_deg))
    sites, property_facts = _with_properties(sites, columns, z_m)
    source = path.name + columns.table.source.removeprefix(str(path))
    note(source, facts + property_facts, columns.ignored_headings())
    return sites


def _open(path: Path, options: FileOptions) -> Layer | Table:
    """Return the file's layer, or its table with columns of latitude and longitude."""
    candidates: list[Sequence[str]] = []

    def has_position(headings: Sequence[str]) -> bool:
        names = quantities_in(headings, _SCHEMA)
        for quantity in coordinates.SCHEMA:
            name = options.heading_of(quantity)
            if name and any(is_called(heading, name) for heading in headings):
                names.add(quantity.name)
        return bool(names & {"latitude", "y"} and names & {"longitude", "x"})

    def is_header(headings: Sequence[str], below: Sequence[Cell]) -> bool:
        candidates.append(headings)
        return has_position(headings) or is_geometry_header(headings, below)

    def is_shared(key: str) -> bool:
        shared = {"elevation mask", "horizon", "required revisit time", "height"}
        return bool(quantities_in([key], _SCHEMA) & shared)

    content = open_targets(path, "Point", TableKind(is_header, base.MAX_TARGETS, is_shared), options)
    if content is None:
        likeliest = max(candidates, key=lambda headings: len(quantities_in(headings, _SCHEMA)), default=[])
        raise InputError(
            f"{path}: found no header with both latitude and longitude, only {listing(likeliest)}. "
            f"Call them lat and lon, or name them with {options.section}.lat and {options.section}.lon. "
            "If they are projected, export a GeoPackage or a Shapefile."
        )
    if isinstance(content, Table) and not has_position(content.headings):
        return geometry_layer(content)
    return content


def _refuse_latitude_first(columns: Columns, first_deg: Floats, second_deg: Floats) -> None:
    """Refuse a layer whose property for latitude matches its first coordinates, and not its second."""
    for column in columns.recognized.values():
        if column.quantity is coordinates.LATITUDE and not columns.options.axis_order:
            stated = [cells.number_readings(text_of(cell)).get(".", math.nan) for cell in column.cells[:200]]
            is_near = partial(np.allclose, stated, atol=0.01)
            if is_near(first_deg[:200]) and not is_near(second_deg[:200]):
                cause = "the first coordinates match the property for latitude"
                raise coordinates.axis_order_error(columns.table.source, cause, columns.options)


def _with_properties(sites: Sites, columns: Columns, z_m: Floats) -> tuple[Sites, list[str]]:
    """Give the sites all but their positions, and say how. `z_m` is their third coordinate, or NaN."""
    facts = []
    if name := columns.first("name"):
        sites = replace(sites, names=tuple(name.texts))
        facts.append(name.description)
    if weight := columns.get("weight"):
        sites = replace(sites, weight=read_weights(weight))
    facts.append(f"weight from {excerpt(weight.heading)}" if weight else "equal weights")

    mask, horizon = _mask_and_horizon(columns)
    if mask:
        sites = replace(sites, min_elevation_deg=mask.numbers)
        says_degrees = "deg" in "".join(words_of(mask.heading))
        if mask.lacks_unit and not says_degrees and may_be_radians(mask.numbers, math.pi / 2, decimals=1):
            raise mask.ambiguous("in degrees", "in radians", "Add (deg) or (rad) to its heading.")
    if horizon and any(horizons := horizon.parse(_parse_horizon)):
        sites = replace(sites, horizons=tuple(horizons))

    if height := _height_column(columns, z_m, has_mask=bool(mask)):
        known = ["" if _UNKNOWN_HEIGHT.fullmatch(text_of(cell)) else cell for cell in height.cells]
        if unknown := known.count("") - height.cells.count(""):
            facts.insert(0, f"{counted(unknown, 'height')} marked as unknown, taken as 0")
        height.cells = known
        sites = replace(sites, height_km=height.numbers)
        if height.lacks_unit:
            _refuse_ambiguous_meters(height, has_mask=bool(mask))
    if gap := columns.get("required revisit time"):
        sites = replace(sites, required_gap_min=gap.numbers)

    rules = list(_UNREAD_RULES)
    if not weight:
        rules.append(UNREAD_WEIGHT)
    if not (np.append(sites.lat_deg, sites.lon_deg) % 1).any():
        rules.append(coordinates.UNREAD_MINUTES)
    columns.refuse_unread(rules, HARMLESS_HEADINGS)
    return sites, facts + [column.description for column in (height, mask, horizon, gap) if column]


def read_weights(column: Column) -> Floats:
    """Return a column as weights, of which none is negative and some are positive."""
    weights = column.numbers
    is_percent = np.array([text_of(cell).endswith("%") for cell in column.cells])
    if is_percent.any():
        problem = "could be a percentage or a fraction, as others have a % sign. Add one."
        column.check(is_percent | (weights == 0), problem)
    if not weights.any():
        raise column.owner.table.error(f"{column.heading} is 0 throughout. Make one weight positive.")
    if math.isinf(sum(weights.tolist())):
        raise column.owner.table.error(f"{column.heading} adds up to infinity. Scale it down.")
    return weights


def _height_column(columns: Columns, z_m: Floats, has_mask: bool) -> Column | None:
    """Return the table's column of heights, or else one made of the points' third coordinates."""
    if not has_mask and columns.has("height") and (elevation := columns.get("elevation")):
        remedy = f"If it is an angle, call it min_elevation_deg; if not, {columns.options.how_to_ignore}."
        raise elevation.ambiguous("a second height", "an elevation mask", remedy)
    column = columns.get("height", "elevation", "site height")
    if column or np.isnan(z_m).all():
        return column
    heights = ["" if math.isnan(z) else z for z in z_m.tolist()]
    return Column(columns, "z", heights, _height("height", ""), "m")


def _refuse_ambiguous_meters(height: Column, has_mask: bool) -> None:
    """Refuse heights without a unit, if they may be feet, kilometers or an elevation mask."""
    remedy = "Call it height_m, height_ft or height_km"
    height.owner.refuse_remark(r"(?i)\b(?:feet|ft|in km)\b", f"{height.heading!r} would be in meters", remedy)
    heights_km = height.numbers
    heights_m = 1e3 * heights_km
    says_elevation = "ele" in " ".join(words_of(height.heading))
    if says_elevation and not has_mask and heights_m.min() >= -10 and heights_m.max() <= 90:
        raise height.ambiguous("a height", "an elevation mask", "Call it height_m or min_elevation_deg.")
    if heights_km.min() < _LOWEST_LAND_KM or heights_km.max() > _HIGHEST_LAND_KM:
        raise height.ambiguous("in meters, though no land has such a height,", "in feet", f"{remedy}.")
    if heights_m.max() < _HIGHEST_LAND_KM and (heights_m.round(6) % 1).any():  # as km, they would be on land
        raise height.ambiguous("in meters", "in km", f"{remedy}.")


def _mask_and_horizon(columns: Columns) -> tuple[Column | None, Column | None]:
    """Return the columns of elevation masks and of horizons. One column may hold some cells of each."""
    horizon = columns.get("horizon")
    masks = columns.all("elevation mask")
    for mask in masks:
        pairs = [cell if isinstance(cell, str) and re.search(r"[:\[]", cell) else "" for cell in mask.cells]
        if not horizon and any(pairs):
            horizon = Column(columns, mask.heading, pairs, Quantity("horizon", ""))
            mask.cells = ["" if pair else cell for cell, pair in zip(mask.cells, pairs, strict=True)]
    masks = [mask for mask in masks if any(cell != "" for cell in mask.cells)]
    if len(masks) > 1:
        columns.get("elevation mask")  # which refuses them
    return next(iter(masks), None), horizon


def _parse_horizon(cell: Cell) -> Horizon:
    text = cells.plain_text(cell)
    if not text:
        return ()
    try:
        is_json = re.fullmatch(r"\[(?:[\s,]*\[[^\[\]]*\])+\s*\]", text)
        return horizon_of(json.loads(text) if is_json else text)
    except ValueError as error:
        raise CellError(f"{error}.") from None
