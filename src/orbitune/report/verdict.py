"""How good a result is, in words: whether it meets its requirements, and how it compares with baselines."""

from dataclasses import dataclass

from orbitune.problem.requirements import Bound
from orbitune.records import (
    CheckedLimit,
    Lifetime,
    LifetimeWindow,
    Metrics,
    ObjectiveResult,
    Pattern,
    RunRecord,
    Separation,
    Verified,
)
from orbitune.report import formats
from orbitune.report.formats import MISSING, TextTable, counted, listed, minutes, of_metric
from orbitune.term import Metric

MET = "Met"
MISSED = "Missed"
_NOISE = " by more than the noise from day to day"
_APPROACH = Metric("closest_approach_km", "Closest approach", "km", "higher")

# The headings of the designs in a comparison.
RESULT = "Result"
DESIGN = "Design"
FLEET = "Fleet"
DOING_NOTHING = "Doing nothing"  # what `initial` is for a reconfiguration
BASELINES = {  # by their fields in the records, in the order of their columns
    "initial": "Start",
    "best_symmetric": "Best symmetric",
    "best_walker": "Best Walker",
    "fleet_alone": "Fleet alone",
    "free_flight": "Free flight",
}
_RIVALS = {  # the baselines that the verdict compares the result with, and their names in a sentence
    DOING_NOTHING: "doing nothing",
    BASELINES["best_symmetric"]: "the best symmetric pattern",
    BASELINES["best_walker"]: "the best Walker pattern",
    BASELINES["fleet_alone"]: "the existing fleet alone",
}


@dataclass(frozen=True)
class Column:
    """One design in a comparison: the run's own, or a baseline."""

    field: str  # a key of BASELINES, or "metrics" for the run's own
    name: str
    metrics: Metrics
    misses_limit: bool = False

    def heading(self, separator: str = " ") -> str:
        """A pattern that misses a limit is marked, since its metrics may look better for that."""
        return f"{self.name}{separator}(misses a limit)" if self.misses_limit else self.name

    @property
    def verified(self) -> Verified:
        return self.metrics.verified


@dataclass(frozen=True)
class Outcome:
    """The verdict that a page opens with."""

    is_met: bool | None  # None if nothing was required
    lead: str
    remarks: list[str]
    requirements: TextTable


def outcome(result: RunRecord) -> Outcome:
    """Judge a finished run: by its requirements if it has any, else by its baselines, else by its gaps."""
    checks = [(limit.metric, limit.is_met) for limit in result.limits]
    if result.separation and _is_distance_required(result):
        checks.append((_APPROACH, result.separation.is_kept))
    missed = list(dict.fromkeys(formats.in_words(metric) for metric, is_met in checks if not is_met))

    winner = comparison(result) or plan_verdict(result)
    if missed:
        subject = f"{len(missed)} requirements are" if len(missed) > 1 else "A requirement is"
        opening = [f"{subject} missed: {listed(missed)}.", winner]
    elif checks:
        opening = ["Every requirement is met." if len(checks) > 1 else "The requirement is met.", winner]
    else:
        opening = [winner or _service(result)]
    lead, *remarks = filter(None, [*opening, *_gains(result)])
    return Outcome(not missed if checks else None, lead, remarks, requirements_table(result))


def _service(result: RunRecord) -> str:
    assert result.verified  # as the run is done
    if unseen := result.verified.unseen_targets:
        return f"{counted(unseen, 'target')} {'are' if unseen > 1 else 'is'} never seen."
    if not result.verified.max_revisit_min:
        return "No gap was found at any target."
    return f"Every target is seen, and the worst gap is {formats.duration(result.verified.max_revisit_min)}."


# Requirements


def requirements_table(result: RunRecord, margin: str = "Margin") -> TextTable:
    """A row for each limit, and one for the distance between satellites. `margin` heads that column."""
    rows = []
    for limit in result.limits:
        name = f"{limit.metric.label or limit.name}\n{demand(limit.metric, limit.limit)}"
        if reason := _why_no_margin(limit):
            rows.append(_row(name, limit.is_met, "", reason))
        else:
            rows.append(_row(name, limit.is_met, _margin(limit), of_metric(limit.metric, limit.value)))
    if result.separation and not _has_approach_limit(result):
        rows.append(_separation_row(result, result.separation))
    return TextTable(("Requirement", "Outcome", margin, "Verified"), rows)


def requirement_sentences(result: RunRecord) -> list[str]:
    return [f"{limit.metric.label or limit.name}: {standing(limit)}." for limit in result.limits]


def standing(limit: CheckedLimit) -> str:
    """A limit with its outcome: "at most 60 min is met with 5.0 min to spare, at 55.0 min"."""
    asked = demand(limit.metric, limit.limit)
    if reason := _why_no_margin(limit):
        text = f"{asked} is {'met' if limit.is_met else 'missed'}, as {reason}"
    elif limit.is_met:
        text = f"{asked} is met with {_margin(limit)} to spare"
    else:
        text = f"{asked} is missed by {_margin(limit)}"
    return text if limit.value is None else f"{text}, at {of_metric(limit.metric, limit.value)}"


def demand(metric: Metric, limit: float) -> str:
    """A limit in words: "at least 90 %"."""
    side = "least" if metric.sense == "higher" else "most"
    return f"at {side} {limit:g} {metric.unit}".rstrip().replace(" °", "°")


def _margin(limit: CheckedLimit) -> str:
    """The size of the margin. That of a percentage is in points, lest it be taken for a relative one."""
    return of_metric(limit.metric, abs(limit.margin or 0.0)).replace(" %", " points")


def _why_no_margin(limit: CheckedLimit) -> str:
    """The reason if the value is unbounded, or if the limit is missed although the value is within it."""
    is_approach = limit.metric.name == _APPROACH.name
    if limit.value is None or limit.margin is None:
        if is_approach:
            return "there is no other satellite"
        return "the orbit never decays" if limit.metric.name == "reentry_years" else "it has no bound"
    if limit.is_met or limit.margin < 0:
        return ""
    return "it could not be shown for every day" if is_approach else "no data comes down within 24 h at times"


def _separation_row(result: RunRecord, separation: Separation) -> tuple[str, ...]:
    name = f"{_APPROACH.label}\nat least {separation.min_distance_km:,g} km"
    if not _is_distance_required(result):
        name += ", by default"
    if not result.closest_approach:
        return _row(name, separation.is_kept, "", MISSING)
    distance_km = result.closest_approach.distance_km
    margin_km = distance_km - separation.min_distance_km
    # The distance may hold on the days that were measured, and yet not be shown to hold on all.
    margin = formats.quantity(abs(margin_km), "km") if (margin_km >= 0) == separation.is_kept else ""
    return _row(name, separation.is_kept, margin, formats.quantity(distance_km, "km"))


def _row(name: str, is_met: bool, margin: str, value: str) -> tuple[str, ...]:
    side = "to spare" if is_met else "beyond the limit"
    return name, MET if is_met else MISSED, f"{margin}\n{side}" if margin else MISSING, value


def _has_approach_limit(result: RunRecord) -> bool:
    return any(limit.name == _APPROACH.name for limit in result.limits)


def _is_distance_required(result: RunRecord) -> bool:
    """Whether the user asked for a least distance. The default one earns a warning, but fails no design."""
    return _has_approach_limit(result) or bool(result.config.get("penalties", {}).get("min_distance_km"))


# Baselines


def columns(
    result: RunRecord, record: ObjectiveResult | Lifetime | LifetimeWindow, own: str = RESULT
) -> list[Column]:
    """The run's own design and then each baseline, with the metrics that one of the run's records has."""
    names = {"metrics": own} | BASELINES
    if result.maneuvers:
        names["initial"] = DOING_NOTHING
    if "symmetric" not in patterns(result):
        del names["best_symmetric"]
    stored = {"metrics": record.verified} | dict(record)  # a record of the life has verified metrics alone
    compared = []
    for field, name in names.items():
        if metrics := stored.get(field):
            if isinstance(metrics, Verified):
                metrics = Metrics(verified=metrics)
            pattern = getattr(result, f"{field}_pattern", None)
            compared.append(Column(field, name, metrics, bool(pattern and not pattern.meets_limits)))
    return compared


def quoted_columns(result: RunRecord, objective: ObjectiveResult, own: str = RESULT) -> list[Column]:
    """The comparison to quote: over the life if there is one, and else in the configured windows."""
    return columns(result, objective.lifetime or objective, own)


def patterns(result: RunRecord) -> dict[str, Pattern]:
    """The baseline patterns by kind, the stronger first. A symmetric one that is the Walker is left out."""
    kinds = {}
    if result.best_symmetric_pattern and result.best_symmetric_pattern != result.best_walker_pattern:
        kinds["symmetric"] = result.best_symmetric_pattern
    if result.best_walker_pattern:
        kinds["Walker"] = result.best_walker_pattern
    return kinds


def comparison(result: RunRecord) -> str:
    """Say whether the design or a pattern has the better loss. This is empty if there are no patterns."""
    baselines = patterns(result)
    if not baselines:
        return ""
    losses = {kind: pattern.verified_loss for kind, pattern in baselines.items() if pattern.wins}
    if not losses:
        kind, strongest = next(iter(baselines.items()))
        return f"The design beats the best {kind} pattern, {_why_it_loses(result, strongest)}."

    # A pattern with the design's very loss is the design, if the search started from the patterns.
    twins = [kind for kind, loss in losses.items() if loss == result.verified_loss]
    lead = f"The {min(twins or losses, key=lambda kind: losses[kind])} pattern wins"
    method = result.config.get("method", {})
    if twins and method.get("name") == "search" and "walker" in method.get("starts", ()):
        beyond = _NOISE if result.lifetime and not result.lifetime.is_timeline else ""
        return f"{lead}: nothing better was found{beyond}, so it is the design."
    return f"{lead}: this design's verified objective is no better."


def _why_it_loses(result: RunRecord, pattern: Pattern) -> str:
    if not pattern.meets_limits:
        if all(limit.is_met for limit in result.limits):
            return "which misses a limit"
        return "which comes no nearer to the limits"
    if result.verified_loss is None or result.verified_loss >= pattern.verified_loss:
        return "which does not keep its satellites apart"
    return f"with a loss of {result.verified_loss:.4g} against {pattern.verified_loss:.4g}"


def _gains(result: RunRecord) -> list[str]:
    """A sentence on the three main metrics against each baseline that differs from the design."""
    design, *baselines = quoted_columns(result, result)
    sentences = []
    for baseline in baselines:
        if (rival := _RIVALS.get(baseline.name)) and baseline.verified != design.verified:
            if baseline.misses_limit:
                rival += f", which misses {_limits_missed_by(result, baseline.verified)}"
            sentences.append(f"Against {rival}, {_differences(design.verified, baseline.verified)}.")
    return sentences


def _differences(design: Verified, baseline: Verified) -> str:
    phrases = []
    for name in ("mean_max_revisit_min", "max_revisit_min"):
        design_min = getattr(design, name)
        baseline_min = getattr(baseline, name)
        change = "the same"
        if round(design_min - baseline_min, 1):
            share = f" ({100 * abs(design_min / baseline_min - 1):,.1f} %)" if baseline_min else ""
            direction = "longer" if design_min > baseline_min else "shorter"
            change = f"{minutes(abs(design_min - baseline_min))}{share} {direction}"
        phrases.append(f"the {formats.in_words(formats.METRICS[name])} is {change}")
    points = design.coverage_pct - baseline.coverage_pct
    if round(points, 2):
        phrases.append(f"coverage is {abs(points):.2f} points {'higher' if points > 0 else 'lower'}")
    else:
        phrases.append("coverage is the same")
    return listed(phrases)


def _limits_missed_by(result: RunRecord, baseline: Verified) -> str:
    """Name the limits on the main objective that a baseline misses. The records tell of no others."""
    names = [
        formats.in_words(limit.metric)
        for limit in result.limits
        if limit.name == limit.metric.name
        and Bound(limit.name, limit.metric, limit.limit).excess_in(dict(baseline)) > 0
    ]
    if not names:
        return "a limit"
    return f"the {'limits' if len(names) > 1 else 'limit'} on {listed(names)}"


def plan_verdict(result: RunRecord) -> str:
    """Say what a reconfiguration spends and gains, or why it does nothing. This is empty for other runs."""
    plan = result.maneuvers
    if plan is None or plan.initial_loss is None or result.verified_loss is None:
        return ""
    if not plan.budget_m_s:
        return "Doing nothing is the answer, as the budget is zero."
    if not plan.moves:
        beyond = _NOISE if result.lifetime else ""
        return f"Doing nothing is the answer: no plan was found that beats it{beyond}."
    costs_m_s = [move.delta_v_m_s for move in plan.moves]
    burns = counted(sum(len(move.burns) for move in plan.moves), "burn")
    text = (
        f"The plan moves {len(plan.moves):,} of {counted(len(result.satellites), 'satellite')} with {burns}. "
        f"Each spends at most {max(costs_m_s):.2f} of its {plan.budget_m_s:g} m/s, "
        f"and all together {sum(costs_m_s):,.1f} m/s. "
        f"The verified loss is {result.verified_loss:.4f}, against {plan.initial_loss:.4f} for doing nothing."
    )
    if plan.free_flight and plan.free_flight[0].offset_days is None:  # the main objective, over the life
        flight = plan.free_flight[0]
        text += (
            f" In free flight, the mean longest gap is {minutes(flight.planned.mean_max_revisit_min)} with "
            f"the plan, and {minutes(flight.initial.mean_max_revisit_min)} for doing nothing."
        )
    return text
