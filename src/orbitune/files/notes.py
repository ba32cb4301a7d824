"""The lines that say how each of a user's files was read, from the readers to the run that shows them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

_MOST_LISTED = 12


class Notes:
    """The lines of one run. Those that an enclosing run has shown are not shown again."""

    def __init__(self, outer: "Notes | None") -> None:
        self.lines: tuple[str, ...] = ()
        self._shown: set[str] = outer._shown if outer else set()

    def show(self) -> None:
        for line in self.lines:
            if line not in self._shown:
                self._shown.add(line)
                log.info("Read %s", line)


_current: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextmanager
def collected_notes() -> Iterator[Notes]:
    """Hold back the notes of the files that are read within, until `show` is called."""
    notes = Notes(_current.get())
    token = _current.set(notes)
    try:
        yield notes
    finally:
        _current.reset(token)


@contextmanager
def unwarned() -> Iterator[None]:
    """For reading a file again, when its warnings have been given."""
    readers = logging.getLogger(__package__)
    level = readers.level
    readers.setLevel(logging.ERROR)
    try:
        yield
    finally:
        readers.setLevel(level)


def note(source: str, facts: Sequence[str], ignored: Sequence[str] = ()) -> None:
    """Say how `source` was read, and which of its columns were `ignored`. Outside a run, say it at once."""
    line = f"{source}: {'; '.join(facts)}."
    if ignored:
        line += f" Ignored: {listing(ignored, _MOST_LISTED)}."
    notes = _current.get()
    if notes is None:
        log.info("Read %s", line)
    elif line not in notes.lines:
        notes.lines += (line,)


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first few names, quoted, as a message gives them."""
    named = [excerpt(name) for name in names if name]
    more = f" and {len(named) - most:,} more" if len(named) > most else ""
    return (", ".join(named[:most]) or "none") + more


def excerpt(text: str) -> str:
    """A user's text as a message quotes it."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
