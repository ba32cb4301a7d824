"""From settings to a problem. Files are read here, and whatever is wrong is refused before any work."""

import logging
import math
import resource
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from orbitune.arrays import Floats
from orbitune.budgets.budget import Budget, direct_m_s, spendable_m_s
from orbitune.errors import InputError
from orbitune.extensions import UserTerms, build_terms
from orbitune.io.fleet import DEFAULT_EPOCH
from orbitune.kernels.access import NO_HORIZON_RAD, SITE_COLUMNS, Sensor
from orbitune.metrics.registry import TERM_OF_METRIC, built_in_terms, check_terms, requested_terms
from orbitune.orbits import patterns
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY, MU_KM3_S2
from orbitune.orbits.elements import Elements, Satellite, from_satellites
from orbitune.orbits.fleet import LifetimeFleet
from orbitune.orbits.frames import LONGEST_STEP_MIN, midnight_raan_rad
from orbitune.orbits.parameters import SHAPE, TURNS, FleetSpace, GroupSpace, Space
from orbitune.problem import fleets
from orbitune.problem.objective import Objective, build_downlink, build_objectives, sensor_key
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.requirements import ON_STATION, build_limits
from orbitune.problem.windows import LATER_DAYS
from orbitune.settings.constellation import (
    PATTERN_ELEMENTS,
    WHOLE_FLEET,
    ConstellationSettings,
    Group,
    Layout,
)
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)


# A descent's peak memory, rounded up from measurements: for each position of a designed satellite, for each
# of a fixed one, and on the dense back end for each pair of a position and a target.
BYTES_PER_POSITION = 400
BYTES_PER_FIXED_POSITION = 120
BYTES_PER_DENSE_PAIR = 170
# A large search has two designs side by side, on grids with up to a quarter more samples.
SEARCH_MEMORY_FACTOR = 2.5
CONTROL_GROUPS = Path("/sys/fs/cgroup")


def optimization_problem(settings: Settings, terms: UserTerms | None = None) -> DesignProblem:
    """Build the design problem, and check that it has something to optimize and the memory to do it."""
    problem = design_problem(settings, terms)
    if not problem.space.size:
        raise InputError(
            "constellation: every element is fixed, so there is nothing to optimize. Free one with bounds, "
            "such as constellation.mean_anomaly_deg=[0,360], or use `orbitune evaluate`."
        )
    if not any(weighted.counts and not weighted.term.is_limit for weighted in problem.terms):
        raise InputError("objective: every weight is 0, so there is nothing to optimize. Make one positive.")
    needs_daylight = any(objective.needs_daylight for objective in problem.objectives)
    if needs_daylight and settings.descent.random_rotation and settings.method.name == "gradient":
        raise InputError(
            "descent.random_rotation: turning the Earth at random would move the Sun, which "
            "sensor.min_sun_elevation_deg depends on. Set it to false."
        )
    check_memory(problem)
    if settings.method.name == "search":
        return replace(problem, min_distance_km=settings.distance_or_default_km)
    return problem


def design_problem(settings: Settings, terms: UserTerms | None = None) -> DesignProblem:
    """Build the problem of placing `constellation` beside any existing fleet, starting from any `design`."""
    design = _read_design(settings)
    layout = settings.layout
    if design and len(design) != len(layout):
        counts = "constellation.planes times constellation.per_plane is"
        if settings.constellation.groups or settings.constellation.plane_sizes:
            counts = "the planes of `constellation` have"
        raise InputError(
            f"design: {settings.design} has {len(design)} satellites, but {counts} {len(layout)}. "
            "Set those to match it."
        )
    problem = build_problem(settings, layout, terms, design)
    space, initial = build_space(problem, design)
    _check_access(problem, space.extremes())
    return DesignProblem(**vars(problem), space=space, initial=initial)


def evaluation_problem(
    settings: Settings, terms: UserTerms | None = None, given: Elements | tuple[Satellite, ...] | None = None
) -> tuple[Problem, tuple[Satellite, ...]]:
    """Build the problem that `evaluate` measures, and its design.

    The design is `given`, or else `settings.design`. Without either it is empty if there is an existing
    fleet, and otherwise the initial design of `constellation`.
    """
    problem: Problem
    if isinstance(given, Elements):
        problem = build_problem(settings, layout_for(settings, len(given.raan_rad)), terms)
        design = problem.element_sets(given)
    elif given or settings.design or settings.fleet.file:
        design = given or _read_design(settings)
        problem = build_problem(settings, layout_for(settings, len(design)), terms, design)
    else:
        problem = design_problem(settings, terms)
        return problem, problem.satellites(problem.initial)

    _check_access(problem, from_satellites(design, problem.start))
    fleets.check_design_survives(design, problem.start, _windows_end_min(settings))
    if not design:
        return _without_design_limits(problem), design
    _warn_of_unused_elements(settings, design)
    for name, group in problem.groups.items():
        members = [design[n] for n in problem.layout.members(name)]
        check_launch(group, from_satellites(members, problem.start))
    return problem, design


def build_problem(
    settings: Settings, layout: Layout, terms: UserTerms | None = None, earlier: Sequence[Satellite] = ()
) -> Problem:
    """Build the problem for a design of this layout. `earlier` is its element sets, if it has any yet."""
    window = settings.window
    fixed = fleets.read_fixed_fleet(settings.fleet, window)
    start = window.start or max((satellite.epoch for satellite in fixed or earlier), default=DEFAULT_EPOCH)
    fleets.warn_of_stale_design(earlier, start)
    objectives = build_objectives(settings, layout, len(fixed))
    weighted_terms = (*built_in_terms(settings), *build_terms(settings, terms))
    limits = build_limits(settings, weighted_terms, TERM_OF_METRIC)
    fleet = fleets.checked_fleet(fixed, start, _windows_end_min(settings))
    downlink = None
    if settings.downlink.is_given and (settings.terms or "latency" in requested_terms(settings)):
        downlink = build_downlink(settings, layout, len(fixed))

    # A sample of targets must not miss the worst one if that has a requirement. A costly term finds its own.
    limited = {
        limit.objective
        for limit in limits
        if limit.is_worst_case and not any(owner.term.cost or owner.term.is_limit for owner in limit.owners)
    }
    # An existing fleet by itself is no design, so it has a life only if one is asked for.
    lifetime_days = settings.lifetime_days if len(layout) else window.lifetime_days or 0.0
    last_day = max(lifetime_days, min(window.offsets_days) + LATER_DAYS[-1])
    problem = Problem(
        settings=settings,
        start=start,
        groups=settings.groups,
        layout=layout,
        objectives=tuple(
            replace(objective, is_limited=n in limited) for n, objective in enumerate(objectives)
        ),
        downlink=downlink,
        terms=weighted_terms,
        limits=limits,
        min_distance_km=settings.stated_distance_km or 0.0,
        fleet=fleet,
        later_fleet=LifetimeFleet(fleet, last_day * MINUTES_PER_DAY + 60 * window.hours),
        lifetime_min=lifetime_days * MINUTES_PER_DAY,
        starts_min=tuple(days * MINUTES_PER_DAY for days in window.offsets_days),
    )
    check_terms(problem)
    return problem


def layout_for(settings: Settings, count: int) -> Layout:
    """Return the layout of a given design of `count` satellites.

    The settings need not describe that design, unless they have groups or planes of different sizes.
    """
    layout, constellation = settings.layout, settings.constellation
    if count == len(layout):
        return layout
    if count and (constellation.groups or constellation.plane_sizes):
        key = "groups" if constellation.groups else "plane_sizes"
        raise InputError(
            f"constellation.{key}: has {len(layout)} satellites, but the design has {count}. Make them agree."
        )
    sensors = settings.sensor, *(extra.sensor for extra in settings.extra_objectives.values())
    planes = max(len(sensor.planes) for sensor in sensors)
    per_plane = count // planes if planes and count else constellation.per_plane
    if per_plane and count % per_plane == 0:
        return Layout.of([per_plane] * (count // per_plane))
    return Layout.of([1] * count)


def _read_design(settings: Settings) -> tuple[Satellite, ...]:
    return fleets.read_satellites([settings.design], settings.window) if settings.design else ()


def _windows_end_min(settings: Settings) -> float:
    return max(settings.window.offsets_days) * MINUTES_PER_DAY + 60 * settings.window.hours


def _without_design_limits(problem: Problem) -> Problem:
    """Drop the requirements on penalties, which an existing fleet alone does not pay, and warn of them."""
    penalties = [
        weighted
        for weighted in problem.terms
        if weighted.term.is_penalty and (weighted.is_named or not weighted.term.is_limit)
    ]
    dropped = [
        limit
        for limit in problem.limits
        if limit.owners and all(owner in penalties for owner in limit.owners)
    ]
    for limit in dropped:
        if limit.is_users:
            raise InputError(
                f"require.{limit.key}: terms.{limit.owners[0].name} measures a design, and there is none. "
                "Give the file as design=, or set is_penalty = False in a term that can measure an "
                "existing fleet."
            )
    unused = [
        f"terms.{weighted.name}" if weighted.is_named else str(weighted.term.stands_for)
        for weighted in penalties
        if weighted.name != ON_STATION
    ]
    unused += [f"require.{limit.key}" for limit in dropped]
    if unused:
        log.warning(
            "%s: ignored, as there is no design to measure. To use them, give the file as design=.",
            ", ".join(unused),
        )
    return replace(problem, limits=tuple(limit for limit in problem.limits if limit not in dropped))


def _warn_of_unused_elements(settings: Settings, design: Sequence[Satellite]) -> None:
    """Warn of each element that the settings fix at another value than the given design has."""
    if settings.constellation.groups:  # a group may have elements of its own
        return
    values = patterns.values_of(from_satellites(design, design[0].epoch), 0.0)
    for name in SHAPE:
        wanted = getattr(settings.constellation, name)
        if isinstance(wanted, float) and not np.allclose(values[name], wanted, rtol=1e-3, atol=1e-2):
            log.warning(
                "constellation.%s=%g has no effect, as evaluate takes the design's orbits as they are. "
                "To change them, use optimize with the same settings.",
                name,
                wanted,
            )


# The design space, where a design starts in it, and what its launches can reach.


def build_space(problem: Problem, design: Sequence[Satellite]) -> tuple[Space, Floats]:
    """Return the design space and the starting coordinates, which are those of `design` if there is one."""
    spaces, initial = {}, []
    for index, (name, group) in enumerate(problem.groups.items()):
        members = [design[n] for n in problem.layout.members(name)] if design else []
        try:
            spaces[name], theta = _build_group_space(problem, group, members, index)
        except InputError as error:  # a space knows only the keys of `constellation`
            key, _, cause = str(error).partition(": ")
            raise InputError(f"{key if '.groups.' in key else group.key(key)}: {cause}") from None
        initial.append(theta)
    return spaces.get(WHOLE_FLEET) or FleetSpace(spaces), np.concatenate(initial)


def _build_group_space(
    problem: Problem, group: Group, design: Sequence[Satellite], index: int
) -> tuple[GroupSpace, Floats]:
    settings = problem.settings
    constellation = _reachable_orbits(group)
    unshared = []
    if design:
        values = patterns.values_of(from_satellites(design, problem.start), midnight_raan_rad(problem.start))
        if settings.lifetime_days:  # values that differ by more than an element set's rounding stay apart
            unshared = [name for name in SHAPE if np.ptp(values[name]) > 1e-5 * max(1.0, *abs(values[name]))]
    else:
        seed = (settings.seed + index) % 2**32
        values = patterns.start_values(constellation, seed, index / len(problem.groups))
    must_last = settings.lifetime_days or len(settings.window.offsets_days) > 1 or group.launch.altitude_km
    space = GroupSpace(constellation.with_owners(bool(must_last), unshared), problem.start, values)
    check_launch(group, space.extremes())
    initial = space.encode(values)
    _warn_of_moved_starts(space, values, initial, from_design=bool(design))
    return space, initial


def _warn_of_moved_starts(
    space: GroupSpace, wanted: dict[str, Floats], initial: Floats, from_design: bool
) -> None:
    """Warn of each initial value that the user gave and that the bounds or the sharing have moved."""
    set_by_pattern = () if space.settings.start_kind == "given" else PATTERN_ELEMENTS
    for name, actual in space.values(np, initial).items():
        if not from_design and (getattr(space.settings.start, name) is None or name in set_by_pattern):
            continue
        error = actual - wanted[name]
        if name in TURNS:
            error = (error + TURNS[name] / 2) % TURNS[name] - TURNS[name] / 2
        variable = space.variables[name]
        if np.abs(error).max() > 1e-3 * max(variable.high - variable.low, abs(variable.high), 1.0):
            log.warning(
                "%s: the initial %s does not fit the bounds or the sharing of constellation.%s, "
                "so the nearest allowed value is used.",
                "design" if from_design else f"constellation.start.{name}",
                name,
                name,
            )


def _reachable_orbits(group: Group) -> ConstellationSettings:
    """Return the group's orbits, with the bounds on altitude narrowed to what its launch's budget reaches."""
    orbits, launch = group.constellation, group.launch
    if launch.altitude_km is None or launch.delta_v_m_s is None or not isinstance(orbits.altitude_km, tuple):
        return orbits
    # A transfer between circular orbits costs about the difference of their speeds.
    release_km_s = np.sqrt(MU_KM3_S2 / (EARTH_RADIUS_KM + launch.altitude_km))
    speeds_km_s = np.maximum(release_km_s + np.array([1e-3, -1e-3]) * spendable_m_s(launch.delta_v_m_s), 1e-3)
    low, high = np.clip(MU_KM3_S2 / speeds_km_s**2 - EARTH_RADIUS_KM, *orbits.altitude_km).tolist()
    if (low, high) != orbits.altitude_km and low < high:
        log.info("%s reaches altitudes of %.0f to %.0f km.", group.key("launch.delta_v_m_s"), low, high)
    return orbits.model_copy(update={"altitude_km": (low, high) if low < high else low})


def check_launch(group: Group, orbits: Elements) -> None:
    """Refuse a delta-v budget that cannot reach all of these orbits, or cannot spread the satellites."""
    launch, key = group.launch, group.key("launch.delta_v_m_s")
    if launch.altitude_km is None:
        return
    needed_m_s = float(direct_m_s(np, orbits, launch.altitude_km).max())
    if launch.delta_v_m_s is not None and needed_m_s > launch.delta_v_m_s + 1e-3:
        raise InputError(
            f"{key}: {launch.delta_v_m_s:g} m/s cannot reach the final orbit from {launch.altitude_km:,g} "
            f"km, which takes {needed_m_s:,.1f} m/s. Raise it, or release nearer to that orbit."
        )
    # A smaller burn changes the altitude too little for the satellites to drift apart.
    if max(needed_m_s, launch.delta_v_m_s or 0.0) < 0.05 and orbits.raan_rad.shape[-1] > 1:
        raise InputError(
            f"{key}: must be set above 0, to spread satellites that stay at their release altitude."
        )


def budgets_of(problem: Problem, design: Sequence[Satellite]) -> dict[str, Budget]:
    """Return the budget of each group that has a satellite, by the group's name."""
    budgets = {}
    for name, group in problem.groups.items():
        if members := [design[n] for n in problem.layout.members(name)]:
            budgets[name] = Budget(np, from_satellites(members, problem.start), problem.settings, group)
    return budgets


def on_station_min(problem: Problem, design: Sequence[Satellite]) -> float:
    """Return when the last satellite of a design is on station, or 0 if none is deployed during the life."""
    if not any(weighted.name == ON_STATION for weighted in problem.terms):
        return 0.0
    budgets = budgets_of(problem, design).values()
    days = [budget.on_station_day.max() for budget in budgets if budget.spreading]
    return float(max([0.0, *days])) * MINUTES_PER_DAY


# Rules of access that no satellite could meet, or that the time grid is too coarse for.


def _check_access(problem: Problem, orbits: Elements) -> None:
    """Check the sensors against the time grid, and against the orbits [..., satellites] that may be flown."""
    perigees_km = orbits.semi_major_km * (1 - orbits.eccentricity)  # from the Earth's center
    for name, group in problem.groups.items():
        if name and group.sensor.max_range_km and len(members := problem.layout.members(name)):
            lowest_km = perigees_km[..., members].min()
            _check_range(group.key("sensor"), group.sensor.max_range_km, problem.objectives[0], lowest_km)
    existing = from_satellites(problem.fleet.satellites, problem.start)
    lowest_km = np.append(perigees_km, existing.semi_major_km * (1 - existing.eccentricity)).min()
    for objective in problem.objectives:
        key = sensor_key(objective.name)
        if per_range := np.min(objective.sensor.per_max_range):
            _check_range(key, EARTH_RADIUS_KM / per_range, objective, lowest_km)
        if objective.has_blind_zones:
            if objective.needs_motion and problem.length_min / (problem.samples - 1) > LONGEST_STEP_MIN:
                rule = "incidence_deg" if objective.needs_normals else "min_duration_s"
                if np.any(objective.sensor.side):
                    rule = "look_side"
                needed = math.ceil(problem.length_min / LONGEST_STEP_MIN) + 1
                raise InputError(
                    f"window.samples: {key}.{rule} needs a sample every {LONGEST_STEP_MIN:g} min to tell the "
                    f"direction of flight. Set at least {needed}."
                )
            # A satellite may fly 30 km below its mean perigee.
            _check_bands(key, objective, lowest_km - 30.0)
            _warn_of_unused_horizons(key, objective)


def _check_range(key: str, range_km: float, objective: Objective, lowest_radius_km: float) -> None:
    ground_km = EARTH_RADIUS_KM * max(1.0, np.linalg.norm(objective.site_positions, axis=1).max())
    altitude_km = lowest_radius_km - ground_km
    if altitude_km > range_km:
        raise InputError(
            f"{key}.max_range_km: {range_km:,.0f} km is less than the lowest altitude, "
            f"{altitude_km:,.0f} km, so no target can have access. Raise it, or lower the orbits."
        )


def _check_bands(key: str, objective: Objective, lowest_radius_km: float) -> None:
    """Refuse a band of incidence or of off-nadir angles that lies wholly below every target's mask."""
    site_radius = np.linalg.norm(objective.site_positions, axis=1).max()
    lowest_horizons_rad = _horizons_rad(objective).min(1)
    for row in np.unique(objective.sensors, axis=0):
        sensor = Sensor(*row)
        mask_rad = np.maximum(objective.masks_rad(sensor.mask_rad), lowest_horizons_rad).min()
        remedy = f"the lowest elevation mask is {math.degrees(mask_rad):g}°. Lower the band or the mask."
        if sensor.min_incidence_rad and math.pi / 2 - sensor.min_incidence_rad <= mask_rad + 1e-12:
            raise InputError(
                f"{key}.incidence_deg: the band is empty. It needs an elevation of at most "
                f"{90 - math.degrees(sensor.min_incidence_rad):g}°, and {remedy}"
            )
        sin_widest = math.cos(max(mask_rad, 0.0)) * site_radius * EARTH_RADIUS_KM / lowest_radius_km
        if sensor.sin_inner >= sin_widest:
            raise InputError(
                f"{key}.min_off_nadir_deg: the band is empty. No satellite is low enough to see a target "
                f"more than {math.degrees(math.asin(sin_widest)):.1f}° off nadir, as {remedy}"
            )


def _warn_of_unused_horizons(key: str, objective: Objective) -> None:
    highest_rad = _horizons_rad(objective).max(1)
    masks_rad = objective.masks_rad(np.min(objective.sensor.mask_rad))
    if unused := np.count_nonzero((highest_rad > NO_HORIZON_RAD) & (highest_rad <= masks_rad)):
        log.warning(
            "The horizon mask has no effect at %d of %d sites, as it never rises above their elevation mask. "
            "Lower %s.min_elevation_deg, or the sites' own masks.",
            unused,
            len(objective),
            key,
        )


def _horizons_rad(objective: Objective) -> Floats:
    """Return the elevations of each target's horizon, [targets, knots]."""
    knots = (objective.table.shape[1] - SITE_COLUMNS) // 2
    return objective.table[:, -knots:] if knots else np.full((len(objective), 1), NO_HORIZON_RAD)


# Memory.


def check_memory(problem: DesignProblem) -> None:
    """Refuse a problem whose gradient step would not fit in the memory that this process may use."""
    designed, fixed, samples = problem.space.satellites, len(problem.fleet), problem.samples
    moving = designed * SEARCH_MEMORY_FACTOR if problem.settings.method.name == "search" else designed
    bytes_per_time = BYTES_PER_POSITION * moving + BYTES_PER_FIXED_POSITION * fixed
    needed = len(problem.starts_min) * samples * bytes_per_time
    available, limited_by = min(memory_limits())

    key = "window.samples"
    size = f"{designed + fixed:,} satellites at {samples:,} times"
    remedy = "Lower it, window.hours or the number of satellites."
    if problem.settings.objective.backend == "dense" and needed <= available:
        targets = max(map(len, problem.objectives))
        needed += BYTES_PER_DENSE_PAIR * (designed + fixed) * samples * targets
        key = "objective.backend"
        size += f" and {targets:,} targets"
        remedy = "The dense back end holds every pair at once; use auto."
    if needed > available:
        raise InputError(
            f"{key}: {size} need about {needed / 1e9:,.1f} GB of memory, and {limited_by} "
            f"{max(available, 0) / 1e9:.1f} GB. {remedy}"
        )


def memory_limits() -> Iterator[tuple[int, str]]:
    """Yield the bytes that each limit on memory allows, with the words that name it."""
    yield psutil.virtual_memory().total, "this machine has"
    listing = Path("/proc/self/cgroup")  # on Linux, this process's control groups, whose parents count too
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                path = CONTROL_GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):  # version 1 of control groups
                path = CONTROL_GROUPS / "memory" / folder / "memory.limit_in_bytes"
            else:
                continue
            with suppress(OSError, ValueError):  # there may be no such file, or it may say "max"
                yield int(path.read_text()), "its container or job allows"
    used = psutil.Process().memory_info()
    for kind, flag, used_bytes in (
        (resource.RLIMIT_AS, "-v", used.vms),
        (resource.RLIMIT_DATA, "-d", getattr(used, "data", 0)),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - used_bytes, f"`ulimit {flag}` leaves"
