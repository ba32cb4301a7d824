"""Tables of text, as the macros of the templates show them."""

from collections.abc import Sequence
from dataclasses import dataclass

Facts = list[tuple[str, str]]  # each a heading and its sentences


@dataclass(frozen=True)
class Listing:
    """A table. The first cell of a row is its heading; the others are set to the right, as numbers are."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
