"""What every reader and writer of element sets shares: ranges, names, numbers and designators."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from orbitune.files.tables.cells import FIRST_YEAR, plain
from orbitune.orbits.satellite import Satellite

# At 17.04 rev/day an orbit is at the Earth's surface, and at 0.001 it is far outside the Earth's hold.
MEAN_MOTION_RANGE = (0.001, 17.04)
MAX_BSTAR = 1000.0
_FIRST_SPARE_NUMBER = 95_001  # not catalogued, and clear of designs, which count from 90001
_OTHER_TYPES = {1: "SGP", 4: "SGP4-XP", 5: "SDP8", 6: "special perturbations"}
_DESIGNATOR = re.compile(r"(\d\d)?(\d\d)-?(\d{3}) *([A-Z]{0,3})", re.ASCII)
_JOINERS = "\u200c\u200d"  # unseen, but part of the spelling in Persian and in Indic scripts


def ephemeris_type_fault(ephemeris_type: int) -> str | None:
    """Elements fitted with another theory look the same, but give wrong positions in SGP4."""
    if ephemeris_type in (0, 2, 3):  # catalogues publish 0; some tools write 2, or 3 for deep space
        return None
    theory = _OTHER_TYPES.get(ephemeris_type, "an unknown theory")
    return f"is {theory}, which is not supported. Use SGP4 elements (type 0)."


def wrap_deg(angle_deg: float, decimals: int = 12) -> float:
    """The angle in [0, 360), also once it is rounded."""
    return round(float(angle_deg) % 360.0, decimals) % 360.0


def clean_name(text: str) -> str:
    """One line of printable characters."""
    if not text.isprintable():
        text = "".join(c for c in text if c.isprintable() or c.isspace() or c in _JOINERS)
    return " ".join(text.split())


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
