"""Which run a folder belongs to, so that one is continued and never overwritten by another."""

import hashlib
import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from orbitune.errors import InputError
from orbitune.files.atomic import write_text
from orbitune.problem.fleets import DESIGN_FILE
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

SETTINGS_FILE, RESULT_FILE, CHECKPOINTS = "settings.json", "result.json", "checkpoints"
FORMAT_VERSION = 1
_CHANGE_NO_DESIGN = ("name", "resume", "report", "czml", "access_intervals", "trainer", "logger")


def read_json(path: Path, newest_version: int) -> dict[str, Any]:
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        is_known = stored["format_version"] <= newest_version
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Is that a run's folder?") from None
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path}: is damaged, or is not a file of Orbitune's.") from None
    if not is_known:
        raise InputError(
            f"{path}: has format version {stored['format_version']}. Upgrade Orbitune to read it."
        )
    return stored


def stored_settings(folder: Path) -> dict[str, Any]:
    """The keys of `Settings` that the run in a folder was given."""
    return dict(read_json(folder / SETTINGS_FILE, FORMAT_VERSION).get("settings", {}))


@contextmanager
def claimed(folder: Path, job: str, settings: Settings) -> Iterator[bool]:
    """Hold the folder for this run. Yields whether it was last asked for just the same."""
    record = {
        "format_version": FORMAT_VERSION,
        "job": job,
        "settings": settings.as_dict(),
        "inputs": _digests(settings),
    }
    with _locked(folder):
        before = _matching(folder, record) if (folder / SETTINGS_FILE).exists() else None
        if settings.resume and settings.resume.resolve() != folder.resolve():
            _matching(settings.resume, record)
            if before is None and (settings.resume / CHECKPOINTS).is_dir():
                shutil.copytree(settings.resume / CHECKPOINTS, folder / CHECKPOINTS, dirs_exist_ok=True)
        is_same = before is not None and not _differences(before, record, ignored=("resume", "trainer"))
        if not is_same:
            write_text(folder / SETTINGS_FILE, json.dumps(record, indent=2) + "\n")
        yield is_same


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Waiting for another process that is working in %s.", folder)
        lock.acquire()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written to ({error.strerror}). Choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _matching(folder: Path, record: dict[str, Any]) -> dict[str, Any]:
    """The folder's record, if this run continues it. A plain descent may be given more steps."""
    stored = read_json(folder / SETTINGS_FILE, FORMAT_VERSION)
    ignored = _CHANGE_NO_DESIGN + (("steps",) if record["settings"]["method"]["name"] != "search" else ())
    if changes := _differences(stored, record, ignored):
        raise InputError(
            f"{folder} holds a run that differs from this one: {'; '.join(changes[:4])}. Use a new folder; "
            "to start from that run's design there, set design= in place of resume=."
        )
    return stored


def _differences(stored: dict[str, Any], record: dict[str, Any], ignored: tuple[str, ...]) -> list[str]:
    """Files count as the same if their contents are, wherever they now lie."""
    old, new = (
        dotted(Settings(**each.get("settings", {})).as_dict())
        | each.get("inputs", {})
        | {"command": each.get("job")}
        for each in (stored, record)
    )
    return [
        f"{key} has other contents"
        if key in record["inputs"]
        else f"{key} was {old.get(key)}, not {new.get(key)}"
        for key in old | new
        if old.get(key) != new.get(key) and key.split(".")[0] not in ignored
    ]


def _digests(settings: Settings) -> dict[str, str]:
    given = {
        "design": [settings.design],
        "fleet.file": settings.fleet.file,
        "targets.file": [settings.targets.file],
    }
    for name, extra in settings.extra_objectives.items():
        given[f"extra_objectives.{name}.targets.file"] = [extra.targets.file]
    return {
        key: " ".join(_digest(path) for path in paths if path)
        for key, paths in given.items()
        if paths and paths[0]
    }


def _digest(path: Path) -> str:
    path = path / DESIGN_FILE if path.is_dir() else path
    if not path.is_file():  # a pipe can be read only once
        return str(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
