"""Latitudes and longitudes as people write them: -33.9, 33,9 S, S33.9 or 33°54'00"S."""

import re

from orbitune.files.tables.cells import Cell, CellError, plain

_NUMBER = r"\d+(?:[.,]\d*)?"
_DECIMAL = re.compile(rf"[-+]?(?:{_NUMBER}|[.,]\d+)(?:[eE][-+]?\d+)?")
_HEMISPHERE = r"(?i:north|south|east|west|[NSEW])"
# Seconds are marked "s" only after minutes marked "m"; anywhere else the letter means south.
_ANGLE = re.compile(
    rf"""(?P<before>{_HEMISPHERE})?\ ?(?P<sign>[-+])?\ ?
    (?P<degrees>{_NUMBER})
    (?:(?:\ ?(?:°|deg|d|:)\ ?|\ |(?P<dash>-))(?P<minutes>{_NUMBER})
        (?:(?:\ ?(?:'|:|(?P<m>m))\ ?|\ |-)(?P<seconds>{_NUMBER})(?:\ ?(?:"|''|(?(m)s|")))?|\ ?['m])?
    |\ ?(?:°|deg|d))?
    \ ?(?P<after>{_HEMISPHERE})?""",
    re.VERBOSE,
)
_NOT_DEGREES = (
    "Give degrees, not metres. If it packs degrees with minutes, add (DDMM) or (DDMMSS) to its heading."
)
_UNREADABLE = "is not an angle. Write degrees as in -33.9, 33.9S or 33°54'00\"S."


def parse_latitude(cell: Cell) -> float:
    value = _degrees(cell, "NS")
    if not -90.0 <= value <= 90.0:
        hint = "Are latitude and longitude swapped?" if abs(value) <= 360.0 else _NOT_DEGREES
        raise CellError(f"is not between -90 and 90. {hint}")
    return value


def parse_longitude(cell: Cell) -> float:
    """Degrees from -180 to 180, also for a longitude written from 0 to 360."""
    value = _degrees(cell, "EW")
    if not -360.0 <= value <= 360.0:
        raise CellError(f"is not between -180 and 360. {_NOT_DEGREES}")
    if abs(value) <= 180.0:
        return value
    # Rounded, so that 286.1 gives the very same float as -73.9.
    return round(value - 360.0 if value > 0 else value + 360.0, 12)


def is_decimal(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(_DECIMAL.fullmatch(plain(cell)))


def has_hemisphere(cell: Cell) -> bool:
    return bool(_hemisphere(cell))


def written_sign(cell: Cell) -> int:
    """-1 for an angle with a minus sign, S or W, 1 for one with N or E, and 0 for a bare one."""
    if letter := _hemisphere(cell):
        return -1 if letter in "SW" else 1
    return -1 if plain(str(cell)).startswith("-") else 0


def _hemisphere(cell: Cell) -> str:
    match = _ANGLE.fullmatch(" ".join(plain(cell).split())) if isinstance(cell, str) else None
    return (match["before"] or match["after"] or "")[:1].upper() if match else ""


def _degrees(cell: Cell, hemispheres: str) -> float:
    if isinstance(cell, float):
        return cell
    text = " ".join(plain(cell).split())
    # No angle reaches 1000, so a lone comma cannot be a thousands separator.
    if _DECIMAL.fullmatch(text):
        return float(text.replace(",", "."))
    match = _ANGLE.fullmatch(text)
    if not match or (match["before"] and match["after"]):
        raise CellError(_UNREADABLE)
    letter = (match["before"] or match["after"] or "")[:1].upper()
    if match["dash"] and not letter:
        raise CellError(_UNREADABLE)  # more likely a range or a date
    if letter not in hemispheres:
        raise CellError(f"needs {' or '.join(hemispheres)}, not {letter}. Are the columns swapped?")
    if letter and match["sign"] == "-":
        raise CellError("has both a minus sign and a hemisphere. Keep one of them.")
    size = _sexagesimal([part for part in match.group("degrees", "minutes", "seconds") if part])
    return -size if match["sign"] == "-" or letter == hemispheres[1] else size


def _sexagesimal(parts: list[str]) -> float:
    if not all(part.isdigit() for part in parts[:-1]):
        raise CellError(_UNREADABLE)
    values = [float(part.replace(",", ".")) for part in parts]
    # Exactly 60 is what rounding 59.99 leaves.
    if any(value > 60.0 for value in values[1:]):
        raise CellError("has more than 60 minutes or seconds. Correct it.")
    return sum(value / 60.0**place for place, value in enumerate(values))
