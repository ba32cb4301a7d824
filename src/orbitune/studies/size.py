"""`orbitune size`: the cheapest fleet that meets a requirement.

The candidates are the ways to split each number of satellites into equal planes. A trial of a candidate finds
either its best regular pattern, which is cheap, or an optimized design. `FleetSearch` decides the order of
the trials, and `size_results` has their records, their wording and the page.
"""

import logging
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast

from pydantic import BeforeValidator

from orbitune.budgets.budget import MOST_PROPELLANT_SHARE
from orbitune.build import evaluation_problem, optimization_problem
from orbitune.errors import InputError
from orbitune.evaluation.evaluation import measure_design
from orbitune.extensions import Extensions, UserTerms
from orbitune.io.output import StateFile
from orbitune.metrics.registry import requested_terms
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.methods import check_method
from orbitune.optimization.recipes import with_training_window
from orbitune.problem.fleets import read_fixed_fleet
from orbitune.problem.problem import Problem
from orbitune.records import Record, Verified
from orbitune.result import Result
from orbitune.runs.evaluate import evaluate
from orbitune.runs.folder import RESULT_FILE, SETTINGS_FILE, stored_settings
from orbitune.runs.optimize import optimize
from orbitune.runs.run import Run
from orbitune.settings import migrations
from orbitune.settings.constellation import COUNTS
from orbitune.settings.root import Settings
from orbitune.studies import quiet, size_results
from orbitune.studies.size_results import Criteria, Kind, SizeResult, Sizing, Split, Trial

log = logging.getLogger(__name__)

MOST_PLANES = 100  # the number of Walker patterns grows with the planes, and each is tried
_LEAST_EFFORT = 0.01  # the least `method.effort`, at which the patterns are scanned only once
_PATIENCE = 2  # sizes in a row that must fail below the patterns' answer, as one may just split badly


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
    extensions = Extensions(terms or {})
    with Run("size", extensions.recorded_in(settings), folder, outputs=size_results.outputs) as run:
        settings = run.settings
        _check_sizable(settings)
        with quiet():
            missing = _needed_in_view(settings) - len(read_fixed_fleet(settings.fleet))
            splits = _candidates(settings, fewest=max(1, missing))
            smallest = optimization_problem(splits[0].settings(settings), terms)
            check_method(smallest, None, extensions)
        limits = {limit.metric.name: limit.limit for limit in smallest.limits}
        criteria = Criteria(
            require=settings.require,
            cost=settings.cost,
            metrics=tuple(limit.metric for limit in smallest.limits),
            implied={name: value for name, value in limits.items() if name not in settings.require.limits},
            group="".join(_sized_groups(settings)),
        )
        if earlier := run.begin():
            stored = StateFile(run.folder, RESULT_FILE, _StoredResult).read()
            assert stored
            sizing = stored.sizing.model_copy(update={"metrics": criteria.metrics})
            return SizeResult(**dict(earlier), sizing=sizing)

        runner = TrialRunner(run, criteria, terms)
        search = FleetSearch(criteria, splits, runner.trial)
        with run.timed("sizing_s"):
            trials = [runner.trial("fleet", Split(0, 0))] if missing <= 0 else []
            chosen = trials[0] if trials and trials[0].meets else search.run()
            design = runner.result(chosen.kind, chosen.split)
        sizing = Sizing(
            **dict(criteria),
            chosen=chosen,
            trials=(*trials, *search.trials.values()),
            lifetime_days=design.lifetime.days if design.lifetime else 0.0,
        )
        return _finish(run, sizing, design, terms)


class _StoredResult(Record):
    sizing: Annotated[Sizing, BeforeValidator(migrations.upgrade_sizing)]


def _finish(run: Run, sizing: Sizing, design: Result, terms: UserTerms | None) -> SizeResult:
    """Make the result of the chosen design that of the sizing, and write its files."""
    if not sizing.chosen.meets:
        log.warning("%s", sizing.verdict())
    elif not design.lifetime and (lapses := [w for w in design.later if sizing.shortfall(w.verified)]):
        log.warning(
            "The design meets the requirement in its own window, but not on day %g, with %s. "
            "To size for the mission's whole life, set window.lifetime_days, as to 365.",
            lapses[0].offset_days,
            " and ".join(sizing.limited_metrics(lapses[0].verified)),
        )
    for warning in design.warnings:
        log.warning("%s", warning)

    # The design's own problem is built again, with the sizing's outputs and its files, which may have moved.
    asked = run.settings.as_dict()
    changes = {key: asked[key] for key in ("report", "czml", "access_intervals", "targets", "fleet")}
    settings = Settings(**design.config).replace(changes | {"terms": run.settings.terms})
    with quiet():
        if design.satellites:
            problem: Problem = optimization_problem(settings, terms)
        else:
            problem, *_ = evaluation_problem(settings, terms)

    run.timings["optimize_s"] = design.timings.get("optimize_s", 0.0)
    of_the_run = ("job", "command", "config", "versions", "timings", "warnings", "inputs")
    result = run.result(**{key: value for key, value in design if key not in of_the_run})
    result = SizeResult(**dict(result), sizing=sizing)
    if run.folder:
        size_results.write_sizing(run.folder, result, problem)
    return cast(SizeResult, run.finish(result, problem))


# The candidates


def splits_of(satellites: int, most_planes: int | None = None) -> list[Split]:
    """Return the splits into equal planes. A fleet above `MOST_PLANES` gets few planes only under a cap."""
    most = min(satellites, MOST_PLANES, most_planes or MOST_PLANES)
    fewest = 1 if satellites <= MOST_PLANES else min(math.ceil(math.sqrt(satellites) / 2), most)
    return [Split(n, satellites // n) for n in range(fewest, most + 1) if satellites % n == 0]


def _candidates(settings: Settings, fewest: int) -> list[Split]:
    most, most_planes = settings.require.max_satellites, settings.require.max_planes
    if fewest > most:
        raise InputError(
            f"require.max_satellites: {most} cannot put the {_needed_in_view(settings)} that are needed in "
            "view at once. Raise it."
        )
    return [split for count in range(fewest, most + 1) for split in splits_of(count, most_planes)]


def _needed_in_view(settings: Settings) -> int:
    """Return how many satellites a target must see at once. A position fix takes four."""
    return max(settings.sensor.fold, 4 if "pdop" in requested_terms(settings) else 1)


def _sized_groups(settings: Settings) -> list[str]:
    """Return the groups that take their counts from `constellation`, which a sizing varies."""
    return [name for name, keys in settings.constellation.groups.items() if not any(map(keys.get, COUNTS))]


def _check_sizable(settings: Settings) -> None:
    """Refuse settings that have no requirement, or that hold for only one size of fleet."""
    if not settings.require.limits:
        raise InputError(
            "require: nothing is required. Set a limit on require.coverage_pct or on any other metric, "
            "as in `orbitune size targets=europe require.mean_max_revisit_min=30`."
        )
    why = "but sizing varies the planes and the satellites"
    if settings.design:
        raise InputError(f"design: is one fleet, {why}. To keep it and add to it, give it as fleet.file.")
    if settings.sensor.planes:
        raise InputError(f"sensor.planes: has an entry for each plane, {why}. Set it to [].")
    if settings.extra_objectives:
        raise InputError("extra_objectives: a requirement is for one objective. Size for each alone.")
    if (groups := settings.constellation.groups) and len(_sized_groups(settings)) != 1:
        raise InputError(
            f"constellation.groups: a sizing keeps the groups that give their {', '.join(COUNTS)}, and sizes "
            f"the one that does not. Leave those keys out of exactly one of {', '.join(groups)}."
        )
    for name, span in settings.constellation.spans().items():
        if span == "start" and len(getattr(settings.constellation.start, name) or ()) > 1:
            raise InputError(f"constellation.{name}: holds several values, {why}. Give a number or bounds.")


# A trial


class _SavedTrials(Record):
    trials: Annotated[tuple[Trial, ...], BeforeValidator(migrations.upgrade_trials)]


class TrialRunner:
    """Makes trials, and saves each in the run's checkpoints so that a resumed sizing repeats none."""

    def __init__(self, run: Run, criteria: Criteria, terms: UserTerms | None = None) -> None:
        self._run = run
        self._criteria = criteria
        self._terms = terms
        self._file = StateFile(run.checkpoints, "trials.json", _SavedTrials)
        saved = self._file.read()
        self._trials = {(trial.kind, trial.split): trial for trial in saved.trials} if saved else {}
        self._results: dict[tuple[Kind, Split], Result] = {}

    def trial(self, kind: Kind, split: Split) -> Trial:
        if (kind, split) in self._trials:
            return self._trials[kind, split]
        if kind == "walker":
            pattern, metrics, is_apart = self._best_pattern(split)
        else:
            result = self.result(kind, split)
            assert result.verified  # as the run is done
            pattern, metrics = None, result.verified
            is_apart = not result.separation or result.separation.is_kept
        # It may be that no fleet can keep the default distance, so only a stated one can fail a trial.
        settings = self._run.settings
        too_close = not is_apart and bool(settings.stated_distance_km)
        most_propellant_kg = MOST_PROPELLANT_SHARE * settings.greatest_mass_kg
        can_be_built = getattr(metrics, "propellant_kg", 0.0) <= most_propellant_kg
        meets = not self._criteria.shortfall(metrics) and can_be_built and not too_close
        self._trials[kind, split] = Trial(
            kind=kind, **split._asdict(), pattern=pattern, verified=metrics, too_close=too_close, meets=meets
        )
        self._file.write(_SavedTrials(trials=tuple(self._trials.values())))
        return self._trials[kind, split]

    def result(self, kind: Kind, split: Split) -> Result:
        """Return the whole run behind a trial. For a pattern, that is a search of no steps."""
        if (kind, split) in self._results:
            return self._results[kind, split]
        settings = self._settings(kind, split)
        folder = self._run.folder and self._run.folder / split.run_folder(kind)
        source = self._run.settings.resume and self._run.settings.resume / split.run_folder(kind)
        if source and (source / SETTINGS_FILE).exists():
            settings = settings.replace({"resume": source})
        for begun in (folder, source):
            if begun and (begun / SETTINGS_FILE).exists():
                settings = migrations.trial_as_begun(settings, stored_settings(begun))
        with quiet():
            if kind == "fleet":
                result = evaluate(settings, terms=self._terms)
            else:
                result = optimize(settings, folder, terms=self._terms)
        if result.status != "done":
            raise ArithmeticError(f"The search of {split} failed. {result.error}")
        self._results[kind, split] = result
        return result

    def _best_pattern(self, split: Split) -> tuple[str, Verified, bool]:
        """Return the best pattern's name and metrics, and whether it keeps its satellites apart."""
        with quiet():
            problem = optimization_problem(self._settings("walker", split), self._terms)
        baselines = Baselines.of(with_training_window(problem))
        pattern, validation = baselines.symmetric, baselines.validation
        satellites = problem.satellites(pattern.design)
        if validation.plainly_misses(pattern.design):  # a few test days are enough to show that
            problem = replace(problem, settings=problem.settings.replace({"window.test_days": 8}))
        tested = measure_design(problem, satellites, known=validation.timelines().get(satellites))
        return pattern.name, tested.verified(), validation.is_separated(pattern.design)

    def _settings(self, kind: Kind, split: Split) -> Settings:
        asked = self._run.settings
        if kind == "fleet":  # it is measured over the life that a search would have
            days = asked.replace({"method.name": "search"}).lifetime_days
            return asked.replace({"resume": None, "logger.name": "csv", "window.lifetime_days": days})
        settings = split.settings(asked)
        if kind == "walker":
            return settings.replace({"steps": 0, "method.starts": ["walker"], "method.effort": _LEAST_EFFORT})
        if settings.lifetime_days:
            return settings
        # Without a life, a search at the same effort is far longer.
        return settings.replace({"method.effort": max(0.4 * asked.method.effort, _LEAST_EFFORT)})


# The order of the trials


class FleetSearch:
    """Chooses the trials: regular patterns bracket the cost cheaply, and optimized designs then undercut it.

    Args:
        splits: the candidates, by rising number of satellites.
        make_trial: called once for each trial, in an order that depends only on the earlier trials.
    """

    def __init__(
        self, criteria: Criteria, splits: Sequence[Split], make_trial: Callable[[Kind, Split], Trial]
    ) -> None:
        self.trials: dict[tuple[Kind, Split], Trial] = {}
        self._criteria = criteria
        self._cost = criteria.cost_of
        self._splits = splits
        self._make_trial = make_trial

    def run(self) -> Trial:
        """Return the cheapest trial that meets the requirement, or else the nearest."""
        sizes = sorted({split.satellites for split in self._splits})
        first_from_below(sizes, self._size_has_pattern, _PATIENCE)
        if self._best().meets:
            self._try_fewer_planes()

        budgets = sorted({self._cost(split) for split in self._splits})
        if self._best().meets:
            budgets = [budget for budget in budgets if budget < self._cost(self._best().split)]
        first_from_above(budgets, self._budget_has_fleet, patience=1)
        if self._best().meets:
            self._trial("search", self._best().split)  # for more margin
        return self._best()

    def _size_has_pattern(self, satellites: int) -> bool:
        within = [split for split in self._splits if split.satellites <= satellites]
        # This size need not divide by the most planes that are allowed, so a smaller fleet stands in for it.
        most_planes = max(within)
        splits = [split for split in within if split.satellites == satellites or split == most_planes]
        # The likeliest come first: more planes are better, until each has too few satellites.
        splits.sort(key=lambda split: abs(split.planes / (2 * split.per_plane) - 1))
        return any(map(self._has_pattern, splits))

    def _try_fewer_planes(self) -> None:
        """Size each smaller number of planes up to 12, with up to three times the fewest satellites so far.

        Fewer planes seldom need fewer satellites, so each number begins at that fleet.
        """
        met = [trial.split for trial in self.trials.values() if trial.meets]
        smallest = min(met, key=lambda split: (split.satellites, split.planes))
        failures = 0
        for planes in range(min(smallest.planes - 1, 12), 0, -1):
            best_cost = self._cost(self._best().split)
            splits = [
                split
                for split in self._splits
                if split.planes == planes and split.satellites >= smallest.satellites
                if split.satellites <= 3 * smallest.satellites or self._cost(split) < best_cost
            ]
            if splits and (self._has_pattern(splits[0]) or self._has_pattern(splits[-1])):
                first_from_below(splits, self._has_pattern, patience=0)
                failures = 0
            else:
                failures += 1
            if failures == _PATIENCE:
                return

    def _budget_has_fleet(self, budget: float) -> bool:
        """Return whether a fleet is found for this cost. Only those that cannot grow within it are tried.

        The five largest are tried as patterns, and at most three of those are searched.
        """
        if self._best().meets and self._cost(self._best().split) <= budget:
            return True
        within = {split for split in self._splits if self._cost(split) <= budget}
        can_grow = {Split(planes - 1, per_plane) for planes, per_plane in within}
        can_grow |= {Split(planes, per_plane - 1) for planes, per_plane in within}
        largest = sorted(within - can_grow, key=lambda split: (-split.satellites, -split.planes))
        patterns = [self._trial("walker", split) for split in largest[:5]]
        patterns.sort(key=self._criteria.nearness)
        if patterns[0].meets:
            return True
        # A search gains the most where the most planes are free, which their pattern does not show.
        most_planes = max(patterns, key=lambda trial: trial.planes)
        order = dict.fromkeys(trial.split for trial in (patterns[0], most_planes, *patterns))
        for split in list(order)[:3]:
            if self._trial("search", split).meets:
                return True
            before = self._criteria.shortfall(self.trials["walker", split].verified)
            after = self._criteria.shortfall(self.trials["search", split].verified)
            # Give up if it misses by over a quarter of the limit, or over half of its pattern's miss.
            if after > min(0.25, 0.5 * before) and ("search", most_planes.split) in self.trials:
                break
        return False

    def _has_pattern(self, split: Split) -> bool:
        return self._trial("walker", split).meets

    def _trial(self, kind: Kind, split: Split) -> Trial:
        if (kind, split) not in self.trials:
            if kind == "search":
                log.info("Searching %s.", split)
            trial = self.trials[kind, split] = self._make_trial(kind, split)
            metrics = ", ".join(self._criteria.limited_metrics(trial.verified))
            outcome = "meets" if trial.meets else "misses"
            log.info("%s %s it: %s", trial.pattern or f"Optimized {split}", outcome, metrics)
        return self.trials[kind, split]

    def _best(self) -> Trial:
        return self._criteria.ranked(self.trials.values())[0]


def first_from_below(options: Sequence[Any], passes: Callable[[Any], bool], patience: int) -> int:
    """Return the index of the first option that passes, or their number if none does.

    Passing need only be roughly monotone: the search ends once `patience` options in a row below its answer
    have failed. The index doubles from 0, so no option far above the answer is tried. An option may be asked
    about twice.
    """
    failed, index = -1, 0
    while not passes(options[index]):
        if index == len(options) - 1:
            return _bisect(options, passes, index, len(options), patience)
        failed, index = index, min(2 * index + 1, len(options) - 1)
    return _bisect(options, passes, failed, index, patience)


def first_from_above(options: Sequence[Any], passes: Callable[[Any], bool], patience: int) -> int:
    """Return the same, but step down from the last option in strides that double."""
    passed, stride = len(options), 1
    while passed and passes(options[max(0, passed - stride)]):
        passed, stride = max(0, passed - stride), 2 * stride
    return _bisect(options, passes, max(0, passed - stride), passed, patience)


def _bisect(
    options: Sequence[Any], passes: Callable[[Any], bool], failed: int, passed: int, patience: int
) -> int:
    between = options[failed + 1 : passed][::-1]  # downwards, so that those that pass come first
    passed -= bisect_left(between, True, key=lambda option: not passes(option))
    index = passed - 1
    while index >= max(0, passed - patience):
        if passes(options[index]):
            passed = index
        index -= 1
    return passed
