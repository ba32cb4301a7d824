"""Nelder and Mead's simplex search, which follows a narrow valley where random steps stall."""

from collections.abc import Callable

import numpy as np

from orbitune.arrays import Floats


def downhill(loss: Callable[[Floats], float], start: Floats, edges: Floats, evaluations: int) -> Floats:
    """The best point found. The first simplex has a corner at the end of each edge from the start."""
    points = np.array([start, *(start + edges)])
    values, spent = np.array([loss(each) for each in points]), len(points)
    while spent < evaluations and len(points) > 1:
        order = values.argsort(kind="stable")
        points, values = points[order], values[order]
        middle = points[:-1].mean(0)
        away = middle - points[-1]
        tries = [(loss(middle + away), 1.0)]
        if tries[0][0] < values[0] or tries[0][0] >= values[-2]:
            reach = 2.0 if tries[0][0] < values[0] else 0.5 if tries[0][0] < values[-1] else -0.5
            tries.append((loss(middle + reach * away), reach))
        (value, reach), spent = min(tries), spent + len(tries)
        if value < values[-1]:
            points[-1], values[-1] = middle + reach * away, value
        else:
            points[1:] = (points[1:] + points[0]) / 2
            values[1:], spent = [loss(each) for each in points[1:]], spent + len(points) - 1
    return points[values.argmin()]
