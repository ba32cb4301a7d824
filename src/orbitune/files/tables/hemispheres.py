"""The signs of a table's coordinates: from a cell itself, a column of hemispheres, or the heading."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.tables.cells import Cell, is_blank, plain, text_of
from orbitune.files.tables.coordinates import has_hemisphere, parse_latitude, parse_longitude, written_sign
from orbitune.files.tables.headings import AXIS_WORDS, COMPASS, DIRECTIONS, LINKS, Axis, sense_of, words_of
from orbitune.files.tables.table_column import Column

_POINTS = {"lat": ("north", "south"), "lon": ("east", "west")}
_PAIRS = {"lat": {"ns", "sn", "nors"}, "lon": {"ew", "we", "eorw"}}
_HEMISPHERE = {"hemisphere", "hemispheres", "hemisph", "hemi", "hem", "hemisferio", "halbkugel", "quadrant"}
_SIDE = {"dir", "direction", "ref", "sign", "side", "cardinal", "indicator", "flag", "letter", "suffix"}
_QUADRANTS = {"ne", "nw", "se", "sw", "northeast", "northwest", "southeast", "southwest"}
_SIGNS = {"+": 1, "-": -1, "1": 1, "+1": 1, "-1": -1}
_FLAGS = {"true", "false", "yes", "no", "y", "n", "t", "f", "x", "0", "1"}
# Under these, South is a part of a country, SE is Sweden, and S is a size or a radio band.
_OTHER_MEANINGS = {
    *("region", "district", "province", "state", "county", "division", "territory", "coast", "campus"),
    *("country", "iso", "cc", "city", "town", "name", "size", "band", "bands", "class", "type", "status"),
    *("antenna", "wind", "aspect", "facing", "team"),
}
_UNSIGNED = {"abs", "absolute", "unsigned"}


def may_hold_signs(heading: str, sample: Sequence[Cell]) -> bool:
    """Whether a column must be kept whole for `signed_degrees`, to judge by its heading and first cells."""
    filled = [cell for cell in sample if not is_blank(cell)]
    return not filled or any(
        _names_signs(heading, axis) or _only_points(heading, axis) or _mostly_signs(filled, axis)
        for axis in AXIS_WORDS
    )


def signed_degrees(
    axis: Axis, index: int, column: Column, others: Mapping[int, Column], where: str
) -> tuple[Floats, str, int | None]:
    """Degrees north or east, how they were read, and which of the `others` gave their signs, if any."""
    degrees = column.parse(parse_latitude if axis == "lat" else parse_longitude)
    sense, (ahead, behind) = sense_of(column.heading, axis, where), _POINTS[axis]
    found = _sign_column(axis, index, column, others, where)
    if found is not None:
        how = f"degrees, {ahead} or {behind} by {others[found].heading or f'column {found + 1}'!r}"
        return _by_column(axis, degrees, column, others[found]), how, found
    if _UNSIGNED & {*words_of(column.heading)}:
        raise InputError(f"{where}: column {column.heading!r} has no signs. Add them, and rename it.")
    if sense.sign > 0:
        return degrees, f"degrees {ahead}", None
    bare = np.array([not has_hemisphere(cell) for cell in column.cells])
    signs = {
        written_sign(cell) for cell, counts in zip(column.cells, bare & (degrees != 0), strict=True) if counts
    }
    if signs == {-1} and not sense.spelled_out:
        raise InputError(
            f"{where}: column {column.heading!r} counts {behind}, but its values are negative, which could "
            f"mean {behind} or {ahead}. Call it {axis} if they mean {behind}, or write them as in 12.5"
            f"{ahead[0].upper()}."
        )
    return np.where(bare, 0.0 - degrees, degrees), f"degrees {behind}", None


def _sign_column(
    axis: Axis, index: int, column: Column, others: Mapping[int, Column], where: str
) -> int | None:
    found = []
    for i, other in others.items():
        filled = [cell for cell in other.cells if not is_blank(cell)]
        words = {*words_of(other.heading)}
        if words & AXIS_WORDS[_other(axis)] and not words & AXIS_WORDS[axis]:
            continue
        if _names_signs(other.heading, axis):
            # A bare "hemisphere" may be that of the other axis.
            is_others = _names_signs(other.heading, _other(axis)) and _mostly_points(filled, _other(axis))
            # Beside signed angles, what is not N or S is something else, such as a flag for quality.
            if _mostly_points(filled, axis) or not (is_others or -1 in map(written_sign, column.cells)):
                found.append(i)
        elif _mostly_points(filled, axis) and (
            words <= _SIDE | COMPASS.keys() | LINKS and (abs(i - index) == 1 or words & COMPASS.keys())
        ):
            found.append(i)
        elif _could_turn(axis, column, other, filled):
            raise InputError(
                f"{where}: column {other.heading or f'number {i + 1}'!r} may say which sites are "
                f"{_POINTS[axis][1]}. If so, call it {axis}_hemisphere and fill it with "
                f"{' and '.join(point[0].upper() for point in _POINTS[axis])}; if not, remove it."
            )
    if len(found) > 1:
        raise InputError(
            f"{where}: columns {others[found[0]].heading!r} and {others[found[1]].heading!r} could each be "
            f"the hemisphere of {column.heading!r}. Keep one."
        )
    return found[0] if found else None


def _could_turn(axis: Axis, column: Column, other: Column, filled: list[Cell]) -> bool:
    """Whether a column that is not plainly one of hemispheres might still change a sign."""
    if _only_points(other.heading, axis):
        looks_like_signs = all(text_of(cell).casefold() in _FLAGS | _SIGNS.keys() for cell in filled)
    else:
        words = {*words_of(other.heading)}
        # A dash alone is also how people write "none", and -1 is any number.
        mostly = _mostly_signs if words & _SIDE or "+" in filled else _mostly_points
        looks_like_signs = (
            not words & _OTHER_MEANINGS
            and mostly(filled, axis)
            and any(_sign(cell, axis) == -1 for cell in filled)
        )
    return looks_like_signs and not any(map(written_sign, column.cells))


def _by_column(axis: Axis, degrees: Floats, column: Column, sides: Column) -> Floats:
    letters = " or ".join(point[0].upper() for point in _POINTS[axis])
    for row, (cell, side) in enumerate(zip(column.cells, sides.cells, strict=True)):
        own, given = written_sign(cell), _sign(side, axis)
        if not given and not (is_blank(side) and (own or degrees[row] == 0)):
            raise sides.error(row, f"is not {letters}, as the hemisphere of {column.heading!r} must be.")
        if own and given and own != given:
            raise sides.error(row, f"contradicts {column.heading} {text_of(cell)!r}. Correct one of them.")
        if given < 0 and not own:
            degrees[row] = 0.0 - degrees[row]
    return degrees


def _other(axis: Axis) -> Axis:
    return "lon" if axis == "lat" else "lat"


def _names_signs(heading: str, axis: Axis) -> bool:
    """As do `N/S`, `lat_dir` and `hemisphere`."""
    words = {*words_of(heading)}
    ours = {DIRECTIONS[axis].get(word) for word in words} >= {1, -1} or bool(words & _PAIRS[axis])
    known = AXIS_WORDS[axis] | DIRECTIONS[axis].keys() | _PAIRS[axis] | _HEMISPHERE | _SIDE | LINKS
    if words & AXIS_WORDS[axis]:
        return ours or (bool(words & (_HEMISPHERE | _SIDE)) and words_of(heading)[-1] not in AXIS_WORDS[axis])
    theirs = words & (AXIS_WORDS[_other(axis)] | _PAIRS[_other(axis)] | DIRECTIONS[_other(axis)].keys())
    return (ours and words <= known) or (bool(words & _HEMISPHERE) and not theirs)


def _only_points(heading: str, axis: Axis) -> bool:
    """As do `south` and `is_west`."""
    words = {*words_of(heading)} - LINKS - _SIDE - AXIS_WORDS[axis] - {"equator", "greenwich", "in"}
    return bool(words) and words <= DIRECTIONS[axis].keys() and not words <= {"n", "e"}


def _mostly_signs(filled: Sequence[Cell], axis: Axis) -> bool:
    return 2 * sum(bool(_sign(cell, axis)) for cell in filled) > len(filled)


def _mostly_points(filled: Sequence[Cell], axis: Axis) -> bool:
    return 2 * sum(bool(_point(cell, axis)) for cell in filled) > len(filled)


def _sign(cell: Cell, axis: Axis) -> int:
    return _SIGNS.get(plain(text_of(cell))) or _point(cell, axis)


@lru_cache(maxsize=256)
def _point(cell: Cell, axis: Axis) -> int:
    """1 or -1 for a cell such as N, °S, Western or SW, and otherwise 0."""
    words = [word for word in words_of(text_of(cell)) if word not in _HEMISPHERE and word != "deg"]
    if len(words) == 1 and words[0] in _QUADRANTS:
        words = [words[0][0], words[0][1] if len(words[0]) == 2 else words[0][5]]
    signs = [DIRECTIONS[axis][word] for word in words if word in DIRECTIONS[axis]]
    return signs[0] if len(signs) == 1 and len(words) <= 2 and {*words} <= COMPASS.keys() else 0
