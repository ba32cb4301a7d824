"""From a command's arguments to a config, composed by Hydra.

Unlike in plain Hydra, a user's config takes precedence over a shipped one of the same name, and an option
that the command names, as in `objective=coverage`, takes precedence over an experiment.

Only this module uses Hydra's private interface, for which Hydra's version is capped:

- The `Hydra` object and its argument parser, since `hydra.main` drops the jobs' outcomes, exits with status 1
  for any error, and puts the user's folder last.
- `Callbacks`, since `run_job` and the launchers need an instance, and nothing public makes one.
- `ConfigLoaderImpl`, since the order of merging has no public hook.
- `FileConfigSource` and `SourcesRegistry`, since a plugin cannot replace the reader of files.
"""

import logging
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from hydra import initialize_config_dir
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import get_args_parser
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ResultDefault
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.plugins.config_source import ConfigResult
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from orbitune.cli.spelling import (
    CONF,
    key_of,
    package_header,
    parse_override,
    read_yaml,
    respell_override,
    with_nulls,
)
from orbitune.errors import InputError
from orbitune.io.text import decode
from orbitune.settings.base import dotted, is_within, narrowest, nested, unknown_key
from orbitune.settings.root import Settings, known_keys

log = logging.getLogger(__name__)

LAUNCHER_EXTRAS = "Ray needs `pip install hydra-ray-launcher`, SLURM `pip install hydra-submitit-launcher`."
SWEEPER_EXTRA = "Tuning with Optuna needs `pip install 'hydra-optuna-sweeper>=1.3,<1.4' 'sqlalchemy<2'`."
_GLOBAL_GROUPS = ("experiment", "ablation", "sweep")  # their files set keys of any section
_NEVER_LAST = {"experiment", "sweep", "hydra"}  # groups that keep their place even if the command names them
_REPLACED_WHOLE = {"optimizer", "scheduler", "callbacks"}  # one class's arguments do not suit another
_OPEN_SECTIONS = ("require.", "constellation.groups.")  # they take any name, so no + is needed to add one


class Composed(NamedTuple):
    """A command's config, and what Hydra needs to run its jobs."""

    config: DictConfig
    context: HydraContext
    flags: list[str]  # those of the arguments that say where the configs are


@contextmanager
def compose_command(command: str, arguments: list[str]) -> Iterator[Composed | None]:
    """Compose a command's config, and keep Hydra running. Yields None if it only had to be shown."""
    parser = get_args_parser()
    parser.prog = f"orbitune {command}"
    options = parser.parse_intermixed_args(arguments)
    if options.shell_completion or options.experimental_rerun:
        raise InputError("--shell-completion and --experimental-rerun are not supported.")
    typed = options.overrides
    if command == "calibrate" and not options.config_name and "experiment" not in map(key_of, typed):
        typed = ["experiment=walker_recovery", *typed]
    is_sweep = options.multirun or any(re.match(r"\+?sweep=|hydra.mode=MULTIRUN", line) for line in typed)
    options.overrides = [respell_override(line, is_sweep) for line in typed]
    name = options.config_name or "config"
    folders = {"--config-path": options.config_path, "--config-dir": options.config_dir}
    flags = [
        f"{flag}={value}"
        for flag, value in (folders | {"--config-name": options.config_name}).items()
        if value
    ]

    with _start_hydra(command, folders) as hydra:
        composed = None
        with composing():
            if options.help:
                hydra.app_help(name, parser, options)
                text = (CONF / "config.yaml").read_text("utf-8")  # Hydra would drop the descriptions
                print(text[text.index("\nname:") + 1 : text.index("\nhydra:")].rstrip())
            elif options.hydra_help:
                hydra.hydra_help(name, parser, options)
            elif options.cfg:
                hydra.show_cfg(name, options.overrides, options.cfg, options.package, options.resolve)
            elif options.info:
                hydra.show_info(options.info, name, options.overrides)
            else:
                config = _run_or_sweep_config(hydra, name, typed, is_sweep)
                composed = Composed(config, HydraContext(hydra.config_loader, Callbacks(config)), flags)
        yield composed


def _run_or_sweep_config(hydra: Any, name: str, typed: list[str], is_sweep: bool) -> DictConfig:
    """Return the config of one run, or of a sweep if the command or one of its config files asks for that."""
    if not is_sweep:
        overrides = [respell_override(line, is_sweep=False) for line in typed]
        try:
            config = hydra.compose_config(name, overrides, RunMode.RUN)
            if config.hydra.mode != RunMode.MULTIRUN:
                return config
        except Exception:
            if hydra.get_mode(name, overrides) != RunMode.MULTIRUN:
                raise
    overrides = [*(respell_override(line, is_sweep=True) for line in typed), "hydra.mode=MULTIRUN"]
    return hydra.compose_config(name, overrides, RunMode.MULTIRUN, with_log_configuration=True)


@contextmanager
def _start_hydra(command: str, folders: dict[str, str | None]) -> Iterator[Any]:
    """Start Hydra. `folders` hold the user's configs, by the flag that named each. A later one goes first."""
    with initialize_config_dir(str(CONF), command, version_base="1.3"):
        hydra: Any = GlobalHydra.instance().hydra
        search_path = hydra.config_loader.get_search_path()
        for flag, name in folders.items():
            if name:
                folder = Path(name).expanduser().absolute()
                if not folder.is_dir():
                    raise InputError(f"{flag}: {name} is not a folder.")
                search_path.prepend("command-line", f"file://{folder}")
        sources = SourcesRegistry.instance().types
        original_source, sources["file"] = sources["file"], FileConfigSource
        try:
            hydra.config_loader = _ConfigLoader(search_path)
            yield hydra
        finally:
            sources["file"] = original_source


@contextmanager
def composing() -> Iterator[None]:
    """Turn any error into an `InputError`, since composing reads nothing but overrides and config files."""
    try:
        yield
    except (InputError, BrokenPipeError):
        raise
    except Exception as error:
        raise InputError(_explain(error)) from error


def _explain(error: Any) -> str:
    text = str(error).split("\nConfig search path:")[0].strip()
    if isinstance(error, OverrideParseException):
        return (
            f"{error.override}: cannot be read as key=value. Write lists as [1,2], with no spaces around =."
        )
    if unknown := re.match(r"Could not override '([^']+)'", text):
        if unknown[1].startswith(("extra_objectives.", "hydra.")):
            return f"{unknown[1]}: no such setting. To add it, write a + before it."
        return unknown_key(unknown[1], [*known_keys(), *_GLOBAL_GROUPS])
    if several := re.match(r"(?:Ambiguous value for argument|Sweep parameters) '(.*)'", text):
        return f"{several[1]}: has several values. Add -m to sweep over them, or write a list as [1,2]."
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        if (group, option) == ("hydra/sweeper", "optuna"):
            return f"hydra/sweeper=optuna: is not installed. {SWEEPER_EXTRA}"
        extras = f" {LAUNCHER_EXTRAS}" if group == "hydra/launcher" else ""
        return f"{group}={option}: no such option. Choose from {', '.join(error.options)}.{extras}"
    cause = error.__cause__ or error.__context__ or error
    for source in (error, cause):
        if isinstance(source, OmegaConfBaseException) and source.full_key:
            return f"{source.full_key}: {str(source).splitlines()[0].rstrip('.')}."
    detail = str(cause).partition("\n")[0]
    return text if detail in text else f"{text} ({detail})"


def resolvable_values(config: DictConfig) -> dict[str, Any]:
    """Return a job's settings as plain values, without any that fail to resolve, as ${hydra:job.num} may."""
    values = {}
    for name in config:
        if name == "hydra":
            continue
        with suppress(OmegaConfBaseException):
            value = config[name]
            if isinstance(value, DictConfig):
                value = resolvable_values(value)
            elif OmegaConf.is_list(value):
                value = OmegaConf.to_container(value, resolve=True)
            values[str(name)] = value
    return values


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's source of config files, with our reading. Its registry insists on the same class name."""

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, config_path.removesuffix(".yaml") + ".yaml")
        if not path.is_file():
            return super().load_config(config_path)
        text = decode(path.read_bytes(), path)
        folder = config_path.rpartition("/")[0].partition("/")[0]
        package = package_header(text) or ("_global_" if folder in _GLOBAL_GROUPS else None)
        section = package.removeprefix("_global_.").split(".")[0] if package and folder != "hydra" else folder
        config = OmegaConf.create(read_yaml(text, path, section))
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, {"package": package})


class _ConfigLoader(ConfigLoaderImpl):
    """The loader of every command, which launchers hand on to their workers.

    It drops those keys of an experiment that conflict with a named option, and says so.
    """

    def load_configuration(
        self, config_name: str | None, overrides: list[str], run_mode: RunMode, *args: Any, **kwargs: Any
    ) -> DictConfig:
        overrides = [
            with_nulls(f"++{line}" if line.startswith(_OPEN_SECTIONS) else line) for line in overrides
        ]

        def compose(lines: list[str], dropped: Collection[str] = ()) -> tuple[DictConfig, dict[str, str]]:
            merger = _NamedOptionsLast(self.config_search_path, lines, dropped)
            return merger.load_configuration(config_name, lines, run_mode, *args, **kwargs), merger.droppable

        def errors_without_options() -> set[str]:
            with suppress(HydraException):
                plain, _ = compose([line for line in overrides if line not in droppable.values()])
                return _errors(resolvable_values(plain))
            return set()

        config, droppable = compose(overrides)
        dropped = _conflicting(config, list(droppable), errors_without_options) if droppable else []
        if not dropped:
            return config
        if run_mode == RunMode.RUN:  # a sweep's own config lacks the values that it varies
            for option in dict.fromkeys(droppable[key] for key in dropped):
                keys = ", ".join(key for key in dropped if droppable[key] == option)
                log.info("%s drops the experiment's conflicting %s.", option, keys)
        return compose(overrides, dropped)[0]


class _NamedOptionsLast(ConfigLoaderImpl):
    """One composition, which merges the options that the command names after all other files.

    Attributes:
        droppable: once composed, the keys that other files set in a named option's sections, and that
            nothing overrides. Each has the override that names the option.
    """

    def __init__(self, search_path: ConfigSearchPath, overrides: list[str], dropped: Collection[str]) -> None:
        super().__init__(search_path)
        self._overrides = overrides
        self._dropped = dropped
        self.droppable: dict[str, str] = {}

    def _compose_config_from_defaults_list(self, defaults: list[ResultDefault], repo: Any) -> DictConfig:
        options = _named_options(self._overrides, defaults)
        named = [file for file in defaults if file.config_path in options]
        named.sort(key=lambda file: key_of(options[file.config_path]) == "ablation")  # ablations go last
        others = [file for file in defaults if file.config_path not in options]

        overridden = [key_of(line) for line in self._overrides if line not in options.values()]
        option_by_section: dict[str, str] = {}
        for file in named:
            keys = list(dotted(*_contents(file, repo)))
            overridden += keys
            for section in [file.package] if file.package else [key.partition(".")[0] for key in keys]:
                option_by_section.setdefault(section, options[file.config_path])

        removed = {*self._dropped, *_REPLACED_WHOLE.intersection(map(key_of, options.values()))}
        for file in others:
            if not named or file.config_path == "config" or str(file.config_path).startswith("hydra/"):
                continue
            contents, prefix = _contents(file, repo)
            kept = _without(contents, removed, prefix)
            if kept != contents:  # the repository is a cache that serves this composition alone
                repo.load_config(file.config_path).config = OmegaConf.create(kept)
            for key in dotted(kept, prefix):
                option = narrowest(key, option_by_section)
                if option and not is_within(key, [*overridden, "hydra"]):
                    self.droppable.setdefault(key, option)
        return super()._compose_config_from_defaults_list([*others, *named], repo)


def _named_options(overrides: list[str], defaults: list[ResultDefault]) -> dict[str | None, str]:
    """Return the override that brought in each file: the file of an option, or one that it includes."""
    groups = {str(file.config_path).partition("/")[0] for file in defaults} - _NEVER_LAST
    options: dict[str | None, str] = {}
    for line in overrides:
        if key_of(line).partition("/")[0] not in groups:
            continue
        override = parse_override(line)
        if not (override.is_sweep_override() or override.is_delete()):
            value = override.value()
            for name in value if isinstance(value, list) else [value]:
                options[f"{override.key_or_group}/{name}"] = line
    parents = {file.config_path: file.parent for file in defaults}
    by_file = {}
    for path in parents:
        ancestor = path
        while ancestor and ancestor not in options:
            ancestor = parents.get(ancestor)
        if ancestor:
            by_file[path] = options[ancestor]
    return by_file


def _contents(file: ResultDefault, repo: Any) -> tuple[dict[str, Any], str]:
    """Return a file's keys as nested dictionaries, and the prefix under which they are merged."""
    tree: Any = OmegaConf.to_container(repo.load_config(file.config_path).config)
    return tree if isinstance(tree, dict) else {}, f"{file.package}." if file.package else ""


def _conflicting(config: DictConfig, keys: list[str], unrelated_errors: Callable[[], set[str]]) -> list[str]:
    """Return those of the keys that must be dropped, which are none if the config is valid as it stands.

    The settings' own validation decides, so a new rule or a user's own option needs nothing here. Of two keys
    that exclude each other, the first stays. No key is dropped to mend one of the `unrelated_errors`.
    """
    values = resolvable_values(config)
    if not _errors(values):
        return []
    unrelated = unrelated_errors()
    defaults = dotted(Settings().as_dict())

    def errors_without(dropped: Collection[str]) -> set[str]:
        restored = {key: defaults[key] for key in dropped if key in defaults}
        return _errors(nested(restored, _without(values, dropped)))

    # Drop them all, and take back each that does no harm. One error hides the next, so keys that leave no
    # error at all are taken first. Some are valid only as a pair, as a perigee and its excess are.
    dropped = keys
    while True:
        known = unrelated | errors_without(dropped)
        trials: list[tuple[int, set[str]]] = [(1, set()), (1, known), (2, known)]  # keys, errors
        harmless = (
            kept
            for size, allowed in trials
            for kept in combinations(dropped, size)
            if errors_without(set(dropped) - set(kept)) <= allowed
        )
        kept = next(harmless, None)
        if kept is None:
            return dropped
        dropped = [key for key in dropped if key not in kept]


def _errors(values: dict[str, Any]) -> set[str]:
    try:
        Settings(**values)
    except InputError as error:
        return set(str(error).splitlines())
    return set()


def _without(tree: dict[str, Any], keys: Collection[str], prefix: str = "") -> dict[str, Any]:
    """Return a copy of nested dictionaries without these dotted keys, or the sections that they empty."""
    kept = {}
    for name, value in tree.items():
        if is_within(f"{prefix}{name}", keys):
            continue
        if isinstance(value, dict) and value:
            value = _without(value, keys, f"{prefix}{name}.")
            if not value:
                continue
        kept[name] = value
    return kept
