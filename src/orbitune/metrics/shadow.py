"""Eclipses and beta angles. A satellite is in eclipse while a spherical Earth hides the Sun's centre."""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits import frames
from orbitune.orbits.constants import ASTRONOMICAL_UNIT_KM, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.mean_orbits import rough_positions
from orbitune.orbits.satellite import Satellite

_TOLERANCE_MIN = 0.0005
_SAMPLES_AN_ORBIT = 360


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


def darkest_times_min(satellite: Satellite, start: datetime, until_min: float, count: int) -> Sequence[float]:
    """The beginnings of the orbits with the most shadow, by rough positions of one orbit on each day."""
    days = np.linspace(0, until_min, int(until_min / MINUTES_PER_DAY) + 2)
    period_min = MINUTES_PER_DAY / satellite.mean_motion_rev_day
    minutes = np.add.outer(days, np.linspace(0, period_min, _SAMPLES_AN_ORBIT + 1))
    positions = rough_positions(from_satellites([satellite], start), minutes.ravel(), np.zeros(minutes.size))
    teme_km = EARTH_RADIUS_KM * positions[0].T.reshape(*minutes.shape, 3)
    light = _light_km(teme_km.astype(float), frames.sun_in_teme(start, minutes))
    before, after = light[:, :-1], light[:, 1:]
    shares = (np.minimum(before, 0) + np.minimum(after, 0)) / -(np.abs(before) + np.abs(after))
    return days[np.argsort(-shares.sum(1), kind="stable")[:count]].tolist()


def _light_km(teme_km: Floats, sun: Floats) -> Floats:
    """How far the line to the Sun passes above the Earth. It is NaN once the satellite has decayed."""
    sight = ASTRONOMICAL_UNIT_KM * sun - teme_km
    along = np.minimum((teme_km * sight).sum(-1) / np.linalg.norm(sight, axis=-1), 0)
    return np.sqrt(np.maximum((teme_km**2).sum(-1) - along**2, 0)) - EARTH_RADIUS_KM
