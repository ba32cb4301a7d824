"""Sorting finished runs into problems, and ordering those of each by a measure that is the same for all."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from orbitune.metrics.records import Verified
from orbitune.result import ObjectiveResult
from orbitune.runs.identity import is_within, problem_keys
from orbitune.settings.extensions import TARGET
from orbitune.settings.metrics import WEIGHT_KEYS
from orbitune.settings.mission import LossWeights
from orbitune.studies.summary.groups import Group
from orbitune.studies.summary.intervals import Score
from orbitune.studies.summary.runs import StoredRun

_LOSS = (
    *(f"objective.{name}" for name in (*WEIGHT_KEYS.values(), *LossWeights.model_fields)),
    *("extra_objectives", "penalties", "terms"),
)
# Beside the method, these leave the problem as it is: a start, and how finely or widely a design is measured.
_NOT_THE_TASK = (
    *("constellation.start", "constellation.pattern", "constellation.phasing"),
    *("window.samples", "window.test_days", "window.lifetime_days", "extra_metrics"),
)
# What a command is given to judge, or chooses by itself.
_THE_ANSWER = {
    "optimize": ("design",),
    "evaluate": ("design", "constellation", "fleet"),
    "size": ("constellation.planes", "constellation.per_plane"),
}
_COMMON = LossWeights()
# The further metrics that a loss may hold: the key of each one's weight, and its sign there.
_WEIGHTED_METRICS = {
    "least_elevation_deg": ("elevation_weight", -1),
    "mean_pdop": ("pdop_weight", 1),
    "mean_latency_min": ("latency_weight", 1),
    "p95_response_min": ("wait_weight", 1),
    "mean_excess_gap_min": ("required_gap_weight", 1),
}


class Ranking(NamedTuple):
    """The finished runs of one problem."""

    runs: list[StoredRun]  # the best first
    measure: str  # for the reader
    is_own_loss: bool  # whether all runs have one loss, and so need no common yardstick
    caveat: str = ""

    def loss(self, run: StoredRun) -> float:
        assert run.result
        return run.figures["verified_loss"] if self.is_own_loss else _common_loss(run.result.verified)

    def baseline_loss(self, run: StoredRun) -> float | None:
        """That of the best regular pattern, on the days on which this run was tested."""
        assert run.result
        if self.is_own_loss:
            return run.pattern.verified_loss if run.pattern else None
        record: Any = run.result.lifetime or run.result
        metrics = record.best_symmetric or record.best_walker
        return metrics and _common_loss(getattr(metrics, "verified", metrics))

    def score(self, run: StoredRun) -> Score:
        return Score(self.loss(run), self._by_day(run, "verified"))

    def baseline_score(self, run: StoredRun) -> Score | None:
        assert run.result
        loss, life = self.baseline_loss(run), run.result.lifetime
        column = "best_symmetric" if life and life.best_symmetric else "best_walker"
        return None if loss is None else Score(loss, self._by_day(run, column))

    def _by_day(self, run: StoredRun, column: str) -> dict[float, float]:
        """The part of the loss that changes from day to day, for a column of the result's test days."""
        assert run.result
        if not run.is_sampled:
            return {}
        losses: dict[float, float] = defaultdict(float)
        objectives: dict[str, ObjectiveResult] = {"objective": run.result}
        if self.is_own_loss:
            objectives |= {
                f"extra_objectives.{name}": own for name, own in run.result.extra_objectives.items()
            }
        for section, objective in objectives.items():
            weights = _weights(run, section) if self.is_own_loss else _COMMON
            for day in objective.lifetime.windows if objective.lifetime else ():
                if metrics := getattr(day, column):
                    losses[day.offset_days] += weights.loss_of(metrics)
                    losses[day.offset_days] += _further_loss(run, metrics) if self.is_own_loss else 0.0
        return dict(losses)

    def order(self, run: StoredRun) -> tuple[float, ...]:
        """Lower is better: the limits count first, then a sizing's cost, then the loss."""
        is_tuned = self.is_own_loss and all("validation_loss" in each.figures for each in self.runs)
        loss = run.figures["validation_loss"] if is_tuned else self.loss(run)
        is_met = run.figures.get("meets_requirement", 1)
        return 1 - is_met, run.figures.get("cost", 0.0) if is_met else math.inf, loss


def rankings(groups: Sequence[Group]) -> list[Ranking]:
    """One for each problem, in the order of the groups."""
    problems = []
    for task in _split([group for group in groups if group.done], _task_or_tuning):
        by_loss = _split(task, _loss)
        # Several ways to each loss are a contest for each. Otherwise it is the loss that is being studied.
        problems += by_loss if all(len(each) > 1 for each in by_loss) else [task]
    return [_ranked([run for group in problem for run in group.done]) for problem in problems]


def _ranked(runs: list[StoredRun]) -> Ranking:
    is_own_loss = len(set(map(_loss, runs))) == 1 and all("verified_loss" in run.figures for run in runs)
    if not is_own_loss:
        measure = (
            f"a common yardstick, as the runs' own losses do not compare: {_COMMON.revisit_weight:g} × "
            "the mean longest gap in minutes, less the coverage as a fraction, both verified"
        )
    else:
        measure = "the verified loss"
        if all("validation_loss" in run.figures for run in runs):
            measure += " on the validation days"
    if runs[0].job == "size":
        is_priced = any(run.settings.get("cost.per_plane") for run in runs)
        first = "least cost that meets" if is_priced else "fewest satellites that meet"
        measure = f"the {first} the requirement, then {measure}"
    ranking = Ranking(runs, measure, is_own_loss)
    if len(set(map(_task, runs))) > 1:
        caveat = "The tuning changed the problem itself, so the best may just have the easiest task."
        ranking = ranking._replace(caveat=caveat)
    return ranking._replace(runs=sorted(runs, key=ranking.order))


def _split(groups: Sequence[Group], key: Callable[[StoredRun], object]) -> list[list[Group]]:
    parts: dict[object, list[Group]] = {}
    for group in groups:
        parts.setdefault(key(group.done[0]), []).append(group)
    return list(parts.values())


def _task_or_tuning(run: StoredRun) -> object:
    """A tuning was asked for the best of its jobs, whatever it varied."""
    return run.folder.parent if "validation_loss" in run.figures else _task(run)


def _task(run: StoredRun) -> str:
    ignored = (*_LOSS, *_NOT_THE_TASK, *_THE_ANSWER.get(run.job, ()))
    keys = {key: value for key, value in problem_keys(run.settings).items() if not is_within(key, ignored)}
    satellites = None if run.job == "size" else run.figures.get("satellites")
    return json.dumps([run.job, keys, satellites, run.figures["lifetime_days"]], sort_keys=True)


def _loss(run: StoredRun) -> str:
    return json.dumps(
        {key: value for key, value in run.settings.items() if is_within(key, _LOSS)}, sort_keys=True
    )


def _weights(run: StoredRun, section: str) -> LossWeights:
    return LossWeights(**{name: run.settings[f"{section}.{name}"] for name in LossWeights.model_fields})


def _further_loss(run: StoredRun, metrics: Verified) -> float:
    """The weighted sum of those further metrics and user's terms that the metrics have."""
    loss = 0.0
    for name, value in (metrics.model_extra or {}).items():
        if name in _WEIGHTED_METRICS:
            key, sign = _WEIGHTED_METRICS[name]
            loss += sign * run.settings.get(f"objective.{key}", 0.0) * value
        elif f"terms.{name}.{TARGET}" in run.settings:
            loss += run.settings.get(f"terms.{name}.weight", 1.0) * value
    return loss


def _common_loss(metrics: Any) -> float:
    return float(_COMMON.loss(metrics.coverage_pct / 100, metrics.mean_max_revisit_min))
