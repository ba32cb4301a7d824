"""Settings of `orbitune reconfigure`."""

from typing import Annotated

from pydantic import Field

from orbitune.settings.base import Section, one_or_more

Names = Annotated[tuple[str, ...] | None, one_or_more]  # catalogue numbers, or names with *


class ManeuverSettings(Section):
    """What each flying satellite may do, and which of them can do nothing."""

    delta_v_m_s: float | None = Field(default=None, ge=0, le=1000)
    days: float = Field(default=30.0, ge=0.5, le=730)
    failed: Names = None
    fixed: Names = None
    max_height_change_km: float | None = Field(default=0.0, ge=0)  # None is any
    min_perigee_km: float = Field(default=300.0, ge=200)
