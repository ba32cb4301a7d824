"""Tables of sites in plain JSON, as station networks publish them and as pandas writes them."""

from itertools import islice
from pathlib import Path
from typing import Any

from orbitune.errors import InputError
from orbitune.files.notes import listing
from orbitune.files.tables.cells import cell_of
from orbitune.files.tables.columns import is_header, names_an_axis
from orbitune.files.tables.header import Row, Table, find_table, missing_axes
from orbitune.files.text import over_limit
from orbitune.settings.limits import MAX_COLUMNS, MAX_TARGETS


def json_table(document: Any, path: Path, lat: str | None, lon: str | None) -> Table:
    """A table from a list of objects or rows, an object that holds one, objects by name, or columns."""
    items, shared = _items(document, path, lat, lon)
    if len(items) > MAX_TARGETS:
        raise over_limit(path, MAX_TARGETS, "targets")
    if items and all(isinstance(item, list) for item in items):
        rows = (Row(f"item {n}", [*map(cell_of, item[:MAX_COLUMNS])]) for n, item in enumerate(items, 1))
        return find_table(rows, str(path), lat, lon)
    records, keys = [], dict[str, str]()
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise InputError(
                f'{path}, item {number}: not a site. Write each as {{"name": "A", "lat": -72, "lon": 2.5}}.'
            )
        record = shared | flattened(item)
        # Objects need not agree on the letter case of their keys.
        records.append({key.strip().casefold(): value for key, value in record.items()})
        keys |= {key.strip().casefold(): key for key in record if key.strip().casefold() not in keys}
        if len(keys) > MAX_COLUMNS:
            raise over_limit(path, MAX_COLUMNS, "different keys")
    if not records:
        raise InputError(f"{path}: the JSON list holds no sites. Add one for each.")
    if not is_header([*keys.values()], lat, lon):
        raise missing_axes(str(path), [*keys.values()], lat, lon)
    body = (Row(f"item {n}", [cell_of(each.get(key)) for key in keys]) for n, each in enumerate(records, 1))
    return Table(str(path), Row("keys", [*keys.values()]), body)


def _items(document: Any, path: Path, lat: str | None, lon: str | None) -> tuple[list[Any], dict[str, Any]]:
    """The sites, and the values that an enclosing object gives them all, such as one mask."""
    if not isinstance(document, dict):
        return (document if isinstance(document, list) else [document]), {}
    values = list(document.values())
    if len(values) > MAX_TARGETS:
        raise over_limit(path, MAX_TARGETS, "targets")
    if len(values) <= MAX_COLUMNS and is_header([*document], lat, lon):
        return _by_column(document, path) if all(map(_is_container, values)) else [document], {}
    if values and all(_is_site(value, lat, lon) for value in values[:20]):
        return [
            {"name": key} | value if isinstance(value, dict) else value for key, value in document.items()
        ], {}
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [document["columns"], *document["data"]], {}
    inner = {key: value for key, value in document.items() if value and _is_container(value)}
    holders = [key for key, value in inner.items() if _holds_sites(value, lat, lon)] or [*inner][:1]
    if len(holders) > 1:
        raise InputError(f"{path}: the keys {listing(holders)} each hold sites. Keep one list of them.")
    if not holders:
        return [document], {}
    items, shared = _items(inner[holders[0]], path, lat, lon)
    rest = flattened({key: value for key, value in document.items() if key not in (holders[0], "name")})
    return items, {
        key: value for key, value in rest.items() if not names_an_axis([key]) or isinstance(value, str)
    } | shared


def _by_column(document: dict[str, Any], path: Path) -> list[Any]:
    columns = [value if isinstance(value, dict) else dict(enumerate(value)) for value in document.values()]
    if any(column.keys() != columns[0].keys() for column in columns):
        raise InputError(f"{path}: the lists under {listing([*document])} differ in length. Complete them.")
    return [{key: column[row] for key, column in zip(document, columns, strict=True)} for row in columns[0]]


def _is_container(value: Any) -> bool:
    return isinstance(value, (list, dict))


def _is_site(value: Any, lat: str | None, lon: str | None) -> bool:
    if not isinstance(value, dict) or len(value) > MAX_COLUMNS:
        return False
    flat = flattened(value)
    return is_header([key for key in flat if not _is_container(flat[key])], lat, lon) and not all(
        isinstance(inner, dict) for inner in value.values()
    )


def _holds_sites(value: Any, lat: str | None, lon: str | None) -> bool:
    first = next(iter(value.values() if isinstance(value, dict) else value))
    return _is_site(first, lat, lon) or (
        isinstance(value, dict)
        and any(
            _holds_sites(each, lat, lon)
            for each in islice(value.values(), 20)
            if each and _is_container(each)
        )
    )


def flattened(item: dict[str, Any]) -> dict[str, Any]:
    """With the keys of inner objects, such as "location", beside its own."""
    flat = {key: value for key, value in item.items() if not isinstance(value, dict)}
    for outer, inner in item.items() if len(flat) < len(item) else ():
        for key, value in flattened(inner).items() if isinstance(inner, dict) else ():
            is_plain = key not in flat and key not in ("value", "min", "deg", "degrees")
            flat[key if is_plain else f"{outer} {key}"] = value
    return flat
