"""Element sets in JSON: OMM objects, TLE lines, or Keplerian elements, bare or inside a server's reply."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from orbitune.errors import InputError
from orbitune.files.elements.element_columns import COUNTS, element_column
from orbitune.files.elements.element_set import clean_name
from orbitune.files.elements.keplerian import PlacedRow, is_keplerian
from orbitune.files.elements.omm import parse_omm
from orbitune.files.elements.omm_record import Record, key_of
from orbitune.files.elements.tle import parse_tle
from orbitune.files.elements.tle_lines import looks_like_elements
from orbitune.files.tables.json_sites import flattened
from orbitune.files.text import over_limit
from orbitune.orbits.satellite import Satellite
from orbitune.settings.limits import MAX_COLUMNS, MAX_SATELLITES

_NAME_KEYS = ("OBJECT_NAME", "NAME", "SATNAME", "SAT_NAME", "SATELLITE_NAME", "TLE_LINE0", "TLE0", "LINE0")
_OMM_ELEMENTS = {"MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "MEAN_ANOMALY", "EPOCH"}


def json_items(document: Any, path: Path) -> list[Any]:
    """An item for each satellite."""
    items = _items(document)
    if len(items) > MAX_SATELLITES * (3 if items and isinstance(items[0], str) else 1):
        raise over_limit(path, MAX_SATELLITES, "element sets")
    return items


def keplerian_rows(document: Any, items: list[Any], path: Path) -> tuple[list[PlacedRow], str] | None:
    """A header and rows, and the rest of the object around them, if the items are Keplerian elements."""
    if not items or not all(isinstance(item, dict) for item in items) or _lines(items[0]):
        return None
    outer = flattened(document) if isinstance(document, dict) and document is not items[0] else {}
    outer = {key: value for key, value in outer.items() if not isinstance(value, list)}
    items = [*map(flattened, items)]
    keys = list(dict.fromkeys(key for item in items for key in item))
    if len(keys) > 200 or not is_keplerian(tuple(keys)):
        return None
    # The object around the list may give the epoch or the frame of all. Its name and its counts are its own.
    known = {"OBJECT_NAME", *COUNTS, *(column.quantity for key in keys if (column := element_column(key)))}
    shared = {
        key: value for key, value in outer.items() if (c := element_column(key)) and c.quantity not in known
    }
    keys, items = [*keys, *shared], [shared | item for item in items]
    rows = [
        (f"{path}, record {n}", [_text(item.get(key)) for key in keys]) for n, item in enumerate(items, 1)
    ]
    return [(str(path), keys), *rows], "\n".join(f"{k} {v}" for k, v in outer.items() if k not in shared)


def json_form(items: list[Any]) -> str:
    return "TLE lines in JSON" if items and not _is_omm(items[0]) else "OMM as JSON"


def parse_json_sets(items: list[Any], path: Path) -> Iterator[Satellite]:
    if items and all(isinstance(item, str) for item in items):
        yield from parse_tle("\n".join(items), path)
        return
    omm: list[Record] = []
    for number, item in enumerate(items, 1):
        record = Record(f"{path}, record {number}")
        for label, entry in item.items() if isinstance(item, dict) else ():
            record.add_cell(label, _text(entry))
        if not _is_omm(item) and (lines := _lines(item)):
            yield from parse_omm(omm)
            omm = []
            for satellite in parse_tle(lines, record.place):
                yield replace(satellite, name=_name(item) or satellite.name, decay=record.decay())
        elif record.values:
            omm.append(record)
        else:
            raise InputError(
                f"{record.place}: not an OMM object, with keys such as EPOCH and MEAN_MOTION, and it holds "
                "no TLE lines. Give one such object or a list of them."
            )
    yield from parse_omm(omm)


def _items(document: Any) -> list[Any]:
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    if len(document) > MAX_SATELLITES:
        return list(document)
    if _is_omm(document) or sum(map(_is_line, document.values())) == 2 or _is_elements(document):
        return [document]
    holders = {key: value for key, value in document.items() if _holds_sets(value)}
    if len(holders) == 1 < len(document) and _name(document) and _is_one_set(*holders.values()):
        return [document]
    if len(holders) == 1 and _is_elements(*holders.values()):  # an orbit, with its name or counts beside it
        return [document]
    items = []
    for key, value in holders.items():
        if not _is_one_set(value):
            items += _items(value)
        else:  # satellites by name
            items.append(value if _name(value) or _is_omm(value) else {"name": key, "tle": value})
    return items or [document]


def _is_one_set(value: Any) -> bool:
    if _is_omm(value):
        return True
    is_list_of_sets = isinstance(value, list) and (
        len(value) > 3 or not all(isinstance(v, str) for v in value)
    )
    return not is_list_of_sets and sum(map(looks_like_elements, _lines(value).split("\n"))) == 2


def _holds_sets(value: Any) -> bool:
    if _is_omm(value) or _is_elements(value):
        return True
    if isinstance(value, (list, dict)):
        first = value[:3] if isinstance(value, list) else list(value.values())[:100]
        return any(map(_holds_sets, first))
    return isinstance(value, str) and looks_like_elements(value[:500])


def _is_omm(item: Any) -> bool:
    return isinstance(item, dict) and len(item) <= MAX_COLUMNS and {*map(key_of, item)} >= _OMM_ELEMENTS


def _is_elements(item: Any) -> bool:
    return isinstance(item, dict) and len(item) <= 200 and is_keplerian(tuple(item))


def _is_line(value: Any) -> bool:
    return isinstance(value, str) and "\n" not in value.strip() and looks_like_elements(value[:500])


def _lines(item: Any) -> str:
    """The TLE in an item, under whatever keys."""
    if isinstance(item, str):
        return item.replace("\r\n", "\n") if looks_like_elements(item[:500]) else ""
    if isinstance(item, list) and len(item) <= 3 and all(isinstance(each, str) for each in item):
        return "\n".join(item) if any(map(_is_line, item)) else ""
    values = list(item.values()) if isinstance(item, dict) else item if isinstance(item, list) else []
    found = [lines for value in values[:MAX_COLUMNS] if (lines := _lines(value))]
    # An object's keys have no order.
    return "\n".join(sorted(found, key=str.strip) if len(found) == 2 and all(map(_is_line, found)) else found)


def _name(item: Any) -> str:
    if not isinstance(item, dict):
        return ""
    texts = {key_of(key): value for key, value in item.items() if value and isinstance(value, str)}
    own = next((clean_name(texts[key]).removeprefix("0 ") for key in _NAME_KEYS if key in texts), "")
    return own or next((name for value in item.values() if (name := _name(value))), "")


def _text(value: Any) -> str:
    return "" if value is None else str(value)
