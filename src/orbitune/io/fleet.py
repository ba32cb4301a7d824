"""Satellites that exist or are planned, from files in any format that is read, each satellite once."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from orbitune.errors import InputError
from orbitune.io.keplerian import is_header, is_omm, is_shared, read_elements
from orbitune.io.omm import kvn_table, xml_table
from orbitune.io.schema import Options
from orbitune.io.table import Table, delimited_table, json_table, workbook_table
from orbitune.io.text import (
    JSON_START,
    ZIP_START,
    Archive,
    check_limit,
    counted,
    decode,
    excerpt,
    note,
    parse_json,
    paused_collector,
    read_bytes,
    refuse_format,
    unfenced,
)
from orbitune.io.tle import ascii_name, looks_like_elements, parse_json_tles, parse_tle, wrap_deg
from orbitune.orbits.elements import Satellite
from orbitune.settings import base

Span: TypeAlias = tuple[datetime, datetime]

DEFAULT_EPOCH = datetime(2024, 1, 1, tzinfo=UTC)  # where a window starts, if nothing says otherwise
_XML = re.compile(r"\s*<(?is:.{0,10000}?<)?(?:\w+:)?(?i:ndm|o[cemp]m|epoch)\b")
_KVN = re.compile(r"^[^\S\n]*(?:CCSDS_\w+_VERS|MEAN_MOTION)[^\S\n]*=", re.IGNORECASE | re.MULTILINE)
_PLACES = re.compile(r'"coordinates"|\blat(?:itude)?\b.{0,99}\b(?:lon|lng|long|longitude)\b', re.I | re.S)
_REMEDY = "Give TLEs, OMM as JSON, CSV, XML or KVN, or a table of Keplerian elements or Walker shells."
# Analysts reuse these numbers, and designs, ours among them, make theirs up from the same ranges.
_PROVISIONAL = (range(70_000, 100_000), range(270_000, 340_000), range(700_000_000, 1_000_000_000))
_CATALOGUED = 2
_SAME_EPOCH = timedelta(seconds=1)
# How far an older set may miss a newer one of the same satellite: at once, for each day between, and at most.
_MISS_KM, _MISS_KM_PER_DAY, _MAX_MISS_KM = 5.0, 50.0, 500.0
_SAME_PLANE_DEG = 30.0  # between the node that a set predicts and that of a later one
_MAX_COMPARISONS = 4  # bounds the work where a whole constellation has one number


class Contents(NamedTuple):
    """The element sets of one file, and how they were read."""

    satellites: list[Satellite]
    form: str
    facts: Sequence[str] = ()
    headings: Sequence[str] = ()
    ignored: Sequence[str] = ()


def read_fleet(
    paths: Sequence[Path],
    window: Span | None = None,
    *,
    start: datetime | None = None,
    noted: bool = False,
    ignore: Sequence[str] | None = None,
) -> tuple[Satellite, ...]:
    """The satellites in the files, each once, in order of appearance.

    Of a satellite's sets, that nearest to `window` is taken, or else the newest. `start` is the epoch of a
    table that gives none. `noted` says how each file was read. `ignore` is `fleet.ignore`, or None
    for a file to which that key does not apply.
    """
    options = Options(None if ignore is None else "fleet", ignore or ())
    sets, files, contents = list[Satellite](), list[Path](), []
    with paused_collector():
        for path in map(Path, paths):
            contents.append(found := read_sets(path, options, start or DEFAULT_EPOCH))
            sets += found.satellites
            files += [path] * len(found.satellites)
            check_limit(len(sets), base.MAX_SATELLITES, "element sets in all files", path)
        options.check_ignored([heading for found in contents for heading in found.headings], paths[0])
        histories = _histories(sets, files)
    for path, found in zip(paths, contents, strict=True) if noted else ():
        first, last = (f"{pick(s.epoch for s in found.satellites):%Y-%m-%d}" for pick in (min, max))
        facts = [f"{counted(len(found.satellites), 'element set')} from {found.form}", *found.facts]
        facts.append(f"epoch {first}" if first == last else f"epochs from {first} to {last}")
        if decays := sum(satellite.decay is not None for satellite in found.satellites):
            facts.append(counted(decays, "decay date"))
        if repeated := sum(files[index] == path for history in histories for index in history[1:]):
            kept = "the set nearest to the window" if window else "the newest set"
            facts.append(f"{counted(repeated, 'repeat')} of satellites that count once, by {kept}")
        note(Path(path).name, facts, found.ignored)
    fleet = (_chosen([sets[index] for index in history], window) for history in histories)
    return tuple(
        s if s.name else replace(s, name=str(s.catalog_number or f"UNNAMED {place}"))
        for place, s in enumerate(fleet, 1)
    )


def read_sets(path: Path, options: Options, default_epoch: datetime = DEFAULT_EPOCH) -> Contents:
    """Every element set of a file, whose format is told from its content."""
    data, most = read_bytes(path), base.MAX_SATELLITES
    table: Table | None
    if data.startswith(ZIP_START) and Archive(data, path).ending_in("workbook.xml"):
        table = workbook_table(data, path, is_header, most, None, "Save the one that you want as CSV.")
        if not table:
            raise InputError(f"{path}: no element sets found; no sheet has a table of orbits. {_REMEDY}")
        return _from_table(table, "xlsx", options, default_epoch)
    refuse_format(data, path, _REMEDY)
    text = unfenced(decode(data, path))
    top = text[:10_000]
    if _XML.match(top):
        return _from_table(xml_table(text, path), "XML", options, default_epoch)
    has_lines = any(map(looks_like_elements, top.split("\n")))
    if not has_lines:
        refuse_format(text, path, _REMEDY)
    if JSON_START.match(text):
        check_limit(text.count('"MEAN_MOTION"'), most, "element sets", path)
        document = parse_json(text, path, 3 * most)
        table = json_table(document, path, is_header, most, is_shared)
        # An OMM comes first, because Space-Track's carries each set's two lines as well.
        if table and (is_omm(table.headings) or not has_lines):
            return _from_table(table, "JSON", options, default_epoch)
        found = Contents(list(islice(parse_json_tles(document, path), most + 1)), "TLE lines in JSON")
    else:
        check_limit(text.count("\n"), base.MAX_LINES, "lines", path)
        check_limit(text.count("\n1 "), most, "element sets", path)
        if _KVN.search(text):
            return _from_table(kvn_table(text, path), "KVN", options, default_epoch)
        table = (
            delimited_table(text, path, is_header, most) if not has_lines or "MOTION" in top.upper() else None
        )
        if table:
            return _from_table(table, "CSV", options, default_epoch)
        found = Contents(list(islice(parse_tle(text, path), most + 1)), "TLEs")
    if not found.satellites:
        # A failed download leaves the server's explanation in the file.
        cause = "the file starts with " + excerpt(top.strip().partition("\n")[0])
        if _PLACES.search(top):
            cause = "this is a file with places on the ground, which go in targets.file"
        raise InputError(f"{path}: no element sets found; {cause}. {_REMEDY}")
    return found


def _from_table(table: Table, syntax: str, options: Options, default_epoch: datetime) -> Contents:
    if not table.columns:
        raise InputError(f"{table.source}: no element sets found in this {syntax}. {_REMEDY}")
    satellites, facts, ignored = read_elements(table, options, default_epoch)
    form = (
        f"OMM as {syntax}"
        if is_omm(table.headings)
        else "Keplerian elements, taken as SGP4 mean elements in TEME"
    )
    return Contents(satellites, form, facts, table.headings, ignored)


def _histories(sets: list[Satellite], files: list[Path]) -> list[list[int]]:
    """The indices of each satellite's sets, from the oldest to the newest, in order of first appearance."""
    groups = defaultdict[int | str, list[int]](list)
    for index, satellite in enumerate(sets):
        groups[satellite.catalog_number or satellite.name.casefold()].append(index)
    histories = []
    for indices in groups.values():
        histories += _split(indices, sets, files) if len(indices) > 1 else [indices]
    # A satellite may be listed under its own number, and under a provisional one or none.
    namesakes = defaultdict[str, list[list[int]]](list)
    for history in histories:
        namesakes[_plain_name(sets[history[-1]])].append(history)
    for name, pair in namesakes.items():
        if name and len(pair) == 2:  # many objects are called UNKNOWN or DEB
            older, newer = sorted((sets[history[-1]] for history in pair), key=lambda s: s.epoch)
            if _number_kind(older) != _number_kind(newer) and _on_one_track(older, newer):
                pair[0][:] = sorted(pair[0] + pair[1], key=lambda i: (sets[i].epoch, _number_kind(sets[i])))
                pair[1].clear()
    return sorted(filter(None, histories), key=min)


def _split(indices: list[int], sets: list[Satellite], files: list[Path]) -> list[list[int]]:
    """Sets that share a number, or have none and share a name, by satellite."""
    histories: list[list[int]] = []
    copies: dict[tuple[object, ...], list[int]] = {}
    for index in sorted(indices, key=lambda index: sets[index].epoch):
        fingerprint = _fingerprint(sets[index])
        matches = (
            history
            for history in reversed(histories[-_MAX_COMPARISONS:])
            if _is_update(sets[history[-1]], sets[index], files[history[-1]], files[index])
        )
        history = copies.get(fingerprint) or next(matches, [])
        if not history:
            histories.append(history)
        history.append(index)
        copies[fingerprint] = history
    first = sets[indices[0]]
    is_history = any(sets[h[-1]].epoch - sets[h[0]].epoch > _SAME_EPOCH for h in histories)
    if not first.catalog_number and len(histories) > 1 and is_history:
        raise _one_or_several(first, files[indices[0]])
    return histories


def _is_update(older: Satellite, newer: Satellite, older_file: Path, newer_file: Path) -> bool:
    """Whether two sets with one number, or with none and one name, are of one satellite."""
    names = {_plain_name(satellite) for satellite in (older, newer)} - {""}
    is_later = newer.epoch - older.epoch > _SAME_EPOCH
    if _number_kind(older) == _CATALOGUED:
        # It may manoeuvre or be renamed, but it cannot be in two places at once.
        is_known = len(names) < 2 or (older.designator != "" and older.designator == newer.designator)
        return (is_known and is_later) or _on_one_track(older, newer)
    is_placeholder = older.catalog_number in (0, 99_999)
    if len(names) > 1 or (is_placeholder and not older.name):
        return False
    if _on_one_track(older, newer):
        return is_later or not is_placeholder
    if not is_later:
        return False
    is_alike = (
        math.isclose(older.mean_motion_rev_day, newer.mean_motion_rev_day, rel_tol=0.01)
        and abs(older.inclination_deg - newer.inclination_deg) < 0.5
    )
    minutes = (newer.epoch - older.epoch) / timedelta(minutes=1)
    node_deg = older.raan_deg + math.degrees(older.satrec().nodedot * minutes)
    is_in_plane = abs(math.remainder(newer.raan_deg - node_deg, 360)) < _SAME_PLANE_DEG
    if older.catalog_number:  # two designs have the same names and numbers, but each has its own file
        is_unclear = is_alike and older_file == newer_file
    else:  # within a table, a name is a satellite
        is_unclear = not (is_alike and is_in_plane) if older_file == newer_file else is_alike
    if is_unclear:
        raise _one_or_several(newer, newer_file)
    return is_alike and not older.catalog_number


def _one_or_several(satellite: Satellite, path: Path) -> InputError:
    return InputError(
        f"{path}: the sets called {excerpt(satellite.name or str(satellite.catalog_number))} could be one "
        "satellite at several epochs, or several satellites. Keep one set, or give each its own name."
    )


def _plain_name(satellite: Satellite) -> str:
    """The name as a TLE holds it, so that the TLE and the OMM of one design agree."""
    name = ascii_name(satellite.name).casefold()
    return name if name.strip("? ") and name != str(satellite.catalog_number) else ""


def _number_kind(satellite: Satellite) -> int:
    """0 without a number, 1 with a provisional one, and `_CATALOGUED` with its own."""
    if not satellite.catalog_number:
        return 0
    return 1 if any(satellite.catalog_number in numbers for numbers in _PROVISIONAL) else _CATALOGUED


def _fingerprint(satellite: Satellite) -> tuple[object, ...]:
    """Rounded as in a TLE, so that the TLE and the OMM of one design agree."""
    angles = (satellite.inclination_deg, satellite.raan_deg, satellite.arg_perigee_deg)
    return (
        satellite.name.casefold(),
        round(satellite.epoch.timestamp()),
        round(satellite.mean_motion_rev_day, 8),
        round(satellite.eccentricity, 7),
        *(wrap_deg(angle, 4) for angle in (*angles, satellite.mean_anomaly_deg)),
    )


def _on_one_track(older: Satellite, newer: Satellite) -> bool:
    between = newer.epoch - older.epoch
    _, predicted_km, _ = older.satrec().sgp4_tsince(between / timedelta(minutes=1))
    _, actual_km, _ = newer.satrec().sgp4_tsince(0.0)
    allowed_km = min(_MISS_KM + _MISS_KM_PER_DAY * (between / timedelta(days=1)), _MAX_MISS_KM)
    return math.dist(predicted_km, actual_km) <= allowed_km


def _chosen(history: list[Satellite], window: Span | None) -> Satellite:
    """One set, with the latest name if it has none, and with a decay date that any of the sets gives."""
    if len(history) == 1:
        return history[0]
    newest_first = history[::-1]
    chosen = min(newest_first, key=lambda s: _distance(s.epoch, window)) if window else history[-1]
    return replace(
        chosen,
        name=chosen.name or next((s.name for s in newest_first if s.name), ""),
        decay=next((s.decay for s in newest_first if s.decay), None),
    )


def _distance(epoch: datetime, window: Span) -> tuple[timedelta, timedelta]:
    """From the window and, to choose among sets within it, from its start."""
    start, end = window
    return max(start - epoch, epoch - end, timedelta()), abs(epoch - start)
