"""Ordering finished runs by a measure that means the same for all of them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from orbitune.settings.metrics import WEIGHT_KEYS
from orbitune.settings.mission import LossWeights
from orbitune.studies.summary.groups import count_kinds
from orbitune.studies.summary.runs import StoredRun

_LOSS = (
    *(f"objective.{name}" for name in WEIGHT_KEYS.values()),
    *(f"objective.{name}" for name in LossWeights.model_fields),
    "extra_objectives",
    "penalties",
    "terms",
)
_TASK = {
    "targets": ("targets",),
    "sensor": ("sensor",),
    "window": ("window.start", "window.hours", "window.offsets_days"),
    "requirement": ("require",),
    "prices": ("cost",),
}
_COMMON = LossWeights()


class Ranking(NamedTuple):
    runs: list[StoredRun]  # the best first
    measure: str  # for the reader
    caveat: str = ""


def ranked(runs: Sequence[StoredRun]) -> Ranking:
    done = [run for run in runs if run.is_done]
    if not _differ(done, _LOSS) and all("verified_loss" in run.figures for run in done):
        order, measure = sorted(done, key=lambda run: run.figures["verified_loss"]), "the verified loss"
    else:
        order = sorted(done, key=_common_loss)
        measure = (
            f"a common yardstick, as the runs' own losses do not compare: {_COMMON.revisit_weight:g} × "
            "the mean longest gap in minutes, less the coverage as a fraction, both verified"
        )
    unlike = [name for name, sections in _TASK.items() if _differ(done, sections)]
    if len({run.figures["lifetime_days"] for run in done}) > 1:
        unlike.append("lifetime")
    if any("meets_requirement" in run.figures for run in done):
        order.sort(key=lambda run: not run.figures.get("meets_requirement", 1))
    if all(run.job == "size" for run in done):
        order.sort(key=_cost)
        is_priced = any(run.settings.get("cost.per_plane") for run in done) or _differ(done, ("cost",))
        first = "least cost that meets" if is_priced else "fewest satellites that meet"
        measure = f"the {first} the requirement, then {measure}"
    elif len({run.figures.get("satellites") for run in done} - {None}) > 1:
        unlike.append("number of satellites")
    caveat = f"The runs differ in {' and '.join(unlike)}, so the best may just have the easiest task."
    return Ranking(order, measure, caveat if unlike else "")


def _cost(run: StoredRun) -> float:
    return run.figures["cost"] if run.figures.get("meets_requirement") else math.inf


def _common_loss(run: StoredRun) -> float:
    coverage_pct, revisit_min = (
        run.figures[f"verified_{n}"] for n in ("coverage_pct", "mean_max_revisit_min")
    )
    return float(_COMMON.loss(coverage_pct / 100, revisit_min))


def _differ(runs: Sequence[StoredRun], sections: Sequence[str]) -> bool:
    starts = tuple(f"{section}." for section in sections)
    keys = {key for run in runs for key in run.settings if f"{key}.".startswith(starts)}
    return count_kinds(runs, list(keys)) > 1
