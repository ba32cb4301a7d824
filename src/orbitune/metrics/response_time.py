"""The wait from a random moment until a target is next served, which is 0 while it is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats, like
from orbitune.loss.total import BuiltInTerm
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term

PERCENTILES = {f"p{percent}_response_min": percent for percent in (50, 90, 95, 99)}
WAIT_MINUTES = np.append(0.0, 2 ** np.arange(-6, 24.51, 1 / 64))  # at which distributions are pooled
_NODES = 28  # of the integral that is the mean


class Wait(BuiltInTerm):
    """A percentile of the wait, over all moments and the targets by weight."""

    metrics = tuple(
        Metric(name, f"{percent}th percentile wait", "min") for name, percent in PERCENTILES.items()
    )
    scale = 10.0
    has_natural_zero = uses_numpy = True
    is_penalty = False
    weight_key = "wait_weight"

    def __init__(self, settings: Settings, metric: str = "p95_response_min") -> None:
        super().__init__(settings)
        self.stands_for, self._share = metric, 1 - PERCENTILES[metric] / 100

    def proxy_for(self, metric: str) -> Term:
        return Wait(self.settings, metric)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        """Where coverage alone makes the percentile 0, more of it still counts for a little."""
        minutes, spare = self._on_grid(orbits)
        orbits.log(str(self.stands_for), minutes)
        return minutes - orbits.beta_min * spare

    def estimate(self, orbits: Orbits) -> AnyArray:
        return self._on_grid(orbits)[0]

    def exact(self, orbits: Orbits) -> AnyArray:
        return [percentile(WAIT_MINUTES, self._shares(orbits)[0], self._share)]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """Each is the whole distribution, since percentiles of several windows cannot be combined."""
        return dict.fromkeys(PERCENTILES, self._shares(orbits))

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        shares = mean_shares([window[str(self.stands_for)] for window in windows])
        return {name: percentile(WAIT_MINUTES, shares, 1 - pct / 100) for name, pct in PERCENTILES.items()}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return metrics[str(self.stands_for)]

    def _shares(self, orbits: Orbits) -> Floats:
        minutes = WAIT_MINUTES[: np.searchsorted(WAIT_MINUTES, 1.01 * orbits.longest_gap_min.max()) + 1]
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


def mean_shares(windows: Sequence[Floats]) -> Floats:
    """The mean of distributions [..., minutes], each of which stops once it has fallen to 0."""
    total = np.zeros((*windows[0].shape[:-1], max(shares.shape[-1] for shares in windows)))
    for shares in windows:
        total[..., : shares.shape[-1]] += shares
    return total / len(windows)


def percentile(minutes: Floats, shares: Floats, share: float) -> float:
    """The wait that so large a share exceeds. `shares` fall along `minutes`, and end at 0."""
    n = int(np.argmax(shares <= share))
    return float(np.interp(share, shares[[n, n - 1]], minutes[[n, n - 1]])) if n else 0.0
