"""Close approaches between satellites.

Between two samples a near pair's relative motion is straight, since both fall alike. Pairs are found by
sweeping along x over the boxes that bound each satellite's motion. Only the boxes of the satellites to check
are sorted, so a large fleet beside them costs in proportion to its size.
"""

import math

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.compile import kernel, subroutine
from orbitune.kernels.elementary import dot, minus, plus_scaled

DISTANCE, OTHER, TIME = range(3)


def encounters(own_km: Floats, fixed_km: Floats, within_km: float) -> Floats:
    """[designs, windows, satellites, 3], as `find_encounters` gives it, from positions as terms see them."""
    nearest = np.full((*own_km.shape[:3], 3), np.inf)
    for design, window in np.ndindex(own_km.shape[:2]):
        positions = np.concatenate([own_km[design, window], fixed_km[window]]).transpose(1, 0, 2).copy()
        find_encounters(positions, own_km.shape[2], within_km, False, nearest[design, window])
    return nearest


@kernel
def find_encounters(positions: Floats, own: int, radius: float, closest_only: bool, nearest: Floats) -> None:
    """Update `nearest`, [own, 3], with each satellite's closest approach within `radius`.

    Positions are inertial, [samples, satellites, 3], and time is in samples. The first `own` satellites
    are checked against all. With `closest_only` the radius shrinks, and only the least distance holds.
    """
    count = positions.shape[1]
    order, boxes = np.arange(count), np.empty((6, count))
    for k in range(len(positions) - 1):
        now, then = positions[k], positions[k + 1]
        _sort_boxes(now, then, own, order, boxes)
        for a in range(count):
            for b in range(a + 1 if a < own else 0, own):
                if boxes[0, b] > boxes[3, a] + radius:
                    break
                apart_y = max(boxes[1, b] - boxes[4, a], boxes[1, a] - boxes[4, b])
                apart_z = max(boxes[2, b] - boxes[5, a], boxes[2, a] - boxes[5, b])
                if max(boxes[0, a] - boxes[3, b], apart_y, apart_z) > radius:
                    continue
                i, j = order[a], order[b]
                distance, fraction = _closest(now, then, i, j)
                for one, other in ((i, j), (j, i)):
                    if one < own and distance < min(radius, nearest[one, DISTANCE]):
                        nearest[one, DISTANCE], nearest[one, OTHER] = distance, other
                        nearest[one, TIME] = k + fraction
                if closest_only and distance < radius:
                    radius = distance


@subroutine
def _sort_boxes(now: Floats, then: Floats, own: int, order: Ints, boxes: Floats) -> None:
    """Insertion sort by least x, as the order of the sample before is nearly right. Decayed ones go last."""
    for a in range(len(order)):
        n, b = order[a], a
        least = min(now[n, 0], then[n, 0]) if math.isfinite(now[n, 0] + then[n, 0]) else 1e12 + 1e9 * n
        while 0 < b < own and boxes[0, b - 1] > least:
            order[b], boxes[0, b] = order[b - 1], boxes[0, b - 1]
            b -= 1
        order[b], boxes[0, b] = n, least
    for a in range(len(order)):
        n = order[a]
        boxes[3, a] = max(now[n, 0], then[n, 0]) if boxes[0, a] < 1e12 else -np.inf
        for axis in (1, 2):
            boxes[axis, a] = min(now[n, axis], then[n, axis])
            boxes[3 + axis, a] = max(now[n, axis], then[n, axis])


@subroutine
def _closest(now: Floats, then: Floats, i: int, j: int) -> tuple[float, float]:
    apart = now[i, 0] - now[j, 0], now[i, 1] - now[j, 1], now[i, 2] - now[j, 2]
    motion = minus((then[i, 0] - then[j, 0], then[i, 1] - then[j, 1], then[i, 2] - then[j, 2]), apart)
    fraction = min(max(-dot(apart, motion) / (dot(motion, motion) + 1e-30), 0.0), 1.0)
    least = plus_scaled(apart, fraction, motion)
    return math.sqrt(dot(least, least)), fraction
