"""From positions to one objective's relaxed loss, by any back end."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.extensions import function_of
from orbitune.problem.objective import Objective
from orbitune.problem.temperatures import Temperatures
from orbitune.relaxed.autograd import Autograd
from orbitune.relaxed.backend import Backend, LossEphemeris
from orbitune.relaxed.fused import fused
from orbitune.relaxed.relaxations import ALTERNATIVES, Relaxations
from orbitune.settings.root import Settings

_COVERAGE, _REVISIT = np.eye(2)[:, :, None, None, None]


def backend_for(settings: Settings, device_type: str) -> Backend:
    """The back end that the settings ask for on this kind of device, with their relaxations."""
    name = settings.backend_name(device_type)
    if name == "fused":
        return fused
    chosen = {key: getattr(settings.relaxations, key) for key in settings.relaxations.swapped}
    swapped: dict[str, Any] = {
        key: ALTERNATIVES[choice] if isinstance(choice, str) else function_of(f"relaxations.{key}", choice)
        for key, choice in chosen.items()
    }
    return Autograd(name == "dense", Relaxations(**swapped))


class RelaxedLoss(NamedTuple):
    """An objective's relaxed loss and metrics for each design, as means over the windows."""

    value: Tensor
    coverage_pct: Floats
    mean_max_revisit_min: Floats


def relaxed_loss(
    ephemeris: LossEphemeris, objective: Objective, temperatures: Temperatures, backend: Backend
) -> RelaxedLoss:
    tau_coverage, tau_revisit = (math.radians(tau) for tau in temperatures[:2])
    beta, weights, windows = temperatures.beta_min, objective.weights, len(ephemeris.moving)
    shares: Floats = objective.weight[None, None] / windows
    worst_shares, soft_worst = shares, None
    if weights.over_targets == "max":
        revisits = backend(ephemeris, objective, tau_revisit, beta, None)[0][1]
        soft_worst, worst_shares = _soft_worst(np.where(objective.weight > 0, revisits, -np.inf), beta)

    # The loss is linear, so it gives its own gradient in each target's metrics.
    grad_coverage, grad_revisit = (
        weights.loss(shares * _COVERAGE, 0.0),
        weights.loss(0.0, worst_shares * _REVISIT),
    )
    wanted = ephemeris.moving.requires_grad
    if tau_coverage == tau_revisit:
        metrics, gradient = backend(
            ephemeris, objective, tau_revisit, beta, grad_coverage + grad_revisit if wanted else None
        )
    else:
        metrics, gradient = backend(ephemeris, objective, tau_revisit, beta, grad_revisit if wanted else None)
        other, other_gradient = backend(
            ephemeris, objective, tau_coverage, beta, grad_coverage if wanted else None
        )
        metrics[0] = other[0]
        gradient = None if gradient is None or other_gradient is None else gradient + other_gradient

    coverage, revisit = (metrics * shares).sum((1, 3))
    total = weights.loss(coverage, revisit if soft_worst is None else soft_worst)
    value = torch.as_tensor(total, device=ephemeris.moving.device)
    return RelaxedLoss(
        KnownGradient.apply(ephemeris.moving, value, gradient) if wanted else value, 100 * coverage, revisit
    )


def _soft_worst(revisits: Floats, beta_min: float) -> tuple[Floats, Floats]:
    """The log of the mean of exponentials over windows and targets, and each one's share in it."""
    worst = revisits.max((0, 2), keepdims=True)
    powers = np.exp((revisits - worst) / beta_min)
    total, count = powers.sum((0, 2), keepdims=True), np.isfinite(revisits).sum((0, 2), keepdims=True)
    return (worst + beta_min * np.log(total / count)).ravel(), powers / total


class KnownGradient(torch.autograd.Function):
    """Joins a kernel's gradient in the positions to the graph that leads to them."""

    @staticmethod
    def forward(context: Any, positions: Tensor, value: Tensor, gradient: Tensor) -> Tensor:
        context.save_for_backward(gradient)
        return value.clone()

    @staticmethod
    def backward(context: Any, grad_value: Tensor) -> tuple[Tensor, None, None]:
        return context.saved_tensors[0] * grad_value[..., None, None, None], None, None
