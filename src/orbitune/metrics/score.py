"""The loss in true figures. Every choice between designs is made by it."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics.approach import closest_approach
from orbitune.metrics.figures import Verified
from orbitune.metrics.sampled import sample
from orbitune.metrics.verified import verify
from orbitune.orbits.delta_v import delta_v_km_s
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.satellite import Satellite
from orbitune.problem.grid import Grid
from orbitune.problem.problem import Problem
from orbitune.settings.mission import Terms


def verified_loss(
    problem: Problem, design: Sequence[Satellite], figures: Sequence[Verified] | None = None
) -> float:
    """`figures`, one for each goal, saves verifying again."""
    figures = figures or [gaps.figures() for gaps in verify(problem, design)]
    return true_penalties(problem, design) + sum(
        true_loss(goal.terms, f.coverage_pct, f.mean_max_revisit_min, f.max_revisit_min)
        for goal, f in zip(problem.goals, figures, strict=True)
    )


def sampled_loss(problem: Problem, design: Sequence[Satellite], grid: Grid) -> float:
    """The fitness of the paper's baselines."""
    return true_penalties(problem, design) + sum(
        true_loss(goal.terms, f.coverage_pct, f.mean_max_revisit_min, worst)
        for goal, (f, worst) in zip(problem.goals, sample(problem, design, grid), strict=True)
    )


def delta_v(problem: Problem, design: Sequence[Satellite]) -> Floats | None:
    """For each satellite, in km/s, if there is a drop-off orbit."""
    limits = problem.settings.penalties
    if limits.dropoff_altitude_km is None or not design:
        return None
    elements = from_satellites(design, problem.start)
    return delta_v_km_s(np, elements, limits.dropoff_altitude_km, limits.dropoff_inclination_deg)


def true_loss(terms: Terms, coverage_pct: float, mean_min: float, worst_min: float) -> float:
    """From sampled or verified figures: coverage, and the mean and the worst of the longest gaps."""
    revisit = worst_min if terms.over_targets == "max" else mean_min
    return terms.revisit_weight * revisit - terms.coverage_weight * coverage_pct / 100


def true_penalties(problem: Problem, design: Sequence[Satellite]) -> float:
    limits, cost = problem.settings.penalties, 0.0
    if limits.delta_v_weight and (burns := delta_v(problem, design)) is not None:
        cost += limits.delta_v_weight * float(burns.mean())
    approach = closest_approach(problem, design) if limits.min_distance_km and design else None
    if approach and limits.min_distance_km and approach.distance_km < limits.min_distance_km:
        # More than the goals can differ by, so that any design that keeps its distance ranks first.
        whole_range = sum(
            g.terms.coverage_weight + g.terms.revisit_weight * problem.length_min for g in problem.goals
        )
        cost += whole_range * (2 - approach.distance_km / limits.min_distance_km)
    return cost
