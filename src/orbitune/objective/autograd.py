"""The two back ends that PyTorch differentiates: the dense reference, and one in bounded memory."""

import itertools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.objective.backend import LossEphemeris
from orbitune.objective.gates import visibility
from orbitune.objective.relaxations import leaky_gaps, noisy_or, soft_maximum
from orbitune.problem.objective import Objective

PAIRS_IN_CHUNK = {"cpu": 500_000, "cuda": 16_000_000}  # each takes about 100 bytes


def dense(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Floats | None,
) -> tuple[Floats, Tensor | None]:
    """Every satellite, time and target at once, in float64."""
    return _in_chunks(
        ephemeris, objective, tau_rad, beta_min, grad_metrics, len(objective), torch.float64, leaky_gaps
    )


def chunked(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Floats | None,
) -> tuple[Floats, Tensor | None]:
    """Some targets at a time, in float32. Memory does not grow with the number of targets."""
    size = max(
        1,
        PAIRS_IN_CHUNK[ephemeris.moving.device.type] // (len(objective.sensors) * ephemeris.moving.shape[-1]),
    )
    return _in_chunks(
        ephemeris, objective, tau_rad, beta_min, grad_metrics, size, torch.float32, _scanned_gaps
    )


def _in_chunks(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Floats | None,
    size: int,
    dtype: torch.dtype,
    gaps: Callable[[Tensor, float], Tensor],
) -> tuple[Floats, Tensor | None]:
    def tensor(array: Floats) -> Tensor:
        return torch.tensor(array, dtype=dtype, device=ephemeris.moving.device)

    fixed, sun, sensors, sites = map(
        tensor, (ephemeris.fixed, ephemeris.sun, objective.sensors, objective.table)
    )
    windows, designs = ephemeris.moving.shape[:2]
    metrics = sites.new_empty((2, windows, designs, len(objective)))
    weights = None if grad_metrics is None else tensor(np.broadcast_to(grad_metrics, metrics.shape))
    gradient = torch.zeros_like(ephemeris.moving)
    for w, d, first in itertools.product(range(windows), range(designs), range(0, len(objective), size)):
        some = slice(first, first + size)
        with torch.set_grad_enabled(weights is not None):
            moving = ephemeris.moving[w, d].detach().to(dtype).requires_grad_(weights is not None)
            c = visibility(torch.cat([moving, fixed[w]]), sensors, sun[w], sites[some], tau_rad)
            coverage = noisy_or(c, objective.fold)
            part = torch.stack([coverage.mean(0), soft_maximum(gaps(coverage, ephemeris.dt_min), beta_min)])
        metrics[:, w, d, some] = part.detach()
        if weights is not None:
            gradient[w, d] += torch.autograd.grad(part, moving, weights[:, w, d, some])[0]
    return metrics.double().cpu().numpy(), None if weights is None else gradient


def _scanned_gaps(coverage: Tensor, dt_min: float) -> Tensor:
    """`leaky_gaps` in log2(times) rounds, since a GPU is slow at long loops of small steps."""
    kept, reach = 1 - coverage, 1
    gaps = kept * dt_min
    while reach < len(gaps):
        gaps = torch.cat([gaps[:reach], gaps[reach:] + kept[reach:] * gaps[:-reach]])
        kept = torch.cat([kept[:reach], kept[reach:] * kept[:-reach]])
        reach *= 2
    return gaps
