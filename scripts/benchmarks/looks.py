"""Choose looks within a fleet's passes, so that no gap is too long and each satellite has time to slew.

A gap runs between the middles of two looks at a target, or to an end of the window. The choice is an integer
program, with one variable for each of several possible looks in every pass.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, eye_array, hstack

MAX_NODES = 2000  # of the branch and bound, after which the best schedule so far is taken


class Pass(NamedTuple):
    """The looks that one pass allows. At most one of them is taken."""

    satellite: int
    target: int
    duration_s: float  # of a look
    middles_s: np.ndarray  # [looks], rising
    directions: np.ndarray  # [looks, 3]: inertial unit vectors from the satellite to the target, at those


class Look(NamedTuple):
    satellite: int
    target: int
    start_s: float
    end_s: float


class Agility(NamedTuple):
    rate_deg_s: float
    acceleration_deg_s2: float
    settling_s: float

    def slew_s(self, angle_deg: np.ndarray) -> np.ndarray:
        """Return the time from rest to rest, with settling. A short slew never reaches the greatest rate."""
        peak_deg_s = np.minimum(self.rate_deg_s, np.sqrt(angle_deg * self.acceleration_deg_s2))
        coast_deg = angle_deg - peak_deg_s**2 / self.acceleration_deg_s2
        return 2 * peak_deg_s / self.acceleration_deg_s2 + coast_deg / self.rate_deg_s + self.settling_s


def schedule(
    passes: Sequence[Pass], gaps_s: Sequence[float], window_s: float, agility: Agility
) -> list[Look]:
    """Return looks that keep each target's gap within its limit, or else that come nearest to it."""
    looks = [
        Look(one.satellite, one.target, middle - one.duration_s / 2, middle + one.duration_s / 2)
        for one in passes
        for middle in one.middles_s.tolist()
    ]
    if not looks:
        return []
    needed = _incidence(list(_stretches(looks, gaps_s, window_s)), len(looks))
    exclusive = _incidence(list(_conflicts(passes, agility)), len(looks))

    # After the looks comes a variable for each stretch, which is 1 if it has no look. Their sum is minimized.
    stretches = needed.shape[0]
    is_look = np.arange(len(looks) + stretches) < len(looks)
    constraints = [
        LinearConstraint(hstack([needed, eye_array(stretches)]), lb=1),
        LinearConstraint(hstack([exclusive, csr_array((exclusive.shape[0], stretches))]), ub=1),
    ]
    solution = milp(
        1.0 - is_look,
        integrality=is_look,
        bounds=Bounds(0, 1),
        constraints=constraints,
        options={"node_limit": MAX_NODES},
    )
    return [looks[n] for n in np.flatnonzero(is_look & (solution.x > 0.5))]


def _stretches(looks: list[Look], gaps_s: Sequence[float], window_s: float) -> Iterator[np.ndarray]:
    """Yield sets of looks of which one must be taken: those within the limit after 0, or after any look."""
    targets = np.array([look.target for look in looks])
    middles_s = np.array([(look.start_s + look.end_s) / 2 for look in looks])
    for target, gap_s in enumerate(gaps_s):
        own = np.flatnonzero(targets == target)
        for after_s in (0, *middles_s[own]):
            if after_s + gap_s < window_s:
                yield own[(after_s < middles_s[own]) & (middles_s[own] <= after_s + gap_s)]


def _conflicts(passes: Sequence[Pass], agility: Agility) -> Iterator[np.ndarray]:
    """Yield sets of looks of which at most one may be taken."""
    ends = np.cumsum([len(one.middles_s) for one in passes])
    indices = np.split(np.arange(ends[-1]), ends[:-1])
    yield from indices
    for (first, first_looks), (second, second_looks) in combinations(zip(passes, indices, strict=True), 2):
        if first.satellite != second.satellite:
            continue
        between_s = np.abs(first.middles_s[:, None] - second.middles_s)
        between_s = between_s - (first.duration_s + second.duration_s) / 2
        angle_deg = np.degrees(np.arccos(np.clip(first.directions @ second.directions.T, -1, 1)))
        for look, is_too_near in zip(first_looks, between_s < agility.slew_s(angle_deg), strict=True):
            if is_too_near.any():
                yield np.append(second_looks[is_too_near], look)


def _incidence(sets: list[np.ndarray], columns: int) -> csr_array:
    """Return a matrix with a row for each set, and a 1 in the column of each of its members."""
    starts = np.cumsum([0, *map(len, sets)])
    members = np.concatenate([np.zeros(0, int), *sets])
    return csr_array((np.ones(len(members)), members, starts), shape=(len(sets), columns))
