"""A validated problem with its files read: all that methods and metrics need."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Literal, Self

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import FIRST_CATALOG_NUMBER, Elements, Satellite, to_satellites
from orbitune.orbits.fleet import (
    Fleet,
    LaterFleet,
    decay_times_min,
    design_stations,
    kept_ends_min,
    on_station,
)
from orbitune.orbits.parameters import Space
from orbitune.problem.objective import Objective
from orbitune.problem.requirements import Limit
from orbitune.settings.constellation import Layout
from orbitune.settings.groups import Group
from orbitune.settings.root import Settings
from orbitune.term import WeightedTerm

PAPER_SAMPLES_PER_DAY = 240

# In the configured windows satellites fly as their element sets say. In others they are kept on station, or
# fly free until they decay.
Flight = Literal["configured", "on_station", "free"]


@dataclass(frozen=True, eq=False)
class Problem:
    """The windows, the objectives and the fixed fleet. Time is in minutes from `start`."""

    settings: Settings
    start: datetime
    groups: dict[str, Group]
    layout: Layout  # of the design
    objectives: tuple[Objective, ...]  # the main one first
    fleet: Fleet
    later_fleet: LaterFleet
    starts_min: tuple[float, ...]  # of the windows
    flight: Flight
    lifetime_min: float  # 0 for the configured windows alone
    min_distance_km: float  # that the satellites must keep, or 0
    terms: tuple[WeightedTerm, ...]
    downlink: Objective | None  # the ground stations, if a term may need them
    limits: tuple[Limit, ...]  # that a design must meet
    _: KW_ONLY
    training_windows: int = 1  # a window of the search is this many times as long, to hold long gaps
    on_station_min: float = 0.0  # when the last launch has deployed, and so where the life's windows begin
    look_around_min: float | None = None  # how far gaps are followed past a window's edges, if they are
    is_timeline: bool = False  # whether the windows are the whole life, one after the other

    @property
    def length_min(self) -> float:
        return 60 * self.settings.window.hours

    @property
    def samples(self) -> int:
        """The size of the grid for the `soft` and `sampled` metrics."""
        return self.settings.window.samples or max(
            24, round(PAPER_SAMPLES_PER_DAY * self.length_min / MINUTES_PER_DAY)
        )

    @property
    def windows_a_step(self) -> int:
        """A step of the descent draws one window from the life, or else takes all the configured ones."""
        return 1 if self.lifetime_min else len(self.starts_min)

    @property
    def training_min(self) -> float:
        return self.training_windows * self.length_min

    @property
    def life_min(self) -> tuple[float, float]:
        """When the life begins and ends. For a fleet that deploys too late, it begins with the arrival."""
        first_min = self.on_station_min if self.on_station_min >= self.lifetime_min else 0.0
        return first_min, first_min + self.lifetime_min

    @property
    def service_min(self) -> float:
        """How much of the life the whole fleet spends on station."""
        return self.life_min[1] - self.on_station_min

    @property
    def windows_in_life(self) -> int:
        return math.ceil(self.service_min / self.length_min - 1e-9)

    def in_life(self, fractions: Iterable[float], flight: Flight = "on_station") -> Self:
        """The problem in windows at these fractions of the life. The last possible one ends with it."""
        latest_min = max(0.0, self.service_min - self.length_min)
        starts_min = tuple(self.on_station_min + float(fraction * latest_min) for fraction in fractions)
        return replace(self, starts_min=starts_min, flight=flight)

    def for_training(self, fractions: Iterable[float]) -> Self:
        """`in_life`, with the windows of the search."""
        longer = self.lasting(self.training_min / 60) if self.training_windows > 1 else self
        return longer.in_life(fractions)

    def timeline(self) -> Self:
        """The problem in windows that fill the life. They are shortened as far as it takes to fit."""
        length_min = self.service_min / self.windows_in_life
        return replace(
            self.lasting(length_min / 60),
            starts_min=tuple(self.on_station_min + n * length_min for n in range(self.windows_in_life)),
            flight="free" if self.flight == "free" else "on_station",
            look_around_min=math.inf,
            is_timeline=True,
        )

    def lasting(self, hours: float) -> Self:
        """The problem with windows of another length."""
        window = self.settings.window.model_copy(update={"hours": hours})
        return replace(self, settings=self.settings.model_copy(update={"window": window}), training_windows=1)

    def whole_life(self) -> Self:
        """The problem in one window that is as long as the life."""
        flight: Flight = "free" if self.flight == "free" else "on_station"
        return self.lasting(self.service_min / 60).in_life([0.0], flight)

    def with_whole_gaps(self) -> Self:
        """Return the problem with each gap followed past the windows' edges to its true ends."""
        return replace(self, look_around_min=math.inf)

    def with_gap_margin(self, margin_min: float) -> Self:
        """Return the problem with each gap followed for at most this long past the windows' edges."""
        return replace(self, look_around_min=margin_min)

    @property
    def non_elevation_rule(self) -> str | None:
        """The key of a rule of access to the main objective that is not an elevation mask, if it has one."""
        if self.settings.other_gate is None and self.objectives[0].has_blind_zones:
            return "targets.file"
        return self.settings.other_gate

    def with_only_fixed(self, kept: Sequence[int]) -> Self:
        """Return the problem with only these satellites of its fixed fleet."""
        designed, window = len(self.layout), self.settings.window
        rows = [*range(designed), *(designed + n for n in kept)]
        fleet = Fleet([self.fleet.satellites[n] for n in kept], self.start, self.fleet.ends_min[list(kept)])
        last_min = max(self.lifetime_min, (min(window.offsets_days) + 30) * MINUTES_PER_DAY)
        return replace(
            self,
            fleet=fleet,
            later_fleet=LaterFleet(fleet, last_min + self.length_min),
            objectives=tuple(replace(aim, sensors=aim.sensors[rows]) for aim in self.objectives),
            downlink=self.downlink and replace(self.downlink, sensors=self.downlink.sensors[rows]),
        )

    def windows(self) -> list[Self]:
        """The problem in each of its windows alone."""
        return [replace(self, starts_min=(start_min,)) for start_min in self.starts_min]

    def thinned(self, count: int, shift: float = 0.5) -> Self:
        """The problem on at most `count` targets of each objective. Each `shift` from 0 to 1 draws others."""
        return replace(self, objectives=tuple(each.thinned(count, shift) for each in self.objectives))

    def with_only(self, some: Sequence[int]) -> Self:
        """The problem with only these satellites of its design, beside the fixed fleet."""
        rows = [*some, *range(len(self.layout), len(self.layout) + len(self.fleet))]
        return replace(
            self,
            layout=self.layout.without(sorted({*range(len(self.layout))} - {*some})),
            objectives=tuple(replace(each, sensors=each.sensors[rows]) for each in self.objectives),
            downlink=self.downlink and replace(self.downlink, sensors=self.downlink.sensors[rows]),
        )

    def element_sets(self, elements: Elements) -> tuple[Satellite, ...]:
        """Those of one design, with catalogue numbers that the fixed fleet does not have."""
        taken = [
            s.catalog_number
            for s in self.fleet.satellites
            if 0 <= s.catalog_number - FIRST_CATALOG_NUMBER < 9998
        ]
        first_number = max(taken, default=FIRST_CATALOG_NUMBER - 1) + 1
        return to_satellites(elements, self.start, self.layout, first_number)

    def fleets_in(self, design: Sequence[Satellite], start_min: float) -> tuple[Fleet, Fleet]:
        """A design and the fixed fleet, as they fly in the window that begins then."""
        return self.design_in(design, start_min), self.fleet_in(start_min)

    def fleet_in(self, start_min: float) -> Fleet:
        """The fixed fleet as it flies in the window that begins then."""
        if self.flight == "configured" or not len(self.fleet):
            return self.fleet
        is_kept = self.flight == "on_station" and self.settings.fleet.station_keeping
        return self.later_fleet.kept(start_min) if is_kept else self.later_fleet.free

    def design_in(self, design: Sequence[Satellite], start_min: float) -> Fleet:
        """A design as it flies in the window that begins then."""
        return _flown(tuple(design), self.start, start_min, self.length_min, self.flight)


@lru_cache(maxsize=12)  # the metrics of one window then share its positions, with a few windows at once
def _flown(
    design: tuple[Satellite, ...], start: datetime, start_min: float, length_min: float, flight: Flight
) -> Fleet:
    may_decay = flight != "configured" and any(each.bstar or each.decay for each in design)
    if flight == "on_station":
        kept = on_station(design_stations(design), start + timedelta(minutes=start_min))
        return Fleet(kept, start, kept_ends_min(design, start) if may_decay else None)
    return Fleet(design, start, decay_times_min(design, start, start_min + length_min) if may_decay else None)


@dataclass(frozen=True, eq=False)
class DesignProblem(Problem):
    """A problem with satellites to place."""

    space: Space
    initial: Floats  # the starting coordinates

    def satellites(self, theta: Floats) -> tuple[Satellite, ...]:
        """The element sets of the design with these coordinates."""
        return self.element_sets(self.space.elements(np, theta))
