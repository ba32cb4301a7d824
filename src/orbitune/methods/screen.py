"""A rough loss in true figures, cheap enough to rank thousands of candidates before any is verified."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.nearby import hard_tracks_of
from orbitune.kernels.sampled import sampled_tiles
from orbitune.methods.scales import footprints, samples_for
from orbitune.metrics.score import _loss
from orbitune.orbits.delta_v import delta_v_km_s
from orbitune.orbits.elements import Elements
from orbitune.orbits.mean_orbits import rough_positions
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem

_SAMPLES_A_PASS = 5
_MOST_POSITIONS = 1_000_000


class Screen:
    """Sampled figures of rough orbits, on some targets and a grid fine enough for designs like `typical`."""

    def __init__(self, problem: DesignProblem, typical: Floats, targets: int) -> None:
        self.problem = problem.thinned(targets)
        samples = samples_for(problem, footprints(problem, typical), _SAMPLES_A_PASS, _MOST_POSITIONS)
        self.grid = Grid.of(problem, samples)
        tiles = sum(len(goal.tiles) for goal in self.problem.goals)
        # Budgets are set in this estimate and not by the clock, so that results can be repeated.
        self.cost_s = 3e-4 + 1e-9 * self.grid.minutes.size * len(problem.goals[0].sensors) * (30 + 4 * tiles)

    def losses(self, designs: Floats) -> Floats:
        elements, losses = self.problem.space.elements(np, designs), np.empty(len(designs))

        def some(first: int, stride: int) -> None:
            for d in range(first, len(designs), stride):
                losses[d] = self._loss(Elements(*(element[d] for element in elements)))

        threads.spread(some, len(designs))
        limits = self.problem.settings.penalties
        if limits.delta_v_weight and limits.dropoff_altitude_km is not None:
            burns = delta_v_km_s(np, elements, limits.dropoff_altitude_km, limits.dropoff_inclination_deg)
            losses += limits.delta_v_weight * burns.mean(-1)
        return losses

    def _loss(self, elements: Elements) -> float:
        grid, total = self.grid, 0.0
        own = [
            rough_positions(elements, *times) for times in zip(grid.minutes, grid.sidereal_rad, strict=True)
        ]
        everyone = np.concatenate([own, grid.fleet], axis=1, dtype=np.float32)
        for goal in self.problem.goals:
            tiles = goal.tiles
            counts = np.empty((len(everyone), 2, len(tiles), WIDTH), np.float32)
            for w, sun in enumerate(grid.sun.astype(np.float32)):
                tracks = hard_tracks_of(everyone[w : w + 1], goal.sensors, tiles.floor)
                sampled_tiles(0, 1, tiles.sites, tiles.cones, tracks, sun, goal.fold, counts[w])
            covered, longest = tiles.unpack(counts).transpose(1, 0, 2)
            total += _loss(
                goal.terms,
                100 * (covered @ goal.weight).mean() / grid.samples,
                (longest @ goal.weight).mean() * grid.dt_min,
                longest[:, goal.weight > 0].max() * grid.dt_min,
            )
        return total
