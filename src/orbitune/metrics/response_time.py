"""Response time: the time from a random moment until a target's next access, which is 0 during access."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats, constants_like
from orbitune.loss.terms import BuiltInTerm
from orbitune.metrics.coverage import check_gap_limits
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term

# The quantile that each metric is.
PERCENTILES = {f"p{percent}_response_min": percent / 100 for percent in (50, 90, 95, 99)}
# The response times at which distributions are pooled: 64 to an octave, from a second to 45 years.
RESPONSE_MINUTES = np.append(0.0, 2 ** np.arange(-6, 24.51, 1 / 64))


class ResponseTime(BuiltInTerm):
    """A percentile of the response time, over all moments and the targets by weight.

    The loss takes the 95th percentile. Response time is 0 during access, and is cut short by the end of the
    mission life, or else of the window. Gaps are tallied in bins 1 % wide.
    """

    metrics = tuple(
        Metric(
            name,
            f"{100 * quantile:.0f}th percentile response time",
            "min",
            description=f"For {100 * quantile:.0f} % of all moments and targets, access comes this soon.",
        )
        for name, quantile in PERCENTILES.items()
    )
    weight_key = "wait_weight"
    scale = 10.0
    stands_for: str = "p95_response_min"

    def __init__(self, settings: Settings, metric: str = stands_for) -> None:
        super().__init__(settings)
        self.stands_for = metric
        self._quantile = PERCENTILES[metric]

    def check(self, problem: Problem, is_optimized: bool) -> None:
        check_gap_limits(problem, PERCENTILES)

    def proxy_for(self, metric: str) -> Term:
        return ResponseTime(self.settings, metric)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        """Once coverage alone makes the percentile 0, more of it still lowers the value a little."""
        minutes, spare_coverage = self._on_grid(orbits)
        orbits.log(self.stands_for, minutes)
        return minutes - orbits.beta_min * spare_coverage

    def estimate(self, orbits: Orbits) -> AnyArray:
        return self._on_grid(orbits)[0]

    def exact(self, orbits: Orbits) -> AnyArray:
        return [percentile_min(RESPONSE_MINUTES, self._distribution(orbits)[0], self._quantile)]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """Leave each metric as the whole distribution, since percentiles of windows cannot be combined."""
        return dict.fromkeys(PERCENTILES, self._distribution(orbits))

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        shares = pool([window[self.stands_for] for window in windows])
        return {
            name: percentile_min(RESPONSE_MINUTES, shares, quantile) for name, quantile in PERCENTILES.items()
        }

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return metrics[self.stands_for]

    def _distribution(self, orbits: Orbits) -> Floats:
        """Return the share of moments that wait longer than each of `RESPONSE_MINUTES`, until it is 0."""
        minutes = minutes_past(RESPONSE_MINUTES, orbits.longest_gap_min.max())
        return orbits.once((ResponseTime, self.objective), lambda: orbits.waiting(minutes).mean(1))

    def _on_grid(self, orbits: Orbits) -> tuple[AnyArray, AnyArray]:
        """Return the percentile, by bisection over the samples, and the coverage beyond what makes it 0."""
        step_min, tail = _step_min(orbits), 1 - self._quantile
        low = np.zeros(orbits.designs, int)
        high = np.full(orbits.designs, orbits.minutes.shape[1])
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_too_low = (orbits.waiting(step_min * middle[:, None]).mean(1)[:, 0] > tail).tolist()
            low = np.where(is_too_low, middle, low)
            high = np.where(is_too_low, high, middle)
        # The gradient comes from interpolating between the two samples around the percentile.
        before, after = orbits.waiting(step_min * (low[:, None] + [0, 1])).mean(1).T
        excess = before - tail
        steps = constants_like(before, low) + excess.clip(min=0) / (before - after).clip(min=1e-12)
        return step_min * steps, (-excess).clip(min=0)


class MeanResponseTime(Term):
    """The mean response time, which a descent follows to meet a requirement on it.

    It is the integral over all response times of the share of moments that wait longer.
    """

    stands_for = "mean_response_min"
    scale = 10.0
    uses_numpy = True

    def relaxed(self, orbits: Orbits) -> AnyArray:
        nodes = np.unique(np.geomspace(1, orbits.minutes.shape[1] + 1, 28).round() - 1)
        minutes = _step_min(orbits) * nodes
        shares = orbits.waiting(minutes).mean(1)
        return sum(
            (shares[:, n] + shares[:, n + 1]) * float(width / 2) for n, width in enumerate(np.diff(minutes))
        )


def _step_min(orbits: Orbits) -> float:
    return float(orbits.minutes[0, 1] - orbits.minutes[0, 0])


def minutes_past(minutes: Floats, longest_gap_min: float) -> Floats:
    """Cut rising response times just after the longest gap, from where no moment waits longer."""
    return minutes[: np.searchsorted(minutes, 1.01 * longest_gap_min) + 1]


def pool(windows: Sequence[Floats]) -> Floats:
    """Return the mean of distributions [..., minutes], each of which stops once it has fallen to 0."""
    total = np.zeros((*windows[0].shape[:-1], max(shares.shape[-1] for shares in windows)))
    for shares in windows:
        total[..., : shares.shape[-1]] += shares
    return total / len(windows)


def percentile_min(minutes: Floats, shares: Floats, quantile: float) -> float:
    """Return a quantile of the response time, given the share of moments that exceed each of `minutes`."""
    tail = 1 - quantile
    n = int(np.argmax(shares <= tail))
    return float(np.interp(tail, shares[[n, n - 1]], minutes[[n, n - 1]])) if n else 0.0
