"""Which run a folder belongs to, so that one is continued and never overwritten by another.

The files that a command writes into its folder. Any other file there is the user's.
"""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from orbitune.errors import InputError
from orbitune.io.output import write_text
from orbitune.io.versioned import read_record
from orbitune.runs.identity import conflicts, is_repeat
from orbitune.settings import migrations
from orbitune.settings.migrations import BEGUN_IN, FORMAT_VERSION
from orbitune.settings.objectives import FURTHER_TERMS
from orbitune.settings.root import Settings

_DESIGN = ("design.tle", "design.omm.json", "design.omm.xml", "elements.csv")
_FIGURES = (
    "build_up",
    "convergence",
    "ground_tracks",
    "orbits_3d",
    "raan_mean_anomaly",
    "visibility_density",
)
_FIGURES_OF_AN_OBJECTIVE = ("access_timeline", "coverage_map", "gap_spread", "lifetime", "revisit_map")
_SLICES = ("landscape", "random", "configured", "near-uniform", "moderate", "clustered", "two-cluster")
_STUDY_TABLES = {
    "size": ["size.csv"],
    "trade": ["front.csv"],
    "calibrate": ["calibration.csv", "choice.json"],
    "landscape": [f"grids/{name}{ending}" for name in _SLICES for ending in (".csv", "-path.csv")],
}
_STUDY_PAGES = {
    "size": ["size.html", "figures/size.png"],
    "trade": ["trade.html", "figures/front.png"],
    "calibrate": ["calibration.html", "figures/calibration.png"],
    "landscape": ["landscape.html", *(f"figures/{name}.png" for name in _SLICES)],
}


def outputs_in(folder: Path, job: str, settings: Settings) -> list[Path]:
    """The files in a folder that this command would write, apart from its records and checkpoints."""
    names = list(_STUDY_TABLES.get(job, ()))
    if settings.report:
        names += _STUDY_PAGES.get(job, ())
    if job in ("optimize", "evaluate", "size", "reconfigure"):
        names += _tables(job, settings)
        if settings.report:
            names += ["report.html", *_figures(settings)]
        elif folder.parent.name == "designs":  # a study gives each of its designs a brief report
            names.append("report.html")
    return [folder / name for name in names if (folder / name).is_file()]


def _tables(job: str, settings: Settings) -> list[str]:
    endings = [".csv", *(f"-{name}.csv" for name in settings.extra_objectives)]
    names = [*_DESIGN, *(f"targets{ending}" for ending in endings)]
    if job != "evaluate":
        names.append("history.csv")
    if job == "reconfigure" or settings.has_launch:
        names += ["maneuvers.csv", "release.tle"]
    if any(FURTHER_TERMS[name].startswith("orbitune.metrics.budgets.") for name in settings.further_metrics):
        names.append("budgets.csv")
    if "eclipse" in settings.further_metrics:
        names.append("eclipses.csv")
    if settings.access_intervals:
        names += [f"access{ending}" for ending in endings]
    if settings.czml:
        names.append("design.czml")
    return names


def _figures(settings: Settings) -> list[str]:
    suffixes = ["", *(f"_{name}" for name in settings.extra_objectives)]
    stems = [*_FIGURES, *(stem + suffix for stem in _FIGURES_OF_AN_OBJECTIVE for suffix in suffixes)]
    return [f"figures/{stem}.png" for stem in stems]


log = logging.getLogger(__name__)

SETTINGS_FILE, RESULT_FILE, CHECKPOINTS = "settings.json", "result.json", "checkpoints"
LOCK_FILE = ".lock"
_TABLES = ("history.csv", "eclipses.csv", "budgets.csv")  # which would be read as a part of any result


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

    The command that began an old run left keys at their defaults, which still mean what they meant then.
    Nor is such a run held to limits that it then ignored.
    """
    for source in (folder, settings.resume):
        if source and (source / SETTINGS_FILE).is_file():
            return migrations.as_begun(settings, _stored_record(source))
    return settings


def check_resumable(settings: Settings) -> None:
    if settings.resume and not (settings.resume / SETTINGS_FILE).is_file():
        raise InputError(
            f"resume: {settings.resume} is not a run's folder; it has no {SETTINGS_FILE}. "
            "To continue a sweep, run its command again with hydra.sweep.dir= in place of resume=."
        )


def holds_same_run(folder: Path, record: dict[str, Any]) -> bool:
    """Whether the folder was last asked for just what the record is. Writes nothing.

    Raises:
        InputError: if the folder holds another run, or a file of the user's that this one would overwrite.
    """
    settings = Settings(**record["settings"])
    if settings.resume and settings.resume.resolve() != folder.resolve():
        _matching(settings.resume, record)
    taken = outputs_in(folder, record["job"], settings)
    if (folder / SETTINGS_FILE).exists():
        stored = _matching(folder, record)
        own = _outputs_of(folder, stored)
        if foreign := [path for path in taken if path not in own]:
            raise InputError(f"{foreign[0]}: is not this run's, and would be overwritten. Move it away.")
        return is_repeat(stored, record)
    taken += [folder / name for name in (*_TABLES, CHECKPOINTS) if (folder / name).exists()]
    if has_records(folder):
        taken.append(folder / RESULT_FILE)
    # settings.json is the first thing that a run writes, unless another process is writing it just now.
    if taken and not (folder / SETTINGS_FILE).exists():
        raise InputError(
            f"{folder} is not a run's folder, and a run would overwrite its {taken[0].name}. "
            "Choose another with hydra.run.dir."
        )
    return False


@contextmanager
def claimed(folder: Path, record: dict[str, Any]) -> Iterator[bool]:
    """Hold the folder for this run. Yields whether it was last asked for just the same."""
    source = Settings(**record["settings"]).resume
    holds_same_run(folder, record)  # before the lock, so that a refusal leaves nothing behind
    with _locked(folder):
        is_new, is_same = not (folder / SETTINGS_FILE).exists(), holds_same_run(folder, record)
        if not is_same:
            remove_outputs(folder)  # beside the new settings, they would be taken for theirs
            record = record | {BEGUN_IN: _begun_in(folder, source)}
            write_text(folder / SETTINGS_FILE, json.dumps(record, indent=2) + "\n")
        if is_new and source and (source / CHECKPOINTS).is_dir():
            shutil.copytree(source / CHECKPOINTS, folder / CHECKPOINTS)
        yield is_same


def remove_outputs(folder: Path) -> None:
    """Delete what the folder's run has written, apart from its settings and checkpoints."""
    own = _outputs_of(folder, _stored_record(folder)) if (folder / SETTINGS_FILE).exists() else []
    for path in (folder / RESULT_FILE, *own, *folder.glob(f"{CHECKPOINTS}/.*.part")):
        path.unlink(missing_ok=True)
    with suppress(OSError):  # it may hold the user's own
        (folder / "figures").rmdir()


def has_records(folder: Path) -> bool:
    """Whether it has settings, or any result but that of a sweep's job which failed before it began."""
    if (folder / SETTINGS_FILE).exists():
        return True
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads((folder / RESULT_FILE).read_bytes())
        return "format_version" not in stored or stored["status"] != "failed"
    return (folder / RESULT_FILE).exists()


def wait_until_free(folder: Path, seconds: float) -> None:
    with suppress(Timeout), FileLock(folder / LOCK_FILE, timeout=seconds):
        pass


def _begun_in(*folders: Path | None) -> int:
    for folder in folders:
        if folder and (folder / SETTINGS_FILE).is_file():
            return int(_stored_record(folder)[BEGUN_IN])
    return FORMAT_VERSION


def _outputs_of(folder: Path, stored: dict[str, Any]) -> list[Path]:
    return outputs_in(folder, str(stored.get("job")), Settings(**stored["settings"]))


def _stored_record(folder: Path) -> dict[str, Any]:
    """With any key that is newer than the folder at its default."""
    stored = read_record(folder / SETTINGS_FILE)
    try:
        return migrations.upgrade_record(stored)
    except InputError as error:
        raise InputError(f"{folder / SETTINGS_FILE}: is damaged, or from a newer release. {error}") from None
    except (AttributeError, LookupError, TypeError):
        raise InputError(f"{folder / SETTINGS_FILE}: is damaged, or is not a file of Orbitune's.") from None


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
