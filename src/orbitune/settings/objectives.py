"""Settings of the mission: its targets, sensors, analysis windows and objectives."""

import re
from datetime import UTC, datetime
from itertools import combinations, pairwise, product
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

from pydantic import BeforeValidator, Field, StrictStr, ValidationInfo, field_validator, model_validator

from orbitune.arrays import AnyArray
from orbitune.settings.base import (
    MAX_OFFSET_DAYS,
    MAX_TARGETS,
    NEEDS_RELAXED_LOSS,
    Conflict,
    OptionalPath,
    Role,
    Section,
    Syntax,
    Text,
    Texts,
    UserPath,
    is_number,
    one_or_more,
)

DEFAULT_DISTANCE_KM = 10.0  # between satellites, for the search and for a plan of maneuvers
MAX_DISTANCE_KM = 5000.0
NO_WEIGHT = "and coverage_weight are both 0; make one positive"
_MAX_HORIZON_PAIRS = 3601  # one for every tenth of a degree
_NOT_PAIRS = "must be two or more pairs of azimuth:elevation in degrees, such as '0:5 90:12 200:3'"
_DECIMAL_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)")
# The three ways to state a sensor's field of view.
_VIEW_KEYS = ({"min_off_nadir_deg", "max_off_nadir_deg"}, {"swath_km"}, {"incidence_deg"})

Horizon: TypeAlias = tuple[tuple[float, float], ...]  # degrees of azimuth from north, and of elevation
Latitude: TypeAlias = Annotated[float, Field(ge=-90, le=90)]
Longitude: TypeAlias = Annotated[float, Field(ge=-180, le=360)]
Incidence: TypeAlias = Annotated[float, Field(ge=0, le=90)]
Offsets: TypeAlias = Annotated[tuple[Annotated[float, Field(ge=0, le=MAX_OFFSET_DAYS)], ...], one_or_more]
Headings: TypeAlias = Annotated[tuple[StrictStr, ...] | None, one_or_more, Syntax.TEXT_LIST]
Weight: TypeAlias = Annotated[float, Field(ge=0), Role.LOSS]


class ForTargets(NamedTuple):
    """The kinds of target that a key has a meaning for, and whether it says how to read their file."""

    kinds: tuple[str, ...]
    is_file_option: bool = False


_FILE_OPTION = ForTargets(("region", "points"), is_file_option=True)
_TABLE_OPTION = ForTargets(("points",), is_file_option=True)


class SiteSource(Section):
    """Places on the ground, as a list or as a file with the options for reading it."""

    kind: str
    file: Annotated[OptionalPath, ForTargets(("region", "points"))] = None
    sites: Annotated[tuple[tuple[str, Latitude, Longitude], ...] | None, ForTargets(("points",))] = Field(
        default=None, min_length=1
    )
    lat: Annotated[Text, _TABLE_OPTION] = None
    lon: Annotated[Text, _TABLE_OPTION] = None
    sheet: Annotated[Text, _TABLE_OPTION] = None
    encoding: Annotated[Text, _TABLE_OPTION] = None
    layer: Annotated[Text, _FILE_OPTION] = None
    decimal: Annotated[Literal[".", ","] | None, Syntax.TEXT, _FILE_OPTION] = None
    ignore: Annotated[Headings, _FILE_OPTION] = None
    axis_order: Annotated[Literal["lon_lat", "lat_lon"] | None, _FILE_OPTION] = None


class TargetSettings(SiteSource):
    section: ClassVar[str] = "targets"  # how messages about a file name these keys

    kind: Literal["global", "europe", "region", "points"] = "global"
    name: Annotated[Texts, ForTargets(("region",))] = None
    count: Annotated[int | None, ForTargets(("global", "europe", "region"))] = Field(
        default=None, ge=1, le=MAX_TARGETS
    )
    latitude_deg: Annotated[tuple[Latitude, Latitude] | None, ForTargets(("global",))] = None
    weight: Annotated[Text, _FILE_OPTION] = None

    @property
    def file_options(self) -> dict[str, Any]:
        """The keyword arguments of the reader for this kind of target."""
        keys = [key for key, use in _TARGET_KEYS.items() if use.is_file_option and self.kind in use.kinds]
        return {key: getattr(self, key) for key in keys}

    @model_validator(mode="before")
    @classmethod
    def _name_implies_region(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("name") is not None and keys.get("kind", "global") == "global":
            return keys | {"kind": "region"}
        return keys

    @model_validator(mode="after")
    def _check_keys_suit_kind(self) -> Self:
        stated = {key: use for key, use in _TARGET_KEYS.items() if getattr(self, key) is not None}
        for key, use in stated.items():
            if self.kind not in use.kinds:
                kinds = " or ".join(f"targets={kind}" for kind in use.kinds)
                raise Conflict(key, f"has no meaning for targets={self.kind}; it goes with {kinds}")
        if self.kind == "points" and self.file is None and not self.sites:
            raise Conflict("file", "is needed for targets=points: a table of sites, or a GIS file")
        if self.kind == "region" and bool(self.name) == bool(self.file):
            raise Conflict("name", "targets=region needs either this (a country) or targets.file (polygons)")
        for key, use in stated.items():
            if self.sites and key != "sites":
                raise Conflict(
                    key, "is for a file of points, and `sites` lists them already; set one to null"
                )
            if self.name and use.is_file_option:
                raise Conflict(key, "is for a file of polygons, and has no meaning with targets.name")
        if self.latitude_deg and self.latitude_deg[0] >= self.latitude_deg[1]:
            raise Conflict("latitude_deg", "must be [south,north], with south below north")
        return self


_TARGET_KEYS = dict(TargetSettings.facts(ForTargets))


class _StationSettings(TargetSettings):
    section = "downlink"


class DownlinkSettings(SiteSource):
    """Ground stations. Each one's own elevation mask replaces the one here."""

    kind: Literal["points"] = "points"
    min_elevation_deg: float = Field(default=10.0, ge=-10, lt=90)

    @property
    def is_given(self) -> bool:
        return bool(self.file or self.sites)

    def stations(self) -> TargetSettings:
        """Return the ground stations as targets, so that they are loaded as those are."""
        return _StationSettings(**self.model_dump(exclude={"min_elevation_deg"}))

    @model_validator(mode="after")
    def _check_as_targets(self) -> Self:
        if self.is_given:
            self.stations()
        return self


class FleetSettings(Section):
    """The existing fleet, which is not optimized."""

    file: Annotated[tuple[UserPath, ...] | None, one_or_more, Syntax.TEXT_LIST] = None
    select: Texts = None
    ignore: Headings = None
    station_keeping: bool = True


class WindowSettings(Section):
    start: datetime | None = None
    hours: float = Field(default=24.0, ge=0.1, le=366 * 24)
    lifetime_days: Annotated[float | None, Role.MEASUREMENT] = Field(default=None, ge=0, le=11_000)
    starts_on_station: bool = False
    test_days: Annotated[int | None, Role.MEASUREMENT] = Field(default=None, ge=1, le=100_000)
    samples: Annotated[int | None, Role.MEASUREMENT] = Field(default=None, ge=2, le=2_000_000)
    offsets_days: Offsets = Field(default=(0.0,), min_length=1, max_length=100)

    @field_validator("start", mode="before")
    @classmethod
    def _parse_utc(cls, value: Any) -> datetime | None:
        if value is None:
            return None
        try:
            moment = datetime.fromisoformat(str(value).removesuffix("UTC").strip())
        except ValueError:
            raise ValueError("must be a UTC date such as 2026-04-28 or 2026-04-28T06:30:00") from None
        if not 1957 <= moment.year <= 2056:
            raise ValueError("must lie in 1957 to 2056, the years that a TLE can state")
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


class EnvironmentSettings(Section):
    """Solar and geomagnetic activity, held constant. The bounds are those of the table of densities."""

    f107: float = Field(default=150.0, ge=65, le=300)
    ap: float = Field(default=15.0, ge=0, le=100)


def horizon_of(value: Any) -> Horizon:
    """Read a horizon mask from text or a list of pairs. A ValueError says what is wrong with it."""
    pairs = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(pairs, (list, tuple)) and all(isinstance(pair, str) for pair in pairs):
        pairs = " ".join(pairs)
    if isinstance(pairs, str):
        pairs = _parse_pairs(pairs)
    if not isinstance(pairs, (list, tuple)) or len(pairs) < 2 or not all(map(_is_pair, pairs)):
        raise ValueError(_NOT_PAIRS)
    if len(pairs) > _MAX_HORIZON_PAIRS:
        raise ValueError(f"has {len(pairs):,} pairs, and may have {_MAX_HORIZON_PAIRS:,}")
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
    return isinstance(pair, (list, tuple)) and len(pair) == 2 and all(map(is_number, pair))


def _parse_pairs(text: str) -> list[tuple[float, float]]:
    """Read "0:5 90:12". A comma is a decimal mark, unless nothing else separates two pairs."""
    first, *rest = (part.strip(" \t\r\n;|,[]") for part in text.replace("°", "").split(":"))
    words = [first]
    for part in rest[:-1]:  # between two colons stand an elevation and the next azimuth
        between = [word.rstrip(",") for word in re.findall(r"[^\s;|]+", part) if word != ","]
        if len(between) == 1:
            between = part.split(",")
        if len(between) != 2:
            raise ValueError(_NOT_PAIRS)
        words += between
    words += rest[-1:]
    if not rest or not all(map(_DECIMAL_NUMBER.fullmatch, words)):
        raise ValueError(_NOT_PAIRS)
    numbers = [float(word.replace(",", ".")) for word in words]
    return list(zip(numbers[::2], numbers[1::2], strict=True))


class AccessConstraints(Section):
    """The constraints on access that may differ from one satellite to another."""

    min_elevation_deg: float = Field(default=10.0, ge=-10, lt=90)
    min_off_nadir_deg: float | None = Field(default=None, ge=0, lt=90)
    max_off_nadir_deg: float | None = Field(default=None, gt=0, lt=90)
    incidence_deg: tuple[Incidence, Incidence] | None = None
    look_side: Literal["both", "left", "right"] = "both"
    swath_km: float | None = Field(default=None, gt=0, lt=20_000)
    max_range_km: float | None = Field(default=None, gt=0, le=1e6)
    min_duration_s: float | None = Field(default=None, ge=0, le=86_400)
    min_sun_elevation_deg: float | None = Field(default=None, ge=-90, lt=90)

    def overridden(self, changes: dict[str, Any]) -> "AccessConstraints":
        """Apply a group's or a plane's changes, which replace a field of view stated in another way."""
        inherited = set(AccessConstraints.model_fields)
        if any(keys & changes.keys() for keys in _VIEW_KEYS):
            inherited.difference_update(*(keys for keys in _VIEW_KEYS if not keys & changes.keys()))
        return AccessConstraints.model_validate({key: getattr(self, key) for key in inherited} | changes)

    @field_validator("incidence_deg", mode="before")
    @classmethod
    def _check_is_band(cls, band: Any) -> Any:
        if band is not None and (not isinstance(band, (list, tuple)) or len(band) != 2):
            raise ValueError("must be a band of angles, [low,high]")
        return band

    @model_validator(mode="after")
    def _check_field_of_view(self) -> Self:
        inner, outer = self.min_off_nadir_deg, self.max_off_nadir_deg
        for earlier, later in combinations(_VIEW_KEYS, 2):
            for key, other in product(sorted(later), sorted(earlier)):
                if getattr(self, key) and getattr(self, other):
                    raise Conflict(key, f"cannot be given with {other}; set one to null")
        if outer and self.min_elevation_deg < 0:
            problem = "cannot be below 0 with max_off_nadir_deg, or the cone would see through the Earth"
            raise Conflict("min_elevation_deg", problem)
        if inner and outer and inner >= outer:
            problem = f"leaves an empty band; set it below max_off_nadir_deg, {outer:g}"
            raise Conflict("min_off_nadir_deg", problem)
        if self.incidence_deg and self.incidence_deg[0] >= self.incidence_deg[1]:
            raise Conflict("incidence_deg", "is an empty band; give [low,high], with low below high")
        return self


class SensorSettings(AccessConstraints):
    """What counts as access: the constraints for all satellites, and each plane's differences from them."""

    fold: int = Field(default=1, ge=1, le=64)
    squint: bool = False
    horizon_deg: Annotated[Horizon, BeforeValidator(horizon_of)] | None = None
    planes: tuple[dict[str, float | tuple[float, ...] | str | None], ...] = ()

    def of_plane(self, plane: int, of_its_group: AccessConstraints | None = None) -> AccessConstraints:
        """Return a plane's constraints: its entry of `planes`, on top of its group's or the shared ones."""
        return (of_its_group or self).overridden(self.planes[plane] if self.planes else {})

    @field_validator("planes")
    @classmethod
    def _check_planes(cls, planes: tuple[dict[str, Any], ...], info: ValidationInfo) -> Any:
        for changes in planes:
            AccessConstraints.model_construct(**info.data).overridden(changes)
        return planes


class LossWeights(Section):
    """How coverage and revisit make an objective's loss."""

    coverage_weight: Weight = 1.0
    revisit_weight: Weight = 0.1
    over_targets: Annotated[Literal["mean", "max"], Role.LOSS] = "mean"

    def loss(self, coverage: AnyArray, revisit_min: AnyArray) -> AnyArray:
        """Return the loss for coverage as a fraction and revisit in minutes, relaxed or not."""
        return self.revisit_weight * revisit_min - self.coverage_weight * coverage

    def loss_of(self, metrics: Any) -> AnyArray:
        """Return the loss for a record of sampled or verified metrics."""
        return self.loss(metrics.coverage_pct / 100, getattr(metrics, self.revisit_metric))

    @property
    def revisit_metric(self) -> str:
        """The name of the metric that is the revisit of `loss`."""
        return "max_revisit_min" if self.over_targets == "max" else "mean_max_revisit_min"

    @property
    def counts(self) -> bool:
        return bool(self.coverage_weight or self.revisit_weight)


class ObjectiveSettings(LossWeights):
    """The weights of the built-in terms for the main targets, and how their relaxations are computed."""

    elevation_weight: Weight = 0.0
    pdop_weight: Weight = 0.0
    pdop_limit: float = Field(default=6.0, ge=1, le=100)
    latency_weight: Weight = 0.0
    wait_weight: Weight = 0.0
    required_gap_weight: Weight = 0.0
    required_gap_min: float | None = Field(default=None, ge=0)
    tau_coverage_deg: Annotated[float | None, Role.METHOD] = Field(default=None, ge=0.001, le=90)
    tau_revisit_deg: Annotated[float | None, Role.METHOD] = Field(default=None, ge=0.001, le=90)
    beta_min: Annotated[float | None, Role.METHOD] = Field(default=None, ge=0.001, le=1e6)
    backend: Annotated[
        Literal["auto", "fused", "triton", "chunked", "dense"], Role.METHOD, NEEDS_RELAXED_LOSS
    ] = "auto"
    interpolate: Annotated[bool, Role.METHOD, NEEDS_RELAXED_LOSS] = True


class ExtraObjective(LossWeights):
    """A further objective with targets and a sensor of its own. Its loss is added to the main one."""

    targets: TargetSettings
    sensor: SensorSettings = SensorSettings()

    @model_validator(mode="after")
    def _check_has_weight(self) -> Self:
        if not self.counts:
            raise Conflict("revisit_weight", NO_WEIGHT)
        return self


class PenaltySettings(Section):
    dropoff_altitude_km: float | None = Field(default=None, ge=100, le=100_000)
    dropoff_inclination_deg: float | None = Field(default=None, ge=0, le=180)
    delta_v_weight: Weight = 0.0
    min_distance_km: float | None = Field(default=None, ge=0, le=MAX_DISTANCE_KM)
