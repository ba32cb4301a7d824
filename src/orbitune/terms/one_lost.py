"""Resilience: the metrics with the satellite whose loss hurts most taken out."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.kernels import threads
from orbitune.kernels.one_lost import LONGEST, UNSERVED, WORST, add_losses
from orbitune.metrics import ephemerides
from orbitune.problem.problem import Problem
from orbitune.settings.mission import LossWeights
from orbitune.term import Metric, Term
from orbitune.terms.true_orbits import ExportedOrbits

_GROUPS = 16  # of sites; not the number of threads, so that the sums are the same on any


class OneLost(Term):
    """The same satellite is lost in all windows: the one without which the main objective is worst."""

    metrics = (
        Metric("one_lost_coverage_pct", "Coverage with one lost", "%", "higher"),
        Metric("one_lost_mean_max_revisit_min", "Mean longest gap with one lost", "min"),
        Metric("one_lost_max_revisit_min", "Worst gap with one lost", "min"),
        Metric("one_lost_satellite", "Its catalogue number", "", "neither"),
    )

    def __init__(self, problem: Problem) -> None:
        weights = problem.objectives[0].weights
        self._weights = weights if weights.coverage_weight or weights.revisit_weight else LossWeights()

    def measure(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        """Each metric for the loss of each satellite, [1, satellites]."""
        problem = orbits.problem
        (start_min,), objective = problem.starts_min, problem.objectives[0]
        fleets = problem.design_in(orbits.design, start_min), problem.fleet_in(start_min)
        steps, step_min = ephemerides.steps_in(problem.length_min)
        (view,) = ephemerides.pass_ephemerides(
            fleets, ephemerides.padded_minutes(start_min, step_min, 0, steps), [objective]
        )
        totals = np.zeros((_GROUPS, 3, len(objective.sensors)))
        threads.spread(add_losses, _GROUPS, objective.table, objective.weight, view, objective.fold, totals)
        values = (
            (100 * (1 - totals[:, UNSERVED].sum(0) / steps)).clip(0, 100),
            totals[:, LONGEST].sum(0) * step_min,
            totals[:, WORST].max(0) * step_min,
            [satellite.catalog_number for fleet in fleets for satellite in fleet.satellites],
        )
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
