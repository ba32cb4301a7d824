"""Continuous coverage: the minimum elevation of the fold-th highest satellite, over all times and places.

The kernels start from a sample of the targets' area. They follow the worst cells, each a tile of sites at one
time, to their local minima between the sites and between the samples.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.errors import InputError
from orbitune.kernels import elevation as kernel
from orbitune.kernels import threads
from orbitune.loss.terms import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MINUTES_PER_DAY
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, perigee_rate_rad_min
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.term import Metric

LEAST_ELEVATION = "least_elevation_deg"
MARGIN_DEG = "elevation_margin_deg"
_WHERE = "Where and when the elevation margin is smallest."
# The exact form takes so many cells at once, and follows the worst so many of them.
CELLS_IN_SPAN = 300_000
EXACT_FOLLOWED_CELLS = 4000


class LeastElevation(BuiltInTerm):
    """Minus the worst-case margin above the elevation mask, in degrees.

    This suits continuous coverage, where vanishing gaps give no gradient. With `sensor.fold=n`, the n-th
    highest satellite counts. Sensor constraints other than the elevation mask are refused. A region's whole
    area is searched, but `targets=global` ends at 70° latitude by default. The minimum is refined from the
    4,000 worst cells of a grid in place and time, so it is not a proof. Borders are followed to within
    1/1,500 of the region's width.
    """

    metrics = (
        Metric(
            LEAST_ELEVATION,
            "Worst-case elevation",
            "°",
            "higher",
            "worst",
            "The highest satellite's elevation at the worst place and time.",
        ),
        Metric(
            MARGIN_DEG,
            "Elevation margin above the mask",
            "°",
            "higher",
            "worst",
            "The smallest margin at any place and time, which is positive if coverage is continuous.",
        ),
        *(
            Metric(name, f"{label} of the worst-case elevation", unit, "neither", "worst", _WHERE)
            for name, label, unit in (
                ("least_elevation_lat_deg", "Latitude", "°"),
                ("least_elevation_lon_deg", "Longitude", "°"),
                ("least_elevation_day", "Mission day", ""),
            )
        ),
    )
    weight_key = "elevation_weight"
    stands_for = LEAST_ELEVATION
    cost = 3.0
    scale = 20.0

    def check(self, problem: Problem, is_optimized: bool) -> None:
        if key := problem.non_elevation_rule:
            raise InputError(
                f"{key}: the worst-case elevation supports only an elevation mask. Remove this setting."
            )
        if is_optimized and problem.samples < kernel.NODES:
            raise InputError(f"window.samples: the worst-case elevation needs at least {kernel.NODES}.")

    def relaxed(self, orbits: Orbits) -> AnyArray:
        """A soft minimum over samples around the worst points. It runs on the CPU, whatever the back end."""
        from orbitune.loss.relaxed_orbits import with_gradient

        design_km = orbits.earth_fixed_km
        designs, windows, designed = design_km.shape[:3]
        objective, tracks = orbits.targets.packed, ephemerides.grid_tracks(orbits)
        ground = _sample_ground(objective, 4 * len(objective), int(16 * orbits.chance))  # one of 16 samples
        tau_rad = math.radians(orbits.tau_deg) / 4  # minima differ by only tenths of a degree

        # The kernel samples around each minimum, as far in place and in time as the margin changes by tau.
        first, second = tracks[0, :designed, 0], tracks[0, :designed, 1]
        radius = float(np.linalg.norm(first, axis=1).mean())
        width_rad = tau_rad * min(1.0, 1.5 * (radius - 1) / radius + 0.2)
        step_rad = float(np.linalg.norm(second - first, axis=1).mean()) / radius
        scales = tau_rad, width_rad, min(width_rad / max(step_rad, 1e-6), 0.25)

        values = np.empty(len(tracks))
        slopes = np.zeros((len(tracks), designed, 3, tracks.shape[2]))
        masks_rad = np.array(objective.sensor.mask_rad, np.float32)
        search = tracks, masks_rad, objective.fold, ground, _followed_cells(objective)
        threads.spread(kernel.soft_least_margins, len(tracks), *search, scales, values, slopes)
        gradient = design_km.new_tensor(slopes / EARTH_RADIUS_KM).mT.reshape(design_km.shape)
        margins_rad = with_gradient(design_km, design_km.new_tensor(values).view(designs, windows), gradient)
        value = (tau_rad * ((-margins_rad / tau_rad).logsumexp(1) - math.log(windows))).rad2deg()
        orbits.log(MARGIN_DEG, -value)
        return value

    def estimate(self, orbits: Orbits) -> AnyArray:
        objective = orbits.targets.packed
        ground = _sample_ground(objective, 256)
        minima = _find_minima(objective, ephemerides.grid_tracks(orbits), ground, _followed_cells(objective))
        return -np.degrees(minima[:, kernel.MARGIN]).reshape(orbits.designs, -1).min(1)

    def exact(self, orbits: Orbits) -> AnyArray:
        return -self.measure(orbits)[MARGIN_DEG]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        fleets = orbits.fleets
        assert fleets
        worst = orbits.once(self, lambda: find_worst_point(orbits.targets.packed, fleets, *orbits.window_min))
        return {metric.name: np.array([value]) for metric, value in zip(self.metrics, worst, strict=True)}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return -metrics[MARGIN_DEG]


class WorstPoint(NamedTuple):
    """The worst place and moment of a window, in the order of the term's metrics."""

    elevation_deg: float
    margin_deg: float
    lat_deg: float
    lon_deg: float
    day: float


def find_worst_point(
    objective: Objective, fleets: Sequence[Fleet], start_min: float, length_min: float
) -> WorstPoint:
    """Find the place and the moment at which the margin above the mask is smallest."""
    ground = objective.area.sample(exact_site_count(objective))
    # In a step, the fastest satellite moves by 2.5 degrees over the ground.
    rates_rad_min = [
        perigee_rate_rad_min(satellite.mean_motion_rev_day * RAD_MIN_PER_REV_DAY, satellite.eccentricity)
        for fleet in fleets
        for satellite in fleet.satellites
    ]
    rate_rad_min = max(rates_rad_min, default=0.0) + EARTH_RATE_RAD_MIN
    steps = max(8, math.ceil(length_min * rate_rad_min / math.radians(2.5)))
    steps_in_span = min(
        CELLS_IN_SPAN // len(ground.tiles), ephemerides.POSITIONS_IN_SPAN // len(objective.sensors)
    )
    minima = []
    for span in np.array_split(np.arange(steps), math.ceil(steps / max(steps_in_span, 16))):
        minutes = start_min + np.append(span, span[-1] + 1) * (length_min / steps)
        tracks = np.nan_to_num(ephemerides.earth_fixed_tracks(fleets, minutes)).astype(np.float32)
        (minimum,) = _find_minima(objective, tracks[None], ground, EXACT_FOLLOWED_CELLS)
        minimum[kernel.TIME] = np.interp(minimum[kernel.TIME], np.arange(len(minutes)), minutes)
        minima.append(minimum)
    worst = min(minima, key=lambda minimum: minimum[kernel.MARGIN])
    x, y, z = worst[1:4]  # the place's vertical
    return WorstPoint(
        elevation_deg=math.degrees(worst[kernel.ELEVATION]),
        margin_deg=math.degrees(worst[kernel.MARGIN]),
        lat_deg=math.degrees(math.atan2(z, math.hypot(x, y))),
        lon_deg=math.degrees(math.atan2(y, x)),
        day=worst[kernel.TIME] / MINUTES_PER_DAY,
    )


def exact_site_count(objective: Objective) -> int | None:
    """Return how many sites of an area the exact form starts from, or None for all those of a list."""
    return int(np.clip(64 * len(objective.sensors), 1024, 4096)) if objective.area.is_continuous else None


def _find_minima(objective: Objective, tracks: Floats, ground: kernel.SearchArea, cells: int) -> Floats:
    """Return the kernel's row for each fleet's worst place, from tracks [fleets, satellites, times, 3]."""
    search = tracks, np.array(objective.sensor.mask_rad, np.float32), objective.fold, ground, cells
    minima = np.empty((len(tracks), 6))
    threads.spread(kernel.least_margins, len(tracks), *search, minima)
    return minima


def _sample_ground(objective: Objective, count: int, seed: int = 0) -> kernel.SearchArea:
    """Return about `count` sites of the area, but enough that each hole between footprints has one."""
    return objective.area.sample(int(np.clip(max(count, 8 * len(objective.sensors)), 128, 1024)), seed)


def _followed_cells(objective: Objective) -> int:
    """At an optimum, about as many places are equally bad as the design has coordinates."""
    return min(64 + 8 * len(objective.sensors), 2000)
