"""Warnings about what a design's metrics show."""

import logging

from orbitune.metrics.approach import Approach
from orbitune.metrics.verified import Gaps
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.problem.problem import Problem
from orbitune.result import ObjectiveResult

log = logging.getLogger(__name__)

NEAR_COLLISION_KM = 10.0
# A later window is called worse past either of these, which are above the usual change from day to day.
_REVISIT_GROWTH, _REVISIT_SLACK_MIN, _COVERAGE_KEPT = 1.25, 2.0, 0.9
_LONG_GAPS = 0.1  # the share of longest gaps that may fill over half a window


def of_approach(problem: Problem, approach: Approach | None, has_design: bool) -> None:
    limit = problem.settings.penalties.min_distance_km
    if approach and approach.distance_km < (limit or NEAR_COLLISION_KM):
        log.warning(
            "%s: %s and %s pass within %.1f km at %s UTC.%s",
            "Closer than penalties.min_distance_km" if limit else "Near collision",
            *approach.satellites,
            approach.distance_km,
            f"{approach.time:%Y-%m-%d %H:%M}",
            " Set penalties.min_distance_km to keep them apart." if has_design and not limit else "",
        )


def of_cut_gaps(problem: Problem, n: int, gaps: Gaps) -> None:
    """Warn if the window cuts gaps short, as it mostly does those that fill over half of it.

    Targets that no window ever sees are left out, as the result counts them apart.
    """
    is_seen = (gaps.longest < gaps.length_min * (1 - 1e-12)).any(0)
    share = (gaps.longest > gaps.length_min / 2).mean(0) @ (gaps.weight * is_seen)
    if share > _LONG_GAPS:
        log.warning(
            "The window cuts gaps short%s: %.0f %% of the targets' longest gaps fill over half of its %g h, "
            "so the true ones may be longer. To see them whole, raise window.hours, as to %g.",
            *(
                _which(problem, n),
                100 * share,
                problem.settings.window.hours,
                3 * problem.settings.window.hours,
            ),
        )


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
