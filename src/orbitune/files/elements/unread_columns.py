"""Columns of a table of orbits that are not understood, and whether the fleet is the same without them."""

import logging
import re
from collections.abc import Collection
from datetime import datetime

from orbitune.errors import InputError
from orbitune.files.elements.element_columns import COUNTS, element_column
from orbitune.files.elements.element_set import excerpt
from orbitune.files.tables.headings import KM_PER_UNIT, RADIANS, words_of

log = logging.getLogger(__name__)


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{words})s?\b")


# The spacecraft, its service, and the keeping of records.
_UNRELATED = _any_word(
    "mass|weight|kg|power|w|area|cost|price|band|beam|[gm]hz|freq|frequency|capacity|[gm]bp|antenna|user"
    "|elev|elevation|mask|fov|swath|nadir|resolution|revisit|eclipse|latency|speed|velocity|tolerance|priority"
    "|launch|launched|creat(?:ed|ion)|updated?|modified|fetch(?:ed)?|rev|cov|set|file|comment|note|remark"
)
_LABEL = re.compile(
    r"\b(?:id|index|idx|no|nr|number|plane|slot|shell|group|sat|version|generation|unnamed \d+)$|^$"
)
_HOW_MANY = _any_word(
    "count|total|qty|quantity|amount|copies|multiplicity|replica|repeat|spare|per|^n|num|nbr?|number of"
    "|sats|satellites|slots|planes|orbits|vehicles|units|walker|phasing|spacing|spread"
)
_OF_SATELLITES = _any_word("sats|satellites|(?:sat|satellite|spacecraft) count|(?:count|number) per")
_WHEN = _any_word(
    "epoch|date|time|utc|gmt|zone|tz|dst|offset|delay|m?jd|start|end|stop|until|^t ?0?$"
    "|^(?:year|month|day|hour|minute|second)"
)
_FRAME = _any_word("frame|coord|coordinate|equinox|axes|body|planet|scale")
_SWITCH = _any_word("active|enabled?|disabled?|included?|excluded?|used?|operational|spare|failed")
# These tell what a column is under any heading, and in any language.
_FRAME_OR_ZONE = re.compile(
    r"\b(?:(?i:\w*J2000\w*|EME ?2000|[IG]CR[FS]|ITR[FS]\w*|ECEF|ECI|B1950|osculating|ecliptic)|TOD|MOD"
    r"|TAI|TDB|TT|[A-Z][SD]T|[CE]ES?T|AE[SD]T|(?:UTC|GMT) ?[-+]0?[1-9][\d:]*"
    r"|(?:Africa|America|Asia|Australia|Europe|Pacific)/\w+)\b|^[-+](?!00:00)\d\d:\d\d$"
)
IN_TEME_AND_UTC = {
    _FRAME_OR_ZONE.pattern: "the table is read as mean elements in TEME and UTC. Convert it if it is not"
}
_OTHER_SPACE = re.compile(r"moon|mars|venus|sun|inertial|(?:earth.?)?fixed", re.IGNORECASE)
_OTHER_UNITS = {*RADIANS, *KM_PER_UNIT, "nmi", "mi", "miles"} - {"km"}
_OFF = {"0", "false", "no", "n", "off"}
_NO_CHANGE = re.compile(r"|[-+]?[0.:]*|utc|gmt|z|teme|earth|none|null|n/?a", re.IGNORECASE)
_DATE = re.compile(
    r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:\d\d?[ -][A-Z]\w+|\w+ \d\d?,)[ -]\d{4}"
)
_NUMERIC = re.compile(r"[-+]?[.,]?\d")
_WHOLE = re.compile(r"\d{1,4}(?:\.0)?")

_COUNT = "how many satellites there are", "call it planes, sats_per_plane, satellites or phasing"
_TIME = "when the elements hold", "give the whole time in UTC under epoch"


def refuse_if_it_matters(heading: str, cells: Collection[str], where: str) -> None:
    """Refuse a column that could change the number of satellites, their time or their frame."""
    words, column = " ".join(words_of(heading)), element_column(heading)
    if words in ("group", "shell"):  # these hold names of the user's choosing, also in a run's elements.csv
        return
    values = [cell for cell in map(str.strip, cells) if not _NO_CHANGE.fullmatch(cell)]
    if named := next((v for v in values if _FRAME_OR_ZONE.fullmatch(v) or _OTHER_SPACE.fullmatch(v)), None):
        raise _matters(
            heading,
            where,
            f"the frame or the time ({excerpt(named)})",
            "convert to TEME and UTC, and remove it",
        )
    if _UNRELATED.search(words) and not _OF_SATELLITES.search(words):
        return
    if "unit" in words and _OTHER_UNITS & {word for value in values for word in words_of(value)}:
        raise _matters(heading, where, "the unit of an element", "put that in its heading, and remove it")
    is_off = words in ("active", "enabled") and _OFF & {cell.lower() for cell in cells}
    if is_off or (_SWITCH.search(words) and len({*cells}) > 1):
        raise _matters(heading, where, "which satellites count", "remove it and the rows that do not count")
    is_count = _HOW_MANY.search(words) or (column and column.quantity in COUNTS)
    if is_count and any(re.search(r"\d", value) and value != "1" for value in values):
        raise _matters(heading, where, *_COUNT)
    if values and not column and _FRAME.search(words):
        raise _matters(heading, where, "the frame", "convert the elements to TEME, and remove it")
    if not column and _WHEN.search(words) and not all(map(_DATE.match, values)):
        raise _matters(heading, where, *_TIME)


def check_unread(heading: str, cells: list[str], where: str, epoch: datetime, lacking: list[str]) -> None:
    """As `refuse_if_it_matters`, for a table that follows no standard and may be `lacking` some columns."""
    refuse_if_it_matters(heading, cells, where)
    words, values = " ".join(words_of(heading)), [cell.strip() for cell in cells if cell.strip()]
    if not values:
        return
    # Places in a plane are numbered from 0 or 1, so "number in plane" is a label only if they are.
    is_label = _LABEL.search(words) and (not re.search(r"\bin\b", words) or {"0", "1"} & {*values})
    if _UNRELATED.search(words):
        if "launch" in words and any(_is_after(epoch, value, words) for value in values):
            raise _matters(heading, where, "which satellites are in orbit yet", "keep those, and remove it")
    elif any(_DATE.match(value) or re.match(r"\d\d?:\d\d", value) for value in values):
        raise _matters(heading, where, *_TIME)
    elif "raan_deg" in lacking and any("star" in words_of(value) for value in values):
        raise _matters(
            heading, where, "which shells are stars", "call it pattern, and fill it with star or delta"
        )
    elif is_label:
        if "sat" in words or words in ("", "no", "nr", "number"):
            refuse_counts_as_labels(heading, values, where)
    elif lacking and all(map(_NUMERIC.match, values)):
        raise InputError(
            f"{where}: column {excerpt(heading)} is not understood, and the table has no "
            f"{' or '.join(lacking)}. Rename it if it is one of those, or remove it."
        )
    elif all(map(_WHOLE.fullmatch, values)) and any(float(value) > 1 for value in values):
        log.warning("%s: column %s is not used. If it says %s, %s.", where, excerpt(heading), *_COUNT)
    elif re.search("status|state", words) and len({*values}) > 1:
        log.warning(
            "%s: column %s is not used, so every row counts. Remove any that should not.",
            where,
            excerpt(heading),
        )


def _is_after(epoch: datetime, launch: str, words: str) -> bool:
    """Whether a launch is later, by its date, its year, or a delay under a heading with these `words`."""
    if year := re.search(r"\b20\d\d\b(?:-\d\d){0,2}", launch):
        return not re.search("mass|weight|kg|cost|price", words) and year[0] > f"{epoch:%F}"
    return bool(re.search(r"offset|delay|\b(?:day|week|month)", words) and re.match(r"[0.]*[1-9]", launch))


def refuse_counts_as_labels(heading: str, cells: list[str], where: str) -> None:
    """Satellites' numbers differ, or start again at 0 or 1. Under "spacecraft", 8, 8, 8 is a count."""
    if all(map(_WHOLE.fullmatch, cells)) and len({*cells}) < len(cells) and min(map(float, cells)) > 1:
        raise _matters(heading, where, *_COUNT)


def _matters(heading: str, where: str, what: str, remedy: str) -> InputError:
    return InputError(
        f"{where}: column {excerpt(heading)} is not understood, and may say {what}. "
        f"If it does, {remedy}; if not, remove it."
    )
