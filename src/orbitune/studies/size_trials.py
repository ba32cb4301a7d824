"""The trials of a sizing: a fleet's pattern, its optimized design, and the verification of either.

The life's timeline takes many times as long as finding a pattern does. So a design is first measured on the
validation days alone, and is verified as a result would be only once it stands to be returned.
"""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from orbitune.build import optimization_problem
from orbitune.evaluation.evaluation import Evaluation, clearance_on_station, timeline_work
from orbitune.evaluation.validation import Validation
from orbitune.extensions import UserTerms
from orbitune.io.element_sets import format_tle
from orbitune.io.output import StateFile, write_text
from orbitune.optimization.cover import smaller_fleets
from orbitune.optimization.recipes import PLACE_PASSES, recipe_name
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.orbits.patterns import values_of
from orbitune.problem.problem import DesignProblem
from orbitune.records import Record, Verified
from orbitune.result import Result
from orbitune.runs.assessment import Assessment, Design
from orbitune.runs.folder import SETTINGS_FILE, stored_settings
from orbitune.runs.optimize import optimize
from orbitune.runs.run import Run
from orbitune.settings import migrations
from orbitune.settings.root import Settings
from orbitune.studies import quiet
from orbitune.studies.size_patterns import best_pattern, keeps_budgets
from orbitune.studies.size_results import (
    Criteria,
    Fleet,
    Kind,
    Split,
    Trial,
    name_of,
    place_of,
    satellites_in,
    settings_of,
)
from orbitune.studies.size_search import Offer, Step, cost_of
from orbitune.term import SERVICE_METRICS

log = logging.getLogger(__name__)

_SETTLED_ERRORS = 3.0  # standard errors from a limit, at which no further days are measured
_CLEAR_ERRORS = 2.0  # by which a limit must hold on all validation days, or else the design is in doubt
_PAIRED_ERRORS = 0.25  # the same once a timeline has shown by how much those days err
_DOUBTS_WORK = 10_000_000  # satellite-target-days of timelines, past which one in doubt gets none

# A search's share of `method.effort`. Descent seldom gains much on a pattern in the gaps over a life.
_EFFORT, _THOROUGH_EFFORT, _LEAST_EFFORT = 0.1, 0.4, 0.01
_SEARCH_TEST_DAYS = 8  # on which a search's own run reports, in place of the timeline
_SEARCH_FIELDS = ("history", "recipe", "gradient_steps", "evaluations", "backend")
_BASELINE_FIELDS = ("best_walker", "best_symmetric", "best_walker_pattern", "best_symmetric_pattern")


class _Saved(Record):
    step: Step
    trial: Trial
    design: Design
    bias: tuple[float, ...] = ()  # of a verified trial: each limit's excess, less that on the sample of days


class _SavedTrials(Record):
    trials: Annotated[tuple[_Saved, ...], BeforeValidator(migrations.upgrade_trials)]


class TrialRunner:
    """Makes trials, and saves each in the run's checkpoints so that a resumed sizing repeats none."""

    def __init__(
        self, run: Run, criteria: Criteria, offers: Sequence[Offer], terms: UserTerms | None
    ) -> None:
        self._run = run
        self._criteria = criteria
        self._offers = offers
        self._terms = terms
        self._file = StateFile(run.checkpoints, "trials.json", _SavedTrials)
        saved = self._file.read() or _SavedTrials(trials=())
        self._saved = {(entry.step, entry.trial.kind, entry.trial.splits): entry for entry in saved.trials}
        self._latest: dict[tuple[Kind, Fleet], _Saved] = {}
        self._searches: dict[Fleet, Result] = {}
        self._covers: dict[Fleet, Design] = {}
        self._passed: Assessment | None = None

    def trial(self, step: Step, kind: Kind, fleet: Fleet) -> Trial:
        if (step, kind, fleet) not in self._saved:
            with quiet():
                self._saved[step, kind, fleet] = self._make(step, kind, fleet)
            self._file.write(_SavedTrials(trials=tuple(self._saved.values())))
        saved = self._latest[kind, fleet] = self._saved[step, kind, fleet]
        if self._run.folder and kind != "search":
            write_text(self._run.folder / place_of(kind, fleet), format_tle(saved.design))
        trial, criteria = saved.trial, self._criteria
        log.info("%s: %s, with %s.", trial.name, criteria.outcome(trial).lower(), criteria.reached(trial))
        return trial

    def covering_fleets(self) -> Iterator[Fleet]:
        """Yield the ever smaller fleets of the set cover, each ready for its trial."""
        offer, *others = self._offers
        if others or any(step != "cover" and satellites_in(fleet) for step, _, fleet in self._saved):
            yield from [fleet for step, _, fleet in self._saved if step == "cover"]  # of a resumed sizing
            return

        def fleet_of(count: int) -> Fleet:
            return (Split(offer.group, count, count),)

        most = min(offer.satellites, offer.planes)
        for design in smaller_fleets(lambda count: self.problem(fleet_of(count)), most):
            self._covers[fleet_of(len(design))] = design
            yield fleet_of(len(design))

    def design(self, trial: Trial) -> Design:
        return self._latest[trial.kind, trial.splits].design

    def problem(self, fleet: Fleet) -> DesignProblem:
        with quiet():
            return optimization_problem(settings_of(fleet, self._run.settings), self._terms)

    def assessment(self, fleet: Fleet, design: Design) -> Assessment:
        """Return a design as a result measures it. The latest that met its limits is kept."""
        if self._passed and self._passed.design.satellites == design:
            return self._passed
        assessment = Assessment(self.problem(fleet), design)
        if not self._passed or all(limit.is_met for limit in assessment.checks()[2]):
            self._passed = assessment
        return assessment

    def search_fields(self, trial: Trial) -> dict[str, Any]:
        """Return the fields of a result that come from the search for a trial's design, if there was one."""
        if trial.kind != "search":
            return {}
        with quiet():
            search = self._search(trial.splits)
        self._run.timings["optimize_s"] = search.timings.get("optimize_s", 0.0)
        # Over a life the search has its baselines on other days than the result's.
        keys = _SEARCH_FIELDS if search.lifetime else (*_SEARCH_FIELDS, *_BASELINE_FIELDS)
        return {key: getattr(search, key) for key in keys}

    def _make(self, step: Step, kind: Kind, fleet: Fleet) -> _Saved:
        earlier, standing = self._latest.get((kind, fleet)), self._criteria.standing
        if earlier and step == "verify":
            return self._verified(earlier).model_copy(update={"step": step})
        problem = self.problem(fleet)
        if step == "search":
            name, design = None, self._search(fleet).satellites
        elif step == "cover":
            name, design = None, self._covers[fleet]
        else:
            name, design = best_pattern(problem, is_thorough=step == "rescan")
        metrics, days, errors = _on_validation_days(problem, design)
        if earlier and standing(earlier.trial.verified) <= standing(metrics):
            return earlier.model_copy(update={"step": step})

        # It may be that no fleet can keep the default distance, so only a stated one can fail a trial.
        distance_km = problem.settings.stated_distance_km
        too_close = bool(distance_km and not clearance_on_station(problem, design, distance_km).is_clear)
        is_allowed = not too_close and keeps_budgets(problem, design)
        excess = self._criteria.excesses(metrics)
        error = np.array([errors.get(bound.key, 0.0) for bound in self._criteria.bounds()])
        is_in_doubt = (excess <= error).all() and (excess > -_CLEAR_ERRORS * error).any()
        verified = [saved for saved in self._latest.values() if saved.trial.is_final]
        if is_in_doubt and verified:  # the same days err alike for designs that are alike
            excess = excess + (error > 0) * np.array(verified[-1].bias) + _PAIRED_ERRORS * error
        trial = Trial(
            kind=kind,
            splits=fleet,
            cost=cost_of(self._offers, fleet),
            pattern=name,
            verified=metrics,
            sample_days=days,
            is_final=False,
            too_close=too_close,
            meets=is_allowed and bool((excess <= 0).all()),
        )
        saved = _Saved(step=step, trial=trial, design=design)
        is_affordable = len(verified) * timeline_work(problem) <= _DOUBTS_WORK
        if len(fleet) > 1:  # until a mix of groups has met the limits, those tried are far from the cheapest
            is_affordable &= any(other.trial.meets for other in self._latest.values())
        return self._verified(saved) if is_allowed and is_in_doubt and is_affordable else saved

    def _verified(self, saved: _Saved) -> _Saved:
        """Return a trial as a result would measure it, which is mostly on the life's timeline."""
        assessment = self.assessment(saved.trial.splits, saved.design)
        _, is_apart, limits = assessment.checks()
        metrics = assessment.design.quoted.verified()
        too_close = not is_apart and bool(self._run.settings.stated_distance_km)
        meets = all(limit.is_met for limit in limits) and not too_close
        outcome = {"verified": metrics, "too_close": too_close, "meets": meets}
        trial = saved.trial.model_copy(update=outcome | {"sample_days": 0, "is_final": True})
        bias = self._criteria.excesses(metrics) - self._criteria.excesses(saved.trial.verified)
        return saved.model_copy(update={"trial": trial, "bias": tuple(bias.tolist())})

    def _search(self, fleet: Fleet) -> Result:
        """Return the run of a search that starts from the fleet's set cover, or else from its pattern."""
        if fleet in self._searches:
            return self._searches[fleet]
        cover = self._latest.get(("cover", fleet))
        start = cover if cover and cover.trial.meets else self._latest["walker", fleet]
        settings = self._search_settings(self.problem(fleet), start.design)
        if start is cover:
            only_polish = {"starts": ["given"], "recipe": PLACE_PASSES, "effort": _EFFORT}
            settings = settings.replace({f"method.{key}": value for key, value in only_polish.items()})
        place = place_of("search", fleet)
        folder = self._run.folder and self._run.folder / place
        source = self._run.settings.resume and self._run.settings.resume / place
        if source and (source / SETTINGS_FILE).exists():
            settings = settings.replace({"resume": source})
        for begun in (folder, source):
            if begun and (begun / SETTINGS_FILE).exists():
                settings = migrations.trial_as_begun(settings, stored_settings(begun))
        log.info("Searching %s.", name_of(fleet))
        result = self._searches[fleet] = optimize(settings, folder, terms=self._terms)
        if result.status != "done":
            raise ArithmeticError(f"The search in {place} failed. {result.error}")
        return result

    def _search_settings(self, problem: DesignProblem, start: Design) -> Settings:
        settings = problem.settings
        share = _THOROUGH_EFFORT if recipe_name(problem) == "thorough" else _EFFORT
        changes: dict[str, Any] = dict.fromkeys(("report", "czml", "access_intervals"), False)
        changes |= {"logger.name": "csv", "method.effort": max(share * settings.method.effort, _LEAST_EFFORT)}
        if problem.lifetime_min and not settings.window.test_days:
            changes["window.test_days"] = _SEARCH_TEST_DAYS
        values = values_of(from_satellites(start, problem.start), midnight_raan_rad(problem.start))
        for space in problem.space.groups:
            group, members = problem.groups[space.name], problem.layout.members(space.name)
            changes[group.key("constellation.init")] = "given"
            for name, variable in space.variables.items():
                if variable.kind != "fixed":
                    changes[group.key(f"constellation.start.{name}")] = values[name][members].tolist()
        return settings.replace(changes)


def _on_validation_days(problem: DesignProblem, design: Design) -> tuple[Verified, int, dict[str, float]]:
    """Measure a design on as many days as it takes to tell whether it meets the limits.

    Returns:
        Its metrics; the number of days, or 0 for the configured windows of a problem without a life; and
        by its key the standard error of the excess over each limit on a mean.
    """
    validation = Validation(problem)
    limits, days = validation.limits, validation.windows
    is_mean = np.array([not limit.is_worst_case for limit in limits], bool)
    evaluation, error = Evaluation.of(days[: validation.first_look], design), np.zeros(len(limits))
    while problem.lifetime_min and len(evaluation) > 1:
        excess = np.array([evaluation.excess(limit) for limit in limits])
        daily = [[day.excess(limit) for limit in limits] for day in evaluation.by_window()]
        error = is_mean * np.std(daily, axis=0, ddof=1) / math.sqrt(len(daily))
        # More days can make a worst case worse, but never better.
        is_met = is_mean & (excess <= -_SETTLED_ERRORS * error)
        if len(evaluation) == len(days) or is_met.all() or (excess > _SETTLED_ERRORS * error).any():
            break
        evaluation += Evaluation.of(days[len(evaluation) : 2 * len(evaluation)], design)

    by_day = [day.gaps().metrics() for day in evaluation.by_window()]  # each has its own draw of the targets
    metrics = {
        m.name: getattr(np, m.over_windows)([getattr(d, m.name) for d in by_day]) for m in SERVICE_METRICS
    }
    metrics |= evaluation.further_metrics()
    for limit in limits:
        metrics |= evaluation.limited(limit)
    errors = {limit.key: float(value) for limit, value in zip(limits, error.round(6), strict=True)}
    return Verified(**metrics), len(evaluation) if problem.lifetime_min else 0, errors
