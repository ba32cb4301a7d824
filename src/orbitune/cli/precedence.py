"""Hydra's config loader, with an option that the command names winning over an experiment.

Hydra merges an experiment after the groups, so that its keys would undo `objective=coverage`. This loader
keeps Hydra's order, and takes out of the experiment the keys that must give way.

Finding the keys of an experiment that cannot stand beside a named option.

The settings' own validation decides, so a new rule or a user's own option needs nothing here.
"""

import copy
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, combinations
from typing import Any, NamedTuple

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository, IConfigRepository
from hydra._internal.defaults_list import Overrides, create_defaults_list
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import DefaultsTreeNode, GroupDefault, InputDefault, ResultDefault
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from orbitune.cli.overrides import with_nulls
from orbitune.errors import InputError
from orbitune.settings.root import Settings

Key = tuple[Any, ...]  # the names from the root to a value


def conflicting(
    config: DictConfig, doubtful: list[Key], without_options: Callable[[], DictConfig | None]
) -> list[Key]:
    """The keys to drop, which are none if the config is valid as it stands.

    Args:
        config: the composed config, with all of the keys.
        doubtful: the experiment's keys that may be dropped. Of two that exclude each other, the first stays.
        without_options: composes the command without its named options. What is wrong there too is not
            their doing, and is left for the user to hear of.
    """
    if not doubtful:
        return []
    values = dict(_resolved(config))

    def errors(left_out: Iterable[Key]) -> set[str]:
        gone = set(left_out)
        return _errors({key: value for key, value in values.items() if key not in gone})

    if not errors(()):
        return []
    plain = without_options()
    unrelated = set() if plain is None else _errors(dict(_resolved(plain)))
    # Drop them all, and take back each that does no harm. Some are valid only as a pair, as a perigee and
    # its excess are. One error hides the next, so keys that leave no error at all are taken first.
    dropped = list(doubtful)
    while True:
        known = unrelated | errors(dropped)
        trials = chain.from_iterable(
            ((keys, allowed) for keys in combinations(dropped, size))
            for size, allowed in ((1, set()), (1, known), (2, known))
        )
        harmless = next((keys for keys, allowed in trials if errors({*dropped} - {*keys}) <= allowed), None)
        if harmless is None:
            return dropped
        dropped = [key for key in dropped if key not in harmless]


def leaves(tree: Any, above: Key = ()) -> dict[Key, Any]:
    """Nested dictionaries as one mapping. A list is one value, as Hydra merges it."""
    if not isinstance(tree, dict) or not tree:
        return {above: tree} if above else {}
    return {key: value for name in tree for key, value in leaves(tree[name], (*above, name)).items()}


def _resolved(node: DictConfig, above: Key = ()) -> Iterator[tuple[Key, Any]]:
    """The job's values, without those that resolve only within the job, such as ${hydra:job.num}."""
    for name in node:
        if (key := (*above, name)) == ("hydra",):
            continue
        with suppress(OmegaConfBaseException):
            value = node[name]
            if isinstance(value, DictConfig) and value:
                yield from _resolved(value, key)
            elif isinstance(value, DictConfig | ListConfig):
                yield key, OmegaConf.to_container(value, resolve=True)
            else:
                yield key, value


def known_beforehand(config: DictConfig) -> DictConfig:
    """A job's config without the values that resolve only within the job."""
    return OmegaConf.create(_tree(dict(_resolved(config))))


def _tree(values: dict[Key, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for (*sections, last), value in values.items():
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[last] = value
    return tree


def _errors(values: dict[Key, Any]) -> set[str]:
    try:
        Settings(**_tree(values))
    except InputError as error:
        return set(str(error).splitlines())
    return set()


log = logging.getLogger(__name__)

_PRESETS = ("experiment", "sweep")  # these give way even though the command names them
_LAST = "ablation"
_REPLACED_WHOLE = ("optimizer", "scheduler", "callbacks")  # one class's arguments do not suit another

Place = tuple[str | None, str | None]  # a config file, and the package that it is merged into
Read = tuple[list[Override], CachingConfigRepository]  # a command's overrides, and the files read for them


class _Layer(NamedTuple):
    """A config file in the order of merging."""

    place: Place
    group: str | None  # the named group or the preset that brought it in; "" for a primary config
    keys: list[Key]


class NamedOptionsFirst(ConfigLoaderImpl):
    """The config loader of every command. Launchers hand it on to their workers."""

    def __init__(self, config_search_path: ConfigSearchPath) -> None:
        super().__init__(config_search_path)
        self._said: set[str] = set()  # a sweep composes each job several times

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        # `require` takes the name of any metric and `groups` any name, so no + is needed to add one.
        overrides = [
            f"++{each}" if each.startswith(("require.", "constellation.groups.")) else each
            for each in overrides
        ]
        overrides = list(map(with_nulls, overrides))  # those of a sweeper have not been through `quoted`

        def composed(
            lines: list[str], removed: dict[Place, set[Key]], read: Read | None = None
        ) -> DictConfig:
            loader = _Without(self.config_search_path, removed, read)
            return loader.load_configuration(
                config_name, lines, run_mode, from_shell, validate_sweep_overrides
            )

        reader = ConfigLoaderImpl(self.config_search_path)  # this one's sources predate `read_as_typed`
        parsed, repo = read = reader._parse_overrides_and_create_caching_repo(config_name, overrides)
        choices = Overrides(repo, parsed)
        named = _named_groups(choices)
        if not named:
            return composed(overrides, {}, read)
        defaults = create_defaults_list(repo, config_name, parsed, True, run_mode == RunMode.MULTIRUN)
        groups = dict(_groups(defaults.defaults_tree, named, ""))
        layers = [self._layer(default, groups, repo) for default in defaults.defaults]
        removed, doubtful = _giving_way(layers, named)
        config = composed(overrides, removed, read)

        typed = [tuple(each.key_or_group.split(".")) for each in choices.config_overrides]
        doubtful = {key: group for key, group in doubtful.items() if not _overlaps(key, typed)}
        lines = {each.get_key_element().lstrip("+"): str(each.input_line) for each in parsed}

        def without_options() -> DictConfig | None:
            with suppress(HydraException):
                return composed([o for o in overrides if o not in {lines[group] for group in named}], {})
            return None

        if not (dropped := conflicting(config, list(doubtful), without_options)):
            return config
        for group in named:
            keys = [key for key in dropped if doubtful[key] == group]
            for layer in _presets(layers, group, named):
                removed[layer.place].update(set(layer.keys) & set(keys))
            if keys and run_mode == RunMode.RUN:  # a sweep's own config lacks the values that it varies
                self._say(lines[group], keys)
        return composed(overrides, removed)

    def _layer(self, default: ResultDefault, groups: dict[Place, str | None], repo: Any) -> _Layer:
        place = default.config_path, default.package
        if (default.config_path or "").startswith("hydra/"):
            return _Layer(place, None, [])
        tree = OmegaConf.to_container(self._load_single_config(default, repo).config)
        keys = [key for key, value in leaves(tree).items() if value not in ({}, "???") and key[0] != "hydra"]
        return _Layer(place, groups.get(place), keys)

    def _say(self, option: str, keys: list[Key]) -> None:
        names = ", ".join(".".join(map(str, key)) for key in keys)
        notice = f"{option} drops the experiment's conflicting {names}."
        if notice not in self._said:
            self._said.add(notice)
            log.info(notice)


class _Without(ConfigLoaderImpl):
    """Hydra's loader, reading files as if they lacked some keys.

    `read` saves parsing the files again. Composing changes them, so it serves only once.
    """

    def __init__(
        self, search_path: ConfigSearchPath, removed: dict[Place, set[Key]], read: Read | None
    ) -> None:
        super().__init__(search_path)
        self._removed, self._read = removed, read

    def _parse_overrides_and_create_caching_repo(self, config_name: str | None, overrides: list[str]) -> Read:
        return self._read or super()._parse_overrides_and_create_caching_repo(config_name, overrides)

    def _load_single_config(self, default: ResultDefault, repo: IConfigRepository) -> ConfigResult:
        loaded = super()._load_single_config(default, repo)
        if keys := self._removed.get((default.config_path, default.package)):
            loaded = copy.deepcopy(loaded)
            for key in keys:
                _remove(loaded.config, key)
        return loaded


def _named_groups(choices: Overrides) -> dict[str, bool]:
    """Each group that the command chooses, and whether it chooses a list of options."""
    added = {each.get_override_key(): each.value for each in map(_at_root, choices.append_group_defaults)}
    return {
        group: isinstance(value, list)
        for group, value in (choices.override_choices | added).items()
        if group not in _PRESETS and not group.startswith("hydra/")
    }


def _at_root(default: GroupDefault) -> GroupDefault:
    default.update_parent("", "")
    return default


def _groups(
    tree: DefaultsTreeNode | InputDefault, named: dict[str, bool], outer: str | None
) -> Iterator[tuple[Place, str | None]]:
    """`_Layer.group` for each file. A file that another includes belongs to the same group."""
    node = tree.node if isinstance(tree, DefaultsTreeNode) else tree
    if not node.is_virtual():
        if node.is_self() or node.get_name() is None:
            return
        path = node.get_group_path()
        if isinstance(node, GroupDefault) and node.get_override_key() in named:
            outer = node.get_override_key()
        elif named.get(path) or (not outer and path.split("/")[0] in (*_PRESETS, _LAST)):
            outer = path if named.get(path) else path.split("/")[0]
        elif isinstance(node, GroupDefault) and not outer:
            outer = None
        yield (node.get_config_path(), node.get_final_package()), outer
    for child in getattr(tree, "children", None) or ():
        yield from _groups(child, named, outer)


def _presets(layers: list[_Layer], group: str, named: dict[str, bool]) -> list[_Layer]:
    """The files that give way to a group. A primary config does if it is merged later, as an experiment."""
    own = [n for n, layer in enumerate(layers) if layer.group == group]
    return [
        layer
        for n, layer in enumerate(layers)
        if (layer.group and layer.group not in named) or (layer.group == "" and own and n > own[0])
    ]


def _giving_way(layers: list[_Layer], named: dict[str, bool]) -> tuple[dict[Place, set[Key]], dict[Key, str]]:
    """The keys to take out of each file, and the presets' other keys in a named group's section."""
    removed: dict[Place, set[Key]] = {layer.place: set() for layer in layers}
    doubtful: dict[Key, str] = {}
    for group in named:
        own = [layer for layer in layers if layer.group == group]
        keys = [key for layer in own for key in layer.keys]
        packages = [tuple(package.split(".")) for layer in own if (package := layer.place[1])]
        sections = [*packages, *(key[:1] for key in keys if not _overlaps(key, packages))]
        winning = [*keys, (group,)] if group in _REPLACED_WHOLE else keys
        for layer in _presets(layers, group, named):
            removed[layer.place].update(key for key in layer.keys if _overlaps(key, winning))
            doubtful |= {key: group for key in layer.keys if _overlaps(key, sections)} | doubtful
        if group == _LAST:  # Hydra would put a group that is added with + after it
            for layer in layers:
                if layer.group in named and layer.group != _LAST:
                    removed[layer.place].update(set(layer.keys) & set(keys))
    gone = set().union(*removed.values())
    return removed, {key: group for key, group in doubtful.items() if key not in gone}


def _overlaps(key: Key, others: list[Key]) -> bool:
    """Whether it is one of the others, lies within one, or holds one."""
    return any(key[: len(other)] == other[: len(key)] for other in others)


def _remove(node: Any, key: Key) -> None:
    """Remove a key, and the sections that it leaves empty."""
    with open_dict(node):
        if key[0] not in node.keys():  # noqa: SIM118  (`in` would resolve an interpolation)
            return
        if len(key) > 1:
            _remove(node[key[0]], key[1:])
        if len(key) == 1 or not node[key[0]]:
            del node[key[0]]
