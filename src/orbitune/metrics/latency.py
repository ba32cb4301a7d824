"""The true wait from the end of each access until its satellite has a ground station in view."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.passes import passes_of_site
from orbitune.metrics import ephemerides
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective

LONGEST_WAIT_MIN = MINUTES_PER_DAY  # a station is looked for this far past an access, and no wait counts more


def waits_min(
    objective: Objective, stations: Objective, fleets: Sequence[Fleet], start_min: float, length_min: float
) -> Iterator[tuple[Floats, Floats]]:
    """Each access's latency and weight, a few satellites at a time."""
    satellites = [satellite for fleet in fleets for satellite in fleet.satellites]
    ends_min = np.concatenate([fleet.ends_min for fleet in fleets])
    steps, step_min = ephemerides.steps_in(length_min)
    longer = steps + math.ceil(LONGEST_WAIT_MIN / step_min)
    size = max(1, ephemerides.POSITIONS_IN_SPAN // longer)
    for first in range(0, len(satellites), size):
        some = slice(first, first + size)
        fleet = Fleet(satellites[some], fleets[0].start, ends_min[some])
        _, ends, owners, weights = _passes(fleet, objective, some, (start_min, step_min, steps))
        rises, sets, callers, _ = _passes(fleet, stations, some, (start_min, step_min, longer))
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
