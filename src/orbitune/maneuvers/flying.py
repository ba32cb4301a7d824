"""The flying satellites: which of them still serve, and which can burn."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.fleet import decay_times_min
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.station_keeping import PAST_SAVING_DAYS
from orbitune.problem.fleets import STALE, chosen_satellites, named_by, read_satellites, some_names
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

MAX_ECCENTRICITY = 0.02  # beyond it, what a burn does depends much on its place in the orbit
LOWEST_PERIGEE_KM = 200.0  # below it, drag outweighs the burns
LAST_YEAR = 2056  # that a TLE can state


@dataclass(frozen=True, eq=False)
class Flying:
    """The satellites that serve, as they stand at the start, and the time that they have to move in."""

    satellites: tuple[Satellite, ...]
    budgets_m_s: Floats  # 0 for one that cannot burn
    failed: tuple[Satellite, ...]
    failed_places: tuple[int, ...]  # in the file
    start: datetime
    arrival: datetime

    @classmethod
    def of(cls, settings: Settings) -> "Flying":
        """The satellites of `design`, or else of `fleet.file`. Refuses any that the model does not suit."""
        limits, key = settings.maneuver, "design" if settings.design else "fleet.file"
        if limits.delta_v_m_s is None:
            raise InputError("maneuver.delta_v_m_s: is needed: what each satellite may spend, such as 20.")
        given = _given(settings)
        start = whole_second(settings.window.start or max(each.epoch for each in given))
        arrival = whole_second(start + timedelta(days=limits.days))
        if arrival.year > LAST_YEAR:
            raise InputError(f"maneuver.days: would end after {LAST_YEAR}, which a TLE cannot state.")
        failed = named_by("maneuver.failed", limits.failed or (), given)
        fixed = set(named_by("maneuver.fixed", limits.fixed or (), given))
        failed += _reentering(_without(given, failed), start)
        serving = _without(given, failed)
        if not serving:
            blamed = "maneuver.failed" if limits.failed else key
            raise InputError(f"{blamed}: no satellite is left in service, so there is nothing to move.")
        if fixed.issuperset(serving):
            raise InputError("maneuver.fixed: names every satellite in service, so there is nothing to move.")
        movable = _without(serving, tuple(fixed))
        _check_orbits(key, movable, start)
        _warn_of_stale(movable, start)
        budgets = np.array([0.0 if each in fixed else limits.delta_v_m_s for each in serving])
        places = tuple(n for n, each in enumerate(given) if each in failed)
        at_start = tuple(_with_drag_until(satellite, start) for satellite in serving)
        return cls(at_start, budgets, failed, places, start, arrival)

    @property
    def minutes(self) -> float:
        return (self.arrival - self.start) / timedelta(minutes=1)


def naming_any(names: Sequence[str], satellites: Sequence[Satellite]) -> tuple[str, ...]:
    """Those of the numbers and names that one of these satellites has."""
    found = []
    for name in names:
        with suppress(InputError):
            named_by("maneuver.failed", [name], satellites)
            found.append(name)
    return tuple(found)


def _given(settings: Settings) -> tuple[Satellite, ...]:
    window = settings.window.model_copy(update={"offsets_days": (0.0,)})  # those count from the arrival
    if settings.design:
        return read_satellites([settings.design], window)
    if not settings.fleet.file:
        raise InputError("fleet.file: is needed, or else design=, as there is nothing to move without them.")
    if not settings.fleet.station_keeping:
        raise InputError(
            "fleet.station_keeping: must be true, as the burns take drag to be cancelled. "
            "The result shows free flight beside the plan."
        )
    return chosen_satellites(settings.fleet, window)


def _with_drag_until(satellite: Satellite, start: datetime) -> Satellite:
    """SGP4's mean elements at the start. Drag is cancelled only from then on."""
    record = satellite.satrec()
    if not satellite.bstar or satellite.epoch == start or record.method == "d":
        return satellite
    record.sgp4_tsince(0.0)
    motion_at_epoch = record.nm
    record.sgp4_tsince((start - satellite.epoch) / timedelta(minutes=1))
    return replace(
        satellite,
        epoch=start,
        mean_motion_rev_day=satellite.mean_motion_rev_day * record.nm / motion_at_epoch,
        eccentricity=record.em,
        raan_deg=math.degrees(record.Om) % 360,
        arg_perigee_deg=math.degrees(record.om) % 360,
        mean_anomaly_deg=math.degrees(record.mm) % 360,
    )


def _without(satellites: Sequence[Satellite], others: Sequence[Satellite]) -> tuple[Satellite, ...]:
    gone = set(others)
    return tuple(each for each in satellites if each not in gone)


def whole_second(moment: datetime) -> datetime:
    return moment.replace(microsecond=0) + timedelta(seconds=bool(moment.microsecond))


def _reentering(satellites: Sequence[Satellite], start: datetime) -> tuple[Satellite, ...]:
    ends = decay_times_min(satellites, start, PAST_SAVING_DAYS * MINUTES_PER_DAY)
    lost = tuple(each for each, end in zip(satellites, ends, strict=True) if each.decay or end < np.inf)
    if lost:
        log.warning(
            "These are left out as failed, as they have a decay date or SGP4 has them decay within %d days "
            "of the start: %s.",
            *(PAST_SAVING_DAYS, some_names(lost)),
        )
    return lost


def _check_orbits(key: str, satellites: Sequence[Satellite], start: datetime) -> None:
    size_km, eccentricity, *_ = from_satellites(satellites, start)
    period_min = MINUTES_PER_DAY / np.array([each.mean_motion_rev_day for each in satellites])
    faults = {
        f"a period of {DEEP_SPACE_PERIOD_MIN:g} min or more, where the Moon and the Sun matter": (
            period_min >= DEEP_SPACE_PERIOD_MIN
        ),
        f"an eccentricity above {MAX_ECCENTRICITY:g}": eccentricity > MAX_ECCENTRICITY,
        f"a perigee below {LOWEST_PERIGEE_KM:g} km, where drag outweighs the burns": (
            size_km * (1 - eccentricity) < EARTH_RADIUS_KM + LOWEST_PERIGEE_KM
        ),
    }
    for fault, has_it in faults.items():
        if unsuited := [satellites[n] for n in np.flatnonzero(has_it).tolist()]:
            raise InputError(
                f"{key}: reconfigure suits low, nearly circular orbits, and these have {fault}: "
                f"{some_names(unsuited)}. Name them in maneuver.fixed to keep them as they are, or in "
                "maneuver.failed to leave them out."
            )


def _warn_of_stale(satellites: Sequence[Satellite], start: datetime) -> None:
    if stale := [each for each in satellites if abs(each.epoch - start) > STALE]:
        log.warning(
            "Stale element sets, with epochs over %d days from the first burns (%s): %s. Their places are "
            "uncertain, and so are their burns. Get fresh ones, or set window.start.",
            *(STALE.days, f"{start:%Y-%m-%d}", some_names(stale)),
        )
