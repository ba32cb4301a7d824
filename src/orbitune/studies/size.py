"""`orbitune size`: try fleets, and leave the chosen one as a run, with a table, a plot and a page.

Finding the first of an ordered range that passes a test, when passing is only roughly monotone.

Places run from 0 to `count` - 1, and `count` stands for none. A test is asked about a place more than once,
so it should remember its answers.

Trying one fleet at a time. What has been tried is kept, so a sizing that is cut short goes on.

Which fleets to try: regular patterns bracket the cost cheaply, and searches then undercut it.

Each required figure against the size of the fleet.

A sizing's page, and the brief report on each of its runs.
"""

import json
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from orbitune.budgets.budget import MOST_PROPELLANT_SHARE
from orbitune.build import evaluation_problem, optimization_problem
from orbitune.errors import InputError
from orbitune.evaluation.evaluation import measure_design
from orbitune.extensions import Extensions, UserTerms
from orbitune.io.output import write_csv, write_text
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.methods import check_method
from orbitune.optimization.recipes import with_training_window
from orbitune.problem.fleets import chosen_satellites
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import Bound
from orbitune.records import Record, Verified
from orbitune.report import formats
from orbitune.report.canvas import COLOURS, INK, MUTED, PANEL_IN, Picture, new_figure, panel, save_panels
from orbitune.report.formats import Link
from orbitune.report.outcome import requirements, worst_place, write_brief
from orbitune.report.page import REPORT, write_page
from orbitune.report.statement import problem_facts
from orbitune.report.tables import quoted_targets
from orbitune.result import FORMAT_VERSION, Result
from orbitune.runs.evaluate import evaluate
from orbitune.runs.folder import CHECKPOINTS, RESULT_FILE, SETTINGS_FILE, stored_settings
from orbitune.runs.optimize import optimize
from orbitune.runs.run import Run
from orbitune.runs.store import load_result, write_tables
from orbitune.settings.root import Settings
from orbitune.studies.folder import quiet, read_record
from orbitune.studies.size_results import (
    SEARCHES,
    Brief,
    Kind,
    SizeResult,
    Sizing,
    Split,
    Trial,
    check_sizable,
    settings_for,
    sized_groups,
    splits_of,
)

Test: TypeAlias = Callable[[int], bool]


def from_below(passes: Test, count: int, patience: int) -> int:
    """Doubles until a place passes, and so never tries one much above the answer."""
    failed, place = -1, 0
    while not passes(place):
        if place == count - 1:
            return _narrowed(passes, place, count, patience)
        failed, place = place, min(2 * place + 1, count - 1)
    return _narrowed(passes, failed, place, patience)


def from_above(passes: Test, known: int, patience: int) -> int:
    """Steps down from a place that is known to pass, in strides that double."""
    stride = 1
    while known and passes(place := max(0, known - stride)):
        known, stride = place, 2 * stride
    return _narrowed(passes, max(0, known - stride), known, patience)


def _narrowed(passes: Test, failed: int, passed: int, patience: int) -> int:
    """Bisects, and then goes on down until `patience` places in a row have failed."""
    while passed - failed > 1:
        middle = (failed + passed) // 2
        failed, passed = (failed, middle) if passes(middle) else (middle, passed)
    place = passed - 1
    while place >= max(0, passed - patience):
        passed = place if passes(place) else passed
        place -= 1
    return passed


TRIALS_VERSION = 1
DESIGNS, CHECKPOINT = "designs", "trials.json"
_NO_SATELLITES = Split(0, 0)
_LEAST_EFFORT = 0.01
_PATTERN_ALONE = {"steps": 0, "method.starts": ["walker"], "method.effort": _LEAST_EFFORT}  # scans only once
_EFFORT_FOR_WINDOWS = 0.4  # a search without a life is far longer, and a sizing makes several
_DAYS_FOR_A_MISS = 8
_CHOSEN = ("objective", "extra_metrics", "method")


class _Tried(Record):
    trials: tuple[Trial, ...]


class Trials:
    """The fleets that a sizing has tried. Without a folder, they are kept only in memory."""

    def __init__(
        self, settings: Settings, brief: Brief, folder: Path | None, terms: UserTerms | None = None
    ) -> None:
        self.settings, self.brief, self.folder, self.terms = settings, brief, folder, terms
        self._path = folder and folder / CHECKPOINTS / CHECKPOINT
        tried = (
            read_record(self._path, TRIALS_VERSION, _Tried).trials
            if self._path and self._path.exists()
            else ()
        )
        self._known = {(trial.kind, trial.split): trial for trial in tried}
        self._results: dict[tuple[Kind, Split], Result] = {}

    def all(self) -> list[Trial]:
        return list(self._known.values())

    def fleet_alone(self) -> Trial:
        return self._by_run("fleet", _NO_SATELLITES)

    def walker(self, split: Split) -> Trial:
        if known := self._known.get(("walker", split)):
            return known
        with quiet():
            problem = optimization_problem(self._settings("walker", split), self.terms)
        baselines = Baselines.of(with_training_window(problem))
        design = problem.satellites(baselines.symmetric.design)
        if baselines.validation.plainly_misses(baselines.symmetric.design):  # which needs no timeline to show
            problem = replace(
                problem, settings=problem.settings.replace({"window.test_days": _DAYS_FOR_A_MISS})
            )
        tested = measure_design(problem, design, known=baselines.validation.timelines().get(design))
        is_apart = baselines.validation.is_apart(baselines.symmetric.design)
        return self._keep("walker", split, tested.verified(), is_apart, baselines.symmetric.name)

    def search(self, split: Split) -> Trial:
        return self._by_run("search", split)

    def result(self, kind: Kind, split: Split) -> Result:
        """The whole run behind a trial. For a pattern, that is a search of no steps."""
        if (kind, split) not in self._results:
            settings = self._settings(kind, split)
            place = place_of(kind, split)
            if (source := self.settings.resume) and (source / place / SETTINGS_FILE).exists():
                settings = settings.replace({"resume": source / place})
            for begun in (each / place for each in (self.folder, source) if each):
                if (begun / SETTINGS_FILE).exists():  # before format 3, a sizing chose each search's weights
                    settings = settings.replace({key: stored_settings(begun)[key] for key in _CHOSEN})
            with quiet():
                folder = self.folder and self.folder / place
                result = (
                    evaluate(settings, terms=self.terms)
                    if kind == "fleet"
                    else optimize(settings, folder, terms=self.terms)
                )
            if result.status != "done":
                raise ArithmeticError(f"The search of {split} failed. {result.error}")
            self._results[kind, split] = result
        return self._results[kind, split]

    def _settings(self, kind: Kind, split: Split) -> Settings:
        settings = self.settings
        if kind == "fleet":
            life_days = settings.replace({"method.name": "search"}).lifetime_days
            return settings.replace({"resume": None, "logger.name": "csv", "window.lifetime_days": life_days})
        if kind == "walker":
            return settings_for(settings, split, _PATTERN_ALONE)
        share = 1.0 if settings_for(settings, split, {}).lifetime_days else _EFFORT_FOR_WINDOWS
        return settings_for(
            settings, split, {"method.effort": max(share * settings.method.effort, _LEAST_EFFORT)}
        )

    def _by_run(self, kind: Kind, split: Split) -> Trial:
        if known := self._known.get((kind, split)):
            return known
        result = self.result(kind, split)
        assert result.verified  # as the run is done
        is_apart = not result.separation or result.separation.is_kept
        return self._keep(kind, split, result.verified, is_apart)

    def _keep(
        self, kind: Kind, split: Split, metrics: Verified, is_apart: bool, pattern: str | None = None
    ) -> Trial:
        # No size of fleet may be able to keep the default distance, so only a stated one can fail it.
        too_close = not is_apart and bool(self.settings.stated_distance_km)
        most_propellant_kg = MOST_PROPELLANT_SHARE * self.settings.greatest_mass_kg
        can_be_built = getattr(metrics, "propellant_kg", 0.0) <= most_propellant_kg
        trial = self._known[kind, split] = Trial(
            kind=kind,
            planes=split.planes,
            per_plane=split.per_plane,
            pattern=pattern,
            verified=metrics,
            too_close=too_close,
            meets=self.brief.holds_for(metrics) and can_be_built and not too_close,
        )
        if self._path:
            trials = [each.model_dump(mode="json") for each in self.all()]
            write_text(self._path, json.dumps({"format_version": TRIALS_VERSION, "trials": trials}))
        return trial


def place_of(kind: Kind, split: Split) -> Path:
    """The folder of a trial's run, within the sizing's."""
    return Path(DESIGNS, f"{split.planes}x{split.per_plane}-{kind}".removesuffix("-search"))


log = logging.getLogger(__name__)

_PATIENCE = 2  # sizes in a row below the patterns' answer that must fail. One alone may just split badly
_LISTED_PLANES = 12  # up to which every number of planes is sized
_LARGEST = 3  # times the smallest fleet, beyond which fewer planes are given up
_CANDIDATES, _SEARCHES = 5, 3  # for one budget: splits whose patterns are tried, and splits that are searched
# A search that leaves this shortfall, or this share of its pattern's, is the last for its budget.
_NEAR_MISS, _GAIN = 0.25, 0.5


def try_fleets(trials: Trials, splits: Sequence[Split]) -> None:
    """Afterwards `trials` holds the answer. `splits` are all that are allowed."""
    plan = _Plan(trials, splits)
    plan.bracket_by_size()
    plan.size_fewer_planes()
    plan.undercut()


class _Plan:
    def __init__(self, trials: Trials, splits: Sequence[Split]) -> None:
        self._trials, self._brief, self._splits = trials, trials.brief, splits
        self._patterns: dict[Split, Trial] = {}
        self._searches: dict[Split, Trial] = {}

    def bracket_by_size(self) -> None:
        """Find the fewest satellites with which a pattern meets the requirement."""
        sizes = sorted({split.satellites for split in self._splits})

        def passes(place: int) -> bool:
            within = [split for split in self._splits if split.satellites <= sizes[place]]
            # A size need not divide by the most planes that are allowed, which a smaller fleet then has.
            freest = max(within)
            own = [split for split in within if split.satellites == sizes[place] or split == freest]
            # The likeliest come first: more planes are better, until each has too few satellites.
            own.sort(key=lambda split: abs(split.planes / (2 * split.per_plane) - 1))
            return any(self._pattern(split).meets for split in own)

        from_below(passes, len(sizes), _PATIENCE)

    def size_fewer_planes(self) -> None:
        """Fewer planes seldom need fewer satellites, so each number begins at the smallest fleet so far."""
        if not (met := [split for split, trial in self._patterns.items() if trial.meets]):
            return
        smallest = min(met, key=lambda split: (split.satellites, split.planes))
        fewest, failures = smallest.satellites, 0
        for planes in range(min(smallest.planes - 1, _LISTED_PLANES), 0, -1):
            own = [s for s in self._splits if s.planes == planes and s.satellites >= fewest]
            own = [s for s in own if s.satellites <= _LARGEST * smallest.satellites or self._may_win(s)]
            if own and (self._pattern(own[0]).meets or self._pattern(own[-1]).meets):
                from_below(partial(self._has_pattern, own), len(own), 0)
                failures = 0
            elif (failures := failures + 1) == _PATIENCE:
                return

    def undercut(self) -> None:
        """Search ever smaller budgets, and then the answer's own split, for more margin."""
        budgets = sorted({self._cost(split) for split in self._splits})
        best = self._best()
        known = budgets.index(self._cost(best.split)) if best.meets else len(budgets)
        from_above(lambda place: self._affords(budgets[place]), known, 1)
        if (best := self._best()).meets:
            self._search(best.split)

    def _affords(self, budget: float) -> bool:
        """Whether a fleet is found for this cost. Only the largest of each number of planes can be needed."""
        if (best := self._best()).meets and self._cost(best.split) <= budget:
            return True
        within = {split for split in self._splits if self._cost(split) <= budget}
        largest = [
            s
            for s in within
            if not within & {Split(s.planes + 1, s.per_plane), Split(s.planes, s.per_plane + 1)}
        ]
        largest.sort(key=lambda split: (-split.satellites, -split.planes))
        patterns = sorted(map(self._pattern, largest[:_CANDIDATES]), key=self._brief.nearness)
        if patterns[0].meets:
            return True
        # A search gains the most where the most planes are free, which their pattern does not show.
        freest = max(patterns, key=lambda trial: trial.planes)
        for split in list(dict.fromkeys(t.split for t in (patterns[0], freest, *patterns)))[:_SEARCHES]:
            if (trial := self._search(split)).meets:
                return True
            before, after = map(self._brief.shortfall, (self._pattern(split), trial))
            if after > min(_NEAR_MISS, _GAIN * before) and freest.split in self._searches:
                break
        return False

    def _has_pattern(self, splits: Sequence[Split], place: int) -> bool:
        return self._pattern(splits[place]).meets

    def _pattern(self, split: Split) -> Trial:
        if split not in self._patterns:
            trial = self._patterns[split] = self._trials.walker(split)
            self._tell(str(trial.pattern), trial)
        return self._patterns[split]

    def _search(self, split: Split) -> Trial:
        if split not in self._searches:
            log.info("Searching %s.", split)
            trial = self._searches[split] = self._trials.search(split)
            self._tell(f"Optimized {split}", trial)
        return self._searches[split]

    def _best(self) -> Trial:
        return self._brief.ranked([*self._patterns.values(), *self._searches.values()])[0]

    def _cost(self, split: Split) -> float:
        return self._brief.cost_of(split)

    def _may_win(self, split: Split) -> bool:
        return self._cost(split) < self._cost(self._best().split)

    def _tell(self, name: str, trial: Trial) -> None:
        log.info(
            "%s %s it: %s",
            name,
            "meets" if trial.meets else "misses",
            self._brief.stated(trial.verified, ", "),
        )


_ROW_IN = 3.4
_STYLES: dict[tuple[Kind, ...], dict[str, Any]] = {
    ("fleet",): {"label": "Existing fleet", "color": INK, "marker": "D", "ls": ""},
    ("walker",): {"label": "Best pattern", "color": MUTED, "marker": "s", "lw": 1.1},
    SEARCHES: {"label": "Optimized", "color": COLOURS[0], "marker": "o"},
}


def size_panels(sizing: Sizing, path: Path) -> list[Picture]:
    """For each limited metric: all sizes, and those near the answer if they are fewer."""
    stated, sizes = sizing.bounds(), {trial.satellites for trial in sizing.trials}
    near = {
        size for size in sizes if abs(size - sizing.chosen.satellites) <= 3 + sizing.chosen.satellites / 5
    }
    near |= set(sizing.best_by_size(*SEARCHES))
    views = {"All sizes": sizes} | ({"Near the answer": near} if near != sizes else {})
    with new_figure(_ROW_IN * len(stated), PANEL_IN * len(views)) as figure:
        for row, bound in enumerate(stated):
            for column, shown in enumerate(views.values()):
                left, right = 0.75 + column * PANEL_IN, 0.15 + (len(views) - 1 - column) * PANEL_IN
                axes = panel(
                    figure, left, 0.55 + _ROW_IN * (len(stated) - 1 - row), right, 0.55 + _ROW_IN * row
                )
                _draw(axes, sizing, bound, shown)
                axes.legend(loc="lower center", bbox_to_anchor=(0.45, 1), ncols=3, borderaxespad=0.2)
        titles = [[f"{bound.metric.label or bound.key}: {view}" for view in views] for bound in stated]
        return [picture for row in save_panels(figure, path, titles) for picture in row]


def _draw(axes: Axes, sizing: Sizing, bound: Bound, sizes: set[int]) -> None:
    name, limit, metric = bound.key, bound.limit, bound.metric
    curves = {
        kinds: {
            n: getattr(t.verified, name, math.nan)
            for n, t in sizing.best_by_size(*kinds).items()
            if n in sizes
        }
        for kinds in _STYLES
    }
    unit, per_unit = formats.time_unit(limit) if metric.unit == "min" else (metric.unit, 1.0)
    for kinds, curve in curves.items():
        if curve:
            axes.plot(list(curve), [value / per_unit for value in curve.values()], ms=5, **_STYLES[kinds])
    axes.axhline(limit / per_unit, color=COLOURS[1], ls="--", lw=1.2, label="Required")
    chosen = sizing.chosen
    place = chosen.satellites, getattr(chosen.verified, name, math.nan) / per_unit
    axes.plot(
        *place, "*", ms=14, mfc="#ffd23f", mec=INK, mew=0.7, label="Answer" if chosen.meets else "Nearest"
    )
    # The gaps of one or two satellites would flatten the rest.
    values = [limit, *(value for curve in curves.values() for value in curve.values())]
    if bound.sign > 0 and 0 < 10 * min(values) < max(values):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set(xlabel="Added satellites" if sizing.best_by_size("fleet") else "Satellites")
    axes.set_ylabel((metric.label or name) + f" ({unit})" * bool(unit), parse_math=False)


def write_pages(page: Path, result: SizeResult, problem: Problem) -> None:
    folder, sizing, links = page.parent, result.sizing, {}
    for trial in sorted(sizing.trials, key=lambda trial: (trial.satellites, trial.planes)):
        place = place_of(trial.kind, trial.split).as_posix()
        if (folder / place / RESULT_FILE).exists() and (run := load_result(folder / place)).verified:
            write_brief(page, place, run, trial.name[0].upper() + trial.name[1:])
            links[trial.kind, trial.split] = f"{place}/{REPORT}"
    runs = [Link(t.name, links[t.kind, t.split]) for t in sizing.trials if (t.kind, t.split) in links]
    links[sizing.chosen.kind, sizing.chosen.split] = REPORT
    write_page(
        page,
        page.name,
        result=result,
        sizing=sizing,
        requirements=requirements(result),
        worst_place=worst_place(result, quoted_targets(result)),
        by_planes=sizing.listing_by_planes(links=links),
        tried=replace(sizing.listing(links=links), file="size.csv"),
        runs=runs,
        panels=size_panels(sizing, folder / "figures" / "size.png") if len(sizing.trials) > 1 else None,
        facts=problem_facts(result, problem),
    )


PAGE, TABLE = "size.html", "size.csv"
# These are of the run, and not of its design.
_OF_THE_RUN = ("job", "command", "config", "versions", "timings", "warnings", "inputs")


def size(
    settings: Settings, folder: Path | str | None = None, *, terms: UserTerms | None = None
) -> SizeResult:
    """Find the cheapest fleet whose verified metrics meet `settings.require`, over the life if there is one.

    Args:
        settings: the problem, with a requirement. `cost` has the prices, and `objective` ranks the designs
            of one fleet that meet it.
        folder: where to write the files. One that holds the same sizing is continued.
        terms: further terms of each search's loss, by name.

    Returns:
        The result for that fleet, or for the nearest if none meets it. `sizing.chosen.meets` says which.

    Raises:
        InputError: if a setting, a file or a term is wrong.
    """
    with Run("size", Extensions(terms or {}).recorded_in(settings), folder) as run:
        settings = run.settings
        check_sizable(settings)
        with quiet():
            existing = len(chosen_satellites(settings.fleet))
            splits = _splits(settings, existing)
            first = optimization_problem(settings_for(settings, splits[0], {}), terms)
            check_method(first, None, Extensions(terms or {}))
        metrics = tuple(each.metric for each in first.limits)
        if (earlier := run.begin()) and run.folder:
            stored = read_record(run.folder / RESULT_FILE, FORMAT_VERSION, Sizing, "sizing")
            return SizeResult(**dict(earlier), sizing=stored.model_copy(update={"metrics": metrics}))
        brief = Brief(
            require=settings.require,
            cost=settings.cost,
            metrics=metrics,
            implied={
                limit.metric.name: limit.limit
                for limit in first.limits
                if limit.metric.name not in settings.require.limits
            },
            group="".join(sized_groups(settings)),
        )
        trials = Trials(settings, brief, run.folder, terms)
        with run.timed("sizing_s"):
            if not (existing >= _at_once(settings) and trials.fleet_alone().meets):
                try_fleets(trials, splits)
            # The existing fleet alone is no design, however near it comes.
            chosen = brief.ranked(t for t in trials.all() if t.satellites or t.meets)[0]
            design = trials.result(chosen.kind, chosen.split)
        sizing = Sizing(
            **dict(brief),
            chosen=chosen,
            trials=tuple(trials.all()),
            lifetime_days=design.lifetime.days if design.lifetime else 0.0,
        )
        _warn(sizing, design)
        run.timings["optimize_s"] = design.timings.get("optimize_s", 0.0)
        own = {key: value for key, value in design if key not in _OF_THE_RUN}
        result = SizeResult(**dict(run.result(**own)), sizing=sizing)
        problem = _problem(settings, design, terms)
        if run.folder:
            _write(run.folder, result, problem)
        finished = run.finish(result, problem)
        assert isinstance(finished, SizeResult)  # a copy, with the final timings
        return finished


def _at_once(settings: Settings) -> int:
    """How many satellites a target must have in view."""
    return max(settings.sensor.fold, 4 * ("pdop" in settings.further_metrics))


def _splits(settings: Settings, existing: int) -> list[Split]:
    at_once = _at_once(settings)
    fewest, most = max(1, at_once - existing), settings.require.max_satellites
    if fewest > most:
        raise InputError(
            f"require.max_satellites: {most} cannot put the {at_once} that are needed in view at once. "
            "Raise it."
        )
    return [each for size in range(fewest, most + 1) for each in splits_of(size, settings.require.max_planes)]


def _warn(sizing: Sizing, design: Result) -> None:
    later = () if design.lifetime else design.later
    if not sizing.chosen.meets:
        log.warning("%s", sizing.verdict())
    elif lapse := next((window for window in later if not sizing.holds_for(window.verified)), None):
        log.warning(
            "The design meets the requirement in its own window, but not on day %g, with %s. "
            "To size for the mission's whole life, set window.lifetime_days, as to 365.",
            lapse.offset_days,
            sizing.stated(lapse.verified, " and "),
        )
    for warning in design.warnings:
        log.warning("%s", warning)


def _problem(settings: Settings, design: Result, terms: UserTerms | None) -> Problem:
    """The chosen design's own, with the files that the sizing was asked for."""
    wanted = {key: getattr(settings, key) for key in ("report", "czml", "access_intervals")}
    files = {key: settings.as_dict()[key] for key in ("targets", "fleet")}  # which may have moved since
    own = Settings(**design.config).replace(wanted | files | {"terms": settings.terms})
    with quiet():
        return optimization_problem(own, terms) if design.satellites else evaluation_problem(own, terms)[0]


def _write(folder: Path, result: SizeResult, problem: Problem) -> None:
    sizing, fields = result.sizing, ("kind", "satellites", "planes", "per_plane", "pattern")
    names = [
        name for name, _ in sizing.chosen.verified if all(hasattr(t.verified, name) for t in sizing.trials)
    ]
    rows = (
        [
            *(getattr(trial, name) for name in fields),
            *(getattr(trial.verified, name) for name in names),
            *map(int, (trial.too_close, trial.meets, trial == sizing.chosen)),
            sizing.cost_of(trial.split),
        ]
        for trial in sorted(sizing.trials, key=lambda trial: (trial.satellites, trial.planes))
    )
    write_csv(folder / TABLE, [*fields, *names, "too_close", "meets", "chosen", "cost"], rows)
    if problem.settings.report:
        write_tables(folder, result)  # the page links only the files that it finds
        write_pages(folder / PAGE, result, problem)
