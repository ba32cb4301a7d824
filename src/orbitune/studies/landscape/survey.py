"""Evaluating every design of a slice, with a checkpoint."""

import hashlib
import json
import time
from pathlib import Path

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.atomic import write_text
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem
from orbitune.problem.temperatures import Temperatures
from orbitune.runs.folder import CHECKPOINTS, read_json
from orbitune.studies.designs import METRICS, Designs
from orbitune.studies.landscape.slices import Slice

KINDS = ("soft", "sampled")
FORMAT_VERSION = 1
_MOST_DESIGNS, _MOST_NUMBERS = 64, 1_000_000  # of a batch; the numbers are its positions and figures
_SAVE_EVERY_S = 5.0


def survey(problem: DesignProblem, plane: Slice, folder: Path) -> Floats:
    """A slice's metrics [kinds, figures, y, x]: the main coverage and revisit, and the whole loss."""
    designs = plane.designs.reshape(-1, problem.space.size)
    path, digest = folder / CHECKPOINTS / f"{plane.name}.json", hashlib.sha256(designs.tobytes()).hexdigest()
    known, grid = _load(path, digest), Grid.of(problem, problem.samples)
    numbers = len(problem.starts_min) * (
        problem.space.satellites * grid.samples + sum(map(len, problem.objectives))
    )
    count = int(np.clip(_MOST_NUMBERS // numbers, 1, _MOST_DESIGNS))

    def save() -> float:
        write_text(path, json.dumps({"format_version": FORMAT_VERSION, "designs": digest, "figures": known}))
        return time.monotonic()

    saved = time.monotonic()
    try:
        with progress.bar(plane.title, len(designs)) as show:
            for first in range(len(known), len(designs), count):
                known += _figures(Designs(problem, grid, designs[first : first + count])).tolist()
                show(len(known))
                saved = save() if time.monotonic() - saved > _SAVE_EVERY_S else saved
    finally:
        save()
    return np.array(known).transpose(1, 2, 0).reshape(len(KINDS), len(METRICS), *plane.designs.shape[:2])


def _figures(batch: Designs) -> Floats:
    """[designs, kinds, figures]"""
    temperatures = Temperatures().unless_set(batch.problem.settings.objective)
    by_objective = np.array(
        [[batch.soft(objective, temperatures) for objective in batch.problem.objectives], batch.sampled()]
    )
    by_objective[:, 0, -1] = by_objective[:, :, -1].sum(1)
    return by_objective[:, 0].transpose(2, 0, 1)


def _load(path: Path, digest: str) -> list[list[list[float]]]:
    """More steps move a slice, and what was known of it is then of no use."""
    if not path.exists():
        return []
    stored = read_json(path, FORMAT_VERSION)
    try:
        figures = np.array(stored["figures"], float).reshape(-1, len(KINDS), len(METRICS))
        return list(figures.tolist()) if stored["designs"] == digest else []
    except (LookupError, ValueError, TypeError):
        raise InputError(f"resume: {path} is damaged. Delete it to evaluate that slice again.") from None
