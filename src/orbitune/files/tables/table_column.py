"""One column of a user's table, whose faults are reported with its heading and the line."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.tables.cells import Cell, CellError, is_blank, text_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Column:
    source: str
    heading: str
    places: list[str]
    cells: list[Cell]

    def parse(self, convert: Callable[[Cell], float], blank: float | None = None) -> Floats:
        """The cells as numbers. `blank` is the value of an empty cell, where one is allowed."""
        values = []
        for row, cell in enumerate(self.cells):
            try:
                if not is_blank(cell):
                    values.append(convert(cell))
                elif blank is None:
                    raise CellError("is empty. Fill it in, or remove the row.")
                else:
                    values.append(blank)
            except CellError as error:
                raise self.error(row, str(error)) from None
        return np.array(values, float)

    def warn(self, row: int, cause_and_remedy: str) -> None:
        log.warning("%s", self.error(row, cause_and_remedy))

    def error(self, row: int, cause_and_remedy: str) -> InputError:
        shown = "" if is_blank(self.cells[row]) else f" {text_of(self.cells[row])[:40]!r}"
        return InputError(f"{self.source}, {self.places[row]}: {self.heading}{shown} {cause_and_remedy}")
