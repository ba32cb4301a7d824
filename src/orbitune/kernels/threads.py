"""Running a kernel on several cores.

Numba's own threading layers reset torch's thread count or abort after a fork, so this uses plain threads.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

Done = TypeVar("Done")

_limit: int | None = None
_is_share = ContextVar("is_share", default=False)  # work that is already spread is not spread again


def available() -> int:
    """Threads that this process may use. Launchers state a worker's share in OMP_NUM_THREADS."""
    if _limit is not None:
        return _limit
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(share)) if share.isdigit() and int(share) > 0 else cores


def usable() -> int:
    """The threads that `spread` would use now. Work that is already spread has only its own."""
    return 1 if _is_share.get() else available()


@contextmanager
def limited(count: int | None) -> Iterator[None]:
    """Use `count` threads within the block; None changes nothing."""
    global _limit
    before, _limit = _limit, count or _limit
    try:
        yield
    finally:
        _limit = before


def spread(function: Callable[..., None], tasks: int, *arguments: Any) -> None:
    """Call `function(first, stride, *arguments)` on each thread, to do tasks first, first + stride, ..."""
    stride = min(tasks, usable())
    if stride <= 1:
        function(0, 1, *arguments)
        return
    pool = _pool(os.getpid())
    others = [pool.submit(_do_share, function, first, stride, arguments) for first in range(1, stride)]
    _do_share(function, 0, stride, arguments)
    for other in others:
        other.result()


def parallel_map(
    work: Callable[[int], Done], count: int, show: Callable[[int], None], alone: bool = False
) -> list[Done]:
    """`work(n)` for n from 0 to `count`, on whichever thread is free, or on this one `alone`.

    This thread calls `show` with the number that are done. An error stops the others too.
    """
    numbers, done = iter(range(count)), dict[int, Done]()

    def work_on(first: int, stride: int) -> None:
        try:
            for n in numbers:
                done[n] = work(n)
                if not first:
                    show(len(done))
        finally:
            deque(numbers, maxlen=0)

    spread(work_on, 1 if alone else count)
    return [done[n] for n in range(count)]


def _do_share(function: Callable[..., None], first: int, stride: int, arguments: tuple[Any, ...]) -> None:
    token = _is_share.set(True)
    try:
        function(first, stride, *arguments)
    finally:
        _is_share.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, as threads do not survive a fork."""
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="orbitune")
