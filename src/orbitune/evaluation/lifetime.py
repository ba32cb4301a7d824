"""How a design is measured for a result: on the life's whole timeline, or on a sample of test days.

How much can be measured follows from a model of the cost and not from the clock, so that results repeat.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orbitune.evaluation.evaluation import Evaluation
from orbitune.metrics.least_elevation import exact_sites
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.satellite import Satellite
from orbitune.problem import days
from orbitune.problem.launches import on_station_min
from orbitune.problem.limits import Limit
from orbitune.problem.problem import Problem
from orbitune.problem.reach import is_out_of_reach
from orbitune.terms.loss import Loss

# Budgets in modelled seconds of one core: for a timeline, for the first test days, and for all of them.
_TIMELINE_S, _FIRST_SAMPLE_S, _SAMPLE_S = 60.0, 1.5, 8.0
# The test days are doubled until the standard error of the mean longest gap is under one of these.
_RELATIVE_ERROR, _ERROR_MIN = 0.005, 0.03
_MOST_SIZE = 5_000_000  # windows times targets in a timeline, which then takes about 500 MB
_QUARTERS = 4


def measured(
    problem: Problem, design: Sequence[Satellite], approach: bool = False, known: Evaluation | None = None
) -> Evaluation:
    """A design as a result reports it: over the life, or in the configured windows if there is none.

    Args:
        approach: whether to find the closest approach too.
        known: the design on the whole timeline, if that has been measured, so that its gaps are reused.
    """
    if not problem.lifetime_min:
        return Evaluation.of(problem, design, approach)
    problem = replace(problem, on_station_min=on_station_min(problem, design), look_around_min=math.inf)
    known = None if problem.on_station_min else known
    fewest, most = _test_day_counts(problem)
    if has_timeline(problem) and (needs_timeline(problem) or problem.windows_in_life <= fewest):
        return Evaluation.over_life(problem.timeline(), design, approach, known)
    windows = _test_days(problem, most, design).windows()
    # One day shows whether the gaps are long, before they are followed from many.
    found = Evaluation.of(windows[:1], design, approach)
    while not (has_timeline(problem) and has_long_gaps(problem, design, found, problem.length_min / 2)):
        if len(found) >= most or (len(found) >= fewest and _is_precise(problem, found)):
            return found.with_whole_life(problem, design)
        found += Evaluation.of(windows[len(found) : max(fewest, 2 * len(found))], design, approach)
    return Evaluation.over_life(problem.timeline(), design, approach, known)


def has_timeline(problem: Problem) -> bool:
    """Whether the whole life can be measured. A number of test days asks for a sample, unless it is all."""
    if count := problem.settings.window.test_days:
        return count >= problem.windows_in_life
    is_affordable = timeline_cost_s(problem) <= _TIMELINE_S and timeline_size(problem) <= _MOST_SIZE
    return is_affordable or problem.windows_in_life <= _QUARTERS


def needs_timeline(problem: Problem) -> bool:
    """Whether a limit or a worst case is asked for, which no sample of days can settle."""
    return _has_worst_case(problem) or any(map(varies_with_time, problem.limits))


def varies_with_time(limit: Limit) -> bool:
    """False for a limit on one of our budgets, which is the same on every day."""
    terms = limit.owners
    return not terms or any(own.is_named or own.term.is_limit or not own.term.is_penalty for own in terms)


def has_long_gaps(
    problem: Problem, design: Sequence[Satellite], found: Evaluation, longer_than_min: float
) -> bool:
    """Whether a gap is so long, at a target within the latitudes that the satellites can see."""
    satellites = (*design, *problem.fleet.satellites)
    for window, measurement in zip(found.windows, found.measurements, strict=True):
        for objective, gaps in zip(window.objectives, measurement.gaps, strict=True):
            is_long = (gaps.longest[0] > longer_than_min) & (gaps.weight > 0)
            if is_long.any() and (is_long & ~is_out_of_reach(objective, satellites)).any():
                return True
    return found.further_metrics().get("one_lost_max_revisit_min", 0.0) > longer_than_min


def standard_error_min(evaluation: Evaluation, objective: int = 0) -> float:
    """The standard error of the mean longest gap, which is 0 on a timeline.

    The days are spread evenly, so a slow trend adds no error. Differences between neighbours leave it out.
    """
    if evaluation.is_timeline or len(evaluation) < 2:
        return 0.0
    windows = sorted(evaluation.measurements, key=lambda window: window.start_min)
    steps = np.diff([window.gaps[objective].metrics().mean_max_revisit_min for window in windows])
    return math.sqrt(np.mean(steps**2) / (2 * len(windows)))


def window_cost_s(problem: Problem, targets: int | None = None) -> float:
    """Roughly, for one core: every term of the loss in one window, on at most so many targets."""
    satellite_days = len(problem.objectives[0].sensors) * problem.length_min / MINUTES_PER_DAY
    counts = [min(len(objective), targets or len(objective)) for objective in problem.objectives]
    return 1e-3 + Loss(problem.terms).cost * satellite_days * sum(3e-4 + 1.3e-6 * count for count in counts)


def least_elevation_cost_s(problem: Problem) -> float:
    """The same for the least elevation. It searches the whole of an area, however few its targets are."""
    main = problem.objectives[0]
    sites = exact_sites(main) or len(main)
    return problem.length_min / MINUTES_PER_DAY * (0.02 + len(main.sensors) * (1e-3 + 2e-6 * sites))


def timeline_cost_s(problem: Problem) -> float:
    """That of the gaps over the whole life. Whatever further terms are asked for are measured on top."""
    return problem.windows_in_life * (1e-3 + window_cost_s(replace(problem, terms=())))


def timeline_size(problem: Problem) -> int:
    """The windows times the targets, to which a timeline's memory is proportional."""
    return problem.windows_in_life * sum(map(len, problem.objectives))


def affordable(problem: Problem, windows: float, fewest: int, most: int) -> int:
    """A power of two within these limits. A life that is hardly longer than a window needs fewer."""
    lengths = problem.lifetime_min / problem.length_min
    enough = 4 * lengths if lengths > 1 else 1
    return 2 ** int(math.log2(min(max(windows, fewest), most, enough)))


def _test_day_counts(problem: Problem) -> tuple[int, int]:
    """The fewest and the most test days. No error bounds a worst case, so it gets all that it can afford."""
    if count := problem.settings.window.test_days:
        return count, count
    cost_s = window_cost_s(problem)
    most = affordable(problem, _SAMPLE_S / cost_s, 8, 256)
    if needs_timeline(problem):
        return most, most
    return affordable(problem, _FIRST_SAMPLE_S / cost_s, 4, 32), most


def _test_days(problem: Problem, count: int, design: Sequence[Satellite]) -> Problem:
    """The problem on its first `count` test days. From 4 on, a larger count adds to a smaller one's days.

    One of them is the life's last day, if a worst case is asked for or if the satellites drift apart. It is
    so too if the settings fix their number, as all designs must then have the same days. It replaces a day of
    the last quarter, as one more would tilt a mean to the end.
    """
    fractions = days.fractions(days.TEST, count)
    if _has_worst_case(problem) or problem.settings.window.test_days or _drifts(problem, design):
        fractions[fractions[:_QUARTERS].argmax()] = 1.0
    return problem.in_life(fractions)


def _has_worst_case(problem: Problem) -> bool:
    """Whether the worst target counts, a target has a required gap, or an aim is taken on its worst day."""
    aims = (own.term for own in problem.terms if own.has_value and not own.term.is_penalty)
    return any(objective.is_worst_case for objective in problem.objectives) or any(
        metric.over_windows != "mean" for term in aims for metric in term.metrics
    )


def _drifts(problem: Problem, design: Sequence[Satellite]) -> bool:
    """Orbits of one size, eccentricity and inclination move as one body, as long as they are kept."""
    satellites = (*design, *problem.fleet.satellites)
    shapes = {(s.mean_motion_rev_day, s.eccentricity, s.inclination_deg) for s in satellites}
    is_free = not problem.settings.fleet.station_keeping and problem.later_fleet.needs_station_keeping
    return len(shapes) > 1 or is_free


def _is_precise(problem: Problem, found: Evaluation) -> bool:
    return all(
        standard_error_min(found, n)
        <= max(_ERROR_MIN, _RELATIVE_ERROR * found.gaps(n).metrics().mean_max_revisit_min)
        for n in range(len(problem.objectives))
    )
