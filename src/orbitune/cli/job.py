"""One job, by itself or in a sweep: from its composed config to settings, a run and an exit status."""

import logging
import math
import os
import shlex
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, Self

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import run_job
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

import orbitune
from orbitune.cli import terminal
from orbitune.cli.composition import composing
from orbitune.cli.launchers import stoppable_job
from orbitune.cli.spelling import as_typed, escape_interpolation, key_of
from orbitune.cli.terminal import FAILED, WRONG_INPUT
from orbitune.cli.unused import check_keys_are_used
from orbitune.errors import InputError
from orbitune.settings.base import Role, dotted
from orbitune.settings.constellation import EXCLUDES, ONE_COUNT
from orbitune.settings.root import Settings, role_of
from orbitune.settings.running import INERT
from orbitune.studies import STUDIES

log = logging.getLogger(__name__)

MESSAGE_MARKERS = ".messages"  # in the folder of a running sweep; see `terminal.own_messages`


def run_single(command: str, command_line: str, config: DictConfig, context: HydraContext) -> int:
    """Run a command that is no sweep, and return its exit status. A resumed run stays in its folder."""
    with composing():
        names_folder = "hydra.run.dir" in map(key_of, config.hydra.overrides.hydra)
        key = "resume" if config.get("resume") and not names_folder else "hydra.run.dir"
        folder = Path(str(OmegaConf.select(config, key, throw_on_missing=True))).expanduser().absolute()
        config.hydra.mode = RunMode.RUN
        config.hydra.run.dir = escape_interpolation(str(folder))
    with writable_folder(folder, key):
        name = config.hydra.job.config_name
        context.callbacks.on_run_start(config=config, config_name=name)
        ended = run_job(partial(_single_task, command, command_line), config, "hydra.run.dir", None, context)
        context.callbacks.on_run_end(config=config, config_name=name, job_return=ended)
    return int(ended.return_value)


def _single_task(command: str, command_line: str, config: DictConfig) -> int:
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    settings = None
    try:
        settings = _job_settings(config)
        check_keys_are_used(command, [(task_overrides(hydra), settings)])
        result = _run(command, settings, folder, command_line)
        if result:
            terminal.show_result(result, folder)
        return FAILED if result and result.status == "failed" else 0
    except Exception as error:  # Hydra would add a message of its own
        return terminal.report_failure(error)
    except KeyboardInterrupt as error:
        if settings and (folder / "settings.json").exists():
            # A folder cannot supply the user's code, so then the whole command must be given again.
            again = command_line if settings.user_targets else f"orbitune {command}"
            resume = shlex.quote(f"resume={folder}")
            error.add_note(f"Continue with: {again.removesuffix(f' {resume}')} {resume}")
        raise


class JobOutcome(float):
    """What a sweep's job returns: its loss, as a number that also says how the job ended.

    A job without a loss, such as one that failed, is infinite. A sweeper takes that for the worst and goes
    on, whereas NaN would end Optuna's.
    """

    label: str
    status: int  # as the command's exit status
    reason: str  # of a failure

    @classmethod
    def of(cls, label: str, status: int = 0, reason: str = "", loss: float | None = None) -> Self:
        outcome = cls(math.inf if loss is None else loss)
        outcome.label = label
        outcome.status = status
        outcome.reason = reason
        return outcome


@dataclass(frozen=True)
class SweepTask:
    """The function that a launcher calls for each job. It returns a failure, so that the other jobs go on."""

    command: str
    flags: tuple[str, ...]  # those that say where the configs are
    folder: Path  # the sweep's
    varied_keys: frozenset[str]
    launcher_pid: int
    is_tuning: bool

    def label(self, number: int, overrides: Sequence[str]) -> str:
        """Return what messages call a job, such as "Job 2 (seed=3)"."""
        varied = " ".join(as_typed(line) for line in overrides if key_of(line) in self.varied_keys)
        return f"Job {number} ({varied})" if varied else f"Job {number}"

    @contextmanager
    def in_job(self) -> Iterator[None]:
        """A context for any work of the sweep, in whichever process the launcher has put it."""
        with terminal.own_messages(self.folder / MESSAGE_MARKERS), stoppable_job(self.launcher_pid):
            yield

    def settings(self, config: DictConfig) -> Settings:
        settings = _job_settings(config)
        group = settings.logger.group or os.environ.get("WANDB_RUN_GROUP") or self.folder.name
        if settings.trainer.accelerator == "auto" and _has_reserved_gpu(HydraConfig.get()):
            settings = settings.replace({"trainer.accelerator": "cuda"})
        return settings.replace({"logger.group": group})

    def __call__(self, config: DictConfig) -> JobOutcome:
        from orbitune.report.formats import minutes, percent

        hydra = HydraConfig.get()
        overrides = task_overrides(hydra)
        folder = Path(hydra.runtime.output_dir)
        label = self.label(hydra.job.num, overrides)
        command_line = shlex.join(["orbitune", self.command, *self.flags, *map(as_typed, overrides)])
        with self.in_job():
            try:
                result = _run(self.command, self.settings(config), folder, command_line, self)
            except Exception as error:
                if not terminal.is_explained(error):
                    log.info("%s", traceback.format_exc().rstrip())
                log.info("%s failed.", label)
                status = WRONG_INPUT if isinstance(error, InputError) else FAILED
                return JobOutcome.of(label, status, self._record_failure(error, config, folder, command_line))
            if result is None:
                return JobOutcome.of(label)
            if result.status == "failed":
                log.info("%s failed.", label)
                return JobOutcome.of(label, FAILED, str(result.error))
            if verified := result.verified:
                coverage, revisit = percent(verified.coverage_pct), minutes(verified.mean_max_revisit_min)
                log.info("%s: coverage %s, mean maximum revisit time %s", label, coverage, revisit)
            # A tuning chooses by the validation windows, so that the test windows stay unseen.
            loss = result.verified_loss if result.validation_loss is None else result.validation_loss
            return JobOutcome.of(label, loss=loss)

    def _record_failure(self, error: Exception, config: DictConfig, folder: Path, command_line: str) -> str:
        """Write result.json, unless this job or another run has taken the folder, and return the reason."""
        from orbitune.runs.folder import has_records
        from orbitune.runs.run import failure
        from orbitune.runs.store import write_summary

        fields: dict[str, Any] = {"job": self.command, "command": command_line} | failure(error)
        if self.command not in STUDIES and not has_records(folder):
            fields["config"] = OmegaConf.to_container(config)
            write_summary(folder, orbitune.Result(**fields))
        return str(fields["error"])


def _run(
    command: str, settings: Settings, folder: Path, command_line: str, task: SweepTask | None = None
) -> "orbitune.Result | None":
    """Run a job, and return its result. A study has none, and prints its findings."""
    from orbitune.runs import run

    for key, paths in settings.input_files.items():
        for path in paths:
            if path.parent.match("docs/examples") and not path.parent.exists():
                raise InputError(
                    f"{key}: docs/examples/{path.name} is in Orbitune's repository, and is not installed. "
                    "Run the command in the top folder of a clone, or name a file of your own."
                )
    context = copy_context()
    sweep = (task.folder, task.is_tuning) if task else ()
    context.run(run.invocation.set, run.Invocation(command_line, *sweep))
    if command not in STUDIES:
        result: orbitune.Result = context.run(getattr(orbitune, command), settings, folder)
        return result
    study = import_module(f"orbitune.studies.{command}")  # it has a function of the same name
    findings = context.run(getattr(study, command), settings, folder)
    page = folder / study.PAGE if settings.report else None
    terminal.show_study(findings, folder, page, folder / study.TABLE if command == "trade" else None)
    return None


def _job_settings(config: DictConfig) -> Settings:
    """Return the running job's settings, and make the user's modules that they name importable."""
    hydra = HydraConfig.get()
    with chdir(hydra.runtime.cwd):  # paths are relative to where the command was typed
        settings = settings_of(resolved_values(config), task_overrides(hydra))
    modules = {target.partition(".")[0] for target in settings.user_targets if not target.startswith(INERT)}
    config_folders = [
        source.path for source in hydra.runtime.config_sources if source.provider == "command-line"
    ]
    for folder in (*config_folders, hydra.runtime.cwd):
        if folder not in sys.path and any(PathFinder.find_spec(module, [folder]) for module in modules):
            sys.path.append(folder)
    return settings


def _has_reserved_gpu(hydra: Any) -> bool:
    """Return whether the launcher holds a GPU for this job, and the command leaves the device open."""
    is_chosen = {"trainer", "trainer.accelerator"} & set(map(key_of, task_overrides(hydra)))
    counts = (OmegaConf.select(hydra.launcher, key) for key in ("gpus_per_node", "ray.remote.num_gpus"))
    return any(counts) and not is_chosen


def task_overrides(hydra: Any) -> list[str]:
    """Return the overrides of settings from the `hydra` section, with their interpolations left alone."""
    overrides: Any = OmegaConf.to_container(hydra.overrides.task)
    return list(overrides)


def resolved_values(config: DictConfig) -> Any:
    """Return a composed config as nested plain values, without Hydra's own section."""
    with composing():
        job_config = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        return OmegaConf.to_container(job_config, resolve=True, throw_on_missing=True)


def settings_of(values: dict[str, Any], overrides: list[str]) -> Settings:
    """Validate a job's values. A run folder in `resume` or `design` supplies any left at its default."""
    typed = set(map(key_of, overrides))
    flat = dotted(values)
    for key in (f"constellation.{count}" for count in EXCLUDES["plane_sizes"]):
        # `Settings` cannot tell a typed count from the default.
        if key in typed and flat.get(key) and flat.get("constellation.plane_sizes"):
            raise InputError(f"{key}: {ONE_COUNT}.")
    source = values.get("resume") or values.get("design")
    with composing():
        folder = Path(str(source)).expanduser()
        is_run = source and (folder / "settings.json").is_file()
    if not is_run:
        return Settings(**values)
    from orbitune.runs.folder import stored_settings
    from orbitune.runs.store import settings_of_design

    stored = stored_settings(folder)
    left_out = {"resume", *typed}  # a config group that is named, as by targets=europe, replaces its section
    if not values.get("resume"):
        stored = settings_of_design(folder, stored)
        recording = {key for key in stored if role_of(key) is Role.RECORDING and key != "name"}
        left_out |= {"design", "callbacks", *recording}
    defaults = dotted(Settings().as_dict()) | {"method._target_": None}
    changes = {key: value for key, value in flat.items() if key in typed or value != defaults.get(key, ...)}
    return Settings(**{key: value for key, value in stored.items() if key not in left_out}).replace(changes)


@contextmanager
def writable_folder(folder: Path, key: str) -> Iterator[None]:
    """Make a folder before Hydra does, to refuse one that cannot be made, and remove it if it stays empty."""
    created: list[Path] = []
    try:
        try:
            created = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            problem = None if os.access(folder, os.W_OK) else "Permission denied"
        except OSError as error:
            problem = error.strerror
        if problem:
            raise InputError(f"{key}: cannot write to {folder} ({problem}). Choose another folder.")
        yield
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()
