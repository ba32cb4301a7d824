"""The orbits that exact values and estimates are taken on. They have no gradient."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.metrics.ephemerides import rough_positions, steps_in
from orbitune.metrics.gaps import Gaps, verify
from orbitune.metrics.sampled import Samples, sample_positions, sample_waiting
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, Satellite, from_satellites
from orbitune.orbits.fleet import Fleet
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.problem.windows import Grid

_PAIRS_AT_ONCE = 250_000


class TrueOrbits(Orbits):
    """Designs on a time grid, where a target is seen or is not."""

    _most_pairs, _is_rough = 50_000_000, False

    def __init__(self, problem: Problem, grid: Grid | None) -> None:
        super().__init__(problem)
        self._given_grid = grid

    @property
    def teme_km(self) -> AnyArray:
        fixed_km = self._moving.transpose(1, 0, 2, 4, 3).astype(float) * EARTH_RADIUS_KM
        return self._array(frames.earth_fixed(fixed_km, -self._grid.sidereal_rad[:, None]))

    def resampled(self, step_min: float | None = None, longer_min: float = 0.0) -> Self:
        other = copy.copy(self)
        other._given_grid, other._known = self._grid.resampled(step_min, longer_min), {}
        return other

    @property
    def _grid(self) -> Grid:
        problem = self._problem
        return self._given_grid or self.once(
            "grid", lambda: Grid.of(problem, steps_in(problem.length_min)[0] + 1)
        )

    @property
    def _moving(self) -> Floats:
        return self.once("positions", self._positions)

    @abstractmethod
    def _positions(self) -> Floats: ...

    def _service(self) -> Floats:
        return sampled(self)[self._n].by_target

    def _waiting(self, minutes: Floats) -> Floats:
        given = self._objective, self._moving, self._grid, self._is_rough
        shares = self.once(("waiting", self._n), lambda: sample_waiting(*given))
        samples = np.minimum(minutes / self._grid.dt_min, shares.shape[-1] - 1 - 1e-9)
        before, after = (np.take_along_axis(shares, samples.astype(int) + n, -1) for n in (0, 1))
        return before + samples % 1 * (after - before)

    def _seen(self, positions: Any, sun: Any) -> Any:
        import torch

        from orbitune.loss.visibility import visibility

        objective = self._objective
        parts = positions.new_tensor(objective.table).split(1 + 3 * _PAIRS_AT_ONCE // positions.numel())
        given = positions, objective.sensors, sun
        return torch.cat([visibility(*given, each, _step, self._grid.dt_min) for each in parts], -1)


class RoughOrbits(TrueOrbits):
    """Many designs as drifting ellipses, which are quick to compute and some tens of kilometres out."""

    _is_rough = True

    def __init__(self, problem: Problem, grid: Grid, elements: Elements) -> None:
        super().__init__(problem, grid)
        self._arrays = elements

    @property
    def designs(self) -> int:
        return len(self._arrays.raan_rad)

    @property
    def _elements(self) -> Elements:
        return self._arrays

    def _positions(self) -> Floats:
        grid = self._grid
        return rough_positions(
            self._arrays, grid.minutes, grid.sidereal_rad, bool(self._problem.lifetime_min)
        )


class ExportedOrbits(TrueOrbits):
    """One design's element sets, propagated by the `sgp4` package.

    Its coverage and gaps are verified, and its positions a minute apart. Given a grid, all are sampled on it.
    """

    _design: Sequence[Satellite]

    def __init__(self, problem: Problem, design: Sequence[Satellite], grid: Grid | None = None) -> None:
        super().__init__(problem, grid)
        self._design = design

    @property
    def designs(self) -> int:
        return 1

    @property
    def fleets(self) -> tuple[Fleet, Fleet]:
        return self._problem.fleets_in(self._design, self.window_min[0])

    @property
    def _elements(self) -> Elements:
        elements = self.once("elements", lambda: from_satellites(self._design, self._problem.start))
        return Elements(*(each[None] for each in elements))

    def _positions(self) -> Floats:
        return self._grid.positions(self._design)[:, None]

    def _service(self) -> Floats:
        if self._given_grid:
            return super()._service()
        gaps = verified(self)[self._n]
        return np.array([(1 - gaps.total / gaps.length_min).clip(0, 1), gaps.longest])[:, :, None]

    def _waiting(self, minutes: Floats) -> Floats:
        if self._given_grid:
            return super()._waiting(minutes)
        gaps = verified(self)[self._n]
        return np.array([gaps.waiting(n, each) for n, each in enumerate(minutes)])


def sampled(orbits: TrueOrbits) -> list[Samples]:
    """The sampled metrics of each objective. They are computed once."""
    return orbits.once(
        "sampled", lambda: sample_positions(orbits._problem, orbits._moving, orbits._grid, orbits._is_rough)
    )


def verified(orbits: ExportedOrbits, known: list[Gaps] | None = None) -> list[Gaps]:
    """The verified gaps of each objective. They are computed once, unless they are known already."""
    return orbits.once("verified", lambda: known or verify(orbits._problem, orbits._design))


def _step(margin_rad: Any) -> Any:
    return (margin_rad >= 0).to(margin_rad.dtype)
