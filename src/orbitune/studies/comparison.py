"""The rows of one problem side by side: their losses over seeds, beside the best row's and the baseline's.

Finding the runs below a folder, in whatever state they were left.

Runs that differ only in their seed, and the fewest settings that tell such groups apart.

Student's confidence intervals for a mean over seeds, and for a paired difference.

All seeds are measured on the same test days, so more seeds do not shrink the error of that sample of days.
An interval therefore has two parts, one from the seeds and one from the days, which add in quadrature.

Sorting finished runs into problems, and ordering those of each by a measure that is the same for all.
"""

import json
import math
import os
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path, PurePath
from statistics import fmean
from typing import Any, NamedTuple
from urllib.parse import quote

from pydantic import ValidationError

from orbitune.errors import InputError
from orbitune.records import Sampled, Verified
from orbitune.report import formats
from orbitune.report.formats import TextTable
from orbitune.result import ObjectiveResult, Pattern, Result, Table
from orbitune.runs.folder import RESULT_FILE, SETTINGS_FILE, read_json
from orbitune.runs.identity import RECORDING, counts, is_within, problem_keys
from orbitune.runs.store import read_result, read_table
from orbitune.settings.base import dotted
from orbitune.settings.migrations import FORMAT_VERSION, from_stored
from orbitune.settings.objectives import WEIGHT_KEYS, LossWeights
from orbitune.settings.root import Settings
from orbitune.settings.running import INERT, TARGET
from orbitune.studies import STUDIES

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


@dataclass(frozen=True, eq=False)
class StoredRun:
    folder: Path
    place: str  # the folder, from the one that is summarized
    status: str  # done, failed, interrupted, unfinished or damaged
    reason: str = ""  # why it is not done
    job: str = ""
    settings: dict[str, Any] = field(default_factory=dict)  # by dotted key; empty if they were not valid
    result: Result | None = None
    figures: dict[str, float] = field(default_factory=dict)  # those of FIGURES that it has, and its terms'

    @property
    def is_done(self) -> bool:
        return self.status == "done"

    @property
    def command(self) -> str:
        return (self.result and self.result.command) or ""

    @property
    def pattern(self) -> Pattern | None:
        """The baseline: the stronger of the regular patterns."""
        found = self.result
        return (found.best_symmetric_pattern or found.best_walker_pattern) if found else None

    @property
    def is_sampled(self) -> bool:
        """Whether its verified metrics are those of a sample of the life's days."""
        life = self.result and self.result.lifetime
        return bool(life and not life.is_timeline)

    @property
    def head_start_s(self) -> float:
        """The seconds of the method that came before its history."""
        return _head_start_s(self.result) if self.result else 0.0

    @property
    def report(self) -> str | None:
        """The address of its report from the folder that is summarized, if it has one."""
        has_one = (self.folder / "report.html").is_file()
        return f"./{quote(os.fsencode(self.place))}/report.html" if has_one else None

    @cached_property
    def history(self) -> Table:
        return _table(self.folder / "history.csv")


def find_runs(root: Path) -> list[StoredRun]:
    """The runs in or below `root`, in the order of their folders' names, with numbers as numbers."""
    if not os.path.isdir(root):  # noqa: PTH112  (Path.is_dir raises for a long name)
        raise InputError(f"{root}: is not a folder. Give the folder of a sweep, such as outputs/SWEEP.")
    runs, studies = [], 0
    for parent, children, files in os.walk(root):
        children[:] = sorted((name for name in children if not name.startswith(".")), key=_in_number_order)
        if RESULT_FILE in files or SETTINGS_FILE in files:
            run = _read(Path(parent), Path(parent).relative_to(root).as_posix(), RESULT_FILE in files)
            runs += [run] * (run.job not in STUDIES)
            studies += run.job in STUDIES
            if run.job in (*STUDIES, "size"):
                children.clear()  # what lies below is the job's own working
    # Keeping the distance is worth a column only if some run does not, or has limits.
    if any("meets_requirement" in run.figures for run in runs):
        for run in runs:
            if run.is_done and run.result and run.result.separation:
                run.figures.setdefault("meets_requirement", 1)
    if not runs:
        only = " It holds only trades, landscapes or calibrations, which have pages of their own."
        raise InputError(f"{root}: has no run in or below it.{only * bool(studies)}")
    return runs


def _in_number_order(name: str) -> tuple[int, str]:
    return (len(name) if name.isdigit() else 0), name


def _read(folder: Path, place: str, has_result: bool) -> StoredRun:
    try:
        if not has_result:
            stored = read_json(folder / SETTINGS_FILE, FORMAT_VERSION)
            reason = f"There is no {RESULT_FILE}: the job is still running, or was killed."
            settings = _if_valid(stored.get("settings"), stored["format_version"])
            return StoredRun(folder, place, "unfinished", reason, str(stored.get("job")), settings)
        stored = read_result(folder)
        if stored.get("job") in STUDIES:
            return StoredRun(folder, place, str(stored.get("status")), job=stored["job"])
        result = Result.model_validate(stored)
    except InputError as error:
        return StoredRun(folder, place, "damaged", str(error).removeprefix(f"{folder}{os.sep}"))
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        return StoredRun(folder, place, "damaged", f"{RESULT_FILE}: {key} is missing or wrong.")
    if result.status != "done":
        reason = result.error or "A signal stopped it. Run it again in its folder to go on."
        return StoredRun(folder, place, result.status, reason, result.job, _if_valid(result.config), result)
    if result.metrics is None:
        return StoredRun(folder, place, "damaged", f"{RESULT_FILE}: has no metrics.", result.job)
    # The figures stand even if this version would refuse the settings.
    settings = _if_valid(result.config) or dotted(Settings().as_dict()) | dotted(result.config)
    figures = _figures(folder, result) | _sizing_figures(stored)
    return StoredRun(folder, place, "done", "", result.job, settings, result, figures)


def _if_valid(config: Any, format_version: int = FORMAT_VERSION) -> dict[str, Any]:
    try:
        return dotted(Settings(**from_stored(config, format_version)).as_dict()) if config else {}
    except (AttributeError, InputError, TypeError):
        return {}


def _figures(folder: Path, result: Result) -> dict[str, float]:
    figures = {
        f"{kind}_{name}": value for kind, record in result.metrics or () for name, value in record or ()
    }
    figures |= {f"verified_{name}": value for name, value in result.verified or ()}
    figures |= {
        "lifetime_days": result.lifetime.days if result.lifetime else 0.0,
        "verified_loss": result.verified_loss,
        "satellites": len(_table(folder / "elements.csv").get("name", ())) + result.fixed_satellites or None,
        "evaluations": result.evaluations,
        "seconds": result.timings.get("total_s"),
        "baselines_seconds": _baselines_s(result),
        "validation_loss": result.validation_loss,
    }
    if "optimize_s" in result.timings:
        figures["seconds"] = result.timings["optimize_s"] + _head_start_s(result)
    names = [*FIGURES, *(f"verified_{metric.name}" for metric in result.further_metrics)]
    return {name: figures[name] for name in names if figures.get(name) is not None}


def _baselines_s(result: Result) -> float | None:
    """A run with no `baselines_s` found its own."""
    return result.timings.get("baselines_s", result.timings.get("best_walker_s"))


def _head_start_s(result: Result) -> float:
    method = dotted(result.config)
    is_from_patterns = method.get("method.name") == "search" and "walker" in method.get("method.starts", ())
    return (_baselines_s(result) or 0.0) * is_from_patterns


def _sizing_figures(stored: dict[str, Any]) -> dict[str, float]:
    keys = dotted(stored)
    if (meets := keys.get("sizing.chosen.meets")) is None:
        checks = [each.get("is_met") for each in stored.get("limits", ())]
        checks += [False] * (keys.get("separation.is_kept") is False)
        return {"meets_requirement": int(all(checks))} if checks else {}
    planes, per_plane = (keys.get(f"sizing.chosen.{key}", 0) for key in ("planes", "per_plane"))
    price = keys.get("sizing.cost.per_plane", 0.0) + keys.get("sizing.cost.per_satellite", 1.0) * per_plane
    return {"meets_requirement": int(bool(meets)), "cost": planes * price}


def _table(path: Path) -> Table:
    """Empty if it is missing or damaged."""
    try:
        return read_table(path)
    except (InputError, OSError):
        return {}


JOB = "job"  # stands beside the keys of the settings


class Spread(NamedTuple):
    mean: float
    std: float | None  # of a sample, so None for one run
    min: float
    max: float


@dataclass(frozen=True, eq=False)
class Group:
    label: str
    runs: tuple[StoredRun, ...]

    @property
    def done(self) -> list[StoredRun]:
        return [run for run in self.runs if run.is_done]

    def spread(self, figure: str) -> Spread | None:
        values = [run.figures[figure] for run in self.runs if figure in run.figures]
        if not values:
            return None
        std = statistics.stdev(values) if len(values) > 1 else None
        return Spread(statistics.fmean(values), std, min(values), max(values))


def varied_keys(runs: Sequence[StoredRun]) -> list[str]:
    """Where several keys say the same, `name` is kept first, and then those that the command set."""
    runs = [run for run in runs if run.settings]
    known = dict.fromkeys([JOB, *(key for run in runs for key in run.settings)])
    keys = [key for key in known if counts(key, (*RECORDING, "seed")) and count_kinds(runs, [key]) > 1]
    if count_kinds(runs, ["name"]) > 1 and not _name_follows_seed(runs, keys):
        keys.insert(0, "name")
    typed = {key for run in runs for key in re.findall(r"([\w.]+)=", run.command)}
    typed |= {f"{group}.{choice}" for group in typed for choice in ("name", "kind", TARGET)}
    typed |= {"method.name"} if f"method.{TARGET}" in typed else set()  # a user's method is named after it
    groups = count_kinds(runs, keys)
    for key in sorted(keys, key=lambda key: (key == "name", key in typed, -list(known).index(key))):
        others = [other for other in keys if other != key]
        if count_kinds(runs, others) == groups:
            keys = others
    return keys


def grouped(runs: Sequence[StoredRun], keys: Sequence[str]) -> list[Group]:
    """The groups of runs that agree in `keys`, in the runs' order. One with invalid settings is in none."""
    members: dict[tuple[str, ...], list[StoredRun]] = {}
    for run in runs:
        if run.settings:
            members.setdefault(tuple(_identity(run, key) for key in keys), []).append(run)
    labels = labels_of([each[0] for each in members.values()], keys)
    return [
        Group(label or str(each[0].settings["name"]), (*each,))
        for label, each in zip(labels, members.values(), strict=True)
    ]


def labels_of(runs: Sequence[StoredRun], keys: Sequence[str]) -> list[str]:
    """Each run's values of these keys."""
    columns = [_shortened([text_of(run, key) for run in runs]) for key in keys if runs]
    return [", ".join(column[n] for column in columns) for n in range(len(runs))]


def count_kinds(runs: Sequence[StoredRun], keys: Sequence[str]) -> int:
    """How many different sets of values the runs have for these keys."""
    return len({tuple(_identity(run, key) for key in keys) for run in runs})


def text_of(run: StoredRun, key: str) -> str:
    """A setting as it would be typed."""
    return _text_groups(_value(run, key)) if run.settings else ""


def _name_follows_seed(runs: Sequence[StoredRun], keys: Sequence[str]) -> bool:
    """As with name=try_${seed}, which must not split an ensemble."""
    splits = count_kinds(runs, [*keys, "name"]) > count_kinds(runs, keys)
    return splits and count_kinds(runs, [*keys, "seed", "name"]) == count_kinds(runs, [*keys, "seed"])


def _value(run: StoredRun, key: str) -> Any:
    return run.job if key == JOB else run.settings.get(key)


def _identity(run: StoredRun, key: str) -> str:
    return json.dumps(_value(run, key))


def _text_groups(value: Any) -> str:
    if isinstance(value, list):
        return _text_groups(value[0]) if len(value) == 1 else f"[{','.join(map(_text_groups, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return value.removeprefix(INERT) if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _shortened(texts: Sequence[str]) -> list[str]:
    """Paths by as few of their last parts as tell them apart."""
    paths = [PurePath(text) for text in texts]
    for parts in range(1, max(len(path.parts) for path in paths)):
        short = [
            str(PurePath(*path.parts[-parts:])) if path.is_absolute() else text
            for path, text in zip(paths, texts, strict=True)
        ]
        if len(set(short)) == len(set(texts)):
            return short
    return list(texts)


CONFIDENCE = 0.95


class Interval(NamedTuple):
    mean: float
    low: float | None  # None for one seed, or one test day
    high: float | None


class Score(NamedTuple):
    """A run's loss."""

    loss: float
    by_day: Mapping[float, float]  # on each test day, if those are a sample of the life; else empty


def interval(scores: Collection[Score]) -> Interval | None:
    """The mean loss of some seeds."""
    return _interval([score.loss for score in scores], [_days_margin(score.by_day) for score in scores])


def paired(one: Mapping[int, Score], other: Mapping[int, Score]) -> Interval | None:
    """`one` less `other`, over the seeds that both have."""
    differences = [_difference(one[seed], other[seed]) for seed in one if seed in other]
    return _interval([mean for mean, _ in differences], [margin for _, margin in differences])


def _difference(one: Score, other: Score) -> tuple[float, float]:
    """The difference of two losses, and the half-width of its interval from the sample of days."""
    shared = {day: loss - other.by_day[day] for day, loss in one.by_day.items() if day in other.by_day}
    if one.by_day.keys() == other.by_day.keys():
        return one.loss - other.loss, _days_margin(shared)
    if shared and not any(shared.values()):  # one design, measured on more days and on fewer
        return 0.0, 0.0
    return one.loss - other.loss, math.hypot(_days_margin(one.by_day), _days_margin(other.by_day))


def _days_margin(by_day: Mapping[float, float]) -> float:
    """The days are spread evenly, so a slow trend adds no error. Steps between neighbours leave it out."""
    if len(by_day) < 2:
        return math.inf if by_day else 0.0
    steps = [by_day[later] - by_day[earlier] for earlier, later in pairwise(sorted(by_day))]
    variance = statistics.fmean(step**2 for step in steps) / 2
    return critical_t(len(steps)) * math.sqrt(variance / len(by_day))


def _interval(values: list[float], days_margins: list[float]) -> Interval | None:
    if not values:
        return None
    mean = statistics.fmean(values)
    if len(values) < 2 or math.inf in days_margins:
        return Interval(mean, None, None)
    seeds_margin = critical_t(len(values) - 1) * statistics.stdev(values) / math.sqrt(len(values))
    half = math.hypot(seeds_margin, statistics.fmean(days_margins))
    return Interval(mean, mean - half, mean + half)


@cache
def critical_t(freedom: int) -> float:
    """The t that is exceeded, in either direction, with a chance of 1 - CONFIDENCE."""
    low, high = 0.0, math.pi / 2
    for _ in range(55):
        angle = (low + high) / 2
        low, high = (angle, high) if _chance_within(angle, freedom) < CONFIDENCE else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _chance_within(angle: float, freedom: int) -> float:
    """That |t| < sqrt(freedom) tan(angle). The series is finite for a whole number of degrees of freedom."""
    is_odd, cosine = freedom % 2, math.cos(angle)
    term, total = cosine if is_odd else 1.0, 0.0
    for power in range(is_odd, freedom - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    total *= math.sin(angle)
    return 2 / math.pi * (angle + total) if is_odd else total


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


BASELINE = "Best regular pattern"
NOTE = (
    "Lower is better. A loss or a difference is a mean over seeds. If there are several, it has its "
    f"{100 * CONFIDENCE:g} % confidence interval (Student's t), which allows for the seeds and for "
    "the test days that they share. Differences are paired by seed, and one whose interval spans 0 may be "
    "chance."
)
_TIE = 1e-9  # of the loss


class Standing(NamedTuple):
    """A row of a comparison. The baseline has one too, with no group."""

    label: str
    group: Group | None
    losses: dict[int, Score]  # by seed
    from_best: Interval | None = None
    from_baseline: Interval | None = None
    outcomes: tuple[int, int, int] | None = None  # the runs that beat the baseline, tie with it and lose
    met: float | None = None  # the share of runs that keep every limit
    evaluations: float | None = None
    seconds: float | None = None

    @property
    def loss(self) -> Interval | None:
        return interval(self.losses.values())


@dataclass(frozen=True, eq=False)
class Comparison:
    label: str  # of the problem; empty if there is only one
    ranking: Ranking
    labels: dict[Group, str]  # the problem's rows

    @cached_property
    def standings(self) -> list[Standing]:
        """The best row first, and the baseline last."""
        ranking, rows = self.ranking, list[Standing]()
        for group in sorted(self.labels, key=self._order):
            runs, losses = group.done, _by_seed(group.done, ranking.score)
            outcomes = [self.outcome(run) for run in runs]
            rows.append(
                Standing(
                    self.labels[group],
                    group,
                    losses,
                    paired(losses, rows[0].losses) if rows else None,
                    paired(losses, _by_seed(runs, ranking.baseline_score)),
                    None if None in outcomes else (outcomes.count(1), outcomes.count(0), outcomes.count(-1)),
                    *(_mean(runs, name) for name in ("meets_requirement", "evaluations", "seconds")),
                )
            )
        if losses := _by_seed(ranking.runs, ranking.baseline_score):
            is_limited = any(row.met is not None for row in rows)
            met = [run.pattern.meets_limits for run in ranking.runs if run.pattern and is_limited]
            seconds = _mean(ranking.runs, "baselines_seconds")
            rows.append(Standing(BASELINE, None, losses, met=fmean(met) if met else None, seconds=seconds))
        return rows

    def outcome(self, run: StoredRun) -> int | None:
        """1 if a run beat its baseline, 0 for a tie and -1 if it lost. Limits count before the loss."""
        own, baseline = self.ranking.loss(run), self.ranking.baseline_loss(run)
        if baseline is None or run.pattern is None:
            return None
        if math.isclose(own, baseline, rel_tol=_TIE):
            return 0
        if self.ranking.is_own_loss:
            return -1 if run.pattern.wins else 1
        is_met = bool(run.figures.get("meets_requirement", 1))
        return 1 if (not is_met, own) < (not run.pattern.meets_limits, baseline) else -1

    @property
    def lead(self) -> str:
        """Which row is the best, and how sure that is. It is empty if there is only one."""
        if len(self.labels) < 2:
            return ""
        best, second = self.standings[:2]
        assert best.group
        assert second.group
        low = second.from_best and second.from_best.low
        if self._order(best.group)[:-1] != self._order(second.group)[:-1]:
            how = "as limits and cost count before the loss"
        elif low is None:
            how = "with too few seeds or test days to tell how surely"
        else:
            how = f"and its lead over {second.label} {'is beyond' if low > 0 else 'may be'} chance"
        return f"The best row is {best.label}, {how}."

    @property
    def verdict(self) -> str:
        """What a reader must not miss: that no run was worth its while. Otherwise it is empty."""
        outcomes = {self.outcome(run) for run in self.ranking.runs}
        if not outcomes <= {0, -1} or (pattern := self.ranking.runs[0].pattern) is None:
            return ""
        start = "Every run lost to" if outcomes == {-1} else "No run beat"
        return f"{start} the baseline, the best regular pattern ({pattern.name})."

    def _order(self, group: Group) -> list[float]:
        return [fmean(part) for part in zip(*map(self.ranking.order, group.done), strict=True)]


def comparisons(groups: Sequence[Group], keys: Sequence[str]) -> list[Comparison]:
    """One for each problem. Of the varied `keys`, those that no problem varies name the problems."""
    found = rankings(groups)
    own = [key for key in keys if any(count_kinds(each.runs, [key]) > 1 for each in found)]
    names = labels_of([each.runs[0] for each in found], [key for key in keys if key not in own])
    if len(set(names)) < len(names):
        names = [f"{name} (problem {n})" if name else f"Problem {n}" for n, name in enumerate(names, 1)]
    result = []
    for name, ranking in zip(names, found, strict=True):
        members = [group for group in groups if group.done and group.done[0] in ranking.runs]
        labels = labels_of([group.done[0] for group in members], own)
        rows = {group: label or group.label for group, label in zip(members, labels, strict=True)}
        result.append(Comparison(name if len(found) > 1 else "", ranking, rows))
    return result


def listing(some: Sequence[Comparison], between: str = "\n", with_cost: bool = True) -> TextTable:
    """Their standings as one table, without the columns that are empty. `between` precedes an interval."""
    header = ["", "Seeds", "Loss", "Less the best", "Less the baseline", "Won, tied, lost", "Met"]
    header += ["Evaluations", "Seconds"] * with_cost
    rows = []
    for each in some:
        decimals = formats.decimals_for(max(abs(row.loss.mean) for row in each.standings if row.loss))
        for row in each.standings:
            is_named = len(some) > 1 and row.label != each.label
            cells = [
                f"{each.label}: {row.label}" if is_named else row.label,
                str(len(row.losses)) if row.group else formats.MISSING,
                *(_text(part, decimals, between) for part in (row.loss, row.from_best, row.from_baseline)),
                ", ".join(map(str, row.outcomes or ())) or formats.MISSING,
                *map(formats.number, (row.met, row.evaluations, row.seconds), (2, 0, 1)),
            ]
            rows.append(cells[: len(header)])
    shown = [n for n in range(len(header)) if any(row[n] != formats.MISSING for row in rows)]
    return TextTable([header[n] for n in shown], [[row[n] for n in shown] for row in rows])


def _text(part: Interval | None, decimals: int, between: str) -> str:
    if part is None:
        return formats.MISSING
    mean, low, high = (formats.number(value, decimals) for value in part)
    return mean if low == high else f"{mean}{between}[{low}, {high}]"


def _by_seed(runs: Iterable[StoredRun], score_of: Callable[[StoredRun], Score | None]) -> dict[int, Score]:
    """Repeats of a seed are no further evidence, so they count as one."""
    found: dict[int, list[Score]] = {}
    for run in runs:
        if score := score_of(run):
            found.setdefault(run.settings["seed"], []).append(score)
    return {seed: Score(fmean(score.loss for score in own), own[0].by_day) for seed, own in found.items()}


def _mean(runs: Iterable[StoredRun], figure: str) -> float | None:
    values = [run.figures[figure] for run in runs if figure in run.figures]
    return fmean(values) if values else None
