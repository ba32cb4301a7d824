"""What the columns of a table of sites mean, told from their headings."""

import difflib
import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from orbitune.errors import InputError

log = logging.getLogger(__name__)

# Headings are compared in lower case, without accents, punctuation or units.
_AXES = {
    "lat": {"lat", "latitude", "latitud", "latitudine", "breite", "breitengrad"},
    "lon": {"lon", "long", "lng", "longitude", "longitud", "longitudine", "lange", "langengrad"},
}
_PLANE_AXES = {"lat": {"y", "pointy", "ycoord"}, "lon": {"x", "pointx", "xcoord"}}
_NAMES = ("name", "sitename", "stationname", "targetname", "cityname", "placename", "site", "station")
_OTHER_NAMES = ("target", "city", "place", "location", "label", "title", "nom", "nombre", "id")
_HEIGHTS = {"height", "altitude", "alt"}
_ELEVATIONS = {"elevation", "elev", "ele"}
_MASKS = {"mask", "elevationmask", "elevmask", "elmask", "maskangle", "elevationangle", "minel"} | {
    pattern.format(word)
    for word in ("elevation", "elev")
    for pattern in ("min{}", "minimum{}", "{}min", "min{}angle", "minimum{}angle")
}
# Parts of an angle in a column of their own, without which the rest would be misread.
_ANGLE_PARTS = re.compile(
    r"ns|ew|(lat(itude)?|lon(g|gitude)?)(ns|ew|dir|direction|hem|hemisphere|ref|minutes|sec|seconds)"
)

_KM_PER_UNIT = (
    dict.fromkeys(("m", "meter", "meters", "metre", "metres", "masl"), 1e-3)
    | dict.fromkeys(("km", "kilometers", "kilometres"), 1.0)
    | dict.fromkeys(("ft", "feet"), 0.3048e-3)
)
_DEGREES = {"deg", "degree", "degrees"}
_RADIANS = {"rad", "radians"}
_ASIDES = {"in", "dd", "dms", "decimal", "wgs", "84", "wgs84", "msl", "amsl", "asl"}
_DIRECTIONS = {"n", "s", "e", "w", "north", "south", "east", "west"}
_UNIT_WORDS = _KM_PER_UNIT.keys() | _DEGREES | _RADIANS | _ASIDES | _DIRECTIONS


@dataclass(frozen=True)
class Columns:
    """Where each quantity is in a row."""

    lat: int
    lon: int
    name: int | None
    weight: int | None
    mask: int | None
    height: int | None


@dataclass(frozen=True)
class _Heading:
    words: tuple[str, ...]
    units: frozenset[str]

    @classmethod
    def of(cls, text: str) -> "_Heading":
        letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", letters).replace("°", " deg ")
        words, units = re.findall(r"[^\W_]+", spaced.casefold()), set()
        while len(words) > 1 and words[-1] in _UNIT_WORDS:
            units.add(words.pop())
        return cls(tuple(words), frozenset(units))

    @property
    def key(self) -> str:
        return "".join(self.words)


def is_header(cells: Sequence[str], lat: str | None, lon: str | None) -> bool:
    lats, lons = _axis_candidates(cells, "lat", lat), _axis_candidates(cells, "lon", lon)
    return bool(lats and lons) and len({*lats, *lons}) > 1


def names_an_axis(cells: Sequence[str]) -> bool:
    return any(_axis_candidates(cells, axis, None) for axis in _AXES)


def find_position(header: Sequence[str], lat: str | None, lon: str | None, where: str) -> tuple[int, int]:
    """The columns of latitude and longitude."""
    keys = [_Heading.of(text).key for text in header]
    for text, key in zip(header, keys, strict=True):
        if _ANGLE_PARTS.fullmatch(key) or (key == "latmin" and "latmax" not in keys and not lat):
            raise InputError(
                f"{where}: column {text!r} seems to hold part of an angle. Put each angle in one column, "
                "as in 33°54'S, or rename this one."
            )
    return _axis(header, "lat", lat, where), _axis(header, "lon", lon, where)


def find_columns(header: Sequence[str], position: tuple[int, int], weight: str | None, where: str) -> Columns:
    weight_column = _weight(header, weight, where)
    free = {i: _Heading.of(text) for i, text in enumerate(header) if i not in (*position, weight_column)}
    masks = [i for i, heading in free.items() if _is_mask(heading)]
    heights = [i for i, heading in free.items() if _is_height(heading)]
    for i, heading in free.items():
        if i not in masks + heights and {*heading.words} & (_HEIGHTS | _ELEVATIONS | {"mask"}):
            log.warning(
                "%s: column %r is not used. To use it, call it height_m or min_elevation_deg.",
                where,
                header[i],
            )
    names = [i for key in _NAMES + _OTHER_NAMES for i, heading in free.items() if heading.key == key]
    return Columns(
        *position,
        name=names[0] if names else None,
        weight=weight_column,
        mask=_only(masks, header, "the minimum elevation", "Rename all but one.", where),
        height=_only(heights, header, "the height", "Keep one; call a mask min_elevation_deg.", where),
    )


def km_per_unit(heading: str) -> float:
    """The unit of a column of heights. Metres, where the heading gives none."""
    return max((_KM_PER_UNIT[u] for u in _Heading.of(heading).units if u in _KM_PER_UNIT), default=1e-3)


def is_bare_elevation(text: str) -> bool:
    heading = _Heading.of(text)
    return heading.key in _ELEVATIONS and not heading.units


def listing(header: Sequence[str]) -> str:
    named = [repr(text[:30]) for text in header if text]
    return (", ".join(named[:8]) or "none") + (", ..." if len(named) > 8 else "")


def _axis(header: Sequence[str], axis: str, given: str | None, where: str) -> int:
    candidates = _axis_candidates(header, axis, given)
    column = _only(candidates, header, axis, f"Choose with targets.{axis}, or rename one.", where)
    assert column is not None, "is_header has found one"
    units = _Heading.of(header[column]).units
    directions = {word[0] for word in units & _DIRECTIONS}
    if units & _RADIANS or directions in ({"s"}, {"w"}):
        raise InputError(
            f"{where}: column {header[column]!r} is not in degrees north or east. Convert and rename it."
        )
    return column


def _axis_candidates(header: Sequence[str], axis: str, given: str | None) -> list[int]:
    """The best of: the column that was asked for, "lat", "site_lat", "y"."""
    if given:
        return _called(header, given)
    headings = list(enumerate(map(_Heading.of, header)))
    return (
        [i for i, heading in headings if heading.key in _AXES[axis]]
        or [i for i, heading in headings if len(heading.words) == 2 and heading.words[1] in _AXES[axis]]
        or [i for i, heading in headings if heading.key in _PLANE_AXES[axis]]
    )


def _called(header: Sequence[str], name: str) -> list[int]:
    def loose(text: str) -> str:
        return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", text).casefold())

    exact = [i for i, text in enumerate(header) if text == name]
    return exact or [i for i, text in enumerate(header) if loose(text) == loose(name)]


def _weight(header: Sequence[str], given: str | None, where: str) -> int | None:
    found = _called(header, given) if given else _called(header, "weight") or _called(header, "weights")
    if given and not found:
        by_case = {text.casefold(): text for text in header}
        near = [by_case[text] for text in difflib.get_close_matches(given.casefold(), by_case)]
        hint = f"Did you mean {listing(near)}?" if near else f"Choose from: {listing(header)}."
        raise InputError(f"{where}: targets.weight is {given!r}, but there is no such column. {hint}")
    return _only(found, header, "the weight", "Rename all but one.", where)


def _is_mask(heading: _Heading) -> bool:
    if heading.units & _DEGREES:
        return heading.key in _MASKS | _ELEVATIONS
    return heading.key in _MASKS and not heading.units


def _is_height(heading: _Heading) -> bool:
    return heading.key in _HEIGHTS | _ELEVATIONS and not heading.units & (_DEGREES | _RADIANS)


def _only(found: list[int], header: Sequence[str], meaning: str, remedy: str, where: str) -> int | None:
    if len(found) > 1:
        raise InputError(
            f"{where}: columns {listing([header[i] for i in found])} could each be {meaning}. {remedy}"
        )
    return found[0] if found else None
