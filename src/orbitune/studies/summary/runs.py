"""Finding the runs below a folder, in whatever state they were left."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic import ValidationError

from orbitune.errors import InputError
from orbitune.metrics.records import Sampled, Verified
from orbitune.result import Pattern, Result, Table
from orbitune.runs.folder import RESULT_FILE, SETTINGS_FILE, read_json
from orbitune.runs.store import read_result, read_table
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings
from orbitune.settings.stored import FORMAT_VERSION, from_stored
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
