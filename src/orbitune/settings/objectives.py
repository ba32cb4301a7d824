"""Settings of the metrics beyond coverage and revisit.

A horizon mask as users write it, in a setting or in a cell: pairs of azimuth and elevation.

Settings of what a user brings: targets on the ground, and satellites that exist.

Settings of what the satellites are for: sensors, the window, and what counts as good.
"""

import re
from datetime import UTC, datetime
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from orbitune.arrays import AnyArray
from orbitune.settings.base import (
    MAX_OFFSET_DAYS,
    MAX_SAMPLES,
    MAX_TARGETS,
    MAX_WINDOW_HOURS,
    Conflict,
    Section,
    one_or_more,
)

Horizon: TypeAlias = tuple[tuple[float, float], ...]  # degrees, with azimuths clockwise from north

MAX_PAIRS = 3601
_NOT_PAIRS = "must be two or more pairs of azimuth:elevation in degrees, such as '0:5 90:12 200:3'"
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)")


def horizon_of(value: Any) -> Horizon:
    """A checked horizon from text or from a list of pairs. A ValueError says what is wrong."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, (list, tuple)) and all(isinstance(pair, str) for pair in value):
        value = " ".join(value)
    pairs = _split(value) if isinstance(value, str) else value
    if not isinstance(pairs, (list, tuple)) or len(pairs) < 2 or not all(map(_is_pair, pairs)):
        raise ValueError(_NOT_PAIRS)
    if len(pairs) > MAX_PAIRS:
        raise ValueError(f"has {len(pairs):,} pairs, and may have {MAX_PAIRS:,}")
    for azimuth, elevation in pairs:
        if not (0 <= azimuth <= 360 and -90 <= elevation <= 90):
            raise ValueError(
                f"has the pair {azimuth}:{elevation}, but needs an azimuth from 0 to 360, clockwise from "
                "north, and then an elevation from -90 to 90"
            )
    for (before, _), (after, _) in pairwise(pairs):
        if after < before:
            raise ValueError(f"has azimuth {after:g} after {before:g}; list them in order, from 0 to 360")
    if all(elevation == 90 for _, elevation in pairs):
        raise ValueError("hides the whole sky; lower it somewhere")
    return tuple((float(azimuth), float(elevation)) for azimuth, elevation in pairs)


def _is_pair(pair: Any) -> bool:
    is_two = isinstance(pair, (list, tuple)) and len(pair) == 2
    return is_two and all(isinstance(x, (int, float)) and not isinstance(x, bool) for x in pair)


def _split(text: str) -> list[tuple[float, float]]:
    """Between two colons stand two numbers. A comma parts them only if nothing else does."""
    first, *rest = (part.strip(" \t\r\n;|,[]") for part in text.replace("°", "").split(":"))
    words = [first]
    for part in rest[:-1]:
        two = [word.rstrip(",") for word in re.findall(r"[^\s;|]+", part) if word != ","]
        two = part.split(",") if len(two) == 1 else two
        if len(two) != 2:
            raise ValueError(_NOT_PAIRS)
        words += two
    words += rest[-1:]
    if not rest or not all(map(_NUMBER.fullmatch, words)):
        raise ValueError(_NOT_PAIRS)
    numbers = [float(word.replace(",", ".")) for word in words]
    return list(zip(numbers[::2], numbers[1::2], strict=True))


UserPath = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Headings = Annotated[tuple[StrictStr, ...] | None, one_or_more]
AxisOrder = Literal["lon_lat", "lat_lon"]

REGION_FILE_OPTIONS = ("weight", "layer", "decimal", "ignore", "axis_order")
FILE_OPTIONS = (*REGION_FILE_OPTIONS, "lat", "lon", "sheet", "encoding")  # for a file of points


class TargetSettings(Section):
    section: ClassVar[str] = "targets"  # as messages about a file call these keys

    kind: Literal["global", "europe", "region", "points"] = "global"
    name: Annotated[tuple[str, ...] | None, one_or_more] = None
    file: UserPath | None = None
    sites: tuple[tuple[str, Latitude, Longitude], ...] | None = Field(default=None, min_length=1)
    count: int | None = Field(default=None, ge=1, le=MAX_TARGETS)
    latitude_deg: tuple[Latitude, Latitude] | None = None
    weight: str | None = None
    lat: str | None = None
    lon: str | None = None
    sheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    ignore: Headings = None
    axis_order: AxisOrder | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_name_means_its_region(cls, keys: Any) -> Any:
        is_named = isinstance(keys, dict) and keys.get("name") is not None
        return keys | {"kind": "region"} if is_named and keys.get("kind", "global") == "global" else keys

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        takes = {
            "global": ("count", "latitude_deg"),
            "europe": ("count",),
            "region": ("name", "file", "count", *REGION_FILE_OPTIONS),
            "points": ("sites", "file", *FILE_OPTIONS),
        }
        for key, value in self:
            if key != "kind" and value is not None and key not in takes[self.kind]:
                kinds = " or ".join(f"targets={kind}" for kind in takes if key in takes[kind])
                raise Conflict(key, f"has no meaning for targets={self.kind}; it goes with {kinds}")
        if self.kind == "points" and self.file is None and not self.sites:
            raise Conflict("file", "is needed for targets=points: a table of sites, or a GIS file")
        for key in ("file", *FILE_OPTIONS):
            if self.sites and getattr(self, key) is not None:
                raise Conflict(
                    key, "is for a file of points, and `sites` lists them already; set one to null"
                )
        if self.kind == "region" and (not self.name) == (self.file is None):
            raise Conflict("name", "targets=region needs either this (a country) or targets.file (polygons)")
        for key in REGION_FILE_OPTIONS:
            if self.name and getattr(self, key) is not None:
                raise Conflict(key, "is for a file of polygons, and has no meaning with targets.name")
        if self.latitude_deg and self.latitude_deg[0] >= self.latitude_deg[1]:
            raise Conflict("latitude_deg", "must be [south,north], with south below north")
        return self


class FleetSettings(Section):
    file: Annotated[tuple[UserPath, ...] | None, one_or_more] = None
    select: Annotated[tuple[str, ...] | None, one_or_more] = None
    ignore: Headings = None
    station_keeping: bool = True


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


# Our terms beyond coverage and revisit, by their names in `extra_metrics`.
FURTHER_TERMS = {
    "least_elevation": "orbitune.metrics.least_elevation.LeastElevation",
    "pdop": "orbitune.metrics.dilution.Dilution",
    "latency": "orbitune.metrics.latency.Latency",
    "one_lost": "orbitune.metrics.one_lost.OneLost",
    "eclipse": "orbitune.metrics.eclipse.Eclipse",
    "wait": "orbitune.metrics.response_time.Wait",
    "required_gap": "orbitune.metrics.coverage.RequiredGap",
    "deployment_days": "orbitune.metrics.budgets.DeploymentDays",
    "deployment_delta_v": "orbitune.metrics.budgets.DeploymentDeltaV",
    "drag": "orbitune.metrics.budgets.DragDeltaV",
    "reentry": "orbitune.metrics.budgets.Reentry",
    "disposal": "orbitune.metrics.budgets.DisposalDeltaV",
    "propellant": "orbitune.metrics.budgets.Propellant",
    "protons": "orbitune.metrics.budgets.ProtonFlux",
    "electrons": "orbitune.metrics.budgets.ElectronFlux",
}
RADIATION = ("protons", "electrons")  # which "radiation" stands for
ExtraMetrics = Annotated[tuple[Literal[*FURTHER_TERMS, "radiation"], ...], one_or_more]  # type: ignore[valid-type]
WEIGHT_KEYS = {
    "least_elevation": "elevation_weight",
    "pdop": "pdop_weight",
    "latency": "latency_weight",
    "wait": "wait_weight",
    "required_gap": "required_gap_weight",
}


@cache
def further_terms_by_metric() -> dict[str, str]:
    """For each metric that those terms declare, the term's name."""
    paths = {name: path.rpartition(".") for name, path in FURTHER_TERMS.items()}
    classes = {name: getattr(import_module(module), last) for name, (module, _, last) in paths.items()}
    return {metric.name: name for name, each in classes.items() for metric in each.metrics}


class StationSettings(TargetSettings):
    section = "downlink"


class DownlinkSettings(Section):
    """Ground stations, given as `targets=points` takes sites. A station's own mask replaces the one here."""

    kind: Literal["points"] = "points"
    file: UserPath | None = None
    sites: tuple[tuple[str, Latitude, Longitude], ...] | None = Field(default=None, min_length=1)
    lat: str | None = None
    lon: str | None = None
    sheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    ignore: Headings = None
    axis_order: AxisOrder | None = None
    min_elevation_deg: float = Field(default=10.0, ge=-10, lt=90)

    @property
    def is_given(self) -> bool:
        return bool(self.file or self.sites)

    def stations(self) -> TargetSettings:
        return StationSettings(**self.model_dump(exclude={"min_elevation_deg"}))

    @model_validator(mode="after")
    def _is_one_list(self) -> Self:
        if self.is_given:
            self.stations()
        return self
