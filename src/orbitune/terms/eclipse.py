"""The longest eclipse and the range of beta angle, which size a satellite's battery and radiators."""

from orbitune.arrays import AnyArray, Floats
from orbitune.metrics import shadow
from orbitune.problem.view import Orbits
from orbitune.term import Metric, Term


class Eclipse(Term):
    """The extremes over the designed satellites, or over a fixed fleet that is by itself."""

    metrics = (
        Metric("longest_eclipse_min", "Longest eclipse", "min", "lower", "max"),
        Metric("min_beta_deg", "Least beta angle", "°", "neither", "min"),
        Metric("max_beta_deg", "Greatest beta angle", "°", "neither", "max"),
    )
    cost, uses_numpy, is_penalty = 1.0, True, False

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        assert orbits.fleets
        if orbits.is_timeline:  # `over_life` needs only the darkest days
            return {}
        return extremes(shadow.in_window(orbits.fleets[0] or orbits.fleets[1], *orbits.window_min)[..., None])

    def over_life(self, orbits: Orbits) -> dict[str, AnyArray]:
        assert orbits.fleets
        return extremes(shadow.over_life(orbits.fleets[0] or orbits.fleets[1], *orbits.window_min)[..., None])


def extremes(values: Floats) -> dict[str, Floats]:
    """Each metric's extreme over the middle axis of [metrics, cases, n]."""
    pairs = zip(Eclipse.metrics, values, strict=True)
    return {metric.name: getattr(own, metric.over_windows)(0) for metric, own in pairs}
