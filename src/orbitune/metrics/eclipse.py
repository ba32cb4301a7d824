"""The longest eclipse and the range of the beta angle, which size a satellite's battery and radiators."""

import math
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from orbitune.arrays import AnyArray, Bools, Floats
from orbitune.loss.terms import BuiltInTerm
from orbitune.metrics.ephemerides import rough_positions
from orbitune.orbits import frames
from orbitune.orbits.constants import ASTRONOMICAL_UNIT_KM, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite, from_satellites
from orbitune.orbits.fleet import Fleet, on_station
from orbitune.problem.view import Orbits
from orbitune.term import Metric

_BETA = "The extreme angle of the Sun above a mean orbital plane."


class Eclipse(BuiltInTerm):
    """The eclipses and beta angles, which are measured but have no gradient.

    These cover every day on station of the designed satellites, or else of the existing fleet. `eclipses.csv`
    lists each satellite.
    """

    metrics = (
        Metric(
            "longest_eclipse_min",
            "Longest eclipse",
            "min",
            over_windows="max",
            description="The longest time that a spherical Earth hides the Sun's center from a satellite.",
        ),
        Metric("min_beta_deg", "Minimum beta angle", "°", "neither", "min", _BETA),
        Metric("max_beta_deg", "Maximum beta angle", "°", "neither", "max", _BETA),
    )
    cost = 1.0

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        if orbits.is_timeline:  # `over_life` needs only the darkest days
            return {}
        return extremes(in_window(_measured_fleet(orbits), *orbits.window_min)[..., None])

    def over_life(self, orbits: Orbits) -> dict[str, AnyArray]:
        return extremes(over_life(_measured_fleet(orbits), *orbits.window_min)[..., None])


def _measured_fleet(orbits: Orbits) -> Fleet:
    assert orbits.fleets
    design, fixed = orbits.fleets
    return design or fixed


def extremes(values: Floats) -> dict[str, Floats]:
    """Reduce the three metrics, [3, cases, n], to the extreme case of each, [n], by their names."""
    return {
        metric.name: getattr(cases, metric.over_windows)(0)
        for metric, cases in zip(Eclipse.metrics, values, strict=True)
    }


def in_window(fleet: Fleet, start_min: float, length_min: float) -> Floats:
    """Return each satellite's longest eclipse, and its minimum and maximum beta angle, [3, satellites]."""
    end_min = start_min + length_min
    rows = []
    for n, satellite in enumerate(fleet.satellites):
        alone = Fleet([satellite], fleet.start, fleet.ends_min[n : n + 1])
        longest_min = _longest_eclipse_min(alone, start_min, end_min)
        rows.append((longest_min, *_beta_range_deg(satellite, fleet.start, start_min, end_min)))
    return np.transpose(rows)


def over_life(fleet: Fleet, start_min: float, length_min: float) -> Floats:
    """Return the same as `in_window` for the whole mission life on station."""
    start = fleet.start + timedelta(minutes=start_min)
    lives_min = (fleet.ends_min - start_min).clip(0, length_min)
    rows = [
        _over_life(satellite, start, life_min)
        for satellite, life_min in zip(fleet.satellites, lives_min, strict=True)
    ]
    return np.transpose(rows)


@lru_cache(maxsize=2**16)  # the metrics and the table of eclipses both ask
def _over_life(satellite: Satellite, start: datetime, life_min: float) -> tuple[float, float, float]:
    """One revolution on each day is sampled roughly, and only the three darkest are propagated."""
    period_min = MINUTES_PER_DAY / satellite.mean_motion_rev_day
    days_min = np.linspace(0, life_min, int(life_min / MINUTES_PER_DAY) + 2)
    minutes = np.add.outer(days_min, np.linspace(0, period_min, 361))
    # With a sidereal angle of 0, the Earth-fixed positions are inertial.
    positions = rough_positions(from_satellites([satellite], start), minutes.ravel(), np.zeros(minutes.size))
    teme_km = EARTH_RADIUS_KM * positions[0].T.reshape(*minutes.shape, 3)
    height_km = _sunlight_height_km(teme_km.astype(float), frames.sun_in_teme(start, minutes))
    before, after = height_km[:, :-1], height_km[:, 1:]
    dark_shares = (np.minimum(before, 0) + np.minimum(after, 0)) / -(np.abs(before) + np.abs(after))

    longest_min = 0.0
    for first_min in days_min[np.argsort(-dark_shares.sum(1), kind="stable")[:3]].tolist():
        kept = Fleet(on_station([satellite], start + timedelta(minutes=first_min)), start)
        longest_min = max(longest_min, _longest_eclipse_min(kept, first_min, first_min + period_min))
    return longest_min, *_beta_range_deg(satellite, start, 0.0, life_min)


def _longest_eclipse_min(alone: Fleet, first_min: float, last_min: float) -> float:
    """Return the whole length of the longest eclipse that touches this span, for a single satellite."""
    margin_min = MINUTES_PER_DAY / alone.satellites[0].mean_motion_rev_day / 2  # half a revolution
    for step_min in (8.0, 0.5):
        begins, ends = eclipses_min(alone, first_min - margin_min, last_min + margin_min, step_min).T
        longest_min = float((ends - begins)[(ends > first_min) & (begins < last_min)].max(initial=0.0))
        if longest_min >= step_min:  # then any eclipse that the steps missed is shorter
            break
    return longest_min


def eclipses_min(alone: Fleet, first_min: float, last_min: float, step_min: float) -> Floats:
    """Return the start and end of each eclipse of a single satellite, [eclipses, 2], within these times.

    An eclipse that is shorter than the step may be missed.
    """

    def is_dark(minutes: Floats) -> Bools:
        return _sunlight_height_km(alone.teme_km(minutes)[0], frames.sun_in_teme(alone.start, minutes)) < 0

    minutes = np.linspace(first_min, last_min, max(2, math.ceil((last_min - first_min) / step_min) + 1))
    dark = is_dark(minutes)
    changes = np.flatnonzero(np.diff(dark))
    low, high = minutes[changes], minutes[changes + 1]
    if len(changes):
        for _ in range(math.ceil(math.log2(step_min / 0.0005))):  # bisect each start and end to 0.03 s
            middle = (low + high) / 2
            is_before = is_dark(middle) == dark[changes]
            low = np.where(is_before, middle, low)
            high = np.where(is_before, high, middle)
    return np.concatenate([minutes[:1][dark[:1]], (low + high) / 2, minutes[-1:][dark[-1:]]]).reshape(-1, 2)


def _sunlight_height_km(teme_km: Floats, sun: Floats) -> Floats:
    """Return how far above the Earth the line to the Sun passes. It is NaN once the satellite has decayed."""
    sight = ASTRONOMICAL_UNIT_KM * sun - teme_km
    along_km = np.minimum((teme_km * sight).sum(-1) / np.linalg.norm(sight, axis=-1), 0)
    return np.sqrt(np.maximum((teme_km**2).sum(-1) - along_km**2, 0)) - EARTH_RADIUS_KM


def _beta_range_deg(
    satellite: Satellite, start: datetime, first_min: float, last_min: float
) -> tuple[float, float]:
    """Return the range of the Sun's angle above the mean orbital plane, toward the angular momentum."""
    minutes = np.linspace(first_min, last_min, int((last_min - first_min) / 120) + 2)  # every two hours
    elements = from_satellites([satellite], start)
    raan = elements.raan_rad + satellite.satrec().nodedot * minutes
    inclination = elements.inclination_rad
    x, y, z = frames.sun_in_teme(start, minutes).T
    sin_beta = np.sin(inclination) * (x * np.sin(raan) - y * np.cos(raan)) + z * np.cos(inclination)
    beta_deg = np.degrees(np.arcsin(sin_beta))
    return beta_deg.min(), beta_deg.max()
