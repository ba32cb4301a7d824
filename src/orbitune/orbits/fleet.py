"""Element sets propagated by the `sgp4` package: the full model, each satellite from its own epoch."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from sgp4.api import SatrecArray

from orbitune.arrays import Floats
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.frames import J2000_JULIAN_DATE, days_since_j2000
from orbitune.orbits.satellite import Satellite

_DECAY_PROBES = 48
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
        """Positions [satellites, times, 3]: NaN once a satellite has decayed. Callers must not change them."""
        key = minutes.tobytes()
        if key in self._remembered:
            return self._remembered[key]
        if not self.satellites:
            return np.empty((0, len(minutes), 3))
        whole, fraction = divmod(float(days_since_j2000(self.start, 0.0)), 1.0)
        dates = np.full(len(minutes), J2000_JULIAN_DATE + whole)
        errors, positions, _ = self._records.sgp4(dates, fraction + minutes / MINUTES_PER_DAY)
        positions[(errors != 0) | (minutes >= self.ends_min[:, None])] = np.nan
        # A search verifies hundreds of designs beside the same fleet, on the same times.
        if errors.size + sum(kept.size // 3 for kept in self._remembered.values()) <= _REMEMBERED_POSITIONS:
            self._remembered[key] = positions
        return positions


def decay_times_min(satellites: Sequence[Satellite], start: datetime, until_min: float) -> Floats:
    """The first of some probes, from each epoch on, at which SGP4 fails; infinite if it never does.

    Long after a decay SGP4 can return positions again without an error, so the window alone does not tell.
    """
    ends = np.full(len(satellites), np.inf)
    for n, satellite in enumerate(satellites):
        record = satellite.satrec()
        epoch_min = (satellite.epoch - start).total_seconds() / 60
        minutes = np.linspace(min(epoch_min, 0.0), until_min, _DECAY_PROBES)
        days = record.jdsatepochF + (minutes - epoch_min) / MINUTES_PER_DAY
        failed = record.sgp4_array(np.full(_DECAY_PROBES, record.jdsatepoch), days)[0] != 0
        failed &= minutes >= min(epoch_min, until_min)
        if failed.any():
            ends[n] = minutes[failed.argmax()]
    return ends
