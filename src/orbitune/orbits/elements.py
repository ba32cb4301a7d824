"""SGP4's mean elements in two forms, and the conversions between them.

`Elements` holds arrays or tensors, in km and radians, for the optimizer. A `Satellite` is one element set, in
the units of TLE and OMM files. SGP4's secular rates carry both through time, and define the sun-synchronous,
repeating and geosynchronous orbits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from types import ModuleType
from typing import NamedTuple

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.earth_gravity import wgs72

from orbitune.arrays import AnyArray, Bools, to_numpy
from orbitune.errors import InputError
from orbitune.orbits.constants import (
    EARTH_RADIUS_KM,
    EARTH_RATE_RAD_MIN,
    MINUTES_PER_DAY,
    MU_KM3_MIN2,
    SUN_RATE_RAD_MIN,
)
from orbitune.settings.constellation import Layout

_ROUNDS = 4  # of a fixed-point iteration, each of which gains about two digits
# The fastest drift in longitude of a geosynchronous satellite on station, which is 16 km of altitude. One
# that drifts faster is taken to be relocating, or in a graveyard orbit.
_STATIONED_RAD_MIN = math.radians(0.2) / MINUTES_PER_DAY
RAD_MIN_PER_REV_DAY = math.tau / MINUTES_PER_DAY
FIRST_CATALOG_NUMBER = 90001  # no cataloged object has a number in the 90000s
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
    decay: datetime | None = None  # when a catalog says that it re-entered

    def named_as(self, other: "Satellite") -> "Satellite":
        """Return this orbit with the name, catalog number and designator of another satellite."""
        return replace(
            self, name=other.name, catalog_number=other.catalog_number, designator=other.designator
        )

    def satrec(self) -> Satrec:
        record = Satrec()
        record.sgp4init(
            WGS72,
            "i",
            0,  # in place of the catalog number, as the package refuses those above 339999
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


def perigee_rate_rad_min(mean_motion_rad_min: AnyArray, eccentricity: AnyArray) -> AnyArray:
    """Return the angular rate about the Earth's center at perigee, where it is largest."""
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
            arrays.append(to_numpy(values))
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
    inside = "puts the perigee inside the Earth at its eccentricity. It is measured from the Earth's center"
    refuse("semi_major_km", a * (1 - e) <= EARTH_RADIUS_KM, inside)


# SGP4's secular rates.


def rates_rad_min(
    size_km: AnyArray, eccentricity: AnyArray, cos_i: AnyArray
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the rates of the argument of latitude, of the RAAN divided by cos i, and of the perigee.

    They are from section 6 of Spacetrack Report 3. `size_km` is the semi-major axis.
    """
    kozai = mean_motion_rad_min(size_km)
    c2 = cos_i * cos_i
    beta2 = 1 - eccentricity * eccentricity
    beta = beta2**0.5
    tilt = 3 * c2 - 1

    # Element sets state Kozai's mean motion, and the rates are in terms of Brouwer's.
    oblateness = 0.75 * wgs72.j2 * tilt / (beta * beta2)
    a = (wgs72.xke / kozai) ** (2 / 3)
    delta = oblateness / a**2
    a = a * (1 - delta / 3 - delta**2 - 134 / 81 * delta**3)
    motion = kozai / (1 + oblateness / a**2)

    per_p2 = ((wgs72.xke / motion) ** (2 / 3) * beta2) ** -2  # p is the semi-latus rectum, in Earth radii
    j2 = 0.75 * wgs72.j2 * per_p2
    j2_squared = 3 / 64 * (wgs72.j2 * per_p2) ** 2
    j4 = wgs72.j4 * per_p2**2
    anomaly = 1 + beta * (j2 * tilt + j2_squared * (13 - 78 * c2 + 137 * c2**2))
    perigee = (
        j2 * (5 * c2 - 1)
        + j2_squared * (7 - 114 * c2 + 395 * c2**2)
        - 15 / 32 * j4 * (3 - 36 * c2 + 49 * c2**2)
    )
    node = -2 * j2 + 8 * j2_squared * (4 - 19 * c2) - 15 / 16 * j4 * (3 - 7 * c2)
    return motion * (anomaly + perigee), motion * node, motion * perigee


def cancelled_drift_rad_min(longitude_rate: AnyArray) -> AnyArray:
    """Return the eastward drift that a geosynchronous satellite's operator cancels, or 0 for any other.

    `longitude_rate` is the sum of the rates of the RAAN, the argument of perigee and the mean anomaly.
    """
    drift = longitude_rate - EARTH_RATE_RAD_MIN
    return drift * (abs(drift) < _STATIONED_RAD_MIN)


def sun_synchronous_cosine(xp: ModuleType, size_km: AnyArray, eccentricity: AnyArray) -> AnyArray:
    """Return the cos i at which the RAAN follows the mean Sun. Below -1 there is no such orbit."""
    cos_i = 0.0 * size_km
    for _ in range(_ROUNDS - 1):
        cos_i = SUN_RATE_RAD_MIN / rates_rad_min(size_km, eccentricity, xp.clip(cos_i, -1.0, 1.0))[1]
    return cos_i


def repeating_size_km(
    xp: ModuleType, orbits_per_day: float, eccentricity: AnyArray, cos_i: AnyArray | None
) -> AnyArray:
    """Return the semi-major axis that makes so many orbits while the Earth turns once under the node.

    With `cos_i` None the orbit is sun-synchronous too.
    """
    size_km = semi_major_km(orbits_per_day * EARTH_RATE_RAD_MIN) + 0.0 * eccentricity
    for _ in range(_ROUNDS):
        cosine = cos_i
        if cosine is None:
            cosine = xp.clip(sun_synchronous_cosine(xp, size_km, eccentricity), -1.0, 1.0)
        along, node, _ = rates_rad_min(size_km, eccentricity, cosine)
        size_km = size_km * (along / (orbits_per_day * (EARTH_RATE_RAD_MIN - node * cosine))) ** (2 / 3)
    return size_km
