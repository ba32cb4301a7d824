"""Capacity: each satellite shares a limited supply among the targets that it has access to.

    orbitune optimize --config-dir docs/examples targets=points targets.file=docs/examples/cities.csv \\
        targets.weight=population_millions '+terms.capacity={_target_:capacity.Capacity,weight:20,supply:0.1}'

A target's weight is its share of the demand. A satellite splits its supply among those targets in proportion
to their demand, and a target takes no more than it needs. Any surplus is lost, so a scheduler could serve
more.
"""

from pathlib import Path

import orbitune

_MOMENTS = 48  # of a window; the demand that is served is a mean, so a sample of its times will do


class Capacity(orbitune.Term):
    """The share of the demand that goes unserved. `supply` is one satellite's, as a share of all demand."""

    metrics = (orbitune.Metric("served_pct", "Demand served", "%", sense="higher"),)
    stands_for = "served_pct"
    cost = 10.0  # the visibilities take far longer than the kernel, so fewer patterns should be scanned
    scale = 0.1

    def __init__(self, supply):
        self.supply = supply

    def relaxed(self, orbits):
        return 1 - self.served(orbits, _MOMENTS)

    def exact(self, orbits):
        return 1 - orbits.once(self, lambda: self.served(orbits, 5 * _MOMENTS))

    def estimate(self, orbits):
        return self.relaxed(orbits)

    def measure(self, orbits):
        return {"served_pct": 100 * (1 - self.exact(orbits))}

    def served(self, orbits, moments):
        stride = max(1, orbits.minutes.shape[1] // moments)
        times = slice(int(orbits.chance * stride), None, stride)
        access = orbits.visibility(times)  # designs x windows x satellites x times x targets
        demand = orbits.targets.weight
        # No satellite can give a target more than its whole demand, however little it supplies to others.
        share = self.supply / (access @ demand).clamp(min=self.supply)
        met = (access * share[..., None]).sum(2).clamp(max=1)
        return (met @ demand).mean((1, 2))


if __name__ == "__main__":
    cities = Path(__file__).with_name("cities.csv")
    settings = orbitune.Settings(
        constellation={"planes": 4, "per_plane": 3, "altitude_km": 1200, "inclination_deg": [0, 90]},
        targets={"kind": "points", "file": cities, "weight": "population_millions"},
    )
    for weight in (0, 200):
        result = orbitune.optimize(
            settings.replace({"terms.capacity.weight": weight}), terms={"capacity": Capacity(supply=0.1)}
        )
        found = result.verified
        print(
            f"Weight {weight}: {found.served_pct:.1f} % of the demand is served, "
            f"and the mean maximum revisit time is {found.mean_max_revisit_min:.0f} min."
        )
