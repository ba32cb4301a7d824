"""From a table to typed columns, by a schema of the quantities that it may give.

The rules are the same for sites, regions and orbits:

- A heading that states its quantity and its unit is believed.
- Whatever could mean two things that give different figures is refused.
- Any other column is ignored, unless it plainly changes what the rows mean.

Columns that are not read, but plainly change what the rows mean. Statuses do so in any kind of table.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.errors import InputError
from orbitune.io.cells import MISSING, Cell, CellError, Units, plain, readings, text_of, words_of
from orbitune.io.output import as_written
from orbitune.io.table import Table
from orbitune.io.text import excerpt, listing


@dataclass(frozen=True)
class Unread:
    """A kind of column that is refused until the user removes it, renames it or has it ignored."""

    headings: str  # a pattern to look for among a heading's words
    meaning: str
    remedy: str
    matters: Callable[[Counter[str]], object] = bool  # given how often each value, in lower case, occurs


def any_value(pattern: str) -> Callable[[Counter[str]], bool]:
    """A test of whether some value starts with the pattern."""
    return lambda values: any(map(re.compile(pattern).match, values))


def every_value(pattern: str) -> Callable[[Counter[str]], bool]:
    """A test of whether all values start with the pattern."""
    return lambda values: all(map(re.compile(pattern).match, values))


def other_than(pattern: str) -> Callable[[Counter[str]], bool]:
    """A test of whether some value is not the pattern."""
    return lambda values: not all(map(re.compile(pattern).fullmatch, values))


_YES = r"1(?:\.0)?|true|t|yes|y|on|x|ja|oui|s[ií]|sim|wahr|vrai|[✓✔✅☑]"
_NO = r"0(?:\.0)?|false|f|no|n|off|nein|nee|non|não|falsch|faux|[-✗✘❌☐]"
_IN_SERVICE = (
    "a[ckt]tie?[vf][eoa]?|enabled?|operation(?:al)?|operating|online|working|functional|healthy"
    "|in (?:service|operation|use|orbit)"
)
_NOT_YET = "planned|proposed|future|pending|stand-?by|(?:under |in )?maintenance|under construction"
_OUT_OF_SERVICE = (
    "cancell?ed|ina[ckt]tie?[vf][eoa]?|disabled|deactivated|decommissioned|retired|failed|offline|decayed"
    "|de-?orbited|re-?entered|excluded|deleted|removed|suspended|withdrawn|terminated|abandoned|destroyed"
    "|dismantled|mothballed|defunct|unavailable|annul(?:é|ad[oa])|cancelad[oa]|storniert|stillgelegt"
    "|(?:non|not|no longer)[- ]?(?:operational|active|in use|used)|out of (?:service|order)|do not use"
    "|(?:switched|turned) off|shut ?down"
)
# These also begin harmless phrases, as in "off grid" and "Dead Sea", so they count only alone.
_OUT_IF_ALONE = "dead|off|closed|lost|down|broken|drop|skip|ignored?|omit|hidden|spare"
_MOST_STATUSES = 10  # a column with more values holds names or notes
_KIND_OF_PLACE = r".*\b(?:capital|city|town|village|municipality|admin)\b"


def _switches_some_off(values: Counter[str]) -> bool:
    has_no = any_value(f"(?:{_NO})$")(values) or ("" in values and any_value(f"(?:{_YES})$")(values))
    is_a_count = any_value(r"[2-9]|1\d")(values)
    return has_no and not is_a_count


def _statuses_differ(values: Counter[str]) -> bool:
    """One status for all rows selects none of them, and a city's status is its rank."""
    has_other = other_than(f"|{_YES}|{_IN_SERVICE}|ok|nominal|open|up|go|passive")(values)
    return len(values) > 1 and has_other and not any_value(_KIND_OF_PLACE)(values)


def _has_status_words(values: Counter[str]) -> bool:
    if any_value(rf"\W*(?:launch )?(?:{_OUT_OF_SERVICE})\b")(values):
        return True
    return len(values) <= _MOST_STATUSES and (
        any_value(f"(?:{_OUT_IF_ALONE})$")(values)
        or (any_value(f"(?:{_IN_SERVICE}|{_NOT_YET})$")(values) and _statuses_differ(values))
    )


WHICH_ROWS = "which rows count", "delete the rows that should not, and the column"
STATUSES = (
    Unread(
        rf"\b(?:{_IN_SERVICE}|included?|selected|valid|available|visible|usable|alive|flying|launched"
        r"|deployed)\b|^(?:is |in )?(?:used?|keep|consider|live|on|service|switch|visibility)"
        r"(?:$| (?:per off|in|for|it|this|site|station|sat\w*|flag)\b)",
        *WHICH_ROWS,
        _switches_some_off,
    ),
    Unread(
        rf"\b(?:{_OUT_OF_SERVICE}|disable|exclude|ignored?|skip|spare)\b"
        rf"|^(?:is )?(?:{_OUT_IF_ALONE})(?: on| in| since)?$",
        *WHICH_ROWS,
        any_value(rf"(?:{_YES})$|.*\b(?:19|20)\d\d\b"),  # a year says since when
    ),
    Unread(r"(?:status|\bstatut|\bzustand)\b|^(?:sv |sat\w* )?health$", *WHICH_ROWS, _statuses_differ),
    Unread("", *WHICH_ROWS, _has_status_words),
)


Value = TypeVar("Value")

_FILLERS = {"of", "the", "in", "each", "orbital", "nominal", "initial"}
_LONGEST_UNIT = 4  # words
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*[\d.](?:[eE][-+]?\d+)?) *(\[.*\]|[A-Za-z°%][^\d]*\d?)")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ANY_DIGIT = str.maketrans("23456789", "11111111")


@dataclass(frozen=True, eq=False)
class Quantity:
    """What a column may give. Its range and its default are in the unit of size 1."""

    name: str
    headings: str  # a pattern of a heading's words before the unit, run together or with spaces
    units: Units = field(default_factory=dict)  # none for text
    low: float = -math.inf
    high: float = math.inf
    default: float | None = None  # of an empty cell, which is otherwise refused
    is_whole: bool = False
    extra_words: str = ""  # a pattern of words that may stand anywhere in the heading
    advice: str = "Correct it, or the unit in its heading."  # for a value out of range

    def accepts(self, value: float) -> bool:
        return self.low <= value <= self.high and math.isfinite(value) and not (self.is_whole and value % 1)

    def unit_in(self, heading: str) -> str | None:
        """The unit that a heading of this quantity states, or "". None for another quantity's heading."""
        words = [w for w in words_of(heading) if w not in _FILLERS and not re.fullmatch(self.extra_words, w)]
        # The longest name first, so that the m of "a (m)" is a unit and that of "M (deg)" is not.
        for end in range(len(words), max(len(words) - _LONGEST_UNIT - 1, 0), -1):
            unit = "".join(words[end:])
            names = (gap.join(words[:end]) for gap in ("", " "))
            if (not unit or unit in self.units) and any(re.fullmatch(self.headings, name) for name in names):
                return unit
        return None


@dataclass(frozen=True)
class Options:
    """The settings that bear on a table. `section` is theirs, such as "targets"; a design's file has none."""

    section: str | None = None
    ignore: Sequence[str] = ()
    decimal: str | None = None
    # For a quantity whose column is named in a setting: that setting's key, and the heading.
    named: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    def ignores(self, heading: str) -> bool:
        return any(is_called(heading, name) for name in self.ignore)

    def check_ignored(self, headings: Sequence[str], where: object) -> None:
        for name in self.ignore:
            if not any(is_called(heading, name) for heading in headings):
                raise InputError(
                    f"{where}: {self.section}.ignore has {name!r}, but the columns are {listing(headings)}."
                )

    @property
    def how_to_ignore(self) -> str:
        """How to leave a column unread."""
        return f"list it in {self.section}.ignore" if self.section else "remove it"


def is_called(heading: str, name: str) -> bool:
    """Whether the two differ at most in letter case and punctuation."""
    letters = "".join(words_of(name))
    return heading == name or (letters != "" and "".join(words_of(heading)) == letters)


@lru_cache(maxsize=4096)
def recognize(heading: str, schema: tuple[Quantity, ...]) -> tuple[Quantity, str] | None:
    """The first quantity of the schema that a heading names, and the unit that it states."""
    for text in dict.fromkeys((heading, heading.lstrip("#%/"))):  # a header may be written as a comment
        for quantity in schema:
            if (unit := quantity.unit_in(text)) is not None:
                return quantity, unit
    return None


def quantities_in(headings: Iterable[str], schema: tuple[Quantity, ...]) -> set[str]:
    found = (recognize(heading, schema) for heading in headings if not heading[:1].isdigit())
    return {match[0].name for match in found if match}


@dataclass
class Column:
    """A table's column, and the quantity that it gives."""

    owner: "Columns"
    heading: str
    cells: Sequence[Cell]
    quantity: Quantity
    stated_unit: str = ""

    @property
    def unit(self) -> str:
        return self.stated_unit or next(iter(self.quantity.units), "")

    @property
    def label(self) -> str:
        """How it was read: height from 'Alt' (m)."""
        unit = f" ({self.unit.replace('per', '/')})" if self.unit else ""
        return f"{self.quantity.name.partition(' (')[0]} from {excerpt(self.heading)}{unit}"

    @cached_property
    def lacks_unit(self) -> bool:
        """Whether its unit is only assumed, for some cell at least."""
        return not self.stated_unit and any(text_of(cell)[-1:].isdigit() for cell in self.cells)

    def texts(self) -> list[str]:
        return [as_written(text_of(cell)) for cell in self.cells]

    def parse(self, convert: Callable[..., Value], *beside: Iterable[object]) -> list[Value]:
        """`convert` of each cell, and of the values `beside` it. A `CellError` is reported with its place."""
        values: list[Value] = []
        try:
            for arguments in zip(self.cells, *beside, strict=False):
                values.append(convert(*arguments))
        except CellError as error:
            raise self.error(len(values), str(error)) from None
        return values

    def numbers(self, otherwise: Callable[[str], float] | None = None) -> Floats:
        """The values in the unit of size 1, within range. `otherwise` reads what is no plain number."""
        quantity, size = self.quantity, self.quantity.units.get(self.unit, 1.0)
        may_be_thousands = quantity.high >= 1000 * size

        def number(cell: Cell) -> float:
            try:  # the quick way, for a number with one reading
                value = float(cell.replace(",", ".") if isinstance(cell, str) else cell) * size
                is_plain = isinstance(cell, float) or not (
                    may_be_thousands and _MAYBE_THOUSANDS.fullmatch(cell)
                )
                if is_plain and quantity.accepts(value):
                    return value
            except ValueError:
                pass
            text = plain(text_of(cell)).strip().removeprefix("'")
            if text.lower() in MISSING and quantity.default is not None:
                return quantity.default
            if not text:
                raise CellError("is empty. Fill it in, or remove the row.")
            value = cell * size if isinstance(cell, float) else self._parse_number(text, size, otherwise)
            if value < 0 and quantity.low == 0:
                raise CellError(f"is negative. {quantity.advice}")
            if not quantity.accepts(value):
                kind = "a whole number" if quantity.is_whole else "a number"
                top = f"to {quantity.high / size:,.9g}" if quantity.high < 1e300 else "up"
                raise CellError(f"is not {kind} from {quantity.low / size:,.9g} {top}. {quantity.advice}")
            return value

        return np.array(self.parse(number), float)

    def _parse_number(self, text: str, size: float, otherwise: Callable[[str], float] | None) -> float:
        """A number that has a unit of its own, a decimal comma or thousands separators."""
        number = text
        if with_unit := _WITH_UNIT.fullmatch(text[:100]):
            words = words_of(with_unit[2])
            if "".join(words) in self.quantity.units and words != ("deg", "s"):  # °S is a hemisphere
                number, size = with_unit[1].strip(), self.quantity.units["".join(words)]
        if values := readings(number):
            return values[self._decimal_mark(values, size)] * size
        if otherwise:
            return otherwise(text)
        raise CellError("is not a number in a known unit. Correct it, or remove the row.")

    def _decimal_mark(self, values: dict[str, float], size: float) -> str:
        """Which reading of a number holds: by the setting, the file's other numbers, or the range."""
        given, section = self.owner.options.decimal, self.owner.options.section
        smaller = min(values, key=lambda mark: abs(values[mark]))
        if len(set(values.values())) == 1 or self.quantity.high < 1000 * size:  # no room for thousands
            return smaller
        if given or len(self.decimal_marks) == 1:
            return given or min(self.decimal_marks)
        in_range = {mark for mark, value in values.items() if self.quantity.accepts(value * size)}
        for marks in (self.decimal_marks or self.owner.decimal_marks, in_range):
            if len(marks) == 1:
                return min(marks)
        if smaller == self.owner.table.usual_mark and not self.decimal_marks:
            return smaller
        remedy = "Write it without thousands separators, or with four decimals."
        if section in ("targets", "downlink"):
            remedy = f"Set {section}.decimal=. or \"{section}.decimal=','\"."  # a bare comma is a sweep
        low, high = sorted(values.values())
        raise CellError(f"could be {low:g} or {high:g}. {remedy}")

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that its cells prove: 1,5 and 1.234.567 prove the comma, and 1,234 nothing."""
        texts = {cell.translate(_ANY_DIGIT) for cell in self.cells if isinstance(cell, str)}  # few forms
        if self.quantity.high < 1000 * self.quantity.units.get(self.unit, 1.0):
            return {mark for mark in ".," if any(mark in text for text in texts)}
        return {min(values) for values in map(readings, texts) if len(values) == 1}

    def error(self, row: int, cause_and_remedy: str) -> InputError:
        shown = f" {excerpt(text_of(self.cells[row]))}" if self.cells[row] != "" else ""
        return InputError(f"{self.owner.table.where(row)}: {self.heading}{shown} {cause_and_remedy}")

    def check(self, is_right: Bools, cause_and_remedy: str) -> None:
        """Refuse the first row that is not right."""
        if not is_right.all():
            raise self.error(int(is_right.argmin()), cause_and_remedy)

    def ambiguous(self, one: str, other: str, remedy: str) -> InputError:
        lead = f"{self.owner.table.source}: column {excerpt(self.heading)}"
        return InputError(f"{lead} could be {one} or {other}. {remedy}")


class Columns:
    """A table's columns by the quantity that they give. A column is read once it has been asked for."""

    def __init__(self, table: Table, schema: tuple[Quantity, ...], options: Options) -> None:
        self.table, self.options, self._schema = table, options, schema
        self.read: dict[int, Column] = {}
        self._found: dict[int, Column] = {}
        self._open = [i for i, heading in enumerate(table.headings) if not options.ignores(heading)]
        for quantity in schema:
            if quantity.name in options.named:
                self._add_named(quantity, *options.named[quantity.name])
        # A column with nothing in it says nothing, whatever its heading.
        self._open = [i for i in self._open if any(cell != "" for cell in table.columns[i])]
        for index in self._open:
            match = recognize(self.heading(index), schema)
            if match and index not in self._found and match[0].name not in options.named:
                self._found[index] = Column(self, self.heading(index), table.columns[index], *match)

    def heading(self, index: int) -> str:
        """A heading with what the row of units says below it, where that is a number's unit."""
        heading, unit = self.table.headings[index], "".join(self.table.units[index : index + 1])
        match = recognize(heading, self._schema)
        if unit.lower().strip("[]()") in MISSING or not match or match[1] == "".join(words_of(unit)):
            return heading
        if not match[0].units:
            self.table.remarks.append(unit)
            return heading
        return f"{heading} ({unit.strip('[]()')})"

    def _add_named(self, quantity: Quantity, key: str, name: str) -> None:
        headings = self.table.headings
        exact = [i for i in self._open if headings[i] == name]
        indices = exact or [i for i in self._open if is_called(headings[i], name)]
        if not indices:
            near = get_close_matches(name, headings)
            hint = f"Did you mean {listing(near)}?" if near else f"Choose from: {listing(headings)}."
            key = f"{self.options.section}.{key}"
            raise InputError(f"{self.table.source}: {key} is {name!r}, but there is no such column. {hint}")
        for index in indices:
            heading = " ".join([headings[index], *self.table.units[index : index + 1]]).strip()
            unit = next((word for word in words_of(heading)[1:] if word in quantity.units), "")
            self._found[index] = Column(self, heading, self.table.columns[index], quantity, unit)

    def get(self, *names: str) -> Column | None:
        """The one column of the first of these quantities that the table has."""
        for name in names:
            if len(columns := self.all(name)) > 1:
                headings, quantity = listing([column.heading for column in columns]), name.partition(" (")[0]
                raise InputError(
                    f"{self.table.source}: the columns {headings} could each be the {quantity}. "
                    f"Keep one, and for any other, {self.options.how_to_ignore}."
                )
            if columns:
                return columns[0]
        return None

    def first(self, *names: str) -> Column | None:
        """As `get`, for a quantity such as the name, of which any column will do."""
        index = next((index for name in names for index in self.indices(name)), None)
        return None if index is None else self.read.setdefault(index, self._found[index])

    def all(self, name: str) -> list[Column]:
        indices = self.indices(name)
        self.read |= {i: self._found[i] for i in indices}
        return [self._found[i] for i in indices]

    def indices(self, name: str) -> list[int]:
        return [index for index, column in self._found.items() if column.quantity.name == name]

    def numeric_indices(self) -> list[int]:
        return [index for index, column in self._found.items() if column.quantity.units]

    def drop(self, column: Column) -> None:
        """Take back a column whose cells show that it is not what its heading suggests."""
        self._found = {index: found for index, found in self._found.items() if found is not column}
        self.read = {index: found for index, found in self.read.items() if found is not column}

    def is_unknown(self, index: int) -> bool:
        return index not in self._found

    def has(self, *names: str) -> bool:
        return any(column.quantity.name in names for column in self._found.values())

    def unread(self) -> list[int]:
        """The columns that hold something, and are neither read nor to be ignored."""
        return [index for index in self._open if index not in self.read]

    def adopt(self, index: int, quantity: Quantity) -> Column:
        """Read a column whose cells show what it is."""
        heading = self.table.headings[index] or f"column {index + 1}"
        self.read[index] = self._found[index] = Column(self, heading, self.table.columns[index], quantity)
        return self.read[index]

    def ignored(self) -> list[str]:
        return [heading for i, heading in enumerate(self.table.headings) if i not in self.read]

    @cached_property
    def decimal_marks(self) -> set[str]:
        return {mark for c in self._found.values() if c.quantity.units for mark in c.decimal_marks}

    def refuse_unread(self, kinds: Sequence[Unread], harmless: str) -> None:
        """Refuse an unread column of statuses or of these `kinds`, unless its heading is `harmless`."""
        for index in self.unread():
            heading = self.heading(index)
            words = " ".join(words_of(heading))
            if re.search(harmless, words):
                continue
            values = Counter(text_of(cell).casefold() for cell in self.table.columns[index])
            known = recognize(re.split(r"[(\[]", heading)[0], self._schema)
            if known and known[0].units and not self.has(known[0].name):
                meaning = f"the {known[0].name} in a unit that is not known"
                raise self.unread_error(index, meaning, "convert it to a usual one")
            for kind in (*STATUSES, *kinds):
                if re.search(kind.headings, words) and kind.matters(values):
                    example = "" if kind.headings else f" (it has {listing(sorted(values), 3)})"
                    raise self.unread_error(index, kind.meaning + example, kind.remedy)

    def unread_error(self, index: int, meaning: str, remedy: str) -> InputError:
        return InputError(
            f"{self.table.source}: column {excerpt(self.heading(index))} is not read, but may say {meaning}. "
            f"If it does, {remedy}; if not, {self.options.how_to_ignore}."
        )

    def refuse_remark(self, pattern: str, assumption: str, remedy: str) -> None:
        """Refuse a title, a comment or a column of units that speaks against an `assumption`."""
        remarks = list(self.table.remarks)
        for index in self.unread():
            heading = self.table.headings[index]
            if re.search(r"\b(?:units?|uom|format)\b", " ".join(words_of(heading))):
                remarks += [f"{heading}: in {cell}" for cell in set(self.table.columns[index])]
        for remark in remarks:
            if re.search(pattern, remark[:1000].replace("_", " ")):
                raise InputError(
                    f"{self.table.source}: the file says {remark[:80]!r}, but {assumption}. "
                    f"{remedy}, or remove that text if it does not apply."
                )


def may_be_radians(angles: Floats, most_rad: float = math.tau, decimals: int = 0) -> bool:
    """Whether all are within `most_rad`, and some has more `decimals` than degrees are often typed with."""
    sizes = np.abs(angles[~np.isnan(angles)])
    is_significant = (sizes > 0.05) & (
        sizes.round(decimals) != sizes
    )  # smaller ones differ little either way
    return bool((sizes <= most_rad + 0.005).all() and is_significant.any())
