"""Stopping joblib's workers without losing their work.

joblib kills them all as soon as the sweep's process raises or one of them dies. So that process first tells
them and waits, and a worker outlives the signal but starts no further job.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from types import FrameType

import psutil

from orbitune.cli.messages import interrupt
from orbitune.errors import Interrupted
from orbitune.signals import Signals, handled_by

_LONGEST_WAIT_S = 60.0
_WATCH_EVERY_S = 0.5

_between_jobs = Signals()


def stopping_workers(sweep: Path) -> AbstractContextManager[None]:
    """A context for the sweep's process, which passes a signal on to the workers and waits for them."""

    def stop(number: int, frame: FrameType | None) -> None:
        workers = [child for child in psutil.Process().children() if _is_worker(child)]
        with handled_by(lambda number, frame: None):
            for worker in workers:
                with suppress(psutil.Error):
                    worker.send_signal(number)
            if workers:
                _wait_for_jobs(sweep)
        interrupt(number, frame)

    return handled_by(stop)


@contextmanager
def stoppable_job(launcher_pid: int) -> Iterator[None]:
    """A context for each job, wherever it runs, in which a signal or the sweep's death interrupts it."""
    is_worker = os.getppid() == launcher_pid and _is_worker(psutil.Process())
    ended = threading.Event()
    if is_worker:
        Signals.any_arrived = False
        _between_jobs.catch()
        threading.Thread(target=_stop_if_orphaned, args=(launcher_pid, ended), daemon=True).start()
    try:
        with handled_by(_interrupt_once if is_worker else interrupt):
            if _between_jobs.number:
                raise Interrupted(_between_jobs.number)
            yield
    except KeyboardInterrupt as error:
        if is_worker:
            _between_jobs.number = getattr(error, "signal_number", signal.SIGINT)
            if os.getppid() != launcher_pid:  # the job is saved, and nobody is left to end this worker
                os._exit(128 + _between_jobs.number)
        raise
    finally:
        ended.set()


def _interrupt_once(number: int, frame: FrameType | None) -> None:
    """Ctrl-C reaches a worker from the terminal and again from the sweep, perhaps while it is saving."""
    if not Signals.any_arrived:
        interrupt(number, frame)


def _stop_if_orphaned(launcher_pid: int, ended: threading.Event) -> None:
    """A sweep that is killed cannot tell its workers."""
    while not ended.wait(_WATCH_EVERY_S):
        if os.getppid() != launcher_pid:
            os.kill(os.getpid(), signal.SIGTERM)
            return


def _is_worker(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return any("popen_loky" in word for word in process.cmdline())
    return False


def _wait_for_jobs(sweep: Path) -> None:
    """A job holds its folder until it has saved its checkpoint and its status."""
    from orbitune.runs.folder import LOCK_FILE, wait_until_free

    deadline = time.monotonic() + _LONGEST_WAIT_S
    for lock in sweep.rglob(LOCK_FILE):
        wait_until_free(lock.parent, max(0.0, deadline - time.monotonic()))
