"""The places that an orbit passes through in a life, for taking means over time."""

import math
from types import ModuleType
from typing import NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, like
from orbitune.orbits import secular
from orbitune.orbits.constants import MU_KM3_S2
from orbitune.orbits.elements import Elements

ROUND = 0.0015  # the eccentricity up to which the perigee's direction is of no account
_ANOMALIES, _PERIGEES = 64, 8  # even steps of true anomaly crowd at the perigee, where the air is


class Tour(NamedTuple):
    """Points of each orbit, [..., perigees, anomalies]."""

    weight: AnyArray  # the share of time
    radius_km: AnyArray
    sin_latitude: AnyArray  # geocentric
    speed_km_s: AnyArray
    cos_anomaly: AnyArray

    @classmethod
    def of(cls, xp: ModuleType, elements: Elements, life_min: float) -> "Tour":
        """The perigee turns as J2 turns it in so many minutes."""
        size, e, inclination, _, perigee, _ = (each[..., None, None] for each in elements)
        rate = secular.rates_rad_min(size, e, xp.cos(inclination))[2]
        sweep = xp.where(e > ROUND, xp.clip(rate * life_min, -math.tau, math.tau), math.tau + 0 * rate)
        moments = like(size, (np.arange(_PERIGEES)[:, None] + 0.5) / _PERIGEES)
        anomaly = like(size, (np.arange(_ANOMALIES) + 0.5) * math.tau / _ANOMALIES)
        sin_latitude = xp.sin(inclination) * xp.sin(perigee * (e > ROUND) + sweep * moments + anomaly)
        radius = size * (1 - e * e) / (1 + e * xp.cos(anomaly)) + 0 * sin_latitude
        weight = radius**2 / (radius**2).sum((-2, -1))[..., None, None]
        return cls(
            weight, radius, sin_latitude, (MU_KM3_S2 * (2 / radius - 1 / size)) ** 0.5, xp.cos(anomaly)
        )

    def mean(self, values: AnyArray) -> AnyArray:
        return (self.weight * values).sum((-2, -1))
