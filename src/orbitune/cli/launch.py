"""Handing the arguments to Hydra.

`hydra.main` would drop the jobs' outcomes, exit with status 1 whatever was wrong, and let a shipped config
win over the user's own of the same name. So this drives the class behind it, which is why Hydra is pinned.
"""

import logging
import re
import shlex
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any

import yaml
from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf.errors import OmegaConfBaseException

from orbitune import progress
from orbitune.cli.messages import FAILED, WRONG_INPUT
from orbitune.cli.quoting import quoted
from orbitune.cli.task import Task
from orbitune.errors import InputError, Interrupted
from orbitune.settings.base import unknown_key
from orbitune.settings.root import known_keys

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parents[1]
CONF = (
    _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
)  # wheel or checkout
_GRACE_S = 2.0  # for a sweep's workers to save their checkpoints


def launch(job: str, arguments: list[str]) -> int:
    parser = get_args_parser()
    parser.prog = f"orbitune {job}"
    options = parser.parse_intermixed_args(arguments)
    name, given = options.config_name or "config", options.overrides
    if (
        job == "calibrate"
        and not options.config_name
        and not any(re.match(r"\+?experiment=", o) for o in given)
    ):
        given = ["experiment=walker_recovery", *given]
    is_sweep = options.multirun or any(re.match(r"\+?sweep=(?!null)|hydra.mode=MULTIRUN", o) for o in given)
    options.overrides = overrides = [quoted(override, is_sweep) for override in given]
    progress.enabled = True
    with _hydra(job, options) as hydra:
        if options.help or options.hydra_help:
            (hydra.app_help if options.help else hydra.hydra_help)(name, parser, options)
        elif options.cfg:
            hydra.show_cfg(name, overrides, options.cfg, options.package, options.resolve)
        elif options.info:
            hydra.show_info(options.info, name, overrides)
        elif options.shell_completion:
            raise InputError("--shell-completion: is not supported.")
        else:
            mode = RunMode.MULTIRUN if is_sweep else hydra.get_mode(name, overrides) or RunMode.RUN
            flags = [
                f"--{key.replace('_', '-')}={getattr(options, key)}"
                for key in ("config_dir", "config_path", "config_name")
                if getattr(options, key)
            ]
            task = Task(
                job, shlex.join(["orbitune", job, *arguments]), tuple(flags), mode == RunMode.MULTIRUN
            )
            if task.is_sweep:
                return _sweep(hydra, name, task, overrides)
            return int(hydra.run(name, task, overrides).return_value.status)
    return 0


def _sweep(hydra: Hydra, name: str, task: Task, overrides: list[str]) -> int:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop_workers)
    batches = hydra.multirun(name, task, [*overrides, "hydra.mode=MULTIRUN"])
    outcomes = [job.return_value for batch in batches for job in batch]
    failed = [outcome for outcome in outcomes if outcome.status]
    if outcomes and task.job in ("optimize", "evaluate", "size"):
        from orbitune.cli.studies import show_summary

        with suppress(InputError) if failed else suppress():
            show_summary(outcomes[0].sweep)
    if not failed:
        return 0
    print(f"Error: {len(failed)} of {len(outcomes)} jobs failed.", file=sys.stderr)
    return WRONG_INPUT if all(outcome.status == WRONG_INPUT for outcome in failed) else FAILED


def _stop_workers(number: int, frame: FrameType | None) -> None:
    """joblib kills its workers as soon as this process raises, so they are told first."""
    import psutil

    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    workers = psutil.Process().children()
    for worker in workers:
        with suppress(psutil.Error):
            worker.send_signal(number)
    time.sleep(_GRACE_S if workers else 0)
    raise Interrupted(number)


@contextmanager
def _hydra(job: str, options: Namespace) -> Iterator[Hydra]:
    """Hydra with the user's folders ahead of ours, and its errors as ours."""
    version.setbase("1.3")
    search_path = create_config_search_path(str(CONF))
    for flag, folder in (("--config-path", options.config_path), ("--config-dir", options.config_dir)):
        if folder and not Path(folder).is_dir():
            raise InputError(f"{flag}: {folder} is not a folder.")
        if folder:
            search_path.prepend("command-line", f"file://{Path(folder).absolute()}")
    try:
        yield Hydra.create_main_hydra2(job, search_path)
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_explained(error)) from None
    finally:
        GlobalHydra.instance().clear()


def _explained(error: Any) -> str:
    text = str(error).split("\nConfig search path:")[0].strip()
    if isinstance(error, OverrideParseException):
        return (
            f"{error.override}: cannot be read as key=value. Write lists as [1,2], with no spaces around =."
        )
    if unknown := re.match(r"Could not override '([^']+)'", text):
        extra = (
            " Keys of a new objective need a + before them."
            if unknown[1].startswith("extra_objectives")
            else ""
        )
        return unknown_key(unknown[1], [*known_keys(), "experiment", "ablation", "sweep"]) + extra
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        extra = {"hydra/launcher": " Ray and SLURM need the extras orbitune[ray] and orbitune[slurm]."}.get(
            group, ""
        )
        return f"{group}={option}: no such option. Choose from {', '.join(error.options)}.{extra}"
    return f"{text} ({str(error.__cause__).splitlines()[0]})" if error.__cause__ else text
