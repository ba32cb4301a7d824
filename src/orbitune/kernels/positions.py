"""Close approaches between satellites.

Between two samples a near pair's relative motion is straight, since both fall alike. Pairs are found by
sweeping along x over the boxes that bound each satellite's motion. Only the boxes of the satellites to check
are sorted, so a large fleet beside them costs in proportion to its size.

Positions on ellipses whose node, perigee and mean anomaly advance steadily. Angles are in turns.

Positions at every sample of a track, from those at every few.
"""

import math
from functools import cache

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.compile import inline, kernel, subroutine
from orbitune.kernels.lanes import WIDTH, Lanes, cosine_and_sine, dot, load, minus, plus_scaled, store

_PER_TURN = 1 / math.tau


@kernel
def ellipse_positions(
    shapes: Floats,  # [orbits, 4]: the semi-major axis, the eccentricity, cos i and sin i
    angles: Floats,  # [orbits, 3, 2]: the node, the perigee and the mean anomaly, at minute 0 and in a minute
    firsts_min: Floats,  # [windows, blocks]: the first time in each block of WIDTH times
    since_min: Floats,  # [windows, blocks, WIDTH] float32: the times since then, which float32 can hold
    earth: Floats,  # shaped like that: the Earth's angle
    positions: Floats,  # out, [windows, orbits, 3, blocks * WIDTH] float32
) -> None:
    for w in range(len(positions)):
        for n in range(len(shapes)):
            size, e, cos_i, sin_i = shapes[n, 0], shapes[n, 1], shapes[n, 2], shapes[n, 3]
            rounds = 1 if e < 0.02 else 3 if e < 0.5 else 7
            for block in range(firsts_min.shape[1]):
                times = firsts_min[w, block], load(since_min, (w, block))
                mean = _angle(angles, n, 2, *times)
                cosine, sine = cosine_and_sine(mean)
                eccentric = mean
                for done in range(rounds):  # Newton's method, from M + e sin M
                    error = eccentric - (e * _PER_TURN) * sine - mean
                    eccentric -= error / (1.0 - e * cosine) if done else error
                    cosine, sine = cosine_and_sine(eccentric)
                p, q = size * (cosine - e), (size * math.sqrt(1 - e * e)) * sine
                to_node, across = _turned(p, q, _angle(angles, n, 1, *times))
                x, y = _turned(
                    to_node, across * cos_i, _angle(angles, n, 0, *times) - load(earth, (w, block))
                )
                store(positions, (w, n, 0, block * WIDTH), x)
                store(positions, (w, n, 1, block * WIDTH), y)
                store(positions, (w, n, 2, block * WIDTH), across * sin_i)


@inline
def _angle(angles: Floats, n: int, which: int, first_min: float, since_min: Lanes) -> Lanes:
    first = angles[n, which, 0] + angles[n, which, 1] * first_min
    return (first - np.floor(first)) + angles[n, which, 1] * since_min


@inline
def _turned(x: Lanes, y: Lanes, turns: Lanes) -> tuple[Lanes, Lanes]:
    cosine, sine = cosine_and_sine(turns)
    return cosine * x - sine * y, sine * x + cosine * y


KNOTS = 10  # through which each polynomial passes: as many on either side


@cache
def lagrange_weights(stride: int) -> Floats:
    """[stride, KNOTS]: each knot's share in the samples between the middle two knots."""
    nodes, u = np.arange(KNOTS) - (KNOTS // 2 - 1), np.arange(stride)[:, None] / stride
    others = [np.delete(nodes, n) for n in range(KNOTS)]
    return np.stack(
        [np.prod((u - rest) / (node - rest), 1) for node, rest in zip(nodes, others, strict=True)], 1
    )


@kernel
def upsample(knots: Floats, weights: Floats, positions: Floats) -> None:
    """Fill positions [satellites, samples, 3]. The first sample is at knot KNOTS / 2 - 1."""
    stride = len(weights)
    for n in range(len(positions)):
        for k in range(positions.shape[1]):
            first, step = np.uint64(k // stride), np.uint64(k % stride)
            x = y = z = 0.0
            for j in range(KNOTS):
                weight, knot = weights[step, j], first + np.uint64(j)
                x += weight * knots[n, knot, 0]
                y += weight * knots[n, knot, 1]
                z += weight * knots[n, knot, 2]
            positions[n, k, 0], positions[n, k, 1], positions[n, k, 2] = x, y, z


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
