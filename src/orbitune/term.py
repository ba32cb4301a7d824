"""The protocol of a term of the loss, for ours and for users' own. This imports no torch."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from orbitune.arrays import AnyArray

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")  # of a metric, or of a term in the settings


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


# The metrics of every objective, which need no term, under the one name that each has wherever it is shown.
SERVICE_METRICS = (
    Metric("coverage_pct", "Coverage", "%", sense="higher"),
    Metric("mean_max_revisit_min", "Mean longest gap", "min"),
    Metric("max_revisit_min", "Worst gap", "min", over_windows="max"),
    Metric("mean_revisit_min", "Mean gap", "min"),
    Metric("time_average_gap_min", "Time-averaged gap", "min"),
    Metric("mean_response_min", "Mean wait", "min"),
    Metric("unseen_targets", "Targets never seen", over_windows="min"),
)


class Term:
    """A part of the loss, with a relaxed value for the gradient, an exact value, and metrics.

    Each method takes `orbits` and returns a value for each design, [designs]. Lower is better.
    A subclass defines `relaxed`, or only `measure` if it just reports metrics. If it is named in the settings
    and its constructor needs an argument `settings`, it is given the run's.

    Attributes:
        weight: multiplies the value in the loss, unless the settings give `terms.NAME.weight`.
        metrics: describes what `measure` returns. A metric that is left out here is shown by its name.
        stands_for: the metric that improves as the value falls, if there is one.
        objective: whose targets and sensor it sees: "main", or the name of one of `extra_objectives`.
        cost: of its estimate and its exact value, in multiples of those of coverage and revisit.
        scale: about how much its value changes as the satellites move by a radian.
        has_natural_zero: whether a tie may be judged by a share of its value. That is not so if any constant
            could be added to it.
        is_penalty: whether it is a price that any design pays, and not an aim. A trade keeps such terms,
            and a fixed fleet by itself is not measured by them.
        is_limit: whether it only says that a limit is broken. It is then weighted to outweigh the others.
        uses_numpy: whether all methods but `relaxed` get NumPy arrays, and so need no import of torch.
    """

    weight: float = 1.0
    metrics: Sequence[Metric] = ()
    stands_for: str | None = None
    objective: str = "main"
    cost: float = 0.0
    scale: float = 1.0
    has_natural_zero: bool = False
    is_penalty: bool = True
    is_limit: bool = False
    uses_numpy: bool = False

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

    def over_life(self, orbits: Any) -> Mapping[str, AnyArray]:
        """Metrics to report in place of those of the test days, from one window as long as the life."""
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
        """The exact value for several windows, from the mean of `exact` and from the combined metrics.

        Those are its own, and its objective's `coverage_pct`, `mean_max_revisit_min` and `max_revisit_min`.
        """
        return mean

    def proxy_for(self, metric: str) -> "Term | None":
        """The term that the descent follows to keep a limit on one of these metrics: by default this one."""
        return self if type(self).relaxed is not Term.relaxed else None

    def cautions(self, metrics: Mapping[str, float]) -> Iterable[str]:
        """Warnings about the returned design, from the term's combined metrics."""
        return ()


class FunctionTerm(Term):
    """A plain function of the orbits, which is its own exact value."""

    def __init__(self, function: Callable[[Any], AnyArray]) -> None:
        self.function = function

    def relaxed(self, orbits: Any) -> AnyArray:
        return self.function(orbits)


@dataclass(frozen=True)
class WeightedTerm:
    """A term with its name and weight in one problem's loss."""

    name: str
    weight: float
    term: Term

    @property
    def has_value(self) -> bool:
        """False for a term that only reports metrics."""
        return self.has_gradient or type(self.term).exact is not Term.exact

    @property
    def has_gradient(self) -> bool:
        return type(self.term).relaxed is not Term.relaxed

    @property
    def counts(self) -> bool:
        """Whether it is part of the sum."""
        return bool(self.weight and self.has_value)

    @property
    def is_reported(self) -> bool:
        """Whether its value stands beside the metrics, under its name."""
        return self.has_value and self.is_named

    @property
    def is_named(self) -> bool:
        """Whether `terms` names it, and no other key of the settings only implies it."""
        return bool(NAME.fullmatch(self.name))
