"""Progress bars on standard error. The command line turns them on; a library call draws none."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_QUIET_S = 0.5  # work that ends sooner gets no bar
_PLAIN_EVERY_S = 15.0  # in a log file, a line now and then stands in for the bar

enabled = False


@cache
def console() -> "Console":
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def shown(is_wanted: bool) -> Iterator[None]:
    """Turn bars on or off within the block."""
    global enabled
    before, enabled = enabled, is_wanted
    try:
        yield
    finally:
        enabled = before


@contextmanager
def bar(label: str, total: int) -> Iterator[Callable[..., None]]:
    """Yield `show(done, note="")`. Work within the block draws no bars of its own."""
    if not enabled:
        yield lambda done, note="": None
        return
    with shown(False), ExitStack() as stack:
        yield _live(label, total, stack) if console().is_interactive else _plain(label, total)


def _live(label: str, total: int, stack: ExitStack) -> Callable[..., None]:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = label, BarColumn(24), MofNCompleteColumn(), TimeRemainingColumn()
    note_column = TextColumn("{task.description}", markup=False)
    display = Progress(*columns, note_column, console=console(), transient=True, refresh_per_second=4)
    task, due = display.add_task("", total=total), time.monotonic() + _QUIET_S

    def show(done: int, note: str = "") -> None:
        if not display.live.is_started and time.monotonic() > due:
            stack.enter_context(display)
        display.update(task, completed=done, description=note or None)

    return show


def _plain(label: str, total: int) -> Callable[..., None]:
    due = time.monotonic() + 4 * _QUIET_S

    def show(done: int, note: str = "") -> None:
        nonlocal due
        if done < total and time.monotonic() > due:
            due = time.monotonic() + _PLAIN_EVERY_S
            count = f"{done}/{total} ({100 * done // total}%)" if done else "..."
            console().print(f"{label} {count} {note}".rstrip())

    return show
