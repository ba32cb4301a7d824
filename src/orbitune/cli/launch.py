"""From a command's arguments to help, one run or a sweep."""

import re
import shlex
from argparse import Namespace
from pathlib import Path

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.utils import JobStatus, run_job
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig

from orbitune.cli.hydra_setup import composing, made, started
from orbitune.cli.quoting import literal, quoted
from orbitune.cli.sweep import run_sweep
from orbitune.cli.task import SingleTask
from orbitune.errors import InputError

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
