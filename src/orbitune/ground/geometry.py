"""Sites and sensors as the tables of numbers that `kernels.access` describes."""

import math

import numpy as np
from sgp4.earth_gravity import wgs84

from orbitune.arrays import Floats
from orbitune.ground.sites import Sites
from orbitune.kernels.access import Sensor
from orbitune.settings.mission import Optics

_FLATTENING = {"wgs84": 1 / 298.257223563, "sphere": 0.0}


def site_table(sites: Sites, earth: str) -> Floats:
    """[sites, 9]: Earth-fixed position in equatorial radii, the local vertical, and the site's own mask."""
    lat, lon = np.radians(sites.lat_deg), np.radians(sites.lon_deg)
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    squash = (1 - _FLATTENING[earth]) ** 2
    normal_radius = 1 / np.sqrt(1 - (1 - squash) * up[:, 2:] ** 2)
    position = up * (normal_radius * [1, 1, squash] + sites.height_km[:, None] / wgs84.radiusearthkm)
    mask = np.radians(np.nan_to_num(sites.min_elevation_deg))
    return np.column_stack([position, up, mask, np.sin(mask), np.isnan(sites.min_elevation_deg)])


def sensor_row(optics: Optics) -> Sensor:
    off_nadir = math.radians(optics.max_off_nadir_deg or 0.0)
    half_swath = (optics.swath_km or 0.0) / (2 * wgs84.radiusearthkm)
    mask = math.radians(optics.min_elevation_deg)
    sun = math.radians(-90.0 if optics.min_sun_elevation_deg is None else optics.min_sun_elevation_deg)
    edge = off_nadir or half_swath
    return Sensor(
        mask,
        math.sin(mask),
        math.sin(off_nadir),
        math.sin(half_swath),
        math.cos(edge) if edge else 0.0,
        sun,
        math.sin(sun),
    )
