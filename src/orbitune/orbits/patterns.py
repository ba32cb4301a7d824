"""Where a design starts: given values, a Walker pattern, random angles or an earlier design.

Walker patterns: planes spread evenly in RAAN, and satellites evenly within each plane.
"""

import math
from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements
from orbitune.orbits.parameters import TURNS, apogee_cap_on
from orbitune.settings.constellation import PATTERN, ConstellationSettings, Layout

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


def configured_walker(settings: ConstellationSettings) -> Walker:
    phasing = min(1, len(settings.sizes) - 1) if settings.phasing is None else settings.phasing
    return Walker(settings.sizes, phasing, settings.pattern)


def start_values(settings: ConstellationSettings, seed: int, turn: float = 0.0) -> dict[str, Floats]:
    """Each element's starting value for each satellite. One that is bounded and not given starts midway.

    The pattern is turned by this share of its spacings, so that like groups do not start in the same places.
    """
    values = pattern_values(settings, configured_walker(settings))
    for name, span in settings.spans().items():
        if name in values and isinstance(span, tuple) and span[1] - span[0] == TURNS[name]:
            count = max(settings.sizes) if name == "mean_anomaly_deg" else len(settings.sizes)
            values[name] = values[name] + turn * TURNS[name] / count
    for name in settings.spans():
        given = getattr(settings.start, name)
        if name in PATTERN and settings.start_kind == "random":
            values[name] = _random(settings, name, seed, values[name])
        elif given and (name not in PATTERN or settings.start_kind == "given"):
            values[name] = np.repeat(
                given,
                settings.sizes if len(given) == len(settings.sizes) else settings.satellites // len(given),
            )
    for name in settings.spans():
        if name not in values:
            values[name] = np.full(settings.satellites, _midway(settings, name, values))
    return values


def _midway(settings: ConstellationSettings, name: str, values: dict[str, Floats]) -> Floats | float:
    """Of the range that the cap on apogee leaves, since an element at its bound has no gradient."""
    span = settings.spans()[name]
    if not isinstance(span, tuple):
        return float(span)
    cap: Floats | float = apogee_cap_on(settings, name, values)
    if name == "excess_km" and settings.max_apogee_km:
        cap = settings.max_apogee_km - values["perigee_km"]
    return (span[0] + np.clip(cap, *span)) / 2


def pattern_values(settings: ConstellationSettings, walker: Walker) -> dict[str, Floats]:
    """The pattern's nodes and anomalies. Where bounds leave too little room, it is squeezed to fit."""
    raan, anomaly = walker.angles_deg()
    values: dict[str, Floats] = {}
    for name, span in settings.spans().items():
        if name in PATTERN:
            turns = (anomaly if name == "mean_anomaly_deg" else raan) / 360
            low, high = span if isinstance(span, tuple) else (0.0, TURNS[name])
            spare = high - low - turns.max() * TURNS[name]
            if high - low == TURNS[name]:
                values[name] = turns * TURNS[name]
            elif spare > 0:
                values[name] = low + spare / 2 + turns * TURNS[name]
            else:
                places, place = np.unique(turns, return_inverse=True)
                values[name] = low + (high - low) * (place + 0.5) / len(places)
    return values


def _random(settings: ConstellationSettings, name: str, seed: int, pattern: Floats) -> Floats:
    """Drawn as the paper draws them, each element from a new generator. A shared angle keeps its pattern."""
    span = settings.spans()[name]
    low, high = span if isinstance(span, tuple) else (0.0, TURNS[name])
    owner = settings.owners(name)
    drawn = np.random.RandomState(seed).uniform(low, high, owner.max() + 1)[owner]
    return drawn + (pattern - pattern[np.searchsorted(owner, owner)]) * (high - low == TURNS[name])


def values_of(elements: Elements, midnight_rad: float) -> dict[str, Floats]:
    """Elements in every form that the settings know. `midnight_rad` is the RAAN of local midnight."""
    size, eccentricity = elements.semi_major_km, elements.eccentricity
    return {
        "altitude_km": size - EARTH_RADIUS_KM,
        "perigee_km": size * (1 - eccentricity) - EARTH_RADIUS_KM,
        "excess_km": 2 * size * eccentricity,
        "eccentricity": eccentricity,
        "inclination_deg": np.degrees(elements.inclination_rad),
        "raan_deg": np.degrees(elements.raan_rad) % 360,
        "node_local_time_h": (elements.raan_rad - midnight_rad) * 12 / np.pi % 24,
        "arg_perigee_deg": np.degrees(elements.arg_perigee_rad) % 360,
        "mean_anomaly_deg": np.degrees(elements.mean_anomaly_rad) % 360,
    }
