"""Numbers, times, places and tables as text. `page.py` makes some of these functions filters of templates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from orbitune.io.text import counted as counted
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.settings.base import Span
from orbitune.term import SERVICE_METRICS, Metric

MISSING = "–"
METRICS = {metric.name: metric for metric in SERVICE_METRICS}
LABELS = {metric.name: metric.label for metric in SERVICE_METRICS}
_ELEMENTS = {  # the words for each element of the settings, and the unit that follows its value
    "altitude_km": ("altitude", " km"),
    "perigee_km": ("perigee", " km"),
    "excess_km": ("apogee above perigee", " km"),
    "eccentricity": ("eccentricity", ""),
    "inclination_deg": ("inclination", "°"),
    "raan_deg": ("RAAN", "°"),
    "node_local_time_h": ("local time of the node", " h"),
    "arg_perigee_deg": ("argument of perigee", "°"),
    "mean_anomaly_deg": ("mean anomaly", "°"),
}

Facts = list[tuple[str, str]]  # pairs of a heading and its text


@dataclass(frozen=True)
class TextTable:
    """A table of formatted cells, which is false if it has no rows.

    `summary.print_table` shows it in the terminal, and the macro `table` of `parts.html` on a page or in a
    notebook. A row's first cell is its heading, and a page sets a cell's second line in small print. A narrow
    screen shows the first two columns and scrolls the rest, so the most important belongs in the second.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    file: str = ""  # the name of a file beside the page that has every row

    @classmethod
    def from_columns(cls, columns: Mapping[str, Iterable[str]], note: str = "", file: str = "") -> Self:
        """Make a table from the cells under each heading."""
        return cls(list(columns), list(zip(*columns.values(), strict=True)), note, file)

    def __bool__(self) -> bool:
        return bool(self.rows)


Closing = list[str | tuple[str, TextTable]]  # what a study prints last: lines, and tables with their titles


class Link(str):
    """Text that is a hyperlink on a page, and plain in the terminal."""

    href: str

    def __new__(cls, text: str, href: str) -> Self:
        link = super().__new__(cls, text)
        link.href = href
        return link


def heading(metric: Metric) -> str:
    """The heading of a row of bare numbers: "Worst gap, min"."""
    label = metric.label or metric.name
    return f"{label}, {metric.unit}" if metric.unit else label


def column(metric: Metric) -> str:
    """The heading of a column of bare numbers: "Worst gap (min)"."""
    label = metric.label or metric.name
    return f"{label} ({metric.unit})" if metric.unit else label


def in_words(metric: Metric) -> str:
    """A metric's label within a sentence. An acronym keeps its capitals."""
    if metric.label[:2].isupper():
        return metric.label
    return metric.label[:1].lower() + metric.label[1:] or metric.name


def of_metric(metric: Metric, value: float | None) -> str:
    """A value with its metric's unit, and the precision that suits that unit."""
    if metric.unit == "%":
        return percent(value)
    if metric.unit == "min":
        return minutes(value)
    if metric.name == "unseen_targets":
        return number(value)
    return quantity(value, metric.unit).replace(" °", "°")


def number(value: float | None, decimals: int = 0) -> str:
    """A number with separators of thousands and a true minus sign."""
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z,.{decimals}f}".replace("-", "−")


def decimals_for(value: float) -> int:
    """The number of decimals that shows four significant digits of a value."""
    if not value or not math.isfinite(value):
        return 0
    return min(9, max(0, 3 - math.floor(math.log10(abs(value)))))


def quantity(value: float | None, unit: str = "") -> str:
    """A value of any magnitude to four significant digits, with its unit."""
    if value is None:
        return MISSING
    if isinstance(value, int):  # such as a catalogue number
        return str(value)
    if value == math.inf:
        return "never"
    return f"{number(value, decimals_for(value))} {unit}".rstrip()


def percent(value: float | None) -> str:
    """A percentage. It is never rounded to 0 or 100, since 100 % reads as a promise of no gaps."""
    if value is None or not math.isfinite(value):
        return MISSING
    if 99.99 < value < 100 - 1e-9:
        return ">99.99 %"
    return "<0.01 %" if 1e-9 < value < 0.01 else f"{value:z.2f} %"


def minutes(value_min: float | None) -> str:
    """A time in minutes. A short gap is never rounded to none."""
    if value_min is None or not math.isfinite(value_min):
        return MISSING
    if 0 < value_min < 0.05:
        return "<0.1 min"
    return f"{number(value_min, 1 if value_min < 1000 else 0)} min"


def long_time(value_min: float | None) -> str:
    """A time in hours or days, or the empty string if it is short enough to read well in minutes."""
    if value_min is None or not 120 <= value_min < math.inf:
        return ""
    if value_min < 2 * MINUTES_PER_DAY:
        return f"{value_min / 60:.1f} h"
    return f"{value_min / MINUTES_PER_DAY:.1f} days"


def duration(value_min: float | None) -> str:
    """A time in minutes, followed by hours or days if it is long."""
    long = long_time(value_min)
    return f"{minutes(value_min)} ({long})" if long else minutes(value_min)


def time_unit(longest_min: float) -> tuple[str, float]:
    """The unit for a time axis that reaches this far, and the number of minutes in that unit."""
    if longest_min <= 300:
        return "min", 1.0
    return ("h", 60.0) if longest_min <= 4 * MINUTES_PER_DAY else ("days", MINUTES_PER_DAY)


def days(count: float) -> str:
    return "1 day" if count == 1 else f"{count:g} days"


def utc(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC"


def latitude(lat_deg: float) -> str:
    lat_deg = round(lat_deg, 4)
    if lat_deg == 0:
        return "0°"
    return f"{abs(lat_deg):g}°{'N' if lat_deg > 0 else 'S'}"


def longitude(lon_deg: float) -> str:
    lon_deg = round((lon_deg + 180) % 360 - 180, 3)
    if lon_deg % 180 == 0:
        return f"{abs(lon_deg):g}°"
    return f"{abs(lon_deg):g}°{'E' if lon_deg > 0 else 'W'}"


def place(lat_deg: float, lon_deg: float) -> str:
    return f"{latitude(round(lat_deg, 2))} {longitude(round(lon_deg, 2))}"


def element(name: str, span: Span) -> str:
    """An element of the settings, or GROUP.ELEMENT, with its value or bounds: "altitude 400 to 600 km"."""
    group, _, name = name.rpartition(".")
    words, unit = _ELEMENTS.get(name, (name, ""))
    if group:
        words += f" in {group}"
    if span == "start":
        return f"{words} as given"
    if span == (0, 360):
        return words
    ends = span if isinstance(span, tuple) else (span,)
    return f"{words} {' to '.join(f'{round(end, 2 if unit else 4):,g}' for end in ends)}{unit}"


def sentence(text: str) -> str:
    """The text with a capital and a full stop."""
    return f"{text[0].upper()}{text[1:]}."


def paragraph(*sentences: str) -> str:
    """The sentences that are not empty, joined by spaces."""
    return " ".join(filter(None, sentences))


def listed(parts: Sequence[str]) -> str:
    """One or more phrases as a list in a sentence: "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last
