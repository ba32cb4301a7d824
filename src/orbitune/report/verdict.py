"""What a result recommends and why: the design, its requirements, and how it compares with the baselines."""

from dataclasses import dataclass

from orbitune.problem.requirements import Bound
from orbitune.records import Lifetime, LifetimeWindow, Metrics, ObjectiveResult, Pattern, RunRecord, Verified
from orbitune.report import formats, requirements, statement
from orbitune.report.formats import TextTable, counted, listed, minutes, of_metric, quantity
from orbitune.settings.root import Settings

# The headings of the designs in a comparison.
DESIGN = "Design"
FLEET = "Existing fleet"
NO_MANEUVER = "No maneuver"  # what `initial` is for a reconfiguration
BASELINES = {  # by their fields in the records, in the order of their columns
    "initial": "Initial design",
    "best_symmetric": "Best symmetric",
    "best_walker": "Best Walker",
    "fleet_alone": "Existing fleet alone",
    "free_flight": "Without station keeping",
}
_COMPARED = {  # the columns that the verdict compares the design with, as a sentence's subject
    NO_MANEUVER: "Making no maneuver",
    BASELINES["best_symmetric"]: "The best symmetric pattern",
    BASELINES["best_walker"]: "The best Walker pattern",
    BASELINES["fleet_alone"]: "The existing fleet alone",
}
_MAIN_METRICS = [
    formats.METRICS[name] for name in ("mean_max_revisit_min", "max_revisit_min", "coverage_pct")
]


@dataclass(frozen=True)
class Column:
    """One design in a comparison: the run's own, or a baseline."""

    field: str  # a key of BASELINES, or "metrics" for the run's own
    name: str
    metrics: Metrics
    fails_requirement: bool = False

    def heading(self, separator: str = " ") -> str:
        """A pattern that fails a requirement is marked, since its metrics may look better for that."""
        return f"{self.name}{separator}(fails a requirement)" if self.fails_requirement else self.name

    @property
    def verified(self) -> Verified:
        return self.metrics.verified


@dataclass(frozen=True)
class Outcome:
    """The verdict that a page opens with, and that the terminal ends with."""

    is_met: bool | None  # None if nothing was required
    lead: str
    remarks: list[str]
    requirements: TextTable


def outcome(result: RunRecord) -> Outcome:
    """Judge a finished run. A requirement that is not met leads, and otherwise the recommendation does."""
    stated = requirements.stated(result)
    is_met = all(limit.is_met for limit in stated) if stated else None
    status = requirements.status(stated)
    if result.maneuvers:
        sentences = _plan(result, is_met is not False)
    elif result.job == "evaluate" or not result.satellites:  # a sizing may need none
        sentences = [f"Evaluated: {statement.design(result)}."] if result.satellites else []
        sentences.append(_access(result))
    else:
        sentences = _recommendation(result, is_met is not False)
    sentences += _comparisons(result)
    leads_with_status = is_met is False or result.job == "evaluate"
    solar_activity = requirements.solar_activity(result)
    if is_met and solar_activity:
        status = f"{status.removesuffix('.')} at the assumed solar activity."
    sentences.insert(0 if leads_with_status else len(sentences), status)
    lead, *remarks = filter(None, [*sentences, solar_activity])
    return Outcome(is_met, lead, remarks, requirements.table(result))


def _access(result: RunRecord) -> str:
    assert result.verified  # as the run is done
    target = "main target" if result.extra_objectives else "target"
    if unseen := result.verified.unseen_targets:
        return f"{counted(unseen, target)} {'have' if unseen > 1 else 'has'} no access."
    if not result.verified.max_revisit_min:
        return f"No {target} has a gap in the windows that were measured."
    longest = formats.duration(result.verified.max_revisit_min)
    return f"Every {target} has access, with a maximum revisit time of {longest}."


def _recommendation(result: RunRecord, is_acceptable: bool) -> list[str]:
    """Describe an optimized design, and say how it ranks beside the baseline patterns."""
    label = "Recommended" if is_acceptable else "Closest design found"
    design = statement.design(result)
    baselines = patterns(result)
    if own := own_pattern(result):
        reason = f"This is the best {own} pattern, and optimization found no significant improvement on it."
        return [f"{label}: {design}.", f"Layout: {baselines[own].name}. {reason}"]
    if rivals := {kind: pattern for kind, pattern in baselines.items() if pattern.wins}:
        kind = min(rivals, key=lambda kind: rivals[kind].verified_loss)
        reason = f"It is no better than the best {kind} pattern ({rivals[kind].name})."
        return [f"Optimized design: {design}.", reason]
    if not baselines:
        return [f"{label}: {design}."]
    kind, strongest = next(iter(baselines.items()))
    return [
        f"{label}: {design}.",
        f"Optimization improved on the best {kind} pattern{_fault(result, strongest)}.",
    ]


def _fault(result: RunRecord, pattern: Pattern) -> str:
    """Why a pattern ranks after the design, if that is not for its metrics."""
    if not pattern.meets_limits:
        is_met = all(limit.is_met for limit in result.limits)
        return ", which fails a requirement" if is_met else ", which comes no closer to the requirements"
    if result.verified_loss is None or result.verified_loss >= pattern.verified_loss:
        return ", which does not keep the minimum separation"
    return ""


def _plan(result: RunRecord, is_acceptable: bool) -> list[str]:
    """Say what a reconfiguration spends, or why it does nothing."""
    plan = result.maneuvers
    assert plan
    label = "Recommended" if is_acceptable else "Closest plan found"
    if not plan.budget_m_s:
        return [f"{label}: no maneuver.", "The delta-v budget is zero."]
    if not plan.moves:
        return [f"{label}: no maneuver.", "No plan within the delta-v budget gave a significant improvement."]
    costs_m_s = [move.delta_v_m_s for move in plan.moves]
    burns = counted(sum(len(move.burns) for move in plan.moves), "burn")
    satellites = counted(len(result.satellites), "satellite")
    sentences = [
        f"{label}: maneuver {len(plan.moves):,} of {satellites}, with {burns}.",
        f"The largest delta-v of a satellite is {quantity(max(costs_m_s), 'm/s')} "
        f"(budget {plan.budget_m_s:g} m/s), and the total is {quantity(sum(costs_m_s), 'm/s')}.",
    ]
    if plan.free_flight and plan.free_flight[0].offset_days is None:  # the main objective, over the life
        flight = plan.free_flight[0]
        sentences.append(
            "Without station keeping, the mean maximum revisit time is "
            f"{minutes(flight.planned.mean_max_revisit_min)} with the plan, and "
            f"{minutes(flight.initial.mean_max_revisit_min)} with no maneuver."
        )
    return sentences


# Baselines


def columns(result: RunRecord, record: ObjectiveResult | Lifetime | LifetimeWindow) -> list[Column]:
    """The run's own design and then each baseline, with the metrics that one of the run's records has."""
    names = {"metrics": DESIGN if result.satellites else FLEET} | BASELINES
    if result.maneuvers:
        names["initial"] = NO_MANEUVER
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


def quoted_columns(result: RunRecord, objective: ObjectiveResult) -> list[Column]:
    """The comparison to quote: over the mission life if there is one, and else in the configured windows."""
    return columns(result, objective.lifetime or objective)


def patterns(result: RunRecord) -> dict[str, Pattern]:
    """The baseline patterns by kind, the stronger first. A symmetric one that is the Walker is left out."""
    kinds = {}
    if result.best_symmetric_pattern and result.best_symmetric_pattern != result.best_walker_pattern:
        kinds["symmetric"] = result.best_symmetric_pattern
    if result.best_walker_pattern:
        kinds["Walker"] = result.best_walker_pattern
    return kinds


def own_pattern(result: RunRecord) -> str | None:
    """The kind of the baseline that the design is, if the search started from the patterns and kept one."""
    method = result.config.get("method", {})
    if method.get("name") != "search" or "walker" not in method.get("starts", ()):
        return None
    for kind, pattern in patterns(result).items():
        if pattern.wins and pattern.verified_loss == result.verified_loss:
            return kind
    return None


def pattern_sentences(result: RunRecord) -> list[str]:
    """Name each baseline pattern that is not the design, with the elements that were scanned."""
    sentences = []
    for kind, pattern in patterns(result).items():
        if kind != own_pattern(result):
            elements = [formats.element(name, value) for name, value in pattern.elements.items()]
            squeezed = ["compressed to fit the bounds"] if pattern.squeezed else []
            sentences.append(f"Best {kind} pattern: {', '.join([pattern.name, *elements, *squeezed])}.")
    return sentences


def _comparisons(result: RunRecord) -> list[str]:
    """The design's main metrics and then each baseline's, if they differ. Optimized metrics come first."""
    design, *baselines = quoted_columns(result, result)
    optimized = statement.optimized_metrics(result, Settings(**result.config))
    metrics = [metric for metric in optimized if metric not in _MAIN_METRICS] + _MAIN_METRICS

    def values(column: Column) -> list[str]:
        return [of_metric(metric, getattr(column.verified, metric.name, None)) for metric in metrics]

    sentences = []
    for baseline in baselines:
        if baseline.name in _COMPARED and values(baseline) != values(design):
            text = f"{_COMPARED[baseline.name]} gives {listed(values(baseline))}"
            if baseline.fails_requirement:
                text += f", but fails {_failed_by(result, baseline.verified) or 'a requirement'}"
            sentences.append(f"{text}.")
    if not sentences:
        return []
    own = [
        f"{formats.in_words(metric)} {value}" for metric, value in zip(metrics, values(design), strict=True)
    ]
    return [formats.paragraph(f"This design gives {listed(own)}.", *sentences)]


def _failed_by(result: RunRecord, other: Verified) -> str:
    """Name the main objective's requirements that another design fails. The records tell of no others."""
    names = [
        formats.in_words(limit.metric)
        for limit in result.limits
        if limit.name == limit.metric.name
        and Bound(limit.name, limit.metric, limit.limit).excess_in(dict(other)) > 0
    ]
    return f"the {'requirements' if len(names) > 1 else 'requirement'} on {listed(names)}" if names else ""


def initial_design_note(result: RunRecord) -> str:
    """Explain why the initial design was not kept, if it has the better value of an optimized metric."""
    if result.maneuvers or not (result.initial and result.metrics):
        return ""
    design, initial = result.metrics.verified, result.initial.verified
    better: list[str] = []
    worse: list[str] = []
    for metric in statement.optimized_metrics(result, Settings(**result.config)):
        ours, theirs = getattr(design, metric.name), getattr(initial, metric.name)
        if of_metric(metric, ours) != of_metric(metric, theirs):
            is_better = (theirs > ours) == (metric.sense == "higher")
            (better if is_better else worse).append(formats.in_words(metric))
    if not better:
        return ""
    reasons = []
    if failed := _failed_by(result, initial):
        reasons.append(f"it fails {failed}")
    if worse:
        reasons.append(f"it has the worse {listed(worse)}")
    if result.lifetime:
        reasons.append("designs are chosen over the whole mission life, and not in one window")
    if not reasons and result.config["method"]["name"] == "search":
        reasons.append("designs are also ranked by their separation and by any further terms")
    reason = listed(reasons) if reasons else "this method returns the design that it ends with"
    return f"The initial design has the better {listed(better)} here, but {reason}."
