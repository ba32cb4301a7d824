"""`orbitune trade`: the Pareto front between two metrics, as a table, a page and a run for each design.

`trade_search` finds candidates. This module names the metrics, tests the candidates, and reports the front.
"""

import logging
import math
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.budgets.environment import LOW_ORBIT_KM, is_parked
from orbitune.build import optimization_problem
from orbitune.errors import InputError
from orbitune.evaluation.evaluation import Evaluation, measure_design, needs_timeline
from orbitune.extensions import Extensions, UserTerms
from orbitune.io.element_sets import format_tle
from orbitune.io.output import StateFile, write_csv, write_text
from orbitune.metrics.coverage import Coverage
from orbitune.metrics.registry import check_terms
from orbitune.optimization.methods import check_method
from orbitune.optimization.recipes import with_training_window
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.problem.fleets import DESIGN_FILE
from orbitune.problem.problem import DesignProblem
from orbitune.problem.requirements import shortfall
from orbitune.records import CheckedLimit, Record, Verified
from orbitune.report import REPORT, formats, requirements, statement
from orbitune.report.canvas import COLORS, MUTED, PANEL_IN, Picture, legible, new_figure, save, use_log_scale
from orbitune.report.formats import Closing, Link, TextTable
from orbitune.report.page import write_brief, write_page
from orbitune.result import Result
from orbitune.runs.devices import check_gpus
from orbitune.runs.evaluate import evaluate_design
from orbitune.runs.folder import CHECKPOINTS
from orbitune.runs.run import Run
from orbitune.settings.base import did_you_mean
from orbitune.settings.objectives import LossWeights
from orbitune.settings.root import Settings
from orbitune.studies import quiet, trade_search
from orbitune.studies.comparison import smallest_margins
from orbitune.studies.trade_search import COVERAGE, MAX_REVISIT, REVISIT, Axes, Axis, Candidate, Choice
from orbitune.term import SERVICE_METRICS, Metric, WeightedTerm

log = logging.getLogger(__name__)

PAGE = "trade.html"
TABLE = "front.csv"
_FIGURE = "figures/front.png"
_DESIGNS = "designs"
_CSV_COLUMNS = ("folder", "altitude_km", "eccentricity", "inclination_deg", "pattern")
_MAX_EMBEDDED_BYTES = 2_000_000  # of all designs' element sets; larger ones are only linked
_LABEL_OFFSET_PT = 17.0  # from a design in the plot to the center of its number
_LABEL_SPACING_PT = 13.0  # between the centers of two numbers

# The columns of a table beside the two traded metrics, each with its decimals.
_COLUMNS = {
    formats.METRICS[MAX_REVISIT]: 1,
    Metric("altitude_km", "Altitude", "km"): 0,
    Metric("eccentricity", "Eccentricity"): 3,
    Metric("inclination_deg", "Inclination", "°"): 1,
}


class Point(Record):
    """A design or a pattern, with its two verified metrics. Its elements are means over its satellites."""

    values: tuple[float, float]
    altitude_km: float
    eccentricity: float
    inclination_deg: float
    max_revisit_min: float | None = None  # of the main objective
    pattern: str | None = None  # its name, if it is a symmetric pattern
    folder: str | None = None  # of a design's run, relative to that of the trade
    warnings: tuple[str, ...] = ()


class Front(Record):
    """The non-dominated designs and symmetric patterns, each from the best in the first metric on."""

    between: tuple[Metric, Metric]
    designs: tuple[Point, ...]
    patterns: tuple[Point, ...]
    lifetime_days: float  # 0 for the configured windows alone
    gradient_steps: int
    dropped: int  # the chosen designs that the test showed to be dominated, not distinct or too close
    is_feasible: bool = True  # if not, the designs are those that come closest to the requirements
    warnings: tuple[str, ...] = ()
    problem: Sequence[tuple[str, str]] = ()  # in words, by heading
    limits: tuple[CheckedLimit, ...] = ()  # each requirement, for the design with the smallest margin in it

    @property
    def title(self) -> str:
        return "Pareto front: " + " against ".join(map(formats.in_words, self.between))

    def findings(self) -> Iterator[str]:
        """Describe the Pareto front, and compare its ends with those of the symmetric patterns."""
        values = [" and ".join(map(formats.of_metric, self.between, point.values)) for point in self.designs]
        if not self.is_feasible:
            yield f"No design meets the requirements and the minimum separation. Design 1 has {values[0]}."
        elif len(self.designs) == 1:
            yield f"Recommended: design 1, which is the best found in both metrics, with {values[0]}."
        else:
            yield f"The Pareto front has {len(self.designs)} designs, from {values[0]} to {values[-1]}."
            yield "Each gains in one metric at a cost in the other, so none is recommended over the rest."
        for end in (0, -1) if self.patterns else ():  # each metric is best at its own end of a front
            metric = self.between[end]
            best = formats.of_metric(metric, self.designs[end].values[end])
            baseline = formats.of_metric(metric, self.patterns[end].values[end])
            yield f"Best {formats.in_words(metric)}: {best} (symmetric patterns: {baseline})."

    def design_table(self) -> TextTable:
        names: list[str] = [
            Link(f"{number}*" if point.pattern else str(number), f"{point.folder}/{REPORT}")
            for number, point in enumerate(self.designs, 1)
        ]
        note = "An asterisk marks a symmetric pattern." if any(p.pattern for p in self.designs) else ""
        return self._table("Design", names, self.designs, note)

    def pattern_table(self) -> TextTable:
        return self._table("Pattern", [str(point.pattern) for point in self.patterns], self.patterns)

    def closing(self) -> Closing:
        table = self.design_table()
        margins = [f"Smallest margin. {requirements.sentence(limit)}" for limit in self.limits]
        problem = map(": ".join, self.problem)
        return [*problem, (self.title, table), table.note, "", *self.findings(), *margins]

    def _table(self, heading: str, names: list[str], points: Sequence[Point], note: str = "") -> TextTable:
        """An element that is the same in every row is stated once, in the note."""
        columns = {heading: names}
        for n, metric in enumerate(self.between):
            columns[formats.heading(metric)] = [formats.value_of(metric, point.values[n]) for point in points]
        shared = []
        for metric, decimals in _COLUMNS.items():
            cells = [formats.number(getattr(point, metric.name), decimals) for point in points]
            if metric.name != MAX_REVISIT and len(cells) > 1 and len(set(cells)) == 1:
                shared.append(f"{formats.in_words(metric)} {formats.with_unit(cells[0], metric.unit)}")
            else:
                columns.setdefault(formats.heading(metric), cells)
        if shared:
            note = f"All have {formats.listed(shared)}. {note}"
        return TextTable.from_columns(columns, f"Elements are means over the satellites. {note}".strip())


def trade(settings: Settings, folder: Path | str, *, terms: UserTerms | None = None) -> Front:
    """Find the verified, non-dominated designs between the two metrics of `settings.trade.between`.

    Args:
        settings: the problem.
        folder: where to write the files. One that holds the same trade is resumed.
        terms: further terms by name. Their values and metrics can be traded.

    Returns:
        The Pareto front. Each of its `designs` has the two `values`, and its run's `folder` within this one.

    Raises:
        InputError: if a setting, a file or a term is wrong.
    """
    extensions, folder = Extensions(terms or {}), Path(folder).expanduser()
    with Run("trade", extensions.recorded_in(settings), folder, outputs=_outputs) as run:
        if (name := run.settings.method.name) != "search":
            raise InputError(f"method: a trade has its own search, and cannot use {name}. Set method=search.")
        problem = optimization_problem(run.settings, terms)
        axes = axes_of(problem)
        check_terms(problem, [axis.key for axis in axes])
        check_gpus(run.settings)
        check_method(problem, None, extensions)
        front = run.begin_study(Front)
        if front is None:
            front = _find_front(problem, axes, folder)
            run.finish_study(front)
    for warning in front.warnings:
        log.warning("%s", warning)
    return front


def _outputs(settings: Settings) -> list[str]:
    return [_DESIGNS, TABLE, PAGE, _FIGURE] if settings.report else [_DESIGNS, TABLE]


def _find_front(problem: DesignProblem, axes: Axes, folder: Path) -> Front:
    objectives = list(problem.objectives)
    for axis in axes:
        if axis.objective is not None and axis.key == MAX_REVISIT:  # a sample of targets or windows hides it
            objectives[axis.objective] = replace(objectives[axis.objective], is_limited=True)
    problem = with_training_window(replace(problem, objectives=tuple(objectives)))

    saved = StateFile(folder / CHECKPOINTS, "choice.json", Choice)
    choice = saved.read()
    if choice is None:
        choice = trade_search.search_front(problem, axes, folder / CHECKPOINTS)
        saved.write(choice)
    front, results = _tested_front(_with_common_windows(problem, choice), axes, choice, folder)

    names = [metric.name for metric in front.between]
    others = [name for name in _CSV_COLUMNS if name not in names]  # a user's metric may have such a name
    rows = ([*point.values, *(getattr(point, name) for name in others)] for point in front.designs)
    write_csv(folder / TABLE, names + others, rows)
    if problem.settings.report:
        _write_pages(folder, front, problem, axes, results)
    return front


def axes_of(problem: DesignProblem) -> Axes:
    """Return the axes that `trade.between` names, or raise `InputError` if they cannot be traded."""
    known = {axis.metric.name: axis for axis in _all_axes(problem)}
    first, second = (_axis_named(name, known) for name in problem.settings.trade.between)
    if (first.key, first.objective) == (second.key, second.objective):
        raise InputError(f"trade.between: must name two different metrics, but both are {first.metric.name}.")
    may_never_decay = any(is_parked(group.extremes()).any() for group in problem.space.groups)
    for axis in (first, second):
        name = axis.metric.name
        if axis.metric.sense == "neither":
            raise InputError(
                f"trade.between: {name} has no better or worse direction, so it cannot be traded."
            )
        if axis.key == "reentry_years" and may_never_decay:
            raise InputError(
                f"trade.between: reentry_years has no value above {LOW_ORBIT_KM:,g} km, where an orbit never "
                "decays. Keep the perigees below that."
            )
    return Axes(first, second)


def _all_axes(problem: DesignProblem) -> Iterator[Axis]:
    """Yield an axis for each metric of the problem. A proxy of weight 0 gets the default weight."""
    for n, objective in enumerate(problem.objectives):
        for metric in SERVICE_METRICS:
            key = metric.name
            if key == COVERAGE:
                weight = (objective.weights.coverage_weight or LossWeights().coverage_weight) / 100
            else:
                weight = objective.weights.revisit_weight or LossWeights().revisit_weight
            followed = key if key in (COVERAGE, MAX_REVISIT) else REVISIT
            term = Coverage.of_metric(problem.settings, followed, objective.name)
            proxy = WeightedTerm(f"trade:{objective.name}.{followed}", weight, term)
            if n:
                label = f"{metric.label} ({objective.name})"
                metric = replace(metric, name=f"{objective.name}.{key}", label=label)
            yield Axis(metric, key, n, proxy, is_estimated=key in (COVERAGE, REVISIT))

    # A term need not declare its metrics, so the initial design is measured to learn them.
    start = Evaluation.of(problem.thinned(16).windows()[:1], problem.satellites(problem.initial))
    start.further_metrics()  # refuses a name that is taken
    definitions = {metric.name: metric for metric in start.definitions()}
    for owner in problem.terms:
        proxy = replace(owner, weight=owner.weight or 1.0)
        if owner.is_reported:
            metric = Metric(owner.name, sense="higher" if owner.weight < 0 else "lower")
            yield Axis(metric, owner.name, None, proxy, is_estimated=True)
        for key in start.metrics_of(owner):
            yield Axis(definitions[key], key, None, proxy, is_estimated=key == owner.term.stands_for)


def _axis_named(name: str, known: dict[str, Axis]) -> Axis:
    """`name` may be any path to the metric in `result.json`."""
    path = name.removeprefix("extra_objectives.")
    *sections, key = path.split(".")
    sections = [section for section in sections if section not in ("main", "lifetime", "metrics", "verified")]
    if axis := known.get(path) or known.get(".".join([*sections, key])):
        metric = replace(axis.metric, name=name, label=axis.metric.label or axis.metric.name)
        return replace(axis, metric=metric)
    needs = {
        "mean_delta_v_km_s": "penalties.dropoff_altitude_km, the orbit from which it is counted",
        "closest_approach_km": "penalties.min_distance_km, and at least two satellites",
    }
    if name in needs:
        raise InputError(f"trade.between: {name} needs {needs[name]}.")
    refusal = f"trade.between: {name!r:.80} is not a metric of this problem."
    advice = f"It has {', '.join(known)}. Add others with extra_metrics, extra_objectives or terms."
    raise InputError(formats.paragraph(refusal, did_you_mean(name, list(known)), advice))


def _with_common_windows(problem: DesignProblem, choice: Choice) -> DesignProblem:
    """Return the problem with one set of test windows: as many as either end or the middle design needs."""
    if not problem.lifetime_min or problem.settings.window.test_days or needs_timeline(problem):
        return problem
    count = 0
    for candidate in dict.fromkeys(choice.designs[n] for n in (0, len(choice.designs) // 2, -1)):
        evaluation = _measured(problem, candidate)
        count = max(count, len(evaluation))
        if evaluation.is_timeline:
            count = problem.windows_in_life
            break
    return replace(problem, settings=problem.settings.replace({"window.test_days": count}))


def _tested_front(
    problem: DesignProblem, axes: Axes, choice: Choice, folder: Path
) -> tuple[Front, list[Result]]:
    """Return the front in the test windows and its designs' results, whose runs are copied into `designs`."""
    runs = [folder / CHECKPOINTS / "runs" / str(n) for n in range(len(choice.designs))]
    results, points, faults = [], [], []
    with progress.bar("Testing", len(runs)) as show:
        for candidate, run in zip(choice.designs, runs, strict=True):
            result = _evaluated(problem, candidate, run)
            point, miss = _tested(problem, axes, candidate, result)
            is_apart = not result.separation or result.separation.is_kept
            results.append(result)
            points.append(point)
            faults.append((axes.must_keep_apart and not is_apart, miss))  # being too close is the worse
            show(len(results))
    allowed = np.flatnonzero([fault == min(faults) for fault in faults])
    count = problem.settings.trade.designs
    kept = allowed[_distinct_front(axes, [points[n] for n in allowed], [results[n] for n in allowed], count)]

    designs = []
    for number, n in enumerate(kept, 1):
        place = f"{_DESIGNS}/{number:02d}"
        shutil.copytree(runs[n], folder / place, dirs_exist_ok=True)
        designs.append(points[n].model_copy(update={"folder": place, "warnings": results[n].warnings}))
    result_of = dict(zip(choice.designs, results, strict=True))
    tested = (_tested(problem, axes, pattern, result_of.get(pattern)) for pattern in choice.patterns)
    patterns = [point for point, miss in tested if not miss]
    results = [results[n] for n in kept]
    facts = statement.overview(results[0], has_objective=False)
    if life := results[0].lifetime:
        facts.append(("Verification", statement.sampling(life)))
    if requirements.solar_activity(results[0]):
        facts.append(("Solar activity", f"F10.7 = {problem.settings.environment.f107:g}."))
    untraded = {} if axes.must_keep_apart else {"separation": None}  # a traded one is no requirement
    front = Front(
        between=(axes[0].metric, axes[1].metric),
        designs=tuple(designs),
        patterns=tuple(patterns[n] for n in trade_search.non_dominated(_signed_values(axes, patterns))),
        lifetime_days=problem.lifetime_min / MINUTES_PER_DAY,
        gradient_steps=choice.gradient_steps,
        dropped=len(runs) - len(kept),
        is_feasible=not any(min(faults)),
        warnings=tuple(_warnings(designs, results[0], is_too_close=min(faults)[0])),
        problem=facts,
        limits=tuple(smallest_margins(result.model_copy(update=untraded) for result in results)),
    )
    return front, results


def _evaluated(problem: DesignProblem, candidate: Candidate, folder: Path) -> Result:
    """Run `orbitune evaluate` on a candidate, without reading the problem's files again."""
    satellites, source = problem.satellites(np.array(candidate.design)), folder.with_suffix(".tle")
    write_text(source, format_tle(satellites))
    changes = {"design": source, "resume": None, "report": False, "logger.name": "csv"}
    with quiet(), Run("evaluate", problem.settings.replace(changes), folder) as run:
        return evaluate_design(run, problem, satellites)


def _tested(
    problem: DesignProblem, axes: Axes, candidate: Candidate, result: Result | None
) -> tuple[Point, float]:
    """Return a candidate's point and its shortfall from the requirements. With no result it is measured."""
    if result:
        objectives = (result, *result.extra_objectives.values())
        verified = [objective.verified for objective in objectives if objective.verified]
    else:
        evaluation = _measured(problem, candidate)
        verified = [evaluation.verified(n) for n in range(len(problem.objectives))]
    elements = problem.space.elements(np, np.array(candidate.design))
    point = Point(
        values=_values(axes, verified),
        altitude_km=elements.semi_major_km.mean() - EARTH_RADIUS_KM,
        eccentricity=elements.eccentricity.mean(),
        inclination_deg=np.degrees(elements.inclination_rad.mean()),
        max_revisit_min=verified[0].max_revisit_min,
        pattern=candidate.pattern,
    )
    return point, shortfall(limit.excess_in(dict(verified[limit.objective])) for limit in problem.limits)


def _measured(problem: DesignProblem, candidate: Candidate) -> Evaluation:
    with progress.shown(False):
        return measure_design(problem, problem.satellites(np.array(candidate.design)))


def _values(axes: Axes, by_objective: Sequence[Verified]) -> tuple[float, float]:
    first, second = (getattr(by_objective[axis.objective or 0], axis.key) for axis in axes)
    return first, second


def _signed_values(axes: Axes, points: Sequence[Point]) -> Floats:
    """Return the metrics [points, 2], negated where higher is better."""
    return np.array([point.values for point in points]).reshape(-1, 2) * [axis.sign for axis in axes]


def _distinct_front(axes: Axes, points: Sequence[Point], results: Sequence[Result], count: int) -> Ints:
    """Return at most `count` indices of the front, without the designs whose lead is not significant."""
    values = _signed_values(axes, points)
    noise = np.zeros((len(points), len(points), 2))
    by_design = [_daily_values(axes, result) for result in results]
    days = len(by_design[0])
    if days > 1 and all(len(daily) == days for daily in by_design):  # a late launch leaves some a timeline
        daily = np.array(by_design)
        standard_errors = (daily[:, None] - daily[None]).std(2, ddof=1) / math.sqrt(days)
        noise = np.minimum(2 * standard_errors, 0.01 * np.abs(values))  # a lead under both is noise
    patterns_last = np.argsort([point.pattern is not None for point in points], kind="stable")
    kept = without_ties(values, noise, patterns_last)
    if len(kept) > count:
        kept = kept[trade_search.thinned_front(axes.points_of(values[kept]), count)]
    return kept


def _daily_values(axes: Axes, result: Result) -> list[tuple[float, float]]:
    """Return the two metrics in each test window, or none unless those are a sample of the mission life."""
    if not result.lifetime or result.lifetime.is_timeline:
        return []
    lives = [o.lifetime.windows for o in (result, *result.extra_objectives.values()) if o.lifetime]
    return [_values(axes, [window.verified for window in day]) for day in zip(*lives, strict=True)]


def without_ties(points: Floats, noise: Floats, order: Ints) -> Ints:
    """Return the indices of the front of `points` [n, 2], without those that differ only by noise.

    Args:
        noise: [n, n, 2], by how much two points may differ by chance.
        order: the indices of the points, from the first that should be dropped to the last.
    """
    is_as_good = np.all(points[:, None] - points[None] <= noise, axis=-1)  # the row's point as the column's
    front = kept = trade_search.non_dominated(points)
    for n in order:
        others = kept[kept != n]
        if is_as_good[np.ix_(others, front)].any(0).all():
            kept = others
    return kept


def _warnings(designs: Sequence[Point], first: Result, is_too_close: bool) -> Iterator[str]:
    if is_too_close:
        yield "No design was found that keeps the minimum separation. See penalties.min_distance_km."
    if not all(limit.is_met for limit in first.limits):
        yield "No design was found that meets every requirement, so only the nearest is given."
    elif len(designs) == 1:
        yield (
            "No conflict was found between the two metrics. To see a trade-off, free more elements, as "
            "with constellation.inclination_deg=[0,100]."
        )
    # The designs' own warnings follow. Those that differ only in their numbers or places count as one.
    alike: dict[str, dict[int, str]] = {}
    for number, point in enumerate(designs, 1):
        for warning in point.warnings:
            alike.setdefault(re.sub(r"(\d[\d,.]*(°[NSEW])?[ ,]*)+", "", warning), {}).setdefault(
                number, warning
            )
    for texts in alike.values():
        subject = f"{'Designs' if len(texts) > 1 else 'Design'} {', '.join(map(str, texts))}"
        if len(set(texts.values())) > 1:
            subject += f" (values are for design {min(texts)})"
        yield f"{subject}: {texts[min(texts)]}"


def _write_pages(
    folder: Path, front: Front, problem: DesignProblem, axes: Axes, results: Sequence[Result]
) -> None:
    """Write the trade's page, and a brief report for each of the `results` of its designs."""
    for number, (point, result) in enumerate(zip(front.designs, results, strict=True), 1):
        write_brief(folder / PAGE, str(point.folder), result, f"Design {number} of {len(results)}")
    facts = statement.problem_facts(results[0].model_copy(update={"job": "optimize"}), problem)
    facts = [fact for fact in facts if fact[0] not in ("Weights", "Analysis windows", "Further terms")]
    if penalties := axes.penalties(problem):
        weights = [f"{term.name.rpartition(':')[2]}, with weight {term.weight:g}" for term in penalties]
        facts.append(("Penalties", f"{'; '.join(weights)}."))
    write_page(
        folder / PAGE,
        PAGE,
        front=front,
        overview=front.problem,
        designs=_with_downloads(front, folder),
        picture=_plot_front(front, folder / _FIGURE),
        requirements=requirements.table(Result.model_construct(limits=front.limits), "Smallest margin"),
        assumptions=facts,
        command=results[0].command,
    )


def _with_downloads(front: Front, folder: Path) -> TextTable:
    """Return the table of designs with a last column that downloads each one's element sets."""
    table, rows = front.design_table(), []
    for row, point in zip(table.rows, front.designs, strict=True):
        file = Path(str(point.folder), DESIGN_FILE)
        is_small = len(front.designs) * (folder / file).stat().st_size < _MAX_EMBEDDED_BYTES
        address = formats.data_url(folder / file) if is_small else file.as_posix()
        rows.append([*row, Link("TLE", address, f"design-{file.parent.name}.tle")])
    return TextTable([*table.header, "Element sets"], rows, table.note)


def _plot_front(front: Front, path: Path) -> Picture:
    designs = np.array([point.values for point in front.designs])
    patterns = np.array([point.values for point in front.patterns]).reshape(-1, 2)
    stairs: dict[str, Any] = {"drawstyle": "steps-post", "lw": 1.1}
    with new_figure(4.2, PANEL_IN) as figure:
        figure.set_layout_engine("constrained")
        axes = figure.subplots()
        axes.plot(*patterns.T, "s--", color=MUTED, mfc="none", ms=7, label="Symmetric patterns", **stairs)
        axes.plot(*designs.T, "o-", color=COLORS[0], ms=5, label="Designs", **stairs)
        axes.locator_params(nbins=5)
        for axis, metric, values in zip((axes.xaxis, axes.yaxis), front.between, designs.T, strict=True):
            label = legible(formats.heading(metric), metric.name, 42)
            axis.set_label_text(f"{label}\n({metric.sense} is better)")
            if metric.unit == "min" and 0 < 10 * values.min() < values.max():
                use_log_scale(axis)
        axes.margins(0.12)
        figure.legend(loc="outside upper center", ncols=2)
        figure.draw_without_rendering()  # the numbers' places depend on the layout, which then must stay
        figure.set_layout_engine("none")
        better = np.array([1 if metric.sense == "higher" else -1 for metric in front.between])
        offsets = _label_offsets(axes.transData.transform(designs) * better * 72 / figure.dpi)
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center", "size": 9}
        leader = {"arrowstyle": "-", "color": MUTED, "lw": 0.6, "shrinkA": 0}
        for n, offset in offsets.items():
            axes.annotate(str(n + 1), designs[n], offset * better, arrowprops=leader, **style)
        caption = (
            "Verified values, numbered as in the table where there is room. The steps bound what the designs "
            "achieve, and do not imply a design between two of them."
        )
        return save(figure, path, "Pareto front", caption)


def _label_offsets(places: Floats) -> dict[int, Floats]:
    """Return the offset of each design's number that has room, by index. The ends come first.

    `places` [n, 2] are in points, and higher is better in both columns. A number stands on the better side of
    the front, which is empty, and is nearer to its own design than to any other.
    """
    angles = np.radians([45, 20, 70, 0, 90])
    labels: dict[int, Floats] = {}
    for n in dict.fromkeys([0, len(places) - 1, *range(len(places))]):
        for label in places[n] + _LABEL_OFFSET_PT * np.column_stack([np.cos(angles), np.sin(angles)]):
            is_nearest = np.linalg.norm(places - label, axis=1).argmin() == n
            if is_nearest and all(math.dist(label, other) > _LABEL_SPACING_PT for other in labels.values()):
                labels[n] = label
                break
    return {n: label - places[n] for n, label in labels.items()}
