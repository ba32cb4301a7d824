"""Continuous coverage: the least elevation of the fold-th highest satellite, over all times and places.

The least margin above the mask of the fold-th highest satellite, over all times and places.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels import threads
from orbitune.kernels.access import Sensor
from orbitune.kernels.elevation import ELEVATION, MARGIN, TIME, Ground, least_margins, soft_least_margins
from orbitune.loss.total import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.metrics.ephemerides import fastest_rad_min, tracks_of, with_fixed_fleet
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective
from orbitune.problem.places import DRAWS
from orbitune.problem.view import Orbits
from orbitune.term import Metric

_STEP_RAD = math.radians(2.5)  # of the fastest satellite's motion, between the exact form's samples
_CELLS_IN_SPAN = 300_000
_FOLLOWED = 4000  # cells of each span, in the exact form


class Least(NamedTuple):
    """The worst place and moment of a window."""

    elevation_deg: float
    margin_deg: float
    lat_deg: float
    lon_deg: float
    day: float


def exact_sites(objective: Objective) -> int | None:
    """How many sites of an area the exact form starts from. Of a list it takes all."""
    return int(np.clip(64 * len(objective.sensors), 1024, 4096)) if objective.places.is_area else None


def least_in_window(
    objective: Objective, fleets: Sequence[Fleet], start_min: float, length_min: float
) -> Least:
    satellites, ground = len(objective.sensors), objective.places.drawn(exact_sites(objective))
    rate = max(map(fastest_rad_min, fleets))
    steps = max(8, math.ceil(length_min * (rate + EARTH_RATE_RAD_MIN) / _STEP_RAD))
    size = min(_CELLS_IN_SPAN // len(ground.tiles), ephemerides.POSITIONS_IN_SPAN // satellites)
    found = []
    for span in np.array_split(np.arange(steps), math.ceil(steps / max(size, 16))):
        minutes = start_min + np.append(span, span[-1] + 1) * (length_min / steps)
        (row,) = _least(objective, tracks_of(fleets, minutes)[None].astype(np.float32), ground, _FOLLOWED)
        row[TIME] = np.interp(row[TIME], np.arange(len(minutes)), minutes)
        found.append(row)
    worst = min(found, key=lambda row: row[MARGIN])
    x, y, z = worst[1:4]
    angles = worst[ELEVATION], worst[MARGIN], math.atan2(z, math.hypot(x, y)), math.atan2(y, x)
    return Least._make((*map(math.degrees, angles), worst[TIME] / MINUTES_PER_DAY))


def rough_margins_rad(objective: Objective, tracks: Floats) -> Floats:
    """[fleets], from tracks [fleets, satellites, times, 3]."""
    return _least(objective, tracks, _ground(objective, 256), _cells(objective))[:, MARGIN]


def soft_margins_rad(
    objective: Objective, tracks: Floats, own: int, tau_rad: float, chance: float
) -> tuple[Floats, Floats]:
    """The soft minimum [fleets], and its gradient [fleets, own, 3, times] in the first satellites' tracks."""
    ground = _ground(objective, 4 * len(objective), int(DRAWS * chance))
    # Near the horizon, the elevation changes this many times as fast as the angle at the Earth's centre.
    radius = float(np.linalg.norm(tracks[0, :own, 0], axis=1).mean())
    width_rad = tau_rad * min(1.0, 1.5 * (radius - 1) / radius + 0.2)
    motion_rad = float(np.linalg.norm(tracks[0, :own, 1] - tracks[0, :own, 0], axis=1).mean()) / radius
    scales = tau_rad, width_rad, min(width_rad / max(motion_rad, 1e-6), 0.25)
    values, gradients = np.empty(len(tracks)), np.zeros((len(tracks), own, 3, tracks.shape[2]))
    given = tracks, _masks_rad(objective), objective.fold, ground, _cells(objective), scales
    threads.spread(soft_least_margins, len(tracks), *given, values, gradients)
    return values, gradients


def _least(objective: Objective, tracks: Floats, ground: Ground, cells: int) -> Floats:
    found = np.empty((len(tracks), 6))
    threads.spread(
        least_margins, len(tracks), tracks, _masks_rad(objective), objective.fold, ground, cells, found
    )
    return found


def _masks_rad(objective: Objective) -> Floats:
    return np.array(Sensor(*objective.sensors.T).mask_rad, np.float32)


def _ground(objective: Objective, count: int, draw: int = 0) -> Ground:
    """Enough sites that each gap between footprints has one."""
    return objective.places.drawn(int(np.clip(max(count, 8 * len(objective.sensors)), 128, 1024)), draw)


def _cells(objective: Objective) -> int:
    """At an optimum, about as many places are equally bad as the design has coordinates."""
    return min(64 + 8 * len(objective.sensors), 2000)


_TAU_SHARE = 0.25  # of the coverage's temperature, since a minimum is told apart by tenths of a degree
MARGIN_DEG = "elevation_margin_deg"


class LeastElevation(BuiltInTerm):
    """Minus the least margin above the mask, in degrees. Coverage has no gap if that margin is positive."""

    metrics = (
        Metric("least_elevation_deg", "Least elevation", "°", "higher", "worst"),
        Metric(MARGIN_DEG, "Its margin above the mask", "°", "higher", "worst"),
        Metric("least_elevation_lat_deg", "Its latitude", "°", "neither", "worst"),
        Metric("least_elevation_lon_deg", "Its longitude", "°", "neither", "worst"),
        Metric("least_elevation_day", "Its day of the mission", "", "neither", "worst"),
    )
    stands_for, cost, scale = metrics[0].name, 3.0, 20.0
    has_natural_zero = uses_numpy = True
    is_penalty = False
    weight_key = "elevation_weight"

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.loss.soft_orbits import with_gradient

        own_km, tau = orbits.earth_fixed_km, _TAU_SHARE * math.radians(orbits.tau_deg)
        tracks = with_fixed_fleet(own_km.detach().cpu().numpy(), orbits.fixed_km.cpu().numpy())
        values, slopes = soft_margins_rad(orbits.targets.packed, tracks, own_km.shape[2], tau, orbits.chance)
        gradient = own_km.new_tensor(slopes / EARTH_RADIUS_KM).mT.reshape(own_km.shape)
        margins = with_gradient(own_km, own_km.new_tensor(values).view(own_km.shape[:2]), gradient)
        value = (tau * ((-margins / tau).logsumexp(1) - math.log(margins.shape[1]))).rad2deg()
        orbits.log(MARGIN_DEG, -value)
        return value

    def estimate(self, orbits: Orbits) -> AnyArray:
        tracks = with_fixed_fleet(orbits.earth_fixed_km, orbits.fixed_km)
        return (
            -np.degrees(rough_margins_rad(orbits.targets.packed, tracks)).reshape(orbits.designs, -1).min(1)
        )

    def exact(self, orbits: Orbits) -> AnyArray:
        return -self.measure(orbits)[MARGIN_DEG]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        given = orbits.targets.packed, orbits.fleets or (), *orbits.window_min
        least = orbits.once(self, lambda: least_in_window(*given))
        return {metric.name: np.array([value]) for metric, value in zip(self.metrics, least, strict=True)}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return -metrics[MARGIN_DEG]
