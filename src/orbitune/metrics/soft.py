"""The `soft` metrics of exported elements. They come from the optimizer's kernel, and need no torch."""

import math
from collections.abc import Sequence

from orbitune.kernels.relaxed_layout import relaxed_metrics
from orbitune.metrics.records import Soft
from orbitune.orbits.satellite import Satellite
from orbitune.problem.grid import Grid
from orbitune.problem.problem import Problem
from orbitune.problem.temperatures import Temperatures


def soften(problem: Problem, design: Sequence[Satellite], grid: Grid) -> list[Soft]:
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
