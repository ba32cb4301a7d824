"""The words of a column's heading, and what they say of a coordinate: its axis and its sign."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal, TypeAlias

from orbitune.errors import InputError

Axis: TypeAlias = Literal["lat", "lon"]

# Headings are compared in lower case, without accents or punctuation.
AXIS_WORDS: dict[Axis, set[str]] = {
    "lat": {"lat", "latitude", "latitud", "latitudine", "breite", "breitengrad"},
    "lon": {"lon", "long", "lng", "longitude", "longitud", "longitudine", "lange", "langengrad"},
}
_PLANE_AXES = {"lat": {"y", "pointy", "ycoord"}, "lon": {"x", "pointx", "xcoord"}}


def _english(point: str) -> list[str]:
    return [point[0], *(point + ending for ending in ("", "ern", "ward", "wards", "ing"))]


# The sign of each point of the compass, in English, German, French, Spanish, Portuguese and Italian.
DIRECTIONS: dict[Axis, dict[str, int]] = {
    "lat": dict.fromkeys([*_english("north"), "nord", "norte", "nordlich", "nordliche"], 1)
    | dict.fromkeys([*_english("south"), "sud", "sued", "sur", "sul", "sudlich", "sudliche"], -1),
    "lon": dict.fromkeys([*_english("east"), "ost", "est", "este", "leste", "ostlich", "ostliche"], 1)
    | dict.fromkeys([*_english("west"), "ouest", "oeste", "ovest", "westlich", "westliche"], -1),
}
COMPASS = DIRECTIONS["lat"] | DIRECTIONS["lon"]
_POLARITIES = dict.fromkeys(("positive", "positiv", "positif", "positiva", "pos", "plus"), 1) | dict.fromkeys(
    ("negative", "negativ", "negatif", "negativa", "neg", "minus"), -1
)
# O is east in German, and west in French and Spanish.
_UNCLEAR = {"o", "reversed", "inverted", "flipped", "negated"}

KM_PER_UNIT = (
    dict.fromkeys(("m", "meter", "meters", "metre", "metres", "masl"), 1e-3)
    | dict.fromkeys(("km", "kilometers", "kilometres"), 1.0)
    | dict.fromkeys(("ft", "feet"), 0.3048e-3)
)
DEGREES = {"deg", "degs", "degree", "degrees"}
RADIANS = {"rad", "radian", "radians"}
_ASIDES = {"in", "dd", "dms", "decimal", "wgs", "84", "wgs84", "msl", "amsl", "asl"}
_SEXAGESIMAL = {
    *("d", "dm", "ddm", "ddd", "ddmm", "dddmm", "ddmmss", "dddmmss"),
    *("mm", "mmm", "mmmm", "mmss", "ss"),
}
_UNIT_WORDS = KM_PER_UNIT.keys() | DEGREES | RADIANS | _ASIDES | {*"nsew", "north", "south", "east", "west"}
LINKS = {"is", "are", "as", "to", "the", "of", "for", "or", "and", "if", "from", "towards"}
_ABOUT_AN_AXIS = (
    _UNIT_WORDS
    | COMPASS.keys()
    | _POLARITIES.keys()
    | _UNCLEAR
    | _SEXAGESIMAL
    | LINKS
    | {"sexagesimal", "signed", "greenwich", "equator", "ve", "0", "90", "180", "360"}
)
# Not "slat" or "lats", which mean a start and a plural more often than south.
_GLUED = re.compile(
    r"(north|south|east|west|w(?=lon))?(latitude|longitude|lat|long|lon|lng|(?=deg))(degrees|deg)?"
    r"(north|south|east|west|[new])?"
)
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")  # minElev, GPSLatitude


@dataclass(frozen=True)
class Heading:
    """A heading's `words`, less the `units` that it ends with."""

    words: tuple[str, ...]
    units: frozenset[str]

    @classmethod
    def of(cls, text: str) -> "Heading":
        words, units = words_of(text), set()
        while len(words) > 1 and words[-1] in _UNIT_WORDS:
            units.add(words.pop())
        return cls(tuple(words), frozenset(units))

    @property
    def key(self) -> str:
        return "".join(self.words)


def words_of(text: str) -> list[str]:
    """A heading's words, in lower case and without accents. `minElev (°)` has min, elev and deg."""
    text = re.sub("[°º˚]", " deg ", text[:200])
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", re.sub(_CAMEL, " ", letters).casefold())
    glued = ((word, _GLUED.fullmatch(word)) for word in words)
    return [part for word, match in glued for part in (match.groups() if match else [word]) if part]


def axis_rank(text: str, axis: Axis) -> int | None:
    """How plainly a heading names the axis, from 0 for `lat` by way of `site_lat` to `y`. None if not."""
    words = words_of(text)
    at = next((i for i, word in enumerate(words) if word in AXIS_WORDS[axis]), None)
    if at is None:
        return 4 if Heading.of(text).key in _PLANE_AXES[axis] else None
    if sum(word not in _ABOUT_AN_AXIS for word in words[:at]) > 1 or {*words[at + 1 :]} - _ABOUT_AN_AXIS:
        return None
    # Beside a plain "lat", "lat (N/S)" holds the letters.
    return 2 * (at > 0) + ({DIRECTIONS[axis].get(word) for word in words} >= {1, -1})


@dataclass(frozen=True)
class Sense:
    """The way in which a column counts: `sign` is -1 for degrees south or west."""

    sign: int
    spelled_out: bool  # as in "west positive", and not just "west"


def sense_of(text: str, axis: Axis, where: str) -> Sense:
    words = words_of(_with_signs_as_words(text))
    if RADIANS & {*words}:
        raise InputError(f"{where}: column {text!r} is not in degrees. Convert and rename it.")
    directions = [DIRECTIONS[axis][word] for word in words if word in DIRECTIONS[axis]]
    polarities = [_POLARITIES[word] for word in words if word in _POLARITIES]
    if directions and polarities:
        paired = len(directions) == len(polarities)
        signs = {d * p for d, p in zip(directions, polarities, strict=True)} if paired else set()
    elif polarities:
        signs = {1} if 1 in polarities else set()
    else:
        signs = {max(directions, default=1)}
    crossed = any(COMPASS.get(word) == -1 and word not in DIRECTIONS[axis] for word in words)
    if len(signs) != 1 or crossed or _UNCLEAR & {*words}:
        raise InputError(
            f"{where}: column {text!r} does not say clearly which way it counts. Call it "
            + ("lat_north or lat_south." if axis == "lat" else "lon_east or lon_west.")
        )
    return Sense(signs.pop(), bool(polarities))


def _with_signs_as_words(text: str) -> str:
    """`Lon (+E, -W)` in words. A hyphen, a dash and the sign of a number are none of its signs."""
    text = re.sub(r"[-+](?=\d)", " ", re.sub("[−–—]", "-", text))
    minus = "-" if "+" in text else r"^-|(?<=[(\[=,:])\s*-|-\s*(?=[)\]=,]|$)|-(?=ve\b)"
    return re.sub(minus, " negative ", text).replace("+", " positive ")
