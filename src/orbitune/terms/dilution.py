"""Position dilution of precision (PDOP): how much the satellites' geometry magnifies an error of range."""

import math
from typing import TYPE_CHECKING

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels import threads
from orbitune.kernels.access import Sensor
from orbitune.kernels.dilution import add_pdop
from orbitune.kernels.lanes import WIDTH
from orbitune.metrics import ephemerides
from orbitune.metrics.records import weighted_mean
from orbitune.metrics.tracks import tracks_of
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.term import Metric, Term
from orbitune.terms.true_orbits import ExportedOrbits, GridOrbits, with_fixed_fleet

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.relaxed.orbits import RelaxedOrbits

NO_FIX_PDOP = 20.0  # what a moment counts as with fewer than four in view, and the most that any does
_PAIRS_A_STEP = 1_000_000  # of a position and a target; a step takes fewer targets to stay under this
_MEAN = "mean_pdop"


class Dilution(Term):
    """The mean PDOP over times and targets. Its tail has no finite mean, so each value is capped."""

    has_natural_zero = True
    metrics = (
        Metric(_MEAN, "Mean PDOP"),
        Metric("pdop_availability_pct", "PDOP within its limit", "%", "higher"),
    )

    def __init__(self, problem: Problem) -> None:
        limit = problem.settings.objective.pdop_limit
        self._limits = limit, max(limit, NO_FIX_PDOP)

    def relaxed(self, orbits: "RelaxedOrbits") -> "Tensor":
        from orbitune.relaxed.dilution import soft_pdop

        batch, objective = orbits.batch, orbits.batch.objectives[0]
        positions = orbits.designs * len(objective.sensors) * batch.grid.minutes.size
        some = objective.thinned(max(8, _PAIRS_A_STEP // positions), batch.chance)
        value = soft_pdop(orbits.ephemeris, some, math.radians(batch.temperatures[0][0]), self._limits[1])
        orbits.soft[_MEAN] = value.detach().cpu().numpy()
        return value

    def estimate(self, orbits: GridOrbits) -> AnyArray:
        objective, tracks = orbits.problem.objectives[0], with_fixed_fleet(orbits.positions(), orbits.grid)
        means = weighted_mean(self._sums(objective, tracks)[0], objective.weight) / orbits.grid.samples
        return means.reshape(-1, orbits.designs).mean(0)

    def exact(self, orbits: ExportedOrbits) -> AnyArray:
        return self.measure(orbits)[_MEAN]

    def measure(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        return orbits.remembered(self, lambda: self._verified(orbits))

    def _verified(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        """At the middle of every minute."""
        problem = orbits.problem
        (start_min,), objective = problem.starts_min, problem.objectives[0]
        fleets = problem.design_in(orbits.design, start_min), problem.fleet_in(start_min)
        steps, step_min = ephemerides.steps_in(problem.length_min)
        sums = sum(
            self._sums(objective, tracks_of(fleets, start_min + step_min * (np.arange(*span) + 0.5))[None])
            for span in ephemerides.spans(steps, len(objective.sensors))
        )
        pdop, share = weighted_mean(np.asarray(sums) / steps, objective.weight)
        return {_MEAN: pdop, self.metrics[1].name: 100 * share}

    def _sums(self, objective: Objective, tracks: Floats) -> Floats:
        """[2, fleets, targets], from tracks [fleets, satellites, samples, 3]."""
        tiles, sin_masks = objective.tiles, np.array(Sensor(*objective.sensors.T).sin_mask, np.float32)
        totals = np.zeros((2, len(tracks), len(tiles), WIDTH), np.float32)
        by_time = np.ascontiguousarray(tracks.transpose(0, 2, 1, 3), np.float32)
        threads.spread(
            add_pdop, len(tracks) * len(tiles), tiles.sites, by_time, sin_masks, self._limits, totals
        )
        return tiles.unpack(totals)
