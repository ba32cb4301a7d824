"""From settings to a problem. Files are read here, and whatever is wrong is refused before any work."""

import logging
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.extensions import UserTerms, user_terms
from orbitune.ground.geometry import sensor_row, site_table
from orbitune.kernels.access import Sensor
from orbitune.orbits import starts
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.space import SHAPE, DesignSpace
from orbitune.orbits.station_keeping import LaterFleet
from orbitune.orbits.variable import TURNS
from orbitune.problem.access import check_blind_zones
from orbitune.problem.days import LATER_DAYS
from orbitune.problem.fleets import (
    check_design_survives,
    checked_fleet,
    chosen_satellites,
    read_satellites,
    warn_of_stale_design,
)
from orbitune.problem.further import check_further_metrics
from orbitune.problem.memory import check_memory
from orbitune.problem.objective import Objective
from orbitune.problem.places import Places
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.targets import load_sites
from orbitune.settings.constellation import PATTERN
from orbitune.settings.inputs import TargetSettings
from orbitune.settings.mission import LossWeights, SensorSettings
from orbitune.settings.root import MAIN_OBJECTIVE, Settings

log = logging.getLogger(__name__)

DEFAULT_START = datetime(2024, 1, 1, tzinfo=UTC)


def optimization_problem(settings: Settings, terms: UserTerms | None = None) -> DesignProblem:
    """`design_problem`, if it can be optimized."""
    problem = design_problem(settings, terms)
    if not problem.space.size:
        raise InputError(
            "constellation: every element is fixed, so there is nothing to optimize. Free one with bounds, "
            "such as constellation.mean_anomaly_deg=[0,360], or use `orbitune evaluate`."
        )
    users = (each.weight and each.has_value for each in problem.user_terms)
    if not (
        settings.objective.counts
        or any(settings.further_metrics.values())
        or any(users)
        or settings.extra_objectives
    ):
        raise InputError("objective: every weight is 0, so there is nothing to optimize. Make one positive.")
    by_day = any(objective.needs_daylight for objective in problem.objectives)
    if by_day and settings.descent.random_rotation and settings.method.name == "gradient":
        raise InputError(
            "descent.random_rotation: turning the Earth at random would move the Sun, which "
            "sensor.min_sun_elevation_deg depends on. Set it to false."
        )
    check_memory(problem)
    return problem


def design_problem(settings: Settings, terms: UserTerms | None = None) -> DesignProblem:
    """The configured constellation, beside any fixed fleet, starting from `design` if that is set."""
    earlier = read_satellites([settings.design], settings.window) if settings.design else ()
    constellation = settings.constellation
    if earlier and len(earlier) != constellation.satellites:
        raise InputError(
            f"design: {settings.design} has {len(earlier)} satellites, but constellation.planes times "
            f"constellation.per_plane is {constellation.satellites}. Set those to match it."
        )
    problem = _problem(settings, earlier, constellation.satellites, terms)
    check_blind_zones(problem, None)
    if earlier:
        values = starts.values_of(from_satellites(earlier, problem.start), midnight_raan_rad(problem.start))
    else:
        values = starts.start_values(constellation, settings.seed)
    differing = [name for name in SHAPE if name in values and _differ(values[name])]
    constellation = constellation.with_owners(
        must_last=bool(settings.lifetime_days) or len(settings.window.offsets_days) > 1,
        differing=differing if earlier and settings.lifetime_days else (),
    )
    space = DesignSpace(constellation, problem.start, values)
    initial = space.encode(values)
    _warn_of_moved_starts(space, values, initial, from_design=bool(earlier))
    return DesignProblem(**vars(problem), space=space, initial=initial)


def evaluation_problem(
    settings: Settings, terms: UserTerms | None = None
) -> tuple[Problem, tuple[Satellite, ...]]:
    """What `evaluate` measures, and its designed satellites: none if there is only a fleet file."""
    if settings.design or settings.fleet.file:
        own = read_satellites([settings.design], settings.window) if settings.design else ()
        problem = _problem(settings, own, len(own), terms)
        check_blind_zones(problem, own)
        check_design_survives(own, problem.start, _until_min(settings))
        if own:
            _warn_of_unused_elements(settings, own)
        elif settings.terms:
            log.warning(
                "terms: they measure a design, and there is none. Give the file as design= to use them."
            )
        return problem, own
    problem = design_problem(settings, terms)
    return problem, problem.satellites(problem.initial)


def problem_of_size(settings: Settings, designed: int, terms: UserTerms | None = None) -> Problem:
    """The windows, the objectives and the fixed fleet, for so many satellites that the caller supplies."""
    return _problem(settings, (), designed, terms)


def _problem(
    settings: Settings, earlier: Sequence[Satellite], designed: int, terms: UserTerms | None
) -> Problem:
    fixed = chosen_satellites(settings.fleet, settings.window)
    start = settings.window.start or max((s.epoch for s in fixed or earlier), default=DEFAULT_START)
    warn_of_stale_design(earlier, start)
    aims: list[tuple[str, TargetSettings, SensorSettings, LossWeights]] = [
        (MAIN_OBJECTIVE, settings.targets, settings.sensor, settings.objective)
    ]
    aims += [(name, extra.targets, extra.sensor, extra) for name, extra in settings.extra_objectives.items()]
    objectives = tuple(_objective(*aim, settings.earth, designed, len(fixed)) for aim in aims)
    check_further_metrics(settings, objectives[0])
    fleet, window = checked_fleet(fixed, start, _until_min(settings)), settings.window
    # A fixed fleet by itself is no design, so it has a life only if one is asked for.
    lifetime_days = settings.lifetime_days if designed else window.lifetime_days or 0.0
    last_day = max(lifetime_days, min(window.offsets_days) + LATER_DAYS[-1])
    return Problem(
        settings,
        start,
        objectives,
        fleet,
        LaterFleet(fleet, last_day * MINUTES_PER_DAY + 60 * window.hours),
        starts_min=tuple(days * MINUTES_PER_DAY for days in window.offsets_days),
        flight="configured",
        lifetime_min=lifetime_days * MINUTES_PER_DAY,
        user_terms=user_terms(settings, terms),
        places=Places(objectives[0], settings.targets, settings.earth),
        downlink=_downlink(settings, designed, len(fixed)) if "latency" in settings.further_metrics else None,
    )


def _downlink(settings: Settings, designed: int, fixed: int) -> Objective:
    stations, antenna = (
        settings.downlink.stations(),
        SensorSettings(min_elevation_deg=settings.downlink.min_elevation_deg),
    )
    try:
        return _objective("downlink", stations, antenna, LossWeights(), settings.earth, designed, fixed)
    except InputError as error:  # the readers know only the keys of targets
        raise InputError(str(error).replace("targets.", "downlink.")) from None


def _differ(values: Floats) -> bool:
    """By more than an element set's rounding."""
    return bool(np.ptp(values) > 1e-5 * max(1.0, np.abs(values).max()))


def _until_min(settings: Settings) -> float:
    return max(settings.window.offsets_days) * MINUTES_PER_DAY + 60 * settings.window.hours


def _objective(
    name: str,
    targets: TargetSettings,
    sensor: SensorSettings,
    weights: LossWeights,
    earth: str,
    designed: int,
    fixed: int,
) -> Objective:
    key = "sensor" if name == MAIN_OBJECTIVE else f"extra_objectives.{name}.sensor"
    if sensor.fold > designed + fixed:
        raise InputError(
            f"{key}.fold: {sensor.fold} is more than the {designed + fixed} satellites. Lower it."
        )
    planes = len(sensor.planes) or 1
    if designed % planes or (sensor.planes and not designed):
        raise InputError(
            f"{key}.planes: {planes} planes cannot share {designed} designed satellites equally."
        )
    rows = [sensor_row(sensor.of_plane(plane)) for plane in range(planes)] + [sensor_row(sensor)]
    sensors = np.repeat(rows, [designed // planes] * planes + [fixed], axis=0)
    sites = load_sites(targets)
    if np.any(sites.min_elevation_deg < 0) and np.any(Sensor(*sensors.T).sin_off_nadir > 0):
        raise InputError(
            f"{key}.max_off_nadir_deg: the cone would see through the Earth, as {targets.file} has a minimum "
            f"elevation of {np.nanmin(sites.min_elevation_deg):g}. Raise that to 0, or use swath_km."
        )
    weight = sites.weight / sites.weight.max()
    return Objective(
        name,
        sites,
        site_table(sites, earth, sensor.horizon_deg),
        weight / weight.sum(),
        sensors,
        sensor.fold,
        weights,
    )


def _warn_of_unused_elements(settings: Settings, design: Sequence[Satellite]) -> None:
    values = starts.values_of(from_satellites(design, design[0].epoch), 0.0)
    for name in SHAPE:
        wanted = getattr(settings.constellation, name)
        if isinstance(wanted, float) and not np.allclose(values[name], wanted, rtol=1e-3, atol=1e-2):
            log.warning(
                "constellation.%s=%g has no effect, as evaluate takes the design's orbits as they are. "
                "To change them, use optimize with the same settings.",
                *(name, wanted),
            )


def _warn_of_moved_starts(
    space: DesignSpace, wanted: dict[str, Floats], initial: Floats, from_design: bool
) -> None:
    replaced = () if space.settings.start_kind == "given" else PATTERN
    for name, got in space.values(np, initial).items():
        variable = space.variables[name]
        if not from_design and (getattr(space.settings.start, name) is None or name in replaced):
            continue
        error = got - wanted[name]
        if name in TURNS:
            error = (error + TURNS[name] / 2) % TURNS[name] - TURNS[name] / 2
        if np.abs(error).max() > 1e-3 * max(variable.high - variable.low, abs(variable.high), 1.0):
            log.warning(
                "%s: the starting %s does not fit constellation.%s and its sharing, "
                "so the nearest that does is used.",
                "design" if from_design else f"constellation.start.{name}",
                name,
                name,
            )
