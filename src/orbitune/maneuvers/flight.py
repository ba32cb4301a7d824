"""Numerical flight about an oblate Earth, in the TEME frame and with SGP4's constants."""

import math

import numpy as np
from sgp4.earth_gravity import wgs72

from orbitune.arrays import Floats
from orbitune.kernels.compile import kernel

MU_KM3_S2 = wgs72.mu
OBLATENESS_KM2 = wgs72.j2 * wgs72.radiusearthkm**2

_STEP_S = 45.0
# Solution A of H. Yoshida, Physics Letters A 150 (1990): seven leapfrog steps make one of the sixth order.
# It is symplectic, so the energy does not creep, and the phase stays true for years.
_OUTER = (0.784513610477560, 0.235573213359357, -1.17767998417887)
_WEIGHTS = np.array([*_OUTER, 1 - 2 * sum(_OUTER), *_OUTER[::-1]])


@kernel
def coast(state: Floats, seconds: float) -> None:
    """Advance a state, [2, 3] in km and km/s, in place."""
    steps = math.ceil(seconds / _STEP_S)
    x, y, z, vx, vy, vz = state[0, 0], state[0, 1], state[0, 2], state[1, 0], state[1, 1], state[1, 2]
    for _ in range(steps):
        for weight in _WEIGHTS:
            dt = weight * seconds / steps
            x, y, z = x + 0.5 * dt * vx, y + 0.5 * dt * vy, z + 0.5 * dt * vz
            per_r2 = 1 / (x * x + y * y + z * z)
            pull, bulge = -dt * MU_KM3_S2 * per_r2 * math.sqrt(per_r2), 1.5 * OBLATENESS_KM2 * per_r2
            across = pull * (1 + bulge * (1 - 5 * z * z * per_r2))
            vx, vy, vz = vx + across * x, vy + across * y, vz + (across + 2 * pull * bulge) * z
            x, y, z = x + 0.5 * dt * vx, y + 0.5 * dt * vy, z + 0.5 * dt * vz
    state[0, 0], state[0, 1], state[0, 2], state[1, 0], state[1, 1], state[1, 2] = x, y, z, vx, vy, vz
