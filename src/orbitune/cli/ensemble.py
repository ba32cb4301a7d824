"""`hydra/launcher=ensemble`: joblib's launcher, once each setting's seeds have descended side by side."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, setup_globals
from hydra.types import HydraContext
from hydra_plugins.hydra_joblib_launcher.joblib_launcher import JoblibLauncher
from joblib import Parallel, delayed, effective_n_jobs
from omegaconf import DictConfig, open_dict

from orbitune import progress
from orbitune.cli import terminal
from orbitune.cli.composition import key_of
from orbitune.cli.job import SweepTask
from orbitune.cli.launchers import say_once, stoppable_job
from orbitune.errors import InputError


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

    def _descend(self, jobs: list[tuple[int, Sequence[str]]]) -> None:
        pool = Parallel(self._workers, batch_size=1)
        sweep = self.hydra_context, self.config, self._task, Singleton.get_state()
        shares = pool(delayed(_prepare)(*sweep, jobs[n :: self._workers]) for n in range(self._workers))
        gpus, import_path = max((gpus, path) for gpus, path, _ in shares)
        if gpus and (self._devices or 0) > gpus:
            raise InputError(
                f"hydra.launcher.devices: {self._devices} GPUs are asked for, and there are {gpus}."
            )

        from orbitune.runs.ensemble import why_alone

        by_setting: dict[str, list[Any]] = {}
        for _, settings, folder in sorted(job for _, _, prepared in shares for job in prepared):
            by_setting.setdefault(repr(settings.as_dict() | {"seed": None}), []).append((settings, folder))
        tasks = []
        for seeds in by_setting.values():
            settings = seeds[0][0]
            if reason := why_alone(settings):
                say_once("Jobs run one after another on each device, as %s.", reason)
                continue
            on_gpu = bool(gpus) and settings.trainer.accelerator != "cpu"
            devices = min(self._devices or (gpus if on_gpu else self._workers), len(seeds))
            tasks += [
                (seeds[n::devices], on_gpu, devices, progress.enabled and n == 0) for n in range(devices)
            ]
        pool(delayed(_descend_in_worker)(self._task, import_path, *task) for task in tasks)


def without_seed(overrides: Sequence[str]) -> tuple[str, ...]:
    """Return a job's overrides, but for that of its seed."""
    return tuple(override for override in overrides if key_of(override) != "seed")


def _prepare(
    context: HydraContext,
    config: DictConfig,
    task: SweepTask,
    state: Any,
    jobs: list[tuple[int, Sequence[str]]],
) -> tuple[int, list[str], list[Any]]:
    """In a worker, compose jobs as joblib's launcher will, and import what they need.

    Returns:
        The number of GPUs, the path for users' modules, and each valid job's number, settings and folder.
    """
    from orbitune.optimization.methods import import_training
    from orbitune.runs.devices import gpu_names

    setup_globals()
    Singleton.set_state(state)
    prepared = []
    with stoppable_job(task.launcher_pid):
        for number, overrides in jobs:
            with suppress(Exception):  # the job will report it
                composed = context.config_loader.load_sweep_config(config, list(overrides))
                with open_dict(composed):
                    composed.hydra.job.id = f"{composed.hydra.job.name}_{number}"
                    composed.hydra.job.num = number
                HydraConfig.instance().set_config(composed)
                folder = Path(str(composed.hydra.sweep.dir), str(composed.hydra.sweep.subdir))
                prepared.append((number, task.settings(composed), folder))
        import_training()
        may_use_gpus = any(settings.trainer.accelerator != "cpu" for _, settings, _ in prepared)
        return len(gpu_names()) if may_use_gpus else 0, sys.path, prepared


def _descend_in_worker(
    task: SweepTask,
    import_path: list[str],
    jobs: list[Any],
    on_gpu: bool,
    processes: int,
    shows_progress: bool,
) -> None:
    from orbitune.runs.ensemble import descend_ahead

    sys.path += [folder for folder in import_path if folder not in sys.path]
    with terminal.own_messages(), stoppable_job(task.launcher_pid), progress.shown(shows_progress):
        descend_ahead(jobs, on_gpu, processes)
