"""Element sets propagated by the `sgp4` package: the full model, each satellite from its own epoch."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from sgp4.api import Satrec, SatrecArray

from orbitune.arrays import Floats
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.frames import J2000_JULIAN_DATE, days_since_j2000
from orbitune.orbits.satellite import Satellite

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
