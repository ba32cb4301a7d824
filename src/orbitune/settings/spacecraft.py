"""Settings of what the budgets need: the launch, the spacecraft and the Sun's activity."""

from pydantic import Field

from orbitune.settings.base import Conflict, Section
from orbitune.settings.limits import MAX_OFFSET_DAYS


class LaunchSettings(Section):
    """The circular orbit in which satellites are released together, what each may spend, and when."""

    altitude_km: float | None = Field(default=None, ge=200, le=100_000)
    delta_v_m_s: float | None = Field(default=None, ge=0, le=10_000)
    day: float = Field(default=0.0, ge=-MAX_OFFSET_DAYS, le=MAX_OFFSET_DAYS)

    def check(self) -> None:
        if self.altitude_km is None and self != LaunchSettings():
            raise Conflict("altitude_km", "is needed: the height at which the satellites are released")


class SpacecraftSettings(Section):
    mass_kg: float | None = Field(default=None, ge=0.001, le=1e7)
    area_m2: float | None = Field(default=None, ge=1e-6, le=1e6)
    drag_coefficient: float = Field(default=2.2, ge=0.1, le=10)
    isp_s: float | None = Field(default=None, ge=1, le=1e5)

    @property
    def ballistic_m2_kg(self) -> float | None:
        """The drag coefficient times the area, over the mass."""
        return self.drag_coefficient * self.area_m2 / self.mass_kg if self.mass_kg and self.area_m2 else None

    def check(self) -> None:
        for key in ("mass_kg", "area_m2"):
            if getattr(self, key) is None and self != SpacecraftSettings():
                raise Conflict(key, "is needed too, as drag takes both a mass and an area")


class EnvironmentSettings(Section):
    """The Sun's activity, held constant. The bounds are those of the table of densities."""

    f107: float = Field(default=150.0, ge=65, le=300)
    ap: float = Field(default=15.0, ge=0, le=100)
