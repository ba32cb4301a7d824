"""Progress bars on standard error. The command turns them on, and a call from Python draws none."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_BAR_DELAY_S = 0.5  # work that ends sooner gets no bar
_LINE_DELAY_S = 2.0  # the same for the lines that stand in for a bar in a log file
_LINE_INTERVAL_S = 15.0

enabled = False


@contextmanager
def bar(label: str, total: int) -> Iterator[Callable[..., None]]:
    """Yield `show(done, note="")`, which updates a bar. Work within the block draws no bars of its own."""
    if not enabled:
        yield lambda done, note="": None
        return
    with shown(False), ExitStack() as stack:
        yield _live_bar(label, total, stack) if console().is_interactive else _log_lines(label, total)


@contextmanager
def shown(is_wanted: bool) -> Iterator[None]:
    global enabled
    before = enabled
    enabled = is_wanted
    try:
        yield
    finally:
        enabled = before


@cache
def console() -> "Console":
    """Return the console on standard error, whose lines do not break a bar that is being drawn."""
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def printable(text: str) -> str:
    """Return the text without control characters, so that names from users' files cannot steer a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def _live_bar(label: str, total: int, stack: ExitStack) -> Callable[..., None]:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = label, BarColumn(24), MofNCompleteColumn(), TimeRemainingColumn()
    note_column = TextColumn("{task.description}", markup=False)
    display = Progress(*columns, note_column, console=console(), transient=True, refresh_per_second=4)
    task = display.add_task("", total=total)
    due = time.monotonic() + _BAR_DELAY_S

    def show(done: int, note: str = "") -> None:
        if not display.live.is_started and time.monotonic() > due:
            stack.enter_context(display)
        display.update(task, completed=done, description=note or None)

    return show


def _log_lines(label: str, total: int) -> Callable[..., None]:
    due = time.monotonic() + _LINE_DELAY_S

    def show(done: int, note: str = "") -> None:
        nonlocal due
        if done < total and time.monotonic() > due:
            due = time.monotonic() + _LINE_INTERVAL_S
            count = f"{done}/{total} ({100 * done // total}%)" if done else "..."
            console().print(f"{label} {count} {note}".rstrip())

    return show
