"""The JSON files that Orbitune writes for itself to read again. Each states its `format_version`."""

import json
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError

from orbitune.errors import InputError
from orbitune.io.output import write_text
from orbitune.settings.migrations import FORMAT_VERSION

_SAVE_EVERY_S = 2.0  # about the most work that a kill may lose
_WORK_PER_SAVE = 20  # a large state is saved less often, so that saving takes at most 1/20 of the time

State = TypeVar("State", bound=BaseModel)


def write_record(path: Path, fields: Mapping[str, Any], indent: int | None = 2) -> None:
    """Write a JSON object in the present format. A reader never meets half of it."""
    write_text(path, json.dumps({"format_version": FORMAT_VERSION, **fields}, indent=indent) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    """Read a JSON object of the present format or an older one.

    Raises:
        InputError: if the file cannot be read, is damaged, or is from a newer release.
    """
    return _read(path, if_damaged=f"{path}: is damaged, or is not a file of Orbitune's.")


def check_format(path: Path, format_version: int) -> None:
    """Refuse a file that a newer release has written."""
    if format_version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {format_version}. Upgrade Orbitune to read it.")


class StateFile(Generic[State]):
    """The file in which a piece of work keeps its state, so that a stopped run can go on from there.

    Args:
        folder: where the file lies, usually a run's `checkpoints`. With None, nothing is read or written.
        name: the file's name.
        model: the pydantic model of the state. Its fields are the keys of the file.
    """

    def __init__(self, folder: Path | None, name: str, model: type[State]) -> None:
        self.path = folder / name if folder else None
        self._model = model
        self._due = time.monotonic() + _SAVE_EVERY_S

    def read(self) -> State | None:
        """Return the saved state, or None if there is none.

        Raises:
            InputError: if the file is damaged, or is from a newer release.
        """
        if self.path is None or not self.path.exists():
            return None
        if_damaged = f"resume: {self.path} is damaged. Delete it to start that work again."
        try:
            return self._model.model_validate(_read(self.path, if_damaged))
        except ValidationError:
            raise InputError(if_damaged) from None

    def write(self, state: State) -> None:
        if self.path is None:
            return
        began = time.monotonic()
        write_record(self.path, state.model_dump(mode="json"), indent=None)
        ended = time.monotonic()
        self._due = ended + max(_SAVE_EVERY_S, _WORK_PER_SAVE * (ended - began))

    @property
    def is_due(self) -> bool:
        """Whether it is time to write again, for work whose state changes too often to save each change."""
        return self.path is not None and time.monotonic() > self._due


def _read(path: Path, if_damaged: str) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        format_version = record["format_version"]
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Is that a run's folder?") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(if_damaged) from None
    if not isinstance(format_version, int):
        raise InputError(if_damaged)
    check_format(path, format_version)
    return record
