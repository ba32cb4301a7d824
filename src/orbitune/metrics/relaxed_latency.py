"""The relaxed latency: the leaky wait for a station, weighted by the soft ends of accesses."""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from orbitune.kernels.tiles import tile_ephemeris
from orbitune.loss.backends import LossEphemeris
from orbitune.loss.relaxations import noisy_or, scanned_gaps, soft_visibility
from orbitune.loss.visibility import visibility
from orbitune.problem.objective import Objective

_CUTOFF = 10.0  # access below exp(-cutoff) is skipped
_FEWEST_ACCESSES = 1e-3  # a prior at the longest wait, so that seeing nothing is never good


def soft_latency(
    ephemeris: LossEphemeris,
    samples: int,
    targets: Objective,
    downlink: Objective,
    tau_rad: float,
    most_min: float,
    draw: tuple[int, float],
) -> Tensor:
    """The mean over windows, [designs]. Accesses end in the first `samples`; the rest is for stations.

    `draw` is how many of the targets to take, and which, as `Objective.thinned` has them.
    """
    moving, targets = ephemeris.moving, targets.thinned(*draw)
    fixed = moving.new_tensor(ephemeris.fixed)[:, None].expand(-1, moving.shape[1], -1, -1, -1)
    positions = torch.cat([moving, fixed], 2)  # [windows, designs, satellites, 3, times]

    index, c = _near_access(positions, ephemeris, downlink, tau_rad, positions.shape[-1])
    contact = positions.new_zeros(positions[..., 0, :].shape).index_put(index, noisy_or(c[0].T))
    waits = scanned_gaps(contact.movedim(-1, 0).flip(0), ephemeris.dt_min).flip(0).movedim(0, -1)

    (window, design, satellite, time), c = _near_access(positions, ephemeris, targets, tau_rad, samples - 1)
    endings = (c[0] - c[1]).relu() @ positions.new_tensor(targets.weight)
    # An access ends between two samples, and a contact begins between two, so half a step cancels.
    wait = (waits[window, design, satellite, time] + waits[window, design, satellite, time + 1]).clamp(
        max=2 * most_min
    ) / 2
    wait = (wait - ephemeris.dt_min / 2).relu()
    zeros = positions.new_zeros(positions.shape[:2])
    total, count = (
        zeros.index_put((window, design), each, accumulate=True) for each in (endings * wait, endings)
    )
    return ((total + _FEWEST_ACCESSES * most_min) / (count + _FEWEST_ACCESSES)).mean(0)


def _near_access(
    positions: Tensor, ephemeris: LossEphemeris, objective: Objective, tau_rad: float, samples: int
) -> tuple[tuple[Tensor, ...], Tensor]:
    """The window, design, satellite and time of each position near a site, and the access there.

    The access is [2, positions, sites]: at that time, and at the next.
    """
    own = positions.detach().cpu().numpy()[..., : samples + 1]
    tracks = tile_ephemeris(
        own.reshape(-1, *own.shape[2:]), objective.sensors, objective.tiles.floor, tau_rad, _CUTOFF
    )
    directions = objective.table[:, 3:6].astype(np.float32)
    nearest = (directions @ tracks.xyzr[:, :, :3]).max(2)
    is_near = (
        nearest
        > tracks.xyzr[:, :, 3] * np.cos(np.minimum(tracks.reach_rad + math.radians(0.3), np.pi))[..., None]
    )
    is_near = is_near[..., :samples].reshape(*own.shape[:3], samples)

    sensors, kinds = np.unique(objective.sensors, axis=0, return_inverse=True)
    indices, parts, gate = [], [], partial(soft_visibility, tau_rad=tau_rad)
    for kind, sensor in enumerate(sensors):
        window, design, satellite, time = index = np.nonzero(is_near & (kinds == kind)[:, None])
        times = np.minimum([time, time + 1], positions.shape[-1] - 1)
        seen = positions.transpose(-1, -2)[window, design, satellite, times][None]
        sites, suns = (
            positions.new_tensor(objective.table),
            positions.new_tensor(ephemeris.sun[window, times]),
        )
        parts.append(visibility(seen, sensor[None], suns, sites, gate, ephemeris.dt_min, tau_rad)[0])
        indices.append(index)
    return tuple(torch.as_tensor(np.hstack(indices), device=positions.device)), torch.cat(parts, 1)
