"""One Orbit Mean-Elements Message (CCSDS 502.0-B) as keys and values, whichever syntax carried it."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

from sgp4.alpha5 import from_alpha5

from orbitune.errors import InputError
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
KEYS = frozenset(
    {"OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "EPOCH", "EPHEMERIS_TYPE", "BTERM", "AGOM", *UNITS}
    | {"CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "MEAN_ELEMENT_THEORY", "DECAY_DATE"}
)

# No element reaches a thousand, so a comma can only be a decimal mark.
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?)\s*(?:\[(.*)\])?", re.ASCII)
_WHOLE = re.compile(r"\+?(\d{1,9}|[1-9]\d{0,2}(?:[,. ']\d{3}){1,2})(?:[.,]00?)?", re.ASCII)
_ALPHA_5 = re.compile(r"[A-HJ-NP-Z]\d{4}", re.ASCII)
_NOT_GIVEN = ("", "NULL", "NONE", "N/A", "NA", "UNKNOWN")
_EPOCH = re.compile(
    r"""(?P<year>\d{4})[-/](?:(?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<day_of_year>\d{3}))
    (?:(?:T|\s+)(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d*)?))?
    \s*(?:Z|UTCG?|GMT)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>[0-5]\d)?)?)?""",
    re.VERBOSE | re.ASCII | re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# As STK and GMAT write a date: 1 Mar 2025.
_NAMED_MONTH = re.compile(rf"^(\d\d?)[ -]({'|'.join(_MONTHS)})[a-z]*[ -](\d{{4}})", re.IGNORECASE | re.ASCII)
# Space-Track's KVN and XML carry the decay date as a user-defined parameter.
_OTHER_NAMES = dict.fromkeys(("DECAY", "DECAYDATE", "DECAY_EPOCH", "USER_DEFINED_DECAY_DATE"), "DECAY_DATE")


@lru_cache(maxsize=1024)
def key_of(label: str) -> str:
    key = "_".join(plain(label).upper().split())
    return _OTHER_NAMES.get(key, key)


@dataclass
class Record:
    """The values under `KEYS`, as text. Each `place` starts a message: the file, and a line or record."""

    place: str
    values: dict[str, str] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)

    def add(self, key: str, value: str, place: str | None = None) -> None:
        if key not in KEYS:
            return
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
        try:
            return _instant(match)
        except ValueError:
            raise self.error(key, "not a time that exists. Correct it") from None

    def decay(self) -> datetime | None:
        """A date without a time stands for the start of that day."""
        is_given = self.text("DECAY_DATE").lower().strip("0-: ") not in ("", "nan", "nat", "false")
        return self.epoch("DECAY_DATE") if is_given else None

    def error(self, key: str, cause_and_remedy: str) -> InputError:
        return InputError(f"{self.place_of(key)}: {key} is {excerpt(self.values[key])}, {cause_and_remedy}.")

    def _required(self, key: str) -> str:
        if text := self.text(key):
            return text
        raise InputError(
            f"{self.place_of(key)}: {key} is missing. Add it, or export the file again as OMM for SGP4."
        )


def _instant(match: re.Match[str]) -> datetime:
    offset = timedelta(hours=int(match["zone_hour"] or 0), minutes=int(match["zone_minute"] or 0))
    zone = timezone(-offset if match["sign"] == "-" else offset)
    year = int(match["year"])
    midnight = datetime(year, int(match["month"] or 1), int(match["day"] or 1), tzinfo=zone)
    midnight += timedelta(days=int(match["day_of_year"] or 1) - 1)
    if midnight.year != year:
        raise ValueError("no such day of the year")
    # Added as a duration, so that a leap second runs on into the next minute.
    seconds = float((match["second"] or "0").replace(",", "."))
    time = timedelta(hours=int(match["hour"] or 0), minutes=int(match["minute"] or 0), seconds=seconds)
    return (midnight + time).astimezone(UTC)
