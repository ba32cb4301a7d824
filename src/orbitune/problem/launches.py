"""What a launch's budget can reach."""

import logging

import numpy as np

from orbitune.budgets.deployment import direct_m_s, spendable_m_s
from orbitune.errors import InputError
from orbitune.orbits.constants import EARTH_RADIUS_KM, MU_KM3_S2
from orbitune.orbits.elements import Elements
from orbitune.settings.constellation import ConstellationSettings
from orbitune.settings.groups import Group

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
