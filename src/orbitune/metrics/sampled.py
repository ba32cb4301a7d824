"""The `sampled` metrics: the paper's hard metrics, on an even time grid."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.nearby import hard_tile_ephemeris
from orbitune.kernels.sampled import sampled_tiles
from orbitune.metrics.records import Sampled, weighted_mean
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.problem.grid import Grid, positions
from orbitune.problem.problem import Problem


def sample(problem: Problem, design: Sequence[Satellite], grid: Grid) -> list[tuple[Sampled, float]]:
    """For each objective, its metrics and the worst target's longest gap."""
    own = positions(Fleet(design, problem.start), grid.minutes, grid.sidereal_rad)
    return sample_positions(problem, own, grid)


def sample_positions(problem: Problem, own: Floats, grid: Grid) -> list[tuple[Sampled, float]]:
    """The same from a design's positions, [windows, satellites, 3, times], Earth-fixed, in Earth radii."""
    everyone = np.concatenate([own, grid.fleet], axis=1, dtype=own.dtype)
    results = []
    for objective in problem.objectives:
        tiles = objective.tiles
        counts = np.empty((len(everyone), 2, len(tiles), WIDTH), np.float32)
        for w, sun in enumerate(grid.sun.astype(np.float32)):
            tracks = hard_tile_ephemeris(everyone[w : w + 1], objective.sensors, tiles.floor)
            threads.spread(
                sampled_tiles, len(tiles), tiles.sites, tiles.cones, tracks, sun, objective.fold, counts[w]
            )
        covered, longest = tiles.unpack(counts).transpose(1, 0, 2)
        metrics = Sampled(
            coverage_pct=100 * weighted_mean(covered.mean(0), objective.weight) / grid.samples,
            mean_max_revisit_min=weighted_mean(longest.mean(0), objective.weight) * grid.dt_min,
        )
        results.append((metrics, longest[:, objective.weight > 0].max() * grid.dt_min))
    return results
