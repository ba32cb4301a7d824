"""Walker patterns: planes spread evenly in RAAN, and satellites evenly within each plane."""

from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats


@dataclass(frozen=True)
class Walker:
    planes: int
    per_plane: int
    phasing: int  # F: the next plane's satellites lead by F times 360 degrees over the fleet's size
    pattern: str = "delta"  # a delta spreads its nodes over 360 degrees, a star over 180

    def __str__(self) -> str:
        return f"Walker {self.pattern} {self.planes * self.per_plane}/{self.planes}/{self.phasing}"

    def angles_deg(self) -> tuple[Floats, Floats]:
        """Each satellite's RAAN and mean anomaly, plane by plane."""
        total = self.planes * self.per_plane
        plane, place = np.divmod(np.arange(total), self.per_plane)
        raan = (360 if self.pattern == "delta" else 180) * plane / self.planes
        return raan, 360 * (place * self.planes + self.phasing * plane) / total % 360


def all_patterns(planes: int, per_plane: int) -> list[Walker]:
    kinds = ("delta", "star") if planes > 1 else ("delta",)
    return [Walker(planes, per_plane, phasing, kind) for kind in kinds for phasing in range(planes)]
