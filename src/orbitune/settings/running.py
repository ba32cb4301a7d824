"""Settings of how a run is carried out: the method, devices and logging."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, JsonValue, model_validator

from orbitune.settings.base import Conflict, Section, one_or_more
from orbitune.settings.extensions import INERT, TARGET, Keys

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
