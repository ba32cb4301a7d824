"""`hydra/launcher=ensemble`: joblib's launcher, once each setting's seeds have descended side by side."""

import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, setup_globals
from hydra.types import HydraContext
from hydra_plugins.hydra_joblib_launcher.joblib_launcher import JoblibLauncher
from joblib import Parallel, delayed, effective_n_jobs
from omegaconf import DictConfig, open_dict

from orbitune import progress
from orbitune.cli.job import SweepTask
from orbitune.cli.launchers import stoppable_job
from orbitune.errors import InputError
from orbitune.optimization.methods import import_training
from orbitune.runs.ensemble import descend_ahead, gpus_to_share, why_alone
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

NumberedJobs = list[tuple[int, Sequence[str]]]  # each job's number and overrides


class _Job(NamedTuple):
    """A job as a worker has composed it."""

    number: int
    settings: Settings
    folder: Path
    import_path: list[str]  # on which the user's modules are found


class EnsembleLauncher(JoblibLauncher):
    """It has a worker for each core. First one of them descends on each device, and then all run jobs."""

    def __init__(self, context: HydraContext, config: DictConfig, task: SweepTask, batch_size: int) -> None:
        self._devices = devices = config.hydra.launcher.devices
        if devices is not None and not (type(devices) is int and devices > 0):
            raise InputError("hydra.launcher.devices: must be a number of at least 1, or null for all.")
        self._task = task
        self._workers = min(batch_size, max(effective_n_jobs(-1), devices or 1))
        super().__init__(n_jobs=self._workers, batch_size=1)
        self.setup(hydra_context=context, task_function=task, config=config)

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        if self._task.command == "optimize":
            self._descend(list(enumerate(job_overrides, initial_job_idx)))
        return super().launch(job_overrides, initial_job_idx)

    def _descend(self, jobs: NumberedJobs) -> None:
        pool = Parallel(self._workers, batch_size=1)
        sweep = self.hydra_context, self.config, self._task, Singleton.get_state()
        shares = pool(delayed(_compose)(*sweep, jobs[n :: self._workers]) for n in range(self._workers))
        by_setting: dict[str, list[_Job]] = {}
        for job in sorted(job for share in shares for job in share):
            by_setting.setdefault(repr(job.settings.as_dict() | {"seed": None}), []).append(job)

        descents = []
        for seeds in by_setting.values():
            if reason := why_alone(seeds[0].settings):
                log.info("Jobs run one after another on each device, as %s.", reason)
                continue
            (gpus,) = pool([delayed(_call)(self._task, seeds[0], False, gpus_to_share, seeds[0].settings)])
            if gpus and (self._devices or 0) > gpus:
                raise InputError(
                    f"hydra.launcher.devices: is {self._devices}, and torch finds {gpus} GPU(s)."
                )
            devices = min(self._devices or gpus or self._workers, len(seeds))
            for device in range(devices):
                members = [(job.settings, job.folder) for job in seeds[device::devices]]
                shows_progress = progress.enabled and device == 0
                descents.append((seeds[0], shows_progress, descend_ahead, members, gpus > 0, devices))
        pool(delayed(_call)(self._task, *descent) for descent in descents)


def _compose(
    context: HydraContext, config: DictConfig, task: SweepTask, state: Any, jobs: NumberedJobs
) -> list[_Job]:
    """In a worker, import what jobs need, and compose them as joblib's launcher will."""
    setup_globals()
    Singleton.set_state(state)
    composed = []
    with stoppable_job(task.launcher_pid):
        import_training()
        for number, overrides in jobs:
            with suppress(Exception):  # the job will report it
                job_config = context.config_loader.load_sweep_config(config, list(overrides))
                hydra = job_config.hydra
                with open_dict(job_config):
                    hydra.job.id = f"{hydra.job.name}_{number}"
                    hydra.job.num = number
                HydraConfig.instance().set_config(job_config)
                folder = Path(str(hydra.sweep.dir), str(hydra.sweep.subdir))
                composed.append(_Job(number, task.settings(job_config), folder, sys.path))
    return composed


def _call(task: SweepTask, job: _Job, shows_progress: bool, function: Callable[..., Any], *args: Any) -> Any:
    """In a worker, call a function that may import the user's modules of this job."""
    sys.path += [folder for folder in job.import_path if folder not in sys.path]
    with task.in_job(), progress.shown(shows_progress):
        return function(*args)
