"""The access rule of `kernels.access`, `kernels.blind_zones` and `kernels.duration`, in PyTorch."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.kernels.access import (
    BROADSIDE_RADII,
    RAMP_TAUS,
    SITE_COLUMNS,
    SLOWEST_RAD_MIN,
    TINY,
    TURN,
    WALL_RAD,
    Sensor,
    ramps,
)
from orbitune.orbits.frames import flight_normals, track_turns


def visibility(
    positions: Tensor,  # [satellites, times, fleets, 3]
    sensors: Floats,
    sun: Tensor,  # [times, fleets, 3]
    sites: Tensor,
    gate: Callable[[Tensor], Tensor],  # from a margin in radians to a number between 0 and 1
    dt_min: float,
    tau_rad: float = 0.0,
) -> Tensor:
    """The relaxed access, [satellites, times, fleets, sites].

    A radar and a least duration need the grid's step `dt_min`.
    The temperature `tau_rad` widens the steep parts of a horizon.
    """
    sensor, on_host = Sensor(*positions.new_tensor(sensors).T[:, :, None, None, None]), Sensor(*sensors.T)
    site, up, own_mask_rad, takes_sensor_mask = sites[:, :3], sites[:, 3:6], sites[:, 6], sites[:, 8]
    satellite = positions[..., None, :]
    mask_rad = own_mask_rad + takes_sensor_mask * sensor.mask_rad
    if np.any(on_host.sin_floor > -1):
        mask_rad = torch.maximum(mask_rad, torch.as_tensor(sensor.floor_rad))

    def footprint(satellite: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Its gates, with the line of sight and the elevation."""
        sight = satellite - site
        elevation_rad = _elevation_rad(sight, up)
        c = gate(elevation_rad - mask_rad)
        if np.any(on_host.cos_edge > 0):
            along = sensor.sin_off_nadir * (satellite * sight).sum(-1)
            along = along + sensor.sin_half_swath * (satellite * site).sum(-1)
            across = _length(torch.linalg.cross(site.expand_as(sight), sight))
            cone = gate((along - sensor.cos_edge * across) / _length(sight))
            c = c * cone.where(torch.as_tensor(sensor.cos_edge > 0), 1)
        if np.any(on_host.per_max_range > 0):
            near = gate(1 - sensor.per_max_range * _length(sight))
            c = c * near.where(torch.as_tensor(sensor.per_max_range > 0), 1)
        return c, sight, elevation_rad

    c, sight, elevation_rad = footprint(satellite)
    if np.any(on_host.duration_min):
        lasting = footprint(
            _after_nearest(positions, site, torch.as_tensor(sensor.duration_min) / 2, dt_min)
        )[0]
        c = c * lasting.where(torch.as_tensor(sensor.duration_min > 0), 1)
    if np.any(on_host.sin_min_sun > -1):
        daylight = gate(_elevation_rad(sun[..., None, :], up) - sensor.min_sun_rad)
        c = c * daylight.where(torch.as_tensor(sensor.sin_min_sun > -1), 1)

    inner_from = satellite  # where the band's inner edge is tested from
    if np.any(on_host.side) or np.any(on_host.broadside):
        normal = flight_normals(torch, positions.movedim(1, -1), dt_min, bool(np.any(on_host.broadside)))
        normal, radius = normal.movedim(-1, 1)[..., None, :], _length(satellite)
        is_broadside = (sensor.broadside > 0) & (radius < BROADSIDE_RADII)
        inner_from = torch.where(is_broadside[..., None], radius[..., None] * _abeam(site, normal), satellite)
    if np.any(on_host.min_incidence_rad > 0):
        band = gate(math.pi / 2 - sensor.min_incidence_rad - _elevation_rad(inner_from - site, up))
        c = c * band.where(torch.as_tensor(sensor.min_incidence_rad > 0), 1)
    if np.any(on_host.sin_inner > 0):
        inner_sight = inner_from - site
        across = _length(torch.linalg.cross(site.expand_as(inner_sight), inner_sight))
        outside = sensor.cos_inner * across - sensor.sin_inner * (inner_from * inner_sight).sum(-1)
        c = c * gate(outside / _length(inner_sight)).where(torch.as_tensor(sensor.sin_inner > 0), 1)
    if np.any(on_host.side):
        side = gate(sensor.side * (normal * sight).sum(-1) / _length(sight))
        c = c * side.where(torch.as_tensor(sensor.side != 0), 1)
    if sites.shape[1] > SITE_COLUMNS:
        c = c * gate(elevation_rad - _horizon_rad(sites, _azimuth_rad(sight, up), tau_rad))
    return c


def _after_nearest(positions: Tensor, site: Tensor, minutes: Tensor, dt_min: float) -> Tensor:
    """Where each satellite will be so long after it comes nearest to each site, on a great circle."""
    turn = track_turns(torch, positions.movedim(1, -1), dt_min).movedim(-1, 1)[..., None, :]
    rate = (turn.square().sum(-1) + SLOWEST_RAD_MIN**2).sqrt()
    pole, arc = turn / rate[..., None], (rate * minutes).clamp(max=math.pi / 2)[..., None]
    nearest = _abeam(site, pole)
    later = arc.cos() * nearest + arc.sin() * torch.linalg.cross(pole.expand_as(nearest), nearest)
    return _length(positions)[..., None, None] * later


def _abeam(site: Tensor, pole: Tensor) -> Tensor:
    """The unit vector to the point of a great circle that is nearest to each site."""
    in_plane = site - (site * pole).sum(-1, keepdim=True) * pole
    return in_plane / _length(in_plane)[..., None]


def _horizon_rad(sites: Tensor, azimuth_rad: Tensor, tau_rad: float) -> Tensor:
    """The horizon is linear in pieces. Its value and slope stand for it, so the graph holds no ramp."""
    mean, *columns = ramps(torch, sites).T
    fixed, narrowest = azimuth_rad.detach(), min(max(RAMP_TAUS * tau_rad, WALL_RAD), math.pi)
    value, slope = mean.expand_as(fixed), torch.zeros_like(fixed)
    for middle, width, rise in zip(columns[::3], columns[1::3], columns[2::3], strict=True):
        turns, per_width = (fixed - middle) / TURN, 1 / width.clamp(min=narrowest)
        turns = turns - turns.round()
        along = turns * TURN * per_width
        value = value + rise * (along.clamp(-0.5, 0.5) - turns)
        slope = slope + rise * per_width * (along.abs() <= 0.5)
    return value + slope * (azimuth_rad - fixed)


def _azimuth_rad(direction: Tensor, up: Tensor) -> Tensor:
    longitude = torch.atan2(up[:, 1], up[:, 0])
    east = torch.stack([-longitude.sin(), longitude.cos(), torch.zeros_like(longitude)], -1)
    x, y = (direction * east).sum(-1), (direction * torch.linalg.cross(up, east)).sum(-1)
    return torch.atan2(x, y.where(x * x + y * y > TINY, 1))  # the zenith has no azimuth, nor a slope in it


def _elevation_rad(direction: Tensor, up: Tensor) -> Tensor:
    height = (direction * up).sum(-1)
    return torch.atan2(height, _length(direction - height[..., None] * up))


def _length(vector: Tensor) -> Tensor:
    return (vector.square().sum(-1) + TINY).sqrt()
