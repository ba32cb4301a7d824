"""One back end's work shared between the ranks of a distributed run, by targets."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, distributed

from orbitune.arrays import Floats, Ints
from orbitune.kernels.lanes import WIDTH
from orbitune.objective.backend import Backend, Scene
from orbitune.problem.goal import Goal


def sharded(backend: Backend, rank: int, ranks: int) -> Backend:
    """Every rank gets all the figures. DDP's mean of the ranks' gradients is the whole gradient."""

    @lru_cache(maxsize=16)
    def share(goal: Goal) -> tuple[Ints, Goal]:
        index = goal.tiles.order[np.arange(len(goal)) // WIDTH % ranks == rank]
        return index, goal.take(index)

    def run(
        scene: Scene, goal: Goal, tau_rad: float, beta_min: float, slopes: Floats | None
    ) -> tuple[Floats, Tensor | None]:
        index, own = share(goal)
        figures = np.zeros((2, *scene.moving.shape[:2], len(goal)))
        gradient = None if slopes is None else torch.zeros_like(scene.moving)
        if len(own):
            own_slopes = None if slopes is None else ranks * slopes[..., index]
            figures[..., index], gradient = backend(scene, own, tau_rad, beta_min, own_slopes)
        total = torch.as_tensor(figures, device=scene.moving.device)
        distributed.all_reduce(total)
        return total.cpu().numpy(), gradient

    return run
