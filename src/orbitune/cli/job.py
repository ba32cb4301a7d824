"""One job, as Hydra calls it: by itself, or in a sweep."""

import logging
import math
import os
import shlex
import sys
import traceback
from collections.abc import Sequence
from contextlib import chdir
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, Self

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

import orbitune
from orbitune.cli.configs import settings_of, task_overrides
from orbitune.cli.messages import FAILED, WRONG_INPUT, is_explained, own_messages
from orbitune.cli.overrides import as_typed
from orbitune.cli.unused import check_keys_are_used
from orbitune.cli.workers import stoppable_job
from orbitune.errors import InputError
from orbitune.settings.root import Settings
from orbitune.settings.running import INERT
from orbitune.studies import STUDIES

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SingleTask:
    job: str
    command: str

    def __call__(self, config: DictConfig) -> int:
        settings, folder = _settings(config), Path(HydraConfig.get().runtime.output_dir)
        check_keys_are_used(self.job, [(task_overrides(HydraConfig.get()), settings)])
        try:
            result = _run(self.job, settings, folder, self.command)
        except KeyboardInterrupt as error:
            if (folder / "settings.json").exists():
                # A folder cannot supply the user's code, so then the command must name it again.
                command = self.command if settings.user_targets else f"orbitune {self.job}"
                resume = shlex.quote(f"resume={folder}")
                error.add_note(f"Continue with: {command.removesuffix(f' {resume}')} {resume}")
            raise
        if result is None:
            return 0
        from orbitune.cli.closing import show_result

        show_result(result, folder)
        if self.job == "size":
            from orbitune.cli.studies import show_sizing

            show_sizing(result, folder)
        return FAILED if result.status == "failed" else 0


class Ending(float):
    """What a sweep's job returns: its loss, as a number that also says how the job ended.

    A job without a loss, such as one that failed, is infinite. A sweeper takes that for the worst and goes
    on, whereas NaN would end Optuna's. In a tuning the loss is that of the validation days.
    """

    label: str
    status: int  # as the command's exit status
    reason: str | None

    @classmethod
    def of(cls, label: str, status: int = 0, reason: str | None = None, loss: float | None = None) -> Self:
        ending = cls(math.inf if loss is None else loss)
        ending.label, ending.status, ending.reason = label, status, reason
        return ending


@dataclass(frozen=True)
class SweepTask:
    """One job of a sweep. A failure is recorded and returned, so that the other jobs go on."""

    job: str
    flags: tuple[str, ...]  # those that say where the configs are
    sweep: Path
    shared: frozenset[str]  # the overrides that every job has
    launcher_pid: int
    is_tuning: bool = False

    def label(self, number: int, overrides: Sequence[str]) -> str:
        varied = " ".join(override for override in overrides if override not in self.shared)
        return f"Job {number} ({varied})" if varied else f"Job {number}"

    def __call__(self, config: DictConfig) -> Ending:
        hydra = HydraConfig.get()
        overrides, folder = task_overrides(hydra), Path(hydra.runtime.output_dir)
        label = self.label(hydra.job.num, overrides)
        command = shlex.join(["orbitune", self.job, *self.flags, *map(as_typed, overrides)])
        with own_messages(), stoppable_job(self.launcher_pid):
            try:
                settings = _settings(config)
                group = settings.logger.group or os.environ.get("WANDB_RUN_GROUP") or self.sweep.name
                settings = settings.replace({"logger.group": group})
                result = _run(self.job, settings, folder, command, self)
            except Exception as error:
                if not is_explained(error):
                    traceback.print_exception(error)
                status = WRONG_INPUT if isinstance(error, InputError) else FAILED
                log.info("%s failed.", label)
                return Ending.of(label, status, self._record(error, config, folder, command))
            if result and result.status == "failed":
                log.info("%s failed.", label)
                return Ending.of(label, FAILED, result.error)
            if result is None:
                return Ending.of(label)
            if metrics := result.verified:
                log.info("%s: %.2f %%, %.1f min", label, metrics.coverage_pct, metrics.mean_max_revisit_min)
            is_validated = result.validation_loss is not None
            return Ending.of(label, loss=result.validation_loss if is_validated else result.verified_loss)

    def _record(self, error: Exception, config: DictConfig, folder: Path, command: str) -> str:
        """Returns the reason. A job that took its folder has recorded it, and another run's is left alone."""
        from orbitune.runs.folder import has_records
        from orbitune.runs.run import failure
        from orbitune.runs.store import write_summary

        fields: dict[str, Any] = {"job": self.job, "command": command} | failure(error)
        if self.job not in STUDIES and not has_records(folder):
            fields["config"] = OmegaConf.to_container(config)
            write_summary(folder, orbitune.Result(**fields))
        return str(fields["error"])


def _settings(config: DictConfig) -> Settings:
    hydra = HydraConfig.get()
    with chdir(hydra.runtime.cwd):  # paths are meant from where the command was typed
        settings = settings_of(config, task_overrides(hydra))
    # The user's own modules may lie beside their configs, or where they are.
    folders = [source.path for source in hydra.runtime.config_sources if source.provider == "command-line"]
    modules = {target.partition(".")[0] for target in settings.user_targets if not target.startswith(INERT)}
    for folder in (*folders, hydra.runtime.cwd):
        is_home = any(PathFinder.find_spec(name, [folder]) for name in modules)
        if is_home and folder not in sys.path:
            sys.path.append(folder)
    return settings


def _run(
    job: str, settings: Settings, folder: Path, command: str, task: SweepTask | None = None
) -> "orbitune.Result | None":
    from orbitune.runs import run

    sweep = run.Sweep(task.sweep, task.is_tuning) if task else None
    tokens = run.command.set(command), run.sweep.set(sweep)
    try:
        if job in STUDIES:
            from orbitune.cli.studies import run_study

            run_study(job, settings, folder)
            return None
        result: orbitune.Result = getattr(orbitune, job)(settings, folder)
        return result
    finally:
        run.command.reset(tokens[0])
        run.sweep.reset(tokens[1])
