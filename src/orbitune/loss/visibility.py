"""Access in PyTorch: each satellite's relaxed access to each target. It is the reference for the kernels.

The paper has one constraint, a step function of the elevation minus the mask (Eq. 2 and 7). Each further
constraint multiplies that by a step in its own margin, which is an angle too, so one temperature suits all.
`kernels.access.Sensor` describes a sensor's columns. Positions are Earth-fixed, in Earth radii.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import AnyArray, Floats, constants_like
from orbitune.kernels.access import (
    BROADSIDE_RADII,
    RAMP_TAUS,
    SITE_COLUMNS,
    SLOWEST_RAD_MIN,
    TINY,
    TURN,
    WALL_RAD,
    Sensor,
    horizon_ramps,
)
from orbitune.orbits.frames import flight_normals, ground_track_rates


def visibility(
    positions: Tensor,
    sensors: Floats,
    sun: Tensor,
    sites: Tensor,
    step: Callable[[Tensor], Tensor],
    dt_min: float,
    tau_rad: float = 0.0,
) -> Tensor:
    """Return the access from 0 to 1, [satellites, times, fleets, sites]. A fleet is a design in a window.

    Args:
        positions: [satellites, times, fleets, 3].
        sensors: a row of `Sensor` for each satellite.
        sun: the Sun's direction, [times, fleets, 3].
        sites: a row of `kernels.access.Site` for each target, followed by any horizon.
        step: maps a margin in radians to a number from 0 to 1. The paper's is `soft_visibility`.
        dt_min: the interval between the times, from which the direction of flight follows.
        tau_rad: the temperature of `step`, by which the steep parts of a horizon are widened.
    """
    site, up, own_mask_rad, takes_sensor_mask = sites[:, :3], sites[:, 3:6], sites[:, 6], sites[:, 8]
    sensor: AnyArray = Sensor(*constants_like(positions, sensors).T[:, :, None, None, None])
    on_host = Sensor(*sensors.T)  # branches read this copy in NumPy, so that they never wait for a GPU
    mask_rad = own_mask_rad + takes_sensor_mask * sensor.mask_rad
    if np.any(on_host.sin_floor > -1):
        mask_rad = torch.maximum(mask_rad, torch.as_tensor(sensor.floor_rad))

    satellite = positions[..., None, :]
    sight = satellite - site
    elevation_rad = _elevation_rad(sight, up)  # Eq. 2
    visible = step(elevation_rad - mask_rad)  # Eq. 7

    # The paper's access ends here. Each further constraint counts only for the sensors that have it.

    def within_cone_and_range(visible: Tensor, satellite: Tensor, sight: Tensor) -> Tensor:
        if np.any(on_host.cos_edge > 0):  # the maximum off-nadir angle, or the swath
            along = sensor.sin_off_nadir * (satellite * sight).sum(-1)
            along = along + sensor.sin_half_swath * (satellite * site).sum(-1)
            margin = (along - sensor.cos_edge * _across(site, sight)) / _length(sight)
            visible = visible * step(margin).where(sensor.cos_edge > 0, 1)
        if np.any(on_host.per_max_range > 0):
            margin = 1 - sensor.per_max_range * _length(sight)
            visible = visible * step(margin).where(sensor.per_max_range > 0, 1)
        return visible

    visible = within_cone_and_range(visible, satellite, sight)
    if np.any(on_host.duration_min):  # access must last for half that time after closest approach
        later = _after_nearest(positions, site, sensor.duration_min / 2, dt_min)
        later_sight = later - site
        lasts = within_cone_and_range(step(_elevation_rad(later_sight, up) - mask_rad), later, later_sight)
        visible = visible * lasts.where(sensor.duration_min > 0, 1)
    if np.any(on_host.sin_min_sun > -1):  # daylight
        margin = _elevation_rad(sun[..., None, :], up) - sensor.min_sun_rad
        visible = visible * step(margin).where(sensor.sin_min_sun > -1, 1)

    # A radar has a look side, and an inner edge to its band of incidence or off-nadir angles.
    any_broadside = bool(np.any(on_host.broadside))
    if any_broadside or np.any(on_host.side):
        normal = flight_normals(torch, positions.movedim(1, -1), dt_min, any_broadside)
        normal = normal.movedim(-1, 1)[..., None, :]
        # It images at broadside, so its inner edge is tested from the point abeam of the site.
        radius = _length(satellite)
        is_broadside = (sensor.broadside > 0) & (radius < BROADSIDE_RADII)
        satellite = torch.where(is_broadside[..., None], radius[..., None] * _abeam(site, normal), satellite)
    if np.any(on_host.min_incidence_rad > 0):
        margin = math.pi / 2 - sensor.min_incidence_rad - _elevation_rad(satellite - site, up)
        visible = visible * step(margin).where(sensor.min_incidence_rad > 0, 1)
    if np.any(on_host.sin_inner > 0):
        inner = satellite - site
        outside = sensor.cos_inner * _across(site, inner) - sensor.sin_inner * (satellite * inner).sum(-1)
        visible = visible * step(outside / _length(inner)).where(sensor.sin_inner > 0, 1)
    if np.any(on_host.side):
        margin = sensor.side * (normal * sight).sum(-1) / _length(sight)
        visible = visible * step(margin).where(sensor.side != 0, 1)

    if sites.shape[1] > SITE_COLUMNS:
        visible = visible * step(elevation_rad - _horizon_rad(sites, _azimuth_rad(sight, up), tau_rad))
    return visible


def _elevation_rad(direction: Tensor, up: Tensor) -> Tensor:
    """Eq. 2, as an arctangent, whose slope is finite at the zenith."""
    height = (direction * up).sum(-1)
    return torch.atan2(height, _length(direction - height[..., None] * up))


def _length(vector: Tensor) -> Tensor:
    return (vector.square().sum(-1) + TINY).sqrt()


def _across(site: Tensor, sight: Tensor) -> Tensor:
    return _length(torch.linalg.cross(site.expand_as(sight), sight))


def _after_nearest(positions: Tensor, site: Tensor, minutes: Tensor, dt_min: float) -> Tensor:
    """Return where each satellite is so long after it is nearest to each site, if it flies a great circle."""
    turn = ground_track_rates(torch, positions.movedim(1, -1), dt_min).movedim(-1, 1)[..., None, :]
    rate_rad_min = (turn.square().sum(-1) + SLOWEST_RAD_MIN**2).sqrt()
    pole = turn / rate_rad_min[..., None]
    arc_rad = (rate_rad_min * minutes).clamp(max=math.pi / 2)[..., None]
    nearest = _abeam(site, pole)
    later = arc_rad.cos() * nearest + arc_rad.sin() * torch.linalg.cross(pole.expand_as(nearest), nearest)
    return _length(positions)[..., None, None] * later


def _abeam(site: Tensor, pole: Tensor) -> Tensor:
    """Return the unit vector to the point of a great circle that is nearest to each site."""
    in_plane = site - (site * pole).sum(-1, keepdim=True) * pole
    return in_plane / _length(in_plane)[..., None]


def _horizon_rad(sites: Tensor, azimuth_rad: Tensor, tau_rad: float) -> Tensor:
    """Return the elevation of each site's horizon, which is its mean plus a ramp between each two knots.

    Only its value and slope at each azimuth enter the graph, whose size would otherwise grow with the knots.
    """
    mean, *columns = horizon_ramps(torch, sites).T
    constant_rad = azimuth_rad.detach()
    narrowest_rad = min(max(RAMP_TAUS * tau_rad, WALL_RAD), math.pi)
    value, slope = mean.expand_as(constant_rad), torch.zeros_like(constant_rad)
    for middle, width, rise in zip(columns[::3], columns[1::3], columns[2::3], strict=True):
        per_width = 1 / width.clamp(min=narrowest_rad)
        turns = (constant_rad - middle) / TURN
        turns = turns - turns.round()
        along = turns * TURN * per_width
        value = value + rise * (along.clamp(-0.5, 0.5) - turns)
        slope = slope + rise * per_width * (along.abs() <= 0.5)
    return value + slope * (azimuth_rad - constant_rad)


def _azimuth_rad(direction: Tensor, up: Tensor) -> Tensor:
    longitude = torch.atan2(up[:, 1], up[:, 0])
    east = torch.stack([-longitude.sin(), longitude.cos(), torch.zeros_like(longitude)], -1)
    x = (direction * east).sum(-1)
    y = (direction * torch.linalg.cross(up, east)).sum(-1)
    return torch.atan2(x, y.where(x * x + y * y > TINY, 1))  # the zenith has no azimuth, nor a slope in it
