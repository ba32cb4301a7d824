"""Settings of what a user brings: targets on the ground, and satellites that exist."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, StrictStr, model_validator

from orbitune.settings.base import Conflict, Section, one_or_more
from orbitune.settings.limits import MAX_TARGETS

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
