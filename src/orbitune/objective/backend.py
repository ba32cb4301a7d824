"""What a back end is given, and what it returns."""

from typing import NamedTuple, Protocol

from torch import Tensor

from orbitune.arrays import Floats
from orbitune.problem.goal import Goal


class Scene(NamedTuple):
    """Earth-fixed positions in Earth radii, on an even time grid."""

    moving: Tensor  # [windows, designs, satellites, 3, times]
    fixed: Floats  # [windows, satellites, 3, times]
    sun: Floats  # [windows, times, 3]
    dt_min: float


class Backend(Protocol):
    def __call__(
        self, scene: Scene, goal: Goal, tau_rad: float, beta_min: float, slopes: Floats | None
    ) -> tuple[Floats, Tensor | None]:
        """Each target's soft coverage (0 to 1) and revisit (minutes), as [2, windows, designs, targets].

        Given `slopes`, which broadcast to that shape, also the gradient of sum(slopes * figures) with respect
        to `scene.moving`. Knowing the slopes first lets a back end go backwards while the data is at hand.
        """
