"""Dividing a back end's work: to bound its memory, between DDP's ranks, or between time grids."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, distributed

from orbitune.arrays import Ints, sent_to
from orbitune.kernels.lanes import WIDTH
from orbitune.loss.backends import Backend, LossEphemeris
from orbitune.problem.objective import Objective

# The fleets times samples times targets that a kernel takes at once, if it stores series of that size.
VALUES_IN_SERIES = {"cpu": 4_000_000, "cuda": 200_000_000}


def in_pieces(
    backend: Backend,
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Tensor | None,
    rank: int = 0,
    ranks: int = 1,
) -> tuple[Tensor, Tensor | None]:
    """Give a back end so few targets at a time that its series fit in memory, and only this rank's share."""
    moving = ephemeris.moving
    values = moving[:, :, 0, 0].numel() * len(objective) * objective.fold
    pieces = ranks * math.ceil(values / VALUES_IN_SERIES["cpu" if moving.is_cpu else "cuda"] / ranks)
    if pieces == 1:
        return backend(ephemeris, objective, tau_rad, beta_min, grad_metrics)
    rows = ephemeris.rows if grad_metrics is None else 2
    metrics = moving.new_zeros((rows, *moving.shape[:2], len(objective)))
    gradient = torch.zeros_like(moving)
    for index, piece in _pieces(objective, pieces)[rank::ranks]:
        index = sent_to(moving, index)
        grad = None if grad_metrics is None else grad_metrics[..., index]
        piece_metrics, piece_gradient = backend(ephemeris, piece, tau_rad, beta_min, grad)
        metrics[..., index] = piece_metrics.to(metrics)
        if piece_gradient is not None:
            gradient += piece_gradient
    return metrics, None if grad_metrics is None else gradient


@lru_cache(maxsize=16)
def _pieces(objective: Objective, count: int) -> list[tuple[Ints, Objective]]:
    """Split an objective into at most so many sets of neighbouring targets, each with its indices."""
    indices = np.array_split(objective.tiles.order, min(count, len(objective)))
    return [(index, objective.take(index)) for index in indices]


def sharded(backend: Backend, rank: int, ranks: int) -> Backend:
    """Share a back end's work between the ranks of a distributed run.

    They divide the targets or, if those are too few to fill their tiles, the designs. Every rank gets all the
    metrics. DDP's mean of the ranks' gradients is the whole gradient.
    """

    def run(
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Tensor | None,
    ) -> tuple[Tensor, Tensor | None]:
        moving = ephemeris.moving
        if len(objective) >= ranks * WIDTH or moving.shape[1] < ranks:
            metrics, gradient = in_pieces(
                backend, ephemeris, objective, tau_rad, beta_min, grad_metrics, rank, ranks
            )
        else:
            share = np.arange(rank, moving.shape[1], ranks), ephemeris
            metrics, gradient = by_designs(
                backend, moving, [share], objective, tau_rad, beta_min, grad_metrics
            )
        distributed.all_reduce(metrics)
        return metrics, None if gradient is None else ranks * gradient

    return run


def by_designs(
    backend: Backend,
    moving: Tensor,
    groups: Sequence[tuple[Ints, LossEphemeris]],
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Tensor | None,
) -> tuple[Tensor, Tensor | None]:
    """Call a back end for each group of the designs in `moving`, with all else of that group's ephemeris.

    A group may have fewer times than `moving`. The results are 0 for whatever no group has.
    """
    moving = moving.detach()
    rows = groups[0][1].rows if grad_metrics is None else 2
    metrics = moving.new_zeros((rows, *moving.shape[:2], len(objective)))
    gradient = torch.zeros_like(moving)
    for designs, ephemeris in groups:
        index, times = sent_to(moving, designs), ephemeris.sun.shape[1]
        grad = (
            grad_metrics if grad_metrics is None or grad_metrics.shape[2] == 1 else grad_metrics[:, :, index]
        )
        ephemeris = ephemeris._replace(moving=moving[:, index, ..., :times])
        group_metrics, group_gradient = backend(ephemeris, objective, tau_rad, beta_min, grad)
        metrics[:, :, index] = group_metrics.to(metrics)
        if group_gradient is not None:
            gradient[:, index, ..., :times] = group_gradient
    return metrics, None if grad_metrics is None else gradient
