"""Settings as a run stored them, brought up to the present format."""

from collections.abc import Mapping
from typing import Any

from orbitune.settings.extensions import without_code

FORMAT_VERSION = 2


def from_stored(tree: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """The keys of `Settings` that mean now what `tree` meant when it was stored. They name no code."""
    keys = without_code(tree)
    window = keys.get("window", {})
    if format_version < 2 and keys and isinstance(window, Mapping):  # version 1 knew no mission life
        keys["window"] = {"lifetime_days": 0.0, **window}
    return keys
