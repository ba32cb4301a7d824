"""One back end's work shared between the ranks of a distributed run, by targets."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, distributed

from orbitune.arrays import Floats, Ints
from orbitune.kernels.lanes import WIDTH
from orbitune.problem.objective import Objective
from orbitune.relaxed.backend import Backend, LossEphemeris


def sharded(backend: Backend, rank: int, ranks: int) -> Backend:
    """Every rank gets all the metrics. DDP's mean of the ranks' gradients is the whole gradient."""

    @lru_cache(maxsize=16)
    def share(objective: Objective) -> tuple[Ints, Objective]:
        index = objective.tiles.order[np.arange(len(objective)) // WIDTH % ranks == rank]
        return index, objective.take(index)

    def run(
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Floats | None,
    ) -> tuple[Floats, Tensor | None]:
        index, own = share(objective)
        metrics = np.zeros((ephemeris.rows, *ephemeris.moving.shape[:2], len(objective)))
        gradient = None if grad_metrics is None else torch.zeros_like(ephemeris.moving)
        if len(own):
            own_grad = None if grad_metrics is None else ranks * grad_metrics[..., index]
            metrics[..., index], gradient = backend(ephemeris, own, tau_rad, beta_min, own_grad)
        total = torch.as_tensor(metrics, device=ephemeris.moving.device)
        distributed.all_reduce(total)
        return total.cpu().numpy(), gradient

    return run
