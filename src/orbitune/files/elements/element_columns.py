"""What the columns of a table of Keplerian elements mean, and their units, told from their headings."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from orbitune.files.tables.headings import DEGREES, KM_PER_UNIT, RADIANS, words_of
from orbitune.orbits.constants import EARTH_RADIUS_KM

# Each unit's size in the first, which applies where a heading gives none.
_LENGTH = {"km": 1.0} | KM_PER_UNIT | {"nmi": 1.852, "nm": 1.852, "mi": 1.609344, "miles": 1.609344}
_ANGLE = {"deg": 1.0} | dict.fromkeys(DEGREES, 1.0) | dict.fromkeys(RADIANS, math.degrees(1))
_HOURS = dict.fromkeys(("h", "hr", "hours"), 1.0)
_MINUTES = (
    dict.fromkeys(("min", "mins", "minutes"), 1.0)
    | dict.fromkeys(("s", "sec", "seconds"), 1 / 60)
    | dict.fromkeys(_HOURS, 60.0)
)
_RATE = dict.fromkeys(("rev/day", "revday", "revsday", "revperday", "revsperday"), 1.0) | {
    f"rad{per}{time}": count / math.tau
    for per in ("", "per")
    for time, count in (("min", 1440), ("s", 86400))
}
_PLAIN = {"": 1.0}
_TEXT: dict[str, float] = {}

# Where several columns give one element, the first of these is used.
SIZES = ("MEAN_MOTION", "semi-major axis", "altitude", "perigee", "period")
NODES = ("RA_OF_ASC_NODE", "local time of the node", "node from Greenwich", "longitude of the node")
PHASES = ("MEAN_ANOMALY", "true anomaly", "argument of latitude")
COUNTS = ("planes", "satellites per plane", "satellites")
LAYOUT = (*COUNTS, "pattern", "phasing", "phase step", "node spread", "node step")

_PERIGEE, _APOGEE = "peri(?:gee|apsis|cent(?:er|re))?", "apo(?:gee|apsis|cent(?:er|re))"
_HEIGHT = "(?:alt|altitude|height)"
_NODE = "(?:asc(?:ending)?)?node"
_NODE_LONGITUDE = f"(?:lan|lon(?:g|gitude)?{_NODE}|{_NODE}lon(?:g|gitude)?)"
_NUMBER = "(?:total)?(?:n|no|nr|nbr?|num|number|count|total)"
_SAT, _PLANE = "(?:sat|satellite|spacecraft|sv)", "(?:orbit|(?:orbit)?plane)"
# A quantity, which is an OMM's key where it has one; its heading, with the words run together; its units;
# and what is added to it, so that a height becomes a distance from the Earth's centre.
_QUANTITIES = (
    (
        "OBJECT_NAME",
        "(?:object|sat|satellite|spacecraft)?name|sat|satellite|spacecraft|object|label|id|satid",
        _TEXT,
        0,
    ),
    ("OBJECT_ID", "objectid|cospar(?:id)?|(?:international)?designator", _TEXT, 0),
    ("NORAD_CAT_ID", "norad(?:cat)?(?:id|number)?|catalog(?:ue)?(?:number|no|id)", _TEXT, 0),
    ("EPOCH", "(?:orbit)?(?:epoch|date|time|datetime|utc)(?:utcg?|iso|date|time)?", _TEXT, 0),
    (
        "TIME_ZONE",
        "(?:epoch)?(?:timezone|tz|(?:utc|gmt|tz|timezone)offset)",
        dict.fromkeys(("", *_HOURS), 0.0),
        0,
    ),
    ("DECAY_DATE", "decay(?:date)?|(?:reentry|deorbit)date", _TEXT, 0),
    (
        "REF_FRAME",
        "(?:ref|reference|coord|coordinate)?frame|(?:ref|reference|coord|coordinate)system",
        _TEXT,
        0,
    ),
    ("CENTER_NAME", "cent(?:er|re)(?:name)?|centralbody", _TEXT, 0),
    ("TIME_SYSTEM", "time(?:system|scale)", _TEXT, 0),
    ("MEAN_ELEMENT_THEORY", "meanelementtheory", _TEXT, 0),
    ("EPHEMERIS_TYPE", "ephemeristype", _TEXT, 0),
    ("BSTAR", "bstar", _TEXT, 0),
    ("MEAN_MOTION", "meanmotion", _RATE, 0),
    ("semi-major axis", "a|sma|semimajor(?:axis)?", _LENGTH, 0),
    ("altitude", f"(?:mean|orbit|shell)?(?:{_HEIGHT}|h)", _LENGTH, EARTH_RADIUS_KM),
    ("perigee", f"hp|{_HEIGHT}?{_PERIGEE}{_HEIGHT}?", _LENGTH, EARTH_RADIUS_KM),
    ("apogee", f"ha|{_HEIGHT}?{_APOGEE}{_HEIGHT}?", _LENGTH, EARTH_RADIUS_KM),
    ("perigee", f"rp|radius{_PERIGEE}|{_PERIGEE}radius", _LENGTH, 0),
    ("apogee", f"radius{_APOGEE}|{_APOGEE}radius", _LENGTH, 0),
    ("period", "(?:orbit)?period", _MINUTES, 0),
    ("ECCENTRICITY", "e|ecc|eccen|eccentricity", _PLAIN, 0),
    ("INCLINATION", "i|(?:orbit)?(?:inc|incl|inclination)(?:angle)?", _ANGLE, 0),
    ("RA_OF_ASC_NODE", f"raan0?|(?:ra|rightascension)?{_NODE}|rightascension", _ANGLE, 0),
    ("node from Greenwich", f"{_NODE_LONGITUDE}(?:from)?greenwich", _ANGLE, 0),
    # Textbooks measure this from the equinox, and STK from Greenwich.
    ("longitude of the node", _NODE_LONGITUDE, _ANGLE, 0),
    ("local time of the node", "m?ltan|nodelocaltime|localtimeasc(?:ending)?node", _HOURS, 0),
    ("local time of the node", "m?ltdn|localtimedesc(?:ending)?node", _HOURS, 12),
    ("ARG_OF_PERICENTER", f"w|aop|argp|arg(?:ument)?(?:{_PERIGEE}|per)|{_PERIGEE}arg(?:ument)?", _ANGLE, 0),
    ("MEAN_ANOMALY", "m0?|ma|meananom(?:aly)?", _ANGLE, 0),
    ("true anomaly", "nu|ta|trueanom(?:aly)?", _ANGLE, 0),
    ("argument of latitude", "u|aol|arg(?:ument)?lat(?:itude)?", _ANGLE, 0),
    # In the singular, "plane" and "satellite number" are labels.
    ("planes", f"{_NUMBER}?{_PLANE}s(?:pershell)?|(?:n|num){_PLANE}|{_PLANE}s?count", _PLAIN, 0),
    (
        "satellites per plane",
        f"{_NUMBER}?(?:{_SAT}s?(?:count|number)?)?per{_PLANE}|(?:{_NUMBER}{_SAT}s?|{_SAT}s){_PLANE}|spp|planesize",
        _PLAIN,
        0,
    ),
    (
        "satellites",
        f"(?:{_NUMBER}{_SAT}s?|{_SAT}s)(?:total|pershell)?|{_SAT}s?(?:count|total)|total(?:number)?|count|quantity|qty",
        _PLAIN,
        0,
    ),
    (
        "pattern",
        "(?:walker(?:delta|star)?)?(?:walker|delta|star|pattern|notation|i?tperpperf)|walkertype",
        _TEXT,
        0,
    ),
    (
        "phasing",
        "(?:walker)?(?:phasing|phas(?:e|ing)(?:factor|parameter))|walkerf|relativespacing",
        _PLAIN,
        0,
    ),
    (
        "phase step",
        "(?:interplane)?(?:phasing|phase(?:step|difference))|interplanephase(?:offset)?",
        _ANGLE,
        0,
    ),
    ("node spread", "(?:raan|node)(?:spread|span)", _ANGLE, 0),
    ("node step", "(?:raan|node|plane)(?:step|spacing|separation|increment)|deltaraan", _ANGLE, 0),
)
_FILLERS = ("of", "the", "in", "each", "orbital", "nominal", "initial")
# Walker's letters, which beside an anomaly could be a period, a time or the true anomaly.
_LETTERS = {"p": "planes", "s": "per plane", "t": "satellites", "n": "satellites", "f": "phasing"}
# Letter case alone tells the node from the perigee.
_SYMBOLS = {
    "Ω": "raan",
    "\u2126": "raan",
    "ω": "argp",
    "ν": "nu",
    "B*": "bstar",
    "Omega": "raan",
    "omega": "argp",
}
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([A-Za-z/]+)")
_SYMBOL = re.compile(f"^(?:{'|'.join(map(re.escape, _SYMBOLS))})(?![A-Za-z])")


@dataclass(frozen=True)
class ElementColumn:
    heading: str
    quantity: str
    unit: str
    units: Mapping[str, float]  # in km, degrees, minutes, hours of local time or rev/day; none for text
    offset: float = 0.0
    is_assumed: bool = True  # the heading names no unit

    @property
    def scale(self) -> float:
        return self.units.get(self.unit, 0.0)

    @property
    def is_length(self) -> bool:
        return self.unit in _LENGTH

    @property
    def label(self) -> str:
        """How it was read: 'a' as semi-major axis (km)."""
        name = {"RA_OF_ASC_NODE": "RAAN", "ARG_OF_PERICENTER": "argument of perigee", "OBJECT_NAME": "name"}
        plain = self.quantity.lower().replace("_", " ") if self.quantity.isupper() else self.quantity
        quantity = name.get(self.quantity, plain)
        return f"{self.heading[:40]!r} as {quantity}" + f" ({self.unit})" * bool(self.unit)

    def split(self, cell: str) -> tuple[str, str]:
        """The number and the unit of a cell such as "550 km" or "53°". Without one it has the column's."""
        match = _WITH_UNIT.fullmatch(cell.replace("°", "deg"))
        scale = self.units.get(match[2].lower()) if match else None
        if match and scale and (self.is_assumed or scale == self.scale):
            return match[1], match[2].lower()
        return cell, self.unit


def element_columns(headings: Sequence[str]) -> list[ElementColumn | None]:
    """Each heading's meaning among the others."""
    columns = [*map(element_column, headings)]
    letters = [text.strip().lower() for text in headings]
    quantities = {column.quantity for column in columns if column}
    is_shell = quantities & {*COUNTS} or ("p" in letters and {*"stn"} & {*letters})
    for i, letter in enumerate(letters if is_shell and not quantities & {*PHASES} else ()):
        if letter in _LETTERS and (column := element_column(_LETTERS[letter])):
            columns[i] = replace(column, heading=headings[i])
    return columns


@lru_cache(maxsize=1024)
def element_column(heading: str) -> ElementColumn | None:
    spelled = _SYMBOL.sub(lambda symbol: _SYMBOLS[symbol[0]], heading.strip())
    spelled = spelled.replace("/", " per ").replace("#", " number ").replace("Δ", "delta ")
    words = [word for word in words_of(spelled) if word not in _FILLERS]
    # Papers put the symbol after the name: "Altitude h (km)", "Planes (P)".
    bare = [word for i, word in enumerate(words) if not (i and len(words[0]) > 1 and word in [*"hiaetpsfn"])]
    return _column(heading, words) or _column(heading, bare)


def _column(heading: str, words: list[str]) -> ElementColumn | None:
    # The longest name first, so that the m of "a (m)" is a unit and that of "M (deg)" is not.
    for end in range(len(words), 0, -1):
        name, given = "".join(words[:end]), "".join(words[end:])
        for quantity, pattern, units, offset in _QUANTITIES:
            if (not given or given in units) and re.fullmatch(pattern, name):
                unit = given or next(iter(units), "")
                return ElementColumn(heading, quantity, unit, units, offset, not given)
    return None
