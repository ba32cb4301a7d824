"""Telling a second element set of one satellite from another satellite that has the same number."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from orbitune.files.elements.element_set import wrap_deg
from orbitune.orbits.satellite import Satellite

log = logging.getLogger(__name__)

Span = tuple[datetime, datetime]

# These stand for "no number", so only an exact copy is a duplicate.
_PLACEHOLDERS = (0, 99_999)
# Analysts reuse these numbers, and designs, ours among them, make theirs up from the same ranges.
_UNCATALOGUED = (range(70_000, 100_000), range(270_000, 340_000), range(700_000_000, 1_000_000_000))
_SAME_EPOCH = timedelta(seconds=1)
# How far an older set may miss a newer one of the same satellite: at once, for each day between, and at most.
_MISS_KM, _MISS_KM_PER_DAY, _MAX_MISS_KM = 5.0, 50.0, 500.0
# Bounds the work where a whole constellation has one number.
_MAX_COMPARISONS = 4


def drop_duplicates(satellites: Sequence[Satellite], window: Span | None = None) -> list[Satellite]:
    """Each satellite's set nearest to `window`, or else its newest, in order of first appearance."""
    by_number: defaultdict[int, list[int]] = defaultdict(list)
    for index, satellite in enumerate(satellites):
        by_number[satellite.catalog_number].append(index)
    histories = [history for indices in by_number.values() for history in _histories(satellites, indices)]
    histories = _join_renumbered(satellites, sorted(histories, key=min))
    if repeated := [history for history in histories if len(history) > 1]:
        log.warning(
            "%d satellite(s) appear more than once, such as %s, which is listed %s. "
            "Kept the %s, and dropped %d.",
            len(repeated),
            _label(satellites[repeated[0][-1]]),
            "twice" if len(repeated[0]) == 2 else f"{len(repeated[0])} times",
            "element set of each that is nearest to the window" if window else "newest element set of each",
            len(satellites) - len(histories),
        )
    fleet = [_chosen([satellites[index] for index in history], window) for history in histories]
    _warn_of_namesakes(fleet)
    return fleet


def _histories(satellites: Sequence[Satellite], indices: list[int]) -> list[list[int]]:
    """The `indices` of sets that share a number, split by satellite, each from oldest to newest."""
    if len(indices) == 1:
        return [indices]
    histories: list[list[int]] = []
    copies: dict[tuple[object, ...], list[int]] = {}
    for index in sorted(indices, key=lambda index: satellites[index].epoch):
        satellite = satellites[index]
        fingerprint = _fingerprint(satellite)
        recent = reversed(histories[-_MAX_COMPARISONS:])
        history = copies.get(fingerprint) or next(
            (each for each in recent if _is_update(satellites[each[-1]], satellite)), []
        )
        if not history:
            histories.append(history)
        history.append(index)
        copies[fingerprint] = history
    return histories


def _join_renumbered(satellites: Sequence[Satellite], histories: list[list[int]]) -> list[list[int]]:
    """Join the sets that a satellite has under a provisional number and its own, and warn of other twins."""
    sharing = defaultdict[object, list[int]](list)
    for n, history in enumerate(histories):
        last = satellites[history[-1]]
        for key in (_place(last), last.name.casefold(), (last.designator,) * bool(last.designator)):
            if key:
                sharing[key].append(n)
    # Many objects are called UNKNOWN or DEB, so only a name that two alone have is a clue.
    pairs = {
        (first, other)
        for key, (first, *others) in sharing.items()
        for other in others
        if len(others) == 1 or key == _place(satellites[histories[other][-1]])
    }
    twins = []
    for first, other in sorted(pairs):
        if not histories[first] or not histories[other]:
            continue
        older, newer = sorted((satellites[histories[n][-1]] for n in (first, other)), key=lambda s: s.epoch)
        catalogued = _is_catalogued(older) + _is_catalogued(newer)
        are_two = older.designator and newer.designator and older.designator != newer.designator
        # Catalogues give docked craft the same elements.
        if (catalogued == 2 and are_two) or not _on_one_track(older, newer):
            continue
        same_name = older.name and older.name.casefold() == newer.name.casefold()
        if catalogued == 1 and same_name:
            histories[first] = sorted(
                histories[first] + histories[other],
                key=lambda index: (satellites[index].epoch, _is_catalogued(satellites[index])),
            )
            histories[other] = []
        else:
            twins.append((older, newer))
    if twins:
        log.warning(
            "%d satellite(s) seem to be listed twice: %s and %s are in the same place. Both count, so remove "
            "one if they are the same.",
            *(len(twins), *map(_label, twins[0])),
        )
    return [history for history in histories if history]


def _is_catalogued(satellite: Satellite) -> bool:
    number = satellite.catalog_number
    return number not in _PLACEHOLDERS and not any(number in numbers for numbers in _UNCATALOGUED)


def _place(satellite: Satellite) -> tuple[float, ...]:
    """Where and when it is, to about 100 m."""
    angles = (
        satellite.inclination_deg,
        satellite.raan_deg,
        satellite.arg_perigee_deg + satellite.mean_anomaly_deg,
    )
    return (
        round(satellite.epoch.timestamp()),
        round(satellite.mean_motion_rev_day, 4),
        *(wrap_deg(a, 3) for a in angles),
    )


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


def _is_update(older: Satellite, newer: Satellite) -> bool:
    """Whether two sets with one number are of one satellite. In doubt they are not, so that none is lost."""
    number = older.catalog_number
    if number in _PLACEHOLDERS:
        return False
    names_agree = not older.name or not newer.name or older.name.casefold() == newer.name.casefold()
    if not _is_catalogued(older):
        return names_agree and _on_one_track(older, newer)
    # A catalogued satellite may manoeuvre or be renamed, but it cannot be in two places at once.
    known_as_one = names_agree or (older.designator != "" and older.designator == newer.designator)
    return (known_as_one and newer.epoch - older.epoch > _SAME_EPOCH) or _on_one_track(older, newer)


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
    chosen = min(newest_first, key=lambda each: _distance(each.epoch, window)) if window else history[-1]
    return replace(
        chosen,
        name=chosen.name or next((each.name for each in newest_first if each.name), ""),
        decay=next((each.decay for each in newest_first if each.decay), None),
    )


def _distance(epoch: datetime, window: Span) -> tuple[timedelta, timedelta]:
    """From the window and, to choose among sets within it, from its start."""
    start, end = window
    return max(start - epoch, epoch - end, timedelta()), abs(epoch - start)


def _warn_of_namesakes(fleet: list[Satellite]) -> None:
    seen: set[tuple[int, str]] = set()
    namesakes = []
    for satellite in fleet:
        identity = (satellite.catalog_number, satellite.name)
        if identity in seen and satellite.catalog_number not in _PLACEHOLDERS:
            namesakes.append(satellite)
        seen.add(identity)
    if namesakes:
        log.warning(
            "%d element set(s), such as %s, have the number and name of another but a different orbit. "
            "Kept them as separate satellites.",
            *(len(namesakes), _label(namesakes[0])),
        )


def _label(satellite: Satellite) -> str:
    number = f" (number {satellite.catalog_number})" * bool(satellite.catalog_number)
    return (satellite.name + number).lstrip() or "one without a name"
