"""The constraints of access: whether, or how nearly, a satellite serves a site.

Each constraint has a *margin*, which is on the scale of an angle and is not negative where it is met. There
is access where the least margin is not negative (`margin`). The relaxed access c is the product of
sigmoid(margin / tau) over the constraints (`visibility`). The paper has one, the elevation mask (its Eqs. 2
and 7).

The mask, the sensor's cone and its range bound the satellite's *footprint*, and a sensor may need daylight.
A *keep-out zone* takes access away again inside the footprint: near the nadir of a sensor with an inner edge,
on the side that a radar does not look to, or below a site's horizon. A least duration of a pass counts as one
too. So a satellite that is too far for its footprint is too far in any case.

A `Site` holds either lanes, for a tile, or numbers, for one site. Gradients are in the satellite's position.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels.compile import inline
from orbitune.kernels.lanes import (
    Lanes,
    Vector,
    angle_above_plane,
    cross,
    dot,
    larger,
    load,
    load_vector,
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

TURN = math.tau
TINY = 1e-18  # keeps square roots away from 0, where their slope is infinite: the zenith and the nadir
SITE_COLUMNS = 9  # of a table of sites, as `Site` lists them; any further ones are a horizon (see `ramps`)
NO_HORIZON_RAD = -1000.0  # the horizon of a site without one: so low that it never matters, at any tau
RAMP_TAUS = 8.0  # the relaxation spreads a horizon's ramp over at least this many tau of azimuth
WALL_RAD = 1e-6  # the width of a vertical ramp
BROADSIDE_RADII = 5.0  # from this radius up, a ground track is too slow for a radar to look across it
SLOWEST_RAD_MIN = 1e-4  # a floor on a ground track's rate, as one that stands still has no direction
_GRAZING_RAD_MIN = 0.0743669  # the mean motion of an orbit at one Earth radius
_NO_KEEP_OUT = np.array([-1.0, 0, 0, 0, 0, 0, 0])  # the columns of `Sensor` from `sin_floor` on


class Site(NamedTuple):
    """A row of a table of sites."""

    position: Vector
    up: Vector  # the unit vertical
    mask_rad: Any  # the site's own elevation mask, or 0 if it has none
    sin_mask: Any
    takes_sensor_mask: Any  # 1 if it has no mask of its own, and else 0


class Sensor(NamedTuple):
    """A row of a table of sensors, which has one for each satellite."""

    mask_rad: float
    sin_mask: float
    sin_off_nadir: float  # this and the next two describe the cone: see `_cone_margin`
    sin_half_swath: float
    cos_edge: float  # 0 for a sensor without a cone
    min_sun_rad: float
    sin_min_sun: float  # -1 for a sensor that works at night
    per_max_range: float  # 0 for a sensor without a greatest range
    floor_rad: float  # a least elevation that a site's own mask does not replace: 90 degrees less incidence
    sin_floor: float  # -1 if there is none
    min_incidence_rad: float  # this and the rest are 0 for a sensor without that keep-out zone
    sin_inner: float  # of the least angle off nadir
    cos_inner: float
    side: float  # 1 looks to the right, and -1 to the left
    duration_min: float  # of the shortest pass that counts
    broadside: float  # 1 if the inner edge and the side are tested as the satellite passes abeam of the site


def has_masks_alone(sensors: Floats) -> bool:
    """Return whether no sensor of a table has a cone or a range, or needs daylight."""
    columns = Sensor(*sensors.T)
    return bool(np.all((columns.cos_edge <= 0) & (columns.per_max_range <= 0) & (columns.sin_min_sun <= -1)))


def has_keep_out_zones(sites: Floats, sensors: Floats) -> bool:
    """Return whether these tables of sites and of sensors have any keep-out zone."""
    return sites.shape[1] > SITE_COLUMNS or any_sensor_keeps_out(sensors)


def any_sensor_keeps_out(sensors: Floats) -> bool:
    """Return whether any sensor has a keep-out zone, or a floor under the sites' own masks."""
    return bool((sensors[:, -len(_NO_KEEP_OUT) :] != _NO_KEEP_OUT).any())


@inline
def site_at(table: Floats, g: int) -> Site:
    s = table[g]
    return Site((s[0], s[1], s[2]), (s[3], s[4], s[5]), s[6], s[7], s[8])


@inline
def tile_at(tiles: Floats, t: int) -> Site:
    """Return tile t of an array [tiles, SITE_COLUMNS, WIDTH]."""
    position, up = load_vector(tiles, t, 0), load_vector(tiles, t, 3)
    return Site(position, up, load(tiles, (t, 6)), load(tiles, (t, 7)), load(tiles, (t, 8)))


@inline
def sensor_at(table: Floats, n: int) -> Sensor:
    s = table[n]
    return Sensor(
        s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], s[10], s[11], s[12], s[13], s[14], s[15]
    )


@inline
def simple_sensor(sin_mask: float, sin_off_nadir: float, sin_half_swath: float, cos_edge: float) -> Sensor:
    """Return a sensor with only a cone and, for `margin` alone, a mask."""
    mask_and_cone = 0.0, sin_mask, sin_off_nadir, sin_half_swath, cos_edge
    no_other_limits = 0.0, -1.0, 0.0, -math.pi / 2, -1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    return Sensor(*(mask_and_cone + no_other_limits))


@inline
def above_floor(site: Site, sensor: Sensor) -> Site:
    """Return the site with its own mask raised to the sensor's floor. The sensor's mask is that high."""
    has_mask = 1.0 - site.takes_sensor_mask
    mask_rad = larger(has_mask * sensor.floor_rad, site.mask_rad)
    sin_mask = larger(has_mask * sensor.sin_floor, site.sin_mask)
    return Site(site.position, site.up, mask_rad, sin_mask, site.takes_sensor_mask)


# The footprint and daylight.


@inline
def margin(site: Site, sensor: Sensor, satellite: Vector, sun: Vector) -> Any:
    """Return the least margin of the footprint and of daylight. It is continuous in time."""
    least = footprint_margin(site, sensor, satellite)
    if sensor.sin_min_sun > -1:
        least = smaller(dot(site.up, sun) - sensor.sin_min_sun, least)
    return least


@inline
def footprint_margin(site: Site, sensor: Sensor, satellite: Vector) -> Any:
    """Return the least margin of the mask, the cone and the range."""
    sight = minus(satellite, site.position)
    per_range = 1.0 / sqrt(dot(sight, sight))
    least = dot(site.up, sight) * per_range - (site.sin_mask + site.takes_sensor_mask * sensor.sin_mask)
    if sensor.cos_edge > 0:
        least = smaller(_cone_margin(site, sensor, satellite, sight)[0] * per_range, least)
    if sensor.per_max_range > 0:
        least = smaller(1.0 - sensor.per_max_range / per_range, least)
    return least


@inline
def visibility(
    site: Site, sensor: Sensor, satellite: Vector, sun: Vector, per_tau: float
) -> tuple[Lanes, Vector]:
    """Return the relaxed access c of the footprint and of daylight, and its gradient."""
    c, gradient = _footprint_visibility(site, sensor, satellite, per_tau)
    if sensor.sin_min_sun > -1:
        sin_sun = dot(site.up, sun)
        sun_rad = angle_above_plane(sin_sun, sqrt(larger(1.0 - sin_sun * sin_sun, 0.0)), 1.0)
        daylight, _ = sigmoids((sensor.min_sun_rad - sun_rad) * per_tau)
        c, gradient = c * daylight, scaled(daylight, gradient)
    return c, gradient


@inline
def _footprint_visibility(
    site: Site, sensor: Sensor, satellite: Vector, per_tau: float
) -> tuple[Lanes, Vector]:
    sight = minus(satellite, site.position)
    angle, grad_angle, distance = _elevation(site.up, sight, per_tau)
    mask = site.mask_rad + site.takes_sensor_mask * sensor.mask_rad
    c, rest = sigmoids((mask - angle) * per_tau)  # the paper's Eq. 7
    gradient = scaled(c * rest, grad_angle)

    if sensor.cos_edge > 0:
        factor, grad_factor = _cone_visibility(site, sensor, satellite, sight, distance, per_tau)
        c, gradient = c * factor, plus_scaled(scaled(factor, gradient), c, grad_factor)
    if sensor.per_max_range > 0:
        factor, rest = sigmoids((distance * sensor.per_max_range - 1.0) * per_tau)
        c = c * factor
        gradient = scaled(factor, gradient)
        gradient = plus_scaled(gradient, c * rest * (-per_tau * sensor.per_max_range) / distance, sight)
    return c, gradient


@inline
def _elevation(up: Vector, sight: Vector, scale: float) -> tuple[Lanes, Vector, Lanes]:
    """Return a line of sight's elevation (the paper's Eq. 2), its gradient times `scale`, and the range."""
    height = dot(up, sight)
    level = minus(sight, scaled(height, up))
    across_squared = dot(level, level) + TINY
    range_squared = across_squared + height * height
    across, distance = sqrt(across_squared), sqrt(range_squared)
    per_length = scale / (across * range_squared)
    gradient = minus(scaled(per_length * across_squared, up), scaled(per_length * height, level))
    return angle_above_plane(height, across, distance), gradient, distance


@inline
def _cone_margin(site: Site, sensor: Sensor, satellite: Vector, sight: Vector) -> tuple[Any, Vector, Any]:
    """Return the cone's margin times the range, and also g x p and its length.

    With the satellite at p, the site at g and d = p - g, one formula serves a cone that is given by its angle
    off nadir and one that is given by its swath. Near the edge it is on the scale of the elevation:

        margin = (sin_off_nadir p.d + sin_half_swath p.g - cos_edge |g x p|) / |d|
    """
    normal = cross(site.position, sight)
    length = sqrt(dot(normal, normal) + TINY)
    along = sensor.sin_off_nadir * dot(satellite, sight)
    along = along + sensor.sin_half_swath * dot(satellite, site.position)
    return along - sensor.cos_edge * length, normal, length


@inline
def _cone_visibility(
    site: Site, sensor: Sensor, satellite: Vector, sight: Vector, distance: Lanes, per_tau: float
) -> tuple[Lanes, Vector]:
    """Return the cone's factor of c, and its gradient."""
    margin_times_range, normal, length = _cone_margin(site, sensor, satellite, sight)
    per_range = 1.0 / distance
    inside = margin_times_range * per_range
    factor, rest = sigmoids(-inside * per_tau)
    direction = scaled(sensor.sin_off_nadir + sensor.sin_half_swath, site.position)
    direction = plus_scaled(direction, 2.0 * sensor.sin_off_nadir - inside * per_range, sight)
    direction = plus_scaled(direction, sensor.cos_edge / length, cross(site.position, normal))
    return factor, scaled(factor * rest * per_tau * per_range, direction)


# Keep-out zones, for a tile. `horizon` is the tile's `ramps`, [columns, WIDTH], with no columns if there are
# none. `normal` is the unit vector to the left of the direction of flight.


@inline
def keep_out_margin(
    site: Site, sensor: Sensor, horizon: Floats, satellite: Vector, normal: Vector, is_abeam: bool
) -> Lanes:
    """Return the least margin of the inner edge, the side and the horizon. `is_broadside` gives the flag."""
    if is_abeam:
        least = _inner_margin(site, sensor, abeam(site, satellite, normal)[0])
    else:
        least = _inner_margin(site, sensor, satellite)
    sight = minus(satellite, site.position)
    if sensor.side:
        least = smaller(sensor.side * dot(normal, sight), least)
    if len(horizon):
        angle = _elevation(site.up, sight, 1.0)[0]
        least = smaller(angle - _horizon_towards(horizon, site.up, sight, WALL_RAD)[0], least)
    return least


@inline
def apply_keep_out(
    c: Lanes,
    gradient: Vector,
    site: Site,
    sensor: Sensor,
    horizon: Floats,
    satellite: Vector,
    normal: Vector,
    per_tau: float,
) -> tuple[Lanes, Vector, Vector]:
    """Return c times the factors of `keep_out_margin`, and its gradients in the position and the normal."""
    sight = minus(satellite, site.position)
    grad_normal = scaled(0.0, sight)
    if len(horizon):
        angle, grad_angle, _ = _elevation(site.up, sight, 1.0)
        narrowest_rad = min(max(RAMP_TAUS / per_tau, WALL_RAD), math.pi)
        skyline, grad_skyline = _horizon_towards(horizon, site.up, sight, narrowest_rad)
        c, gradient, _ = _apply_margin(c, gradient, angle - skyline, minus(grad_angle, grad_skyline), per_tau)
    if sensor.side:
        per_range = 1.0 / sqrt(dot(sight, sight) + TINY)
        signed = sensor.side * per_range
        aside = signed * dot(normal, sight)
        grad_aside = plus_scaled(scaled(signed, normal), -(aside * per_range * per_range), sight)
        c, gradient, slope = _apply_margin(c, gradient, aside, grad_aside, per_tau)
        grad_normal = scaled(slope * signed, sight)
    if has_inner_edge(sensor):
        if is_broadside(sensor, satellite):
            factor, by_position, by_normal = _inner_visibility_abeam(site, sensor, satellite, normal, per_tau)
            grad_normal = plus_scaled(scaled(factor, grad_normal), c, by_normal)
        else:
            factor, by_position = _inner_visibility(site, sensor, satellite, per_tau)
            grad_normal = scaled(factor, grad_normal)
        c, gradient = c * factor, plus_scaled(scaled(factor, gradient), c, by_position)
    return c, gradient, grad_normal


@inline
def _apply_margin(
    c: Lanes, gradient: Vector, margin_rad: Lanes, grad_margin: Vector, per_tau: float
) -> tuple[Lanes, Vector, Lanes]:
    """Return c times sigmoid(margin / tau), that product's gradient, and its derivative in the margin."""
    factor, rest = sigmoids(-margin_rad * per_tau)
    slope = c * factor * rest * per_tau
    return c * factor, plus_scaled(scaled(factor, gradient), slope, grad_margin), slope


@inline
def has_inner_edge(sensor: Sensor) -> bool:
    return sensor.min_incidence_rad > 0 or sensor.sin_inner > 0


@inline
def is_broadside(sensor: Sensor, satellite: Vector) -> bool:
    return sensor.broadside > 0 and dot(satellite, satellite) < BROADSIDE_RADII**2


@inline
def abeam(site: Site, satellite: Vector, normal: Vector) -> tuple[Vector, Any]:
    """Return where the satellite passes nearest, and that over the site's projection on the track's plane."""
    in_plane = plus_scaled(site.position, -dot(site.position, normal), normal)
    stretch = sqrt(dot(satellite, satellite) / (dot(in_plane, in_plane) + TINY))
    return scaled(stretch, in_plane), stretch


@inline
def _outside_inner_cone(sensor: Sensor) -> Sensor:
    """Return a sensor whose cone has the inner cone's margin, negated. That is linear in its constants."""
    return simple_sensor(0.0, -sensor.sin_inner, 0.0, -sensor.cos_inner)


@inline
def _inner_margin(site: Site, sensor: Sensor, satellite: Vector) -> Lanes:
    sight = minus(satellite, site.position)
    if sensor.min_incidence_rad > 0:
        return math.pi / 2 - sensor.min_incidence_rad - _elevation(site.up, sight, 1.0)[0]
    if sensor.sin_inner > 0:
        return _cone_margin(site, _outside_inner_cone(sensor), satellite, sight)[0]
    return splat(1.0)


@inline
def _inner_visibility(site: Site, sensor: Sensor, satellite: Vector, per_tau: float) -> tuple[Lanes, Vector]:
    """Return the inner edge's factor of c, and its gradient."""
    sight = minus(satellite, site.position)
    angle, grad_angle, distance = _elevation(site.up, sight, 1.0)
    if sensor.sin_inner > 0:
        return _cone_visibility(site, _outside_inner_cone(sensor), satellite, sight, distance, per_tau)
    factor, rest = sigmoids((angle + sensor.min_incidence_rad - math.pi / 2) * per_tau)
    return factor, scaled(-(factor * rest * per_tau), grad_angle)


@inline
def _inner_visibility_abeam(
    site: Site, sensor: Sensor, satellite: Vector, normal: Vector, per_tau: float
) -> tuple[Lanes, Vector, Vector]:
    """Return `_inner_visibility` at broadside, and its gradients in the present position and the normal."""
    nearest, stretch = abeam(site, satellite, normal)
    factor, by_nearest = _inner_visibility(site, sensor, nearest, per_tau)
    outwards = dot(by_nearest, nearest) / (dot(satellite, satellite) + TINY)
    by_in_plane = scaled(stretch, plus_scaled(by_nearest, -outwards, nearest))
    by_normal = scaled(-dot(site.position, normal), by_in_plane)
    by_normal = plus_scaled(by_normal, -dot(normal, by_in_plane), site.position)
    return factor, scaled(outwards, satellite), by_normal


def horizon_ramps(xp: Any, table: AnyArray) -> AnyArray:
    """Return the horizons of a table of sites as ramps, [sites, 1 + 3 knots], in radians.

    A horizon is linear between knots. The table has their azimuths, in order from 0 to 2 pi, and then their
    elevations. The result has the mean elevation, and then each ramp's middle azimuth, width and rise. A sum
    of ramps needs no search, and lets the relaxation widen the steep ones.
    """
    knots = (table.shape[1] - SITE_COLUMNS) // 2
    azimuth = table[:, SITE_COLUMNS : SITE_COLUMNS + knots]
    elevation = table[:, SITE_COLUMNS + knots :]
    width = xp.concatenate([azimuth[:, 1:], azimuth[:, :1] + TURN], axis=1) - azimuth
    rise = xp.concatenate([elevation[:, 1:], elevation[:, :1]], axis=1) - elevation
    mean = (width * (elevation + rise / 2)).sum(1)[:, None] / TURN
    triples = xp.stack([azimuth + width / 2, width, rise], axis=2).reshape(len(table), 3 * knots)
    return xp.concatenate([mean, triples], axis=1)


@inline
def east_and_north(up: Vector) -> tuple[Vector, Vector]:
    """Return the local unit vectors. At a pole, rounding leaves enough of the longitude in `up` for them."""
    per_length = 1.0 / sqrt(up[0] * up[0] + up[1] * up[1])
    east = -(up[1] * per_length), up[0] * per_length, 0.0 * per_length
    return east, cross(up, east)


@inline
def _horizon_towards(
    horizon: Floats, up: Vector, sight: Vector, narrowest_rad: float
) -> tuple[Lanes, Vector]:
    """Return the horizon's elevation under the line of sight, and its gradient."""
    east, north = east_and_north(up)
    x, y = dot(east, sight), dot(north, sight)
    level_squared = x * x + y * y + TINY
    sign_y = 2.0 * step(y) - 1.0
    azimuth = sign_y * angle_above_plane(x, sign_y * y, sqrt(level_squared)) + (1.0 - sign_y) * (TURN / 4)
    elevation = load(horizon, 0)
    slope = splat(0.0)
    for column in range(1, len(horizon), 3):
        turns = (azimuth - load(horizon, column)) * (1 / TURN)
        turns -= nearest_whole(turns)
        per_width = 1.0 / larger(load(horizon, column + 1), narrowest_rad)
        rise = load(horizon, column + 2)
        along = turns * TURN * per_width
        # Less `turns`, each ramp is periodic. The rises sum to 0, and so do the slopes that this adds.
        elevation += rise * (smaller(larger(along, -0.5), 0.5) - turns)
        slope += rise * per_width * step(0.25 - along * along)
    return elevation, scaled(slope / level_squared, minus(scaled(y, east), scaled(x, north)))


# The least duration of a pass, judged from a single moment of it. The ground track is taken as a great
# circle, flown at its present height and angular velocity, `turn`. A pass is then long enough if the site is
# still in the footprint half that duration after the closest approach. Verification times the passes.


@inline
def duration_margin(site: Site, sensor: Sensor, satellite: Vector, turn: Vector) -> Lanes:
    """Return a margin that is not negative where the pass is long enough."""
    _, pole, arc, nearest, _ = _closest_approach(site, sensor, turn)
    later = _along_track(math.sqrt(dot(satellite, satellite)), pole, arc, nearest)
    return footprint_margin(site, sensor, later)


@inline
def apply_duration(
    c: Lanes, gradient: Vector, site: Site, sensor: Sensor, satellite: Vector, turn: Vector, per_tau: float
) -> tuple[Lanes, Vector, Vector]:
    """Return c times the factor of `duration_margin`, and its gradients in the position and in `turn`."""
    rate, pole, arc, nearest, length = _closest_approach(site, sensor, turn)
    radius = math.sqrt(dot(satellite, satellite) + TINY)
    cosine, sine = math.cos(arc), math.sin(arc)
    later = _along_track(radius, pole, arc, nearest)
    factor, by_later = _footprint_visibility(site, sensor, later, per_tau)

    # Backwards through `_along_track`, and then through `_closest_approach`.
    grad_later = scaled(c * radius, by_later)  # in the unit vector along `later`
    grad_nearest = plus_scaled(scaled(cosine, grad_later), sine, cross(grad_later, pole))
    grad_level = scaled(1.0 / length, plus_scaled(grad_nearest, -dot(nearest, grad_nearest), nearest))
    grad_pole = scaled(sine, cross(nearest, grad_later))
    grad_pole = plus_scaled(grad_pole, -dot(site.position, pole), grad_level)
    grad_pole = plus_scaled(grad_pole, -dot(pole, grad_level), site.position)
    grad_arc = cosine * dot(grad_later, cross(pole, nearest)) - sine * dot(grad_later, nearest)
    arc_by_rate = sensor.duration_min / 2 if arc < math.pi / 2 else 0.0
    grad_rate = grad_arc * arc_by_rate - dot(pole, grad_pole) / rate

    gradient = plus_scaled(scaled(factor, gradient), dot(grad_later, later) / radius**3, satellite)
    return c * factor, gradient, plus_scaled(scaled(1 / rate, grad_pole), grad_rate, pole)


@inline
def _closest_approach(site: Site, sensor: Sensor, turn: Vector) -> tuple[float, Vector, float, Vector, Lanes]:
    """Return the track's rate and pole, and the arc that it covers in half the least duration.

    Then follow the direction and the length of the site's projection on the track's plane.
    """
    rate = math.sqrt(dot(turn, turn) + SLOWEST_RAD_MIN**2)
    pole = scaled(1 / rate, turn)
    level = plus_scaled(site.position, -dot(site.position, pole), pole)
    length = sqrt(dot(level, level) + TINY)
    return rate, pole, min(rate * sensor.duration_min / 2, math.pi / 2), scaled(1.0 / length, level), length


@inline
def _along_track(radius: float, pole: Vector, arc: float, start: Vector) -> Vector:
    """Return the position that lies `arc` radians round the pole from the direction `start`."""
    return plus_scaled(scaled(radius * math.cos(arc), start), radius * math.sin(arc), cross(pole, start))


@inline
def shifted_for_duration(site: Site, sensor: Sensor, satellite: Vector) -> Vector:
    """Return the satellite moved at right angles to the site, by its arc in half the least duration.

    This is a quick stand-in for `duration_margin` that needs no direction of flight. It narrows the footprint
    until only the passes that are long enough still touch it, and so it keeps those but shortens them.
    """
    radius = math.sqrt(dot(satellite, satellite) + TINY)
    arc = min(_GRAZING_RAD_MIN / (radius * math.sqrt(radius)) * sensor.duration_min / 2, 1.0)
    aside = cross(site.position, satellite)
    cosine, sine = 1 - arc * arc / 2, arc * (1 - arc * arc / 6)
    return plus_scaled(scaled(cosine, satellite), radius * sine / sqrt(dot(aside, aside) + TINY), aside)
