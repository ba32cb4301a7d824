"""The gaps beyond those that the targets require.

Coverage and revisit: the paper's term of the loss.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.relaxed import relaxed_metrics
from orbitune.kernels.sampled import sampled_tiles
from orbitune.kernels.tiles import hard_tile_ephemeris
from orbitune.loss.total import BuiltInTerm
from orbitune.orbits.elements import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.problem.windows import Grid, Temperatures
from orbitune.records import Sampled, Soft, weighted_mean
from orbitune.settings.objectives import LossWeights
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.term import Metric, Term


class Coverage(Term):
    """The weighted sum of one objective's coverage and gap. Its metrics are measured whatever the loss is.

    Its two weights may also be arrays, with one for each design.
    """

    has_natural_zero = uses_numpy = True
    is_penalty = False

    def __init__(self, settings: Settings, objective: str = MAIN_OBJECTIVE) -> None:
        self.objective = objective
        self._take(settings.extra_objectives.get(objective, settings.objective))

    @classmethod
    def of_metric(cls, settings: Settings, metric: str, objective: str = MAIN_OBJECTIVE) -> Self:
        """The term for the coverage, the mean longest gap, or else the worst gap alone."""
        is_coverage = metric == "coverage_pct"
        weights = LossWeights(
            coverage_weight=100.0 * is_coverage,
            revisit_weight=float(not is_coverage),
            over_targets="mean" if is_coverage or metric == "mean_max_revisit_min" else "max",
        )
        return cls(settings, objective).with_weights(weights)

    def with_weights(self, weights: LossWeights) -> Self:
        other = copy.copy(self)
        other._take(weights)
        return other

    def _take(self, weights: LossWeights) -> None:
        self.is_worst_case = weights.over_targets == "max"
        self.coverage_weight: AnyArray = weights.coverage_weight
        self.revisit_weight: AnyArray = weights.revisit_weight
        self.scale = weights.coverage_weight + 10 * weights.revisit_weight

    def relaxed(self, orbits: Orbits) -> AnyArray:
        weight = orbits.targets.weight
        if self.is_worst_case:
            gaps, beta_min = orbits.longest_gap_min[..., weight > 0].flatten(1), orbits.beta_min
            worst = beta_min * ((gaps / beta_min).logsumexp(1) - math.log(gaps.shape[1]))
            value = weight.new_tensor(self.revisit_weight) * worst
            value = value - weight.new_tensor(self.coverage_weight) * (orbits.coverage @ weight).mean(1)
        else:
            value = orbits.weighted_mean(-self.coverage_weight, self.revisit_weight)
        if self.objective == MAIN_OBJECTIVE:
            orbits.log("coverage_pct", 100 * (orbits.coverage.detach() @ weight).mean(1))
            orbits.log("mean_max_revisit_min", (orbits.longest_gap_min.detach() @ weight).mean(1))
        return value

    def exact(self, orbits: Orbits) -> AnyArray:
        if not self.is_worst_case:
            return orbits.weighted_mean(-self.coverage_weight, self.revisit_weight)
        worst = orbits.longest_gap_min[..., orbits.targets.weight > 0].max((1, 2))
        return orbits.weighted_mean(-self.coverage_weight) + self.revisit_weight * worst

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        gap_min = metrics["max_revisit_min" if self.is_worst_case else "mean_max_revisit_min"]
        return float(self.revisit_weight * gap_min - self.coverage_weight * (metrics["coverage_pct"] / 100))


_MET, _EXCESS = "targets_met_pct", "mean_excess_gap_min"


class RequiredGap(BuiltInTerm):
    """The weighted mean of the minutes by which a target's longest gap exceeds the one that it requires."""

    metrics = (
        Metric(_MET, "Targets within their required gap", "%", "higher", "min"),
        Metric(_EXCESS, "Mean gap beyond the required", "min"),
    )
    stands_for, scale = _EXCESS, 10.0
    has_natural_zero = uses_numpy = True
    is_penalty = False
    weight_key = "required_gap_weight"

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        return settings.objective.required_gap_min is not None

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


class Samples(NamedTuple):
    """One objective's sampled metrics, each [designs], and those of its targets."""

    coverage_pct: Floats
    mean_max_revisit_min: Floats
    max_revisit_min: Floats
    by_target: Floats  # the coverage as a share and the longest gap, [2, windows, designs, targets]


def sampled_metrics(problem: Problem, design: Sequence[Satellite], grid: Grid) -> list[Sampled]:
    """The sampled metrics of each objective."""
    return [
        Sampled(coverage_pct=each.coverage_pct[0], mean_max_revisit_min=each.mean_max_revisit_min[0])
        for each in sample_positions(problem, grid.positions(design)[:, None], grid)
    ]


def sample_positions(
    problem: Problem, moving: Floats, grid: Grid, approximate: bool = False
) -> list[Samples]:
    """The same from positions [windows, designs, satellites, 3, times], Earth-fixed, in Earth radii."""
    results, times = [], moving.shape[-1]
    for objective in problem.objectives:
        covered, longest = _counted(objective, moving, grid, approximate, with_runs=False)[0]
        weight = objective.weight
        results.append(
            Samples(
                100 * weighted_mean(covered.mean(0), weight) / times,
                weighted_mean(longest.mean(0), weight) * grid.dt_min,
                longest[..., weight > 0].max((0, 2)) * grid.dt_min,
                np.array([covered, longest], float) * np.reshape([1 / times, grid.dt_min], (2, 1, 1, 1)),
            )
        )
    return results


def sample_waiting(objective: Objective, moving: Floats, grid: Grid, approximate: bool) -> Floats:
    """[windows, designs, times + 1]: the weighted share of samples that wait more than 0, 1, ... steps."""
    runs = _counted(objective, moving, grid, approximate, with_runs=True)[1]
    waiting = runs[..., :0:-1].cumsum(-1).cumsum(-1)[..., ::-1] / moving.shape[-1]
    return np.pad(waiting, [(0, 0), (0, 0), (0, 1)])


def _counted(
    objective: Objective, moving: Floats, grid: Grid, approximate: bool, with_runs: bool
) -> tuple[Floats, Floats]:
    """The kernel's counts, [2, windows, designs, targets], and its runs, [windows, designs, lengths]."""
    windows, designs, satellites, _, times = moving.shape
    fleets, tiles, sensors = windows * designs, objective.tiles, objective.sensors
    tracks, fleet = (
        objective.tracks(each, grid.dt_min, approximate=approximate)
        for each in (moving.reshape(fleets, satellites, 3, times), grid.fleet)
    )
    own = hard_tile_ephemeris(tracks, sensors[:satellites], tiles.floor)
    fixed = hard_tile_ephemeris(fleet, sensors[satellites:], tiles.floor)
    counts = np.empty((2, fleets, len(tiles), WIDTH), np.float32)
    runs = np.zeros((fleets, len(tiles), (times + 1) * with_runs), np.float32)
    scene = tiles.sites, tiles.cones, tiles.horizons_for(sensors), own, fixed, grid.sun.astype(np.float32)
    found = counts, tiles.pack(objective.weight), runs
    threads.spread(sampled_tiles, windows * len(tiles), *scene, objective.fold, *found)
    by_length = runs.sum(1, dtype=float).reshape(windows, designs, runs.shape[-1])
    return tiles.unpack(counts).reshape(2, windows, designs, -1), by_length


def soft_metrics(problem: Problem, design: Sequence[Satellite], grid: Grid) -> list[Soft]:
    """For each objective, at the configured temperatures or else the paper's."""
    own = grid.positions(design)[:, None]
    tau_coverage, tau_revisit, beta = Temperatures().unless_set(problem.settings.objective)
    results = []
    for objective in problem.objectives:
        means, tracks = {}, [objective.tracks(each, grid.dt_min) for each in (own, grid.fleet)]
        for tau in {tau_coverage, tau_revisit}:
            scales = math.radians(tau), grid.dt_min, beta
            metrics, _ = relaxed_metrics(
                tracks[0], tracks[1], grid.sun, objective.tiles, objective.sensors, objective.fold, scales
            )
            means[tau] = (metrics @ objective.weight).mean((1, 2))
        results.append(
            Soft(coverage_pct=100 * means[tau_coverage][0], mean_max_revisit_min=means[tau_revisit][1])
        )
    return results
