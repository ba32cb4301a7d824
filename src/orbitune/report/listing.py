"""A table of text, as the `table` macro of the templates shows it."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Listing:
    """The first cell of a row is its heading; the others are set to the right, as numbers are."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
