"""From positions to each target's soft coverage and longest gap, by any back end."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import AnyArray, Floats, Ints
from orbitune.extensions import function_of
from orbitune.kernels.waiting import waiting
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


class SoftMetrics:
    """One objective's soft coverage (0 to 1) and longest gap (minutes), inside the autograd graph."""

    def __init__(
        self, ephemeris: LossEphemeris, objective: Objective, temperatures: Temperatures, backend: Backend
    ) -> None:
        self._ephemeris, self._objective, self._temperatures = ephemeris, objective, temperatures
        self._backend = backend
        self._values: Floats | None = None
        self._by_target: Tensor | None = None
        self._misses: Floats | None = None

    def by_target(self) -> Tensor:
        """[2, windows, designs, targets]. A gradient through them takes a second pass of the back end."""
        if self._by_target is None:
            moving = self._ephemeris.moving
            values = self._pass(None)[0] if self._values is None else self._values
            # The graph must not hold this object, which holds the graph.
            again = SoftMetrics(self._ephemeris, self._objective, self._temperatures, self._backend)
            self._by_target = FirstOrder.apply(
                moving, _double(moving, values), lambda grad: again._pass(grad.cpu().numpy())[1]
            )
        return self._by_target

    def weighted_mean(self, coverage: AnyArray, longest_gap_min: AnyArray) -> Tensor:
        """[designs], from weights that are numbers or NumPy arrays [designs].

        The mean is linear, so its gradient in each target's metrics is known before they are. One pass of the
        back end then goes forwards and backwards, while the data is at hand.
        """
        moving = self._ephemeris.moving
        weights = np.reshape(np.broadcast_arrays(coverage, longest_gap_min), (2, 1, -1, 1))
        shares = weights * (self._objective.weight / len(moving))
        self._values, gradient = self._pass(shares if moving.requires_grad else None)
        value = _double(moving, (self._values * shares).sum((0, 1, 3)))
        return value if gradient is None else with_gradient(moving, value, gradient)

    def waiting(self, waits: Ints) -> Tensor:
        """[windows, designs, n]: the share of moments that wait more than so many samples, given likewise."""
        moving, weight, backend = self._ephemeris.moving, self._objective.weight, self._backend
        tau_rad = math.radians(self._temperatures.tau_revisit_deg)
        given = (
            self._ephemeris._replace(with_misses=True),
            self._objective,
            tau_rad,
            self._temperatures.beta_min,
        )
        if self._misses is None:
            self._misses = backend(*given, None)[0][2:].reshape(moving.shape[-1], -1, len(weight))
        misses, flat = self._misses, waits.reshape(-1, waits.shape[-1]).copy()

        def pull_back(grad: Tensor) -> Tensor | None:
            rows = np.zeros((2 + len(misses), *misses.shape[1:]))
            waiting(misses, weight, flat, grad.cpu().numpy().astype(float).reshape(flat.shape), rows[2:])
            return backend(*given, rows.reshape(len(rows), *moving.shape[:2], -1))[1]

        shares = waiting(misses, weight, flat, np.zeros(flat.shape), misses[:0])
        return FirstOrder.apply(moving, _double(moving, shares.reshape(waits.shape)), pull_back)

    def _pass(self, grad_metrics: Floats | None) -> tuple[Floats, Tensor | None]:
        """As a `Backend` does. The two metrics take a call each if their temperatures differ."""
        tau_coverage, tau_revisit = (math.radians(tau) for tau in self._temperatures[:2])
        scene, beta_min = (self._ephemeris, self._objective), self._temperatures.beta_min
        if tau_coverage == tau_revisit:
            return self._backend(*scene, tau_revisit, beta_min, grad_metrics)
        (first, one), (second, other) = (
            self._backend(*scene, tau, beta_min, None if grad_metrics is None else own * grad_metrics)
            for tau, own in ((tau_coverage, _COVERAGE), (tau_revisit, _REVISIT))
        )
        return np.array([first[0], second[1]]), None if one is None or other is None else one + other


def _double(positions: Tensor, values: Floats) -> Tensor:
    """Metrics keep double precision, whatever the positions have."""
    return positions.new_tensor(values, dtype=torch.float64)


def with_gradient(positions: Tensor, value: Tensor, gradient: Tensor) -> Tensor:
    """A kernel's value, joined to the graph by its gradient in the last three axes of the positions."""
    return FirstOrder.apply(
        positions, value, lambda grad: gradient * grad.to(gradient)[..., None, None, None]
    )


class FirstOrder(torch.autograd.Function):
    """A value whose gradient in the positions comes from outside autograd, and so has none of its own."""

    @staticmethod
    def forward(
        context: Any, positions: Tensor, value: Tensor, pull_back: Callable[[Tensor], Tensor]
    ) -> Tensor:
        context.pull_back = pull_back
        context.save_for_backward(positions)
        return value.clone()

    @staticmethod
    def backward(context: Any, grad_value: Tensor) -> tuple[Tensor, None, None]:
        with torch.no_grad():
            gradient = context.pull_back(grad_value.detach())
        if torch.is_grad_enabled():  # the caller may differentiate again
            gradient = _NoSecondOrder.apply(gradient, grad_value, *context.saved_tensors)
        return gradient, None, None


class _NoSecondOrder(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, gradient: Tensor, *sources: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(context: Any, grad_gradient: Tensor) -> Any:
        raise NotImplementedError(
            "Orbitune's loss has no second derivatives, as its back ends supply only a gradient. "
            "Take finite differences of that gradient, or build a term on orbits.visibility()."
        )
