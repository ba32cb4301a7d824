"""What the columns of a table of Keplerian elements mean, and their units, told from their headings."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from orbitune.files.tables.headings import DEGREES, KM_PER_UNIT, RADIANS, words_of
from orbitune.orbits.constants import EARTH_RADIUS_KM

# Each unit's size in the first, which applies where a heading gives none.
_LENGTH = {"km": 1.0} | KM_PER_UNIT | {"nmi": 1.852, "nm": 1.852, "mi": 1.609344}
_ANGLE = {"deg": 1.0} | dict.fromkeys(DEGREES, 1.0) | dict.fromkeys(RADIANS, math.degrees(1))
_HOURS = dict.fromkeys(("h", "hr", "hours"), 1.0)
_MINUTES = (
    dict.fromkeys(("min", "mins", "minutes"), 1.0)
    | dict.fromkeys(("s", "sec", "seconds"), 1 / 60)
    | dict.fromkeys(_HOURS, 60.0)
)
_RATE = dict.fromkeys(("rev/day", "revday", "revsday", "revperday", "revsperday"), 1.0)
_PLAIN = {"": 1.0}
_TEXT: dict[str, float] = {}

_PERIGEE, _APOGEE = "peri(?:gee|apsis|cent(?:er|re))?", "apo(?:gee|apsis|cent(?:er|re))"
_HEIGHT = "(?:alt|altitude|height)"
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
    ("DECAY_DATE", "decay(?:date)?", _TEXT, 0),
    ("REF_FRAME", "(?:ref|reference)?frame|coord(?:inate)?system", _TEXT, 0),
    ("CENTER_NAME", "cent(?:er|re)(?:name)?|centralbody", _TEXT, 0),
    ("TIME_SYSTEM", "time(?:system|scale)", _TEXT, 0),
    ("MEAN_ELEMENT_THEORY", "meanelementtheory", _TEXT, 0),
    ("EPHEMERIS_TYPE", "ephemeristype", _TEXT, 0),
    ("BSTAR", "bstar", _TEXT, 0),
    ("MEAN_MOTION", "meanmotion", _RATE, 0),
    ("semi-major axis", "a|sma|semimajor(?:axis)?", _LENGTH, 0),
    ("altitude", f"(?:mean|orbit|orbital)?(?:{_HEIGHT}|h)", _LENGTH, EARTH_RADIUS_KM),
    ("perigee", f"hp|{_HEIGHT}?{_PERIGEE}{_HEIGHT}?", _LENGTH, EARTH_RADIUS_KM),
    ("apogee", f"ha|{_HEIGHT}?{_APOGEE}{_HEIGHT}?", _LENGTH, EARTH_RADIUS_KM),
    ("perigee", f"rp|radius{_PERIGEE}|{_PERIGEE}radius", _LENGTH, 0),
    ("apogee", f"radius{_APOGEE}|{_APOGEE}radius", _LENGTH, 0),
    ("period", "(?:orbit|orbital)?period", _MINUTES, 0),
    ("ECCENTRICITY", "e|ecc|eccen|eccentricity", _PLAIN, 0),
    ("INCLINATION", "i|inc|incl|inclination", _ANGLE, 0),
    # Not "longitude of the ascending node" or LAN, which STK measures from Greenwich.
    ("RA_OF_ASC_NODE", "raan|node|(?:ra|rightascension)?asc(?:ending)?node|rightascension", _ANGLE, 0),
    ("local time of the node", "m?ltan|nodelocaltime|localtimeasc(?:ending)?node", _HOURS, 0),
    ("local time of the node", "m?ltdn|localtimedesc(?:ending)?node", _HOURS, 12),
    ("ARG_OF_PERICENTER", f"w|aop|argp|arg(?:ument)?(?:{_PERIGEE}|per)|{_PERIGEE}arg(?:ument)?", _ANGLE, 0),
    ("MEAN_ANOMALY", "m0?|ma|meananom(?:aly)?", _ANGLE, 0),
    ("true anomaly", "nu|ta|trueanom(?:aly)?", _ANGLE, 0),
    ("argument of latitude", "u|aol|arg(?:ument)?lat(?:itude)?", _ANGLE, 0),
)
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
_SYMBOL = re.compile(f"^(?:{'|'.join(map(re.escape, _SYMBOLS))})(?![A-Za-z])")


@dataclass(frozen=True)
class ElementColumn:
    heading: str
    quantity: str
    unit: str
    scale: float  # to km, degrees, minutes, hours of local time or rev/day; 0 for text
    offset: float

    @property
    def is_length(self) -> bool:
        return self.unit in _LENGTH

    @property
    def label(self) -> str:
        """How it was read: 'a' as semi-major axis (km)."""
        name = {"RA_OF_ASC_NODE": "RAAN", "ARG_OF_PERICENTER": "argument of perigee", "OBJECT_NAME": "name"}
        quantity = name.get(self.quantity) or self.quantity.lower().replace("_", " ")
        return f"{self.heading[:40]!r} as {quantity}" + f" ({self.unit})" * bool(self.unit)

    def without_unit(self, cell: str) -> str:
        """A cell such as "550 km" or "53°", less the unit if that is the column's."""
        return cell.removesuffix(self.unit).rstrip(" °" if self.unit in DEGREES else " ")


@lru_cache(maxsize=1024)
def element_column(heading: str) -> ElementColumn | None:
    spelled = _SYMBOL.sub(lambda symbol: _SYMBOLS[symbol[0]], heading.strip())
    words = [word for word in words_of(spelled) if word not in ("of", "the", "in")]
    # The longest name first, so that the m of "a (m)" is a unit and that of "M (deg)" is not.
    for end in range(len(words), 0, -1):
        name, unit = "".join(words[:end]), "".join(words[end:])
        for quantity, pattern, units, offset in _QUANTITIES:
            if (not unit or unit in units) and re.fullmatch(pattern, name):
                unit = unit or next(iter(units), "")
                return ElementColumn(heading, quantity, unit, units.get(unit, 0.0), offset)
    return None
