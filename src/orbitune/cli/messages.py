"""What the command line says on standard error, and the exit status that goes with it."""

import logging
import signal
import sys
import traceback

from orbitune import progress
from orbitune.errors import InputError

WRONG_INPUT, FAILED = 2, 1


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        progress.console().print(
            "Warning: " * is_warning + printable(record.getMessage()), style="yellow" if is_warning else None
        )


def start_logging() -> None:
    """Our own messages, and nobody else's. A sweep's workers call this for each job."""
    logger = logging.getLogger("orbitune")
    if not any(isinstance(handler, _Console) for handler in logger.handlers):
        logger.addHandler(_Console())
    logger.setLevel(logging.INFO)
    logger.propagate = False


def printable(text: str) -> str:
    """Names from users' files must not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def report_failure(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        print("Interrupted.", *getattr(error, "__notes__", ()), file=sys.stderr)
        return 128 + int(getattr(error, "signal_number", signal.SIGINT))
    if isinstance(error, InputError):
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        return WRONG_INPUT
    if isinstance(error, OSError | MemoryError):
        print(f"Error: {str(error) or 'out of memory'}", file=sys.stderr)
    else:
        traceback.print_exception(error)
    return FAILED
