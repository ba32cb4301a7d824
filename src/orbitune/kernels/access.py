"""The one description of access: whether, or how nearly, a satellite serves a site.

Access is the product of up to four gates: elevation, the sensor's cone, range, and daylight. Positions are
Earth-fixed, in Earth radii. A site holds lanes (a tile of sites) or plain numbers (one site).
`kernels.blind_zones` has the gates that take part of such a footprint away again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.compile import inline
from orbitune.kernels.elementary import (
    Vector,
    angle_above_plane,
    cross,
    dot,
    minus,
    plus_scaled,
    scaled,
    sigmoids,
)
from orbitune.kernels.lanes import Lanes, larger, load, smaller, sqrt

TINY = 1e-18  # keeps square roots away from 0, where their slope is infinite: the zenith and the nadir
SITE_COLUMNS = 9  # any further ones hold a horizon, as `kernels.horizon` describes
NO_LIMITS = (0.0, -math.pi / 2, -1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # the last columns of `Sensor`


class Site(NamedTuple):
    position: Vector
    up: Vector
    mask_rad: Any  # this and the next are 0 for a site without a mask of its own
    sin_mask: Any
    takes_sensor_mask: Any  # 1 or 0


class Sensor(NamedTuple):
    """A row of a sensor table. With satellite p, site g and d = p - g, the site is in the cone where

        (sin_off_nadir p.d + sin_half_swath p.g - cos_edge |g x p|) / |d| >= 0.

    Near the cone's edge that margin is an angle on the scale of elevation, so one temperature serves both.
    So is the margin of range, 1 - |d| over its limit.
    """

    mask_rad: float
    sin_mask: float
    sin_off_nadir: float
    sin_half_swath: float
    cos_edge: float  # 0 for a sensor without a cone
    min_sun_rad: float
    sin_min_sun: float  # -1 for a sensor that works at night
    per_max_range: float  # 0 for a sensor without a greatest range
    floor_rad: float  # a least elevation that a site's own mask does not replace: 90 degrees less incidence
    sin_floor: float
    min_incidence_rad: float  # this and the rest are 0 for a sensor without that blind zone
    sin_inner: float  # of the least angle off nadir
    cos_inner: float
    side: float  # 1 looks to the right, and -1 to the left
    duration_min: float  # of the shortest pass that counts
    broadside: float  # 1 if the band's inner edge and the side are tested as the satellite passes abeam


@inline
def sensor_at(table: Floats, n: int) -> Sensor:
    plain = table[n, 0], table[n, 1], table[n, 2], table[n, 3], table[n, 4], table[n, 5], table[n, 6]
    band = table[n, 8], table[n, 9], table[n, 10], table[n, 11], table[n, 12], table[n, 13], table[n, 14]
    return Sensor(*(plain + (table[n, 7],) + band + (table[n, 15],)))  # noqa: RUF005  (numba takes one starred argument)


@inline
def plain_sensor(
    mask: float,
    sin_mask: float,
    sin_off: float,
    sin_swath: float,
    cos_edge: float,
    sun: float,
    sin_sun: float,
) -> Sensor:
    """A sensor without a limit on range, and without a blind zone."""
    plain = mask, sin_mask, sin_off, sin_swath, cos_edge, sun, sin_sun
    return Sensor(*(plain + NO_LIMITS))


def has_masks_alone(sensors: Floats) -> bool:
    """Whether no sensor of a table has a cone or a range, or needs daylight."""
    columns = Sensor(*sensors.T)
    return bool(np.all((columns.cos_edge <= 0) & (columns.per_max_range <= 0) & (columns.sin_min_sun <= -1)))


@inline
def site_at(table: Floats, g: int) -> Site:
    position, up = (table[g, 0], table[g, 1], table[g, 2]), (table[g, 3], table[g, 4], table[g, 5])
    return Site(position, up, table[g, 6], table[g, 7], table[g, 8])


@inline
def tile_at(tiles: Floats, t: int) -> Site:
    position = load(tiles, (t, 0)), load(tiles, (t, 1)), load(tiles, (t, 2))
    up = load(tiles, (t, 3)), load(tiles, (t, 4)), load(tiles, (t, 5))
    return Site(position, up, load(tiles, (t, 6)), load(tiles, (t, 7)), load(tiles, (t, 8)))


@inline
def above_floor(site: Site, sensor: Sensor) -> Site:
    """The site with its own mask raised to the sensor's floor. The sensor's mask is that high already."""
    has_own = 1.0 - site.takes_sensor_mask
    mask_rad = larger(has_own * sensor.floor_rad, site.mask_rad)
    sin_mask = larger(has_own * sensor.sin_floor, site.sin_mask)
    return Site(site.position, site.up, mask_rad, sin_mask, site.takes_sensor_mask)


@inline
def cone_margin(site: Site, sensor: Sensor, satellite: Vector, sight: Vector) -> tuple[Any, Vector, Any]:
    """The cone's margin times the range, then g x p and its length."""
    normal = cross(site.position, sight)
    length = sqrt(dot(normal, normal) + TINY)
    along = sensor.sin_off_nadir * dot(satellite, sight) + sensor.sin_half_swath * dot(
        satellite, site.position
    )
    return along - sensor.cos_edge * length, normal, length


@inline
def margin(site: Site, sensor: Sensor, satellite: Vector, sun: Vector) -> Any:
    """The narrowest gate's margin: continuous in time, and not negative exactly where there is access."""
    least = footprint_margin(site, sensor, satellite)
    if sensor.sin_min_sun > -1:
        least = smaller(dot(site.up, sun) - sensor.sin_min_sun, least)
    return least


@inline
def footprint_margin(site: Site, sensor: Sensor, satellite: Vector) -> Any:
    """`margin`, whatever the time of day."""
    sight = minus(satellite, site.position)
    per_range = 1.0 / sqrt(dot(sight, sight))
    least = dot(site.up, sight) * per_range - (site.sin_mask + site.takes_sensor_mask * sensor.sin_mask)
    if sensor.cos_edge > 0:
        least = smaller(cone_margin(site, sensor, satellite, sight)[0] * per_range, least)
    if sensor.per_max_range > 0:
        least = smaller(1.0 - sensor.per_max_range / per_range, least)
    return least


@inline
def elevation(up: Vector, sight: Vector, scale: float) -> tuple[Lanes, Vector, Lanes]:
    """The elevation of a line of sight, its gradient times `scale`, and the range."""
    height = dot(up, sight)
    level = minus(sight, scaled(height, up))
    across_squared = dot(level, level) + TINY
    range_squared = across_squared + height * height
    across, distance = sqrt(across_squared), sqrt(range_squared)
    per_length = scale / (across * range_squared)
    direction = minus(scaled(per_length * across_squared, up), scaled(per_length * height, level))
    return angle_above_plane(height, across, distance), direction, distance


@inline
def visibility(
    site: Site, sensor: Sensor, satellite: Vector, sun: Vector, per_tau: float
) -> tuple[Lanes, Vector]:
    """The relaxed access c, and its gradient with respect to the satellite's position."""
    c, gradient = footprint_visibility(site, sensor, satellite, per_tau)
    if sensor.sin_min_sun > -1:
        gate = _daylight_gate(site, sensor, sun, per_tau)
        c, gradient = c * gate, scaled(gate, gradient)
    return c, gradient


@inline
def footprint_visibility(
    site: Site, sensor: Sensor, satellite: Vector, per_tau: float
) -> tuple[Lanes, Vector]:
    """`visibility`, whatever the time of day."""
    sight = minus(satellite, site.position)
    angle, direction, distance = elevation(site.up, sight, per_tau)
    mask = site.mask_rad + site.takes_sensor_mask * sensor.mask_rad
    c, rest = sigmoids((mask - angle) * per_tau)
    gradient = scaled(c * rest, direction)

    if sensor.cos_edge > 0:
        gate, gate_gradient = cone_gate(site, sensor, satellite, sight, distance, per_tau)
        c, gradient = c * gate, plus_scaled(scaled(gate, gradient), c, gate_gradient)
    if sensor.per_max_range > 0:
        gate, rest = sigmoids((distance * sensor.per_max_range - 1.0) * per_tau)
        c = c * gate
        gradient = plus_scaled(
            scaled(gate, gradient), c * rest * (-per_tau * sensor.per_max_range) / distance, sight
        )
    return c, gradient


@inline
def cone_gate(
    site: Site, sensor: Sensor, satellite: Vector, sight: Vector, distance: Lanes, per_tau: float
) -> tuple[Lanes, Vector]:
    scaled_margin, normal, length = cone_margin(site, sensor, satellite, sight)
    per_range = 1.0 / distance
    inside = scaled_margin * per_range
    gate, rest = sigmoids((0.0 - inside) * per_tau)
    direction = scaled(sensor.sin_off_nadir + sensor.sin_half_swath, site.position)
    direction = plus_scaled(direction, 2.0 * sensor.sin_off_nadir - inside * per_range, sight)
    direction = plus_scaled(direction, sensor.cos_edge / length, cross(site.position, normal))
    return gate, scaled(gate * rest * per_tau * per_range, direction)


@inline
def _daylight_gate(site: Site, sensor: Sensor, sun: Vector, per_tau: float) -> Lanes:
    height = dot(site.up, sun)
    angle = angle_above_plane(height, sqrt(larger(1.0 - height * height, 0.0)), 1.0)
    return sigmoids((sensor.min_sun_rad - angle) * per_tau)[0]
