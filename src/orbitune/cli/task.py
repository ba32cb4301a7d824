"""One job, as Hydra calls it: here, or in a worker of a sweep."""

import logging
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

import orbitune
from orbitune.cli.configs import settings_of
from orbitune.cli.messages import FAILED, report_failure, start_logging
from orbitune.errors import InputError
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)


class Ending(NamedTuple):
    status: int  # as the command's exit status
    sweep: Path | None = None


@dataclass(frozen=True)
class Task:
    job: str
    command: str
    flags: tuple[str, ...]  # those that say where the configs are
    is_sweep: bool

    def __call__(self, config: DictConfig) -> Ending:
        start_logging()
        hydra = HydraConfig.get()
        folder = Path(hydra.runtime.output_dir)
        try:
            return (
                self._in_sweep(config, hydra, folder) if self.is_sweep else self._alone(config, hydra, folder)
            )
        finally:
            with suppress(OSError):
                folder.rmdir()  # Hydra made it, and nothing came of it

    def _alone(self, config: DictConfig, hydra: Any, folder: Path) -> Ending:
        settings = settings_of(config, list(hydra.overrides.task))
        if settings.resume and not any(o.startswith("hydra.run.dir=") for o in hydra.overrides.hydra):
            folder = settings.resume
        try:
            result = self._run(settings, folder, self.command)
        except KeyboardInterrupt as error:
            if (folder / "settings.json").exists():
                error.add_note(f"Continue with: orbitune {self.job} {shlex.quote(f'resume={folder}')}")
            raise
        if result is None:
            return Ending(0)
        from orbitune.cli.closing import show_result

        show_result(result, folder)
        return Ending(FAILED if result.status == "failed" else 0)

    def _in_sweep(self, config: DictConfig, hydra: Any, folder: Path) -> Ending:
        """A failure is recorded and returned, so that the other jobs go on."""
        overrides, sweep = list(hydra.overrides.task), Path(hydra.sweep.dir).absolute()
        label = f"Job {hydra.job.num} ({' '.join(overrides)})"
        # Without `sweep=`, this repeats the one job.
        command = shlex.join(
            ["orbitune", self.job, *self.flags, *(o for o in overrides if not o.startswith("sweep="))]
        )
        try:
            settings = settings_of(config, overrides)
            if settings.trainer.devices > 1:
                raise InputError(
                    "trainer.devices: DDP cannot be combined with -m. DDP spreads one design over several devices, "
                    "and a sweep gives each job one of its own. Use trainer.devices=1 hydra/launcher=joblib."
                )
            settings = settings.replace({"logger.group": settings.logger.group or sweep.name})
            result = self._run(settings, folder, command)
        except KeyboardInterrupt as error:
            error.add_note(f"To go on, run the command again with {shlex.quote(f'hydra.sweep.dir={sweep}')}")
            raise
        except Exception as error:
            cause = InputError(str(error)) if isinstance(error, OmegaConfBaseException) else error
            log.info("%s failed.", label)
            self._record(cause, config, folder, command)
            return Ending(report_failure(cause), sweep)
        if result and result.metrics:
            figures = result.metrics.verified
            log.info("%s: %.2f %%, %.1f min", label, figures.coverage_pct, figures.mean_max_revisit_min)
        elif result:
            log.info("%s failed. %s", label, result.error)
        return Ending(FAILED if result and result.status == "failed" else 0, sweep)

    def _run(self, settings: Settings, folder: Path, command: str) -> "orbitune.Result | None":
        from orbitune.jobs import run

        run.command.set(command)
        if self.job in ("landscape", "calibrate"):
            from orbitune.cli.studies import run_study

            run_study(self.job, settings, folder)
            return None
        result: orbitune.Result = getattr(orbitune, self.job)(settings, folder)
        return result

    def _record(self, error: Exception, config: DictConfig, folder: Path, command: str) -> None:
        """For a job that failed before it took its folder. Another run's files are left alone."""
        from omegaconf import OmegaConf

        from orbitune.jobs.run import failure
        from orbitune.runs.store import write_summary

        if not (folder / "settings.json").exists() and self.job not in ("landscape", "calibrate"):
            fields = {
                "job": self.job,
                "command": command,
                "config": OmegaConf.to_container(config),
            } | failure(error)
            write_summary(folder, orbitune.Result(**fields))
