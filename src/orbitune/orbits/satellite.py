"""One satellite's SGP4 element set, in the units that TLE and OMM files use."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from sgp4.api import WGS72, Satrec

from orbitune.orbits.constants import MINUTES_PER_DAY

SGP4_EPOCH = datetime(1949, 12, 31, tzinfo=UTC)
RAD_MIN_PER_REV_DAY = 2.0 * math.pi / MINUTES_PER_DAY


@dataclass(frozen=True)
class Satellite:
    """Mean elements in the TEME frame at `epoch`, which is in UTC and carries its time zone."""

    name: str
    catalog_number: int
    designator: str  # as OMM writes it, "1998-067A"; empty when unknown
    epoch: datetime
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    raan_deg: float
    arg_perigee_deg: float
    mean_anomaly_deg: float
    bstar: float = 0.0  # drag term, per Earth radius
    mean_motion_dot: float = 0.0  # this and the next as the files give them; SGP4 uses neither
    mean_motion_ddot: float = 0.0
    decay: datetime | None = None  # when a catalogue says that it came down

    def named_as(self, other: "Satellite") -> "Satellite":
        return replace(
            self, name=other.name, catalog_number=other.catalog_number, designator=other.designator
        )

    def satrec(self) -> Satrec:
        """The `sgp4` package's record. Its number is 0, as that package refuses numbers above 339999."""
        record = Satrec()
        record.sgp4init(
            WGS72,
            "i",
            0,
            (self.epoch - SGP4_EPOCH) / timedelta(days=1),
            self.bstar,
            0.0,
            0.0,
            self.eccentricity,
            math.radians(self.arg_perigee_deg),
            math.radians(self.inclination_deg),
            math.radians(self.mean_anomaly_deg),
            self.mean_motion_rev_day * RAD_MIN_PER_REV_DAY,
            math.radians(self.raan_deg),
        )
        return record
