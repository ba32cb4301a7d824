"""From a composed config to validated settings."""

import re
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from orbitune.cli.hydra_setup import composing
from orbitune.errors import InputError
from orbitune.settings.base import dotted
from orbitune.settings.constellation import EXCLUDES, ONE_COUNT
from orbitune.settings.root import Settings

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
    from orbitune.runs.afterwards import as_afterwards
    from orbitune.runs.folder import stored_settings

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
