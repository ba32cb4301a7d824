"""Which run a folder belongs to, so that a run is continued there and never overwritten by another.

The first file that a run writes is its *record*, `settings.json`: the command, the settings, and digests of
the input files and of the user's code. A later command may use the folder only if its own record agrees.
"""

import hashlib
import json
import logging
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock, Timeout

from orbitune.errors import InputError
from orbitune.extensions import code_digest, code_digests, split_code
from orbitune.io.output import read_record, write_record
from orbitune.problem.fleets import DESIGN_FILE
from orbitune.settings import migrations
from orbitune.settings.base import Role, dotted, is_within
from orbitune.settings.root import Settings, role_of
from orbitune.settings.running import TARGET, without_code

log = logging.getLogger(__name__)

SETTINGS_FILE = "settings.json"
RESULT_FILE = "result.json"
CHECKPOINTS = "checkpoints"
LOCK_FILE = ".lock"
RESULT_TABLES = ("elements", "history", "targets", "eclipses", "budgets")  # each is a CSV file of that name

Record: TypeAlias = dict[str, Any]  # the keys of settings.json
# The names of the files that a command may write for some settings, relative to its folder.
Outputs: TypeAlias = Callable[[Settings], Iterable[str]]


@dataclass(frozen=True)
class RunFolder:
    """A folder, as seen by the run that is to work in it. A file that `outputs` lacks is the user's."""

    path: Path
    settings: Settings
    record: Record
    outputs: Outputs

    def is_done(self) -> bool:
        """Return whether the folder holds this very run, finished. This writes nothing.

        Raises:
            InputError: if it holds another run, or a file of the user's that this run would overwrite.
        """
        stored, result = self._checked_record(), self.path / RESULT_FILE
        if stored is None or not _is_repeat(stored, self.record) or not result.exists():
            return False
        return read_record(result).get("status") == "done"

    @contextmanager
    def claimed(self) -> Iterator[bool]:
        """Lock the folder, and yield whether the run is done. If it is not, make the folder ready for it."""
        self._checked_record()  # before the lock, so that a refusal leaves nothing behind
        announce_wait = partial(log.info, "Waiting for another process that is working in %s.", self.path)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = acquire(self.path / LOCK_FILE, announce_wait)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written to ({error.strerror}). Choose another folder."
            ) from None
        with lock:
            is_done = self.is_done()
            if not is_done:
                self._prepare()
            yield is_done

    def _prepare(self) -> None:
        """Delete the earlier outputs, write the record, and copy in the checkpoints of `resume`."""
        stored, source = stored_record(self.path), self.settings.resume
        outputs = [self.path / name for name in (RESULT_FILE, *self._outputs_of(stored))]
        for path in (*outputs, *self.path.glob(f"{CHECKPOINTS}/.*.part")):
            if path.is_file():
                path.unlink()
        with suppress(OSError):  # it may hold the user's own
            (self.path / "figures").rmdir()
        if stored is None or not _is_repeat(stored, self.record):
            earlier = first_record(self.path, source)
            begun_in = earlier[migrations.BEGUN_IN] if earlier else migrations.FORMAT_VERSION
            write_record(self.path / SETTINGS_FILE, self.record | {migrations.BEGUN_IN: begun_in})
        if stored is None and source and (source / CHECKPOINTS).is_dir():
            shutil.copytree(source / CHECKPOINTS, self.path / CHECKPOINTS)

    def _outputs_of(self, stored: Record | None) -> set[str]:
        return set(self.outputs(Settings(**stored["settings"]))) if stored else set()

    def _checked_record(self) -> Record | None:
        """Return the folder's record, or None for a new folder. Refuse a folder that this run may not use."""
        source = self.settings.resume
        if source and source.resolve() != self.path.resolve():
            self._check_continues(source, stored_record(source))
        # Files are listed first, as another process that begins here just now writes its record first.
        in_the_way = [name for name in self.outputs(self.settings) if (self.path / name).exists()]
        read_as_ours = [*(f"{table}.csv" for table in RESULT_TABLES), CHECKPOINTS]
        foreign = [name for name in read_as_ours if (self.path / name).exists()]
        if has_records(self.path):
            foreign.append(RESULT_FILE)
        stored = stored_record(self.path)
        if stored is None and (in_the_way or foreign):
            raise InputError(
                f"{self.path} is not a run folder, and a run would overwrite its "
                f"{Path([*in_the_way, *foreign][0]).name}. Choose another with hydra.run.dir."
            )
        self._check_continues(self.path, stored)
        if stored and not _is_repeat(stored, self.record):
            self._check_keeps_old_result(stored)
        written = self._outputs_of(stored)
        for name in in_the_way:
            if name not in written:
                raise InputError(
                    f"{self.path / name}: is not this run's, and would be overwritten. Move it away."
                )
        return stored

    def _check_keeps_old_result(self, stored: Record) -> None:
        """Refuse to measure an earlier release's finished run again in place, unless it is to go further."""
        path = self.path / RESULT_FILE
        if not path.exists() or stored["settings"].get("steps") != self.settings.steps:
            return
        result = read_record(path)
        if result.get("status") == "done" and result["format_version"] < migrations.FORMAT_VERSION:
            raise InputError(
                f"{self.path} holds a run that an earlier release finished, and this one would replace its "
                "results with different ones. To work on a copy, give it as resume= with hydra.run.dir=NEW."
            )

    def _check_continues(self, folder: Path, stored: Record | None) -> None:
        if stored and (changes := _conflicts(stored, self.record)):
            raise InputError(
                f"{folder} holds a run that differs from this one: {'; '.join(changes[:4])}. Use a new "
                "folder; to start from that run's design there, set design= in place of resume=."
            )


def acquire(path: Path, before_waiting: Callable[[], object]) -> AbstractContextManager[object]:
    """Take a file lock, which is released as the returned context ends."""
    lock = FileLock(path)
    try:
        return lock.acquire(timeout=0)
    except Timeout:
        before_waiting()
        return lock.acquire()


def has_records(folder: Path) -> bool:
    """Return whether a folder has settings, or any result but that of a job which failed before it began."""
    if (folder / SETTINGS_FILE).exists():
        return True
    with suppress(OSError, ValueError, LookupError, TypeError):
        result = json.loads((folder / RESULT_FILE).read_bytes())
        return "format_version" not in result or result["status"] != "failed"
    return (folder / RESULT_FILE).exists()


def stored_record(folder: Path) -> Record | None:
    """Return a folder's record in the present format, or None if it has none.

    Raises:
        InputError: if the record is damaged, or is from a newer release.
    """
    path = folder / SETTINGS_FILE
    if not path.exists():
        return None
    record = read_record(path)
    try:
        return migrations.upgrade_record(record)
    except InputError as error:
        raise InputError(f"{path}: is damaged, or from a newer release. {error}") from None
    except (AttributeError, LookupError, TypeError):
        raise InputError(f"{path}: is damaged, or is not a file of Orbitune's.") from None


def first_record(*folders: Path | None) -> Record | None:
    """Return the record of the first of these folders that has one."""
    for folder in folders:
        if folder and (record := stored_record(folder)):
            return record
    return None


def stored_settings(folder: Path) -> dict[str, Any]:
    """Return the keys of `Settings` that the run in a folder was given."""
    record = stored_record(folder)
    assert record, "the caller has seen the folder's settings.json"
    return dict(record["settings"])


def record_of(
    job: str, settings: Settings, inputs: dict[str, str] | None = None, callbacks: Sequence[Any] = ()
) -> Record:
    """Return the record of a run. This reads its input files, and imports the code that its settings name.

    Args:
        inputs: digests of inputs that the settings do not name.
        callbacks: those that a program has passed.
    """
    files = {key: " ".join(map(_file_digest, paths)) for key, paths in settings.input_files.items()}
    code = code_digests(settings, terms_only=job == "evaluate")
    code |= {type(callback).__qualname__: code_digest(callback) for callback in callbacks}
    return {
        "job": job,
        "settings": settings.as_dict(),
        "inputs": files | (inputs or {}),
        "code": {name: digest for name, digest in code.items() if digest},
    }


def _file_digest(path: Path) -> str:
    if path.is_dir():
        path = path / DESIGN_FILE
    if not path.is_file():  # a pipe can be read only once
        return str(path)
    with path.open("rb") as file:
        digests = [hashlib.file_digest(file, "sha256").hexdigest()]
    if path.suffix.lower() == ".shp":  # its attributes and its coordinate system lie beside it
        parts = (path.with_suffix(suffix) for suffix in (".dbf", ".prj", ".DBF", ".PRJ"))
        digests += [_file_digest(part) for part in parts if part.is_file()]
    return " ".join(digests)


def _is_repeat(stored: Record, record: Record) -> bool:
    """Return whether `record` asks for just what `stored` did, wherever it is run."""

    def may_differ(key: str) -> bool:
        return is_within(key, ("resume", "trainer")) and role_of(key) is Role.RECORDING

    return not _differences(stored, record, may_differ)


def _conflicts(stored: Record, record: Record) -> list[str]:
    """Return the differences that keep `record` from continuing `stored`, as they could alter the design."""
    job, settings = record["job"], record["settings"]
    harmless = ["callbacks", "extra_metrics"]
    is_scheduled = settings["method"]["name"] == "search" or settings["scheduler"] or job == "reconfigure"
    if not is_scheduled:  # a descent with no schedule may go further
        harmless.append("steps")
    needs_downlink = settings["objective"]["latency_weight"] or settings["terms"] or job in ("size", "trade")
    if not needs_downlink:
        harmless.append("downlink")
    return _differences(
        stored, record, lambda key: role_of(key) is Role.RECORDING or is_within(key, harmless)
    )


def _differences(stored: Record, record: Record, may_differ: Callable[[str], bool]) -> list[str]:
    """Return a phrase for each key that differs. Files are compared by their contents, not their paths."""
    old, old_code = _values_and_code(stored, stored)
    new, new_code = _values_and_code(record, stored)
    phrases = []
    for key in old | new:
        if old.get(key) == new.get(key) or may_differ(key):
            continue
        if key in record["inputs"] and key in stored["inputs"]:
            phrases.append(f"{key} has other contents")
        else:
            phrases.append(f"{key} was {old.get(key)}, not {new.get(key)}")
    # Code of which the stored run has no digest passes.
    edited = [name for name, digest in new_code.items() if old_code.get(name, digest) != digest]
    return phrases or [f"the code of {name} has changed" for name in edited]


def _values_and_code(record: Record, stored: Record) -> tuple[dict[str, Any], dict[str, str]]:
    """Return a record's values by dotted key, in the form that `stored` has, and apart from them its code."""
    values = dotted(without_code(record["settings"])) | record["inputs"] | {"command": record.get("job")}
    code = dict(record["code"])
    for key, value in values.items():
        section, _, last = key.rpartition(".")
        if last == TARGET:
            name, digest = split_code(str(value))
            values[key] = migrations.name_as_begun(name, stored)
            if digest:
                code[section] = digest
    return values, code
