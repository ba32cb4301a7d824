"""Numbers, times, places and tables as text. `page.py` makes some of these functions filters of templates."""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from orbitune.io.text import counted as counted
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.settings.base import Span
from orbitune.term import SERVICE_METRICS, Metric

MISSING = "–"
METRICS = {metric.name: metric for metric in SERVICE_METRICS}
LABELS = {metric.name: metric.label for metric in SERVICE_METRICS}
_DECIMALS = {  # that are meaningful, by unit
    "%": 2,
    "°": 2,
    "min": 1,
    "h": 1,
    "days": 1,
    "years": 1,
    "km": 1,
    "m/s": 1,
    "km/s": 3,
    "kg": 2,
    "/cm²/s": 0,
}
_ROUNDING_ERROR = 1e-9  # a smaller value is taken for zero
_COUNTS = ("unseen_targets", "latency_accesses", "least_elevation_day")
_ELEMENTS = {  # the words for each element of the settings, and the unit that follows its value
    "altitude_km": ("altitude", " km"),
    "perigee_km": ("perigee", " km"),
    "excess_km": ("apogee above perigee", " km"),
    "eccentricity": ("eccentricity", ""),
    "inclination_deg": ("inclination", "°"),
    "raan_deg": ("RAAN", "°"),
    "node_local_time_h": ("LTAN", " h"),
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
    """Text that is a hyperlink on a page, and plain in the terminal.

    With `download`, the browser saves the target under that file name.
    """

    href: str
    download: str

    def __new__(cls, text: str, href: str, download: str = "") -> Self:
        link = super().__new__(cls, text)
        link.href = href
        link.download = download
        return link


def data_url(path: Path) -> str:
    """An address that holds a copy of a file, which therefore downloads wherever the page is sent."""
    return f"data:application/octet-stream;base64,{base64.b64encode(path.read_bytes()).decode()}"


def heading(metric: Metric) -> str:
    """The heading of a row or column of bare numbers: "Maximum revisit time (min)"."""
    label = metric.label or metric.name
    return f"{label} ({metric.unit})" if metric.unit else label


def in_words(metric: Metric) -> str:
    """A metric's label within a sentence. An acronym keeps its capitals."""
    if metric.label[:2].isupper():
        return metric.label
    return metric.label[:1].lower() + metric.label[1:] or metric.name


def value_of(metric: Metric, value: float | None) -> str:
    """A bare value, to stand under `heading(metric)`."""
    return number(value) if metric.name in _COUNTS else rounded(value, metric.unit)


def of_metric(metric: Metric, value: float | None) -> str:
    """A value with its metric's unit."""
    return number(value) if metric.name in _COUNTS else quantity(value, metric.unit)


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


def rounded(value: float | None, unit: str = "") -> str:
    """A bare value to the precision that is meaningful in its unit, or else to four significant digits.

    Nothing is rounded to 0 or to 100 %, which would read as a promise of no gaps or of no cost.
    """
    if value == math.inf:
        return "unbounded"
    if value is None or not math.isfinite(value):
        return MISSING
    if isinstance(value, int) and not unit:  # such as a catalog number
        return str(value)
    if unit not in _DECIMALS:
        return f"{value:.4g}".replace("-", "−") if abs(value) < 1000 else number(value)
    decimals = _DECIMALS[unit] if abs(value) < 1000 else 0
    step = 10.0**-decimals
    if _ROUNDING_ERROR < value < step / 2:
        return f"<{step:g}"
    if unit == "%" and 100 - step < value < 100 - _ROUNDING_ERROR:
        return f">{100 - step:g}"
    return number(value, decimals)


def quantity(value: float | None, unit: str = "") -> str:
    """A value with its unit."""
    text = rounded(value, unit)
    return with_unit(text, unit) if value is not None and math.isfinite(value) else text


def with_unit(text: str, unit: str) -> str:
    return f"{text}{unit}" if unit in ("", "°") else f"{text} {unit}"


def percent(value: float | None) -> str:
    return quantity(value, "%")


def minutes(value_min: float | None) -> str:
    return quantity(value_min, "min")


def long_time(value_min: float | None) -> str:
    """A time in hours or days, or the empty string if it is short enough to read well in minutes."""
    if value_min is None or not 120 <= value_min < math.inf:
        return ""
    if value_min < 2 * MINUTES_PER_DAY:
        return f"{value_min / 60:.1f} h"
    return f"{value_min / MINUTES_PER_DAY:.1f} days"


def duration_unit(value_min: float) -> tuple[str, float]:
    """The unit in which a sentence gives this time, and the number of minutes in that unit."""
    if value_min < 12 * 60:
        return "min", 1.0
    return ("h", 60.0) if value_min <= 4 * MINUTES_PER_DAY else ("days", MINUTES_PER_DAY)


def duration(value_min: float) -> str:
    """A time in minutes, or in hours or days if it is long."""
    unit, size = duration_unit(value_min)
    return quantity(value_min / size, unit)


def time_unit(longest_min: float) -> tuple[str, float]:
    """The unit for a time axis that reaches this far, and the number of minutes in that unit."""
    if longest_min <= 300:
        return "min", 1.0
    return ("h", 60.0) if longest_min <= 4 * MINUTES_PER_DAY else ("days", MINUTES_PER_DAY)


def days(count: float) -> str:
    return "1 day" if count == 1 else f"{count:,g} days"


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
        words += f" of group {group}"
    if span == "start":
        return f"{words} as given"
    if span == (0, 360):
        return words
    ends = span if isinstance(span, tuple) else (span,)
    if name == "node_local_time_h":
        return f"{words} {' to '.join('{:02}:{:02}'.format(*divmod(round(60 * end), 60)) for end in ends)}"
    decimals = {"": 4, " km": 1}.get(unit, 2)
    return f"{words} {' to '.join(f'{round(end, decimals):,g}' for end in ends)}{unit}"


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
