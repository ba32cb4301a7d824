"""The trials of a sizing: a pattern, a set cover or an optimized design, and the verification of each.

Verifying the whole mission life takes many times as long as a pattern scan. So a design is first measured in
the validation windows alone, and is verified only if it is marginal or about to be recommended.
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
from orbitune.studies.size_results import Criteria, Kind, Split, Splits, Trial, place_of, settings_of
from orbitune.studies.size_search import Offer, Step, cost_of
from orbitune.term import SERVICE_METRICS

log = logging.getLogger(__name__)

_SETTLED_ERRORS = 3.0  # standard errors from a requirement, beyond which no more windows are measured
_CLEAR_ERRORS = 2.0  # a design with a smaller margin in the validation windows is marginal
_PAIRED_ERRORS = 0.25  # the margin that suffices once a verification has shown the bias of those windows
_MARGINAL_WORK = 10_000_000  # satellite-target-days, after which marginal designs are no longer verified

_EFFORT = 0.1  # each optimization's share of `method.effort`. Descent seldom gains much over a mission life
_THOROUGH_EFFORT = 0.4
_MIN_EFFORT = 0.01
_SEARCH_TEST_DAYS = 8  # on which an optimization's own run reports, in place of the whole mission life
_SEARCH_FIELDS = ("history", "recipe", "gradient_steps", "evaluations", "backend")
_BASELINE_FIELDS = ("best_walker", "best_symmetric", "best_walker_pattern", "best_symmetric_pattern")


class _Saved(Record):
    step: Step
    trial: Trial
    design: Design
    bias: tuple[float, ...] = ()  # each verified excess minus that in the validation windows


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
        self._latest: dict[tuple[Kind, Splits], _Saved] = {}
        self._searches: dict[Splits, Result] = {}
        self._covers: dict[Splits, Design] = {}
        self._passed: Assessment | None = None

    def trial(self, step: Step, kind: Kind, splits: Splits) -> Trial:
        if (step, kind, splits) not in self._saved:
            with quiet():
                self._saved[step, kind, splits] = self._make(step, kind, splits)
            self._file.write(_SavedTrials(trials=tuple(self._saved.values())))
        saved = self._latest[kind, splits] = self._saved[step, kind, splits]
        if self._run.folder and kind != "search":
            write_text(self._run.folder / place_of(kind, splits), format_tle(saved.design))
        trial, criteria = saved.trial, self._criteria
        log.info("%s: %s. %s.", trial.name, criteria.deciding_metrics(trial.verified), criteria.status(trial))
        return trial

    def set_covers(self) -> Iterator[Splits]:
        """Yield the ever smaller results of the set cover, each ready for its trial."""
        offer, *others = self._offers
        if others or any(saved.step != "cover" and saved.trial.satellites for saved in self._saved.values()):
            yield from [splits for step, _, splits in self._saved if step == "cover"]  # of a resumed sizing
            return

        most = min(offer.satellites, offer.planes)
        for design in smaller_fleets(lambda count: self.problem((Split(offer.group, count, count),)), most):
            splits = (Split(offer.group, len(design), len(design)),)
            self._covers[splits] = design
            yield splits

    def design(self, trial: Trial) -> Design:
        return self._latest[trial.kind, trial.splits].design

    def problem(self, splits: Splits) -> DesignProblem:
        with quiet():
            return optimization_problem(settings_of(splits, self._run.settings), self._terms)

    def assessment(self, splits: Splits, design: Design) -> Assessment:
        """Return a design as a result measures it. The latest that met its requirements is cached."""
        if self._passed and self._passed.design.satellites == design:
            return self._passed
        assessment = Assessment(self.problem(splits), design)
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
        # Over a mission life, the search measured its baselines in other windows than the result's.
        keys = _SEARCH_FIELDS if search.lifetime else (*_SEARCH_FIELDS, *_BASELINE_FIELDS)
        return {key: getattr(search, key) for key in keys}

    def _make(self, step: Step, kind: Kind, splits: Splits) -> _Saved:
        earlier, standing = self._latest.get((kind, splits)), self._criteria.standing
        if earlier and step == "verify":
            return self._verified(earlier).model_copy(update={"step": step})
        problem = self.problem(splits)
        if step == "search":
            name, design = None, self._search(splits).satellites
        elif step == "cover":
            name, design = None, self._covers[splits]
        else:
            name, design = best_pattern(problem, is_thorough=step == "rescan")
        metrics, days, errors = _in_validation_windows(problem, design)
        if earlier and standing(earlier.trial.verified) <= standing(metrics):
            return earlier.model_copy(update={"step": step})

        # The default minimum separation may be out of reach, so only a stated one can fail a trial.
        distance_km = problem.settings.stated_distance_km
        too_close = bool(distance_km and not clearance_on_station(problem, design, distance_km).is_clear)
        over_budget = not keeps_budgets(problem, design)
        is_allowed = not (too_close or over_budget)
        excess = self._criteria.excesses(metrics)
        error = np.array([errors.get(bound.key, 0.0) for bound in self._criteria.bounds()])
        is_marginal = (excess <= error).all() and (excess > -_CLEAR_ERRORS * error).any()
        verified = [saved for saved in self._latest.values() if saved.trial.is_final]
        if is_marginal and verified:  # similar designs have a similar bias in the same windows
            excess = excess + (error > 0) * np.array(verified[-1].bias) + _PAIRED_ERRORS * error
        trial = Trial(
            kind=kind,
            splits=splits,
            cost=cost_of(self._offers, splits),
            pattern=name,
            verified=metrics,
            sample_days=days,
            is_final=False,
            too_close=too_close,
            over_budget=over_budget,
            meets=is_allowed and bool((excess <= 0).all()),
        )
        saved = _Saved(step=step, trial=trial, design=design)
        is_affordable = len(verified) * timeline_work(problem) <= _MARGINAL_WORK
        if len(splits) > 1:  # until a mix of groups succeeds, those tried are far from the cheapest
            is_affordable &= any(other.trial.meets for other in self._latest.values())
        return self._verified(saved) if is_allowed and is_marginal and is_affordable else saved

    def _verified(self, saved: _Saved) -> _Saved:
        """Return a trial as a result would measure it, usually over the whole mission life."""
        assessment = self.assessment(saved.trial.splits, saved.design)
        _, is_apart, limits = assessment.checks()
        metrics = assessment.design.quoted.verified()
        too_close = not is_apart and bool(self._run.settings.stated_distance_km)
        meets = all(limit.is_met for limit in limits) and not too_close
        outcome = {"verified": metrics, "too_close": too_close, "meets": meets}
        trial = saved.trial.model_copy(update=outcome | {"sample_days": 0, "is_final": True})
        bias = self._criteria.excesses(metrics) - self._criteria.excesses(saved.trial.verified)
        return saved.model_copy(update={"trial": trial, "bias": tuple(bias.tolist())})

    def _search(self, splits: Splits) -> Result:
        """Return the run of a search that starts from the set cover of this size, or else its pattern."""
        if splits in self._searches:
            return self._searches[splits]
        cover = self._latest.get(("cover", splits))
        start = cover if cover and cover.trial.meets else self._latest["walker", splits]
        settings = self._search_settings(self.problem(splits), start.design)
        if start is cover:
            only_polish = {"starts": ["given"], "recipe": PLACE_PASSES, "effort": _EFFORT}
            settings = settings.replace({f"method.{key}": value for key, value in only_polish.items()})
        place = place_of("search", splits)
        folder = self._run.folder and self._run.folder / place
        source = self._run.settings.resume and self._run.settings.resume / place
        if source and (source / SETTINGS_FILE).exists():
            settings = settings.replace({"resume": source})
        for begun in (folder, source):
            if begun and (begun / SETTINGS_FILE).exists():
                settings = migrations.trial_as_begun(settings, stored_settings(begun))
        log.info("Optimizing from %s.", start.trial.name)
        result = self._searches[splits] = optimize(settings, folder, terms=self._terms)
        if result.status != "done":
            raise ArithmeticError(f"The search in {place} failed. {result.error}")
        return result

    def _search_settings(self, problem: DesignProblem, start: Design) -> Settings:
        settings = problem.settings
        share = _THOROUGH_EFFORT if recipe_name(problem) == "thorough" else _EFFORT
        changes: dict[str, Any] = dict.fromkeys(("report", "czml", "access_intervals"), False)
        changes |= {"logger.name": "csv", "method.effort": max(share * settings.method.effort, _MIN_EFFORT)}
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


def _in_validation_windows(problem: DesignProblem, design: Design) -> tuple[Verified, int, dict[str, float]]:
    """Measure a design in as many validation windows as it takes to tell whether it meets the requirements.

    Returns:
        Its metrics; the number of windows, or 0 if there is no mission life; and by each requirement's key
        the standard error of its excess, which is 0 for a worst case.
    """
    validation = Validation(problem)
    limits, days = validation.limits, validation.windows
    is_mean = np.array([not limit.is_worst_case for limit in limits], bool)
    evaluation, error = Evaluation.of(days[: validation.first_look], design), np.zeros(len(limits))
    while problem.lifetime_min and len(evaluation) > 1:
        excess = np.array([evaluation.excess(limit) for limit in limits])
        daily = [[day.excess(limit) for limit in limits] for day in evaluation.by_window()]
        error = is_mean * np.std(daily, axis=0, ddof=1) / math.sqrt(len(daily))
        # More windows can make a worst case worse, but never better.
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
