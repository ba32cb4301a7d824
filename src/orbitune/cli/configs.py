"""From a composed config to validated settings.

Hydra with the user's configs ahead of ours, and its errors as ours.

`hydra.main` would drop the jobs' outcomes, exit with status 1 whatever was wrong, and let a shipped config
win over the user's own of the same name. So we drive the classes behind it, which is why Hydra is pinned.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from orbitune.cli.overrides import CONF, read_as_typed
from orbitune.cli.precedence import NamedOptionsFirst
from orbitune.errors import InputError
from orbitune.settings.base import dotted, unknown_key
from orbitune.settings.constellation import EXCLUDES, ONE_COUNT
from orbitune.settings.root import Settings, known_keys

LAUNCHER_EXTRAS = "Ray needs `pip install hydra-ray-launcher`, SLURM `pip install hydra-submitit-launcher`."
SWEEPER_EXTRA = "Tuning with Optuna needs `pip install 'hydra-optuna-sweeper>=1.3,<1.4' 'sqlalchemy<2'`."


@contextmanager
def started(job: str, folders: dict[str, str | None]) -> Iterator[Hydra]:
    """Start Hydra. `folders` hold the user's configs, by the flag that named each, and a later one wins."""
    version.setbase("1.3")
    search_path = create_config_search_path(str(CONF))
    for flag, name in folders.items():
        if name:
            folder = Path(name).expanduser().absolute()
            if not folder.is_dir():
                raise InputError(f"{flag}: {name} is not a folder.")
            search_path.prepend("command-line", f"file://{folder}")
    try:
        hydra = Hydra(job, NamedOptionsFirst(search_path))
        GlobalHydra.instance().initialize(hydra)
        with read_as_typed():
            yield hydra
    finally:
        GlobalHydra.instance().clear()


@contextmanager
def composing() -> Iterator[None]:
    """Composing reads nothing but overrides and config files, so whatever it raises is wrong input."""
    try:
        yield
    except (InputError, BrokenPipeError):
        raise
    except Exception as error:
        raise InputError(_explained(error)) from error


@contextmanager
def made(folder: Path, key: str) -> Iterator[None]:
    """Make a folder before Hydra does, to refuse one that cannot be, and remove it if nothing came of it."""
    new: list[Path] = []
    try:
        try:
            new = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            problem = None if os.access(folder, os.W_OK) else "Permission denied"
        except OSError as error:
            problem = error.strerror
        if problem:
            raise InputError(f"{key}: cannot write to {folder} ({problem}). Choose another folder.")
        yield
    finally:
        for path in new:
            with suppress(OSError):
                path.rmdir()


def _explained(error: Any) -> str:
    text = str(error).split("\nConfig search path:")[0].strip()
    if isinstance(error, OverrideParseException):
        return (
            f"{error.override}: cannot be read as key=value. Write lists as [1,2], with no spaces around =."
        )
    if unknown := re.match(r"Could not override '([^']+)'", text):
        if unknown[1].startswith(("extra_objectives.", "hydra.")):
            return f"{unknown[1]}: no such setting. To add it, write a + before it."
        return unknown_key(unknown[1], [*known_keys(), "experiment", "ablation", "sweep"])
    if several := re.match(r"(?:Ambiguous value for argument|Sweep parameters) '(.*)'", text):
        return f"{several[1]}: has several values. Add -m to sweep over them, or write a list as [1,2]."
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        if (group, option) == ("hydra/sweeper", "optuna"):
            return f"hydra/sweeper=optuna: is not installed. {SWEEPER_EXTRA}"
        extra = f" {LAUNCHER_EXTRAS}" if group == "hydra/launcher" else ""
        return f"{group}={option}: no such option. Choose from {', '.join(error.options)}.{extra}"
    cause = error.__cause__ or error.__context__ or error
    for each in (error, cause):
        if isinstance(each, OmegaConfBaseException) and each.full_key:
            return f"{each.full_key}: {str(each).splitlines()[0].rstrip('.')}."
    detail = str(cause).partition("\n")[0]
    return text if detail in text else f"{text} ({detail})"


_NOT_INHERITED = {
    "resume": ("resume",),
    "design": ("resume", "design", "trainer", "callbacks", "logger", "report", "czml", "access_intervals"),
}


def task_overrides(hydra: Any) -> list[str]:
    """The command's overrides as they were written, with their interpolations left alone."""
    overrides: Any = OmegaConf.to_container(hydra.overrides.task)
    return list(overrides)


def key_of(override: str) -> str:
    return re.split("[=@]", override.lstrip("+~"))[0]


def settings_of(config: DictConfig, overrides: list[str]) -> Settings:
    """A run's folder in `resume` or `design` supplies each setting that the command leaves at its default."""
    with composing():
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        tree: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
        key = "resume" if tree.get("resume") else "design"
        folder = Path(str(tree.get(key))).expanduser()
        is_run = bool(tree.get(key)) and (folder / "settings.json").is_file()
    named = set(map(key_of, overrides))
    orbits = tree.get("constellation")
    for count in EXCLUDES["plane_sizes"] if isinstance(orbits, dict) and orbits.get("plane_sizes") else ():
        if f"constellation.{count}" in named and orbits.get(count):  # `Settings` may take it for a default
            raise InputError(f"constellation.{count}: {ONE_COUNT}.")
    if not is_run:
        return Settings(**tree)
    from orbitune.runs.folder import stored_settings
    from orbitune.runs.store import as_afterwards

    # A group that is chosen anew, such as targets=europe, replaces its whole section.
    left_out = (*_NOT_INHERITED[key], *named)
    stored = stored_settings(folder) if key == "resume" else as_afterwards(folder, stored_settings(folder))
    stored = {name: value for name, value in stored.items() if name not in left_out}
    defaults = dotted(Settings().as_dict()) | {"method._target_": None}
    changes = {
        name: value
        for name, value in dotted(tree).items()
        if name in named or value != defaults.get(name, ...)
    }
    return Settings(**stored).replace(changes)
