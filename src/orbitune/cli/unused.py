"""Notices of keys that a command names and does not use.

Only the command line is read. A run's folder or an experiment may hold keys for other commands too.
"""

import logging
from collections.abc import Sequence

from orbitune.cli.configs import key_of

log = logging.getLogger(__name__)

# `optimize` is listed by its methods.
_GRADIENT_FREE = ("sa", "ga", "de")
_METHODS = ("search", "gradient", *_GRADIENT_FREE)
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
    **dict.fromkeys(("steps", "optimizer", "scheduler", "callbacks", "trainer.max_minutes"), _DESCENTS),
}


def warn_of_unused_keys(job: str, method: str | None, overrides: Sequence[str]) -> None:
    """`method` is None in a sweep over methods, where a key may be meant for any of them."""
    ours = {job} if job != "optimize" else {method} if method else set(_METHODS)
    unused: dict[tuple[str, ...], list[str]] = {}
    for key in dict.fromkeys(map(key_of, overrides)):
        entry = max((each for each in _USERS if f"{key}.".startswith(f"{each}.")), key=len, default=None)
        if entry and ours.isdisjoint(_USERS[entry]):
            unused.setdefault(_USERS[entry], []).append(key)
    for users, keys in unused.items():
        is_methods = job == "optimize" and method and not set(users).isdisjoint(_METHODS)
        log.warning(
            "%s: not used by %s, only by %s.",
            ", ".join(keys),
            _named(str(method) if is_methods else job),
            ", ".join(map(_named, users)),
        )


def _named(user: str) -> str:
    return f"`optimize method={user}`" if user in _METHODS else f"`{user}`"
