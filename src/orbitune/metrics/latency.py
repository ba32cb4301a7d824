"""Latency: the time from the end of an access until the same satellite has a ground station in view.

The true wait from the end of each access until its satellite has a ground station in view.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.errors import InputError
from orbitune.kernels.passes import PAD, PassEphemeris, passes_of_site
from orbitune.loss.total import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.metrics.ephemerides import with_fixed_fleet
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits, Targets
from orbitune.term import Metric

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


_STEP_TARGETS, _ESTIMATE_TARGETS = 12, 24
_MEAN, _WORST, _ACCESSES = "mean_latency_min", "max_latency_min", "latency_accesses"


class Latency(BuiltInTerm):
    """The mean latency of the accesses that end in a window, each with its target's weight.

    In the loss, a window without an access counts as the longest wait, or seeing nothing would pay. The
    metrics are over the accesses that happened.
    """

    metrics = (
        Metric(_MEAN, "Mean latency", "min"),
        Metric(_WORST, "Worst latency", "min"),
        Metric(_ACCESSES, "Accesses timed for latency", "", "neither"),
    )
    stands_for, cost, scale = _MEAN, 4.0, 10.0
    has_natural_zero = uses_numpy = True
    is_penalty = False
    weight_key = "latency_weight"

    def check(self, problem: Problem, is_optimized: bool) -> None:
        if problem.downlink is None:
            raise InputError(
                "downlink: needs ground stations for the latency: set downlink.file or downlink.sites."
            )

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.loss.backends import ephemeris_of
        from orbitune.metrics.relaxed_latency import soft_latency

        longer, samples = ephemeris_of(orbits.resampled(longer_min=LONGEST_WAIT_MIN)), orbits.minutes.shape[1]
        sites, draw = (orbits.targets.packed, _stations(orbits).packed), (_STEP_TARGETS, orbits.chance)
        value = soft_latency(longer, samples, *sites, math.radians(orbits.tau_deg), LONGEST_WAIT_MIN, draw)
        orbits.log(_MEAN, value)
        return value

    def estimate(self, orbits: Orbits) -> AnyArray:
        longer, (windows, samples) = orbits.resampled(longer_min=LONGEST_WAIT_MIN), orbits.minutes.shape
        tracks = with_fixed_fleet(longer.earth_fixed_km, longer.fixed_km)
        sites = orbits.targets.packed.thinned(_ESTIMATE_TARGETS), _stations(orbits).packed
        step_min = float(orbits.minutes[0, 1] - orbits.minutes[0, 0])
        found = [
            rough_latency_min(*sites, tracks[n::windows], sun, samples, step_min)
            for n, sun in enumerate(longer.sun)
        ]
        return np.mean(found, axis=0)

    def exact(self, orbits: Orbits) -> AnyArray:
        window = {name: value[0] for name, value in self.measure(orbits).items()}
        return [self.combine([window], 0)[_MEAN]]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """The mean is left as two sums, of weighted waits and of weights, so that windows can be pooled."""
        return orbits.once(self, lambda: self._verified(orbits))

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        """With no access at all, nothing comes down, which counts as the longest wait."""
        accesses = int(sum(window[_ACCESSES] for window in windows))
        if not accesses:
            return {_MEAN: LONGEST_WAIT_MIN, _WORST: LONGEST_WAIT_MIN, _ACCESSES: 0}
        waited, weight = np.sum([window[_MEAN] for window in windows], axis=0)
        longest = max(window[_WORST] for window in windows)
        return {_MEAN: float(waited / weight), _WORST: float(longest), _ACCESSES: accesses}

    def cautions(self, metrics: Mapping[str, float]) -> Iterable[str]:
        if not metrics[_ACCESSES]:
            yield (
                "No access ends in any window that was measured, so there is no latency to time. "
                "It is given as 24 h, the most that a wait counts for."
            )
        elif metrics[_WORST] >= LONGEST_WAIT_MIN:
            yield "After some accesses no station comes into view within 24 h. Add one under that orbit."

    def _verified(self, orbits: Orbits) -> dict[str, AnyArray]:
        sites = orbits.targets.packed, _stations(orbits).packed
        found = waits_min(*sites, orbits.fleets or (), *orbits.window_min)
        waits, weights = map(np.concatenate, zip(*found, strict=True))
        counted = waits[weights > 0]
        return {
            _MEAN: [[waits @ weights, weights.sum()]],
            _WORST: [counted.max(initial=0.0)],
            _ACCESSES: [len(counted)],
        }


def _stations(orbits: Orbits) -> Targets:
    if orbits.stations is None:
        raise InputError("downlink: needs ground stations for the latency. Set downlink.file or its sites.")
    return orbits.stations
