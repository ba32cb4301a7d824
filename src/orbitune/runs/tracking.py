"""A job as a Weights & Biases run."""

import json
import logging
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from orbitune.arrays import Rows
from orbitune.errors import InputError
from orbitune.result import Result
from orbitune.runs.store import DESIGN_FILES
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings
from orbitune.settings.running import LoggerSettings

log = logging.getLogger(__name__)

_CONNECT_S, _UPLOAD_S = 20.0, 120.0
_OPTIONS = {
    "console": "off",
    "silent": True,
    "init_timeout": _CONNECT_S,
    "finish_timeout": _UPLOAD_S,
    "finish_timeout_raises": True,
    "x_disable_stats": True,
    "x_disable_meta": True,
}
_SUMMARY = (
    *("lifetime", "status", "error", "metrics", "initial"),
    *("best_walker", "best_symmetric", "verified_loss", "validation_loss", "timings"),
)
# The parts of W&B's service that send a run's data, as its log names them.
_UPLOADERS = re.compile(r"(filestream|file transfer|runfiles|runupserter):|[^:]*(: failed to \w+ )?artifact")


class Tracker:
    """Sends a job's history and result to W&B.

    It never prompts: without a login or a connection, the run is kept offline in the job's folder.
    """

    def __init__(self, settings: Settings, job: str, folder: Path) -> None:
        self._folder, self._sent, self._stack = folder, 0, ExitStack()
        # W&B reads these only from the environment. The last keeps an offline run's files in its folder.
        defaults = {"ERROR_REPORTING": "false", "SILENT": "true", "DATA_DIR": str(folder.absolute())}
        self._stack.enter_context(_environment({f"WANDB_{name}": value for name, value in defaults.items()}))
        import wandb

        self._wandb, chosen = wandb, settings.logger
        options: dict[str, Any] = {
            **chosen.model_dump(include={"entity", "group"}),
            # An argument would win over W&B's variables, so our defaults give way to them here.
            "project": project_of(chosen),
            "name": os.environ.get("WANDB_NAME") or f"{settings.name}-{folder.name}",
            "job_type": os.environ.get("WANDB_JOB_TYPE") or job,
            "dir": folder,
            "config": settings.as_dict(),
            "reinit": "create_new",
            "settings": dict(_OPTIONS),
        }
        try:
            reason = "" if chosen.offline else self._obstacle()
            # With no mode given, WANDB_MODE and `wandb offline` have their say.
            self._run = wandb.init(mode="offline" if reason or chosen.offline else None, **options)
        except (wandb.errors.Error, TimeoutError) as error:
            reason = f"could not start ({error}), so it "
            self._end_service()
            self._run = wandb.init(mode="offline", **options)
        self._files = shlex.quote(str(Path(self._run.settings.sync_dir)))
        if self._run.offline:
            log.info("W&B %sis offline. Upload the run with: wandb sync %s", reason, self._files)
        elif not self._run.disabled:
            log.info("W&B run: %s", self._run.url)

    def _obstacle(self) -> str:
        """Why a run that should be online cannot be, if so. W&B looks for its login without the network."""
        if self._wandb.setup().settings.mode in ("offline", "dryrun", "disabled"):
            return ""
        if theirs := self._callers_run():  # `login` does not answer while there is one
            return "has an offline run open, so this one too " if theirs.offline else ""
        return "" if self._wandb.login(prompt=False, verify=False) else "has no login, so it "

    def log_rows(self, rows: Rows) -> None:
        """Send those that are new."""
        for row in rows[self._sent :]:
            self._run.log(dict(row), step=int(row["step"]))
        self._sent = len(rows)

    def finish(self, result: Result | None) -> None:
        """Send the result and end the run. An upload that fails is reported, and does not fail the job."""
        with self._stack:
            self._stack.callback(self._end_run, exit_code=int(result is None or result.status != "done"))
            if result is not None:
                self._log_result(result)

    def _end_run(self, exit_code: int) -> None:
        is_online = not (self._run.offline or self._run.disabled)
        service_log, problem = Path(self._run.settings.log_internal), None
        try:
            self._run.finish(exit_code=exit_code)
        except TimeoutError:
            problem = f"it was cut off after {_OPTIONS['finish_timeout']:g} s"
        except self._wandb.errors.Error as error:
            problem = str(error)
        except KeyboardInterrupt:
            problem = "it was interrupted"
            raise
        finally:
            if is_online and (problem := problem or _upload_error(service_log)):
                # Without the flag, `wandb sync` skips a run that began online.
                remedy = f"wandb sync --include-online {self._files}"
                log.warning("The upload to W&B is incomplete (%s). Finish it with: %s", problem, remedy)
            elif problem:
                log.warning("W&B could not complete its offline run (%s).", problem)
            self._end_service()

    def _end_service(self) -> None:
        """This completes the offline file now, though a worker lives on. It would end a caller's own run."""
        if self._callers_run() is None:
            self._wandb.teardown()

    def _callers_run(self) -> Any:
        """`wandb.run` would miss one that was begun with reinit="create_new"."""
        return self._wandb.sdk.wandb_setup.singleton().most_recent_active_run

    def _log_result(self, result: Result) -> None:
        self._run.summary.update(summary_of(result))
        figures = sorted((self._folder / "figures").glob("*.png")) if result.status == "done" else []
        media: dict[str, Any] = {f"figures/{path.stem}": self._wandb.Image(str(path)) for path in figures}
        if result.satellites:
            rows = [list(row) for row in zip(*result.elements.values(), strict=True)]
            media["elements"] = self._wandb.Table(columns=list(result.elements), data=rows)
        self._run.log(media)
        if result.satellites:
            self._log_design()

    def _log_design(self) -> None:
        design = self._wandb.Artifact("design", type="design")
        for name in DESIGN_FILES:
            design.add_file(str(self._folder / name), skip_cache=True)
        try:
            self._run.log_artifact(design)  # unlike the rest, this asks the server before it keeps anything
        except self._wandb.errors.Error as error:
            log.warning("W&B did not take the design's files (%s). They are in %s.", error, self._folder)


def summary_of(result: Result) -> dict[str, Any]:
    """The run's summary in W&B, by dotted keys. The lifetime's metrics come first, without each day's."""
    fields = result.model_dump(mode="json", include=set(_SUMMARY), exclude_none=True)
    flat = dotted({name: fields[name] for name in _SUMMARY if name in fields})
    return {key: value for key, value in flat.items() if not re.fullmatch(r"lifetime\.(.*\.)?windows", key)}


def project_of(chosen: LoggerSettings) -> str:
    """`logger.project`, or WANDB_PROJECT while that key is at its default. A wrong name is refused."""
    key, name = "logger.project", chosen.project
    if name == LoggerSettings().project and os.environ.get("WANDB_PROJECT"):
        key, name = "WANDB_PROJECT", os.environ["WANDB_PROJECT"]
    if not re.fullmatch(r"[^/\\#?%:]{1,128}", name):
        raise InputError(f"{key}: W&B takes 1 to 128 characters, and none of / \\ # ? % :")
    return name


def _upload_error(service_log: Path) -> str | None:
    """The first upload that W&B gave up. It raises nothing for one, and tells only its service's log."""
    with suppress(OSError), service_log.open(encoding="utf-8", errors="replace") as lines:
        for line in lines:
            with suppress(ValueError, KeyError):
                entry = json.loads(line)
                if entry["level"].startswith("ERROR") and _UPLOADERS.match(entry["msg"]):
                    return " ".join(f"{entry['msg']} {entry.get('error', '')}".split())[:200]
    return None


@contextmanager
def _environment(defaults: dict[str, str]) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
