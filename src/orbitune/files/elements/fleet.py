"""Satellites that exist or are planned, from element sets in any format that catalogues publish."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from orbitune.errors import InputError
from orbitune.files.archives import Archive
from orbitune.files.doubts import doubt_remarks
from orbitune.files.elements.element_set import excerpt
from orbitune.files.elements.fleet_duplicates import Span, drop_duplicates
from orbitune.files.elements.fleet_json import json_form, json_items, keplerian_rows, parse_json_sets
from orbitune.files.elements.keplerian import PlacedRow, is_keplerian, parse_keplerian
from orbitune.files.elements.omm import parse_omm
from orbitune.files.elements.omm_syntax import (
    csv_records,
    csv_rows,
    find_csv_header,
    kvn_records,
    xml_records,
)
from orbitune.files.elements.tle import parse_tle
from orbitune.files.elements.unread_columns import IN_TEME_AND_UTC
from orbitune.files.formats import ZIP_START, binary_format, text_format, unread_format
from orbitune.files.notes import counted, listing, note
from orbitune.files.tables.cells import text_of
from orbitune.files.tables.workbooks import open_workbook
from orbitune.files.text import (
    check_lines,
    declared_encoding,
    decode,
    over_limit,
    parse_json,
    paused_collector,
    read_bytes,
    unfenced,
)
from orbitune.orbits.satellite import Satellite
from orbitune.settings.limits import MAX_SATELLITES

DEFAULT_EPOCH = datetime(2024, 1, 1, tzinfo=UTC)  # where a window starts, if nothing says otherwise

# A bracket alone is not enough, as a satellite's name may start with one, and a table of TOML with two.
_JSON = re.compile(r"""\s*(?://.*\n\s*)?(?:\[\s*(?:\[(?!\w+\]\]\n)|[{\]"]|-?[\d.]+\s*,)|\{\s*["'}])""")
_XML_TAG = re.compile(r"<\?xml|<(?:\w+:)?(?:ndm|o[cemp]m|epoch)\b", re.IGNORECASE)
_KVN = re.compile(r"^[^\S\n]*(?:CCSDS_\w+_VERS|MEAN_MOTION)[^\S\n]*=", re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"\n#[^,;\t|\n]*(?:[,;] .*)?(?=\n|$)")  # but not a header or a row that starts with #
_PLACES = re.compile(r'"coordinates"|\blat(?:itude)?\b.{0,99}\b(?:lon|lng|long|longitude)\b', re.I | re.S)
_REMEDY = "Give TLEs, OMM as JSON, CSV, XML or KVN, or a table of Keplerian elements or Walker shells."


class _Contents(NamedTuple):
    satellites: Iterable[Satellite]
    facts: Sequence[str]
    ignored: Sequence[str] = ()


def read_fleet(
    paths: Sequence[Path], window: Span | None = None, *, start: datetime | None = None, noted: bool = False
) -> tuple[Satellite, ...]:
    """The satellites in the files, each once, in order of appearance.

    Of a satellite's sets, that nearest to `window` is taken, or else the newest. `start` is the epoch of a
    table that gives none. `noted` says how each file was read.
    """
    satellites: list[Satellite] = []
    for path in map(Path, paths):
        with paused_collector():
            text = _text(path)
            contents = _parse(text, path, start or DEFAULT_EPOCH)
            found = list(islice(contents.satellites, MAX_SATELLITES - len(satellites) + 1))
        if not found:
            raise _no_sets(text, path)
        satellites += found
        if len(satellites) > MAX_SATELLITES:
            raise InputError(
                f"{path}: takes the fleet past the limit of {MAX_SATELLITES:,} element sets. "
                "Keep only the satellites that you need."
            )
        if noted:
            form, *facts = contents.facts
            note(
                path.name,
                [f"{counted(len(found), 'element set')} from {form}", *facts, _epochs(found)],
                contents.ignored,
            )
    fleet = drop_duplicates(satellites, window)
    return tuple(_named(satellite, place) for place, satellite in enumerate(fleet, 1))


def _text(path: Path) -> str:
    data = read_bytes(path)
    if data.startswith(ZIP_START) and Archive(data, path).ending_in("workbook.xml"):
        return _workbook_text(data, path)
    if name := binary_format(data):
        raise unread_format(path, name, _REMEDY)
    return unfenced(decode(data, path, declared_encoding(data)))


def _workbook_text(data: bytes, path: Path) -> str:
    """As CSV, the one visible sheet that has a header of elements."""
    _, visible, rows = open_workbook(data, path)
    texts = {}
    for title in visible:
        cells = ([*map(text_of, row.cells)] for row in islice(rows(title), 2 * MAX_SATELLITES))
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(cells)
        if find_csv_header(text.getvalue()):
            texts[title] = text.getvalue()
    if len(texts) != 1:
        found = f"sheets {listing([*texts])} each have" if texts else "no sheet of this workbook has"
        raise InputError(f"{path}: {found} a table of elements. Save the one that you want as CSV.")
    return texts.popitem()[1]


def _parse(text: str, path: Path, default_epoch: datetime) -> _Contents:
    start = text[:10_000]
    if text_format(text) not in (None, "XML", "an HTML page") or '"coordinates"' in start:
        raise _no_sets(text, path)
    # TLE comes last, because Space-Track's OMM carries each set's two lines as well.
    if _JSON.match(text):
        if text.count('"MEAN_MOTION"') > MAX_SATELLITES:
            raise over_limit(path, MAX_SATELLITES, "element sets")
        document = parse_json(text, path, (3 * MAX_SATELLITES, "items in a JSON list"))
        items = json_items(document, path)
        if table := keplerian_rows(document, items, path):
            return _keplerian(*table, path, default_epoch)
        return _Contents(parse_json_sets(items, path), [json_form(items)])
    if start.lstrip().startswith("<") and (_XML_TAG.search(start) or text_format(text) == "XML"):
        return _Contents(parse_omm(xml_records(text, path)), ["OMM as XML"])
    check_lines(text, path)
    if text.count("\n1 ") > MAX_SATELLITES:
        raise over_limit(path, MAX_SATELLITES, "element sets")
    if _KVN.search(text):
        return _Contents(parse_omm(kvn_records(text, path)), ["OMM as KVN"])
    if not (header := find_csv_header(text)):
        return _Contents(parse_tle(text, path), ["TLEs"])
    remarks = "\n".join([*start.split("\n")[: header[0]], *_COMMENT.findall(text)])
    if is_keplerian(tuple(next(csv_rows(text, path))[1])):
        return _keplerian(csv_rows(text, path), remarks, path, default_epoch)
    doubt_remarks(remarks, IN_TEME_AND_UTC, str(path))
    return _Contents(parse_omm(csv_records(text, path)), ["OMM as CSV"])


def _keplerian(rows: Iterable[PlacedRow], remarks: str, path: Path, default_epoch: datetime) -> _Contents:
    header, *body = islice(rows, MAX_SATELLITES + 2)
    body = [row for row in body if row[1] != header[1]]  # files joined end to end repeat it
    if not body:
        raise InputError(f"{path}: a header with no rows below it. Add a row for each satellite.")
    return _Contents(*parse_keplerian(header, body, remarks, default_epoch))


def _no_sets(text: str, path: Path) -> InputError:
    name = text_format(text)
    if name == "KML" or (not name and _PLACES.search(text[:2000])):
        cause = f"this is {name or 'a file'} with places on the ground, which go in targets.file"
    elif name:
        cause = f"this is {name}"
    else:
        # A failed download leaves the server's explanation in the file.
        cause = "the file starts with " + excerpt(text[:1000].strip().partition("\n")[0])
    return InputError(f"{path}: no element sets found; {cause}. {_REMEDY}")


def _epochs(satellites: list[Satellite]) -> str:
    first, last = (f"{pick(s.epoch for s in satellites):%Y-%m-%d}" for pick in (min, max))
    decays = sum(s.decay is not None for s in satellites)
    dates = f"epoch {first}" if first == last else f"epochs from {first} to {last}"
    return dates + f"; {counted(decays, 'decay date')}" * bool(decays)


def _named(satellite: Satellite, place: int) -> Satellite:
    if satellite.name:
        return satellite
    return replace(satellite, name=str(satellite.catalog_number or f"UNNAMED {place}"))
