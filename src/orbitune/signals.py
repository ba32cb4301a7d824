"""Putting off Ctrl-C and SIGTERM until the work in hand can be saved."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOPS = (signal.SIGINT, signal.SIGTERM)


class Signals:
    """`number` is 0 until a signal arrives. Only the main thread can catch any."""

    def __init__(self, tell_children: bool = False) -> None:
        self.number = 0
        self.tell_children = tell_children

    def catch(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in STOPS:
                signal.signal(number, self._note)

    @contextmanager
    def deferred(self) -> Iterator[None]:
        before = [signal.getsignal(number) for number in STOPS]
        self.catch()
        try:
            yield
        finally:
            if threading.current_thread() is threading.main_thread():
                for number, handler in zip(STOPS, before, strict=True):
                    signal.signal(number, handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.number = number
        for child in multiprocessing.active_children() if self.tell_children else ():
            if child.pid:
                os.kill(child.pid, number)
