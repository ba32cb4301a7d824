"""Position dilution of precision (PDOP): how much the satellites' geometry magnifies an error of range."""

import math

from orbitune.arrays import AnyArray
from orbitune.metrics.dilution import mean_pdop, pdop_in_window
from orbitune.metrics.tracks import with_fixed_fleet
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term

NO_FIX_PDOP = 20.0  # what a moment counts as with fewer than four in view, and the most that any does
_MEAN = "mean_pdop"


class Dilution(Term):
    """The mean PDOP over times and targets. Its tail has no finite mean, so each value is capped."""

    metrics = (
        Metric(_MEAN, "Mean PDOP"),
        Metric("pdop_availability_pct", "PDOP within its limit", "%", "higher"),
    )
    stands_for, cost, scale = _MEAN, 1.0, 2.0
    has_natural_zero = uses_numpy = True
    is_penalty = False

    def __init__(self, settings: Settings) -> None:
        limit = settings.objective.pdop_limit
        self._limits = limit, max(limit, NO_FIX_PDOP)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.relaxed.backend import ephemeris_of
        from orbitune.relaxed.dilution import soft_pdop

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
