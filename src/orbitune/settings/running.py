"""Settings of `orbitune trade`.

Settings that name code by `_target_`: terms, relaxations, optimizers, schedulers, callbacks, methods.

Settings of how a run is carried out: the method, devices and logging.

What a design must achieve, and what a fleet costs.

Settings of `orbitune reconfigure`.
"""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainValidator,
    field_validator,
    model_validator,
)

from orbitune.settings.base import Conflict, Section, dotted, one_or_more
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


DESCENTS = ("search", "gradient")
METHODS = (*DESCENTS, "sa", "ga", "de", "cma")

StartKind = Literal["given", "walker", "random"]


# The keys of `trainer` that change a run's design. The others only say where and how it is computed.
TRAINING_KEYS = ("epoch_steps", "gradient_clip_val", "gradient_clip_algorithm", "max_minutes")


class MethodSettings(Section):
    """One of our methods by its name, or a user's by `_target_`, with any further keys as its arguments."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, JsonValue] = Field(init=False)

    name: str = "search"
    starts: Annotated[tuple[StartKind, ...], one_or_more] = Field(
        default=("given", "walker", "random"), min_length=1
    )
    effort: float = Field(default=1.0, ge=0.01, le=100)
    evaluations: int = Field(default=4050, ge=1)

    @property
    def is_descent(self) -> bool:
        """Whether Lightning takes its steps. Any other method proposes its own points."""
        return self.name in DESCENTS

    @property
    def code(self) -> Keys:
        """A user's `_target_` and its arguments. Ours have none."""
        return self.model_extra or {}

    @property
    def title(self) -> str:
        """What a message calls it."""
        return _dotted_name(str(self.code.get(TARGET, self.name)))

    @model_validator(mode="before")
    @classmethod
    def _named_after_its_code(cls, keys: Any) -> Any:
        """A user's method never bears a name of ours, as those decide how a run goes."""
        if not isinstance(keys, Mapping):
            return keys
        if keys.get(TARGET) is None:
            return {key: value for key, value in keys.items() if key != TARGET}
        if not isinstance(keys[TARGET], str):
            raise Conflict(TARGET, "must be the dotted path of a function or a class")
        if keys.get("name") not in (None, *METHODS):
            return keys
        last = _dotted_name(keys[TARGET]).rpartition(".")[2]
        return {**keys, "name": f"own_{last}" if last in METHODS else last}

    @model_validator(mode="after")
    def _is_ours_or_has_code(self) -> Self:
        if TARGET in self.code:
            return self
        if self.name not in METHODS:
            raise Conflict("name", f"must be one of {', '.join(METHODS)}, unless method.{TARGET} is set")
        for key in self.code:
            raise Conflict(key, f"no such setting. Only a method.{TARGET} takes arguments of its own")
        return self


def _dotted_name(target: str) -> str:
    """Without what a run records beside it."""
    return re.split(r"[( ]", target.removeprefix(INERT))[0]


class DescentSettings(Section):
    """The recipe of `method=gradient`. The search chooses its own."""

    learning_rate: float = Field(default=0.01, gt=0)
    weight_decay: float = Field(default=0.0, ge=0)
    random_rotation: bool = False
    jitter: bool = True


class TrainerSettings(Section):
    accelerator: Literal["auto", "cpu", "cuda"] = "auto"
    devices: int = Field(default=1, ge=1, le=64)
    threads: int | None = Field(default=None, ge=1, le=1024)
    checkpoint_steps: int = Field(default=100, ge=1)
    epoch_steps: int = Field(default=50, ge=1)
    gradient_clip_val: float | None = Field(default=None, gt=0)
    gradient_clip_algorithm: Literal["norm", "value"] = "norm"
    max_minutes: float | None = Field(default=None, gt=0, le=1e6)
    detect_anomaly: bool = False


class LoggerSettings(Section):
    name: Literal["csv", "wandb"] = "csv"
    every_steps: int = Field(default=10, ge=1)
    project: str = "orbitune"
    entity: str | None = None
    group: str | None = None
    offline: bool = False


_OF_THE_FLEET = ("max_satellites", "max_planes")


class Requirement(Section):
    """Limits on metrics. Any other metric is an extra field, and an extra objective's a mapping of them."""

    model_config = ConfigDict(extra="allow")

    coverage_pct: float | None = Field(default=None, gt=0, le=100)
    mean_max_revisit_min: float | None = Field(default=None, ge=0)
    max_revisit_min: float | None = Field(default=None, ge=0)
    least_elevation_deg: float | None = Field(default=None, ge=-10, lt=90)
    mean_pdop: float | None = Field(default=None, gt=0, lt=20)
    pdop_availability_pct: float | None = Field(default=None, gt=0, le=100)
    mean_latency_min: float | None = Field(default=None, ge=0)
    max_satellites: int = Field(default=100, ge=1, le=10_000)
    max_planes: int | None = Field(default=None, ge=1, le=10_000)

    @property
    def limits(self) -> dict[str, float]:
        """Those that are set, by the metric's name, which for an extra objective is `NAME.METRIC`."""
        keys = {key: value for key, value in self if key not in _OF_THE_FLEET}
        return {key: float(value) for key, value in dotted(keys).items() if value not in (None, {})}

    @model_validator(mode="before")
    @classmethod
    def _drops_nulls(cls, keys: Any) -> Any:
        """A limit that has been lifted is the same as none."""
        if not isinstance(keys, dict):
            return keys
        return {key: value for key, value in keys.items() if value is not None or key in cls.model_fields}

    @model_validator(mode="after")
    def _are_numbers(self) -> Self:
        for key, value in dotted(self.model_extra or {}).items():
            if value not in (None, {}) and (type(value) not in (int, float) or not math.isfinite(value)):
                raise Conflict(key, f"must be a finite number (got {value!r:.80})")
        return self


class Cost(Section):
    per_satellite: float = Field(default=1.0, ge=0, le=1e15)
    per_plane: float = Field(default=0.0, ge=0, le=1e15)

    def of(self, satellites: int, planes: int) -> float:
        return float(f"{self.per_satellite * satellites + self.per_plane * planes:.12g}")  # so that ties hold

    @model_validator(mode="after")
    def _prices_something(self) -> Self:
        if not (self.per_satellite or self.per_plane):
            raise Conflict("per_satellite", "and cost.per_plane are both 0, so any fleet is free; raise one")
        return self


Names = Annotated[tuple[str, ...] | None, one_or_more]  # catalogue numbers, or names with *


class ManeuverSettings(Section):
    """What each flying satellite may do, and which of them can do nothing."""

    delta_v_m_s: float | None = Field(default=None, ge=0, le=1000)
    days: float = Field(default=30.0, ge=0.5, le=730)
    failed: Names = None
    fixed: Names = None
    max_height_change_km: float | None = Field(default=0.0, ge=0)  # None is any
    min_perigee_km: float = Field(default=300.0, ge=200)


class TradeSettings(Section):
    """The two metrics of a front, and the most designs on it."""

    between: tuple[str, str] = ("coverage_pct", "mean_max_revisit_min")
    designs: int = Field(default=20, ge=2, le=200)

    @field_validator("between", mode="before")
    @classmethod
    def _are_two_names(cls, names: Any) -> Any:
        if not isinstance(names, (list, tuple)) or [type(name) for name in names] != [str, str]:
            raise ValueError("must name two metrics, as in [coverage_pct,mean_max_revisit_min]")
        if names[0] == names[1]:
            raise ValueError("must name two different metrics")
        return names
