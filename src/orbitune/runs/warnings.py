"""Warnings about what a design's metrics show, and about what they cannot show.

In these functions `objective` is an index into the problem's objectives, and `quoted` is the evaluation that
the result quotes: over the life if there is one, and else in the configured windows.
"""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from orbitune.budgets.budget import Budget
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.metrics.least_elevation import (
    MARGIN_DEG,
    LeastElevation,
    WorstPoint,
    exact_site_count,
    find_worst_point,
)
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite
from orbitune.problem.objective import reach_rad
from orbitune.problem.problem import Problem
from orbitune.records import Approach, CheckedLimit, Verified, Window
from orbitune.report import formats, verdict
from orbitune.report.statement import approach_time
from orbitune.settings.objectives import DEFAULT_DISTANCE_KM

log = logging.getLogger(__name__)

# A later window is called worse past these, which are above the usual change from day to day.
_REVISIT_GROWTH = 1.25
_REVISIT_SLACK_MIN = 2.0
_COVERAGE_KEPT = 0.9
_NAMED_TARGETS = 3
_SPACING_POINTS = 64  # whose nearest neighbours give the spacing of an area's points
_ELEVATION_BUDGET_S = 0.5  # for looking between an area's points unasked, in modelled seconds
_ELEVATION_LEAST_HOURS = 0.5
_BELOW_THE_BELT_KM = 800.0  # an orbit with a lower apogee needs no check
_INNER_BELT_FLUX_CM2_S = 500.0  # of protons: over ten times that at 550 km, and reached near 1,000 km


def warn_of_drift(problem: Problem, objective: int, now: Verified, later: Sequence[Window]) -> None:
    """Warn if a design with no lifetime does worse later, in coverage or in the gap that its loss counts."""
    weights = problem.objectives[objective].weights
    for window in later:
        end_min = window.offset_days * MINUTES_PER_DAY + problem.length_min
        if (problem.later_fleet.free.ends_min < end_min).any():
            return  # a satellite of the fleet has decayed, which has a warning of its own
        then = window.verified
        gap_now, gap_then = getattr(now, weights.revisit_metric), getattr(then, weights.revisit_metric)
        has_longer_gaps = gap_then > _REVISIT_GROWTH * gap_now + _REVISIT_SLACK_MIN
        if has_longer_gaps or then.coverage_pct < _COVERAGE_KEPT * now.coverage_pct:
            at_worst = " at worst" if weights.over_targets == "max" else ""
            log.warning(
                f"The design drifts: on day {window.offset_days:g} it gives {then.coverage_pct:.1f} % and "
                f"{gap_then:.1f} min{at_worst}{_for_objective(problem, objective)}, against "
                f"{now.coverage_pct:.1f} % and {gap_now:.1f} min. "
                "To design for the mission's whole life, set window.lifetime_days, as to 365."
            )
            return


def warn_of_unseen_targets(problem: Problem, objective: int, quoted: Evaluation) -> None:
    """Name the targets that are never seen, the weightiest first."""
    unseen = np.flatnonzero(quoted.gaps(objective).is_unseen)
    if not len(unseen):
        return
    sites = problem.objectives[objective].sites
    first = sorted(unseen, key=lambda n: -sites.weight[n])[:_NAMED_TARGETS]
    names = ", ".join(sites.names[n] or formats.place(sites.lat_deg[n], sites.lon_deg[n]) for n in first)
    if len(unseen) > len(first):
        names += f" and {len(unseen) - len(first):,} more"
    remedy = "Check that the orbits and the sensor reach there"
    if not problem.lifetime_min:
        when = f"in the {len(problem.starts_min) * problem.settings.window.hours:g} h that were measured"
        remedy += ", or raise window.hours"
    elif quoted.is_timeline:
        when = f"in the mission's {problem.lifetime_min / MINUTES_PER_DAY:g} days"
    else:
        when = "on the test days or in the days around them"
    log.warning(f"Never seen{_for_objective(problem, objective)} {when}: {names}. {remedy}.")


def _for_objective(problem: Problem, objective: int) -> str:
    return f" for {problem.objectives[objective].name}" if len(problem.objectives) > 1 else ""


def warn_of_gaps_between_points(
    problem: Problem, design: Sequence[Satellite], objective: int, quoted: Evaluation
) -> None:
    """Warn if the points of an area do not speak for the places between them."""
    area = problem.objectives[objective]
    key = f"extra_objectives.{area.name}.targets" if objective else "targets"
    targets = (problem.settings.extra_objectives[area.name] if objective else problem.settings).targets
    if targets.kind == "points":
        return
    points = formats.counted(len(area), "point")
    if quoted.gaps(objective).metrics().max_revisit_min > 0:
        swath_km = 2 * EARTH_RADIUS_KM * reach_rad(area, (*design, *problem.fleet.satellites)).max()
        if swath_km < (spacing_km := _spacing_km(problem, objective)):
            log.warning(
                f"The swath of {swath_km:.0f} km is narrower than the {spacing_km:.0f} km between the area's "
                f"{points}, so places between them may have longer gaps, or never be seen. Raise {key}.count."
            )
    elif not objective and (least := _least_elevation(problem, design, quoted)).margin_deg < 0:
        log.warning(
            f"There is no gap at the area's {points}, but there are gaps between them: at "
            f"{formats.place(least.lat_deg, least.lon_deg)} on day {int(least.day)}, the elevation falls "
            f"{-least.margin_deg:.2f}° short of the mask. objective=continuous designs for the whole area."
        )
    elif objective or problem.non_elevation_rule:  # which the least elevation does not account for
        log.warning(
            f"There is no gap at the area's {points}, but there may be gaps between them. To look closer, "
            f"raise {key}.count."
        )


def _spacing_km(problem: Problem, objective: int) -> float:
    """Return the median distance from a point to its nearest neighbour."""
    zeniths = problem.objectives[objective].table[:, 3:6]
    if len(zeniths) < 2:
        return 0.0
    sample = zeniths[:: 1 + len(zeniths) // _SPACING_POINTS]
    cosines = [np.partition(zeniths @ zenith, -2)[-2] for zenith in sample]
    return EARTH_RADIUS_KM * float(np.arccos(min(1.0, np.median(cosines))))


def _least_elevation(problem: Problem, design: Sequence[Satellite], quoted: Evaluation) -> WorstPoint:
    """Return the run's own metrics, or else measure the last window and any others that are affordable."""
    if MARGIN_DEG in (metrics := quoted.further_metrics()):
        return WorstPoint._make(metrics[metric.name] for metric in LeastElevation.metrics)
    main, hours = problem.objectives[0], problem.settings.window.hours
    # The search covers the whole of an area, however few its targets are.
    day_cost_s = 0.02 + len(main.sensors) * (1e-3 + 2e-6 * (exact_site_count(main) or len(main)))
    affordable_windows = _ELEVATION_BUDGET_S / (problem.length_min / MINUTES_PER_DAY * day_cost_s)
    starts_min = sorted((window.start_min for window in quoted.measurements), reverse=True)
    stride = math.ceil(len(starts_min) / max(1, int(affordable_windows)))
    problem = replace(
        problem.with_window_hours(min(hours, max(_ELEVATION_LEAST_HOURS, hours * affordable_windows))),
        starts_min=tuple(starts_min[::stride]),
        flight="on_station" if problem.lifetime_min else problem.flight,
    )
    windows = (ExportedOrbits(window, design) for window in problem.windows())
    by_window = (find_worst_point(main, orbits.fleets, *orbits.window_min) for orbits in windows)
    return min(by_window, key=lambda least: least.margin_deg)


def warn_of_terms(quoted: Evaluation) -> None:
    """Pass on what the terms have to say about their own metrics."""
    for weighted in quoted.terms.terms:
        for warning in weighted.term.cautions(quoted.metrics_of(weighted)):
            log.warning("%s", warning)


def warn_of_approach(
    problem: Problem, design: Sequence[Satellite], approach: Approach, is_apart: bool, is_optimized: bool
) -> None:
    """Warn of satellites that come too close, or that may.

    Args:
        is_apart: whether they were shown to keep the problem's least distance throughout.
        is_optimized: whether a method found the design, which was not just given.
    """
    limit_km = problem.min_distance_km
    if approach.distance_km < (limit_km or DEFAULT_DISTANCE_KM):
        is_stated = problem.settings.stated_distance_km
        title = "Closer than penalties.min_distance_km" if is_stated else "Near collision"
        advice = ""
        if limit_km and is_optimized:
            advice = f" No design was found that keeps {limit_km:g} km. This is the best of the rest."
        elif design and not limit_km:
            advice = " Set penalties.min_distance_km to keep them apart."
        log.warning(
            f"{title}: {' and '.join(approach.satellites)} pass within {approach.distance_km:.1f} km "
            f"{approach_time(approach, problem, design)}.{advice}"
        )
    elif not is_apart:
        log.warning(
            f"The satellites keep {limit_km:g} km apart on the days that were measured, but that could not "
            "be shown for every day. Orbits that share a height and drift past each other will pass closer "
            "in time."
        )


def warn_of_limits(limits: Iterable[CheckedLimit], is_optimized: bool) -> None:
    sentences = [f"require.{limit.name}: {verdict.standing(limit)}." for limit in limits if not limit.is_met]
    if sentences and is_optimized:
        sentences.insert(0, "No design was found that meets every limit, and this is the nearest.")
    if sentences:
        log.warning("%s", " ".join(sentences))


def warn_of_inner_belt(problem: Problem, budgets: Iterable[Budget]) -> None:
    """Warn of a design that crosses the inner radiation belt, unless a limit on the flux deals with that."""
    if "proton_flux_cm2_s" in problem.settings.require.limits:
        return
    flux = 0.0
    for budget in budgets:
        apogee_radius_km = budget.elements.semi_major_km * (1 + budget.elements.eccentricity)
        if apogee_radius_km.max() > EARTH_RADIUS_KM + _BELOW_THE_BELT_KM:
            flux = max(flux, float(budget.proton_flux_cm2_s.max()))
    if flux > _INNER_BELT_FLUX_CM2_S:
        rounded = float(f"{flux:.2g}")
        log.warning(
            f"The design crosses the inner radiation belt, where it meets a mean of {rounded:,.0f} protons "
            "over 10 MeV for each cm² and second, against about 45 at 550 km. To keep out, set "
            "require.proton_flux_cm2_s."
        )
