"""Warnings about what a design's metrics show."""

import logging
from collections.abc import Sequence

import numpy as np

from orbitune.evaluation.evaluation import Evaluation
from orbitune.metrics.approach import Approach
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Problem
from orbitune.report import formats, verdict
from orbitune.report.statement import approach_time
from orbitune.result import CheckedLimit, ObjectiveResult
from orbitune.settings.mission import DEFAULT_DISTANCE_KM

log = logging.getLogger(__name__)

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
