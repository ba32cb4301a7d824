"""Settings of `orbitune trade`."""

from typing import Any

from pydantic import Field, field_validator

from orbitune.settings.base import Section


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
