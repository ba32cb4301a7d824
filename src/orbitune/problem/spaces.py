"""The design space of a fleet's groups, where a design starts in it, and what its launches can reach."""

import logging
from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.budgets.budget import Budget
from orbitune.budgets.deployment import direct_m_s, spendable_m_s
from orbitune.errors import InputError
from orbitune.orbits import patterns
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY, MU_KM3_S2
from orbitune.orbits.elements import Elements, Satellite, from_satellites
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.orbits.parameters import SHAPE, TURNS, DesignSpace, JoinedSpace, Space
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import ON_STATION
from orbitune.settings.constellation import PATTERN, WHOLE_FLEET, ConstellationSettings
from orbitune.settings.groups import Group

log = logging.getLogger(__name__)

# A smaller burn changes the altitude too little for a launch's satellites to drift apart.
MIN_SPREADING_M_S = 0.05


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
    return spaces.get(WHOLE_FLEET) or JoinedSpace(spaces), np.concatenate(initial)


def _build_group_space(
    problem: Problem, group: Group, design: Sequence[Satellite], index: int
) -> tuple[DesignSpace, Floats]:
    settings = problem.settings
    constellation = _reachable_orbits(group)
    unshared = []
    if design:
        values = patterns.values_of(from_satellites(design, problem.start), midnight_raan_rad(problem.start))
        if settings.lifetime_days:
            unshared = [name for name in SHAPE if name in values and _exceed_rounding(values[name])]
    else:
        seed = (settings.seed + index) % 2**32
        values = patterns.start_values(constellation, seed, index / len(problem.groups))
    must_last = settings.lifetime_days or len(settings.window.offsets_days) > 1 or group.launch.altitude_km
    space = DesignSpace(constellation.with_owners(bool(must_last), unshared), problem.start, values)
    check_launch(group, space.extremes())
    initial = space.encode(values)
    _warn_of_moved_starts(space, values, initial, from_design=bool(design))
    return space, initial


def _exceed_rounding(values: Floats) -> bool:
    """Return whether the values differ by more than an element set's rounding."""
    return bool(np.ptp(values) > 1e-5 * max(1.0, np.abs(values).max()))


def _warn_of_moved_starts(
    space: DesignSpace, wanted: dict[str, Floats], initial: Floats, from_design: bool
) -> None:
    """Warn of each starting value that the user gave and that the bounds or the sharing have moved."""
    set_by_pattern = () if space.settings.start_kind == "given" else PATTERN
    for name, actual in space.values(np, initial).items():
        if not from_design and (getattr(space.settings.start, name) is None or name in set_by_pattern):
            continue
        error = actual - wanted[name]
        if name in TURNS:
            error = (error + TURNS[name] / 2) % TURNS[name] - TURNS[name] / 2
        variable = space.variables[name]
        if np.abs(error).max() > 1e-3 * max(variable.high - variable.low, abs(variable.high), 1.0):
            log.warning(
                "%s: the starting %s does not fit constellation.%s and its sharing, "
                "so the nearest that does is used.",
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


def check_launch(group: Group, stations: Elements) -> None:
    """Refuse a budget that cannot reach every one of these stations, or cannot spread the satellites."""
    launch, key = group.launch, group.key("launch.delta_v_m_s")
    if launch.altitude_km is None:
        return
    needed_m_s = float(direct_m_s(np, stations, launch.altitude_km).max())
    if launch.delta_v_m_s is not None and needed_m_s > launch.delta_v_m_s + 1e-3:
        raise InputError(
            f"{key}: {launch.delta_v_m_s:g} m/s cannot reach the station from {launch.altitude_km:,g} km, "
            f"which takes {needed_m_s:,.1f} m/s. Raise it, or bring the station nearer to the release."
        )
    if max(needed_m_s, launch.delta_v_m_s or 0.0) < MIN_SPREADING_M_S and stations.raan_rad.shape[-1] > 1:
        raise InputError(
            f"{key}: is needed, and above 0, to spread satellites that stay at the height of their release."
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
