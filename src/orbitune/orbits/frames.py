"""Reference frames and directions: sidereal time, TEME to Earth-fixed, the Sun, and the direction of flight.

Times are a `start` in UTC and minutes since then.
"""

import math
from datetime import UTC, datetime, timedelta
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels.access import BROADSIDE_RADII
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN, MINUTES_PER_DAY

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
J2000_JULIAN_DATE = 2451545.0
# No satellite goes half way round its orbit in this time, so samples this close show its direction of flight.
LONGEST_STEP_MIN = 30.0
_TINY = 1e-24  # guards a division by a squared length, as a decayed satellite is at the Earth's center


def days_since_j2000(start: datetime, minutes: Floats | float) -> Floats:
    return (start - J2000) / timedelta(days=1) + np.asarray(minutes) / MINUTES_PER_DAY


def sidereal_rad(start: datetime, minutes: Floats | float) -> Floats:
    """Return Greenwich mean sidereal time (IAU 1982), with UTC standing in for UT1."""
    days = days_since_j2000(start, minutes)
    centuries = days / 36525
    seconds = 67310.54841 + centuries * (8640184.812866 + centuries * (0.093104 - 6.2e-6 * centuries))
    return math.tau * ((seconds / 86400 + days % 1) % 1)


def midnight_raan_rad(moment: datetime) -> float:
    """Return the right ascension at which mean local time is 0 h."""
    return float(sidereal_rad(moment, 0.0) - math.tau * ((days_since_j2000(moment, 0.0) + 0.5) % 1))


def earth_fixed(teme: Floats, sidereal: Floats) -> Floats:
    """Rotate TEME vectors [..., times, 3] by sidereal angles [times]. Polar motion, 15 m, is left out."""
    cosine, sine = np.cos(sidereal), np.sin(sidereal)
    x, y, z = teme[..., 0], teme[..., 1], teme[..., 2]
    return np.stack([cosine * x + sine * y, cosine * y - sine * x, z], axis=-1)


def sun_direction(start: datetime, minutes: Floats) -> Floats:
    """Return Earth-fixed unit vectors towards the Sun, [..., 3]."""
    return earth_fixed(sun_in_teme(start, minutes), sidereal_rad(start, minutes))


def sun_in_teme(start: datetime, minutes: Floats) -> Floats:
    """Return unit vectors [..., 3], by the Astronomical Almanac's low-precision formula (0.01 deg)."""
    days = days_since_j2000(start, minutes)
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    sine = np.sin(longitude)
    return np.stack([np.cos(longitude), np.cos(obliquity) * sine, np.sin(obliquity) * sine], axis=-1)


def flight_normals(xp: ModuleType, positions: AnyArray, dt_min: float, is_broadside: bool) -> AnyArray:
    """Return unit vectors to the left of the direction of flight, shaped like the positions.

    They are the normals of the orbit. With `is_broadside` they are those of the ground track, up to a radius
    of `BROADSIDE_RADII`, since a radar steers to zero Doppler.

    Args:
        xp: numpy or torch.
        positions: [..., 3, times], Earth-fixed, in Earth radii, at times that are `dt_min` apart.
    """
    if not is_broadside:
        return _orbit_normals(xp, positions, dt_min)
    over_ground = _orbit_normals(xp, positions, 0.0)  # a step of 0 leaves the Earth's rotation in
    is_low = _dot(positions, positions) < BROADSIDE_RADII**2
    if xp is np and is_low.all():  # to ask this of a tensor would make the host wait for a GPU
        return over_ground
    return xp.where(is_low, over_ground, _orbit_normals(xp, positions, dt_min))


def ground_track_rates(xp: ModuleType, positions: AnyArray, dt_min: float) -> AnyArray:
    """Return the ground track's angular velocity about the Earth's center, in radians a minute.

    The arguments and the shape are as for `flight_normals`.
    """
    normals = _orbit_normals(xp, positions, dt_min)
    forward = xp.linalg.cross(xp.moveaxis(normals, -2, -1), xp.moveaxis(positions, -2, -1))
    forward = xp.moveaxis(forward, -1, -2)
    ahead, behind = (
        xp.arctan2(_dot(neighbor, forward), _dot(neighbor, positions))
        for neighbor in _neighbors(xp, positions, dt_min)
    )
    # Central differences of the angle along the orbit, and one-sided ones at the ends.
    steps = xp.concatenate([ahead[..., :1], (ahead - behind)[..., 1:-1] / 2, -behind[..., -1:]], axis=-1)
    x, y, z = xp.moveaxis(steps / dt_min * normals, -2, 0)
    relative = xp.stack([x, y, z - EARTH_RATE_RAD_MIN], axis=-2)
    # A spin about the vertical does not move the sub-satellite point.
    return relative - _dot(relative, positions) / (_dot(positions, positions) + _TINY) * positions


def _orbit_normals(xp: ModuleType, positions: AnyArray, dt_min: float) -> AnyArray:
    """Return unit vectors along position x inertial velocity, or zeros for a decayed satellite."""
    ahead, behind = _neighbors(xp, positions, dt_min)
    x, y, z = xp.moveaxis(positions, -2, 0)
    u, v, w = xp.moveaxis(ahead - behind, -2, 0)
    normals = xp.stack([y * w - z * v, z * u - x * w, x * v - y * u], axis=-2)
    squared = _dot(normals, normals)
    return normals / xp.sqrt(xp.where(squared > _TINY, squared, 1.0))


def _neighbors(xp: ModuleType, positions: AnyArray, dt_min: float) -> tuple[AnyArray, AnyArray]:
    """Return each sample's successor and predecessor. An end is its own neighbor.

    The Earth's rotation during the step is undone, so all three lie in the plane of the orbit.
    """
    angle_rad = EARTH_RATE_RAD_MIN * dt_min
    ahead = xp.concatenate([_rotated(xp, positions[..., 1:], angle_rad), positions[..., -1:]], axis=-1)
    behind = xp.concatenate([positions[..., :1], _rotated(xp, positions[..., :-1], -angle_rad)], axis=-1)
    return ahead, behind


def _rotated(xp: ModuleType, positions: AnyArray, angle_rad: float) -> AnyArray:
    """Return positions [..., 3, times] turned eastwards about the pole."""
    x, y, z = xp.moveaxis(positions, -2, 0)
    cosine, sine = math.cos(angle_rad), math.sin(angle_rad)
    return xp.stack([cosine * x - sine * y, sine * x + cosine * y, z], axis=-2)


def _dot(a: AnyArray, b: AnyArray) -> AnyArray:
    """Return the dot products [..., 1, times] of vectors [..., 3, times]."""
    return (a * b).sum(-2)[..., None, :]
