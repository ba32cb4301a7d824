"""Mean elements of designed satellites as arrays, and their way to and from element sets."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.orbits.constants import MU_KM3_MIN2
from orbitune.orbits.satellite import RAD_MIN_PER_REV_DAY, Satellite

FIRST_CATALOG_NUMBER = 90001  # no catalogued object has a number in the 90000s
_TLE_EPOCH_STEP = timedelta(days=1) / 10**8


class Elements(NamedTuple):
    """Arrays or tensors of one shape, [..., satellites], in the TEME frame at the window's start."""

    semi_major_km: AnyArray
    eccentricity: AnyArray
    inclination_rad: AnyArray
    raan_rad: AnyArray
    arg_perigee_rad: AnyArray
    mean_anomaly_rad: AnyArray


def mean_motion_rad_min(semi_major_km: AnyArray) -> AnyArray:
    return math.sqrt(MU_KM3_MIN2) * semi_major_km**-1.5


def semi_major_km(mean_motion_rad_min: AnyArray) -> AnyArray:
    return MU_KM3_MIN2 ** (1 / 3) * mean_motion_rad_min ** (-2 / 3)


def to_satellites(
    elements: Elements, epoch: datetime, per_plane: int, first_number: int = FIRST_CATALOG_NUMBER
) -> tuple[Satellite, ...]:
    """Element sets rounded as a TLE rounds them, so that what is verified is what is exported."""
    midnight = epoch.replace(hour=0, minute=0, second=0, microsecond=0)
    epoch = midnight + round((epoch - midnight) / _TLE_EPOCH_STEP) * _TLE_EPOCH_STEP
    columns = (
        np.round(mean_motion_rad_min(elements.semi_major_km) / RAD_MIN_PER_REV_DAY, 8),
        np.round(elements.eccentricity, 7),
        np.round(np.degrees(elements.inclination_rad), 4),
        *(np.round(np.round(np.degrees(angle), 4) % 360, 4) for angle in elements[3:]),
    )
    return tuple(
        Satellite(
            f"ORBITUNE P{n // per_plane + 1}-S{n % per_plane + 1}",
            first_number + n,
            f"{epoch.year}-{999 - n // 24**3}{_piece(n % 24**3)}",
            epoch,
            *row,
        )
        for n, row in enumerate(np.column_stack(columns).tolist())
    )


def _piece(n: int) -> str:
    """A, B, ... AA, ...: the letters of an international designator, which leave out I and O."""
    letters = "ABCDEFGHJKLMNPQRSTUVWXYZ"
    return (_piece(n // 24 - 1) if n >= 24 else "") + letters[n % 24]


def from_satellites(satellites: Sequence[Satellite], epoch: datetime) -> Elements:
    """Their mean elements, carried to `epoch` at SGP4's secular rates."""
    rows = []
    for satellite in satellites:
        record, minutes = satellite.satrec(), (epoch - satellite.epoch) / timedelta(minutes=1)
        rows.append(
            (
                semi_major_km(record.no_kozai),
                record.ecco,
                record.inclo,
                record.nodeo + record.nodedot * minutes,
                record.argpo + record.argpdot * minutes,
                record.mo + record.mdot * minutes,
            )
        )
    return Elements(*np.array(rows).reshape(-1, 6).T)
