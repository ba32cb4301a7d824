"""Settings of the satellites to design: how many, which elements are free, and where they start.

A constellation may have satellite groups. Each inherits the orbits, sensor, spacecraft and launch that it
does not set itself.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field, PlainValidator, ValidationError, model_validator

from orbitune.arrays import Ints
from orbitune.settings.base import (
    MAX_ALTITUDE_KM,
    MAX_OFFSET_DAYS,
    MAX_SATELLITES,
    MIN_PERIGEE_KM,
    Conflict,
    Role,
    Section,
    Span,
    dotted,
    explain,
    is_number,
    one_or_more,
)
from orbitune.settings.objectives import AccessConstraints

WHOLE_FLEET = ""  # the name of the only group of a constellation without `constellation.groups`
COUNTS = ("planes", "per_plane", "plane_sizes")  # the keys that count a group's satellites
PATTERN_ELEMENTS = ("raan_deg", "node_local_time_h", "mean_anomaly_deg")  # `init` sets their initial values
EXCLUDES = {  # for each of these keys, those that describe the same thing in another way
    "perigee_km": ("altitude_km", "eccentricity"),
    "repeat_orbits": ("altitude_km", "perigee_km"),
    "sun_synchronous": ("inclination_deg",),
    "node_local_time_h": ("raan_deg",),
    "plane_sizes": ("per_plane", "planes"),
}
ONE_COUNT = "cannot be given with constellation.plane_sizes, which counts each plane; set one to null"
_FULL_TURN = (0.0, 360.0)
_MAX_CIRCULAR_ECCENTRICITY = 0.01  # up to this, the argument of perigee is not worth optimizing


def _span_within(lowest: float, highest: float) -> PlainValidator:
    """Return the validator of a `Span` whose numbers lie between these values."""

    def validate(value: Any) -> Span | None:
        if value is None:
            return None
        if isinstance(value, str) and value == "start":
            return "start"
        is_pair = isinstance(value, (list, tuple)) and len(value) == 2
        numbers = list(value) if is_pair else [value]
        if not all(map(is_number, numbers)):
            raise ValueError("must be a number, or [low,high] to free it")
        if not all(math.isfinite(number) and lowest <= number <= highest for number in numbers):
            raise ValueError(f"must lie between {lowest:g} and {highest:g}")
        low, high = float(numbers[0]), float(numbers[-1])
        if low > high:
            raise ValueError(f"has its bounds reversed; write [{high:g},{low:g}]")
        return low if low == high else (low, high)

    return PlainValidator(validate)


Altitude: TypeAlias = Annotated[Span | None, _span_within(MIN_PERIGEE_KM, MAX_ALTITUDE_KM)]
Angle: TypeAlias = Annotated[Span | None, _span_within(-360, 720)]
Numbers: TypeAlias = Annotated[tuple[float, ...] | None, one_or_more]
Owner: TypeAlias = Literal["satellite", "plane", "fleet"]
OwnerOrAuto: TypeAlias = Literal["auto", Owner]


class Start(Section):
    """Initial values: one for all, one for each plane, or one for each satellite."""

    altitude_km: Numbers = None
    perigee_km: Numbers = None
    excess_km: Numbers = None
    eccentricity: Numbers = None
    inclination_deg: Numbers = None
    raan_deg: Numbers = None
    node_local_time_h: Numbers = None
    arg_perigee_deg: Numbers = None
    mean_anomaly_deg: Numbers = None


class Share(Section):
    """Whether a free element has a value for each satellite, one for each plane, or one for all."""

    altitude_km: OwnerOrAuto = "auto"
    perigee_km: OwnerOrAuto = "auto"
    excess_km: OwnerOrAuto = "auto"
    eccentricity: OwnerOrAuto = "auto"
    inclination_deg: OwnerOrAuto = "auto"
    raan_deg: Owner = "plane"
    node_local_time_h: Owner = "plane"
    arg_perigee_deg: Owner = "plane"
    mean_anomaly_deg: Owner = "satellite"


class ConstellationSettings(Section):
    """One shell of satellites. Its methods ignore `groups`, for which see `Settings.groups`."""

    planes: int = Field(default=6, ge=1)
    per_plane: int = Field(default=4, ge=1)
    plane_sizes: Annotated[tuple[Annotated[int, Field(ge=1)], ...] | None, one_or_more] = None
    altitude_km: Altitude = None
    eccentricity: Annotated[Span | None, _span_within(0, 0.95)] = None
    perigee_km: Altitude = None
    excess_km: Annotated[Span | None, _span_within(0, MAX_ALTITUDE_KM)] = None
    max_apogee_km: float | None = Field(default=None, ge=MIN_PERIGEE_KM, le=MAX_ALTITUDE_KM)
    inclination_deg: Annotated[Span | None, _span_within(0, 180)] = None
    raan_deg: Angle = None
    arg_perigee_deg: Angle = None
    mean_anomaly_deg: Angle = None
    sun_synchronous: bool = False
    node_local_time_h: Annotated[Span | None, _span_within(0, 48)] = None
    repeat_orbits: int | None = Field(default=None, ge=1)
    repeat_days: int = Field(default=1, ge=1)
    init: Annotated[Literal["walker", "random", "given"] | None, Role.METHOD] = None
    pattern: Annotated[Literal["delta", "star"], Role.START] = "delta"
    phasing: Annotated[int | None, Role.START] = Field(default=None, ge=0)
    start: Annotated[Start, Role.START] = Start()
    share: Share = Share()
    groups: dict[str, Any] = Field(default_factory=dict)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of satellites in each plane."""
        return self.plane_sizes or (self.per_plane,) * self.planes

    @property
    def layout(self) -> "Layout":
        return Layout.of(self.sizes)

    @property
    def satellites(self) -> int:
        return sum(self.plane_sizes) if self.plane_sizes else self.planes * self.per_plane

    @property
    def start_kind(self) -> str:
        """`init`, or what its null stands for."""
        has_angles = any(getattr(self.start, element) for element in PATTERN_ELEMENTS)
        return self.init or ("given" if has_angles else "walker")

    def with_owners(self, must_last: bool, differing: Collection[str] = ()) -> Self:
        """Return a copy in which every "auto" of `share` is replaced by "fleet" or "plane".

        If the design must last, all planes share the elements that set the drift rate, since planes that
        drift apart work well only in the windows that they were tuned for. An element whose initial values
        differ stays with each plane; `differing` names those that differ in an earlier design.
        """
        differing = [*differing, *(name for name, values in self.start if len(set(values or ())) > 1)]
        owners = {
            name: "fleet" if must_last and name not in differing else "plane"
            for name, owner in self.share
            if owner == "auto"
        }
        return self.model_copy(update={"share": self.share.model_copy(update=owners)})

    def owners(self, element: str) -> Ints:
        """Return, for each satellite, the index of the element's value that it takes."""
        return self.layout.owners(getattr(self.share, element))

    def spans(self) -> dict[str, Span]:
        """Return the independent elements of these orbits, with the default for each that is null."""
        defaults: dict[str, Span]
        if self.perigee_km is not None:
            defaults = {"perigee_km": self.perigee_km, "excess_km": (0.0, self.max_apogee_km or 0.0)}
        elif self.repeat_orbits is None:
            defaults = {"altitude_km": 550.0, "eccentricity": 0.001}
        else:
            defaults = {"eccentricity": 0.001}
        if not self.sun_synchronous:
            defaults["inclination_deg"] = 60.0
        defaults["raan_deg" if self.node_local_time_h is None else "node_local_time_h"] = _FULL_TURN
        defaults["arg_perigee_deg"] = _FULL_TURN if self._may_be_eccentric() else 0.0
        defaults["mean_anomaly_deg"] = _FULL_TURN
        return defaults | {name: span for name, span in self if name in defaults and span is not None}

    def check_start(self) -> None:
        """Raise a `Conflict` for an initial value that is missing or cannot be used."""
        spans = self.spans()
        planes = len(self.sizes)
        for name, values in self.start:
            key = f"start.{name}"
            span = spans.get(name)
            if values is None and span == "start" and name not in PATTERN_ELEMENTS:
                raise Conflict(key, f"is needed with constellation.{name}=start")
            if values is None or (name in PATTERN_ELEMENTS and self.start_kind != "given"):
                continue
            if span is None:
                elements = ", ".join(spans)
                raise Conflict(key, f"has no use, as these orbits have only {elements}; set it to null")
            if len(values) not in (1, planes, self.satellites):
                counts = f"1, {planes} (planes) or {self.satellites} (satellites)"
                remedy = "; or set constellation.init=walker" if name in PATTERN_ELEMENTS else ""
                raise Conflict(key, f"has {len(values)} values, but needs {counts}{remedy}")
            # An element that the user fixes overrides its start, which may be an experiment's.
            if isinstance(span, float) and getattr(self, name) is None and set(values) != {span}:
                raise Conflict(
                    key,
                    f"differs from the {span:g} that constellation.{name} is fixed at. Set it to null, "
                    f"hold its values with constellation.{name}=start, or free the element with [low,high]",
                )

    def _may_be_eccentric(self) -> bool:
        if self.perigee_km is not None:
            return self.excess_km != 0
        if isinstance(self.eccentricity, float):
            return self.eccentricity > _MAX_CIRCULAR_ECCENTRICITY
        return self.eccentricity is not None

    @model_validator(mode="before")
    @classmethod
    def _drop_counts_beside_plane_sizes(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("plane_sizes") is None:
            return keys
        # A composed config holds every key, so there a count at its default was not given by the user.
        is_composed = keys.keys() >= cls.model_fields.keys()
        keys = dict(keys)
        for key in EXCLUDES["plane_sizes"]:
            count = keys.pop(key, None)
            if count is not None and not (is_composed and count == cls.model_fields[key].default):
                raise Conflict(key, ONE_COUNT)
        return keys

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
        stated = _stated_keys({key: getattr(self, key) for key in self.model_fields_set})
        for key, others in EXCLUDES.items():
            for other in others:
                if key in stated and other in stated:
                    raise Conflict(other, f"cannot be given with constellation.{key}; set one to null")
        if self.excess_km is not None and self.perigee_km is None:
            raise Conflict("perigee_km", "is needed with constellation.excess_km")
        if self.perigee_km is not None and self.excess_km is None and self.max_apogee_km is None:
            raise Conflict("excess_km", "or constellation.max_apogee_km is needed with perigee_km")
        for name in ("raan_deg", "arg_perigee_deg", "mean_anomaly_deg", "node_local_time_h"):
            span = getattr(self, name)
            turn = 24 if name.endswith("_h") else 360
            if isinstance(span, tuple) and span[1] - span[0] > turn:
                raise Conflict(name, f"spans more than one turn; [0,{turn}] frees it fully")
        return self

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if self.plane_sizes == ():
            raise Conflict("plane_sizes", "is empty; give each plane's satellites, as in [4,2,1]")
        if self.satellites > MAX_SATELLITES:
            too_many = f"over the limit of {MAX_SATELLITES:,} satellites"
            if self.plane_sizes:
                raise Conflict("plane_sizes", f"adds up to {too_many}")
            raise Conflict("planes", f"times per_plane is {too_many}")
        if self.phasing is not None and self.phasing >= len(self.sizes):
            raise Conflict("phasing", f"Walker's F runs from 0 to planes - 1, which is {len(self.sizes) - 1}")
        return self


def with_counts(constellation: Mapping[str, Any], splits: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the keys of `constellation` with each split's `satellites` in its `planes`, as evenly as can be.

    A split names its `group`, which is left out if it has no satellite.
    """
    keys = {**constellation, "groups": dict(constellation["groups"])}
    for split in splits:
        name, satellites, planes = split["group"], split["satellites"], split["planes"]
        if not satellites:
            keys["groups"].pop(name, None)
            continue
        per_plane, remainder = divmod(satellites, planes)
        counts = {"planes": planes, "per_plane": per_plane, "plane_sizes": None}
        if remainder:
            counts = {"plane_sizes": [per_plane + (plane < remainder) for plane in range(planes)]}
        others = {key: value for key, value in keys["groups"].get(name, keys).items() if key not in COUNTS}
        if name:
            keys["groups"][name] = others | counts | {"phasing": None}
        else:
            keys = others | counts | {"phasing": None}
    return keys


def _stated_keys(keys: Mapping[str, Any]) -> set[str]:
    """Return the keys whose values are neither null nor false."""
    return {key for key, value in keys.items() if value is not None and value is not False}


@dataclass(frozen=True)
class Layout:
    """The plane of each satellite, and the group of each plane. Satellites are listed plane by plane."""

    sizes: tuple[int, ...]  # the number of satellites in each plane
    plane_groups: tuple[str, ...]

    @classmethod
    def of(cls, sizes: Sequence[int] | Mapping[str, Sequence[int]]) -> Self:
        """Make a layout from the planes' sizes, or from those of each group by its name."""
        groups = sizes if isinstance(sizes, Mapping) else {WHOLE_FLEET: sizes}
        return cls(
            tuple(size for planes in groups.values() for size in planes),
            tuple(name for name, planes in groups.items() for _ in planes),
        )

    def __len__(self) -> int:
        return sum(self.sizes)

    @property
    def planes(self) -> int:
        return len(self.sizes)

    @cached_property
    def firsts(self) -> Ints:
        """The index of each plane's first satellite."""
        return np.cumsum([0, *self.sizes], dtype=int)[:-1]

    @cached_property
    def plane(self) -> Ints:
        """Each satellite's plane."""
        return np.repeat(np.arange(self.planes), self.sizes)

    @cached_property
    def place(self) -> Ints:
        """Each satellite's index within its plane."""
        return np.arange(len(self)) - self.firsts[self.plane]

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """The name of each satellite's group."""
        return tuple(self.plane_groups[plane] for plane in self.plane)

    def members(self, group: str) -> list[int]:
        """Return the indices of a group's satellites."""
        return [satellite for satellite, name in enumerate(self.groups) if name == group]

    def owners(self, owner: str) -> Ints:
        """Return, for each satellite, the index of its owner: itself, its plane or the constellation."""
        if owner == "fleet":
            return np.zeros(len(self), int)
        return np.arange(len(self)) if owner == "satellite" else self.plane

    def without(self, satellites: Sequence[int]) -> Self:
        """Return the layout with these satellites left out. A plane that they empty keeps its number."""
        lost = np.bincount(self.plane[list(satellites)], minlength=self.planes)
        return type(self)(tuple((self.sizes - lost).tolist()), self.plane_groups)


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


class GroupCost(Section):
    """A group's prices for `orbitune size`. That of the launch is paid only if the group has a satellite."""

    per_satellite: float = Field(ge=0, le=1e15)
    per_plane: float = Field(ge=0, le=1e15)
    launch: float = Field(default=0.0, ge=0, le=1e15)

    def of(self, satellites: int, planes: int) -> float:
        return self.launch + self.per_satellite * satellites + self.per_plane * planes if satellites else 0.0


class Group(NamedTuple):
    """A shell of satellites, or those of one launch, with all the settings that apply to them."""

    name: str
    constellation: ConstellationSettings
    sensor: AccessConstraints
    spacecraft: SpacecraftSettings
    launch: LaunchSettings
    cost: GroupCost
    max_satellites: int | None = None

    def key(self, key: str) -> str:
        """Return this group's spelling of a top-level key, such as `launch.day`, for a message."""
        return f"constellation.groups.{self.name}.{key.removeprefix('constellation.')}" if self.name else key

    def subgroup(self, name: str, keys: Any) -> "Group":
        """Return the group that an entry of `constellation.groups` describes. It inherits from this one."""
        prefix = f"constellation.groups.{name}"
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,15}", name):  # it begins the names of element sets
            raise Conflict(prefix, "needs another name, of up to 16 letters, digits, _ and -")
        if not keys or not isinstance(keys, dict):
            raise Conflict(prefix, "is empty. Give it keys of `constellation`, such as planes and per_plane")
        if keys.get("groups"):
            raise Conflict(f"{prefix}.groups", "cannot be given, as satellite groups cannot be nested")
        orbits = dict(keys)
        cap = orbits.pop("max_satellites", None)
        if cap is not None and (type(cap) is not int or cap < 0):
            raise Conflict(f"{prefix}.max_satellites", f"must be a whole number, from 0 up (got {cap!r:.80})")
        sections: dict[str, Any] = {}
        for section in ("sensor", "spacecraft", "launch", "cost"):
            changes, shared = orbits.pop(section, None) or {}, getattr(self, section)
            if not isinstance(changes, dict):
                raise Conflict(f"{prefix}.{section}", f"must hold keys of `{section}` (got {changes!r:.80})")
            with _errors_under(f"{prefix}.{section}", AccessConstraints() if section == "sensor" else shared):
                sections[section] = shared.overridden(changes)
        with _errors_under(prefix, self.constellation):
            return Group(name, _inherit_orbits(self.constellation, orbits), **sections, max_satellites=cap)

    def check(self, needs_start: bool) -> None:
        """Raise a `Conflict` for a key that is missing, which shows only once the group has inherited."""
        for key in ("mass_kg", "area_m2"):
            if getattr(self.spacecraft, key) is None and self.spacecraft != SpacecraftSettings():
                problem = "is needed too, as drag takes both a mass and an area"
                raise Conflict(self.key(f"spacecraft.{key}"), problem)
        if self.launch.altitude_km is None and self.launch != LaunchSettings():
            problem = "is needed: the altitude at which the satellites are released"
            raise Conflict(self.key("launch.altitude_km"), problem)
        if needs_start:
            try:
                self.constellation.check_start()
            except Conflict as error:
                raise Conflict(self.key(f"constellation.{error.key}"), str(error)) from None


def _inherit_orbits(shared: ConstellationSettings, keys: dict[str, Any]) -> ConstellationSettings:
    """Return the shared orbits with a group's keys, each of which replaces any that it excludes."""
    stated = _stated_keys(keys)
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
