"""Settings of how a run is carried out: the method, devices and logging."""

from typing import Annotated, Literal

from pydantic import Field

from orbitune.settings.base import Section, one_or_more

StartKind = Literal["given", "walker", "random"]


# The keys of `trainer` that change a run's design. The others only say where and how it is computed.
TRAINING_KEYS = ("epoch_steps", "gradient_clip_val", "gradient_clip_algorithm", "max_minutes")


class MethodSettings(Section):
    name: Literal["search", "gradient", "sa", "ga", "de"] = "search"
    starts: Annotated[tuple[StartKind, ...], one_or_more] = Field(
        default=("given", "walker", "random"), min_length=1
    )
    effort: float = Field(default=1.0, ge=0.01, le=100)
    evaluations: int = Field(default=4050, ge=1)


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
