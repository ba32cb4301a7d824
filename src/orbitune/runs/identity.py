"""The record of what a run was asked for, and whether two records are of the same run."""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from orbitune.extensions import code_digests
from orbitune.fingerprint import code_digest, split_code
from orbitune.problem.fleets import DESIGN_FILE
from orbitune.settings.base import dotted
from orbitune.settings.migrations import FORMAT_VERSION, name_as_begun
from orbitune.settings.root import Settings
from orbitune.settings.running import TARGET, TRAINING_KEYS, without_code

RECORDING = ("name", "resume", "report", "czml", "access_intervals", "trainer", "logger")
_MAY_CHANGE = (*RECORDING, "callbacks", "extra_metrics")
# The keys and sections that say how a design is sought or a run is recorded, and not what is sought.
_MEANS = (
    *RECORDING,
    *("seed", "steps", "method", "descent", "optimizer", "scheduler", "callbacks", "relaxations"),
    *("objective.tau_coverage_deg", "objective.tau_revisit_deg", "objective.beta_min"),
    *("objective.backend", "objective.interpolate", "constellation.init"),
)


def record_of(
    job: str, settings: Settings, inputs: dict[str, str] | None = None, callbacks: Sequence[Any] = ()
) -> dict[str, Any]:
    """The keys of `settings.json`: the command, its settings, and digests of its input files and code."""
    code = code_digests(settings, terms_only=job == "evaluate")
    code |= {type(callback).__qualname__: code_digest(callback) for callback in callbacks}
    return {
        "format_version": FORMAT_VERSION,
        "job": job,
        "settings": settings.as_dict(),
        "inputs": _digests(settings) | (inputs or {}),
        "code": {name: digest for name, digest in code.items() if digest},
    }


def counts(key: str, ignored: Iterable[str]) -> bool:
    """Whether a dotted key lies outside these sections, or is one of the trainer's that change a design."""
    return not is_within(key, ignored) or key.removeprefix("trainer.") in TRAINING_KEYS


def is_within(key: str, sections: Iterable[str]) -> bool:
    """Whether a dotted key is one of these, or lies below one."""
    return f"{key}.".startswith(tuple(f"{section}." for section in sections))


def problem_keys(settings: dict[str, Any]) -> dict[str, Any]:
    """Those of the dotted settings that describe the problem, whatever method is to solve it."""
    return {key: value for key, value in settings.items() if not is_within(key, _MEANS)}


def is_repeat(stored: dict[str, Any], record: dict[str, Any]) -> bool:
    """Whether `record` asks for just what `stored` did, wherever it is run."""
    return not _differences(stored, record, ignored=("resume", "trainer"))


def conflicts(stored: dict[str, Any], record: dict[str, Any]) -> list[str]:
    """The differences that keep `record` from continuing `stored`. A descent with no plan may go further."""
    job, settings = record["job"], record["settings"]
    is_planned = settings["method"]["name"] == "search" or settings["scheduler"] or job == "reconfigure"
    needs_stations = settings["objective"]["latency_weight"] or settings["terms"] or job in ("size", "trade")
    ignored = list(_MAY_CHANGE)
    if not is_planned:
        ignored.append("steps")
    if not needs_stations:
        ignored.append("downlink")
    return _differences(stored, record, ignored)


def _differences(stored: dict[str, Any], record: dict[str, Any], ignored: Sequence[str]) -> list[str]:
    """A phrase for each key that differs. Files are the same if their contents are, wherever they lie."""
    (old, old_code), (new, new_code) = _compared(stored, stored), _compared(record, stored)
    changed = [
        f"{key} has other contents"
        if key in record["inputs"] and key in stored["inputs"]
        else f"{key} was {old.get(key)}, not {new.get(key)}"
        for key in old | new
        if old.get(key) != new.get(key) and counts(key, ignored)
    ]
    edited = [name for name, digest in new_code.items() if old_code.get(name, digest) != digest]
    return changed or [f"the code of {name} has changed" for name in edited]


def _compared(record: dict[str, Any], stored: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """A record's values by dotted key, and apart from them the digests of code, which an old one lacks."""
    values = dotted(without_code(record["settings"])) | record["inputs"] | {"command": record.get("job")}
    code = dict(record["code"])
    for key in [key for key in values if key.endswith(f".{TARGET}")]:
        name, digest = split_code(str(values[key]))
        values[key] = name_as_begun(name, stored)
        if digest:
            code[key.removesuffix(f".{TARGET}")] = digest
    return values, code


def _digests(settings: Settings) -> dict[str, str]:
    given = {
        "design": [settings.design],
        "fleet.file": settings.fleet.file,
        "targets.file": [settings.targets.file],
        "downlink.file": [settings.downlink.file],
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
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    # A Shapefile's attributes and coordinate system lie beside it.
    suffixes = (".dbf", ".prj", ".DBF", ".PRJ") if path.suffix.lower() == ".shp" else ()
    parts = [path.with_suffix(suffix) for suffix in suffixes]
    return " ".join([digest, *(_digest(part) for part in parts if part.is_file())])
