"""Sites from a table (delimited text, xlsx or JSON) or from the points of a GIS file."""

import json
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io.cells import (
    DEGREES,
    KILOMETRES,
    MINUTES,
    Cell,
    CellError,
    parse_angle,
    plain,
    readings,
    spellings,
    text_of,
    words_of,
)
from orbitune.io.crs import either_order, in_degrees, refuse_if_swapped
from orbitune.io.layers import Layer, geometry_layer, is_geometry_header, open_targets
from orbitune.io.schema import (
    Column,
    Columns,
    Options,
    Quantity,
    Unread,
    any_value,
    every_value,
    is_called,
    may_be_radians,
    other_than,
    quantities_in,
)
from orbitune.io.table import Table, delimited_table, json_table, workbook_table
from orbitune.io.text import counted, excerpt, listing, note, paused_collector
from orbitune.settings import base
from orbitune.settings.objectives import Horizon, horizon_of
from orbitune.sites import Sites

log = logging.getLogger(__name__)

# The positive and the negative direction, in English, German, French, Spanish, Portuguese and Italian.
_COMPASS = {
    "latitude": (
        r"n|north(?:ern|wards?)?|nord(?:liche?)?|norte",
        r"s|south(?:ern|wards?)?|sud(?:liche?)?|su[rl]",
    ),
    "longitude": (
        r"e|east(?:ern|wards?)?|ost(?:liche?)?|l?este?",
        r"w|west(?:ern|wards?|liche?)?|o[uv]est|oeste",
    ),
}
_POINT = "|".join(pattern for pair in _COMPASS.values() for pattern in pair)
_POSITIVE, _NEGATIVE = "positi(?:ve?|f|va)|pos|plus", "negati(?:ve?|f|va)|neg|minus"
_LAT = "lat(?:itud(?:e|ine)?)?|breite(?:ngrad)?"
_LON = "lon(?:g(?:itud(?:e|ine)?)?)?|lng|lange(?:ngrad)?"
_PACKED = r"d{1,3} ?m+(?: m+)?(?: ?s+)?|sexagesimal"
_ABOUT_AN_AXIS = (
    rf"{_POINT}|{_POSITIVE}|{_NEGATIVE}|ve|is|are|as|to|for|or|and|if|from|per|number|decimal|signed|wgs(?:84)?"
    r"|deg[new]|greenwich|equator|sexagesimal|d{1,3}|d{0,3}m+s*|ss|0|84|90|180|360"
)

_LOWEST = "min(?:imum|imale?|ima|dest)?|lowest|lower|limit|lim|threshold"
_HORIZON = "mask(?:ing|e)?|masque|mascara|horiz(?:ont?|o)?|cutoff"
# A Shapefile cuts names at ten letters.
_ELEVATION = "elevacion|elevazione|elevacao|elevations?|elev(?:a|at|ati|atio)?|ele?"
_MASK_WORD = (
    f"(?:{_LOWEST}|{_HORIZON}|{_ELEVATION}|angle|ang|winkel|deg|above|de?|site|station|antenna|local|gs)"
)
_BY_AZIMUTH = "profile?|az(?:imuths?|im|i)?|terrain|skyline|obstructions?"


def _axis(name: str, headings: str, high: float, advice: str) -> Quantity:
    return Quantity(name, headings, DEGREES, -high, high, extra_words=_ABOUT_AN_AXIS, advice=advice)


def _height(name: str, headings: str) -> Quantity:
    extra_words = r"a?msl|asl|above|mean|sea|level|wgs(?:84)?|84|ellipsoid(?:al)?"
    return Quantity(name, headings, {"m": 1e-3} | KILOMETRES, -12, 100, 0.0, extra_words=extra_words)


_PACKING = "Give degrees, not metres; if it packs minutes too, add (DDMM) or (DDMMSS) to its heading."
_LAT_ADVICE = f"Are latitude and longitude swapped? {_PACKING}"
_WITH_DIRECTION = "(?:north|south|east|west|w(?=lon))?(?:{})(?:deg(?:rees)?)?(?:north|south|east|west|[new])?"
WEIGHT = Quantity(
    "weight",
    r"(?:site|station|target|point|city|area|rel(?:ative)?|norm(?:ali[sz]ed)?|priority|importance|coverage"
    r"|demand|pop(?:ulation)?)*(?:weight(?:ing|s)?|wgh?t|wt|gewicht(?:ung)?|poids|peso|pondera[tc]ion)",
    spellings("pct percent percentage", 1.0),
    low=0,
    extra_words=r"\d+|to|factor|value|score|share|fraction|total",
    advice="Use 0 for a place that should not count.",
)
# A name with brackets is a less plain heading for a quantity, which is read only where there is no plainer.
_SCHEMA = (
    _axis("latitude", _WITH_DIRECTION.format(_LAT), 90, _LAT_ADVICE),
    _axis("longitude", _WITH_DIRECTION.format(_LON), 360, _PACKING),
    _axis("latitude (qualified)", rf"\w+ (?:{_LAT})", 90, _LAT_ADVICE),
    _axis("longitude (qualified)", rf"\w+ (?:{_LON})", 360, _PACKING),
    _axis("y", "(?:point)?y(?:coord)?", 360, _PACKING),
    _axis("x", "(?:point)?x(?:coord)?", 360, _PACKING),
    Quantity("name", "name"),
    Quantity("name (qualified)", "(?:site|station|target|city|place)name"),
    Quantity("name (kind)", "site|station|target|city|place|location|label|title|nom|nombre"),
    Quantity("name (id)", "id"),
    WEIGHT,
    Quantity("required gap", "requiredg(?:ap)?", MINUTES, 0, default=math.nan),
    Quantity(
        "horizon",
        f"(?=.*(?:{_BY_AZIMUTH}))(?=.*(?:{_HORIZON}|skyline))(?:{_MASK_WORD}|{_BY_AZIMUTH}|by|pairs)+",
    ),
    _height("height", "height|hgt|altitud(?:e|ine)?|alt|altura|hohe"),
    _height("elevation", "elevation|elevacion|elevazione|elevacao|elev|ele"),
    _height("height (qualified)", "(?:site|station|ground)(?:height|altitude|alt|elevation|elev)"),
    Quantity(
        "minimum elevation",
        f"(?=.*(?:{_HORIZON})|(?=.*(?:{_LOWEST}|ang|winkel|deg)).*(?<!wink)(?:{_ELEVATION})){_MASK_WORD}+",
        DEGREES,
        -10,  # as for sensor.min_elevation_deg
        89.999999,
        math.nan,
        advice="If it is a height, call it height_m.",
    ),
)
_LATITUDES = ("latitude", "latitude (qualified)", "y")
_LONGITUDES = ("longitude", "longitude (qualified)", "x")

_SHARED = ("minimum elevation", "horizon", "required gap", "height")  # by all the sites of a JSON list

_NO_ANGLE = r"\b(?:k?m|ft|meters|metres|feet|masl|dem|srtm|class|rank)\b|elevation band"
_LOWEST_SEEN = "the lowest elevation at which a site sees a satellite", "call it min_elevation_deg"
UNREAD_MASK = Unread(
    r"mask|masque|horizon(?!tal)|cut ?off|zenith|obstruction|^el$|^angle\b|^min(?:alt|ang)"
    r"|^min(?:imum)? angle"
    rf"|^(?!.*(?:{_NO_ANGLE}))(?=.*\b(?:{_LOWEST}|deg|degrees|rad|angle)\b).*(?:elev|\b(?:el|alt|altitude)\b)",
    *_LOWEST_SEEN,
    any_value(r".*[\d.]"),  # a number, or the name of a file
)
UNREAD_WEIGHT = Unread(
    r"w(?:eigh|ieght|eigt|eght|ieg)|gewicht|\b(?:wg?h?t|poids|peso)\b|^(?:w|count|quantity|qty|multiplicity)$",
    "how much a place counts",
    "name it in targets.weight",
    lambda values: any_value(r".*\d|high|low")(values) and values.keys() != {"1"},
)
_UNREAD_MINUTES = Unread(
    rf"^(?:(?:{_LAT}|{_LON})? ?(?:mins?|minutes?|m+)|unnamed) ?\d*$",
    "what minutes go with the whole degrees",
    "write each angle in one cell, as in 33°54'S",
    every_value(r"[0-5]?\d(?!\d)"),
)
HARMLESS = (
    r"\b(?:kg|g|lbs?|tons|tonnes|[kmg]?hz|stroke|font|line|land|sea|water|cloud|subnet|netmask|id|delay"
    r"|accuracy|error)\b|^(?!.*(?:decommissioned|retired)).*\b(?:date|time|years?)\b"
)
_UNREAD = (
    Unread(
        r"\b(?:sun|solar)\b.*(?:elev|alt|zenith)", "a limit on the Sun's elevation", "set that under `sensor`"
    ),
    UNREAD_MASK,
    Unread(
        rf"^(?!.*(?:{_NO_ANGLE})).*\b(?:elev|elevation|(?:look|grazing|visibility) angle"
        r"|(?:e|eps|epsilon|theta) min)\b",
        *_LOWEST_SEEN,
        every_value(r"$|-?[0-8]?\d(?:[.,]\d*)?(?: ?°| ?deg|$)"),
    ),
    Unread(r"required.*(?:gap|revisit)", "the longest gap that a site can bear", "call it required_gap_min"),
    Unread(
        r"^(?:crs|srs|srid|epsg|projection|frame|body|planet|(?:coord\w*|ref\w*) (?:system|frame))$",
        "another coordinate system than WGS 84",
        "convert the positions",
        other_than(r"|earth|.*(?:wgs|4326|4979|crs:?84|itr[fs]|etrs|4258|nad ?83|4269|gda).*"),
    ),
)

_AXIS_WORDS = {"latitude": rf"\b(?:{_LAT}|ns|sn)\b", "longitude": rf"\b(?:{_LON}|ew|we)\b"}
_SIGN_HEADING = re.compile(
    rf"(?:(?:{_LAT}|{_LON}|{_POINT}|ns|sn|ew|we|hem\w*|halbkugel|quadrant|dir|direction|ref|sign|side|cardinal"
    r"|indicator|letter|gps|is|or|per|of|deg)\b ?)*"
)
# Under these, South is a part of a country, SE is Sweden, and S is a size or a radio band.
_NO_HEMISPHERE = re.compile(
    "region|district|province|state|county|division|territory|coast|campus|country|iso|cc|city|town|name|size"
    "|band|class|type|antenna|wind|aspect|facing|team|operator|zone|area|group"
)
_POSITIVE_WEST_OR_SOUTH = (
    r"(?i)^(?!.*negative).*(?:(?:positive|\+|degrees|longitudes?|latitudes?)\W+(?:(?:is|are|in|to|the) )*"
    r"(?:west|south|(?<!['’])[ws])\b|\b(?:west|south)\w*\W+(?:is |are )?(?:positive|longitude|latitude))"
    r"|\t(?:west|south)(?:\t|$)|^(?:west|south)\t|(?:east|north)\W+(?:is |are )?negative"
)
_LETTER = re.compile(r"(?i)^[nsew]|(?<![a-z])(?:[nsew]|north|south|east|west)$")
# What data sets write for "unknown".
_NO_HEIGHT = re.compile(r"(?:-9{3,}|9{4,})(?:\.[09]+)?|-?3276[78]|65535")
_LAND_KM = (-0.45, 8.85)  # from the Dead Sea to Everest
# A pair of random digits is below 60 with a chance of 0.6, so this many in a row with one of 0.002.
_SIGNIFICANT_PAIRS = 12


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
    ignore: Sequence[str] | None = None,
    axis_order: str | None = None,
    section: str = "targets",
) -> Sites:
    """A site for each row or point, in the file's order. The options are the settings of that `section`."""
    given = {"weight": ("weight", weight), "latitude": ("lat", lat), "longitude": ("lon", lon)}
    named = {quantity: (key, heading) for quantity, (key, heading) in given.items() if heading}
    options = Options(section, ignore or (), decimal, named)
    with paused_collector():
        found = _open(path, options, sheet, layer, encoding)
        if isinstance(found, Layer):
            parts, rows = found.parts("Point")
            columns = Columns(found.table.take(rows.tolist()), _SCHEMA, options)
            where, key = columns.table.where, f"{section}.axis_order"
            parts, system = in_degrees(parts, found.crs, axis_order, str(path), where, key)
            lon_deg, lat_deg, z_m = shapely.get_coordinates(parts, include_z=True).T
            if not axis_order and _is_latitude_property(columns, lon_deg, lat_deg):
                raise either_order(str(path), "the first coordinates match the property for latitude", key)
            facts = [f"{counted(len(parts), 'site')} from {found.described(system)}"]
        else:
            if totals := found.pop_totals():
                raise InputError(f"{path}: {totals[0]!r} looks like a row of totals. Remove or rename it.")
            columns, z_m = Columns(found, _SCHEMA, options), None
            lat_deg, lon_deg, how = _position(columns, axis_order)
            facts = [counted(len(lat_deg), "site"), *how]
        options.check_ignored(columns.table.headings, path)
        # Rounded, so that 286.1 gives the very same float as -73.9.
        wrapped = np.round(lon_deg - 360 * np.round(lon_deg / 360), 12)
        sites = Sites.at(lat_deg.clip(-90, 90), np.where(np.abs(lon_deg) > 180, wrapped, lon_deg))
        sites = _with_properties(sites, columns, z_m, facts)
    note(path.name + columns.table.source.removeprefix(str(path)), facts, columns.ignored())
    return sites


def _open(
    path: Path, options: Options, sheet: str | None, layer: str | None, encoding: str | None
) -> Layer | Table:
    seen: list[Sequence[str]] = []

    def has_position(cells: Sequence[str]) -> bool:
        names = quantities_in(cells, _SCHEMA)
        for quantity, (_, heading) in options.named.items():
            names |= {quantity} if any(is_called(cell, heading) for cell in cells) else set()
        return bool(names.intersection(_LATITUDES) and names.intersection(_LONGITUDES))

    def is_header(cells: Sequence[str], below: Sequence[Cell]) -> bool:
        seen.append(cells)
        return has_position(cells) or is_geometry_header(cells, below)

    def is_shared(key: str) -> bool:
        return not quantities_in([key], _SCHEMA).isdisjoint(_SHARED)

    content, most, section = open_targets(path, "Point", layer, encoding), base.MAX_TARGETS, options.section
    if sheet is not None and not isinstance(content, bytes):
        log.warning("%s: %s.sheet has no effect, as this is no workbook.", path, section)
    if isinstance(content, Layer):
        return content
    if isinstance(content, bytes):
        table = workbook_table(content, path, is_header, most, sheet, f"Choose one with {section}.sheet.")
    elif isinstance(content, str):
        table = delimited_table(content, path, is_header, most)
    else:
        table = json_table(content, path, is_header, most, is_shared)
    if table is None:
        likeliest = max(seen, key=lambda cells: len(quantities_in(cells, _SCHEMA)), default=[])
        raise InputError(
            f"{path}: found no header with both latitude and longitude, only {listing(likeliest)}. "
            f"Call them lat and lon, or name them with {section}.lat and {section}.lon. If they are "
            "projected, export a GeoPackage or a Shapefile."
        )
    return table if has_position(table.headings) else geometry_layer(table)


def _is_latitude_property(columns: Columns, first_deg: Floats, second_deg: Floats) -> bool:
    """Whether a layer's properties give latitudes that match its first coordinates, and not its second."""
    for index in columns.indices("latitude"):
        stated = [readings(text_of(cell)).get(".", math.nan) for cell in columns.table.columns[index][:200]]
        if np.allclose(stated, first_deg[:200], atol=0.01):
            return not np.allclose(stated, second_deg[:200], atol=0.01)
    return False


def _position(columns: Columns, axis_order: str | None) -> tuple[Floats, Floats, list[str]]:
    """Degrees north and east, and how they were read."""
    lat, lon = (_axis_column(columns, names) for names in (_LATITUDES, _LONGITUDES))
    is_plane, key = lat.quantity.name == "y", f"{columns.options.section}.axis_order"
    if is_plane and axis_order == "lat_lon":
        lat, lon = lon, lat
    elif axis_order and not is_plane:
        log.warning("%s: %s has no effect, as the headings name the axes.", columns.table.source, key)
    if is_plane:
        lat.quantity = replace(lat.quantity, low=-90, high=90, advice=f"Set {key}. {_PACKING}")
    lat_deg, lat_how = _signed_degrees(columns, lat, "latitude")
    lon_deg, lon_how = _signed_degrees(columns, lon, "longitude")
    if is_plane and not axis_order:
        refuse_if_swapped(shapely.points(lon_deg, lat_deg), columns.table.source, key)
    is_plain = all(re.fullmatch(r"[-+NSEW]?[\d.,]+ ?[NSEW]?", text_of(cell)) for cell in lat.cells[:200])
    if is_plain and not lat.stated_unit and not re.search(f"deg|decimal|dd|{_PACKED}", _words(lat)):
        assumption = f"{lat.heading!r} would be read as decimal degrees"
        remedy = "Add (deg), (rad), (DMS) or (DDMM) to the headings of both coordinates"
        columns.refuse_remark(r"(?i)\b(?:dms|d+\.?mm[.ms]*|radians|in rad)\b", assumption, remedy)
        if np.abs(lat_deg).max() <= math.pi / 2 and may_be_radians(np.append(lat_deg, lon_deg), decimals=2):
            raise lat.ambiguous("in degrees", "in radians", f"{remedy}.")
        if _look_packed(lat_deg, lon_deg):
            raise lat.ambiguous("decimal degrees", "packed, as 48.0824 is for 48°08'24\"", f"{remedy}.")
    if not re.search("south|west", lat_how + lon_how):
        remedy = "Call them lat_south or lon_west"
        columns.refuse_remark(_POSITIVE_WEST_OR_SOUTH, "the coordinates would count north and east", remedy)
    return lat_deg, lon_deg, [lat_how, lon_how]


def _axis_column(columns: Columns, names: tuple[str, ...]) -> Column:
    for column in (candidates := columns.all(names[0])):
        if len(candidates) > 1 and text_of(column.cells[0]).isalpha():  # `lat (N/S)`, beside a plain `lat`
            columns.drop(column)
    if found := columns.get(*names):
        return found
    raise InputError(f"{columns.table.source}: the {names[0]} is empty or ignored. Fill it in.")


def _words(column: Column) -> str:
    """A heading's words, parted where they are glued to lat or lon, with signs and marks spelled out."""
    text = re.sub(r"[-+](?=\d)", " ", plain(column.heading))
    text = re.sub("° ?' ?(\"|'')?", lambda marks: " dms " if marks[1] else " dm ", text)
    # A hyphen between two words is no sign.
    minus = "-" if "+" in text else r"^-|(?<=[(\[=,:])\s*-|-\s*(?=[)\]=,]|$)|-(?=ve\b)"
    words = " ".join(words_of(re.sub(minus, " negative ", text).replace("+", " positive ")))
    return re.sub(
        r"\b(north|south|east|west|w)?(lat(?:itude)?|lon(?:g(?:itude)?)?|deg)(deg)?", r"\1 \2 ", words
    )


def _side(text: str, axis: str) -> list[int]:
    """1 for each word of the text that means north or east on this axis, and -1 for south or west."""
    positive, negative = _COMPASS[axis]
    points = (word for word in text.split() if re.fullmatch(f"{positive}|{negative}", word))
    return [1 if re.fullmatch(positive, word) else -1 for word in points]


def _signed_degrees(columns: Columns, column: Column, axis: str) -> tuple[Floats, str]:
    """The sign comes from a cell's own letter, else from a column of hemispheres, else from the heading."""
    positive, negative = ("north", "south") if axis == "latitude" else ("east", "west")
    letters, words = (positive[0].upper(), negative[0].upper()), _words(column)

    def angle(text: str) -> float:
        degrees, letter = parse_angle(text)
        if letter and letter not in letters:
            raise CellError(f"needs {' or '.join(letters)}, not {letter}. Are the columns swapped?")
        return degrees

    if packing := re.search(rf"\b(?:{_PACKED})\b", words):
        column.cells = _unpacked(column, has_seconds=packing[0].endswith(("s", "l")))
    degrees = column.numbers(angle)
    lead = f"{axis} from {excerpt(column.heading)}"
    has_letter = np.array([isinstance(c, str) and bool(_LETTER.search(c)) for c in column.cells])
    is_signed = has_letter | (degrees < 0)
    if hemispheres := _hemisphere_column(columns, axis, bool(is_signed.any())):
        signs = np.array([_hemisphere(cell, axis) for cell in hemispheres.cells])
        fits = np.where(is_signed, signs * degrees >= 0, (signs != 0) | (degrees == 0))
        hemispheres.check(fits, f"is not the hemisphere of that row's {axis}. Correct it.")
        degrees = np.where(is_signed, degrees, degrees * signs) + 0.0
        return degrees, f"{lead} (degrees, {positive} or {negative} by {excerpt(hemispheres.heading)})"
    sides = _side(words, axis)
    polarities = [
        1 if positive else -1 for positive in re.findall(rf"\b(?:({_POSITIVE})|{_NEGATIVE})\b", words)
    ]
    if polarities and (sides or 1 not in polarities):  # as in "west positive" or "+N, -S"
        is_paired = len(polarities) == len(sides) or (len(polarities) == 1 and len(set(sides)) == 1)
        senses = set(np.multiply(sides, polarities)) if is_paired else set()
    else:
        senses = {max(sides, default=1)}
    # O is east in German, and west in French and Spanish.
    is_unclear = len(senses) != 1 or re.search(
        r"\b(?:o|abs|absolute|unsigned|reversed|inverted|flipped)\b", words
    )
    is_doubled = senses == {-1} and not polarities and set(np.sign(degrees[~has_letter])) - {0} == {-1}
    if is_unclear or is_doubled:
        remedy = f"Call it {axis}, with {negative} negative, or '{axis} (positive {negative})'."
        raise column.ambiguous(f"positive to the {positive}", f"to the {negative}", remedy)
    if senses == {1}:
        return degrees, f"{lead} (degrees {positive})"
    return np.where(has_letter, degrees, 0.0 - degrees), f"{lead} (degrees {negative})"


@lru_cache(maxsize=256)
def _hemisphere(cell: Cell, axis: str) -> int:
    """1 or -1 for a cell such as N, °S, Western, SW or -1, and otherwise 0."""
    text = plain(text_of(cell))
    words = re.sub(r"^([ns]|north|south)([ew]|east|west)$", r"\1 \2", " ".join(words_of(text)))
    sides = _side(words, axis) if _SIGN_HEADING.fullmatch(words) else []
    return sides[0] if len(sides) == 1 else {"+": 1, "1": 1, "+1": 1, "-": -1, "-1": -1}.get(text, 0)


def _hemisphere_column(columns: Columns, axis: str, is_signed: bool) -> Column | None:
    """The column that gives the signs of an axis. One that only might is refused, if the values have none."""
    other_axis = "longitude" if axis == "latitude" else "latitude"
    found = []
    for index in columns.unread() + columns.indices("hemisphere"):
        heading, values = columns.table.headings[index], set(columns.table.columns[index]) - {""}
        words = " ".join(words_of(heading))
        names_axis, names_other = (
            re.search(_AXIS_WORDS[name], words) or _side(words, name) for name in (axis, other_axis)
        )
        if (names_other and not names_axis) or len(values) > 20:
            continue
        signs = {_hemisphere(value, axis) for value in values}
        has_point = any(_hemisphere(value, axis) for value in values if re.search("[A-Za-z]", text_of(value)))
        are_points = has_point and (0 not in signs or "hem" in words)  # there, any other value is a slip
        is_sign_heading = _SIGN_HEADING.fullmatch(words)
        if is_sign_heading and (are_points or (0 not in signs and names_axis and "sign" in words)):
            found.append(index)
        elif not is_signed and (
            (is_sign_heading and names_axis and words not in ("n", "e") and columns.is_unknown(index))
            or (are_points and -1 in signs and not _NO_HEMISPHERE.search(words))
        ):
            raise columns.unread_error(index, "which hemisphere is meant", f"give the {axis} its sign")
    if len(found) > 1:
        headings = listing([columns.table.headings[index] for index in found])
        raise InputError(f"{columns.table.source}: {headings} could each be a hemisphere. Keep one.")
    return columns.adopt(found[0], Quantity("hemisphere", "")) if found else None


def _unpacked(column: Column, has_seconds: bool) -> list[Cell]:
    """The cells with packed numbers written out: 48.0824, 480824 and 4808.4 may each be 48°08'24"."""
    bare = [re.fullmatch(r"([-+NSEW]?) ?(\d+)(?:[.,](\d*))? ?([NSEW]?)", text_of(c)) for c in column.cells]
    # Where some number is too long for degrees, the minutes stand before the point.
    is_long = any(match and (len(match[2]) > 3 or int(match[2]) > 360) for match in bare)
    before_point = (4 if has_seconds else 2) if is_long else 0
    cells = list(column.cells)
    for row, match in enumerate(bare):
        if match:
            sign, whole, fraction, letter = match.groups("")
            whole = whole.zfill(before_point + 1)
            cut = len(whole) - before_point
            digits = (whole[cut:] + fraction).ljust(4, "0")
            rest = f"{digits[:2]}:{digits[2:4]}.{digits[4:]}" if has_seconds else f"{digits[:2]}.{digits[2:]}"
            cells[row] = f"{sign}{whole[:cut]}:{rest.rstrip('.')}{letter}"
    return cells


def _look_packed(*axes: Floats) -> bool:
    """Whether the digits that would be minutes and seconds stay below 60 more often than chance allows."""
    pairs = 0
    for angles in axes:
        degrees, digits = np.divmod(np.rint(np.abs(angles) * 1e8).astype(np.int64) // 10**4, 10**4)
        minutes, seconds = np.divmod(digits, 100)
        if (minutes >= 60).any() or (seconds >= 60).any():
            return False
        # Neighbours share their minutes, and a grid's tenths and quarters say nothing.
        pairs += len(set(degrees[digits % 500 > 0])) + len(set(seconds[seconds > 0]))
    return pairs >= _SIGNIFICANT_PAIRS


def _with_properties(sites: Sites, columns: Columns, z_m: Floats | None, facts: list[str]) -> Sites:
    """The sites with all but their positions, which may have a third coordinate. `facts` gains how."""
    found: dict[str, Any] = {}
    if name := columns.first("name", "name (qualified)", "name (kind)", "name (id)"):
        found["names"] = tuple(name.texts())
    if weight := columns.get("weight"):
        found["weight"] = read_weights(weight)
    mask, horizon = _mask_and_horizon(columns)
    if mask:
        found["min_elevation_deg"] = mask.numbers()
        if mask.lacks_unit and "deg" not in _words(mask) and may_be_radians(mask.numbers(), math.pi / 2, 1):
            raise mask.ambiguous("in degrees", "in radians", "Add (deg) or (rad) to its heading.")
    if horizon and any(horizons := horizon.parse(_horizon)):
        found["horizons"] = tuple(horizons)
    if not mask and columns.has("height") and (elevation := columns.get("elevation")):
        remedy = f"If it is an angle, call it min_elevation_deg; if not, {columns.options.how_to_ignore}."
        raise elevation.ambiguous("a second height", "a minimum elevation", remedy)
    height = columns.get("height", "elevation", "height (qualified)")
    if height:
        found["height_km"] = _heights_km(height, columns, bool(mask), facts)
    elif z_m is not None and not np.isnan(z_m).all():
        cells = ["" if math.isnan(z) else z for z in z_m.tolist()]
        height = Column(columns, "z", cells, _height("height", ""), "m")
        found["height_km"] = _heights_km(height, columns, True, facts)
    if gap := columns.get("required gap"):
        found["required_gap_min"] = gap.numbers()
    kinds = [*_UNREAD] if weight else [*_UNREAD, UNREAD_WEIGHT]
    if not (np.append(sites.lat_deg, sites.lon_deg) % 1).any():
        kinds.append(_UNREAD_MINUTES)
    columns.refuse_unread(kinds, HARMLESS)
    facts += [name.label] if name else []
    facts.append(f"weight from {excerpt(weight.heading)}" if weight else "equal weights")
    facts += [column.label for column in (height, mask, horizon, gap) if column]
    return replace(sites, **found)


def read_weights(column: Column) -> Floats:
    """A column as weights, none negative and some positive."""
    is_percent = np.array([text_of(cell).endswith("%") for cell in column.cells])
    weights = column.numbers()
    if is_percent.any():
        column.check(
            is_percent | (weights == 0),
            "could be a percentage or a fraction, as others have a % sign. Add one.",
        )
    if not 0 < sum(weights.tolist()) < math.inf:
        cause = "adds up to infinity. Scale it down" if weights.any() else "is 0 throughout. Weight some site"
        raise InputError(f"{column.owner.table.source}: {column.heading} {cause}.")
    return weights


def _heights_km(column: Column, columns: Columns, has_mask: bool, facts: list[str]) -> Floats:
    if unknown := sum(bool(_NO_HEIGHT.fullmatch(text_of(cell))) for cell in column.cells):
        column.cells = ["" if _NO_HEIGHT.fullmatch(text_of(cell)) else cell for cell in column.cells]
        facts.append(f"{counted(unknown, 'height')} marked as unknown, so 0")
    heights = column.numbers()
    if column.lacks_unit:
        remedy = "Call it height_m, height_ft or height_km"
        columns.refuse_remark(r"(?i)\b(?:feet|ft|in km)\b", f"{column.heading!r} would be in metres", remedy)
        low_m, high_m = 1e3 * heights.min(), 1e3 * heights.max()
        if "ele" in _words(column) and not has_mask and low_m >= -10 and high_m <= 90:
            raise column.ambiguous(
                "a height", "a minimum elevation", "Call it height_m or min_elevation_deg."
            )
        if heights.min() < _LAND_KM[0] or heights.max() > _LAND_KM[1]:
            raise column.ambiguous("in metres, which no land reaches,", "in feet", f"{remedy}.")
        if high_m < _LAND_KM[1] and (np.round(1e3 * heights, 6) % 1).any():
            raise column.ambiguous("in metres", "in km", f"{remedy}.")
    return heights


def _mask_and_horizon(columns: Columns) -> tuple[Column | None, Column | None]:
    """Among the masks, a cell with a number is a minimum elevation, and one with pairs is a horizon."""
    horizon = columns.get("horizon")
    masks = columns.all("minimum elevation")
    for column in masks if not horizon else ():
        has_pairs = [isinstance(cell, str) and (":" in cell or "[" in cell) for cell in column.cells]
        if any(has_pairs):
            pairs = [cell if has else "" for cell, has in zip(column.cells, has_pairs, strict=True)]
            horizon = Column(columns, column.heading, pairs, Quantity("horizon", ""))
            column.cells = ["" if has else cell for cell, has in zip(column.cells, has_pairs, strict=True)]
            break
    masks = [column for column in masks if any(cell != "" for cell in column.cells)]
    return columns.get("minimum elevation") if len(masks) > 1 else next(iter(masks), None), horizon


def _horizon(cell: Cell) -> Horizon:
    text = plain(text_of(cell))
    try:
        is_list = re.fullmatch(r"\[(?:[\s,]*\[[^\[\]]*\])+\s*\]", text)  # of pairs, as JSON has it
        return horizon_of(json.loads(text) if is_list else text) if text else ()
    except ValueError as error:
        raise CellError(f"{error}.") from None
