"""The access rule of `kernels.access`, in PyTorch."""

import torch
from torch import Tensor

from orbitune.kernels.access import TINY, Sensor
from orbitune.objective.relaxations import soft_visibility


def visibility(positions: Tensor, sensors: Tensor, sun: Tensor, sites: Tensor, tau_rad: float) -> Tensor:
    """[satellites, times, sites], from positions [satellites, 3, times] and the Sun's [times, 3]."""
    sensor = Sensor(*sensors.T[:, :, None, None])
    site, up, own_mask_rad, takes_sensor_mask = sites[:, :3], sites[:, 3:6], sites[:, 6], sites[:, 8]
    satellite = positions.transpose(1, 2)[:, :, None]
    sight = satellite - site
    mask_rad = own_mask_rad + takes_sensor_mask * sensor.mask_rad
    c = soft_visibility(_elevation_rad(sight, up) - mask_rad, tau_rad)

    has_cone, needs_day = torch.as_tensor(sensor.cos_edge > 0), torch.as_tensor(sensor.sin_min_sun > -1)
    if has_cone.any():
        along = sensor.sin_off_nadir * (satellite * sight).sum(-1)
        along = along + sensor.sin_half_swath * (satellite * site).sum(-1)
        across = _length(torch.linalg.cross(site.expand_as(sight), sight))
        c = c * soft_visibility((along - sensor.cos_edge * across) / _length(sight), tau_rad).where(
            has_cone, 1
        )
    if needs_day.any():
        daylight = soft_visibility(_elevation_rad(sun[:, None], up) - sensor.min_sun_rad, tau_rad)
        c = c * daylight.where(needs_day, 1)
    return c


def _elevation_rad(direction: Tensor, up: Tensor) -> Tensor:
    height = (direction * up).sum(-1)
    return torch.atan2(height, _length(direction - height[..., None] * up))


def _length(vector: Tensor) -> Tensor:
    return (vector.square().sum(-1) + TINY).sqrt()
