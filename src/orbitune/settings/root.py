"""`Settings`: everything that describes a run, validated once."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from orbitune.errors import InputError
from orbitune.settings.base import (
    DESCENTS_ONLY,
    MAX_SATELLITES,
    NEEDS_RELAXED_LOSS,
    Conflict,
    Job,
    OptionalPath,
    Role,
    Section,
    Syntax,
    UsedBy,
    dotted,
    explain,
    narrowest,
    nested,
    one_or_more,
)
from orbitune.settings.constellation import (
    WHOLE_FLEET,
    ConstellationSettings,
    Group,
    GroupCost,
    LaunchSettings,
    Layout,
    SpacecraftSettings,
)
from orbitune.settings.objectives import (
    DEFAULT_DISTANCE_KM,
    MAX_DISTANCE_KM,
    NO_WEIGHT,
    AccessConstraints,
    DownlinkSettings,
    EnvironmentSettings,
    ExtraObjective,
    FleetSettings,
    ObjectiveSettings,
    PenaltySettings,
    SensorSettings,
    TargetSettings,
    WindowSettings,
)
from orbitune.settings.running import (
    DEFAULT_OPTIMIZER,
    SIZE_ONLY,
    TARGET,
    Component,
    Components,
    Cost,
    DescentSettings,
    LoggerSettings,
    ManeuverSettings,
    MethodSettings,
    Optimizer,
    RelaxationSettings,
    Requirement,
    Terms,
    TradeSettings,
    TrainerSettings,
    is_safe_target,
    targets_in,
)

MAIN_OBJECTIVE = "main"
DEFAULT_LIFETIME_DAYS = 365.0
_REVISIT_METRICS = ("max_revisit_min", "mean_max_revisit_min", "mean_revisit_min", "mean_response_min")

_NOT_RECONFIGURE = UsedBy(~Job.RECONFIGURE, "the satellites are in orbit already")
_NOT_LOSS_STUDIES = UsedBy(~Job.LOSS_STUDIES, "{command} looks at the loss alone")
_RECONFIGURE_ONLY = UsedBy(Job.RECONFIGURE, "only `reconfigure` plans maneuvers")
_TRADE_ONLY = UsedBy(Job.TRADE, "only `trade` finds a Pareto front")
_SINGLE_DESCENTS_ONLY = UsedBy(
    Job.SINGLE_DESCENTS, "{command} has a recipe of its own; `descent` is that of method=gradient"
)


class Settings(Section):
    """The validated, frozen configuration of a run.

    Args:
        **keys: the top-level keys of the configuration, with sections as dictionaries.

    Raises:
        InputError: if a key is unknown or its value is wrong. The message names each such key.
    """

    name: Annotated[str, Role.RECORDING, Syntax.TEXT] = "design"
    seed: Annotated[int, Role.METHOD] = Field(default=0, ge=0, lt=2**32)
    steps: Annotated[int | None, Role.METHOD, DESCENTS_ONLY] = Field(default=None, ge=0, le=10_000_000)
    resume: Annotated[OptionalPath, Role.RECORDING] = None
    design: OptionalPath = None
    earth: Literal["wgs84", "sphere"] = "wgs84"
    report: Annotated[bool, Role.RECORDING] = True
    czml: Annotated[bool, Role.RECORDING] = False
    access_intervals: Annotated[bool, Role.RECORDING] = False
    constellation: ConstellationSettings = ConstellationSettings()
    fleet: FleetSettings = FleetSettings()
    targets: TargetSettings = TargetSettings()
    sensor: SensorSettings = SensorSettings()
    launch: Annotated[LaunchSettings, _NOT_RECONFIGURE] = LaunchSettings()
    spacecraft: SpacecraftSettings = SpacecraftSettings()
    environment: EnvironmentSettings = EnvironmentSettings()
    window: WindowSettings = WindowSettings()
    objective: ObjectiveSettings = ObjectiveSettings()
    extra_objectives: Annotated[dict[str, ExtraObjective], Role.LOSS] = Field(default_factory=dict)
    extra_metrics: Annotated[tuple[str, ...], one_or_more, Role.MEASUREMENT, _NOT_LOSS_STUDIES] = ()
    downlink: DownlinkSettings = DownlinkSettings()
    penalties: Annotated[PenaltySettings, Role.LOSS] = PenaltySettings()
    terms: Annotated[Terms, Role.LOSS] = Field(default_factory=dict)
    relaxations: Annotated[RelaxationSettings, Role.METHOD, Syntax.CODE, NEEDS_RELAXED_LOSS] = (
        RelaxationSettings()
    )
    require: Annotated[Requirement, _NOT_LOSS_STUDIES] = Requirement()
    cost: Annotated[Cost, SIZE_ONLY] = Cost()
    maneuver: Annotated[ManeuverSettings, _RECONFIGURE_ONLY] = ManeuverSettings()
    trade: Annotated[TradeSettings, _TRADE_ONLY] = TradeSettings()
    method: Annotated[MethodSettings, Role.METHOD, Syntax.CODE] = MethodSettings()
    descent: Annotated[DescentSettings, Role.METHOD, DESCENTS_ONLY, _SINGLE_DESCENTS_ONLY] = DescentSettings()
    optimizer: Annotated[Optimizer, Role.METHOD, DESCENTS_ONLY] = Field(
        default_factory=DEFAULT_OPTIMIZER.copy
    )
    scheduler: Annotated[Component, Role.METHOD, DESCENTS_ONLY] = Field(default_factory=dict)
    callbacks: Annotated[Components, Role.METHOD, DESCENTS_ONLY] = Field(default_factory=dict)
    trainer: Annotated[TrainerSettings, Role.RECORDING] = TrainerSettings()
    logger: Annotated[LoggerSettings, Role.RECORDING] = LoggerSettings()

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(explain(error, known_keys())) from None

    def as_dict(self) -> dict[str, Any]:
        """Return nested plain values, as JSON and YAML hold them."""
        return self.model_dump(mode="json", warnings=False)

    def replace(self, changes: dict[str, Any]) -> "Settings":
        """Return a validated copy with dotted keys changed: `replace({"constellation.planes": 3})`."""
        tree = self.as_dict()
        if self.method.code and changes.keys() & {"method.name", f"method.{TARGET}"}:
            # A user's method is being replaced, so its name and arguments go.
            tree["method"] = self.method.model_dump(mode="json", exclude={"name", *self.method.code})
        return Settings(**nested(changes, tree))

    @property
    def lifetime_days(self) -> float:
        """`window.lifetime_days`, or what its null stands for."""
        if self.window.lifetime_days is not None:
            return self.window.lifetime_days
        if self.method.name == "search" and self.window.offsets_days == (0.0,):
            return DEFAULT_LIFETIME_DAYS
        return 0.0

    @property
    def groups(self) -> dict[str, Group]:
        """The satellite groups by name. Without `constellation.groups` there is one, whose name is empty."""
        cost = GroupCost(**dict(self.cost))
        whole = Group(WHOLE_FLEET, self.constellation, self.sensor, self.spacecraft, self.launch, cost)
        groups = {name: whole.subgroup(name, keys) for name, keys in self.constellation.groups.items()}
        return groups or {WHOLE_FLEET: whole}

    @property
    def layout(self) -> Layout:
        return Layout.of({name: group.constellation.sizes for name, group in self.groups.items()})

    def dropoff_km(self, group: Group) -> float | None:
        """Return the altitude of the orbit from which a group's delta-v is counted."""
        return group.launch.altitude_km or self.penalties.dropoff_altitude_km

    @property
    def has_dropoff(self) -> bool:
        """Whether every satellite has an orbit that its delta-v is counted from."""
        return all(map(self.dropoff_km, self.groups.values()))

    @property
    def has_launch(self) -> bool:
        return any(group.launch.altitude_km for group in self.groups.values())

    @property
    def greatest_mass_kg(self) -> float:
        """The mass of the heaviest spacecraft, or 0 if no mass is given."""
        return max(group.spacecraft.mass_kg or 0.0 for group in self.groups.values())

    @property
    def deploys_in_life(self) -> bool:
        """Whether a launch's deployment takes up a part of the mission life, and so must end within it."""
        return self.has_launch and self.lifetime_days > 0 and not self.window.starts_on_station

    @property
    def limits(self) -> dict[str, float]:
        """The requirements. Continuous coverage of an area must hold between its grid points too."""
        limits = self.require.limits
        is_gapless = limits.get("coverage_pct") == 100 or any(
            limits.get(name) == 0 for name in _REVISIT_METRICS
        )
        if is_gapless and self.targets.kind != "points" and self.other_constraint_key is None:
            limits.setdefault("elevation_margin_deg", 0.0)
        return limits

    @property
    def main_constraints(self) -> list[tuple[str, AccessConstraints]]:
        """The main sensor's shared constraints and those of each group and plane, with the key of each."""
        return [
            ("sensor", self.sensor),
            *((group.key("sensor"), group.sensor) for group in self.groups.values()),
            *(("sensor.planes", self.sensor.overridden(plane)) for plane in self.sensor.planes),
        ]

    @property
    def other_constraint_key(self) -> str | None:
        """The key of a constraint of the main sensor other than its elevation mask, if it has any."""
        for prefix, optics in self.main_constraints:
            for key, field in AccessConstraints.model_fields.items():
                if key != "min_elevation_deg" and getattr(optics, key) != field.default:
                    return f"{prefix}.{key}"
        return "sensor.horizon_deg" if self.sensor.horizon_deg else None

    @property
    def stated_distance_km(self) -> float | None:
        """The larger of `penalties.min_distance_km` and a required closest approach."""
        required_km = self.require.limits.get("closest_approach_km", 0.0)
        if 0 < required_km <= MAX_DISTANCE_KM:
            return max(required_km, self.penalties.min_distance_km or 0.0)
        return self.penalties.min_distance_km

    @property
    def distance_or_default_km(self) -> float:
        """The minimum separation in a search or a reconfiguration. The paper's methods have none."""
        return DEFAULT_DISTANCE_KM if self.stated_distance_km is None else self.stated_distance_km

    def backend_name(self, device_type: str) -> str:
        """Return `objective.backend`, or what "auto" stands for on this kind of device."""
        if self.objective.backend != "auto":
            return self.objective.backend
        if self.relaxations.swapped_in_pairs:
            return "chunked"
        return "fused" if device_type == "cpu" else "triton"

    @property
    def input_files(self) -> dict[str, tuple[Path, ...]]:
        """The files that a run reads, by the key that names them."""
        files = {"design": self.design, "fleet.file": self.fleet.file}
        files |= {"targets.file": self.targets.file, "downlink.file": self.downlink.file}
        for name, extra in self.extra_objectives.items():
            files[f"extra_objectives.{name}.targets.file"] = extra.targets.file
        return {key: paths if isinstance(paths, tuple) else (paths,) for key, paths in files.items() if paths}

    @property
    def is_extended(self) -> bool:
        """Whether the terms, relaxations, optimizer, scheduler or callbacks differ from the defaults."""
        defaults = Settings()
        return any(getattr(self, key) != getattr(defaults, key) for key in CODE_SECTIONS if key != "method")

    @property
    def user_targets(self) -> list[str]:
        """Each `_target_` that a run folder cannot supply, so that a command must name it."""
        targets = targets_in(self.model_dump(include=CODE_SECTIONS, warnings=False))
        return [str(target) for target in targets if not is_safe_target(target)]

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        groups = self.groups.values()
        for group in groups:
            group.check(needs_start=self.design is None)
        if sum(group.constellation.satellites for group in groups) > MAX_SATELLITES:
            raise Conflict("constellation.groups", f"are over the limit of {MAX_SATELLITES:,} satellites")
        has_plane_change = self.penalties.dropoff_inclination_deg is not None
        if (self.penalties.delta_v_weight or has_plane_change) and not self.has_dropoff:
            raise Conflict("penalties.dropoff_altitude_km", "is needed to work out delta-v, or else a launch")
        if has_plane_change and self.has_launch:
            raise Conflict(
                "penalties.dropoff_inclination_deg",
                "cannot be given with a launch, which is at the satellites' own inclination; set one to null",
            )
        return self

    @model_validator(mode="after")
    def _check_objectives(self) -> Self:
        has_weight = any(value for key, value in self.objective if key.endswith("_weight"))
        if not (has_weight or self.terms):
            raise Conflict("objective.revisit_weight", NO_WEIGHT)
        if self.relaxations.swapped_in_pairs and self.objective.backend in ("fused", "triton"):
            problem = (
                "cannot be swapped in a compiled kernel; set objective.backend to auto, chunked or dense"
            )
            raise Conflict(f"relaxations.{self.relaxations.swapped_in_pairs[0]}", problem)
        sensors = {"sensor": self.sensor}
        for name, extra in self.extra_objectives.items():
            if name == MAIN_OBJECTIVE or not re.fullmatch(r"[\w-]{1,40}", name):
                raise Conflict(f"extra_objectives.{name}", "needs another name, of letters, digits, _ and -")
            sensors[f"extra_objectives.{name}.sensor"] = extra.sensor
        planes = self.layout.planes
        for key, sensor in sensors.items():
            if sensor.planes and len(sensor.planes) != planes:
                raise Conflict(f"{key}.planes", f"needs an entry for each of {planes} planes; {{}} is one")
        return self


CODE_SECTIONS = {key for key, syntax in Settings.facts(Syntax) if syntax is Syntax.CODE}
_ROLES = dict(Settings.facts(Role))


def known_keys() -> list[str]:
    return list(dotted(Settings().as_dict()))


def role_of(key: str) -> Role:
    return narrowest(key, _ROLES) or Role.PROBLEM


def problem_keys(settings: dict[str, Any]) -> dict[str, Any]:
    """Return those of the dotted settings that describe the problem, whatever method is to solve it."""
    return {
        key: value for key, value in settings.items() if role_of(key) not in (Role.METHOD, Role.RECORDING)
    }
