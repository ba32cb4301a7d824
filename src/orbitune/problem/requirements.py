"""Limits on metrics: which metric each key of `require` names, and how a value stands against it."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from orbitune.budgets.budget import MOST_PROPELLANT_SHARE
from orbitune.errors import InputError
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.settings.objectives import MOST_DISTANCE_KM
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.term import SERVICE_METRICS, Metric, Term, WeightedTerm

ON_STATION = "metric:on_station_day"
_FLOORS = {"%": 1.0, "min": 1.0, "°": 10.0}  # keep an excess in proportion where the bound is near 0
_NEEDS = {
    "mean_delta_v_km_s": "penalties.dropoff_altitude_km or a launch, the orbit from which it is counted",
    "closest_approach_km": f"a distance above 0, and of at most {MOST_DISTANCE_KM:g}",
}
_UNBOUNDED_EXCESS = 1e6  # that of an infinite value, such as the time to re-entry from a high orbit
_LONGEST_LATENCY_MIN = 1440.0  # a station is looked for no further, so a latency of this may be longer
# The greatest share of the life, or of a window, that each metric of gaps can reach in it.
_SHARES_OF_THE_SPAN = {
    **dict.fromkeys(("mean_max_revisit_min", "max_revisit_min", "mean_revisit_min"), 1.0),
    **{"time_average_gap_min": 1.0, "mean_excess_gap_min": 1.0, "mean_response_min": 0.5},
    **{f"p{percent}_response_min": percent / 100 for percent in (50, 90, 95, 99)},
}
_UNITS = re.compile(r"_(min|mins|minutes|h|hr|hrs|hours|s|pct|percent|deg|km|m|km_s|m_s)$")


@dataclass(frozen=True)
class Bound:
    """The worst that a metric may be. `key` is its name under `require`."""

    key: str
    metric: Metric
    limit: float

    @property
    def sign(self) -> float:
        return -1.0 if self.metric.sense == "higher" else 1.0

    @property
    def scale(self) -> float:
        """The size of the limit, of which an excess is a share. For a percentage that is the lesser part."""
        size = min(self.limit, 100 - self.limit) if self.metric.unit == "%" else self.limit
        return abs(size) + _FLOORS.get(self.metric.unit, 0.0) or 1.0

    def excess(self, value: float | None) -> float:
        """How far a value is beyond the limit, as a share of `scale`. It is at most 0 if the limit holds.

        JSON holds an infinite value as None.
        """
        if value is None or math.isinf(value):
            return self.sign * _UNBOUNDED_EXCESS
        return self.sign * (value - self.limit) / self.scale

    def excess_in(self, metrics: Mapping[str, float]) -> float:
        """The same for an objective's metrics. No limit on latency holds if some data never comes down."""
        excess = self.excess(metrics.get(self.metric.name, self.limit))  # a lone satellite has no approach
        if (
            self.metric.name.endswith("_latency_min")
            and metrics.get("max_latency_min", 0) >= _LONGEST_LATENCY_MIN
        ):
            return max(excess, 1.0)
        return excess


@dataclass(frozen=True)
class Limit(Bound):
    """A bound in one problem, with the terms that may measure its metric: none for `SERVICE_METRICS`."""

    objective: int = 0
    owners: tuple[WeightedTerm, ...] = ()

    @property
    def is_worst_case(self) -> bool:
        return self.metric.over_windows != "mean"

    @property
    def is_kept_by_its_term(self) -> bool:
        """As the least distance is."""
        return any(each.term.is_limit for each in self.owners)


def shortfall(excesses: Iterable[float]) -> float:
    """How far a design is from meeting some limits. It is 0 if it does."""
    return sum(max(each, 0.0) for each in excesses)


def limits_of(
    settings: Settings, terms: Sequence[WeightedTerm], optional: Iterable[str]
) -> tuple[Limit, ...]:
    """Those of `require`. A name that no term declares may yet be one that a user's term measures."""
    known: dict[str, Limit] = {}
    for n, name in enumerate((MAIN_OBJECTIVE, *settings.extra_objectives)):
        for metric in SERVICE_METRICS:
            key, label = (
                (f"{name}.{metric.name}", f"{metric.label} ({name})") if n else (metric.name, metric.label)
            )
            known[key] = Limit(key, replace(metric, label=label), 0.0, n)
    for each in terms:
        own = [Metric(each.name, sense="higher" if each.weight < 0 else "lower")] * each.is_reported
        known |= {m.name: Limit(m.name, m, 0.0, 0, (each,)) for m in (*own, *each.term.metrics)}
    measuring = tuple(t for t in terms if t.is_named and type(t.term).measure is not Term.measure)
    limits = []
    for key, value in settings.limits.items():
        if key in _NEEDS and key not in known:
            raise InputError(f"require.{key}: needs {_NEEDS[key]}.")
        if key not in known and not measuring:
            raise unknown_metric(key, [*known, *optional])
        limits.append(replace(known.get(key) or Limit(key, Metric(key), 0.0, 0, measuring), limit=value))
        _check(limits[-1], settings)
    if settings.deploys_in_life:
        return _with_deadline(settings, limits, next(own for own in terms if own.name == ON_STATION))
    return tuple(limits)


def _with_deadline(settings: Settings, limits: list[Limit], term: WeightedTerm) -> tuple[Limit, ...]:
    """A deployment must end within the life. That limit stands in for a looser `require.deployment_days`."""
    key, stated = "deployment_days", settings.require.limits.get("deployment_days", math.inf)
    launches = [group.launch for group in settings.groups.values() if group.launch.altitude_km]
    is_stricter = [launch.day + stated <= settings.lifetime_days for launch in launches]
    if all(is_stricter):
        return tuple(limits)
    if any(is_stricter):
        key = "on_station_day"
    deadline = Limit(key, term.term.metrics[0], settings.lifetime_days, 0, (term,))
    return (*(limit for limit in limits if limit.key != key), deadline)


def check_gap_limits(limits: Iterable[Limit], window_hours: float, lifetime_days: float) -> None:
    """Refuse a limit on gaps that is too long for the life, or else for the window, to show it broken."""
    for limit in limits:
        share = _SHARES_OF_THE_SPAN.get(limit.metric.name.removeprefix("one_lost_"))
        if share and not any(own.is_named for own in limit.owners):
            check_breakable(
                f"require.{limit.key}", limit.limit / share, limit.limit, window_hours, lifetime_days
            )


def check_breakable(
    key: str, span_min: float, minutes: float, window_hours: float, lifetime_days: float
) -> None:
    """A limit of so many minutes can be missed only in a span of time that is longer than `span_min`."""
    if lifetime_days and span_min >= lifetime_days * MINUTES_PER_DAY:
        raise InputError(
            f"{key}: {minutes:g} min could never be missed in a life of {lifetime_days:g} days, whose end "
            f"cuts every gap. Raise window.lifetime_days above {span_min / MINUTES_PER_DAY:.4g}."
        )
    if not lifetime_days and span_min >= 60 * window_hours:
        raise InputError(
            f"{key}: {minutes:g} min could never be missed in a window of {window_hours:g} h, whose end cuts "
            f"every gap. Set window.lifetime_days, or raise window.hours above {span_min / 60:.4g}."
        )


def unknown_metric(key: str, known: Iterable[str]) -> InputError:
    """A name is suggested only for a slip of a letter or two, or of the unit: never for another quantity."""
    names = [*dict.fromkeys([*known, *_NEEDS]), "max_satellites", "max_planes"]
    words = _UNITS.sub("", key.lower()).split("_")
    near = [name for name in names if _are_alike(words, _UNITS.sub("", name).split("_"))]
    advice = f"Did you mean require.{near[0]}?" if near else f"It can limit {', '.join(names)}."
    return InputError(f"require.{key}: no such metric. {advice}")


def _are_alike(typed: Sequence[str], words: Sequence[str]) -> bool:
    """Short words, such as min and max or p90 and p95, must match to the letter."""
    return len(typed) == len(words) and all(
        one == other or (len(other) > 4 and difflib.SequenceMatcher(None, one, other).ratio() >= 0.8)
        for one, other in zip(typed, words, strict=True)
    )


def _check(limit: Limit, settings: Settings) -> None:
    metric, key = limit.metric, f"require.{limit.key}"
    if metric.sense == "neither":
        raise InputError(f"{key}: has no better or worse, so it cannot be limited.")
    if any(each.is_named for each in limit.owners):
        return
    if metric.unit != "°" and not 0 <= limit.limit <= (100 if metric.unit == "%" else float("inf")):
        allowed = "lie between 0 and 100" if metric.unit == "%" else "not be negative"
        raise InputError(f"{key}: must {allowed} (got {limit.limit:g}).")
    if metric.name == "propellant_kg":
        mass_kg = settings.greatest_mass_kg
        if limit.limit > MOST_PROPELLANT_SHARE * mass_kg:
            raise InputError(
                f"{key}: a spacecraft of {mass_kg:g} kg cannot carry {limit.limit:g} kg of propellant, as "
                f"spacecraft.mass_kg includes it. Set at most {MOST_PROPELLANT_SHARE * mass_kg:g}."
            )
