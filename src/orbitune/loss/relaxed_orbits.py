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

from orbitune.arrays import AnyArray, Floats, Ints
from orbitune.kernels.sampled import soft_waiting_shares
from orbitune.loss.backends import Backend, LossEphemeris
from orbitune.loss.relaxations import soft_visibility
from orbitune.loss.visibility import visibility
from orbitune.orbits.elements import Elements
from orbitune.orbits.propagation import Ephemeris, Propagator
from orbitune.problem.objective import Objective
from orbitune.problem.view import Orbits
from orbitune.problem.windows import Batch, Grid, Temperatures


class RelaxedOrbits(Orbits):
    """Designs in a batch's windows, propagated by dsgp4, with soft coverage and revisit from a back end."""

    _max_visibilities = 12_000_000  # each takes about 150 bytes in autograd's graph

    def __init__(self, elements: Elements, batch: Batch, propagator: Propagator, backend: Backend) -> None:
        super().__init__(batch.grid.problem)
        self._tensors = elements
        self._batch = batch
        self._propagator = propagator
        self._backend = backend
        self.chance = batch.chance

    @classmethod
    def at(cls, moving: Tensor, batch: Batch, backend: Backend) -> Self:
        """Build orbits of which only the positions are known, laid out as `LossEphemeris.moving` is."""
        no_propagator: Any = None
        orbits = cls(Elements(*moving.new_zeros((6, *moving.shape[1:3]))), batch, no_propagator, backend)
        orbits.once("ephemeris", lambda: SimpleNamespace(earth_fixed=moving, upsampled_earth_fixed=moving))
        return orbits

    @property
    def designs(self) -> int:
        return len(self._tensors.raan_rad)

    @property
    def tau_deg(self) -> float:  # type: ignore[override]
        return self._batch.temperatures[self._objective_index].tau_coverage_deg

    @property
    def beta_min(self) -> float:  # type: ignore[override]
        return self._batch.temperatures[self._objective_index].beta_min

    @property
    def teme_km(self) -> Tensor:
        return self._ephemeris.teme_km.permute(1, 0, 2, 4, 3)

    def weighted_mean(self, coverage: AnyArray = 0.0, longest_gap_min: AnyArray = 0.0) -> Tensor:
        return self._soft_metrics.weighted_mean(coverage, longest_gap_min)

    def resampled(self, step_min: float | None = None, longer_min: float = 0.0) -> Self:
        batch = replace(self._batch, grid=self._grid.resampled(step_min, longer_min))
        if step_min:  # a term that names a step is after detail, so it gets no shortcut in propagation
            batch = replace(batch, rough=False, hold_phase=False)
        other = type(self)(self._tensors, batch, self._propagator, self._backend)
        other._objective_index = self._objective_index
        return other

    def log(self, name: str, values: AnyArray) -> None:
        self._batch.logged[f"soft_{name}"] = self._array(values).detach()

    @property
    def _ephemeris(self) -> Ephemeris:
        """The propagated positions, which all terms and objectives share."""
        batch, grid = self._batch, self._grid
        return self.once(
            "ephemeris",
            lambda: Ephemeris(
                self._propagator,
                self._tensors,
                grid.minutes,
                grid.dt_min,
                grid.sidereal_rad,
                approximate=batch.approximate,
                rough=batch.rough,
                knots_only=batch.knots_only,
                hold_phase=batch.hold_phase,
            ),
        )

    @property
    def _soft_metrics(self) -> "SoftMetrics":
        return self.once(("soft", self._objective_index), self._build_soft_metrics)

    def _build_soft_metrics(self) -> "SoftMetrics":
        batch, grid = self._batch, self._grid
        if self._problem.settings.backend_name(self._tensors.raan_rad.device.type) == "dense":
            moving = self._moving
        else:  # single precision, which is all that the other back ends have, is quicker to interpolate
            moving = self._ephemeris.upsampled_earth_fixed
        ephemeris = LossEphemeris(moving, grid.fleet, grid.sun, grid.dt_min, batch.approximate)
        return SoftMetrics(
            self._backend, ephemeris, self._objective, batch.temperatures[self._objective_index]
        )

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
        return torch.tensor(np.ascontiguousarray(array), device=self._tensors.raan_rad.device)

    def _coverage_and_gaps(self) -> Tensor:
        return self._soft_metrics.by_target()

    def _waiting(self, minutes: Floats) -> Tensor:
        steps = (minutes / self._grid.dt_min).round(9)
        whole = steps.astype(np.int64)
        if (whole == steps).all():
            return self._soft_metrics.waiting(whole)
        before, after = self._soft_metrics.waiting(np.concatenate([whole, whole + 1], -1)).chunk(2, -1)
        return before.lerp(after, before.new_tensor(steps - whole))

    def _visibility(self, positions: Tensor, sun: Tensor) -> Tensor:
        tau_rad = math.radians(self.tau_deg)
        sites = positions.new_tensor(self._objective.table)
        gate = partial(soft_visibility, tau_rad=tau_rad)
        return visibility(positions, self._objective.sensors, sun, sites, gate, self._grid.dt_min, tau_rad)


class SoftMetrics:
    """One objective's soft metrics from a back end, as tensors in the autograd graph of the positions."""

    def __init__(
        self, backend: Backend, ephemeris: LossEphemeris, objective: Objective, temperatures: Temperatures
    ) -> None:
        self._moving = ephemeris.moving
        self._weight = objective.weight
        # The graph keeps these two for its backward pass. They must not hold `self`, which holds the graph.
        self._run = partial(_run_backend, backend, ephemeris, objective, temperatures)
        self._run_with_misses = partial(
            backend,
            ephemeris._replace(with_misses=True),
            objective,
            math.radians(temperatures.tau_revisit_deg),
            temperatures.beta_min,
        )
        self._values: Floats | None = None
        self._by_target: Tensor | None = None
        self._misses: Floats | None = None

    def weighted_mean(self, coverage: AnyArray, longest_gap_min: AnyArray) -> Tensor:
        """Return these multiples of the mean coverage and the mean revisit time, added up, [designs].

        With -1 and lambda, this is the paper's loss (Eq. 9, 12 and 13). The multiples are numbers, or NumPy
        arrays [designs]. The sum is linear, so its gradient in each target's metrics is known before they
        are, and one call of the back end goes both forwards and backwards.
        """
        moving = self._moving
        multiples = np.reshape(np.broadcast_arrays(coverage, longest_gap_min), (2, 1, -1, 1))
        grad_metrics = multiples * (self._weight / len(moving))
        self._values, gradient = self._run(grad_metrics if moving.requires_grad else None)
        value = self._to_tensor((self._values * grad_metrics).sum((0, 1, 3)))
        return value if gradient is None else with_gradient(moving, value, gradient)

    def by_target(self) -> Tensor:
        """Return both metrics, [2, windows, designs, targets]. Their gradient takes a second call."""
        if self._by_target is None:
            run = self._run
            values = run(None)[0] if self._values is None else self._values
            self._by_target = _ExternalGradient.apply(
                self._moving, self._to_tensor(values), lambda grad: run(grad.cpu().numpy())[1]
            )
        return self._by_target

    def waiting(self, steps: Ints) -> Tensor:
        """Return the share of moments whose response time exceeds so many steps, [windows, designs, n]."""
        run, weight = self._run_with_misses, self._weight
        windows, designs, _, _, times = self._moving.shape
        if self._misses is None:
            self._misses = run(None)[0][2:].reshape(times, windows * designs, len(weight))
        misses = self._misses
        by_fleet = steps.reshape(windows * designs, -1).copy()

        def backward(grad: Tensor) -> Tensor | None:
            grad_shares = grad.cpu().numpy().astype(float).reshape(by_fleet.shape)
            grad_metrics = np.zeros((2 + times, *misses.shape[1:]))
            soft_waiting_shares(misses, weight, by_fleet, grad_shares, grad_metrics[2:])
            return run(grad_metrics.reshape(2 + times, windows, designs, -1))[1]

        shares = soft_waiting_shares(misses, weight, by_fleet, np.zeros(by_fleet.shape), misses[:0])
        return _ExternalGradient.apply(self._moving, self._to_tensor(shares.reshape(steps.shape)), backward)

    def _to_tensor(self, values: Floats) -> Tensor:
        """Metrics keep double precision, whatever the positions have."""
        return self._moving.new_tensor(values, dtype=torch.float64)


def _run_backend(
    backend: Backend,
    ephemeris: LossEphemeris,
    objective: Objective,
    temperatures: Temperatures,
    grad_metrics: Floats | None,
) -> tuple[Floats, Tensor | None]:
    """Call a back end once, or once for each of the two metrics if their temperatures differ."""

    def run(tau_deg: float, grad: Floats | None) -> tuple[Floats, Tensor | None]:
        return backend(ephemeris, objective, math.radians(tau_deg), temperatures.beta_min, grad)

    if temperatures.tau_coverage_deg == temperatures.tau_revisit_deg:
        return run(temperatures.tau_revisit_deg, grad_metrics)
    grad_coverage = grad_revisit = None
    if grad_metrics is not None:
        grad_coverage, grad_revisit = np.eye(2)[:, :, None, None, None] * grad_metrics
    for_coverage, by_coverage = run(temperatures.tau_coverage_deg, grad_coverage)
    for_revisit, by_revisit = run(temperatures.tau_revisit_deg, grad_revisit)
    metrics = np.array([for_coverage[0], for_revisit[1]])
    return metrics, None if by_coverage is None or by_revisit is None else by_coverage + by_revisit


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
