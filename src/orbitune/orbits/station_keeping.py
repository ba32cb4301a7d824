"""Satellites that are kept on station, and a fixed fleet in windows far from its epoch.

A satellite's station is its orbit as the Earth's oblateness alone would turn it: size, eccentricity and
inclination stay, and the node, the perigee and the mean anomaly advance at SGP4's secular rates. Its operator
cancels the rest, which is drag and, in high orbits, the Moon, the Sun and resonance. A geosynchronous
satellite also keeps the mean longitude that it has at its epoch. Each window begins with the satellite on its
station.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property, lru_cache

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet, decay_times_min
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.secular import held_drift_rad_min

PAST_SAVING_DAYS = 30  # a satellite that SGP4 has decay sooner than this is taken to be re-entering
_KEPT_SATELLITE_WINDOWS = 2000  # each remembers some 40 kB of positions


def needs_station_keeping(satellite: Satellite) -> bool:
    """Whether SGP4's free flight leaves the station."""
    return satellite.bstar != 0 or satellite.satrec().method == "d"


def on_station(satellites: Sequence[Satellite], moment: datetime) -> list[Satellite]:
    """Element sets without drag that have the satellites on their stations at this moment."""
    return [_carried(s, moment) if needs_station_keeping(s) else s for s in satellites]


@lru_cache(maxsize=4)  # every window of a design asks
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
    def needs_station_keeping(self) -> bool:
        return any(map(needs_station_keeping, self._fleet.satellites))

    def kept(self, start_min: float) -> Fleet:
        """On station in the window that begins then."""
        if (known := self._kept.get(start_min)) is not None:
            return known
        start = self._fleet.start
        satellites = on_station(self._fleet.satellites, start + timedelta(minutes=start_min))
        fleet = Fleet(satellites, start, self._kept_ends_min)
        if (len(self._kept) + 1) * max(1, len(fleet)) > _KEPT_SATELLITE_WINDOWS:
            self._kept.clear()
        self._kept[start_min] = fleet
        return fleet

    @cached_property
    def _kept_ends_min(self) -> Floats:
        return np.minimum(kept_ends_min(self._fleet.satellites, self._fleet.start), self._fleet.ends_min)
