"""Settings as a run stored them, brought up to the present format."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from orbitune.settings.base import dotted
from orbitune.settings.running import without_code

FORMAT_VERSION = 4
LIMITS_SINCE = 3  # the first version in which `require` binds every command
_LEAST_DISTANCE = "penalties.min_distance_km"
# The keys whose null came to mean something else: the first version with the new meaning, and the old one.
_OLD_NULLS = {"window.lifetime_days": (2, 0.0), _LEAST_DISTANCE: (3, 0.0)}


def old_meanings(tree: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """The changes, by dotted key, with which these settings mean now what they meant in that version."""
    given = dotted(dict(tree))
    changes: dict[str, Any] = {
        key: value
        for key, (since, value) in _OLD_NULLS.items()
        if format_version < since and given.get(key) is None
    }
    if format_version >= 4:
        return changes
    # Until version 4, a radar could look ahead and behind, and a life left out the deployment.
    for key, value in given.items():
        section, _, last = key.rpartition(".")
        if _has_radar({last: value}):
            changes[f"{section if key.startswith('extra_objectives.') else 'sensor'}.squint"] = True
        if key.endswith("launch.altitude_km") and value:
            changes["window.starts_on_station"] = True
    # A limit on the closest approach was copied into the least distance.
    if (required := given.get("require.closest_approach_km")) and required == given.get(_LEAST_DISTANCE):
        changes[_LEAST_DISTANCE] = None
    # A run that planned no burns takes the present default for their heights, which changes nothing in it.
    if given.get("maneuver.delta_v_m_s") is None and given.get("maneuver.max_height_change_km", 0.0) is None:
        changes["maneuver.max_height_change_km"] = 0.0
    return changes


def from_stored(tree: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """The keys of `Settings` that mean now what `tree` meant when it was stored. They name no code."""
    keys = deepcopy(without_code(tree))
    for key, value in old_meanings(keys, format_version).items() if keys else ():
        *sections, last = key.split(".")
        branch = keys
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[last] = value
    return keys


def _has_radar(sensor: Mapping[str, Any]) -> bool:
    """Whether these keys of a sensor, or those of one of its planes, give a band of incidence or a side."""
    planes = sensor.get("planes")
    if isinstance(planes, (list, tuple)):
        return any(map(_has_radar, planes))
    return bool(sensor.get("incidence_deg")) or sensor.get("look_side") in ("left", "right")
