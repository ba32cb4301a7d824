"""How satellites move, from their Earth-fixed positions: the orbit's normal, and the ground track's turn."""

import math
from typing import Any

from orbitune.arrays import AnyArray
from orbitune.kernels.blind_zones import BROADSIDE_RADII
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN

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
