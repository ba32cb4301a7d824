"""The differentiable orbits that relaxed terms are taken on.

From positions to each target's soft coverage and longest gap, by any back end.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import AnyArray, Floats, Ints
from orbitune.kernels.sampled import waiting
from orbitune.loss.backends import Backend, LossEphemeris
from orbitune.loss.backends import backend_for as backend_for
from orbitune.loss.relaxations import soft_visibility
from orbitune.loss.visibility import visibility
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN
from orbitune.orbits.elements import Elements
from orbitune.orbits.harmonics import Harmonics
from orbitune.orbits.propagation import (
    LEAST_STRIDE,
    Propagator,
    between_knots,
    knot_places,
    turned_with_earth,
)
from orbitune.problem.objective import Objective
from orbitune.problem.view import Orbits
from orbitune.problem.windows import Batch, Grid, Temperatures

_COVERAGE, _REVISIT = np.eye(2)[:, :, None, None, None]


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


class RelaxedOrbits(Orbits):
    """Designs in a batch's windows, propagated by dsgp4."""

    _most_pairs = 12_000_000  # each takes about 150 bytes in autograd's graph

    def __init__(self, elements: Elements, batch: Batch, propagator: Propagator, backend: Backend) -> None:
        super().__init__(batch.grid.problem)
        self._tensors, self._batch, self._propagator, self._backend = elements, batch, propagator, backend
        self.chance = batch.chance

    @classmethod
    def at(cls, moving: Tensor, batch: Batch, backend: Backend) -> Self:
        """Orbits of which only the positions are known, as `LossEphemeris.moving` has them."""
        nothing: Any = None
        orbits = cls(Elements(*moving.new_zeros((6, *moving.shape[1:3]))), batch, nothing, backend)
        orbits.once("positions", lambda: moving)
        return orbits

    @property
    def designs(self) -> int:
        return len(self._tensors.raan_rad)

    @property
    def tau_deg(self) -> float:  # type: ignore[override]
        return self._batch.temperatures[self._n].tau_coverage_deg

    @property
    def beta_min(self) -> float:  # type: ignore[override]
        return self._batch.temperatures[self._n].beta_min

    @property
    def teme_km(self) -> Tensor:
        return self._teme_km().unflatten(1, (self.designs, -1)).permute(1, 0, 2, 4, 3)

    def weighted_mean(self, coverage: AnyArray = 0.0, longest_gap_min: AnyArray = 0.0) -> Tensor:
        return self._soft_metrics().weighted_mean(coverage, longest_gap_min)

    def resampled(self, step_min: float | None = None, longer_min: float = 0.0) -> Self:
        """A term that names a step is after detail, so its positions and their gradients are whole."""
        batch = replace(self._batch, grid=self._grid.resampled(step_min, longer_min))
        batch = replace(batch, rough=False, hold_phase=False) if step_min else batch
        other = type(self)(self._tensors, batch, *self._means)
        other._n = self._n
        return other

    def log(self, name: str, values: AnyArray) -> None:
        self._batch.logged[f"soft_{name}"] = self._array(values).detach()

    @property
    def _means(self) -> tuple[Propagator, Backend]:
        return self._propagator, self._backend

    @property
    def _objective(self) -> Objective:
        return self._batch.objectives[self._n]

    def _array(self, array: AnyArray) -> Tensor:
        if isinstance(array, Tensor):
            return array
        return torch.tensor(np.ascontiguousarray(array), device=self._tensors.raan_rad.device)

    @property
    def _elements(self) -> Elements:
        return self._tensors

    @property
    def _grid(self) -> Grid:
        return self._batch.grid

    @property
    def _moving(self) -> Tensor:
        grid = self._grid
        return self.once("positions", lambda: self._earth_fixed(grid.minutes, grid.dt_min, grid.sidereal_rad))

    def _earth_fixed(self, minutes: Floats, dt_min: float, sidereal_rad: Floats) -> Tensor:
        if series := self._series(minutes):
            positions = self._propagator.summed(series, self._tensors, minutes, sidereal_rad)
        else:
            teme_km = self._teme_km() if minutes is self._grid.minutes else self._by_knots(minutes, dt_min)
            positions = turned_with_earth(teme_km, self._array(sidereal_rad))
        return positions.unflatten(1, (self.designs, -1))

    def _teme_km(self) -> Tensor:
        def positions() -> Tensor:
            if series := self._series(self._grid.minutes):
                return self._propagator.summed(series, self._tensors, self._grid.minutes)
            return self._by_knots(self._grid.minutes, self._grid.dt_min)

        return self.once("teme", positions)

    def _by_knots(self, minutes: Floats, dt_min: float) -> Tensor:
        times = tuple(minutes[:, 0]), dt_min, minutes.shape[1]
        return self._propagator.teme_km(self._tensors, *times, self._batch.hold_phase)

    def _series(self, minutes: Floats) -> Harmonics | None:
        batch = self._batch
        series = None if batch.knots_only else self._propagator.series_for(batch.approximate, batch.rough)
        satellites = self._tensors.raan_rad.numel()
        return series if series and self._propagator.is_quicker(series, satellites, minutes) else None

    def _for_the_back_end(self) -> Tensor:
        """`_moving`, or the same from knots and in single precision, if that is all that the back end has."""
        grid, device = self._grid, self._tensors.raan_rad.device
        if "positions" in self._known or self._problem.settings.backend_name(device.type) == "dense":
            return self._moving
        if (stride := self._propagator.stride(grid.dt_min, self._batch.approximate)) < LEAST_STRIDE:
            return self._moving
        since_min = grid.dt_min * knot_places(grid.samples, stride)
        if len(since_min) * LEAST_STRIDE > 2 * grid.samples:
            return self._moving
        sidereal_rad = grid.sidereal_rad[:, :1] + EARTH_RATE_RAD_MIN * since_min
        knots = self._earth_fixed(grid.minutes[:, :1] + since_min, stride * grid.dt_min, sidereal_rad)
        return between_knots(knots, grid.samples, stride)

    def _soft_metrics(self) -> SoftMetrics:
        batch, grid = self._batch, self._grid
        scene = LossEphemeris(
            self.once("tracks", self._for_the_back_end), grid.fleet, grid.sun, grid.dt_min, batch.approximate
        )
        given = scene, self._objective, batch.temperatures[self._n], self._backend
        return self.once(("soft", self._n), lambda: SoftMetrics(*given))

    def _service(self) -> Tensor:
        return self._soft_metrics().by_target()

    def _waiting(self, minutes: Floats) -> Tensor:
        samples = (minutes / self._grid.dt_min).round(9)
        whole = samples.astype(np.int64)
        if (whole == samples).all():
            return self._soft_metrics().waiting(whole)
        before, after = self._soft_metrics().waiting(np.concatenate([whole, whole + 1], -1)).chunk(2, -1)
        return before.lerp(after, before.new_tensor(samples - whole))

    def _seen(self, positions: Tensor, sun: Tensor) -> Tensor:
        objective, tau_rad = self._objective, math.radians(self.tau_deg)
        given = positions, objective.sensors, sun, positions.new_tensor(objective.table)
        return visibility(*given, lambda margin: soft_visibility(margin, tau_rad), self._grid.dt_min, tau_rad)
