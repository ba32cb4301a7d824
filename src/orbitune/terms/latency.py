"""Latency: the time from the end of an access until the same satellite has a ground station in view."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.errors import InputError
from orbitune.metrics.latency import LONGEST_WAIT_MIN, rough_latency_min, waits_min
from orbitune.metrics.tracks import with_fixed_fleet
from orbitune.problem.view import Orbits, Targets
from orbitune.term import Metric, Term

_STEP_TARGETS, _ESTIMATE_TARGETS = 12, 24
_MEAN, _WORST, _ACCESSES = "mean_latency_min", "max_latency_min", "latency_accesses"


class Latency(Term):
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

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.relaxed.backend import ephemeris_of
        from orbitune.relaxed.latency import soft_latency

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
