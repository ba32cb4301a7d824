"""The longest eclipse and the range of beta angle, which size a satellite's battery and radiators."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.metrics import shadow
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.station_keeping import kept_ends_min, on_station
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.term import Metric, Term

_BETA_STEP_MIN = 120.0
_DARKEST_DAYS = 3
_STEPS_MIN = 8.0, 0.5  # of the scan for eclipses, in the order that they are tried


class Eclipse(Term):
    """The extremes over the designed satellites, or over a fixed fleet that is by itself."""

    metrics = (
        Metric("longest_eclipse_min", "Longest eclipse", "min", "lower", "max"),
        Metric("min_beta_deg", "Least beta angle", "°", "neither", "min"),
        Metric("max_beta_deg", "Greatest beta angle", "°", "neither", "max"),
    )
    cost, uses_numpy, is_penalty = 1.0, True, False

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        assert orbits.fleets
        table = _columns(*_in_window(orbits.fleets[0] or orbits.fleets[1], *orbits.window_min))
        return {name: [value] for name, value in extremes(table).items()}


def extremes(table: dict[str, Floats]) -> dict[str, float]:
    """The metrics, from a column of each satellite's."""
    return {each.name: float(getattr(table[each.name], each.over_windows)()) for each in Eclipse.metrics}


def in_windows(problem: Problem, design: Sequence[Satellite]) -> dict[str, Floats]:
    """Each satellite's metrics in the problem's windows."""
    fleets = (problem.design_in(design, each) or problem.fleet_in(each) for each in problem.starts_min)
    rows = [_in_window(*pair, problem.length_min) for pair in zip(fleets, problem.starts_min, strict=True)]
    longest, least, greatest = np.swapaxes(rows, 0, 1)
    return _columns(longest.max(0), least.min(0), greatest.max(0))


def over_life(problem: Problem, design: Sequence[Satellite]) -> dict[str, Floats]:
    """Each satellite's metrics on station, over every day of the life and not the test days alone."""
    rows = []
    satellites = design or problem.fleet.satellites
    lasts_min = kept_ends_min(tuple(satellites), problem.start).clip(0, problem.lifetime_min)
    for each, last_min in zip(satellites, lasts_min, strict=True):
        period_min, longest = MINUTES_PER_DAY / each.mean_motion_rev_day, 0.0
        for first_min in shadow.darkest_times_min(each, problem.start, last_min, _DARKEST_DAYS):
            kept = Fleet(on_station([each], problem.start + timedelta(minutes=first_min)), problem.start)
            longest = max(longest, _longest_min(kept, first_min, first_min + period_min))
        rows.append((longest, *_beta_range(problem.start, each, 0.0, last_min)))
    return _columns(*np.transpose(rows))


def _in_window(fleet: Fleet, start_min: float, length_min: float) -> Floats:
    """[3, satellites]."""
    span, rows = (start_min, start_min + length_min), []
    for n, each in enumerate(fleet.satellites):
        one = Fleet([each], fleet.start, fleet.ends_min[n : n + 1])
        rows.append((_longest_min(one, *span), *_beta_range(fleet.start, each, *span)))
    return np.transpose(rows)


def _longest_min(one: Fleet, first_min: float, last_min: float) -> float:
    """Of the eclipses that touch this span, each taken whole."""
    spare_min = MINUTES_PER_DAY / one.satellites[0].mean_motion_rev_day / 2
    for step_min in _STEPS_MIN:
        begins, ends = shadow.eclipses_min(one, first_min - spare_min, last_min + spare_min, step_min).T
        longest_min = float((ends - begins)[(ends > first_min) & (begins < last_min)].max(initial=0.0))
        if longest_min >= step_min:  # then any eclipse that the steps missed is shorter
            break
    return longest_min


def _beta_range(
    start: datetime, satellite: Satellite, first_min: float, last_min: float
) -> tuple[float, float]:
    minutes = np.linspace(first_min, last_min, int((last_min - first_min) / _BETA_STEP_MIN) + 2)
    beta = shadow.beta_deg(satellite, start, minutes)
    return beta.min(), beta.max()


def _columns(*columns: Floats) -> dict[str, Floats]:
    return {metric.name: column for metric, column in zip(Eclipse.metrics, columns, strict=True)}
