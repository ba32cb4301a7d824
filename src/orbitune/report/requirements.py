"""A result's requirements in words: their values and margins, and the solar activity that they hold for."""

from dataclasses import replace

import numpy as np

from orbitune.metrics.budgets import DeploymentDeltaV
from orbitune.metrics.separation import Separation
from orbitune.problem.requirements import Bound
from orbitune.records import BUDGET_TOLERANCE, BY_SUN, SUNS, CheckedLimit, RunRecord
from orbitune.report import formats
from orbitune.report.formats import MISSING, TextTable, listed, of_metric
from orbitune.settings.root import Settings
from orbitune.term import Metric

MET = "Met"
NOT_MET = "Not met"
SOLAR_ACTIVITY = {"quiet": "low", "active": "high"}  # the words for the keys of `SUNS`
_APPROACH = Separation.metrics[0]
_DELTA_V = DeploymentDeltaV.metrics[0]


def stated(result: RunRecord) -> list[CheckedLimit]:
    """All that the user required: by `require`, by the launches' delta-v budgets, and by a separation."""
    requirements = [*result.limits, *_launch_budgets(result)]
    if _is_separation_stated(result):
        requirements += _separation(result)
    return requirements


def status(requirements: list[CheckedLimit]) -> str:
    """Say in one sentence whether the requirements are met. This is empty if there are none."""
    names = list(dict.fromkeys(formats.in_words(limit.metric) for limit in requirements if not limit.is_met))
    if names:
        return f"{'Requirements' if len(names) > 1 else 'Requirement'} not met: {listed(names)}."
    if len(requirements) > 1:
        return "All requirements are met."
    return "The requirement is met." if requirements else ""


def table(result: RunRecord, margin: str = "Margin") -> TextTable:
    """A row for each requirement, and one for the default separation. `margin` heads that column."""
    requirements = stated(result)
    defaults = [] if _is_separation_stated(result) else _separation(result)
    rows = []
    for limit in requirements + defaults:
        name = f"{_label(limit)}\n{demand(limit.metric, limit.limit)}"
        if limit in defaults:
            name += " (default)"
        reason = _why_no_margin(limit)
        cells = (reason, MISSING) if reason else (_value(limit.metric, limit.value), _margin(limit))
        rows.append((name, MET if limit.is_met else NOT_MET, *cells))
    return TextTable(("Requirement", "Status", "Value", margin), rows)


def sentence(limit: CheckedLimit) -> str:
    """Such as "Maximum revisit time: 24.0 h (requirement at most 48 h, margin 24.0 h). Met."."""
    required = f"requirement {demand(limit.metric, limit.limit)}"
    outcome = MET if limit.is_met else NOT_MET
    value = _value(limit.metric, limit.value)
    if reason := _why_no_margin(limit):
        return f"{_label(limit)}: {value} ({required}). {outcome}: {reason}."
    return f"{_label(limit)}: {value} ({required}, margin {_margin(limit)}). {outcome}."


def demand(metric: Metric, limit: float) -> str:
    """A requirement in words: "at least 90 %"."""
    side = "least" if metric.sense == "higher" else "most"
    unit, size = formats.duration_unit(limit) if metric.unit == "min" else (metric.unit, 1.0)
    return formats.with_unit(f"at {side} {limit / size:,.6g}", unit)


def solar_activity(result: RunRecord) -> str:
    """Say which solar activity the requirements were checked for, and which of them another would break."""
    if not any(f"quiet_{name}" in result.budgets for name in BY_SUN):
        return ""
    f107 = Settings(**result.config).environment.f107
    sentences = [f"Delta-v, propellant and orbital lifetime hold only for solar activity F10.7 = {f107:g}."]
    for sun, level in SOLAR_ACTIVITY.items():
        limits = [
            _checked(limit.metric, limit.limit, np.nanmax(_budget_column(result, limit.metric.name, sun)))
            for limit in result.limits
            if limit.is_met
            and limit.metric.name in (*BY_SUN, _DELTA_V.name)
            and limit.metric.name in result.budgets
        ]
        broken = [
            f"{formats.in_words(limit.metric)} would be {_value(limit.metric, limit.value)}"
            for limit in (*limits, *_launch_budgets(result, sun))
            if not limit.is_met
        ]
        if broken:
            fails = "fail their requirements" if len(broken) > 1 else "fails its requirement"
            sentences.append(f"At {level} activity ({SUNS[sun]:g}), {listed(broken)}, which {fails}.")
    return " ".join(sentences)


def _launch_budgets(result: RunRecord, sun: str = "") -> list[CheckedLimit]:
    """Each launch's delta-v budget, beside the most that one of its satellites needs.

    `sun` is a key of `SUNS`, or empty for the run's own solar activity. A budget that is exceeded at the
    run's own is left out if `result.limits` has it.
    """
    if not result.deployments:
        return []
    groups = Settings(**result.config).groups
    listed_budgets = [limit.limit for limit in result.limits if limit.name == _DELTA_V.name]
    budgets = []
    for deployment in result.deployments:
        budget_m_s = groups[deployment.group].launch.delta_v_m_s
        if not budget_m_s or budget_m_s in listed_budgets:
            continue
        metric, needs_m_s = _DELTA_V, _budget_column(result, _DELTA_V.name, sun)
        if deployment.group:
            metric = replace(metric, label=f"{metric.label} of group {deployment.group}")
            needs_m_s = needs_m_s[np.asarray(result.budgets["group"]) == deployment.group]
        budgets.append(_checked(metric, budget_m_s, needs_m_s.max(), BUDGET_TOLERANCE))
    return budgets


def _budget_column(result: RunRecord, name: str, sun: str) -> np.ndarray:
    """A column of `budgets.csv` at a solar activity. A deployment's burns stay, and only its drag changes."""
    budgets = result.budgets
    if not sun:
        return np.asarray(budgets[name])
    if name != _DELTA_V.name:
        return np.asarray(budgets[f"{sun}_{name}"])
    more_drag_m_s = budgets.get(f"{sun}_drift_drag_m_s", 0.0) - budgets.get("drift_drag_m_s", 0.0)
    return budgets[name] + np.nan_to_num(more_drag_m_s)


def _checked(metric: Metric, limit: float, value: float, tolerance: float = 0.0) -> CheckedLimit:
    """`tolerance` is the share of the limit by which the value may exceed it."""
    margin = Bound(metric.name, metric, limit).sign * (limit - value)
    is_met = margin >= -tolerance * limit
    margin = max(margin, 0.0) if is_met else margin
    return CheckedLimit(
        name=metric.name, metric=metric, limit=limit, value=value, margin=margin, is_met=is_met
    )


def _separation(result: RunRecord) -> list[CheckedLimit]:
    """The minimum separation as a requirement, unless there is none or `result.limits` has one as strict."""
    if not result.separation:
        return []
    limit_km = result.separation.min_distance_km
    if any(limit.name == _APPROACH.name and limit.limit >= limit_km for limit in result.limits):
        return []
    distance_km = result.closest_approach.distance_km if result.closest_approach else None
    return [
        CheckedLimit(
            name=_APPROACH.name,
            metric=_APPROACH,
            limit=limit_km,
            value=distance_km,
            margin=None if distance_km is None else distance_km - limit_km,
            is_met=result.separation.is_kept,
        )
    ]


def _is_separation_stated(result: RunRecord) -> bool:
    """Whether the user asked for a minimum separation. The default one can only earn a warning."""
    return bool(result.config.get("penalties", {}).get("min_distance_km"))


def _label(limit: CheckedLimit) -> str:
    return limit.metric.label or limit.name


def _value(metric: Metric, value: float | None) -> str:
    if value is None:
        return "unbounded"
    return formats.duration(value) if metric.unit == "min" else of_metric(metric, value)


def _margin(limit: CheckedLimit) -> str:
    """That of a percentage is in points, lest it be taken for a relative one."""
    size = _value(limit.metric, abs(limit.margin or 0.0)).replace(" %", " points")
    if limit.is_met:
        return size
    return f"negative, {size}" if size.startswith("<") else f"−{size}"


def _why_no_margin(limit: CheckedLimit) -> str:
    """The reason if the value is unbounded, or if the requirement fails although the value is within it."""
    is_approach = limit.metric.name == _APPROACH.name
    if limit.value is None or limit.margin is None:
        if is_approach:
            return "there is no other satellite"
        return (
            "the orbit does not decay" if limit.metric.name == "reentry_years" else "it has no finite value"
        )
    if limit.is_met or limit.margin < 0:
        return ""
    if is_approach:
        return "it could not be shown for the whole mission life"
    return "some data is not downlinked within 24 h"
