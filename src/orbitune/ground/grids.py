"""Targets that cover the globe."""

import numpy as np

from orbitune.ground.sites import Sites


def latitude_grid(south_deg: float, north_deg: float) -> Sites:
    """The paper's grid: 36 latitudes by 72 longitudes, weighted by area."""
    lat, lon = np.meshgrid(
        np.linspace(south_deg, north_deg, 36), np.arange(-180.0, 180.0, 5.0), indexing="ij"
    )
    return Sites.at(lat, lon, np.cos(np.radians(lat)))


def fibonacci_lattice(south_deg: float, north_deg: float, count: int) -> Sites:
    """Points of equal area, each a golden angle east of the last."""
    low, high = np.sin(np.radians([south_deg, north_deg]))
    index = np.arange(count)
    lat = np.degrees(np.arcsin(low + (high - low) * (index + 0.5) / count))
    return Sites.at(lat, (index * 180 * (3 - np.sqrt(5)) + 180) % 360 - 180)
