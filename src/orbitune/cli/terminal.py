"""What the command prints: results on standard output, and messages and failures on standard error.

The results are formatted by `report` and `studies`, which are imported only once there is something to print.
"""

import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orbitune import progress
from orbitune.errors import InputError, Interrupted, out_of_memory_message
from orbitune.progress import printable

if TYPE_CHECKING:
    from rich.console import Console

    from orbitune.report.formats import Closing
    from orbitune.result import Result

# Exit statuses. That of a signal is 128 plus its number.
FAILED = 1
WRONG_INPUT = 2


def show_result(result: "Result", folder: Path) -> None:
    """Print the tables and notes that a run ends with, and where its report is."""
    from orbitune.report.summary import print_result

    if result.status == "failed":
        print(printable(f"Error: {result.error}"), file=sys.stderr)
    print_result(_stdout(), result)
    if hasattr(result, "closing"):  # a sizing
        _show_blocks(result.closing())
    if (folder / "report.html").exists():
        _show_path("Report", folder / "report.html")
    else:
        _show_path("Folder", folder)
    if result.job == "size" and (folder / "size.html").exists():
        _show_path("Page", folder / "size.html")


def show_study(findings: Any, folder: Path, page: Path | None, table: Path | None) -> None:
    """Print what `trade`, `landscape` or `calibrate` found, and where its files are."""
    _show_blocks(findings.closing())
    if choice := getattr(findings, "choice", None):
        _stdout().print(f"To use it: {choice.overrides}", soft_wrap=True)
    if table:
        _show_path("Table", table)
    _show_path("Page" if page else "Folder", page or folder)


def show_summary(folder: Path, failures: Collection[str] = ()) -> None:
    """Summarize the runs below a folder, leaving it to the caller to print these reasons of failure."""
    from orbitune.studies.summarize import Summary, write_summary

    summary = Summary(folder)
    _show_blocks([block for block in summary.closing() if not any(reason in block for reason in failures)])
    try:
        _show_path("Page", write_summary(summary))
    except PermissionError as error:
        raise InputError(
            f"{folder}: cannot be written to ({error.strerror}). Summarize a copy to get the files."
        ) from None


def _show_blocks(blocks: "Closing") -> None:
    from orbitune.report.summary import print_table

    for block in blocks:
        if isinstance(block, str):
            _stdout().print(printable(block), soft_wrap=True)
        else:
            title, table = block
            _stdout().print("\n" + printable(title))
            print_table(_stdout(), table)


def _show_path(label: str, path: Path) -> None:
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    _stdout().print(printable(f"{label}: {path}"), soft_wrap=True)


def _stdout() -> "Console":
    from rich.console import Console

    return Console(markup=False, highlight=False, emoji=False)


@contextmanager
def own_messages(markers: Path | None = None) -> Iterator[None]:
    """Show our log, and of other libraries only Lightning's warnings, unless PYTHONWARNINGS or Hydra asks.

    A message is shown once. Processes that are given the same folder of `markers` do not repeat each other.
    """
    logger = logging.getLogger("orbitune")
    with ExitStack() as stack:
        if not any(isinstance(handler, _LogHandler) for handler in logger.handlers):
            stack.callback(logger.setLevel, logger.level)
            stack.callback(setattr, logger, "propagate", logger.propagate)
            logger.setLevel(logging.INFO)
            logger.propagate = False
            for owner, handler in ((logger, _LogHandler(markers)), (logging.root, logging.NullHandler())):
                owner.addHandler(handler)
                stack.callback(owner.removeHandler, handler)
            if not sys.warnoptions:
                stack.callback(setattr, warnings, "showwarning", warnings.showwarning)
                warnings.showwarning = _show_if_from_lightning
        yield


class _LogHandler(logging.Handler):
    def __init__(self, markers: Path | None) -> None:
        super().__init__()
        self._markers = markers
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        if record.levelno >= logging.WARNING:
            if self._is_new(text):
                progress.console().print(f"Warning: {text}", style="yellow")
        elif record.name.startswith("orbitune.studies") or self._is_new(text):  # a study's stages recur
            progress.console().print(text)

    def _is_new(self, text: str) -> bool:
        if text in self._shown:
            return False
        self._shown.add(text)
        try:
            if self._markers:
                (self._markers / sha256(text.encode()).hexdigest()).touch(exist_ok=False)
        except OSError as error:
            return not isinstance(error, FileExistsError)
        return True


def _show_if_from_lightning(message: Any, category: type, filename: str, *args: Any, **kwargs: Any) -> None:
    """Training filters out all of Lightning's warnings but those about a user's own callbacks."""
    if f"{os.sep}lightning{os.sep}" in filename:
        logging.getLogger("orbitune").warning("Lightning: %s", message)


def interrupt(number: int, frame: object) -> None:
    """Handle Ctrl-C or SIGTERM by raising, unless the cleanup after an earlier signal is under way."""
    if not isinstance(sys.exception(), KeyboardInterrupt):
        raise Interrupted(number)


def is_explained(error: BaseException) -> bool:
    """Whether the message says all that a user needs, so that no traceback is shown."""
    return isinstance(error, InputError | OSError) or out_of_memory_message(error) is not None


def report_failure(error: BaseException) -> int:
    """Print why the command ends, and return its exit status."""
    notes = getattr(error, "__notes__", ())
    if isinstance(error, KeyboardInterrupt):
        print("Interrupted.", *notes, file=sys.stderr)
        return 128 + int(getattr(error, "signal_number", signal.SIGINT))
    if isinstance(error, BrokenPipeError):  # as with `| head`; Python must not try to flush there at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    elif is_explained(error):
        print(f"Error: {out_of_memory_message(error) or printable(str(error))}", *notes, file=sys.stderr)
    else:
        traceback.print_exception(error)
    return WRONG_INPUT if isinstance(error, InputError) else FAILED
