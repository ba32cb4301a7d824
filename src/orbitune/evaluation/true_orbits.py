"""The orbits on which terms take their exact values and their estimates. They have no gradient."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.metrics.coverage import Samples, sample_positions, sample_waiting
from orbitune.metrics.ephemerides import rough_positions, steps_in
from orbitune.metrics.gaps import Gaps, verify
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, Satellite, from_satellites
from orbitune.orbits.fleet import Fleet
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.problem.windows import Grid

_PAIRS_PER_CHUNK = 250_000  # of a position and a target, so that the temporary arrays stay small


class TrueOrbits(Orbits):
    """Designs on a time grid, where access is either 0 or 1. By default the step is about a minute."""

    _max_visibilities = 50_000_000
    _is_rough = False

    def __init__(self, problem: Problem, grid: Grid | None) -> None:
        super().__init__(problem)
        self._given_grid = grid

    def sampled(self) -> list[Samples]:
        """Return each objective's sampled metrics. They are computed once."""
        return self.once(
            "sampled", lambda: sample_positions(self._problem, self._moving, self._grid, self._is_rough)
        )

    @property
    def teme_km(self) -> AnyArray:
        earth_fixed_km = self._moving.transpose(1, 0, 2, 4, 3).astype(float) * EARTH_RADIUS_KM
        return self._array(frames.earth_fixed(earth_fixed_km, -self._grid.sidereal_rad[:, None]))

    def resampled(self, step_min: float | None = None, longer_min: float = 0.0) -> Self:
        other = copy.copy(self)
        other._given_grid = self._grid.resampled(step_min, longer_min)
        other._cache = {}
        return other

    @property
    def _grid(self) -> Grid:
        if self._given_grid:
            return self._given_grid
        return self.once("grid", lambda: Grid.of(self._problem, steps_in(self._problem.length_min)[0] + 1))

    def _coverage_and_gaps(self) -> Floats:
        return self.sampled()[self._objective_index].by_target

    def _waiting(self, minutes: Floats) -> Floats:
        shares = self.once(
            ("waiting", self._objective_index),
            lambda: sample_waiting(self._objective, self._moving, self._grid, self._is_rough),
        )
        steps = np.minimum(minutes / self._grid.dt_min, shares.shape[-1] - 1 - 1e-9)
        before = np.take_along_axis(shares, steps.astype(int), -1)
        after = np.take_along_axis(shares, steps.astype(int) + 1, -1)
        return before + steps % 1 * (after - before)

    def _visibility(self, positions: Any, sun: Any) -> Any:
        import torch

        from orbitune.loss.visibility import visibility

        sensors, dt_min = self._objective.sensors, self._grid.dt_min
        targets_per_chunk = 1 + 3 * _PAIRS_PER_CHUNK // positions.numel()
        chunks = positions.new_tensor(self._objective.table).split(targets_per_chunk)
        return torch.cat([visibility(positions, sensors, sun, sites, _step, dt_min) for sites in chunks], -1)


class RoughOrbits(TrueOrbits):
    """Many designs as drifting ellipses, which are quick to compute and some tens of kilometers out."""

    _is_rough = True

    def __init__(self, problem: Problem, grid: Grid, elements: Elements) -> None:
        super().__init__(problem, grid)
        self._given_elements = elements

    @property
    def designs(self) -> int:
        return len(self._elements.raan_rad)

    @property
    def _elements(self) -> Elements:
        return self._given_elements

    @property
    def _moving(self) -> Floats:
        grid, has_life = self._grid, bool(self._problem.lifetime_min)
        return self.once(
            "positions", lambda: rough_positions(self._elements, grid.minutes, grid.sidereal_rad, has_life)
        )


class ExportedOrbits(TrueOrbits):
    """One design's element sets, propagated by the `sgp4` package.

    Without a grid, its coverage and gaps are the verified ones. With a grid, they are sampled on it.
    """

    _design: Sequence[Satellite]

    def __init__(self, problem: Problem, design: Sequence[Satellite], grid: Grid | None = None) -> None:
        super().__init__(problem, grid)
        self._design = design

    def verified(self, known: list[Gaps] | None = None) -> list[Gaps]:
        """Return each objective's verified gaps. They are computed once, unless they are `known` already."""
        return self.once("verified", lambda: known or verify(self._problem, self._design))

    @property
    def designs(self) -> int:
        return 1

    @property
    def fleets(self) -> tuple[Fleet, Fleet]:
        return self._problem.fleets_in(self._design, self.window_min[0])

    @property
    def _elements(self) -> Elements:
        elements = self.once("elements", lambda: from_satellites(self._design, self._problem.start))
        return Elements._make(values[None] for values in elements)

    @property
    def _moving(self) -> Floats:
        return self.once("positions", lambda: self._grid.positions(self._design)[:, None])

    def _coverage_and_gaps(self) -> Floats:
        if self._given_grid:
            return super()._coverage_and_gaps()
        gaps = self.verified()[self._objective_index]
        coverage = (1 - gaps.total / gaps.length_min).clip(0, 1)
        return np.array([coverage, gaps.longest])[:, :, None]

    def _waiting(self, minutes: Floats) -> Floats:
        if self._given_grid:
            return super()._waiting(minutes)
        gaps = self.verified()[self._objective_index]
        return np.array([gaps.waiting(window, waits_min) for window, waits_min in enumerate(minutes)])


def _step(margin_rad: Any) -> Any:
    """Return the true visibility, 0 or 1, from the margin by which the rules of access hold."""
    return (margin_rad >= 0).to(margin_rad.dtype)
