"""Runs that differ only in their seed, and the fewest settings that tell such groups apart."""

import json
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, NamedTuple

from orbitune.runs.identity import RECORDING, counts
from orbitune.settings.extensions import INERT, TARGET
from orbitune.studies.summary.runs import StoredRun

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
    return _text(_value(run, key)) if run.settings else ""


def _name_follows_seed(runs: Sequence[StoredRun], keys: Sequence[str]) -> bool:
    """As with name=try_${seed}, which must not split an ensemble."""
    splits = count_kinds(runs, [*keys, "name"]) > count_kinds(runs, keys)
    return splits and count_kinds(runs, [*keys, "seed", "name"]) == count_kinds(runs, [*keys, "seed"])


def _value(run: StoredRun, key: str) -> Any:
    return run.job if key == JOB else run.settings.get(key)


def _identity(run: StoredRun, key: str) -> str:
    return json.dumps(_value(run, key))


def _text(value: Any) -> str:
    if isinstance(value, list):
        return _text(value[0]) if len(value) == 1 else f"[{','.join(map(_text, value))}]"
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
