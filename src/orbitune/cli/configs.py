"""From a composed config to validated settings."""

import re
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from orbitune.settings.base import dotted
from orbitune.settings.root import Settings

_NOT_INHERITED = {
    "resume": ("resume",),
    "design": ("resume", "design", "trainer", "logger", "report", "czml", "access_intervals"),
}


def settings_of(config: DictConfig, overrides: list[str]) -> Settings:
    """A run's folder in `resume` or `design` supplies every setting that the command leaves at its default."""
    tree: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    key = "resume" if tree.get("resume") else "design"
    folder = Path(str(tree.get(key))).expanduser()
    if not tree.get(key) or not (folder / "settings.json").is_file():
        return Settings(**{str(key): value for key, value in tree.items()})
    from orbitune.runs.folder import stored_settings

    named = {re.split("[=@]", override.lstrip("+~"))[0] for override in overrides}
    stored = {
        name: value
        for name, value in stored_settings(folder).items()
        if name not in (*_NOT_INHERITED[key], *named)
    }
    defaults = dotted(Settings().as_dict())
    changes = {
        name: value
        for name, value in dotted(tree).items()
        if name in named or value != defaults.get(name, ...)
    }
    return Settings(**stored).replace(changes)
