"""What a back end is given, and what it returns."""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.problem.objective import Objective
from orbitune.problem.view import Orbits


class LossEphemeris(NamedTuple):
    """Earth-fixed positions in Earth radii, on an even time grid."""

    moving: Tensor  # [windows, designs, satellites, 3, times]
    fixed: Floats  # [windows, satellites, 3, times]
    sun: Floats  # [windows, times, 3]
    dt_min: float
    approximate: bool = False  # whether a back end may skip faint access, and simplify a least duration
    with_misses: bool = False  # whether the metrics go on with each time's chance of a miss

    @property
    def rows(self) -> int:
        """Of the metrics."""
        return 2 + self.moving.shape[-1] * self.with_misses


def ephemeris_of(orbits: Orbits) -> LossEphemeris:
    """The positions that a term sees, as tensors and in the layout of the back ends."""
    minutes, fixed_km, sun = (
        torch.as_tensor(each).cpu().numpy() for each in (orbits.minutes, orbits.fixed_km, orbits.sun)
    )
    moving = torch.as_tensor(orbits.earth_fixed_km).permute(1, 0, 2, 4, 3) / EARTH_RADIUS_KM
    return LossEphemeris(
        moving, fixed_km.swapaxes(-1, -2) / EARTH_RADIUS_KM, sun, minutes[0, 1] - minutes[0, 0]
    )


class Backend(Protocol):
    def __call__(
        self,
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Floats | None,
    ) -> tuple[Floats, Tensor | None]:
        """Each target's soft coverage (0 to 1) and revisit (minutes), as [rows, windows, designs, targets].

        `grad_metrics` is the loss's gradient in those metrics, and broadcasts to their shape. If it is
        given, the loss's gradient in `ephemeris.moving` is returned too. Knowing it first lets a back end
        go backwards while the data is at hand.
        """
