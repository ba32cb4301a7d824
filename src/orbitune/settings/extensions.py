"""Settings that name code by `_target_`: terms, relaxations, optimizers, schedulers, callbacks, methods."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator, JsonValue, PlainValidator

from orbitune.settings.base import Conflict, Section
from orbitune.term import NAME

TARGET = "_target_"
INERT = "stored:"  # a target with this prefix records what a run used, and is never imported
SECTIONS = ("terms", "relaxations", "optimizer", "scheduler", "callbacks")
_WITH_CODE = (*SECTIONS, "method")
DEFAULT_OPTIMIZER: dict[str, JsonValue] = {TARGET: "torch.optim.AdamW", "lr": None}

# Classes of our own dependencies that touch no file, whatever their arguments are.
_STOCK = re.compile(
    r"torch\.optim\.(lr_scheduler\.)?[A-Z]\w*"
    r"|lightning\.pytorch\.callbacks\.(EarlyStopping|LearningRateMonitor|Timer)"
)


def _has_target(keys: dict[str, JsonValue]) -> dict[str, JsonValue]:
    if keys and not isinstance(keys.get(TARGET), str):
        raise Conflict(TARGET, "is needed: the dotted path of a class or a function")
    return keys


def _or_adamw(keys: Any) -> Any:
    lacks_class = keys is None or (isinstance(keys, Mapping) and TARGET not in keys)
    return DEFAULT_OPTIMIZER | dict(keys or {}) if lacks_class else keys


def _has_rate(keys: dict[str, JsonValue]) -> dict[str, JsonValue]:
    rate = keys.get("lr")
    if rate is not None and (isinstance(rate, bool) or not isinstance(rate, (int, float)) or rate <= 0):
        raise Conflict("lr", f"must be a number above 0, or null (got {rate!r:.80})")
    return keys


def _without_nulls(entries: Any) -> Any:
    """`terms.NAME=null` takes an entry out."""
    if not isinstance(entries, Mapping):
        return {} if entries is None else entries
    return {name: keys for name, keys in entries.items() if keys is not None}


def _are_terms(terms: dict[str, dict[str, JsonValue]]) -> dict[str, dict[str, JsonValue]]:
    for name, keys in terms.items():
        if not NAME.fullmatch(name):
            raise Conflict(name, "needs another name: up to 40 letters, digits and _, a letter first")
        weight = keys.get("weight", 1.0)
        if isinstance(weight, bool) or not isinstance(weight, (int, float)) or not math.isfinite(weight):
            raise Conflict(f"{name}.weight", f"must be a number (got {weight!r:.80})")
    return terms


def _one_of(*names: str) -> PlainValidator:
    def check(value: Any) -> str | dict[str, JsonValue]:
        if isinstance(value, dict) and value:
            return _has_target(value)
        if value not in names:
            raise ValueError(f"must be {' or '.join(names)}, or {{_target_: a function of your own}}")
        return str(value)

    return PlainValidator(check)


Keys: TypeAlias = dict[str, JsonValue]
Component: TypeAlias = Annotated[
    Keys, BeforeValidator(lambda keys: {} if keys is None else keys), AfterValidator(_has_target)
]
Optimizer: TypeAlias = Annotated[Component, BeforeValidator(_or_adamw), AfterValidator(_has_rate)]
Components: TypeAlias = Annotated[dict[str, Component], BeforeValidator(_without_nulls)]
TermSettings: TypeAlias = Annotated[
    dict[str, Keys], BeforeValidator(_without_nulls), AfterValidator(_are_terms)
]


class RelaxationSettings(Section):
    """The smooth stand-in for each of the four hard operations. The defaults are the paper's."""

    visibility: Annotated[Any, _one_of("sigmoid", "ramp")] = "sigmoid"
    union: Annotated[Any, _one_of("noisy_or", "bounded_sum")] = "noisy_or"
    gaps: Annotated[Any, _one_of("leaky")] = "leaky"
    maximum: Annotated[Any, _one_of("logsumexp", "p_norm", "boltzmann")] = "logsumexp"

    @property
    def swapped(self) -> list[str]:
        """The names of those that are not the paper's."""
        return [name for name, choice in self if choice != type(self).model_fields[name].default]


def without_code(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Settings that were read from a file of a run, with every target but the stock ones made inert."""
    return {key: _inert(value) if key in _WITH_CODE else value for key, value in tree.items()}


def targets_in(value: Any) -> list[Any]:
    """The value of every `_target_` key, at any depth."""
    if isinstance(value, Mapping):
        return ([value[TARGET]] if TARGET in value else []) + _within(value.values())
    return _within(value) if isinstance(value, (list, tuple)) else []


def names_users_code(tree: Mapping[str, Any]) -> bool:
    """Whether these settings name, or record, code that a run's folder cannot supply."""
    return any(not _is_stock(target) for key in _WITH_CODE for target in targets_in(tree.get(key)))


def users_modules(tree: Mapping[str, Any]) -> set[str]:
    """The top-level modules that these settings ask to import. An inert target asks for none."""
    targets = (
        str(target) for key in _WITH_CODE for target in targets_in(tree.get(key)) if not _is_stock(target)
    )
    return {target.partition(".")[0] for target in targets if not target.startswith(INERT)}


def _within(values: Any) -> list[Any]:
    return [target for value in values for target in targets_in(value)]


def _is_stock(target: Any) -> bool:
    return isinstance(target, str) and bool(_STOCK.fullmatch(target))


def _inert(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return [_inert(item) for item in value]
    if isinstance(value, str):
        return value.replace("${", "$ {")  # Hydra would resolve an interpolation, perhaps to a new target
    if not isinstance(value, Mapping):
        return value
    keys = {key: _inert(item) for key, item in value.items()}
    if TARGET in keys and not _is_stock(keys[TARGET]):
        keys[TARGET] = INERT + str(keys[TARGET]).removeprefix(INERT)
    return keys
