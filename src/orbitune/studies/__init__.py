"""Work that spans many runs: sizing, trades, summaries, landscapes and calibration."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

STUDIES = ("trade", "landscape", "calibrate")  # the commands that write files of their own, and no `Result`
_HIDDEN = ("orbitune.runs", "orbitune.build")  # the loggers that tell of a single run or problem


@contextmanager
def quiet() -> Iterator[None]:
    """Hide what is logged about a design that a study may not choose. Its own result keeps its warnings."""

    def is_shown(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING and not record.name.startswith(_HIDDEN)

    with ExitStack() as stack:
        for handler in logging.getLogger("orbitune").handlers:
            handler.addFilter(is_shown)
            stack.callback(handler.removeFilter, is_shown)
        yield
