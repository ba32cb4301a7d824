"""The longest eclipse and the range of beta angle, which size a satellite's battery and radiators.

Eclipses and beta angles. A satellite is in eclipse while a spherical Earth hides the Sun's centre.
"""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.loss.total import BuiltInTerm
from orbitune.metrics.ephemerides import rough_positions
from orbitune.orbits import frames
from orbitune.orbits.constants import ASTRONOMICAL_UNIT_KM, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite, from_satellites
from orbitune.orbits.fleet import Fleet, on_station
from orbitune.problem.view import Orbits
from orbitune.term import Metric

_TOLERANCE_MIN = 0.0005
_SAMPLES_AN_ORBIT = 360
_BETA_STEP_MIN = 120.0
_DARKEST_DAYS = 3
_STEPS_MIN = 8.0, 0.5  # of the scan for eclipses, in the order that they are tried


def in_window(fleet: Fleet, start_min: float, length_min: float) -> Floats:
    """Each satellite's longest eclipse, and its least and greatest beta angle, [3, satellites]."""
    span, rows = (start_min, start_min + length_min), []
    for n, each in enumerate(fleet.satellites):
        one = Fleet([each], fleet.start, fleet.ends_min[n : n + 1])
        rows.append((_longest_min(one, *span), *_beta_range(fleet.start, each, *span)))
    return np.transpose(rows)


def over_life(fleet: Fleet, start_min: float, length_min: float) -> Floats:
    """The same over a life on station, of which only the darkest days are propagated."""
    start, lasts_min = (
        fleet.start + timedelta(minutes=start_min),
        (fleet.ends_min - start_min).clip(0, length_min),
    )
    pairs = zip(fleet.satellites, lasts_min, strict=True)
    return np.transpose([_on_station(satellite, start, last_min) for satellite, last_min in pairs])


def eclipses_min(fleet: Fleet, first_min: float, last_min: float, step_min: float) -> Floats:
    """The beginning and the end of each eclipse of a fleet of one, [eclipses, 2], cut to these times.

    An eclipse that is shorter than the step may be missed.
    """

    def is_dark(minutes: Floats) -> np.ndarray:
        return _light_km(fleet.teme_km(minutes)[0], frames.sun_in_teme(fleet.start, minutes)) < 0

    minutes = np.linspace(first_min, last_min, max(2, math.ceil((last_min - first_min) / step_min) + 1))
    dark = is_dark(minutes)
    flips = np.flatnonzero(np.diff(dark))
    low, high = minutes[flips], minutes[flips + 1]
    for _ in range(math.ceil(math.log2(step_min / _TOLERANCE_MIN)) if len(flips) else 0):
        middle = (low + high) / 2
        is_before = is_dark(middle) == dark[flips]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return np.concatenate([minutes[:1][dark[:1]], (low + high) / 2, minutes[-1:][dark[-1:]]]).reshape(-1, 2)


def beta_deg(satellite: Satellite, start: datetime, minutes: Floats) -> Floats:
    """The Sun's angle above the mean orbital plane, positive on the side of the orbit's angular momentum."""
    elements = from_satellites([satellite], start)
    node, tilt = elements.raan_rad + satellite.satrec().nodedot * minutes, elements.inclination_rad
    x, y, z = frames.sun_in_teme(start, minutes).T
    return np.degrees(np.arcsin(np.sin(tilt) * (x * np.sin(node) - y * np.cos(node)) + z * np.cos(tilt)))


def _darkest_times_min(satellite: Satellite, start: datetime, until_min: float) -> Sequence[float]:
    """The beginnings of the orbits with the most shadow, by rough positions of one orbit on each day."""
    days = np.linspace(0, until_min, int(until_min / MINUTES_PER_DAY) + 2)
    period_min = MINUTES_PER_DAY / satellite.mean_motion_rev_day
    minutes = np.add.outer(days, np.linspace(0, period_min, _SAMPLES_AN_ORBIT + 1))
    positions = rough_positions(from_satellites([satellite], start), minutes.ravel(), np.zeros(minutes.size))
    teme_km = EARTH_RADIUS_KM * positions[0].T.reshape(*minutes.shape, 3)
    light = _light_km(teme_km.astype(float), frames.sun_in_teme(start, minutes))
    before, after = light[:, :-1], light[:, 1:]
    shares = (np.minimum(before, 0) + np.minimum(after, 0)) / -(np.abs(before) + np.abs(after))
    return days[np.argsort(-shares.sum(1), kind="stable")[:_DARKEST_DAYS]].tolist()


@lru_cache(maxsize=2**16)  # the metrics and the table both ask
def _on_station(satellite: Satellite, start: datetime, last_min: float) -> tuple[float, float, float]:
    period_min, longest = MINUTES_PER_DAY / satellite.mean_motion_rev_day, 0.0
    for first_min in _darkest_times_min(satellite, start, last_min):
        kept = Fleet(on_station([satellite], start + timedelta(minutes=first_min)), start)
        longest = max(longest, _longest_min(kept, first_min, first_min + period_min))
    return longest, *_beta_range(start, satellite, 0.0, last_min)


def _longest_min(one: Fleet, first_min: float, last_min: float) -> float:
    """Of the eclipses that touch this span, each taken whole."""
    spare_min = MINUTES_PER_DAY / one.satellites[0].mean_motion_rev_day / 2
    for step_min in _STEPS_MIN:
        begins, ends = eclipses_min(one, first_min - spare_min, last_min + spare_min, step_min).T
        longest_min = float((ends - begins)[(ends > first_min) & (begins < last_min)].max(initial=0.0))
        if longest_min >= step_min:  # then any eclipse that the steps missed is shorter
            break
    return longest_min


def _beta_range(
    start: datetime, satellite: Satellite, first_min: float, last_min: float
) -> tuple[float, float]:
    minutes = np.linspace(first_min, last_min, int((last_min - first_min) / _BETA_STEP_MIN) + 2)
    beta = beta_deg(satellite, start, minutes)
    return beta.min(), beta.max()


def _light_km(teme_km: Floats, sun: Floats) -> Floats:
    """How far the line to the Sun passes above the Earth. It is NaN once the satellite has decayed."""
    sight = ASTRONOMICAL_UNIT_KM * sun - teme_km
    along = np.minimum((teme_km * sight).sum(-1) / np.linalg.norm(sight, axis=-1), 0)
    return np.sqrt(np.maximum((teme_km**2).sum(-1) - along**2, 0)) - EARTH_RADIUS_KM


class Eclipse(BuiltInTerm):
    """The extremes over the designed satellites, or over a fixed fleet that is by itself."""

    metrics = (
        Metric("longest_eclipse_min", "Longest eclipse", "min", "lower", "max"),
        Metric("min_beta_deg", "Least beta angle", "°", "neither", "min"),
        Metric("max_beta_deg", "Greatest beta angle", "°", "neither", "max"),
    )
    cost, uses_numpy, is_penalty = 1.0, True, False

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        assert orbits.fleets
        if orbits.is_timeline:  # `over_life` needs only the darkest days
            return {}
        return extremes(in_window(orbits.fleets[0] or orbits.fleets[1], *orbits.window_min)[..., None])

    def over_life(self, orbits: Orbits) -> dict[str, AnyArray]:
        assert orbits.fleets
        return extremes(over_life(orbits.fleets[0] or orbits.fleets[1], *orbits.window_min)[..., None])


def extremes(values: Floats) -> dict[str, Floats]:
    """Each metric's extreme over the middle axis of [metrics, cases, n]."""
    pairs = zip(Eclipse.metrics, values, strict=True)
    return {metric.name: getattr(own, metric.over_windows)(0) for metric, own in pairs}
