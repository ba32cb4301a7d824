"""Warnings about what a design's metrics show, and about what they cannot show.

In these functions `objective` is an index into the problem's objectives, and `quoted` is the evaluation that
the result quotes: over the mission life if there is one, else in the configured windows.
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
from orbitune.report import formats, requirements
from orbitune.report.statement import approach_time
from orbitune.settings.objectives import DEFAULT_DISTANCE_KM

log = logging.getLogger(__name__)

# A later window is called worse past these, which are above the usual change from day to day.
_REVISIT_GROWTH = 1.25
_REVISIT_SLACK_MIN = 2.0
_COVERAGE_KEPT = 0.9
_NAMED_TARGETS = 3
_SPACING_POINTS = 64  # the points of an area whose nearest neighbors give its grid spacing
_ELEVATION_CHECK_S = 0.5  # modeled seconds for checking the elevation between grid points
_ELEVATION_MIN_HOURS = 0.5
_BELOW_THE_BELT_KM = 800.0  # an orbit with a lower apogee needs no check
_INNER_BELT_FLUX_CM2_S = 500.0  # of protons: over ten times that at 550 km, and reached near 1,000 km


def warn_of_drift(problem: Problem, objective: int, now: Verified, later: Sequence[Window]) -> None:
    """Warn if a design without a mission life later loses coverage, or the revisit time of its objective."""
    weights = problem.objectives[objective].weights
    for window in later:
        end_min = window.offset_days * MINUTES_PER_DAY + problem.length_min
        if (problem.later_fleet.free.ends_min < end_min).any():
            return  # a satellite of the existing fleet has decayed, which has its own warning
        then = window.verified
        gap_now, gap_then = getattr(now, weights.revisit_metric), getattr(then, weights.revisit_metric)
        has_longer_gaps = gap_then > _REVISIT_GROWTH * gap_now + _REVISIT_SLACK_MIN
        if has_longer_gaps or then.coverage_pct < _COVERAGE_KEPT * now.coverage_pct:
            revisit = formats.in_words(formats.METRICS[weights.revisit_metric])
            log.warning(
                f"Performance degrades{_for_objective(problem, objective)} by mission day "
                f"{window.offset_days:g}: coverage goes from {formats.percent(now.coverage_pct)} to "
                f"{formats.percent(then.coverage_pct)}, and {revisit} from {formats.minutes(gap_now)} to "
                f"{formats.minutes(gap_then)}. To design for a mission life, set window.lifetime_days."
            )
            return


def warn_of_unseen_targets(problem: Problem, objective: int, quoted: Evaluation) -> None:
    """Name the targets without access, in order of weight."""
    unseen = np.flatnonzero(quoted.gaps(objective).is_unseen)
    if not len(unseen):
        return
    sites = problem.objectives[objective].sites
    first = sorted(unseen, key=lambda n: -sites.weight[n])[:_NAMED_TARGETS]
    names = ", ".join(sites.names[n] or formats.place(sites.lat_deg[n], sites.lon_deg[n]) for n in first)
    if len(unseen) > len(first):
        names += f" and {len(unseen) - len(first):,} more"
    remedy = "Check that the orbits and the sensor can reach them"
    if not problem.lifetime_min:
        when = f"in the {len(problem.starts_min) * problem.settings.window.hours:g} h analyzed"
        remedy += ", or raise window.hours"
    elif quoted.is_timeline:
        when = f"in the {problem.lifetime_min / MINUTES_PER_DAY:g}-day mission life"
    else:
        when = "in or around the test windows"
    log.warning(f"Targets without access{_for_objective(problem, objective)} {when}: {names}. {remedy}.")


def _for_objective(problem: Problem, objective: int) -> str:
    return f" for {problem.objectives[objective].name}" if len(problem.objectives) > 1 else ""


def warn_of_gaps_between_points(
    problem: Problem, design: Sequence[Satellite], objective: int, quoted: Evaluation
) -> None:
    """Warn if an area's grid points do not represent the places between them."""
    area = problem.objectives[objective]
    key = f"extra_objectives.{area.name}.targets" if objective else "targets"
    targets = (problem.settings.extra_objectives[area.name] if objective else problem.settings).targets
    if targets.kind == "points":
        return
    points = formats.counted(len(area), "grid point")
    if quoted.gaps(objective).metrics().max_revisit_min > 0:
        swath_km = 2 * EARTH_RADIUS_KM * reach_rad(area, (*design, *problem.fleet.satellites)).max()
        if swath_km < (spacing_km := _spacing_km(problem, objective)):
            log.warning(
                f"The swath ({formats.quantity(swath_km, 'km')}) is narrower than the spacing of the area's "
                f"{points} ({formats.quantity(spacing_km, 'km')}), so places between them may have longer "
                f"revisit times or no access. Raise {key}.count."
            )
    elif not objective and (worst := _worst_elevation(problem, design, quoted)).margin_deg < 0:
        log.warning(
            f"Coverage is continuous at the area's {points}, but there are gaps between them: at "
            f"{formats.place(worst.lat_deg, worst.lon_deg)} on mission day {int(worst.day)}, the elevation "
            f"is {formats.quantity(-worst.margin_deg, '°')} below the elevation mask. To design for the "
            "whole area, set objective=continuous."
        )
    elif objective or problem.non_elevation_rule:  # which the worst-case elevation does not account for
        log.warning(
            f"Coverage is continuous at the area's {points}, but there may be gaps between them. To check "
            f"on a finer grid, raise {key}.count."
        )


def _spacing_km(problem: Problem, objective: int) -> float:
    """Return the median distance from a point to its nearest neighbor."""
    zeniths = problem.objectives[objective].table[:, 3:6]
    if len(zeniths) < 2:
        return 0.0
    sample = zeniths[:: 1 + len(zeniths) // _SPACING_POINTS]
    cosines = [np.partition(zeniths @ zenith, -2)[-2] for zenith in sample]
    return EARTH_RADIUS_KM * float(np.arccos(min(1.0, np.median(cosines))))


def _worst_elevation(problem: Problem, design: Sequence[Satellite], quoted: Evaluation) -> WorstPoint:
    """Return the run's own metrics, or else measure the last window and any others that are affordable."""
    if MARGIN_DEG in (metrics := quoted.further_metrics()):
        return WorstPoint._make(metrics[metric.name] for metric in LeastElevation.metrics)
    main, hours = problem.objectives[0], problem.settings.window.hours
    # The search covers the whole of an area, however few its targets are.
    day_cost_s = 0.02 + len(main.sensors) * (1e-3 + 2e-6 * (exact_site_count(main) or len(main)))
    affordable_windows = _ELEVATION_CHECK_S / (problem.length_min / MINUTES_PER_DAY * day_cost_s)
    starts_min = sorted((window.start_min for window in quoted.measurements), reverse=True)
    stride = math.ceil(len(starts_min) / max(1, int(affordable_windows)))
    problem = replace(
        problem.with_window_hours(min(hours, max(_ELEVATION_MIN_HOURS, hours * affordable_windows))),
        starts_min=tuple(starts_min[::stride]),
        flight="on_station" if problem.lifetime_min else problem.flight,
    )
    windows = (ExportedOrbits(window, design) for window in problem.windows())
    by_window = (find_worst_point(main, orbits.fleets, *orbits.window_min) for orbits in windows)
    return min(by_window, key=lambda point: point.margin_deg)


def warn_of_terms(quoted: Evaluation) -> None:
    """Log each term's warnings about its own metrics."""
    for weighted in quoted.terms.terms:
        for warning in weighted.term.cautions(quoted.metrics_of(weighted)):
            log.warning("%s", warning)


def warn_of_approach(
    problem: Problem, design: Sequence[Satellite], approach: Approach, is_apart: bool, is_optimized: bool
) -> None:
    """Warn of a close approach. `is_apart` says whether the minimum separation was shown to hold."""
    limit_km = problem.min_distance_km
    if approach.distance_km < (limit_km or DEFAULT_DISTANCE_KM):
        is_stated = problem.settings.stated_distance_km
        title = "Minimum separation not met" if is_stated else "Near collision"
        distance = formats.quantity(approach.distance_km, "km")
        advice = ""
        if limit_km and is_optimized:
            advice = f" No design was found with a minimum separation of {limit_km:g} km."
        elif design and not limit_km:
            advice = " To require a minimum separation, set penalties.min_distance_km."
        log.warning(
            f"{title}: {' and '.join(approach.satellites)} pass within {distance} "
            f"{approach_time(approach, problem, design)}.{advice}"
        )
    elif not is_apart:
        log.warning(
            f"The minimum separation of {limit_km:g} km is met in the windows analyzed, but could not be "
            "shown for the whole mission life. Satellites at the same altitude that drift past each other "
            "will eventually pass closer."
        )


def warn_of_limits(limits: Iterable[CheckedLimit], is_optimized: bool) -> None:
    sentences = [requirements.sentence(limit) for limit in limits if not limit.is_met]
    if sentences and is_optimized:
        sentences.insert(0, "No design was found that meets every requirement. This one comes closest.")
    if sentences:
        log.warning("%s", " ".join(sentences))


def warn_of_inner_belt(problem: Problem, budgets: Iterable[Budget]) -> None:
    """Warn of a design that crosses the inner radiation belt, unless the proton flux has a requirement."""
    if "proton_flux_cm2_s" in problem.settings.require.limits:
        return
    flux = 0.0
    for budget in budgets:
        apogee_radius_km = budget.elements.semi_major_km * (1 + budget.elements.eccentricity)
        if apogee_radius_km.max() > EARTH_RADIUS_KM + _BELOW_THE_BELT_KM:
            flux = max(flux, float(budget.proton_flux_cm2_s.max()))
    if flux > _INNER_BELT_FLUX_CM2_S:
        log.warning(
            "The orbits cross the inner radiation belt: the mean flux of protons above 10 MeV is "
            f"{formats.quantity(float(f'{flux:.2g}'), '/cm²/s')}, against about 45 at 550 km. To avoid the "
            "belt, set require.proton_flux_cm2_s."
        )
