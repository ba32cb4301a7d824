"""Ranking stored runs. Groups that differ only in how a design was sought are the rows of one `Comparison`.

All seeds are measured in the same test windows, so more seeds do not shrink the error of that sample. A
confidence interval therefore has two parts, one from the seeds and one from the windows, which add in
quadrature.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit  # this is scipy.stats.t.ppf, which is slower to import

from orbitune.metrics.registry import OPTIONAL_TERMS
from orbitune.records import CheckedLimit, ObjectiveResult, RunRecord
from orbitune.report import requirements
from orbitune.settings.base import Role, is_within
from orbitune.settings.objectives import LossWeights
from orbitune.settings.root import role_of
from orbitune.settings.running import TARGET
from orbitune.studies.stored_runs import Group, StoredRun, labels_of, split, split_by_settings

CONFIDENCE = 0.95
BASELINE = "Best symmetric pattern"
# The keys that each command is given to evaluate, or chooses by itself. They are no part of its problem.
_DESIGN_KEYS = {
    "optimize": ("design",),
    "evaluate": ("design", "constellation", "fleet"),
    "size": ("constellation.planes", "constellation.per_plane"),
}
_WEIGHT_KEYS = {term.stands_for: term.weight_key for term in OPTIONAL_TERMS.values()}  # under `objective`
_DEFAULT_WEIGHTS = LossWeights()  # which rank runs whose own losses differ


class Interval(NamedTuple):
    mean: float
    low: float | None = None  # None for one seed, or one test window
    high: float | None = None


class Score(NamedTuple):
    loss: float  # of one run
    by_day: Mapping[
        float, float
    ]  # in each test window, by its mission day, if those are a sample; else empty


def paired(one: Mapping[int, Score], other: Mapping[int, Score]) -> Interval | None:
    """Return the mean of `one` minus `other`, over the seeds that both have."""
    return _interval([_difference(one[seed], other[seed]) for seed in one if seed in other])


def _difference(one: Score, other: Score) -> tuple[float, float]:
    """Return the difference of two losses, and the half-width of its interval from the test windows."""
    shared = {day: loss - other.by_day[day] for day, loss in one.by_day.items() if day in other.by_day}
    if one.by_day.keys() == other.by_day.keys():
        return one.loss - other.loss, _days_margin(shared)
    if shared and not any(shared.values()):  # it is one design, measured in more windows and in fewer
        return 0.0, 0.0
    return one.loss - other.loss, math.hypot(_days_margin(one.by_day), _days_margin(other.by_day))


def _days_margin(by_day: Mapping[float, float]) -> float:
    """The windows are evenly spread, so a slow trend adds no error. Successive differences omit it."""
    if len(by_day) < 2:
        return math.inf if by_day else 0.0
    steps = np.diff([by_day[day] for day in sorted(by_day)])
    return _critical_t(len(steps)) * math.sqrt(np.mean(steps**2) / 2 / len(by_day))


def _interval(seeds: Sequence[tuple[float, float]]) -> Interval | None:
    """Return the mean over seeds, from each seed's value and its margin from the test windows."""
    if not seeds:
        return None
    values, days_margins = zip(*seeds, strict=True)
    mean = fmean(values)
    if len(values) < 2 or math.inf in days_margins:
        return Interval(mean)
    margin = math.hypot(seeds_margin(values), fmean(days_margins))
    return Interval(mean, mean - margin, mean + margin)


def seeds_margin(values: Sequence[Any]) -> Any:
    """Return the half-width of Student's interval for the mean of two or more seeds' numbers or arrays."""
    return _critical_t(len(values) - 1) * np.std(values, 0, ddof=1) / math.sqrt(len(values))


def _critical_t(degrees_of_freedom: int) -> float:
    return float(stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2))


class Standing(NamedTuple):
    """A row of a comparison. The baseline has one too, with no group."""

    label: str
    group: Group | None
    losses: dict[int, Score]  # by seed
    from_best: Interval | None = None
    from_baseline: Interval | None = None
    outcomes: tuple[int, ...] = ()  # how many runs are better than the baseline, equal to it and worse
    met: float | None = None  # the share of its runs that meet every requirement
    evaluations: float | None = None
    seconds: float | None = None

    @property
    def loss(self) -> Interval | None:
        return _interval([(score.loss, _days_margin(score.by_day)) for score in self.losses.values()])


class Comparison:
    """The groups that solve one problem, ranked by a measure that is the same for all.

    Attributes:
        label: the name of the problem, which is empty if there is no other.
        labels: the name of each group within the problem.
        runs: the finished runs, the best first.
        has_one_loss: whether all runs have the same loss. If not, the default loss ranks them.
        is_one_problem: false only if a tuning has varied the problem itself.
    """

    def __init__(self, label: str, labels: dict[Group, str]) -> None:
        self.label = label
        self.labels = labels
        runs = [run for group in labels for run in group.done]
        have_losses = all("verified_loss" in run.metrics for run in runs)
        self.has_one_loss = have_losses and len(split(runs, _loss_settings)) == 1
        self.is_one_problem = len(split(runs, _problem_of)) == 1
        self._is_tuning = self.has_one_loss and all("validation_loss" in run.metrics for run in runs)
        self.runs = sorted(runs, key=self._order)

    @cached_property
    def baseline_runs(self) -> dict[StoredRun, StoredRun]:
        """For each run, the run whose pattern is its baseline.

        Each scanned for its own loss. If those differ, the best pattern by the default loss serves for all.
        """
        losses = {
            run: (not run.pattern.meets_limits, loss)
            for run in self.runs
            if run.pattern and (loss := self._baseline_loss(run)) is not None
        }
        if self.has_one_loss or not (self.is_one_problem and losses):
            return {run: run for run in self.runs}
        return dict.fromkeys(self.runs, min(losses, key=losses.__getitem__))

    @cached_property
    def standings(self) -> list[Standing]:
        """The best row first, and the baseline last."""
        rows: list[Standing] = []
        for group in sorted(self.labels, key=self._group_order):
            losses = self._scores(group.done)
            outcomes = [self._outcome(run) for run in group.done]
            row = Standing(
                self.labels[group],
                group,
                losses,
                from_best=paired(losses, rows[0].losses) if rows else None,
                from_baseline=paired(losses, self._scores(group.done, of_baseline=True)),
                outcomes=() if None in outcomes else tuple(map(outcomes.count, (1, 0, -1))),
                met=_mean(group.done, "meets_requirement"),
                evaluations=_mean(group.done, "evaluations"),
                seconds=_mean(group.done, "seconds"),
            )
            rows.append(row)
        if losses := self._scores(self.runs, of_baseline=True):
            met = [run.pattern.meets_limits for run in self.baseline_runs.values() if run.pattern]
            share_met = fmean(met) if met and any(row.met is not None for row in rows) else None
            seconds = _mean(self.runs, "baselines_seconds")
            rows.append(Standing(BASELINE, None, losses, met=share_met, seconds=seconds))
        return rows

    @property
    def criterion(self) -> str:
        """A sentence on what the runs are ranked by."""
        loss = "the verified loss in the validation windows" if self._is_tuning else "the verified loss"
        if not self.has_one_loss:
            loss = (
                f"the default loss, since their own differ: {_DEFAULT_WEIGHTS.revisit_weight:g} × the mean "
                "maximum revisit time in minutes, minus the coverage as a fraction, both verified"
            )
        if self.runs[0].job == "size":
            return f"Runs that meet the requirements are ranked by cost, and then by {loss}."
        return f"Runs are ranked by {loss}."

    @property
    def finding(self) -> str:
        """Which row is the best, and whether its lead is significant. It is empty if there is only one."""
        if len(self.labels) < 2:
            return ""
        best, second = self.standings[:2]
        orders = sorted(map(self._group_order, self.labels))
        if orders[0][:-1] != orders[1][:-1]:
            lead = "is in requirements met or in cost, which count before the loss"
        elif second.from_best is None or second.from_best.low is None:
            lead = "cannot be tested for significance, with so few seeds or test windows"
        else:
            lead = f"{'is' if second.from_best.low > 0 else 'is not'} statistically significant"
        return f"Best configuration: {best.label}. Its lead over {second.label} {lead}."

    def warnings(self) -> Iterator[str]:
        outcomes = set(map(self._outcome, self.runs))
        if outcomes <= {0, -1} and (pattern := self.baseline_runs[self.runs[0]].pattern):
            start = "Every run is worse than" if outcomes == {-1} else "No run improved on"
            yield f"{start} the baseline, which is the best symmetric pattern ({pattern.name})."
        if not self.is_one_problem:
            yield "The tuning changed the problem itself, so the best run may just have the easiest one."

    def _order(self, run: StoredRun) -> tuple[float, ...]:
        """Return a key that sorts by the requirements, then by a sizing's cost, and then by the loss."""
        loss = run.metrics["validation_loss"] if self._is_tuning else self._loss(run)
        is_met = run.metrics.get("meets_requirement", 1)
        return 1 - is_met, run.metrics.get("cost", 0.0) if is_met else math.inf, loss

    def _group_order(self, group: Group) -> list[float]:
        return [fmean(part) for part in zip(*map(self._order, group.done), strict=True)]

    def _outcome(self, run: StoredRun) -> int | None:
        """Return 1, 0 or -1 for better than the baseline, equal or worse. Requirements count first."""
        scanned = self.baseline_runs[run]
        loss, baseline = self._loss(run), self._baseline_loss(scanned)
        if baseline is None or scanned.pattern is None:
            return None
        if math.isclose(loss, baseline):
            return 0
        if self.has_one_loss:
            return -1 if scanned.pattern.wins else 1
        misses = not run.metrics.get("meets_requirement", 1)
        return 1 if (misses, loss) < (not scanned.pattern.meets_limits, baseline) else -1

    def _loss(self, run: StoredRun) -> float:
        if self.has_one_loss:
            return run.metrics["verified_loss"]
        return _DEFAULT_WEIGHTS.loss_of(run.result.verified)

    def _baseline_loss(self, run: StoredRun) -> float | None:
        """Return the baseline's loss in this run's test windows."""
        if self.has_one_loss:
            return run.pattern.verified_loss if run.pattern else None
        record = run.result.lifetime or run.result
        metrics: Any = record.best_symmetric or record.best_walker
        return _DEFAULT_WEIGHTS.loss_of(getattr(metrics, "verified", metrics)) if metrics else None

    def _scores(self, runs: Iterable[StoredRun], of_baseline: bool = False) -> dict[int, Score]:
        """Return the scores of runs, or of their baselines, by seed. Repeats of a seed count as one."""
        by_seed = defaultdict(list)
        for run in runs:
            scored = self.baseline_runs[run] if of_baseline else run
            loss = self._baseline_loss(scored) if of_baseline else self._loss(scored)
            if loss is not None:
                by_seed[run.settings["seed"]].append(Score(loss, self._daily_losses(scored, of_baseline)))
        return {seed: Score(fmean(s.loss for s in alike), alike[0].by_day) for seed, alike in by_seed.items()}

    def _daily_losses(self, run: StoredRun, of_baseline: bool) -> dict[float, float]:
        """Return the part of the loss that varies between the test windows, if those are a sample."""
        if not run.result.lifetime or run.result.lifetime.is_timeline:
            return {}
        column = "verified"
        if of_baseline:
            column = "best_symmetric" if run.result.lifetime.best_symmetric else "best_walker"
        objectives: dict[str, ObjectiveResult] = {"objective": run.result}
        if self.has_one_loss:
            objectives |= {f"extra_objectives.{name}": o for name, o in run.result.extra_objectives.items()}
        losses: dict[float, float] = defaultdict(float)
        for section, objective in objectives.items():
            weights, term_weights = _DEFAULT_WEIGHTS, {}
            if self.has_one_loss:
                stated = {key: run.settings[f"{section}.{key}"] for key in LossWeights.model_fields}
                weights, term_weights = LossWeights(**stated), _term_weights(run)
            for day in objective.lifetime.windows if objective.lifetime else ():
                if metrics := getattr(day, column):
                    terms = sum(weight * getattr(metrics, name, 0.0) for name, weight in term_weights.items())
                    losses[day.offset_days] += weights.loss_of(metrics) + terms
        return losses


def compare(groups: Sequence[Group], keys: Sequence[str]) -> list[Comparison]:
    """Return a comparison for each problem. Of the `keys`, those that no problem varies name the problems."""
    ranked = [group for group in groups if group.done and not group.done[0].is_of_trade]
    problems = []
    for problem in split(ranked, lambda group: _tuning_of(group.done[0]) or _problem_of(group.done[0])):
        by_loss = split(problem, lambda group: _loss_settings(group.done[0]))
        # If every loss has several rows, each is a problem. Otherwise it is the loss that is being studied.
        problems += by_loss if min(map(len, by_loss)) > 1 else [problem]

    firsts = [[group.done[0] for group in problem] for problem in problems]  # a run for each group
    row_keys = [key for key in keys if any(len(split_by_settings(runs, [key])) > 1 for runs in firsts)]
    names = labels_of([runs[0] for runs in firsts], [key for key in keys if key not in row_keys])
    if len(set(names)) < len(names):
        names = [f"{name} (problem {n})" if name else f"Problem {n}" for n, name in enumerate(names, 1)]
    comparisons = []
    for name, problem, runs in zip(names, problems, firsts, strict=True):
        labeled = zip(problem, labels_of(runs, row_keys), strict=True)
        labels = {group: label or group.label for group, label in labeled}
        comparisons.append(Comparison(name if len(problems) > 1 else "", labels))
    return comparisons


def smallest_margins(results: Iterable[RunRecord]) -> list[CheckedLimit]:
    """Return each requirement as it stands in the result that has the smallest margin in it."""
    limits = (limit for result in results for limit in requirements.stated(result))
    return [
        min(alike, key=lambda limit: (limit.is_met, math.inf if limit.margin is None else limit.margin))
        for alike in split(limits, lambda limit: (limit.name, limit.metric.label, limit.limit))
    ]


def _tuning_of(run: StoredRun) -> str:
    """A tuning is one problem, whatever it varied, since it was asked for the best of its jobs."""
    return str(run.folder.parent) if "validation_loss" in run.metrics else ""


def _problem_of(run: StoredRun) -> object:
    """Return what runs of one problem have in common, whatever their loss."""
    design = _DESIGN_KEYS.get(run.job, ())
    keys = [key for key in run.settings if role_of(key) is Role.PROBLEM and not is_within(key, design)]
    satellites = None if run.job == "size" else run.metrics.get("satellites")
    return run.job, {key: run.settings[key] for key in keys}, satellites, run.metrics["lifetime_days"]


def _loss_settings(run: StoredRun) -> object:
    return {key: value for key, value in run.settings.items() if role_of(key) is Role.LOSS}


def _term_weights(run: StoredRun) -> dict[str, float]:
    """Return the weight in a run's loss of each further metric and each user's term, by the metric's name."""
    weights = {}
    for metric in run.result.further_metrics:
        if key := _WEIGHT_KEYS.get(metric.name):
            weight = run.settings.get(f"objective.{key}", 0.0)
            weights[metric.name] = -weight if metric.sense == "higher" else weight
        elif f"terms.{metric.name}.{TARGET}" in run.settings:
            weights[metric.name] = run.settings.get(f"terms.{metric.name}.weight", 1.0)
    return weights


def _mean(runs: Iterable[StoredRun], name: str) -> float | None:
    values = [run.metrics[name] for run in runs if name in run.metrics]
    return fmean(values) if values else None
