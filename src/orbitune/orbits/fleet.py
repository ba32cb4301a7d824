"""Element sets propagated by the `sgp4` package, with or without station keeping.

This is the full model, with drag and the deep-space terms, and it runs each satellite from its own epoch.

A satellite's slot is its orbit as the Earth's oblateness alone would turn it: the size, eccentricity and
inclination stay, and the other three elements advance at SGP4's secular rates. Its operator cancels the rest,
which is drag and, in high orbits, the Moon, the Sun and resonance. A geosynchronous satellite also keeps the
mean longitude that it has at its epoch, and the satellites of one shell keep their spacing. A window begins
with the satellite in its slot, and it does not maneuver within the window.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property, lru_cache

import numpy as np
from sgp4.api import Satrec, SatrecArray

from orbitune.arrays import Floats, Ints
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import (
    RAD_MIN_PER_REV_DAY,
    Satellite,
    cancelled_drift_rad_min,
    rates_rad_min,
    semi_major_km,
)
from orbitune.orbits.frames import J2000_JULIAN_DATE, days_since_j2000

REENTRY_DAYS = 30  # a satellite that SGP4 has decay sooner than this is taken to be re-entering

_MINUTE = timedelta(minutes=1)
_CACHED_POSITIONS = 1_000_000  # by each `Fleet`: 24 MB
_CACHED_SATELLITE_WINDOWS = 2000  # by a `LifetimeFleet`; each caches some 40 kB of positions
# Where a decay is looked for, as fractions of the time from the epoch. SGP4 fails for a time that scales with
# the satellite's life, however short that is, so half of the probes crowd towards the epoch.
_DECAY_PROBES = np.union1d(np.linspace(0, 1, 48), np.geomspace(1e-5, 1, 48))
_GEOSYNCHRONOUS_REV_DAY = 1.1  # a slower satellite keeps a longitude, and not a place in a shell


class Fleet:
    """Satellites as SGP4 propagates them. Time is in minutes from `start`; `ends_min` is when each decays."""

    def __init__(
        self, satellites: Sequence[Satellite], start: datetime, ends_min: Floats | None = None
    ) -> None:
        self.satellites = tuple(satellites)
        self.start = start
        self.ends_min = np.full(len(satellites), np.inf) if ends_min is None else ends_min
        self._records = SatrecArray([satellite.satrec() for satellite in satellites])
        # A search verifies hundreds of designs beside the same fleet, at the same times.
        self._cache: dict[bytes, Floats] = {}

    def __len__(self) -> int:
        return len(self.satellites)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Fleet, (self.satellites, self.start, self.ends_min)  # sgp4's records do not pickle

    def teme_km(self, minutes: Floats) -> Floats:
        """Return read-only positions [satellites, times, 3], which are NaN once a satellite has decayed."""
        key = minutes.tobytes()
        if key in self._cache:
            return self._cache[key]
        if not self.satellites:
            return np.empty((0, len(minutes), 3))
        whole, fraction = divmod(float(days_since_j2000(self.start, 0.0)), 1.0)
        dates = np.full(len(minutes), J2000_JULIAN_DATE + whole)
        errors, positions, _ = self._records.sgp4(dates, fraction + minutes / MINUTES_PER_DAY)
        positions[(errors != 0) | (minutes >= self.ends_min[:, None])] = np.nan
        positions.flags.writeable = False
        cached = list(self._cache.values())  # a copy, as another thread may add to it
        if sum(array.size for array in [*cached, positions]) <= 3 * _CACHED_POSITIONS:
            self._cache[key] = positions
        return positions


class LifetimeFleet:
    """An existing fleet in any window that ends by `until_min`, with or without station keeping."""

    def __init__(self, fleet: Fleet, until_min: float) -> None:
        self._fleet = fleet
        self.until_min = until_min
        self._kept: dict[float, Fleet] = {}  # by the start of the window

    @cached_property
    def free(self) -> Fleet:
        """The fleet without station keeping. Each satellite counts until SGP4 has it decay."""
        satellites, start = self._fleet.satellites, self._fleet.start
        ends_min = np.minimum(decay_times_min(satellites, start, self.until_min), self._fleet.ends_min)
        return Fleet(satellites, start, ends_min)

    @cached_property
    def stations(self) -> tuple[Satellite, ...]:
        """The element sets that the satellites are kept to."""
        return _spaced_in_shells(self._fleet.satellites)

    @cached_property
    def needs_station_keeping(self) -> bool:
        """Whether `kept` differs from `free`."""
        return any(map(needs_station_keeping, self.stations)) or self.stations != self._fleet.satellites

    def kept(self, start_min: float) -> Fleet:
        """Return the fleet on station, for the window that begins at `start_min`."""
        fleet = self._kept.get(start_min)
        if fleet is None:
            start = self._fleet.start
            satellites = on_station(self.stations, start + timedelta(minutes=start_min))
            fleet = Fleet(satellites, start, self._kept_ends_min)
            if (len(self._kept) + 1) * max(1, len(fleet)) > _CACHED_SATELLITE_WINDOWS:
                self._kept.clear()
            self._kept[start_min] = fleet
        return fleet

    @cached_property
    def _kept_ends_min(self) -> Floats:
        return np.minimum(kept_ends_min(self._fleet.satellites, self._fleet.start), self._fleet.ends_min)


def decay_times_min(satellites: Sequence[Satellite], start: datetime, until_min: float) -> Floats:
    """Return when each satellite decays, in minutes from `start`, or infinity if not by `until_min`.

    That is its cataloged date of decay, or else when SGP4 first fails. Long after a decay SGP4 can return
    positions again without an error, so the whole time from the epoch is probed. A satellite whose epoch is
    after `until_min`, and that fails on the way back, never counts.
    """
    ends_min = np.full(len(satellites), np.inf)
    for n, satellite in enumerate(satellites):
        record = satellite.satrec()
        epoch_min = (satellite.epoch - start).total_seconds() / 60
        age_min = _first_failure_min(record, _DECAY_PROBES * (until_min - epoch_min))
        if age_min < 0:
            ends_min[n] = -np.inf
            continue
        if 0 < epoch_min + age_min < np.inf:  # probe finely, as SGP4 at first fails only near perigee
            age_min = _first_failure_min(record, np.linspace(0, age_min, 4096))
        decay_min = (satellite.decay - start).total_seconds() / 60 if satellite.decay else np.inf
        ends_min[n] = min(epoch_min + age_min, decay_min if decay_min <= until_min else np.inf)
    return ends_min


def _first_failure_min(record: Satrec, ages_min: Floats) -> float:
    """Return the first of these times since the epoch at which SGP4 fails, or infinity."""
    days = record.jdsatepochF + ages_min / MINUTES_PER_DAY
    failed = record.sgp4_array(np.full(len(days), record.jdsatepoch), days)[0] != 0
    return float(ages_min[failed.argmax()]) if failed.any() else np.inf


@lru_cache(maxsize=4)
def kept_ends_min(satellites: tuple[Satellite, ...], start: datetime) -> Floats:
    """Return when each kept satellite decays: never, unless it is re-entering or its file gives a date."""
    soon_min = REENTRY_DAYS * MINUTES_PER_DAY
    ends_min = decay_times_min(satellites, start, soon_min)
    dated_min = [(s.decay - start) / _MINUTE if s.decay else np.inf for s in satellites]
    return np.where(ends_min <= soon_min, ends_min, dated_min)


def needs_station_keeping(satellite: Satellite) -> bool:
    """Return whether the satellite would leave its slot, through drag or the deep-space terms."""
    # Those terms begin below about 6.4 revolutions a day, so a low orbit is spared the making of a record.
    is_deep_space = satellite.mean_motion_rev_day < 7 and satellite.satrec().method == "d"
    return satellite.bstar != 0 or is_deep_space


def on_station(satellites: Sequence[Satellite], moment: datetime) -> list[Satellite]:
    """Return element sets without drag that have the satellites in their slots at this moment."""
    kept = list(satellites)
    for n, satellite in enumerate(satellites):
        if needs_station_keeping(satellite):
            record = satellite.satrec()
            minutes = (moment - satellite.epoch) / _MINUTE
            drift = cancelled_drift_rad_min(record.nodedot + record.argpdot + record.mdot)
            kept[n] = replace(
                satellite,
                epoch=moment,
                raan_deg=math.degrees(record.nodeo + record.nodedot * minutes) % 360,
                arg_perigee_deg=math.degrees(record.argpo + record.argpdot * minutes) % 360,
                mean_anomaly_deg=math.degrees(record.mo + (record.mdot - drift) * minutes) % 360,
                bstar=0.0,
            )
    return kept


@lru_cache(maxsize=4)  # every window of a design asks
def design_stations(design: tuple[Satellite, ...]) -> tuple[Satellite, ...]:
    """Return the element sets that a design is kept to. A planned design's are its own, exactly."""
    is_tracked = any(satellite.bstar or satellite.mean_motion_dot for satellite in design)
    return _spaced_in_shells(design) if is_tracked else design


def _spaced_in_shells(satellites: Sequence[Satellite]) -> tuple[Satellite, ...]:
    """Return the element sets, corrected so that the satellites of each shell keep their spacing.

    A tracked satellite is caught somewhere in its cycle of burns, some meters above or below its slot.
    Left like that, it would drift round the shell. So each is given its shell's median rate along the track.
    """
    motion = np.array([satellite.mean_motion_rev_day for satellite in satellites], float)
    eccentricity = np.array([satellite.eccentricity for satellite in satellites], float)
    inclination = np.array([satellite.inclination_deg for satellite in satellites], float)
    shells: list[Ints] = [np.flatnonzero(motion > _GEOSYNCHRONOUS_REV_DAY)]
    # The satellites of a shell differ by less than these widths. The first is 0.9 km in a low orbit.
    for values, width in ((np.log(motion), 2e-4), (eccentricity, 0.03), (inclination, 5.0)):
        shells = [cluster for shell in shells for cluster in _clusters(shell, values, width)]
    for shell in shells:
        for alike in _clusters(shell, inclination, 0.1):  # their RAANs are kept together too
            inclination[alike] = np.median(inclination[alike])
        for _ in range(3):  # each round gains over two digits
            size_km = semi_major_km(motion[shell] * RAD_MIN_PER_REV_DAY)
            along, _, _ = rates_rad_min(size_km, eccentricity[shell], np.cos(np.radians(inclination[shell])))
            motion[shell] *= np.median(along) / along
    return tuple(
        replace(satellite, mean_motion_rev_day=n, inclination_deg=i)
        for satellite, n, i in zip(satellites, motion.tolist(), inclination.tolist(), strict=True)
    )


def _clusters(members: Ints, values: Floats, width: float) -> Iterator[Ints]:
    """Yield disjoint sets of two or more members whose values lie within `width`, the most crowded first."""
    members = members[np.argsort(values[members], kind="stable")]
    ends = np.searchsorted(values[members], values[members] + width, "right")
    is_free = np.ones(len(members), bool)
    for first in np.argsort(np.arange(len(members)) - ends, kind="stable"):
        cluster = slice(first, ends[first])
        if is_free[first] and is_free[cluster].sum() > 1:
            yield members[cluster][is_free[cluster]]
            is_free[cluster] = False
