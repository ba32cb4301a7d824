"""The relaxed access of a satellite to a site, and its gradient, in Triton.

These are the rules of `loss/visibility.py`, but for a horizon and a least duration. A number is a block of
[times, sites], or broadcasts to one. A vector is a tuple of three, Earth-fixed and in Earth radii.
"""

import math
from typing import TypeAlias

import triton
import triton.language as tl

from orbitune.kernels import access, lanes

Block: TypeAlias = tl.tensor
Pointer: TypeAlias = tl.tensor
Vector: TypeAlias = tl.tuple

_TINY = tl.constexpr(access.TINY)
_BROADSIDE_RADII = tl.constexpr(access.BROADSIDE_RADII)
_RIGHT_ANGLE = tl.constexpr(math.pi / 2)
_TWICE_ATAN_OVER_X = tl.constexpr(lanes.TWICE_ATAN_OVER_X)
_ATAN_TERMS = tl.constexpr(len(lanes.TWICE_ATAN_OVER_X))
_SENSOR_COLUMNS = tl.constexpr(len(access.Sensor._fields))


@triton.jit
def relaxed_access(
    site: tl.tuple,
    sensors: Pointer,
    n: Block,
    satellite: Vector,
    normal: Vector,
    sun: Vector,
    per_tau: Block,
    IS_OPTICAL: tl.constexpr,
    IS_RADAR: tl.constexpr,
) -> tuple[Block, Block, Vector, Vector]:
    """Return satellite n's access c, 1 - c, and tau times the gradient of log c in its position and normal.

    Args:
        site: a `Site`, as a flat tuple.
        sensors: a row of `Sensor` for each satellite.
        IS_OPTICAL: whether any sensor has a cone or a range, or needs daylight.
        IS_RADAR: whether any has a band of incidence, an inner edge or a look side.
    """
    (
        mask_rad, _, sin_off_nadir, sin_half_swath, cos_edge, min_sun_rad, sin_min_sun, per_max_range,
        floor_rad, _, min_incidence_rad, sin_inner, cos_inner, side, _, broadside,
    ) = load_tuple(sensors + n * _SENSOR_COLUMNS, 1, _SENSOR_COLUMNS)  # fmt: skip
    position, up = (site[0], site[1], site[2]), (site[3], site[4], site[5])
    mask_rad = site[6] + site[8] * mask_rad
    if IS_RADAR:
        mask_rad = tl.maximum(mask_rad, floor_rad)
    sight = minus(satellite, position)
    elevation_rad, slope = _elevation(sight, up)  # Eq. 2
    c, miss = _sigmoids((elevation_rad - mask_rad) * per_tau)  # Eq. 7
    gradient = scaled(miss, slope)
    grad_normal = scaled(0.0, gradient)

    if IS_OPTICAL:
        if cos_edge > 0:
            margin, slope = _cone_margin(satellite, position, sin_off_nadir, sin_half_swath, cos_edge)
            c, miss, shut = _gate(c, miss, margin * per_tau)
            gradient = plus_scaled(gradient, shut, slope)
        if per_max_range > 0:
            per_range = _per_length(sight)
            c, miss, shut = _gate(c, miss, (1 - per_max_range / per_range) * per_tau)
            gradient = plus_scaled(gradient, -shut * per_max_range * per_range, sight)
        if sin_min_sun > -1:
            sun_rad, _slope = _elevation(sun, up)
            c, miss, shut = _gate(c, miss, (sun_rad - min_sun_rad) * per_tau)

    if IS_RADAR:
        # At broadside, the inner edge is tested from the point of the orbit that is abeam of the site.
        per_radius = _per_length(satellite)
        is_abeam = broadside * _BROADSIDE_RADII * per_radius > 1
        across_track = dot(position, normal)
        in_plane = plus_scaled(position, -across_track, normal)
        per_in_plane = _per_length(in_plane)
        abeam = scaled(per_in_plane, in_plane)
        imager = plus_scaled(scaled(1.0 - is_abeam, satellite), is_abeam / per_radius, abeam)
        grad_imager = grad_normal
        if min_incidence_rad > 0:
            elevation_rad, slope = _elevation(minus(imager, position), up)
            c, miss, shut = _gate(c, miss, (_RIGHT_ANGLE - min_incidence_rad - elevation_rad) * per_tau)
            grad_imager = plus_scaled(grad_imager, -shut, slope)
        if sin_inner > 0:
            margin, slope = _cone_margin(imager, position, sin_inner, 0.0, cos_inner)
            c, miss, shut = _gate(c, miss, -margin * per_tau)
            grad_imager = plus_scaled(grad_imager, -shut, slope)

        # That point moves with the satellite's radius, and with the normal.
        gradient = plus_scaled(gradient, 1.0 - is_abeam, grad_imager)
        outwards = dot(grad_imager, abeam)
        gradient = plus_scaled(gradient, is_abeam * outwards * per_radius, satellite)
        sideways = scaled(is_abeam * per_in_plane / per_radius, plus_scaled(grad_imager, -outwards, abeam))
        grad_normal = plus_scaled(scaled(-across_track, sideways), -dot(sideways, normal), position)

        if side != 0:
            per_range = _per_length(sight)
            margin = side * dot(normal, sight) * per_range
            c, miss, shut = _gate(c, miss, margin * per_tau)
            slope = plus_scaled(scaled(side, normal), -margin * per_range, sight)
            gradient = plus_scaled(gradient, shut * per_range, slope)
            grad_normal = plus_scaled(grad_normal, shut * side * per_range, sight)
    return c, miss, gradient, grad_normal


@triton.jit
def _sigmoids(x: Block) -> tuple[Block, Block]:
    """Return sigmoid(x) and 1 less that, each to its own relative precision. Neither is ever 0."""
    odds = tl.exp(-tl.minimum(tl.maximum(x, -40.0), 40.0))
    sigmoid = 1 / (1 + odds)
    return sigmoid, odds * sigmoid


@triton.jit
def _gate(c: Block, miss: Block, x: Block) -> tuple[Block, Block, Block]:
    """Multiply c by sigmoid(x). Return it, 1 less it, and the slope of that sigmoid's logarithm."""
    passed, shut = _sigmoids(x)
    return c * passed, miss + c * shut, shut


@triton.jit
def _elevation(sight: Vector, up: Vector) -> tuple[Block, Vector]:
    """Return the elevation of a direction in radians, and its gradient."""
    height = dot(sight, up)
    level = plus_scaled(sight, -height, up)  # range^2 - height^2 would cancel overhead
    level_squared = dot(level, level) + _TINY
    range_squared = level_squared + height * height
    per_level, per_range = tl.rsqrt(level_squared), tl.rsqrt(range_squared)
    across = level_squared * per_level
    tangent = height / (range_squared * per_range + across)  # of half the elevation
    series = _TWICE_ATAN_OVER_X[0]
    for power in tl.static_range(1, _ATAN_TERMS):
        series = series * (tangent * tangent) + _TWICE_ATAN_OVER_X[power]
    slope = plus_scaled(scaled(across, up), -height * per_level, level)
    return tangent * series, scaled(per_range * per_range, slope)


@triton.jit
def _cone_margin(
    satellite: Vector, site: Vector, sin_off_nadir: Block, sin_half_swath: Block, cos_edge: Block
) -> tuple[Block, Vector]:
    """Return by how much a site is within a sensor's cone or swath, and the gradient of that."""
    sight = minus(satellite, site)
    per_range = _per_length(sight)
    pole = cross(site, sight)
    per_across = _per_length(pole)
    along = sin_off_nadir * dot(satellite, sight) + sin_half_swath * dot(satellite, site)
    margin = (along - cos_edge / per_across) * per_range
    slope = plus_scaled(scaled(sin_off_nadir, satellite), sin_half_swath, site)
    slope = plus_scaled(slope, sin_off_nadir - margin * per_range, sight)
    slope = plus_scaled(slope, -cos_edge * per_across, cross(pole, site))
    return margin, scaled(per_range, slope)


# Vectors in space.


@triton.jit
def load_tuple(first: Pointer, stride: Block, LENGTH: tl.constexpr) -> tl.tuple:
    """Return the blocks at so many places, `stride` apart."""
    blocks = ()  # type: tl.tuple
    for index in tl.static_range(LENGTH):
        blocks += (tl.load(first + index * stride),)
    return blocks


@triton.jit
def dot(a: Vector, b: Vector) -> Block:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@triton.jit
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@triton.jit
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@triton.jit
def scaled(factor: Block, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@triton.jit
def plus_scaled(a: Vector, factor: Block, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@triton.jit
def _per_length(a: Vector) -> Block:
    return tl.rsqrt(dot(a, a) + _TINY)
