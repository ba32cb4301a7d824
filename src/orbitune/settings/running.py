"""Settings of how a job is carried out: the method, users' code, devices, logs, and each command's own."""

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
    PositiveFloat,
    TypeAdapter,
    field_validator,
    model_validator,
)

from orbitune.settings.base import (
    DESCENTS_ONLY,
    Conflict,
    Job,
    Role,
    Section,
    Syntax,
    Text,
    Texts,
    UsedBy,
    dotted,
    is_number,
    one_or_more,
)
from orbitune.term import NAME

Keys: TypeAlias = dict[str, JsonValue]
StartKind: TypeAlias = Literal["given", "walker", "random", "cover"]

METHODS = ("search", "gradient", "sa", "ga", "de", "cma")
RECIPE_NAMES = ("thorough", "lifetime", "worst_case", "cover", "large_fleet")
TARGET = "_target_"
INERT = "stored:"  # a target with this prefix records what a run used, and is never imported
DEFAULT_OPTIMIZER: Keys = {TARGET: "torch.optim.AdamW", "lr": None}
_CODE_SECTIONS = ("terms", "relaxations", "method", "optimizer", "scheduler", "callbacks")  # `Syntax.CODE`
# Classes of our dependencies that touch no file whatever their arguments, so a run folder may name them.
_SAFE_TARGET = re.compile(
    r"torch\.optim\.(lr_scheduler\.)?[A-Z]\w*"
    r"|lightning\.pytorch\.callbacks\.(EarlyStopping|LearningRateMonitor|Timer)"
)

SIZE_ONLY = UsedBy(Job.SIZE, "only `size` chooses the number of satellites")
_SEARCHES_ONLY = UsedBy(Job.SEARCHES, "{command} runs no search")
_SCANS_ONLY = UsedBy(~(Job.EVALUATE | Job.LOSS_STUDIES), _SEARCHES_ONLY.reason)  # all others scan patterns
_GRADIENT_FREE_ONLY = UsedBy(Job.GRADIENT_FREE | Job.USER_METHOD, "{command} is not a gradient-free method")
_NOT_EVALUATE = UsedBy(~Job.EVALUATE, DESCENTS_ONLY.reason)
_FAILURES_ONLY = UsedBy(
    Job.EVALUATE | Job.RECONFIGURE, "only `evaluate` and `reconfigure` leave satellites out"
)


class RecipeStage(Section):
    """One stage of the search, in which some designs descend side by side.

    Each pair of values is annealed geometrically, from the first at the stage's first step to the second at
    its last.

    Attributes:
        kind: where its designs come from. A start takes the baseline patterns, the initial design and
            random designs. A hop takes the best so far, each changed by one random move, and a refinement
            takes them as they are. A polish takes the best verified one first, and has fewer shortcuts.
        targets: how many of each objective a step draws.
        samples_per_pass: the samples of the time grid in an overhead pass.
        tau_fraction: the temperature of the visibility, as a fraction of the footprint's depth.
        beta_fraction: the relaxed maximum's temperature, as a fraction of the best mean maximum revisit time.
        random_fraction: the fraction of a hop's designs that are new random ones.
        tie_shapes: whether all planes of a group keep one size, eccentricity and inclination.
        shortcuts: whether a polish takes all those of the other kinds.
    """

    kind: Literal["start", "hop", "refine", "polish"]
    steps: int = Field(ge=1)
    designs: int = Field(ge=1, le=10_000)
    targets: int = Field(ge=1)
    samples_per_pass: float = Field(gt=0, le=1000)
    tau_fraction: tuple[PositiveFloat, PositiveFloat]
    beta_fraction: tuple[PositiveFloat, PositiveFloat]
    learning_rate: tuple[PositiveFloat, PositiveFloat]
    random_fraction: float = Field(default=0.0, ge=0, lt=1)
    tie_shapes: bool = False
    shortcuts: bool = False


class MethodSettings(Section):
    """A built-in method by its name, or a user's by `_target_`, with any further keys as its arguments."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: Keys = Field(init=False)

    name: str = "search"
    starts: Annotated[tuple[StartKind, ...], one_or_more, _SEARCHES_ONLY] = Field(
        default=("given", "walker", "random", "cover"), min_length=1
    )
    effort: Annotated[float, _SCANS_ONLY] = Field(default=1.0, ge=0.01, le=100)
    recipe: Annotated[str | tuple[RecipeStage, ...] | None, _SEARCHES_ONLY] = None
    evaluations: Annotated[int, _GRADIENT_FREE_ONLY] = Field(default=4050, ge=1)

    @property
    def is_descent(self) -> bool:
        """Whether Lightning takes its steps. Any other method proposes its own points."""
        return self.name in ("search", "gradient")

    @property
    def code(self) -> Keys:
        """A user's `_target_` and its arguments. It is empty for a built-in method."""
        return self.model_extra or {}

    @property
    def title(self) -> str:
        """What a message calls the method."""
        return _import_path(str(self.code.get(TARGET, self.name)))

    @field_validator("recipe", mode="before")
    @classmethod
    def _check_recipe(cls, recipe: Any) -> Any:
        if recipe in (None, "auto"):
            return None
        if recipe in RECIPE_NAMES:
            return recipe
        if not isinstance(recipe, (list, tuple)):
            raise ValueError(f"must be auto, {', '.join(RECIPE_NAMES)}, or a list of stages")
        stages = TypeAdapter(tuple[RecipeStage, ...]).validate_python(recipe)
        if not stages or stages[0].kind != "start":
            raise ValueError("must begin with a stage of the kind start")
        return stages

    @model_validator(mode="before")
    @classmethod
    def _name_after_target(cls, keys: Any) -> Any:
        """A user's method never bears a built-in name, as those decide how a run goes."""
        if not isinstance(keys, Mapping):
            return keys
        if keys.get(TARGET) is None:
            return {key: value for key, value in keys.items() if key != TARGET}
        if not isinstance(keys[TARGET], str):
            raise Conflict(TARGET, "must be the dotted path of a function or a class")
        if keys.get("name") not in (None, *METHODS):
            return keys
        name = _import_path(keys[TARGET]).rpartition(".")[2]
        return {**keys, "name": f"own_{name}" if name in METHODS else name}

    @model_validator(mode="after")
    def _check_built_in(self) -> Self:
        if TARGET in self.code:
            return self
        if self.name not in METHODS:
            raise Conflict("name", f"must be one of {', '.join(METHODS)}, unless method.{TARGET} is set")
        for key in self.code:
            raise Conflict(key, f"no such setting. Only a method.{TARGET} takes arguments of its own")
        return self


class DescentSettings(Section):
    """How `method=gradient` steps. The search chooses these for itself."""

    learning_rate: float = Field(default=0.01, gt=0)
    weight_decay: float = Field(default=0.0, ge=0)
    random_rotation: bool = False
    jitter: bool = True


class TrainerSettings(Section):
    accelerator: Literal["auto", "cpu", "cuda"] = "auto"
    devices: int = Field(default=1, ge=1, le=64)
    threads: int | None = Field(default=None, ge=1, le=1024)
    checkpoint_steps: int = Field(default=100, ge=1)
    epoch_steps: Annotated[int, Role.METHOD, DESCENTS_ONLY] = Field(default=50, ge=1)
    gradient_clip_val: Annotated[float | None, Role.METHOD, DESCENTS_ONLY] = Field(default=None, gt=0)
    gradient_clip_algorithm: Annotated[Literal["norm", "value"], Role.METHOD, DESCENTS_ONLY] = "norm"
    max_minutes: Annotated[float | None, Role.METHOD, _NOT_EVALUATE] = Field(default=None, gt=0, le=1e6)
    detect_anomaly: Annotated[bool, DESCENTS_ONLY] = False


class LoggerSettings(Section):
    name: Literal["csv", "wandb"] = "csv"
    every_steps: int = Field(default=10, ge=1)
    project: Annotated[str, Syntax.TEXT] = "orbitune"
    entity: Text = None
    group: Text = None
    offline: bool = False


class Requirement(Section):
    """The requirements. Any other metric is an extra key, and an extra objective has a mapping of them."""

    model_config = ConfigDict(extra="allow")

    coverage_pct: float | None = Field(default=None, gt=0, le=100)
    mean_max_revisit_min: float | None = Field(default=None, ge=0)
    max_revisit_min: float | None = Field(default=None, ge=0)
    least_elevation_deg: float | None = Field(default=None, ge=-10, lt=90)
    mean_pdop: float | None = Field(default=None, gt=0, lt=20)
    pdop_availability_pct: float | None = Field(default=None, gt=0, le=100)
    mean_latency_min: float | None = Field(default=None, ge=0)
    max_satellites: Annotated[int, SIZE_ONLY] = Field(default=100, ge=1, le=10_000)
    max_planes: Annotated[int | None, SIZE_ONLY] = Field(default=None, ge=1, le=10_000)

    @property
    def limits(self) -> dict[str, float]:
        """The requirements that are set, by metric. That of an extra objective is named `NAME.METRIC`."""
        keys = {key: value for key, value in self if key not in ("max_satellites", "max_planes")}
        return {key: float(value) for key, value in dotted(keys).items() if value not in (None, {})}

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        return {key: value for key, value in keys.items() if value is not None or key in cls.model_fields}

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        for key, value in dotted(self.model_extra or {}).items():
            if value not in (None, {}) and (type(value) not in (int, float) or not math.isfinite(value)):
                raise Conflict(key, f"must be a finite number (got {value!r:.80})")
        return self


class Cost(Section):
    """The prices whose sum `orbitune size` minimizes."""

    per_satellite: float = Field(default=1.0, ge=0, le=1e15)
    per_plane: float = Field(default=0.0, ge=0, le=1e15)

    @model_validator(mode="after")
    def _check_has_price(self) -> Self:
        if not (self.per_satellite or self.per_plane):
            raise Conflict(
                "per_satellite", "and cost.per_plane are both 0, so every design is free; raise one"
            )
        return self


class ManeuverSettings(Section):
    """What each satellite may do in `orbitune reconfigure`, and which of them cannot maneuver."""

    delta_v_m_s: float | None = Field(default=None, ge=0, le=1000)
    days: float = Field(default=30.0, ge=0.5, le=730)
    failed: Annotated[Texts, _FAILURES_ONLY] = None
    fixed: Texts = None
    max_height_change_km: float | None = Field(default=0.0, ge=0)
    min_perigee_km: float = Field(default=300.0, ge=200)


class TradeSettings(Section):
    between: tuple[str, str] = ("coverage_pct", "mean_max_revisit_min")
    designs: int = Field(default=20, ge=2, le=200)

    @field_validator("between", mode="before")
    @classmethod
    def _check_two_names(cls, names: Any) -> Any:
        if not isinstance(names, (list, tuple)) or [type(name) for name in names] != [str, str]:
            raise ValueError("must name two metrics, as in [coverage_pct,mean_max_revisit_min]")
        if names[0] == names[1]:
            raise ValueError("must name two different metrics")
        return names


def _validate_component(keys: Keys) -> Keys:
    if keys and not isinstance(keys.get(TARGET), str):
        raise Conflict(TARGET, "is needed: the dotted path of a class or a function")
    return keys


def _validate_optimizer(keys: Keys) -> Keys:
    if TARGET not in keys:
        keys = DEFAULT_OPTIMIZER | keys
    rate: Any = keys.get("lr")
    if rate is not None and not (is_number(rate) and rate > 0):
        raise Conflict("lr", f"must be a number above 0, or null (got {rate!r:.80})")
    return _validate_component(keys)


def _validate_terms(terms: dict[str, Keys]) -> dict[str, Keys]:
    for name, keys in terms.items():
        if not NAME.fullmatch(name):
            raise Conflict(name, "needs another name: up to 40 letters, digits and _, a letter first")
        weight: Any = keys.get("weight", 1.0)
        if not (is_number(weight) and math.isfinite(weight)):
            raise Conflict(f"{name}.weight", f"must be a number (got {weight!r:.80})")
    return terms


def _drop_nulls(entries: Any) -> Any:
    """`terms.NAME=null` takes an entry out, and `terms=null` all of them."""
    if isinstance(entries, Mapping):
        return {name: keys for name, keys in entries.items() if keys is not None}
    return {} if entries is None else entries


def _name_or_target(*names: str) -> PlainValidator:
    def validate(value: Any) -> str | Keys:
        if isinstance(value, dict) and value:
            return _validate_component(value)
        if value not in names:
            raise ValueError(f"must be {' or '.join(names)}, or {{_target_: a function of your own}}")
        return str(value)

    return PlainValidator(validate)


_null_as_empty = BeforeValidator(lambda keys: {} if keys is None else keys)
Component: TypeAlias = Annotated[Keys, _null_as_empty, AfterValidator(_validate_component), Syntax.CODE]
Optimizer: TypeAlias = Annotated[Keys, _null_as_empty, AfterValidator(_validate_optimizer), Syntax.CODE]
Components: TypeAlias = Annotated[dict[str, Component], BeforeValidator(_drop_nulls), Syntax.CODE]
Terms: TypeAlias = Annotated[
    dict[str, Keys], BeforeValidator(_drop_nulls), AfterValidator(_validate_terms), Syntax.CODE
]


class RelaxationSettings(Section):
    """The smooth approximation of each of the four discrete operations. The defaults are the paper's."""

    visibility: Annotated[Any, _name_or_target("sigmoid", "ramp")] = "sigmoid"
    union: Annotated[Any, _name_or_target("noisy_or", "bounded_sum")] = "noisy_or"
    gaps: Annotated[Any, _name_or_target("leaky")] = "leaky"
    maximum: Annotated[Any, _name_or_target("logsumexp", "p_norm", "boltzmann")] = "logsumexp"

    @property
    def swapped(self) -> list[str]:
        """The names of those that are not the paper's."""
        return [name for name, choice in self if choice != type(self).model_fields[name].default]

    @property
    def swapped_in_pairs(self) -> list[str]:
        """Those of `swapped` that work on each satellite's access, which a compiled kernel never stores."""
        return [name for name in self.swapped if name in ("visibility", "union")]


def targets_in(value: Any) -> list[Any]:
    """Return the value of every `_target_` key, at any depth."""
    if isinstance(value, Mapping):
        inner = targets_in(list(value.values()))
        return [value[TARGET], *inner] if TARGET in value else inner
    if isinstance(value, (list, tuple)):
        return [target for item in value for target in targets_in(item)]
    return []


def is_safe_target(target: Any) -> bool:
    """Whether a target may be imported even though a run folder, and not the user, names it."""
    return isinstance(target, str) and bool(_SAFE_TARGET.fullmatch(target))


def without_code(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings from a run folder, with every target made inert unless it is safe to import."""
    return {key: _inert(value) if key in _CODE_SECTIONS else value for key, value in tree.items()}


def _inert(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return [_inert(item) for item in value]
    if isinstance(value, str):
        return value.replace("${", "$ {")  # Hydra would resolve an interpolation, perhaps to a new target
    if not isinstance(value, Mapping):
        return value
    keys = {key: _inert(item) for key, item in value.items()}
    if TARGET in keys and not is_safe_target(keys[TARGET]):
        keys[TARGET] = INERT + str(keys[TARGET]).removeprefix(INERT)
    return keys


def _import_path(target: str) -> str:
    """Return a target's dotted path, without the arguments or the digest that a run records beside it."""
    return re.split(r"[( ]", target.removeprefix(INERT))[0]
