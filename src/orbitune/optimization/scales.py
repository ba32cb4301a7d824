"""The natural sizes of a problem, from which time steps and temperatures follow."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.access import SITE_COLUMNS, Sensor, ramps
from orbitune.metrics.gaps import verify
from orbitune.optimization.schedule import MAX_CACHED_POSITIONS
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN
from orbitune.orbits.elements import Elements, Satellite, from_satellites, mean_motion_rad_min
from orbitune.problem.objective import Objective, is_out_of_reach
from orbitune.problem.problem import DesignProblem

_FEWEST_SAMPLES = 24
_FLEET_SAMPLE = 64
_GAPS_A_PART, _LEAST_SHARE = 12, 1 / 16
_THINNEST_BAND = 1 / 16  # of the footprint's radius. A thinner one is sampled as if it were this wide
_LOWEST_RAD, _HIGHEST_RAD = math.radians(-10), math.radians(85)
_PILOT_TARGETS = 64
_GAPS_A_WINDOW = 2.0  # a window of the search is at least so many times as long as a target's longest gap
_MOST_WINDOWS, _MOST_PASSES = 32, 100_000  # that it may be long, and that all satellites may take to fly it


class Footprint(NamedTuple):
    pass_min: float  # of an overhead pass
    depth_deg: float  # how far the access margin would rise from the edge to the middle, at the edge's slope


def footprints(problem: DesignProblem, designs: Floats) -> list[Footprint]:
    """The footprint of a typical satellite for each objective. A fixed fleet's shorter passes count."""
    own, elements = problem.space.satellites, problem.space.elements(np, designs)
    found = [_footprint(objective, objective.sensors[:own], elements) for objective in problem.objectives]
    if not len(problem.fleet):
        return found
    fleet = from_satellites(
        problem.fleet.satellites[:: 1 + len(problem.fleet) // _FLEET_SAMPLE], problem.start
    )
    theirs = (
        _footprint(objective, objective.sensors[-1:], fleet).pass_min for objective in problem.objectives
    )
    return [
        Footprint(min(ours.pass_min, other), ours.depth_deg)
        for ours, other in zip(found, theirs, strict=True)
    ]


def with_training_window(problem: DesignProblem) -> DesignProblem:
    """The problem with windows for the search that hold its gaps, as the loss of a shorter one saturates.

    The gaps are those of the start. The length is doubled, as far as a grid can still resolve the passes.
    """
    if not problem.lifetime_min or problem.settings.window.samples:
        return problem
    design, pilot = problem.satellites(problem.initial), problem.thinned(_PILOT_TARGETS)
    passes = _passes(problem, footprints(problem, problem.initial[None])) * _positions_a_sample(problem)
    most, windows = min(_MOST_WINDOWS, _MOST_PASSES / passes, problem.windows_in_life), 1
    while 2 * windows <= most and _is_saturated(replace(pilot, training_windows=windows), design):
        windows *= 2
    return replace(problem, training_windows=windows)


def _is_saturated(problem: DesignProblem, design: Sequence[Satellite]) -> bool:
    """Whether a gap is too long for the window at most targets in reach, or for a worst case at a tenth."""
    satellites = (*design, *problem.fleet.satellites)
    with (
        progress.shown(False),
        threads.limited(1),
    ):  # another thread would rule out the fork for the baselines
        found = verify(problem.for_training([0.5]), design)
    for objective, gaps in zip(problem.objectives, found, strict=True):
        weight = gaps.weight * ~is_out_of_reach(objective, satellites)
        is_long = _GAPS_A_WINDOW * gaps.longest[0] > gaps.length_min
        if weight @ is_long > (0.1 if objective.is_worst_case else 0.5) * weight.sum():
            return True
    return False


def samples_for(
    problem: DesignProblem, prints: list[Footprint], per_pass: float, most_positions: float
) -> int:
    """The size of a grid with so many samples in the shortest pass, if that many positions allow."""
    wanted, allowed = per_pass * _passes(problem, prints), most_positions / _positions_a_sample(problem)
    return max(_FEWEST_SAMPLES, math.ceil(min(wanted, max(allowed, problem.samples))) + 1)


def window_share(
    problem: DesignProblem, prints: list[Footprint], per_pass: float, positions: float, gap_min: float
) -> float:
    """How much of a window a step looks at. A large fleet has short gaps, which a part of it shows."""
    if (
        len(problem.fleet) * problem.windows_a_step * per_pass * _passes(problem, prints)
        > MAX_CACHED_POSITIONS
    ):
        return 1.0  # the parts that could be kept would not cover the window
    affordable = positions / (per_pass * _passes(problem, prints) * _positions_a_sample(problem))
    return min(1.0, max(affordable, _GAPS_A_PART * gap_min / problem.training_min, _LEAST_SHARE))


def _passes(problem: DesignProblem, prints: list[Footprint]) -> float:
    return problem.training_min / min(footprint.pass_min for footprint in prints)


def _positions_a_sample(problem: DesignProblem) -> float:
    """A fixed satellite needs no gradient, so it costs less."""
    return problem.windows_a_step * (problem.space.satellites + len(problem.fleet) / 4)


def _footprint(objective: Objective, sensors: Floats, elements: Elements) -> Footprint:
    sensor, e = Sensor(*sensors.T), elements.eccentricity
    # An eccentric orbit does its work on the way to and from apogee.
    r = np.maximum(elements.semi_major_km * (1 + e / 2) / EARTH_RADIUS_KM, 1.01)
    mask = (
        objective.weight @ objective.table[:, 6]
        + (objective.weight @ objective.table[:, 8]) * sensor.mask_rad
    )
    if objective.has_blind_zones:
        mask = np.maximum(mask, np.maximum(sensor.floor_rad, _mean_horizon_rad(objective)))
    angle = np.arccos(np.cos(mask) / r) - mask
    depth = angle * r * (r - np.cos(angle)) / (r * r + 1 - 2 * r * np.cos(angle))

    edge = r * sensor.sin_off_nadir
    cone = np.where(edge < 1, np.arcsin(np.minimum(edge, 1)) - np.arcsin(sensor.sin_off_nadir), np.pi)
    cone = np.where(sensor.cos_edge > 0, cone + np.arcsin(sensor.sin_half_swath), np.pi)
    depth = np.where(cone < angle, np.minimum(edge + sensor.sin_half_swath * r / (r - 1), 1.0), depth)

    radius = np.minimum(angle, cone)
    if np.any(sensor.per_max_range):
        # A start may be too high to reach anything, and the descent must still tell how near it comes.
        limit = 1 / np.maximum(sensor.per_max_range, 1e-6)
        ranged = np.maximum(np.arccos(((r * r + 1 - limit**2) / (2 * r)).clip(-1, 1)), radius / 4)
        depth = np.where(
            ranged < radius, np.minimum(r * ranged * np.sin(ranged) / limit**2, 1.0).clip(depth / 4), depth
        )
        radius = np.minimum(radius, ranged)
    if objective.has_blind_zones:
        share = _band_share(sensor, r, radius)
        radius, depth = radius * share, depth * share

    motion = mean_motion_rad_min(elements.semi_major_km)
    rate, earth = motion * np.sqrt(1 - e * e) / (1 + e / 2) ** 2, EARTH_RATE_RAD_MIN
    over_ground = np.sqrt(rate**2 + earth**2 - 2 * rate * earth * np.cos(elements.inclination_rad) + 1e-12)
    # However long a pass is, the edges of the gaps between passes still need resolving.
    pass_min = np.minimum(2 * radius / over_ground, 0.5 / motion)
    return Footprint(float(np.median(pass_min)), math.degrees(np.median(depth)))


def _band_share(sensor: Sensor, r: Floats, radius_rad: Floats) -> Floats:
    """The share of the footprint's radius that its band takes. A look side shortens no pass."""
    incidence = np.maximum(sensor.min_incidence_rad, np.arcsin(np.minimum(r * sensor.sin_inner, 1)))
    inner_rad = incidence - np.arcsin(np.sin(incidence) / r)
    return np.maximum(1 - inner_rad / radius_rad, _THINNEST_BAND)


def _mean_horizon_rad(objective: Objective) -> float:
    """Over azimuths and sites. A site without a horizon counts as one at the lowest possible mask."""
    if objective.table.shape[1] == SITE_COLUMNS:
        return -math.pi / 2
    return float(objective.weight @ ramps(np, objective.table)[:, 0].clip(_LOWEST_RAD, _HIGHEST_RAD))
