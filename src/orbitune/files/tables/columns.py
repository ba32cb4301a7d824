"""What the columns of a table of sites mean, told from their headings."""

import difflib
import logging
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from orbitune.errors import InputError
from orbitune.files.notes import listing
from orbitune.files.tables.headings import (
    AXIS_WORDS,
    DEGREES,
    KM_PER_UNIT,
    RADIANS,
    Axis,
    Heading,
    axis_rank,
    words_of,
)

log = logging.getLogger(__name__)

_NAMES = ("name", "sitename", "stationname", "targetname", "cityname", "placename", "site", "station")
_OTHER_NAMES = ("target", "city", "place", "location", "label", "title", "nom", "nombre", "id")
_HEIGHTS = {"height", "altitude", "alt"}
_ELEVATIONS = {"elevation", "elev", "ele"}
_ANGLE_PARTS = re.compile(r"(lat(itude)?|lon(g|gitude)?)(mins|minutes?|secs?|seconds?)")

# These patterns are matched against a heading's words run together. A Shapefile cuts names at ten letters.
_WEIGHT = r"weight(?:ing|s)?|wgt|wght|wt|gewicht(?:ung)?|poids|peso|ponderation|ponderacion"
_ABOUT_A_WEIGHT = (
    r"site|station|target|point|city|area|rel|relative|norm|normali[sz]ed|priority|importance|coverage|demand"
    r"|pop|population|factor|value|score|share|fraction|pct|percent|percentage|in|of|the|total|to|\d"
)
_A_WEIGHT = re.compile(rf"(?:{_ABOUT_A_WEIGHT})*(?:{_WEIGHT})(?:{_ABOUT_A_WEIGHT})*")
_MAYBE_A_WEIGHT = re.compile(r"w(?:eigh|ieght|eigt|eght|ieg)|gewicht|\b(?:wg?h?t|poids|peso)\b|^w$")
_OTHER_WEIGHTS = {"kg", "g", "lb", "lbs", "t", "tons", "tonnes", "stroke", "font", "line"}
_LIKE_A_WEIGHT = {"priority", "prio", "importance"}

_REQUIRED_GAP = re.compile(
    r"requiredg(?:ap(?:in)?(min(?:ute)?s?|h(?:(?:ou)?rs?)?|s(?:ec(?:ond)?s?)?|d(?:ays?)?)?)?"
)
_LOWEST = r"min(?:imum|imale?|ima|dest)?|lowest|lower|limit|lim|threshold"
_HORIZON = r"mask(?:ing|e)?|masque|mascara|horiz(?:ont?|o)?|cutoff"
_UPWARD = r"elevacion|elevations?|elev(?:a|at|ati|atio)?|ele?"
_ABOUT_A_MASK = r"angle|ang|winkel|deg(?:rees?|s)?|in|above|the|of|de|d|site|station|antenna|local|gs"
_A_MASK = re.compile(rf"(?:{_LOWEST}|{_HORIZON}|{_UPWARD}|{_ABOUT_A_MASK})+")
_BY_AZIMUTH = r"profile?|profil|az(?:imuths?|im|i)?|terrain|skyline|obstructions?"
_A_HORIZON = re.compile(rf"(?:{_HORIZON}|{_UPWARD}|{_ABOUT_A_MASK}|{_BY_AZIMUTH}|by|pairs)+")
_MAYBE_A_MASK = re.compile(r"mask|masque|horizon(?!tal)|cut ?off|zenith|obstruction|^el$|^angle\b")
_OTHER_MASKS = {
    *("land", "sea", "water", "cloud", "subnet", "id"),
    *("date", "time", "year", "years", "days", "km"),
}


class Columns(NamedTuple):
    """Where each quantity is in a row."""

    lat: int
    lon: int
    name: int | None
    weight: int | None
    mask: int | None
    height: int | None
    horizon: int | None
    required_gap: int | None


def is_header(cells: Sequence[str], lat: str | None, lon: str | None) -> bool:
    lats, lons = _axis_candidates(cells, "lat", lat), _axis_candidates(cells, "lon", lon)
    return bool(lats and lons) and len({*lats, *lons}) > 1


def names_an_axis(cells: Sequence[str]) -> bool:
    return any(_axis_candidates(cells, axis, None) for axis in AXIS_WORDS)


def find_position(header: Sequence[str], lat: str | None, lon: str | None, where: str) -> tuple[int, int]:
    """The columns of latitude and longitude."""
    keys = [Heading.of(text).key for text in header]
    for text, key in zip(header, keys, strict=True):
        if _ANGLE_PARTS.fullmatch(key) or (key == "latmin" and "latmax" not in keys and not lat):
            raise split_angle(text, where)
    return _axis(header, "lat", lat, where), _axis(header, "lon", lon, where)


def split_angle(heading: str, where: str) -> InputError:
    return InputError(
        f"{where}: column {heading!r} seems to hold part of an angle. Put each angle in one column, "
        "as in 33°54'S, or remove this one."
    )


def find_columns(header: Sequence[str], position: tuple[int, int], weight: str | None, where: str) -> Columns:
    """The other quantities. A column that may be a weight or a mask, but is not plainly one, is refused."""
    gaps = [i for i, text in enumerate(header) if i not in position and minutes_per_unit(text)]
    others = ["" if i in (*position, *gaps) else text for i, text in enumerate(header)]
    weight_column = named_weight(header, weight, where) if weight else _weight(others, where)
    free = {i: Heading.of(text) for i, text in enumerate(others) if text and i != weight_column}
    masks = [i for i in free if is_mask(header[i])]
    heights = [i for i, heading in free.items() if _is_height(heading)]
    horizons = [i for i in free if _is_horizon(header[i])]
    if len(masks) > 1 and not horizons:  # beside a minimum elevation, `horizon` is the one by azimuth
        horizons = [i for i in masks if "horiz" in header[i].casefold()][-1:]
    masks = [i for i in masks if i not in horizons]
    for i, heading in free.items():
        if i in masks + heights + horizons:
            continue
        if not masks and may_be_mask(header[i]):
            raise InputError(
                f"{where}: column {header[i]!r} may be the lowest elevation at which a site sees a "
                "satellite. If so, give it in degrees and call it min_elevation_deg; if not, rename it."
            )
        if {*heading.words} & (_HEIGHTS | _ELEVATIONS) or may_be_mask(header[i]):
            log.warning(
                "%s: column %r is not used. To use it, call it height_m or min_elevation_deg.",
                *(where, header[i]),
            )
        elif not gaps and "required" in heading.words and {"gap", "revisit"} & {*heading.words}:
            log.warning("%s: column %r is not used. To use it, call it required_gap_min.", where, header[i])
    names = [i for key in _NAMES + _OTHER_NAMES for i, heading in free.items() if heading.key == key]
    return Columns(
        *position,
        name=names[0] if names else None,
        weight=weight_column,
        mask=_only(masks, header, "the minimum elevation", "Rename all but one.", where),
        height=_only(heights, header, "the height", "Keep one; call a mask min_elevation_deg.", where),
        horizon=_only(horizons, header, "the horizon by azimuth", "Rename all but one.", where),
        required_gap=_only(gaps, header, "the required gap", "Rename all but one.", where),
    )


def minutes_per_unit(heading: str) -> float | None:
    """The unit of a column of required gaps, or None for any other. Minutes, where the heading gives none."""
    match = _REQUIRED_GAP.fullmatch("".join(words_of(heading)))
    return {"s": 1 / 60, "h": 60.0, "d": 1440.0}.get((match[1] or "m")[0], 1.0) if match else None


def km_per_unit(heading: str) -> float:
    """The unit of a column of heights. Metres, where the heading gives none."""
    return max((KM_PER_UNIT[u] for u in Heading.of(heading).units if u in KM_PER_UNIT), default=1e-3)


def is_bare_elevation(text: str) -> bool:
    heading = Heading.of(text)
    return heading.key in _ELEVATIONS and not heading.units


def named_weight(header: Sequence[str], given: str, where: str) -> int:
    """The column that `targets.weight` names."""
    column = _only(_called(header, given), header, "the weight", "Rename all but one.", where)
    if column is None:
        by_case = {text.casefold(): text for text in header}
        near = [by_case[text] for text in difflib.get_close_matches(given.casefold(), by_case)]
        hint = f"Did you mean {listing(near)}?" if near else f"Choose from: {listing(header)}."
        raise InputError(f"{where}: targets.weight is {given!r}, but there is no such column. {hint}")
    return column


def may_be_weight(text: str) -> bool:
    words = words_of(text)
    return bool(_MAYBE_A_WEIGHT.search(" ".join(words)) or _is_weight(text)) and not _OTHER_WEIGHTS & {*words}


def is_mask(text: str) -> bool:
    key = "".join(words_of(text))
    if not _A_MASK.fullmatch(key):
        return False
    is_angle = re.search(f"{_LOWEST}|ang|winkel|deg", key)
    return bool(re.search(_HORIZON, key) or (is_angle and re.search(f"(?<!wink)(?:{_UPWARD})", key)))


def may_be_mask(text: str) -> bool:
    words = words_of(text)
    spaced, is_length = " ".join(words), bool(KM_PER_UNIT.keys() & {*words})
    if _OTHER_MASKS & {*words}:
        return False
    if _MAYBE_A_MASK.search(spaced) or is_mask(text):
        return True
    if is_length or {"max", "maximum"} & {*words}:
        return False
    is_upward = re.search(r"elev|\b(?:el|alt|altitude|angle)\b|^min(?:alt|ang)", spaced)
    is_angle = (DEGREES | RADIANS) & {*words} and re.search(r"elev|\b(?:el|alt|altitude)\b", spaced)
    is_lowest = re.search(rf"\b(?:{_LOWEST})(?:\b|el|alt|ang)", spaced)
    return bool(is_angle or (is_upward and is_lowest) or re.search("elev.*angle", spaced))


def _axis(header: Sequence[str], axis: Axis, given: str | None, where: str) -> int:
    candidates = _axis_candidates(header, axis, given)
    column = _only(candidates, header, axis, f"Choose with targets.{axis}, or rename one.", where)
    assert column is not None, "is_header has found one"
    return column


def _axis_candidates(header: Sequence[str], axis: Axis, given: str | None) -> list[int]:
    """The column that was asked for, or those that name the axis most plainly."""
    if given:
        return _called(header, given)
    ranks = {i: rank for i, text in enumerate(header) if text and (rank := axis_rank(text, axis)) is not None}
    return [i for i, rank in ranks.items() if rank == min(ranks.values())]


def _called(header: Sequence[str], name: str) -> list[int]:
    def loose(text: str) -> str:
        return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", text).casefold())

    exact = [i for i, text in enumerate(header) if text == name]
    return exact or [i for i, text in enumerate(header) if loose(text) == loose(name)]


def _weight(header: Sequence[str], where: str) -> int | None:
    plain = _called(header, "weight") or _called(header, "weights")
    found = plain or [i for i, text in enumerate(header) if _is_weight(text)]
    for text in () if found else header:
        if may_be_weight(text):
            raise InputError(
                f"{where}: column {text!r} may hold the sites' weights. If so, name it in targets.weight; "
                "if not, rename it."
            )
        if _LIKE_A_WEIGHT & {*words_of(text)}:
            log.warning(
                "%s: column %r is not used, so all sites weigh the same. If a larger value counts for more, "
                "name it in targets.weight.",
                *(where, text),
            )
    return _only(found, header, "the weight", "Choose with targets.weight.", where)


def _is_weight(text: str) -> bool:
    return bool(_A_WEIGHT.fullmatch("".join(words_of(text))))


def _is_horizon(text: str) -> bool:
    """Whether the heading is plainly that of a mask by azimuth, such as `horizon_profile` or `az_el_mask`."""
    key = "".join(words_of(text))
    return bool(
        _A_HORIZON.fullmatch(key) and re.search(_BY_AZIMUTH, key) and re.search(f"{_HORIZON}|skyline", key)
    )


def _is_height(heading: Heading) -> bool:
    return heading.key in _HEIGHTS | _ELEVATIONS and not heading.units & (DEGREES | RADIANS)


def _only(found: list[int], header: Sequence[str], meaning: str, remedy: str, where: str) -> int | None:
    if len(found) > 1:
        raise InputError(
            f"{where}: columns {listing([header[i] for i in found])} could each be {meaning}. {remedy}"
        )
    return found[0] if found else None
