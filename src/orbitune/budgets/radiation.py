"""The mean flux of trapped particles along an orbit, from AP8 and AE8 averaged over longitude."""

from types import ModuleType

from orbitune.arrays import AnyArray
from orbitune.budgets.lookup import shipped
from orbitune.budgets.tour import Tour
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements

INNER_BELT_FLUX_CM2_S = 500.0  # of protons: over ten times that at 550 km, and reached near 1,000 km


def flux_cm2_s(xp: ModuleType, particles: str, elements: Elements, life_min: float) -> AnyArray:
    """Of "protons" above 10 MeV by AP8-MIN, or of "electrons" above 1 MeV by AE8-MAX."""
    tour, table = Tour.of(xp, elements, life_min), shipped(particles)
    heights = xp.log(xp.clip(tour.radius_km - EARTH_RADIUS_KM, 1, None))
    heights = xp.clip(heights, float(table.axes[0][0]), float(table.axes[0][-1]))
    return tour.mean(table.at(heights, tour.sin_latitude) ** 4)  # the table holds fourth roots
