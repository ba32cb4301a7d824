"""What a design must achieve, and what a fleet costs."""

import math
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from orbitune.settings.base import Conflict, Section, dotted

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
