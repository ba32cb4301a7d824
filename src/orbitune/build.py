"""From settings to a problem. Files are read here, and whatever is wrong is refused before any work."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from orbitune.errors import InputError
from orbitune.extensions import UserTerms, build_terms
from orbitune.metrics.registry import TERM_OF_METRIC, built_in_terms, check_terms, requested_terms
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Elements, Satellite, from_satellites
from orbitune.orbits.fleet import LaterFleet
from orbitune.problem.checks import (
    check_access,
    check_further_metrics,
    longest_required_gap,
    terms_behind,
)
from orbitune.problem.checks import check_memory as check_memory
from orbitune.problem.fleets import (
    check_design_survives,
    checked_fleet,
    chosen_satellites,
    read_satellites,
    warn_of_stale_design,
)
from orbitune.problem.objective import downlink_of, objectives_of
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.requirements import ON_STATION, check_breakable, check_gap_limits, limits_of
from orbitune.problem.spaces import check_launch, space_of, warn_of_unused_elements
from orbitune.problem.windows import LATER_DAYS
from orbitune.settings.constellation import Layout
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

DEFAULT_START = datetime(2024, 1, 1, tzinfo=UTC)


def optimization_problem(settings: Settings, terms: UserTerms | None = None) -> DesignProblem:
    """The design problem, checked for something to optimize and for the memory to do it."""
    problem = design_problem(settings, terms)
    if not problem.space.size:
        raise InputError(
            "constellation: every element is fixed, so there is nothing to optimize. Free one with bounds, "
            "such as constellation.mean_anomaly_deg=[0,360], or use `orbitune evaluate`."
        )
    if not any(each.counts and not each.term.is_limit for each in problem.terms):
        raise InputError("objective: every weight is 0, so there is nothing to optimize. Make one positive.")
    by_day = any(objective.needs_daylight for objective in problem.objectives)
    if by_day and settings.descent.random_rotation and settings.method.name == "gradient":
        raise InputError(
            "descent.random_rotation: turning the Earth at random would move the Sun, which "
            "sensor.min_sun_elevation_deg depends on. Set it to false."
        )
    check_memory(problem)
    if settings.method.name == "search":
        return replace(problem, min_distance_km=settings.distance_or_default_km)
    return problem


def design_problem(settings: Settings, terms: UserTerms | None = None) -> DesignProblem:
    """The configured constellation, beside any fixed fleet, starting from `design` if that is set."""
    earlier = read_satellites([settings.design], settings.window) if settings.design else ()
    layout = settings.layout
    if earlier and len(earlier) != len(layout):
        counts = "constellation.planes times constellation.per_plane is"
        if settings.constellation.groups or settings.constellation.plane_sizes:
            counts = "the planes of `constellation` have"
        raise InputError(
            f"design: {settings.design} has {len(earlier)} satellites, but {counts} {len(layout)}. "
            "Set those to match it."
        )
    problem = problem_for(settings, layout, terms, earlier)
    check_access(problem, None)
    space, initial = space_of(problem, earlier)
    return DesignProblem(**vars(problem), space=space, initial=initial)


def evaluation_problem(
    settings: Settings, terms: UserTerms | None = None, given: Elements | tuple[Satellite, ...] | None = None
) -> tuple[Problem, tuple[Satellite, ...]]:
    """What `evaluate` measures, and its designed satellites: none if there is only a fleet file.

    `given` takes the place of `settings.design`.
    """
    if given or settings.design or settings.fleet.file:
        if isinstance(given, Elements):
            problem = problem_for(settings, layout_for(settings, len(given.raan_rad)), terms)
            own = problem.element_sets(given)
        else:
            own = given or (read_satellites([settings.design], settings.window) if settings.design else ())
            problem = problem_for(settings, layout_for(settings, len(own)), terms, own)
        check_access(problem, own)
        check_design_survives(own, problem.start, _until_min(settings))
        if not own:
            return _without_design(problem), own
        warn_of_unused_elements(settings, own)
        for name, group in problem.groups.items():
            stations = [own[n] for n in problem.layout.members(name)]
            check_launch(group, from_satellites(stations, problem.start))
        return problem, own
    problem = design_problem(settings, terms)
    return problem, problem.satellites(problem.initial)


def _without_design(problem: Problem) -> Problem:
    """A fixed fleet by itself pays no penalty, so a limit on one of ours has no satellite to hold for."""
    left_out = [t for t in problem.terms if t.term.is_penalty and (t.is_named or not t.term.is_limit)]
    idle = [each for each in problem.limits if each.owners and all(t in left_out for t in each.owners)]
    for limit in idle:
        if (owner := limit.owners[0]).is_named:
            raise InputError(
                f"require.{limit.key}: terms.{owner.name} measures a design, and there is none. Give the "
                "file as design=, or set is_penalty = False in a term that can measure a fixed fleet."
            )
    left_out = [own for own in left_out if own.name != ON_STATION]
    names = [f"terms.{each.name}" if each.is_named else each.term.stands_for for each in left_out]
    if names := names + [f"require.{each.key}" for each in idle]:
        log.warning(
            "%s: they measure a design, and there is none. Give the file as design= to use them.",
            ", ".join(map(str, names)),
        )
    return replace(problem, limits=tuple(each for each in problem.limits if each not in idle))


def layout_for(settings: Settings, count: int) -> Layout:
    """That of a design which is only given. The settings need not describe it, unless they have groups."""
    layout, orbits = settings.layout, settings.constellation
    if count == len(layout):
        return layout
    if count and (orbits.groups or orbits.plane_sizes):
        raise InputError(
            f"constellation.{'groups' if orbits.groups else 'plane_sizes'}: has {len(layout)} satellites, "
            f"but the design has {count}. Make them agree."
        )
    sensors = settings.sensor, *(each.sensor for each in settings.extra_objectives.values())
    planes = max(len(each.planes) for each in sensors)
    size = count // planes if planes and count else orbits.per_plane
    return Layout.of([size] * (count // size) if size and count % size == 0 else [1] * count)


def problem_for(
    settings: Settings, layout: Layout, terms: UserTerms | None = None, earlier: Sequence[Satellite] = ()
) -> Problem:
    """The windows, the objectives and the fixed fleet, for satellites that the caller supplies."""
    fixed = chosen_satellites(settings.fleet, settings.window)
    start = settings.window.start or max((s.epoch for s in fixed or earlier), default=DEFAULT_START)
    warn_of_stale_design(earlier, start)
    objectives = objectives_of(settings, layout, len(fixed))
    weighted = (*built_in_terms(settings), *(term for term in build_terms(settings, terms) if term.is_named))
    limits = limits_of(settings, weighted, TERM_OF_METRIC)
    # A costly term looks for its own worst case, whatever targets are drawn.
    worst = {
        each.objective
        for each in limits
        if each.is_worst_case and not any(t.term.cost or t.term.is_limit for t in each.owners)
    }
    objectives = tuple(replace(each, is_limited=n in worst) for n, each in enumerate(objectives))
    followed = requested_terms(settings) | terms_behind(settings.limits)
    check_further_metrics(settings, objectives[0], followed)
    fleet, window = checked_fleet(fixed, start, _until_min(settings)), settings.window
    # A fixed fleet by itself is no design, so it has a life only if one is asked for.
    lifetime_days = settings.lifetime_days if len(layout) else window.lifetime_days or 0.0
    check_gap_limits(limits, window.hours, lifetime_days)
    if "required_gap" in followed:
        key, required_min = longest_required_gap(settings, objectives[0])
        check_breakable(key, required_min, required_min, window.hours, lifetime_days)
    last_day = max(lifetime_days, min(window.offsets_days) + LATER_DAYS[-1])
    problem = Problem(
        settings,
        start,
        settings.groups,
        layout,
        objectives,
        fleet,
        LaterFleet(fleet, last_day * MINUTES_PER_DAY + 60 * window.hours),
        starts_min=tuple(days * MINUTES_PER_DAY for days in window.offsets_days),
        flight="configured",
        lifetime_min=lifetime_days * MINUTES_PER_DAY,
        min_distance_km=settings.stated_distance_km or 0.0,
        terms=weighted,
        limits=limits,
        downlink=downlink_of(settings, layout, len(fixed))
        if settings.downlink.is_given and ("latency" in requested_terms(settings) or settings.terms)
        else None,
    )
    check_terms(problem)
    return problem


def _until_min(settings: Settings) -> float:
    return max(settings.window.offsets_days) * MINUTES_PER_DAY + 60 * settings.window.hours
