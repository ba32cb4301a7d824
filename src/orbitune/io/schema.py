"""From a table to typed columns, by a schema of the quantities that it may give.

The rules are the same for sites, regions and orbits:

- A heading that states its quantity and its unit is taken at its word.
- Whatever could mean two things that give different results is refused.
- Any other column is ignored, unless it plainly changes what the rows mean.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TypeAlias, TypeVar

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.errors import InputError
from orbitune.io.cells import MISSING, Cell, CellError, Units, number_readings, plain_text, text_of, words_of
from orbitune.io.output import unescape_cell
from orbitune.io.table import Table
from orbitune.io.text import excerpt, listing
from orbitune.settings.base import did_you_mean

Value = TypeVar("Value")
# Where several quantities have one name, a later one is read only if no column gives an earlier one.
Schema: TypeAlias = tuple["Quantity", ...]
# A test of a column, given how often each of its values, in lower case, occurs.
ValuesTest: TypeAlias = Callable[[Counter[str]], bool]

WHICH_ROWS = "which rows count", "delete the unwanted rows and then the column"

_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*[\d.](?:[eE][-+]?\d+)?) *(\[.*\]|[A-Za-z°%][^\d]*\d?)")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DIGITS_AS_ONES = str.maketrans("23456789", "11111111")

# The words of a column that switches rows on and off.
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


@dataclass(frozen=True)
class FileOptions:
    """The settings that say how to read a file, as `targets` has them."""

    section: str | None = None  # such as "targets", for messages; None for a design's own file
    ignore: Sequence[str] | None = None
    decimal: str | None = None
    weight: str | None = None
    lat: str | None = None
    lon: str | None = None
    sheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    axis_order: str | None = None

    def heading_of(self, quantity: "Quantity") -> str | None:
        """Return the heading that the user has named for a quantity, if any."""
        return getattr(self, quantity.setting) if quantity.setting else None

    def ignores(self, heading: str) -> bool:
        return any(is_called(heading, name) for name in self.ignore or ())

    def check_ignored(self, headings: Sequence[str], where: object) -> None:
        """Refuse a name in `ignore` that is none of the `headings`, as it is probably misspelled."""
        for name in self.ignore or ():
            if not any(is_called(heading, name) for heading in headings):
                raise InputError(
                    f"{where}: {self.section}.ignore has {name!r}, but the columns are {listing(headings)}."
                )

    @property
    def how_to_ignore(self) -> str:
        return f"list it in {self.section}.ignore" if self.section else "remove it"


@dataclass(frozen=True, eq=False)
class Quantity:
    """What a column may give. Its range and its default are in the unit of size 1."""

    name: str
    headings: str  # a pattern of a heading's words before the unit, run together or with spaces
    units: Units = field(default_factory=dict)  # none for text and pure numbers
    low: float = -math.inf
    high: float = math.inf
    default: float | None = None  # of an empty cell, which is otherwise refused
    is_whole: bool = False
    extra_words: str = ""  # a pattern of words that may stand anywhere in the heading
    notation: Callable[[str], float] | None = None  # parses a cell that is no plain number, such as 10:30
    setting: str = ""  # the field of `FileOptions` that may name its column
    advice: str = "Correct the value, or the unit in its heading."  # for a value out of range

    def accepts(self, values: Floats) -> Bools:
        is_in_range = (self.low <= values) & (values <= self.high) & np.isfinite(values)
        return is_in_range & (values == np.floor(values)) if self.is_whole else is_in_range

    def unit_in(self, heading: str) -> str | None:
        """Return the unit that a heading of this quantity states, or "". None for any other heading."""
        filler = f"of|the|in|each|orbital|nominal|initial|{self.extra_words}"
        words = [word for word in words_of(heading) if not re.fullmatch(filler, word)]
        # The longest name comes first, so that the m of "a (m)" is a unit and that of "M (deg)" is not.
        for end in range(len(words), 0, -1)[:5]:  # a unit has up to four words, as in "1 per Earth radii"
            unit = "".join(words[end:])
            names = "".join(words[:end]), " ".join(words[:end])
            if (not unit or unit in self.units) and any(re.fullmatch(self.headings, name) for name in names):
                return unit
        return None


@lru_cache(maxsize=4096)
def recognize(heading: str, schema: Schema) -> tuple[Quantity, str] | None:
    """Return the first quantity of the schema that a heading names, and the unit that it states."""
    for text in dict.fromkeys((heading, heading.lstrip("#%/"))):  # a header may be written as a comment
        for quantity in schema:
            if (unit := quantity.unit_in(text)) is not None:
                return quantity, unit
    return None


def quantities_in(headings: Iterable[str], schema: Schema) -> set[str]:
    matches = (recognize(heading, schema) for heading in headings if not heading[:1].isdigit())
    return {match[0].name for match in matches if match}


def is_called(heading: str, name: str) -> bool:
    """Whether the two differ at most in letter case and punctuation."""
    letters = "".join(words_of(name))
    return heading == name or (letters != "" and "".join(words_of(heading)) == letters)


class Columns:
    """A table's columns, by the quantity that they give. A column counts as read once it is asked for."""

    def __init__(self, table: Table, schema: Schema, options: FileOptions) -> None:
        self.table = table
        self.options = options
        self._schema = schema
        self.recognized: dict[int, Column] = {}  # by the column's index
        self._read: set[int] = set()
        allowed = [index for index, heading in enumerate(table.headings) if not options.ignores(heading)]
        for quantity in schema:
            if name := options.heading_of(quantity):
                self._add_named(quantity, name, allowed)
        # A column with nothing in it says nothing, whatever its heading.
        self._filled = [index for index in allowed if any(cell != "" for cell in table.columns[index])]
        for index in self._filled:
            heading = self.heading(index)
            match = recognize(heading, schema)
            if match and index not in self.recognized and not options.heading_of(match[0]):
                self.recognized[index] = Column(self, heading, table.columns[index], *match)

    def _add_named(self, quantity: Quantity, name: str, allowed: list[int]) -> None:
        headings = self.table.headings
        exact = [index for index in allowed if headings[index] == name]
        indices = exact or [index for index in allowed if is_called(headings[index], name)]
        if not indices:
            key = f"{self.options.section}.{quantity.setting}"
            hint = did_you_mean(name, {heading: excerpt(heading) for heading in headings})
            hint = hint or f"Choose from: {listing(headings)}."
            raise self.table.error(f"{key} is {name!r}, but there is no such column. {hint}")
        for index in indices:
            heading = " ".join([headings[index], *self.table.units[index : index + 1]]).strip()
            unit = next((word for word in words_of(heading)[1:] if word in quantity.units), "")
            self.recognized[index] = Column(self, heading, self.table.columns[index], quantity, unit)

    def heading(self, index: int) -> str:
        """Return a heading with its cell in the row of units. Under a column of text, that is a remark."""
        heading = self.table.headings[index]
        unit = "".join(self.table.units[index : index + 1])
        match = recognize(heading, self._schema)
        if unit.lower().strip("[]()") in MISSING or not match or match[1] == "".join(words_of(unit)):
            return heading
        if not match[0].units:
            self.table.remarks.append(unit)
            return heading
        return f"{heading} ({unit.strip('[]()')})"

    def has(self, *names: str) -> bool:
        return any(column.quantity.name in names for column in self.recognized.values())

    def get(self, *names: str) -> "Column | None":
        """Read the column of the first of these quantities that the table has. Two for it are refused."""
        for name in names:
            columns = self.all(name)
            if len(columns) > 1:
                headings = listing([column.heading for column in columns])
                raise self.table.error(
                    f"the columns {headings} could each be the {name}. "
                    f"Keep one. For each of the others, {self.options.how_to_ignore}."
                )
            if columns:
                return columns[0]
        return None

    def all(self, name: str, limit: int | None = None) -> "list[Column]":
        """Read the columns that give a quantity under the plainest of its headings, or the first `limit`."""
        for quantity in (quantity for quantity in self._schema if quantity.name == name):
            if indices := [index for index, column in self.recognized.items() if column.quantity is quantity]:
                self._read.update(indices[:limit])
                return [self.recognized[index] for index in indices[:limit]]
        return []

    def first(self, name: str) -> "Column | None":
        """Read a quantity such as the name, for which any one column will do."""
        return next(iter(self.all(name, limit=1)), None)

    def numbers(self, name: str) -> Floats:
        """Read the values of a quantity, which are 0 if the table lacks it."""
        column = self.get(name)
        return column.numbers if column else np.zeros(self.table.row_count)

    def texts(self, name: str) -> list[str]:
        """Read the texts of a quantity, which are empty if the table lacks it."""
        column = self.get(name)
        return column.texts if column else [""] * self.table.row_count

    def adopt(self, index: int, quantity: Quantity) -> "Column":
        """Read a column whose cells, and not its heading, show what it is."""
        heading = self.table.headings[index] or f"column {index + 1}"
        self.recognized[index] = Column(self, heading, self.table.columns[index], quantity)
        self._read.add(index)
        return self.recognized[index]

    def drop(self, column: "Column") -> None:
        """Take back a column whose cells show that it is not what its heading suggests."""
        self.recognized = {index: other for index, other in self.recognized.items() if other is not column}
        self._read &= self.recognized.keys()

    def read(self) -> "list[Column]":
        """Return the columns that have been read, from left to right."""
        return [self.recognized[index] for index in sorted(self._read)]

    def unread(self) -> list[int]:
        """Return the indices of the columns that hold something, and are neither read nor in `ignore`."""
        return [index for index in self._filled if index not in self._read]

    def ignored_headings(self) -> list[str]:
        return [heading for index, heading in enumerate(self.table.headings) if index not in self._read]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that any column with a unit proves."""
        columns = (column for column in self.recognized.values() if column.quantity.units)
        return {mark for column in columns for mark in column.decimal_marks}

    def refuse_unread(self, rules: Sequence["UnreadRule"], harmless_headings: str) -> None:
        """Refuse an unread column that has an unknown unit, gives statuses, or meets one of the `rules`."""
        for index in self.unread():
            heading = self.heading(index)
            words = " ".join(words_of(heading))
            if re.search(harmless_headings, words):
                continue
            match = recognize(re.split(r"[(\[]", heading)[0], self._schema)
            if match and match[0].units and not self.has(match[0].name):
                meaning = f"the {match[0].name} in an unknown unit"
                raise self.unread_error(index, meaning, "convert it to a standard unit")
            values = Counter(text_of(cell).casefold() for cell in self.table.columns[index])
            for rule in (*_STATUS_RULES, *rules):
                if re.search(rule.headings, words) and rule.applies(values):
                    example = "" if rule.headings else f" (it has {listing(sorted(values), 3)})"
                    raise self.unread_error(index, rule.meaning + example, rule.remedy)

    def unread_error(self, index: int, meaning: str, remedy: str) -> InputError:
        return self.table.error(
            f"column {excerpt(self.heading(index))} is not used, but may specify {meaning}. "
            f"If it does, {remedy}; if not, {self.options.how_to_ignore}."
        )

    def refuse_remark(self, pattern: str, assumption: str, remedy: str) -> None:
        """Refuse a title, a comment or a column of units that has the `pattern`, against an `assumption`."""
        remarks = list(self.table.remarks)
        for index in self.unread():
            heading = self.table.headings[index]
            if {"unit", "units", "uom", "format"}.intersection(words_of(heading)):
                remarks += [f"{heading}: in {cell}" for cell in dict.fromkeys(self.table.columns[index])]
        for remark in remarks:
            if re.search(pattern, remark[:1000].replace("_", " ")):
                raise self.table.error(
                    f"the file says {remark[:80]!r}, but {assumption}. "
                    f"{remedy}, or remove that text if it does not apply."
                )


@dataclass
class Column:
    """A table's column, and the quantity that it gives. Its values are parsed once, when first asked for."""

    owner: Columns
    heading: str
    cells: Sequence[Cell]
    quantity: Quantity
    stated_unit: str = ""

    @property
    def unit(self) -> str:
        return self.stated_unit or next(iter(self.quantity.units), "")

    @cached_property
    def lacks_unit(self) -> bool:
        """Whether the unit is only assumed, for some cell at least."""
        return not self.stated_unit and any(text_of(cell)[-1:].isdigit() for cell in self.cells)

    @property
    def description(self) -> str:
        """How it was read: height from 'Alt' (m)."""
        unit = f" ({self.unit.replace('per', '/')})" if self.unit else ""
        return f"{self.quantity.name} from {excerpt(self.heading)}{unit}"

    @cached_property
    def texts(self) -> list[str]:
        return [unescape_cell(text_of(cell)) for cell in self.cells]

    @cached_property
    def numbers(self) -> Floats:
        """The values in the quantity's unit of size 1, checked against its range."""
        quantity, size = self.quantity, self._unit_size
        values = np.array(self.parse(self._number), float)
        if quantity.low == 0:
            self.check(~(values < 0), f"is negative. {quantity.advice}")
        kind = "a whole number" if quantity.is_whole else "a number"
        low, high = f"{quantity.low / size:,.9g}", f"{quantity.high / size:,.9g}"
        allowed = f"from {low} to {high}" if quantity.high < math.inf else f"of at least {low}"
        problem = f"is not {kind} {allowed}. {quantity.advice}"
        self.check(quantity.accepts(values) | np.isnan(values), problem)  # only a default can be NaN
        return values

    def parse(self, convert: Callable[..., Value], *other_columns: Iterable[object]) -> list[Value]:
        """Convert each cell, with the `other_columns` of its row. A `CellError` becomes a refusal."""
        values: list[Value] = []
        try:
            for arguments in zip(self.cells, *other_columns, strict=True):
                values.append(convert(*arguments))
        except CellError as error:
            raise self.error(len(values), str(error)) from None
        return values

    @cached_property
    def _unit_size(self) -> float:
        return self.quantity.units.get(self.unit, 1.0)

    @cached_property
    def _may_reach_thousands(self) -> bool:
        return self.quantity.high >= 1000 * self._unit_size

    def _number(self, cell: Cell) -> float:
        """Parse a number that may have a unit of its own, a decimal comma or thousands separators."""
        quantity, size = self.quantity, self._unit_size
        if isinstance(cell, float):
            return cell * size
        if not (self._may_reach_thousands and _MAYBE_THOUSANDS.fullmatch(cell)):
            try:  # nearly every cell is this simple
                if math.isfinite(value := float(cell.replace(",", "."))):
                    return value * size
            except ValueError:
                pass
        text = plain_text(cell).strip().removeprefix("'")
        if text.lower() in MISSING and quantity.default is not None:
            return quantity.default
        if not text:
            raise CellError("is empty. Fill it in, or remove the row.")
        digits = text
        if with_unit := _WITH_UNIT.fullmatch(text[:100]):
            words = words_of(with_unit[2])
            if "".join(words) in quantity.units and words != ("deg", "s"):  # °S is a hemisphere
                digits = with_unit[1].strip()
                size = quantity.units["".join(words)]
        if readings := number_readings(digits):
            return readings[self._decimal_mark(readings, size)] * size
        if quantity.notation:
            return quantity.notation(text)
        raise CellError("is not a number in a known unit. Correct it, or remove the row.")

    def _decimal_mark(self, readings: dict[str, float], size: float) -> str:
        """Choose a reading of 1,234: by the setting, the file's other numbers, the range or the format."""
        options = self.owner.options
        smaller = min(readings, key=lambda mark: abs(readings[mark]))
        if len(set(readings.values())) == 1 or self.quantity.high < 1000 * size:  # no room for thousands
            return smaller
        if options.decimal:
            return options.decimal
        in_range = {mark for mark, value in readings.items() if self.quantity.accepts(np.array(value * size))}
        for marks in (self.decimal_marks or self.owner.decimal_marks, in_range):
            if len(marks) == 1:
                return min(marks)
        if smaller == self.owner.table.usual_decimal_mark and not self.decimal_marks:
            return smaller
        remedy = "Write it without thousands separators, or with four decimals."
        if options.section in ("targets", "downlink"):
            key = f"{options.section}.decimal"
            remedy = f"Set {key}=. or \"{key}=','\"."  # Hydra takes a bare comma for a sweep
        low, high = sorted(readings.values())
        raise CellError(f"could be {low:g} or {high:g}. {remedy}")

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that its cells prove: 1,5 and 1.234.567 prove the comma, and 1,234 nothing."""
        # However many cells there are, they have few forms.
        forms = {cell.translate(_DIGITS_AS_ONES) for cell in self.cells if isinstance(cell, str)}
        if not self._may_reach_thousands:
            return {mark for mark in ".," if any(mark in form for form in forms)}
        return {min(readings) for readings in map(number_readings, forms) if len(readings) == 1}

    def check(self, is_right: Bools, problem: str) -> None:
        """Refuse the first row that is not right."""
        if not is_right.all():
            raise self.error(int(is_right.argmin()), problem)

    def error(self, row: int, problem: str) -> InputError:
        """Return the refusal of one cell. `problem` follows its heading and value, and gives the remedy."""
        value = f" {excerpt(text_of(self.cells[row]))}" if self.cells[row] != "" else ""
        return self.owner.table.error(f"{self.heading}{value} {problem}", row)

    def ambiguous(self, one: str, other: str, remedy: str) -> InputError:
        """Return the refusal of a column that has two readings."""
        return self.owner.table.error(f"column {excerpt(self.heading)} could be {one} or {other}. {remedy}")


def may_be_radians(angles: Floats, max_rad: float = math.tau, decimals: int = 0) -> bool:
    """Whether all are within `max_rad`, and some has more `decimals` than degrees are often typed with."""
    sizes = np.abs(angles[~np.isnan(angles)])
    # An angle below 0.05 differs little in either unit.
    is_telling = (sizes > 0.05) & (sizes.round(decimals) != sizes)
    return bool((sizes <= max_rad + 0.005).all() and is_telling.any())


@dataclass(frozen=True)
class UnreadRule:
    """A kind of column that is not read but changes what the rows mean, and so is refused until ignored."""

    headings: str  # a pattern to look for among a heading's words; empty for any heading
    meaning: str  # ends the sentence "It may specify ..."
    remedy: str
    applies: ValuesTest = bool


def any_value(pattern: str) -> ValuesTest:
    """Return a test of whether some value starts with the pattern."""
    return lambda values: any(map(re.compile(pattern).match, values))


def every_value(pattern: str) -> ValuesTest:
    """Return a test of whether all values start with the pattern."""
    return lambda values: all(map(re.compile(pattern).match, values))


def other_than(pattern: str) -> ValuesTest:
    """Return a test of whether some value is not the pattern."""
    return lambda values: not all(map(re.compile(pattern).fullmatch, values))


def _switches_some_off(values: Counter[str]) -> bool:
    has_no = any_value(f"(?:{_NO})$")(values) or ("" in values and any_value(f"(?:{_YES})$")(values))
    is_a_count = any_value(r"[2-9]|1\d")(values)
    return has_no and not is_a_count


def _statuses_differ(values: Counter[str]) -> bool:
    """One status for all rows selects none of them, and a city's status is its rank."""
    has_other = other_than(f"|{_YES}|{_IN_SERVICE}|ok|nominal|open|up|go|passive")(values)
    are_ranks = any_value(r".*\b(?:capital|city|town|village|municipality|admin)\b")(values)
    return len(values) > 1 and has_other and not are_ranks


def _has_status_words(values: Counter[str]) -> bool:
    if any_value(rf"\W*(?:launch )?(?:{_OUT_OF_SERVICE})\b")(values):
        return True
    if len(values) > 10:  # so many different values are names or notes
        return False
    if any_value(f"(?:{_OUT_IF_ALONE})$")(values):
        return True
    return any_value(f"(?:{_IN_SERVICE}|{_NOT_YET})$")(values) and _statuses_differ(values)


# These hold for every kind of table.
_STATUS_RULES = (
    UnreadRule(  # "enabled", with a no
        rf"\b(?:{_IN_SERVICE}|included?|selected|valid|available|visible|usable|alive|flying|launched"
        r"|deployed)\b|^(?:is |in )?(?:used?|keep|consider|live|on|service|switch|visibility)"
        r"(?:$| (?:per off|in|for|it|this|site|station|sat\w*|flag)\b)",
        *WHICH_ROWS,
        _switches_some_off,
    ),
    UnreadRule(  # "retired", with a yes or a year
        rf"\b(?:{_OUT_OF_SERVICE}|disable|exclude|ignored?|skip|spare)\b"
        rf"|^(?:is )?(?:{_OUT_IF_ALONE})(?: on| in| since)?$",
        *WHICH_ROWS,
        any_value(rf"(?:{_YES})$|.*\b(?:19|20)\d\d\b"),
    ),
    UnreadRule(r"(?:status|\bstatut|\bzustand)\b|^(?:sv |sat\w* )?health$", *WHICH_ROWS, _statuses_differ),
    UnreadRule("", *WHICH_ROWS, _has_status_words),
)
