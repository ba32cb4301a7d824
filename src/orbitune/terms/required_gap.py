"""The gaps beyond those that the targets require."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term

_MET, _EXCESS = "targets_met_pct", "mean_excess_gap_min"


class RequiredGap(Term):
    """The weighted mean of the minutes by which a target's longest gap exceeds the one that it requires."""

    metrics = (
        Metric(_MET, "Targets within their required gap", "%", "higher", "min"),
        Metric(_EXCESS, "Mean gap beyond the required", "min"),
    )
    stands_for, scale = _EXCESS, 10.0
    has_natural_zero = uses_numpy = True
    is_penalty = False

    def __init__(self, settings: Settings) -> None:
        self._usual_min = settings.objective.required_gap_min

    def relaxed(self, orbits: Orbits) -> AnyArray:
        beyond = self._beyond_min(orbits) / orbits.beta_min
        value = orbits.beta_min * (beyond.logaddexp(0 * beyond) @ orbits.targets.weight).mean(1)
        orbits.log(_EXCESS, value)
        return value

    def exact(self, orbits: Orbits) -> AnyArray:
        return (self._beyond_min(orbits).clip(min=0) @ orbits.targets.weight).mean(1)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """The first has each target's verdict, weight and latitude, so that windows can be combined."""
        is_met, targets = self._beyond_min(orbits)[0, 0] <= 0, orbits.targets
        return {_MET: [[is_met, targets.weight, targets.lat_deg]], _EXCESS: self.exact(orbits)}

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        """A target is met if it is in every window. Of windows with different draws, the worst one counts."""
        tables = [window[_MET] for window in windows]
        if all(np.array_equal(table[1:], tables[0][1:]) for table in tables):
            tables = [np.min(tables, axis=0)]
        missed = max(weight @ (1 - is_met) / weight.sum() for is_met, weight, _ in tables)
        excess_min = np.mean([window[_EXCESS] for window in windows])
        return {_MET: float(100 * max(1 - missed, 0)), _EXCESS: float(excess_min)}

    def _beyond_min(self, orbits: Orbits) -> AnyArray:
        required = orbits.targets.required_gap_min
        required[required != required] = self._usual_min or 0.0  # where it is NaN
        return orbits.longest_gap_min - required
