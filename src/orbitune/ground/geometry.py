"""Sites and sensors as the tables of numbers that `kernels.access` describes."""

import math

import numpy as np
from sgp4.earth_gravity import wgs84

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.ground.sites import Sites
from orbitune.kernels.access import Sensor
from orbitune.kernels.horizon import NO_HORIZON_RAD
from orbitune.settings.horizon import Horizon
from orbitune.settings.mission import Optics

_FLATTENING = {"wgs84": 1 / 298.257223563, "sphere": 0.0}
_SIDES = {"both": 0.0, "right": 1.0, "left": -1.0}
_MOST_KNOTS = 10_000_000  # of all sites together, which then take about 1 GB


def site_table(sites: Sites, earth: str, horizon: Horizon | None = None) -> Floats:
    """The kernels' table [sites, 9]: Earth-fixed position in equatorial radii, vertical, and own mask.

    If any site has a horizon, its own or else `horizon`, the knots of `kernels.horizon` follow.
    """
    lat, lon = np.radians(sites.lat_deg), np.radians(sites.lon_deg)
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    squash = (1 - _FLATTENING[earth]) ** 2
    normal_radius = 1 / np.sqrt(1 - (1 - squash) * up[:, 2:] ** 2)
    position = up * (normal_radius * [1, 1, squash] + sites.height_km[:, None] / wgs84.radiusearthkm)
    mask = np.radians(np.nan_to_num(sites.min_elevation_deg))
    takes_sensor_mask = np.isnan(sites.min_elevation_deg)
    return np.column_stack(
        [position, up, mask, np.sin(mask), takes_sensor_mask, _knots(sites, horizon or ())]
    )


def _knots(sites: Sites, shared: Horizon) -> Floats:
    """[sites, 2 knots]. A horizon with fewer knots than the others repeats its last."""
    horizons = [own or shared for own in sites.horizons] or [shared]
    count = max(map(len, horizons))
    if count * len(sites) > _MOST_KNOTS:
        key = "sensor.horizon_deg" if count == len(shared) else "targets.file"
        raise InputError(
            f"{key}: a horizon of {count:,} pairs is too many for {len(sites):,} sites. "
            f"Give at most {_MOST_KNOTS // len(sites):,}, or fewer sites."
        )
    knots = np.zeros((len(horizons), 2, count))
    knots[:, 1] = NO_HORIZON_RAD
    for row, horizon in zip(knots, horizons, strict=True):
        if horizon:
            row[:] = np.radians(horizon + horizon[-1:] * (count - len(horizon))).T
    return np.broadcast_to(knots.reshape(len(horizons), 2 * count), (len(sites), 2 * count))


def sensor_row(optics: Optics, squint: bool = False) -> Sensor:
    """With `squint`, a band of incidence or a look side holds at each moment, and not at broadside."""
    off_nadir = math.radians(optics.max_off_nadir_deg or 0.0)
    half_swath = (optics.swath_km or 0.0) / (2 * wgs84.radiusearthkm)
    least_incidence, most_incidence = optics.incidence_deg or (0.0, 180.0)
    floor, inner = math.radians(90 - most_incidence), math.radians(optics.min_off_nadir_deg or 0.0)
    mask = max(math.radians(optics.min_elevation_deg), floor)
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
        wgs84.radiusearthkm / optics.max_range_km if optics.max_range_km else 0.0,
        floor,
        math.sin(floor),
        math.radians(least_incidence),
        math.sin(inner),
        math.cos(inner) if inner else 0.0,
        _SIDES[optics.look_side],
        (optics.min_duration_s or 0.0) / 60,
        float(not squint and (least_incidence > 0 or optics.look_side != "both")),
    )
