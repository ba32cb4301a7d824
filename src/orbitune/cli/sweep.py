"""A sweep: its jobs are checked, run by one of Hydra's launchers, and summarized.

The jobs of a grid are all known beforehand. In a tuning, a sweeper plugin chooses them batch by batch, from
the losses of the earlier ones.
"""

import copy
import logging
import math
import os
import shlex
import shutil
import sys
from collections.abc import Collection, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import InterpolationResolutionError

from orbitune.cli.composition import SWEEPER_EXTRA, composing, resolvable_values
from orbitune.cli.job import (
    MESSAGE_MARKERS,
    JobOutcome,
    SweepTask,
    resolved_values,
    settings_of,
    task_overrides,
    writable_folder,
)
from orbitune.cli.launchers import plugin_launcher, run_jobs
from orbitune.cli.spelling import escape_interpolation, in_quotes, key_of, with_nulls
from orbitune.cli.terminal import FAILED, WRONG_INPUT, show_summary
from orbitune.cli.unused import check_keys_are_used
from orbitune.errors import InputError
from orbitune.io.output import write_text
from orbitune.progress import printable
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings, problem_keys
from orbitune.studies import STUDIES

log = logging.getLogger(__name__)

SWEEP_FILE = "multirun.yaml"

_ValidJob = tuple[list[str], Settings]  # a job's overrides, and the settings that they give


def run_sweep(command: str, flags: Sequence[str], config: DictConfig, context: HydraContext) -> int:
    """Run a sweep, and return its exit status. `flags` are those that say where the configs are."""
    is_grid = config.hydra.sweeper._target_.endswith(".BasicSweeper")
    with composing():
        sweep = (_Grid if is_grid else _Tuning)(command, flags, config, context)
    with writable_folder(sweep.folder, "hydra.sweep.dir"):
        context.callbacks.on_multirun_start(config=config, config_name=config.hydra.job.config_name)
        markers = sweep.folder / MESSAGE_MARKERS
        shutil.rmtree(markers, ignore_errors=True)  # those of a sweep that was killed
        markers.mkdir(exist_ok=True)
        try:
            sweep.run()
        finally:
            shutil.rmtree(markers, ignore_errors=True)
        context.callbacks.on_multirun_end(config=config, config_name=config.hydra.job.config_name)
    failed = [outcome for outcome in sweep.outcomes if outcome.status]
    if not failed:  # so the folder is not another sweep's, whose record must stay
        write_text(sweep.folder / SWEEP_FILE, OmegaConf.to_yaml(config))
    labels_by_reason: dict[str, list[str]] = {}
    for outcome in failed:
        labels_by_reason.setdefault(outcome.reason, []).append(outcome.label)
    if command not in STUDIES and len(failed) < len(sweep.outcomes):
        show_summary(sweep.folder, labels_by_reason)
    if not failed:
        return 0
    # A job's own messages may have gone to another machine.
    print(f"Error: {len(failed)} of {len(sweep.outcomes)} jobs failed.", file=sys.stderr)
    for reason, (first, *others) in labels_by_reason.items():
        jobs = f"{first} and {len(others)} more" if others else first
        print(printable(f"{jobs}: {reason}"), file=sys.stderr)
    return WRONG_INPUT if all(outcome.status == WRONG_INPUT for outcome in failed) else FAILED


class _Sweep:
    """What a grid and a tuning share. Making one runs nothing and writes nothing."""

    launcher: Launcher

    def __init__(self, command: str, flags: Sequence[str], config: DictConfig, context: HydraContext) -> None:
        self.config = config
        self.context = context
        self.outcomes: list[JobOutcome] = []
        # Each job composes its config anew, perhaps in another working directory, and must find this folder.
        self.folder = Path(str(config.hydra.sweep.dir)).expanduser().absolute()
        folder_text = escape_interpolation(str(self.folder))
        config.hydra.sweep.dir = folder_text
        config.hydra.overrides.hydra.append(f"hydra.sweep.dir={in_quotes(folder_text)}")

        params = config.hydra.sweeper.get("params") or {}
        lines = [with_nulls(f"{key}={values}") for key, values in params.items()]
        lines += task_overrides(config.hydra)
        parsed = OverridesParser.create(context.config_loader).parse_overrides(lines)
        self.overrides = {override.get_key_element(): override for override in parsed}  # the last counts
        for override in parsed:
            if override.is_discrete_sweep() and not _choices(override):
                raise InputError(f"{override.input_line}: has no values, so the sweep has no jobs.")
        varied = {key_of(key) for key, override in self.overrides.items() if override.is_sweep_override()}
        self.held_keys = set(map(key_of, params)) - varied  # the only way to take a key out of a `sweep=`
        is_tuning = isinstance(self, _Tuning)
        self.task = SweepTask(command, tuple(flags), self.folder, frozenset(varied), os.getpid(), is_tuning)

    def validate(self, jobs: list[list[str]]) -> tuple[list[_ValidJob], list[InputError]]:
        """Return the valid jobs, and the errors of the others. Raises for what no sweep can do."""
        valid, errors = [], []
        for overrides in jobs:
            with composing():
                config = self.context.config_loader.load_sweep_config(self.config, overrides)
            try:
                settings = _settings_beforehand(config, overrides)
            except InputError as error:
                errors.append(error)
                continue
            if settings and settings.trainer.devices > 1:
                raise InputError(
                    "trainer.devices: DDP cannot be combined with -m. DDP spreads one design over several "
                    "devices, and a sweep gives each job one of its own. Use trainer.devices=1 with "
                    "hydra/launcher=joblib."
                )
            if settings:
                valid.append((overrides, settings))
        return valid, errors

    def check_together(self, jobs: list[_ValidJob], exempt: Collection[str] = ()) -> None:
        """Refuse keys that no job uses, and warn of jobs that cannot be compared."""
        check_keys_are_used(self.task.command, jobs, {*self.held_keys, *exempt})
        if self.task.command == "optimize":
            _warn_of_unequal_lives([settings for _, settings in jobs])

    def make_launcher(self, batch_size: int) -> Launcher:
        if self.config.hydra.launcher._target_ == "orbitune.cli.ensemble.EnsembleLauncher":
            from orbitune.cli.ensemble import EnsembleLauncher  # which imports the kernels

            return EnsembleLauncher(self.context, self.config, self.task, batch_size)
        return plugin_launcher(self.context, self.config, self.task, batch_size)

    def run_batch(self, jobs: list[list[str]], first: int) -> Sequence[JobReturn]:
        """Run jobs, numbered from `first`, and note their outcomes."""
        if not (self.folder / SWEEP_FILE).exists():
            write_text(self.folder / SWEEP_FILE, OmegaConf.to_yaml(self.config))
        remedy = f"To resume, run the command again with {shlex.quote(f'hydra.sweep.dir={self.folder}')}"

        def lost(index: int, reason: str) -> JobOutcome:
            return JobOutcome.of(self.task.label(first + index, jobs[index]), FAILED, f"{reason} {remedy}")

        try:
            returns = run_jobs(self.launcher, jobs, first, self.folder, lost)
            self.outcomes += [ended.return_value for ended in returns]
        except KeyboardInterrupt as error:
            error.add_note(remedy)
            raise
        except Exception as error:  # jobs report their own failures, so a worker or the queue has died
            raise ChildProcessError(f"hydra/launcher: {str(error).strip()}\n{remedy}") from error
        return returns


class _Grid(_Sweep):
    """A job for each combination of the swept values."""

    def run(self) -> None:
        for override in self.overrides.values():
            if override.is_sweep_override() and not override.is_discrete_sweep():
                raise InputError(f"{override.input_line}: needs a sweeper, such as that of sweep=tune.")
        jobs = [list(job) for job in product(*map(_choices, self.overrides.values()))]
        # Composing a job takes a while, so two seeds of each setting stand for the others.
        by_setting: dict[tuple[str, ...], list[list[str]]] = {}
        for job in jobs:
            by_setting.setdefault(tuple(line for line in job if key_of(line) != "seed"), []).append(job)
        checked = [job for seeds in by_setting.values() for job in seeds[:2]]
        valid, errors = self.validate(checked)
        if len(errors) == len(checked):  # a job that is wrong by itself fails in its turn
            raise errors[0]
        self.check_together(valid)
        self.launcher = self.make_launcher(len(jobs))
        self.run_batch(jobs, 0)


class _Tuning(_Sweep):
    """The jobs that a sweeper plugin proposes. This stands in for its launcher, to check and follow them."""

    def __init__(self, command: str, flags: Sequence[str], config: DictConfig, context: HydraContext) -> None:
        super().__init__(command, flags, config, context)
        options = config.hydra.sweeper
        for key in ("n_jobs", "n_trials"):
            if options.get(key, 1) < 1:
                raise InputError(f"hydra.sweeper.{key}: must be at least 1.")
        if command in STUDIES:
            raise InputError(f"hydra/sweeper: `orbitune {command}` has no verified loss to tune.")
        if options._target_ not in Plugins.instance().class_name_to_class:
            raise InputError(f"hydra/sweeper: {options._target_} is not installed. {SWEEPER_EXTRA}")
        self.launcher = self.make_launcher(options.get("n_jobs", sys.maxsize))
        self.sweeper = Plugins.instance().instantiate_sweeper(
            hydra_context=context, task_function=self.task, config=config
        )
        # Hydra's own plugins are shells, which import their library only for the sweeper inside.
        inner: Any = getattr(self.sweeper, "sweeper", self.sweeper)
        if getattr(inner, "launcher", None) is None:
            raise InputError(
                f"hydra/sweeper: {options._target_} does not run its jobs with Hydra's launcher."
            )
        inner.launcher = self
        logging.getLogger("optuna").setLevel(logging.WARNING)
        self.maximizes = "maximize" in str(options.get("direction"))  # it may be an enumeration, or in a list
        self.first_number = 0
        if options.get("storage"):  # a stored study proposes new jobs each time, and they need new folders
            numbers = [int(path.name) for path in self.folder.glob("*") if path.name.isdecimal()]
            self.first_number = max(numbers, default=-1) + 1

    def run(self) -> None:
        best_file = self.folder / "optimization_results.yaml"  # written by Hydra's sweeper plugins
        earlier_best = best_file.read_text("utf-8") if best_file.exists() else None
        try:
            self.sweeper.sweep(task_overrides(self.config.hydra))
        except Exception as error:
            if self.outcomes or isinstance(error, InputError | OSError):
                raise
            # With SQLAlchemy 2, Optuna 2 fails a bare assertion as it makes its tables.
            raise InputError(f"hydra.sweeper: {str(error).strip() or SWEEPER_EXTRA}") from error
        if done := [outcome for outcome in self.outcomes if not outcome.status]:
            best, word = (max(done), "highest") if self.maximizes else (min(done), "lowest")
            log.info("%s has the %s verified loss on the validation windows, %.6g.", best.label, word, best)
        elif earlier_best is None:  # the plugin names a best job even if all failed
            best_file.unlink(missing_ok=True)
        else:
            write_text(best_file, earlier_best)

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        """Run a batch for the sweeper, as `Launcher.launch` does."""
        jobs = [list(overrides) for overrides in job_overrides]
        valid, errors = self.validate(jobs)
        if not self.outcomes:
            self._check_first_batch(jobs, valid, errors)
        returns = [copy.copy(ended) for ended in self.run_batch(jobs, self.first_number + initial_job_idx)]
        for ended in returns:
            if self.maximizes and ended.return_value.status:
                ended.return_value = -math.inf  # a job that failed is the worst in either direction
        return returns

    def _check_first_batch(
        self, jobs: list[list[str]], valid: list[_ValidJob], errors: list[InputError]
    ) -> None:
        # A whole batch may fail by chance. The sweep itself is wrong if the same fails with nothing tuned.
        fixed = [
            _choices(override)[0] for override in self.overrides.values() if not override.is_sweep_override()
        ]
        untuned, untuned_errors = self.validate([fixed])
        if untuned_errors and len(errors) == len(jobs) and len(set(map(str, errors + untuned_errors))) == 1:
            raise errors[0]
        # A key may be used only with a choice that this batch did not draw.
        with_each_choice = [
            [*(line for line in jobs[0] if key_of(line) != override.key_or_group), choice]
            for override in self.overrides.values()
            if override.is_choice_sweep()
            for choice in _choices(override)
        ]
        valid = valid + untuned
        exempt = set()
        if self.task.command == "evaluate" or not any(settings.method.is_descent for _, settings in valid):
            # `sweep=tune` then only brings the sweeper, for the keys that the command gives.
            exempt = set(self.overrides) - set(map(key_of, task_overrides(self.config.hydra)))
        self.check_together(valid + self.validate(with_each_choice)[0], exempt)


def _choices(override: Override) -> list[str]:
    """Return an override for each value of a discrete sweep, or the only one of a fixed value."""
    if override.is_sweep_override():
        return [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
    return [f"{override.get_key_element()}={override.get_value_element_as_str()}"]


def _settings_beforehand(config: DictConfig, overrides: list[str]) -> Settings | None:
    """Return the settings of a job that has not begun, or None if they cannot be known until it has."""
    try:
        return settings_of(resolved_values(config), overrides)
    except InputError as error:
        # A resolver, such as ${hydra:job.num} or ${oc.env:SLURM_JOB_ID}, may work only within the job.
        if type(error.__cause__) is not InterpolationResolutionError:
            raise
    try:
        return settings_of(resolvable_values(config), overrides)
    except InputError:
        return None


def _warn_of_unequal_lives(jobs: list[Settings]) -> None:
    """The default mission life depends on the method, so `method=search,ga` compares a year with a day."""
    methods_by_problem: dict[str, dict[float, str]] = {}
    for settings in jobs:
        problem = repr(problem_keys(dotted(settings.as_dict())))
        methods_by_problem.setdefault(problem, {}).setdefault(settings.lifetime_days, settings.method.name)
    for method_by_life in methods_by_problem.values():
        if len(method_by_life) > 1:
            longest, shortest = max(method_by_life), min(method_by_life)
            log.warning(
                f"The methods do not solve the same problem: method={method_by_life[longest]} designs for a "
                f"mission life of {longest:g} days, and method={method_by_life[shortest]} for the configured "
                "windows alone. To compare them, set window.lifetime_days, and penalties.min_distance_km, "
                "whose default differs too."
            )
