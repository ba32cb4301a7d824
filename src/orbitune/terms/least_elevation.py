"""Continuous coverage: the least elevation of the fold-th highest satellite, over all times and places."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels import threads
from orbitune.kernels.access import Sensor
from orbitune.kernels.elevation import Ground
from orbitune.kernels.least_margin import ELEVATION, MARGIN, TIME, least_margins, soft_least_margins
from orbitune.metrics import ephemerides
from orbitune.metrics.tracks import fastest_rad_min, tracks_of
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN, MINUTES_PER_DAY
from orbitune.problem.places import DRAWS
from orbitune.problem.problem import Problem
from orbitune.term import Metric, Term
from orbitune.terms.true_orbits import ExportedOrbits, GridOrbits, with_fixed_fleet

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.relaxed.orbits import RelaxedOrbits

_TAU_SHARE = 0.25  # of the coverage's temperature, since a minimum is told apart by tenths of a degree
_STEP_RAD = math.radians(2.5)  # of the fastest satellite's motion, between the exact form's samples
_CELLS_IN_SPAN = 300_000
_FOLLOWED = 4000  # cells of each span, in the exact form
MARGIN_DEG = "elevation_margin_deg"


class LeastElevation(Term):
    """Minus the least margin above the mask, in degrees. Coverage has no gap if that margin is positive."""

    has_natural_zero = True
    metrics = (
        Metric("least_elevation_deg", "Least elevation", "°", "higher", "worst"),
        Metric(MARGIN_DEG, "Its margin above the mask", "°", "higher", "worst"),
        Metric("least_elevation_lat_deg", "Its latitude", "°", "neither", "worst"),
        Metric("least_elevation_lon_deg", "Its longitude", "°", "neither", "worst"),
        Metric("least_elevation_day", "Its day of the mission", "", "neither", "worst"),
    )

    def __init__(self, problem: Problem) -> None:
        objective, self._places = problem.objectives[0], problem.places
        self._masks_rad = np.array(Sensor(*objective.sensors.T).mask_rad, np.float32)
        self._fold, self._satellites = objective.fold, len(objective.sensors)

    def relaxed(self, orbits: "RelaxedOrbits") -> "Tensor":
        import torch

        from orbitune.relaxed.soft_metrics import KnownGradient

        batch, moving = orbits.batch, orbits.ephemeris.moving
        own = moving.detach().cpu().numpy()
        tracks, tau = with_fixed_fleet(own, batch.grid), _TAU_SHARE * math.radians(batch.temperatures[0][0])
        ground = self._ground(4 * len(batch.objectives[0]), int(DRAWS * batch.chance))
        # Near the horizon, the elevation changes this many times as fast as the angle at the Earth's centre.
        radius = float(np.linalg.norm(own[0, 0, :, :, 0], axis=1).mean())
        width_rad = tau * min(1.0, 1.5 * (radius - 1) / radius + 0.2)
        motion_rad = max(float(np.linalg.norm(np.diff(own[0, 0, :, :, :2]), axis=1).mean()) / radius, 1e-6)
        scales = tau, width_rad, min(width_rad / motion_rad, 0.25)

        values, gradients = np.empty(len(tracks)), np.zeros((len(tracks), *own.shape[2:]))
        given = tracks, self._masks_rad, self._fold, ground, self._cells, scales
        threads.spread(soft_least_margins, len(tracks), *given, values, gradients)
        margins = KnownGradient.apply(
            moving,
            moving.new_tensor(values).view(own.shape[:2]),
            moving.new_tensor(gradients).view(own.shape),
        )
        value = torch.rad2deg(tau * (torch.logsumexp(-margins / tau, 0) - math.log(len(own))))
        orbits.soft[MARGIN_DEG] = -value.detach().cpu().numpy()
        return value

    def estimate(self, orbits: GridOrbits) -> AnyArray:
        found = self._least(with_fixed_fleet(orbits.positions(), orbits.grid), self._ground(256), self._cells)
        return -np.degrees(found[:, MARGIN]).reshape(-1, orbits.designs).min(0)

    def exact(self, orbits: ExportedOrbits) -> AnyArray:
        return -self.measure(orbits)[MARGIN_DEG]

    def measure(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        return orbits.remembered(self, lambda: self._verified(orbits))

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return -metrics[MARGIN_DEG]

    def _verified(self, orbits: ExportedOrbits) -> dict[str, AnyArray]:
        problem, (start_min,) = orbits.problem, orbits.problem.starts_min
        fleets = problem.design_in(orbits.design, start_min), problem.fleet_in(start_min)
        count = int(np.clip(64 * self._satellites, 1024, 4096)) if self._places.is_area else None
        ground, rate = self._places.drawn(count), max(map(fastest_rad_min, fleets))
        steps = max(8, math.ceil(problem.length_min * (rate + EARTH_RATE_RAD_MIN) / _STEP_RAD))
        size = min(_CELLS_IN_SPAN // len(ground.tiles), ephemerides.POSITIONS_IN_SPAN // self._satellites)
        found = []
        for span in np.array_split(np.arange(steps), math.ceil(steps / max(size, 16))):
            minutes = start_min + np.append(span, span[-1] + 1) * (problem.length_min / steps)
            tracks = tracks_of(fleets, minutes)[None].astype(np.float32)
            (row,) = self._least(tracks, ground, _FOLLOWED)
            row[TIME] = np.interp(row[TIME], np.arange(len(minutes)), minutes)
            found.append(row)
        worst = min(found, key=lambda row: row[MARGIN])
        x, y, z = worst[1:4]
        angles = np.degrees(
            [worst[ELEVATION], worst[MARGIN], math.atan2(z, math.hypot(x, y)), math.atan2(y, x)]
        )
        values = np.append(angles, worst[TIME] / MINUTES_PER_DAY)
        return {metric.name: value for metric, value in zip(self.metrics, values[:, None], strict=True)}

    def _least(self, tracks: Floats, ground: Ground, cells: int) -> Floats:
        found = np.empty((len(tracks), 6))
        threads.spread(least_margins, len(tracks), tracks, self._masks_rad, self._fold, ground, cells, found)
        return found

    def _ground(self, count: int, draw: int = 0) -> Ground:
        """Enough sites that each gap between footprints has one."""
        return self._places.drawn(int(np.clip(max(count, 8 * self._satellites), 128, 1024)), draw)

    @property
    def _cells(self) -> int:
        """At an optimum, about as many places are equally bad as the design has coordinates."""
        return min(64 + 8 * self._satellites, 2000)
