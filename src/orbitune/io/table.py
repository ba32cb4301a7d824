"""Finding the table in delimited text, a workbook or JSON, whatever titles and comments surround it."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any, TypeAlias, cast

from orbitune.errors import InputError
from orbitune.io.cells import DEGREES, KILOMETERS, MINUTES, Cell, cell_of, plain_text, text_of, words_of
from orbitune.io.output import COMMENT_MARKS
from orbitune.io.text import MAX_FILE_BYTES, MAX_LINES, check_limit, excerpt, listing, refusing

Row: TypeAlias = tuple[int, list[Cell]]  # its number in the file, and its cells

MAX_COLUMNS = 16_384  # as in Excel
MAX_CELLS = 100_000_000
_HEADER_SEARCH_ROWS = 200
_HEADER_SEARCH_CHARACTERS = 100_000

_SEP_LINE = re.compile(r'(\s*)"?sep=([^\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)  # Excel's "sep=;"
_NUMERIC = re.compile(r"[-+]?[NSEW]? ?\.?\d[\d.,:°'\" ]*(?:[eE][-+]?\d+)?[NSEW]?")
_NO_VALUE = re.compile(r"--|#N/A|#[A-Z/0]+[!?]")  # these start as comments do
_GEOMETRY = re.compile(r"""(?:POINT|POLYGON)[ ZM]*\(|["']coordinates["']""", re.IGNORECASE)
_UNIT_WORDS = {*DEGREES, *KILOMETERS, *MINUTES, "utc", "rev"}
_TOTAL = re.compile(r"(?:grand |sub)?totals?(?:\W*| sat\w*)|sum|summe|gesamt|average|mean", re.IGNORECASE)


@dataclass(frozen=True)
class TableKind:
    """How to recognize the table that a reader wants."""

    is_header: Callable[[Sequence[str], Sequence[Cell]], bool]  # given a row, and the row below it
    max_rows: int
    is_shared: Callable[[str], bool] = lambda _: False  # whether a key beside a JSON list holds for all


@dataclass
class Table:
    """Headings and columns of cells. A cell has no spaces around it, and an empty one is ""."""

    source: str  # for messages: the file, and the sheet if there is one
    headings: list[str]
    columns: list[Sequence[Cell]]
    place: Callable[[int], str]  # for messages: "line 7", given a row's index
    remarks: list[str] = field(default_factory=list)  # titles, comments, and keys around a JSON list
    units: list[str] = field(default_factory=list)  # the row of units, if there is one
    row_lengths: Sequence[int] = ()  # the cells that each row had, in formats where a row can be cut short
    usual_decimal_mark: str | None = "."  # what the format suggests

    @property
    def row_count(self) -> int:
        return len(self.columns[0])

    def where(self, row: int) -> str:
        return f"{self.source}, {self.place(row)}"

    def error(self, message: str, row: int | None = None) -> InputError:
        """Return a refusal that names the file and, if it concerns one row, the line."""
        return InputError(f"{self.source if row is None else self.where(row)}: {message}")

    def take(self, rows: Sequence[int]) -> "Table":
        columns: list[Sequence[Cell]] = [[column[row] for row in rows] for column in self.columns]
        return replace(self, columns=columns, place=lambda row: self.place(rows[row]))

    def pop_totals(self) -> list[str]:
        """Remove a last row that starts with a word such as Total, and return its filled cells."""
        last = [text_of(column[-1]) for column in self.columns if column[-1] != ""]
        if not last or self.row_count == 1 or not _TOTAL.fullmatch(last[0]):
            return []
        self.columns = [column[:-1] for column in self.columns]
        self.row_lengths = self.row_lengths[:-1]
        return last


def delimited_table(text: str, path: Path, kind: TableKind) -> Table | None:
    """Return the table in a text, split at the first delimiter that reveals a header. None if none does."""
    check_limit(text.count("\n"), MAX_LINES, "lines", path)
    delimiters = "\t;,| "  # the comma is tried late, because headings such as "lat, deg" hold one
    if declared := _SEP_LINE.match(text):
        text = declared[1] + text[declared.end() :]
        delimiters = declared[2]
    for delimiter in delimiters:
        top = list(islice(_text_rows(text[:_HEADER_SEARCH_CHARACTERS], delimiter, path), _HEADER_SEARCH_ROWS))
        header = _find_header(top, kind)
        if header is None:
            continue
        if delimiter == " ":  # spaces would split any title that speaks of the columns into a header
            has_other_delimiter = re.search("[;,|]", "".join(map(text_of, top[header][1])))
            if has_other_delimiter or not any(_has_numbers(cells) for _, cells in top[header + 1 :]):
                continue
        table = _rows_table(_text_rows(text, delimiter, path), header, str(path), "line", kind, delimiter)
        table.usual_decimal_mark = "." if delimiter in ", " else None
        return table
    return None


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    """Yield the rows that are not blank."""

    def lines() -> Iterator[str]:
        for match in re.finditer(r".*\n|.+", text):
            line = match[0]
            if len(line) > _HEADER_SEARCH_CHARACTERS and '"' not in line:
                check_limit(line.count(delimiter), MAX_COLUMNS, "columns", path)
            # Columns that are lined up with spaces often have some tabs among them.
            yield line.replace("\t", " ").strip(" \n") + "\n" if delimiter == " " else line

    csv.field_size_limit(MAX_FILE_BYTES)  # a cell may hold a country's outline
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        if "".join(cells).strip(" \t\n\xa0\x1a:-"):  # Markdown rules a line with :---
            yield number, [cell.strip() for cell in cells]
        number = reader.line_num + 1


def workbook_table(data: bytes, path: Path, kind: TableKind, sheet: str | None, remedy: str) -> Table | None:
    """Return the table on `sheet`, or on the only visible sheet that has one. `remedy` says how to choose."""
    import openpyxl  # slow to import, and few runs need it

    # openpyxl passes on whatever zip, XML or its conversions raise, and warns of what saving would lose.
    with refusing(f"{path}: a damaged xlsx workbook. Save it again, or as CSV.", Exception):
        # It is opened twice, as only the formulas tell an empty cell from one that was never calculated.
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
        titles = [page.title for page in values.worksheets if sheet or page.sheet_state == "visible"]
        chosen = [title for title in titles if not sheet or title.strip().casefold() == sheet.casefold()]
        if not chosen:
            raise InputError(f"{path}: there is no such sheet, only {listing(titles)}. {remedy}")
        headers = {}
        for title in chosen:
            top = list(islice(_sheet_rows(values[title], formulas[title], path), _HEADER_SEARCH_ROWS))
            if (header := _find_header(top, kind)) is not None:
                headers[title] = header
        if len(headers) > 1:
            raise InputError(f"{path}: the sheets {listing([*headers])} each hold a table. {remedy}")
        if not headers:
            return None
        title, header = headers.popitem()
        rows = _sheet_rows(values[title], formulas[title], path)
        table = _rows_table(rows, header, f"{path}, sheet {title!r}", "row", kind)
    return replace(table, remarks=[*table.remarks, title], usual_decimal_mark=None, row_lengths=())


def _sheet_rows(values: Any, formulas: Any, path: Path) -> Iterator[Row]:
    """Yield the rows that are not blank, from one sheet as opened for its values and for its formulas."""
    # Some programs declare a size that leaves rows out.
    values.reset_dimensions()
    formulas.reset_dimensions()
    pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (row, row_formulas) in enumerate(pairs, 1):
        if number > 2**20:
            raise ValueError("more rows than Excel allows")
        cells = list(map(_sheet_cell, row, row_formulas))
        if all(cell.font.strike for cell in row if cell.value is not None) and _has_numbers(cells):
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


def _has_numbers(cells: Iterable[Cell]) -> bool:
    """Whether a row has two numbers, as any row of sites or orbits has."""
    return sum(bool(_NUMERIC.fullmatch(plain_text(cell))) for cell in cells) >= 2


def _find_header(rows: Sequence[Row], kind: TableKind) -> int | None:
    """Return the index of the last possible header above the data, since a title may name the columns too."""
    header = None
    for index, (_, cells) in enumerate(rows):
        if header is not None and _has_numbers(cells):
            break
        texts = [text_of(cell) for cell in cells]
        below = rows[index + 1][1] if index + 1 < len(rows) else []
        if kind.is_header(texts, below):
            header = index
            if not kind.is_header(texts, []):  # it is known by the geometry below it, so the data come next
                break
    return header


def _rows_table(
    rows: Iterator[Row], header: int, source: str, noun: str, kind: TableKind, delimiter: str = ""
) -> Table:
    """Build the table whose header has this index among the `rows`. Messages call a row by the `noun`."""
    lead = f"{source}, {noun}"
    *above, (header_number, header_cells) = islice(rows, header + 1)
    headings = [text_of(cell) for cell in header_cells]
    if sum(bool(re.fullmatch(r"\d*\.\d+", heading)) for heading in headings) >= 3:
        raise InputError(f"{lead} {header_number}: the header and the first row share a line. Split it.")

    below = list(islice(rows, 1))
    unit_cells: list[Cell] = []
    if below and _is_units_row(below[0][1], len(headings), is_below=True):
        _, unit_cells = below.pop()
    elif above and _is_units_row(above[-1][1], len(headings), is_below=False):
        _, unit_cells = above[-1]
    units = [text_of(cell).lstrip("#%") for cell in unit_cells]

    numbers, body, comments = _split_body(chain(below, rows), headings, lead, kind.max_rows)
    if not body:
        raise InputError(f"{lead} {header_number}: the table has a header but no rows. Add some.")
    lengths = list(map(len, body))
    if headings[0] in COMMENT_MARKS and max(lengths) < len(headings):  # as in "# Columns: lon lat"
        headings = headings[2:] if headings[1].endswith(":") else headings[1:]
        units = units[-len(headings) :]
    for number, cells in above:
        if len(cells) == len(headings) and _has_numbers(cells) and not _is_comment(cells):
            raise InputError(
                f"{lead} {number}: these numbers above the header could be a title or a row of the table. "
                "Move them below it, or start the line with '# '."
            )

    check_limit(len(body) * max(lengths), MAX_CELLS, "cells", source)
    columns: list[Sequence[Cell]] = list(zip_longest(*body, fillvalue=""))
    columns += [("",) * len(body)] * (len(headings) - len(columns))
    remarks = ["\t".join(map(text_of, cells)).strip() for _, cells in above] + comments
    table = Table(source, headings, columns, lambda row: f"{noun} {numbers[row]}", remarks, units, lengths)
    if delimiter:
        _check_alignment(table, delimiter)
    table.headings += [""] * (len(columns) - len(headings))
    return table


def _is_units_row(cells: list[Cell], width: int, is_below: bool) -> bool:
    """Whether a row beside the header gives units. A title or a comment must have a cell for each column."""
    texts = [plain_text(cell) for cell in cells]
    if any(_NUMERIC.match(text) and not text.startswith("1/") for text in texts):
        return False
    if is_below and not texts[0].startswith(COMMENT_MARKS):
        return any(word in _UNIT_WORDS for text in texts for word in words_of(text)[:2])
    is_terse = all(len(words_of(text)) <= 2 for text in texts)
    return len(texts) == width and is_terse and any("".join(words_of(text)) in _UNIT_WORDS for text in texts)


def _split_body(
    rows: Iterator[Row], headings: list[str], lead: str, max_rows: int
) -> tuple[list[int], list[list[Cell]], list[str]]:
    """Return the numbers and the cells of the rows of data, and the comments between them."""
    numbers: list[int] = []
    body: list[list[Cell]] = []
    comments = []
    marked = []  # rows that start as comments do, but hold data
    heading_set = set[Cell](headings)
    order = None
    for number, cells in rows:
        first = cells[0]
        # Files that were joined end to end repeat the header, perhaps in another order.
        if first in heading_set and set(cells) == heading_set:
            order = None if cells == headings else [cells.index(heading) for heading in headings]
            continue
        if isinstance(first, str) and first.startswith(COMMENT_MARKS) and not _NO_VALUE.fullmatch(first):
            if _is_comment(cells):
                comments.append(" ".join(map(text_of, cells)))
                continue
            marked.append((number, first))
        if order:
            cells = [cells[index] if index < len(cells) else "" for index in order]
        numbers.append(number)
        body.append(cells)
        if len(body) > max_rows:
            check_limit(len(body), max_rows, "rows", f"{lead} {number}")
    are_numbered = len(marked) == len(body) and all(text[1:].isdigit() for _, text in marked)  # #1, #2
    if marked and not are_numbered:
        number, text = marked[0]
        raise InputError(
            f"{lead} {number}: {excerpt(text)} could be a name, or a row that is commented out. "
            f"Delete the row if it should not count, or else remove the {text[0]}."
        )
    return numbers, body, comments


def _is_comment(cells: list[Cell]) -> bool:
    """A mark and a space start a comment. With a mark alone, a row with numbers or a geometry may be data."""
    first = text_of(cells[0])
    if not first.startswith(COMMENT_MARKS):
        return False
    is_data = _has_numbers(cells) or any(_GEOMETRY.search(text_of(cell)) for cell in cells)
    return first.lstrip("#/%;!")[:1] == " " or not is_data


def _check_alignment(table: Table, delimiter: str) -> None:
    """Refuse delimited text whose values have slipped into other columns or rows."""
    width = max(place for place, heading in enumerate(table.headings, 1) if heading)
    if delimiter == " " and (shortest := min(table.row_lengths)) < width:
        row = table.row_lengths.index(shortest)
        raise table.error(f"{shortest} values under {width} headings. Complete the row.", row)
    for index, column in enumerate(cast(list[Sequence[str]], table.columns)):
        if index < width and "\n" not in "".join(column):
            continue
        for row, text in enumerate(column):
            if "\n" in text and any(_has_numbers(line.split(delimiter)) for line in text.split("\n")):
                raise table.error("a double quote is never closed. Close or remove it.", row)
            # Under an empty heading a remark is harmless, but digits may be part of a split number.
            if index >= width and text and (index >= len(table.headings) or text.isdigit()):
                remedy = f"Put double quotes around a value that holds {delimiter!r}, or add the heading."
                raise table.error(f"{excerpt(text)} has no heading above it. {remedy}", row)


def records_table(
    records: Sequence[dict[str, Any]],
    path: Path,
    place: Callable[[int], str] = lambda row: f"record {row + 1}",
) -> Table:
    """Build a table with a column for each key. The records need not agree on a key's letter case."""
    keys = dict.fromkeys(chain.from_iterable(records))
    check_limit(len(keys), MAX_COLUMNS, "different keys", path)
    check_limit(len(keys) * len(records), MAX_CELLS, "cells", path)
    columns: dict[str, Sequence[Cell]] = {}
    first_spellings: dict[str, str] = {}
    for key in keys:
        cells = [cell_of(record.get(key)) for record in records]
        first = first_spellings.setdefault(key.strip().casefold(), key)
        if first == key or any(first in record and key in record for record in records):
            columns[key] = cells
        else:
            pairs = zip(columns[first], cells, strict=True)
            columns[first] = [old if new == "" else new for old, new in pairs]
    return Table(str(path), [key.strip() for key in columns], list(columns.values()), place)


def json_table(document: Any, path: Path, kind: TableKind) -> Table | None:
    """Return the one table in a JSON value, if any. Keys around it give shared columns, or else remarks."""
    candidates = list(islice(_json_lists(document, kind), 2))
    if len(candidates) > 1:
        raise InputError(f"{path}: the JSON holds several tables. Keep one, or join them in one list.")
    if not candidates:
        return None
    items, around = candidates[0]
    check_limit(len(items), kind.max_rows, "records", path)
    if all(isinstance(item, list) and item for item in items):
        rows = ((number, list(map(cell_of, item))) for number, item in enumerate(items, 1))
        return _rows_table(rows, 0, str(path), "record", kind)
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise InputError(f"{path}, record {number}: not an object like the first. Correct or remove it.")
    shared = {key: value for key, value in around.items() if kind.is_shared(key)}
    table = records_table([shared | _flatten(item) for item in items], path)
    shared_keys = shared.keys() - _flatten(items[0]).keys()  # a record's own key overrules
    table.remarks = [f"{key} {value}" for key, value in around.items() if key not in shared_keys]
    return table


def _json_lists(value: Any, kind: TableKind) -> Iterator[tuple[list[Any], dict[str, Any]]]:
    """Yield each table within `value` as a list of records or of rows, with the keys that stand around it."""

    def is_header(keys: Iterable[object]) -> bool:
        return kind.is_header([str(key) for key in islice(keys, MAX_COLUMNS)], [])

    def is_record(item: Any) -> bool:
        return isinstance(item, dict) and is_header(_flatten(item))

    def holds_only_containers(item: dict[str, Any]) -> bool:
        return all(isinstance(member, list | dict) for member in item.values())

    first = value[0] if isinstance(value, list) and value else None
    if is_record(first) or (isinstance(first, list) and is_header(first)):
        yield value, {}  # [{"lat": 1, ...}, ...] or [["lat", "lon"], [1, 2], ...]
    if not isinstance(value, dict) or not value:
        return
    members = list(value.values())
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):  # pandas' "split"
        yield from _json_lists([value["columns"], *value["data"]], kind)
    elif len(members) <= MAX_COLUMNS and holds_only_containers(value) and all(members) and is_header(value):
        # {"lat": [1, 2], ...} or {"lat": {"0": 1, "1": 2}, ...}
        columns = {
            key: dict(enumerate(cells)) if isinstance(cells, list) else cells for key, cells in value.items()
        }
        labels = dict.fromkeys(chain.from_iterable(columns.values()))
        yield [{key: cells.get(label) for key, cells in columns.items()} for label in labels], {}
    elif all(is_record(member) and not holds_only_containers(member) for member in members[:20]):
        # {"Quito": {"lat": 0, ...}, ...}
        yield [{"name": key} | item if isinstance(item, dict) else item for key, item in value.items()], {}
    else:
        inner = {key: lists for key, member in value.items() if (lists := list(_json_lists(member, kind)))}
        if len(inner) == 1:
            key = next(iter(inner))
            items, _ = inner[key][0]
            if items[0] is value[key]:  # {"name": "A", "orbit": {...}} is one record, with its name
                inner = {}
        if not inner and is_record(value):
            yield [value], {}
        rest = _flatten({key: member for key, member in value.items() if key not in inner})
        for items, around in chain.from_iterable(inner.values()):
            yield items, rest | around


def _flatten(item: dict[str, Any]) -> dict[str, Any]:
    """Lift the keys of inner objects, such as "location", to the top. A vague one keeps its parent's name."""
    flat = {key: value for key, value in item.items() if not isinstance(value, dict)}
    if len(flat) == len(item):
        return flat
    for parent, inner in item.items():
        if isinstance(inner, dict):
            for key, value in _flatten(inner).items():
                is_vague = key in flat or key in ("value", "min", "deg", "degrees")
                flat[f"{parent} {key}" if is_vague else key] = value
    return flat
