"""Users' satellites: reading and choosing them, and saying which ones cannot be trusted in the window."""

import fnmatch
import logging
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from orbitune.errors import InputError
from orbitune.files.fleet import read_fleet
from orbitune.orbits.fleet import Fleet, decay_times_min
from orbitune.orbits.satellite import Satellite
from orbitune.settings.inputs import FleetSettings

log = logging.getLogger(__name__)

DESIGN_FILE = "design.tle"
STALE = timedelta(days=14)  # by then a low orbit's along-track error is tens of kilometres


def read_satellites(paths: Sequence[Path]) -> tuple[Satellite, ...]:
    """A run's folder stands for its design."""
    return read_fleet([path / DESIGN_FILE if (path / DESIGN_FILE).is_file() else path for path in paths])


def chosen_satellites(settings: FleetSettings) -> tuple[Satellite, ...]:
    if not settings.file:
        if settings.select:
            raise InputError("fleet.select: needs a fleet.file to choose from.")
        return ()
    satellites = read_satellites(settings.file)
    if not settings.select:
        return satellites
    for wanted in settings.select:
        if not any(_matches(satellite, wanted) for satellite in satellites):
            raise InputError(
                f"fleet.select: no satellite has the number or name {wanted!r}. * matches any text."
            )
    return tuple(s for s in satellites if any(_matches(s, wanted) for wanted in settings.select or ()))


def _matches(satellite: Satellite, wanted: str) -> bool:
    pattern = wanted.casefold().replace("[", "[[]")  # names hold brackets
    return wanted.lstrip("0") == str(satellite.catalog_number) or fnmatch.fnmatchcase(
        satellite.name.casefold(), pattern
    )


def checked_fleet(satellites: Sequence[Satellite], start: datetime, until_min: float) -> Fleet:
    """The fleet, with warnings of stale epochs and of satellites that decay before the last window ends."""
    stale = [s for s in satellites if abs(s.epoch - start) > STALE]
    if stale:
        days = max(abs(s.epoch - start) for s in stale).days
        log.warning(
            "Stale element sets, with epochs up to %d days from the window's start (%s): %s. They are used, "
            "but their positions are uncertain. Get fresh ones, or set window.start.",
            days,
            f"{start:%Y-%m-%d}",
            _some(stale),
        )
    ends = decay_times_min(satellites, start, until_min) if satellites else None
    fleet = Fleet(satellites, start, ends)
    decayed = [s for s, end in zip(satellites, fleet.ends_min, strict=True) if -math.inf < end <= until_min]
    if decayed:
        log.warning(
            "SGP4 has these decay before the window ends; each counts only until then: %s.", _some(decayed)
        )
    lost = [s for s, end in zip(satellites, fleet.ends_min, strict=True) if end == -math.inf]
    if lost:
        log.warning(
            "SGP4 cannot follow these back from their epochs to the window, so they do not count: %s.",
            _some(lost),
        )
    return fleet


def warn_of_stale_design(design: Sequence[Satellite], start: datetime) -> None:
    age = max((abs(s.epoch - start) for s in design), default=timedelta())
    if age > STALE:
        log.warning(
            "design: its epochs are up to %d days from the window's start (%s), so it drifts for that long "
            "first. To take it as it was made, set window.start=%s.",
            age.days,
            f"{start:%Y-%m-%d}",
            f"{max(s.epoch for s in design):%Y-%m-%d}",
        )


def check_design_survives(design: Sequence[Satellite], start: datetime, until_min: float) -> None:
    """Only a fixed fleet's satellites stop counting when they decay."""
    ends = decay_times_min(design, start, until_min)
    decayed = [s for s, end in zip(design, ends, strict=True) if end <= until_min]
    if decayed:
        raise InputError(
            f"design: SGP4 has these decay between their epochs and the window's end: {_some(decayed)}. "
            "Give the file as fleet.file, whose satellites count until they decay, or change the window."
        )


def _some(satellites: Sequence[Satellite]) -> str:
    names = ", ".join(s.name or str(s.catalog_number) for s in satellites[:3])
    return names + (f" and {len(satellites) - 3:,} more" if len(satellites) > 3 else "")
