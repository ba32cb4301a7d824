"""A sweep: its jobs are listed and checked here, run by one of Hydra's launchers, and then summarized."""

import logging
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from hydra._internal.callbacks import Callbacks
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import InterpolationResolutionError

from orbitune.cli.configs import key_of, settings_of, task_overrides
from orbitune.cli.conflicts import known_beforehand
from orbitune.cli.hydra_setup import LAUNCHER_EXTRAS, composing, made
from orbitune.cli.messages import FAILED, WRONG_INPUT, printable
from orbitune.cli.quoting import in_quotes, literal, with_nulls
from orbitune.cli.task import Ending, SweepTask
from orbitune.cli.tuning import Tuning
from orbitune.cli.unused import check_keys_are_used
from orbitune.cli.workers import stopping_workers
from orbitune.errors import InputError
from orbitune.files.atomic import write_text
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings
from orbitune.studies import STUDIES

log = logging.getLogger(__name__)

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
