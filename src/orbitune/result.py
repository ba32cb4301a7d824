"""What a run returns. `result.json` holds the same, apart from the tables, which have files of their own."""

from datetime import datetime
from importlib import import_module
from types import ModuleType
from typing import Any, Literal, TypeAlias

from pydantic import ConfigDict, Field, SkipValidation

from orbitune.metrics.separation import Approach
from orbitune.orbits.elements import Satellite
from orbitune.records import Deployment, Maneuvers, Metrics, Move, Record, Verified
from orbitune.settings.root import Settings
from orbitune.term import Metric

FORMAT_VERSION = 4
LIFETIME = "lifetime_"  # begins the name of a column that is over the life
WORST_GAP = "worst_revisit_min"  # the column of a target's longest gap in any window
SUNS = {"quiet": 70.0, "active": 220.0}  # by their F10.7. Each name begins a column of these in a budget
BY_SUN = ("drift_drag_m_s", "drag_delta_v_m_s", "reentry_years", "disposal_delta_v_m_s", "propellant_kg")

Table: TypeAlias = dict[str, Any]  # a column's name to its array, as `pandas.DataFrame` takes it


class Window(Record):
    offset_days: float
    verified: Verified


class LifetimeWindow(Window):
    """One day of the timeline or one test day, with the baselines and free flight on the same day."""

    initial: Verified | None = None
    best_walker: Verified | None = None
    best_symmetric: Verified | None = None
    fleet_alone: Verified | None = None
    free_flight: Verified | None = None


class Lifetime(Record):
    """Verified metrics over the life: on its whole timeline, or else on a sample of test days."""

    days: float
    first_day: float = 0.0  # on which the whole fleet is on station, and so on which the metrics begin
    is_timeline: bool = False
    verified: Verified
    initial: Verified | None = None  # doing nothing, beside a plan of burns
    best_walker: Verified | None = None
    best_symmetric: Verified | None = None
    fleet_alone: Verified | None = None  # the fixed fleet, without the design
    free_flight: Verified | None = None  # with no station keeping, where that differs
    station_keeping: tuple[Literal["design", "fleet"], ...] = ()  # whose flight it changes
    standard_error_min: float  # of `verified.mean_max_revisit_min`
    windows: tuple[LifetimeWindow, ...]

    @property
    def is_late(self) -> bool:
        """Whether the deployment outlasts the life. The metrics are then of as many days after it."""
        return self.first_day >= self.days

    @property
    def last_day(self) -> float:
        return self.first_day + self.days if self.is_late else self.days


class ObjectiveResult(Record):
    """The metrics of one objective, each as far as the command has it."""

    lifetime: Lifetime | None = None
    metrics: Metrics | None = None
    initial: Metrics | None = None
    best_walker: Metrics | None = None
    best_symmetric: Metrics | None = None
    fleet_alone: Metrics | None = None
    windows: tuple[Window, ...] = ()  # each window on its own, if `metrics` is a mean over several
    later: tuple[Window, ...] = ()  # windows that the design was not made for
    targets: Table = Field(default_factory=dict, exclude=True, repr=False)

    @property
    def verified(self) -> Verified | None:
        """The metrics to quote: those over the life if there is one, else those of the configured windows."""
        record = self.lifetime or self.metrics
        return record.verified if record else None


class Pattern(Record):
    """The pattern behind `best_walker` or `best_symmetric`."""

    name: str
    elements: dict[str, float]  # those that were searched, by their names in the settings
    squeezed: bool  # the bounds on its angles left no room for the true pattern
    verified_loss: float
    wins: bool  # the design is no better than this pattern
    meets_limits: bool = True


class Separation(Record):
    """The least distance that a design was to keep, and whether it was shown to keep it throughout."""

    min_distance_km: float
    is_kept: bool


class CheckedLimit(Record):
    """A limit of `require` beside the verified metric. The margin has its unit, and is negative if missed."""

    name: str
    metric: Metric
    limit: float
    value: float | None = None  # None if it is unbounded, as a lone satellite's closest approach is
    margin: float | None = None
    is_met: bool


class Result(ObjectiveResult):
    """The outcome of a run: its status, metrics, design and tables.

    The fields are the keys of `result.json`, and the metrics at the top are those of the main objective.
    `satellites` has the element sets. `elements`, `targets` and `history` map a column's name to its array.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    format_version: int = FORMAT_VERSION
    status: Literal["done", "failed", "interrupted"] = "done"
    error: str | None = None
    job: Literal["optimize", "evaluate", "size", "reconfigure"]
    extra_objectives: dict[str, ObjectiveResult] = Field(default_factory=dict)
    best_walker_pattern: Pattern | None = None
    best_symmetric_pattern: Pattern | None = None
    verified_loss: float | None = None  # over the life, if there is one
    validation_loss: float | None = None  # of a tuning's job: the same on the validation days
    further_metrics: tuple[Metric, ...] = ()  # those that stand beside `coverage_pct`
    closest_approach: Approach | None = None
    separation: Separation | None = None
    limits: tuple[CheckedLimit, ...] = ()
    delta_v_km_s: tuple[float, ...] | None = None  # for each plane, the most that a satellite of it needs
    maneuvers: Maneuvers | None = None
    deployments: tuple[Deployment, ...] = ()  # one for each group that has a launch
    build_up: tuple[Window, ...] = ()  # the main objective's service during those
    warnings: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()  # how each file was read
    window_start: datetime | None = None
    fixed_satellites: int = 0
    gradient_steps: int | None = None
    evaluations: int | None = None
    backend: str | None = None
    timings: dict[str, float] = Field(default_factory=dict)
    command: str | None = Field(None, repr=False)
    config: dict[str, Any] = Field(default_factory=dict, repr=False)
    versions: dict[str, str] = Field(default_factory=dict, repr=False)
    satellites: SkipValidation[tuple[Satellite, ...]] = Field((), exclude=True, repr=False)
    elements: Table = Field(default_factory=dict, exclude=True, repr=False)
    eclipses: Table = Field(default_factory=dict, exclude=True, repr=False)
    budgets: Table = Field(default_factory=dict, exclude=True, repr=False)
    history: Table = Field(default_factory=dict, exclude=True, repr=False)

    @property
    def moves(self) -> tuple[Move, ...]:
        """Those of a reconfiguration, or of all deployments."""
        return tuple(move for plan in (self.maneuvers, *self.deployments) if plan for move in plan.moves)

    def plots(self) -> dict[str, Any]:
        """The report's plots by name. A notebook shows each, and `plot.save(path)` writes it as a PNG."""
        return dict(_notebook().plots(self, self._design_settings()))

    def _design_settings(self) -> Settings:
        """The settings whose constellation this design fits."""
        return Settings(**self.config)

    def __repr__(self) -> str:
        return str(_notebook().summary(self))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return str(_notebook().table(self))


def _notebook() -> ModuleType:
    """It draws results, so it lies in a higher layer, and is loaded only when one is shown."""
    return import_module("orbitune.report.notebook")
