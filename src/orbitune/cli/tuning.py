"""A sweep whose jobs a sweeper plugin chooses, batch by batch, from the losses of the earlier ones."""

import copy
import logging
import math
from collections.abc import Callable, Sequence
from importlib import metadata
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
            direction = config.hydra.sweeper.get("direction", "minimize")
            self._is_maximized = "maximize" in str(direction)  # it may be an enumeration, or in a list
            is_stored = bool(config.hydra.sweeper.get("storage"))
            self._sweeper = plugins.instantiate_sweeper(
                hydra_context=context, task_function=task, config=config
            )
        # Hydra's own plugins are shells, which import their library only for the sweeper inside.
        inner: Any = getattr(self._sweeper, "sweeper", self._sweeper)
        if getattr(inner, "launcher", None) is None:
            raise InputError(f"hydra/sweeper: {target} does not run its jobs with Hydra's launcher.")
        inner.launcher = self
        if is_stored and "optuna" in target:
            _check_sql()
        # A stored study proposes new jobs when it is run again, and they need new folders.
        earlier = [int(path.name) for path in task.sweep.glob("*") if is_stored and path.name.isdecimal()]
        self._first = max(earlier, default=-1) + 1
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
            best, word = (max(done), "highest") if self._is_maximized else (min(done), "lowest")
            log.info("%s has the %s verified loss on the validation days, %.6g.", best.label, word, best)
        else:
            _restore(best_file, earlier)
        return self._endings

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        """Run a batch, as `hydra.plugins.launcher.Launcher.launch` does."""
        returns = self._launch(
            [list(overrides) for overrides in job_overrides], self._first + initial_job_idx
        )
        self._endings += [ended.return_value for ended in returns]
        scored = [copy.copy(ended) for ended in returns]
        for ended in scored:
            if self._is_maximized and ended.return_value.status:
                ended.return_value = -math.inf  # a job that failed is the worst in either direction
        return scored


def _check_sql() -> None:
    """Optuna 2, which the sweeper needs, fails a bare assertion as it makes its tables with SQLAlchemy 2."""
    optuna, sqlalchemy = (int(metadata.version(name).partition(".")[0]) for name in ("optuna", "sqlalchemy"))
    if optuna < 3 and sqlalchemy >= 2:
        raise InputError(
            "hydra.sweeper.storage: Optuna 2 cannot use SQLAlchemy 2. Run `pip install 'sqlalchemy<2'`."
        )


def _restore(path: Path, text: str | None) -> None:
    """The plugin names a best job even if all failed, perhaps because the folder is another sweep's."""
    if text is None:
        path.unlink(missing_ok=True)
    else:
        write_text(path, text)
