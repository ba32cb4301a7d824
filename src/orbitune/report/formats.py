"""Numbers, places and elements as people read them. `page.py` makes some of these the templates' filters.

Tables of text, as the macros of the templates show them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from orbitune.io.text import counted as counted
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.settings.base import Span
from orbitune.term import SERVICE_METRICS, Metric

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
class TextTable:
    """A table. A row's first cell is its heading, and a page sets a cell's second line in small print.

    A narrow screen keeps the first column in view and scrolls the others, so the answer belongs in the next.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    file: str = ""  # beside the page, with every row


def cut_note(count: int, plural: str) -> str:
    return f"The first {MOST_ROWS} of {count:,} {plural}." * (count > MOST_ROWS)


MISSING = "–"
LABELS = {metric.name: metric.label for metric in SERVICE_METRICS}
_ELEMENTS = {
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


def number(value: float | None, decimals: int = 0) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z,.{decimals}f}".replace("-", "−")


def decimals_for(value: float) -> int:
    """The number of decimals that shows four digits of a value on any scale."""
    return min(9, max(0, 3 - math.floor(math.log10(abs(value))))) if value and math.isfinite(value) else 0


def quantity(value: float | None, unit: str = "") -> str:
    """A metric of any scale, with its unit."""
    if isinstance(value, int):  # such as a catalogue number
        return str(value)
    if value == math.inf:
        return "never"
    return MISSING if value is None else f"{number(value, decimals_for(value))} {unit}".rstrip()


def of_metric(metric: Metric, value: float | None) -> str:
    """A value with its metric's unit."""
    if metric.unit in ("%", "min"):
        return percent(value) if metric.unit == "%" else minutes(value)
    if metric.name == "unseen_targets":
        return number(value)
    return quantity(value, metric.unit).replace(" °", "°")


def heading(metric: Metric) -> str:
    return ", ".join(filter(None, [metric.label or metric.name, metric.unit]))


def column(metric: Metric) -> str:
    """The heading of a column of bare numbers."""
    return (metric.label or metric.name) + f" ({metric.unit})" * bool(metric.unit)


def in_words(metric: Metric) -> str:
    """A metric's name within a sentence."""
    label = metric.label
    return (label if label[:2].isupper() else label[:1].lower() + label[1:]) or metric.name


def percent(value: float | None) -> str:
    """A percentage, never rounded to all or nothing, since 100 % reads as a promise of no gaps."""
    if value is None or not math.isfinite(value):
        return MISSING
    if 99.99 < value < 100 - 1e-9:
        return ">99.99 %"
    return "<0.01 %" if 1e-9 < value < 0.01 else f"{value:z.2f} %"


def minutes(value_min: float | None) -> str:
    if value_min is None or not math.isfinite(value_min):
        return MISSING
    return "<0.1 min" if 0 < value_min < 0.05 else f"{number(value_min, 1 if value_min < 1000 else 0)} min"


def long_time(value_min: float | None) -> str:
    """Hours or days, or nothing for a time that reads well in minutes."""
    if value_min is None or not 120 <= value_min < math.inf:
        return ""
    if value_min < 2 * MINUTES_PER_DAY:
        return f"{value_min / 60:.1f} h"
    return f"{value_min / MINUTES_PER_DAY:.1f} days"


def duration(value_min: float | None) -> str:
    """Minutes, with hours or days beside a long time."""
    return minutes(value_min) + (f" ({long})" if (long := long_time(value_min)) else "")


def days(count: float) -> str:
    return f"{count:g} day{'' if count == 1 else 's'}"


def utc(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S} UTC"


def latitude(lat_deg: float) -> str:
    return f"{abs(round(lat_deg, 4)):g}°{'' if round(lat_deg, 4) == 0 else 'N' if lat_deg > 0 else 'S'}"


def longitude(lon_deg: float) -> str:
    lon_deg = round((lon_deg + 180) % 360 - 180, 3)
    return f"{abs(lon_deg):g}°{'' if lon_deg % 180 == 0 else 'E' if lon_deg > 0 else 'W'}"


def place(lat_deg: float, lon_deg: float) -> str:
    return f"{latitude(round(lat_deg, 2))} {longitude(round(lon_deg, 2))}"


def element(name: str, span: Span) -> str:
    """An element of the settings with its value or its bounds: "altitude 400 to 600 km"."""
    group, _, name = name.rpartition(".")
    words, unit = _ELEMENTS.get(name, (name, ""))
    words += f" in {group}" * bool(group)
    if span == "start":
        return f"{words} as given"
    ends = span if isinstance(span, tuple) else (span,)
    if ends == (0, 360):
        return words
    return f"{words} {' to '.join(f'{round(end, 2 if unit else 4):,g}' for end in ends)}{unit}"


def time_unit(longest_min: float) -> tuple[str, float]:
    """The unit for an axis that reaches this far, and the minutes in it."""
    if longest_min <= 300:
        return "min", 1.0
    return ("h", 60.0) if longest_min <= 4 * MINUTES_PER_DAY else ("days", MINUTES_PER_DAY)


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
