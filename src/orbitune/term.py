"""The interface of a term of the loss, which built-in terms and users' terms share. It needs no torch."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from orbitune.arrays import AnyArray

# A valid name for a metric, or for a term under `terms`.
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


@dataclass(frozen=True)
class Metric:
    """A verified quantity that a term reports.

    Args:
        name: its key in `result.json`. By convention it ends with its unit, as `mean_tilt_deg` does.
        label: its heading in tables. By default that is the name.
        unit: shown after a value.
        sense: whether a lower or a higher value is better, if either is.
        over_windows: how the values of several windows become one. "worst" takes that of the window in which
            the term's exact value is largest.
        description: a sentence that defines it, which pages show below its values.
    """

    name: str
    label: str = ""
    unit: str = ""
    sense: Literal["lower", "higher", "neither"] = "lower"
    over_windows: Literal["mean", "min", "max", "worst"] = "mean"
    description: str = ""


# The metrics of coverage and revisit, which are measured for every objective whatever the loss is.
SERVICE_METRICS = (
    Metric(
        "coverage_pct",
        "Coverage",
        "%",
        "higher",
        description="The share of the time that a target has access.",
    ),
    Metric(
        "mean_max_revisit_min",
        "Mean maximum revisit time",
        "min",
        description="Each target's longest gap in a window, averaged over windows and targets.",
    ),
    Metric(
        "max_revisit_min",
        "Maximum revisit time",
        "min",
        over_windows="max",
        description="The longest gap of any target in any window.",
    ),
    Metric(
        "mean_revisit_min",
        "Mean revisit time",
        "min",
        description="The mean length of a target's gaps, or 0 if it has none.",
    ),
    Metric(
        "time_average_gap_min",
        "Time-average gap",
        "min",
        description="The mean length of the gap that a random moment falls in, which is 0 during access.",
    ),
    Metric(
        "mean_response_min",
        "Mean response time",
        "min",
        description="The mean time from a random moment until the next access.",
    ),
    Metric(
        "unseen_targets",
        "Targets without access",
        over_windows="min",
        description="The number of targets that never have access.",
    ),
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
        cost: the work of its estimate and exact value, in multiples of that of coverage and revisit.
        scale: about how much its value changes as the satellites move by a radian.
        has_natural_zero: whether a tie may be judged by a share of its value. That is not so if any constant
            could be added to it.
        is_penalty: whether it is a cost of the design, and not an objective. A trade keeps such terms,
            and an existing fleet by itself is not measured by them.
        is_limit: whether it only penalizes an unmet requirement. It is then weighted to outweigh the others.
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
        """Return the differentiable value, which the descent follows."""
        raise NotImplementedError

    def exact(self, orbits: Any) -> AnyArray:
        """Return the true value, by which designs are chosen. By default it is `relaxed`."""
        return self.relaxed(orbits)

    def estimate(self, orbits: Any) -> AnyArray:
        """Return a cheap value that ranks thousands of candidates. By default it is `exact`."""
        return self.exact(orbits)

    def measure(self, orbits: Any) -> Mapping[str, AnyArray]:
        """Return the term's metrics by name, for exported element sets in one window."""
        return {}

    def over_life(self, orbits: Any) -> Mapping[str, AnyArray]:
        """Return metrics that replace those of the test windows, from the mission life as one window."""
        return {}

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        """Reduce several windows' metrics to one set. Window `worst` has the largest exact value."""
        reductions = {metric.name: metric.over_windows for metric in self.metrics}
        combined = {}
        for name in dict.fromkeys(name for window in windows for name in window):
            reduction = reductions.get(name, "mean")
            if reduction == "worst":
                combined[name] = float(windows[worst][name])
            else:
                values = [window[name] for window in windows if name in window]
                combined[name] = float(getattr(np, reduction)(values))
        return combined

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        """Return the exact value over several windows, from the mean of `exact` and the combined metrics.

        Those include the objective's `coverage_pct`, `mean_max_revisit_min` and `max_revisit_min`.
        """
        return mean

    def proxy_for(self, metric: str) -> "Term | None":
        """Return the term that a descent follows to meet a requirement on this metric, if any."""
        return self if type(self).relaxed is not Term.relaxed else None

    def cautions(self, metrics: Mapping[str, float]) -> Iterable[str]:
        """Return warnings about the final design, from the term's combined metrics."""
        return ()


class FunctionTerm(Term):
    """A plain function of the orbits as a term. The function gives the exact value too."""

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
        """Whether the term has a value. One that only reports metrics has none."""
        return self.has_gradient or type(self.term).exact is not Term.exact

    @property
    def has_gradient(self) -> bool:
        """Whether the term defines `relaxed`."""
        return type(self.term).relaxed is not Term.relaxed

    @property
    def counts(self) -> bool:
        """Whether the term is part of the sum."""
        return bool(self.weight and self.has_value)

    @property
    def is_reported(self) -> bool:
        """Whether results list the term's value among the metrics, under its name."""
        return self.has_value and self.is_named

    @property
    def is_named(self) -> bool:
        """Whether the user named it under `terms`. The name of an implied term has a colon."""
        return bool(NAME.fullmatch(self.name))
