"""Resilience: each metric with the satellite whose loss hurts it most taken out.

An objective's true metrics without each satellite in turn.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels import threads
from orbitune.kernels.gaps import (
    BEGAN,
    BINS,
    ENDED,
    LONGEST,
    SEAM_MIN,
    UNSERVED,
    WORST,
    Losses,
    Windows,
    add_losses,
    close_losses,
)
from orbitune.loss.total import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.metrics.coverage import Coverage
from orbitune.metrics.gaps import furthest_followed_min, spectrum_of, waiting_shares
from orbitune.metrics.response_time import PERCENTILES, WAIT_MINUTES, Wait, mean_shares, percentile
from orbitune.orbits.elements import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits, exported_design
from orbitune.settings.objectives import LossWeights
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term

_GROUPS = 16  # of sites; not the number of threads, so that the sums are the same on any


class WithoutEach(NamedTuple):
    """The metrics of the fleet without each of its satellites, [satellites]."""

    coverage_pct: Floats
    mean_max_revisit_min: Floats
    max_revisit_min: Floats
    spectra: list[Floats]  # of the gaps in a mean window, as `Gaps` has them
    longest_by_target: Floats  # [targets], without any one satellite


def without_each(
    problem: Problem, design: Sequence[Satellite], objective: Objective, margin_min: float = 0.0
) -> WithoutEach:
    """Over the problem's windows, which follow each other without a break.

    Gaps are followed for `margin_min` before and after them, within the life. Where whole gaps are wanted,
    one that outlasts that runs to the life's end.
    """
    windows = Windows(problem.starts_min[0], problem.length_min, len(problem.starts_min))
    start_min, end_min = windows.start_min, problem.starts_min[-1] + windows.length_min
    life_start_min, life_end_min = problem.life_min
    before_min = max(0.0, min(margin_min, start_min - life_start_min))
    after_min = max(0.0, min(margin_min, life_end_min - end_min))
    is_whole = problem.look_around_min == math.inf

    satellites = len(objective.sensors)
    losses = Losses(
        np.zeros((len(objective), satellites, 5)),
        np.zeros((_GROUPS, satellites, 2)),
        np.zeros((min(threads.usable(), _GROUPS), satellites, BINS, 2), np.int64),
    )
    losses.state[..., ENDED] = start_min - before_min
    losses.state[..., BEGAN] = life_start_min if is_whole else start_min - before_min
    stretches = [
        *_in_parts(start_min - before_min, before_min, windows.length_min),
        *((first_min, windows.length_min) for first_min in problem.starts_min),
        *_in_parts(end_min, after_min, windows.length_min),
    ]
    for first_min, length_min in stretches:
        fleets = problem.lasting(length_min / 60).fleets_in(design, first_min)
        steps, step_min = ephemerides.steps_in(length_min)
        for first, last in ephemerides.spans(steps, satellites):
            span_min = first_min + first * step_min
            view = ephemerides.in_one_span(fleets, objective, (span_min, step_min, last - first))
            given = objective.table, objective.weight, view, objective.fold, span_min, windows, losses
            threads.spread(add_losses, _GROUPS, *given)
    if is_whole:
        ends_min = losses.state[..., ENDED]
        ends_min[ends_min > end_min + after_min - SEAM_MIN] = life_end_min
    close_losses(objective.weight, windows, losses)

    totals = losses.totals
    return WithoutEach(
        (100 * (1 - totals[..., UNSERVED].sum(0) / (windows.number * windows.length_min))).clip(0, 100),
        totals[..., LONGEST].sum(0) / windows.number,
        losses.state[..., WORST].max(0),
        [spectrum_of(tally) for tally in losses.tallies.sum(0)],
        losses.state[..., WORST].max(1),
    )


def _in_parts(start_min: float, length_min: float, longest_min: float) -> list[tuple[float, float]]:
    """The starts and lengths of equal parts of a stretch, as satellites are put on station for each."""
    count = math.ceil(length_min / longest_min - 1e-6)
    return [(start_min + n * length_min / count, length_min / count) for n in range(count)]


PREFIX = "one_lost_"
_SATELLITE = "one_lost_satellite"
_WAIT_MINUTES = WAIT_MINUTES[::2]  # coarser than the whole fleet's, as there is a row for each satellite
# From a sampled window, gaps are first followed for this many times the whole fleet's longest, or two hours.
_MARGIN_GAPS, _LEAST_MARGIN_MIN = 3.0, 120.0


class OneLost(BuiltInTerm):
    """For each metric, one satellite is missing in all windows: the one without which it is worst."""

    metrics = (
        Metric("one_lost_coverage_pct", "Coverage with one lost", "%", "higher"),
        Metric("one_lost_mean_max_revisit_min", "Mean longest gap with one lost", "min"),
        Metric("one_lost_max_revisit_min", "Worst gap with one lost", "min", over_windows="max"),
        *(Metric(PREFIX + wait.name, f"{wait.label} with one lost", "min") for wait in Wait.metrics),
        Metric(_SATELLITE, "Satellite whose loss hurts the objective most", "", "neither"),
    )
    cost, uses_numpy, is_penalty = 4.0, True, False

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._weights = settings.objective if settings.objective.counts else LossWeights()

    def proxy_for(self, metric: str) -> Term:
        name = metric.removeprefix(PREFIX)
        return Wait(self._settings, name) if name in PERCENTILES else Coverage.of_metric(self._settings, name)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """Each metric for the loss of each satellite, [1, satellites]. A timeline is left to `over_life`."""
        if orbits.is_timeline:
            return {}
        (problem, design), objective = exported_design(orbits), orbits.targets.packed
        furthest_min = furthest_followed_min(problem)
        longest = orbits.longest_gap_min[0, 0]
        is_seen = longest < (1 - 1e-9) * problem.lifetime_min
        margin_min = max(_MARGIN_GAPS * longest[is_seen].max(initial=0.0), _LEAST_MARGIN_MIN)
        while True:
            found = without_each(problem, design, objective, min(margin_min, furthest_min))
            # A gap that is longer than the margin may not have ended within it.
            is_closed = found.longest_by_target[is_seen].max(initial=0.0) <= margin_min
            if is_closed or margin_min >= furthest_min or furthest_min == problem.look_around_min:
                return {name: [values] for name, values in self._by_satellite(problem, design, found).items()}
            margin_min *= 4

    def over_life(self, orbits: Orbits) -> dict[str, AnyArray]:
        if not orbits.is_timeline:
            return {}
        problem, design = exported_design(orbits)
        timeline = problem.lasting(self._settings.window.hours).timeline()
        found = without_each(timeline, design, orbits.targets.packed, math.inf)
        worst = self.combine([self._by_satellite(timeline, design, found)], 0)
        return {name: [value] for name, value in worst.items()}

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        if not windows[0]:
            return {}
        coverage, longest, worst_gap = (
            np.array([window[metric.name] for window in windows]) for metric in self.metrics[:3]
        )
        coverage, longest, worst_gap = coverage.mean(0), longest.mean(0), worst_gap.max(0)
        shares = mean_shares([window[f"{PREFIX}p95_response_min"] for window in windows])
        waits = (
            max(percentile(_WAIT_MINUTES, row, 1 - percent / 100) for row in shares)
            for percent in PERCENTILES.values()
        )
        gap_min = worst_gap if self._weights.over_targets == "max" else longest
        losses = self._weights.loss(coverage / 100, gap_min)
        number = int(windows[0][_SATELLITE][np.lexsort((-coverage, losses))[-1]])
        values = float(coverage.min()), float(longest.max()), float(worst_gap.max()), *waits, number
        return {metric.name: value for metric, value in zip(self.metrics, values, strict=True)}

    def _by_satellite(
        self, problem: Problem, design: Sequence[Satellite], found: WithoutEach
    ) -> dict[str, AnyArray]:
        """Each percentile's entry is the whole distribution of the wait, [satellites, minutes]."""
        service = found.coverage_pct, found.mean_max_revisit_min, found.max_revisit_min
        minutes = _WAIT_MINUTES[: np.searchsorted(_WAIT_MINUTES, 1.01 * found.max_revisit_min.max()) + 1]
        shares = np.array(
            [waiting_shares(spectrum, problem.length_min, minutes) for spectrum in found.spectra]
        )
        numbers = [satellite.catalog_number for satellite in (*design, *problem.fleet.satellites)]
        values = *service, *[shares] * len(PERCENTILES), numbers
        return {metric.name: value for metric, value in zip(self.metrics, values, strict=True)}
