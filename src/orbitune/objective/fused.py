"""The CPU back end: the kernel of `kernels.relaxed`, which has a backward pass of its own."""

import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.kernels.relaxed_layout import relaxed_figures
from orbitune.objective.backend import Scene
from orbitune.problem.goal import Goal


def fused(
    scene: Scene, goal: Goal, tau_rad: float, beta_min: float, slopes: Floats | None
) -> tuple[Floats, Tensor | None]:
    moving, scales = scene.moving.detach().cpu().numpy(), (tau_rad, scene.dt_min, beta_min)
    figures, gradient = relaxed_figures(
        moving, scene.fixed, scene.sun, goal.tiles, goal.sensors, goal.fold, scales, slopes
    )
    return figures, None if slopes is None else torch.from_numpy(gradient).to(scene.moving)
