"""OMM as CSV, XML and KVN, each read into records."""

import csv
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

from orbitune.errors import InputError
from orbitune.files.elements.element_columns import element_column
from orbitune.files.elements.element_set import excerpt, plain
from orbitune.files.elements.keplerian import is_keplerian
from orbitune.files.elements.omm_record import KEYS, UNITS, Record, key_of
from orbitune.files.elements.tle_lines import looks_like_elements
from orbitune.files.text import lines_of, over_limit
from orbitune.files.xml_tree import local_name, parse_xml
from orbitune.settings.limits import MAX_SATELLITES

_DELIMITERS = ",;\t| "
_SAMPLE, _MOST_COLUMNS = 100_000, 200
_LINES_ABOVE_HEADER = 50
_DECIMAL = re.compile(r"\d*[.,]\d+")
_OTHER_MESSAGES = ("OPM", "OEM", "OCM", "CDM", "TDM", "RDM", "AEM", "APM", "ACM")
_KVN_PAIR = re.compile(r"""(\w+)\s*=\s*(["']?)(.*)\2""")
_KVN_ASIDE = re.compile(r"$|COMMENT\b|#|[A-Z]+_(START|STOP)$", re.IGNORECASE)
_KVN_VERSION = re.compile(r"CCSDS_(\w+)_VERS")


def find_csv_header(text: str) -> tuple[int, str] | None:
    """How many lines stand above the first that names several elements, and that line's delimiter."""
    for index, line in enumerate(text[:_SAMPLE].split("\n")[:_LINES_ABOVE_HEADER]):
        if looks_like_elements(line):
            break
        for delimiter in (
            "" if line.startswith("#") and not line.startswith(("#,", "#;", "#\t")) else _DELIMITERS
        ):
            cells = [cell for cell in line.replace('"', "").split(delimiter) if cell][:_MOST_COLUMNS]
            # Spaces would split any title that speaks of elements into a header.
            is_plain = delimiter != " " or all(map(element_column, cells))
            if (delimiter != " " and _is_header(cells)) or (is_plain and is_keplerian(tuple(cells))):
                return index, delimiter
    return None


def csv_records(text: str, path: Path) -> Iterator[Record]:
    header: list[str] = []
    record = None
    for place, cells in csv_rows(text, path):
        if not header or _is_header(cells):  # files joined end to end repeat it
            header = _checked_header(cells, place)
            continue
        if any(map(str.strip, cells[len(header) :])) or KEYS.intersection(map(key_of, header[len(cells) :])):
            raise InputError(
                f"{place}: {len(cells)} cell(s) where the header has {len(header)}. "
                "Complete or remove the row, and quote any cell that holds the delimiter."
            )
        record = Record(place)
        for heading, cell in zip(header, cells, strict=False):
            record.add_cell(heading, cell)
        yield record
    if record is None:
        raise InputError(f"{path}: a header with no rows below it. Export the file again.")


def _is_header(cells: list[str]) -> bool:
    return sum(key_of(cell) in KEYS for cell in cells if not _DECIMAL.search(cell)) >= 3


def _checked_header(cells: list[str], place: str) -> list[str]:
    if sum(bool(_DECIMAL.fullmatch(cell.strip())) for cell in cells) >= 3:
        raise InputError(
            f"{place}: the header runs on into a row of elements. Put a line break between them."
        )
    return cells


def csv_rows(text: str, path: Path) -> Iterator[tuple[str, list[str]]]:
    """The place and cells of the header and of each later row that is neither blank nor a comment."""
    above, delimiter = find_csv_header(text) or (0, ",")
    body = islice(lines_of(text, path), above, None)
    rows = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    place = f"{path}, line {above + 1}"
    try:
        for cells in rows:
            filled = [
                cell for cell in cells if plain(cell).strip(" \t\n:-")
            ]  # Markdown rules a line with ---
            # An unclosed quote would swallow the satellites below it.
            if any("\n" in cell and cell.count(delimiter) >= len(UNITS) for cell in filled):
                raise InputError(f"{place}: a quote is never closed. Close or remove it.")
            # A satellite's name may start with # too, but its row has more cells.
            if filled and not (filled[0].startswith("#") and len(filled) < 4):
                yield place, cells
            place = f"{path}, line {above + rows.line_num + 1}"
    except csv.Error as error:
        raise InputError(f"{place}: not valid CSV ({error}). Check its quotes.") from None


def xml_records(text: str, path: Path) -> Iterator[Record]:
    if text.count("<EPOCH>") + text.count(":EPOCH>") // 2 > MAX_SATELLITES:
        raise over_limit(path, MAX_SATELLITES, "element sets")
    for number, message in enumerate(_xml_messages(parse_xml(text, path), path), 1):
        record = Record(f"{path}, record {number}")
        for element in message.iter():
            key = _key_of_tag(element.tag)
            if key == "USER_DEFINED" and key_of(element.get("parameter", "")) == "DECAY_DATE":
                key = "DECAY_DATE"
            if key in KEYS:
                value, unit = (element.text or "").strip(), element.get("units")
                record.add(key, f"{value} [{unit}]" if value and unit and key in UNITS else value)
        yield record


def _xml_messages(element: Element, path: Path) -> Iterator[Element]:
    """Each element that holds one satellite, under whatever wrappers."""
    tag = _tag(element)
    _refuse_other_message(tag, str(path))
    several = tag == "OMM" and sum(_tag(inner) == "SEGMENT" for inner in element.iter() if len(inner)) > 1
    if (tag in ("OMM", "SEGMENT") and not several) or any(_tag(child) in KEYS for child in element):
        yield element
        return
    for child in element:
        if len(child) or _tag(child) in ("OMM", "SEGMENT", *_OTHER_MESSAGES):
            yield from _xml_messages(child, path)


def _tag(element: Element) -> str:
    return _key_of_tag(element.tag)


@lru_cache(maxsize=1024)
def _key_of_tag(tag: str) -> str:
    return key_of(local_name(tag))


def kvn_records(text: str, path: Path) -> Iterator[Record]:
    if text.count("CCSDS_OMM_VERS") > MAX_SATELLITES:
        raise over_limit(path, MAX_SATELLITES, "element sets")
    record = None
    for place, key, value in _kvn_pairs(text, path):
        if version := _KVN_VERSION.fullmatch(key):
            _refuse_other_message(version[1], place)
        # Where messages have no header, a key that comes again starts the next one.
        if record and (version or key in record.values):
            yield record
            record = None
        if version or key in KEYS:
            record = record or Record(place)
            record.add(key, value, place)
    if record:
        yield record


def _kvn_pairs(text: str, path: Path) -> Iterator[tuple[str, str, str]]:
    for number, raw in enumerate(text.split("\n"), 1):
        line = plain(raw).strip()
        if _KVN_ASIDE.match(line):
            continue
        pair = _KVN_PAIR.fullmatch(line)
        if not pair:
            raise InputError(
                f"{path}, line {number}: {excerpt(line)} is not of the form KEY = value. "
                "Correct it, or start the line with COMMENT."
            )
        yield f"{path}, line {number}", key_of(pair[1]), pair[3]


def _refuse_other_message(kind: str, place: str) -> None:
    if kind in _OTHER_MESSAGES:
        raise InputError(f"{place}: a CCSDS {kind} holds no SGP4 mean elements. Use an OMM or a TLE.")
