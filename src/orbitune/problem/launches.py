"""What a launch's budget can reach, and when its satellites are on station."""

import logging
from collections.abc import Sequence

import numpy as np

from orbitune.budgets.budget import Budget
from orbitune.budgets.deployment import direct_m_s, spendable_m_s
from orbitune.errors import InputError
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY, MU_KM3_S2
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Problem
from orbitune.settings.constellation import ConstellationSettings
from orbitune.settings.groups import Group
from orbitune.settings.root import ON_STATION

log = logging.getLogger(__name__)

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
