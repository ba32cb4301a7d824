"""Positions at every sample of a track, from those at every few."""

from functools import cache

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.compile import kernel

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
