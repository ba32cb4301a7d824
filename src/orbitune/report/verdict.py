"""How a design compares with its baselines, and what its metrics assume, for the terminal and the page."""

from orbitune.records import (
    CheckedLimit,
    Lifetime,
    LifetimeWindow,
    Metrics,
    ObjectiveResult,
    Pattern,
    RunRecord,
    Verified,
)
from orbitune.report import formats
from orbitune.report.formats import TextTable, counted
from orbitune.settings.root import MAIN_OBJECTIVE
from orbitune.term import SERVICE_METRICS, Metric

_HEADINGS = {
    "initial": "Start",
    "best_symmetric": "Best symmetric",
    "best_walker": "Best Walker",
    "fleet_alone": "Fleet alone",
    "free_flight": "Free flight",
}
MISSES = " (misses a limit)"  # ends the heading of such a pattern, whose figures may look the better for it
STARTS = ("Start", "Doing nothing")  # the heading of `initial`, and what it is beside a plan of burns
OWN, SAMPLED = "Result", "Sampled, % / min"
_FORMS = {
    "coverage_pct": ".2f",
    "mean_max_revisit_min": ".1f",
    "max_revisit_min": ".1f",
    "mean_response_min": ".1f",
    "unseen_targets": "d",
}
_KEPT = {
    "design": "the design is kept on station",
    "fleet": "the existing fleet is kept on station",
}


def other_symmetric(result: RunRecord) -> Pattern | None:
    """The best symmetric pattern, unless that is just the best Walker pattern."""
    return (
        None if result.best_symmetric_pattern == result.best_walker_pattern else result.best_symmetric_pattern
    )


def patterns(result: RunRecord) -> dict[str, Pattern]:
    """The baselines by their kinds, the stronger first."""
    found = {"symmetric": other_symmetric(result), "Walker": result.best_walker_pattern}
    return {kind: pattern for kind, pattern in found.items() if pattern}


def over_life(result: RunRecord, record: Lifetime | LifetimeWindow, own: str) -> dict[str, Verified]:
    """The columns of a comparison over the life, by heading, with the result's first as `own`."""
    return {own: record.verified} | _others(result, record)


def in_windows(result: RunRecord, objective: ObjectiveResult, own: str) -> dict[str, Metrics]:
    """The same for the configured windows."""
    return ({own: objective.metrics} if objective.metrics else {}) | _others(result, objective)


def listings(result: RunRecord) -> list[TextTable]:
    """Each objective's verified metrics beside the baselines': over the life, if there is one."""
    found = []
    for name, objective in {MAIN_OBJECTIVE: result, **result.extra_objectives}.items():
        title, last = "Verified", []
        if life := objective.lifetime:
            title, columns = f"Verified over {period(life)}", over_life(result, life, OWN)
        else:
            kinds = dict(sorted(in_windows(result, objective, OWN).items(), key=lambda c: c[0] not in STARTS))
            columns = {heading: each.verified for heading, each in kinds.items()}
            if all(samples := [each.sampled for each in kinds.values()]):
                pairs = (f"{s.coverage_pct:.2f} / {s.mean_max_revisit_min:.1f}" for s in samples if s)
                last = [(SAMPLED, *pairs)]
        rows = [
            (
                formats.heading(metric),
                *(format(getattr(each, metric.name), form) for each in columns.values()),
            )
            for metric in SERVICE_METRICS
            if (form := _FORMS.get(metric.name))
        ]
        for metric in result.further_metrics:
            values = [getattr(each, metric.name, None) for each in columns.values()]
            if any(value is not None for value in values):
                rows.append((formats.heading(metric), *map(formats.quantity, values)))
        header = (heading.replace(MISSES, f"\n{MISSES.strip()}") for heading in columns)
        found.append(TextTable((title + f": {name}" * bool(result.extra_objectives), *header), rows + last))
    return found


def quoted(result: RunRecord, objective: ObjectiveResult, own: str) -> dict[str, Verified]:
    """The columns to quote: over the life if there is one, and else in the configured windows."""
    if objective.lifetime:
        return over_life(result, objective.lifetime, own)
    return {heading: each.verified for heading, each in in_windows(result, objective, own).items()}


def demand(metric: Metric, limit: float) -> str:
    return f"at {'least' if metric.sense == 'higher' else 'most'} {limit:g} {metric.unit}".rstrip().replace(
        " °", "°"
    )


def margin_of(limit: CheckedLimit) -> str:
    """Its size. That of a percentage is in points, which cannot be taken for a share of the limit."""
    return formats.of_metric(limit.metric, abs(limit.margin or 0.0)).replace(" %", " points")


def standing(limit: CheckedLimit) -> str:
    """A limit with its value and its margin."""
    if limit.value is None or limit.margin is None:
        outcome = "met" if limit.is_met else "missed"
        return f"{demand(limit.metric, limit.limit)} is {outcome}, as {unbounded(limit)}"
    value, margin = formats.of_metric(limit.metric, limit.value), margin_of(limit)
    outcome = f"is met with {margin} to spare" if limit.is_met else f"is missed by {margin}"
    if not limit.is_met and limit.margin >= 0:
        outcome = f"is missed, as {unproven(limit)}"
    return f"{demand(limit.metric, limit.limit)} {outcome}, at {value}"


def unbounded(limit: CheckedLimit) -> str:
    """Why a limit's metric has no value."""
    reasons = {
        "reentry_years": "the orbit never decays",
        "closest_approach_km": "there is no other satellite",
    }
    return reasons.get(limit.metric.name, "it has no bound")


def unproven(limit: CheckedLimit) -> str:
    """Why a limit is missed although the value that was measured is within it."""
    is_distance = limit.metric.name == "closest_approach_km"
    return "it could not be shown for every day" if is_distance else "no data comes down within 24 h at times"


def requirements(result: RunRecord) -> list[str]:
    return [f"{each.metric.label or each.name}: {standing(each)}." for each in result.limits]


def comparison(result: RunRecord) -> str:
    """Whether the design or a pattern is the better by the run's objective."""
    method, found = result.config.get("method", {}), patterns(result)
    if not found:
        return ""
    winners = {kind: pattern for kind, pattern in found.items() if pattern.wins}
    if not winners:
        return _lead(result, *next(iter(found.items())))
    kind, best = min(
        winners.items(),
        key=lambda item: (item[1].verified_loss != result.verified_loss, item[1].verified_loss),
    )
    lead = f"The {kind} pattern wins"
    was_start = method.get("name") == "search" and "walker" in method.get("starts", ())
    if not was_start or best.verified_loss != result.verified_loss:
        return f"{lead}: this design's verified objective is no better."
    is_sample = result.lifetime is not None and not result.lifetime.is_timeline
    beyond = " by more than the noise from day to day" if is_sample else ""
    return f"{lead}: nothing better was found{beyond}, so it is the design."


def _lead(result: RunRecord, kind: str, pattern: Pattern) -> str:
    if not pattern.meets_limits:
        how = (
            "misses a limit"
            if all(each.is_met for each in result.limits)
            else "comes no nearer to the limits"
        )
        return f"The design beats the best {kind} pattern, which {how}."
    if result.verified_loss is None or result.verified_loss >= pattern.verified_loss:
        return f"The design beats the best {kind} pattern, which does not keep its satellites apart."
    return (
        f"The design beats the best {kind} pattern, with a loss of {result.verified_loss:.4g} "
        f"against {pattern.verified_loss:.4g}."
    )


def period(lifetime: Lifetime) -> str:
    """The days that a life's metrics are for."""
    if not lifetime.first_day:
        return formats.days(lifetime.days)
    decimals = 1 if lifetime.last_day - lifetime.first_day < 10 else 0
    return f"days {lifetime.first_day:,.{decimals}f} to {lifetime.last_day:,.{decimals}f}"


def sampling(lifetime: Lifetime) -> str:
    """How a life's metrics were measured."""
    if lifetime.is_timeline:
        text = f"Measured on the unbroken timeline of {period(lifetime)}."
    else:
        count = counted(len(lifetime.windows), "test day")
        text = f"A sample of {count}, drawn from {period(lifetime)}. Another day may have a longer gap."
    if lifetime.is_late:
        return f"{text} The fleet is not on station until then, and its life ends on day {lifetime.days:,g}."
    return f"{text} The whole fleet is on station on those days." if lifetime.first_day else text


def station_keeping(lifetime: Lifetime) -> str:
    """What is assumed of the operators, if that changes any orbit."""
    if not lifetime.station_keeping:
        return ""
    kept = " and ".join(_KEPT[who] for who in lifetime.station_keeping)
    return (
        f"{kept.capitalize()}: drag, the Moon, the Sun and resonance are cancelled, and only the Earth's "
        "oblateness turns the orbits. A shell keeps its spacing, and a geosynchronous satellite its "
        "longitude. Free flight is the same satellites with no manoeuvres, under SGP4's drag, and is no "
        "prediction of their life."
    )


def _others(result: RunRecord, record: object) -> dict:
    keys = [key for key in _HEADINGS if key != "best_symmetric" or other_symmetric(result)]
    headings = _HEADINGS | {"initial": STARTS[bool(result.maneuvers)]}
    for key in ("best_symmetric", "best_walker"):
        pattern = getattr(result, f"{key}_pattern")
        headings[key] += MISSES * bool(pattern and not pattern.meets_limits)
    return {headings[key]: found for key in keys if (found := getattr(record, key, None))}
