"""Tables in text: CSV, TSV and their kin."""

import csv
import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from orbitune.errors import InputError
from orbitune.files.tables.cells import is_blank, looks_like_data
from orbitune.files.tables.header import Row, Table, find_table, has_header, refuse_element_sets, top
from orbitune.files.text import lines_of, over_limit
from orbitune.settings.limits import MAX_COLUMNS

log = logging.getLogger(__name__)

# The comma is late because headings such as "lat, deg" hold one, and the space later still.
_DELIMITERS = "\t;,| "
_SEP_LINE = re.compile(r'\s*"?sep=([^\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_SAMPLE_CHARACTERS = 100_000


def has_sites_header(text: str, path: Path, lat: str | None, lon: str | None) -> bool:
    sample = text[:_SAMPLE_CHARACTERS]
    return any(has_header(top(_rows(sample, delimiter, path)), lat, lon) for delimiter in "\t;,|")


def read_delimited(text: str, path: Path, lat: str | None, lon: str | None) -> tuple[Table, str]:
    """The table and its delimiter."""
    if declared := _SEP_LINE.match(text):
        # Blanked and not removed, so that lines keep their numbers.
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text[:_SAMPLE_CHARACTERS], path, lat, lon)
    table = find_table(_rows(text, delimiter, path), str(path), lat, lon)
    return replace(table, rows=_aligned(table, delimiter)), delimiter


def _delimiter(sample: str, path: Path, lat: str | None, lon: str | None) -> str:
    """The one that reveals a header or, for the sake of the message, the most common one."""
    for delimiter in _DELIMITERS:
        rows = top(_rows(sample, delimiter, path))
        # Spaces would split any title that speaks of latitude and longitude into a header.
        if has_header(rows, lat, lon) and (delimiter != " " or any(looks_like_data(r.cells) for r in rows)):
            return delimiter
    refuse_element_sets(sample, str(path))
    return max(",;\t|", key=sample.count)


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(_lines(text, delimiter, path), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield Row(f"line {line}", [*cells])
            line = reader.line_num + 1
    except csv.Error:
        raise _open_quote(f"{path}, line {line}") from None


def _lines(text: str, delimiter: str, path: Path) -> Iterator[str]:
    for number, line in enumerate(lines_of(text, path), 1):
        if len(line) > _SAMPLE_CHARACTERS and line.count(delimiter) > MAX_COLUMNS:
            raise over_limit(f"{path}, line {number}", MAX_COLUMNS, "columns")
        # Columns that are lined up with spaces often have some tabs among them.
        yield line.replace("\t", " ") if delimiter == " " else line


def _aligned(table: Table, delimiter: str) -> Iterator[Row]:
    """The rows, checked for signs that values have slipped into other columns or rows."""
    headings = table.header.texts()
    width, named = len(headings), max(i for i, text in enumerate(headings, 1) if text)
    first_of_length: dict[int, str] = {}
    for row in table.rows:
        where = f"{table.source}, {row.place}"
        if any(_holds_rows(cell, delimiter) for cell in row.cells if isinstance(cell, str) and "\n" in cell):
            raise _open_quote(where)
        # Under an empty heading a remark is harmless, but digits may be the end of a number that was split.
        split = delimiter in ", " and any(str(cell).isdigit() for cell in row.cells[named:])
        if split or not all(map(is_blank, row.cells[width:])):
            raise InputError(
                f"{where}: {len(row.cells)} values under {named} headings. "
                f"Put double quotes around a value that holds {delimiter!r}, or add the missing heading."
            )
        first_of_length.setdefault(len(row.cells), where)
        yield row
    # A delimiter at the end of every row is a habit of some programs, and no sign of trouble.
    odd = [length for length in first_of_length if not named <= length <= width]
    if odd and (len(first_of_length) > 1 or odd[0] < named):
        log.warning(
            "%s: %d values under %d headings. Check that each is in its column.",
            first_of_length[odd[0]],
            odd[0],
            named,
        )


def _holds_rows(cell: str, delimiter: str) -> bool:
    return any(looks_like_data(line.split(delimiter)) for line in cell.split("\n"))


def _open_quote(where: str) -> InputError:
    return InputError(f"{where}: a double quote opens a value that runs on and on. Close or remove it.")
