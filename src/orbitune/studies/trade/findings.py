"""What a trade found, as its `result.json` holds it, and in words."""

import re
from collections.abc import Sequence

from orbitune.metrics.records import Record
from orbitune.report import formats
from orbitune.report.files import REPORT
from orbitune.report.listing import Link, Listing
from orbitune.term import Metric

_WORST = "max_revisit_min"
# The columns beside the two metrics, each with its words, its unit and its decimals.
_COLUMNS = {
    _WORST: (formats.LABELS[_WORST], "min", 1),
    "altitude_km": ("Altitude", "km", 0),
    "eccentricity": ("Eccentricity", "", 3),
    "inclination_deg": ("Inclination", "°", 1),
}


class Point(Record):
    """A design or a pattern, with its two verified metrics. Its elements are means over its satellites."""

    values: tuple[float, float]
    altitude_km: float
    eccentricity: float
    inclination_deg: float
    max_revisit_min: float | None = None  # of the main objective
    pattern: str | None = None  # its name, if it is a symmetric pattern
    folder: str | None = None  # of a design's run, from the trade's own
    warnings: tuple[str, ...] = ()


class Front(Record):
    """The non-dominated designs and symmetric patterns, each from the best in the first metric on."""

    between: tuple[Metric, Metric]
    designs: tuple[Point, ...]
    patterns: tuple[Point, ...]
    lifetime_days: float  # 0 for the configured windows alone
    gradient_steps: int
    dropped: int  # chosen designs that the test days showed to be dominated, alike or too close
    warnings: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        first, second = self.between
        return f"{first.label or first.name} against {formats.in_words(second)}"

    @property
    def basis(self) -> str:
        return f"over {formats.days(self.lifetime_days)}" if self.lifetime_days else "in the set windows"

    def verdict(self) -> str:
        first, last = (
            " and ".join(map(formats.of_metric, self.between, point.values))
            for point in (self.designs[0], self.designs[-1])
        )
        if len(self.designs) == 1:
            return f"One design is the best found in both metrics, with {first}."
        words = f"The front has {len(self.designs)} designs, from {first} to {last}."
        if patterns := sum(point.pattern is not None for point in self.designs):
            words += f" It includes {formats.counted(patterns, 'symmetric pattern')}."
        return words

    def remarks(self) -> list[str]:
        """What a front is, and how far it lies beyond the symmetric patterns'."""
        remarks = ["No design on the front is better than another in both metrics."] * (len(self.designs) > 1)
        for n, metric in enumerate(self.between if self.patterns else ()):
            best = max if metric.sense == "higher" else min
            own, other = (best(p.values[n] for p in each) for each in (self.designs, self.patterns))
            ours, theirs = (formats.of_metric(metric, value) for value in (own, other))
            against = "as it is for" if ours == theirs else f"against {theirs} for"
            remarks.append(
                f"The best {formats.in_words(metric)} is {ours}, {against} the symmetric patterns."
            )
        return remarks

    def design_listing(self) -> Listing:
        names = [
            Link(f"{n}*" if each.pattern else str(n), f"{each.folder}/{REPORT}")
            for n, each in enumerate(self.designs, 1)
        ]
        note = " A star marks a symmetric pattern." * any(each.pattern for each in self.designs)
        return self._listing("Design", names, self.designs, note)

    def pattern_listing(self) -> Listing | None:
        names = [str(point.pattern) for point in self.patterns]
        return self._listing("Pattern", names, self.patterns) if names else None

    def _listing(
        self, heading: str, names: Sequence[str], points: Sequence[Point], note: str = ""
    ) -> Listing:
        """A column that would be the same in every row is given once, in the note."""
        columns, shared = [], []
        for n, metric in enumerate(self.between):
            values = [point.values[n] for point in points]
            columns.append([formats.column(metric), *(formats.number(v, _decimals(values)) for v in values)])
        for key, (label, unit, decimals) in _COLUMNS.items():
            cells = [formats.number(getattr(point, key), decimals) for point in points]
            if key in (metric.name for metric in self.between) or formats.MISSING in cells:
                continue
            if key != _WORST and len(cells) > 1 and len(set(cells)) == 1:
                shared.append(f"{label.lower()} {cells[0]} {unit}".rstrip().replace(" °", "°"))
            else:
                columns.append([formats.column(Metric(key, label, unit)), *cells])
        header, *rows = zip([heading, *names], *columns, strict=True)
        common = f" All have {', '.join(shared)}." * bool(shared)
        return Listing(header, rows, f"Elements are means over the satellites.{common}{note}")


def design_warnings(designs: Sequence[Point]) -> list[str]:
    """Each warning once, after the designs that have it. Those that differ only in figures count as one."""
    alike: dict[str, dict[int, str]] = {}
    for number, point in enumerate(designs, 1):
        for warning in point.warnings:
            alike.setdefault(re.sub(r"\d[\d,.]*", "", warning), {}).setdefault(number, warning)
    lines = []
    for texts in alike.values():
        whose = f", with the figures of design {min(texts)}" * (len(set(texts.values())) > 1)
        numbers = ", ".join(map(str, texts))
        lines.append(f"Design{'s' * (len(texts) > 1)} {numbers}{whose}: {texts[min(texts)]}")
    return lines


def _decimals(values: Sequence[float]) -> int:
    """Enough for four digits of the largest value, and for three of the values' range."""
    return max(
        formats.decimals_for(max(map(abs, values))), formats.decimals_for(max(values) - min(values)) - 1
    )
