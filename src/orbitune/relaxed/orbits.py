"""The differentiable orbits that relaxed terms are taken on."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements
from orbitune.orbits.harmonics import Harmonics
from orbitune.orbits.propagator import Propagator, turned_with_earth
from orbitune.problem.batch import Batch
from orbitune.relaxed.backend import Backend, LossEphemeris


@dataclass(eq=False)
class RelaxedOrbits:
    """Designs in a batch's windows, propagated by dsgp4. `term.Orbits` describes the tensors."""

    elements: Elements
    batch: Batch
    propagator: Propagator
    backend: Backend

    def __post_init__(self) -> None:
        self.soft: dict[str, Floats] = {}  # relaxed metrics [designs] that the terms leave for the log

    @property
    def designs(self) -> int:
        return len(self.elements.raan_rad)

    @property
    def needs_gradient(self) -> bool:
        return any(element.requires_grad for element in self.elements)

    @cached_property
    def ephemeris(self) -> LossEphemeris:
        """The positions as the back ends take them."""
        grid = self.batch.grid
        if self._series:
            moving = self.propagator.summed(self._series, self.elements, grid.minutes, grid.sidereal_rad)
        else:
            moving = turned_with_earth(self._teme_km, self._tensor(grid.sidereal_rad))
        return LossEphemeris(
            moving.unflatten(1, (self.designs, -1)), grid.fleet, grid.sun, grid.dt_min, self.batch.approximate
        )

    @property
    def minutes(self) -> Tensor:
        return self._tensor(self.batch.grid.minutes)

    @property
    def sun(self) -> Tensor:
        return self._tensor(self.batch.grid.sun)

    @property
    def teme_km(self) -> Tensor:
        return self._teme_km.unflatten(1, (self.designs, -1)).permute(1, 0, 2, 4, 3)

    @property
    def earth_fixed_km(self) -> Tensor:
        return self.ephemeris.moving.permute(1, 0, 2, 4, 3) * EARTH_RADIUS_KM

    @cached_property
    def _teme_km(self) -> Tensor:
        batch, grid = self.batch, self.batch.grid
        if self._series:
            return self.propagator.summed(self._series, self.elements, grid.minutes)
        times = tuple(grid.minutes[:, 0]), grid.dt_min, grid.samples
        return self.propagator.teme_km(self.elements, *times, batch.hold_phase)

    @cached_property
    def _series(self) -> Harmonics | None:
        batch = self.batch
        return None if batch.knots_only else self.propagator.series_for(batch.approximate, batch.rough)

    def _tensor(self, array: Floats) -> Tensor:
        return torch.as_tensor(array, device=self.elements.raan_rad.device)
