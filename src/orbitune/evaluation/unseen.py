"""The targets that are never seen. A narrow swath may miss one on every test day, and see it on another."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Ints
from orbitune.evaluation.budget import passes_cost_s
from orbitune.metrics.verified import Gaps, verify
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, MINUTES_PER_DAY
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Flight, Problem
from orbitune.problem.reach import reach_rad

_BUDGET_S = 4.0
_WINDOWS_AT_ONCE = 16
# These allow for the Earth's flattening, and for SGP4's departures from a mean orbit.
_SLACK_KM, _SLACK_DEG = 50.0, 0.3


class Unseen(NamedTuple):
    targets: Ints
    is_certain: bool  # False if some of the life was left unsearched


def unseen_in_life(
    problem: Problem, design: Sequence[Satellite], n: int, tested: Gaps, flight: Flight
) -> Unseen:
    """Look through the whole life for the targets of objective `n` that the test days missed."""
    objective, missed = problem.objectives[n], np.flatnonzero(tested.is_unseen)
    if not len(missed) or problem.lifetime_min <= problem.length_min:
        return Unseen(missed, True)
    lat_deg = np.abs(objective.sites.lat_deg)
    plain_deg, utmost_deg = _highest_latitudes_deg(problem, design, n)
    is_beyond = lat_deg[missed] > utmost_deg
    problem = problem.lasting(min(MINUTES_PER_DAY, problem.lifetime_min) / 60)
    sought, count = missed[~is_beyond], math.ceil(problem.lifetime_min / problem.length_min)
    # In a shuffled order, so that a search that is cut short has still looked at every season.
    fractions, spent_s = np.random.default_rng(0).permutation(np.linspace(0, 1, count)), 0.0
    # Any region that outreaches the orbits has points on the rim, which would spend the budget for little.
    while (lat_deg[sought] <= plain_deg).any() and len(fractions) and spent_s < _BUDGET_S:
        some, fractions = np.split(fractions, [_WINDOWS_AT_ONCE])
        windows = replace(problem.in_life(some, flight), objectives=(objective.take(sought),))
        spent_s += len(some) * (1e-3 + passes_cost_s(windows, len(sought)))
        sought = sought[verify(windows, design)[0].is_unseen]
    return Unseen(np.union1d(missed[is_beyond], sought), not (len(sought) and len(fractions)))


def _highest_latitudes_deg(problem: Problem, design: Sequence[Satellite], n: int) -> tuple[float, float]:
    """The highest that mean orbits see on a sphere, and one beyond which the true orbits see nothing."""
    satellites = (*design, *problem.fleet.satellites)
    if min(each.mean_motion_rev_day for each in satellites) <= MINUTES_PER_DAY / DEEP_SPACE_PERIOD_MIN:
        return 90.0, 90.0  # the Moon and the Sun may tilt such an orbit
    tilts_deg = np.array([90 - abs(90 - each.inclination_deg) for each in satellites])
    plain, utmost = (
        float(np.max(tilts_deg + np.degrees(reach_rad(problem.objectives[n], satellites, higher_km))))
        for higher_km in (0.0, _SLACK_KM)
    )
    return plain, utmost + _SLACK_DEG
