"""A job as a Weights & Biases run."""

import json
import logging
import math
import os
import re
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

from orbitune.arrays import Rows
from orbitune.errors import InputError
from orbitune.problem.fleets import DESIGN_FILE, DESIGN_OMM
from orbitune.problem.windows import Temperatures
from orbitune.result import Result
from orbitune.settings.base import dotted, nested
from orbitune.settings.root import Settings
from orbitune.settings.running import INERT, TARGET, LoggerSettings

log = logging.getLogger(__name__)

CONNECT_S = 20.0  # after this, the run is kept offline
UPLOAD_S = 120.0  # after this, the upload at the end of a run is left for `wandb sync`
# The fields of a result that go into the run's summary. W&B shows the first ones first.
_SUMMARY = (
    "lifetime",
    "status",
    "error",
    "metrics",
    "initial",
    "best_walker",
    "best_symmetric",
    "verified_loss",
    "validation_loss",
    "timings",
    "recipe",
)
# The parts of W&B's service that send a run's data, as its log names them.
_UPLOADERS = re.compile(r"(filestream|file transfer|runfiles|runupserter):|[^:]*(: failed to \w+ )?artifact")


class Tracker:
    """Sends a job's history and result to W&B.

    It never prompts: without a login or a connection, the run is kept offline in the job's folder.
    """

    def __init__(self, settings: Settings, begun: Result, folder: Path) -> None:
        self._folder = folder
        self._rows_sent = 0
        # W&B reads these only from the environment. The last keeps an offline run's files in its folder.
        defaults = {
            "WANDB_ERROR_REPORTING": "false",
            "WANDB_SILENT": "true",
            "WANDB_DATA_DIR": str(folder.absolute()),
        }
        self._added_variables = {name: value for name, value in defaults.items() if name not in os.environ}
        os.environ.update(self._added_variables)
        import wandb

        self._wandb = wandb
        logger = settings.logger
        options: dict[str, Any] = {
            "entity": logger.entity,
            "group": logger.group,
            # An argument would override W&B's variables, so they are read here.
            "project": project_of(logger),
            "name": os.environ.get("WANDB_NAME") or f"{settings.name}-{folder.name}",
            "job_type": os.environ.get("WANDB_JOB_TYPE") or begun.job,
            "dir": folder,
            "config": nested(begun.used, settings.as_dict()),
            "reinit": "create_new",
            "settings": {
                "console": "off",
                "silent": True,
                "init_timeout": CONNECT_S,
                "finish_timeout": UPLOAD_S,
                "finish_timeout_raises": True,
                "x_disable_stats": True,
                "x_disable_meta": True,
            },
        }
        try:
            reason = "" if logger.offline else self._reason_to_stay_offline()
            # With no mode given, WANDB_MODE and `wandb offline` apply.
            self._run = wandb.init(mode="offline" if reason or logger.offline else None, **options)
        except (wandb.errors.Error, TimeoutError) as error:
            reason = f"could not start ({error}), so it "
            self._end_service()
            self._run = wandb.init(mode="offline", **options)
        self._sync_folder = shlex.quote(str(Path(self._run.settings.sync_dir)))
        if self._run.offline:
            log.info("W&B %sis offline. Upload the run with: wandb sync %s", reason, self._sync_folder)
        elif not self._run.disabled:
            log.info("W&B run: %s", self._run.url)

    def log_rows(self, rows: Rows) -> None:
        """Send those rows of the history that are new."""
        for row in rows[self._rows_sent :]:
            self._run.log(dict(row), step=int(row["step"]))
        self._rows_sent = len(rows)

    def finish(self, result: Result | None) -> None:
        """Send the result and end the run. An upload that fails is reported, and does not fail the job."""
        try:
            if result is not None:
                self._log_result(result)
        finally:
            self._end_run(exit_code=0 if result is not None and result.status == "done" else 1)

    def _reason_to_stay_offline(self) -> str:
        """Return why a run that should be online cannot be, if so. This does not use the network."""
        if self._wandb.setup().settings.mode in ("offline", "dryrun", "disabled"):
            return ""
        if callers_run := self._callers_run():  # `login` does not answer while there is one
            return "has an offline run open, so this one too " if callers_run.offline else ""
        return "" if self._wandb.login(prompt=False, verify=False) else "has no login, so it "

    def _log_result(self, result: Result) -> None:
        self._run.config.update(nested(result.used, result.config), allow_val_change=True)
        self._run.summary.update(summary_of(result))
        media: dict[str, Any] = {}
        if result.status == "done":
            for path in sorted((self._folder / "figures").glob("*.png")):
                media[f"figures/{path.stem}"] = self._wandb.Image(str(path))
        if result.elements:
            rows = [list(row) for row in zip(*result.elements.values(), strict=True)]
            media["elements"] = self._wandb.Table(columns=list(result.elements), data=rows)
        self._run.log(media)
        if not result.elements:
            return
        design = self._wandb.Artifact("design", type="design")
        for name in (DESIGN_FILE, DESIGN_OMM, "elements.csv"):
            design.add_file(str(self._folder / name), skip_cache=True)
        try:
            self._run.log_artifact(design)  # unlike the rest, this asks the server before it keeps anything
        except self._wandb.errors.Error as error:
            log.warning("W&B did not take the design's files (%s). They are in %s.", error, self._folder)

    def _end_run(self, exit_code: int) -> None:
        is_online = not (self._run.offline or self._run.disabled)
        service_log = Path(self._run.settings.log_internal)
        fault = None
        try:
            self._run.finish(exit_code=exit_code)
        except TimeoutError:
            fault = f"it was cut off after {UPLOAD_S:g} s"
        except self._wandb.errors.Error as error:
            fault = str(error)
        except KeyboardInterrupt:
            fault = "it was interrupted"
            raise
        finally:
            if is_online and (fault := fault or _upload_error(service_log)):
                # Without the flag, `wandb sync` skips a run that began online.
                remedy = f"wandb sync --include-online {self._sync_folder}"
                log.warning("The upload to W&B is incomplete (%s). Finish it with: %s", fault, remedy)
            elif fault:
                log.warning("W&B could not complete its offline run (%s).", fault)
            self._end_service()
            for name in self._added_variables:
                os.environ.pop(name, None)

    def _end_service(self) -> None:
        """Complete the offline file now, as a worker may live on, unless that would end a caller's run."""
        if self._callers_run() is None:
            self._wandb.teardown()

    def _callers_run(self) -> Any:
        """This is private to W&B, but `wandb.run` would miss a run that began with reinit="create_new"."""
        return self._wandb.sdk.wandb_setup.singleton().most_recent_active_run


def used_values(settings: Settings, result: Result) -> dict[str, float | str]:
    """Return what a run has made of the keys that it may choose for itself, by their dotted names.

    A value that changes from step to step is "scheduled", and only the history has its numbers.
    """
    descends = result.job != "evaluate" and settings.method.is_descent
    anneals = descends and (settings.method.name == "search" or result.job == "reconfigure")

    def used(column: str, stated: Any) -> float | str:
        """Prefer the history, as a callback or a program's own optimizer may have set another value."""
        logged = {float(value) for value in result.history.get(column, ()) if math.isfinite(value)}
        return "scheduled" if stated is None or len(logged) > 1 else next(iter(logged), stated)

    values: dict[str, Any] = {}
    for name, default in Temperatures()._asdict().items():
        values[f"objective.{name}"] = used(
            name, getattr(settings.objective, name) or (None if anneals else default)
        )
    rate = settings.optimizer.get("lr") or settings.descent.learning_rate
    if str(settings.optimizer.get(TARGET)).startswith(INERT) or not (settings.scheduler or anneals):
        rate = used("learning_rate", rate)
    elif not settings.scheduler:  # a scheduler is known by the rate that it starts from
        rate = used("learning_rate", settings.optimizer.get("lr"))
    values["optimizer.lr"] = values["descent.learning_rate"] = rate if descends else "unused"
    may_use_backend = descends or settings.method.code
    values["objective.backend"] = result.backend or (
        settings.objective.backend if may_use_backend else "unused"
    )
    measured_days = result.lifetime.days if result.lifetime else 0.0
    return values | {"window.lifetime_days": measured_days if result.metrics else settings.lifetime_days}


def summary_of(result: Result) -> dict[str, Any]:
    """Return the run's summary in W&B, by dotted keys. It omits the metrics of single windows."""
    fields = result.model_dump(mode="json", include=set(_SUMMARY), exclude_none=True)
    fields.get("lifetime", {}).pop("windows", None)
    return dotted({name: fields[name] for name in _SUMMARY if name in fields})


def project_of(logger: LoggerSettings) -> str:
    """Return `logger.project`, or WANDB_PROJECT while that key is at its default. A wrong name is refused."""
    key, name = "logger.project", logger.project
    if name == LoggerSettings().project and os.environ.get("WANDB_PROJECT"):
        key, name = "WANDB_PROJECT", os.environ["WANDB_PROJECT"]
    if not re.fullmatch(r"[^/\\#?%:]{1,128}", name):
        raise InputError(f"{key}: W&B takes 1 to 128 characters, and none of / \\ # ? % :")
    return name


def _upload_error(service_log: Path) -> str | None:
    """Return the first upload that W&B gave up. It raises nothing for one, and only logs it."""
    with suppress(OSError), service_log.open(encoding="utf-8", errors="replace") as lines:
        for line in lines:
            with suppress(ValueError, KeyError):
                entry = json.loads(line)
                if entry["level"].startswith("ERROR") and _UPLOADERS.match(entry["msg"]):
                    return " ".join(f"{entry['msg']} {entry.get('error', '')}".split())[:200]
    return None
