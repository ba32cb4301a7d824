"""Settings of the satellites to design: how many, which elements are free, and where they start.

How a fleet is laid out: each satellite has a plane, and each plane has a group.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from orbitune.arrays import Ints
from orbitune.settings.base import (
    MAX_ALTITUDE_KM,
    MAX_SATELLITES,
    MIN_PERIGEE_KM,
    Conflict,
    Numbers,
    Section,
    Span,
    one_or_more,
    within,
)

WHOLE_FLEET = ""  # the name of the one group of a fleet that has no others


@dataclass(frozen=True)
class Layout:
    """The planes in order. Satellites are listed plane by plane."""

    sizes: tuple[int, ...]  # each plane's satellites
    plane_groups: tuple[str, ...]

    @classmethod
    def of(cls, sizes: Sequence[int] | Mapping[str, Sequence[int]]) -> Self:
        """From the planes' sizes, or from those of each group."""
        groups = sizes if isinstance(sizes, Mapping) else {WHOLE_FLEET: sizes}
        return cls(
            tuple(size for own in groups.values() for size in own),
            tuple(name for name, own in groups.items() for _ in own),
        )

    def __len__(self) -> int:
        return sum(self.sizes)

    @property
    def planes(self) -> int:
        return len(self.sizes)

    @cached_property
    def firsts(self) -> Ints:
        """Each plane's first satellite."""
        return np.cumsum([0, *self.sizes], dtype=int)[:-1]

    @cached_property
    def plane(self) -> Ints:
        """Each satellite's plane."""
        return np.repeat(np.arange(self.planes), self.sizes)

    @cached_property
    def place(self) -> Ints:
        """Each satellite's number within its plane."""
        return np.arange(len(self)) - self.firsts[self.plane]

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """Each satellite's group."""
        return tuple(self.plane_groups[n] for n in self.plane)

    def members(self, group: str) -> list[int]:
        return [n for n, each in enumerate(self.groups) if each == group]

    def owners(self, owner: str) -> Ints:
        """A number for each satellite, which those have in common that share a value of this owner."""
        if owner == "fleet":
            return np.zeros(len(self), int)
        return np.arange(len(self)) if owner == "satellite" else self.plane

    def without(self, gone: Sequence[int]) -> Self:
        """With these satellites left out. A plane that they leave empty keeps its number."""
        lost = np.bincount(self.plane[list(gone)], minlength=self.planes)
        return type(self)(tuple((self.sizes - lost).tolist()), self.plane_groups)


Owner = Literal["satellite", "plane", "fleet"]
OwnerOrAuto = Literal["auto", Owner]
Altitude = Annotated[Span | None, within(MIN_PERIGEE_KM, MAX_ALTITUDE_KM)]
Angle = Annotated[Span | None, within(-360, 720)]
PATTERN = ("raan_deg", "node_local_time_h", "mean_anomaly_deg")  # the elements that `init` starts
EXCLUDES = {  # the keys that cannot be given with each of these
    "perigee_km": ("altitude_km", "eccentricity"),
    "repeat_orbits": ("altitude_km", "perigee_km"),
    "sun_synchronous": ("inclination_deg",),
    "node_local_time_h": ("raan_deg",),
    "plane_sizes": ("per_plane", "planes"),
}
ONE_COUNT = "cannot be given with constellation.plane_sizes, which counts each plane; set one to null"


class Start(Section):
    """Starting values: one for the fleet, one for each plane, or one for each satellite."""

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
    """Who owns each free element. `ConstellationSettings.with_owners` settles "auto"."""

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
    """An element left at None takes the value that `spans` gives it."""

    planes: int = Field(default=6, ge=1)
    per_plane: int = Field(default=4, ge=1)
    plane_sizes: Annotated[tuple[Annotated[int, Field(ge=1)], ...] | None, one_or_more] = None
    altitude_km: Altitude = None
    eccentricity: Annotated[Span | None, within(0, 0.95)] = None
    perigee_km: Altitude = None
    excess_km: Annotated[Span | None, within(0, MAX_ALTITUDE_KM)] = None
    max_apogee_km: float | None = Field(default=None, ge=MIN_PERIGEE_KM, le=MAX_ALTITUDE_KM)
    inclination_deg: Annotated[Span | None, within(0, 180)] = None
    raan_deg: Angle = None
    arg_perigee_deg: Angle = None
    mean_anomaly_deg: Angle = None
    sun_synchronous: bool = False
    node_local_time_h: Annotated[Span | None, within(0, 48)] = None
    repeat_orbits: int | None = Field(default=None, ge=1)
    repeat_days: int = Field(default=1, ge=1)
    init: Literal["walker", "random", "given"] | None = None
    pattern: Literal["delta", "star"] = "delta"
    phasing: int | None = Field(default=None, ge=0)
    start: Start = Start()
    share: Share = Share()
    groups: dict[str, Any] = Field(default_factory=dict)  # `settings/groups.py` reads and checks them

    @property
    def sizes(self) -> tuple[int, ...]:
        """Each plane's satellites. Like all that follows, it takes no account of `groups`."""
        return self.plane_sizes or (self.per_plane,) * self.planes

    @property
    def layout(self) -> Layout:
        return Layout.of(self.sizes)

    @property
    def satellites(self) -> int:
        return sum(self.plane_sizes) if self.plane_sizes else self.planes * self.per_plane

    @property
    def start_kind(self) -> str:
        given = self.start.raan_deg or self.start.mean_anomaly_deg or self.start.node_local_time_h
        return self.init or ("given" if given else "walker")

    def with_owners(self, must_last: bool, differing: Collection[str] = ()) -> Self:
        """These settings with every owner that is "auto" settled.

        If the design must last, the fleet shares the elements that set its drift, unless their starts differ.
        Planes that drift apart serve well on the days that they were tuned for, and badly between them.
        `differing` names the elements whose starts differ in an earlier design.
        """
        differing = [*differing, *(name for name, values in self.start if len(set(values or ())) > 1)]
        owners = {
            name: "fleet" if must_last and name not in differing else "plane"
            for name, owner in self.share
            if owner == "auto"
        }
        return self.model_copy(update={"share": self.share.model_copy(update=owners)})

    def owners(self, element: str) -> Ints:
        """For each satellite, which of the element's values it takes."""
        return self.layout.owners(getattr(self.share, element))

    def spans(self) -> dict[str, Span]:
        """The elements that describe these orbits. Those that follow from others are left out."""
        defaults: dict[str, Span] = {}
        if self.perigee_km is not None:
            defaults = {"perigee_km": self.perigee_km, "excess_km": (0.0, self.max_apogee_km or 0.0)}
        elif self.repeat_orbits is None:
            defaults = {"altitude_km": 550.0, "eccentricity": 0.001}
        else:
            defaults = {"eccentricity": 0.001}
        if not self.sun_synchronous:
            defaults["inclination_deg"] = 60.0
        defaults["raan_deg" if self.node_local_time_h is None else "node_local_time_h"] = (0.0, 360.0)
        defaults["arg_perigee_deg"] = (0.0, 360.0) if self._is_eccentric() else 0.0
        defaults["mean_anomaly_deg"] = (0.0, 360.0)
        given = {name: getattr(self, name) for name in defaults}
        return defaults | {name: span for name, span in given.items() if span is not None}

    def _is_eccentric(self) -> bool:
        if self.perigee_km is not None:
            return self.excess_km != 0
        return self.eccentricity is not None and not (
            isinstance(self.eccentricity, float) and self.eccentricity <= 0.01
        )

    @model_validator(mode="before")
    @classmethod
    def _has_one_count(cls, keys: Any) -> Any:
        """A whole config holds every key, so there a count that is at its default was not given."""
        if not isinstance(keys, dict):
            return keys
        keys, is_whole = dict(keys), keys.keys() >= cls.model_fields.keys()
        for key in EXCLUDES["plane_sizes"] if keys.get("plane_sizes") is not None else ():
            count = keys.pop(key, None)
            if count is not None and not (is_whole and count == cls.model_fields[key].default):
                raise Conflict(key, ONE_COUNT)
        return keys

    @model_validator(mode="after")
    def _is_one_description(self) -> Self:
        for key, others in EXCLUDES.items():
            is_set = (
                key != "plane_sizes" and getattr(self, key) is not None and getattr(self, key) is not False
            )
            for other in others:
                if is_set and getattr(self, other) is not None:
                    raise Conflict(other, f"cannot be given with constellation.{key}; set one to null")
        if self.excess_km is not None and self.perigee_km is None:
            raise Conflict("perigee_km", "is needed with constellation.excess_km")
        if self.perigee_km is not None and self.excess_km is None and self.max_apogee_km is None:
            raise Conflict("excess_km", "or constellation.max_apogee_km is needed with perigee_km")
        for name in ("raan_deg", "arg_perigee_deg", "mean_anomaly_deg", "node_local_time_h"):
            span, turn = getattr(self, name), 24 if name.endswith("_h") else 360
            if isinstance(span, tuple) and span[1] - span[0] > turn:
                raise Conflict(name, f"spans more than one turn; [0,{turn}] frees it fully")
        return self

    @model_validator(mode="after")
    def _fits_the_fleet(self) -> Self:
        if self.plane_sizes == ():
            raise Conflict("plane_sizes", "is empty; give each plane's satellites, as in [4,2,1]")
        if self.satellites > MAX_SATELLITES:
            key, what = (
                ("plane_sizes", "adds up to") if self.plane_sizes else ("planes", "times per_plane is")
            )
            raise Conflict(key, f"{what} over the limit of {MAX_SATELLITES:,} satellites")
        if self.phasing is not None and self.phasing >= (planes := len(self.sizes)):
            raise Conflict("phasing", f"Walker's F runs from 0 to planes - 1, which is {planes - 1}")
        return self

    def check_start(self) -> None:
        """Raises a `Conflict`, with the whole key, for a starting value that is missing or cannot be used."""
        spans, planes = self.spans(), len(self.sizes)
        for name, values in self.start:
            key, span, is_pattern = f"constellation.start.{name}", spans.get(name), name in PATTERN
            if values is None and span == "start" and not is_pattern:
                raise Conflict(key, f"is needed with constellation.{name}=start")
            if values is None or (is_pattern and self.start_kind != "given"):
                continue
            if span is None:
                raise Conflict(
                    key, f"has no use, as these orbits have only {', '.join(spans)}; set it to null"
                )
            if len(values) not in (1, planes, self.satellites):
                raise Conflict(
                    key,
                    f"has {len(values)} values, but needs 1, {planes} (planes) or {self.satellites} "
                    "(satellites)" + ("; or set constellation.init=walker" if is_pattern else ""),
                )
            # Fixing an element outright overrides a start, which may be an experiment's, with a warning.
            if isinstance(span, float) and getattr(self, name) is None and set(values) != {span}:
                raise Conflict(
                    key,
                    f"differs from the {span:g} that constellation.{name} is fixed at. Set it to null, "
                    f"hold its values with constellation.{name}=start, or free the element with [low,high]",
                )
