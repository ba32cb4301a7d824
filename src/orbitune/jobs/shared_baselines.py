"""The baselines of a run. In a sweep, the first job of a problem finds them, and the others read them."""

import hashlib
import json
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from orbitune.evaluation.validation import Validation
from orbitune.files.atomic import write_text
from orbitune.fingerprint import name_of
from orbitune.methods.baselines import Baselines
from orbitune.methods.best_walker import Baseline
from orbitune.methods.head_start import baselines_beside_import, import_training, timed_baselines
from orbitune.problem.problem import DesignProblem
from orbitune.runs.identity import problem_keys, record_of
from orbitune.settings.base import dotted

FOLDER = ".baselines"
FORMAT_VERSION = 2
_PATTERNS = ("walker", "symmetric", "first")
_SET_BY_A_PATTERN = ("raan_deg", "node_local_time_h", "mean_anomaly_deg")


def baselines_of(problem: DesignProblem, sweep: Path | None) -> tuple[Baselines, float]:
    """The baselines, and the seconds that finding them took, whichever job did so."""
    is_descent = problem.settings.method.is_descent
    find = baselines_beside_import if is_descent else timed_baselines
    if sweep is None:
        return find(problem)
    path = sweep / FOLDER / f"{_digest(problem)}.json"
    path.parent.mkdir(exist_ok=True)
    lock = FileLock(path.with_suffix(".lock"))
    try:
        lock.acquire(timeout=0)
    except TimeoutError:
        if is_descent:  # there is time for this while the other job works
            import_training()
        lock.acquire()
    try:
        with suppress(OSError, ValueError, LookupError, TypeError):  # what cannot be read is found again
            stored = json.loads(path.read_bytes())
            patterns = {key: _baseline(stored[key], problem) for key in _PATTERNS}
            return Baselines(**patterns, validation=Validation(problem)), float(stored["seconds"])
        found, seconds = find(problem)
        stored = {key: getattr(found, key)._asdict() for key in _PATTERNS} | {"seconds": seconds}
        write_text(path, json.dumps(stored, default=lambda array: array.tolist()))
        return found, seconds
    finally:
        lock.release()


def _baseline(fields: dict[str, Any], problem: DesignProblem) -> Baseline:
    for key, shape in {"design": [], "runners_up": [-1]}.items():
        fields[key] = np.array(fields[key], float).reshape(*shape, problem.space.size)
    return Baseline(**fields)


def _digest(problem: DesignProblem) -> str:
    """Of all that the baselines depend on. The seed and the method count only by what they have changed."""
    settings, parts = problem.settings, problem.space.parts
    record = record_of("optimize", settings)
    # Gauges of limits are fitted round the start, and a group's pattern is chosen beside the others'.
    ignored = () if problem.limits or len(parts) > 1 else _SET_BY_A_PATTERN
    starts = [part.space.values(np, problem.initial[part.slots]) for part in parts]
    facts = [
        FORMAT_VERSION,
        metadata.version("orbitune"),
        problem_keys(dotted(record["settings"])),
        record["inputs"],
        [problem.lifetime_min, problem.training_min, problem.min_distance_km, settings.method.effort],
        settings.steps == 0,
        [{name: values for name, values in each.items() if name not in ignored} for each in starts],
        [part.space.values(np, np.zeros(part.space.size)) for part in parts],  # for those that are held
        [name_of(each.term) for each in problem.terms if each.name in settings.terms],
    ]
    text = json.dumps(facts, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:24]
