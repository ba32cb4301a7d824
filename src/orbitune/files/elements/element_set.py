"""What every reader and writer of element sets shares: ranges, names and designators."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from orbitune.errors import InputError
from orbitune.orbits.satellite import Satellite

FIRST_YEAR, LAST_YEAR = 1957, 2200
_FIRST_SPARE_NUMBER = 95_001  # not catalogued, and clear of designs, which count from 90001
# A mean motion of 17.04 is an orbit at the Earth's surface; one of 0.001 is far outside the Earth's hold.
_RANGES = (
    ("mean_motion_rev_day", "mean motion", 0.001, 17.04, " rev/day"),
    ("eccentricity", "eccentricity", 0.0, 0.9999999, ""),
    ("inclination_deg", "inclination", 0.0, 180.0, " degrees"),
    ("raan_deg", "right ascension of the node", -360.0, 360.0, " degrees"),
    ("arg_perigee_deg", "argument of perigee", -360.0, 360.0, " degrees"),
    ("mean_anomaly_deg", "mean anomaly", -360.0, 360.0, " degrees"),
    ("bstar", "drag term BSTAR", -1000.0, 1000.0, ""),
)
_ANGLES = ("raan_deg", "arg_perigee_deg", "mean_anomaly_deg")
# Catalogues publish type 0; some tools write 2, or 3 for SGP4's deep-space part, SDP4.
_SGP4_TYPES = (0, 2, 3)
_OTHER_TYPES = {1: "SGP", 4: "SGP4-XP", 5: "SDP8", 6: "special perturbations"}
_DESIGNATOR = re.compile(r"(\d\d)?(\d\d)-?(\d{3}) *([A-Z]{0,3})", re.ASCII)
_JOINERS = "\u200c\u200d"  # unseen, but part of the spelling in Persian and in Indic scripts
# Word processors and web pages swap in spaces and dashes that look like the plain ones, or add unseen marks.
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\x1a", "")
)


def checked(satellite: Satellite, place: str) -> Satellite:
    """`satellite` with its angles in [0, 360), provided that every element is in range."""
    for field, label, low, high, unit in _RANGES:
        value = getattr(satellite, field)
        if not low <= value <= high:
            raise InputError(
                f"{place}: the {label} is {value:.10g}, outside {low:.7g} to {high:.7g}{unit}. "
                "Correct it, or remove this satellite."
            )
    outside = {
        field: wrap_deg(angle) for field in _ANGLES if not 0 <= (angle := getattr(satellite, field)) < 360
    }
    return replace(satellite, **outside) if outside else satellite  # type: ignore[arg-type]


def require_sgp4(ephemeris_type: int, place: str) -> None:
    """Elements fitted with another theory look the same, but give wrong positions in SGP4."""
    if ephemeris_type not in _SGP4_TYPES:
        theory = _OTHER_TYPES.get(ephemeris_type, "an unknown theory")
        raise InputError(
            f"{place}: ephemeris type {ephemeris_type} is {theory}, which is not supported. "
            "Use SGP4 elements (type 0)."
        )


def wrap_deg(angle_deg: float, decimals: int = 12) -> float:
    """The angle in [0, 360), also once it is rounded."""
    return round(float(angle_deg) % 360.0, decimals) % 360.0


def plain(text: str) -> str:
    return text if text.isascii() and "\x1a" not in text else text.translate(_LOOK_ALIKES)


def clean_name(text: str) -> str:
    """One line of printable characters."""
    if not text.isprintable():
        text = "".join(c for c in text if c.isprintable() or c.isspace() or c in _JOINERS)
    return " ".join(text.split())


def excerpt(value: object) -> str:
    """A value as a message quotes it."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def full_year(two_digits: int) -> int:
    return FIRST_YEAR + (two_digits - FIRST_YEAR) % 100


def parse_designator(text: str) -> str:
    """The form 1998-067A, from that or from 98067A; empty for anything else, such as UNKNOWN."""
    match = _DESIGNATOR.fullmatch(text.strip().upper())
    if not match:
        return ""
    century, year, launch, piece = match.groups()
    return f"{century + year if century else full_year(int(year))}-{launch}{piece}"


def ascii_name(name: str) -> str:
    """The name without accents, and with ? for any other character that ASCII lacks."""
    letters = (c for c in unicodedata.normalize("NFKD", plain(name)) if not unicodedata.combining(c))
    return clean_name("".join(letters)).encode("ascii", "replace").decode()


def numbered(satellites: Sequence[Satellite], highest: int = 999_999_999) -> list[Satellite]:
    """The satellites, with a spare catalogue number for each that has none, or one above `highest`."""
    taken = {satellite.catalog_number for satellite in satellites}
    spare = (number for number in count(_FIRST_SPARE_NUMBER) if number not in taken)
    return [
        s if 0 < s.catalog_number <= highest else replace(s, catalog_number=next(spare)) for s in satellites
    ]


def designator_to_write(satellite: Satellite) -> str:
    """The international designator, or launch 999 for none: a blank breaks `sgp4.exporter.export_omm`."""
    return parse_designator(satellite.designator) or f"{satellite.epoch.year}-999A"
