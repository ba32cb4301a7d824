"""A horizon mask as users write it, in a setting or in a cell: pairs of azimuth and elevation."""

import re
from itertools import pairwise
from typing import Any, TypeAlias

Horizon: TypeAlias = tuple[tuple[float, float], ...]  # degrees, with azimuths clockwise from north

MAX_PAIRS = 3601
_NOT_PAIRS = "must be two or more pairs of azimuth:elevation in degrees, such as '0:5 90:12 200:3'"
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)")


def horizon_of(value: Any) -> Horizon:
    """A checked horizon from text or from a list of pairs. A ValueError says what is wrong."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, (list, tuple)) and all(isinstance(pair, str) for pair in value):
        value = " ".join(value)
    pairs = _split(value) if isinstance(value, str) else value
    if not isinstance(pairs, (list, tuple)) or len(pairs) < 2 or not all(map(_is_pair, pairs)):
        raise ValueError(_NOT_PAIRS)
    if len(pairs) > MAX_PAIRS:
        raise ValueError(f"has {len(pairs):,} pairs, and may have {MAX_PAIRS:,}")
    for azimuth, elevation in pairs:
        if not (0 <= azimuth <= 360 and -90 <= elevation <= 90):
            raise ValueError(
                f"has the pair {azimuth}:{elevation}, but needs an azimuth from 0 to 360, clockwise from "
                "north, and then an elevation from -90 to 90"
            )
    for (before, _), (after, _) in pairwise(pairs):
        if after < before:
            raise ValueError(f"has azimuth {after:g} after {before:g}; list them in order, from 0 to 360")
    if all(elevation == 90 for _, elevation in pairs):
        raise ValueError("hides the whole sky; lower it somewhere")
    return tuple((float(azimuth), float(elevation)) for azimuth, elevation in pairs)


def _is_pair(pair: Any) -> bool:
    is_two = isinstance(pair, (list, tuple)) and len(pair) == 2
    return is_two and all(isinstance(x, (int, float)) and not isinstance(x, bool) for x in pair)


def _split(text: str) -> list[tuple[float, float]]:
    """Between two colons stand two numbers. A comma parts them only if nothing else does."""
    first, *rest = (part.strip(" \t\r\n;|,[]") for part in text.replace("°", "").split(":"))
    words = [first]
    for part in rest[:-1]:
        two = [word.rstrip(",") for word in re.findall(r"[^\s;|]+", part) if word != ","]
        two = part.split(",") if len(two) == 1 else two
        if len(two) != 2:
            raise ValueError(_NOT_PAIRS)
        words += two
    words += rest[-1:]
    if not rest or not all(map(_NUMBER.fullmatch, words)):
        raise ValueError(_NOT_PAIRS)
    numbers = [float(word.replace(",", ".")) for word in words]
    return list(zip(numbers[::2], numbers[1::2], strict=True))
