"""Resilience: coverage, revisit and response time after the worst failure of one satellite."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.errors import InputError
from orbitune.kernels import gaps as kernel
from orbitune.kernels import threads
from orbitune.loss.terms import BuiltInTerm
from orbitune.metrics import ephemerides, response_time
from orbitune.metrics.coverage import SPAN_SHARES, Coverage, check_gap_limits
from orbitune.metrics.gaps import furthest_followed_min, spectrum_of, waiting_shares
from orbitune.metrics.response_time import PERCENTILES, ResponseTime
from orbitune.orbits.elements import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits, exported_design
from orbitune.settings.objectives import LossWeights
from orbitune.term import SERVICE_METRICS, Metric, Term

PREFIX = "one_lost_"
COVERAGE = "one_lost_coverage_pct"
MEAN_REVISIT = "one_lost_mean_max_revisit_min"
MAX_REVISIT = "one_lost_max_revisit_min"
SATELLITE = "one_lost_satellite"
# The kernel follows a gap for each pair of a target and a satellite, in 40 bytes.
MAX_PAIRS = 20_000_000
# The targets are summed in this many groups on any number of threads, so that the sums are always the same.
TARGET_GROUPS = 16
# The distribution of response times is coarser than that without a failure, as each satellite has one.
RESPONSE_MINUTES = response_time.RESPONSE_MINUTES[::2]


class OneLost(BuiltInTerm):
    """The metrics after one failure, which are measured but have no gradient of their own.

    Each satellite, designed or existing, is removed in turn for all windows, and the others do not maneuver.
    Each metric takes its own worst failure. Satellites times targets may be at most 20 million.
    """

    metrics = (
        *(
            replace(
                metric,
                name=PREFIX + metric.name,
                label=f"{metric.label} after one failure",
                description="The worst value with any one satellite missing.",
            )
            for metric in (*SERVICE_METRICS[:3], *ResponseTime.metrics)
        ),
        Metric(
            SATELLITE,
            "Most critical satellite",
            sense="neither",
            description="The catalog number of the satellite whose failure harms the objective most.",
        ),
    )
    cost = 4.0

    def check(self, problem: Problem, is_optimized: bool) -> None:
        objective = problem.objectives[0]
        if len(objective.sensors) * len(objective) > MAX_PAIRS:
            raise InputError(
                f"targets: one_lost supports at most {MAX_PAIRS:,} targets times satellites. Use fewer."
            )
        check_gap_limits(
            problem, {PREFIX + name: share for name, share in (SPAN_SHARES | PERCENTILES).items()}
        )

    def proxy_for(self, metric: str) -> Term:
        """A descent follows the same metric without a failure."""
        name = metric.removeprefix(PREFIX)
        if name in PERCENTILES:
            return ResponseTime(self.settings, name)
        return Coverage.of_metric(self.settings, name)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """Leave each metric as a row for each failed satellite, for `combine`."""
        if orbits.is_timeline:  # `over_life` measures all of its windows at once
            return {}
        problem, design = exported_design(orbits)
        furthest_min = furthest_followed_min(problem)
        longest_min = orbits.longest_gap_min[0, 0]
        has_access = longest_min < (1 - 1e-9) * problem.lifetime_min
        # Gaps are first followed for three times the longest without a failure, or for two hours.
        margin_min = max(3 * longest_min[has_access].max(initial=0.0), 120.0)
        while True:
            metrics, gaps_min = _fail_each(
                problem, design, orbits.targets.packed, min(margin_min, furthest_min)
            )
            # A gap that is longer than the margin may not have ended within it.
            have_ended = gaps_min[has_access].max(initial=0.0) <= margin_min
            if have_ended or margin_min >= furthest_min or not problem.whole_gaps:
                return {name: [rows] for name, rows in metrics.items()}
            margin_min *= 4

    def over_life(self, orbits: Orbits) -> dict[str, AnyArray]:
        if not orbits.is_timeline:
            return {}
        problem, design = exported_design(orbits)
        timeline = problem.with_window_hours(self.settings.window.hours).timeline()
        metrics, _ = _fail_each(timeline, design, orbits.targets.packed, math.inf)
        return {name: [value] for name, value in self.combine([metrics], 0).items()}

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        if not windows[0]:
            return {}
        coverage_pct = np.mean([window[COVERAGE] for window in windows], axis=0)
        mean_revisit_min = np.mean([window[MEAN_REVISIT] for window in windows], axis=0)
        max_revisit_min = np.max([window[MAX_REVISIT] for window in windows], axis=0)
        combined = {
            COVERAGE: float(coverage_pct.min()),
            MEAN_REVISIT: float(mean_revisit_min.max()),
            MAX_REVISIT: float(max_revisit_min.max()),
        }
        shares = response_time.pool([window[f"{PREFIX}p95_response_min"] for window in windows])
        for name, quantile in PERCENTILES.items():
            combined[PREFIX + name] = max(
                response_time.percentile_min(RESPONSE_MINUTES, row, quantile) for row in shares
            )
        weights = self.settings.objective if self.settings.objective.counts else LossWeights()
        revisit_min = max_revisit_min if weights.over_targets == "max" else mean_revisit_min
        loss = weights.loss(coverage_pct / 100, revisit_min)
        combined[SATELLITE] = int(windows[0][SATELLITE][np.lexsort((-coverage_pct, loss))[-1]])
        return combined


def _fail_each(
    problem: Problem, design: Sequence[Satellite], objective: Objective, margin_min: float
) -> tuple[dict[str, AnyArray], Floats]:
    """Measure the service without each satellite, over windows that follow each other without a break.

    Each metric is [satellites], but a percentile is the response times' distribution, [satellites, n].
    The second result is each target's longest gap without any one satellite.
    """
    sums = _count_gaps(problem, design, objective, margin_min)
    windows = len(problem.starts_min)
    gap_total_min = sums.totals[..., kernel.UNSERVED].sum(0)
    longest_min = sums.state[..., kernel.WORST]  # [targets, satellites]
    minutes = response_time.minutes_past(RESPONSE_MINUTES, longest_min.max())
    shares = [
        waiting_shares(spectrum_of(tally), problem.length_min, minutes) for tally in sums.tallies.sum(0)
    ]
    metrics = {
        COVERAGE: (100 * (1 - gap_total_min / (windows * problem.length_min))).clip(0, 100),
        MEAN_REVISIT: sums.totals[..., kernel.LONGEST].sum(0) / windows,
        MAX_REVISIT: longest_min.max(0),
        **dict.fromkeys((PREFIX + name for name in PERCENTILES), np.array(shares)),
        SATELLITE: [satellite.catalog_number for satellite in (*design, *problem.fleet.satellites)],
    }
    return metrics, longest_min.max(1)


def _count_gaps(
    problem: Problem, design: Sequence[Satellite], objective: Objective, margin_min: float
) -> kernel.OneLostSums:
    """Run the kernel over the windows, and over a margin before and after them that stays within the life.

    If gaps are whole, one that outlasts the margin runs to the end of the life.
    """
    windows = kernel.Windows(problem.starts_min[0], problem.length_min, len(problem.starts_min))
    start_min, end_min = problem.starts_min[0], problem.starts_min[-1] + problem.length_min
    life_start_min, life_end_min = problem.life_min
    before_min = max(0.0, min(margin_min, start_min - life_start_min))
    after_min = max(0.0, min(margin_min, life_end_min - end_min))
    stretches = [
        *_split(start_min - before_min, before_min, problem.length_min),
        *((first_min, problem.length_min) for first_min in problem.starts_min),
        *_split(end_min, after_min, problem.length_min),
    ]

    satellites = len(objective.sensors)
    sums = kernel.OneLostSums(
        np.zeros((len(objective), satellites, 5)),
        np.zeros((TARGET_GROUPS, satellites, 2)),
        np.zeros((min(threads.usable(), TARGET_GROUPS), satellites, kernel.BINS, 2), np.int64),
    )
    sums.state[..., kernel.ENDED] = start_min - before_min
    sums.state[..., kernel.BEGAN] = life_start_min if problem.whole_gaps else start_min - before_min
    for first_min, length_min in stretches:
        fleets = problem.with_window_hours(length_min / 60).fleets_in(design, first_min)
        steps, step_min = ephemerides.steps_in(length_min)
        for first, last in ephemerides.spans(steps, satellites):
            span_min = first_min + first * step_min
            ephemeris = ephemerides.span_ephemeris(fleets, objective, span_min, step_min, last - first)
            span = ephemeris, objective.fold, span_min, windows, sums
            threads.spread(kernel.add_one_lost, TARGET_GROUPS, objective.table, objective.weight, *span)
    if problem.whole_gaps:
        ends_min = sums.state[..., kernel.ENDED]
        ends_min[ends_min > end_min + after_min - kernel.SEAM_MIN] = life_end_min
    kernel.close_one_lost(objective.weight, windows, sums)
    return sums


def _split(start_min: float, length_min: float, longest_min: float) -> list[tuple[float, float]]:
    """Return the starts and lengths of equal parts of a stretch. Satellites are put on station for each."""
    count = math.ceil(length_min / longest_min - 1e-6)
    return [(start_min + n * length_min / count, length_min / count) for n in range(count)]
