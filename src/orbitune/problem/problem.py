"""The record of one problem: its validated settings, with their files read and resolved to arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Literal, Self

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import FIRST_CATALOG_NUMBER, Elements, Satellite, to_satellites
from orbitune.orbits.fleet import (
    Fleet,
    LifetimeFleet,
    decay_times_min,
    design_stations,
    kept_ends_min,
    on_station,
)
from orbitune.orbits.parameters import Space
from orbitune.problem.objective import Objective
from orbitune.problem.requirements import Limit
from orbitune.settings.constellation import Group, Layout
from orbitune.settings.root import Settings
from orbitune.term import WeightedTerm

# How satellites fly: as their element sets say in the configured windows, and in any other window either with
# station keeping or freely until they decay.
Flight = Literal["configured", "on_station", "free"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """What to cover, with which satellites, and in which windows of time.

    A problem never changes. Its methods return copies that have other windows, targets or satellites. All
    times are in minutes from `start`.

    Attributes:
        settings: the validated settings. `settings.window.hours` is the length of this problem's windows.
        start: the epoch of the design, and the start of the mission.
        groups: the design's groups by name.
        layout: the plane and the group of each designed satellite.
        objectives: the targets with their sensors. The main objective comes first.
        downlink: the ground stations, if a term may need them.
        terms: the terms of the loss, and those that only report metrics.
        limits: the requirements that a design must meet.
        min_distance_km: the minimum separation, or 0.
        fleet: the existing fleet in the configured windows.
        later_fleet: the same satellites in any other window that may be measured.
        lifetime_min: the length of the mission, or 0 if only the configured windows count.
        on_station_min: when the last launch has deployed. Windows of the life begin after that.
        starts_min: when each window starts.
        flight: how the satellites fly in those windows.
        is_timeline: whether the windows fill the whole life, one after the other.
        training_windows: how many times longer than a window the search's are, to hold long gaps.
        whole_gaps: whether a gap that crosses a window's edge is followed to its true end.
        gap_margin_min: otherwise, how far it is followed. At 0 the edge cuts it, as in the paper.
    """

    settings: Settings
    start: datetime
    groups: dict[str, Group]
    layout: Layout
    objectives: tuple[Objective, ...]
    downlink: Objective | None
    terms: tuple[WeightedTerm, ...]
    limits: tuple[Limit, ...]
    min_distance_km: float
    fleet: Fleet
    later_fleet: LifetimeFleet
    lifetime_min: float
    on_station_min: float = 0.0
    starts_min: tuple[float, ...]
    flight: Flight = "configured"
    is_timeline: bool = False
    training_windows: int = 1
    whole_gaps: bool = False
    gap_margin_min: float = 0.0

    @property
    def length_min(self) -> float:
        return 60 * self.settings.window.hours

    @property
    def training_min(self) -> float:
        """The length of a window of the search."""
        return self.training_windows * self.length_min

    @property
    def samples(self) -> int:
        """The number of times in a window for the `soft` and `sampled` metrics."""
        default = max(24, round(240 * self.length_min / MINUTES_PER_DAY))  # the paper has 240 a day
        return self.settings.window.samples or default

    @property
    def windows_per_step(self) -> int:
        """The windows in a gradient step: one drawn from the life, or else all the configured ones."""
        return 1 if self.lifetime_min else len(self.starts_min)

    @property
    def life_min(self) -> tuple[float, float]:
        """When the life begins and ends. If deployment ends too late, it begins on station."""
        first_min = self.on_station_min if self.on_station_min >= self.lifetime_min else 0.0
        return first_min, first_min + self.lifetime_min

    @property
    def service_min(self) -> float:
        """How much of the life the whole constellation spends on station."""
        return self.life_min[1] - self.on_station_min

    @property
    def windows_in_life(self) -> int:
        """How many windows it takes to fill the time on station."""
        return math.ceil(self.service_min / self.length_min - 1e-9)

    @property
    def non_elevation_rule(self) -> str | None:
        """The key of a rule of access to the main objective that is not an elevation mask, if it has one."""
        if self.settings.other_constraint_key is None and self.objectives[0].has_blind_zones:
            return "targets.file"  # it gives the sites horizons
        return self.settings.other_constraint_key

    # The same problem in other windows.

    def windows(self) -> list[Self]:
        """Return the problem in each of its windows alone."""
        return [replace(self, starts_min=(start_min,)) for start_min in self.starts_min]

    def with_window_hours(self, hours: float) -> Self:
        window = self.settings.window.model_copy(update={"hours": hours})
        return replace(self, settings=self.settings.model_copy(update={"window": window}), training_windows=1)

    def in_life(self, fractions: Iterable[float], flight: Flight = "on_station") -> Self:
        """Return the problem in windows at these fractions of the life. At 1 a window ends with the life."""
        latest_min = max(0.0, self.service_min - self.length_min)
        starts_min = tuple(self.on_station_min + float(fraction * latest_min) for fraction in fractions)
        return replace(self, starts_min=starts_min, flight=flight)

    def for_training(self, fractions: Iterable[float]) -> Self:
        """Return `in_life`, with windows as long as the search's."""
        longer = self.with_window_hours(self.training_min / 60) if self.training_windows > 1 else self
        return longer.in_life(fractions)

    def timeline(self) -> Self:
        """Return the problem in windows that fill the life. They are shortened as far as it takes to fit."""
        length_min = self.service_min / self.windows_in_life
        return replace(
            self.with_window_hours(length_min / 60).with_whole_gaps(),
            starts_min=tuple(self.on_station_min + n * length_min for n in range(self.windows_in_life)),
            flight="free" if self.flight == "free" else "on_station",
            is_timeline=True,
        )

    def whole_life(self) -> Self:
        """Return the problem in one window that is as long as the life."""
        flight: Flight = "free" if self.flight == "free" else "on_station"
        return self.with_window_hours(self.service_min / 60).in_life([0.0], flight)

    def with_whole_gaps(self) -> Self:
        """Return the problem with each gap followed past the windows' edges to its true ends."""
        return replace(self, whole_gaps=True, gap_margin_min=0.0)

    def with_gap_margin(self, margin_min: float) -> Self:
        """Return the problem with each gap followed for at most this long past the windows' edges."""
        return replace(self, whole_gaps=False, gap_margin_min=margin_min)

    # The same problem with fewer targets or satellites.

    def thinned(self, count: int, shift: float = 0.5) -> Self:
        """Return the problem with at most `count` targets for each objective, as in `Objective.thinned`."""
        objectives = tuple(objective.thinned(count, shift) for objective in self.objectives)
        return replace(self, objectives=objectives)

    def with_only_designed(self, kept: Sequence[int]) -> Self:
        """Return the problem with only these satellites of its design, beside the whole existing fleet."""
        designed = len(self.layout)
        layout = self.layout.without(sorted({*range(designed)} - {*kept}))
        rows = [*kept, *range(designed, designed + len(self.fleet))]
        return replace(self._with_sensors(rows), layout=layout)

    def with_only_fixed(self, kept: Sequence[int]) -> Self:
        """Return the problem with only these satellites of its existing fleet, beside the whole design."""
        designed = len(self.layout)
        fleet = Fleet([self.fleet.satellites[n] for n in kept], self.start, self.fleet.ends_min[list(kept)])
        rows = [*range(designed), *(designed + n for n in kept)]
        later_fleet = LifetimeFleet(fleet, self.later_fleet.until_min)
        return replace(self._with_sensors(rows), fleet=fleet, later_fleet=later_fleet)

    def _with_sensors(self, rows: list[int]) -> Self:
        return replace(
            self,
            objectives=tuple(objective.with_sensors(rows) for objective in self.objectives),
            downlink=self.downlink.with_sensors(rows) if self.downlink else None,
        )

    # The satellites in a window.

    def element_sets(self, elements: Elements) -> tuple[Satellite, ...]:
        """Return one design's element sets, with catalog numbers that the existing fleet does not have."""
        numbers = (satellite.catalog_number for satellite in self.fleet.satellites)
        taken = [number for number in numbers if 0 <= number - FIRST_CATALOG_NUMBER < 9998]
        first_number = max(taken, default=FIRST_CATALOG_NUMBER - 1) + 1
        return to_satellites(elements, self.start, self.layout, first_number)

    def fleets_in(self, design: Sequence[Satellite], start_min: float) -> tuple[Fleet, Fleet]:
        """Return a design and the existing fleet, as they fly in the window that starts then."""
        return self.design_in(design, start_min), self.fleet_in(start_min)

    def design_in(self, design: Sequence[Satellite], start_min: float) -> Fleet:
        """Return a design as it flies in the window that starts then."""
        return _design_in_window(tuple(design), self.start, start_min, self.length_min, self.flight)

    def fleet_in(self, start_min: float) -> Fleet:
        """Return the existing fleet as it flies in the window that starts then."""
        if self.flight == "configured" or not len(self.fleet):
            return self.fleet
        if self.flight == "on_station" and self.settings.fleet.station_keeping:
            return self.later_fleet.kept(start_min)
        return self.later_fleet.free


@dataclass(frozen=True, eq=False, kw_only=True)
class DesignProblem(Problem):
    """A problem with satellites to place.

    Attributes:
        space: the map from unconstrained coordinates to orbital elements.
        initial: the coordinates of the initial design.
    """

    space: Space
    initial: Floats

    def satellites(self, theta: Floats) -> tuple[Satellite, ...]:
        """Return the element sets of the design with these coordinates."""
        return self.element_sets(self.space.elements(np, theta))


# A `Fleet` remembers its positions, so the cache lets all metrics of a window share one propagation.
@lru_cache(maxsize=12)
def _design_in_window(
    design: tuple[Satellite, ...], start: datetime, start_min: float, length_min: float, flight: Flight
) -> Fleet:
    may_decay = flight != "configured" and any(satellite.bstar or satellite.decay for satellite in design)
    if flight == "on_station":
        kept = on_station(design_stations(design), start + timedelta(minutes=start_min))
        return Fleet(kept, start, kept_ends_min(design, start) if may_decay else None)
    return Fleet(design, start, decay_times_min(design, start, start_min + length_min) if may_decay else None)
