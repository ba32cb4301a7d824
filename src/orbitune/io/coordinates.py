"""Latitude and longitude in WGS 84, from a table's columns or from geometries in any coordinate system."""

import logging
import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io.cells import DEGREES, Cell, CellError, parse_angle, plain_text, text_of, words_of
from orbitune.io.countries import land_index
from orbitune.io.schema import Column, Columns, FileOptions, Quantity, UnreadRule, every_value, may_be_radians
from orbitune.io.table import Table
from orbitune.io.text import excerpt, listing, refusing
from orbitune.orbits.constants import EARTH_RADIUS_KM

log = logging.getLogger(__name__)

Geometries: TypeAlias = NDArray[Any]  # of shapely's

WGS84 = "EPSG:4326"
ROUNDING_DEG = 1e-6  # by which software overshoots the edge of the map
_NEAR_LAND_DEG = 0.5  # the outlines are coarse
_SAMPLE_ROWS = 200  # that are enough to tell a file's habits
_MAX_EDGE_M = 20_000.0  # an edge this long strays some meters from a projection's straight line
_MAX_ADDED_VERTICES = 1_000_000

_REPROJECT = f"Export the file in longitude and latitude ({WGS84})."
# As in EPSG:3857, urn:ogc:def:crs:EPSG::3857 and http://www.opengis.net/def/crs/EPSG/0/3857.
_CRS_CODE = re.compile(r"\b(EPSG|ESRI|OGC)(?:[:/][\d.]*)?[:/](\w{1,12})$", re.IGNORECASE)

# Words for the positive and the negative direction, in the main languages of western Europe.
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
_DIRECTION = "|".join(pattern for pair in _COMPASS.values() for pattern in pair)
_POSITIVE = "positi(?:ve?|f|va)|pos|plus"
_NEGATIVE = "negati(?:ve?|f|va)|neg|minus"
_LAT = "lat(?:itud(?:e|ine)?)?|breite(?:ngrad)?"
_LON = "lon(?:g(?:itud(?:e|ine)?)?)?|lng|lange(?:ngrad)?"
_AXIS_WORDS = {"latitude": rf"\b(?:{_LAT}|ns|sn)\b", "longitude": rf"\b(?:{_LON}|ew|we)\b"}
_PACKED = r"d{1,3} ?m+(?: m+)?(?: ?s+)?|sexagesimal"  # DMS, DDMMSS or DDMM
_WITH_DIRECTION = "(?:north|south|east|west|w(?=lon))?(?:{})(?:deg(?:rees)?)?(?:north|south|east|west|[new])?"
_SIGN_HEADING = re.compile(  # such as N/S, Lat Hem or GPSLatitudeRef
    rf"(?:(?:{_LAT}|{_LON}|{_DIRECTION}|ns|sn|ew|we|hem\w*|halbkugel|quadrant|dir|direction|ref|sign|side"
    r"|cardinal|indicator|letter|gps|is|or|per|of|deg)\b ?)*"
)
# Under these, South is a part of a country, SE is Sweden, and S is a size or a radio band.
_NO_HEMISPHERE = re.compile(
    "region|district|province|state|county|division|territory|coast|campus|country|iso|cc|city|town|name|size"
    "|band|class|type|antenna|wind|aspect|facing|team|operator|zone|area|group"
)
_POSITIVE_WEST_OR_SOUTH = (  # as a title may say
    r"(?i)^(?!.*negative).*(?:(?:positive|\+|degrees|longitudes?|latitudes?)\W+(?:(?:is|are|in|to|the) )*"
    r"(?:west|south|(?<!['’])[ws])\b|\b(?:west|south)\w*\W+(?:is |are )?(?:positive|longitude|latitude))"
    r"|\t(?:west|south)(?:\t|$)|^(?:west|south)\t|(?:east|north)\W+(?:is |are )?negative"
)
_HEMISPHERE_LETTER = re.compile(r"(?i)^[nsew]|(?<![a-z])(?:[nsew]|north|south|east|west)$")

_ADVICE = "Give degrees, not meters. For packed degrees and minutes, add (DDMM) or (DDMMSS) to the heading."
_axis = partial(
    Quantity,
    units=DEGREES,
    low=-360,
    high=360,
    extra_words=rf"{_DIRECTION}|{_POSITIVE}|{_NEGATIVE}|ve|is|are|as|to|for|or|and|if|from|per|number|decimal"
    r"|signed|wgs(?:84)?|deg[new]|greenwich|equator|sexagesimal|d{1,3}|d{0,3}m+s*|ss|0|84|90|180|360",
    advice=_ADVICE,
)
_latitude = partial(_axis, low=-90, high=90, advice=f"Are latitude and longitude swapped? {_ADVICE}")
LATITUDE = _latitude("latitude", _WITH_DIRECTION.format(_LAT), setting="lat")
SCHEMA = (
    LATITUDE,
    _axis("longitude", _WITH_DIRECTION.format(_LON), setting="lon"),
    _latitude("latitude", rf"\w+ (?:{_LAT})"),
    _axis("longitude", rf"\w+ (?:{_LON})"),
    _axis("y", "(?:point)?y(?:coord)?"),
    _axis("x", "(?:point)?x(?:coord)?"),
)
_HEMISPHERE = Quantity("hemisphere", "")
UNREAD_MINUTES = UnreadRule(
    rf"^(?:(?:{_LAT}|{_LON})? ?(?:mins?|minutes?|m+)|unnamed) ?\d*$",
    "the minutes of arc that go with the whole degrees",
    "write each angle in one cell, as in 33°54'S",
    every_value(r"[0-5]?\d(?!\d)"),
)


def read_positions(columns: Columns) -> tuple[Floats, Floats, list[str]]:
    """Return a table's degrees north and degrees east, and how each was read."""
    source, options = columns.table.source, columns.options
    lat = _axis_column(columns, "latitude", "y")
    lon = _axis_column(columns, "longitude", "x")
    is_xy = lat.quantity.name == "y"
    key = f"{options.section}.axis_order"
    if is_xy:
        if options.axis_order == "lat_lon":
            lat, lon = lon, lat
        lat.quantity = replace(lat.quantity, low=-90, high=90, advice=f"Set {key}. {_ADVICE}")
    elif options.axis_order:
        log.warning("%s: %s has no effect, as the headings name the axes.", source, key)
    lat_deg, lat_fact = _signed_degrees(lat, "latitude")
    lon_deg, lon_fact = _signed_degrees(lon, "longitude")
    if is_xy and not options.axis_order:
        _refuse_if_swapped(shapely.points(lon_deg, lat_deg), source, options)
    _refuse_other_notation(lat, lat_deg, lon_deg)
    if not re.search("south|west", lat_fact + lon_fact):
        remedy = "Call them lat_south or lon_west"
        columns.refuse_remark(_POSITIVE_WEST_OR_SOUTH, "north and east would be read as positive", remedy)
    return lat_deg, lon_deg, [lat_fact, lon_fact]


def _axis_column(columns: Columns, axis: str, letter: str) -> Column:
    candidates = columns.all(axis)
    for column in candidates:
        if len(candidates) > 1 and text_of(column.cells[0]).isalpha():  # "lat (N/S)" beside "lat"
            columns.drop(column)
    if chosen := columns.get(axis, letter):
        return chosen
    raise columns.table.error(f"the {axis} is empty or ignored. Fill it in.")


def _signed_degrees(column: Column, axis: str) -> tuple[Floats, str]:
    """Return degrees north or east, and how they were read.

    The sign comes from a cell's own letter, else from a column of hemispheres, else from the heading.
    """
    positive, negative = ("north", "south") if axis == "latitude" else ("east", "west")
    letters = positive[0].upper(), negative[0].upper()

    def parse_sexagesimal(text: str) -> float:
        degrees, letter = parse_angle(text)
        if letter and letter not in letters:
            raise CellError(f"needs {' or '.join(letters)}, not {letter}. Are the columns swapped?")
        return degrees

    column.quantity = replace(column.quantity, notation=parse_sexagesimal)
    words = _heading_words(column.heading)
    if packing := re.search(rf"\b(?:{_PACKED})\b", words):
        column.cells = _unpack(column, has_seconds=packing[0].endswith(("s", "l")))
    degrees = column.numbers
    has_letter = np.array([isinstance(c, str) and bool(_HEMISPHERE_LETTER.search(c)) for c in column.cells])
    is_signed = has_letter | (degrees < 0)
    fact = f"{axis} from {excerpt(column.heading)}"

    if hemispheres := _hemisphere_column(column.owner, axis, bool(is_signed.any())):
        signs = np.array([_hemisphere_sign(cell, axis) for cell in hemispheres.cells])
        agrees = np.where(is_signed, signs * degrees >= 0, (signs != 0) | (degrees == 0))
        hemispheres.check(agrees, f"is not the hemisphere of that row's {axis}. Correct it.")
        degrees = np.where(is_signed, degrees, degrees * signs) + 0.0  # the sum turns -0.0 into 0.0
        return degrees, f"{fact} (degrees, {positive} or {negative} by {excerpt(hemispheres.heading)})"

    sign = _heading_sign(words, axis, are_negative=set(np.sign(degrees[~has_letter])) - {0} == {-1})
    if sign == 1:
        return degrees, f"{fact} (degrees {positive})"
    if sign == -1:
        return np.where(has_letter, degrees, 0.0 - degrees), f"{fact} (degrees {negative})"
    remedy = f"Call it {axis}, with {negative} negative, or '{axis} (positive {negative})'."
    raise column.ambiguous(f"positive to the {positive}", f"to the {negative}", remedy)


def _heading_words(heading: str) -> str:
    """Return a heading's words, with signs and marks spelled out, and parted where glued as in WESTLON."""
    text = re.sub(r"[-+](?=\d)", " ", plain_text(heading))
    text = re.sub("° ?' ?(\"|'')?", lambda marks: " dms " if marks[1] else " dm ", text)
    # A hyphen between two words is no sign.
    minus = "-" if "+" in text else r"^-|(?<=[(\[=,:])\s*-|-\s*(?=[)\]=,]|$)|-(?=ve\b)"
    words = " ".join(words_of(re.sub(minus, " negative ", text).replace("+", " positive ")))
    glued = r"\b(north|south|east|west|w)?(lat(?:itude)?|lon(?:g(?:itude)?)?|deg)(deg)?"
    return re.sub(glued, r"\1 \2 ", words)


def _signs(words: str, positive: str, negative: str) -> list[int]:
    """Return 1 for each word that has the pattern `positive`, and -1 for each that has `negative`."""
    matching = (word for word in words.split() if re.fullmatch(f"{positive}|{negative}", word))
    return [1 if re.fullmatch(positive, word) else -1 for word in matching]


def _heading_sign(words: str, axis: str, are_negative: bool) -> int:
    """Return 1 if a heading counts to the north or east, -1 if to the south or west, and 0 if unclear."""
    # O is east in German, and west in French and Spanish.
    if re.search(r"\b(?:o|abs|absolute|unsigned|reversed|inverted|flipped)\b", words):
        return 0
    directions = _signs(words, *_COMPASS[axis])
    polarities = _signs(words, _POSITIVE, _NEGATIVE)
    if polarities and (directions or 1 not in polarities):  # as in "west positive" or "+N, -S"
        is_paired = len(polarities) == len(directions) or (len(polarities) == len(set(directions)) == 1)
        signs = set(np.multiply(directions, polarities)) if is_paired else set()
        return signs.pop() if len(signs) == 1 else 0
    sign = max(directions, default=1)
    # Negative values under "Longitude (W)" may only say west a second time.
    return 0 if sign == -1 and are_negative else sign


@lru_cache(maxsize=256)
def _hemisphere_sign(cell: Cell, axis: str) -> int:
    """Return 1 or -1 for a cell such as N, °S, Western, SW or -1, and otherwise 0."""
    text = plain_text(cell)
    words = re.sub(r"^([ns]|north|south)([ew]|east|west)$", r"\1 \2", " ".join(words_of(text)))
    signs = _signs(words, *_COMPASS[axis]) if _SIGN_HEADING.fullmatch(words) else []
    return signs[0] if len(signs) == 1 else {"+": 1, "1": 1, "+1": 1, "-": -1, "-1": -1}.get(text, 0)


def _hemisphere_column(columns: Columns, axis: str, has_signs: bool) -> Column | None:
    """Find the column that gives an axis its signs. One that only might is refused, unless it `has_signs`."""
    table = columns.table
    # One column may serve both axes, with cells such as SW.
    in_use = [index for index, column in columns.recognized.items() if column.quantity is _HEMISPHERE]
    matches = []
    for index in columns.unread() + in_use:
        words = " ".join(words_of(table.headings[index]))
        axes = {
            name for name in _COMPASS if re.search(_AXIS_WORDS[name], words) or _signs(words, *_COMPASS[name])
        }
        values = set(table.columns[index]) - {""}
        if (axes and axis not in axes) or len(values) > 20:
            continue
        signs = {_hemisphere_sign(value, axis) for value in values}
        lettered = (value for value in values if re.search("[A-Za-z]", text_of(value)))
        has_direction = any(_hemisphere_sign(value, axis) for value in lettered)
        # Under "hemisphere", a value that is no direction is a slip, which the caller will report.
        are_directions = has_direction and (0 not in signs or "hem" in words)
        are_plus_and_minus = 0 not in signs and axis in axes and "sign" in words
        is_sign_heading = _SIGN_HEADING.fullmatch(words)
        heading_suggests = is_sign_heading and axis in axes and words not in ("n", "e")
        cells_suggest = are_directions and -1 in signs and not _NO_HEMISPHERE.search(words)
        if is_sign_heading and (are_directions or are_plus_and_minus):
            matches.append(index)
        elif not has_signs and (cells_suggest or (heading_suggests and index not in columns.recognized)):
            raise columns.unread_error(index, "which hemisphere is meant", f"give the {axis} its sign")
    if len(matches) > 1:
        headings = listing([table.headings[index] for index in matches])
        raise table.error(f"the columns {headings} could each give the hemisphere. Keep one.")
    return columns.adopt(matches[0], _HEMISPHERE) if matches else None


def _unpack(column: Column, has_seconds: bool) -> list[Cell]:
    """Return the cells with packed angles written out: 48.0824, 480824 and 4808.4 may each be 48:08:24."""
    form = re.compile(r"([-+NSEW]?) ?(\d+)(?:[.,](\d*))? ?([NSEW]?)")
    matches = [form.fullmatch(text_of(cell)) for cell in column.cells]
    # Where some number is too long for degrees, the minutes and any seconds stand before the point.
    packed_digits = 0
    if any(match and (len(match[2]) > 3 or int(match[2]) > 360) for match in matches):
        packed_digits = 4 if has_seconds else 2
    cells = list(column.cells)
    for row, match in enumerate(matches):
        if match:
            sign, whole, fraction, letter = match.groups("")
            whole = whole.zfill(packed_digits + 1)
            cut = len(whole) - packed_digits
            digits = (whole[cut:] + fraction).ljust(4, "0")
            rest = f"{digits[:2]}:{digits[2:4]}.{digits[4:]}" if has_seconds else f"{digits[:2]}.{digits[2:]}"
            cells[row] = f"{sign}{whole[:cut]}:{rest.rstrip('.')}{letter}"
    return cells


def _refuse_other_notation(lat: Column, lat_deg: Floats, lon_deg: Floats) -> None:
    """Refuse bare numbers under a bare heading, if they may be radians or packed degrees and minutes."""
    are_bare = all(re.fullmatch(r"[-+NSEW]?[\d.,]+ ?[NSEW]?", text_of(c)) for c in lat.cells[:_SAMPLE_ROWS])
    if not are_bare or lat.stated_unit or re.search(f"deg|decimal|dd|{_PACKED}", _heading_words(lat.heading)):
        return
    assumption = f"{lat.heading!r} would be read as decimal degrees"
    remedy = "Add (deg), (rad), (DMS) or (DDMM) to the headings of both coordinates"
    lat.owner.refuse_remark(r"(?i)\b(?:dms|d+\.?mm[.ms]*|radians|in rad)\b", assumption, remedy)
    if np.abs(lat_deg).max() <= math.pi / 2 and may_be_radians(np.append(lat_deg, lon_deg), decimals=2):
        raise lat.ambiguous("in degrees", "in radians", f"{remedy}.")
    if _look_packed(lat_deg, lon_deg):
        raise lat.ambiguous("decimal degrees", "packed, as 48.0824 is for 48°08'24\"", f"{remedy}.")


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
    return pairs >= 12  # a random pair of digits is below 60 with a chance of 0.6, and 12 pairs with 0.002


def to_wgs84(
    parts: Geometries, crs: str | None, table: Table, options: FileOptions
) -> tuple[Geometries, str]:
    """Return points or polygons in degrees east and north, and the name of the system they came from, or "".

    `crs` is an authority's code or WKT, or None for WGS 84. `table` has a row for each part, for messages.
    """
    if options.axis_order == "lat_lon":
        parts = _transform(parts, lambda points: points[:, ::-1])
    points, rows = shapely.get_coordinates(parts, return_index=True)
    is_finite = np.isfinite(points).all(axis=1)
    if not is_finite.all():
        first = is_finite.argmin()
        raise table.error(f"{points[first].tolist()} are not finite numbers. Correct them.", rows[first])
    code = short_code(crs or WGS84)
    system = _other_system(code, table)
    if not system or system.is_geographic:
        # A web map repeats the world to either side, and its drawing tools count the longitude on.
        is_off_the_map = (np.abs(points) > (1260.0, 90 + ROUNDING_DEG)).any(axis=1)
        if is_off_the_map.any():
            point, row = points[is_off_the_map][0], rows[is_off_the_map][0]
            remedy = f"Is it projected? Export the file with its coordinate system, or in {WGS84}."
            if (np.abs(point) <= (90, 360)).all():
                other_order = "lon_lat" if options.axis_order == "lat_lon" else "lat_lon"
                remedy = f"If they are the other way round, set {options.section}.axis_order={other_order}."
            raise table.error(f"{point.tolist()} is not a longitude and a latitude. {remedy}", row)
        # A URN or an address promises its authority's order of axes, but many programs ignore that.
        is_promised = re.match("(?i)(?:urn:|http).*EPSG", crs or "")
        is_latitude_first = is_promised and (not system or system.axis_info[0].direction == "north")
        if not options.axis_order and is_latitude_first and np.abs(points[:, 0]).max() <= 90:
            cause = f"its crs, {crs!r}, has latitude first, unlike GeoJSON"
            raise axis_order_error(table.source, cause, options)
    if system:
        name = code if _CRS_CODE.search(code[-100:]) else repr(system.name[:60])
        return _convert(parts, system, f"{table.source}: the coordinate system is {name}"), name
    if not options.axis_order:
        _refuse_if_swapped(parts, table.source, options)
    return parts, ""


def _refuse_if_swapped(parts: Geometries, source: str, options: FileOptions) -> None:
    """Refuse places that are mostly at sea or in the Antarctic, and would be on land if swapped."""

    def share_on_land(places: Geometries) -> float:
        return len(set(land_index().query(places, "dwithin", _NEAR_LAND_DEG)[0])) / len(places)

    if np.abs(shapely.get_coordinates(parts)[:, 0]).max() > 90:
        return
    sample = parts[:: 1 + len(parts) // _SAMPLE_ROWS]
    centers = shapely.get_coordinates(shapely.centroid(sample))
    lon_deg, lat_deg = shapely.get_coordinates(sample).T
    is_antarctic = len(lat_deg) > 2 and lat_deg.max() < -60 < lon_deg.min()  # as for the Americas, swapped
    if_swapped = share_on_land(shapely.points(centers[:, ::-1]))
    if if_swapped >= 0.75 and (is_antarctic or if_swapped >= share_on_land(sample) + 0.5):
        where = "in the Antarctic" if is_antarctic else "at sea"
        cause = f"places such as {centers[0].round(2).tolist()} are {where}, but on land if swapped"
        raise axis_order_error(source, cause, options)


def axis_order_error(source: str, cause: str, options: FileOptions) -> InputError:
    key = f"{options.section}.axis_order"
    return InputError(
        f"{source}: {cause}. Set {key}=lat_lon if latitude comes first, or {key}=lon_lat if longitude does."
    )


def short_code(crs: str) -> str:
    """Shorten a system's URN or address to the form EPSG:3857. Any other name stays as it is."""
    if len(crs) > 100:  # WKT
        return crs
    if re.search(r"(?i)CRS:?84h?$|EPSG\D.*\b(4326|4979)$|EPSG:(4326|4979)$|^WGS ?84$", crs):
        return WGS84
    code = _CRS_CODE.search(crs)
    return f"{code[1].upper()}:{code[2]}" if code else crs


def _other_system(crs: str, table: Table) -> Any:
    """Return the `pyproj.CRS`, or None for WGS 84. PROJ's own notations can name files, so are not taken."""
    if crs == WGS84:
        return None
    pyproj = import_gis("pyproj", table.source, "converting its coordinate system")
    refuse_linked_files(crs, table.source, grids_too=True)
    code = _CRS_CODE.fullmatch(crs)
    try:
        system = pyproj.CRS.from_authority(*code.groups()) if code else pyproj.CRS.from_wkt(crs)
    except pyproj.exceptions.CRSError:
        raise table.error(f"the coordinate system {crs[:60]!r} is not known. {_REPROJECT}") from None
    if not (system.is_geographic or system.is_projected):
        raise table.error(f"{system.name[:60]!r} is not a geographic or projected system. {_REPROJECT}")
    return None if system.equals(WGS84, ignore_axis_order=True) else system


def _convert(parts: Geometries, system: Any, lead: str) -> Geometries:
    """Convert geometries from a `pyproj.CRS` to WGS 84. A refusal starts with `lead`."""
    import pyproj

    if system.is_projected and (np.abs(shapely.get_coordinates(parts)) <= (360.0, 90.0)).all():
        raise InputError(f"{lead}, but the positions look like degrees. If they are, declare {WGS84}.")
    if system.is_projected or system.is_derived:  # as by a rotated pole
        # An edge that is straight on the user's map is curved in longitude and latitude.
        unit_m = system.axis_info[0].unit_conversion_factor
        if not system.is_projected:
            unit_m *= 1e3 * EARTH_RADIUS_KM
        longest = max(_MAX_EDGE_M / unit_m, shapely.length(parts).sum() / _MAX_ADDED_VERTICES)
        parts = shapely.segmentize(parts, longest)
    # With PROJ_NETWORK set, PROJ would download the grids of a datum. They matter only to meters.
    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    failure = f"{lead}, from which its positions cannot be converted. {_REPROJECT}"
    try:
        with refusing(failure, pyproj.exceptions.ProjError, shapely.errors.ShapelyError):
            # GIS formats put east first, whatever order the system's definition has.
            transformer = pyproj.Transformer.from_crs(system, WGS84, always_xy=True)
            convert = partial(transformer.transform, errcheck=True)
            return _transform(parts, lambda xy: np.column_stack(convert(*xy.T.tolist())))
    finally:
        pyproj.network.set_network_enabled(was_online)


def _transform(parts: Geometries, move: Callable[[Floats], Floats]) -> Geometries:
    """Apply `move` to the horizontal coordinates, [n, 2], and keep any heights."""
    return shapely.transform(
        parts, lambda points: np.column_stack([move(points[:, :2]), points[:, 2:]]), include_z=None
    )


def refuse_linked_files(crs: str, where: Path | str, grids_too: bool = False) -> None:
    """Refuse a coordinate system whose definition would make PROJ open another file."""
    # PROJ opens a file as it reads a definition, and a grid only as it converts. "@null" is no file.
    names_a_grid = grids_too and re.search(r'(?i)PARAMETERFILE|grids(?!=@null[ "])', crs)
    if names_a_grid or re.search(r"(?i)\b(?:init|file|model)\s*=|PROJ-based", crs):
        raise InputError(f"{where}: its coordinate system refers to other files. {_REPROJECT}")


def import_gis(name: str, where: Path | str, purpose: str) -> ModuleType:
    """Import a library of the `gis` extra, or say how to install it."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"{where}: {purpose} needs the gis extra. Install it with `pip install '.[gis]'` in a clone, "
            "or with `pip install pyogrio pyproj`."
        ) from None
