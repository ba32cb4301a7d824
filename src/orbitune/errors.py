"""The failures that callers are expected to tell apart."""

import errno
import re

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


def memory_failure(error: BaseException) -> str | None:
    """Return what to tell the user if the error or its cause is a lack of memory, and otherwise None."""
    says_so = isinstance(error, RuntimeError | ImportError | OSError) and _NO_MEMORY.search(str(error))
    if says_so or isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return (
            "Out of memory. Allow the process more (see `ulimit -v`, or the limit of its container or job), "
            "or lower window.samples, window.hours, targets.count, trainer.threads or the number of "
            "satellites."
        )
    return memory_failure(error.__cause__) if error.__cause__ else None
