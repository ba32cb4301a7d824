"""The groups of a fleet, each with the fleet's settings wherever it gives none of its own.

Settings of what the budgets need: the launch, the spacecraft and the Sun's activity.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from pydantic import Field, ValidationError

from orbitune.settings.base import MAX_OFFSET_DAYS, Conflict, Section, dotted, explain
from orbitune.settings.constellation import EXCLUDES, WHOLE_FLEET, ConstellationSettings
from orbitune.settings.objectives import Optics, SensorSettings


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


COUNTS = ("planes", "per_plane", "plane_sizes")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,15}")  # it begins the names of element sets
_Made = TypeVar("_Made")


class Group(NamedTuple):
    """A shell or a launch."""

    name: str
    constellation: ConstellationSettings
    sensor: Optics
    spacecraft: SpacecraftSettings
    launch: LaunchSettings

    def key(self, key: str) -> str:
        """How a message names a setting of this group, such as `launch.day` or `constellation.planes`."""
        return f"constellation.groups.{self.name}.{key.removeprefix('constellation.')}" if self.name else key


def groups_of(
    constellation: ConstellationSettings,
    sensor: SensorSettings,
    spacecraft: SpacecraftSettings,
    launch: LaunchSettings,
) -> dict[str, Group]:
    """Raises a `Conflict`, with the whole key, for whatever is wrong in a group."""
    whole = Group(WHOLE_FLEET, constellation, sensor, spacecraft, launch)
    groups = [_group(name, keys, whole) for name, keys in constellation.groups.items()] or [whole]
    for group in groups:
        for section in ("spacecraft", "launch"):
            try:
                getattr(group, section).check()
            except Conflict as error:
                raise Conflict(group.key(f"{section}.{error.key}"), str(error)) from None
    return {group.name: group for group in groups}


def _group(name: str, keys: Any, whole: Group) -> Group:
    key = f"constellation.groups.{name}"
    if not _NAME.fullmatch(name):
        raise Conflict(key, "needs another name, of up to 16 letters, digits, _ and -")
    if not keys or not isinstance(keys, dict):
        raise Conflict(key, "is empty. Give it keys of `constellation`, such as planes and per_plane")
    if keys.get("groups"):
        raise Conflict(f"{key}.groups", "cannot be given, as a group has no groups of its own")
    own = dict(keys)
    sections = {section: own.pop(section, None) or {} for section in Group._fields[2:]}
    for section, given in sections.items():
        if not isinstance(given, dict):
            raise Conflict(f"{key}.{section}", f"must hold keys of `{section}` (got {given!r:.80})")
    return Group(
        name,
        _checked(key, whole.constellation, lambda: _constellation(whole.constellation, own)),
        _checked(f"{key}.sensor", Optics(), lambda: whole.sensor.overridden(sections["sensor"])),
        _merged(f"{key}.spacecraft", whole.spacecraft, sections["spacecraft"]),
        _merged(f"{key}.launch", whole.launch, sections["launch"]),
    )


def _constellation(shared: ConstellationSettings, own: dict[str, Any]) -> ConstellationSettings:
    """A group's own key takes the place of any shared one that it cannot stand beside."""
    keys = shared.model_dump(exclude_defaults=True, exclude={"groups"}, warnings=False)
    is_given = {key for key, value in own.items() if value is not None and value is not False}
    for key, others in EXCLUDES.items():
        unwanted = {*others} if key in is_given else {key} if is_given & {*others} else set()
        unwanted |= {"excess_km"} if "perigee_km" in unwanted else set()
        keys = {name: value for name, value in keys.items() if name not in unwanted}
    nested = {
        key: keys.get(key, {}) | own[key] for key in ("start", "share") if isinstance(own.get(key), dict)
    }
    return ConstellationSettings.model_validate(keys | own | nested)


def _merged(key: str, shared: Any, own: dict[str, Any]) -> Any:
    return _checked(key, shared, lambda: type(shared).model_validate(dict(shared) | own))


def _checked(key: str, model: Section, make: Callable[[], _Made]) -> _Made:
    try:
        return make()
    except ValidationError as error:
        known = [f"{key}.{each}" for each in dotted(model.model_dump(exclude={"groups"}, warnings=False))]
        wrong, _, problem = explain(error, known, f"{key}.").splitlines()[0].partition(": ")
        raise Conflict(wrong, problem.removesuffix(".")) from None
