"""Warnings about what a design's metrics show.

Warnings that an area's points do not speak for the places between them.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orbitune.evaluation.evaluation import Evaluation, least_elevation_cost_s
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.metrics.least_elevation import MARGIN_DEG, Least, LeastElevation, least_in_window
from orbitune.metrics.separation import Approach
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite
from orbitune.problem.checks import other_gate
from orbitune.problem.objective import reach_rad
from orbitune.problem.problem import Problem
from orbitune.report import formats, verdict
from orbitune.report.statement import approach_time
from orbitune.result import CheckedLimit, ObjectiveResult
from orbitune.settings.objectives import DEFAULT_DISTANCE_KM
from orbitune.settings.root import MAIN_OBJECTIVE

log = logging.getLogger(__name__)

_BUDGET_S, _FEWEST_HOURS = 0.5, 0.5
_SPACED_POINTS = 64  # whose nearest neighbours give the spacing


def warn(problem: Problem, design: Sequence[Satellite], n: int, found: Evaluation) -> None:
    """For objective `n`. `found` is the design on the test days, or else in the configured windows."""
    objective, settings = problem.objectives[n], problem.settings
    is_main = objective.name == MAIN_OBJECTIVE
    key = "targets" if is_main else f"extra_objectives.{objective.name}.targets"
    if (settings if is_main else settings.extra_objectives[objective.name]).targets.kind == "points":
        return
    points = formats.counted(len(objective), "point")
    if found.gaps(n).metrics().max_revisit_min > 0:
        width_km = 2 * EARTH_RADIUS_KM * reach_rad(objective, (*design, *problem.fleet.satellites)).max()
        if width_km < (spacing_km := _spacing_km(problem, n)):
            log.warning(
                "The swath of %.0f km is narrower than the %.0f km between the area's %s, so places between "
                "them may have longer gaps, or never be seen. Raise %s.count.",
                *(width_km, spacing_km, points, key),
            )
    elif is_main and (least := _least_elevation(problem, design, found)).margin_deg < 0:
        log.warning(
            "There is no gap at the area's %s, but there are gaps between them: at %s on day %d, the "
            "elevation falls %.2f° short of the mask. objective=continuous designs for the whole area.",
            points,
            formats.place(least.lat_deg, least.lon_deg),
            *(least.day, -least.margin_deg),
        )
    elif not is_main or other_gate(settings, objective):  # which the least elevation does not account for
        log.warning(
            "There is no gap at the area's %s, but there may be gaps between them. To look closer, "
            "raise %s.count.",
            *(points, key),
        )


def _spacing_km(problem: Problem, n: int) -> float:
    """The usual distance from a point to the nearest other."""
    up = problem.objectives[n].table[:, 3:6]
    if len(up) < 2:
        return 0.0
    cosines = [np.partition(up @ each, -2)[-2] for each in up[:: 1 + len(up) // _SPACED_POINTS]]
    return EARTH_RADIUS_KM * float(np.arccos(min(1.0, np.median(cosines))))


def _least_elevation(problem: Problem, design: Sequence[Satellite], found: Evaluation) -> Least:
    """Its metrics as the run has them, or else in the last window and as many others as the budget allows."""
    if MARGIN_DEG in (known := found.further_metrics()):
        return Least._make(known[metric.name] for metric in LeastElevation.metrics)
    affordable = _BUDGET_S / least_elevation_cost_s(problem)
    starts_min = sorted((each.start_min for each in found.measurements), reverse=True)
    stride = math.ceil(len(starts_min) / max(1, int(affordable)))
    hours = problem.settings.window.hours
    problem = replace(
        problem.lasting(min(hours, max(_FEWEST_HOURS, hours * affordable))),
        starts_min=tuple(starts_min[::stride]),
        flight="on_station" if problem.lifetime_min else problem.flight,
    )
    measured = (
        least_in_window(problem.objectives[0], orbits.fleets, *orbits.window_min)
        for orbits in (ExportedOrbits(each, design) for each in problem.windows())
    )
    return min(measured, key=lambda each: each.margin_deg)


# A later window is called worse past either of these, which are above the usual change from day to day.
_REVISIT_GROWTH, _REVISIT_SLACK_MIN, _COVERAGE_KEPT = 1.25, 2.0, 0.9
_NAMED = 3


def of_approach(
    problem: Problem, approach: Approach | None, design: Sequence[Satellite], is_apart: bool, is_found: bool
) -> None:
    """Warn of satellites that come too close, or that may.

    Args:
        is_apart: whether they were shown to keep the problem's least distance throughout.
        is_found: whether a method found the design, which was not just given.
    """
    limit_km, is_stated = problem.min_distance_km, bool(problem.settings.stated_distance_km)
    if approach is None:
        return
    if approach.distance_km < (limit_km or DEFAULT_DISTANCE_KM):
        advice = " Set penalties.min_distance_km to keep them apart." * bool(design and not limit_km)
        if limit_km and is_found:
            advice = f" No design was found that keeps {limit_km:g} km. This is the best of the rest."
        log.warning(
            "%s: %s and %s pass within %.1f km %s.%s",
            "Closer than penalties.min_distance_km" if is_stated else "Near collision",
            *approach.satellites,
            approach.distance_km,
            approach_time(approach, problem, design),
            advice,
        )
    elif not is_apart:
        log.warning(
            "The satellites keep %g km apart on the days that were measured, but that could not be shown for "
            "every day. Orbits that share a height and drift past each other will pass closer in time.",
            limit_km,
        )


def of_limits(limits: Sequence[CheckedLimit], is_found: bool) -> None:
    if failed := [f"require.{each.name}: {verdict.standing(each)}." for each in limits if not each.is_met]:
        lead = "No design was found that meets every limit, and this is the nearest." if is_found else ""
        log.warning("%s", " ".join(filter(None, [lead, *failed])))


def of_unseen(problem: Problem, n: int, found: Evaluation) -> None:
    """Name the targets that are never seen, the weightiest first."""
    unseen = np.flatnonzero(found.gaps(n).is_unseen)
    if not len(unseen):
        return
    sites = problem.objectives[n].sites
    first = sorted(unseen, key=lambda target: -sites.weight[target])[:_NAMED]
    names = ", ".join(sites.names[t] or formats.place(sites.lat_deg[t], sites.lon_deg[t]) for t in first)
    more = len(unseen) - len(first)
    remedy = "Check that the orbits and the sensor reach there"
    if not problem.lifetime_min:
        when = f"in the {len(problem.starts_min) * problem.settings.window.hours:g} h that were measured"
        remedy += ", or raise window.hours"
    elif found.is_timeline:
        when = f"in the mission's {problem.lifetime_min / MINUTES_PER_DAY:g} days"
    else:
        when = "on the test days or in the days around them"
    log.warning(
        "Never seen%s %s: %s%s. %s.",
        _which(problem, n),
        when,
        names,
        f" and {more:,} more" * bool(more),
        remedy,
    )


def of_terms(found: Evaluation) -> None:
    for each in found.terms.terms:
        for caution in each.term.cautions(found.metrics_of(each)):
            log.warning("%s", caution)


def of_drift(problem: Problem, n: int, result: ObjectiveResult) -> None:
    """Warn if a design with no lifetime does worse later, in coverage or the gap that its loss counts."""
    assert result.metrics
    weights, now = problem.objectives[n].weights, result.metrics.verified
    for window in result.later:
        if (
            problem.later_fleet.free.ends_min < window.offset_days * MINUTES_PER_DAY + problem.length_min
        ).any():
            return  # a satellite of the fleet has decayed, which has a warning of its own
        then = window.verified
        gap_now, gap_then = (getattr(each, weights.revisit_metric) for each in (now, then))
        if (
            gap_then > _REVISIT_GROWTH * gap_now + _REVISIT_SLACK_MIN
            or then.coverage_pct < _COVERAGE_KEPT * now.coverage_pct
        ):
            log.warning(
                "The design drifts: on day %g it gives %.1f %% and %.1f min%s, against %.1f %% and %.1f min. "
                "To design for the mission's whole life, set window.lifetime_days, as to 365.",
                *(window.offset_days, then.coverage_pct, gap_then),
                " at worst" * (weights.over_targets == "max") + _which(problem, n),
                *(now.coverage_pct, gap_now),
            )
            return


def _which(problem: Problem, n: int) -> str:
    return f" for {problem.objectives[n].name}" * (len(problem.objectives) > 1)
