"""Terms of the loss that depend on the orbits alone. Each gives a cost for each design."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats, Ints
from orbitune.kernels.encounters import DISTANCE, OTHER, TIME, find_encounters
from orbitune.orbits import differentiable
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.delta_v import delta_v_km_s
from orbitune.orbits.elements import Elements
from orbitune.orbits.tracks import Propagator
from orbitune.problem.problem import DesignProblem

Penalty: TypeAlias = Callable[[Elements], Tensor]

_SEARCH_STEP_MIN = 2.0
_MARGIN = 1.2  # a penalty settles a little inside its limit, so it aims beyond the user's
_STIFFNESS = 20.0  # per radian of overlap, relative to the objectives' weights
_TIMING_S = 5.0  # how far the time of an encounter may be corrected


def penalties(problem: DesignProblem, propagator: Propagator) -> list[Penalty]:
    """The terms that the settings turn on."""
    limits, terms = problem.settings.penalties, list[Penalty]()
    if limits.delta_v_weight and (altitude_km := limits.dropoff_altitude_km) is not None:
        dropoff = altitude_km, limits.dropoff_inclination_deg
        terms.append(
            lambda elements: limits.delta_v_weight * delta_v_km_s(torch, elements, *dropoff).mean(-1)
        )
    if limits.min_distance_km:
        terms.append(SeparationPenalty(problem, propagator, _MARGIN * limits.min_distance_km))
    return terms


class SeparationPenalty:
    """The square of how far each satellite's closest approach in each window falls short of a distance.

    Encounters are found without gradients. Their times then stay put, as a minimum has no slope in time.
    """

    def __init__(self, problem: DesignProblem, propagator: Propagator, distance_km: float) -> None:
        self.problem, self.propagator, self.distance_km = problem, propagator, distance_km
        self.samples = math.ceil(problem.length_min / _SEARCH_STEP_MIN) + 1
        self.dt_min = problem.length_min / (self.samples - 1)
        self.fixed = [
            problem.fleet.teme_km(start + self.dt_min * np.arange(self.samples))
            for start in problem.starts_min
        ]
        weights = sum(
            objective.weights.coverage_weight + 10 * objective.weights.revisit_weight
            for objective in problem.objectives
        )
        self.weight = _STIFFNESS * weights * distance_km / EARTH_RADIUS_KM

    def __call__(self, elements: Elements) -> Tensor:
        designs, own = elements.raan_rad.shape
        cost = elements.raan_rad.new_zeros(designs)
        design, pairs, minutes = self._encounters(elements)
        if not len(design):
            return cost
        coefficients, angles = self.propagator.inputs(elements)
        rows, is_own = (design * own + np.minimum(pairs, own - 1)).ravel(), pairs[1] < own
        times = torch.as_tensor(np.tile(minutes, 2)[:, None], device=cost.device)
        states = differentiable.states(coefficients[:, rows], [angle[rows] for angle in angles], times)
        one, other = states[:, 0].chunk(2)
        fixed = other.new_tensor(self._fixed_states(pairs[1] - own, minutes))
        apart, closing = (one - other.where(other.new_tensor(is_own).bool()[:, None, None], fixed)).unbind(1)
        wait_s = -(apart * closing).sum(-1) / (closing.square().sum(-1) + 1e-12)
        miss = apart + wait_s.detach().clamp(-_TIMING_S, _TIMING_S)[:, None] * closing
        shortfall = (1 - (miss.square().sum(-1) + 1e-6).sqrt() / self.distance_km).relu()
        return cost.index_add(
            0, torch.as_tensor(design, device=cost.device), self.weight * shortfall.square()
        )

    def _encounters(self, elements: Elements) -> tuple[Ints, Ints, Floats]:
        """Each one's design, pair of satellites ([2, encounters], the fleet's numbered last) and time."""
        starts_min, designs = self.problem.starts_min, len(elements.raan_rad)
        with torch.no_grad():
            tracks = self.propagator.teme_km(elements, starts_min, self.dt_min, self.samples).cpu().numpy()
        nearest = np.full((len(starts_min), designs, self.problem.space.satellites, 3), np.inf)
        for w, fixed in enumerate(self.fixed):
            for d, moving in enumerate(np.split(tracks[w], designs)):
                positions = np.concatenate([moving.transpose(2, 0, 1), fixed.transpose(1, 0, 2)], axis=1)
                find_encounters(
                    np.ascontiguousarray(positions), len(moving), self.distance_km, False, nearest[w, d]
                )
        window, design, one = found = np.nonzero(np.isfinite(nearest[..., DISTANCE]))
        pairs = np.stack([one, nearest[found][:, OTHER].astype(int)])
        return design, pairs, np.take(starts_min, window) + self.dt_min * nearest[found][:, TIME]

    def _fixed_states(self, index: Ints, minutes: Floats) -> Floats:
        """[encounters, 2, 3]: position and velocity where the index is not negative."""
        states = np.zeros((len(index), 2, 3))
        for row in np.flatnonzero(index >= 0):
            satellite = self.problem.fleet.satellites[index[row]]
            since_epoch_min = minutes[row] + (self.problem.start - satellite.epoch).total_seconds() / 60
            states[row] = satellite.satrec().sgp4_tsince(since_epoch_min)[1:]
        return np.nan_to_num(states)
