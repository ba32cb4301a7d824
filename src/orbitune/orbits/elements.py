"""Mean elements of designed satellites as arrays, and their way to and from element sets.

One satellite's SGP4 element set, in the units that TLE and OMM files use.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from sgp4.api import WGS72, Satrec

from orbitune.arrays import AnyArray, Bools, Floats, plain
from orbitune.errors import InputError
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY, MU_KM3_MIN2
from orbitune.settings.constellation import Layout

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


FIRST_CATALOG_NUMBER = 90001  # no catalogued object has a number in the 90000s
_TLE_EPOCH_STEP = timedelta(days=1) / 10**8


class Elements(NamedTuple):
    """SGP4's mean elements at the mission's start, in the TEME frame.

    They are tensors or arrays of one shape, [designs, satellites], with the satellites plane by plane.
    """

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


def check_elements(elements: Elements, designs: int | None, satellites: int | None) -> None:
    """Refuse elements from a user that are no orbits, or are not of so many designs and satellites."""
    if not isinstance(elements, Elements):
        raise InputError(f"elements: must be an orbitune.Elements (got {type(elements).__name__}).")
    arrays = in_numpy(elements)
    shapes = [each.shape for each in arrays if each.ndim == 2 and each.size]
    usual = max(shapes, key=shapes.count, default=(1, 1))
    wanted = designs or usual[0], satellites or usual[1]
    for name, each in zip(Elements._fields, arrays, strict=True):
        if each.shape != wanted:
            raise InputError(
                f"elements.{name}: has the shape {list(each.shape)}, but needs [designs, satellites], "
                f"which is {list(wanted)}."
            )
        _refuse_any(name, ~np.isfinite(each), each, "is not finite")
    size_km, e, tilt = arrays[:3]
    _refuse_any("eccentricity", (e < 0) | (e >= 1), e, "must be at least 0 and under 1")
    _refuse_any("inclination_rad", (tilt < 0) | (tilt > math.pi + 1e-6), tilt, "must lie from 0 to pi")
    perigee_km = size_km * (1 - e) - EARTH_RADIUS_KM
    inside = "puts the perigee inside the Earth at its eccentricity. It counts from the Earth's centre"
    _refuse_any("semi_major_km", perigee_km <= 0, size_km, inside)


def in_numpy(elements: Elements) -> Elements:
    """The same values in float64 arrays, outside any graph."""
    arrays = []
    for name, each in zip(Elements._fields, elements, strict=True):
        try:
            arrays.append(plain(each))
        except (TypeError, ValueError):
            raise InputError(f"elements.{name}: must be a tensor of numbers (got {each!r:.80}).") from None
    return Elements(*arrays)


def _refuse_any(name: str, is_wrong: Bools, values: Floats, problem: str) -> None:
    if is_wrong.any():
        place = np.argwhere(is_wrong)[0].tolist()
        raise InputError(f"elements.{name}: {values[is_wrong][0]:g}, at {place}, {problem}.")


def to_satellites(
    elements: Elements, epoch: datetime, layout: Layout, first_number: int = FIRST_CATALOG_NUMBER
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
            f"{layout.groups[n] or 'ORBITUNE'} P{layout.plane[n] + 1}-S{layout.place[n] + 1}",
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
