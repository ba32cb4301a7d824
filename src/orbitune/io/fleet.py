"""A fleet from files of TLEs, OMM, Keplerian elements or Walker shells, with each satellite counted once."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple, TypeAlias
from xml.etree.ElementTree import Element

from orbitune.errors import InputError
from orbitune.io import element_sets
from orbitune.io.cells import plain_text
from orbitune.io.keplerian import FleetFile, is_omm, orbit_tables, read_elements
from orbitune.io.schema import FileOptions
from orbitune.io.table import Table, delimited_table, json_table, records_table, workbook_table
from orbitune.io.text import (
    JSON_START,
    MAX_LINES,
    ZIP_START,
    Archive,
    check_limit,
    counted,
    excerpt,
    note,
    parse_json,
    parse_xml,
    paused_gc,
    read_bytes,
    refuse_other_format,
    text_of_file,
)
from orbitune.orbits.elements import Satellite
from orbitune.settings import base

Window: TypeAlias = tuple[datetime, datetime]  # its start and its end

DEFAULT_EPOCH = datetime(2024, 1, 1, tzinfo=UTC)  # where a window starts, if nothing says otherwise

_REMEDY = "Give TLEs, OMM as JSON, CSV, XML or KVN, or a table of Keplerian elements or Walker shells."
_PLACES = re.compile(r'(?is)"coordinates"|\blat(?:itude)?\b.{0,99}\b(?:lon|lng|long|longitude)\b')
_XML_START = re.compile(r"\s*<(?is:.{0,10000}?<)?(?:\w+:)?(?i:ndm|o[cemp]m|epoch)\b")
_KVN_LINE = re.compile(r"^[^\S\n]*(?:CCSDS_\w+_VERS|MEAN_MOTION)[^\S\n]*=", re.IGNORECASE | re.MULTILINE)
_KVN_PAIR = re.compile(r"""(\w+)\s*=\s*(["']?)(.*)\2""")
_KVN_SKIPPED = re.compile(r"$|COMMENT\b|#|[A-Z]+_(START|STOP)$", re.IGNORECASE)
_OTHER_KEYS = "BTERM AGOM DECAY_DATE SEMI_MAJOR_AXIS"  # that are read, though not always written
_OMM_KEYS = set(" ".join([*element_sets.OMM_BLOCKS.values(), _OTHER_KEYS]).split())
# Space-Track carries the decay date as a user-defined parameter.
_OMM_ALIASES = {"DECAY_EPOCH": "DECAY_DATE", "USER_DEFINED_DECAY_DATE": "DECAY_DATE"}

_UNNUMBERED, _PROVISIONAL, _CATALOGED = range(3)
# Analysts reuse these catalog numbers, and designs, ours among them, make theirs up from the same ranges.
_PROVISIONAL_NUMBERS = (range(70_000, 100_000), range(270_000, 340_000), range(700_000_000, 1_000_000_000))
_SAME_EPOCH = timedelta(seconds=1)  # epochs this close differ only by rounding


class _Entry(NamedTuple):
    """One element set, with its place among those of all files."""

    position: int
    satellite: Satellite
    path: Path


_History: TypeAlias = list[_Entry]  # one satellite's element sets, from the oldest to the newest


@paused_gc()
def read_fleet(
    paths: Sequence[Path],
    window: Window | None = None,
    *,
    start: datetime | None = None,
    ignore: Sequence[str] | None = None,
) -> tuple[Satellite, ...]:
    """Return the satellites in the files, each once, in order of appearance, and note how each was read.

    Args:
        window: of a satellite's several element sets, the nearest to this is taken, or else the newest.
        start: the epoch of a table that gives none.
        ignore: the setting `fleet.ignore`, or None for files to which it does not apply.
    """
    options = FileOptions(None if ignore is None else "fleet", ignore)
    entries: list[_Entry] = []
    files = []
    for path in map(Path, paths):
        file = read_fleet_file(path, options, start or DEFAULT_EPOCH)
        files.append((path, file))
        for satellite in file.satellites:
            entries.append(_Entry(len(entries), satellite, path))
        check_limit(len(entries), base.MAX_SATELLITES, "element sets in all files", path)
    options.check_ignored([heading for _, file in files for heading in file.headings], paths[0])
    histories = _histories(entries)
    for path, file in files:
        repeats = sum(entry.path == path for history in histories for entry in history[1:])
        note(path.name, _facts(file, repeats, window), file.ignored_headings)
    fleet = []
    for number, history in enumerate(histories, 1):
        satellite = _choose([entry.satellite for entry in history], window)
        if not satellite.name:
            satellite = replace(satellite, name=str(satellite.catalog_number or f"UNNAMED {number}"))
        fleet.append(satellite)
    return tuple(fleet)


def _facts(file: FleetFile, repeats: int, window: Window | None) -> list[str]:
    epochs = [satellite.epoch for satellite in file.satellites]
    first, last = f"{min(epochs):%Y-%m-%d}", f"{max(epochs):%Y-%m-%d}"
    facts = [f"{counted(len(file.satellites), 'element set')} from {file.form}", *file.facts]
    facts.append(f"epoch {first}" if first == last else f"epochs from {first} to {last}")
    if decays := sum(satellite.decay is not None for satellite in file.satellites):
        facts.append(counted(decays, "decay date"))
    if repeats:
        kept = "the set nearest to the window" if window else "the newest set"
        facts.append(f"{counted(repeats, 'repeat')} dropped, keeping {kept} for each satellite")
    return facts


def read_fleet_file(
    path: Path, options: FileOptions | None = None, default_epoch: datetime = DEFAULT_EPOCH
) -> FleetFile:
    """Return every element set of a file, whose format is told from its content."""

    def from_table(table: Table | None, syntax: str) -> FleetFile:
        if not table or not table.columns:
            raise InputError(f"{path}: no element sets found in this {syntax}. {_REMEDY}")
        return read_elements(table, syntax, options or FileOptions(), default_epoch)

    kind = orbit_tables()
    data = read_bytes(path)
    if data.startswith(ZIP_START) and Archive(data, path).ending_in("workbook.xml"):
        table = workbook_table(data, path, kind, None, "Save the one that you want as CSV.")
        return from_table(table, "xlsx")
    text = text_of_file(data, path, _REMEDY)
    # The sets are counted in the text, before the costly parsing, by what each has once in its format.
    marks = ('"MEAN_MOTION"', "<EPOCH>", "\n1 ", "\nMEAN_ANOMALY")
    check_limit(max(map(text.count, marks)), kind.max_rows, "element sets", path)
    top = text[:10_000]
    if _XML_START.match(top):
        return from_table(_xml_table(text, path), "XML")
    has_tle_lines = any(map(element_sets.looks_like_elements, top.split("\n")))
    if not has_tle_lines:
        refuse_other_format(text, path, _REMEDY)
    if JSON_START.match(text):
        document = parse_json(text, path)
        table = json_table(document, path, kind)
        # An OMM comes first, because Space-Track's carries each set's two lines as well.
        if table and (is_omm(table.headings) or not has_tle_lines):
            return from_table(table, "JSON")
        sets, form = element_sets.parse_json_tles(document, str(path)), "TLE lines in JSON"
    else:
        check_limit(text.count("\n"), MAX_LINES, "lines", path)
        if _KVN_LINE.search(text):
            return from_table(_kvn_table(text, path), "KVN")
        if (not has_tle_lines or "MOTION" in top.upper()) and (table := delimited_table(text, path, kind)):
            return from_table(table, "CSV")
        sets, form = element_sets.parse_tle(text, path), "TLEs"
    if satellites := list(islice(sets, kind.max_rows + 1)):
        return FleetFile(satellites, form)
    # A failed download leaves the server's explanation in the file.
    cause = "the file starts with " + excerpt(top.strip().partition("\n")[0])
    if _PLACES.search(top):
        cause = "this is a file with places on the ground, which belongs in targets.file"
    raise InputError(f"{path}: no element sets found; {cause}. {_REMEDY}")


def _xml_table(text: str, path: Path) -> Table:
    """Return a row for each OMM in an XML document."""
    records = []
    for number, message in enumerate(_xml_messages(parse_xml(text, path), path), 1):
        record: dict[str, str] = {}
        for element in message.iter():
            key = element.get("parameter", element.tag).upper()
            if (key := _OMM_ALIASES.get(key, key)) in _OMM_KEYS:
                value = (element.text or "").strip()
                if value and element.get("units"):
                    value += f" [{element.get('units')}]"
                if record.setdefault(key, value) != value:
                    raise InputError(f"{path}, record {number}: {key} is given twice. Keep one.")
        records.append(record)
    return records_table(records, path)


def _xml_messages(element: Element, path: Path) -> Iterator[Element]:
    """Yield the elements that each hold one element set, under whatever wrappers."""
    tag = element.tag.upper()
    _refuse_other_message(tag, str(path))
    is_message = tag == "SEGMENT" or (tag == "OMM" and len(element.findall(".//segment")) < 2)
    if is_message or any(child.tag.upper() in _OMM_KEYS for child in element):
        yield element
    else:
        for child in element:
            yield from _xml_messages(child, path)


def _kvn_table(text: str, path: Path) -> Table:
    """Return a row for each OMM in lines of KEY = value. A header or a repeated key starts the next."""
    records: list[dict[str, str]] = []
    first_lines = []
    for number, raw in enumerate(text.split("\n"), 1):
        line = plain_text(raw).strip()
        if _KVN_SKIPPED.match(line):
            continue
        if not (pair := _KVN_PAIR.fullmatch(line)):
            raise InputError(
                f"{path}, line {number}: {excerpt(line)} is not of the form KEY = value. "
                "Correct it, or start the line with COMMENT."
            )
        key = _OMM_ALIASES.get(pair[1].upper(), pair[1].upper())
        is_header = key.startswith("CCSDS_")  # as in CCSDS_OMM_VERS
        if is_header:
            _refuse_other_message(key[6:9], f"{path}, line {number}")
        if is_header or not records or key in records[-1]:
            records.append({})
            first_lines.append(number)
        if key in _OMM_KEYS:
            records[-1][key] = pair[3]
    return records_table(records, path, lambda row: f"the message from line {first_lines[row]}")


def _refuse_other_message(kind: str, where: str) -> None:
    if kind in ("OPM", "OEM", "OCM", "CDM", "TDM", "RDM", "AEM", "APM", "ACM"):
        raise InputError(f"{where}: a CCSDS {kind} holds no SGP4 mean elements. Use an OMM or a TLE.")


def _histories(entries: list[_Entry]) -> list[_History]:
    """Group the element sets by satellite, in order of first appearance."""
    groups = defaultdict[int | str, list[_Entry]](list)
    for entry in entries:
        groups[entry.satellite.catalog_number or entry.satellite.name.casefold()].append(entry)
    namesakes = defaultdict[str, list[_History]](list)
    for group in groups.values():
        for history in _split(group) if len(group) > 1 else [group]:
            namesakes[_comparable_name(history[-1].satellite)].append(history)
    histories = []
    for name, alike in namesakes.items():
        # A satellite may be listed under its own number, and under a provisional one or none.
        if name and len(alike) == 2:  # many objects are called UNKNOWN or DEB
            older, newer = sorted((history[-1].satellite for history in alike), key=lambda last: last.epoch)
            if _numbering(older) != _numbering(newer) and _on_one_track(older, newer):
                joined = alike[0] + alike[1]
                joined.sort(key=lambda entry: (entry.satellite.epoch, _numbering(entry.satellite)))
                alike = [joined]
        histories += alike
    return sorted(histories, key=lambda history: min(history).position)


def _split(group: list[_Entry]) -> list[_History]:
    """Tell apart the satellites among sets that share a number, or have none and share a name."""
    histories: list[_History] = []
    by_elements: dict[tuple[object, ...], _History] = {}
    for entry in sorted(group, key=lambda entry: entry.satellite.epoch):
        elements = _rounded_elements(entry.satellite)
        if elements not in by_elements:
            for history in reversed(histories[-4:]):  # only a few, as a whole fleet may have one number
                if _is_update(history[-1], entry):
                    break
            else:
                history = []
                histories.append(history)
            by_elements[elements] = history
        by_elements[elements].append(entry)
    spans = (history[-1].satellite.epoch - history[0].satellite.epoch for history in histories)
    if not group[0].satellite.catalog_number and len(histories) > 1 and max(spans) > _SAME_EPOCH:
        raise _one_or_several_error(group[0])
    return histories


def _is_update(older_entry: _Entry, newer_entry: _Entry) -> bool:
    """Whether two sets with one number, or with none and one name, are of one satellite."""
    older, newer = older_entry.satellite, newer_entry.satellite
    names_differ = len({_comparable_name(older), _comparable_name(newer)} - {""}) > 1
    is_later = newer.epoch - older.epoch > _SAME_EPOCH
    if _numbering(older) == _CATALOGED:
        # It may maneuver or be renamed, but it cannot be in two places at once.
        is_identified = not names_differ or (older.designator != "" and older.designator == newer.designator)
        return (is_identified and is_later) or _on_one_track(older, newer)
    is_placeholder = older.catalog_number in (0, 99_999)
    if names_differ or (is_placeholder and not older.name):
        return False
    if _on_one_track(older, newer):
        return is_later or not is_placeholder
    if not is_later:
        return False

    has_same_orbit = (
        math.isclose(older.mean_motion_rev_day, newer.mean_motion_rev_day, rel_tol=0.01)
        and abs(older.inclination_deg - newer.inclination_deg) < 0.5
    )
    is_same_file = older_entry.path == newer_entry.path
    if is_same_file and not older.catalog_number:  # within a table, a name is a satellite
        minutes = (newer.epoch - older.epoch) / timedelta(minutes=1)
        node_deg = older.raan_deg + math.degrees(older.satrec().nodedot * minutes)
        if has_same_orbit and abs(math.remainder(newer.raan_deg - node_deg, 360)) < 30:  # the same plane
            return True
        raise _one_or_several_error(newer_entry)
    # Two designs have the same names and numbers, but each has its own file.
    if has_same_orbit and (is_same_file or not older.catalog_number):
        raise _one_or_several_error(newer_entry)
    return False


def _one_or_several_error(entry: _Entry) -> InputError:
    name = entry.satellite.name or str(entry.satellite.catalog_number)
    return InputError(
        f"{entry.path}: the sets called {excerpt(name)} could be one satellite at several epochs, or several "
        "satellites. Keep one set, or give each its own name."
    )


def _on_one_track(older: Satellite, newer: Satellite) -> bool:
    """Whether the older set, propagated to the newer one's epoch, comes close to its position."""
    between = newer.epoch - older.epoch
    _, predicted_km, _ = older.satrec().sgp4_tsince(between / timedelta(minutes=1))
    _, actual_km, _ = newer.satrec().sgp4_tsince(0.0)
    allowed_km = min(5.0 + 50.0 * (between / timedelta(days=1)), 500.0)  # SGP4's error grows by the day
    return math.dist(predicted_km, actual_km) <= allowed_km


def _numbering(satellite: Satellite) -> int:
    """Return how reliably a set's catalog number identifies its satellite."""
    if not satellite.catalog_number:
        return _UNNUMBERED
    is_provisional = any(satellite.catalog_number in numbers for numbers in _PROVISIONAL_NUMBERS)
    return _PROVISIONAL if is_provisional else _CATALOGED


def _comparable_name(satellite: Satellite) -> str:
    """Return the name as a TLE holds it, so that the TLE and the OMM of one design agree. It may be empty."""
    name = element_sets.ascii_name(satellite.name).casefold()
    return name if name.strip("? ") and name != str(satellite.catalog_number) else ""


def _rounded_elements(satellite: Satellite) -> tuple[object, ...]:
    """Return the name and elements to a TLE's precision, so that the TLE and the OMM of one design agree."""
    angles = attrgetter("inclination_deg", "raan_deg", "arg_perigee_deg", "mean_anomaly_deg")(satellite)
    return (
        satellite.name.casefold(),
        round(satellite.epoch.timestamp()),
        round(satellite.mean_motion_rev_day, 8),
        round(satellite.eccentricity, 7),
        *(element_sets.wrap_deg(angle, 4) for angle in angles),
    )


def _choose(sets: list[Satellite], window: Window | None) -> Satellite:
    """Return one of a satellite's sets, given oldest first, with a name and a decay date that any gives."""
    if len(sets) == 1:
        return sets[0]
    newest_first = sets[::-1]
    chosen = newest_first[0]
    if window:
        chosen = min(newest_first, key=lambda satellite: _distance(satellite.epoch, window))
    name = chosen.name or next((satellite.name for satellite in newest_first if satellite.name), "")
    decay = next((satellite.decay for satellite in newest_first if satellite.decay), None)
    return replace(chosen, name=name, decay=decay)


def _distance(epoch: datetime, window: Window) -> tuple[timedelta, timedelta]:
    """Return how far an epoch is from the window and, to choose among those within it, from its start."""
    start, end = window
    return max(start - epoch, epoch - end, timedelta()), abs(epoch - start)
