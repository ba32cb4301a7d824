"""One objective of a mission: its targets, each satellite's sensor, and the weights of its loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray, Bools, Floats, Ints
from orbitune.errors import InputError
from orbitune.kernels.access import SITE_COLUMNS, Sensor, has_keep_out_zones
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.tiles import Tiles
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Satellite, semi_major_km
from orbitune.orbits.frames import earth_fixed, flight_normals, ground_track_rates
from orbitune.problem.targets import TargetArea, load_sites
from orbitune.settings.constellation import Layout
from orbitune.settings.objectives import LossWeights, SensorSettings, TargetSettings
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.sites import Sites, sensor_row, site_table

# The fractional parts of its multiples spread evenly from 0 to 1, however many they are.
GOLDEN_RATIO = 0.6180339887
_TRITON_MAX_FOLD = 8  # the counts of satellites with access must fit in a GPU's registers


@dataclass(frozen=True, eq=False)
class Objective:
    """Targets on the ground, and the rules by which each satellite has access to them.

    Attributes:
        name: "main", "downlink", or a key of `extra_objectives`.
        sites: the targets.
        table: [targets, columns], a row of `kernels.access.Site` for each, followed by any horizon.
        weight: [targets], which adds up to 1 over the whole objective.
        sensors: [satellites, columns], a row of `kernels.access.Sensor` for each. The design's come first.
        fold: how many satellites must have access at once.
        weights: how coverage and revisit time make the objective's loss.
        area: the ground that the targets stand for. A subset of the targets keeps the whole of it.
        is_limited: whether a requirement or a trade is on the worst target.
    """

    name: str
    sites: Sites
    table: Floats
    weight: Floats
    sensors: Floats
    fold: int
    weights: LossWeights
    area: TargetArea
    is_limited: bool = False

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def is_worst_case(self) -> bool:
        """Whether the worst target counts, so that a sample of targets or of days may miss what matters."""
        return self.is_limited or self.weights.over_targets == "max"

    @property
    def site_positions(self) -> Floats:
        """[targets, 3], Earth-fixed, in Earth radii."""
        return self.table[:, :3]

    @property
    def site_verticals(self) -> Floats:
        """[targets, 3], Earth-fixed unit vectors."""
        return self.table[:, 3:6]

    @property
    def sensor(self) -> Sensor:
        """The columns of `sensors` by name, each [satellites]."""
        return Sensor(*self.sensors.T)

    @cached_property
    def tiles(self) -> Tiles:
        """The targets in tiles of neighbors, as the kernels take them."""
        return Tiles.of(self.table)

    @cached_property
    def needs_daylight(self) -> bool:
        return bool(np.any(self.sensor.sin_min_sun > -1))

    @cached_property
    def has_blind_zones(self) -> bool:
        """Whether a rule takes access away inside a footprint, as a horizon or a look side does."""
        return has_keep_out_zones(self.table, self.sensors)

    @cached_property
    def is_broadside(self) -> bool:
        """Whether a radar images only as it passes abeam of a target."""
        return bool(np.any(self.sensor.broadside))

    @cached_property
    def needs_normals(self) -> bool:
        """Whether access depends on the direction of flight, as it does for a radar."""
        return self.is_broadside or bool(np.any(self.sensor.side))

    @cached_property
    def longest_duration_min(self) -> float:
        """The longest minimum duration of a pass that any sensor has."""
        return float(np.max(self.sensor.duration_min, initial=0.0))

    @property
    def needs_motion(self) -> bool:
        """Whether access at one moment depends on the positions before and after."""
        return self.needs_normals or self.longest_duration_min > 0

    @property
    def fits_triton(self) -> bool:
        """Whether the kernels for a GPU have all of its rules of access."""
        has_horizon = self.table.shape[1] > SITE_COLUMNS
        return not (has_horizon or self.longest_duration_min or self.fold > _TRITON_MAX_FOLD)

    def masks_rad(self, sensor_mask_rad: AnyArray) -> Floats:
        """Return each target's elevation mask, [..., targets]: its own, or else the sensor's."""
        own_mask_rad, takes_sensor_mask = self.table[:, 6], self.table[:, 8]
        return np.asarray(own_mask_rad + takes_sensor_mask * sensor_mask_rad)

    def tracks(
        self, positions: AnyArray, dt_min: float, xp: ModuleType = np, approximate: bool = False
    ) -> AnyArray:
        """Append to positions [..., 3, times] the rows that the kernels need if access depends on motion.

        Those are the normal to the direction of flight and, for a minimum duration, the ground track's
        angular velocity. With `approximate`, the kernels do without the second, and narrow the footprint.
        """
        needs_turns = self.longest_duration_min > 0 and not approximate
        if not (self.needs_normals or needs_turns):
            return positions
        rows = [positions, flight_normals(xp, positions, dt_min, self.is_broadside)]
        if needs_turns:
            rows.append(ground_track_rates(xp, positions, dt_min))
        return xp.concatenate(rows, axis=-2)

    def with_sensors(self, rows: list[int] | slice) -> "Objective":
        return replace(self, sensors=self.sensors[rows])

    def take(self, index: Ints) -> "Objective":
        """Return the objective with only these targets, which keep their weights."""
        return replace(self, sites=self.sites.take(index), table=self.table[index], weight=self.weight[index])

    def thinned(self, count: int | None, shift: float = 0.5) -> "Objective":
        """Return at most `count` targets that stand for all: a sample by weight, stratified by place.

        Each `shift` from 0 to 1 gives another sample.
        """
        if count is None or count >= len(self):
            return self
        # For a worst case every target is as likely to be drawn, and keeps its weight for the coverage.
        odds = (self.weight > 0).astype(float) if self.is_worst_case else self.weight
        order = self.tiles.order
        cumulative = np.cumsum(odds[order])
        # Irregular offsets keep the sample from falling in step with a regular grid.
        offsets = (shift + np.arange(count) * GOLDEN_RATIO) % 1
        quantiles = (np.arange(count) + offsets) / count * cumulative[-1]
        index, draws = np.unique(order[np.searchsorted(cumulative, quantiles)], return_counts=True)
        weight = draws * (self.weight[index] / odds[index])
        return replace(self.take(index), weight=weight / weight.sum())

    def spread_in_longitude(self, count: int, shift: float) -> "Objective":
        """Return at most `count` targets, with each tile of them turned to a longitude of its own.

        Where a ground track does not repeat, a target's longitude makes no difference over a life. So the
        tiles stand for as many days, at the cost of one. A few targets are repeated to fill the count.
        """
        sample = self.thinned(count)
        copies = max(1, count // len(sample))
        if copies == 1 and abs(sample.weight @ np.exp(1j * np.radians(sample.sites.lon_deg))) < 0.5:
            return sample  # they lie all round the Earth already, and more evenly than turned tiles would
        spread = sample.take(np.tile(sample.tiles.order, copies))
        tile = np.arange(len(spread)) // min(len(sample), WIDTH)
        turns = (shift + tile * GOLDEN_RATIO) % 1
        table = spread.table.copy()
        table[:, :3] = earth_fixed(spread.site_positions, -2 * np.pi * turns)
        table[:, 3:6] = earth_fixed(spread.site_verticals, -2 * np.pi * turns)
        sites = replace(spread.sites, lon_deg=(spread.sites.lon_deg + 360 * turns + 180) % 360 - 180)
        return replace(spread, sites=sites, table=table, weight=spread.weight / copies)


def build_objectives(settings: Settings, layout: Layout, fixed: int) -> tuple[Objective, ...]:
    """Build the main objective and then the extra ones, for a design and `fixed` further satellites."""
    fleet = settings, layout, fixed
    objectives = [_build(MAIN_OBJECTIVE, settings.targets, settings.sensor, settings.objective, *fleet)]
    for name, extra in settings.extra_objectives.items():
        objectives.append(_build(name, extra.targets, extra.sensor, extra, *fleet))
    return tuple(objectives)


def build_downlink(settings: Settings, layout: Layout, fixed: int) -> Objective:
    """Build the ground stations as an objective, so that a contact is found as an access is."""
    stations = settings.downlink.stations()
    antenna = SensorSettings(min_elevation_deg=settings.downlink.min_elevation_deg)
    try:
        return _build("downlink", stations, antenna, LossWeights(), settings, layout, fixed)
    except InputError as error:  # the readers know only the keys of targets
        raise InputError(str(error).replace("targets.", "downlink.")) from None


def sensor_key(name: str) -> str:
    """Return the key under which the settings have this objective's sensor."""
    return "sensor" if name == MAIN_OBJECTIVE else f"extra_objectives.{name}.sensor"


def _build(
    name: str,
    targets: TargetSettings,
    sensor: SensorSettings,
    weights: LossWeights,
    settings: Settings,
    layout: Layout,
    fixed: int,
) -> Objective:
    key = sensor_key(name)
    satellites = len(layout) + fixed
    if sensor.fold > satellites:
        raise InputError(f"{key}.fold: {sensor.fold} is more than the {satellites} satellites. Lower it.")
    if sensor.planes and len(sensor.planes) != layout.planes:
        raise InputError(
            f"{key}.planes: {len(sensor.planes)} planes cannot share the design's {len(layout)} satellites "
            "equally. Give one entry for each plane."
        )
    # A group's own sensor serves only the main objective. The existing fleet has the shared sensor.
    groups = settings.groups if name == MAIN_OBJECTIVE else {}
    plane_optics = [
        sensor.of_plane(plane, groups[group].sensor if group in groups else None)
        for plane, group in enumerate(layout.plane_groups)
    ]
    rows = [sensor_row(optics, sensor.squint) for optics in (*plane_optics, sensor)]
    sensors = np.repeat(rows, [*layout.sizes, fixed], axis=0)

    sites = load_sites(targets)
    if np.any(sites.min_elevation_deg < 0) and np.any(Sensor(*sensors.T).sin_off_nadir > 0):
        raise InputError(
            f"{key}.max_off_nadir_deg: the cone would see through the Earth, as {targets.file} has an "
            f"elevation mask of {np.nanmin(sites.min_elevation_deg):g}°. Raise that to 0, or use swath_km."
        )
    weight = sites.weight / sites.weight.max()  # first, so that the sum cannot overflow
    weight = weight / weight.sum()
    table = site_table(sites, settings.earth, sensor.horizon_deg)
    area = TargetArea(table[weight > 0], sites.region, targets, settings.earth)
    return Objective(name, sites, table, weight, sensors, sensor.fold, weights, area)


def reach_rad(objective: Objective, satellites: Sequence[Satellite], slack_km: float = 0.0) -> Floats:
    """Return the largest radius of each satellite's footprint, as an angle at the Earth's center.

    It is for a sphere and the lowest mask of any target, and ignores blind zones. A satellite may fly up to
    `slack_km` above its apogee or below its perigee.
    """
    motion_rev_day = np.array([satellite.mean_motion_rev_day for satellite in satellites])
    e = np.array([satellite.eccentricity for satellite in satellites])
    return orbit_reach_rad(objective, semi_major_km(motion_rev_day * RAD_MIN_PER_REV_DAY), e, slack_km)


def orbit_reach_rad(objective: Objective, size_km: Floats, e: Floats, slack_km: float) -> Floats:
    """Return `reach_rad` for orbits of these semi-major axes and eccentricities."""
    highest = np.maximum((size_km * (1 + e) + slack_km) / EARTH_RADIUS_KM, 1)
    lowest = np.maximum((size_km * (1 - e) - slack_km) / EARTH_RADIUS_KM, 1)
    sensor = objective.sensor

    _, own_mask_rad, any_takes_sensor_mask = objective.tiles.floor
    mask_rad = np.minimum(own_mask_rad, sensor.mask_rad if any_takes_sensor_mask else np.pi / 2)
    by_mask = np.arccos(np.cos(mask_rad) / highest) - mask_rad

    edge = highest * sensor.sin_off_nadir
    cone = np.arcsin(np.minimum(edge, 1)) - np.arcsin(sensor.sin_off_nadir) + np.arcsin(sensor.sin_half_swath)
    by_cone = np.where((sensor.cos_edge > 0) & (edge < 1), cone, np.pi)

    # A limited range reaches furthest from the lowest point of an orbit.
    max_range = 1 / np.maximum(sensor.per_max_range, 1e-6)
    by_range = np.arccos(((lowest**2 + 1 - max_range**2) / (2 * lowest)).clip(-1, 1))
    return np.minimum(np.minimum(by_mask, by_cone), by_range)


def is_out_of_reach(objective: Objective, satellites: Sequence[Satellite]) -> Bools:
    """Return whether each target lies at a latitude that none of these satellites can ever see."""
    slowest_rev_day = min(satellite.mean_motion_rev_day for satellite in satellites)
    if slowest_rev_day <= MINUTES_PER_DAY / DEEP_SPACE_PERIOD_MIN:
        return np.zeros(len(objective), bool)  # the Moon and the Sun may tilt such an orbit
    latitudes_deg = np.array([90 - abs(90 - satellite.inclination_deg) for satellite in satellites])
    # SGP4 strays up to 50 km from a mean orbit, and the Earth's flattening adds up to 0.3 degrees.
    highest_deg = np.max(latitudes_deg + np.degrees(reach_rad(objective, satellites, 50.0)))
    return np.asarray(np.abs(objective.sites.lat_deg) > highest_deg + 0.3)
