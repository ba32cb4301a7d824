"""Catching Ctrl-C and SIGTERM, and deferring them until the work in hand has been saved."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import ClassVar

STOPS = (signal.SIGINT, signal.SIGTERM)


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
