"""The `sampled` metrics: the paper's hard ones, on an even time grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.nearby import hard_tile_ephemeris
from orbitune.kernels.sampled import sampled_tiles
from orbitune.metrics.records import Sampled, weighted_mean
from orbitune.orbits.satellite import Satellite
from orbitune.problem.grid import Grid
from orbitune.problem.problem import Problem


class Samples(NamedTuple):
    """One objective's sampled metrics, each [designs], and those of its targets."""

    coverage_pct: Floats
    mean_max_revisit_min: Floats
    max_revisit_min: Floats
    by_target: Floats  # the coverage as a share and the longest gap, [2, windows, designs, targets]


def sample(problem: Problem, design: Sequence[Satellite], grid: Grid) -> list[Sampled]:
    """The sampled metrics of each objective."""
    return [
        Sampled(coverage_pct=each.coverage_pct[0], mean_max_revisit_min=each.mean_max_revisit_min[0])
        for each in sample_positions(problem, grid.positions(design)[:, None], grid)
    ]


def sample_positions(problem: Problem, moving: Floats, grid: Grid) -> list[Samples]:
    """The same from positions [windows, designs, satellites, 3, times], Earth-fixed, in Earth radii."""
    windows, designs, satellites, _, times = moving.shape
    moving, sun = moving.reshape(windows * designs, satellites, 3, times), grid.sun.astype(np.float32)
    results = []
    for objective in problem.objectives:
        tiles, weight = objective.tiles, objective.weight
        tracks, fleet = (objective.tracks(each, grid.dt_min) for each in (moving, grid.fleet))
        own = hard_tile_ephemeris(tracks, objective.sensors[:satellites], tiles.floor)
        fixed = hard_tile_ephemeris(fleet, objective.sensors[satellites:], tiles.floor)
        counts = np.empty((2, windows * designs, len(tiles), WIDTH), np.float32)
        given = (
            tiles.sites,
            tiles.cones,
            tiles.horizons_for(objective.sensors),
            own,
            fixed,
            sun,
            objective.fold,
        )
        threads.spread(sampled_tiles, windows * len(tiles), *given, counts)
        covered, longest = tiles.unpack(counts).reshape(2, windows, designs, -1)
        results.append(
            Samples(
                100 * weighted_mean(covered.mean(0), weight) / times,
                weighted_mean(longest.mean(0), weight) * grid.dt_min,
                longest[..., weight > 0].max((0, 2)) * grid.dt_min,
                np.array([covered, longest], float) * np.reshape([1 / times, grid.dt_min], (2, 1, 1, 1)),
            )
        )
    return results
