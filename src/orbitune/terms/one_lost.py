"""Resilience: the metrics with the satellite whose loss hurts most taken out."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.metrics.one_lost import without_each
from orbitune.problem.view import Orbits
from orbitune.settings.mission import LossWeights
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term
from orbitune.terms.coverage import Coverage


class OneLost(Term):
    """The same satellite is lost in all windows: the one without which the main objective is worst."""

    metrics = (
        Metric("one_lost_coverage_pct", "Coverage with one lost", "%", "higher"),
        Metric("one_lost_mean_max_revisit_min", "Mean longest gap with one lost", "min"),
        Metric("one_lost_max_revisit_min", "Worst gap with one lost", "min"),
        Metric("one_lost_satellite", "Its catalogue number", "", "neither"),
    )
    cost, uses_numpy, is_penalty = 4.0, True, False

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._weights = settings.objective if settings.objective.counts else LossWeights()

    def proxy_for(self, metric: str) -> Term:
        return Coverage.of_metric(self._settings, metric.removeprefix("one_lost_"))

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """Each metric for the loss of each satellite, [1, satellites]."""
        fleets = orbits.fleets or ()
        numbers = [satellite.catalog_number for fleet in fleets for satellite in fleet.satellites]
        values = *without_each(orbits.targets.packed, fleets, *orbits.window_min), numbers
        return {metric.name: [each] for metric, each in zip(self.metrics, values, strict=True)}

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        coverage, longest, worst_gap, numbers = (
            np.array([w[each.name] for w in windows]) for each in self.metrics
        )
        without = SimpleNamespace(
            coverage_pct=coverage.mean(0),
            mean_max_revisit_min=longest.mean(0),
            max_revisit_min=worst_gap.max(0),
        )
        n = int(np.lexsort((-without.coverage_pct, self._weights.loss_of(without)))[-1])
        values = *(float(each[n]) for each in vars(without).values()), int(numbers[0, n])
        return {metric.name: value for metric, value in zip(self.metrics, values, strict=True)}
