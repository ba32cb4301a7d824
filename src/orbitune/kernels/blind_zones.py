"""The gates that take access away again inside a footprint, for a tile of sites.

They are the inner edge of a band, the side that a radar does not look to, and the sky below a site's horizon.
A least duration counts as one too, and `kernels.duration` has its gate.
A radar images at broadside, so its inner edge is tested from the point of the track abeam of the site.
They only ever close, so a pair that is too far for the gates of `kernels.access` is too far with these too.
Kernels are given None for `horizons` where there is no blind zone, and are then compiled without this code.
"""

import math
from typing import Any

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.access import (
    NO_LIMITS,
    SITE_COLUMNS,
    TINY,
    Sensor,
    Site,
    cone_gate,
    cone_margin,
    elevation,
    plain_sensor,
)
from orbitune.kernels.compile import inline
from orbitune.kernels.elementary import Vector, dot, minus, plus_scaled, scaled, sigmoids
from orbitune.kernels.horizon import RAMP_TAUS, WALL_RAD, horizon_towards
from orbitune.kernels.lanes import Lanes, smaller, splat, sqrt

NORMAL = 4  # the row of `TileEphemeris.xyzr` at which the normal begins
BROADSIDE_RADII = (
    5.0  # from here up, as in a geosynchronous orbit, the ground track is too slow to look across
)
_FLOOR = Sensor._fields.index("sin_floor")
_NEITHER = np.array(NO_LIMITS[2:])


def has_blind_zones(sites: Floats, sensors: Floats) -> bool:
    """Whether these tables of sites and sensors hold a horizon, a band, a look side or a least duration."""
    return sites.shape[1] > SITE_COLUMNS or any_sensor_is_blind(sensors)


def any_sensor_is_blind(sensors: Floats) -> bool:
    return bool((sensors[:, _FLOOR:] != _NEITHER).any())


@inline
def normal_at(xyzr: Floats, n: int, k: int) -> Vector:
    """The normal to the direction of flight. If no sensor needs one, any numbers will do."""
    first = NORMAL if xyzr.shape[1] > NORMAL else 0
    return xyzr[n, first, k], xyzr[n, first + 1, k], xyzr[n, first + 2, k]


@inline
def _outside_inner_cone(sensor: Sensor) -> Sensor:
    """A cone's margin is linear in its constants, so these give its negative."""
    return plain_sensor(0.0, 0.0, -sensor.sin_inner, 0.0, -sensor.cos_inner, 0.0, -1.0)


@inline
def is_broadside(sensor: Sensor, satellite: Vector) -> bool:
    return sensor.broadside > 0 and dot(satellite, satellite) < BROADSIDE_RADII**2


@inline
def abeam(site: Site, satellite: Vector, normal: Vector) -> tuple[Vector, Any]:
    """Where the satellite passes nearest to the site, and its radius over the site's in the track's plane."""
    in_plane = plus_scaled(site.position, 0.0 - dot(site.position, normal), normal)
    stretch = sqrt(dot(satellite, satellite) / (dot(in_plane, in_plane) + TINY))
    return scaled(stretch, in_plane), stretch


@inline
def clear_margin(
    site: Site, sensor: Sensor, horizons: Floats, t: int, satellite: Vector, normal: Vector
) -> Lanes:
    """Not negative exactly where the pair is in no blind zone."""
    if is_broadside(sensor, satellite):
        least = _inner_margin(site, sensor, abeam(site, satellite, normal)[0])
    else:
        least = _inner_margin(site, sensor, satellite)
    sight = minus(satellite, site.position)
    if sensor.side:
        least = smaller(sensor.side * dot(normal, sight), least)
    if horizons.shape[1]:
        angle = elevation(site.up, sight, 1.0)[0]
        least = smaller(angle - horizon_towards(horizons, t, site.up, sight, WALL_RAD)[0], least)
    return least


@inline
def _inner_margin(site: Site, sensor: Sensor, satellite: Vector) -> Lanes:
    """Not negative where the site lies outside the band's inner edge."""
    sight = minus(satellite, site.position)
    if sensor.min_incidence_rad > 0:
        return math.pi / 2 - sensor.min_incidence_rad - elevation(site.up, sight, 1.0)[0]
    if sensor.sin_inner > 0:
        return cone_margin(site, _outside_inner_cone(sensor), satellite, sight)[0]
    return splat(1.0)


@inline
def clear_visibility(
    c: Lanes,
    gradient: Vector,
    site: Site,
    sensor: Sensor,
    horizons: Floats,
    t: int,
    satellite: Vector,
    normal: Vector,
    per_tau: float,
) -> tuple[Lanes, Vector, Vector]:
    """The relaxed access c with the blind zones taken out, and its gradients in position and in normal."""
    sight = minus(satellite, site.position)
    grad_normal = scaled(0.0, sight)
    if horizons.shape[1]:
        angle, upwards, _ = elevation(site.up, sight, 1.0)
        narrowest = min(max(RAMP_TAUS / per_tau, WALL_RAD), math.pi)
        horizon, by_sight = horizon_towards(horizons, t, site.up, sight, narrowest)
        c, gradient, _ = _gated(c, gradient, angle - horizon, minus(upwards, by_sight), per_tau)
    if sensor.side:
        per_range = 1.0 / sqrt(dot(sight, sight) + TINY)
        signed = sensor.side * per_range
        aside = signed * dot(normal, sight)
        by_sight = plus_scaled(scaled(signed, normal), 0.0 - aside * per_range * per_range, sight)
        c, gradient, grad_aside = _gated(c, gradient, aside, by_sight, per_tau)
        grad_normal = scaled(grad_aside * signed, sight)
    if sensor.min_incidence_rad > 0 or sensor.sin_inner > 0:
        if is_broadside(sensor, satellite):
            gate, by_position, by_normal = _inner_gate_abeam(site, sensor, satellite, normal, per_tau)
            grad_normal = plus_scaled(scaled(gate, grad_normal), c, by_normal)
        else:
            gate, by_position = _inner_gate(site, sensor, satellite, per_tau)
            grad_normal = scaled(gate, grad_normal)
        c, gradient = c * gate, plus_scaled(scaled(gate, gradient), c, by_position)
    return c, gradient, grad_normal


@inline
def _inner_gate(site: Site, sensor: Sensor, satellite: Vector, per_tau: float) -> tuple[Lanes, Vector]:
    """The gate of the band's inner edge, and its gradient in the satellite's position."""
    sight = minus(satellite, site.position)
    angle, upwards, distance = elevation(site.up, sight, 1.0)
    if sensor.sin_inner > 0:
        return cone_gate(site, _outside_inner_cone(sensor), satellite, sight, distance, per_tau)
    gate, rest = sigmoids((angle + sensor.min_incidence_rad - math.pi / 2) * per_tau)
    return gate, scaled(0.0 - gate * rest * per_tau, upwards)


@inline
def _inner_gate_abeam(
    site: Site, sensor: Sensor, satellite: Vector, normal: Vector, per_tau: float
) -> tuple[Lanes, Vector, Vector]:
    """`_inner_gate` at broadside, with its gradients in the present position and in the normal."""
    nearest, stretch = abeam(site, satellite, normal)
    gate, by_nearest = _inner_gate(site, sensor, nearest, per_tau)
    outwards = dot(by_nearest, nearest) / (dot(satellite, satellite) + TINY)
    by_in_plane = scaled(stretch, plus_scaled(by_nearest, 0.0 - outwards, nearest))
    by_normal = scaled(0.0 - dot(site.position, normal), by_in_plane)
    by_normal = plus_scaled(by_normal, 0.0 - dot(normal, by_in_plane), site.position)
    return gate, scaled(outwards, satellite), by_normal


@inline
def _gated(
    c: Lanes, gradient: Vector, margin_rad: Lanes, grad_margin: Vector, per_tau: float
) -> tuple[Lanes, Vector, Lanes]:
    """c times a margin's gate, the product's gradient, and its derivative with respect to the margin."""
    gate, rest = sigmoids((0.0 - margin_rad) * per_tau)
    derivative = c * gate * rest * per_tau
    return c * gate, plus_scaled(scaled(gate, gradient), derivative, grad_margin), derivative
