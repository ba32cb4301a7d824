"""What a method that proposes its own points is given. Ours and users' are written on this alone."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.errors import InputError


class Task(ABC):
    """A loss to minimize on the unit cube. The best point that a method evaluates is its design.

    A call that would overspend the budget does not return, so a method may loop for ever.

    Attributes:
        start: the configured start, [size].
        periodic: which coordinates are angles that wrap around, [size]. The others are bounded.
        budget: the evaluations in all. Under a time limit, it is as many as the pace so far allows.
        spent: the evaluations so far.
        random: a NumPy generator that follows from the run's seed.
    """

    def __init__(self, name: str, start: Floats, periodic: Bools, budget: int, seed: int) -> None:
        self._name, self._periodic = name, periodic
        self.start, self.periodic = start.copy(), periodic.copy()
        self.budget, self.spent = budget, 0
        self.random = np.random.default_rng(seed)

    def loss(self, points: Any) -> Any:
        """The losses [n] of points [n, size], or a float for one point [size]. Lower is better."""
        rows, is_one = self._rows(points, "loss")
        losses = [self._evaluate(point, False)[0] for point in rows]
        return losses[0] if is_one else np.array(losses)

    def loss_and_gradient(self, points: Any) -> tuple[Any, Floats]:
        """The relaxed losses, shaped as those of `loss`, and their gradients, shaped as the points."""
        rows, is_one = self._rows(points, "loss_and_gradient")
        found = np.array([self._evaluate(point, True) for point in rows])
        return (float(found[0, 0]), found[0, 1:]) if is_one else (found[:, 0], found[:, 1:])

    def inside(self, points: Floats) -> Floats:
        """The points of the cube that these stand for: angles are wrapped, and the others are clipped."""
        return np.where(self._periodic, points % 1, np.clip(points, 0, 1))

    @abstractmethod
    def _evaluate(self, point: Floats, with_gradient: bool) -> list[float]:
        """One point's loss, and then its gradient if that is wanted. This counts in `spent`."""

    def _rows(self, points: Any, call: str) -> tuple[Floats, bool]:
        size, where = len(self._periodic), f"method: {self._name} gave task.{call}"
        try:
            array = np.asarray(points.detach().cpu() if hasattr(points, "detach") else points, float)
        except (TypeError, ValueError):
            raise InputError(f"{where} {points!r:.80}, which is not an array of numbers.") from None
        if array.ndim not in (1, 2) or array.shape[-1] != size or not array.size:
            raise InputError(
                f"{where} points of the shape {list(array.shape)}. It takes one point, [{size}], or one or "
                f"more, [n, {size}], as task.start has {size} coordinates."
            )
        if not np.isfinite(array).all():
            raise InputError(f"{where} a point that is not finite (NaN or infinite).")
        return self.inside(np.atleast_2d(array)), array.ndim == 1
