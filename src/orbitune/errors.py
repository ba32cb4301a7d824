"""How a run can end early: by wrong input, for lack of memory, or by a signal, which may wait for a save."""

import errno
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import ClassVar

STOPS = (signal.SIGINT, signal.SIGTERM)
# How torch, C++, the loader of libraries and Python's threads say that they got no memory.
_NO_MEMORY = re.compile(
    r"can't allocate memory|Cannot allocate memory|not enough memory|out of memory|bad_alloc"
    r"|failed to map segment|cannot map zero-fill pages|can't start new thread"
)


class InputError(ValueError):
    """A setting or a file is wrong. The message names the key, or the file and line, and the remedy."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run after it had saved a checkpoint."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number


def out_of_memory_message(error: BaseException) -> str | None:
    """Return what to tell the user if the error or its cause is a lack of memory, and otherwise None."""
    says_so = isinstance(error, RuntimeError | ImportError | OSError) and _NO_MEMORY.search(str(error))
    if says_so or isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return (
            "Out of memory. Allow the process more (see `ulimit -v`, or the limit of its container or job), "
            "or lower window.samples, window.hours, targets.count, trainer.threads or the number of "
            "satellites."
        )
    return out_of_memory_message(error.__cause__) if error.__cause__ else None


class Signals:
    """A note of a signal that asks the process to stop. `number` is 0 until one arrives."""

    any_arrived: ClassVar[bool] = False  # whether any instance in this process has noted one

    def __init__(self) -> None:
        self.number = 0

    def catch(self) -> None:
        """Note signals for as long as the process lives."""
        for number in _catchable():
            signal.signal(number, self._note)

    def deferred(self) -> AbstractContextManager[None]:
        """Note signals within a block. The caller acts on `number` once it is safe to stop."""
        return handled_by(self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.number = number
        Signals.any_arrived = True


@contextmanager
def handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Give the signals that ask for a stop to this handler, within a block."""
    before = {number: signal.signal(number, handler) for number in _catchable()}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier or signal.SIG_DFL)  # None stands for one set outside Python


def _catchable() -> tuple[signal.Signals, ...]:
    if threading.current_thread() is not threading.main_thread():  # only that one may set a handler
        return ()
    # SLURM sends SIGTERM as it preempts a job, and submitit must outlive that to requeue it.
    return (signal.SIGINT,) if "SUBMITIT_EXECUTOR" in os.environ else STOPS
