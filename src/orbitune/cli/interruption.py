"""The command's handler of Ctrl-C and SIGTERM, outside the work that defers them."""

import sys
from types import FrameType

from orbitune.errors import Interrupted


def interrupt(number: int, frame: FrameType | None) -> None:
    """Raise `Interrupted`, unless that would cut short the tidying up after an earlier signal."""
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise Interrupted(number)
