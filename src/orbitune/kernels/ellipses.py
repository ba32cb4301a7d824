"""Positions on ellipses whose node, perigee and mean anomaly advance steadily. Angles are in turns."""

import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.compile import inline, kernel
from orbitune.kernels.elementary import cosine_and_sine
from orbitune.kernels.lanes import WIDTH, Lanes, load, store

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
