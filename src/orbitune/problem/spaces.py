"""The design space of a fleet's groups, and where in it a design starts.

Warnings about elements in the settings that a problem cannot honour.

What a launch's budget can reach, and when its satellites are on station.
"""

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
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)


def warn_of_unused_elements(settings: Settings, design: Sequence[Satellite]) -> None:
    values = patterns.values_of(from_satellites(design, design[0].epoch), 0.0)
    for name in () if settings.constellation.groups else SHAPE:  # a group may have its own
        wanted = getattr(settings.constellation, name)
        if isinstance(wanted, float) and not np.allclose(values[name], wanted, rtol=1e-3, atol=1e-2):
            log.warning(
                "constellation.%s=%g has no effect, as evaluate takes the design's orbits as they are. "
                "To change them, use optimize with the same settings.",
                *(name, wanted),
            )


def warn_of_moved_starts(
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


_LEAST_M_S = 0.05  # a smaller change of height cannot spread a group


def within_reach(group: Group) -> ConstellationSettings:
    """The group's orbits, with the bounds on their altitude narrowed to what the launch's budget reaches."""
    orbits, launch = group.constellation, group.launch
    if launch.altitude_km is None or launch.delta_v_m_s is None or not isinstance(orbits.altitude_km, tuple):
        return orbits
    speed = np.sqrt(MU_KM3_S2 / (EARTH_RADIUS_KM + launch.altitude_km))
    speeds = np.maximum(speed + np.array([1e-3, -1e-3]) * spendable_m_s(launch.delta_v_m_s), 1e-3)
    low, high = np.clip(MU_KM3_S2 / speeds**2 - EARTH_RADIUS_KM, *orbits.altitude_km).tolist()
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
    if max(needed_m_s, launch.delta_v_m_s or 0.0) < _LEAST_M_S and stations.raan_rad.shape[-1] > 1:
        raise InputError(
            f"{key}: is needed, and above 0, to spread satellites that stay at the height of their release."
        )


def budgets_of(problem: Problem, design: Sequence[Satellite]) -> dict[str, Budget]:
    """The budget of each group that has a satellite, by the group's name."""
    members = {name: [design[n] for n in problem.layout.members(name)] for name in problem.groups}
    return {
        name: Budget(np, from_satellites(stations, problem.start), problem.settings, problem.groups[name])
        for name, stations in members.items()
        if stations
    }


def on_station_min(problem: Problem, design: Sequence[Satellite]) -> float:
    """When the last satellite of a design is on station. It is 0 if none is deployed during the life."""
    if not any(own.name == ON_STATION for own in problem.terms):
        return 0.0
    days = [
        budget.on_station_day.max() for budget in budgets_of(problem, design).values() if budget.spreading
    ]
    return float(max([0.0, *days])) * MINUTES_PER_DAY


def space_of(problem: Problem, earlier: Sequence[Satellite]) -> tuple[Space, Floats]:
    """The space, and the coordinates of its start, which is the earlier design if there is one."""
    spaces, initial = {}, []
    for n, (name, group) in enumerate(problem.groups.items()):
        own = [earlier[each] for each in problem.layout.members(name) if earlier]
        try:
            spaces[name], theta = _of_group(problem, group, own, n)
        except InputError as error:  # a space knows only the keys of `constellation`
            key, _, cause = str(error).partition(": ")
            raise InputError(f"{key if '.groups.' in key else group.key(key)}: {cause}") from None
        initial.append(theta)
    return spaces.get(WHOLE_FLEET) or JoinedSpace(spaces), np.concatenate(initial)


def _of_group(
    problem: Problem, group: Group, earlier: Sequence[Satellite], n: int
) -> tuple[DesignSpace, Floats]:
    settings, constellation = problem.settings, within_reach(group)
    if earlier:
        values = patterns.values_of(from_satellites(earlier, problem.start), midnight_raan_rad(problem.start))
    else:
        values = patterns.start_values(constellation, (settings.seed + n) % 2**32, n / len(problem.groups))
    differing = [name for name in SHAPE if name in values and _differ(values[name])]
    must_last = settings.lifetime_days or len(settings.window.offsets_days) > 1 or group.launch.altitude_km
    constellation = constellation.with_owners(
        bool(must_last), differing if earlier and settings.lifetime_days else ()
    )
    space = DesignSpace(constellation, problem.start, values)
    check_launch(group, space.extremes())
    initial = space.encode(values)
    warn_of_moved_starts(space, values, initial, from_design=bool(earlier))
    return space, initial


def _differ(values: Floats) -> bool:
    """By more than an element set's rounding."""
    return bool(np.ptp(values) > 1e-5 * max(1.0, np.abs(values).max()))
