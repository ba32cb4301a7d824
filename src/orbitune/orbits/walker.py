"""Walker patterns: planes spread evenly in RAAN, and satellites evenly within each plane."""

import math
from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats
from orbitune.settings.layout import Layout

ROUND = 0.01  # the eccentricity up to which an orbit counts as circular
_NODE_SPREAD_DEG = {"delta": 360, "star": 180}


@dataclass(frozen=True)
class Walker:
    """A Walker pattern T/P/F. With eccentric orbits it is a lattice Flower constellation.

    A custom one has any spacing of its nodes, and its F need not be whole.
    """

    sizes: tuple[int, ...]  # of the planes
    phasing: float  # F: the next plane's satellites lead by F times 360 degrees over the fleet's size
    pattern: str = "delta"  # "streets", "custom", or a key of `_NODE_SPREAD_DEG`
    perigee_turns: int = 0  # of the perigee's argument, in going once through the planes
    spacing_deg: float = 0.0  # from each node to the next, in a custom pattern

    @property
    def planes(self) -> int:
        return len(self.sizes)

    @property
    def steps(self) -> int:
        """How many steps of phase in a turn give the same pattern. For equal planes that is their size."""
        return math.gcd(*self.sizes)

    def __str__(self) -> str:
        total = sum(self.sizes)
        unequal = f" ({' + '.join(map(str, self.sizes))})" * (len(set(self.sizes)) > 1)
        if self.pattern == "custom":
            return (
                f"Walker custom {total}/{self.planes}{unequal}, nodes {self.spacing_deg:.2f}° apart, "
                f"phase step {360 * self.phasing / total:.2f}°"
            )
        return f"Walker {self.pattern} {total}/{self.planes}/{self.phasing}{unequal}"

    def described(self, eccentricity: float, orbits_a_day: float) -> str:
        """Its name for orbits of this eccentricity, on a track that repeats unless `orbits_a_day` is 0."""
        name = (
            f"Streets of coverage {self.planes}×{self.sizes[0]}" if self.pattern == "streets" else str(self)
        )
        if eccentricity > ROUND:
            name = name.replace("Walker", "Flower")
            if self.perigee_turns:
                name += f", perigees {360 * self.perigee_turns / self.planes:.4g}° apart"
        if orbits_a_day >= 1:
            return f"{name}, repeating after {orbits_a_day:g} orbit{'s' * (orbits_a_day > 1)} a day"
        return f"{name}, repeating after {1 / orbits_a_day:.0f} days" if orbits_a_day else name

    def angles_deg(self) -> tuple[Floats, Floats]:
        """Each satellite's RAAN and mean anomaly, plane by plane."""
        layout = Layout.of(self.sizes)
        total, plane = len(layout), layout.plane
        raan = self._spread_deg() * plane / self.planes
        return raan, 360 * (
            layout.place * total / np.take(self.sizes, plane) + self.phasing * plane
        ) / total % 360

    def _spread_deg(self) -> float:
        """The planes times the angle from each node to the next.

        In streets of coverage, a plane covers a street of half width c with footprints of radius r, where
        cos r = cos c cos(180 / size). Neighbours are r + c apart, and 2c across the seam.
        """
        if self.pattern == "custom":
            return self.planes * self.spacing_deg
        if self.pattern != "streets":
            return _NODE_SPREAD_DEG[self.pattern]
        c = np.linspace(0, np.pi / 2, 2000)
        apart = c + np.arccos(np.cos(c) * np.cos(np.pi / self.sizes[0]))
        return float(np.degrees(self.planes * np.interp(np.pi, (self.planes - 1) * apart + 2 * c, apart)))


def streets_of_coverage(sizes: tuple[int, ...]) -> list[Walker]:
    """Near-polar planes whose neighbours are half a satellite out of step, with a narrower seam."""
    return [Walker(sizes, len(sizes) / 2, "streets")] * (len(sizes) > 1 and max(sizes) == min(sizes) > 2)


def all_patterns(sizes: tuple[int, ...]) -> list[Walker]:
    kinds = ("delta", "star") if len(sizes) > 1 else ("delta",)
    return [Walker(sizes, phasing, kind) for kind in kinds for phasing in range(len(sizes))]


def flower_patterns(sizes: tuple[int, ...]) -> list[Walker]:
    """Delta patterns whose perigees turn between planes: either way round, or by halves as Draim's do."""
    planes = len(sizes)
    turns = sorted({1 % planes, planes // 2, planes - 1} - {0})
    return [Walker(sizes, phasing, "delta", each) for each in turns for phasing in range(planes)]
