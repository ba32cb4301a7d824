"""Student's confidence intervals for a mean over seeds, and for a paired difference."""

import math
import statistics
from collections.abc import Collection, Mapping
from functools import cache
from typing import NamedTuple

CONFIDENCE = 0.95


class Interval(NamedTuple):
    mean: float
    low: float | None  # None for one value
    high: float | None


def interval(values: Collection[float]) -> Interval | None:
    if len(values) < 2:
        return next((Interval(value, None, None) for value in values), None)
    mean = statistics.fmean(values)
    half = critical_t(len(values) - 1) * statistics.stdev(values) / math.sqrt(len(values))
    return Interval(mean, mean - half, mean + half)


def paired(one: Mapping[int, float], other: Mapping[int, float]) -> Interval | None:
    """`one` less `other`, over the seeds that both have."""
    return interval([one[seed] - other[seed] for seed in one if seed in other])


@cache
def critical_t(freedom: int) -> float:
    """The t that is exceeded, in either direction, with a chance of 1 - CONFIDENCE."""
    low, high = 0.0, math.pi / 2
    for _ in range(55):
        angle = (low + high) / 2
        low, high = (angle, high) if _chance_within(angle, freedom) < CONFIDENCE else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _chance_within(angle: float, freedom: int) -> float:
    """That |t| < sqrt(freedom) tan(angle). The series is finite for a whole number of degrees of freedom."""
    is_odd, cosine = freedom % 2, math.cos(angle)
    term, total = cosine if is_odd else 1.0, 0.0
    for power in range(is_odd, freedom - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    total *= math.sin(angle)
    return 2 / math.pi * (angle + total) if is_odd else total
