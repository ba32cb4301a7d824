"""The weights of sites or polygons, from a column of a user's file."""

import math

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.tables.cells import Cell, CellError, parse_number
from orbitune.files.tables.table_column import Column


def without_percent(column: Column) -> Column:
    """The column as plain numbers. Beside 5%, a bare 0.9 could be 0.9% or 90%, and is refused."""
    marked = [isinstance(cell, str) and cell.rstrip().endswith("%") for cell in column.cells]
    if not any(marked):
        return column
    for row, cell in enumerate(column.cells):
        if not marked[row] and str(cell).strip("0., "):
            raise column.error(row, "has no % sign, though other weights do. Write them all alike.")
    cells: list[Cell] = [str(cell).rstrip("% \u00a0\u202f") for cell in column.cells]
    return Column(column.source, column.heading, column.places, cells)


def parse_weights(column: Column, mark: str | None) -> Floats:
    """A column as weights, none negative and some positive. `mark` is the decimal mark, if known."""

    def weight(cell: Cell) -> float:
        if (value := parse_number(cell, mark)) < 0:
            raise CellError("is negative. Use 0 for a place that should not count.")
        return value

    weights = column.parse(weight)
    if not 0 < sum(weights.tolist()) < math.inf:
        cause = "adds up to infinity. Scale it down" if weights.any() else "is 0 throughout. Weight some site"
        raise InputError(
            f"{column.source}: {column.heading} {cause}, or set targets.weight to another column."
        )
    return weights
