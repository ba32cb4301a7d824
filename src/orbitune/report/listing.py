"""Tables of text, as the macros of the templates show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

Facts = list[tuple[str, str]]  # each a heading and its sentences
MOST_ROWS = 100  # of a table whose whole is in a file


class Link(str):
    """A cell that leads somewhere on a page, and is plain text in the terminal."""

    href: str

    def __new__(cls, text: str, href: str) -> Self:
        link = super().__new__(cls, text)
        link.href = href
        return link


@dataclass(frozen=True)
class Listing:
    """A table. A row's first cell is its heading, and a page sets a cell's second line in small print.

    A narrow screen keeps the first column in view and scrolls the others, so the answer belongs in the next.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    file: str = ""  # beside the page, with every row


def cut_note(count: int, plural: str) -> str:
    return f"The first {MOST_ROWS} of {count:,} {plural}." * (count > MOST_ROWS)
