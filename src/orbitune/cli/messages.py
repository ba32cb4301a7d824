"""What the command line says on standard error, and how it ends."""

import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from orbitune import progress
from orbitune.errors import InputError, Interrupted, memory_failure
from orbitune.progress import printable

WRONG_INPUT, FAILED = 2, 1


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            progress.console().print(f"Warning: {text}", style="yellow")
        else:
            progress.console().print(text)


@contextmanager
def own_messages() -> Iterator[None]:
    """Show our messages, and no others but Lightning's, unless PYTHONWARNINGS or Hydra's logging asks."""
    logger = logging.getLogger("orbitune")
    with ExitStack() as stack:
        if not any(isinstance(handler, _Console) for handler in logger.handlers):
            stack.callback(logger.setLevel, logger.level)
            stack.callback(setattr, logger, "propagate", logger.propagate)
            logger.setLevel(logging.INFO)
            logger.propagate = False
            for owner, handler in ((logger, _Console()), (logging.root, logging.NullHandler())):
                owner.addHandler(handler)
                stack.callback(owner.removeHandler, handler)
            if not sys.warnoptions:
                stack.callback(setattr, warnings, "showwarning", warnings.showwarning)
                warnings.showwarning = _show_lightnings
        yield


def _show_lightnings(
    message: Warning | str, category: type, filename: str, *details: Any, **more: Any
) -> None:
    """Training lets through only those that are about a user's own callbacks."""
    if f"{os.sep}lightning{os.sep}" in filename:
        logging.getLogger("orbitune").warning("Lightning: %s", message)


def interrupt(number: int, frame: object) -> None:
    """The handler of Ctrl-C and SIGTERM. It does not cut short the tidying up after an earlier signal."""
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise Interrupted(number)


def is_explained(error: BaseException) -> bool:
    """Whether a message says all that a user needs, so that no traceback is shown."""
    return isinstance(error, InputError | OSError) or memory_failure(error) is not None


def report_failure(error: BaseException) -> int:
    notes = getattr(error, "__notes__", ())
    if isinstance(error, KeyboardInterrupt):
        print("Interrupted.", *notes, file=sys.stderr)
        return 128 + int(getattr(error, "signal_number", signal.SIGINT))
    if isinstance(error, BrokenPipeError):  # as with `| head`; Python must not try to flush there at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    elif is_explained(error):
        print(f"Error: {memory_failure(error) or printable(str(error))}", *notes, file=sys.stderr)
    else:
        traceback.print_exception(error)
    return WRONG_INPUT if isinstance(error, InputError) else FAILED
