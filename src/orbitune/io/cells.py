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


def spellings(words: str, size: float) -> Units:
    return dict.fromkeys(words.split(), size)


DEGREES = spellings(
    "deg degs degree degrees grad degre degres grado grados gradi graus graden град", 1.0
) | spellings("rad rads radian radians radianes radianti", 180 / math.pi)
KILOMETRES = (
    spellings("km kms kilometer kilometers kilometre kilometres kilometros км", 1.0)
    | spellings("m meter meters metre metres metros metri masl м", 1e-3)
    | spellings("ft feet foot fuss pieds pies", 0.3048e-3)
    | spellings("nmi nm nauticalmiles", 1.852)
    | spellings("mi miles", 1.609344)
)
MINUTES = (
    spellings("min mins minute minutes", 1.0)
    | spellings("s sec secs second seconds", 1 / 60)
    | spellings("h hr hrs hour hours", 60.0)
    | spellings("d day days", 1440.0)
)
MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "nat", "null", "\\n", "none", "unknown", "-", "--", "?"))

# Word processors and web pages swap in signs that look like the plain ones, or add unseen marks.
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("′’‘´`", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\x1a", "")
)
# Letter case alone tells the node from the perigee.
_SYMBOLS = {"Ω": "raan", "Omega": "raan", "ω": "argp", "omega": "argp", "ν": "nu", "B*": "bstar"}
_SYMBOL = re.compile(f"^(?:{'|'.join(map(re.escape, _SYMBOLS))})(?![A-Za-z])")
_SIGN_WORDS = str.maketrans({"°": " deg ", "/": " per ", "#": " number ", "%": " pct ", "Δ": " delta "})
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")  # minElev, GPSLatitude

# With a decimal point, and with a decimal comma. Groups of two are India's: 12,34,567.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?P<gap>[{other} '])(?:\d{{2,3}}(?P=gap))*\d{{3}}|\d+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PART = r"\d+(?:[.,]\d*)?"
_HEMISPHERE = r"(?i:north|south|east|west|[NSEW])"
# Seconds are marked "s" only after minutes marked "m"; anywhere else the letter means south.
_ANGLE = re.compile(
    rf"""(?P<before>{_HEMISPHERE})?\ ?(?P<sign>[-+])?\ ?(?P<degrees>{_PART})
    (?:(?:\ ?(?:°|deg|d|:)\ ?|\ |(?P<dash>-))(?P<minutes>{_PART})
        (?:(?:\ ?(?:'|:|(?P<m>m))\ ?|\ |-)(?P<seconds>{_PART})(?:\ ?(?:"|''|(?(m)s|")))?|\ ?['m])?
    |\ ?(?:°|deg|d))?
    \ ?(?P<after>{_HEMISPHERE})?""",
    re.VERBOSE,
)
_CLOCK = (
    r"(?P<hour>[01]?\d|2[0-4])[:h](?P<minute>[0-5]\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,]\d*)?))?"
    r" ?(?P<half>[AP]M)?"
)
_OFFSET = r"(?:Z|UTCG?|GMT)? ?(?:([+-]?)(0?\d|1[0-4])(?::?([0-5]\d)?|(\.(?:0|5|75)0*)))?"
_TIME = re.compile(
    r"(?P<year>\d{4})[-/.](?:(?P<month>\d\d?)[-/.](?P<day>\d\d?)|(?P<day_of_year>\d{3}))"
    rf"(?:(?:T|,? +){_CLOCK})? *(?P<zone>(?:Z|UTCG?|GMT)?(?:[+-]\d\d?:?(?:[0-5]\d)?)?)",
    re.ASCII | re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(
    rf"(?:(\d\d?)[ -])?({'|'.join(_MONTHS)})[a-z]*(?(1)| (\d\d?)),?[ -](\d{{4}})", re.IGNORECASE | re.ASCII
)
# With a time to the minute, this is a spreadsheet's form, which has lost the seconds.
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?=$| \d\d?:\d\d:)", re.ASCII)
FIRST_YEAR, LAST_YEAR = 1957, 2200


class CellError(ValueError):
    """What is wrong with a value, and the remedy. The caller knows the file, the line and the column."""


def plain(text: str) -> str:
    """`text` with ordinary spaces, signs and digits."""
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES))


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    """The words of a heading, in lower case and without accents. `minElev (°)` has min, elev and deg."""
    text = _SYMBOL.sub(lambda symbol: _SYMBOLS[symbol[0]], plain(text[:200]).strip()).translate(_SIGN_WORDS)
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", _CAMEL.sub(" ", letters).casefold()))


def cell_of(value: Any) -> Cell:
    """A value from JSON, a workbook or a GIS file's attributes."""
    if type(value) in (int, float) and abs(value) < 1e300:
        return float(value)
    return "" if value is None else str(value).strip()


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def readings(text: str) -> dict[str, float]:
    """The value of `text` for each decimal mark with which it is a number: 1,234 has two, and 1,5 one."""
    values = {}
    for mark, pattern in _NUMBERS.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match["gap"], "") if match["gap"] else text
            values[mark] = float(digits.replace(mark, ".").lower().replace("d", "e"))
    return values


def parse_angle(text: str) -> tuple[float, str]:
    """The degrees in -33°54', 33 54 S or S33.9, negative to the south and west, and any such letter."""
    match = _ANGLE.fullmatch(" ".join(text.split()))
    letter = (match["before"] or match["after"] or "")[:1].upper() if match else ""
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part] if match else []
    is_whole = all(part.isdigit() for part in parts[:-1])
    # Without a letter, 12-30 is more likely a range or a date.
    if not match or not is_whole or (match["before"] and match["after"]) or (match["dash"] and not letter):
        raise CellError("is not an angle. Write degrees as in -33.9, 33.9S or 33°54'00\"S.")
    if letter and match["sign"] == "-":
        raise CellError("has both a minus sign and a hemisphere. Keep one of them.")
    values = [float(part.replace(",", ".")) for part in parts]
    if any(value > 60.0 for value in values[1:]):  # exactly 60 is what rounding 59.99 leaves
        raise CellError("has more than 60 minutes or seconds. Correct it.")
    size = sum(value / 60.0**place for place, value in enumerate(values))
    return -size if match["sign"] == "-" or letter in ("S", "W") else size, letter


def parse_clock(text: str) -> float:
    """The hours in 22:30, 22h30 or 10:30:00 p.m."""
    text = re.sub(r"(?i)([ap])\.m\.?", r"\1m", text)
    if match := re.fullmatch(f"{_CLOCK} ?(?:h|hrs|M?LS?T)?", text, re.ASCII | re.IGNORECASE):
        return _since_midnight(match) / timedelta(hours=1)
    raise CellError("is not a time of day. Write it as 10:30.")


def _since_midnight(clock: re.Match[str]) -> timedelta:
    """A duration, so that a leap second runs on into the next minute."""
    hour = int(clock["hour"] or 0)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].upper() == "PM" else 0)
    seconds = float((clock["second"] or "0").replace(",", "."))
    return timedelta(hours=hour, minutes=int(clock["minute"] or 0), seconds=seconds)


def parse_time(text: str, zone: str = "") -> datetime:
    """A date that has one reading, in UTC. `zone` is what another column says of it."""
    if not text:
        raise CellError("is empty. Fill it in, or remove the row.")
    if named := _NAMED_MONTH.match(text):
        month = _MONTHS.index(named[2].lower()) + 1
        text = f"{named[4]}-{month}-{named[1] or named[3]}{text[named.end() :]}"
    elif year_last := _YEAR_LAST.match(text):
        first, mark, second, year_text = year_last.groups()
        if mark != "." and int(first) != int(second) and max(int(first), int(second)) <= 12:
            raise CellError("could have its day or its month first. Write the year first, as in 2024-05-09.")
        month_day = f"{first}-{second}" if mark != "." and int(second) > 12 else f"{second}-{first}"
        text = f"{year_text}-{month_day}{text[year_last.end() :]}"
    match = _TIME.fullmatch(text)
    if not match or (match["hour"] is None and match["zone"].startswith("-")):
        raise CellError(
            "is not in the form 2024-05-09T08:48:19.9. In a spreadsheet, import the column as text."
        )
    year = int(match["year"])
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise CellError(f"is outside the years {FIRST_YEAR} to {LAST_YEAR}. Correct it.")
    try:
        day = datetime(year, int(match["month"] or 1), int(match["day"] or 1))
        day = (day + timedelta(days=int(match["day_of_year"] or 1) - 1)) if match["day_of_year"] else day
    except ValueError:
        day = datetime.min
    if day.year != year:
        raise CellError("is not a date that exists. Correct it.")
    local = day + _since_midnight(match)
    zones = [_zone(name) for name in (match["zone"], zone) if name]
    # A clock shows an hour twice when summer time ends.
    instants = {local.replace(tzinfo=zone, fold=fold).astimezone(UTC) for zone in zones for fold in (0, 1)}
    if len(instants) > 1:
        first, second = (f"{instant:%H:%M}" for instant in sorted(instants)[:2])
        raise CellError(f"could be {first} or {second} UTC in the zone {zone!r}. Give it in UTC alone.")
    return instants.pop() if instants else local.replace(tzinfo=UTC)


def _zone(text: str) -> tzinfo:
    """An offset in hours, or a name such as Asia/Tokyo. Abbreviations are not unique: IST is three zones."""
    if offset := re.fullmatch(_OFFSET, text, re.IGNORECASE | re.ASCII):
        sign, hours, minutes, fraction = offset.groups("0")
        size = timedelta(hours=int(hours) + float(fraction), minutes=int(minutes))
        return timezone(-size if sign == "-" else size)
    if "/" in text:
        with suppress(LookupError, ValueError, OSError):
            return ZoneInfo(text)
    raise CellError(f"is in {text[:40]!r}, which names no one time zone. Write an offset such as +09:00.")
