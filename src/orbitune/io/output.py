"""Tables that open rightly, and safely, in a spreadsheet.

Writing a file so that a reader, or a crash, never meets half of it.
"""

import csv
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds.

    Raises:
        OSError: naming `path`, where the system's own error names no file or only the scratch file.
    """
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror or error}") from error
    except RuntimeError as error:  # as torch.save reports a full disk
        error.add_note(f"Cannot write {path}.")
        raise
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
COMMENT_MARKS = ("#", "//", "%", ";", "!", "--", "/*", "*")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write `rows` as they come. Read the file back with the encoding "utf-8-sig"."""
    # Without the byte-order mark, Excel reads accents in the local code page.
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return _float_cell(value)
    if isinstance(value, np.floating):
        # By way of its own shortest text, as widening a float32 shows digits that it never had.
        return _float_cell(float(str(value)))
    if isinstance(value, (int, np.integer)):
        return str(value)
    return "" if value is None else _text_cell(str(value))


def _float_cell(value: float) -> str:
    if math.isfinite(value):
        return f"{value:z.10g}"
    return "" if math.isnan(value) else _text_cell(str(value))


def _text_cell(text: str) -> str:
    # A spreadsheet may trim spaces before it looks for a formula.
    return f"'{text}" if text.lstrip(" \n").startswith(_FORMULA_STARTS + COMMENT_MARKS) else text


def as_written(cell: str) -> str:
    """The text that a cell was made from, without the apostrophe that marks it as text."""
    return cell[1:] if cell.startswith("'") and _text_cell(cell[1:]) == cell else cell
