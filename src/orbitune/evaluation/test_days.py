"""The test days, on which a design is reported. No gradient and no choice has seen them."""

import math
from collections.abc import Sequence

import numpy as np

from orbitune.evaluation.budget import affordable, least_elevation_cost_s, window_cost_s
from orbitune.evaluation.evaluation import Evaluation
from orbitune.orbits.satellite import Satellite
from orbitune.problem import days
from orbitune.problem.problem import Problem
from orbitune.term import WeightedTerm

# The test days are doubled until the standard error of the mean longest gap is under one of these.
_RELATIVE_ERROR, _ERROR_MIN = 0.005, 0.03
_QUARTERS = 4
_SAME_WORST = 1e-3  # of a term's scale: days whose values differ by less have the same worst case


def on_test_days(problem: Problem, design: Sequence[Satellite], approach: bool = False) -> Evaluation:
    """A design on as many test days as its metrics need. `approach` finds the closest too."""
    if count := problem.settings.window.test_days:
        return Evaluation.of(first_test_days(problem, count), design, approach)
    cost_s = window_cost_s(problem, max(map(len, problem.objectives)))
    count, most = affordable(problem, 1.5 / cost_s, 4, 32), affordable(problem, 8 / cost_s, 8, 256)
    if _worst_cases(problem):
        cost_s = max(cost_s, least_elevation_cost_s(problem))
    most_for_worst = affordable(problem, 8 / cost_s, 8, 256)
    windows = first_test_days(problem, most, design).windows()
    found = Evaluation.of(windows[:count], design, approach)
    while len(found) < most and (
        not _is_precise(problem, found) or (len(found) < most_for_worst and _may_worsen(problem, found))
    ):
        found += Evaluation.of(windows[len(found) : 2 * len(found)], design, approach)
    return found


def first_test_days(problem: Problem, count: int, design: Sequence[Satellite] = ()) -> Problem:
    """The problem on its first `count` test days. From 4 on, a larger count adds to a smaller one's days.

    One of them is the life's last day, if a worst case is asked for or if the satellites drift apart. It is
    so too if the settings fix their number, as all designs must then have the same days. It replaces a day of
    the last quarter, as one more would tilt a mean to the end.
    """
    fractions = days.fractions(days.TEST, count)
    is_worst_case = _has_worst_gap(problem) or _worst_cases(problem)
    if is_worst_case or problem.settings.window.test_days or _drifts(problem, design):
        fractions[fractions[:_QUARTERS].argmax()] = 1.0
    return problem.in_life(fractions)


def standard_error_min(evaluation: Evaluation, objective: int = 0) -> float:
    """The standard error of the mean longest gap.

    The days are spread evenly, so a slow trend adds no error. Differences between neighbours leave it out.
    """
    windows = sorted(evaluation.measurements, key=lambda window: window.start_min)
    steps = np.diff([window.gaps[objective].metrics().mean_max_revisit_min for window in windows])
    return math.sqrt(np.mean(steps**2) / (2 * len(windows))) if len(steps) else 0.0


def _has_worst_gap(problem: Problem) -> bool:
    return any(each.is_worst_case for each in problem.objectives) or any(
        each.is_worst_case and each.metric.over_windows != "worst" and not each.is_kept_by_its_term
        for each in problem.limits
    )


def _may_worsen(problem: Problem, found: Evaluation) -> bool:
    """No standard error bounds what the next day may bring, so a worst case takes all that it can afford.

    The exception is a least elevation that most days share, as that of a pattern over the whole globe is.
    """
    days = [(each, [day.values[each.name] for day in found.measurements]) for each in _worst_cases(problem)]
    return _has_worst_gap(problem) or any(
        max(values) - np.median(values) > _SAME_WORST * each.term.scale for each, values in days
    )


def _worst_cases(problem: Problem) -> list[WeightedTerm]:
    """The aims that are reported on their worst day."""
    aims = (each for each in problem.terms if each.has_value and not each.term.is_penalty)
    return [each for each in aims if any(metric.over_windows == "worst" for metric in each.term.metrics)]


def _drifts(problem: Problem, design: Sequence[Satellite]) -> bool:
    """Orbits of one size, eccentricity and inclination move as one body, as long as they are kept."""
    satellites = (*design, *problem.fleet.satellites)
    shapes = {(each.mean_motion_rev_day, each.eccentricity, each.inclination_deg) for each in satellites}
    is_free = not problem.settings.fleet.station_keeping and problem.later_fleet.needs_station_keeping
    return len(shapes) > 1 or is_free


def _is_precise(problem: Problem, found: Evaluation) -> bool:
    return all(
        standard_error_min(found, n)
        <= max(_ERROR_MIN, _RELATIVE_ERROR * found.gaps(n).metrics().mean_max_revisit_min)
        for n in range(len(problem.objectives))
    )
