"""The gates that take access away again inside a footprint, for a tile of sites.

They are the inner edge of a band, the side that a radar does not look to, and the sky below a site's horizon.
A least duration counts as one too, and `kernels.duration` has its gate.
They only ever close, so a pair that is too far for the gates of `kernels.access` is too far with these too.
Kernels are given None for `horizons` where there is no blind zone, and are then compiled without this code.
"""

import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.access import (
    NO_LIMITS,
    SITE_COLUMNS,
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
from orbitune.kernels.lanes import Lanes, smaller, splat

NORMAL = 4  # the row of `TileEphemeris.xyzr` at which the orbit's normal begins
_FLOOR = Sensor._fields.index("sin_floor")
_NEITHER = np.array(NO_LIMITS[2:])


def has_blind_zones(sites: Floats, sensors: Floats) -> bool:
    """Whether these tables of sites and sensors hold a horizon, a band, a look side or a least duration."""
    return sites.shape[1] > SITE_COLUMNS or any_sensor_is_blind(sensors)


def any_sensor_is_blind(sensors: Floats) -> bool:
    return bool((sensors[:, _FLOOR:] != _NEITHER).any())


@inline
def normal_at(xyzr: Floats, n: int, k: int) -> Vector:
    """The orbit's normal. Without a look side there is none, and any numbers will do."""
    first = NORMAL if xyzr.shape[1] > NORMAL else 0
    return xyzr[n, first, k], xyzr[n, first + 1, k], xyzr[n, first + 2, k]


@inline
def _outside_inner_cone(sensor: Sensor) -> Sensor:
    """A cone's margin is linear in its constants, so these give its negative."""
    return plain_sensor(0.0, 0.0, -sensor.sin_inner, 0.0, -sensor.cos_inner, 0.0, -1.0)


@inline
def clear_margin(
    site: Site, sensor: Sensor, horizons: Floats, t: int, satellite: Vector, normal: Vector
) -> Lanes:
    """Not negative exactly where the pair is in no blind zone."""
    sight, least = minus(satellite, site.position), splat(1.0)
    angle = elevation(site.up, sight, 1.0)[0] if sensor.min_incidence_rad > 0 or horizons.shape[1] else least
    if sensor.min_incidence_rad > 0:
        least = math.pi / 2 - sensor.min_incidence_rad - angle
    if sensor.sin_inner > 0:
        least = smaller(cone_margin(site, _outside_inner_cone(sensor), satellite, sight)[0], least)
    if sensor.side:
        least = smaller(sensor.side * dot(normal, sight), least)
    if horizons.shape[1]:
        least = smaller(angle - horizon_towards(horizons, t, site.up, sight, WALL_RAD)[0], least)
    return least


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
    if not (sensor.min_incidence_rad > 0 or sensor.sin_inner > 0 or horizons.shape[1] or sensor.side):
        return c, gradient, scaled(0.0, sight)
    angle, upwards, distance = elevation(site.up, sight, 1.0)
    if sensor.min_incidence_rad > 0:
        below = math.pi / 2 - sensor.min_incidence_rad - angle
        c, gradient, _ = _gated(c, gradient, below, scaled(-1.0, upwards), per_tau)
    if sensor.sin_inner > 0:
        gate, by_gate = cone_gate(site, _outside_inner_cone(sensor), satellite, sight, distance, per_tau)
        c, gradient = c * gate, plus_scaled(scaled(gate, gradient), c, by_gate)
    if horizons.shape[1]:
        narrowest = min(max(RAMP_TAUS / per_tau, WALL_RAD), math.pi)
        horizon, by_sight = horizon_towards(horizons, t, site.up, sight, narrowest)
        c, gradient, _ = _gated(c, gradient, angle - horizon, minus(upwards, by_sight), per_tau)
    grad_normal = scaled(0.0, sight)
    if sensor.side:
        per_range = 1.0 / distance
        signed = sensor.side * per_range
        aside = signed * dot(normal, sight)
        by_sight = plus_scaled(scaled(signed, normal), 0.0 - aside * per_range * per_range, sight)
        c, gradient, grad_aside = _gated(c, gradient, aside, by_sight, per_tau)
        grad_normal = scaled(grad_aside * signed, sight)
    return c, gradient, grad_normal


@inline
def _gated(
    c: Lanes, gradient: Vector, margin_rad: Lanes, grad_margin: Vector, per_tau: float
) -> tuple[Lanes, Vector, Lanes]:
    """c times a margin's gate, the product's gradient, and its derivative with respect to the margin."""
    gate, rest = sigmoids((0.0 - margin_rad) * per_tau)
    derivative = c * gate * rest * per_tau
    return c * gate, plus_scaled(scaled(gate, gradient), derivative, grad_margin), derivative
