"""From the rows of a text file or a worksheet to a header and the rows of sites below it."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from orbitune.errors import InputError
from orbitune.files.notes import listing
from orbitune.files.tables.cells import Cell, is_blank, looks_like_data
from orbitune.files.tables.columns import is_header, names_an_axis
from orbitune.files.tables.headings import COMPASS, words_of

log = logging.getLogger(__name__)

_HEADER_SEARCH_ROWS = 200
_ELEMENT_SET = re.compile(r'MEAN_MOTION|(?:^|")1 [ \w]{5}[UCS] .{50,}', re.MULTILINE)
# In the words of a title or a comment: "longitudes are positive west", "in degrees south".
_BACKWARD, _BETWEEN = r"(?:west|south|w|s)(?:ern|wards?)?", r"(?:(?:is|are|in|to|the|towards|for) )*"
_POSSESSIVE = re.compile(r"['’]s\b")
_SAID_POSITIVE = re.compile(
    rf"\bpositive {_BETWEEN}{_BACKWARD}\b(?! {_BETWEEN}neg)|(?<!negative )\b{_BACKWARD} {_BETWEEN}positive"
)
_SAID_UNIT = re.compile(
    rf"(?<!\d )\b(?:deg|degrees|longitudes?|latitudes?) {_BETWEEN}{_BACKWARD}\b"
    r"|\b(?:west longitude|south latitude)"
)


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
    title: str = ""  # the text above the header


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
    headings = _uncommented(first_rows[header], first_rows[header + 1 :])
    _refuse_directions_above(first_rows[:header], headings, source)
    below = chain(first_rows[header + 1 :], filled(rows))
    title = " ".join(text for row in first_rows[:header] for text in row.texts())
    return Table(source, headings, _body(below, headings, source), title)


def refuse_element_sets(text: str, source: str) -> None:
    if _ELEMENT_SET.search(text[:10_000]):
        raise InputError(
            f"{source}: this file holds satellites' element sets, not places on the ground. "
            "Give it as fleet.file, and give targets.file a table with lat and lon columns."
        )


def _uncommented(header: Row, below: list[Row]) -> Row:
    """Less the cell that makes it a comment, as in "# lon lat". With values under it, # numbers the rows."""
    texts = header.texts()
    if texts[0] not in ("#", "##", "%", "//", "!", ";"):
        return header
    lead = next((i + 1 for i, text in enumerate(texts[:3]) if text.endswith(":")), 1)
    widths = [_width(row) for row in below if looks_like_data(row.cells)]
    is_comment = widths and max(widths) <= _width(header) - lead
    return Row(header.place, header.cells[lead:]) if is_comment else header


def _width(row: Row) -> int:
    return max(i for i, cell in enumerate(row.cells, 1) if not is_blank(cell))


def _refuse_directions_above(above: list[Row], header: Row, source: str) -> None:
    """A title, or the upper half of a header, may say that the columns count west or south."""
    axes = [i for i, text in enumerate(header.texts()) if names_an_axis([text])]
    if any(COMPASS.get(word) == -1 for i in axes for word in words_of(header.texts()[i])):
        return
    for row in above:
        texts = row.texts()
        over = [words_of(texts[i]) for i in axes if i < len(texts) and row is above[-1]]
        said = " ".join(
            word for text in texts for word in words_of(_POSSESSIVE.sub("", text).replace("+", " positive "))
        )
        is_said = _SAID_POSITIVE.search(said) or (_SAID_UNIT.search(said) and "negative" not in said)
        if is_said or any(len(w) == 1 and COMPASS.get(w[0]) == -1 for w in over):
            raise InputError(
                f"{source}, {row.place}: this seems to say that {listing([header.texts()[i] for i in axes])} "
                "count south or west. If so, call the column lat_south or lon_west; if not, remove the line."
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
    if {"easting", "northing"} <= {word for text in likeliest.texts() for word in words_of(text)}:
        return InputError(
            f"{source}, {likeliest.place}: eastings and northings are projected, and a table does not say "
            "how. Add lat and lon columns, or export the sites as a GeoPackage or a Shapefile."
        )
    where = f"{source}, {likeliest.place}"
    if looks_like_data(likeliest.cells):
        return InputError(f"{where}: there is no header above the data. Add one such as name,lat,lon.")
    return missing_axes(where, likeliest.texts(), lat, lon)


def missing_axes(where: str, headings: list[str], lat: str | None, lon: str | None) -> InputError:
    wanted = " and ".join(
        f"{given!r} (targets.{key})" if given else word
        for key, given, word in (("lat", lat, "latitude"), ("lon", lon, "longitude"))
    )
    return InputError(
        f"{where}: needs columns for both {wanted}, but has {listing(headings)}. "
        "Call them lat and lon, or name them with targets.lat and targets.lon."
    )
