"""The days of a mission's life on which designs are trained, validated and tested."""

import numpy as np

from orbitune.arrays import Floats

# Seeds of their own, and not the run's, so that all runs of a problem are measured on the same days.
TRAINING, VALIDATION, TEST = 1001, 1002, 1003
LATER_DAYS = (7.0, 30.0)  # after the first configured window, on which every design is shown too


def fractions(seed: int | list[int], count: int) -> Floats:
    """Irregular points from 0 to 1, of which the first 2, 4, 8, ... have one in each half, quarter, ...

    Each lies at random within its part, so no design can be tuned to a spacing, and yet no season is missed.
    A larger count adds to a smaller one's points.
    """
    random = np.random.default_rng(seed)
    points = random.random(1)
    while len(points) < count:
        parts = 2 * len(points)
        empty = (points * parts).astype(int) ^ 1
        points = np.append(points, (empty + random.random(len(points))) / parts)
    return points[:count]
