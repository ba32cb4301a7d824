"""Words, units, numbers, angles and times, as people and spreadsheets write them in a cell."""

import math
import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

# A float is a number that the format itself stores, and so has no spelling to interpret.
Cell: TypeAlias = str | float
# The size of each unit, by its words run together. The first applies where a file names none.
Units: TypeAlias = dict[str, float]


def units(*spellings_and_sizes: tuple[str, float]) -> Units:
    """Build a table of units from pairs such as ("km kilometer", 1.0)."""
    return {word: size for spellings, size in spellings_and_sizes for word in spellings.split()}


DEGREES = units(
    ("deg degs degree degrees grad degre degres grado grados gradi graus graden град", 1.0),
    ("rad rads radian radians radianes radianti", 180 / math.pi),
)
KILOMETERS = units(
    ("km kms kilometer kilometers kilometre kilometres kilometros км", 1.0),
    ("m meter meters metre metres metros metri masl м", 1e-3),
    ("ft feet foot fuss pieds pies", 0.3048e-3),
    ("nmi nm nauticalmiles", 1.852),
    ("mi miles", 1.609344),
)
MINUTES = units(
    ("min mins minute minutes", 1.0),
    ("s sec secs second seconds", 1 / 60),
    ("h hr hrs hour hours", 60.0),
    ("d day days", 1440.0),
)
MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "nat", "null", "\\n", "none", "unknown", "-", "--", "?"))
FIRST_YEAR = 1957  # of the first satellite
LAST_YEAR = 2200

# Word processors and web pages swap in signs that look like the plain ones, or add unseen marks.
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("′’‘´`", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\x1a", "")
)
# These are spelled out before case is dropped, since case alone tells the node from the perigee.
_SYMBOLS = {"Ω": "raan", "Omega": "raan", "ω": "argp", "omega": "argp", "ν": "nu", "B*": "bstar"}
_SYMBOL = re.compile(f"^(?:{'|'.join(map(re.escape, _SYMBOLS))})(?![A-Za-z])")
_SIGN_WORDS = str.maketrans({"°": " deg ", "/": " per ", "#": " number ", "%": " pct ", "Δ": " delta "})
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")  # minElev, GPSLatitude

# The form of a number for each decimal mark. Groups of two digits are India's: 12,34,567.
_NUMBER_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?P<gap>[{other_mark} '])(?:\d{{2,3}}(?P=gap))*\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?"
    )
    for mark, other_mark in (".,", ",.")
}
_DECIMAL = r"\d+(?:[.,]\d*)?"
_HEMISPHERE = r"(?i:north|south|east|west|[NSEW])"
# Seconds are marked "s" only after minutes marked "m"; anywhere else the letter means south.
_ANGLE = re.compile(
    rf"""(?P<before>{_HEMISPHERE})?\ ?(?P<sign>[-+])?\ ?(?P<degrees>{_DECIMAL})
    (?:(?:\ ?(?:°|deg|d|:)\ ?|\ |(?P<dash>-))(?P<minutes>{_DECIMAL})
        (?:(?:\ ?(?:'|:|(?P<m>m))\ ?|\ |-)(?P<seconds>{_DECIMAL})(?:\ ?(?:"|''|(?(m)s|")))?|\ ?['m])?
    |\ ?(?:°|deg|d))?
    \ ?(?P<after>{_HEMISPHERE})?""",
    re.VERBOSE,
)
_CLOCK = (
    r"(?P<hour>[01]?\d|2[0-4])[:h](?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d*)?))?"
    r" ?(?P<half>[AP]M)?"
)
_UTC_OFFSET = r"(?:Z|UTCG?|GMT)? ?(?:([+-]?)(0?\d|1[0-4])(?::?([0-5]\d)?|(\.(?:0|5|75)0*)))?"
_TIME = re.compile(
    r"(?P<year>\d{4})[-/.](?:(?P<month>\d\d?)[-/.](?P<day>\d\d?)|(?P<day_of_year>\d{3}))"
    rf"(?:(?:T|,? +){_CLOCK})? *(?P<zone>(?:Z|UTCG?|GMT)?(?:[+-]\d\d?:?(?:[0-5]\d)?)?)",
    re.ASCII | re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(
    rf"(?:(\d\d?)[ -])?({'|'.join(_MONTHS)})[a-z]*(?(1)| (\d\d?)),?[ -](\d{{4}})", re.IGNORECASE | re.ASCII
)
# A time to the minute does not match: that is a spreadsheet's form, which has lost the seconds.
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?=$| \d\d?:\d\d:)", re.ASCII)


class CellError(ValueError):
    """What is wrong with a value, and the remedy. The caller adds the file, the line and the column."""


def cell_of(value: Any) -> Cell:
    """Convert a value from JSON, a workbook or a GIS file's attributes."""
    if type(value) in (int, float) and abs(value) < 1e300:
        return float(value)
    return "" if value is None else str(value).strip()


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def plain_text(cell: Cell) -> str:
    """Return a cell's text with ordinary spaces, signs and digits."""
    text = text_of(cell)
    if text.isascii():
        return text.replace("\x1a", "")  # DOS ends a file with this
    return unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES))


def strip_accents(text: str) -> str:
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    """Split a heading into words in lower case, without accents. `minElev (°)` has min, elev and deg."""
    text = _SYMBOL.sub(lambda symbol: _SYMBOLS[symbol[0]], plain_text(text[:200]).strip())
    text = _CAMEL_CASE_BREAK.sub(" ", strip_accents(text.translate(_SIGN_WORDS)))
    return tuple(re.findall(r"[^\W_]+", text.casefold()))


def number_readings(text: str) -> dict[str, float]:
    """Return the value for each decimal mark with which `text` is a number: 1,234 has two, and 1,5 one."""
    values = {}
    for mark, form in _NUMBER_FORMS.items():
        if match := form.fullmatch(text):
            digits = text.replace(match["gap"], "") if match["gap"] else text
            values[mark] = float(digits.replace(mark, ".").lower().replace("d", "e"))
    return values


def parse_angle(text: str) -> tuple[float, str]:
    """Parse -33°54', 33 54 S or S33.9 to degrees, negative south and west, and the hemisphere's letter."""
    not_an_angle = "is not an angle. Write degrees as in -33.9, 33.9S or 33°54'00\"S."
    match = _ANGLE.fullmatch(" ".join(text.split()))
    if not match or (match["before"] and match["after"]):
        raise CellError(not_an_angle)
    letter = (match["before"] or match["after"] or "")[:1].upper()
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    # Only the last part may have decimals. Without a letter, 12-30 is more likely a range or a date.
    if not all(part.isdigit() for part in parts[:-1]) or (match["dash"] and not letter):
        raise CellError(not_an_angle)
    if letter and match["sign"] == "-":
        raise CellError("has both a minus sign and a hemisphere. Keep one of them.")
    values = [float(part.replace(",", ".")) for part in parts]
    if any(value > 60.0 for value in values[1:]):  # exactly 60 is what rounding 59.99 leaves
        raise CellError("has more than 60 minutes or seconds. Correct it.")
    degrees = sum(value / 60.0**place for place, value in enumerate(values))
    if match["sign"] == "-" or letter in ("S", "W"):
        return -degrees, letter
    return degrees, letter


def parse_clock(text: str) -> float:
    """Parse 22:30, 22h30 or 10:30:00 p.m. to hours since midnight."""
    text = re.sub(r"(?i)([ap])\.m\.?", r"\1m", text)
    if match := re.fullmatch(f"{_CLOCK} ?(?:h|hrs|M?LS?T)?", text, re.ASCII | re.IGNORECASE):
        return _since_midnight(match) / timedelta(hours=1)
    raise CellError("is not a time of day. Write it as 10:30.")


def parse_time(cell: Cell, zone: str = "") -> datetime:
    """Parse a date, with or without a time, to UTC. `zone` is the time zone that another column gives."""
    text = plain_text(cell)
    if not text:
        raise CellError("is empty. Fill it in, or remove the row.")
    match = _TIME.fullmatch(_with_year_first(text))
    if not match or (match["hour"] is None and match["zone"].startswith("-")):
        raise CellError(
            "is not in the form 2024-05-09T08:48:19.9. In a spreadsheet, import the column as text."
        )
    local = _midnight(match) + _since_midnight(match)
    zones = [_time_zone(name) for name in (match["zone"], zone) if name]
    # The two folds differ in the hour that a clock shows twice, when summer time ends.
    instants = {local.replace(tzinfo=info, fold=fold).astimezone(UTC) for info in zones for fold in (0, 1)}
    if len(instants) > 1:
        first, second = (f"{instant:%H:%M}" for instant in sorted(instants)[:2])
        raise CellError(f"could be {first} or {second} UTC in the zone {zone!r}. Give it in UTC alone.")
    return instants.pop() if instants else local.replace(tzinfo=UTC)


def parse_optional_time(cell: Cell) -> datetime | None:
    """Parse a date, or return None for what databases write in place of one, such as 0000-00-00."""
    is_missing = text_of(cell).lower().strip("0-: ") in (*MISSING, "false")
    return None if is_missing else parse_time(cell)


def _with_year_first(text: str) -> str:
    """Rewrite a date such as 4 Mar 2025, 04.03.2025 or 3/14/2025 as year-month-day."""
    if match := _NAMED_MONTH.match(text):
        month = str(_MONTHS.index(match[2].lower()) + 1)
        return f"{match[4]}-{month}-{match[1] or match[3]}{text[match.end() :]}"
    if match := _YEAR_LAST.match(text):
        day, separator, month, year = match.groups()
        if separator != "." and int(month) > 12:
            day, month = month, day
        elif separator != "." and int(day) <= 12 and int(day) != int(month):
            raise CellError("could have its day or its month first. Write the year first, as in 2024-05-09.")
        return f"{year}-{month}-{day}{text[match.end() :]}"
    return text


def _midnight(date: re.Match[str]) -> datetime:
    year = int(date["year"])
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise CellError(f"is outside the years {FIRST_YEAR} to {LAST_YEAR}. Correct it.")
    with suppress(ValueError):
        if date["month"]:
            return datetime(year, int(date["month"]), int(date["day"]))
        midnight = datetime(year, 1, 1) + timedelta(days=int(date["day_of_year"]) - 1)
        if midnight.year == year:
            return midnight
    raise CellError("is not a valid date. Correct it.")


def _since_midnight(clock: re.Match[str]) -> timedelta:
    """Return a time of day as a duration, so that a leap second runs on into the next minute."""
    hour = int(clock["hour"] or 0)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].upper() == "PM" else 0)
    seconds = float((clock["second"] or "0").replace(",", "."))
    return timedelta(hours=hour, minutes=int(clock["minute"] or 0), seconds=seconds)


def _time_zone(text: str) -> tzinfo:
    """Parse an offset in hours, or a name such as Asia/Tokyo. Abbreviations are ambiguous."""
    if offset := re.fullmatch(_UTC_OFFSET, text, re.IGNORECASE | re.ASCII):
        sign, hours, minutes, fraction = offset.groups("0")
        size = timedelta(hours=int(hours) + float(fraction), minutes=int(minutes))
        return timezone(-size if sign == "-" else size)
    if "/" in text:
        with suppress(LookupError, ValueError, OSError):
            return ZoneInfo(text)
    raise CellError(f"is in {text[:40]!r}, which is not a unique time zone. Write an offset such as +09:00.")
