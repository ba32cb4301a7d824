"""Comparing stored runs: which are repeats of each other, which solve one problem, and which are best.

Runs that differ only in their seed form a `Group`. Groups that differ only in how a design was sought solve
one problem, and are the rows of one `Comparison`.

All seeds are measured on the same test days, so more seeds do not shrink the error of that sample of days.
A confidence interval therefore has two parts, one from the seeds and one from the days, which add in
quadrature.
"""

import json
import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path, PurePath
from statistics import fmean
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import ValidationError

from orbitune.errors import InputError
from orbitune.metrics.registry import OPTIONAL_TERMS
from orbitune.records import ObjectiveResult, Pattern, Sampled, Table, Verified
from orbitune.result import Result
from orbitune.runs.folder import RESULT_FILE, SETTINGS_FILE, stored_record
from orbitune.runs.store import read_result, read_table
from orbitune.settings import migrations
from orbitune.settings.base import Role, dotted, is_within
from orbitune.settings.objectives import LossWeights
from orbitune.settings.root import Settings, role_of
from orbitune.settings.running import INERT, TARGET
from orbitune.studies import STUDIES

CONFIDENCE = 0.95
BASELINE = "Best regular pattern"
JOB = "job"  # the command of a run, which stands beside the keys of its settings
FIGURES = (
    *(f"verified_{name}" for name in Verified.model_fields),
    *(f"sampled_{name}" for name in Sampled.model_fields),
    "verified_loss",
    "satellites",
    "meets_requirement",  # 1 or 0, for a run with limits
    "cost",  # of a sizing's fleet
    "evaluations",
    "seconds",  # of the method, which for the search includes the next
    "baselines_seconds",  # that finding them took, in whichever job of the sweep
    "validation_loss",  # of a tuning's job
    "lifetime_days",  # over which the verified ones are; 0 for the configured windows
)
# The keys that each command is given to judge, or chooses by itself, and which so are no part of its problem.
_ANSWER_KEYS = {
    "optimize": ("design",),
    "evaluate": ("design", "constellation", "fleet"),
    "size": ("constellation.planes", "constellation.per_plane"),
}
# In the name of a class or a function: the module of one of torch's or Lightning's, and a user's digests.
_NAME_CLUTTER = re.compile(r"^(torch\.optim|lightning\.pytorch)[a-z_.]*\.| (#|code=)[0-9a-f]{12}")
_DEFAULT_WEIGHTS = LossWeights()  # which rank runs whose own losses differ
_EMPTY_RESULT = Result.model_validate({"job": "evaluate"})  # of a run that has left no readable one

Item = TypeVar("Item")


# Stored runs


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A run's folder, in whatever state it was left."""

    folder: Path
    place: str  # the folder, relative to the one that is summarized
    status: str  # done, failed, interrupted, unfinished or damaged
    reason: str = ""  # why it is not done
    job: str = ""
    settings: dict[str, Any] = field(default_factory=dict)  # by dotted key; empty if they are not valid
    result: Result = _EMPTY_RESULT
    figures: dict[str, float] = field(default_factory=dict)  # those of FIGURES that it has, among others

    @property
    def is_done(self) -> bool:
        return self.status == "done"

    @property
    def pattern(self) -> Pattern | None:
        """Its baseline, which is the stronger of the regular patterns."""
        return self.result.best_symmetric_pattern or self.result.best_walker_pattern

    @property
    def head_start_s(self) -> float:
        """The seconds before its history begins, in which a search found the patterns that it starts from."""
        if self.settings["method.name"] == "search" and "walker" in self.settings["method.starts"]:
            return self.figures.get("baselines_seconds", 0.0)
        return 0.0

    @cached_property
    def history(self) -> Table:
        return _table_or_empty(self.folder / "history.csv")

    def value_of(self, key: str) -> Any:
        """Return a setting. Where code stands in for a built-in choice, that is its `_target_`."""
        return self.job if key == JOB else self.settings.get(key, self.settings.get(f"{key}.{TARGET}"))

    def has(self, key: str) -> bool:
        """Return whether it has this setting at all. It lacks the arguments of other runs' code."""
        return key in self.settings or self.value_of(key) is not None

    def text_of(self, key: str) -> str:
        """Return a setting as it would be typed."""
        return _as_typed(self.value_of(key)) if self.settings and self.has(key) else ""


def find_runs(root: Path) -> list[StoredRun]:
    """Return the runs in or below `root`, in the order of their folders' names, with numbers as numbers."""
    if not os.path.isdir(root):  # noqa: PTH112  (Path.is_dir raises for a long name)
        raise InputError(f"{root}: is not a folder. Give the folder of a sweep, such as outputs/SWEEP.")
    runs, remark = [], ""
    for parent, children, files in os.walk(root):
        visible = (name for name in children if not name.startswith("."))
        children[:] = sorted(visible, key=lambda name: (len(name) if name.isdigit() else 0, name))
        if RESULT_FILE not in files and SETTINGS_FILE not in files:
            continue
        run = _read_run(Path(parent), Path(parent).relative_to(root).as_posix())
        if run.job in (*STUDIES, "size"):
            children.clear()  # the runs below it are its own trials
        if run.job in STUDIES:
            remark = " It holds only trades, landscapes or calibrations, which have pages of their own."
        else:
            runs.append(run)
    if not runs:
        raise InputError(f"{root}: has no run in or below it.{remark}")
    # Keeping the distance is worth a column only if some run does not keep it, or has limits.
    if any("meets_requirement" in run.figures for run in runs):
        for run in runs:
            if run.is_done and run.result.separation:
                run.figures.setdefault("meets_requirement", 1)
    return runs


def _read_run(folder: Path, place: str) -> StoredRun:
    try:
        if not (folder / RESULT_FILE).exists() and (record := stored_record(folder)):
            reason = f"There is no {RESULT_FILE}: the job is still running, or was killed."
            settings = dotted(record["settings"])
            return StoredRun(folder, place, "unfinished", reason, str(record.get("job")), settings)
        stored = read_result(folder)
        if stored.get("job") in STUDIES:
            return StoredRun(folder, place, str(stored.get("status")), job=stored["job"])
        result = Result.model_validate(stored)
    except InputError as error:
        return StoredRun(folder, place, "damaged", str(error).removeprefix(f"{folder}{os.sep}"))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        return StoredRun(folder, place, "damaged", f"{RESULT_FILE}: {key} is missing or wrong.")
    try:
        settings = dotted(Settings(**result.config).as_dict()) if result.config else {}
    except (InputError, TypeError):
        settings = {}
    if result.status != "done":
        reason = result.error or "A signal stopped it. Run it again in its folder to go on."
        return StoredRun(folder, place, result.status, reason, result.job, settings, result)
    if result.metrics is None:
        return StoredRun(folder, place, "damaged", f"{RESULT_FILE}: has no metrics.", result.job)
    # A finished run's figures stand even if this release would refuse its settings.
    settings = settings or dotted(Settings().as_dict()) | dotted(result.config)
    run = StoredRun(folder, place, "done", "", result.job, settings, result)
    run.figures.update(_figures(run, stored.get("sizing")))
    if "optimize_s" in result.timings:
        run.figures["seconds"] = result.timings["optimize_s"] + run.head_start_s
    return run


def _figures(run: StoredRun, sizing: Any) -> dict[str, float]:
    """Return a finished run's figures. `sizing` is that section of its `result.json`, if it has one."""
    result = run.result
    kinds = [*(result.metrics or ()), ("verified", result.verified)]  # the life's take precedence
    figures = {f"{kind}_{name}": value for kind, metrics in kinds for name, value in metrics or ()}
    satellites = len(_table_or_empty(run.folder / "elements.csv").get("name", ())) + result.fixed_satellites
    figures |= {
        "verified_loss": result.verified_loss,
        "satellites": satellites or None,
        "evaluations": result.evaluations,
        "seconds": result.timings.get("total_s"),
        "baselines_seconds": result.timings.get("baselines_s", result.timings.get("best_walker_s")),
        "validation_loss": result.validation_loss,
        "lifetime_days": result.lifetime.days if result.lifetime else 0.0,
    }
    checks = [limit.is_met for limit in result.limits]
    if result.separation and not result.separation.is_kept:
        checks.append(False)
    sizing = dotted(migrations.upgrade_sizing(sizing)) if isinstance(sizing, dict) else {}
    if "chosen.meets" in sizing:
        checks = [sizing["chosen.meets"]]
        figures["cost"] = sizing.get("chosen.cost", 0.0)
    if checks:
        figures["meets_requirement"] = int(all(checks))
    return {name: value for name, value in figures.items() if value is not None}


def _table_or_empty(path: Path) -> Table:
    try:
        return read_table(path)
    except (InputError, OSError):
        return {}


def _as_typed(value: Any) -> str:
    if isinstance(value, list):
        return _as_typed(value[0]) if len(value) == 1 else f"[{','.join(map(_as_typed, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return value.removeprefix(INERT) if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


# Groups of runs that differ only in their seed


@dataclass(frozen=True, eq=False)
class Group:
    label: str
    runs: list[StoredRun]

    @cached_property
    def done(self) -> list[StoredRun]:
        return [run for run in self.runs if run.is_done]


def group_runs(runs: Sequence[StoredRun]) -> tuple[list[Group], list[str]]:
    """Return the groups, and the fewest keys that tell them apart. A run with invalid settings is in none."""
    runs = [run for run in runs if run.settings]

    def count(*keys: str) -> int:
        return len(_split_by_settings(runs, keys))

    every_key = dict.fromkeys([JOB, *(key for run in runs for key in run.settings)])
    varied = [key for key in every_key if count(key) > 1]
    keys = [key for key in varied if role_of(key) is not Role.RECORDING and key != "seed"]
    repeated = {f"{key}.{TARGET}" for key in keys}  # `value_of` gives these under the shorter key
    keys = [key for key in keys if key not in repeated]
    # A name that follows the seed, as name=try_${seed} does, must not split a group.
    splits_groups = count(*keys, "name") > count(*keys)
    follows_seed = splits_groups and count(*keys, "seed", "name") == count(*keys, "seed")
    if "name" in varied and not follows_seed:
        keys.insert(0, "name")
    # Where several keys say the same, `name` is kept first, and then those that the command set.
    typed = {key for run in runs for key in re.findall(r"([\w.]+)=", run.result.command or "")}
    typed |= {f"{section}.{choice}" for section in typed for choice in ("name", "kind", TARGET)}
    if f"method.{TARGET}" in typed:  # a user's method is named after its code
        typed.add("method.name")
    # An argument that only some runs' code takes may tell them apart, but does not say which code that is.
    arguments = {key for key in keys if not key.endswith(TARGET) and not all(run.has(key) for run in runs)}
    for key in sorted(keys, key=lambda key: (key == "name", key in typed, -keys.index(key))):
        others = [other for other in keys if other != key and (key in arguments or other not in arguments)]
        if count(*others) == count(*others, key):
            keys.remove(key)

    members = _split_by_settings(runs, keys)
    labelled = zip(_labels([member[0] for member in members], keys), members, strict=True)
    return [Group(label or str(member[0].settings["name"]), member) for label, member in labelled], keys


def _split(items: Iterable[Item], key: Callable[[Item], object]) -> list[list[Item]]:
    """Return the lists of items that have the same key, in the order in which each first appears."""
    parts = defaultdict(list)
    for item in items:
        parts[json.dumps(key(item), sort_keys=True)].append(item)  # as text, since a list has no hash
    return list(parts.values())


def _split_by_settings(runs: Iterable[StoredRun], keys: Sequence[str]) -> list[list[StoredRun]]:
    return _split(runs, lambda run: [run.value_of(key) for key in keys])


def _labels(runs: Sequence[StoredRun], keys: Sequence[str]) -> list[str]:
    """Return each run's values of these keys, as text."""
    labels: list[list[str]] = [[] for _ in runs]
    for key in keys:
        is_shared = all(run.has(key) for run in runs)
        for label, text in zip(labels, _shortened([run.text_of(key) for run in runs]), strict=True):
            if text == "{}" or (not text and key.endswith(TARGET)):
                label.append(f"no {key.removesuffix(f'.{TARGET}')}")
            elif text:
                label.append(
                    text if is_shared or key.endswith(TARGET) else f"{key.rpartition('.')[2]}={text}"
                )
    return [", ".join(label) for label in labels]


def _shortened(texts: list[str]) -> list[str]:
    """Return the texts with the names of code, and absolute paths, cut to as little as tells them apart."""
    plain = [_NAME_CLUTTER.sub("", text) for text in texts]
    texts = plain if len(set(plain)) == len(set(texts)) else texts
    paths = [PurePath(text) for text in texts]
    for parts in range(1, max((len(path.parts) for path in paths), default=0)):
        short = [
            str(PurePath(*path.parts[-parts:])) if path.is_absolute() else text
            for path, text in zip(paths, texts, strict=True)
        ]
        if len(set(short)) == len(set(texts)):
            return short
    return texts


# Confidence intervals


class Interval(NamedTuple):
    mean: float
    low: float | None = None  # None for one seed, or one test day
    high: float | None = None


class Score(NamedTuple):
    """A run's loss."""

    loss: float
    by_day: Mapping[float, float]  # on each test day, if those are a sample of the life; else empty


def paired(one: Mapping[int, Score], other: Mapping[int, Score]) -> Interval | None:
    """Return the mean of `one` less `other`, over the seeds that both have."""
    return _interval([_difference(one[seed], other[seed]) for seed in one if seed in other])


def _difference(one: Score, other: Score) -> tuple[float, float]:
    """Return the difference of two losses, and the half-width of its interval from the sample of days."""
    shared = {day: loss - other.by_day[day] for day, loss in one.by_day.items() if day in other.by_day}
    if one.by_day.keys() == other.by_day.keys():
        return one.loss - other.loss, _days_margin(shared)
    if shared and not any(shared.values()):  # it is one design, measured on more days and on fewer
        return 0.0, 0.0
    return one.loss - other.loss, math.hypot(_days_margin(one.by_day), _days_margin(other.by_day))


def _days_margin(by_day: Mapping[float, float]) -> float:
    """The days are spread evenly, so a slow trend adds no error. Steps between neighbours leave it out."""
    if len(by_day) < 2:
        return math.inf if by_day else 0.0
    steps = np.diff([by_day[day] for day in sorted(by_day)])
    return _critical_t(len(steps)) * math.sqrt(np.mean(steps**2) / 2 / len(by_day))


def _interval(seeds: Sequence[tuple[float, float]]) -> Interval | None:
    """Return the mean over seeds, from each seed's value and its margin from the sample of days."""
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
    from scipy.special import stdtrit  # this is scipy.stats.t.ppf, whose import takes half a second more

    return float(stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2))


# The groups of one problem, side by side


class Standing(NamedTuple):
    """A row of a comparison. The baseline has one too, with no group."""

    label: str
    group: Group | None
    losses: dict[int, Score]  # by seed
    from_best: Interval | None = None
    from_baseline: Interval | None = None
    outcomes: tuple[int, ...] = ()  # how many of its runs beat the baseline, tie with it and lose
    met: float | None = None  # the share of its runs that keep every limit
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
        have_losses = all("verified_loss" in run.figures for run in runs)
        self.has_one_loss = have_losses and len(_split(runs, _loss_settings)) == 1
        self.is_one_problem = len(_split(runs, _problem_of)) == 1
        self._is_tuning = self.has_one_loss and all("validation_loss" in run.figures for run in runs)
        self.runs = sorted(runs, key=self._order)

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
            met = [run.pattern.meets_limits for run in self.runs if run.pattern]
            share_met = fmean(met) if met and any(row.met is not None for row in rows) else None
            seconds = _mean(self.runs, "baselines_seconds")
            rows.append(Standing(BASELINE, None, losses, met=share_met, seconds=seconds))
        return rows

    @property
    def measure(self) -> str:
        """What the runs are ranked by, in words."""
        words = "the verified loss on the validation days" if self._is_tuning else "the verified loss"
        if not self.has_one_loss:
            words = (
                "a common yardstick, as the runs' own losses do not compare: "
                f"{_DEFAULT_WEIGHTS.revisit_weight:g} × the mean longest gap in minutes, less the coverage "
                "as a fraction, both verified"
            )
        if self.runs[0].job != "size":
            return words
        if any(run.figures.get("cost") != run.figures.get("satellites") for run in self.runs):
            return f"the least cost that meets the requirement, then {words}"
        return f"the fewest satellites that meet the requirement, then {words}"

    @property
    def lead(self) -> str:
        """Which row is the best, and how sure that is. It is empty if there is only one."""
        if len(self.labels) < 2:
            return ""
        best, second = self.standings[:2]
        orders = sorted(map(self._group_order, self.labels))
        low = second.from_best.low if second.from_best else None
        if orders[0][:-1] != orders[1][:-1]:
            how = "as limits and cost count before the loss"
        elif low is None:
            how = "with too few seeds or test days to tell how surely"
        else:
            how = f"and its lead over {second.label} {'is beyond' if low > 0 else 'may be'} chance"
        return f"The best row is {best.label}, {how}."

    def warnings(self) -> Iterator[str]:
        outcomes = set(map(self._outcome, self.runs))
        if outcomes <= {0, -1} and (pattern := self.runs[0].pattern):
            start = "Every run lost to" if outcomes == {-1} else "No run beat"
            yield f"{start} the baseline, the best regular pattern ({pattern.name})."
        if not self.is_one_problem:
            yield "The tuning changed the problem itself, so the best may just have the easiest task."

    def _order(self, run: StoredRun) -> tuple[float, ...]:
        """Return a key that sorts by the limits first, then by a sizing's cost, and then by the loss."""
        loss = run.figures["validation_loss"] if self._is_tuning else self._loss(run)
        is_met = run.figures.get("meets_requirement", 1)
        return 1 - is_met, run.figures.get("cost", 0.0) if is_met else math.inf, loss

    def _group_order(self, group: Group) -> list[float]:
        return [fmean(part) for part in zip(*map(self._order, group.done), strict=True)]

    def _outcome(self, run: StoredRun) -> int | None:
        """Return 1 if a run beat its baseline, 0 for a tie and -1 if it lost. Limits count first."""
        loss, baseline = self._loss(run), self._baseline_loss(run)
        if baseline is None or run.pattern is None:
            return None
        if math.isclose(loss, baseline):
            return 0
        if self.has_one_loss:
            return -1 if run.pattern.wins else 1
        misses = not run.figures.get("meets_requirement", 1)
        return 1 if (misses, loss) < (not run.pattern.meets_limits, baseline) else -1

    def _loss(self, run: StoredRun) -> float:
        return (
            run.figures["verified_loss"]
            if self.has_one_loss
            else _DEFAULT_WEIGHTS.loss_of(run.result.verified)
        )

    def _baseline_loss(self, run: StoredRun) -> float | None:
        """Return the loss of the best regular pattern, on the days on which this run was tested."""
        if self.has_one_loss:
            return run.pattern.verified_loss if run.pattern else None
        record = run.result.lifetime or run.result
        metrics: Any = record.best_symmetric or record.best_walker
        return _DEFAULT_WEIGHTS.loss_of(getattr(metrics, "verified", metrics)) if metrics else None

    def _scores(self, runs: Iterable[StoredRun], of_baseline: bool = False) -> dict[int, Score]:
        """Return the scores of runs, or of their baselines, by seed. Repeats of a seed count as one."""
        by_seed = defaultdict(list)
        for run in runs:
            loss = self._baseline_loss(run) if of_baseline else self._loss(run)
            if loss is not None:
                by_seed[run.settings["seed"]].append(Score(loss, self._daily_losses(run, of_baseline)))
        return {seed: Score(fmean(s.loss for s in alike), alike[0].by_day) for seed, alike in by_seed.items()}

    def _daily_losses(self, run: StoredRun, of_baseline: bool) -> dict[float, float]:
        """Return the part of the loss that changes from day to day, if the test days are a sample."""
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

    def contest_of(group: Group) -> object:
        """A tuning was asked for the best of its jobs, whatever it varied."""
        run = group.done[0]
        return str(run.folder.parent) if "validation_loss" in run.figures else _problem_of(run)

    problems = []
    for contest in _split((group for group in groups if group.done), contest_of):
        by_loss = _split(contest, lambda group: _loss_settings(group.done[0]))
        # Several ways to each loss are a contest for each. Otherwise it is the loss that is being studied.
        problems += by_loss if min(map(len, by_loss)) > 1 else [contest]

    firsts = [[group.done[0] for group in problem] for problem in problems]  # a run for each group
    row_keys = [key for key in keys if any(len(_split_by_settings(runs, [key])) > 1 for runs in firsts)]
    names = _labels([runs[0] for runs in firsts], [key for key in keys if key not in row_keys])
    if len(set(names)) < len(names):
        names = [f"{name} (problem {n})" if name else f"Problem {n}" for n, name in enumerate(names, 1)]
    comparisons = []
    for name, problem, runs in zip(names, problems, firsts, strict=True):
        labelled = zip(problem, _labels(runs, row_keys), strict=True)
        labels = {group: label or group.label for group, label in labelled}
        comparisons.append(Comparison(name if len(problems) > 1 else "", labels))
    return comparisons


def _problem_of(run: StoredRun) -> object:
    """Return what runs of one problem have in common, whatever their loss."""
    answer = _ANSWER_KEYS.get(run.job, ())
    keys = [key for key in run.settings if role_of(key) is Role.PROBLEM and not is_within(key, answer)]
    satellites = None if run.job == "size" else run.figures.get("satellites")
    return run.job, {key: run.settings[key] for key in keys}, satellites, run.figures["lifetime_days"]


def _loss_settings(run: StoredRun) -> object:
    return {key: value for key, value in run.settings.items() if role_of(key) is Role.LOSS}


def _term_weights(run: StoredRun) -> dict[str, float]:
    """Return the weight in a run's loss of each further metric and each user's term, by the metric's name."""
    weights = {}
    for metric in run.result.further_metrics:
        if key := _weight_keys().get(metric.name):
            weight = run.settings.get(f"objective.{key}", 0.0)
            weights[metric.name] = -weight if metric.sense == "higher" else weight
        elif f"terms.{metric.name}.{TARGET}" in run.settings:
            weights[metric.name] = run.settings.get(f"terms.{metric.name}.weight", 1.0)
    return weights


@cache
def _weight_keys() -> dict[str | None, str | None]:
    """Return the key under `objective` that weights each built-in metric."""
    weighted = [term for term in OPTIONAL_TERMS.values() if term.weight_key]
    return {term(Settings()).stands_for: term.weight_key for term in weighted}


def _mean(runs: Iterable[StoredRun], figure: str) -> float | None:
    values = [run.figures[figure] for run in runs if figure in run.figures]
    return fmean(values) if values else None
