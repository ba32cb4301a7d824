"""Whether a pass is long enough, told from a single moment of it.

The ground track is taken as a great circle, flown at its present rate and height. A pass then lasts as long
as it must if the satellite still serves the site half that time after it comes nearest. So the footprint's
own gates, tried at that place, make a gate for the duration. Verification times the passes themselves.

Where speed counts for more, the footprint is narrowed instead, until only the passes that are long enough
still touch it. That needs no direction of flight. It keeps the same passes, and shortens them.

The one description of access: whether, or how nearly, a satellite serves a site.

Access is the product of up to four gates: elevation, the sensor's cone, range, and daylight. Positions are
Earth-fixed, in Earth radii. A site holds lanes (a tile of sites) or plain numbers (one site).
`kernels.blind_zones` has the gates that take part of such a footprint away again.

A site's horizon: an elevation for each azimuth, linear between knots.

A table of sites with horizons has two more columns for each knot: the azimuths, in order from 0 to 2 pi, and
then the elevations. Verification reads the knots. For a tile, the horizon is its mean plus a ramp from each
knot to the next, which needs no search, and lets the relaxation widen the steep ramps.

The gates that take access away again inside a footprint, for a tile of sites.

They are the inner edge of a band, the side that a radar does not look to, and the sky below a site's horizon.
A least duration counts as one too, and `kernels.duration` has its gate.
A radar images at broadside, so its inner edge is tested from the point of the track abeam of the site.
They only ever close, so a pair that is too far for the gates of `kernels.access` is too far with these too.
Kernels are given None for `horizons` where there is no blind zone, and are then compiled without this code.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels.compile import inline, subroutine
from orbitune.kernels.lanes import (
    Lanes,
    Vector,
    angle_above_plane,
    cross,
    dot,
    larger,
    load,
    minus,
    nearest_whole,
    plus_scaled,
    scaled,
    sigmoids,
    smaller,
    splat,
    sqrt,
    step,
)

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


TURN = 2 * math.pi
NO_HORIZON_RAD = -1000.0  # so low that its gate is wide open at any temperature
RAMP_TAUS = 8.0  # the relaxation spreads a ramp over at least this many temperatures of azimuth
WALL_RAD = 1e-6  # the width of a vertical ramp


def ramps(xp: Any, table: AnyArray) -> AnyArray:
    """[sites, 1 + 3 knots]: the mean elevation, then each ramp's middle azimuth, width and rise."""
    knots = (table.shape[1] - SITE_COLUMNS) // 2
    azimuth, elevation = table[:, SITE_COLUMNS : SITE_COLUMNS + knots], table[:, SITE_COLUMNS + knots :]
    width = xp.concatenate([azimuth[:, 1:], azimuth[:, :1] + TURN], axis=1) - azimuth
    rise = xp.concatenate([elevation[:, 1:], elevation[:, :1]], axis=1) - elevation
    mean = (width * (elevation + rise / 2)).sum(1)[:, None] / TURN
    each = xp.stack([azimuth + width / 2, width, rise], axis=2).reshape(len(table), 3 * knots)
    return xp.concatenate([mean, each], axis=1)


@inline
def compass(up: Vector) -> tuple[Vector, Vector]:
    """East and north. At a pole, rounding leaves enough of the site's longitude in `up` to tell them."""
    per_length = 1.0 / sqrt(up[0] * up[0] + up[1] * up[1])
    east = 0.0 - up[1] * per_length, up[0] * per_length, 0.0 * per_length
    return east, cross(up, east)


@inline
def horizon_towards(
    horizons: Floats, t: int, up: Vector, sight: Vector, narrowest_rad: float
) -> tuple[Lanes, Vector]:
    """The elevation of tile t's horizons under the line of sight, and its gradient with respect to that."""
    east, north = compass(up)
    x, y = dot(east, sight), dot(north, sight)
    level_squared, ahead = x * x + y * y + TINY, 2.0 * step(y) - 1.0
    azimuth = ahead * angle_above_plane(x, ahead * y, sqrt(level_squared)) + (1.0 - ahead) * (TURN / 4)
    elevation, slope = load(horizons, (t, 0)), splat(0.0)
    for column in range(1, horizons.shape[1], 3):
        turns = (azimuth - load(horizons, (t, column))) * (1 / TURN)
        turns -= nearest_whole(turns)
        per_width = 1.0 / larger(load(horizons, (t, column + 1)), narrowest_rad)
        rise, along = load(horizons, (t, column + 2)), turns * TURN * per_width
        # Less `turns`, each ramp is periodic. The rises sum to 0, and so do the slopes that this adds.
        elevation += rise * (smaller(larger(along, -0.5), 0.5) - turns)
        slope += rise * per_width * step(0.25 - along * along)
    return elevation, scaled(slope / level_squared, minus(scaled(y, east), scaled(x, north)))


@subroutine
def horizon_between(knots: Floats, azimuth_rad: float, half_width_rad: float) -> tuple[float, float, int]:
    """The lowest and highest elevation of a horizon near an azimuth, and the number of ramps there."""
    count = len(knots) // 2
    begins = (azimuth_rad - half_width_rad - knots[0]) % TURN + knots[0]
    ends = begins + 2 * half_width_rad
    j, beyond = 0, count
    while beyond - j > 1:
        middle = (j + beyond) // 2
        j, beyond = (middle, beyond) if knots[middle] <= begins else (j, middle)
    lowest, highest, from_knot = np.inf, -np.inf, j
    left, at_left = knots[j], knots[count + j]
    while left <= ends:
        j += 1
        right, at_right = knots[j % count] + TURN * (j // count), knots[count + j % count]
        if right > left:
            slope = (at_right - at_left) / (right - left)
            first, last = at_left + slope * max(begins - left, 0.0), at_right - slope * max(right - ends, 0.0)
            lowest, highest = min(lowest, first, last), max(highest, first, last)
        left, at_left = right, at_right
    return lowest, highest, j - from_knot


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


SLOWEST_RAD_MIN = 1e-4  # a satellite that stands still has no track, and is given no direction
_TURN = 7  # the row of `TileEphemeris.xyzr` at which the ground track's angular velocity begins
_GRAZING_RAD_MIN = 0.0743669  # the mean motion of an orbit at one Earth radius


@inline
def turn_at(xyzr: Floats, n: int, k: int) -> Vector:
    return xyzr[n, _TURN, k], xyzr[n, _TURN + 1, k], xyzr[n, _TURN + 2, k]


@inline
def has_turns(xyzr: Floats) -> bool:
    return xyzr.shape[1] > _TURN


@inline
def sidestepped(site: Site, sensor: Sensor, satellite: Vector) -> Vector:
    """The satellite, moved at right angles to the site by half the least arc of a circular orbit."""
    radius = math.sqrt(dot(satellite, satellite) + TINY)
    arc = min(_GRAZING_RAD_MIN / (radius * math.sqrt(radius)) * sensor.duration_min / 2, 1.0)
    aside = cross(site.position, satellite)
    cosine, sine = 1 - arc * arc / 2, arc * (1 - arc * arc / 6)
    return plus_scaled(scaled(cosine, satellite), radius * sine / sqrt(dot(aside, aside) + TINY), aside)


@inline
def _pass_of(site: Site, sensor: Sensor, turn: Vector) -> tuple[float, Vector, float, Vector, Lanes]:
    """The track's rate and pole, half the least arc, and the direction and cosine of the nearest approach."""
    rate = math.sqrt(dot(turn, turn) + SLOWEST_RAD_MIN**2)
    pole = scaled(1 / rate, turn)
    level = plus_scaled(site.position, 0.0 - dot(site.position, pole), pole)
    length = sqrt(dot(level, level) + TINY)
    return rate, pole, min(rate * sensor.duration_min / 2, math.pi / 2), scaled(1.0 / length, level), length


@inline
def _later(radius: float, pole: Vector, arc: float, nearest: Vector) -> Vector:
    return plus_scaled(scaled(radius * math.cos(arc), nearest), radius * math.sin(arc), cross(pole, nearest))


@inline
def lasting_margin(site: Site, sensor: Sensor, satellite: Vector, turn: Vector) -> Lanes:
    """Not negative where the pass is long enough."""
    _, pole, arc, nearest, _ = _pass_of(site, sensor, turn)
    return footprint_margin(site, sensor, _later(math.sqrt(dot(satellite, satellite)), pole, arc, nearest))


@inline
def lasting_visibility(
    c: Lanes, gradient: Vector, site: Site, sensor: Sensor, satellite: Vector, turn: Vector, per_tau: float
) -> tuple[Lanes, Vector, Vector]:
    """The relaxed access c without short passes, and its gradients in position and in `turn`."""
    rate, pole, arc, nearest, length = _pass_of(site, sensor, turn)
    radius, cosine, sine = math.sqrt(dot(satellite, satellite) + TINY), math.cos(arc), math.sin(arc)
    later = _later(radius, pole, arc, nearest)
    gate, by_later = footprint_visibility(site, sensor, later, per_tau)
    grad_later = scaled(c * radius, by_later)  # in the unit vector along `later`

    grad_nearest = plus_scaled(scaled(cosine, grad_later), sine, cross(grad_later, pole))
    grad_level = scaled(1.0 / length, plus_scaled(grad_nearest, 0.0 - dot(nearest, grad_nearest), nearest))
    grad_pole = scaled(sine, cross(nearest, grad_later))
    grad_pole = plus_scaled(grad_pole, 0.0 - dot(site.position, pole), grad_level)
    grad_pole = plus_scaled(grad_pole, 0.0 - dot(pole, grad_level), site.position)
    grad_arc = cosine * dot(grad_later, cross(pole, nearest)) - sine * dot(grad_later, nearest)
    grad_rate = grad_arc * (sensor.duration_min / 2 * (arc < math.pi / 2)) - dot(pole, grad_pole) / rate

    gradient = plus_scaled(scaled(gate, gradient), dot(grad_later, later) / radius**3, satellite)
    return c * gate, gradient, plus_scaled(scaled(1 / rate, grad_pole), grad_rate, pole)
