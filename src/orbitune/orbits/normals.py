"""The normal of an orbit's plane, from Earth-fixed positions. It tells a satellite's left from its right."""

import math
from typing import Any

from orbitune.arrays import AnyArray
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN

LONGEST_STEP_MIN = 30.0  # in which no satellite goes half way round, so its direction of flight is plain


def orbit_normals(xp: Any, positions: AnyArray, dt_min: float) -> AnyArray:
    """Unit vectors along position x inertial velocity, from positions [..., 3, times] on an even grid.

    With the Earth's turn undone, the samples on either side lie in the orbit's plane. `xp` is numpy or
    torch. A decayed satellite, which is at the Earth's centre, gets zeros.
    """
    turn = EARTH_RATE_RAD_MIN * dt_min
    ahead = xp.concatenate([_turned(xp, positions[..., 1:], turn), positions[..., -1:]], axis=-1)
    behind = xp.concatenate([positions[..., :1], _turned(xp, positions[..., :-1], -turn)], axis=-1)
    (x, y, z), (u, v, w) = xp.moveaxis(positions, -2, 0), xp.moveaxis(ahead - behind, -2, 0)
    normals = xp.stack([y * w - z * v, z * u - x * w, x * v - y * u], axis=-2)
    squared = (normals * normals).sum(-2)[..., None, :]
    return normals / xp.sqrt(xp.where(squared > 1e-24, squared, 1.0))


def _turned(xp: Any, positions: AnyArray, angle_rad: float) -> AnyArray:
    (x, y, z), cosine, sine = xp.moveaxis(positions, -2, 0), math.cos(angle_rad), math.sin(angle_rad)
    return xp.stack([cosine * x - sine * y, sine * x + cosine * y, z], axis=-2)
