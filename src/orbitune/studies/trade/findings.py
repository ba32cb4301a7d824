"""What a trade found, as its `result.json` holds it, and in words."""

from collections.abc import Sequence

from orbitune.metrics.records import Record
from orbitune.report import formats
from orbitune.report.listing import Listing
from orbitune.term import Metric


class Point(Record):
    """A design or a pattern, with its two verified metrics. Its elements are means over its satellites."""

    values: tuple[float, float]
    altitude_km: float
    eccentricity: float
    inclination_deg: float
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
        first, second = (metric.label for metric in self.between)
        return f"{first} against {second[:1].lower() if second[1:2].islower() else second[:1]}{second[1:]}"

    @property
    def basis(self) -> str:
        return (
            f"on test days over {self.lifetime_days:g} days" if self.lifetime_days else "in the set windows"
        )

    def verdict(self) -> str:
        first, last = (
            " and ".join(map(formats.quantity, point.values, (metric.unit for metric in self.between)))
            for point in (self.designs[0], self.designs[-1])
        )
        if len(self.designs) == 1:
            return f"One design is the best found in both metrics, with {first}."
        words = f"The front has {len(self.designs)} designs, from {first} to {last}."
        if patterns := sum(point.pattern is not None for point in self.designs):
            words += f" It includes {formats.counted(patterns, 'symmetric pattern')}."
        return words

    def design_listing(self) -> Listing:
        names = [f"{n}*" if each.pattern else str(n) for n, each in enumerate(self.designs, 1)]
        note = " A star marks a symmetric pattern." * any(each.pattern for each in self.designs)
        return self._listing("Design", names, self.designs, note)

    def pattern_listing(self) -> Listing:
        return self._listing("Pattern", [str(point.pattern) for point in self.patterns], self.patterns)

    def _listing(
        self, heading: str, names: Sequence[str], points: Sequence[Point], note: str = ""
    ) -> Listing:
        decimals = [_decimals([point.values[n] for point in points]) for n in range(2)]
        return Listing(
            (
                heading,
                *map(formats.heading, self.between),
                "Altitude, km",
                "Eccentricity",
                "Inclination, deg",
            ),
            [
                (
                    name,
                    *map(formats.number, point.values, decimals),
                    formats.number(point.altitude_km),
                    formats.number(point.eccentricity, 3),
                    formats.number(point.inclination_deg, 1),
                )
                for name, point in zip(names, points, strict=True)
            ],
            "Elements are means over the satellites." + note,
        )


def _decimals(values: Sequence[float]) -> int:
    """Enough for four digits of the largest value, and for three of the values' range."""
    return max(
        formats.decimals_for(max(map(abs, values))), formats.decimals_for(max(values) - min(values)) - 1
    )
