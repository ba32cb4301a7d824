"""A trade's page, and the brief report on each of its designs.

The front, beside that of the symmetric patterns.

`orbitune trade`: find the front between two metrics, and leave a table, a page and each design's run.

What a trade found, as its `result.json` holds it, and in words.

The chosen designs on the test days: a run's folder for each, and the front that they make there.
"""

import logging
import math
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.build import optimization_problem
from orbitune.errors import InputError
from orbitune.evaluation.evaluation import measure_design, needs_timeline
from orbitune.extensions import Extensions, UserTerms
from orbitune.io.output import write_csv, write_text
from orbitune.io.tle import format_tle
from orbitune.optimization.methods import check_method
from orbitune.optimization.recipes import with_training_window
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.problem.checks import check_further_metrics, terms_behind
from orbitune.problem.problem import DesignProblem
from orbitune.problem.requirements import shortfall
from orbitune.records import Record, Verified
from orbitune.report import formats
from orbitune.report.canvas import COLOURS, MUTED, PANEL_IN, Picture, legible, new_figure, panel, save
from orbitune.report.formats import Link, TextTable
from orbitune.report.outcome import outcome, requirements, write_brief
from orbitune.report.page import REPORT, write_page
from orbitune.report.statement import problem_facts
from orbitune.report.verdict import standing
from orbitune.result import Result
from orbitune.runs.assessment import Assessment
from orbitune.runs.devices import check_gpus
from orbitune.runs.folder import CHECKPOINTS, SETTINGS_FILE, as_begun
from orbitune.runs.run import Run
from orbitune.settings.root import Settings
from orbitune.studies.folder import conduct, quiet
from orbitune.studies.trade_search import (
    Axes,
    Candidate,
    Choice,
    axes_of,
    chosen,
    distinct,
    extent,
    must_keep_apart,
    non_dominated,
    penalties_of,
    thinned_front,
    with_worst_cases,
)
from orbitune.term import Metric

_WORST = "max_revisit_min"
# The columns beside the two metrics, each with its words, its unit and its decimals.
_COLUMNS = {
    _WORST: (formats.LABELS[_WORST], "min", 1),
    "altitude_km": ("Altitude", "km", 0),
    "eccentricity": ("Eccentricity", "", 3),
    "inclination_deg": ("Inclination", "°", 1),
}


class Point(Record):
    """A design or a pattern, with its two verified metrics. Its elements are means over its satellites."""

    values: tuple[float, float]
    altitude_km: float
    eccentricity: float
    inclination_deg: float
    max_revisit_min: float | None = None  # of the main objective
    pattern: str | None = None  # its name, if it is a symmetric pattern
    folder: str | None = None  # of a design's run, from the trade's own
    warnings: tuple[str, ...] = ()


class Front(Record):
    """The non-dominated designs and symmetric patterns, each from the best in the first metric on."""

    between: tuple[Metric, Metric]
    designs: tuple[Point, ...]
    patterns: tuple[Point, ...]
    lifetime_days: float  # 0 for the configured windows alone
    gradient_steps: int
    dropped: int  # chosen designs that the test days showed to be dominated, alike or too close
    warnings: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        first, second = self.between
        return f"{first.label or first.name} against {formats.in_words(second)}"

    @property
    def basis(self) -> str:
        return f"over {formats.days(self.lifetime_days)}" if self.lifetime_days else "in the set windows"

    def verdict(self) -> str:
        first, last = (
            " and ".join(map(formats.of_metric, self.between, point.values))
            for point in (self.designs[0], self.designs[-1])
        )
        if len(self.designs) == 1:
            return f"One design is the best found in both metrics, with {first}."
        words = f"The front has {len(self.designs)} designs, from {first} to {last}."
        if patterns := sum(point.pattern is not None for point in self.designs):
            words += f" It includes {formats.counted(patterns, 'symmetric pattern')}."
        return words

    def remarks(self) -> list[str]:
        """What a front is, and how far it lies beyond the symmetric patterns'."""
        remarks = ["No design on the front is better than another in both metrics."] * (len(self.designs) > 1)
        for n, metric in enumerate(self.between if self.patterns else ()):
            best = max if metric.sense == "higher" else min
            own, other = (best(p.values[n] for p in each) for each in (self.designs, self.patterns))
            ours, theirs = (formats.of_metric(metric, value) for value in (own, other))
            against = "as it is for" if ours == theirs else f"against {theirs} for"
            remarks.append(
                f"The best {formats.in_words(metric)} is {ours}, {against} the symmetric patterns."
            )
        return remarks

    def design_listing(self) -> TextTable:
        names = [
            Link(f"{n}*" if each.pattern else str(n), f"{each.folder}/{REPORT}")
            for n, each in enumerate(self.designs, 1)
        ]
        note = " A star marks a symmetric pattern." * any(each.pattern for each in self.designs)
        return self._listing("Design", names, self.designs, note)

    def pattern_listing(self) -> TextTable | None:
        names = [str(point.pattern) for point in self.patterns]
        return self._listing("Pattern", names, self.patterns) if names else None

    def _listing(
        self, heading: str, names: Sequence[str], points: Sequence[Point], note: str = ""
    ) -> TextTable:
        """A column that would be the same in every row is given once, in the note."""
        columns, shared = [], []
        for n, metric in enumerate(self.between):
            values = [point.values[n] for point in points]
            columns.append([formats.column(metric), *(formats.number(v, _decimals(values)) for v in values)])
        for key, (label, unit, decimals) in _COLUMNS.items():
            cells = [formats.number(getattr(point, key), decimals) for point in points]
            if key in (metric.name for metric in self.between) or formats.MISSING in cells:
                continue
            if key != _WORST and len(cells) > 1 and len(set(cells)) == 1:
                shared.append(f"{label.lower()} {cells[0]} {unit}".rstrip().replace(" °", "°"))
            else:
                columns.append([formats.column(Metric(key, label, unit)), *cells])
        header, *rows = zip([heading, *names], *columns, strict=True)
        common = f" All have {', '.join(shared)}." * bool(shared)
        return TextTable(header, rows, f"Elements are means over the satellites.{common}{note}")


def design_warnings(designs: Sequence[Point]) -> list[str]:
    """Each warning once, after the designs that have it. Those that differ only in figures count as one."""
    alike: dict[str, dict[int, str]] = {}
    for number, point in enumerate(designs, 1):
        for warning in point.warnings:
            alike.setdefault(re.sub(r"\d[\d,.]*", "", warning), {}).setdefault(number, warning)
    lines = []
    for texts in alike.values():
        whose = f", with the figures of design {min(texts)}" * (len(set(texts.values())) > 1)
        numbers = ", ".join(map(str, texts))
        lines.append(f"Design{'s' * (len(texts) > 1)} {numbers}{whose}: {texts[min(texts)]}")
    return lines


def _decimals(values: Sequence[float]) -> int:
    """Enough for four digits of the largest value, and for three of the values' range."""
    return max(
        formats.decimals_for(max(map(abs, values))), formats.decimals_for(max(values) - min(values)) - 1
    )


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
        found = [
            measure_design(problem, problem.satellites(np.array(candidate.design))) for candidate in some
        ]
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
        found = measure_design(problem, problem.satellites(np.array(candidate.design)))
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


log = logging.getLogger(__name__)

PAGE, TABLE = "trade.html", "front.csv"
_ELEMENTS = ("altitude_km", "eccentricity", "inclination_deg")


def trade(settings: Settings, folder: Path | str, *, terms: UserTerms | None = None) -> Front:
    """Find the verified, non-dominated designs between the two metrics of `settings.trade.between`.

    Args:
        settings: the problem.
        folder: where to write the files. One that holds the same trade is continued.
        terms: further terms by name. Their values and metrics can be traded.

    Returns:
        The front. Each of its `designs` has the two `values`, and its run's `folder` within this one.

    Raises:
        InputError: if a setting, a file or a term is wrong.
    """
    given, folder = Extensions(terms or {}), Path(folder).expanduser()
    settings = as_begun(given.recorded_in(settings), folder)
    if settings.method.name != "search":
        raise InputError(
            f"method: a trade has its own search, and cannot use {settings.method.name}. Set method=search."
        )
    _check_folder(folder)
    problem = optimization_problem(settings, terms)
    axes = axes_of(problem)
    traded = terms_behind(axis.key for axis in axes if axis.owner and not axis.owner.is_named)
    check_further_metrics(settings, problem.objectives[0], traded)
    check_gpus(settings.trainer)
    check_method(problem, None, given)
    front = conduct("trade", settings, folder, Front, lambda: _trade(problem, axes, folder))
    for warning in front.warnings:
        log.warning("%s", warning)
    return front


def _check_folder(folder: Path) -> None:
    taken = [name for name in (DESIGNS, TABLE, PAGE) if (folder / name).exists()]
    if taken and not (folder / SETTINGS_FILE).exists():
        raise InputError(
            f"hydra.run.dir: a trade would overwrite {folder / taken[0]}. Choose another folder."
        )


def _trade(problem: DesignProblem, axes: Axes, folder: Path) -> Front:
    problem = with_training_window(with_worst_cases(problem, axes))
    front, results = tested_front(problem, axes, chosen(problem, axes, folder / CHECKPOINTS), folder)
    names = [metric.name for metric in front.between]
    # A user's metric may have the name of an element, and then takes its place.
    elements = [name for name in (*_ELEMENTS, "pattern") if name not in names]
    rows = ([*p.values, p.folder, *(getattr(p, name) for name in elements)] for p in front.designs)
    write_csv(folder / TABLE, [*names, "folder", *elements], rows)
    if problem.settings.report:
        write_pages(folder / PAGE, front, problem, axes, results)
    return front


_LABEL_ROOM = 0.045  # of the plot: a design that is nearer than this to the last numbered one has no number
_NUMBER: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "va": "center",
    "size": 9,
    "color": COLOURS[0],
}


def front_figure(front: Front, path: Path) -> Picture:
    designs, patterns = (
        np.array([p.values for p in each]).reshape(-1, 2) for each in (front.designs, front.patterns)
    )
    better = np.array([1 if metric.sense == "higher" else -1 for metric in front.between])
    with new_figure(4.2, PANEL_IN) as figure:
        axes = panel(figure, left=0.95, bottom=0.7, right=0.15, top=0.45)
        stairs: dict[str, Any] = {"drawstyle": "steps-post", "lw": 1.1}
        axes.plot(*patterns.T, "s--", color=MUTED, mfc="none", ms=7, label="Symmetric patterns", **stairs)
        axes.plot(*designs.T, "o-", color=COLOURS[0], ms=5, label="Designs", **stairs)
        span, last = extent(np.concatenate([designs, patterns])), np.full(2, np.inf)
        for number, place in enumerate(designs, 1):
            if np.hypot(*(place - last) / span) > _LABEL_ROOM:
                axes.annotate(str(number), tuple(place), 8 * better, **_NUMBER)
                last = place
        first, second = (
            f"{legible(formats.column(metric), metric.name, 42)}\n{metric.sense} is better"
            for metric in front.between
        )
        axes.margins(0.08)
        axes.locator_params(nbins=5)
        axes.set(xlabel=first, ylabel=second)
        figure.legend(loc="upper center", ncols=2)
        caption = (
            f"Verified {front.basis}. The numbers are those of the table. Each line bounds what its points "
            "achieve, and promises no design between them."
        )
        return save(figure, path, "The front", caption)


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
