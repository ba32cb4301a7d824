"""Numbers as spreadsheets write them: with a decimal point or comma, and with thousands separators."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, TypeAlias

# A float is a number that the format itself stores, and so has no spelling to interpret.
Cell: TypeAlias = str | float

# Unquoted, a comma would start a sweep.
SET_DECIMAL = "targets.decimal=. or \"targets.decimal=','\""

_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("−‐‑‒–—", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("′’‘´`", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("\u200b\u200e\u200f\u202a\u202c", None)  # invisible, and pasted along with coordinates
)


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    # Groups of two are India's: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{separator} '])(?:\d{{2,3}}(?P=gap))*\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NUMERIC = re.compile(r"[-+]?\d[\d.,°'\" ]*[NSEW]?")
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)


class CellError(ValueError):
    """What is wrong with a value, and the remedy. The caller knows the file and the line."""


def plain(text: str) -> str:
    """`text` with ordinary spaces, signs and digits, less the apostrophe that marks a cell as text."""
    return unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES)).strip().removeprefix("'")


def cell_of(value: Any) -> Cell:
    """A value from JSON or from a GIS file's attributes."""
    if type(value) in (int, float) and abs(value) < 1e300:
        return float(value)
    return "" if value is None else str(value)


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell.strip()


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def looks_like_data(cells: Iterable[Cell]) -> bool:
    """Whether a row has numbers enough for a latitude and a longitude."""
    return sum(isinstance(cell, float) or bool(_NUMERIC.fullmatch(plain(cell))) for cell in cells) >= 2


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell proves: 1,5 and 1.234.567 prove the comma, and 1,234 nothing."""
    readings = (_readings(cell) for cell in cells if isinstance(cell, str))
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


def parse_number(cell: Cell, mark: str | None) -> float:
    """A finite number. Without a decimal `mark`, only one that reads the same with either."""
    if isinstance(cell, float):
        return _finite(cell)
    readings = _readings(cell)
    if not readings:
        raise CellError("is not a number. Correct it, or remove the row.")
    if mark in readings:
        return _finite(readings[mark])
    if mark:
        raise CellError(f"does not fit the decimal mark {mark!r}. Correct it, or set {SET_DECIMAL}.")
    if len(set(readings.values())) > 1:
        low, high = sorted(readings.values())
        raise CellError(f"could be {low:g} or {high:g}. Set {SET_DECIMAL}.")
    return _finite(readings.popitem()[1])


def _readings(text: str) -> dict[str, float]:
    """The value of `text` for each decimal mark with which it is a number."""
    text = plain(text)
    return {
        mark: float((text.replace(match["gap"], "") if match["gap"] else text).replace(mark, "."))
        for mark, pattern in _NUMBERS.items()
        if (match := pattern.fullmatch(text))
    }


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise CellError("is not a finite number. Correct it, or remove the row.")
    return value
