"""The CPU back end: the kernel of `kernels.relaxed`, which has a backward pass of its own."""

import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.kernels.relaxed_layout import relaxed_metrics
from orbitune.problem.objective import Objective
from orbitune.relaxed.backend import LossEphemeris


def fused(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Floats | None,
) -> tuple[Floats, Tensor | None]:
    moving, scales = ephemeris.moving.detach().cpu(), (tau_rad, ephemeris.dt_min, beta_min)
    with torch.enable_grad():
        moving.requires_grad_(objective.needs_motion and grad_metrics is not None)
        tracks = objective.tracks(moving, ephemeris.dt_min, torch, ephemeris.approximate)
    metrics, gradient = relaxed_metrics(
        tracks.detach().numpy(),
        objective.tracks(ephemeris.fixed, ephemeris.dt_min, approximate=ephemeris.approximate),
        ephemeris.sun,
        objective.tiles,
        objective.sensors,
        objective.fold,
        scales,
        grad_metrics,
        ephemeris.approximate,
        ephemeris.with_misses,
    )
    if grad_metrics is None:
        return metrics, None
    grad_tracks = torch.from_numpy(gradient).to(tracks)
    if tracks is not moving:  # the further rows follow from the positions
        (grad_tracks,) = torch.autograd.grad(tracks, moving, grad_tracks)
    return metrics, grad_tracks.to(ephemeris.moving)
