"""The command's handler of Ctrl-C and SIGTERM, outside the work that defers them."""

import sys
from types import FrameType

from orbitune.errors import Interrupted


def interrupt(number: int, frame: FrameType | None) -> None:
    """A second signal must not cut short the tidying up after the first."""
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise Interrupted(number)
