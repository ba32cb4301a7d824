"""The four syntaxes of OMM, each read into records: JSON, CSV, XML and KVN."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from orbitune.errors import InputError
from orbitune.files.element_set import excerpt, plain
from orbitune.files.omm_record import KEYS, UNITS, Record, key_of
from orbitune.files.text import parse_json
from orbitune.files.tle_lines import looks_like_elements
from orbitune.settings.limits import MAX_NESTING

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_DECIMAL = re.compile(r"\d*[.,]\d+")
_OTHER_MESSAGES = ("OPM", "OEM", "OCM", "CDM", "TDM", "RDM", "AEM", "APM", "ACM")
_KVN_PAIR = re.compile(r"""(\w+)\s*=\s*(["']?)(.*)\2""")
_KVN_ASIDE = re.compile(r"$|COMMENT\b|#|[A-Z]+_(START|STOP)$", re.IGNORECASE)
_KVN_VERSION = re.compile(r"CCSDS_(\w+)_VERS")


def json_records(text: str, path: Path) -> Iterator[Record]:
    value = parse_json(text, path)
    for number, item in enumerate(value if isinstance(value, list) else [value], 1):
        record = Record(f"{path}, record {number}")
        for label, entry in item.items() if isinstance(item, dict) else ():
            record.add(key_of(label), "" if entry is None else str(entry))
        if not record.values:
            raise InputError(
                f"{record.place}: not an OMM object, with keys such as EPOCH and MEAN_MOTION. "
                "Give one such object or a list of them."
            )
        yield record


def find_csv_header(text: str) -> tuple[int, str] | None:
    """How many lines stand above the first that names several OMM keys, and that line's delimiter."""
    for index, line in enumerate(text.split("\n", _LINES_ABOVE_HEADER)[:_LINES_ABOVE_HEADER]):
        if looks_like_elements(line):
            break
        for delimiter in "" if line.startswith("#") else _DELIMITERS:
            if _is_header(line.replace('"', "").split(delimiter)):
                return index, delimiter
    return None


def csv_records(text: str, path: Path) -> Iterator[Record]:
    header: list[str] = []
    record = None
    for place, cells in _csv_rows(text, path):
        if not header or _is_header(cells):  # files joined end to end repeat it
            header = _header_keys(cells, place)
            continue
        if any(cell.strip() for cell in cells[len(header) :]) or KEYS.intersection(header[len(cells) :]):
            raise InputError(
                f"{place}: {len(cells)} cell(s) where the header has {len(header)}. "
                "Complete or remove the row, and quote any cell that holds the delimiter."
            )
        record = Record(place)
        for key, cell in zip(header, cells, strict=False):
            record.add(key, cell)
        yield record
    if record is None:
        raise InputError(f"{path}: a header with no rows below it. Export the file again.")


def _is_header(cells: list[str]) -> bool:
    return sum(key_of(cell) in KEYS for cell in cells) >= 3


def _header_keys(cells: list[str], place: str) -> list[str]:
    if sum(bool(_DECIMAL.fullmatch(cell.strip())) for cell in cells) >= 3:
        raise InputError(
            f"{place}: the header runs on into a row of elements. Put a line break between them."
        )
    return [key_of(cell) for cell in cells]


def _csv_rows(text: str, path: Path) -> Iterator[tuple[str, list[str]]]:
    """The place and cells of the header and of each later row that is neither blank nor a comment."""
    above, delimiter = find_csv_header(text) or (0, ",")
    body = io.StringIO(text.split("\n", above)[-1])
    rows = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    place = f"{path}, line {above + 1}"
    try:
        for cells in rows:
            filled = [cell for cell in cells if plain(cell).strip()]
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
    for number, message in enumerate(_xml_messages(_parse_xml(text, path), path), 1):
        record = Record(f"{path}, record {number}")
        for element in message.iter():
            key, value, unit = _tag(element), (element.text or "").strip(), element.get("units")
            record.add(key, f"{value} [{unit}]" if value and unit and key in UNITS else value)
        yield record


def _parse_xml(text: str, path: Path) -> Element:
    document = text.lstrip()  # nothing may stand before the declaration
    events = iterparse(io.StringIO(document), events=("start", "end"))
    depth = 0
    try:
        for event, _ in events:
            depth += 1 if event == "start" else -1
            if depth > MAX_NESTING:
                raise InputError(
                    f"{path}: XML nested deeper than the limit of {MAX_NESTING} levels. Export it again."
                )
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(document))
        raise InputError(
            f"{path}, line {line}: not valid XML ({str(error).partition(':')[0]}). "
            "Correct it, or export the file again."
        ) from None
    except DefusedXmlException:
        raise InputError(
            f"{path}: the XML declares entities, which are not read. Remove its DOCTYPE."
        ) from None
    return events.root


def _xml_messages(element: Element, path: Path) -> Iterator[Element]:
    """Each element that holds one satellite, under whatever wrappers."""
    tag = _tag(element)
    _refuse_other_message(tag, str(path))
    several = tag == "OMM" and sum(_tag(inner) == "SEGMENT" for inner in element.iter()) > 1
    if (tag in ("OMM", "SEGMENT") and not several) or any(_tag(child) in KEYS for child in element):
        yield element
        return
    for child in element:
        yield from _xml_messages(child, path)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].upper()


def kvn_records(text: str, path: Path) -> Iterator[Record]:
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
        yield f"{path}, line {number}", pair[1].upper(), pair[3]


def _refuse_other_message(kind: str, place: str) -> None:
    if kind in _OTHER_MESSAGES:
        raise InputError(f"{place}: a CCSDS {kind} holds no SGP4 mean elements. Use an OMM or a TLE.")
