"""The chosen designs on the test days: a run's folder for each, and the front that they make there."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from orbitune import progress
from orbitune.evaluation.evaluation import Evaluation
from orbitune.files.atomic import write_text
from orbitune.files.elements.tle import format_tle
from orbitune.jobs.assessment import Assessment
from orbitune.jobs.run import Run
from orbitune.metrics.records import Verified
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.problem import days
from orbitune.problem.problem import DesignProblem
from orbitune.result import Result
from orbitune.runs.folder import CHECKPOINTS
from orbitune.studies.sizing.trials import quiet
from orbitune.studies.trade.axes import Axes
from orbitune.studies.trade.choice import Candidate, Choice
from orbitune.studies.trade.findings import Front, Point
from orbitune.studies.trade.pareto import non_dominated

DESIGNS = "designs"


def tested_front(problem: DesignProblem, axes: Axes, choice: Choice, folder: Path) -> tuple[Front, Result]:
    """The front, and its first design's result. Runs are made in `checkpoints`, and the front's copied."""
    runs, results = [folder / CHECKPOINTS / "tested" / str(n) for n in range(len(choice.designs))], []
    with progress.bar("Testing", len(runs)) as show:
        for candidate, run in zip(choice.designs, runs, strict=True):
            results.append(_tested(problem, candidate, run))
            show(len(results))
    points = [_point(problem, c, axes, _verified(r)) for c, r in zip(choice.designs, results, strict=True)]
    least_km = problem.settings.penalties.min_distance_km or 0.0
    if any(axis.key == "closest_approach_km" for axis in axes):
        least_km = 0.0
    apart = [
        n
        for n, r in enumerate(results)
        if not r.closest_approach or r.closest_approach.distance_km >= least_km
    ]
    allowed = apart or list(range(len(results)))
    kept = [allowed[n] for n in _front(axes, [points[n] for n in allowed])]

    designs = []
    for number, n in enumerate(kept, 1):
        place = f"{DESIGNS}/{number:02d}"
        shutil.copytree(runs[n], folder / place, dirs_exist_ok=True)
        designs.append(points[n].model_copy(update={"folder": place, "warnings": results[n].warnings}))
    known = dict(zip(choice.designs, points, strict=True))
    days_each = min(len(r.lifetime.windows) if r.lifetime else 0 for r in results)
    patterns = [known.get(each) or _pattern(problem, each, axes, days_each) for each in choice.patterns]
    front = Front(
        between=(axes[0].shown, axes[1].shown),
        designs=tuple(designs),
        patterns=tuple(patterns[n] for n in _front(axes, patterns)),
        lifetime_days=problem.lifetime_min / MINUTES_PER_DAY,
        gradient_steps=choice.gradient_steps,
        dropped=len(points) - len(kept),
        warnings=tuple(_warnings(designs, bool(apart))),
    )
    return front, results[kept[0]]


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


def _pattern(problem: DesignProblem, candidate: Candidate, axes: Axes, count: int) -> Point:
    """A pattern on the `count` test days that all designs were measured on."""
    windows = problem.in_life(days.fractions(days.TEST, count)) if count else problem
    with progress.shown(False):
        found = Evaluation.of(windows, problem.satellites(np.array(candidate.design)))
    return _point(problem, candidate, axes, list(map(found.verified, range(len(problem.objectives)))))


def _verified(result: Result) -> list[Verified]:
    return [each.verified for each in (result, *result.extra_objectives.values()) if each.verified]


def _point(problem: DesignProblem, candidate: Candidate, axes: Axes, verified: Sequence[Verified]) -> Point:
    elements = problem.space.elements(np, np.array(candidate.design))
    return Point(
        values=(axes[0].value_in(verified), axes[1].value_in(verified)),
        altitude_km=elements.semi_major_km.mean() - EARTH_RADIUS_KM,
        eccentricity=elements.eccentricity.mean(),
        inclination_deg=np.degrees(elements.inclination_rad.mean()),
        pattern=candidate.pattern,
    )


def _front(axes: Axes, points: Sequence[Point]) -> list[int]:
    return non_dominated(np.array([point.values for point in points]) * [a.sign for a in axes]).tolist()


def _warnings(designs: Sequence[Point], keeps_apart: bool) -> Iterator[str]:
    if not keeps_apart:
        yield "No design that was found keeps penalties.min_distance_km on every test day."
    if len(designs) == 1:
        yield (
            "No conflict was found between the two metrics. To see a trade, free more elements, as "
            "with constellation.inclination_deg=[0,100]."
        )
    if warned := [str(n) for n, point in enumerate(designs, 1) if point.warnings]:
        yield f"These designs have warnings, which their result.json and the page give: {', '.join(warned)}."
