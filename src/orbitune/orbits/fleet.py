"""Satellites that are kept on station, and a fixed fleet in windows far from its epoch.

A satellite's station is its orbit as the Earth's oblateness alone would turn it: size, eccentricity and
inclination stay, and the node, the perigee and the mean anomaly advance at SGP4's secular rates. Its operator
cancels the rest, which is drag and, in high orbits, the Moon, the Sun and resonance. A geosynchronous
satellite also keeps the mean longitude that it has at its epoch, and the satellites of one shell keep their
spacing. Each window begins with the satellite on its station.

Element sets propagated by the `sgp4` package: the full model, each satellite from its own epoch.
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
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Satellite, semi_major_km
from orbitune.orbits.frames import J2000_JULIAN_DATE, days_since_j2000
from orbitune.orbits.secular import held_drift_rad_min, rates_rad_min

# Fractions of the way from an epoch. SGP4 fails for a time that scales with the satellite's life, however
# short that is, so half of the probes crowd towards the epoch.
_DECAY_PROBES = np.union1d(np.linspace(0, 1, 48), np.geomspace(1e-5, 1, 48))
_FINE_DECAY_PROBES = 4096
_REMEMBERED_POSITIONS = 1_000_000


class Fleet:
    """Time is in minutes from `start`. `ends_min` is when each satellite decays."""

    def __init__(
        self, satellites: Sequence[Satellite], start: datetime, ends_min: Floats | None = None
    ) -> None:
        self.satellites = tuple(satellites)
        self.start = start
        self.ends_min = np.full(len(satellites), np.inf) if ends_min is None else ends_min
        self._records = SatrecArray([satellite.satrec() for satellite in satellites])
        self._remembered: dict[bytes, Floats] = {}

    def __len__(self) -> int:
        return len(self.satellites)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Fleet, (self.satellites, self.start, self.ends_min)  # sgp4's records do not pickle

    def teme_km(self, minutes: Floats) -> Floats:
        """Positions [satellites, times, 3], read-only: NaN once a satellite has decayed."""
        key = minutes.tobytes()
        if key in self._remembered:
            return self._remembered[key]
        if not self.satellites:
            return np.empty((0, len(minutes), 3))
        whole, fraction = divmod(float(days_since_j2000(self.start, 0.0)), 1.0)
        dates = np.full(len(minutes), J2000_JULIAN_DATE + whole)
        errors, positions, _ = self._records.sgp4(dates, fraction + minutes / MINUTES_PER_DAY)
        positions[(errors != 0) | (minutes >= self.ends_min[:, None])] = np.nan
        positions.flags.writeable = False
        # A search verifies hundreds of designs beside the same fleet, on the same times.
        if (
            errors.size + sum(kept.size // 3 for kept in [*self._remembered.values()])
            <= _REMEMBERED_POSITIONS
        ):
            self._remembered[key] = positions
        return positions


def decay_times_min(satellites: Sequence[Satellite], start: datetime, until_min: float) -> Floats:
    """Each satellite's decay date or the first probe at which SGP4 fails; infinite if none by `until_min`.

    Long after a decay SGP4 can return positions again without an error, so the window alone does not tell.
    The same holds backwards: a satellite that fails between a later epoch and `until_min` never counts.
    """
    ends = np.full(len(satellites), np.inf)
    for n, satellite in enumerate(satellites):
        record, epoch_min = satellite.satrec(), (satellite.epoch - start).total_seconds() / 60
        age_min = _first_failure_min(record, _DECAY_PROBES * (until_min - epoch_min))
        if age_min < 0:
            ends[n] = -np.inf
            continue
        if 0 < epoch_min + age_min < np.inf:
            # At first it fails only near perigee, which few probes meet.
            age_min = _first_failure_min(record, np.linspace(0, age_min, _FINE_DECAY_PROBES))
        decay_min = (satellite.decay - start).total_seconds() / 60 if satellite.decay else np.inf
        ends[n] = min(epoch_min + age_min, decay_min if decay_min <= until_min else np.inf)
    return ends


def _first_failure_min(record: Satrec, ages_min: Floats) -> float:
    days = record.jdsatepochF + ages_min / MINUTES_PER_DAY
    failed = record.sgp4_array(np.full(len(days), record.jdsatepoch), days)[0] != 0
    return float(ages_min[failed.argmax()]) if failed.any() else np.inf


PAST_SAVING_DAYS = 30  # a satellite that SGP4 has decay sooner than this is taken to be re-entering
_KEPT_SATELLITE_WINDOWS = 2000  # each remembers some 40 kB of positions
# The satellites of a shell differ by less than these. The first is 0.9 km of height in a low orbit.
_SHELL_LOG_MOTION, _SHELL_ECCENTRICITY, _SHELL_INCLINATION_DEG = 2e-4, 0.03, 5.0
_SAME_INCLINATION_DEG = 0.1  # within which their nodes are kept together too
_SURELY_LOW_REV_DAY = 7.0  # SGP4 takes its deep-space terms below about 6.4
_CORRECTIONS = 3  # of the mean motion, each of which gains over two digits
_GEOSYNCHRONOUS_REV_DAY = 1.1  # a slower satellite keeps a longitude, and not a place in a shell


def needs_station_keeping(satellite: Satellite) -> bool:
    """Whether SGP4's free flight leaves the station."""
    is_high = satellite.mean_motion_rev_day < _SURELY_LOW_REV_DAY and satellite.satrec().method == "d"
    return satellite.bstar != 0 or is_high


def on_station(satellites: Sequence[Satellite], moment: datetime) -> list[Satellite]:
    """Element sets without drag that have the satellites on their stations at this moment."""
    return [_carried(s, moment) if needs_station_keeping(s) else s for s in satellites]


@lru_cache(maxsize=4)  # every window of a design asks
def design_stations(design: tuple[Satellite, ...]) -> tuple[Satellite, ...]:
    """`in_shells` for element sets that come from tracking. Those of a planned design are meant exactly."""
    return in_shells(design) if any(s.bstar or s.mean_motion_dot for s in design) else design


def in_shells(satellites: Sequence[Satellite]) -> tuple[Satellite, ...]:
    """The element sets with the small corrections by which the satellites of each shell keep their spacing.

    A tracked satellite is caught somewhere in its cycle of burns, some metres above or below its station.
    Left like that, it would drift round the shell. So each is given its shell's median rate along the track.
    """
    motion, eccentricity, inclination = np.reshape(
        [(s.mean_motion_rev_day, s.eccentricity, s.inclination_deg) for s in satellites], (-1, 3)
    ).T.copy()
    shells: list[Ints] = [np.flatnonzero(motion > _GEOSYNCHRONOUS_REV_DAY)]
    for values, width in (
        (np.log(motion), _SHELL_LOG_MOTION),
        (eccentricity, _SHELL_ECCENTRICITY),
        (inclination, _SHELL_INCLINATION_DEG),
    ):
        shells = [part for shell in shells for part in _clusters(shell, values, width)]
    for shell in shells:
        for alike in _clusters(shell, inclination, _SAME_INCLINATION_DEG):
            inclination[alike] = np.median(inclination[alike])
        for _ in range(_CORRECTIONS):
            size_km = semi_major_km(motion[shell] * RAD_MIN_PER_REV_DAY)
            along = rates_rad_min(size_km, eccentricity[shell], np.cos(np.radians(inclination[shell])))[0]
            motion[shell] *= np.median(along) / along
    return tuple(
        replace(satellite, mean_motion_rev_day=n, inclination_deg=i)
        for satellite, n, i in zip(satellites, motion.tolist(), inclination.tolist(), strict=True)
    )


def _clusters(members: Ints, values: Floats, width: float) -> Iterator[Ints]:
    """Sets of two or more members whose values lie within this width, the most crowded first."""
    members = members[np.argsort(values[members], kind="stable")]
    ends = np.searchsorted(values[members], values[members] + width, "right")
    is_free = np.ones(len(members), bool)
    for first in np.argsort(np.arange(len(members)) - ends, kind="stable"):
        cluster = slice(first, ends[first])
        if is_free[first] and is_free[cluster].sum() > 1:
            yield members[cluster][is_free[cluster]]
            is_free[cluster] = False


@lru_cache(maxsize=4)
def kept_ends_min(satellites: tuple[Satellite, ...], start: datetime) -> Floats:
    """When each kept satellite decays: never, unless it is past saving or its file gives a decay date."""
    soon_min = PAST_SAVING_DAYS * MINUTES_PER_DAY
    ends = decay_times_min(satellites, start, soon_min)
    dated = [(s.decay - start) / timedelta(minutes=1) if s.decay else np.inf for s in satellites]
    return np.where(ends <= soon_min, ends, dated)


def _carried(satellite: Satellite, epoch: datetime) -> Satellite:
    record, minutes = satellite.satrec(), (epoch - satellite.epoch) / timedelta(minutes=1)
    anomaly_rate = record.mdot - held_drift_rad_min(record.nodedot + record.argpdot + record.mdot)
    return replace(
        satellite,
        epoch=epoch,
        raan_deg=math.degrees(record.nodeo + record.nodedot * minutes) % 360,
        arg_perigee_deg=math.degrees(record.argpo + record.argpdot * minutes) % 360,
        mean_anomaly_deg=math.degrees(record.mo + anomaly_rate * minutes) % 360,
        bstar=0.0,
    )


class LaterFleet:
    """A fixed fleet in any window that ends by `until_min`: in free flight, or kept on station."""

    def __init__(self, fleet: Fleet, until_min: float) -> None:
        self._fleet, self._until_min = fleet, until_min
        self._kept: dict[float, Fleet] = {}

    @cached_property
    def free(self) -> Fleet:
        """Each satellite counts until SGP4 has it decay."""
        satellites, start = self._fleet.satellites, self._fleet.start
        ends_min = np.minimum(decay_times_min(satellites, start, self._until_min), self._fleet.ends_min)
        return Fleet(satellites, start, ends_min)

    @cached_property
    def stations(self) -> tuple[Satellite, ...]:
        """The element sets that it is kept to."""
        return in_shells(self._fleet.satellites)

    @cached_property
    def needs_station_keeping(self) -> bool:
        return any(map(needs_station_keeping, self.stations)) or self.stations != self._fleet.satellites

    def kept(self, start_min: float) -> Fleet:
        """On station in the window that begins then."""
        if (known := self._kept.get(start_min)) is not None:
            return known
        start = self._fleet.start
        satellites = on_station(self.stations, start + timedelta(minutes=start_min))
        fleet = Fleet(satellites, start, self._kept_ends_min)
        if (len(self._kept) + 1) * max(1, len(fleet)) > _KEPT_SATELLITE_WINDOWS:
            self._kept.clear()
        self._kept[start_min] = fleet
        return fleet

    @cached_property
    def _kept_ends_min(self) -> Floats:
        return np.minimum(kept_ends_min(self._fleet.satellites, self._fleet.start), self._fleet.ends_min)
