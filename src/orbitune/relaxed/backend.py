"""What a back end is given, and what it returns."""

from typing import NamedTuple, Protocol

from torch import Tensor

from orbitune.arrays import Floats
from orbitune.problem.objective import Objective


class LossEphemeris(NamedTuple):
    """Earth-fixed positions in Earth radii, on an even time grid."""

    moving: Tensor  # [windows, designs, satellites, 3, times]
    fixed: Floats  # [windows, satellites, 3, times]
    sun: Floats  # [windows, times, 3]
    dt_min: float
    approximate: bool = False  # whether a back end may skip access that is fainter than a part in 8,000


class Backend(Protocol):
    def __call__(
        self,
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Floats | None,
    ) -> tuple[Floats, Tensor | None]:
        """Each target's soft coverage (0 to 1) and revisit (minutes), as [2, windows, designs, targets].

        `grad_metrics` is the loss's gradient in those metrics, and broadcasts to their shape. If it is
        given, the loss's gradient in `ephemeris.moving` is returned too. Knowing it first lets a back end
        go backwards while the data is at hand.
        """
