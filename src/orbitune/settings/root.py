"""Everything that describes a run, validated once."""

import re
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from orbitune.errors import InputError
from orbitune.settings.base import MAX_SATELLITES, Conflict, Section, dotted, explain
from orbitune.settings.constellation import ConstellationSettings, Layout
from orbitune.settings.groups import EnvironmentSettings, Group, LaunchSettings, SpacecraftSettings, groups_of
from orbitune.settings.objectives import (
    DEFAULT_DISTANCE_KM,
    FURTHER_TERMS,
    MOST_DISTANCE_KM,
    NO_WEIGHT,
    RADIATION,
    WEIGHT_KEYS,
    DownlinkSettings,
    ExtraMetrics,
    ExtraObjective,
    FleetSettings,
    LossWeights,
    ObjectiveSettings,
    Optics,
    PenaltySettings,
    SensorSettings,
    TargetSettings,
    UserPath,
    WindowSettings,
    further_terms_by_metric,
)
from orbitune.settings.running import (
    DEFAULT_OPTIMIZER,
    TARGET,
    Component,
    Components,
    Cost,
    DescentSettings,
    Keys,
    LoggerSettings,
    ManeuverSettings,
    MethodSettings,
    Optimizer,
    RelaxationSettings,
    Requirement,
    TermSettings,
    TradeSettings,
    TrainerSettings,
)

MAIN_OBJECTIVE = "main"
DEFAULT_LIFETIME_DAYS = 365.0
_GAP_METRICS = ("max_revisit_min", "mean_max_revisit_min", "mean_revisit_min", "mean_response_min")
_COVERAGE = "orbitune.metrics.coverage.Coverage"
ON_STATION = "metric:on_station_day"  # the term that a deployment within the life is measured by
_ON_STATION = "orbitune.metrics.budgets.OnStationDay"
_DELTA_V, _SEPARATION = "orbitune.metrics.budgets.DeltaV", "orbitune.metrics.separation.Separation"


class Settings(Section):
    """The validated, frozen configuration of a run.

    Args:
        **keys: the top-level keys of the configuration, with sections as dictionaries.

    Raises:
        InputError: if a key is unknown or its value is wrong. The message names each such key.
    """

    name: str = "design"
    seed: int = Field(default=0, ge=0, lt=2**32)
    steps: int | None = Field(default=None, ge=0, le=10_000_000)
    resume: UserPath | None = None
    design: UserPath | None = None
    earth: Literal["wgs84", "sphere"] = "wgs84"
    report: bool = True
    czml: bool = False
    access_intervals: bool = False
    constellation: ConstellationSettings = ConstellationSettings()
    fleet: FleetSettings = FleetSettings()
    targets: TargetSettings = TargetSettings()
    sensor: SensorSettings = SensorSettings()
    launch: LaunchSettings = LaunchSettings()
    spacecraft: SpacecraftSettings = SpacecraftSettings()
    environment: EnvironmentSettings = EnvironmentSettings()
    window: WindowSettings = WindowSettings()
    objective: ObjectiveSettings = ObjectiveSettings()
    extra_objectives: dict[str, ExtraObjective] = Field(default_factory=dict)
    extra_metrics: ExtraMetrics = ()
    downlink: DownlinkSettings = DownlinkSettings()
    penalties: PenaltySettings = PenaltySettings()
    terms: TermSettings = Field(default_factory=dict)
    relaxations: RelaxationSettings = RelaxationSettings()
    require: Requirement = Requirement()
    cost: Cost = Cost()
    maneuver: ManeuverSettings = ManeuverSettings()
    trade: TradeSettings = TradeSettings()
    method: MethodSettings = MethodSettings()
    descent: DescentSettings = DescentSettings()
    optimizer: Optimizer = Field(default_factory=DEFAULT_OPTIMIZER.copy)
    scheduler: Component = Field(default_factory=dict)
    callbacks: Components = Field(default_factory=dict)
    trainer: TrainerSettings = TrainerSettings()
    logger: LoggerSettings = LoggerSettings()

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(explain(error, known_keys())) from None

    @property
    def lifetime_days(self) -> float:
        """`window.lifetime_days`, or what its null stands for."""
        if self.window.lifetime_days is not None:
            return self.window.lifetime_days
        is_lasting = self.method.name == "search" and self.window.offsets_days == (0.0,)
        return DEFAULT_LIFETIME_DAYS if is_lasting else 0.0

    @property
    def groups(self) -> dict[str, Group]:
        """By name. A fleet without `constellation.groups` is one group, whose name is empty."""
        return groups_of(self.constellation, self.sensor, self.spacecraft, self.launch)

    @property
    def layout(self) -> Layout:
        return Layout.of({name: group.constellation.sizes for name, group in self.groups.items()})

    @property
    def has_dropoff(self) -> bool:
        """Whether every satellite has an orbit that its delta-v is counted from."""
        return all(self.dropoff_km(each) for each in self.groups.values())

    @property
    def has_launch(self) -> bool:
        return any(group.launch.altitude_km for group in self.groups.values())

    @property
    def greatest_mass_kg(self) -> float:
        """That of the heaviest group's spacecraft, or 0 if no mass is given."""
        return max(group.spacecraft.mass_kg or 0.0 for group in self.groups.values())

    @property
    def deploys_in_life(self) -> bool:
        """Whether a launch's deployment takes up a part of the life, and so must end within it."""
        return self.has_launch and self.lifetime_days > 0 and not self.window.starts_on_station

    @property
    def limits(self) -> dict[str, float]:
        """Those of `require`. One that allows an area no gap allows it none between its points either."""
        limits = self.require.limits
        is_gapless = limits.get("coverage_pct") == 100 or any(limits.get(name) == 0 for name in _GAP_METRICS)
        if is_gapless and self.targets.kind != "points" and self.other_gate is None:
            return limits | {"elevation_margin_deg": limits.get("elevation_margin_deg", 0.0)}
        return limits

    @property
    def main_optics(self) -> list[tuple[str, Optics]]:
        """The main sensor's rules for the fleet, each group and each plane, after the key that gives them."""
        return [
            ("sensor", self.sensor),
            *((group.key("sensor"), group.sensor) for group in self.groups.values()),
            *(("sensor.planes", self.sensor.of_plane(n)) for n in range(len(self.sensor.planes))),
        ]

    @property
    def other_gate(self) -> str | None:
        """The key of a rule of the main sensor that is not an elevation mask."""
        for prefix, optics in self.main_optics:
            for key, field in Optics.model_fields.items():
                if key != "min_elevation_deg" and getattr(optics, key) != field.default:
                    return f"{prefix}.{key}"
        return "sensor.horizon_deg" if self.sensor.horizon_deg else None

    @property
    def stated_distance_km(self) -> float | None:
        """The larger of `penalties.min_distance_km` and a limit on the closest approach."""
        required_km = self.require.limits.get("closest_approach_km", 0.0)
        if 0 < required_km <= MOST_DISTANCE_KM:
            return max(required_km, self.penalties.min_distance_km or 0.0)
        return self.penalties.min_distance_km

    @property
    def distance_or_default_km(self) -> float:
        """The least distance for a search or a plan. The paper's methods keep none by default."""
        return DEFAULT_DISTANCE_KM if self.stated_distance_km is None else self.stated_distance_km

    def dropoff_km(self, group: Group) -> float | None:
        return group.launch.altitude_km or self.penalties.dropoff_altitude_km

    @property
    def further_metrics(self) -> dict[str, float]:
        """The weight of each of our metrics beyond coverage and revisit that is optimized or asked for."""
        weights = {name: getattr(self.objective, key) for name, key in WEIGHT_KEYS.items()}
        asked = [
            name for each in self.extra_metrics for name in (RADIATION if each == "radiation" else [each])
        ]
        asked += ["required_gap"] * (self.objective.required_gap_min is not None)
        groups = self.groups.values()
        asked += ["deployment_days", "deployment_delta_v"] * any(each.launch.altitude_km for each in groups)
        asked += ["drag", "reentry", "disposal"] * any(each.spacecraft.mass_kg for each in groups)
        asked += ["propellant"] * any(each.spacecraft.isp_s for each in groups)
        if named := {*self.limits, *self.trade.between} - {*TradeSettings().between}:
            asked += [term for metric, term in further_terms_by_metric().items() if metric in named]
        return dict.fromkeys(asked, 0.0) | {name: w for name, w in weights.items() if w}

    @property
    def every_term(self) -> dict[str, Keys]:
        """`terms`, after the entries that the keys of the objectives, metrics and penalties stand for."""
        aims: dict[str, LossWeights] = {MAIN_OBJECTIVE: self.objective, **self.extra_objectives}
        ours: dict[str, Keys] = {
            f"objective:{name}": {TARGET: _COVERAGE, "weight": float(each.counts), "objective": name}
            for name, each in aims.items()
        }
        for name, weight in self.further_metrics.items():
            ours[f"metric:{name}"] = {TARGET: FURTHER_TERMS[name], "weight": weight}
        if self.deploys_in_life:
            ours[ON_STATION] = {TARGET: _ON_STATION, "weight": 0.0}
        limits, named = self.penalties, (*self.trade.between, *self.require.limits)
        is_named = any("mean_delta_v_km_s" in each for each in named)
        if self.has_dropoff and (limits.delta_v_weight or is_named):
            ours["penalty:delta_v"] = {TARGET: _DELTA_V, "weight": limits.delta_v_weight}
        if self.stated_distance_km:
            ours["penalty:separation"] = {TARGET: _SEPARATION}
        return ours | self.terms

    def backend_name(self, device_type: str) -> str:
        """`objective.backend`, or what "auto" stands for on this kind of device."""
        if self.objective.backend != "auto":
            return self.objective.backend
        return "fused" if device_type == "cpu" and not self.relaxations.swapped else "chunked"

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as JSON and YAML hold them."""
        return self.model_dump(mode="json", warnings=False)

    def replace(self, changes: dict[str, Any]) -> "Settings":
        """A validated copy with dotted keys changed: `replace({"constellation.planes": 3})`."""
        tree = self.as_dict()
        if self.method.code and changes.keys() & {"method.name", f"method.{TARGET}"}:  # another method
            tree["method"] = self.method.model_dump(mode="json", exclude={"name", *self.method.code})
        for key, value in changes.items():
            *sections, last = key.split(".")
            branch = tree
            for section in sections:
                if not isinstance(branch.get(section), dict):
                    branch[section] = {}
                branch = branch[section]
            branch[last] = value
        return Settings(**tree)

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        groups = self.groups.values()
        for group in groups if self.design is None else ():  # a design brings its own starting values
            try:
                group.constellation.check_start()
            except Conflict as error:
                raise Conflict(group.key(error.key), str(error)) from None
        if sum(group.constellation.satellites for group in groups) > MAX_SATELLITES:
            raise Conflict("constellation.groups", f"are over the limit of {MAX_SATELLITES:,} satellites")
        is_turned = self.penalties.dropoff_inclination_deg is not None
        if (self.penalties.delta_v_weight or is_turned) and not self.has_dropoff:
            raise Conflict("penalties.dropoff_altitude_km", "is needed to work out delta-v, or else a launch")
        if is_turned and any(each.launch.altitude_km for each in groups):
            raise Conflict(
                "penalties.dropoff_inclination_deg",
                "cannot be given with a launch, which is at the satellites' own inclination; set one to null",
            )
        if not (self.objective.counts or any(self.further_metrics.values()) or self.terms):
            raise Conflict("objective.revisit_weight", NO_WEIGHT)
        if "latency" in self.further_metrics and not self.downlink.is_given:
            raise Conflict(
                "downlink", "needs ground stations for the latency: set downlink.file or downlink.sites"
            )
        if self.relaxations.swapped and self.objective.backend == "fused":
            raise Conflict(
                f"relaxations.{self.relaxations.swapped[0]}",
                "cannot be swapped in the fused kernel; set objective.backend to auto, chunked or dense",
            )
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


def known_keys() -> list[str]:
    return list(dotted(Settings().as_dict()))
