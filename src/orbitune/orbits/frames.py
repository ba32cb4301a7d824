"""Time, the turn from TEME to the Earth-fixed frame, and the direction of the Sun."""

from datetime import UTC, datetime, timedelta

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import MINUTES_PER_DAY

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
J2000_JULIAN_DATE = 2451545.0


def days_since_j2000(start: datetime, minutes: Floats | float) -> Floats:
    return (start - J2000) / timedelta(days=1) + np.asarray(minutes) / MINUTES_PER_DAY


def sidereal_rad(start: datetime, minutes: Floats | float) -> Floats:
    """Greenwich mean sidereal time (IAU 1982), with UTC standing in for UT1."""
    days = days_since_j2000(start, minutes)
    centuries = days / 36525
    seconds = 67310.54841 + centuries * (8640184.812866 + centuries * (0.093104 - 6.2e-6 * centuries))
    return 2 * np.pi * ((seconds / 86400 + days % 1) % 1)


def earth_fixed(teme: Floats, sidereal: Floats) -> Floats:
    """Turn vectors [..., times, 3] about the pole. Polar motion, some 15 m, is left out."""
    cosine, sine, x, y = np.cos(sidereal), np.sin(sidereal), teme[..., 0], teme[..., 1]
    return np.stack([cosine * x + sine * y, cosine * y - sine * x, teme[..., 2]], axis=-1)


def sun_direction(start: datetime, minutes: Floats) -> Floats:
    """Earth-fixed unit vectors [..., 3]."""
    return earth_fixed(sun_in_teme(start, minutes), sidereal_rad(start, minutes))


def sun_in_teme(start: datetime, minutes: Floats) -> Floats:
    """Unit vectors [..., 3], by the Astronomical Almanac's low-precision formula (0.01 deg)."""
    days = days_since_j2000(start, minutes)
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    sine = np.sin(longitude)
    return np.stack([np.cos(longitude), np.cos(obliquity) * sine, np.sin(obliquity) * sine], axis=-1)


def midnight_raan_rad(moment: datetime) -> float:
    """The right ascension at which mean local time is 0 h."""
    return float(sidereal_rad(moment, 0.0) - 2 * np.pi * ((days_since_j2000(moment, 0.0) + 0.5) % 1))
