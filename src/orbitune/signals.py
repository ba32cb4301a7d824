"""Turning Ctrl-C and SIGTERM into `Interrupted`, at once or when the work in hand has been saved."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import TypeAlias

from orbitune.errors import Interrupted

Handler: TypeAlias = Callable[[int, FrameType | None], None]

STOPS = (signal.SIGINT, signal.SIGTERM)


class Signals:
    """`number` is 0 until a signal arrives."""

    def __init__(self) -> None:
        self.number = 0

    def catch(self) -> None:
        """Note signals for as long as the process lives."""
        for number in _ours():
            signal.signal(number, self._note)

    def deferred(self) -> AbstractContextManager[None]:
        return handled_by(self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.number = number


def interrupt(number: int, frame: FrameType | None) -> None:
    """A second signal must not cut short the tidying up after the first."""
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise Interrupted(number)


@contextmanager
def handled_by(handler: Handler) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in _ours()}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier or signal.SIG_DFL)  # None stands for one set outside Python


def _ours() -> tuple[signal.Signals, ...]:
    if threading.current_thread() is not threading.main_thread():
        return ()
    # SLURM sends SIGTERM as it preempts a job, and submitit must outlive that to requeue it.
    return (signal.SIGINT,) if "SUBMITIT_EXECUTOR" in os.environ else STOPS
