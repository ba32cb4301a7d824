"""One Orbit Mean-Elements Message (CCSDS 502.0-B) as keys and values, whichever syntax carried it."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from sgp4.alpha5 import from_alpha5

from orbitune.errors import InputError
from orbitune.files.elements.element_columns import element_column
from orbitune.files.elements.element_set import FIRST_YEAR, LAST_YEAR, excerpt, plain

_DEGREES = ("deg", "degree", "degrees", "°")
# The standard allows one unit for each number, and it comes first. The rest are other spellings of it.
UNITS = {
    "MEAN_MOTION": ("rev/day", "revs/day", "rev/d"),
    "ECCENTRICITY": ("n/a", "-"),
    "INCLINATION": _DEGREES,
    "RA_OF_ASC_NODE": _DEGREES,
    "ARG_OF_PERICENTER": _DEGREES,
    "MEAN_ANOMALY": _DEGREES,
    "BSTAR": ("1/ER", "1/[Earth radii]", "1/Earth radii"),
    "MEAN_MOTION_DOT": ("rev/day**2", "rev/day^2", "rev/day2"),
    "MEAN_MOTION_DDOT": ("rev/day**3", "rev/day^3", "rev/day3"),
}
# These say what the elements mean, so they count under any heading. The standard has no time zone.
_CONTEXT = {"CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "TIME_ZONE", "MEAN_ELEMENT_THEORY", "DECAY_DATE"}
KEYS = frozenset(
    {
        "OBJECT_NAME",
        "OBJECT_ID",
        "NORAD_CAT_ID",
        "EPOCH",
        "EPHEMERIS_TYPE",
        "BTERM",
        "AGOM",
        *UNITS,
        *_CONTEXT,
    }
)

# No element reaches a thousand, so a comma can only be a decimal mark.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?)\s*(?:\[(.*)\])?", re.ASCII)
_WHOLE = re.compile(r"\+?(\d{1,9}|[1-9]\d{0,2}(?:[,. ']\d{3}){1,2})(?:[.,]00?)?", re.ASCII)
_ALPHA_5 = re.compile(r"[A-HJ-NP-Z]\d{4}", re.ASCII)
_NOT_GIVEN = ("", "NULL", "NONE", "N/A", "NA", "UNKNOWN")
_EPOCH = re.compile(
    r"""(?P<year>\d{4})[-/](?:(?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<day_of_year>\d{3}))
    (?:(?:T|\s+)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d*)?))?
    \s*(?P<zone>(?:Z|UTCG?|GMT)?(?:[+-]\d\d?:?(?:[0-5]\d)?)?))?""",
    re.VERBOSE | re.ASCII | re.IGNORECASE,
)
_OFFSET = re.compile(
    r"(?:Z|UTCG?|GMT)? ?(?:([+-]?)(0?\d|1[0-4])(?::?([0-5]\d)?|(\.(?:0|5|75)0*)))?", re.I | re.A
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# As STK and GMAT write a date: 1 Mar 2025.
_NAMED_MONTH = re.compile(rf"^(\d\d?)[ -]({'|'.join(_MONTHS)})[a-z]*[ -](\d{{4}})", re.IGNORECASE | re.ASCII)
# Space-Track's KVN and XML carry the decay date as a user-defined parameter.
_OTHER_NAMES = dict.fromkeys(("DECAY_EPOCH", "USER_DEFINED_DECAY_DATE"), "DECAY_DATE")


@lru_cache(maxsize=1024)
def key_of(label: str) -> str:
    key = "_".join(plain(label).upper().split())
    column = element_column(label)
    return column.quantity if column and column.quantity in _CONTEXT else _OTHER_NAMES.get(key, key)


@dataclass
class Record:
    """The values under `KEYS`, as text. Each `place` starts a message: the file, and a line or record."""

    place: str
    values: dict[str, str] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)  # what the file calls the keys
    unread: dict[str, str] = field(default_factory=dict)  # the values under other headings

    def add_cell(self, heading: str, value: str) -> None:
        if (key := key_of(heading)) in KEYS:
            self.add(key, value)
            self.headings[key] = heading.strip()
        else:
            self.unread[heading] = value

    def add(self, key: str, value: str, place: str | None = None) -> None:
        if self.values.setdefault(key, value.strip()) != value.strip():
            raise InputError(f"{self.place}: {key} is given twice, with different values. Keep one.")
        if place:
            self.places[key] = place

    def place_of(self, key: str) -> str:
        return self.places.get(key, self.place)

    def text(self, key: str) -> str:
        """A key's value as text, which is empty if the value is missing or is a word that says so."""
        if key not in self.values:
            return ""
        text = plain(self.values[key]).strip()
        return "" if text.upper() in _NOT_GIVEN else text

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and not self.text(key):
            return default
        match = _NUMBER.fullmatch(self._required(key))
        value = float(match[1].replace(",", ".").lower().replace("d", "e")) if match else math.nan
        if not match or not math.isfinite(value):
            raise self.error(key, "not a finite number. Correct it, or export the file again")
        if match[2] and match[2].strip().lower() not in map(str.lower, UNITS[key]):
            raise self.error(key, f"in the wrong unit. Give it in [{UNITS[key][0]}]")
        return value

    def whole_number(self, key: str) -> int:
        """Zero where missing."""
        text = self.text(key) or "0"
        if _ALPHA_5.fullmatch(text):
            return from_alpha5(text)
        if match := _WHOLE.fullmatch(text):
            return int(re.sub(r"\D", "", match[1]))
        raise self.error(key, "not a whole number of up to 9 digits. Correct it, or leave it empty")

    def epoch(self, key: str = "EPOCH") -> datetime:
        text = _NAMED_MONTH.sub(
            lambda date: f"{date[3]}-{_MONTHS.index(date[2].lower()) + 1}-{date[1]}", self._required(key)
        )
        match = _EPOCH.fullmatch(text)
        if not match:
            # A spreadsheet's 05/09/2024 has two readings, and its other forms have lost the seconds.
            raise self.error(
                key, "not in the form 2024-05-09T08:48:19.9. In a spreadsheet, import the column as text"
            )
        if not FIRST_YEAR <= int(match["year"]) <= LAST_YEAR:
            raise self.error(key, f"outside the years {FIRST_YEAR} to {LAST_YEAR}. Correct it")
        beside = self.text("TIME_ZONE") if key == "EPOCH" else ""
        own, other = _zone(match["zone"] or beside), _zone(beside or match["zone"] or "")
        if not own or not other:
            raise self.error(
                "TIME_ZONE" if beside and not other else key,
                "which names no one time zone. Write an offset such as +09:00, or give the epoch in UTC",
            )
        try:
            instants = {_instant(match, zone, fold) for zone in (own, other) for fold in (0, 1)}
        except ValueError:
            raise self.error(key, "not a time that exists. Correct it") from None
        if len(instants) > 1:
            raise self.error("TIME_ZONE", f"so {excerpt(text)} has two readings. Give the epoch in UTC alone")
        return instants.pop()

    def decay(self) -> datetime | None:
        """A date without a time stands for the start of that day."""
        is_given = self.text("DECAY_DATE").lower().strip("0-: ") not in ("", "nan", "nat", "false")
        return self.epoch("DECAY_DATE") if is_given else None

    def error(self, key: str, cause_and_remedy: str) -> InputError:
        said = f"{self.headings.get(key, key)} is {excerpt(self.values[key])}"
        return InputError(f"{self.place_of(key)}: {said}, {cause_and_remedy}.")

    def _required(self, key: str) -> str:
        if text := self.text(key):
            return text
        raise InputError(
            f"{self.place_of(key)}: {key} is missing. Add it, or export the file again as OMM for SGP4."
        )


def _zone(text: str) -> tzinfo | None:
    """An offset in hours, or a name such as Asia/Tokyo. Abbreviations are not unique: IST is three zones."""
    if offset := _OFFSET.fullmatch(text):
        sign, hours, minutes, fraction = offset.groups("0")
        size = timedelta(hours=int(hours) + float(fraction), minutes=int(minutes))
        return timezone(-size if sign == "-" else size)
    with suppress(LookupError, ValueError, OSError):
        return ZoneInfo(text) if "/" in text else None
    return None


def _instant(match: re.Match[str], zone: tzinfo, fold: int) -> datetime:
    """`fold` chooses between the two times that a clock shows alike when summer time ends."""
    year = int(match["year"])
    midnight = datetime(year, int(match["month"] or 1), int(match["day"] or 1), tzinfo=zone)
    midnight += timedelta(days=int(match["day_of_year"] or 1) - 1)
    if midnight.year != year:
        raise ValueError("no such day of the year")
    # Added as a duration, so that a leap second runs on into the next minute.
    seconds = float((match["second"] or "0").replace(",", "."))
    time = timedelta(hours=int(match["hour"] or 0), minutes=int(match["minute"] or 0), seconds=seconds)
    return (midnight + time).replace(fold=fold).astimezone(UTC)
