"""The differentiable orbits that a term's `relaxed` sees, and the bridge from a back end to autograd."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import AnyArray, Floats, Ints, constants_like, sent_to, to_numpy
from orbitune.kernels.sampled import soft_waiting_shares
from orbitune.loss.backends import Backend, LossEphemeris, MetricsAndGradient, Request
from orbitune.loss.relaxations import soft_visibility
from orbitune.loss.visibility import visibility
from orbitune.orbits.elements import Elements
from orbitune.orbits.propagation import Ephemeris, Propagator
from orbitune.problem.objective import Objective
from orbitune.problem.view import Orbits
from orbitune.problem.windows import Batch, Grid

# A back end that lacks only its last argument, the loss's gradient in the metrics.
BoundBackend = Callable[[Tensor | None], MetricsAndGradient]


class RelaxedOrbits(Orbits):
    """Designs in a batch's windows, propagated by dsgp4, with soft coverage and revisit from a back end."""

    _max_visibilities = 12_000_000  # each takes about 150 bytes in autograd's graph

    def __init__(self, elements: Elements, batch: Batch, propagator: Propagator, backend: Backend) -> None:
        super().__init__(batch.grid.problem)
        self.device = str(elements.raan_rad.device)
        self._tensors = elements
        self._batch = batch
        self._propagator = propagator
        self._backend = backend

    @classmethod
    def at(cls, moving: Tensor, batch: Batch, backend: Backend) -> Self:
        """Build orbits of which only the positions are known, laid out as `LossEphemeris.moving` is."""
        no_propagator: Any = None
        orbits = cls(Elements(*moving.new_zeros((6, *moving.shape[1:3]))), batch, no_propagator, backend)
        orbits.once("ephemeris", lambda: SimpleNamespace(earth_fixed=moving, upsampled_earth_fixed=moving))
        return orbits

    @property
    def tau_deg(self) -> float:  # type: ignore[override]
        return self._batch.temperatures[self._objective_index].tau_coverage_deg

    @property
    def beta_min(self) -> float:  # type: ignore[override]
        return self._batch.temperatures[self._objective_index].beta_min

    @property
    def chance(self) -> float:  # type: ignore[override]
        return self._batch.chance

    @property
    def teme_km(self) -> Tensor:
        return self._ephemeris.teme_km.permute(1, 0, 2, 4, 3)

    def weighted_mean(self, coverage: AnyArray = 0.0, longest_gap_min: AnyArray = 0.0) -> Tensor:
        """Return these multiples of the mean coverage and the mean revisit time, added up, [designs].

        With -1 and lambda, this is the paper's loss (Eq. 9, 12 and 13). The multiples are numbers, or NumPy
        arrays [designs]. The sum is linear, so its gradient in each target's metrics is known before they
        are, and one call of the back end goes both forwards and backwards.
        """
        moving = self._backend_positions
        multiples = np.reshape(np.broadcast_arrays(coverage, longest_gap_min), (2, 1, -1, 1))
        grad_metrics = self._array(multiples * (self._objective.weight / len(moving)))
        metrics, gradient = self._bind_for_both_metrics()(grad_metrics if moving.requires_grad else None)
        self._cache["soft metrics", self._objective_index] = metrics
        value = (metrics * grad_metrics).sum((0, 1, 3))
        return value if gradient is None else with_gradient(moving, value, gradient)

    def resampled(self, step_min: float | None = None, longer_min: float = 0.0) -> Self:
        batch = replace(self._batch, grid=self._grid.resampled(step_min, longer_min))
        if step_min:  # a term that names a step wants detail, so it gets no shortcut in propagation
            batch = replace(batch, rough=False, hold_phase=False)
        other = type(self)(self._tensors, batch, self._propagator, self._backend)
        other._objective_index = self._objective_index
        return other

    def log(self, name: str, values: AnyArray) -> None:
        self._batch.logged[f"soft_{name}"] = self._array(values).detach()

    @property
    def _ephemeris(self) -> Ephemeris:
        """The propagated positions, which all terms and objectives share."""
        return self.once("ephemeris", lambda: ephemeris_of(self._propagator, self._tensors, self._batch))

    @property
    def _backend_positions(self) -> Tensor:
        """Single precision, which is all that the faster back ends have, is quicker to interpolate."""
        is_dense = self._problem.settings.backend_name(self._tensors.raan_rad.device.type) == "dense"
        return self._ephemeris.earth_fixed if is_dense else self._ephemeris.upsampled_earth_fixed

    def _bind(self, tau_deg: float, series: str | None = None) -> BoundBackend:
        """The graph keeps the result for its backward pass, so that must not hold `self` and its graph."""
        return partial(self._backend, self._request(self._grid, tau_deg, series))

    def _request(self, grid: Grid, tau_deg: float, series: str | None = None) -> Request:
        moving, approximate = self._backend_positions, self._batch.approximate
        ephemeris = LossEphemeris(moving, grid.fleet, grid.sun, grid.dt_min, approximate, series)
        return Request(ephemeris, self._objective, math.radians(tau_deg), self.beta_min)

    def _bind_for_both_metrics(self) -> BoundBackend:
        tau_coverage_deg, tau_revisit_deg, _ = self._batch.temperatures[self._objective_index]
        if tau_coverage_deg == tau_revisit_deg:
            return self._bind(tau_coverage_deg)
        run_coverage, run_revisit = self._bind(tau_coverage_deg), self._bind(tau_revisit_deg)

        def run_twice(grad: Tensor | None) -> MetricsAndGradient:
            grads: Any = None, None
            if grad is not None:
                grads = constants_like(grad, np.eye(2))[..., None, None, None] * grad
            for_coverage, by_coverage = run_coverage(grads[0])
            for_revisit, by_revisit = run_revisit(grads[1])
            metrics = torch.stack([for_coverage[0], for_revisit[1]])
            return metrics, None if by_coverage is None or by_revisit is None else by_coverage + by_revisit

        return run_twice

    @property
    def _objective(self) -> Objective:
        return self._batch.objectives[self._objective_index]

    @property
    def _elements(self) -> Elements:
        return self._tensors

    @property
    def _grid(self) -> Grid:
        return self._batch.grid

    @property
    def _moving(self) -> Tensor:
        return self._ephemeris.earth_fixed

    def _array(self, array: AnyArray) -> Tensor:
        if isinstance(array, Tensor):
            return array
        return sent_to(self._tensors.raan_rad, torch.tensor(np.ascontiguousarray(array)))

    def _coverage_and_gaps(self) -> Tensor:
        """The gradient of each target's metrics takes a second call of the back end."""

        def join_graph() -> Tensor:
            run = self._bind_for_both_metrics()
            metrics = self.once(("soft metrics", self._objective_index), lambda: run(None)[0])
            return _ExternalGradient.apply(
                self._backend_positions, metrics.double(), lambda grad: run(grad)[1]
            )

        return self.once(("soft metrics in graph", self._objective_index), join_graph)

    def _waiting(self, minutes: Floats) -> Tensor:
        steps = (minutes / self._grid.dt_min).round(9)
        whole = steps.astype(np.int64)
        if (whole == steps).all():
            return self._waiting_steps(whole)
        before, after = self._waiting_steps(np.concatenate([whole, whole + 1], -1)).chunk(2, -1)
        return before.lerp(after, before.new_tensor(steps - whole))

    def _waiting_steps(self, steps: Ints) -> Tensor:
        """Return the share of moments whose response time exceeds so many steps, [windows, designs, n]."""
        run = self._bind(self._batch.temperatures[self._objective_index].tau_revisit_deg, "misses")
        moving, weight = self._backend_positions, self._objective.weight
        windows, designs, _, _, times = moving.shape
        key = "soft misses", self._objective_index
        misses = self.once(key, lambda: to_numpy(run(None)[0][2:]).reshape(times, -1, len(weight)))
        by_fleet = steps.reshape(windows * designs, -1).copy()

        def backward(grad: Tensor) -> Tensor | None:
            grad_shares = grad.cpu().numpy().astype(float).reshape(by_fleet.shape)
            grad_metrics = np.zeros((2 + times, *misses.shape[1:]))
            soft_waiting_shares(misses, weight, by_fleet, grad_shares, grad_metrics[2:])
            return run(grad.new_tensor(grad_metrics).view(2 + times, windows, designs, -1))[1]

        shares = soft_waiting_shares(misses, weight, by_fleet, np.zeros(by_fleet.shape), misses[:0])
        return _ExternalGradient.apply(moving, self._array(shares.reshape(steps.shape)).double(), backward)

    def _visibility(self, positions: Tensor, sun: Tensor) -> Tensor:
        tau_rad = math.radians(self.tau_deg)
        sites = constants_like(positions, self._objective.table)
        step = partial(soft_visibility, tau_rad=tau_rad)
        return visibility(positions, self._objective.sensors, sun, sites, step, self._grid.dt_min, tau_rad)


def ephemeris_of(propagator: Propagator, elements: Elements, batch: Batch) -> Ephemeris:
    """Return the ephemeris of some designs on a batch's grid, with the shortcuts that the batch allows."""
    grid = batch.grid
    shortcuts = {name: getattr(batch, name) for name in ("approximate", "rough", "knots_only", "hold_phase")}
    return Ephemeris(propagator, elements, grid.minutes, grid.dt_min, grid.sidereal_rad, **shortcuts)


def with_gradient(positions: Tensor, value: Tensor, gradient: Tensor) -> Tensor:
    """Join a kernel's value to the graph, given its gradient in the last three axes of the positions."""
    return _ExternalGradient.apply(
        positions, value, lambda grad: gradient * grad.to(gradient)[..., None, None, None]
    )


class _ExternalGradient(torch.autograd.Function):
    """A value whose gradient in the positions comes from a function outside autograd."""

    @staticmethod
    def forward(
        context: Any, positions: Tensor, value: Tensor, backward: Callable[[Tensor], Tensor]
    ) -> Tensor:
        context.external_backward = backward
        context.save_for_backward(positions)
        return value.clone()

    @staticmethod
    def backward(context: Any, grad_value: Tensor) -> tuple[Tensor, None, None]:
        with torch.no_grad():
            gradient = context.external_backward(grad_value.detach())
        if torch.is_grad_enabled():  # the caller may differentiate again
            gradient = _NoSecondDerivative.apply(gradient, grad_value, *context.saved_tensors)
        return gradient, None, None


class _NoSecondDerivative(torch.autograd.Function):
    """Raises where autograd would silently take an external gradient for a constant."""

    @staticmethod
    def forward(context: Any, gradient: Tensor, *sources: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(context: Any, grad_gradient: Tensor) -> Any:
        raise NotImplementedError(
            "Orbitune's loss has no second derivatives, as its back ends supply only a gradient. "
            "Take finite differences of that gradient, or build a term on orbits.visibility()."
        )
