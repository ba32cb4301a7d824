"""Coverage and revisit time: the paper's term of the loss, and its two metrics on a time grid.

The verified metrics, which use no grid, are in `gaps`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from orbitune.arrays import AnyArray, Floats, constants_like, sent_to
from orbitune.errors import InputError
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.relaxed import relaxed_metrics
from orbitune.kernels.sampled import sampled_tiles
from orbitune.kernels.tiles import hard_tile_ephemeris
from orbitune.loss.terms import BuiltInTerm
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.problem.windows import Grid, Temperatures
from orbitune.records import Sampled, Soft, weighted_mean
from orbitune.settings.objectives import LossWeights
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.term import Metric

# The largest share of the measured span of time that each revisit metric can reach.
SPAN_SHARES = {
    "mean_max_revisit_min": 1.0,
    "max_revisit_min": 1.0,
    "mean_revisit_min": 1.0,
    "time_average_gap_min": 1.0,
    "mean_response_min": 0.5,
}
TARGETS_MET = "targets_met_pct"
EXCESS_GAP = "mean_excess_gap_min"


class Coverage(BuiltInTerm):
    """The paper's loss for one objective: a weight times the revisit time, minus one times the coverage.

    The revisit time is the mean of each target's longest gap or, with `over_targets=max`, the worst. The two
    weights may also be arrays, with one for each design.
    """

    def __init__(
        self, settings: Settings, objective: str = MAIN_OBJECTIVE, weights: LossWeights | None = None
    ) -> None:
        super().__init__(settings)
        weights = weights or settings.extra_objectives.get(objective, settings.objective)
        self.objective = objective
        self.is_worst_case = weights.over_targets == "max"
        self.coverage_weight: AnyArray = weights.coverage_weight
        self.revisit_weight: AnyArray = weights.revisit_weight
        self.scale = weights.coverage_weight + 10 * weights.revisit_weight

    @classmethod
    def of_metric(cls, settings: Settings, metric: str, objective: str = MAIN_OBJECTIVE) -> Self:
        """Build the term for one metric alone: coverage, or else the (mean) maximum revisit time."""
        if metric == "coverage_pct":
            weights = LossWeights(coverage_weight=100.0, revisit_weight=0.0)
        elif metric == "mean_max_revisit_min":
            weights = LossWeights(coverage_weight=0.0, revisit_weight=1.0)
        else:
            weights = LossWeights(coverage_weight=0.0, revisit_weight=1.0, over_targets="max")
        return cls(settings, objective, weights)

    def check(self, problem: Problem, is_optimized: bool) -> None:
        check_gap_limits(problem, SPAN_SHARES)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        weight = orbits.targets.weight
        if self.is_worst_case:  # a soft maximum over targets and windows replaces the mean of Eq. 12
            counted = sent_to(weight, np.flatnonzero(orbits.targets.packed.weight > 0))
            gaps_min, beta_min = orbits.longest_gap_min[..., counted].flatten(1), orbits.beta_min
            worst_min = beta_min * ((gaps_min / beta_min).logsumexp(1) - math.log(gaps_min.shape[1]))
            revisit = constants_like(weight, self.revisit_weight) * worst_min
            coverage = (orbits.coverage @ weight).mean(1)
            value = revisit - constants_like(weight, self.coverage_weight) * coverage
        else:
            value = orbits.weighted_mean(-self.coverage_weight, self.revisit_weight)  # Eq. 13
        if self.objective == MAIN_OBJECTIVE:
            orbits.log("coverage_pct", 100 * (orbits.coverage.detach() @ weight).mean(1))
            orbits.log("mean_max_revisit_min", (orbits.longest_gap_min.detach() @ weight).mean(1))
        return value

    def exact(self, orbits: Orbits) -> AnyArray:
        if not self.is_worst_case:
            return orbits.weighted_mean(-self.coverage_weight, self.revisit_weight)
        worst_min = orbits.longest_gap_min[..., orbits.targets.weight > 0].max((1, 2))
        return orbits.weighted_mean(-self.coverage_weight) + self.revisit_weight * worst_min

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        gap_min = metrics["max_revisit_min" if self.is_worst_case else "mean_max_revisit_min"]
        return float(self.revisit_weight * gap_min - self.coverage_weight * (metrics["coverage_pct"] / 100))


class RequiredGap(BuiltInTerm):
    """The mean excess of a target's maximum revisit time over its required one.

    Setting `objective.required_gap_min` also turns these on. A site's `required_gap_min` column overrides it.
    """

    metrics = (
        Metric(
            TARGETS_MET,
            "Targets within their required revisit time",
            "%",
            "higher",
            "min",
            "The weighted share of targets whose longest gap is short enough in every window.",
        ),
        Metric(
            EXCESS_GAP,
            "Mean excess over the required revisit time",
            "min",
            description="The time by which a target's longest gap is too long, or else 0.",
        ),
    )
    weight_key = "required_gap_weight"
    stands_for = EXCESS_GAP
    scale = 10.0

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        return settings.objective.required_gap_min is not None

    def check(self, problem: Problem, is_optimized: bool) -> None:
        objective, default_min = problem.objectives[0], self.settings.objective.required_gap_min
        required_min = objective.sites.required_gap_min
        if required_min is None:
            required_min = np.full(len(objective), np.nan)
        required_min = required_min[objective.weight > 0]
        if default_min is None and (blank := np.isnan(required_min).sum()):
            raise InputError(
                f"objective.required_gap_min: is needed, as {blank:,} of the {len(objective):,} targets have "
                "no required revisit time. Set it, or give each site one in a column required_gap_min."
            )
        check_gap_limits(problem, {EXCESS_GAP: 1.0})
        longest_min = float(np.nan_to_num(required_min, nan=default_min or 0.0).max())
        key = "objective.required_gap_min" if longest_min == default_min else "required_gap_min"
        _check_can_fail(problem, key, longest_min, 1.0)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        excess = self._excess_min(orbits) / orbits.beta_min
        softplus = excess.logaddexp(0 * excess)
        value = orbits.beta_min * (softplus @ orbits.targets.weight).mean(1)
        orbits.log(EXCESS_GAP, value)
        return value

    def exact(self, orbits: Orbits) -> AnyArray:
        return (self._excess_min(orbits).clip(min=0) @ orbits.targets.weight).mean(1)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """Leave the first metric as each target's outcome, weight and latitude, for `combine`."""
        is_met = self._excess_min(orbits)[0, 0] <= 0
        table = [is_met, orbits.targets.weight, orbits.targets.lat_deg]
        return {TARGETS_MET: [table], EXCESS_GAP: self.exact(orbits)}

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        """A target must meet its requirement in every window. If their targets differ, the worst counts."""
        tables = [window[TARGETS_MET] for window in windows]
        if all(np.array_equal(table[1:], tables[0][1:]) for table in tables):
            tables = [np.min(tables, axis=0)]
        missed = max(weight @ (1 - is_met) / weight.sum() for is_met, weight, _ in tables)
        excess_min = np.mean([window[EXCESS_GAP] for window in windows])
        return {TARGETS_MET: float(100 * max(1 - missed, 0)), EXCESS_GAP: float(excess_min)}

    def _excess_min(self, orbits: Orbits) -> AnyArray:
        required_min = orbits.targets.required_gap_min
        is_blank = required_min != required_min  # finds NaN in an array and in a tensor
        required_min[is_blank] = self.settings.objective.required_gap_min or 0.0
        return orbits.longest_gap_min - required_min


def check_gap_limits(problem: Problem, span_shares: Mapping[str, float]) -> None:
    """Refuse a requirement that every design would meet, since no gap outlasts the measured span of time.

    `span_shares` has the largest share of the mission life, or else of a window, that each metric can reach.
    """
    for limit in problem.limits:
        if limit.metric.name in span_shares and not limit.is_users:
            _check_can_fail(problem, f"require.{limit.key}", limit.limit, span_shares[limit.metric.name])


def _check_can_fail(problem: Problem, key: str, limit_min: float, span_share: float) -> None:
    needed_min = limit_min / span_share
    if needed_min < (problem.lifetime_min or problem.length_min):
        return
    if problem.lifetime_min:
        span = f"a mission life of {problem.lifetime_min / MINUTES_PER_DAY:g} days"
        advice = f"Raise window.lifetime_days above {needed_min / MINUTES_PER_DAY:.4g}"
    else:
        span = f"a window of {problem.length_min / 60:g} h"
        advice = f"Set window.lifetime_days, or raise window.hours above {needed_min / 60:.4g}"
    raise InputError(
        f"{key}: {limit_min:g} min is met by any design in {span}, which no gap outlasts. {advice}."
    )


# The two metrics on a time grid: `sampled` is the paper's Eq. 3 to 6, and `soft` its Eq. 7 to 12.


class Samples(NamedTuple):
    """One objective's sampled metrics, each [designs], and those of its targets."""

    coverage_pct: Floats
    mean_max_revisit_min: Floats
    max_revisit_min: Floats
    by_target: Floats  # the coverage as a share and the longest gap, [2, windows, designs, targets]


def sampled_metrics(problem: Problem, design: Sequence[Satellite], grid: Grid) -> list[Sampled]:
    """Return each objective's sampled metrics under one design."""
    return [
        Sampled(coverage_pct=samples.coverage_pct[0], mean_max_revisit_min=samples.mean_max_revisit_min[0])
        for samples in sample_positions(problem, grid.positions(design)[:, None], grid)
    ]


def sample_positions(
    problem: Problem, moving: Floats, grid: Grid, approximate: bool = False
) -> list[Samples]:
    """Return each objective's sampled metrics from positions [windows, designs, satellites, 3, times].

    The positions are Earth-fixed, in Earth radii. `approximate` simplifies a minimum duration.
    """
    times = moving.shape[-1]
    per_count = np.reshape([1 / times, grid.dt_min], (2, 1, 1, 1))
    results = []
    for objective in problem.objectives:
        (covered, longest), _ = _count_samples(objective, moving, grid, approximate, with_runs=False)
        samples = Samples(
            coverage_pct=100 * weighted_mean(covered.mean(0), objective.weight) / times,
            mean_max_revisit_min=weighted_mean(longest.mean(0), objective.weight) * grid.dt_min,
            max_revisit_min=longest[..., objective.weight > 0].max((0, 2)) * grid.dt_min,
            by_target=np.array([covered, longest], float) * per_count,
        )
        results.append(samples)
    return results


def sample_waiting(objective: Objective, moving: Floats, grid: Grid, approximate: bool) -> Floats:
    """Return the weighted share of samples that wait more than 0, 1, ... steps, [windows, designs, n]."""
    _, runs = _count_samples(objective, moving, grid, approximate, with_runs=True)
    # A gap of k samples has k - n samples that wait more than n steps, which is a double sum from the top.
    waiting = runs[..., :0:-1].cumsum(-1).cumsum(-1)[..., ::-1] / moving.shape[-1]
    return np.pad(waiting, [(0, 0), (0, 0), (0, 1)])


def _count_samples(
    objective: Objective, moving: Floats, grid: Grid, approximate: bool, with_runs: bool
) -> tuple[Floats, Floats]:
    """Count each target's covered samples and those of its longest gap, [2, windows, designs, targets].

    With `with_runs`, also return the weighted number of gaps of each length, [windows, designs, times + 1].
    """
    windows, designs, satellites, _, times = moving.shape
    fleets, tiles, sensors = windows * designs, objective.tiles, objective.sensors
    design_tracks = objective.tracks(
        moving.reshape(fleets, satellites, 3, times), grid.dt_min, np, approximate
    )
    fixed_tracks = objective.tracks(grid.fleet, grid.dt_min, np, approximate)
    counts = np.empty((2, fleets, len(tiles), WIDTH), np.float32)
    runs = np.zeros((fleets, len(tiles), times + 1 if with_runs else 0), np.float32)
    threads.spread(
        sampled_tiles,
        windows * len(tiles),
        tiles.sites,
        tiles.cones,
        tiles.horizons_for(sensors),
        hard_tile_ephemeris(design_tracks, sensors[:satellites], tiles.floor),
        hard_tile_ephemeris(fixed_tracks, sensors[satellites:], tiles.floor),
        grid.sun.astype(np.float32),
        objective.fold,
        counts,
        tiles.pack(objective.weight),
        runs,
    )
    by_length = runs.sum(1, dtype=float).reshape(windows, designs, runs.shape[-1])
    return tiles.unpack(counts).reshape(2, windows, designs, -1), by_length


def soft_metrics(problem: Problem, design: Sequence[Satellite], grid: Grid) -> list[Soft]:
    """Return each objective's soft metrics under one design, from the fused kernel and without torch.

    They are at the configured temperatures, or else at the paper's.
    """
    positions = grid.positions(design)[:, None]
    tau_coverage_deg, tau_revisit_deg, beta_min = Temperatures().overridden_by(problem.settings.objective)
    results = []
    for objective in problem.objectives:
        moving, fixed = objective.tracks(positions, grid.dt_min), objective.tracks(grid.fleet, grid.dt_min)
        means = {}
        for tau_deg in {tau_coverage_deg, tau_revisit_deg}:
            scales = math.radians(tau_deg), grid.dt_min, beta_min
            metrics, _ = relaxed_metrics(
                moving, fixed, grid.sun, objective.tiles, objective.sensors, objective.fold, scales
            )
            means[tau_deg] = (metrics @ objective.weight).mean((1, 2))
        coverage, revisit_min = means[tau_coverage_deg][0], means[tau_revisit_deg][1]
        results.append(Soft(coverage_pct=100 * coverage, mean_max_revisit_min=revisit_min))
    return results
