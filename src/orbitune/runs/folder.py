"""Which run a folder belongs to, so that one is continued and never overwritten by another."""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from orbitune.errors import InputError
from orbitune.files.atomic import write_text
from orbitune.problem.fleets import DESIGN_FILE
from orbitune.runs.identity import BEGUN_IN, conflicts, is_repeat, record_of
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings
from orbitune.settings.stored import FORMAT_VERSION, LIMITS_SINCE, from_stored, old_nulls

log = logging.getLogger(__name__)

SETTINGS_FILE, RESULT_FILE, CHECKPOINTS = "settings.json", "result.json", "checkpoints"
LOCK_FILE = ".lock"
_OUTPUTS = (
    *(DESIGN_FILE, "design.omm.json", "design.czml", "report.html"),
    *("elements.csv", "targets.csv", "history.csv", "access.csv", "eclipses.csv", "maneuvers.csv"),
    *("budgets.csv", "release.tle"),
)


def read_json(path: Path, newest_version: int) -> dict[str, Any]:
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        is_known = stored["format_version"] <= newest_version
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Is that a run's folder?") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path}: is damaged, or is not a file of Orbitune's.") from None
    if not is_known:
        raise InputError(
            f"{path}: has format version {stored['format_version']}. Upgrade Orbitune to read it."
        )
    return stored


def stored_settings(folder: Path) -> dict[str, Any]:
    """The keys of `Settings` that the run in a folder was given."""
    return dict(_stored_record(folder)["settings"])


def as_begun(settings: Settings, folder: Path | None) -> Settings:
    """The settings, with the meaning that they had when the folder's run began.

    The command that began an old run left some keys at null, which still means there what it meant then.
    Nor is such a run held to limits that it then ignored.
    """
    nulls, given = old_nulls(_begun_in(folder, settings.resume)), dotted(settings.as_dict())
    changes = {key: value for key, value in nulls.items() if given[key] is None}
    if settings.require.limits and any(map(_ignored_limits, (folder, settings.resume))):
        changes["require"] = {}
    return settings.replace(changes) if changes else settings


def check_resumable(settings: Settings) -> None:
    if settings.resume and not (settings.resume / SETTINGS_FILE).is_file():
        raise InputError(
            f"resume: {settings.resume} is not a run's folder; it has no {SETTINGS_FILE}. "
            "To continue a sweep, run its command again with hydra.sweep.dir= in place of resume=."
        )


def holds_same_run(folder: Path, job: str, settings: Settings, inputs: dict[str, str] | None = None) -> bool:
    """Whether the folder was last asked for just the same. Refuses as `claimed` does, and writes nothing."""
    return _is_same(folder, record_of(job, settings, inputs), settings.resume)


@contextmanager
def claimed(
    folder: Path, job: str, settings: Settings, inputs: dict[str, str] | None = None
) -> Iterator[bool]:
    """Hold the folder for this run. Yields whether it was last asked for just the same."""
    record, source = record_of(job, settings, inputs), settings.resume
    _is_same(folder, record, source)  # before the lock, so that a refusal leaves nothing behind
    with _locked(folder):
        is_new, is_same = not (folder / SETTINGS_FILE).exists(), _is_same(folder, record, source)
        if not is_same:
            # A result beside these settings would be taken for theirs.
            (folder / RESULT_FILE).unlink(missing_ok=True)
            record[BEGUN_IN] = _begun_in(folder, source)
            write_text(folder / SETTINGS_FILE, json.dumps(record, indent=2) + "\n")
        if is_new and source and (source / CHECKPOINTS).is_dir():
            shutil.copytree(source / CHECKPOINTS, folder / CHECKPOINTS)
        yield is_same


def remove_outputs(folder: Path) -> None:
    """What an earlier ending of this run wrote would otherwise be taken for the next one's."""
    for path in (folder / RESULT_FILE, *_outputs(folder), *folder.glob(f"{CHECKPOINTS}/.*.part")):
        path.unlink(missing_ok=True)


def wait_until_free(folder: Path, seconds: float) -> None:
    with suppress(Timeout), FileLock(folder / LOCK_FILE, timeout=seconds):
        pass


def _begun_in(*folders: Path | None) -> int:
    for folder in folders:
        if folder and (folder / SETTINGS_FILE).is_file():
            stored = read_json(folder / SETTINGS_FILE, FORMAT_VERSION)
            versions = stored["format_version"], stored.get(BEGUN_IN)
            return next((old for old in range(1, FORMAT_VERSION) if old in versions), FORMAT_VERSION)
    return FORMAT_VERSION


def _ignored_limits(folder: Path | None) -> bool:
    """Whether the folder's run began when only a sizing read `require`."""
    if not folder or _begun_in(folder) >= LIMITS_SINCE:
        return False
    return read_json(folder / SETTINGS_FILE, FORMAT_VERSION).get("job") != "size"


def _outputs(folder: Path) -> list[Path]:
    return [folder / name for name in _OUTPUTS if (folder / name).is_file()]


def _stored_record(folder: Path) -> dict[str, Any]:
    """With any key that is newer than the folder at its default."""
    stored = read_json(folder / SETTINGS_FILE, FORMAT_VERSION)
    try:
        settings = Settings(**from_stored(stored["settings"], stored["format_version"]))
        if settings.require.limits and _ignored_limits(folder):
            settings = settings.replace({"require": {}})
        return stored | {"settings": settings.as_dict(), "inputs": {**stored["inputs"]}}
    except InputError as error:
        raise InputError(f"{folder / SETTINGS_FILE}: is damaged, or from a newer release. {error}") from None
    except (AttributeError, LookupError, TypeError):
        raise InputError(f"{folder / SETTINGS_FILE}: is damaged, or is not a file of Orbitune's.") from None


def _is_same(folder: Path, record: dict[str, Any], source: Path | None) -> bool:
    if source and source.resolve() != folder.resolve():
        _matching(source, record)
    if (folder / SETTINGS_FILE).exists():
        return is_repeat(_matching(folder, record), record)
    # settings.json is the first thing that a run writes, unless another process is writing it just now.
    foreign = [*_outputs(folder), *folder.glob(CHECKPOINTS)]
    if foreign and not (folder / SETTINGS_FILE).exists():
        raise InputError(
            f"{folder} is not a run's folder, and a run would overwrite its {foreign[0].name}. "
            "Choose another with hydra.run.dir."
        )
    return False


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / LOCK_FILE)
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
    """The folder's record, if this run continues it."""
    stored = _stored_record(folder)
    if changes := conflicts(stored, record):
        raise InputError(
            f"{folder} holds a run that differs from this one: {'; '.join(changes[:4])}. Use a new folder; "
            "to start from that run's design there, set design= in place of resume=."
        )
    return stored
