"""The `soft` metrics of exported elements. They come from the optimizer's kernel, and need no torch.

The `sampled` metrics: the paper's hard ones, on an even time grid.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.relaxed import relaxed_metrics
from orbitune.kernels.sampled import sampled_tiles
from orbitune.kernels.tiles import hard_tile_ephemeris
from orbitune.orbits.elements import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.windows import Grid, Temperatures
from orbitune.records import Sampled, Soft, weighted_mean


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
