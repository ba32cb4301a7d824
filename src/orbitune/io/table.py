"""Delimited text, a workbook or JSON as one kind of table: headings, columns of cells, and remarks."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any, TypeAlias, cast

from orbitune.errors import InputError
from orbitune.io.cells import DEGREES, KILOMETRES, MINUTES, Cell, cell_of, plain, text_of, words_of
from orbitune.io.output import COMMENT_MARKS
from orbitune.io.text import check_limit, excerpt, listing
from orbitune.settings import base

Row: TypeAlias = tuple[int, list[Cell]]  # with its number in the file
# Whether a row is the header, given it and the row below it.
IsHeader: TypeAlias = Callable[[Sequence[str], Sequence[Cell]], bool]

# The comma is late because headings such as "lat, deg" hold one, and the space later still.
_DELIMITERS = "\t;,| "
_SEP_LINE = re.compile(r'(\s*)"?sep=([^\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_LINE = re.compile(r".*\n|.+")
_SAMPLE_CHARACTERS = 100_000
_HEADER_SEARCH_ROWS = 200
_LAST_EXCEL_ROW = 1_048_576
_MAX_CELLS = 100_000_000
_NUMERIC = re.compile(r"[-+]?[NSEW]? ?\.?\d[\d.,:°'\" ]*(?:[eE][-+]?\d+)?[NSEW]?")
_NO_VALUE = re.compile(r"--|#N/A|#[A-Z/0]+[!?]")  # as a spreadsheet shows an error
_UNIT_WORDS = {*DEGREES, *KILOMETRES, *MINUTES, "utc", "rev"}
_TOTAL = re.compile(r"(?:grand |sub)?totals?(?:\W*| sat\w*)|sum|summe|gesamt|average|mean", re.IGNORECASE)


@dataclass
class Table:
    """Cells have no spaces around them, and an empty one is "". `place` words a row's place: line 7."""

    source: str  # for messages: the file, and the sheet if there is one
    headings: list[str]
    columns: list[Sequence[Cell]]
    place: Callable[[int], str]
    remarks: list[str] = field(default_factory=list)  # titles, comments, and keys around a JSON list
    units: list[str] = field(default_factory=list)  # the row of units below the header, if there is one
    usual_mark: str | None = "."  # the decimal mark that the format suggests
    shortest_row: tuple[int, int] | None = None  # its index and its number of cells

    def where(self, row: int) -> str:
        return f"{self.source}, {self.place(row)}"

    def take(self, rows: Any) -> "Table":
        """The table of the rows with these indices."""
        columns: list[Sequence[Cell]] = [[column[row] for row in rows] for column in self.columns]
        return replace(self, columns=columns, place=lambda row: self.place(rows[row]))

    def pop_totals(self) -> list[str]:
        """Remove a last row that starts with a word such as Total, and return its cells that are filled."""
        last = [text_of(column[-1]) for column in self.columns if column[-1] != ""]
        if not last or len(self.columns[0]) == 1 or not _TOTAL.fullmatch(last[0]):
            return []
        self.columns = [column[:-1] for column in self.columns]
        return last


def has_numbers(cells: Iterable[Cell]) -> bool:
    """Whether a row has two numbers, as any row of sites or orbits has."""
    return sum(bool(_NUMERIC.fullmatch(plain(text_of(cell)))) for cell in cells) >= 2


def delimited_table(text: str, path: Path, is_header: IsHeader, most_rows: int) -> Table | None:
    """The table in a text, split at the first delimiter that reveals a header. None if none does."""
    check_limit(text.count("\n"), base.MAX_LINES, "lines", path)
    delimiters = _DELIMITERS
    if declared := _SEP_LINE.match(text):
        text, delimiters = declared[1] + text[declared.end() :], declared[2]
    for delimiter in delimiters:
        top = list(islice(_text_rows(text[:_SAMPLE_CHARACTERS], delimiter, path), _HEADER_SEARCH_ROWS))
        header = _find_header(top, is_header)
        if header is None:
            continue
        # Spaces would split any title that speaks of the columns into a header.
        is_split_otherwise = re.search("[;,|]", "".join(map(text_of, top[header][1])))
        if delimiter == " " and (
            is_split_otherwise or not any(has_numbers(row) for _, row in top[header + 1 :])
        ):
            continue
        table = _table(_text_rows(text, delimiter, path), header, str(path), "line", most_rows, delimiter)
        table.usual_mark = "." if delimiter in ", " else None
        return table
    return None


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    """The rows that are not blank."""
    csv.field_size_limit(base.MAX_FILE_BYTES)  # a cell may hold a country's outline
    reader = csv.reader(_lines(text, delimiter, path), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        if "".join(cells).strip(" \t\n\xa0\x1a:-"):  # Markdown rules a line with :---
            yield number, [cell.strip() for cell in cells]
        number = reader.line_num + 1


def _lines(text: str, delimiter: str, path: Path) -> Iterator[str]:
    for match in _LINE.finditer(text):
        line = match[0]
        if len(line) > _SAMPLE_CHARACTERS and '"' not in line:
            check_limit(line.count(delimiter), base.MAX_COLUMNS, "columns", path)
        # Columns that are lined up with spaces often have some tabs among them.
        yield line.replace("\t", " ").strip(" \n") + "\n" if delimiter == " " else line


def workbook_table(
    data: bytes, path: Path, is_header: IsHeader, most_rows: int, sheet: str | None, remedy: str
) -> Table | None:
    """The table on `sheet`, or on the only visible sheet that has one. `remedy` says how to choose."""
    import openpyxl  # slow to import, and few runs need it

    with _reading_workbook(path):
        # Opened twice, as only the formulas tell an empty cell from one that was never calculated.
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        titles = [s.title for s in values.worksheets if sheet or s.sheet_state == "visible"]
        chosen = [title for title in titles if not sheet or title.strip().casefold() == sheet.casefold()]
        if not chosen:
            raise InputError(f"{path}: there is no such sheet, only {listing(titles)}. {remedy}")
        headers = {}
        for title in chosen:
            top = list(islice(_sheet_rows(values[title], formulas[title], path), _HEADER_SEARCH_ROWS))
            if (header := _find_header(top, is_header)) is not None:
                headers[title] = header
        if len(headers) > 1:
            raise InputError(f"{path}: the sheets {listing([*headers])} each hold a table. {remedy}")
        if not headers:
            return None
        title, header = headers.popitem()
        rows = _sheet_rows(values[title], formulas[title], path)
        table = _table(rows, header, f"{path}, sheet {title!r}", "row", most_rows)
    table.usual_mark, table.shortest_row = None, None
    table.remarks.append(title)
    return table


@contextmanager
def _reading_workbook(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they concern what saving would lose, and we never save
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip, XML or its own conversions raise
        raise InputError(f"{path}: a damaged xlsx workbook. Save it again, or as CSV.") from error


def _sheet_rows(values: Any, formulas: Any, path: Path) -> Iterator[Row]:
    # Some programs declare a size that leaves rows out.
    values.reset_dimensions()
    formulas.reset_dimensions()
    pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (row, sources) in enumerate(pairs, 1):
        if number > _LAST_EXCEL_ROW:
            raise ValueError("more rows than Excel allows")
        cells = list(map(_sheet_cell, row, sources))
        filled = [cell for cell in row if cell.value is not None]
        if filled and all(cell.font.strike for cell in filled) and has_numbers(cells):
            raise InputError(
                f"{path}, row {number}: this row is struck through. Delete it if it should not count, "
                "or else clear its format."
            )
        if any(cell != "" for cell in cells):
            yield number, cells


def _sheet_cell(cell: Any, formula: object) -> Cell:
    # A formula whose result is empty text has the type "str".
    if cell.value is None and formula is not None and cell.data_type != "str":
        return "(formula never calculated)"
    if isinstance(cell.value, timedelta):  # Excel takes an angle typed as 48:08:24 for that many hours
        minutes, seconds = divmod(abs(cell.value.total_seconds()), 60)
        sign = "-" if cell.value.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return cell_of(cell.value)


def _find_header(rows: Sequence[Row], is_header: IsHeader) -> int | None:
    """The last candidate above the data, since a title may name the columns too."""
    header = None
    for index, (_, cells) in enumerate(rows):
        below = rows[index + 1][1] if index + 1 < len(rows) else []
        if has_numbers(cells) and header is not None:
            break
        if is_header([text_of(cell) for cell in cells], below):
            header = index
            if not is_header([text_of(cell) for cell in cells], []):  # known by its geometries alone
                break
    return header


def _table(
    rows: Iterator[Row], header: int, source: str, noun: str, most_rows: int, delimiter: str = ""
) -> Table:
    """The table whose header has this index among the `rows`, which a message calls by the `noun`."""
    *above, (header_number, header_cells) = islice(rows, header + 1)
    headings = [text_of(cell) for cell in header_cells]
    remarks = ["\t".join(map(text_of, cells)).strip() for _, cells in above]
    if sum(bool(re.fullmatch(r"\d*\.\d+", heading)) for heading in headings) >= 3:
        raise InputError(f"{source}, {noun} {header_number}: the header runs on into a row. Break the line.")
    below = list(islice(rows, 1))
    units = list[str]()
    if below and _is_units_row(below[0][1], len(headings), is_below=True):
        units = [text_of(cell).lstrip("#%") for cell in below.pop()[1]]
    elif above and _is_units_row(above[-1][1], len(headings), is_below=False):
        units = [text_of(cell).lstrip("#%") for cell in above[-1][1]]
    numbers, body = _body(chain(below, rows), headings, remarks, f"{source}, {noun}", most_rows)
    if not body:
        raise InputError(f"{source}, {noun} {header_number}: a header with no rows below it. Add some.")
    lengths = [len(cells) for cells in body]
    if headings[0] in COMMENT_MARKS and max(lengths) < len(headings):  # as in "# Columns: lon lat"
        headings = headings[2:] if headings[1].endswith(":") else headings[1:]
        units = units[-len(headings) :]
    for number, cells in above:
        if len(cells) == len(headings) and has_numbers(cells) and not _is_comment(cells):
            raise InputError(
                f"{source}, {noun} {number}: these numbers above the header could be a title or a row of the "
                "table. Move them below it, or start the line with '# '."
            )
    check_limit(len(body) * max(lengths), _MAX_CELLS, "cells", source)
    columns: list[Sequence[Cell]] = list(zip_longest(*body, fillvalue=""))
    columns += [("",) * len(body)] * (len(headings) - len(columns))
    shortest = lengths.index(min(lengths)), min(lengths)
    table = Table(source, headings, columns, lambda row: f"{noun} {numbers[row]}", remarks, units)
    table.shortest_row = shortest
    if delimiter:
        _check_alignment(table, delimiter, shortest)
    table.headings += [""] * (len(columns) - len(headings))
    return table


def _is_units_row(cells: list[Cell], width: int, is_below: bool) -> bool:
    """Whether a row beside the header gives units. A title or a comment must have a cell for each column."""
    texts = [plain(text_of(cell)) for cell in cells]
    if any(_NUMERIC.match(text) and text[:2] != "1/" for text in texts):
        return False
    if is_below and not texts[0].startswith(COMMENT_MARKS):
        return any(word in _UNIT_WORDS for text in texts for word in words_of(text)[:2])
    is_terse = all(len(words_of(text)) <= 2 for text in texts)
    return len(texts) == width and is_terse and any("".join(words_of(text)) in _UNIT_WORDS for text in texts)


def _body(
    rows: Iterator[Row], headings: list[str], remarks: list[str], lead: str, most_rows: int
) -> tuple[list[int], list[list[Cell]]]:
    """The numbers and the cells of the rows of data. Comments are added to the `remarks`."""
    numbers, body, marked = list[int](), list[list[Cell]](), []
    heading_set, order = set[Cell](headings), None
    for number, cells in rows:
        if cells[0] in heading_set and set(cells) == heading_set:  # files joined end to end repeat the header
            order = None if cells == headings else [cells.index(heading) for heading in headings]
            continue
        if (
            isinstance(cells[0], str)
            and cells[0].startswith(COMMENT_MARKS)
            and not _NO_VALUE.fullmatch(cells[0])
        ):
            if _is_comment(cells):
                remarks.append(" ".join(map(text_of, cells)))
                continue
            marked.append((number, cells[0]))
        numbers.append(number)
        body.append([cells[i] if i < len(cells) else "" for i in order] if order else cells)
        if len(body) > most_rows:
            check_limit(len(body), most_rows, "rows", f"{lead} {number}")
    are_numbered = len(marked) == len(body) and all(cell[1:].isdigit() for _, cell in marked)  # #1, #2
    if marked and not are_numbered:
        number, cell = marked[0]
        raise InputError(
            f"{lead} {number}: {excerpt(cell)} could be a name, or a row that is commented out. "
            f"Delete the row if it should not count, or else the {cell[0]}."
        )
    return numbers, body


def _is_comment(cells: list[Cell]) -> bool:
    """A mark and a space start a comment. With a mark alone, a row of numbers may be data."""
    first = text_of(cells[0])
    return first.startswith(COMMENT_MARKS) and (first.lstrip("#/%;!")[:1] == " " or not has_numbers(cells))


def _check_alignment(table: Table, delimiter: str, shortest: tuple[int, int]) -> None:
    """Refuse delimited text whose values have slipped into other columns or rows."""
    named = max(i for i, heading in enumerate(table.headings, 1) if heading)
    if delimiter == " " and shortest[1] < named:
        raise InputError(
            f"{table.where(shortest[0])}: {shortest[1]} values under {named} headings. Add more."
        )
    for index, column in enumerate(table.columns):
        texts = cast(Sequence[str], column)
        for row, text in enumerate(texts if index >= named or "\n" in "".join(texts) else ()):
            if "\n" in text and any(has_numbers(line.split(delimiter)) for line in text.split("\n")):
                raise InputError(f"{table.where(row)}: a double quote is never closed. Close or remove it.")
            # Under an empty heading a remark is harmless, but digits may be part of a split number.
            if index >= named and text and (index >= len(table.headings) or text.isdigit()):
                raise InputError(
                    f"{table.where(row)}: {excerpt(text)} is under no heading. Put double quotes around a "
                    f"value that holds {delimiter!r}, or add the heading."
                )


def records_table(records: Sequence[dict[str, Any]], source: str, place: Callable[[int], str]) -> Table:
    """A table with a column for each key. The records need not agree on a key's letter case."""
    keys = dict.fromkeys(chain.from_iterable(records))
    check_limit(len(keys), base.MAX_COLUMNS, "different keys", source)
    check_limit(len(keys) * len(records), _MAX_CELLS, "cells", source)
    columns: dict[str, Sequence[Cell]] = {}
    spelled: dict[str, str] = {}
    for key in keys:
        cells = [cell_of(record.get(key)) for record in records]
        first = spelled.setdefault(key.strip().casefold(), key)
        if first != key and not any(first in record and key in record for record in records):
            columns[first] = [
                old if new == "" else new for old, new in zip(columns[first], cells, strict=True)
            ]
        else:
            columns[key] = cells
    return Table(source, [key.strip() for key in columns], list(columns.values()), place)


def json_table(
    document: Any, path: Path, is_header: IsHeader, most_rows: int, is_shared: Callable[[str], bool]
) -> Table | None:
    """The table in a list of objects or rows, in objects by name, in columns, or in an object around these.

    A key of an enclosing object holds for all rows if `is_shared` says so, and is otherwise a remark.
    """
    found = list(islice(_json_lists(document, is_header), 2))
    if len(found) > 1:
        raise InputError(f"{path}: the JSON holds several tables. Keep one, or join them in one list.")
    if not found:
        return None
    items, outer = found[0]
    check_limit(len(items), most_rows, "records", path)
    if all(isinstance(item, list) and item for item in items):
        rows = ((number, list(map(cell_of, item))) for number, item in enumerate(items, 1))
        return _table(rows, 0, str(path), "record", most_rows)
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise InputError(f"{path}, record {number}: not an object like the first. Correct or remove it.")
    shared = {key: value for key, value in outer.items() if is_shared(key)}
    overruled = _flat(items[0])
    table = records_table(
        [shared | _flat(item) for item in items], str(path), lambda row: f"record {row + 1}"
    )
    table.remarks = [
        f"{key} {value}" for key, value in outer.items() if key not in shared or key in overruled
    ]
    return table


def _json_lists(value: Any, is_header: IsHeader) -> Iterator[tuple[list[Any], dict[str, Any]]]:
    """Each list of records or rows within `value`, with the plain values of the objects around it."""

    def is_record(item: Any) -> bool:
        return isinstance(item, dict) and is_header(list(islice(_flat(item), base.MAX_COLUMNS)), [])

    if isinstance(value, list) and value:
        first = value[0]
        if is_record(first) or (isinstance(first, list) and is_header([str(cell) for cell in first], [])):
            yield value, {}
    if not isinstance(value, dict) or not value:
        return
    members = list(value.values())
    is_named_row = len(members) <= base.MAX_COLUMNS and is_header(list(value), [])
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):  # as pandas splits it
        yield from _json_lists([value["columns"], *value["data"]], is_header)
    elif is_named_row and _holds_objects(value) and all(members):
        columns = [dict(enumerate(member)) if isinstance(member, list) else member for member in members]
        labels = dict.fromkeys(chain.from_iterable(columns))
        yield [{key: c.get(label) for key, c in zip(value, columns, strict=True)} for label in labels], {}
    elif all(is_record(member) and not _holds_objects(member) for member in members[:20]):
        yield [{"name": key} | item if isinstance(item, dict) else item for key, item in value.items()], {}
    else:
        inner = {key: list(_json_lists(member, is_header)) for key, member in value.items()}
        # An orbit or a position may be an object of its own, with the name or the counts beside it.
        tables = {key: found for key, found in inner.items() if found and found[0][0][0] is not value[key]}
        if sum(map(bool, inner.values())) > 1:
            tables = {key: found for key, found in inner.items() if found}
        elif not tables and is_record(value):
            yield [value], {}
        rest = _flat({key: member for key, member in value.items() if key not in tables})
        for items, around in chain.from_iterable(tables.values()):
            yield items, rest | around


def _holds_objects(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(member, list | dict) for member in value.values())


def _flat(item: dict[str, Any]) -> dict[str, Any]:
    """The object with the keys of inner objects, such as "location", beside its own."""
    flat = {key: value for key, value in item.items() if not isinstance(value, dict)}
    for outer, inner in item.items() if len(flat) < len(item) else ():
        for key, value in _flat(inner).items() if isinstance(inner, dict) else ():
            is_plain = key not in flat and key not in ("value", "min", "deg", "degrees")
            flat[key if is_plain else f"{outer} {key}"] = value
    return flat
