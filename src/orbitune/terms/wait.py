"""The wait from a random moment until a target is next served, which is 0 while it is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats, like
from orbitune.problem.view import Orbits
from orbitune.term import Metric, Term

_PERCENTS = {f"p{percent}_response_min": percent for percent in (50, 90, 95, 99)}
_MINUTES = np.append(0.0, 2 ** np.arange(-6, 20.01, 1 / 64))  # at which windows' distributions are pooled
_NODES = 28  # of the integral that is the mean


class Wait(Term):
    """A percentile of the wait, over all moments and the targets by weight. A window's end ends a wait."""

    metrics = tuple(
        Metric(name, f"{percent}th percentile wait", "min") for name, percent in _PERCENTS.items()
    )
    scale = 10.0
    has_natural_zero = uses_numpy = True
    is_penalty = False

    def __init__(self, metric: str = "p95_response_min") -> None:
        self.stands_for, self._share = metric, 1 - _PERCENTS[metric] / 100

    def proxy_for(self, metric: str) -> Term:
        return Wait(metric)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        """Where coverage alone makes the percentile 0, more of it still counts for a little."""
        minutes, spare = self._on_grid(orbits)
        orbits.log(str(self.stands_for), minutes)
        return minutes - orbits.beta_min * spare

    def estimate(self, orbits: Orbits) -> AnyArray:
        return self._on_grid(orbits)[0]

    def exact(self, orbits: Orbits) -> AnyArray:
        return [_percentile(self._shares(orbits)[0], self._share)]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """Each is the whole distribution, since percentiles of several windows cannot be combined."""
        return dict.fromkeys(_PERCENTS, self._shares(orbits))

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        shares = np.mean([window[str(self.stands_for)] for window in windows], axis=0)
        return {name: _percentile(shares, 1 - percent / 100) for name, percent in _PERCENTS.items()}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return metrics[str(self.stands_for)]

    def _shares(self, orbits: Orbits) -> Floats:
        minutes = _MINUTES[: np.searchsorted(_MINUTES, orbits.window_min[1]) + 1]
        return orbits.once((Wait, self.objective), lambda: orbits.waiting(minutes).mean(1))

    def _on_grid(self, orbits: Orbits) -> tuple[AnyArray, AnyArray]:
        """The percentile, by bisection over the samples, and the share of time by which it is 0, if it is."""
        step_min, samples = _step_min(orbits), orbits.minutes.shape[1]
        low, high = np.zeros(orbits.designs, int), np.full(orbits.designs, samples)
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_short = (orbits.waiting(step_min * middle[:, None]).mean(1)[:, 0] > self._share).tolist()
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        before, after = orbits.waiting(step_min * (low[:, None] + [0, 1])).mean(1).T
        whole, over = like(before, low), before - self._share
        return step_min * (whole + over.clip(min=0) / (before - after).clip(min=1e-12)), (-over).clip(min=0)


class MeanWait(Term):
    """The mean wait, for a limit on it to follow: the integral of the share that waits longer."""

    stands_for, scale, uses_numpy = "mean_response_min", 10.0, True

    def relaxed(self, orbits: Orbits) -> AnyArray:
        minutes = _step_min(orbits) * np.unique(
            np.geomspace(1, orbits.minutes.shape[1] + 1, _NODES).round() - 1
        )
        shares = orbits.waiting(minutes).mean(1)
        return sum(
            (shares[:, n] + shares[:, n + 1]) * float(width / 2) for n, width in enumerate(np.diff(minutes))
        )


def _step_min(orbits: Orbits) -> float:
    return float(orbits.minutes[0, 1] - orbits.minutes[0, 0])


def _percentile(shares: Floats, share: float) -> float:
    """The wait that so large a share exceeds. `shares` fall along `_MINUTES`, and end at 0."""
    n = int(np.argmax(shares <= share))
    return float(np.interp(share, shares[[n, n - 1]], _MINUTES[[n, n - 1]])) if n else 0.0
