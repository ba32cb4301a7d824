"""From a command's arguments to a config, composed by Hydra.

Orbitune departs from Hydra in three ways:

- A user's config wins over a shipped one of the same name.
- An option that the command names, as in `objective=coverage`, wins over an experiment.
- Values are respelled, so that Hydra reads them as they were meant. Its override grammar refuses a name like
  `São Paulo.csv` without quotes. Its files are YAML 1.1, in which 060 is 48, 10:30 is 630 and NO is false.

Only this module uses Hydra's private interface, for which Hydra's version is capped:

- `Hydra`, with its argument parser and search path, since `hydra.main` drops the jobs' outcomes, exits with
  status 1 for any error, and puts the user's folder last.
- `Callbacks`, since `run_job` and the launchers need an instance, and nothing public makes one.
- `ConfigLoaderImpl`, since the order of merging has no public hook.
- `FileConfigSource` and `SourcesRegistry`, since a plugin cannot replace the reader of files.
"""

import io
import json
import logging
import os
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins import file_config_source
from hydra._internal.hydra import Hydra
from hydra._internal.sources_registry import SourcesRegistry
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ResultDefault
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.plugins.config_source import ConfigResult
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from orbitune.errors import InputError
from orbitune.io.text import decode
from orbitune.settings.base import Syntax, dotted, is_within, narrowest, nested, unknown_key
from orbitune.settings.root import CODE_SECTIONS, Settings, known_keys

log = logging.getLogger(__name__)

LAUNCHER_EXTRAS = "Ray needs `pip install hydra-ray-launcher`, SLURM `pip install hydra-submitit-launcher`."
SWEEPER_EXTRA = "Tuning with Optuna needs `pip install 'hydra-optuna-sweeper>=1.3,<1.4' 'sqlalchemy<2'`."
_GLOBAL_GROUPS = ("experiment", "ablation", "sweep")  # their files set keys of any section
_NEVER_LAST = {"experiment", "sweep", "hydra"}  # groups that keep their place even if the command names them
_REPLACED_WHOLE = {"optimizer", "scheduler", "callbacks"}  # one class's arguments do not suit another
_OPEN_SECTIONS = ("require.", "constellation.groups.")  # they take any name, so no + is needed to add one

_CONF_IN_WHEEL = Path(__file__).parents[1] / "conf"
CONF = _CONF_IN_WHEEL if _CONF_IN_WHEEL.is_dir() else Path(__file__).parents[3] / "conf"

_TEXT_KEYS = {key: syntax for key, syntax in Settings.facts(Syntax) if syntax is not Syntax.CODE}
_TEXT_NAMES = {key.rpartition(".")[2] for key in _TEXT_KEYS}

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_QUOTED_OR_NONE = re.compile(rf"({_QUOTED})|(?<=[=,:\[(])\s*None\s*(?=$|[,\]}})])")
_UP_TO_COMMA = re.compile(rf"(\s*(?:{_QUOTED})\s*|(?:\$\{{[^}}]*\}}|[^,])*),")  # outside quotes and ${...}

_SEXAGESIMAL = re.compile(r"([-+]?)(\d[\d_]*(?::\d\d?)+(?:\.\d*)?)")  # 10:30
_NON_TEXT_TAGS = tuple(f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "bool"))

_Address = tuple[str | int, ...]  # the keys and list indices that lead to a value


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


def _run_or_sweep_config(hydra: Hydra, name: str, typed: list[str], is_sweep: bool) -> DictConfig:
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
def _start_hydra(command: str, folders: dict[str, str | None]) -> Iterator[Hydra]:
    """Start Hydra. `folders` hold the user's configs, by the flag that named each, and a later one wins."""
    version.setbase("1.3")
    search_path = create_config_search_path(str(CONF))
    for flag, name in folders.items():
        if name:
            folder = Path(name).expanduser().absolute()
            if not folder.is_dir():
                raise InputError(f"{flag}: {name} is not a folder.")
            search_path.prepend("command-line", f"file://{folder}")
    sources = SourcesRegistry.instance().types
    original_source = sources["file"]
    sources["file"] = FileConfigSource
    try:
        hydra = Hydra(command, _ConfigLoader(search_path))
        GlobalHydra.instance().initialize(hydra)
        yield hydra
    finally:
        GlobalHydra.instance().clear()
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


# Named options, which win over an experiment


class _ConfigLoader(ConfigLoaderImpl):
    """The loader of every command, which launchers hand on to their workers.

    It drops, with a notice, those keys of an experiment that cannot stand beside a named option.
    """

    def __init__(self, config_search_path: ConfigSearchPath) -> None:
        super().__init__(config_search_path)
        self._notices: set[str] = set()  # a sweep composes each job several times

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
        for option in dict.fromkeys(droppable[key] for key in dropped):
            keys = ", ".join(key for key in dropped if droppable[key] == option)
            notice = f"{option} drops the experiment's conflicting {keys}."
            # A sweep's own config lacks the values that it varies, so only its jobs give notice.
            if run_mode == RunMode.RUN and notice not in self._notices:
                self._notices.add(notice)
                log.info(notice)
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
        named.sort(key=lambda file: key_of(options[file.config_path]) == "ablation")  # it wins over the rest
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


# The spelling of overrides


def respell_override(override: str, is_sweep: bool) -> str:
    """Return an override from the shell with the quotes that Hydra's parser needs."""
    key, _, value = override.partition("=")
    is_null = value in ("", "null", "None")
    if key.lstrip("+") in ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir") and not is_null:
        return f"{key}={_as_text(value)}"
    syntax = _TEXT_KEYS.get(re.sub(r"^\+*(extra_objectives\.[\w-]+\.)?", "", key))
    if key.isidentifier() and (CONF / key).is_dir() and re.fullmatch(r"[\d.-]+|None|null|true|false", value):
        return f"{key}={in_quotes(value)}"  # a group's option is a name, even in experiment=2030
    if syntax is None or is_null:
        return with_nulls(override)
    if _exists(value):
        return f"{key}={_as_text(value)}"
    if is_sweep and re.fullmatch(r"choice\(.*\)", value):
        return override
    if syntax is Syntax.TEXT_LIST and value.startswith("[") and value.endswith("]"):
        lists = re.split(r"\],\s*\[", value[1:-1]) if is_sweep else [value[1:-1]]
        return f"{key}=" + ",".join(f"[{','.join(_items(text, in_brackets=True))}]" for text in lists)
    items = _items(value, in_brackets=False)
    if len(items) > 1 and is_sweep:
        return f"{key}={','.join(items)}"
    if len(items) > 1 and syntax is Syntax.TEXT_LIST:
        return f"{key}=[{','.join(items)}]"
    return f"{key}={_as_text(value)}"


def as_typed(override: str) -> str:
    """Return an override without the quotes that `respell_override` would put back."""
    plain = override.replace("'", "")
    return plain if respell_override(plain, is_sweep=False) == override else override


def with_nulls(override: str) -> str:
    """Replace each unquoted None by null. Python, W&B's agent and Optuna write null that way."""
    return _QUOTED_OR_NONE.sub(lambda match: match[1] or "null", override)


def key_of(override: str) -> str:
    """Return the key or the group that an override sets."""
    return re.split("[=@]", override.lstrip("+~"))[0]


@cache  # parsing is slow, and a sweep's jobs share most of their overrides
def parse_override(override: str) -> Override:
    return OverridesParser.create().parse_override(override)


def in_quotes(text: str) -> str:
    return str(QuotedString(text, Quote.single).with_quotes())


def escape_interpolation(text: str) -> str:
    """Return text in which OmegaConf finds no ${...}."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _items(text: str, in_brackets: bool) -> list[str]:
    """Split at commas and quote each item, but keep whole a file's name and "Korea, Republic of"."""
    pieces = _UP_TO_COMMA.findall(text + ",")
    items = []
    while pieces:
        count = next((end for end in range(len(pieces), 0, -1) if _exists(",".join(pieces[:end]).strip())), 0)
        if not count:
            count = 1
            while not in_brackets and count < len(pieces) and re.match(r" +[^'\"]", pieces[count]):
                count += 1
        items.append(",".join(pieces[:count]).strip())
        pieces = pieces[count:]
    return ["null" if item in ("null", "None") else _as_text(item) for item in items if item]


def _as_text(value: str) -> str:
    if re.fullmatch(_QUOTED, value):
        return value
    return in_quotes(escape_interpolation(value) if _exists(value) else value)


def _exists(name: str) -> bool:
    return os.path.exists(os.path.expanduser(name))  # noqa: PTH110, PTH111  (pathlib raises for odd names)


# The spelling of config files


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's source of config files, with our reading. Its registry insists on the same class name."""

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, config_path.removesuffix(".yaml") + ".yaml")
        if not path.is_file():
            return super().load_config(config_path)
        text = decode(path.read_bytes(), path)
        folder = config_path.rpartition("/")[0].partition("/")[0]
        package = _package_header(text) or ("_global_" if folder in _GLOBAL_GROUPS else None)
        section = package.removeprefix("_global_.").split(".")[0] if package and folder != "hydra" else folder
        config = OmegaConf.create(_read_yaml(text, path, section))
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, {"package": package})


def _package_header(text: str) -> str | None:
    """Return a config file's `# @package`, which Hydra misses below a `---` or another comment."""
    for line in map(str.strip, text.split("\n")):
        if not re.match(r"$|#|%|---\s*(?:$|#)", line):
            break
        if header := re.match(r"#+\s*@package:?\s+(\S+)", line.removeprefix("---").strip()):
            return header[1]
    return None


@cache  # a sweep composes each of its jobs twice, from the same files
def _read_yaml(text: str, path: Path, section: str) -> Any:
    """Return a config file's contents as plain values, which the caller must not change.

    `section` is the top-level key that the file is merged into, and `path` is for messages.
    """
    try:
        return OmegaConf.to_container(OmegaConf.load(io.StringIO(_respell_yaml(text, path, section))))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: not valid YAML ({error.problem}). Correct it.") from None


def _respell_yaml(text: str, path: Path, section: str) -> str:
    """Return the text, line for line, with a safe spelling of each value that YAML 1.1 would misread."""
    root = yaml.compose(text, yaml.SafeLoader)
    top = (section,) if section in ("hydra", *CODE_SECTIONS) else ()
    scalars = _scalars(root, top, set()) if root else ()
    for address, node in sorted(scalars, key=lambda scalar: -scalar[1].end_mark.index):
        end = node.end_mark.index
        start = end - len(node.value) - (2 if node.style else 0)
        has_tag = "!" in text[node.start_mark.index : start]
        # Those who know of the trap put a time in quotes.
        is_quoted_time = (
            node.style in ("'", '"') and _has_minutes(address) and _SEXAGESIMAL.fullmatch(node.value)
        )
        if has_tag or (node.style and not is_quoted_time):
            continue
        if safe := _safe_spelling(node, address, path):
            text = text[:start] + safe + text[end:]
    return text


def _scalars(
    node: yaml.Node, address: _Address, seen: set[int]
) -> Iterator[tuple[_Address, yaml.ScalarNode]]:
    """Yield each scalar with its address, and only once if it has aliases."""
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.ScalarNode):
        yield address, node
    elif isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            yield from _scalars(item, (*address, index), seen)
    else:
        for key, item in node.value:
            yield from _scalars(item, (*address, str(key.value)), seen)


def _names(address: _Address) -> list[str]:
    return [key for key in address if isinstance(key, str)] or [""]


def _has_minutes(address: _Address) -> bool:
    """Whether the value is in hours or degrees, so that 10:30 means 10.5."""
    name = _names(address)[-1]
    return name.endswith(("_h", "_deg")) or name in ("hours", "sites")


def _safe_spelling(node: yaml.Node, address: _Address, path: Path) -> str | None:
    """Return another spelling of a scalar, or None if it needs none."""
    value, names = node.value, _names(address)
    section, name = names[0], names[-1]
    is_site_name = name == "sites" and address[-1] == 0
    if value == "None" and not is_site_name:
        return "null"
    is_text_key = name in _TEXT_NAMES and section not in ("hydra", *CODE_SECTIONS)
    if is_site_name or is_text_key or (section == "defaults" and name != "optional"):
        return json.dumps(value) if node.tag in _NON_TEXT_TAGS or re.fullmatch(r"\d+[eE]\d+", value) else None
    if padded := re.fullmatch(r"([-+]?)0[0_]*(\d[\d_]*)", value):  # 060
        return padded[1] + padded[2]
    if fraction := re.fullmatch(r"([-+])(\.\d+)", value):  # -.5
        return f"{fraction[1]}0{fraction[2]}"
    sexagesimal = _SEXAGESIMAL.fullmatch(value)
    if section == "hydra":  # a launcher's time limit, or the choices of a sweep
        return json.dumps(value) if sexagesimal else None
    where = f"{path}, line {node.start_mark.line + 1}: {name} is {value[:40]}"
    if re.fullmatch(r"[-+]?\d+(?:,\d+)+(?:\.\d+)?", value):  # 1,200
        raise InputError(f"{where}. Write a number with a decimal point and no commas, and a list as [1,2].")
    if not sexagesimal:
        return None
    parts = [float(part.replace("_", "")) for part in sexagesimal[2].split(":")]
    if not _has_minutes(address) or len(parts) > 3 or max(parts[1:]) >= 60:
        raise InputError(f"{where}, which is not a time in hours or an angle. Write it as a plain number.")
    return sexagesimal[1] + repr(sum(part / 60**place for place, part in enumerate(parts)))
