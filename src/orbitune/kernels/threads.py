"""Running kernels on several cores.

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

Result = TypeVar("Result")

_limit: int | None = None
_is_worker = ContextVar("is_worker", default=False)  # true within `spread`, whose work is not spread again


def available() -> int:
    """Return how many threads this process may use. Launchers state a job's share in OMP_NUM_THREADS."""
    if _limit is not None:
        return _limit
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    share = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(share)) if share.isdigit() and int(share) > 0 else cores


def usable() -> int:
    """Return how many threads `spread` would use now, which is 1 within another `spread`."""
    return 1 if _is_worker.get() else available()


@contextmanager
def limited(count: int | None) -> Iterator[None]:
    """Use `count` threads within the block; None changes nothing."""
    global _limit
    before = _limit
    _limit = count or _limit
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
    others = [pool.submit(_run_as_worker, function, first, stride, arguments) for first in range(1, stride)]
    _run_as_worker(function, 0, stride, arguments)
    for other in others:
        other.result()


def parallel_map(
    work: Callable[[int], Result], count: int, show: Callable[[int], None], alone: bool = False
) -> list[Result]:
    """Return `[work(n) for n in range(count)]`, computed on whichever thread is free, or on this one `alone`.

    This thread calls `show` with the number that are done. An error in one thread stops the others too.
    """
    numbers = iter(range(count))
    done: dict[int, Result] = {}

    def work_on(first: int, stride: int) -> None:
        try:
            for n in numbers:
                done[n] = work(n)
                if first == 0:
                    show(len(done))
        finally:
            deque(numbers, maxlen=0)  # exhausts the iterator that all threads share

    spread(work_on, 1 if alone else count)
    return [done[n] for n in range(count)]


def _run_as_worker(
    function: Callable[..., None], first: int, stride: int, arguments: tuple[Any, ...]
) -> None:
    token = _is_worker.set(True)
    try:
        function(first, stride, *arguments)
    finally:
        _is_worker.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return a pool for each process, as threads do not survive a fork."""
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="orbitune")
