"""The loss in true metrics. Every choice between designs is made by it."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics.approach import closest_approach
from orbitune.metrics.records import Sampled, Verified
from orbitune.metrics.sampled import sample
from orbitune.metrics.verified import verify
from orbitune.orbits.delta_v import delta_v_km_s
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.orbits.satellite import Satellite
from orbitune.problem.grid import Grid
from orbitune.problem.problem import Problem
from orbitune.settings.mission import LossWeights


def verified_loss(
    problem: Problem, design: Sequence[Satellite], metrics: Sequence[Verified] | None = None
) -> float:
    """`metrics`, one for each objective, saves verifying again."""
    metrics = metrics or [gaps.metrics() for gaps in verify(problem, design)]
    return true_penalties(problem, design) + sum(
        true_loss(objective.weights, f.coverage_pct, f.mean_max_revisit_min, f.max_revisit_min)
        for objective, f in zip(problem.objectives, metrics, strict=True)
    )


def sampled_loss(problem: Problem, design: Sequence[Satellite], grid: Grid) -> float:
    """The fitness of the paper's baselines."""
    return true_penalties(problem, design) + loss_of_samples(problem, sample(problem, design, grid))


def loss_of_samples(problem: Problem, samples: Sequence[tuple[Sampled, float]]) -> float:
    return sum(
        true_loss(objective.weights, f.coverage_pct, f.mean_max_revisit_min, worst_min)
        for objective, (f, worst_min) in zip(problem.objectives, samples, strict=True)
    )


def delta_v(problem: Problem, design: Sequence[Satellite]) -> Floats | None:
    """For each satellite, in km/s, if there is a drop-off orbit."""
    limits = problem.settings.penalties
    if limits.dropoff_altitude_km is None or not design:
        return None
    elements = from_satellites(design, problem.start)
    return delta_v_km_s(np, elements, limits.dropoff_altitude_km, limits.dropoff_inclination_deg)


def true_loss(terms: LossWeights, coverage_pct: float, mean_min: float, worst_min: float) -> float:
    """From sampled or verified metrics: coverage, and the mean and the worst of the longest gaps."""
    revisit = worst_min if terms.over_targets == "max" else mean_min
    return terms.revisit_weight * revisit - terms.coverage_weight * coverage_pct / 100


def true_penalties(problem: Problem, design: Sequence[Satellite]) -> float:
    if not design:
        return 0.0
    if not problem.settings.penalties.delta_v_weight:
        return distance_penalty(problem, design)
    elements = from_satellites(design, problem.start)
    return distance_penalty(problem, design) + float(delta_v_penalty(problem, elements))


def delta_v_penalty(problem: Problem, elements: Elements) -> Floats | float:
    """For each design in elements [..., satellites]."""
    limits = problem.settings.penalties
    if not limits.delta_v_weight or limits.dropoff_altitude_km is None:
        return 0.0
    burns = delta_v_km_s(np, elements, limits.dropoff_altitude_km, limits.dropoff_inclination_deg)
    return limits.delta_v_weight * burns.mean(-1)


def distance_penalty(problem: Problem, design: Sequence[Satellite]) -> float:
    limit_km = problem.settings.penalties.min_distance_km
    if (
        not limit_km
        or not (approach := closest_approach(problem, design))
        or approach.distance_km >= limit_km
    ):
        return 0.0
    # More than the objectives can differ by, so that any design that keeps its distance ranks first.
    whole_range = sum(
        g.weights.coverage_weight + g.weights.revisit_weight * problem.length_min for g in problem.objectives
    )
    return whole_range * (2 - approach.distance_km / limit_km)
