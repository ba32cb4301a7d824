"""Degrees, minutes and seconds packed into one number: 48.0824, 480824 or 4808.4 for 48°08'24"."""

import logging
import re
from dataclasses import replace

import numpy as np

from orbitune.arrays import Floats
from orbitune.files.tables.cells import Cell, plain, text_of
from orbitune.files.tables.headings import words_of
from orbitune.files.tables.table_column import Column

log = logging.getLogger(__name__)

_FORM = re.compile(r"\b(?:d{1,3}|deg) ?m+(?: m+)?(?P<seconds> ?s+)?\b")
_BARE = re.compile(r"([-+NSEW]?) ?(\d+)(?:[.,](\d*))? ?([NSEW]?)")
# A pair of random digits is below 60 with a chance of 0.6, so this many in a row with one of 0.002.
_TELLING_PAIRS = 12


def unpacked(column: Column) -> Column:
    """The column with its bare numbers written out, if its heading says that they hold minutes."""
    spelled = plain(column.heading).replace("sexagesimal", "dms")
    form = _FORM.search(
        " ".join(words_of(re.sub("° ?' ?(\"|'')?", lambda m: " dms" if m[1] else " dm", spelled)))
    )
    bare = [_BARE.fullmatch(plain(text_of(cell))) for cell in column.cells] if form else []
    if not form or not any(bare):
        return column
    has_seconds = bool(form["seconds"])
    # Where some number is too long for degrees, the minutes stand before the point.
    whole_digits = (4 if has_seconds else 2) * any(m and (len(m[2]) > 3 or int(m[2]) > 360) for m in bare)
    cells: list[Cell] = []
    for cell, match in zip(column.cells, bare, strict=True):
        if match:
            before, whole, fraction, after = match.groups("")
            whole = whole.zfill(whole_digits + 1)
            cut = len(whole) - whole_digits
            digits = (whole[cut:] + fraction).ljust(4, "0")
            if not whole_digits and (digits[:2] > "60" or (has_seconds and digits[2:4] > "60")):
                column.warn(
                    len(cells), "cannot be packed, so all were read as decimal degrees. Check the heading."
                )
                return column
            rest = f"{digits[:2]}'{digits[2:4]}.{digits[4:]}" if has_seconds else f"{digits[:2]}.{digits[2:]}"
            cell = f"{before}{whole[:cut]}°{rest.rstrip('.')}" + ('"' if has_seconds else "'") + after
        cells.append(cell)
    row = next(row for row, match in enumerate(bare) if match)
    log.warning(
        "%s: by its heading, column %r packs degrees with minutes, so %s was read as %s. If it holds "
        "decimal degrees, rename it.",
        *(column.source, column.heading, text_of(column.cells[row]), cells[row]),
    )
    return replace(column, cells=cells)


def look_packed(*axes: Floats) -> bool:
    """Whether the digits that would be minutes and seconds stay below 60 more often than chance allows."""
    telling = 0
    for angles in axes:
        degrees, digits = np.divmod(np.rint(np.abs(angles) * 1e8).astype(np.int64) // 10**4, 10**4)
        minutes, seconds = np.divmod(digits, 100)
        if (minutes >= 60).any() or (seconds >= 60).any():
            return False
        # Neighbours share their minutes, and a grid's halves and quarters say nothing.
        telling += len({*degrees[digits % 2500 > 0]}) + len({*seconds[seconds > 0]})
    return telling >= _TELLING_PAIRS
