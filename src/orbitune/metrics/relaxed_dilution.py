"""The relaxed PDOP, in which a satellite fades out of the solution as it sets."""

import math

import numpy as np
import torch
from torch import Tensor

from orbitune.kernels.access import Sensor
from orbitune.loss.backends import LossEphemeris
from orbitune.problem.objective import Objective

_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (2, 0), (0, 1))  # the entries of a symmetric matrix
_FIRST, _SECOND = (list(each) for each in zip(*_PAIRS, strict=True))
_PAIRS_A_STEP = 1_000_000  # of a position and a target; a step takes fewer targets to stay under this
_SHARPNESS_RAD = math.radians(12)  # over the temperature, it is the power of the soft cap


def soft_pdop(
    ephemeris: LossEphemeris, objective: Objective, tau_rad: float, cap: float, chance: float
) -> Tensor:
    """The mean over windows, times and targets, [designs]. It tends to the capped PDOP as tau falls.

    Satellites below the mask keep a small weight, so there is a gradient with fewer than four in view.
    """
    moving, tensor = ephemeris.moving, ephemeris.moving.new_tensor
    positions = moving[..., 0, 0, :].numel() * len(objective.sensors)
    objective = objective.thinned(max(8, _PAIRS_A_STEP // positions), chance)
    fixed = tensor(ephemeris.fixed)[:, None].expand(-1, moving.shape[1], -1, -1, -1)
    p = torch.cat([moving, fixed], 2).permute(0, 1, 4, 2, 3)  # [windows, designs, times, satellites, 3]
    site, up = tensor(objective.table[:, :3]), tensor(objective.table[:, 3:6])
    mask_rad = objective.table[:, 6] + objective.table[:, 8] * np.c_[Sensor(*objective.sensors.T).mask_rad]

    per_range = (p.square().sum(-1, keepdim=True) + site.square().sum(1) - p @ (2 * site.T)).rsqrt()
    sine = (p @ up.T - (site * up).sum(1)) * per_range  # of the elevation, [..., satellites, targets]
    weight = torch.sigmoid((sine - tensor(np.sin(mask_rad))) * tensor(1 / (tau_rad * np.cos(mask_rad))))

    # A sight line is (p - site) * per_range, so its moments follow from those of p, by matrix products.
    once, ones = weight * per_range, torch.ones_like(p[..., :1])
    lows = once.mT @ torch.cat([ones, p], -1)
    highs = (once * per_range).mT @ torch.cat([ones, p, p[..., _FIRST] * p[..., _SECOND]], -1)
    sums, centred = lows[..., 1:] - lows[..., :1] * site, highs[..., 1:4] - highs[..., :1] * site
    squares = (
        highs[..., 4:]
        - site[:, _FIRST] * centred[..., _SECOND]
        - highs[..., 1:4][..., _FIRST] * site[:, _SECOND]
    )
    scatter = squares - sums[..., _FIRST] * sums[..., _SECOND] / (weight.sum(-2)[..., None] + 1e-12)

    xx, yy, zz, yz, zx, xy = scatter.unbind(-1)
    minor = yy * zz - yz * yz
    determinant = xx * minor + xy * (yz * zx - xy * zz) + zx * (xy * yz - yy * zx)
    inverse_square = determinant.relu() / ((minor + zz * xx - zx * zx + xx * yy - xy * xy).relu() + 1e-9)
    power = max(2.0, _SHARPNESS_RAD / tau_rad)
    logs = torch.logaddexp(power / 2 * (inverse_square + 1e-30).log(), tensor(-power * math.log(cap)))
    return (-logs / power).exp().mean((0, 2)) @ tensor(objective.weight)
