"""What a run stores in `result.json`, as immutable pydantic models. Each field's name is a key of that file.

`RunRecord` is the whole file, and the other records are its parts. They hold data and nothing else, so
that every layer can use them. `orbitune.Result` adds the plots and the views for a notebook.
"""

from datetime import datetime
from typing import Any, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, SkipValidation

from orbitune.arrays import AnyArray, Floats
from orbitune.orbits.elements import Satellite
from orbitune.settings.migrations import FORMAT_VERSION
from orbitune.settings.running import RecipeStage
from orbitune.term import Metric

LIFETIME = "lifetime_"  # the prefix of the columns of `targets` that are measured over the mission life
WORST_GAP = "worst_revisit_min"  # the column of `targets` with each target's maximum revisit time
BUDGET_TOLERANCE = 1e-3  # the share by which a satellite may exceed its delta-v or propellant budget
LATER_DAYS = 60  # how long after its arrival a move is checked again

# `budgets` repeats each column of BY_SUN for low and high solar activity, as in `quiet_reentry_years`.
SUNS = {"quiet": 70.0, "active": 220.0}  # F10.7, in solar flux units
BY_SUN = ("drift_drag_m_s", "drag_delta_v_m_s", "reentry_years", "disposal_delta_v_m_s", "propellant_kg")

Table: TypeAlias = dict[str, Any]  # maps a column's name to its array, as `pandas.DataFrame` takes it


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Sampled(Record):
    """The paper's unrelaxed metrics, which test access on a time grid."""

    coverage_pct: float
    mean_max_revisit_min: float


class Soft(Sampled):
    """The relaxed metrics, which give the gradients."""


class Verified(Sampled):
    """Metrics from exactly timed passes, as `SERVICE_METRICS` defines them. Further terms add fields.

    Over the mission life a gap counts at its whole length. Otherwise it ends with its window.
    """

    model_config = ConfigDict(extra="allow")

    max_revisit_min: float
    mean_revisit_min: float
    time_average_gap_min: float
    mean_response_min: float
    unseen_targets: int


class Metrics(Record):
    """One design's metrics in the configured windows, at each level of fidelity that was computed."""

    soft: Soft | None = None
    sampled: Sampled | None = None
    verified: Verified


class Window(Record):
    """The metrics of the window that starts `offset_days` into the mission."""

    offset_days: float
    verified: Verified


class LifetimeWindow(Window):
    """One window of the mission life, also for the baselines and without station keeping."""

    initial: Verified | None = None
    best_walker: Verified | None = None
    best_symmetric: Verified | None = None
    fleet_alone: Verified | None = None
    free_flight: Verified | None = None


class Lifetime(Record):
    """Verified metrics over the whole mission life (`is_timeline`), or else over test windows."""

    days: float
    first_day: float = 0.0  # the metrics begin on this day, when the whole constellation is on station
    is_timeline: bool = False
    verified: Verified
    initial: Verified | None = None  # of a reconfiguration: with no maneuver
    best_walker: Verified | None = None
    best_symmetric: Verified | None = None
    fleet_alone: Verified | None = None  # the existing fleet, without the design
    free_flight: Verified | None = None  # without station keeping, if that makes a difference
    without_group: dict[str, Verified] | None = None  # without each satellite group, if there are several
    station_keeping: tuple[Literal["design", "fleet"], ...] = ()  # whose orbits it changes
    standard_error_min: float  # of `verified.mean_max_revisit_min`
    windows: tuple[LifetimeWindow, ...]

    @property
    def is_late(self) -> bool:
        """Whether the deployment outlasts the mission life. The metrics then cover `days` from its end."""
        return self.first_day >= self.days

    @property
    def last_day(self) -> float:
        return self.first_day + self.days if self.is_late else self.days


class Pattern(Record):
    """The pattern behind `best_walker` or `best_symmetric`."""

    name: str
    elements: dict[str, float]  # those that were searched, by their names in the settings
    squeezed: bool  # the bounds on its angles are too narrow for the true pattern
    verified_loss: float
    wins: bool  # the design is no better than this pattern
    meets_limits: bool = True


class Approach(Record):
    """The closest approach of two satellites, which are given by name."""

    distance_km: float
    satellites: tuple[str, str]
    time: datetime


class Separation(Record):
    """The minimum separation, and whether it was shown to hold throughout."""

    min_distance_km: float
    is_kept: bool


class CheckedLimit(Record):
    """A requirement, with the verified value of its metric."""

    name: str
    metric: Metric
    limit: float
    value: float | None = None  # None if it is unbounded, as a lone satellite's closest approach is
    margin: float | None = None  # in the metric's unit, and negative if the requirement is not met
    is_met: bool


class Burn(Record):
    """An impulse along the inertial velocity, or against it."""

    time: datetime
    delta_v_m_s: float  # never negative
    direction: Literal["prograde", "retrograde"]


class Move(Record):
    """One satellite's burns, and how its orbit at the arrival differs from that without them.

    A miss is the angle after a numerical integration of the burns, less that of the exported element set.
    """

    satellite: str
    catalog_number: int
    burns: tuple[Burn, ...]
    delta_v_m_s: float  # of all its burns
    drift_height_km: float  # above its old orbit, between the first pair of burns and the second
    height_change_km: float
    phase_change_deg: float  # of the argument of latitude, whole revolutions included; positive is ahead
    node_change_deg: float
    phase_miss_deg: float
    node_miss_deg: float
    later_miss_deg: float | None = None  # in phase, `LATER_DAYS` after the arrival


class Deployment(Record):
    """The transfer of a launch's satellites to their slots. It has no moves if no burns could be listed."""

    group: str
    release: datetime
    arrival: datetime
    release_tle: str = ""  # the element sets that the burns start from
    moves: tuple[Move, ...] = ()


class FreeFlight(Record):
    """An objective's metrics without station keeping after the arrival, with and without the burns."""

    objective: str
    offset_days: float | None = None  # of one window after the arrival; None is over the mission life
    planned: Verified
    initial: Verified


class Maneuvers(Record):
    """The plan of a reconfiguration. It has no moves if no maneuver is recommended."""

    start: datetime  # of the first burns
    arrival: datetime  # the epoch of the element sets afterwards, and day 0 of the metrics
    budget_m_s: float
    moves: tuple[Move, ...]
    failed: tuple[str, ...]  # the names of the satellites that were left out
    initial_loss: float | None = None  # with no maneuver, in the same windows as `verified_loss`
    free_flight: tuple[FreeFlight, ...] = ()


class ObjectiveResult(Record):
    """The metrics of one objective. Those that the command does not compute are None or empty."""

    lifetime: Lifetime | None = None
    metrics: Metrics | None = None
    initial: Metrics | None = None
    best_walker: Metrics | None = None
    best_symmetric: Metrics | None = None
    fleet_alone: Metrics | None = None
    without_group: dict[str, Verified] | None = None  # as in `Lifetime`, for a run without a mission life
    windows: tuple[Window, ...] = ()  # each window on its own, if `metrics` is a mean over several
    later: tuple[Window, ...] = ()  # windows that the design was not made for
    targets: Table = Field(default_factory=dict, exclude=True, repr=False)

    @property
    def verified(self) -> Verified | None:
        """The metrics to quote: over the mission life if there is one, else in the configured windows."""
        record = self.lifetime or self.metrics
        return record.verified if record else None


class RunRecord(ObjectiveResult):
    """The data of a run. The inherited metrics are those of the main objective.

    The satellites and the tables are left out of `result.json`, as they have files of their own.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    format_version: int = FORMAT_VERSION
    status: Literal["done", "failed", "interrupted"] = "done"
    error: str | None = None
    job: Literal["optimize", "evaluate", "size", "reconfigure"]
    extra_objectives: dict[str, ObjectiveResult] = Field(default_factory=dict)
    best_walker_pattern: Pattern | None = None
    best_symmetric_pattern: Pattern | None = None
    verified_loss: float | None = None  # over the mission life, if there is one
    validation_loss: float | None = None  # the same in the validation windows, in a tuning sweep
    further_metrics: tuple[Metric, ...] = ()  # describes the extra fields of `Verified`
    closest_approach: Approach | None = None
    separation: Separation | None = None
    limits: tuple[CheckedLimit, ...] = ()
    delta_v_km_s: tuple[float, ...] | None = None  # for each plane, the maximum over its satellites
    maneuvers: Maneuvers | None = None
    deployments: tuple[Deployment, ...] = ()  # one for each group that has a launch
    build_up: tuple[Window, ...] = ()  # the main objective's metrics during the deployments
    warnings: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()  # how each file was read
    window_start: datetime | None = None
    fixed_satellites: int = 0
    recipe: tuple[RecipeStage, ...] | None = None  # the stages that a search used
    gradient_steps: int | None = None
    evaluations: int | None = None
    backend: str | None = None
    timings: dict[str, float] = Field(default_factory=dict)
    command: str | None = Field(None, repr=False)
    config: dict[str, Any] = Field(default_factory=dict, repr=False)
    used: dict[str, float | str] = Field(default_factory=dict, repr=False)  # where `config` has null
    versions: dict[str, str] = Field(default_factory=dict, repr=False)
    satellites: SkipValidation[tuple[Satellite, ...]] = Field((), exclude=True, repr=False)
    elements: Table = Field(default_factory=dict, exclude=True, repr=False)
    eclipses: Table = Field(default_factory=dict, exclude=True, repr=False)
    budgets: Table = Field(default_factory=dict, exclude=True, repr=False)
    history: Table = Field(default_factory=dict, exclude=True, repr=False)

    @property
    def moves(self) -> tuple[Move, ...]:
        """The moves of a reconfiguration, or of all deployments."""
        return tuple(move for plan in (self.maneuvers, *self.deployments) if plan for move in plan.moves)


def weighted_mean(values: Floats, weight: Floats) -> AnyArray:
    """The mean along the last axis. Rounding never takes it outside the values, so 100 % stays exact."""
    counted = values if weight.all() else values[..., weight > 0]
    return np.minimum(np.maximum((values * weight).sum(-1) / weight.sum(), counted.min(-1)), counted.max(-1))
