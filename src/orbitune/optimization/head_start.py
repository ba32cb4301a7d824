"""Finding the baselines in a second process, during the seconds that this one takes to import Lightning."""

import gc
import logging
import multiprocessing
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection

from orbitune import progress
from orbitune.evaluation.validation import Validation
from orbitune.io.text import paused_collector
from orbitune.kernels import threads
from orbitune.optimization.baselines import Baselines
from orbitune.problem.problem import DesignProblem
from orbitune.signals import STOPS

_TRAINING = "orbitune.optimization.training"
_POLL_S = 0.25
_DAYS_AHEAD = 32  # of validation, on which the best pattern is measured in advance


def timed_baselines(problem: DesignProblem) -> tuple[Baselines, float]:
    """The baselines, and the seconds that finding them took."""
    began = time.perf_counter()
    return Baselines.of(problem), time.perf_counter() - began


def baselines_beside_import(problem: DesignProblem) -> tuple[Baselines, float]:
    """As `timed_baselines`. If the other process fails, this one does the work, and so shows why."""
    if not _can_fork():
        return timed_baselines(problem)
    context = multiprocessing.get_context("fork")
    answer, sender = context.Pipe(duplex=False)
    child = context.Process(target=_find, args=(problem, answer, sender), daemon=True)
    with answer, sender:
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's threads
                child.start()
            sender.close()
            import_training()
            with progress.bar("Searching patterns", 1) as show:
                while not answer.poll(_POLL_S):
                    show(0)
            patterns, measurements, seconds = answer.recv()
        except (EOFError, BlockingIOError):
            return timed_baselines(problem)
        finally:
            if child.pid:
                child.kill()
                child.join()
    validation = Validation(problem)
    validation.remember(measurements)
    return Baselines._make([*patterns, validation]), seconds


def import_training() -> None:
    """The import makes half a million objects that last, so looking among them for cycles is wasted."""
    with paused_collector():
        import_module(_TRAINING)
        if not gc.get_freeze_count():  # this moves them all to the oldest generation, without a look
            gc.freeze()
            gc.unfreeze()


def _can_fork() -> bool:
    """A fork is safe only on Linux, before torch or anything else has started threads."""
    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and "torch" not in sys.modules and is_alone and threads.available() > 1


def _find(problem: DesignProblem, answer: Connection, sender: Connection) -> None:
    answer.close()
    for number in STOPS:
        signal.signal(number, signal.SIG_DFL)
    logging.disable()
    with progress.shown(False), suppress(Exception):
        found, seconds = timed_baselines(problem)
        # The import takes longer than the scan, so there is time for what a search will ask for.
        found.validation.evaluate(problem.initial)
        found.validation.evaluate(found.symmetric.design, min(len(found.validation.windows), _DAYS_AHEAD))
        sender.send((found[:-1], found.validation.measurements(), seconds))
