"""The true wait from the end of each access until its satellite has a ground station in view."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.passes import PAD, PassEphemeris, passes_of_site
from orbitune.metrics import ephemerides
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective

LONGEST_WAIT_MIN = MINUTES_PER_DAY  # a station is looked for this far past an access, and no wait counts more


def waits_min(
    objective: Objective, stations: Objective, fleets: Sequence[Fleet], start_min: float, length_min: float
) -> Iterator[tuple[Floats, Floats]]:
    """Each access's latency and weight, a few satellites at a time."""
    steps, step_min = ephemerides.steps_in(length_min)
    longer = steps + math.ceil(LONGEST_WAIT_MIN / step_min)
    for some, fleet in ephemerides.few_at_a_time(fleets, longer):
        accesses, contacts = (
            _passes_over(sites, ephemerides.in_one_span([fleet], sites, (start_min, step_min, count), some))
            for sites, count in ((objective, steps), (stations, longer))
        )
        _, ends, _, weights = accesses
        is_whole = ends < steps - 1e-6
        yield _waits_min(accesses, contacts, longer, step_min)[is_whole], weights[is_whole]


def rough_latency_min(
    objective: Objective, stations: Objective, positions: Floats, sun: Floats, samples: int, step_min: float
) -> Floats:
    """The mean latency [designs] in one window, from passes that are interpolated between samples.

    Args:
        positions: Earth-fixed and in Earth radii, [designs, satellites, times, 3], with the fixed fleet.
        samples: those in which an access may end. The rest of the times are for the stations.
    """
    designs, satellites, times, _ = positions.shape
    tracks = positions.reshape(-1, times, 3)
    tracks = np.where(tracks.any(-1, keepdims=True), tracks, np.nan)  # a grid has decayed ones at the centre

    def passes(sites: Objective, count: int) -> Floats:
        sites = replace(sites, sensors=np.tile(sites.sensors, (designs, 1)))
        places, suns = (np.ascontiguousarray(each[..., :count, :], float) for each in (tracks, sun))
        return _passes_over(sites, ephemerides.pass_ephemeris(places, suns, sites, step_min))

    count = min(samples + 2 * PAD, times)
    _, ends, owners, weights = accesses = passes(objective, count)
    waits = _waits_min(accesses, passes(stations, times), times, step_min)
    design, weights = (owners // satellites).astype(int), weights * (ends < count - 1 - 2 * PAD - 1e-6)
    waited, weight = (np.bincount(design, each, designs) for each in (weights * waits, weights))
    return np.divide(waited, weight, out=np.full(designs, float(LONGEST_WAIT_MIN)), where=weight > 0)


def _waits_min(accesses: Floats, contacts: Floats, steps: int, step_min: float) -> Floats:
    """With satellites' times laid end to end, the next contact is the first to end after an access."""
    ends, (rises, sets) = accesses[1] + 3 * steps * accesses[2], contacts[:2] + 3 * steps * contacts[2]
    order = np.argsort(sets)
    soonest = np.minimum.accumulate(np.append(rises[order], np.inf)[::-1])[::-1]
    return ((soonest[np.searchsorted(sets[order], ends)] - ends) * step_min).clip(0, LONGEST_WAIT_MIN)


def _passes_over(objective: Objective, view: PassEphemeris) -> Floats:
    """[4, passes]: the rise and the set in steps, the satellite, and the site's weight."""
    found = [passes_of_site(objective.table, site, view).copy() for site in range(len(objective))]
    return np.vstack([np.hstack(found), np.repeat(objective.weight, [each.shape[1] for each in found])])
