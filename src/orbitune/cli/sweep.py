"""From a command's arguments to help, one run or a sweep.

A sweep whose jobs a sweeper plugin chooses, batch by batch, from the losses of the earlier ones.

A sweep: its jobs are listed and checked here, run by one of Hydra's launchers, and then summarized.
"""

import copy
import logging
import math
import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, run_job
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import InterpolationResolutionError

from orbitune.cli.configs import (
    LAUNCHER_EXTRAS,
    SWEEPER_EXTRA,
    composing,
    key_of,
    made,
    settings_of,
    started,
    task_overrides,
)
from orbitune.cli.job import Ending, SingleTask, SweepTask
from orbitune.cli.messages import FAILED, WRONG_INPUT, printable
from orbitune.cli.overrides import in_quotes, literal, quoted, with_nulls
from orbitune.cli.precedence import known_beforehand
from orbitune.cli.unused import check_keys_are_used
from orbitune.cli.workers import stopping_workers
from orbitune.errors import InputError
from orbitune.io.output import write_text
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings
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


SWEEP_FILE = "multirun.yaml"
Job = tuple[list[str], Settings]  # its overrides, and the settings that they give


def run_sweep(hydra: Hydra, name: str, overrides: list[str], job: str, flags: Sequence[str]) -> int:
    with composing():
        config = hydra.compose_config(name, [*overrides, "hydra.mode=MULTIRUN"], RunMode.MULTIRUN, True)
        folder = _pinned_folder(config)
        callbacks = Callbacks(config)
    plan = _grid if config.hydra.sweeper._target_.endswith(".BasicSweeper") else _tuning
    task = SweepTask(job, tuple(flags), folder, frozenset(), os.getpid())
    run_jobs = plan(HydraContext(hydra.config_loader, callbacks), config, task)
    record = OmegaConf.to_yaml(config)
    with made(folder, "hydra.sweep.dir"), _recorded(folder, record):
        callbacks.on_multirun_start(config=config, config_name=name)
        endings = run_jobs()
        callbacks.on_multirun_end(config=config, config_name=name)
    if not any(ending.status for ending in endings):  # so it has not been refused another sweep's folder
        write_text(folder / SWEEP_FILE, record)
    if job not in STUDIES and not all(ending.status for ending in endings):
        from orbitune.cli.studies import show_summary

        show_summary(folder)
    return _status(endings)


@contextmanager
def _recorded(folder: Path, record: str) -> Iterator[None]:
    """Write the sweep's config if the folder has none, and take it back if the sweep is refused unbegun."""
    path = folder / SWEEP_FILE
    if is_new := not path.exists():
        write_text(path, record)
    try:
        yield
    except InputError:
        if is_new and list(folder.iterdir()) == [path]:
            path.unlink()
        raise


def _pinned_folder(config: DictConfig) -> Path:
    """Each job composes its config anew, perhaps in another working directory, and must find this folder."""
    folder = Path(str(config.hydra.sweep.dir)).expanduser().absolute()
    config.hydra.sweep.dir = literal(str(folder))
    config.hydra.overrides.hydra.append(f"hydra.sweep.dir={in_quotes(literal(str(folder)))}")
    return folder


def _grid(context: HydraContext, config: DictConfig, task: SweepTask) -> Callable[[], list[Ending]]:
    """Check a sweep whose jobs are all known beforehand. Returns the function that runs them."""
    with composing():
        jobs = BasicSweeper.split_arguments(_parsed(context, config), None)[0]
        valid, errors = _checked(context, config, jobs)
    if len(errors) == len(jobs):  # a job that is wrong by itself fails in its turn
        raise errors[0]
    check_keys_are_used(task.job, valid, _held(context, config))
    if task.job == "optimize":
        _warn_of_unequal_lives(valid)
    task = replace(task, shared=frozenset(jobs[0]).intersection(*jobs))
    launcher = _launcher(context, config, task, len(jobs))
    return lambda: [ended.return_value for ended in _launched(launcher, jobs, task)]


def _tuning(context: HydraContext, config: DictConfig, task: SweepTask) -> Callable[[], list[Ending]]:
    """Set up a sweep whose jobs a plugin chooses. Returns the function that runs them."""
    with composing():
        parsed = {override.get_key_element(): override for override in _parsed(context, config)}
        fixed = {key: override for key, override in parsed.items() if not override.is_sweep_override()}
        typed = [str(override.input_line) for override in fixed.values()]
        rewritten = [f"{key}={override.get_value_element_as_str()}" for key, override in fixed.items()]
        batch_size = config.hydra.sweeper.get("n_jobs", sys.maxsize)
    if batch_size < 1:
        raise InputError("hydra.sweeper.n_jobs: must be at least 1.")
    if config.hydra.sweeper.get("n_trials", 1) < 1:
        raise InputError("hydra.sweeper.n_trials: must be at least 1.")
    task = replace(task, shared=frozenset([*typed, *rewritten]), is_tuning=True)
    launcher = _launcher(context, config, task, batch_size)

    def launch(jobs: list[list[str]], first: int) -> Sequence[JobReturn]:
        # A whole batch may fail by chance. The sweep itself is wrong if the same fails with nothing tuned.
        checked = jobs if first else [*jobs, typed]
        with composing():
            valid, errors = _checked(context, config, checked)
        if not first and len(errors) == len(checked) and len(set(map(str, errors))) == 1:
            raise errors[0]
        if not first:
            with composing():
                others, _ = _checked(context, config, _with_each_choice(jobs[0], parsed))
            exempt = _held(context, config)
            if task.job == "evaluate" or not any(settings.method.is_descent for _, settings in valid):
                # `sweep=tune` then only brings the sweeper, for the keys that the command gives.
                exempt |= set(parsed) - set(map(key_of, task_overrides(config.hydra)))
            check_keys_are_used(task.job, [*valid, *others], exempt)
        if not first and task.job == "optimize":
            _warn_of_unequal_lives(valid)
        return _launched(launcher, jobs, task, first)

    return Tuning(context, config, task, launch).run


def _with_each_choice(job: list[str], parsed: dict[str, Override]) -> list[list[str]]:
    """A tuning's job, with each value of each key that has a list of choices."""
    return [
        [*(line for line in job if key_of(line) != key_of(key)), f"{key}={value}"]
        for key, override in parsed.items()
        if override.is_choice_sweep()
        for value in override.sweep_string_iterator()
    ]


def _held(context: HydraContext, config: DictConfig) -> set[str]:
    """The keys of a ready grid that are held at one value, which is the only way to leave them out of it."""
    last = {override.key_or_group: override for override in _parsed(context, config)}
    in_grid = map(key_of, config.hydra.sweeper.get("params") or ())
    return {key for key in in_grid if not last[key].is_sweep_override()}


def _parsed(context: HydraContext, config: DictConfig) -> list[Override]:
    """The sweeper's parameters, and then the command's overrides."""
    grid = [
        with_nulls(f"{key}={values}") for key, values in (config.hydra.sweeper.get("params") or {}).items()
    ]
    parser = OverridesParser.create(context.config_loader)
    parsed = parser.parse_overrides(grid + task_overrides(config.hydra))
    for override in parsed:
        if override.is_discrete_sweep() and not list(override.sweep_string_iterator()):
            raise InputError(f"{override.input_line}: has no values, so the sweep has no jobs.")
    return parsed


def _checked(
    context: HydraContext, config: DictConfig, jobs: list[list[str]]
) -> tuple[list[Job], list[InputError]]:
    """The jobs that are valid, and the errors of the others. Raises for what no sweep can do."""
    valid, errors = [], []
    for overrides in jobs:
        job_config = context.config_loader.load_sweep_config(config, overrides)
        try:
            settings = settings_of(job_config, overrides)
        except InputError as error:
            # A resolver, such as ${hydra:job.num} or ${oc.env:SLURM_JOB_ID}, may work only within the job.
            if type(error.__cause__) is not InterpolationResolutionError:
                errors.append(error)
                continue
            try:
                settings = settings_of(known_beforehand(job_config), overrides)
            except InputError:  # it may lack one of those values
                continue
        if settings.trainer.devices > 1:
            raise InputError(
                "trainer.devices: DDP cannot be combined with -m. DDP spreads one design over several "
                "devices, and a sweep gives each job one of its own. Use trainer.devices=1 with "
                "hydra/launcher=joblib."
            )
        valid.append((overrides, settings))
    return valid, errors


def _warn_of_unequal_lives(jobs: list[Job]) -> None:
    """The default life depends on the method, so `method=search,ga` would compare a year with a day."""
    from orbitune.runs.identity import problem_keys

    lives: dict[str, dict[float, str]] = {}
    for _, settings in jobs:
        problem = repr(problem_keys(dotted(settings.as_dict())))
        lives.setdefault(problem, {}).setdefault(settings.lifetime_days, settings.method.name)
    if unequal := next((each for each in lives.values() if len(each) > 1), None):
        log.warning(
            "The methods do not solve the same problem: method=%s designs for a life of %g days, and "
            "method=%s for the configured windows alone. To compare them, set window.lifetime_days, and "
            "penalties.min_distance_km, whose default differs too.",
            unequal[max(unequal)],
            max(unequal),
            unequal[min(unequal)],
        )


def _launcher(context: HydraContext, config: DictConfig, task: SweepTask, jobs: int) -> Launcher:
    options = config.hydra.launcher
    if options._target_.endswith("JoblibLauncher"):
        from joblib import effective_n_jobs

        if options.n_jobs == 0:
            raise InputError("hydra.launcher.n_jobs: must be at least 1, or -1 for a worker on each core.")
        # The cores are shared between the workers, so an idle worker would waste its share.
        options.n_jobs = min(jobs, effective_n_jobs(options.n_jobs))
        options.batch_size = "1"  # after jobs that were already done, "auto" hands one worker all the rest
    elif options._target_.endswith("RayLauncher"):
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        if OmegaConf.select(options, "ray.init.address") == "local":
            # Despite its name this holds on Linux too: Ray then uses loopback, not the machine's address.
            os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    plugins = Plugins.instance()
    if options._target_ not in plugins.class_name_to_class:
        raise InputError(f"hydra/launcher: {options._target_} is not installed. {LAUNCHER_EXTRAS}")
    with composing():
        return plugins.instantiate_launcher(context, task, config)


def _launched(
    launcher: Launcher, jobs: list[list[str]], task: SweepTask, first: int = 0
) -> Sequence[JobReturn]:
    folder = task.sweep
    remedy = f"To go on, run the command again with {shlex.quote(f'hydra.sweep.dir={folder}')}"

    def lost(n: int, reason: str) -> Ending:
        return Ending.of(task.label(first + n, jobs[n]), FAILED, f"{reason} {remedy}")

    try:
        with stopping_workers(folder), _following(launcher, lost):
            returns = launcher.launch(jobs, initial_job_idx=first)
            for ended in returns:
                _ = ended.return_value  # raises what a job could not report itself
            return returns
    except KeyboardInterrupt as error:
        error.add_note(remedy)
        raise
    except Exception as error:  # jobs report their own failures, so a worker has died or the queue is down
        raise ChildProcessError(f"hydra/launcher: {str(error).strip()}\n{remedy}") from error


def _following(launcher: Launcher, lost: Callable[[int, str], Ending]) -> AbstractContextManager[None]:
    if type(launcher).__name__ != "SlurmLauncher":
        return nullcontext()
    from orbitune.cli.slurm import following_jobs

    return following_jobs(lost)


def _status(endings: list[Ending]) -> int:
    """The reasons are given here, as a job's own messages may have gone to another machine."""
    failed = [ending for ending in endings if ending.status]
    if not failed:
        return 0
    print(f"Error: {len(failed)} of {len(endings)} jobs failed.", file=sys.stderr)
    for ending in failed:
        print(printable(f"{ending.label}: {ending.reason}"), file=sys.stderr)
    return WRONG_INPUT if all(ending.status == WRONG_INPUT for ending in failed) else FAILED


_CONFIG_FLAGS = {"--config-path": "config_path", "--config-dir": "config_dir", "--config-name": "config_name"}


def launch(job: str, arguments: list[str]) -> int:
    parser = get_args_parser()
    parser.prog = f"orbitune {job}"
    options = parser.parse_intermixed_args(arguments)
    if options.shell_completion or options.experimental_rerun:
        raise InputError("--shell-completion and --experimental-rerun are not supported.")
    name, given = options.config_name or "config", _given(job, options)
    is_sweep = options.multirun or any(re.match(r"\+?sweep=|hydra.mode=MULTIRUN", o) for o in given)
    options.overrides = overrides = [quoted(override, is_sweep) for override in given]
    with started(job, {"--config-path": options.config_path, "--config-dir": options.config_dir}) as hydra:
        with composing():
            if options.help or options.hydra_help:
                (hydra.app_help if options.help else hydra.hydra_help)(name, parser, options)
                return 0
            if options.cfg:
                hydra.show_cfg(name, overrides, options.cfg, options.package, options.resolve)
                return 0
            if options.info:
                hydra.show_info(options.info, name, overrides)
                return 0
            config = None if is_sweep else _single_config(hydra, name, overrides)
        if config is not None:
            return _run_once(hydra, config, SingleTask(job, shlex.join(["orbitune", job, *arguments])))
        flags = [f"{flag}={value}" for flag, key in _CONFIG_FLAGS.items() if (value := getattr(options, key))]
        return run_sweep(hydra, name, [quoted(override, True) for override in given], job, flags)


def _given(job: str, options: Namespace) -> list[str]:
    has_problem = options.config_name or any(re.match(r"\+?experiment=", o) for o in options.overrides)
    return ["experiment=walker_recovery"] * (job == "calibrate" and not has_problem) + options.overrides


def _single_config(hydra: Hydra, name: str, overrides: list[str]) -> DictConfig | None:
    """None if a config file asks for a sweep."""
    try:
        config = hydra.compose_config(name, overrides, RunMode.RUN)
    except Exception:
        if hydra.get_mode(name, overrides) == RunMode.MULTIRUN:
            return None
        raise
    return None if config.hydra.mode == RunMode.MULTIRUN else config


def _run_once(hydra: Hydra, config: DictConfig, task: SingleTask) -> int:
    with composing():
        is_named = any(override.startswith("hydra.run.dir=") for override in config.hydra.overrides.hydra)
        is_in_place = bool(config.get("resume")) and not is_named
        folder = Path(str(config.resume if is_in_place else config.hydra.run.dir)).expanduser().absolute()
        config.hydra.mode, config.hydra.run.dir = RunMode.RUN, literal(str(folder))
        callbacks = Callbacks(config)
    with made(folder, "resume" if is_in_place else "hydra.run.dir"):
        callbacks.on_run_start(config=config, config_name=config.hydra.job.config_name)
        ended = run_job(task, config, "hydra.run.dir", None, HydraContext(hydra.config_loader, callbacks))
        callbacks.on_run_end(config=config, config_name=config.hydra.job.config_name, job_return=ended)
        if ended.status == JobStatus.FAILED:
            raise ended._return_value  # the public property would print a line of its own first
        return int(ended.return_value)
