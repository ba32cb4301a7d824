"""Latency: the time from the end of an access until the same satellite has a ground station in view."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels.passes import passes_of_site
from orbitune.metrics import ephemerides
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.problem.grid import Grid
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.term import Metric, Term
from orbitune.terms.true_orbits import ExportedOrbits, GridOrbits

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.relaxed.orbits import RelaxedOrbits

LONGEST_WAIT_MIN = MINUTES_PER_DAY  # a station is looked for this far past an access, and no wait counts more
_STEP_TARGETS, _ESTIMATE_TARGETS = 12, 24
_ESTIMATE_TAU_RAD = math.radians(0.3)
_MEAN, _WORST, ACCESSES = "mean_latency_min", "max_latency_min", "latency_accesses"


class Latency(Term):
    """The mean latency of the accesses that end in a window, each with its target's weight.

    In the loss, a window without an access counts as the longest wait, or seeing nothing would pay. The
    metrics are over the accesses that happened.
    """

    has_natural_zero = True
    metrics = (
        Metric(_MEAN, "Mean latency", "min"),
        Metric(_WORST, "Worst latency", "min"),
        Metric(ACCESSES, "Accesses timed for latency", "", "neither"),
    )

    def __init__(self, problem: Problem) -> None:
        assert problem.downlink
        self._downlink = problem.downlink

    def relaxed(self, orbits: "RelaxedOrbits") -> "Tensor":
        from orbitune.relaxed.latency import soft_latency

        batch = orbits.batch
        longer = replace(orbits, batch=replace(batch, grid=_with_day_after(batch.grid)))
        targets, tau_rad = (
            batch.objectives[0].thinned(_STEP_TARGETS, batch.chance),
            math.radians(batch.temperatures[0][0]),
        )
        value = soft_latency(
            longer.ephemeris, batch.grid.samples, targets, self._downlink, tau_rad, LONGEST_WAIT_MIN
        )
        orbits.soft[_MEAN] = value.detach().cpu().numpy()
        return value

    def estimate(self, orbits: GridOrbits) -> AnyArray:
        import torch

        from orbitune.relaxed.backend import LossEphemeris
        from orbitune.relaxed.latency import soft_latency

        grid, targets = _with_day_after(orbits.grid), orbits.problem.objectives[0].thinned(_ESTIMATE_TARGETS)
        ephemeris = LossEphemeris(torch.as_tensor(orbits.positions(grid)), grid.fleet, grid.sun, grid.dt_min)
        return soft_latency(
            ephemeris, orbits.grid.samples, targets, self._downlink, _ESTIMATE_TAU_RAD, LONGEST_WAIT_MIN
        ).numpy()

    def exact(self, orbits: ExportedOrbits) -> AnyArray:
        window = {name: value[0] for name, value in self.measure(orbits).items()}
        return [self.combine([window], 0)[_MEAN]]

    def measure(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        """The mean is left as two sums, of weighted waits and of weights, so that windows can be pooled."""
        return orbits.remembered(self, lambda: self._verified(orbits))

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        """With no access at all, nothing comes down, which counts as the longest wait."""
        accesses = int(sum(window[ACCESSES] for window in windows))
        if not accesses:
            return {_MEAN: LONGEST_WAIT_MIN, _WORST: LONGEST_WAIT_MIN, ACCESSES: 0}
        waited, weight = np.sum([window[_MEAN] for window in windows], axis=0)
        longest = max(window[_WORST] for window in windows)
        return {_MEAN: float(waited / weight), _WORST: float(longest), ACCESSES: accesses}

    def _verified(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        waits, weights = map(np.concatenate, zip(*self._waits_min(orbits), strict=True))
        counted = waits[weights > 0]
        return {
            _MEAN: [[waits @ weights, weights.sum()]],
            _WORST: [counted.max(initial=0.0)],
            ACCESSES: [len(counted)],
        }

    def _waits_min(self, orbits: ExportedOrbits) -> Iterator[tuple[Floats, Floats]]:
        """Each access's latency and weight, a few satellites at a time."""
        problem, (start_min,), objective = (
            orbits.problem,
            orbits.problem.starts_min,
            orbits.problem.objectives[0],
        )
        fleets = problem.design_in(orbits.design, start_min), problem.fleet_in(start_min)
        satellites = [satellite for fleet in fleets for satellite in fleet.satellites]
        ends_min = np.concatenate([fleet.ends_min for fleet in fleets])
        steps, step_min = ephemerides.steps_in(problem.length_min)
        longer = steps + math.ceil(LONGEST_WAIT_MIN / step_min)
        size = max(1, ephemerides.POSITIONS_IN_SPAN // longer)
        for first in range(0, len(satellites), size):
            some = slice(first, first + size)
            fleet = Fleet(satellites[some], problem.start, ends_min[some])
            _, ends, owners, weights = _passes(fleet, objective, some, (start_min, step_min, steps))
            rises, sets, callers, _ = _passes(fleet, self._downlink, some, (start_min, step_min, longer))
            # With satellites' times laid end to end, the next contact is the first to end after an access.
            ends, rises, sets = (
                t + 3 * longer * n for t, n in ((ends, owners), (rises, callers), (sets, callers))
            )
            order = np.argsort(sets)
            soonest = np.minimum.accumulate(np.append(rises[order], np.inf)[::-1])[::-1]
            waits = (soonest[np.searchsorted(sets[order], ends)] - ends).clip(0) * step_min
            is_whole = ends - 3 * longer * owners < steps - 1e-6
            yield np.minimum(waits, LONGEST_WAIT_MIN)[is_whole], weights[is_whole]


def _passes(fleet: Fleet, objective: Objective, some: slice, times: tuple[float, float, int]) -> Floats:
    """[4, passes]: the rise and the set in steps, the satellite, and the site's weight."""
    start_min, step_min, steps = times
    minutes = ephemerides.padded_minutes(start_min, step_min, 0, steps)
    (view,) = ephemerides.pass_ephemerides(
        [fleet], minutes, [replace(objective, sensors=objective.sensors[some])]
    )
    found = [passes_of_site(objective.table, site, view).copy() for site in range(len(objective))]
    return np.vstack([np.hstack(found), np.repeat(objective.weight, [each.shape[1] for each in found])])


def _with_day_after(grid: Grid) -> Grid:
    problem, samples = grid.problem, grid.samples + math.ceil(LONGEST_WAIT_MIN / grid.dt_min)
    first_min = grid.minutes[0, 0] - problem.starts_min[0]
    part = first_min / problem.length_min, (first_min + (samples - 1) * grid.dt_min) / problem.length_min
    return Grid.of(problem, samples, part)
