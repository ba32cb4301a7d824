"""Users' satellites: reading and selecting them, and warning of those that are stale or that decay."""

import fnmatch
import logging
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import compress
from pathlib import Path

import numpy as np

from orbitune.errors import InputError
from orbitune.io.fleet import read_fleet
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite
from orbitune.orbits.fleet import Fleet, decay_times_min
from orbitune.settings.objectives import FleetSettings, WindowSettings

log = logging.getLogger(__name__)

DESIGN_FILE = "design.tle"
DESIGN_OMM = "design.omm.json"
# At this age of an element set, a low orbit's along-track error is tens of kilometers.
STALE_AGE = timedelta(days=14)
# A decay this soon after the windows is warned of, since a run also shows later days.
LOOK_AHEAD = timedelta(days=30)
# A message names this many satellites, and counts the rest.
NAMED_IN_MESSAGE = 3


def design_file(folder: Path) -> Path | None:
    """Return the file of a run's design. Its OMM comes first, as a TLE cannot hold every name and number."""
    return next((folder / name for name in (DESIGN_OMM, DESIGN_FILE) if (folder / name).is_file()), None)


def read_satellites(
    paths: Sequence[Path], window: WindowSettings | None = None, ignore: Sequence[str] | None = None
) -> tuple[Satellite, ...]:
    """Read element sets from files, or from the folders of runs.

    Of a satellite that has several element sets, the one nearest the first window is taken.
    """
    files = [design_file(path) or path for path in paths]
    if window is None or window.start is None:
        return read_fleet(files, ignore=ignore)
    opens = window.start + timedelta(days=min(window.offsets_days))
    span = opens, opens + timedelta(hours=window.hours)
    return read_fleet(files, span, start=window.start, ignore=ignore)


def read_fixed_fleet(settings: FleetSettings, window: WindowSettings | None = None) -> tuple[Satellite, ...]:
    """Read the existing fleet, and keep the satellites that `fleet.select` names."""
    if not settings.file:
        if settings.select:
            raise InputError("fleet.select: needs a fleet.file to choose from.")
        return ()
    satellites = read_satellites(settings.file, window, settings.ignore or ())
    return select_satellites("fleet.select", settings.select, satellites) if settings.select else satellites


def select_satellites(
    key: str, names: Sequence[str], satellites: Sequence[Satellite]
) -> tuple[Satellite, ...]:
    """Return the satellites with any of these numbers or names, which the setting `key` gave."""
    for name in names:
        if not any(_matches(satellite, name) for satellite in satellites):
            raise InputError(f"{key}: no satellite has the number or name {name!r}. * matches any text.")
    return tuple(satellite for satellite in satellites if any(_matches(satellite, name) for name in names))


def _matches(satellite: Satellite, name: str) -> bool:
    if name.lstrip("0") == str(satellite.catalog_number):
        return True
    pattern = name.casefold().replace("[", "[[]")  # a bracket in a name is no wildcard
    return fnmatch.fnmatchcase(satellite.name.casefold(), pattern)


def checked_fleet(satellites: Sequence[Satellite], start: datetime, until_min: float) -> Fleet:
    """Build the existing fleet for windows that end by `until_min`, and warn of stale epochs and decays."""
    in_orbit = [satellite for satellite in satellites if not (satellite.decay and satellite.decay <= start)]
    if stale := [satellite for satellite in in_orbit if abs(satellite.epoch - start) > STALE_AGE]:
        log.warning(
            "Stale element sets, with epochs up to %d days from the window's start (%s): %s. They are used, "
            "but their positions are uncertain. Get fresh ones, or set window.start.",
            max(abs(satellite.epoch - start) for satellite in stale).days,
            f"{start:%Y-%m-%d}",
            name_satellites(stale),
        )
    fleet = Fleet(satellites, start, decay_times_min(satellites, start, until_min))
    _warn_of_decays(fleet, until_min)
    if lost := list(compress(satellites, fleet.ends_min == -math.inf)):
        log.warning(
            "SGP4 cannot propagate these satellites back to the window, so they do not count: %s.",
            name_satellites(lost),
        )
    return fleet


def _warn_of_decays(fleet: Fleet, until_min: float) -> None:
    ahead_min = until_min + LOOK_AHEAD / timedelta(minutes=1)
    # A few probes pick out the satellites that are worth a search for a later decay.
    probes_min = until_min + np.geomspace(10.0, ahead_min - until_min, 16)
    failures = np.isnan(Fleet(fleet.satellites, fleet.start).teme_km(probes_min)).sum(axis=(1, 2))
    decaying = [n for n, satellite in enumerate(fleet.satellites) if failures[n] or satellite.decay]
    later_min = np.full(len(fleet), np.inf)
    later_min[decaying] = decay_times_min([fleet.satellites[n] for n in decaying], fleet.start, ahead_min)

    ends_min = fleet.ends_min
    is_before = (-math.inf < ends_min) & (ends_min <= 0)
    is_during = (ends_min > 0) & (ends_min <= until_min)
    is_after = (ends_min > until_min) & (later_min > 0) & (later_min <= ahead_min)
    decays_min = np.where(is_after, later_min, ends_min)
    for decays, consequence in (
        (is_before, "before the window starts, so they do not count"),
        (is_during, "before the window ends, and each counts only until then"),
        (is_after, f"within {LOOK_AHEAD.days} days after the window, so later metrics exclude them"),
    ):
        if order := sorted(np.flatnonzero(decays), key=lambda n: decays_min[n]):
            first = order[:NAMED_IN_MESSAGE]
            phrases = [_describe_decay(fleet.satellites[n], decays_min[n], fleet.start) for n in first]
            if len(order) > len(first):
                phrases.append(f"and {len(order) - len(first):,} more")
            log.warning("Satellites of the existing fleet decay %s: %s.", consequence, "; ".join(phrases))


def _describe_decay(satellite: Satellite, end_min: float, start: datetime) -> str:
    """Say when a satellite decays, and whether its file or SGP4 says so."""
    name = name_satellites([satellite])
    moment = start + timedelta(minutes=end_min)
    if satellite.decay and abs(satellite.decay - moment) < timedelta(seconds=1):
        return f"{name} has the decay date {satellite.decay:%Y-%m-%d} (DECAY_DATE)"
    if end_min < 30:
        return f"{name} decays on {moment:%Y-%m-%d}, by SGP4"
    age = f"{end_min / 60:.0f} h" if end_min < 72 * 60 else f"{end_min / MINUTES_PER_DAY:.0f} days"
    return f"{name} decays after about {age}, on {moment:%Y-%m-%d}, by SGP4"


def warn_of_stale_design(design: Sequence[Satellite], start: datetime) -> None:
    """Warn if the window starts so far from a design's epochs that the design has drifted by then."""
    age = max((abs(satellite.epoch - start) for satellite in design), default=timedelta())
    if age > STALE_AGE:
        log.warning(
            "design: its epochs are up to %d days from the window's start (%s), so it drifts for that long "
            "first. To measure it at its own epoch, set window.start=%s.",
            age.days,
            f"{start:%Y-%m-%d}",
            f"{max(satellite.epoch for satellite in design):%Y-%m-%d}",
        )


def check_design_survives(design: Sequence[Satellite], start: datetime, until_min: float) -> None:
    """Refuse a design that decays in the window. Only an existing fleet's satellites may stop counting."""
    ends_min = decay_times_min(design, start, until_min)
    if decayed := list(compress(design, ends_min <= until_min)):
        raise InputError(
            f"design: by SGP4 or a decay date, these satellites decay before the window's end: "
            f"{name_satellites(decayed)}. Give the file as fleet.file, whose satellites count until they "
            "decay, or change the window."
        )


def name_satellites(satellites: Sequence[Satellite]) -> str:
    """Name the first few satellites, and count the rest."""
    first = satellites[:NAMED_IN_MESSAGE]
    names = ", ".join(satellite.name or str(satellite.catalog_number) for satellite in first)
    return f"{names} and {len(satellites) - len(first):,} more" if len(satellites) > len(first) else names
