"""The brief report on one of a study's many designs. It has no pictures, which are what takes the time.

What a page opens with: whether the requirements are met, by what margin, and where service is worst.
"""

import math
from dataclasses import dataclass
from pathlib import Path

from orbitune.problem.requirements import Bound
from orbitune.records import CheckedLimit, ObjectiveResult, RunRecord, Table, Verified
from orbitune.report import formats, mission, tables, verdict
from orbitune.report.formats import Link, TextTable
from orbitune.report.page import REPORT, files_beside, write_page

_RIVALS = {
    "Best symmetric": "the best symmetric pattern",
    "Best Walker": "the best Walker pattern",
    "Doing nothing": "doing nothing",
    "Fleet alone": "the existing fleet alone",
}


@dataclass(frozen=True)
class Outcome:
    """A result's verdict. `is_met` is None if nothing was required."""

    is_met: bool | None
    lead: str
    remarks: list[str]
    requirements: TextTable | None


def outcome(result: RunRecord) -> Outcome:
    checks = [(formats.in_words(each.metric), each.is_met) for each in result.limits]
    sentences = [verdict.comparison(result) or mission.verdict(result), *_margins(result)]
    if result.separation and _is_distance_stated(result):
        checks.append(("closest approach", result.separation.is_kept))
    missed = list(dict.fromkeys(name for name, is_met in checks if not is_met))
    if missed:
        count = f"{len(missed)} requirements are" if len(missed) > 1 else "A requirement is"
        sentences.insert(0, f"{count} missed: {_listed(missed)}.")
    elif checks:
        sentences.insert(0, "Every requirement is met." if len(checks) > 1 else "The requirement is met.")
    elif not sentences[0]:
        sentences[0] = _service(result)
    lead, *remarks = filter(None, sentences)
    return Outcome(not missed if checks else None, lead, remarks, requirements(result))


def worst_place(found: ObjectiveResult, targets: Table) -> str:
    """Where and on which day the worst gap is. It is empty if there is none, or the table cannot tell."""
    n, worst_min = int(tables.worst_served(targets)[0]), found.verified and found.verified.max_revisit_min
    if not (worst_min and math.isclose(tables.worst_gaps(targets)[n], worst_min, rel_tol=1e-6)):
        return ""
    place = tables.target_name(targets, n)
    windows = found.lifetime.windows if found.lifetime else found.windows
    if len(windows) < 2 or not targets["coverage_pct"][n]:
        return place
    return f"{place}, on day {max(windows, key=lambda each: each.verified.max_revisit_min).offset_days:,.1f}"


def _service(result: RunRecord) -> str:
    assert result.verified  # as the run is done
    if unseen := result.verified.unseen_targets:
        return f"{formats.counted(unseen, 'target')} {'are' if unseen > 1 else 'is'} never seen."
    if not result.verified.max_revisit_min:
        return "No gap was found at any target."
    return f"Every target is seen, and the worst gap is {formats.duration(result.verified.max_revisit_min)}."


def requirements(result: RunRecord, margin: str = "Margin") -> TextTable | None:
    """Each limit, and the distance between satellites. `margin` is the heading of that column."""
    rows = [_row(each) for each in result.limits]
    if (kept := result.separation) and not any(each.name == "closest_approach_km" for each in result.limits):
        nearest_km = result.closest_approach.distance_km if result.closest_approach else None
        spare_km = None if nearest_km is None else nearest_km - kept.min_distance_km
        default = ", by default" * (not _is_distance_stated(result))
        is_told = spare_km is not None and (spare_km >= 0) == kept.is_kept
        rows.append(
            (
                f"Closest approach\nat least {kept.min_distance_km:,g} km{default}",
                "Met" if kept.is_kept else "Missed",
                _signed(formats.quantity(abs(spare_km or 0.0), "km"), kept.is_kept)
                if is_told
                else formats.MISSING,
                formats.quantity(nearest_km, "km"),
            )
        )
    return TextTable(("Requirement", "Outcome", margin, "Verified"), rows) if rows else None


def _is_distance_stated(result: RunRecord) -> bool:
    """Only then is it a requirement. The default distance is kept where it can be, and else warned of."""
    is_required = any(limit.name == "closest_approach_km" for limit in result.limits)
    return is_required or bool(result.config.get("penalties", {}).get("min_distance_km"))


def _row(limit: CheckedLimit) -> tuple[str, ...]:
    name = f"{limit.metric.label or limit.name}\n{verdict.demand(limit.metric, limit.limit)}"
    if limit.value is None or limit.margin is None:
        return name, "Met" if limit.is_met else "Missed", formats.MISSING, verdict.unbounded(limit)
    if not limit.is_met and limit.margin >= 0:
        return name, "Missed", formats.MISSING, verdict.unproven(limit)
    margin = verdict.margin_of(limit)
    value = formats.of_metric(limit.metric, limit.value)
    return name, "Met" if limit.is_met else "Missed", _signed(margin, limit.is_met), value


def _signed(margin: str, is_met: bool) -> str:
    return f"{margin}\n{'to spare' if is_met else 'beyond the limit'}"


def _margins(result: RunRecord) -> list[str]:
    """The gain or loss in the three main metrics against each baseline that is not the design itself."""
    columns, sentences = verdict.quoted(result, result, verdict.OWN), []
    own = columns[verdict.OWN]
    for heading, other in columns.items():
        if (rival := _RIVALS.get(heading.removesuffix(verdict.MISSES))) and other != own:
            flaw = f", which misses {_missed_by(result, other)}" * heading.endswith(verdict.MISSES)
            points = own.coverage_pct - other.coverage_pct
            changes = (
                f"the mean longest gap is {_change(own.mean_max_revisit_min, other.mean_max_revisit_min)}",
                f"the worst gap is {_change(own.max_revisit_min, other.max_revisit_min)}",
                f"coverage is {abs(points):.2f} points {'higher' if points > 0 else 'lower'}"
                if round(points, 2)
                else "coverage is the same",
            )
            sentences.append(f"Against {rival}{flaw}, {_listed(list(changes))}.")
    return sentences


def _change(own_min: float, other_min: float) -> str:
    if not round(own_min - other_min, 1):
        return "the same"
    share = f" ({100 * abs(own_min / other_min - 1):,.1f} %)" if other_min else ""
    return (
        f"{formats.minutes(abs(own_min - other_min))}{share} {'longer' if own_min > other_min else 'shorter'}"
    )


def _missed_by(result: RunRecord, other: Verified) -> str:
    """The limits that the main objective's metrics show a baseline to miss."""
    own = (
        Bound(each.name, each.metric, each.limit) for each in result.limits if each.name == each.metric.name
    )
    names = [formats.in_words(each.metric) for each in own if each.excess_in(dict(other)) > 0]
    return f"the limit{'s' * (len(names) > 1)} on {_listed(names)}" if names else "a limit"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def write_brief(study_page: Path, place: str, result: RunRecord, title: str) -> None:
    """`place` is the design's folder, from that of the study's page."""
    page, targets = study_page.parent / place / REPORT, tables.quoted_targets(result)
    write_page(
        page,
        "brief.html",
        heading=title,
        study=Link(study_page.name, "../" * len(Path(place).parts) + study_page.name),
        place=place,
        result=result,
        outcome=outcome(result),
        worst_place=worst_place(result, targets),
        columns=verdict.quoted(result, result, "Design"),
        extras={
            name: verdict.quoted(result, each, "Design") for name, each in result.extra_objectives.items()
        },
        worst=tables.worst_targets(targets, "targets.csv", has_globe=False),
        elements=tables.elements(result.elements),
        files=files_beside(page, result.extra_objectives),
    )
