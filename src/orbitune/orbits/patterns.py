"""Symmetric constellation patterns, and the values from which a design starts.

A design starts from a Walker pattern, from random angles, from values in the settings, or from an earlier
design. Values are arrays [satellites], under the names that the settings give the variables.
"""

import math
from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements
from orbitune.orbits.parameters import TURNS, apogee_cap_on, leads
from orbitune.settings.constellation import PATTERN_ELEMENTS, ConstellationSettings, Layout

CIRCULAR_ECCENTRICITY = 0.01  # the eccentricity up to which an orbit counts as circular


@dataclass(frozen=True)
class Walker:
    """A Walker pattern T/P/F: planes evenly spaced in RAAN, and satellites evenly spaced in each plane.

    With eccentric orbits it is a lattice Flower constellation. A symmetric pattern ("custom") may have any
    RAAN spacing, and its F need not be whole.
    """

    sizes: tuple[int, ...]  # the number of satellites in each plane
    phasing: float  # F: the next plane's satellites lead by F times 360 degrees over T
    pattern: str = "delta"  # or "star", "streets" or "custom"
    perigee_turns: int = 0  # turns of the argument of perigee, in going once through the planes
    spacing_deg: float = 0.0  # of the RAANs, in a symmetric pattern

    @property
    def planes(self) -> int:
        return len(self.sizes)

    @property
    def steps(self) -> int:
        """How many shifts of phase within a turn leave a plane as it is. For equal planes, their size."""
        return math.gcd(*self.sizes)

    def __str__(self) -> str:
        total = sum(self.sizes)
        unequal = f" ({' + '.join(map(str, self.sizes))})" if len(set(self.sizes)) > 1 else ""
        if self.pattern == "custom":
            return (
                f"Symmetric pattern {total}/{self.planes}{unequal}, RAAN spacing {self.spacing_deg:.2f}°, "
                f"phase step {360 * self.phasing / total:.2f}°"
            )
        return f"Walker {self.pattern} {total}/{self.planes}/{self.phasing}{unequal}"

    def described(self, eccentricity: float, orbits_a_day: float) -> str:
        """Return the pattern's name for such orbits. `orbits_a_day` is 0 unless the ground track repeats."""
        name = str(self)
        if self.pattern == "streets":
            name = f"Streets of coverage {self.planes}×{self.sizes[0]}"
        if eccentricity > CIRCULAR_ECCENTRICITY:
            name = name.replace("Walker", "Flower").replace("Symmetric", "Flower")
            if self.perigee_turns:
                name += f", perigees {360 * self.perigee_turns / self.planes:.4g}° apart"
        if orbits_a_day >= 1:
            name += f", repeating after {orbits_a_day:g} {'orbits' if orbits_a_day > 1 else 'orbit'} a day"
        elif orbits_a_day:
            name += f", repeating after {1 / orbits_a_day:.0f} days"
        return name

    def angles_deg(self) -> tuple[Floats, Floats]:
        """Return each satellite's RAAN and mean anomaly, plane by plane."""
        layout = Layout.of(self.sizes)
        total = len(layout)
        raan = self._spread_deg() * layout.plane / self.planes
        pattern_units = layout.place * total / np.take(self.sizes, layout.plane) + self.phasing * layout.plane
        return raan, 360 * pattern_units / total % 360

    def _spread_deg(self) -> float:
        """Return the number of planes times the RAAN spacing."""
        if self.pattern == "custom":
            return self.planes * self.spacing_deg
        if self.pattern != "streets":
            return {"delta": 360, "star": 180}[self.pattern]
        # A plane covers a street of half width c with footprints of radius r: cos r = cos c cos(180 / size).
        # Neighbouring planes are r + c apart, and 2c across the seam. Together they span half a turn.
        c = np.linspace(0, np.pi / 2, 2000)
        apart = c + np.arccos(np.cos(c) * np.cos(np.pi / self.sizes[0]))
        return float(np.degrees(self.planes * np.interp(np.pi, (self.planes - 1) * apart + 2 * c, apart)))


def configured_walker(settings: ConstellationSettings) -> Walker:
    """Return the pattern that the settings name. Its phasing is 1 by default, or 0 for a single plane."""
    phasing = min(1, len(settings.sizes) - 1) if settings.phasing is None else settings.phasing
    return Walker(settings.sizes, phasing, settings.pattern)


def all_patterns(sizes: tuple[int, ...]) -> list[Walker]:
    """Return the delta and star patterns of every phasing."""
    kinds = ("delta", "star") if len(sizes) > 1 else ("delta",)
    return [Walker(sizes, phasing, kind) for kind in kinds for phasing in range(len(sizes))]


def streets_of_coverage(sizes: tuple[int, ...]) -> list[Walker]:
    """Return the near-polar pattern whose planes are half a satellite out of step, if the sizes allow it."""
    if len(sizes) > 1 and max(sizes) == min(sizes) > 2:
        return [Walker(sizes, len(sizes) / 2, "streets")]
    return []


def flower_patterns(sizes: tuple[int, ...]) -> list[Walker]:
    """Return delta patterns whose perigees turn between planes: either way round, or by halves (Draim)."""
    planes = len(sizes)
    all_turns = sorted({1 % planes, planes // 2, planes - 1} - {0})
    return [Walker(sizes, phasing, "delta", turns) for turns in all_turns for phasing in range(planes)]


def pattern_values(settings: ConstellationSettings, walker: Walker) -> dict[str, Floats]:
    """Return the pattern's RAANs and mean anomalies, centered within their bounds or squeezed to fit."""
    raan_deg, anomaly_deg = walker.angles_deg()
    values: dict[str, Floats] = {}
    for name in settings.spans():
        if name not in PATTERN_ELEMENTS:
            continue
        turns = (anomaly_deg if name == "mean_anomaly_deg" else raan_deg) / 360
        low, high = _angle_bounds(settings, name)
        spare = high - low - turns.max() * TURNS[name]
        if high - low == TURNS[name]:
            values[name] = turns * TURNS[name]
        elif spare > 0:
            values[name] = low + spare / 2 + turns * TURNS[name]
        else:
            distinct, rank = np.unique(turns, return_inverse=True)
            values[name] = low + (high - low) * (rank + 0.5) / len(distinct)
    return values


def start_values(settings: ConstellationSettings, seed: int, turn: float = 0.0) -> dict[str, Floats]:
    """Return every variable's initial values. One that is bounded and is not given starts midway.

    Args:
        turn: shifts the pattern by this fraction of its spacings, so that like groups start apart.
    """
    spans = settings.spans()
    values = pattern_values(settings, configured_walker(settings))
    for name, span in spans.items():
        if name in PATTERN_ELEMENTS and isinstance(span, tuple) and span[1] - span[0] == TURNS[name]:
            count = max(settings.sizes) if name == "mean_anomaly_deg" else len(settings.sizes)
            values[name] = values[name] + turn * TURNS[name] / count
        start = getattr(settings.start, name)
        if name in PATTERN_ELEMENTS and settings.start_kind == "random":
            values[name] = _random_angles(settings, name, seed, values[name])
        elif start and (name not in PATTERN_ELEMENTS or settings.start_kind == "given"):
            is_by_plane = len(start) == len(settings.sizes)
            values[name] = np.repeat(
                start, settings.sizes if is_by_plane else settings.satellites // len(start)
            )
    for name in spans:  # last, as the range of one variable may depend on the start of another
        if name not in values:
            values[name] = np.full(settings.satellites, _midway(settings, name, values))
    return values


def values_of(elements: Elements, midnight_rad: float) -> dict[str, Floats]:
    """Return the elements as every variable of the settings. `midnight_rad` is the RAAN of local midnight."""
    size_km, eccentricity = elements.semi_major_km, elements.eccentricity
    return {
        "altitude_km": size_km - EARTH_RADIUS_KM,
        "perigee_km": size_km * (1 - eccentricity) - EARTH_RADIUS_KM,
        "excess_km": 2 * size_km * eccentricity,
        "eccentricity": eccentricity,
        "inclination_deg": np.degrees(elements.inclination_rad),
        "raan_deg": np.degrees(elements.raan_rad) % 360,
        "node_local_time_h": (elements.raan_rad - midnight_rad) * 12 / np.pi % 24,
        "arg_perigee_deg": np.degrees(elements.arg_perigee_rad) % 360,
        "mean_anomaly_deg": np.degrees(elements.mean_anomaly_rad) % 360,
    }


def _angle_bounds(settings: ConstellationSettings, name: str) -> tuple[float, float]:
    """Return an angle's bounds, or a whole turn if it has none."""
    span = settings.spans()[name]
    return span if isinstance(span, tuple) else (0.0, TURNS[name])


def _random_angles(settings: ConstellationSettings, name: str, seed: int, pattern: Floats) -> Floats:
    """Draw angles as the paper does, each variable from a new generator with the same seed.

    Satellites that share a periodic angle keep the pattern's differences.
    """
    low, high = _angle_bounds(settings, name)
    owners = settings.owners(name)
    drawn = np.random.RandomState(seed).uniform(low, high, owners.max() + 1)[owners]
    return drawn + leads(pattern, owners) if high - low == TURNS[name] else drawn


def _midway(settings: ConstellationSettings, name: str, values: dict[str, Floats]) -> Floats | float:
    """Return the middle of the range that the cap on apogee leaves. At a bound there is no gradient."""
    span = settings.spans()[name]
    if not isinstance(span, tuple):
        return float(span)
    cap: Floats | float = apogee_cap_on(settings, name, values)
    if name == "excess_km" and settings.max_apogee_km:
        cap = settings.max_apogee_km - values["perigee_km"]
    return (span[0] + np.clip(cap, *span)) / 2
