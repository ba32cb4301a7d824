"""Lines on axes that wrap round, which leave by one edge and come back by the other."""

import numpy as np

from orbitune.arrays import Floats


def wrapped_line(points_deg: Floats, wraps: tuple[bool, bool]) -> Floats:
    """Lines [lines, points, 2] as one line [n, 2], broken by NaN between them and at each wrap.

    Coordinates that wrap must lie within one turn. Each step takes the short way round, and one that
    crosses an edge is drawn twice, once running out past each edge.
    """
    points = np.pad(points_deg, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    jump = 360 * np.round(np.nan_to_num(np.diff(points, axis=0)) / 360) * wraps
    at = np.flatnonzero(jump.any(axis=1))
    bridges = np.stack([points[at + 1] - jump[at], np.full((len(at), 2), np.nan), points[at] + jump[at]], 1)
    return np.insert(points, np.repeat(at + 1, 3), bridges.reshape(-1, 2), axis=0)
