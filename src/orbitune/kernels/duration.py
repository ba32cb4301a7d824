"""Whether a pass is long enough, told from a single moment of it.

The ground track is taken as a great circle, flown at its present rate and height. A pass then lasts as long
as it must if the satellite still serves the site half that time after it comes nearest. So the footprint's
own gates, tried at that place, make a gate for the duration. Verification times the passes themselves.

Where speed counts for more, the footprint is narrowed instead, until only the passes that are long enough
still touch it. That needs no direction of flight. It keeps the same passes, and shortens them.
"""

import math

from orbitune.arrays import Floats
from orbitune.kernels.access import TINY, Sensor, Site, footprint_margin, footprint_visibility
from orbitune.kernels.compile import inline
from orbitune.kernels.elementary import Vector, cross, dot, plus_scaled, scaled
from orbitune.kernels.lanes import Lanes, sqrt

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
