"""This goes once the studies and the command use `role_of`."""

from collections.abc import Iterable

from orbitune.runs.folder import record_of as record_of
from orbitune.settings.base import is_within as is_within
from orbitune.settings.root import problem_keys as problem_keys
from orbitune.settings.running import TRAINING_KEYS

RECORDING = ("name", "resume", "report", "czml", "access_intervals", "trainer", "logger")


def counts(key: str, ignored: Iterable[str]) -> bool:
    return not is_within(key, ignored) or key.removeprefix("trainer.") in TRAINING_KEYS
