"""Where a design starts: given values, a Walker pattern, random angles or an earlier design."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements
from orbitune.orbits.space import apogee_cap_on
from orbitune.orbits.variable import TURNS
from orbitune.orbits.walker import Walker
from orbitune.settings.constellation import PATTERN, ConstellationSettings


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
