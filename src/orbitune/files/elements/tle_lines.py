"""Finding the lines of two-line element sets in a text, and checking their columns."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sgp4.io import compute_checksum

from orbitune.errors import InputError
from orbitune.files.elements.element_set import excerpt, plain

TEXT = 0  # the kind of any line but a line 1 or a line 2
WIDTH = 69  # with the checksum
COPY_AGAIN = "Copy the element set again from its source."

# How the two lines begin. Loose, so that a damaged line is reported and not taken for text.
_START = re.compile(
    r"""(?<![\w.+-])(?:
        ^[12]\s+[A-Z\d]\d{4}(?:[A-Z]|\b)
      | 1\s+[A-Z]?\d{1,9}[A-Z]?\s+(?:\d{5}\w{0,3}\s+)?\d\d[ \d]{3}\.\d{4}
      | 1\s+[A-Z]?\d{1,9}[UCS]\s
      | 2\s+[A-Z]?\d{1,9}\s+-?\d{1,3}\.\d{4}\s+-?\d{1,3}\.\d{4}
    )""",
    re.VERBOSE | re.ASCII,
)
# The middle of either line, for when its beginning is lost.
_REMNANT = re.compile(r"\d\.\d{8}\s+[+-]?0?\.\d{8}\s|\d\.\d{4}\s+\d{7}\s+\d{1,3}\.\d{4}", re.ASCII)

_NUMBER = r"[A-HJ-NP-Z]\d{4}| *\d+"
_DECIMAL = r" *[+-]?\d*\.\d+ *"
_POWER = r"[ +-] *\d+[ +-]\d|[+-]?\d{5}[+-]\d\d| +0?"
# Each field's name, first and last column (counted from 1, as the format's description does) and form.
_FIELDS = {
    1: (
        ("catalogue number", 3, 7, _NUMBER),
        ("classification", 8, 8, r"[A-Z ]"),
        ("designator", 10, 17, r"[ -~]+"),
        ("epoch", 19, 32, r"\d\d *\d{1,3}\.\d{8}"),
        ("first derivative of mean motion", 34, 43, _DECIMAL),
        ("second derivative of mean motion", 45, 52, _POWER),
        ("drag term", 54, 61, _POWER),
        ("ephemeris type", 63, 63, r"[\d ]"),
    ),
    2: (
        ("catalogue number", 3, 7, _NUMBER),
        ("inclination", 9, 16, _DECIMAL),
        ("right ascension of the node", 18, 25, _DECIMAL),
        ("eccentricity", 27, 33, r" *\d+"),
        ("argument of perigee", 35, 42, _DECIMAL),
        ("mean anomaly", 44, 51, _DECIMAL),
        ("mean motion", 53, 63, _DECIMAL),
    ),
}
_FORMS = {
    kind: [(label, slice(first - 1, last), re.compile(form, re.ASCII)) for label, first, last, form in fields]
    for kind, fields in _FIELDS.items()
}
_BLANK_COLUMNS = {1: (2, 9, 18, 33, 44, 53, 62), 2: (2, 8, 17, 26, 34, 43, 52)}

# Web pages and mail collapse runs of spaces. These find the fields again, and put them back in their columns.
_COLLAPSED = {
    1: re.compile(r"1 (\w{1,5})([A-Z]) (?:(\w{1,8}) )?(\d{5}\.\d{8}) (\S+) (\S+) (\S+) (\d) (\d{2,5})\b"),
    2: re.compile(r"2 (\w{1,5}) (\S+) (\S+) (\d{7}) (\S+) (\S+) (\d\d?\.\d{8}) ?(\d{2,6})\b"),
}
_LAYOUTS = {
    1: "1 {:>5}{} {:8} {} {:>10} {:>8} {:>8} {} {:>5}",
    2: "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}",
}


class Line(NamedTuple):
    number: int  # in the file
    kind: int  # 1, 2 or TEXT
    text: str


def split_lines(text: str) -> Iterator[Line]:
    """Every line that is not blank. A line 1 or 2 is also found after other text, such as a quote mark."""
    for number, raw in enumerate(text.split("\n"), 1):
        line = plain(raw).strip()
        if line.startswith("#"):
            continue
        starts = [] if line.startswith("0 ") else [match.start() for match in _START.finditer(line)]
        if line and not starts:
            yield Line(number, TEXT, raw.strip())
        for start, end in zip(starts, [*starts[1:], len(line)], strict=False):
            yield Line(number, int(line[start]), line[start:end].rstrip())


def looks_like_elements(text: str) -> bool:
    return bool(_START.search(text) or is_remnant(text))


def is_remnant(text: str) -> bool:
    return bool(_REMNANT.search(text))


def read_fields(line: Line, place: str) -> list[str]:
    """The text of each field of a line 1 or 2, once its layout and checksum have passed."""
    text = line.text
    if fault := _layout_fault(text, line.kind):
        text = _restore_spaces(text, line.kind)
        if _layout_fault(text, line.kind):
            raise InputError(f"{place}: {_length_fault(line.text) or fault}. {COPY_AGAIN}")
    if fault := _length_fault(text) or _checksum_fault(text):
        raise InputError(f"{place}: {fault}. {COPY_AGAIN}")
    return [text[columns] for _, columns, _ in _FORMS[line.kind]]


def joined_name(line: Line) -> str:
    """A name straight after a checksum: what joining files leaves when the first lacks its last newline."""
    joined = line.text[WIDTH : WIDTH + 1].isalnum() and not _layout_fault(line.text, line.kind)
    return line.text[WIDTH:] if joined else ""


def _layout_fault(text: str, kind: int) -> str | None:
    for label, columns, form in _FORMS[kind]:
        if not form.fullmatch(text[columns]):
            return f"cannot read the {label}, {excerpt(text[columns])}, at column {columns.start + 1}"
    for column in _BLANK_COLUMNS[kind]:
        if text[column - 1 : column] != " ":
            return f"column {column} should be blank"
    return None


def _length_fault(text: str) -> str | None:
    return f"the line is cut short, at {len(text)} of {WIDTH} characters" if len(text) < WIDTH - 1 else None


def _checksum_fault(text: str) -> str | None:
    given = text[WIDTH - 1 : WIDTH]
    if not text[: WIDTH - 1].isascii():
        return "the line holds a character that is not ASCII"
    if given.isalnum() and given != (tally := str(compute_checksum(text))):
        return f"the checksum is {given}, but the line adds up to {tally}, so it has been changed"
    return None


def _restore_spaces(text: str, kind: int) -> str:
    """The last digit is taken as the checksum, which then vouches for the result."""
    match = _COLLAPSED[kind].match(" ".join(text.split()))
    return _LAYOUTS[kind].format(*match.groups("")) if match else text
