"""Refusing a problem that would not fit in memory, before any work is done on it."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from orbitune.errors import InputError
from orbitune.problem.problem import DesignProblem

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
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
    available, limit = min(_memory_limits())
    if problem.settings.objective.backend == "dense" and needed <= available:
        targets = max(map(len, problem.objectives))
        needed += _BYTES_A_DENSE_PAIR * (designed + fixed) * samples * targets
        sizes += f" and {targets:,} targets"
        key, remedy = "objective.backend", "The dense back end holds every pair at once; use auto."
    if needed > available:
        raise InputError(
            f"{key}: {sizes} need about {needed / 1e9:,.1f} GB of memory, and {limit} "
            f"{max(available, 0) / 1e9:.1f} GB. {remedy}"
        )


def _memory_limits() -> Iterator[tuple[int, str]]:
    """The bytes that each limit allows, with the words that name it."""
    yield psutil.virtual_memory().total, "this machine has"
    for path in _control_group_files():
        with suppress(OSError, ValueError):  # there may be no such file, or it may say "max"
            yield int(path.read_text()), "its container or job allows"
    used = psutil.Process().memory_info()
    for kind, flag, used_bytes in (
        (resource.RLIMIT_AS, "-v", used.vms),
        (resource.RLIMIT_DATA, "-d", getattr(used, "data", 0)),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - used_bytes, f"`ulimit {flag}` leaves"


def _control_group_files() -> Iterator[Path]:
    """Where Linux keeps the memory limits of this process's control group and of those above it."""
    listing = Path("/proc/self/cgroup")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, group = line.split(":", 2)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                yield _CONTROL_GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):  # version 1
                yield _CONTROL_GROUPS / "memory" / folder / "memory.limit_in_bytes"
