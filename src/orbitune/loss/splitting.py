"""Dividing a back end's work: to bound its memory, between DDP's ranks, or between time grids."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, distributed

from orbitune.arrays import Ints, sent_to
from orbitune.kernels.lanes import WIDTH
from orbitune.loss.backends import Backend, MetricsAndGradient, Request
from orbitune.problem.objective import Objective

# The fleets times samples times targets that a kernel takes at once, if it stores series of that size.
VALUES_IN_SERIES = {"cpu": 4_000_000, "cuda": 200_000_000}


def in_pieces(
    backend: Backend, request: Request, grad_metrics: Tensor | None, rank: int = 0, ranks: int = 1
) -> MetricsAndGradient:
    """Give a back end so few targets at a time that its series fit in memory, and only this rank's share."""
    moving, objective = request.ephemeris.moving, request.objective
    values = moving[:, :, 0, 0].numel() * len(objective) * objective.fold
    pieces = ranks * math.ceil(values / VALUES_IN_SERIES["cpu" if moving.is_cpu else "cuda"] / ranks)
    if pieces == 1:
        return backend(request, grad_metrics)
    rows = request.ephemeris.rows if grad_metrics is None else 2
    metrics = moving.new_zeros((rows, *moving.shape[:2], len(objective)))
    gradient = torch.zeros_like(moving)
    for index, piece in _pieces(objective, pieces)[rank::ranks]:
        index = sent_to(moving, index)
        grad = None if grad_metrics is None else grad_metrics[..., index]
        piece_metrics, piece_gradient = backend(request._replace(objective=piece), grad)
        metrics[..., index] = piece_metrics.to(metrics)
        if piece_gradient is not None:
            gradient += piece_gradient
    return metrics, None if grad_metrics is None else gradient


@lru_cache(maxsize=16)
def _pieces(objective: Objective, count: int) -> list[tuple[Ints, Objective]]:
    """Split an objective into at most so many sets of neighboring targets, each with its indices."""
    indices = np.array_split(objective.tiles.order, min(count, len(objective)))
    return [(index, objective.take(index)) for index in indices]


def sharded(backend: Backend, rank: int, ranks: int) -> Backend:
    """Share a back end's work between the ranks of a distributed run.

    They divide the targets or, if those are too few to fill their tiles, the designs. Every rank gets all the
    metrics. DDP's mean of the ranks' gradients is the whole gradient.
    """

    def run(request: Request, grad_metrics: Tensor | None) -> MetricsAndGradient:
        designs = request.ephemeris.moving.shape[1]
        if len(request.objective) >= ranks * WIDTH or designs < ranks:
            metrics, gradient = in_pieces(backend, request, grad_metrics, rank, ranks)
        else:
            metrics, gradient = by_designs(
                backend, [(np.arange(rank, designs, ranks), request)], grad_metrics
            )
        distributed.all_reduce(metrics)
        return metrics, None if gradient is None else ranks * gradient

    return run


def by_designs(
    backend: Backend, shares: Sequence[tuple[Ints, Request]], grad_metrics: Tensor | None
) -> MetricsAndGradient:
    """Call a back end for each share of the designs, with that share's request. All have the same `moving`.

    A share may have fewer times than `moving`. The results are 0 for whatever no share has.
    """
    first = shares[0][1]
    moving = first.ephemeris.moving.detach()
    rows = first.ephemeris.rows if grad_metrics is None else 2
    metrics = moving.new_zeros((rows, *moving.shape[:2], len(first.objective)))
    gradient = torch.zeros_like(moving)
    for designs, request in shares:
        index, times = sent_to(moving, designs), request.ephemeris.sun.shape[1]
        grad = grad_metrics
        if grad is not None and grad.shape[2] != 1:
            grad = grad[:, :, index]
        ephemeris = request.ephemeris._replace(moving=moving[:, index, ..., :times])
        share_metrics, share_gradient = backend(request._replace(ephemeris=ephemeris), grad)
        metrics[:, :, index] = share_metrics.to(metrics)
        if share_gradient is not None:
            gradient[:, index, ..., :times] = share_gradient
    return metrics, None if grad_metrics is None else gradient
