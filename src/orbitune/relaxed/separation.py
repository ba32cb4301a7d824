"""The relaxed penalty on satellites that pass too close."""

import math

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats, Ints
from orbitune.kernels.encounters import DISTANCE, OTHER, TIME, find_encounters
from orbitune.orbits import differentiable
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements
from orbitune.orbits.propagator import Propagator
from orbitune.problem.problem import Problem

_SEARCH_STEP_MIN = 2.0
_STIFFNESS = 20.0  # per radian of overlap, relative to the scale of the other terms
_TIMING_S = 5.0  # how far the time of an encounter may be corrected


class SeparationPenalty:
    """The square of how far each satellite's closest approach in each window falls short of a distance.

    Encounters are found without gradients. Their times then stay put, as a minimum has no slope in time.
    """

    def __init__(
        self, problem: Problem, propagator: Propagator, distance_km: float, scale: float = 1.0
    ) -> None:
        self.problem, self.propagator, self.distance_km = problem, propagator, distance_km
        self.samples = math.ceil(problem.length_min / _SEARCH_STEP_MIN) + 1
        self.dt_min = problem.length_min / (self.samples - 1)
        self.fleets = [problem.fleet_in(start_min) for start_min in problem.starts_min]
        self.weight = _STIFFNESS * scale * distance_km / EARTH_RADIUS_KM

    def __call__(self, elements: Elements) -> Tensor:
        designs, own = elements.raan_rad.shape
        cost = elements.raan_rad.new_zeros(designs)
        window, design, pairs, minutes = self._encounters(elements)
        if not len(design):
            return cost
        coefficients, angles, origin_min = self.propagator.inputs(elements, self.problem.starts_min[0])
        rows, is_own = (design * own + np.minimum(pairs, own - 1)).ravel(), pairs[1] < own
        times = torch.as_tensor(np.tile(minutes - origin_min, 2)[:, None], device=cost.device)
        states = differentiable.states(coefficients[:, rows], [angle[rows] for angle in angles], times)
        one, other = states[:, 0].chunk(2)
        fixed = other.new_tensor(self._fixed_states(window, pairs[1] - own, minutes))
        apart, closing = (one - other.where(other.new_tensor(is_own).bool()[:, None, None], fixed)).unbind(1)
        wait_s = -(apart * closing).sum(-1) / (closing.square().sum(-1) + 1e-12)
        miss = apart + wait_s.detach().clamp(-_TIMING_S, _TIMING_S)[:, None] * closing
        shortfall = (1 - (miss.square().sum(-1) + 1e-6).sqrt() / self.distance_km).relu()
        return cost.index_add(
            0, torch.as_tensor(design, device=cost.device), self.weight * shortfall.square()
        )

    def _encounters(self, elements: Elements) -> tuple[Ints, Ints, Ints, Floats]:
        """Each one's window, design, pair ([2, encounters], the fleet's numbered last) and time."""
        starts_min, (designs, own) = self.problem.starts_min, elements.raan_rad.shape
        with torch.no_grad():
            tracks = self.propagator.teme_km(elements, starts_min, self.dt_min, self.samples).cpu().numpy()
        nearest = np.full((len(starts_min), designs, own, 3), np.inf)
        for w, fleet in enumerate(self.fleets):
            fixed = fleet.teme_km(starts_min[w] + self.dt_min * np.arange(self.samples))
            for d, moving in enumerate(np.split(tracks[w], designs)):
                positions = np.concatenate([moving.transpose(2, 0, 1), fixed.transpose(1, 0, 2)], axis=1)
                find_encounters(
                    np.ascontiguousarray(positions), len(moving), self.distance_km, False, nearest[w, d]
                )
        window, design, one = found = np.nonzero(np.isfinite(nearest[..., DISTANCE]))
        pairs = np.stack([one, nearest[found][:, OTHER].astype(int)])
        return window, design, pairs, np.take(starts_min, window) + self.dt_min * nearest[found][:, TIME]

    def _fixed_states(self, window: Ints, index: Ints, minutes: Floats) -> Floats:
        """[encounters, 2, 3]: position and velocity where the index is not negative."""
        states = np.zeros((len(index), 2, 3))
        for row in np.flatnonzero(index >= 0):
            satellite = self.fleets[window[row]].satellites[index[row]]
            since_epoch_min = minutes[row] + (self.problem.start - satellite.epoch).total_seconds() / 60
            states[row] = satellite.satrec().sgp4_tsince(since_epoch_min)[1:]
        return np.nan_to_num(states)
