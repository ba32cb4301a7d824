"""The checkpoint of a method that proposes its own points: the answer to each evaluation so far.

To resume, the method is run again from its beginning and given these answers, so it needs to save nothing.
"""

import json
import time
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.atomic import write_text

CHECKPOINT = "fitness.json"
FORMAT_VERSION = 2
_SAVE_EVERY_S = 2.0
_WAITS_A_SAVE = 20  # gradients make the file long, so it is then saved less often


class Entry(NamedTuple):
    fitness: float
    seconds: float  # that had passed by then
    checksum: int | None = None  # of the point; version 1 has none
    relaxed: list[float] | None = None  # the relaxed loss and then its gradient, if they were asked for


def checksum_of(point: Floats) -> int:
    """In single precision, as a job may be resumed on a processor that rounds differently."""
    return zlib.crc32(point.astype(np.float32).tobytes())


class Journal:
    def __init__(self, checkpoints: Path | None) -> None:
        self.path = checkpoints and checkpoints / CHECKPOINT
        self.entries = _read(self.path) if self.path and self.path.exists() else []
        self._saved, self._due = len(self.entries), time.perf_counter() + _SAVE_EVERY_S

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        if time.perf_counter() > self._due:
            self.save()

    def save(self) -> None:
        if self.path and len(self.entries) > self._saved:
            began = time.perf_counter()
            write_text(self.path, json.dumps({"format_version": FORMAT_VERSION, "evaluations": self.entries}))
            ended = time.perf_counter()
            self._saved = len(self.entries)
            self._due = ended + max(_SAVE_EVERY_S, _WAITS_A_SAVE * (ended - began))


def _read(path: Path) -> list[Entry]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] in range(1, FORMAT_VERSION + 1):
            return [
                Entry(float(loss), float(seconds), *rest) for loss, seconds, *rest in stored["evaluations"]
            ]
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"resume: {path} is damaged. Delete it to start that run again.") from None
    raise InputError(
        f"resume: {path} has format version {stored['format_version']}. Upgrade Orbitune to read it."
    )
