"""The chosen designs on the test days: a run's folder for each, and the front that they make there."""

import math
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.evaluation.lifetime import measured, needs_timeline
from orbitune.files.atomic import write_text
from orbitune.files.elements.tle import format_tle
from orbitune.jobs.assessment import Assessment
from orbitune.jobs.run import Run
from orbitune.metrics.records import Verified
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.problem.limits import shortfall
from orbitune.problem.problem import DesignProblem
from orbitune.report.verdict import standing
from orbitune.result import Result
from orbitune.runs.folder import CHECKPOINTS
from orbitune.studies.folder import quiet
from orbitune.studies.trade.axes import Axes, must_keep_apart
from orbitune.studies.trade.choice import Candidate, Choice
from orbitune.studies.trade.findings import Front, Point, design_warnings
from orbitune.studies.trade.pareto import distinct, non_dominated, thinned_front

DESIGNS = "designs"
_STANDARD_ERRORS, _MOST_NOISE = 2.0, 0.01  # a lead under both is noise; the second is a share of the metric


def tested_front(
    problem: DesignProblem, axes: Axes, choice: Choice, folder: Path
) -> tuple[Front, list[Result]]:
    """The front, and its designs' results. Runs are made in `checkpoints`, and the front's copied."""
    problem = _with_common_days(problem, choice)
    runs, results = [folder / CHECKPOINTS / "runs" / str(n) for n in range(len(choice.designs))], []
    with progress.bar("Testing", len(runs)) as show:
        for candidate, run in zip(choice.designs, runs, strict=True):
            results.append(_tested(problem, candidate, run))
            show(len(results))
    points = [_point(problem, c, axes, _verified(r)) for c, r in zip(choice.designs, results, strict=True)]
    is_apart = [not (r.separation and must_keep_apart(axes)) or r.separation.is_kept for r in results]
    allowed = np.flatnonzero(is_apart) if any(is_apart) else np.arange(len(results))
    shortfalls = np.array([_shortfall(problem, _verified(results[n])) for n in allowed])
    allowed = allowed[shortfalls == shortfalls.min()]
    by_design = [_daily(axes, results[n]) for n in allowed]
    is_sample = len({len(days) for days in by_design}) == 1  # else a late deployment has left some a timeline
    daily = np.array(by_design) if is_sample else np.empty((len(allowed), 0, 2))
    kept = allowed[_distinct(axes, [points[n] for n in allowed], daily, problem.settings.trade.designs)]

    designs = []
    for number, n in enumerate(kept, 1):
        place = f"{DESIGNS}/{number:02d}"
        shutil.copytree(runs[n], folder / place, dirs_exist_ok=True)
        designs.append(points[n].model_copy(update={"folder": place, "warnings": results[n].warnings}))
    tested = {each: _verified(result) for each, result in zip(choice.designs, results, strict=True)}
    tested = {each: tested.get(each) or _pattern(problem, each) for each in choice.patterns}
    patterns = [
        _point(problem, c, axes, found) for c, found in tested.items() if not _shortfall(problem, found)
    ]
    front = Front(
        between=(axes[0].shown, axes[1].shown),
        designs=tuple(designs),
        patterns=tuple(patterns[n] for n in _front(axes, patterns)),
        lifetime_days=problem.lifetime_min / MINUTES_PER_DAY,
        gradient_steps=choice.gradient_steps,
        dropped=len(points) - len(kept),
        warnings=tuple(_warnings(designs, any(is_apart), results[kept[0]])),
    )
    return front, [results[n] for n in kept]


def _with_common_days(problem: DesignProblem, choice: Choice) -> DesignProblem:
    """The problem with one number of test days for all designs: the most that an end or the middle needs."""
    if not problem.lifetime_min or problem.settings.window.test_days or needs_timeline(problem):
        return problem
    some = dict.fromkeys(choice.designs[n] for n in (0, len(choice.designs) // 2, -1))
    with progress.shown(False):
        found = [measured(problem, problem.satellites(np.array(candidate.design))) for candidate in some]
    count = problem.windows_in_life if any(life.is_timeline for life in found) else max(map(len, found))
    return replace(problem, settings=problem.settings.replace({"window.test_days": count}))


def _tested(problem: DesignProblem, candidate: Candidate, folder: Path) -> Result:
    """The run of `orbitune evaluate` on the design, which is spared reading the problem's files again."""
    design, source = problem.satellites(np.array(candidate.design)), folder.with_suffix(".tle")
    write_text(source, format_tle(design))
    own = {"design": source, "resume": None, "report": False, "logger.name": "csv"}
    settings = problem.settings.replace(own)
    with quiet(), progress.shown(False), Run("evaluate", settings, folder) as run:
        if earlier := run.begin():
            return earlier
        with run.timed("verify_s"):
            fields = Assessment(problem, design).fields()
        return run.finish(run.result(**fields), problem)


def _pattern(problem: DesignProblem, candidate: Candidate) -> list[Verified]:
    with progress.shown(False):
        found = measured(problem, problem.satellites(np.array(candidate.design)))
    return list(map(found.verified, range(len(problem.objectives))))


def _shortfall(problem: DesignProblem, verified: Sequence[Verified]) -> float:
    return shortfall(each.excess_in(dict(verified[each.objective])) for each in problem.limits)


def _verified(result: Result) -> list[Verified]:
    return [each.verified for each in (result, *result.extra_objectives.values()) if each.verified]


def _point(problem: DesignProblem, candidate: Candidate, axes: Axes, verified: Sequence[Verified]) -> Point:
    elements = problem.space.elements(np, np.array(candidate.design))
    return Point(
        values=(axes[0].value_in(verified), axes[1].value_in(verified)),
        altitude_km=elements.semi_major_km.mean() - EARTH_RADIUS_KM,
        eccentricity=elements.eccentricity.mean(),
        inclination_deg=np.degrees(elements.inclination_rad.mean()),
        max_revisit_min=verified[0].max_revisit_min,
        pattern=candidate.pattern,
    )


def _daily(axes: Axes, result: Result) -> Floats:
    """The two metrics on each test day, [days, 2]. Only a sample of days has any chance in it."""
    if not result.lifetime or result.lifetime.is_timeline:
        return np.empty((0, 2))
    lives = [each.lifetime.windows for each in (result, *result.extra_objectives.values()) if each.lifetime]
    by_day = ([window.verified for window in day] for day in zip(*lives, strict=True))
    return np.array([[axis.value_in(day) for axis in axes] for day in by_day]).reshape(-1, 2)


def _distinct(axes: Axes, points: Sequence[Point], daily: Floats, most: int) -> Ints:
    """The front, without the designs whose lead in either metric is within the noise between days."""
    costs = np.array([point.values for point in points]) * [axis.sign for axis in axes]
    noise = np.zeros((len(points), len(points), 2))
    if (days := daily.shape[1]) > 1:
        errors = (daily[:, None] - daily[None]).std(2, ddof=1) / math.sqrt(days)
        noise = np.minimum(_STANDARD_ERRORS * errors, _MOST_NOISE * np.abs(costs))
    kept = distinct(costs, noise, np.argsort([point.pattern is not None for point in points], kind="stable"))
    return kept if len(kept) <= most else kept[thinned_front(costs[kept], most)]


def _front(axes: Axes, points: Sequence[Point]) -> list[int]:
    costs = np.array([point.values for point in points]).reshape(-1, 2) * [axis.sign for axis in axes]
    return non_dominated(costs).tolist() if points else []


def _warnings(designs: Sequence[Point], keeps_apart: bool, first: Result) -> Iterator[str]:
    if not keeps_apart:
        yield "No design that was found keeps its satellites apart throughout. See penalties.min_distance_km."
    if failed := [f"require.{each.name}: {standing(each)}." for each in first.limits if not each.is_met]:
        yield f"No design was found that meets every limit, so only the nearest is given. {' '.join(failed)}"
    elif len(designs) == 1:
        yield (
            "No conflict was found between the two metrics. To see a trade, free more elements, as "
            "with constellation.inclination_deg=[0,100]."
        )
    yield from design_warnings(designs)
