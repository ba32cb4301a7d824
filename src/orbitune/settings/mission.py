"""Settings of what the satellites are for: sensors, the window, and what counts as good."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from orbitune.arrays import AnyArray
from orbitune.settings.base import Conflict, Section, one_or_more
from orbitune.settings.horizon import Horizon, horizon_of
from orbitune.settings.inputs import TargetSettings
from orbitune.settings.limits import MAX_OFFSET_DAYS, MAX_SAMPLES, MAX_WINDOW_HOURS

MAX_LIFETIME_DAYS = 11_000  # 30 years
MAX_TEST_DAYS = 100_000
MOST_DISTANCE_KM = 5000.0
DEFAULT_DISTANCE_KM = 10.0
NO_WEIGHT = "and coverage_weight are both 0; make one positive"
Offset = Annotated[float, Field(ge=0, le=MAX_OFFSET_DAYS)]
Incidence = Annotated[float, Field(ge=0, le=90)]


class WindowSettings(Section):
    start: datetime | None = None
    hours: float = Field(default=24.0, ge=0.1, le=MAX_WINDOW_HOURS)
    lifetime_days: float | None = Field(default=None, ge=0, le=MAX_LIFETIME_DAYS)
    starts_on_station: bool = False  # whether any deployment is over before the life begins
    test_days: int | None = Field(default=None, ge=1, le=MAX_TEST_DAYS)
    samples: int | None = Field(default=None, ge=2, le=MAX_SAMPLES)
    offsets_days: Annotated[tuple[Offset, ...], one_or_more] = Field(
        default=(0.0,), min_length=1, max_length=100
    )

    @field_validator("start", mode="before")
    @classmethod
    def _parse(cls, value: Any) -> Any:
        if value is None:
            return None
        try:
            moment = datetime.fromisoformat(str(value).removesuffix("UTC").strip())
        except ValueError:
            raise ValueError("must be a UTC date such as 2026-04-28 or 2026-04-28T06:30:00") from None
        if not 1957 <= moment.year <= 2056:
            raise ValueError("must lie in 1957 to 2056, the years that a TLE can state")
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


class Optics(Section):
    """One satellite's limits on access."""

    min_elevation_deg: float = Field(default=10.0, ge=-10, lt=90)
    min_off_nadir_deg: float | None = Field(default=None, ge=0, lt=90)
    max_off_nadir_deg: float | None = Field(default=None, gt=0, lt=90)
    incidence_deg: tuple[Incidence, Incidence] | None = None
    look_side: Literal["both", "left", "right"] = "both"
    swath_km: float | None = Field(default=None, gt=0, lt=20_000)
    max_range_km: float | None = Field(default=None, gt=0, le=1e6)
    min_duration_s: float | None = Field(default=None, ge=0, le=86_400)
    min_sun_elevation_deg: float | None = Field(default=None, ge=-90, lt=90)

    def overridden(self, own: dict[str, Any]) -> "Optics":
        """These limits, with those of a group or a plane."""
        return _overridden(dict(self), own)

    @model_validator(mode="after")
    def _has_one_cone(self) -> Self:
        if self.max_off_nadir_deg is not None and self.swath_km is not None:
            raise Conflict("swath_km", "cannot be given with max_off_nadir_deg; set one to null")
        if self.max_off_nadir_deg is not None and self.min_elevation_deg < 0:
            raise Conflict(
                "min_elevation_deg",
                "cannot be below 0 with max_off_nadir_deg, or the cone would see through the Earth",
            )
        return self

    @field_validator("incidence_deg", mode="before")
    @classmethod
    def _is_a_band(cls, band: Any) -> Any:
        if band is not None and (not isinstance(band, (list, tuple)) or len(band) != 2):
            raise ValueError("must be a band of angles, [low,high]")
        return band

    @model_validator(mode="after")
    def _has_one_band(self) -> Self:
        inner, outer = self.min_off_nadir_deg, self.max_off_nadir_deg
        if inner and outer and inner >= outer:
            raise Conflict(
                "min_off_nadir_deg", f"leaves an empty band; set it below max_off_nadir_deg, {outer:g}"
            )
        if self.incidence_deg and self.incidence_deg[0] >= self.incidence_deg[1]:
            raise Conflict("incidence_deg", "is an empty band; give [low,high], with low below high")
        if inner and self.swath_km:
            raise Conflict("swath_km", "cannot be given with min_off_nadir_deg; set one to null")
        for key in ("min_off_nadir_deg", "max_off_nadir_deg", "swath_km"):
            if self.incidence_deg and getattr(self, key):
                raise Conflict("incidence_deg", f"cannot be given with {key}; set one to null")
        return self


def _overridden(shared: dict[str, Any], own: dict[str, Any]) -> Optics:
    """A plane's own cone replaces a shared one of another kind."""
    kinds = {"min_off_nadir_deg", "max_off_nadir_deg"}, {"swath_km"}, {"incidence_deg"}
    others = [kind for kind in kinds if not kind & own.keys()]
    kept = set(Optics.model_fields).difference(*(others if len(others) < len(kinds) else ()))
    return Optics.model_validate({key: value for key, value in shared.items() if key in kept} | own)


def _horizon(value: Any) -> Horizon | None:
    return None if value is None else horizon_of(value)


class SensorSettings(Optics):
    fold: int = Field(default=1, ge=1, le=64)
    squint: bool = False  # whether a sensor with `incidence_deg` or a look side may look ahead and behind
    horizon_deg: Annotated[Horizon | None, BeforeValidator(_horizon)] = None  # of sites without their own
    planes: tuple[dict[str, float | tuple[float, ...] | str | None], ...] = ()  # each one's own limits

    def of_plane(self, plane: int, of_its_group: Optics | None = None) -> Optics:
        return (of_its_group or self).overridden(self.planes[plane] if self.planes else {})

    @field_validator("planes")
    @classmethod
    def _are_optics(cls, planes: tuple[dict[str, Any], ...], info: ValidationInfo) -> Any:
        for own in planes:
            _overridden(info.data, own)
        return planes


class LossWeights(Section):
    """How coverage and revisit make an objective's loss."""

    coverage_weight: float = Field(default=1.0, ge=0)
    revisit_weight: float = Field(default=0.1, ge=0)
    over_targets: Literal["mean", "max"] = "mean"

    def loss(self, coverage: AnyArray, revisit_min: AnyArray) -> AnyArray:
        """The loss for coverage as a fraction and revisit in minutes: relaxed, sampled or verified."""
        return self.revisit_weight * revisit_min - self.coverage_weight * coverage

    def loss_of(self, metrics: Any) -> AnyArray:
        """The loss for a record of sampled or verified metrics."""
        return self.loss(metrics.coverage_pct / 100, getattr(metrics, self.revisit_metric))

    @property
    def revisit_metric(self) -> str:
        """The name of the verified metric that is the revisit of `loss`."""
        return "max_revisit_min" if self.over_targets == "max" else "mean_max_revisit_min"

    @property
    def counts(self) -> bool:
        return bool(self.coverage_weight or self.revisit_weight)


class ObjectiveSettings(LossWeights):
    elevation_weight: float = Field(default=0.0, ge=0)
    pdop_weight: float = Field(default=0.0, ge=0)
    pdop_limit: float = Field(default=6.0, ge=1, le=100)
    latency_weight: float = Field(default=0.0, ge=0)
    wait_weight: float = Field(default=0.0, ge=0)
    required_gap_weight: float = Field(default=0.0, ge=0)
    required_gap_min: float | None = Field(default=None, ge=0)
    tau_coverage_deg: float | None = Field(default=None, ge=0.001, le=90)
    tau_revisit_deg: float | None = Field(default=None, ge=0.001, le=90)
    beta_min: float | None = Field(default=None, ge=0.001, le=1e6)
    backend: Literal["auto", "fused", "chunked", "dense"] = "auto"
    interpolate: bool = True


class ExtraObjective(LossWeights):
    """A further aim with targets and a sensor of its own. Its loss is added to the main one."""

    targets: TargetSettings
    sensor: SensorSettings = SensorSettings()

    @model_validator(mode="after")
    def _has_a_term(self) -> Self:
        if not self.counts:
            raise Conflict("revisit_weight", NO_WEIGHT)
        return self


class PenaltySettings(Section):
    dropoff_altitude_km: float | None = Field(default=None, ge=100, le=100_000)
    dropoff_inclination_deg: float | None = Field(default=None, ge=0, le=180)
    delta_v_weight: float = Field(default=0.0, ge=0)
    min_distance_km: float | None = Field(default=None, ge=0, le=MOST_DISTANCE_KM)
