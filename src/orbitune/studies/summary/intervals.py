"""Student's confidence intervals for a mean over seeds, and for a paired difference.

All seeds are measured on the same test days, so more seeds do not shrink the error of that sample of days.
An interval therefore has two parts, one from the seeds and one from the days, which add in quadrature.
"""

import math
import statistics
from collections.abc import Collection, Mapping
from functools import cache
from itertools import pairwise
from typing import NamedTuple

CONFIDENCE = 0.95


class Interval(NamedTuple):
    mean: float
    low: float | None  # None for one seed, or one test day
    high: float | None


class Score(NamedTuple):
    """A run's loss."""

    loss: float
    by_day: Mapping[float, float]  # on each test day, if those are a sample of the life; else empty


def interval(scores: Collection[Score]) -> Interval | None:
    """The mean loss of some seeds."""
    return _interval([score.loss for score in scores], [_days_margin(score.by_day) for score in scores])


def paired(one: Mapping[int, Score], other: Mapping[int, Score]) -> Interval | None:
    """`one` less `other`, over the seeds that both have."""
    differences = [_difference(one[seed], other[seed]) for seed in one if seed in other]
    return _interval([mean for mean, _ in differences], [margin for _, margin in differences])


def _difference(one: Score, other: Score) -> tuple[float, float]:
    """The difference of two losses, and the half-width of its interval from the sample of days."""
    shared = {day: loss - other.by_day[day] for day, loss in one.by_day.items() if day in other.by_day}
    if one.by_day.keys() == other.by_day.keys():
        return one.loss - other.loss, _days_margin(shared)
    if shared and not any(shared.values()):  # one design, measured on more days and on fewer
        return 0.0, 0.0
    return one.loss - other.loss, math.hypot(_days_margin(one.by_day), _days_margin(other.by_day))


def _days_margin(by_day: Mapping[float, float]) -> float:
    """The days are spread evenly, so a slow trend adds no error. Steps between neighbours leave it out."""
    if len(by_day) < 2:
        return math.inf if by_day else 0.0
    steps = [by_day[later] - by_day[earlier] for earlier, later in pairwise(sorted(by_day))]
    variance = statistics.fmean(step**2 for step in steps) / 2
    return critical_t(len(steps)) * math.sqrt(variance / len(by_day))


def _interval(values: list[float], days_margins: list[float]) -> Interval | None:
    if not values:
        return None
    mean = statistics.fmean(values)
    if len(values) < 2 or math.inf in days_margins:
        return Interval(mean, None, None)
    seeds_margin = critical_t(len(values) - 1) * statistics.stdev(values) / math.sqrt(len(values))
    half = math.hypot(seeds_margin, statistics.fmean(days_margins))
    return Interval(mean, mean - half, mean + half)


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
