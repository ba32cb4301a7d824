"""The groups of a fleet. Each has its own orbits, sensor, spacecraft and launch, or else the fleet's."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pydantic import Field, ValidationError

from orbitune.settings.base import MAX_OFFSET_DAYS, Conflict, Section, dotted, explain
from orbitune.settings.constellation import EXCLUDES, ConstellationSettings, stated_keys
from orbitune.settings.objectives import Optics

COUNTS = ("planes", "per_plane", "plane_sizes")  # the keys that count a group's satellites
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,15}")  # short, as it begins the names of element sets


class LaunchSettings(Section):
    """The circular orbit in which satellites are released together, what each may spend, and when."""

    altitude_km: float | None = Field(default=None, ge=200, le=100_000)
    delta_v_m_s: float | None = Field(default=None, ge=0, le=10_000)
    day: float = Field(default=0.0, ge=-MAX_OFFSET_DAYS, le=MAX_OFFSET_DAYS)


class SpacecraftSettings(Section):
    """What the budgets for drag and propellant need to know of a satellite."""

    mass_kg: float | None = Field(default=None, ge=0.001, le=1e7)
    area_m2: float | None = Field(default=None, ge=1e-6, le=1e6)
    drag_coefficient: float = Field(default=2.2, ge=0.1, le=10)
    isp_s: float | None = Field(default=None, ge=1, le=1e5)

    @property
    def ballistic_m2_kg(self) -> float | None:
        """The drag coefficient times the area, over the mass."""
        return self.drag_coefficient * self.area_m2 / self.mass_kg if self.mass_kg and self.area_m2 else None


class Group(NamedTuple):
    """A shell of satellites, or those of one launch, with all the settings that apply to them."""

    name: str
    constellation: ConstellationSettings
    sensor: Optics
    spacecraft: SpacecraftSettings
    launch: LaunchSettings

    def key(self, key: str) -> str:
        """Return this group's spelling of a top-level key, such as `launch.day`, for a message."""
        return f"constellation.groups.{self.name}.{key.removeprefix('constellation.')}" if self.name else key

    def subgroup(self, name: str, keys: Any) -> "Group":
        """Return the group that an entry of `constellation.groups` describes. It inherits from this one."""
        prefix = f"constellation.groups.{name}"
        if not _NAME.fullmatch(name):
            raise Conflict(prefix, "needs another name, of up to 16 letters, digits, _ and -")
        if not keys or not isinstance(keys, dict):
            raise Conflict(prefix, "is empty. Give it keys of `constellation`, such as planes and per_plane")
        if keys.get("groups"):
            raise Conflict(f"{prefix}.groups", "cannot be given, as a group has no groups of its own")
        orbits = dict(keys)
        sections = {
            section: orbits.pop(section, None) or {} for section in ("sensor", "spacecraft", "launch")
        }
        for section, values in sections.items():
            if not isinstance(values, dict):
                raise Conflict(f"{prefix}.{section}", f"must hold keys of `{section}` (got {values!r:.80})")
        with _errors_under(prefix, self.constellation):
            constellation = _inherit_orbits(self.constellation, orbits)
        with _errors_under(f"{prefix}.sensor", Optics()):
            sensor = self.sensor.overridden(sections["sensor"])
        with _errors_under(f"{prefix}.spacecraft", self.spacecraft):
            spacecraft = SpacecraftSettings.model_validate(dict(self.spacecraft) | sections["spacecraft"])
        with _errors_under(f"{prefix}.launch", self.launch):
            launch = LaunchSettings.model_validate(dict(self.launch) | sections["launch"])
        return Group(name, constellation, sensor, spacecraft, launch)

    def check(self, needs_start: bool) -> None:
        """Raise a `Conflict` for a key that is missing, which shows only once the group has inherited."""
        for key in ("mass_kg", "area_m2"):
            if getattr(self.spacecraft, key) is None and self.spacecraft != SpacecraftSettings():
                problem = "is needed too, as drag takes both a mass and an area"
                raise Conflict(self.key(f"spacecraft.{key}"), problem)
        if self.launch.altitude_km is None and self.launch != LaunchSettings():
            problem = "is needed: the height at which the satellites are released"
            raise Conflict(self.key("launch.altitude_km"), problem)
        if needs_start:
            try:
                self.constellation.check_start()
            except Conflict as error:
                raise Conflict(self.key(f"constellation.{error.key}"), str(error)) from None


def _inherit_orbits(shared: ConstellationSettings, keys: dict[str, Any]) -> ConstellationSettings:
    """Return the shared orbits with a group's keys, each of which replaces any that it excludes."""
    stated = stated_keys(keys)
    replaced = {"groups"}
    for key, others in EXCLUDES.items():
        if key in stated:
            replaced.update(others)
        elif stated.intersection(others):
            replaced.add(key)
    if "perigee_km" in replaced:
        replaced.add("excess_km")
    inherited = shared.model_dump(exclude_defaults=True, exclude=replaced, warnings=False)
    merged = inherited | keys
    for section in ("start", "share"):
        if isinstance(keys.get(section), dict):
            merged[section] = inherited.get(section, {}) | keys[section]
    return ConstellationSettings.model_validate(merged)


@contextmanager
def _errors_under(prefix: str, section: Section) -> Iterator[None]:
    """Turn the first validation error of a group's section into a `Conflict` with the whole key."""
    try:
        yield
    except ValidationError as error:
        known_keys = list(dotted(section.model_dump(exclude={"groups"}, warnings=False), f"{prefix}."))
        key, _, problem = explain(error, known_keys, f"{prefix}.").splitlines()[0].partition(": ")
        raise Conflict(key, problem.removesuffix(".")) from None
