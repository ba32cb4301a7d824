"""Requirements: which metric each key of `require` names, and how far a value is from meeting it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from orbitune.errors import InputError
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.settings.base import did_you_mean
from orbitune.settings.objectives import MAX_DISTANCE_KM
from orbitune.settings.root import Settings
from orbitune.term import SERVICE_METRICS, Metric, Term, WeightedTerm

# The name of the term that measures when a launch's satellites are on station.
ON_STATION = "metric:on_station_day"
# A ground station is looked for this long after an access, so data with this latency may never come down.
MAX_LATENCY_MIN = MINUTES_PER_DAY
# Added to a required value in these units, so that an excess stays in proportion for a value near 0.
SCALE_FLOORS = {"%": 1.0, "min": 1.0, "°": 10.0}
# The metrics that a requirement cannot switch on by itself, and what else each needs.
PREREQUISITES = {
    "mean_delta_v_km_s": "penalties.dropoff_altitude_km or a launch, the orbit from which it is counted",
    "closest_approach_km": f"a distance above 0 and at most {MAX_DISTANCE_KM:g} km",
}


@dataclass(frozen=True)
class Bound:
    """A requirement: `limit` is the worst value that a metric may have. `key` is its name under `require`."""

    key: str
    metric: Metric
    limit: float

    @property
    def sign(self) -> float:
        """1 for an upper bound, and -1 for a lower one."""
        return -1.0 if self.metric.sense == "higher" else 1.0

    @property
    def scale(self) -> float:
        """The size of the limit, of which an excess is a share. Both 5 % and 95 % have the size of 5 %."""
        size = min(self.limit, 100 - self.limit) if self.metric.unit == "%" else self.limit
        return (abs(size) + SCALE_FLOORS.get(self.metric.unit, 0.0)) or 1.0

    def excess(self, value: float | None) -> float:
        """Return how far a value is beyond the limit, as a share of `scale`. It is at most 0 if it meets it.

        None stands for infinity, as it does in `result.json`.
        """
        if value is None or math.isinf(value):
            return self.sign * 1e6  # as for the time to re-entry from a high orbit
        return self.sign * (value - self.limit) / self.scale

    def excess_in(self, metrics: Mapping[str, float]) -> float:
        """Return the excess of an objective's metrics.

        A metric that is absent meets its requirement, as a lone satellite's closest approach does. None on
        latency is met if some data never comes down.
        """
        excess = self.excess(metrics.get(self.metric.name, self.limit))
        if self.metric.name.endswith("_latency_min") and metrics.get("max_latency_min", 0) >= MAX_LATENCY_MIN:
            return max(excess, 1.0)
        return excess


@dataclass(frozen=True)
class Limit(Bound):
    """A requirement in one problem.

    Attributes:
        objective: the index of the objective whose metric it applies to.
        owners: the terms that may measure the metric. The `SERVICE_METRICS` have none.
    """

    objective: int = 0
    owners: tuple[WeightedTerm, ...] = ()

    @property
    def is_worst_case(self) -> bool:
        """Whether the worst window decides the metric."""
        return self.metric.over_windows != "mean"

    @property
    def has_own_penalty(self) -> bool:
        """Whether the term is a penalty for breaking this requirement, as that on separation is."""
        return any(owner.term.is_limit for owner in self.owners)

    @property
    def is_users(self) -> bool:
        """Whether the metric comes from a term that the user named under `terms`."""
        return any(owner.is_named for owner in self.owners)


def shortfall(excesses: Iterable[float]) -> float:
    """Return how far a design is from meeting some requirements, which is 0 if it meets them all."""
    return sum(max(excess, 0.0) for excess in excesses)


def build_limits(
    settings: Settings, terms: Sequence[WeightedTerm], other_metrics: Iterable[str]
) -> tuple[Limit, ...]:
    """Build the requirements. A misspelled key may be taken for one of `other_metrics` too."""
    declared = _declared_metrics(settings, terms)
    # A user's term may measure a metric that it does not declare, which shows only once it has run.
    measuring = tuple(
        weighted
        for weighted in terms
        if weighted.is_named and type(weighted.term).measure is not Term.measure
    )
    limits = []
    for key, value in settings.limits.items():
        if key in declared:
            limit = replace(declared[key], limit=value)
        elif key in PREREQUISITES:
            raise InputError(f"require.{key}: needs {PREREQUISITES[key]}.")
        elif measuring:
            limit = Limit(key, Metric(key), value, owners=measuring)
        else:
            raise unknown_metric(key, [*declared, *other_metrics])
        _check_value(limit)
        limits.append(limit)
    if not settings.deploys_in_life:
        return tuple(limits)

    # Deployment must end within the life. That requirement replaces a looser `require.deployment_days`.
    required_days = settings.require.limits.get("deployment_days", math.inf)
    launches = [group.launch for group in settings.groups.values() if group.launch.altitude_km]
    ends_in_life = [launch.day + required_days <= settings.lifetime_days for launch in launches]
    if all(ends_in_life):
        return tuple(limits)
    key = "on_station_day" if any(ends_in_life) else "deployment_days"
    on_station = next(weighted for weighted in terms if weighted.name == ON_STATION)
    deadline = Limit(key, on_station.term.metrics[0], settings.lifetime_days, owners=(on_station,))
    return (*(limit for limit in limits if limit.key != key), deadline)


def unknown_metric(key: str, known: Iterable[str]) -> InputError:
    """Return the error for a key of `require` that names none of the known metrics."""
    names = [*dict.fromkeys([*known, *PREREQUISITES]), "max_satellites", "max_planes"]
    suggestion = did_you_mean(key, {name: f"require.{name}" for name in names})
    advice = suggestion or f"The valid keys are {', '.join(names)}."
    return InputError(f"require.{key}: no such metric. {advice}")


def _declared_metrics(settings: Settings, terms: Sequence[WeightedTerm]) -> dict[str, Limit]:
    """Return a requirement of 0 on each metric that is known beforehand, by its key under `require`."""
    limits = [Limit(metric.name, metric, 0.0) for metric in SERVICE_METRICS]
    for objective, name in enumerate(settings.extra_objectives, start=1):
        for metric in SERVICE_METRICS:
            labelled = replace(metric, label=f"{metric.label} ({name})")
            limits.append(Limit(f"{name}.{metric.name}", labelled, 0.0, objective))
    for weighted in terms:
        metrics = list(weighted.term.metrics)
        if weighted.is_reported:
            metrics.insert(0, Metric(weighted.name, sense="higher" if weighted.weight < 0 else "lower"))
        limits += [Limit(metric.name, metric, 0.0, owners=(weighted,)) for metric in metrics]
    return {limit.key: limit for limit in limits}


def _check_value(limit: Limit) -> None:
    key, unit = f"require.{limit.key}", limit.metric.unit
    if limit.metric.sense == "neither":
        raise InputError(f"{key}: is neither better when higher nor when lower, so it cannot be required.")
    if limit.is_users or unit == "°":
        return
    if unit == "%" and not 0 <= limit.limit <= 100:
        raise InputError(f"{key}: must lie between 0 and 100 (got {limit.limit:g}).")
    if limit.limit < 0:
        raise InputError(f"{key}: must not be negative (got {limit.limit:g}).")
