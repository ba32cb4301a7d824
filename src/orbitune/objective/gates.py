"""The access rule of `kernels.access`, in PyTorch."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.kernels.access import TINY, Sensor


def visibility(
    positions: Tensor,  # [satellites, times, fleets, 3]
    sensors: Floats,
    sun: Tensor,  # [times, fleets, 3]
    sites: Tensor,
    gate: Callable[[Tensor], Tensor],  # from a margin in radians to a number between 0 and 1
) -> Tensor:
    """The relaxed access, [satellites, times, fleets, sites]."""
    sensor, on_host = Sensor(*positions.new_tensor(sensors).T[:, :, None, None, None]), Sensor(*sensors.T)
    site, up, own_mask_rad, takes_sensor_mask = sites[:, :3], sites[:, 3:6], sites[:, 6], sites[:, 8]
    satellite = positions[..., None, :]
    sight = satellite - site
    mask_rad = own_mask_rad + takes_sensor_mask * sensor.mask_rad
    c = gate(_elevation_rad(sight, up) - mask_rad)

    if np.any(on_host.cos_edge > 0):
        along = sensor.sin_off_nadir * (satellite * sight).sum(-1)
        along = along + sensor.sin_half_swath * (satellite * site).sum(-1)
        across = _length(torch.linalg.cross(site.expand_as(sight), sight))
        cone = gate((along - sensor.cos_edge * across) / _length(sight))
        c = c * cone.where(torch.as_tensor(sensor.cos_edge > 0), 1)
    if np.any(on_host.sin_min_sun > -1):
        daylight = gate(_elevation_rad(sun[..., None, :], up) - sensor.min_sun_rad)
        c = c * daylight.where(torch.as_tensor(sensor.sin_min_sun > -1), 1)
    return c


def _elevation_rad(direction: Tensor, up: Tensor) -> Tensor:
    height = (direction * up).sum(-1)
    return torch.atan2(height, _length(direction - height[..., None] * up))


def _length(vector: Tensor) -> Tensor:
    return (vector.square().sum(-1) + TINY).sqrt()
