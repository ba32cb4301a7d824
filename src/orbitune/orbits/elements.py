"""SGP4's mean elements in two forms, and the conversions between them.

`Elements` holds arrays or tensors, in km and radians, for the optimizer. A `Satellite` is one element set, in
the units of TLE and OMM files.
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

RAD_MIN_PER_REV_DAY = math.tau / MINUTES_PER_DAY
FIRST_CATALOG_NUMBER = 90001  # no catalogued object has a number in the 90000s
_SGP4_EPOCH = datetime(1949, 12, 31, tzinfo=UTC)  # from which `Satrec.sgp4init` counts days
_TLE_EPOCH_STEP = timedelta(days=1) / 10**8  # the last digit of a TLE's epoch
_PIECE_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # of an international designator, which has no I or O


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
    mean_motion_dot: float = 0.0  # as the file gives it; SGP4 does not use it
    mean_motion_ddot: float = 0.0  # likewise
    decay: datetime | None = None  # when a catalogue says that it re-entered

    def named_as(self, other: "Satellite") -> "Satellite":
        """Return this orbit with the name, catalogue number and designator of another satellite."""
        return replace(
            self, name=other.name, catalog_number=other.catalog_number, designator=other.designator
        )

    def satrec(self) -> Satrec:
        """Return the `sgp4` package's record of this orbit."""
        record = Satrec()
        record.sgp4init(
            WGS72,
            "i",
            0,  # in place of the catalogue number, as the package refuses those above 339999
            (self.epoch - _SGP4_EPOCH) / timedelta(days=1),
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


def mean_motion_rad_min(semi_major_km: AnyArray) -> AnyArray:
    return math.sqrt(MU_KM3_MIN2) * semi_major_km**-1.5


def semi_major_km(mean_motion_rad_min: AnyArray) -> AnyArray:
    return MU_KM3_MIN2 ** (1 / 3) * mean_motion_rad_min ** (-2 / 3)


def perigee_rate_rad_min(mean_motion_rad_min: Floats, eccentricity: Floats) -> Floats:
    """Return the angular rate about the Earth's centre at perigee, where it is greatest."""
    return mean_motion_rad_min * np.sqrt(1 + eccentricity) / (1 - eccentricity) ** 1.5


def to_satellites(
    elements: Elements, epoch: datetime, layout: Layout, first_number: int = FIRST_CATALOG_NUMBER
) -> tuple[Satellite, ...]:
    """Return one design's element sets, rounded as a TLE is, so that what is verified is what is exported."""
    midnight = epoch.replace(hour=0, minute=0, second=0, microsecond=0)
    epoch = midnight + round((epoch - midnight) / _TLE_EPOCH_STEP) * _TLE_EPOCH_STEP
    columns = (
        np.round(mean_motion_rad_min(elements.semi_major_km) / RAD_MIN_PER_REV_DAY, 8),
        np.round(elements.eccentricity, 7),
        np.round(np.degrees(elements.inclination_rad), 4),
        *(np.round(np.round(np.degrees(angle), 4) % 360, 4) for angle in elements[3:]),
    )
    satellites = []
    for n, row in enumerate(np.column_stack(columns).tolist()):
        name = f"{layout.groups[n] or 'ORBITUNE'} P{layout.plane[n] + 1}-S{layout.place[n] + 1}"
        # Launch numbers count down from 999, far from any real launch of the year.
        launch, piece = divmod(n, len(_PIECE_LETTERS) ** 3)
        designator = f"{epoch.year}-{999 - launch}{_piece_letters(piece)}"
        satellites.append(Satellite(name, first_number + n, designator, epoch, *row))
    return tuple(satellites)


def _piece_letters(piece: int) -> str:
    """Return A, B, ... Z, AA, AB, ... for 0, 1, ..."""
    leading, last = divmod(piece, len(_PIECE_LETTERS))
    return (_piece_letters(leading - 1) if leading else "") + _PIECE_LETTERS[last]


def from_satellites(satellites: Sequence[Satellite], epoch: datetime) -> Elements:
    """Return their mean elements, each [satellites], carried to `epoch` at SGP4's secular rates."""
    rows = []
    for satellite in satellites:
        record = satellite.satrec()
        minutes = (epoch - satellite.epoch) / timedelta(minutes=1)
        raan = record.nodeo + record.nodedot * minutes
        arg_perigee = record.argpo + record.argpdot * minutes
        mean_anomaly = record.mo + record.mdot * minutes
        rows.append(
            (semi_major_km(record.no_kozai), record.ecco, record.inclo, raan, arg_perigee, mean_anomaly)
        )
    return Elements(*np.array(rows).reshape(-1, 6).T)


def in_numpy(elements: Elements) -> Elements:
    """Return the same values as float64 arrays, outside the autograd graph."""
    arrays = []
    for name, values in elements._asdict().items():
        try:
            arrays.append(plain(values))
        except (TypeError, ValueError):
            raise InputError(f"elements.{name}: must be a tensor of numbers (got {values!r:.80}).") from None
    return Elements(*arrays)


def check_elements(elements: Elements, designs: int | None, satellites: int | None) -> None:
    """Refuse a user's elements unless they are orbits, [designs, satellites]. None allows any count."""
    if not isinstance(elements, Elements):
        raise InputError(f"elements: must be an orbitune.Elements (got {type(elements).__name__}).")
    elements = in_numpy(elements)
    shapes = [values.shape for values in elements if values.ndim == 2 and values.size]
    commonest = max(shapes, key=shapes.count, default=(1, 1))
    shape = designs or commonest[0], satellites or commonest[1]

    def refuse(name: str, is_wrong: Bools, reason: str) -> None:
        if is_wrong.any():
            value = getattr(elements, name)[is_wrong][0]
            raise InputError(f"elements.{name}: {value:g}, at {np.argwhere(is_wrong)[0].tolist()}, {reason}.")

    for name, values in elements._asdict().items():
        if values.shape != shape:
            raise InputError(
                f"elements.{name}: has the shape {list(values.shape)}, but needs [designs, satellites], "
                f"which is {list(shape)}."
            )
        refuse(name, ~np.isfinite(values), "is not finite")
    a, e, i = elements[:3]
    refuse("eccentricity", (e < 0) | (e >= 1), "must be at least 0 and under 1")
    refuse("inclination_rad", (i < 0) | (i > math.pi + 1e-6), "must lie from 0 to pi")
    inside = "puts the perigee inside the Earth at its eccentricity. It counts from the Earth's centre"
    refuse("semi_major_km", a * (1 - e) <= EARTH_RADIUS_KM, inside)
