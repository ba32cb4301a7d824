"""How verified figures stand against a requirement, and the objective that works towards it."""

from typing import Any

from orbitune.metrics.records import Verified
from orbitune.settings.mission import LossWeights, Requirement

COVERAGE, MEAN_GAP, WORST_GAP = "coverage_pct", "mean_max_revisit_min", "max_revisit_min"
NAMES = {COVERAGE: "coverage", MEAN_GAP: "mean longest gap", WORST_GAP: "worst gap"}
_FLOORS = {COVERAGE: 1e-3, MEAN_GAP: 1.0, WORST_GAP: 1.0}  # keep a ratio finite where a figure is zero
_ALREADY_MET = 0.5  # of its weight, for a term whose limit holds before the search begins


def limits(require: Requirement) -> dict[str, float]:
    """Those that are set, by the figure's name."""
    return {name: limit for name in NAMES if (limit := getattr(require, name)) is not None}


def holds(name: str, limit: float, figures: Verified) -> bool:
    value: float = getattr(figures, name)
    return value >= limit if name == COVERAGE else value <= limit


def meets(require: Requirement, figures: Verified) -> bool:
    return all(holds(name, limit, figures) for name, limit in limits(require).items())


def shortfall(require: Requirement, figures: Verified) -> float:
    """The factor by which the figure that is furthest from its limit must improve; at most 1 if all hold."""
    return max(_ratios(require, figures).values())


def objective_for(require: Requirement, so_far: Verified | None = None) -> dict[str, Any]:
    """Changes to the settings, under which a given share of each limit weighs the same.

    `so_far` are the figures that a search starts from. It then attends to what those miss.
    """
    stated, default = limits(require), LossWeights()
    gaps = [name for name in (WORST_GAP, MEAN_GAP) if name in stated]
    if so_far:  # the loss has one term for gaps, so it takes the one that is further from its limit
        gaps.sort(key=_ratios(require, so_far).__getitem__, reverse=True)
    coverage_weight = default.coverage_weight if COVERAGE in stated else 0.0
    if gaps and COVERAGE in stated:
        gap_min = stated[gaps[0]] + _FLOORS[gaps[0]]
        coverage_weight = default.revisit_weight * gap_min / (stated[COVERAGE] / 100)
        if so_far:
            has_coverage, has_gap = (holds(name, stated[name], so_far) for name in (COVERAGE, gaps[0]))
            coverage_weight *= _ALREADY_MET ** (has_coverage - has_gap)
    return {
        "objective.coverage_weight": coverage_weight,
        "objective.revisit_weight": default.revisit_weight if gaps else 0.0,
        "objective.over_targets": "max" if gaps[:1] == [WORST_GAP] else "mean",
    }


def _ratios(require: Requirement, figures: Verified) -> dict[str, float]:
    ratios = {}
    for name, limit in limits(require).items():
        ratio = (getattr(figures, name) + _FLOORS[name]) / (limit + _FLOORS[name])
        ratios[name] = 1 / ratio if name == COVERAGE else ratio
    return ratios
