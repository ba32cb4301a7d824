"""How satellites move, from their Earth-fixed positions: the orbit's normal, and the ground track's turn.

Time, the turn from TEME to the Earth-fixed frame, and the direction of the Sun.
"""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels.access import BROADSIDE_RADII
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN, MINUTES_PER_DAY

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
J2000_JULIAN_DATE = 2451545.0


def days_since_j2000(start: datetime, minutes: Floats | float) -> Floats:
    return (start - J2000) / timedelta(days=1) + np.asarray(minutes) / MINUTES_PER_DAY


def sidereal_rad(start: datetime, minutes: Floats | float) -> Floats:
    """Greenwich mean sidereal time (IAU 1982), with UTC standing in for UT1."""
    days = days_since_j2000(start, minutes)
    centuries = days / 36525
    seconds = 67310.54841 + centuries * (8640184.812866 + centuries * (0.093104 - 6.2e-6 * centuries))
    return 2 * np.pi * ((seconds / 86400 + days % 1) % 1)


def earth_fixed(teme: Floats, sidereal: Floats) -> Floats:
    """Turn vectors [..., times, 3] about the pole. Polar motion, some 15 m, is left out."""
    cosine, sine, x, y = np.cos(sidereal), np.sin(sidereal), teme[..., 0], teme[..., 1]
    return np.stack([cosine * x + sine * y, cosine * y - sine * x, teme[..., 2]], axis=-1)


def sun_direction(start: datetime, minutes: Floats) -> Floats:
    """Earth-fixed unit vectors [..., 3]."""
    return earth_fixed(sun_in_teme(start, minutes), sidereal_rad(start, minutes))


def sun_in_teme(start: datetime, minutes: Floats) -> Floats:
    """Unit vectors [..., 3], by the Astronomical Almanac's low-precision formula (0.01 deg)."""
    days = days_since_j2000(start, minutes)
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    sine = np.sin(longitude)
    return np.stack([np.cos(longitude), np.cos(obliquity) * sine, np.sin(obliquity) * sine], axis=-1)


def midnight_raan_rad(moment: datetime) -> float:
    """The right ascension at which mean local time is 0 h."""
    return float(sidereal_rad(moment, 0.0) - 2 * np.pi * ((days_since_j2000(moment, 0.0) + 0.5) % 1))


LONGEST_STEP_MIN = 30.0  # in which no satellite goes half way round, so its direction of flight is plain


def orbit_normals(xp: Any, positions: AnyArray, dt_min: float) -> AnyArray:
    """Unit vectors along position x inertial velocity, from positions [..., 3, times] on an even grid.

    With the Earth's turn undone, the samples on either side lie in the orbit's plane. `xp` is numpy or
    torch. A decayed satellite, which is at the Earth's centre, gets zeros.
    """
    ahead, behind = _neighbours(xp, positions, dt_min)
    (x, y, z), (u, v, w) = xp.moveaxis(positions, -2, 0), xp.moveaxis(ahead - behind, -2, 0)
    normals = xp.stack([y * w - z * v, z * u - x * w, x * v - y * u], axis=-2)
    squared = (normals * normals).sum(-2)[..., None, :]
    return normals / xp.sqrt(xp.where(squared > 1e-24, squared, 1.0))


def flight_normals(xp: Any, positions: AnyArray, dt_min: float, is_broadside: bool) -> AnyArray:
    """Unit vectors to the left of the direction of flight, from positions in Earth radii.

    They are the orbit's normals, or at broadside those of the ground track: a radar steers to zero Doppler.
    """
    if not is_broadside:
        return orbit_normals(xp, positions, dt_min)
    over_ground = orbit_normals(xp, positions, 0.0)  # with no time for it, the Earth's turn is not undone
    is_low = (positions * positions).sum(-2)[..., None, :] < BROADSIDE_RADII**2
    return (
        over_ground if is_low.all() else xp.where(is_low, over_ground, orbit_normals(xp, positions, dt_min))
    )


def track_turns(xp: Any, positions: AnyArray, dt_min: float) -> AnyArray:
    """The angular velocity of the ground track about the Earth's centre, in radians a minute."""
    normals = orbit_normals(xp, positions, dt_min)

    def dot(one: AnyArray, other: AnyArray) -> AnyArray:
        return (one * other).sum(-2)[..., None, :]

    forward = xp.moveaxis(
        xp.linalg.cross(xp.moveaxis(normals, -2, -1), xp.moveaxis(positions, -2, -1)), -1, -2
    )
    ahead, behind = (
        xp.arctan2(dot(each, forward), dot(each, positions)) for each in _neighbours(xp, positions, dt_min)
    )
    # Each end has one neighbour.
    rates = (
        xp.concatenate([ahead[..., :1], (ahead - behind)[..., 1:-1] / 2, -behind[..., -1:]], axis=-1) / dt_min
    )
    x, y, z = xp.moveaxis(rates * normals, -2, 0)
    turns = xp.stack([x, y, z - EARTH_RATE_RAD_MIN], axis=-2)
    return turns - dot(turns, positions) / (dot(positions, positions) + 1e-24) * positions


def _neighbours(xp: Any, positions: AnyArray, dt_min: float) -> tuple[AnyArray, AnyArray]:
    """The next and the last sample, with the Earth's turn undone. An end is its own neighbour."""
    turn = EARTH_RATE_RAD_MIN * dt_min
    ahead = xp.concatenate([_turned(xp, positions[..., 1:], turn), positions[..., -1:]], axis=-1)
    return ahead, xp.concatenate([positions[..., :1], _turned(xp, positions[..., :-1], -turn)], axis=-1)


def _turned(xp: Any, positions: AnyArray, angle_rad: float) -> AnyArray:
    (x, y, z), cosine, sine = xp.moveaxis(positions, -2, 0), math.cos(angle_rad), math.sin(angle_rad)
    return xp.stack([cosine * x - sine * y, sine * x + cosine * y, z], axis=-2)
