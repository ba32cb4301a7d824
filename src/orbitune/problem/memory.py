"""Refusing a problem that would not fit in memory, before any work is done on it."""

from contextlib import suppress
from pathlib import Path

import psutil

from orbitune.errors import InputError
from orbitune.problem.problem import DesignProblem

# Peak use, rounded up from measurements.
_BYTES_A_POSITION = 400
_BYTES_A_FIXED_POSITION = 120
_BYTES_A_DENSE_PAIR = 170
_SEARCH_FACTOR = 2.5  # a large search has two designs side by side, on grids of up to a quarter more samples


def check_memory(problem: DesignProblem) -> None:
    designed, fixed, samples = problem.space.satellites, len(problem.fleet), problem.samples
    moving = designed * (_SEARCH_FACTOR if problem.settings.method.name == "search" else 1)
    needed = (
        len(problem.starts_min) * samples * (_BYTES_A_POSITION * moving + _BYTES_A_FIXED_POSITION * fixed)
    )
    sizes = f"{designed + fixed:,} satellites at {samples:,} times"
    key, remedy = "window.samples", "Lower it, window.hours or the number of satellites."
    if problem.settings.objective.backend == "dense" and needed <= _memory_bytes():
        targets = max(map(len, problem.objectives))
        needed += _BYTES_A_DENSE_PAIR * (designed + fixed) * samples * targets
        sizes += f" and {targets:,} targets"
        key, remedy = "objective.backend", "The dense back end holds every pair at once; use auto."
    if needed > _memory_bytes():
        raise InputError(
            f"{key}: {sizes} need about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{_memory_bytes() / 1e9:.1f} GB. {remedy}"
        )


def _memory_bytes() -> int:
    total = int(psutil.virtual_memory().total)
    with suppress(OSError, ValueError):  # a container's limit, where there is one
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
