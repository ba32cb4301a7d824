"""Position dilution of precision (PDOP): how much the satellites' geometry magnifies an error of range.

The true PDOP of an objective's sites.
"""

import math
from collections.abc import Sequence

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels import threads
from orbitune.kernels.access import Sensor
from orbitune.kernels.elevation import add_pdop
from orbitune.kernels.lanes import WIDTH
from orbitune.loss.total import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.metrics.ephemerides import tracks_of, with_fixed_fleet
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective
from orbitune.problem.view import Orbits
from orbitune.records import weighted_mean
from orbitune.settings.root import Settings
from orbitune.term import Metric


def pdop_in_window(
    objective: Objective,
    fleets: Sequence[Fleet],
    window_min: tuple[float, float],
    limits: tuple[float, float],
) -> Floats:
    """`mean_pdop` at the middle of every minute."""
    (start_min, _), (steps, step_min) = window_min, ephemerides.steps_in(window_min[1])
    means = np.zeros((2, 1))
    for first, last in ephemerides.spans(steps, len(objective.sensors)):
        tracks = tracks_of(fleets, start_min + step_min * (np.arange(first, last) + 0.5))
        means += mean_pdop(objective, tracks[None], limits) * ((last - first) / steps)
    return means


def mean_pdop(objective: Objective, tracks: Floats, limits: tuple[float, float]) -> Floats:
    """The mean PDOP and the share of it within the first limit, [2, fleets]. It is capped at the second.

    Tracks are [fleets, satellites, samples, 3].
    """
    tiles, sin_masks = objective.tiles, np.array(Sensor(*objective.sensors.T).sin_mask, np.float32)
    totals = np.zeros((2, len(tracks), len(tiles), WIDTH), np.float32)
    by_time = np.ascontiguousarray(tracks.transpose(0, 2, 1, 3), np.float32)
    threads.spread(add_pdop, len(tracks) * len(tiles), tiles.sites, by_time, sin_masks, limits, totals)
    return weighted_mean(tiles.unpack(totals).astype(float) / tracks.shape[2], objective.weight)


NO_FIX_PDOP = 20.0  # what a moment counts as with fewer than four in view, and the most that any does
_MEAN = "mean_pdop"


class Dilution(BuiltInTerm):
    """The mean PDOP over times and targets. Its tail has no finite mean, so each value is capped."""

    metrics = (
        Metric(_MEAN, "Mean PDOP"),
        Metric("pdop_availability_pct", "PDOP within its limit", "%", "higher"),
    )
    stands_for, cost, scale = _MEAN, 1.0, 2.0
    has_natural_zero = uses_numpy = True
    is_penalty = False
    weight_key = "pdop_weight"

    def __init__(self, settings: Settings) -> None:
        limit = settings.objective.pdop_limit
        self._limits = limit, max(limit, NO_FIX_PDOP)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.loss.backends import ephemeris_of
        from orbitune.metrics.relaxed_dilution import soft_pdop

        tau_rad = math.radians(orbits.tau_deg)
        value = soft_pdop(
            ephemeris_of(orbits), orbits.targets.packed, tau_rad, self._limits[1], orbits.chance
        )
        orbits.log(_MEAN, value)
        return value

    def estimate(self, orbits: Orbits) -> AnyArray:
        tracks = with_fixed_fleet(orbits.earth_fixed_km, orbits.fixed_km)
        return mean_pdop(orbits.targets.packed, tracks, self._limits)[0].reshape(orbits.designs, -1).mean(1)

    def exact(self, orbits: Orbits) -> AnyArray:
        return self.measure(orbits)[_MEAN]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        given = orbits.targets.packed, orbits.fleets or (), orbits.window_min, self._limits
        pdop, share = orbits.once(self, lambda: pdop_in_window(*given))
        return {_MEAN: pdop, self.metrics[1].name: 100 * share}
