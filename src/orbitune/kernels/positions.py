"""Kernels on satellites alone, without sites: quick positions, upsampling, and close approaches."""

import math
from functools import cache

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.compile import inline, kernel, subroutine
from orbitune.kernels.lanes import (
    WIDTH,
    Lanes,
    cosine_and_sine,
    dot,
    load,
    minus,
    plus_scaled,
    store,
    vector_at,
)

KNOTS = 10  # through which each polynomial of `upsample` passes, half of them on either side
DISTANCE, OTHER, TIME = range(3)  # columns of a close approach; the second is the other satellite's index
RAAN, PERIGEE, ANOMALY = range(3)
_LOW, _HIGH = 0, 3  # the rows of a bounding box at which its least and its greatest x, y and z begin
_DECAYED_X = 1e12  # where the boxes of decayed satellites begin, so that they sort last


@kernel
def ellipse_positions(
    shapes: Floats,  # [orbits, 4]: the semi-major axis, the eccentricity, cos i and sin i
    angles: Floats,  # [orbits, 3, 2]: the RAAN, perigee and mean anomaly at minute 0, and their rates
    firsts_min: Floats,  # [windows, blocks]: the first time in each block of WIDTH times
    since_min: Floats,  # [windows, blocks, WIDTH]: the times since then, which are small enough for float32
    sidereal: Floats,  # [windows, blocks, WIDTH], in float32
    positions: Floats,  # out, [windows, orbits, 3, blocks * WIDTH], in float32
) -> None:
    """Fill in Earth-fixed positions on ellipses whose three angles advance steadily. Angles are in turns."""
    for window in range(len(positions)):
        for n in range(len(shapes)):
            size, e, cos_i, sin_i = shapes[n, 0], shapes[n, 1], shapes[n, 2], shapes[n, 3]
            for block in range(firsts_min.shape[1]):
                times = firsts_min[window, block], load(since_min, (window, block))
                cosine, sine = solve_kepler(angle_at(angles, n, ANOMALY, *times), e)
                x, y = size * (cosine - e), (size * math.sqrt(1 - e * e)) * sine
                to_node, across = rotated(x, y, angle_at(angles, n, PERIGEE, *times))
                longitude = angle_at(angles, n, RAAN, *times) - load(sidereal, (window, block))
                x, y = rotated(to_node, across * cos_i, longitude)
                store(positions, (window, n, 0, block * WIDTH), x)
                store(positions, (window, n, 1, block * WIDTH), y)
                store(positions, (window, n, 2, block * WIDTH), across * sin_i)


@inline
def solve_kepler(mean_anomaly: Lanes, e: float) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine of the eccentric anomaly, by Newton's method from M + e sin M."""
    rounds = 7
    if e < 0.5:
        rounds = 1 if e < 0.02 else 3
    cosine, sine = cosine_and_sine(mean_anomaly)
    eccentric = mean_anomaly
    for done in range(rounds):
        error = eccentric - (e * (1 / math.tau)) * sine - mean_anomaly
        eccentric -= error / (1.0 - e * cosine) if done else error
        cosine, sine = cosine_and_sine(eccentric)
    return cosine, sine


@inline
def angle_at(angles: Floats, n: int, which: int, first_min: float, since_min: Lanes) -> Lanes:
    """Return an angle in a block of times. Whole turns are removed in float64."""
    angle, rate = angles[n, which, 0], angles[n, which, 1]
    first = angle + rate * first_min
    return (first - np.floor(first)) + rate * since_min


@inline
def rotated(x: Lanes, y: Lanes, turns: Lanes) -> tuple[Lanes, Lanes]:
    cosine, sine = cosine_and_sine(turns)
    return cosine * x - sine * y, sine * x + cosine * y


@cache
def lagrange_weights(stride: int) -> Floats:
    """Return each knot's weight in the samples between the middle two knots, [stride, KNOTS]."""
    nodes = np.arange(KNOTS) - (KNOTS // 2 - 1)
    u = np.arange(stride)[:, None] / stride
    weights = np.empty((stride, KNOTS))
    for n, node in enumerate(nodes):
        others = np.delete(nodes, n)
        weights[:, n] = np.prod((u - others) / (node - others), 1)
    return weights


@kernel
def upsample(knots: Floats, weights: Floats, positions: Floats) -> None:
    """Fill in positions [satellites, samples, 3] from knots [satellites, knots, 3] and `lagrange_weights`.

    The first sample is at knot KNOTS / 2 - 1.
    """
    stride = len(weights)
    for n in range(len(positions)):
        for k in range(positions.shape[1]):
            first, offset = np.uint64(k // stride), np.uint64(k % stride)
            x = y = z = 0.0
            for j in range(KNOTS):
                weight, knot = weights[offset, j], first + np.uint64(j)
                x += weight * knots[n, knot, 0]
                y += weight * knots[n, knot, 1]
                z += weight * knots[n, knot, 2]
            positions[n, k, 0], positions[n, k, 1], positions[n, k, 2] = x, y, z


def encounters(own_km: Floats, fixed_km: Floats, within_km: float) -> Floats:
    """Return `find_encounters` for several designs and windows, [designs, windows, satellites, 3].

    Args:
        own_km: the designs' TEME positions, [designs, windows, satellites, samples, 3].
        fixed_km: the fixed fleet's, [windows, satellites, samples, 3].
    """
    nearest = np.full((*own_km.shape[:3], 3), np.inf)
    for design, window in np.ndindex(own_km.shape[:2]):
        positions = np.concatenate([own_km[design, window], fixed_km[window]]).transpose(1, 0, 2).copy()
        find_encounters(positions, own_km.shape[2], within_km, False, nearest[design, window])
    return nearest


@kernel
def find_encounters(
    positions: Floats, checked: int, radius: float, closest_only: bool, nearest: Floats
) -> None:
    """Update `nearest`, [checked, 3], with each satellite's closest approach within `radius`.

    Near pairs are found by sweeping along x over the boxes that bound each satellite's motion in a step. Only
    the checked satellites' boxes are sorted, so a large fleet beside them costs in proportion to its size.

    Args:
        positions: [samples, satellites, 3], in an inertial frame. Time is counted in samples.
        checked: the first so many satellites are checked against all.
        closest_only: lets the radius shrink to the closest approach so far. Only the least distance is valid.
    """
    count = positions.shape[1]
    order, boxes = np.arange(count), np.empty((6, count))
    for k in range(len(positions) - 1):
        now, then = positions[k], positions[k + 1]
        _sort_boxes(now, then, checked, order, boxes)
        for a in range(count):
            for b in range(a + 1 if a < checked else 0, checked):
                if boxes[_LOW, b] > boxes[_HIGH, a] + radius:
                    break
                apart_x = boxes[_LOW, a] - boxes[_HIGH, b]
                if max(apart_x, _apart(boxes, 1, a, b), _apart(boxes, 2, a, b)) > radius:
                    continue
                i, j = order[a], order[b]
                distance, fraction = _closest_approach(now, then, i, j)
                for one, other in ((i, j), (j, i)):
                    if one < checked and distance < min(radius, nearest[one, DISTANCE]):
                        nearest[one, DISTANCE] = distance
                        nearest[one, OTHER] = other
                        nearest[one, TIME] = k + fraction
                if closest_only and distance < radius:
                    radius = distance


@inline
def _apart(boxes: Floats, axis: int, a: int, b: int) -> float:
    """Return the distance between two boxes along an axis, which is negative if they overlap."""
    return max(boxes[_LOW + axis, b] - boxes[_HIGH + axis, a], boxes[_LOW + axis, a] - boxes[_HIGH + axis, b])


@subroutine
def _sort_boxes(now: Floats, then: Floats, checked: int, order: Ints, boxes: Floats) -> None:
    """Fill in the boxes, [6, satellites], in the order of the checked satellites' least x.

    The order from the step before is nearly right, so this is an insertion sort.
    """
    for a in range(len(order)):
        n = order[a]
        is_flying = math.isfinite(now[n, 0] + then[n, 0])
        least = min(now[n, 0], then[n, 0]) if is_flying else _DECAYED_X + 1e9 * n
        b = a
        while 0 < b < checked and boxes[_LOW, b - 1] > least:
            order[b], boxes[_LOW, b] = order[b - 1], boxes[_LOW, b - 1]
            b -= 1
        order[b], boxes[_LOW, b] = n, least
    for a in range(len(order)):
        n = order[a]
        boxes[_HIGH, a] = max(now[n, 0], then[n, 0]) if boxes[_LOW, a] < _DECAYED_X else -np.inf
        for axis in (1, 2):
            boxes[_LOW + axis, a] = min(now[n, axis], then[n, axis])
            boxes[_HIGH + axis, a] = max(now[n, axis], then[n, axis])


@subroutine
def _closest_approach(now: Floats, then: Floats, i: int, j: int) -> tuple[float, float]:
    """Return the least distance in a step, and at what fraction of the step it falls.

    The relative motion of a near pair is straight, since both fall alike.
    """
    apart = minus(vector_at(now, i), vector_at(now, j))
    motion = minus(minus(vector_at(then, i), vector_at(then, j)), apart)
    fraction = min(max(-dot(apart, motion) / (dot(motion, motion) + 1e-30), 0.0), 1.0)
    least = plus_scaled(apart, fraction, motion)
    return math.sqrt(dot(least, least)), fraction
