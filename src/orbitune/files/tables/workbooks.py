"""Tables in Excel workbooks (xlsx)."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from orbitune.errors import InputError
from orbitune.files.formats import COMPOUND_FILE_START
from orbitune.files.notes import listing
from orbitune.files.tables.cells import Cell
from orbitune.files.tables.header import Row, Table, find_table, has_header, refuse_element_sets, top
from orbitune.settings.limits import MAX_FILE_BYTES

_LAST_ROW = 1_048_576  # Excel's own limit


def open_workbook(data: bytes, path: Path) -> tuple[list[str], list[str], Callable[[str], Iterator[Row]]]:
    """The titles of all sheets, those of the visible ones, and the rows of the sheet with a title."""
    import openpyxl  # slow to import, and few runs need it

    if data.startswith(COMPOUND_FILE_START):
        raise InputError(
            f"{path}: an old xls workbook, or one with a password. Save it as plain xlsx or CSV."
        )
    with _reading(path):
        _check_unpacked_size(data, path)
        # Opened twice, as only the formulas tell an empty cell from one that was never calculated.
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        visible = [s.title for s in values.worksheets if s.sheet_state == "visible"]
        titles = [s.title for s in values.worksheets]

    def rows(title: str) -> Iterator[Row]:
        return _rows(values[title], formulas[title], path)

    return titles, visible, rows


def read_workbook(data: bytes, path: Path, sheet: str | None, lat: str | None, lon: str | None) -> Table:
    """The table on `sheet`, or on the only sheet that has one."""
    titles, visible, rows = open_workbook(data, path)
    if sheet is not None:
        title = _named_sheet(titles, sheet, path)
    else:
        title = _only_sheet([t for t in visible if has_header(top(rows(t)), lat, lon)] or visible[:1], path)
    source, first_rows = f"{path}, sheet {title!r}", top(rows(title))
    if not has_header(first_rows, lat, lon):
        refuse_element_sets(" ".join(text for row in first_rows for text in row.texts()), source)
    return find_table(rows(title), source, lat, lon)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They concern styles and extensions that saving would lose, and we never save.
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip, XML or its own conversions raise
        raise InputError(
            f"{path}: not an xlsx workbook, or a damaged one. Save it as xlsx or CSV."
        ) from error


def _check_unpacked_size(data: bytes, path: Path) -> None:
    # zipfile reads no more of a member than the size that it declares.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES / 1e6:g} MB. Save the sites as CSV."
        )


def _named_sheet(titles: list[str], sheet: str, path: Path) -> str:
    for title in titles:
        if title.strip().casefold() == sheet.strip().casefold():
            return title
    raise InputError(
        f"{path}: targets.sheet is {sheet!r}, which is not a sheet. Choose from: {listing(titles)}."
    )


def _only_sheet(titles: list[str], path: Path) -> str:
    if len(titles) > 1:
        raise InputError(f"{path}: sheets {listing(titles)} each hold sites. Choose one with targets.sheet.")
    if not titles:
        raise InputError(f"{path}: no worksheet is visible. Name one with targets.sheet.")
    return titles[0]


def _rows(values: Any, formulas: Any, path: Path) -> Iterator[Row]:
    # Some programs declare a size that leaves rows out.
    values.reset_dimensions()
    formulas.reset_dimensions()
    pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number in range(1, _LAST_ROW + 2):
        with _reading(path):
            pair = next(pairs, None)
            if pair is None:
                return
            cells = [_cell(cell, formula) for cell, formula in zip(*pair, strict=True)]
        yield Row(f"row {number}", cells)
    raise InputError(f"{path}: a sheet has more rows than Excel allows. Save the sites as CSV.")


def _cell(cell: Any, formula: object) -> Cell:
    if cell.value is None:
        # A formula whose result is empty text has the type "str".
        return "" if formula is None or cell.data_type == "str" else "(formula never calculated)"
    if isinstance(cell.value, timedelta):  # Excel takes an angle typed as 48:08:24 for that many hours
        minutes, seconds = divmod(abs(cell.value.total_seconds()), 60)
        sign, (hours, minutes) = "-" * (cell.value.days < 0), divmod(int(minutes), 60)
        return f"{sign}{hours}:{minutes:02}:{seconds:06.3f}".removesuffix(".000")
    return float(cell.value) if type(cell.value) in (int, float) else str(cell.value)
