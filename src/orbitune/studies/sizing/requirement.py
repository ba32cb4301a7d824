"""How verified metrics stand against a requirement, and the objective that works towards it."""

from typing import Any, NamedTuple

from orbitune.metrics.records import Verified
from orbitune.settings.mission import LossWeights, Requirement
from orbitune.terms.latency import ACCESSES

COVERAGE, MEAN_GAP, WORST_GAP = "coverage_pct", "mean_max_revisit_min", "max_revisit_min"
ELEVATION, PDOP, AVAILABILITY, LATENCY = (
    "least_elevation_deg",
    "mean_pdop",
    "pdop_availability_pct",
    "mean_latency_min",
)


class Limited(NamedTuple):
    """A metric that a requirement can limit."""

    words: str
    unit: str
    is_least: bool  # whether the limit is the least that it may be
    floor: float  # keeps a ratio finite where it is zero
    source: str | None = None  # its name in `extra_metrics`


LIMITED = {
    COVERAGE: Limited("coverage", "%", True, 1e-3),
    MEAN_GAP: Limited("mean longest gap", "min", False, 1.0),
    WORST_GAP: Limited("worst gap", "min", False, 1.0),
    ELEVATION: Limited("least elevation", "°", True, 90.001, "least_elevation"),
    PDOP: Limited("mean PDOP", "", False, 0.0, "pdop"),
    AVAILABILITY: Limited("PDOP availability", "%", True, 1e-3, "pdop"),
    LATENCY: Limited("mean latency", "min", False, 1.0, "latency"),
}
_ALREADY_MET = 0.5  # of its weight, for a term whose limit holds before the search begins


def limits(require: Requirement) -> dict[str, float]:
    """The limits that are set, by the metric's name."""
    return {name: limit for name in LIMITED if (limit := getattr(require, name)) is not None}


def sources(require: Requirement) -> list[str]:
    """The further metrics that it needs."""
    return list(dict.fromkeys(source for name in limits(require) if (source := LIMITED[name].source)))


def holds(name: str, limit: float, metrics: Verified) -> bool:
    if name == LATENCY and getattr(metrics, ACCESSES, None) == 0:
        return False  # nothing comes down, however long one may wait
    value: float = getattr(metrics, name)
    return value >= limit if LIMITED[name].is_least else value <= limit


def meets(require: Requirement, metrics: Verified) -> bool:
    return all(holds(name, limit, metrics) for name, limit in limits(require).items())


def shortfall(require: Requirement, metrics: Verified) -> float:
    """The factor by which the figure that is furthest from its limit must improve; at most 1 if all hold."""
    return max(_ratios(require, metrics).values())


def objective_for(require: Requirement, so_far: Verified | None = None) -> dict[str, Any]:
    """Changes to the settings, under which a given share of each limit weighs the same.

    `so_far` are the metrics that a search starts from. It then attends to what those miss.
    """
    stated, default = limits(require), LossWeights()
    gaps = [name for name in (WORST_GAP, MEAN_GAP) if name in stated]
    if so_far:  # the loss has one term for gaps, so it takes the one that is further from its limit
        gaps.sort(key=_ratios(require, so_far).__getitem__, reverse=True)
    coverage_weight = default.coverage_weight if COVERAGE in stated else 0.0
    if gaps and COVERAGE in stated:
        gap_min = stated[gaps[0]] + LIMITED[gaps[0]].floor
        coverage_weight = default.revisit_weight * gap_min / (stated[COVERAGE] / 100)
        if so_far:
            has_coverage, has_gap = (holds(name, stated[name], so_far) for name in (COVERAGE, gaps[0]))
            coverage_weight *= _ALREADY_MET ** (has_coverage - has_gap)
    further = {
        "elevation_weight": 0.1 * (ELEVATION in stated),
        "pdop_weight": 1.0 * (PDOP in stated or AVAILABILITY in stated),
        "latency_weight": default.revisit_weight * (LATENCY in stated),
    }
    return {f"objective.{key}": weight for key, weight in further.items()} | {
        "objective.coverage_weight": coverage_weight,
        "objective.revisit_weight": default.revisit_weight if gaps else 0.0,
        "objective.over_targets": "max" if gaps[:1] == [WORST_GAP] else "mean",
    }


def _ratios(require: Requirement, metrics: Verified) -> dict[str, float]:
    ratios = {}
    for name, limit in limits(require).items():
        ratio = (getattr(metrics, name) + LIMITED[name].floor) / (limit + LIMITED[name].floor)
        ratios[name] = 1 / ratio if LIMITED[name].is_least else ratio
    return ratios
