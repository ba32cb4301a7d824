"""Catching Ctrl-C and SIGTERM, and deferring them until the work in hand has been saved."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import ClassVar, TypeAlias

Handler: TypeAlias = Callable[[int, FrameType | None], None]

STOPS = (signal.SIGINT, signal.SIGTERM)


class Signals:
    """A note of a signal that asks the process to stop. `number` is 0 until one arrives."""

    any_arrived: ClassVar[bool] = False  # whichever of them noted it

    def __init__(self) -> None:
        self.number = 0

    def catch(self) -> None:
        """Note signals for as long as the process lives."""
        for number in _ours():
            signal.signal(number, self._note)

    def deferred(self) -> AbstractContextManager[None]:
        return handled_by(self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.number, Signals.any_arrived = number, True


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
