"""The two back ends that PyTorch differentiates: the dense reference, and one in bounded memory."""

import itertools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.objective.backend import Scene
from orbitune.objective.gates import visibility
from orbitune.objective.relaxations import leaky_gaps, noisy_or, soft_maximum
from orbitune.problem.goal import Goal

PAIRS_IN_CHUNK = {"cpu": 500_000, "cuda": 16_000_000}  # each takes about 100 bytes


def dense(
    scene: Scene, goal: Goal, tau_rad: float, beta_min: float, slopes: Floats | None
) -> tuple[Floats, Tensor | None]:
    """Every satellite, time and target at once, in float64."""
    return _in_chunks(scene, goal, tau_rad, beta_min, slopes, len(goal), torch.float64, leaky_gaps)


def chunked(
    scene: Scene, goal: Goal, tau_rad: float, beta_min: float, slopes: Floats | None
) -> tuple[Floats, Tensor | None]:
    """Some targets at a time, in float32. Memory does not grow with the number of targets."""
    size = max(1, PAIRS_IN_CHUNK[scene.moving.device.type] // (len(goal.sensors) * scene.moving.shape[-1]))
    return _in_chunks(scene, goal, tau_rad, beta_min, slopes, size, torch.float32, _scanned_gaps)


def _in_chunks(
    scene: Scene,
    goal: Goal,
    tau_rad: float,
    beta_min: float,
    slopes: Floats | None,
    size: int,
    dtype: torch.dtype,
    gaps: Callable[[Tensor, float], Tensor],
) -> tuple[Floats, Tensor | None]:
    def tensor(array: Floats) -> Tensor:
        return torch.tensor(array, dtype=dtype, device=scene.moving.device)

    fixed, sun, sensors, sites = map(tensor, (scene.fixed, scene.sun, goal.sensors, goal.table))
    windows, designs = scene.moving.shape[:2]
    figures = sites.new_empty((2, windows, designs, len(goal)))
    weights = None if slopes is None else tensor(np.broadcast_to(slopes, figures.shape))
    gradient = torch.zeros_like(scene.moving)
    for w, d, first in itertools.product(range(windows), range(designs), range(0, len(goal), size)):
        some = slice(first, first + size)
        with torch.set_grad_enabled(weights is not None):
            moving = scene.moving[w, d].detach().to(dtype).requires_grad_(weights is not None)
            c = visibility(torch.cat([moving, fixed[w]]), sensors, sun[w], sites[some], tau_rad)
            coverage = noisy_or(c, goal.fold)
            part = torch.stack([coverage.mean(0), soft_maximum(gaps(coverage, scene.dt_min), beta_min)])
        figures[:, w, d, some] = part.detach()
        if weights is not None:
            gradient[w, d] += torch.autograd.grad(part, moving, weights[:, w, d, some])[0]
    return figures.double().cpu().numpy(), None if weights is None else gradient


def _scanned_gaps(coverage: Tensor, dt_min: float) -> Tensor:
    """`leaky_gaps` in log2(times) rounds, since a GPU is slow at long loops of small steps."""
    kept, reach = 1 - coverage, 1
    gaps = kept * dt_min
    while reach < len(gaps):
        gaps = torch.cat([gaps[:reach], gaps[reach:] + kept[reach:] * gaps[:-reach]])
        kept = torch.cat([kept[:reach], kept[reach:] * kept[:-reach]])
        reach *= 2
    return gaps
