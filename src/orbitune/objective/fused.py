"""The CPU back end: the kernel of `kernels.relaxed`, which has a backward pass of its own."""

import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.kernels.relaxed_layout import relaxed_metrics
from orbitune.objective.backend import LossEphemeris
from orbitune.problem.objective import Objective


def fused(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Floats | None,
) -> tuple[Floats, Tensor | None]:
    moving, scales = ephemeris.moving.detach().cpu().numpy(), (tau_rad, ephemeris.dt_min, beta_min)
    metrics, gradient = relaxed_metrics(
        moving,
        ephemeris.fixed,
        ephemeris.sun,
        objective.tiles,
        objective.sensors,
        objective.fold,
        scales,
        grad_metrics,
    )
    return metrics, None if grad_metrics is None else torch.from_numpy(gradient).to(ephemeris.moving)
