"""Users' satellites: reading and choosing them, and saying which ones cannot be trusted in the window."""

import fnmatch
import logging
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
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
STALE = timedelta(days=14)  # by then a low orbit's along-track error is tens of kilometres
LOOK_AHEAD = timedelta(days=30)  # as far as a run's figures for later days go


def design_file(folder: Path) -> Path | None:
    """The element sets of a run. Its OMM comes first, as a TLE cannot hold every name and number."""
    return next((folder / name for name in (DESIGN_OMM, DESIGN_FILE) if (folder / name).is_file()), None)


def read_satellites(
    paths: Sequence[Path], window: WindowSettings | None = None, ignore: Sequence[str] | None = None
) -> tuple[Satellite, ...]:
    """A run's folder stands for its design. A satellite's history gives the set nearest the first window."""
    files = [design_file(path) or path for path in paths]
    if window is None or window.start is None:
        return read_fleet(files, noted=True, ignore=ignore)
    opens = window.start + timedelta(days=min(window.offsets_days))
    span = opens, opens + timedelta(hours=window.hours)
    return read_fleet(files, span, start=window.start, noted=True, ignore=ignore)


def chosen_satellites(settings: FleetSettings, window: WindowSettings | None = None) -> tuple[Satellite, ...]:
    if not settings.file:
        if settings.select:
            raise InputError("fleet.select: needs a fleet.file to choose from.")
        return ()
    satellites = read_satellites(settings.file, window, settings.ignore or ())
    return named_by("fleet.select", settings.select, satellites) if settings.select else satellites


def named_by(key: str, names: Sequence[str], satellites: Sequence[Satellite]) -> tuple[Satellite, ...]:
    """The satellites with any of these numbers or names, which the setting `key` gave."""
    for wanted in names:
        if not any(_matches(satellite, wanted) for satellite in satellites):
            raise InputError(f"{key}: no satellite has the number or name {wanted!r}. * matches any text.")
    return tuple(s for s in satellites if any(_matches(s, wanted) for wanted in names))


def _matches(satellite: Satellite, wanted: str) -> bool:
    pattern = wanted.casefold().replace("[", "[[]")  # names hold brackets
    return wanted.lstrip("0") == str(satellite.catalog_number) or fnmatch.fnmatchcase(
        satellite.name.casefold(), pattern
    )


def checked_fleet(satellites: Sequence[Satellite], start: datetime, until_min: float) -> Fleet:
    """The fleet, with warnings of stale epochs and of satellites that decay in the windows or soon after."""
    stale = [s for s in satellites if abs(s.epoch - start) > STALE and not (s.decay and s.decay <= start)]
    if stale:
        days = max(abs(s.epoch - start) for s in stale).days
        log.warning(
            "Stale element sets, with epochs up to %d days from the window's start (%s): %s. They are used, "
            "but their positions are uncertain. Get fresh ones, or set window.start.",
            days,
            f"{start:%Y-%m-%d}",
            some_names(stale),
        )
    ends = decay_times_min(satellites, start, until_min) if satellites else None
    fleet = Fleet(satellites, start, ends)
    _warn_of_decays(fleet, until_min)
    lost = [s for s, end in zip(satellites, fleet.ends_min, strict=True) if end == -math.inf]
    if lost:
        log.warning(
            "SGP4 cannot follow these back from their epochs to the window, so they do not count: %s.",
            some_names(lost),
        )
    return fleet


def _warn_of_decays(fleet: Fleet, until_min: float) -> None:
    ahead_min = until_min + LOOK_AHEAD / timedelta(minutes=1)
    # A few probes pick out the satellites that are worth many.
    probes_min = until_min + np.geomspace(10.0, ahead_min - until_min, 16)
    fails = np.isnan(Fleet(fleet.satellites, fleet.start).teme_km(probes_min)).sum(axis=(1, 2))
    doomed = [n for n, satellite in enumerate(fleet.satellites) if fails[n] or satellite.decay]
    later = np.full(len(fleet), np.inf)
    later[doomed] = decay_times_min([fleet.satellites[n] for n in doomed], fleet.start, ahead_min)
    before, during, after = [], [], []
    for satellite, end, later_end in zip(fleet.satellites, fleet.ends_min, later, strict=True):
        if -math.inf < end <= 0:
            before.append((end, satellite))
        elif 0 < end <= until_min:
            during.append((end, satellite))
        elif end > until_min and 0 < later_end <= ahead_min:
            after.append((later_end, satellite))
    for decays, consequence in (
        (before, "before the window starts, so they count for nothing"),
        (during, "before the window ends, and each counts only until then"),
        (after, f"within {LOOK_AHEAD.days} days after the window, so later figures are without them"),
    ):
        if decays:
            first = sorted(decays, key=lambda each: each[0])[:3]
            more = f"; and {len(decays) - 3:,} more" * (len(decays) > 3)
            listed = "; ".join(_decay(satellite, end, fleet.start) for end, satellite in first)
            log.warning("Satellites of the fleet decay %s: %s%s.", consequence, listed, more)


def _decay(satellite: Satellite, end_min: float, start: datetime) -> str:
    """Which satellite decays when, and on whose word."""
    name, moment = some_names([satellite]), start + timedelta(minutes=end_min)
    if satellite.decay and abs(satellite.decay - moment) < timedelta(seconds=1):
        return f"{name} has the decay date {satellite.decay:%Y-%m-%d} (DECAY_DATE)"
    age = f"{end_min / 60:.0f} h" if end_min < 72 * 60 else f"{end_min / MINUTES_PER_DAY:.0f} days"
    return f"{name} decays {f'after about {age}, ' if end_min >= 30 else ''}on {moment:%Y-%m-%d}, by SGP4"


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
    """Refuse a design that decays in the window. Only a fixed fleet's satellites may stop counting."""
    ends = decay_times_min(design, start, until_min)
    decayed = [s for s, end in zip(design, ends, strict=True) if end <= until_min]
    if decayed:
        raise InputError(
            f"design: by SGP4 or a decay date, these decay before the window's end: {some_names(decayed)}. "
            "Give the file as fleet.file, whose satellites count until they decay, or change the window."
        )


def some_names(satellites: Sequence[Satellite]) -> str:
    names = ", ".join(s.name or str(s.catalog_number) for s in satellites[:3])
    return names + (f" and {len(satellites) - 3:,} more" if len(satellites) > 3 else "")
