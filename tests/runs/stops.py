"""Sending a signal at a known point of a run. As a script, it is the command, killed at that point."""

import os
import signal
import sys
from contextlib import contextmanager
from unittest import mock

from orbitune.cli.main import main
from orbitune.io import output
from orbitune.optimization import black_box

STOP_AT = 7  # steps or evaluations; between two checkpoints, and within a stage of the search


@contextmanager
def counting(method, signal_number=None, meanwhile=lambda: None):
    """Yield a list that grows with each step or evaluation.

    During number `STOP_AT`, `meanwhile` is called and the signal comes.
    """
    if method in ("gradient", "search"):
        from orbitune.optimization.module import ConstellationModule

        owner, name = ConstellationModule, "on_train_batch_start"
    else:
        owner, name = black_box, "sampled_loss"
    work, done = getattr(owner, name), []

    def counted(*arguments):
        done.append(None)
        if len(done) == STOP_AT:
            meanwhile()
            if signal_number:
                os.kill(os.getpid(), signal_number)
        return work(*arguments)

    with mock.patch.object(owner, name, counted):
        yield done


if __name__ == "__main__":
    output._SAVE_EVERY_S = output._WORK_PER_SAVE = 0  # a baseline saves by the clock
    with counting(sys.argv[1], signal.SIGKILL):
        main(sys.argv[2:])
