"""From the rows of a text file or a worksheet to a header and the rows of sites below it."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from orbitune.errors import InputError
from orbitune.files.cells import Cell, is_blank, looks_like_data
from orbitune.files.columns import is_header, listing, names_an_axis

log = logging.getLogger(__name__)

_HEADER_SEARCH_ROWS = 200
_ELEMENT_SET = re.compile(r"MEAN_MOTION|^1 [ \w]{5}[UCS] .{50,}", re.MULTILINE)


class Row(NamedTuple):
    place: str  # for messages: line 7
    cells: list[Cell]

    def texts(self) -> list[str]:
        return [str(cell).strip() for cell in self.cells]


@dataclass(frozen=True)
class Table:
    source: str  # for messages: the file, and the sheet if there is one
    header: Row
    rows: Iterator[Row]  # none blank


def filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if not all(map(is_blank, row.cells)))


def top(rows: Iterator[Row]) -> list[Row]:
    """The rows among which a header is looked for."""
    return list(islice(filled(rows), _HEADER_SEARCH_ROWS))


def has_header(rows: Sequence[Row], lat: str | None, lon: str | None) -> bool:
    return any(is_header(row.texts(), lat, lon) for row in rows)


def find_table(rows: Iterator[Row], source: str, lat: str | None, lon: str | None) -> Table:
    """The table that starts at a row that names a latitude and a longitude."""
    first_rows = top(rows)
    candidates = [number for number, row in enumerate(first_rows) if is_header(row.texts(), lat, lon)]
    if not candidates:
        raise _no_header(first_rows, source, lat, lon)
    # A title just above the header may name them too.
    header = next(number for number in candidates if number + 1 not in candidates)
    _warn_of_data_above(first_rows[:header], source)
    below = chain(first_rows[header + 1 :], filled(rows))
    return Table(source, first_rows[header], _body(below, first_rows[header], source))


def refuse_element_sets(text: str, source: str) -> None:
    if _ELEMENT_SET.search(text[:10_000]):
        raise InputError(
            f"{source}: this file holds satellites' element sets, not places on the ground. "
            "Give it as fleet.file, and give targets.file a table with lat and lon columns."
        )


def _body(rows: Iterator[Row], header: Row, source: str) -> Iterator[Row]:
    headings, skipped = header.texts(), []
    for row in rows:
        first = str(row.cells[0]).strip()
        is_comment = first.startswith("#") and not looks_like_data(row.cells)
        if is_comment or (first == headings[0] and row.texts() == headings):
            skipped.append(row.place)
        else:
            yield row
    if skipped:
        log.warning(
            "%s, %s: skipped a comment or a repeated header (%d in all).", source, skipped[0], len(skipped)
        )


def _warn_of_data_above(above: list[Row], source: str) -> None:
    if places := [row.place for row in above if looks_like_data(row.cells)]:
        log.warning(
            "%s, %s: skipped numbers above the header (%d rows in all). Move any sites below it.",
            source,
            places[0],
            len(places),
        )


def _no_header(rows: list[Row], source: str, lat: str | None, lon: str | None) -> InputError:
    if not rows:
        return InputError(f"{source}: there are no rows. Add a header such as name,lat,lon and the sites.")
    likeliest = max(rows[:20], key=lambda row: (names_an_axis(row.texts()), len(row.cells)))
    where = f"{source}, {likeliest.place}"
    if looks_like_data(likeliest.cells):
        return InputError(f"{where}: there is no header above the data. Add one such as name,lat,lon.")
    wanted = " and ".join(
        f"{given!r} (targets.{key})" if given else word
        for key, given, word in (("lat", lat, "latitude"), ("lon", lon, "longitude"))
    )
    return InputError(
        f"{where}: needs columns for both {wanted}, but has {listing(likeliest.texts())}. "
        "Call them lat and lon, or name them with targets.lat and targets.lon."
    )
