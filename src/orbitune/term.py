"""The protocol of a term of the loss, for ours and for users' own. This imports no torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np

from orbitune.arrays import AnyArray

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Metric:
    """A verified quantity that a term reports.

    Args:
        name: its key in `result.json`. By our convention it ends with its unit, as `mean_tilt_deg` does.
        label: its words in tables. By default that is the name.
        unit: shown after a value.
        sense: whether a lower or a higher value is better, if either is.
        over_windows: how the values of several windows become one. "worst" takes that of the window in which
            the term's exact value is greatest.
    """

    name: str
    label: str = ""
    unit: str = ""
    sense: Literal["lower", "higher", "neither"] = "lower"
    over_windows: Literal["mean", "min", "max", "worst"] = "mean"


class Orbits(Protocol):
    """Some designs in some windows of time, as float64 tensors. Positions are computed when first read."""

    @property
    def elements(self) -> Any:
        """Mean elements at the mission's start, each [designs, satellites]: `semi_major_km`,
        `eccentricity`, `inclination_rad`, `raan_rad`, `arg_perigee_rad` and `mean_anomaly_rad`."""

    @property
    def minutes(self) -> "Tensor":
        """The sample times [windows, times], evenly spaced, from the mission's start."""

    @property
    def teme_km(self) -> "Tensor":
        """Inertial positions, [designs, windows, satellites, times, 3]."""

    @property
    def earth_fixed_km(self) -> "Tensor":
        """Earth-fixed positions, [designs, windows, satellites, times, 3]."""

    @property
    def sun(self) -> "Tensor":
        """The Sun's Earth-fixed direction, [windows, times, 3]."""


class Term:
    """A part of the loss, with a relaxed value for the gradient, an exact value, and metrics.

    Each method takes `orbits` and returns a value for each design, [designs]. Lower is better.
    A subclass defines `relaxed`, or only `measure` if it just reports metrics.

    Attributes:
        weight: multiplies the value in the loss, unless the settings give `terms.NAME.weight`.
        metrics: describes what `measure` returns. A metric that is left out here is shown by its name.
    """

    weight: float = 1.0
    metrics: Sequence[Metric] = ()
    has_natural_zero: bool = False
    is_limit: bool = False

    def relaxed(self, orbits: Any) -> AnyArray:
        """The differentiable value, which the descent follows."""
        raise NotImplementedError

    def exact(self, orbits: Any) -> AnyArray:
        """The true value, by which designs are chosen. It needs no gradient, and by default is `relaxed`."""
        return self.relaxed(orbits)

    def estimate(self, orbits: Any) -> AnyArray:
        """A cheap value that ranks thousands of candidates, on coarse orbits. By default it is `exact`."""
        return self.exact(orbits)

    def measure(self, orbits: Any) -> Mapping[str, AnyArray]:
        """The term's metrics by name, for exported element sets in one window."""
        return {}

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        """The metrics of several windows as one set. `worst` is the window with the greatest exact value."""
        ways = {metric.name: metric.over_windows for metric in self.metrics}
        combined = {}
        for name in dict.fromkeys(name for window in windows for name in window):
            way, values = ways.get(name, "mean"), [window[name] for window in windows if name in window]
            combined[name] = float(windows[worst][name] if way == "worst" else getattr(np, way)(values))
        return combined

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        """The exact value for several windows, from the mean of `exact` and from the combined metrics."""
        return mean


class FunctionTerm(Term):
    """A plain function of the orbits, which is its own exact value."""

    def __init__(self, function: Callable[[Orbits], AnyArray]) -> None:
        self.function = function

    def relaxed(self, orbits: Orbits) -> AnyArray:
        return self.function(orbits)


@dataclass(frozen=True)
class WeightedTerm:
    """A term with its name and weight in one problem's loss."""

    name: str
    weight: float
    term: Term
    is_users: bool = False
    cost: float = 0.0  # of its estimate and its exact value, in multiples of those of coverage and revisit

    @property
    def has_value(self) -> bool:
        """False for a term that only reports metrics."""
        kind = type(self.term)
        return kind.relaxed is not Term.relaxed or kind.exact is not Term.exact
