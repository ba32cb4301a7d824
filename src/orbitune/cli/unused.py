"""Notices of keys that a command names and does not use.

Only the command line is read. A run's folder or an experiment may hold keys for other commands too.
"""

import logging
from collections.abc import Sequence

from orbitune.cli.configs import key_of
from orbitune.settings.groups import COUNTS
from orbitune.settings.running import DESCENTS, METHODS

log = logging.getLogger(__name__)

METHOD_KEYS = ("method", "method.name", "method._target_")
# `optimize` is listed by its methods. A user's takes the keys that our gradient-free ones do.
_GRADIENT_FREE = tuple(name for name in METHODS if name not in DESCENTS)
_ONE_DESCENT = ("gradient", "landscape", "calibrate")
_DESCENTS = (*_ONE_DESCENT, "search", "size", "trade", "reconfigure")

# What uses a key or a section. The longest entry that fits decides. Any other key suits every command.
_USERS = {
    **dict.fromkeys(("require.max_satellites", "require.max_planes", "cost"), ("size",)),
    "trade": ("trade",),
    "maneuver": ("reconfigure",),
    "method.evaluations": _GRADIENT_FREE,
    "method.starts": ("search", "size", "trade"),
    "method.effort": ("search", "size", "trade", "reconfigure"),
    "descent": _ONE_DESCENT,
    "descent.learning_rate": _DESCENTS,  # a scheduler starts from it
    **dict.fromkeys(("steps", "optimizer", "scheduler", "callbacks"), _DESCENTS),
    "trainer.max_minutes": (*_DESCENTS, *_GRADIENT_FREE),
}
_OWN_METHODS = {"size": "search", "landscape": "gradient", "calibrate": "gradient"}


def warn_of_unused_keys(job: str, method: str | None, overrides: Sequence[str]) -> None:
    """`method` is None in a sweep over methods, where a key may be meant for any of them."""
    methods = METHODS if not method else [method] if method in METHODS else _GRADIENT_FREE
    ours = set(methods) if job == "optimize" else {job}
    unused: dict[tuple[str, ...], list[str]] = {}
    for key in dict.fromkeys(map(key_of, overrides)):
        if job == "size" and key in (f"constellation.{count}" for count in COUNTS):
            log.warning("%s: not used by `size`, which chooses it. require.max_planes caps the planes.", key)
        if key in METHOD_KEYS and _OWN_METHODS.get(job, method) != method:
            log.warning("%s: not used by `%s`, which always takes method=%s.", key, job, _OWN_METHODS[job])
        entry = max((each for each in _USERS if f"{key}.".startswith(f"{each}.")), key=len, default=None)
        if entry and ours.isdisjoint(_USERS[entry]):
            unused.setdefault(_USERS[entry], []).append(key)
    for users, keys in unused.items():
        is_methods = job == "optimize" and method and not set(users).isdisjoint(METHODS)
        log.warning(
            "%s: not used by %s, only by %s.",
            ", ".join(keys),
            f"`optimize method={method}`" if is_methods else f"`{job}`",
            ", ".join(map(_named, users)),
        )


def _named(user: str) -> str:
    return f"`optimize method={user}`" if user in METHODS else f"`{user}`"
