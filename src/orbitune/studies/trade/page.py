"""A trade's page, and the brief report on each of its designs."""

from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path

from orbitune.problem.problem import DesignProblem
from orbitune.report.brief import write_brief
from orbitune.report.outcome import outcome, requirements
from orbitune.report.page import write_page
from orbitune.report.statement import problem_facts
from orbitune.result import Result
from orbitune.studies.trade.axes import Axes, must_keep_apart
from orbitune.studies.trade.figure import front_figure
from orbitune.studies.trade.findings import Front
from orbitune.studies.trade.proxies import penalties_of

_OF_ONE_DESIGN = ("Aim", "Life", "Station keeping", "Further terms")  # facts that the page leaves out


def write_pages(
    page: Path, front: Front, problem: DesignProblem, axes: Axes, results: Sequence[Result]
) -> None:
    """`results` are those of the front's designs."""
    for number, (point, result) in enumerate(zip(front.designs, results, strict=True), 1):
        write_brief(page, str(point.folder), result, f"Design {number} of {len(results)}")
    facts = problem_facts(results[0].model_copy(update={"job": "optimize"}), problem)
    facts = [fact for fact in facts if fact[0] not in _OF_ONE_DESIGN]
    if penalties := [
        f"{p.name.rpartition(':')[2]}, with weight {p.weight:g}" for p in penalties_of(problem, axes)
    ]:
        facts.append(("Penalties", f"{'; '.join(penalties)}."))
    tightest = _tightest(results, must_keep_apart(axes))
    write_page(
        page,
        page.name,
        front=front,
        picture=front_figure(front, page.parent / "figures" / "front.png"),
        requirements=requirements(tightest, "Least margin"),
        is_met=outcome(tightest).is_met,
        facts=facts,
        command=results[0].command,
    )


def _tightest(results: Sequence[Result], keeps_apart: bool) -> Result:
    """A result with each requirement as it stands for the design that has the least to spare."""
    by_limit = zip(*(each.limits for each in results), strict=True)
    approaches = filter(None, (each.closest_approach for each in results))
    separations = filter(None, (each.separation for each in results if keeps_apart))
    return results[0].model_copy(
        update={
            "limits": tuple(min(each, key=attrgetter("is_met", "margin")) for each in by_limit),
            "closest_approach": min(approaches, key=attrgetter("distance_km"), default=None),
            "separation": min(separations, key=attrgetter("is_kept"), default=None),
        }
    )
