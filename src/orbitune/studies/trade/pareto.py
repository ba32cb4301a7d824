"""Pareto fronts in the plane. Points are [n, 2], and lower is better in both columns."""

import numpy as np

from orbitune.arrays import Floats, Ints

_MARGIN = 0.1  # of the front's extent: how far the reference point of hypervolume lies beyond its ends
_SAME_END = 5e-3, 5e-4  # of a metric's best value, or of its extent: so near a point may stand for that end
_LEAST_AREA = 2e-5  # of the front's bounding box: a point that adds less is taken for its neighbour's twin


def non_dominated(points: Floats) -> Ints:
    """The indices of the front, by rising first column. Of equal points, the first is kept."""
    order = np.lexsort((points[:, 1], points[:, 0]))
    second = points[order, 1]
    return order[second < np.append(np.inf, np.minimum.accumulate(second)[:-1])]


def thinned_front(points: Floats, count: int) -> Ints:
    """At most `count` points of the front. Those that add the least hypervolume are dropped, one by one."""
    kept = non_dominated(points)
    best, spans = points[kept].min(0), extent(points[kept])
    unit, near = (points - best) / spans, np.maximum(_SAME_END[0] * np.abs(best), _SAME_END[1] * spans)
    while len(kept) > 1:
        first, second = unit[kept].T
        areas = np.diff(first, append=1 + _MARGIN) * -np.diff(second, prepend=1 + _MARGIN)
        # However little area an end adds, it shows the best that its metric can be.
        is_needed = np.diag(points[kept[[1, -2]]]) - best > near
        areas[[0, -1]] += is_needed
        if len(kept) <= count and areas.min() > _LEAST_AREA:
            break
        kept = np.delete(kept, areas.argmin())
    return kept


def distinct(points: Floats, noise: Floats, order: Ints) -> Ints:
    """The front without the points that only noise sets apart, by rising first column.

    Args:
        noise: [n, n, 2], by how much two points may differ by chance.
        order: the points, from the first that should go to the last.
    """
    # Whether the row's point is as good as the column's.
    covers = np.asarray((points[:, None] - points[None] <= noise).all(-1))
    kept = non_dominated(points).tolist()
    front = list(kept)
    for n in order:
        others = [each for each in kept if each != n]
        if n in kept and covers[others][:, front].any(0).all():
            kept = others
    return np.array(kept)


def best_layers(points: Floats, count: int) -> Ints:
    """At most `count` points: the front, then the front of the rest, and so on."""
    kept, rest = np.zeros(0, int), np.arange(len(points))
    while len(kept) < count and len(rest):
        kept = np.append(kept, rest[thinned_front(points[rest], count - len(kept))])
        rest = np.delete(rest, non_dominated(points[rest]))
    return kept


def extent(points: Floats) -> Floats:
    """Each column's range, or 1 where it has none."""
    span = np.ptp(points, axis=0)
    return np.where(span > 1e-12, span, 1.0)


def holes(front: Floats, count: int) -> list[tuple[int, float]]:
    """Places for new points, each of which splits the hole that is then the widest.

    A place is the index of the point before the hole, and the fraction of the way to the next.
    """
    widths = np.hypot(*(np.diff(front, axis=0) / extent(front)).T)
    parts = np.ones(len(widths), int)
    for _ in range(count if len(widths) else 0):
        parts[(widths / parts).argmax()] += 1
    return [(n, step / each) for n, each in enumerate(parts.tolist()) for step in range(1, each)]
