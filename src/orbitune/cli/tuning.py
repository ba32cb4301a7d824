"""A sweep whose jobs a sweeper plugin chooses, batch by batch, from the losses of the earlier ones."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.types import HydraContext
from omegaconf import DictConfig

from orbitune.cli.configs import task_overrides
from orbitune.cli.hydra_setup import SWEEPER_EXTRA, composing
from orbitune.cli.task import Ending, SweepTask
from orbitune.errors import InputError
from orbitune.files.atomic import write_text
from orbitune.studies import STUDIES

log = logging.getLogger(__name__)

_BEST_FILE = "optimization_results.yaml"  # written by Hydra's sweeper plugins

Launch = Callable[[list[list[str]], int], Sequence[JobReturn]]  # takes jobs, and the number of the first


class Tuning:
    """A sweeper plugin, to which this is the launcher, so that the jobs' endings pass through here."""

    def __init__(self, context: HydraContext, config: DictConfig, task: SweepTask, launch: Launch) -> None:
        plugins, target = Plugins.instance(), config.hydra.sweeper._target_
        if task.job in STUDIES:
            raise InputError(f"hydra/sweeper: `orbitune {task.job}` has no verified loss to tune.")
        if target not in plugins.class_name_to_class:
            raise InputError(f"hydra/sweeper: {target} is not installed. {SWEEPER_EXTRA}")
        with composing():
            self._sweeper = plugins.instantiate_sweeper(
                hydra_context=context, task_function=task, config=config
            )
        # Hydra's own plugins are shells, which import their library only for the sweeper inside.
        inner: Any = getattr(self._sweeper, "sweeper", self._sweeper)
        if getattr(inner, "launcher", None) is None:
            raise InputError(f"hydra/sweeper: {target} does not run its jobs with Hydra's launcher.")
        inner.launcher = self
        logging.getLogger("optuna").setLevel(logging.WARNING)
        self._arguments, self._launch, self._folder = task_overrides(config.hydra), launch, task.sweep
        self._endings: list[Ending] = []

    def run(self) -> list[Ending]:
        """Run all jobs, and say which was best."""
        best_file = self._folder / _BEST_FILE
        earlier = best_file.read_text("utf-8") if best_file.exists() else None
        try:
            self._sweeper.sweep(self._arguments)
        except (InputError, OSError):
            raise
        except Exception as error:
            if self._endings:
                raise
            raise InputError(f"hydra.sweeper: {str(error).strip() or type(error).__name__}") from error
        if done := [ending for ending in self._endings if not ending.status]:
            log.info("%s has the lowest verified loss, %.6g.", min(done).label, min(done))
        else:
            _restore(best_file, earlier)
        return self._endings

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        """Run a batch, as `hydra.plugins.launcher.Launcher.launch` does."""
        returns = self._launch([list(overrides) for overrides in job_overrides], initial_job_idx)
        self._endings += [ended.return_value for ended in returns]
        return returns


def _restore(path: Path, text: str | None) -> None:
    """The plugin names a best job even if all failed, perhaps because the folder is another sweep's."""
    if text is None:
        path.unlink(missing_ok=True)
    else:
        write_text(path, text)
