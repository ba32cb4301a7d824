"""Finding the keys of an experiment that cannot stand beside a named option.

The settings' own validation decides, so a new rule or a user's own option needs nothing here.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, combinations
from typing import Any

from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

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
