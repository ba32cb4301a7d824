"""The runs stored below a folder, in groups that differ only in their seed.

Pages call such a group a configuration, and name it by the fewest settings that tell it from the others.
"""

import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, TypeVar

from pydantic import ValidationError

from orbitune.errors import InputError
from orbitune.records import Pattern, Table
from orbitune.report import statement
from orbitune.result import Result
from orbitune.runs.folder import CHECKPOINTS, RESULT_FILE, SETTINGS_FILE, stored_record
from orbitune.runs.store import load_result, read_result, read_table
from orbitune.settings import migrations
from orbitune.settings.base import Role, dotted
from orbitune.settings.root import Settings, role_of
from orbitune.settings.running import INERT, TARGET
from orbitune.studies import STUDIES

JOB = "job"  # the command of a run, which is treated like a key of its settings
# In the name of a class or a function: the module of one of torch's or Lightning's, and a user's digests.
_NAME_CLUTTER = re.compile(r"^(torch\.optim|lightning\.pytorch)[a-z_.]*\.| (#|code=)[0-9a-f]{12}")
_EMPTY_RESULT = Result.model_validate({"job": "evaluate"})  # of a run that has left no readable one

Item = TypeVar("Item")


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
    metrics: dict[str, float] = field(default_factory=dict)  # by the columns of runs.csv

    @property
    def is_done(self) -> bool:
        return self.status == "done"

    @property
    def is_of_trade(self) -> bool:
        """Whether it is a design of a Pareto front, which a trade evaluates from among its checkpoints."""
        return PurePath(str(self.result.config.get("design"))).match(f"{CHECKPOINTS}/runs/*.tle")

    @property
    def pattern(self) -> Pattern | None:
        """Its baseline. The symmetric patterns include Walker's."""
        return self.result.best_symmetric_pattern or self.result.best_walker_pattern

    @property
    def head_start_s(self) -> float:
        """The seconds before its history begins, which a search spent on the pattern scan."""
        if self.settings["method.name"] == "search" and "walker" in self.settings["method.starts"]:
            return self.metrics.get("baselines_seconds", 0.0)
        return 0.0

    @cached_property
    def history(self) -> Table:
        return _table_or_empty(self.folder / "history.csv")

    @cached_property
    def overview(self) -> dict[str, str]:
        """Its problem in words, or nothing if its tables are gone or this release refuses its settings."""
        try:
            result = load_result(self.folder)
            return dict(statement.overview(result)) if result.targets and result.window_start else {}
        except (InputError, OSError, KeyError):
            return {}

    def value_of(self, key: str) -> Any:
        """Return a setting. Where code stands in for a built-in choice, that is its `_target_`."""
        if key == "design" and self.is_of_trade:  # the number of its file is not the one on the front
            return f"Design {self.folder.resolve().name.lstrip('0')}"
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
        if run.job in (*STUDIES, "size"):  # the runs below it are its own trials
            children[:] = {"designs"}.intersection(children) if (run.job, run.place) == ("trade", ".") else ()
        if run.job in STUDIES:
            remark = " It holds only trades, landscapes or calibrations, which have pages of their own."
        else:
            runs.append(run)
    if not runs:
        raise InputError(f"{root}: has no run in or below it.{remark}")
    # The minimum separation is worth a column only if some run violates it, or has requirements.
    if any("meets_requirement" in run.metrics for run in runs):
        for run in runs:
            if run.is_done and run.result.separation:
                run.metrics.setdefault("meets_requirement", 1)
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
        result = Result.model_validate(stored | {"deployments": ()})  # whose margins would need budgets.csv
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
        reason = result.error or "A signal stopped it. Run it again in its folder to resume."
        return StoredRun(folder, place, result.status, reason, result.job, settings, result)
    if result.metrics is None:
        return StoredRun(folder, place, "damaged", f"{RESULT_FILE}: has no metrics.", result.job)
    # A finished run's metrics stand even if this release would refuse its settings.
    settings = settings or dotted(Settings().as_dict()) | dotted(result.config)
    run = StoredRun(folder, place, "done", "", result.job, settings, result)
    run.metrics.update(_metrics(run, stored.get("sizing")))
    if "optimize_s" in result.timings:
        run.metrics["seconds"] = result.timings["optimize_s"] + run.head_start_s
    return run


def _metrics(run: StoredRun, sizing: Any) -> dict[str, float]:
    """`sizing` is that section of the run's `result.json`, if it has one."""
    result = run.result
    kinds = [*(result.metrics or ()), ("verified", result.verified)]  # the mission life's take precedence
    metrics = {f"{kind}_{name}": value for kind, metrics in kinds for name, value in metrics or ()}
    satellites = len(_table_or_empty(run.folder / "elements.csv").get("name", ())) + result.fixed_satellites
    metrics |= {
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
        metrics["cost"] = sizing.get("chosen.cost", 0.0)
    if checks:
        metrics["meets_requirement"] = int(all(checks))
    return {name: value for name, value in metrics.items() if value is not None}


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
        return len(split_by_settings(runs, keys))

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

    members = split_by_settings(runs, keys)
    labeled = zip(labels_of([member[0] for member in members], keys), members, strict=True)
    return [Group(label or str(member[0].settings["name"]), member) for label, member in labeled], keys


def split(items: Iterable[Item], key: Callable[[Item], object]) -> list[list[Item]]:
    """Return the lists of items that have the same key, in the order in which each first appears."""
    parts = defaultdict(list)
    for item in items:
        parts[json.dumps(key(item), sort_keys=True)].append(item)  # as text, since a list has no hash
    return list(parts.values())


def split_by_settings(runs: Iterable[StoredRun], keys: Sequence[str]) -> list[list[StoredRun]]:
    return split(runs, lambda run: [run.value_of(key) for key in keys])


def labels_of(runs: Sequence[StoredRun], keys: Sequence[str]) -> list[str]:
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
