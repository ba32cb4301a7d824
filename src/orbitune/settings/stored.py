"""Settings as a run stored them, brought up to the present format."""

from collections.abc import Mapping
from typing import Any

from orbitune.settings.extensions import without_code

FORMAT_VERSION = 3
LIMITS_SINCE = 3  # the first version in which `require` binds every command
# The keys whose null came to mean something else: the first version with the new meaning, and the old one.
_OLD_NULLS = {"window.lifetime_days": (2, 0.0), "penalties.min_distance_km": (3, 0.0)}


def old_nulls(format_version: int) -> dict[str, Any]:
    """What a null stood for in this version, by dotted key, where it now stands for something else."""
    return {key: value for key, (since, value) in _OLD_NULLS.items() if format_version < since}


def from_stored(tree: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """The keys of `Settings` that mean now what `tree` meant when it was stored. They name no code."""
    keys = without_code(tree)
    for key, value in old_nulls(format_version).items():
        name, last = key.split(".")
        section = keys.get(name, {})
        if keys and isinstance(section, Mapping) and section.get(last) is None:
            keys[name] = {**section, last: value}
    return keys
