"""How far over the ground each satellite can see.

One aim of a mission: targets, the rule for access to them, and what counts as good.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Bools, Floats, Ints
from orbitune.errors import InputError
from orbitune.kernels.access import Sensor, has_blind_zones
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.tiles import Tiles
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Satellite, semi_major_km
from orbitune.orbits.frames import earth_fixed, flight_normals, track_turns
from orbitune.problem.places import Places
from orbitune.problem.targets import load_sites
from orbitune.settings.constellation import Layout
from orbitune.settings.objectives import LossWeights, SensorSettings, TargetSettings
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.sites import Sites, sensor_row, site_table

_GOLDEN = 0.6180339887  # its multiples spread evenly over a turn, however many they are


@dataclass(frozen=True, eq=False)
class Objective:
    name: str
    sites: Sites
    table: Floats  # a row of `kernels.access.Site` for each site, and then its horizon if any site has one
    weight: Floats  # sums to 1 over the whole objective
    sensors: Floats  # a row of `kernels.access.Sensor` for each satellite: the design's, then the fleet's
    fold: int
    weights: LossWeights
    places: Places  # all that its sites stand for, which a draw of them keeps
    is_limited: bool = False  # whether a limit or a trade is on its worst target

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def is_worst_case(self) -> bool:
        """Whether the worst target counts, so that a draw of targets or of days may miss what matters."""
        return self.is_limited or self.weights.over_targets == "max"

    @cached_property
    def tiles(self) -> Tiles:
        return Tiles.of(self.table)

    @cached_property
    def needs_daylight(self) -> bool:
        return bool(np.any(Sensor(*self.sensors.T).sin_min_sun > -1))

    @cached_property
    def has_blind_zones(self) -> bool:
        return has_blind_zones(self.table, self.sensors)

    @cached_property
    def is_broadside(self) -> bool:
        return bool(np.any(Sensor(*self.sensors.T).broadside))

    @cached_property
    def needs_normals(self) -> bool:
        """Whether access depends on the direction of flight, as it does for a radar."""
        return self.is_broadside or bool(np.any(Sensor(*self.sensors.T).side))

    @cached_property
    def longest_duration_min(self) -> float:
        """Of the sensors' least durations of a pass."""
        return float(np.max(Sensor(*self.sensors.T).duration_min, initial=0.0))

    @property
    def needs_motion(self) -> bool:
        """Whether access at one moment depends on the positions before and after."""
        return self.needs_normals or self.longest_duration_min > 0

    def tracks(self, positions: AnyArray, dt_min: float, xp: Any = np, approximate: bool = False) -> AnyArray:
        """Positions [..., 3, times] as kernels take them, with the rows that `needs_motion` calls for.

        Those are the normal to the direction of flight and, for a least duration, the ground track's angular
        velocity. With `approximate`, the kernels do without the second, and narrow the footprint.
        """
        has_turns = self.longest_duration_min and not approximate
        if not (self.needs_normals or has_turns):
            return positions
        rows = [positions, flight_normals(xp, positions, dt_min, self.is_broadside)]
        if has_turns:
            rows.append(track_turns(xp, positions, dt_min))
        return xp.concatenate(rows, axis=-2)

    def take(self, index: Ints) -> "Objective":
        return replace(self, sites=self.sites.take(index), table=self.table[index], weight=self.weight[index])

    def thinned(self, count: int | None, shift: float = 0.5) -> "Objective":
        """At most `count` sites that stand for all: an even draw by weight, along neighbouring sites.

        Each `shift` from 0 to 1 gives another draw.
        """
        if count is None or count >= len(self):
            return self
        order = self.tiles.order
        # For a worst case every site is as likely to be drawn, and keeps its weight for the coverage.
        shares = (self.weight > 0).astype(float) if self.is_worst_case else self.weight
        running = np.cumsum(shares[order])
        # Offsets by the golden ratio keep the draw from falling in step with a regular grid.
        marks = (np.arange(count) + (shift + np.arange(count) * _GOLDEN) % 1) / count * running[-1]
        index, draws = np.unique(order[np.searchsorted(running, marks)], return_counts=True)
        weight = draws * (self.weight[index] / shares[index])
        return replace(self.take(index), weight=weight / weight.sum())

    def spread_in_longitude(self, count: int, shift: float) -> "Objective":
        """At most `count` sites, with each tile of them turned to a longitude of its own.

        Where a ground track does not repeat, a site's longitude makes no difference over a life. So the tiles
        stand for as many days, at the cost of one. A few sites are repeated to fill the count.
        """
        few = self.thinned(count)
        copies = max(1, count // len(few))
        if copies == 1 and abs(few.weight @ np.exp(1j * np.radians(few.sites.lon_deg))) < 0.5:
            return few  # they lie all round the Earth already, and more evenly than turned tiles would
        index = np.tile(few.tiles.order, copies)
        turns = (shift + np.arange(len(index)) // min(len(few), WIDTH) * _GOLDEN) % 1
        spread = few.take(index)
        table = spread.table.copy()
        for vector in (table[:, :3], table[:, 3:6]):  # the position and the vertical
            vector[:] = earth_fixed(vector, -2 * np.pi * turns)
        sites = replace(spread.sites, lon_deg=(spread.sites.lon_deg + 360 * turns + 180) % 360 - 180)
        return replace(spread, sites=sites, table=table, weight=spread.weight / copies)


def sensor_key(name: str) -> str:
    """Where the settings have the sensor of this objective."""
    return "sensor" if name == MAIN_OBJECTIVE else f"extra_objectives.{name}.sensor"


def objectives_of(settings: Settings, layout: Layout, fixed: int) -> tuple[Objective, ...]:
    """The main objective and then the extra ones, for a design and so many fixed satellites."""
    aims: list[tuple[str, TargetSettings, SensorSettings, LossWeights]] = [
        (MAIN_OBJECTIVE, settings.targets, settings.sensor, settings.objective)
    ]
    aims += [(name, extra.targets, extra.sensor, extra) for name, extra in settings.extra_objectives.items()]
    return tuple(_objective(*aim, settings, layout, fixed) for aim in aims)


def downlink_of(settings: Settings, layout: Layout, fixed: int) -> Objective:
    """The ground stations, as an objective whose access the latency is measured to."""
    stations = settings.downlink.stations()
    antenna = SensorSettings(min_elevation_deg=settings.downlink.min_elevation_deg)
    try:
        return _objective("downlink", stations, antenna, LossWeights(), settings, layout, fixed)
    except InputError as error:  # the readers know only the keys of targets
        raise InputError(str(error).replace("targets.", "downlink.")) from None


def _objective(
    name: str,
    targets: TargetSettings,
    sensor: SensorSettings,
    weights: LossWeights,
    settings: Settings,
    layout: Layout,
    fixed: int,
) -> Objective:
    key, earth, designed = sensor_key(name), settings.earth, len(layout)
    if sensor.fold > designed + fixed:
        raise InputError(
            f"{key}.fold: {sensor.fold} is more than the {designed + fixed} satellites. Lower it."
        )
    if sensor.planes and len(sensor.planes) != layout.planes:
        raise InputError(
            f"{key}.planes: {len(sensor.planes)} planes cannot share {designed} designed satellites equally."
        )
    groups = settings.groups if name == MAIN_OBJECTIVE else {}
    optics = [groups[each].sensor if each in groups else None for each in layout.plane_groups]
    of_planes = [sensor.of_plane(plane, of_group) for plane, of_group in enumerate(optics)]
    rows = [sensor_row(limits, sensor.squint) for limits in (*of_planes, sensor)]
    sensors = np.repeat(rows, [*layout.sizes, fixed], axis=0)
    sites = load_sites(targets)
    if np.any(sites.min_elevation_deg < 0) and np.any(Sensor(*sensors.T).sin_off_nadir > 0):
        raise InputError(
            f"{key}.max_off_nadir_deg: the cone would see through the Earth, as {targets.file} has a minimum "
            f"elevation of {np.nanmin(sites.min_elevation_deg):g}. Raise that to 0, or use swath_km."
        )
    weight = sites.weight / sites.weight.max()
    table, weight = site_table(sites, earth, sensor.horizon_deg), weight / weight.sum()
    places = Places(table[weight > 0], targets, earth)
    return Objective(name, sites, table, weight, sensors, sensor.fold, weights, places)


# These allow for the Earth's flattening, and for SGP4's departures from a mean orbit.
_SLACK_KM, _SLACK_DEG = 50.0, 0.3


def reach_rad(objective: Objective, satellites: Sequence[Satellite], slack_km: float = 0.0) -> Floats:
    """[satellites]: the footprint's greatest radius, as an angle at the Earth's centre.

    It is for a sphere and the lowest mask of any target, and leaves blind zones out. A satellite may fly up
    to `slack_km` above its apogee or below its perigee.
    """
    motion, e = np.array([(s.mean_motion_rev_day, s.eccentricity) for s in satellites]).T
    size_km = semi_major_km(motion * RAD_MIN_PER_REV_DAY)
    highest = np.maximum((size_km * (1 + e) + slack_km) / EARTH_RADIUS_KM, 1)
    lowest = np.maximum((size_km * (1 - e) - slack_km) / EARTH_RADIUS_KM, 1)
    sensor, (_, own_mask_rad, any_without_mask) = Sensor(*objective.sensors.T), objective.tiles.floor
    mask = np.minimum(own_mask_rad, sensor.mask_rad if any_without_mask else np.pi / 2)
    by_mask = np.arccos(np.cos(mask) / highest) - mask
    edge = highest * sensor.sin_off_nadir
    cone = np.arcsin(np.minimum(edge, 1)) - np.arcsin(sensor.sin_off_nadir) + np.arcsin(sensor.sin_half_swath)
    by_cone = np.where((sensor.cos_edge > 0) & (edge < 1), cone, np.pi)
    # A range reaches furthest from the lowest point of an orbit.
    greatest_range = 1 / np.maximum(sensor.per_max_range, 1e-6)
    by_range = np.arccos(((lowest**2 + 1 - greatest_range**2) / (2 * lowest)).clip(-1, 1))
    return np.minimum(np.minimum(by_mask, by_cone), by_range)


def is_out_of_reach(objective: Objective, satellites: Sequence[Satellite]) -> Bools:
    """[targets]: whether a target lies at a latitude that none of these satellites can ever see."""
    if min(s.mean_motion_rev_day for s in satellites) <= MINUTES_PER_DAY / DEEP_SPACE_PERIOD_MIN:
        return np.zeros(len(objective), bool)  # the Moon and the Sun may tilt such an orbit
    tilts_deg = np.array([90 - abs(90 - s.inclination_deg) for s in satellites])
    highest_deg = np.max(tilts_deg + np.degrees(reach_rad(objective, satellites, _SLACK_KM)))
    return np.asarray(np.abs(objective.sites.lat_deg) > highest_deg + _SLACK_DEG)
