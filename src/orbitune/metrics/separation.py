"""Separation: the closest approach, a penalty on it, and a check of the whole mission life."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from sgp4.earth_gravity import wgs72

from orbitune import progress
from orbitune.arrays import AnyArray, Bools, Floats
from orbitune.kernels.passes import PAD
from orbitune.kernels.positions import DISTANCE, OTHER, TIME, encounters, find_encounters
from orbitune.loss.terms import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Satellite, cancelled_drift_rad_min
from orbitune.orbits.fleet import Fleet, design_stations, on_station
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.records import Approach
from orbitune.settings.root import Settings
from orbitune.term import Metric

if TYPE_CHECKING:
    from torch import Tensor

CLOSEST_APPROACH = "closest_approach_km"
# Further than any two satellites can be from each other.
ANY_DISTANCE_KM = 1e7

# The exact penalty for too small a separation, in scales of the other terms, more than those ever differ by.
RANKING_PENALTY = 1000.0
# The relaxed penalty, in those scales for each radian of overlap.
GRADIENT_PENALTY = 20.0
# The time grid on which the relaxed form and the estimate look for encounters.
ENCOUNTER_STEP_MIN = 2.0
# The error of a distance between two rough orbits on that grid.
ROUGH_ERROR_KM = 40.0
# The samples around an encounter through which a polynomial of the relative motion passes.
NODES = 6
VALUES_TO_COEFFICIENTS = np.linalg.inv(np.vander(np.arange(NODES) - (NODES - 1) / 2, increasing=True))


class Separation(BuiltInTerm):
    """A penalty on satellites that pass closer than the minimum separation. It is 0 if none do."""

    metrics = (
        Metric(
            CLOSEST_APPROACH,
            "Closest approach",
            "km",
            "higher",
            "min",
            "The smallest distance from a designed satellite to any other.",
        ),
    )
    has_natural_zero = False
    is_penalty = True
    is_limit = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.limit_km = settings.distance_or_default_km

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        return bool(settings.stated_distance_km)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        size_km = orbits.elements.semi_major_km
        # A search meets a separation of under 0.007 rad at the Earth's center by shifting phases afterwards.
        # The first test spares the host a wait for a GPU.
        is_small = self.limit_km < 0.007 * EARTH_RADIUS_KM or self.limit_km < 0.007 * size_km.min()
        if self.settings.method.name == "search" and is_small:
            return 0 * size_km[:, 0]
        span_min = float(orbits.minutes[0, -1] - orbits.minutes[0, 0])
        fine = orbits.resampled(min(ENCOUNTER_STEP_MIN, span_min / 8))
        padded_km = 1.2 * self.limit_km  # a descent settles a little inside a penalty
        weight = GRADIENT_PENALTY * padded_km / EARTH_RADIUS_KM
        return weight * squared_shortfalls(fine.earth_fixed_km, fine.fixed_km, padded_km)

    def estimate(self, orbits: Orbits) -> AnyArray:
        """Rough orbits are penalized only if they would be too close even with their error."""
        if orbits.fleets and len(orbits.minutes) == 1:
            return self.exact(orbits)
        error_km = 0.0 if orbits.fleets else ROUGH_ERROR_KM
        if self.limit_km <= error_km:
            return np.zeros(orbits.designs)
        fine = orbits.resampled(1.0 if orbits.fleets else ENCOUNTER_STEP_MIN)
        nearest = encounters(fine.earth_fixed_km, fine.fixed_km, self.limit_km - error_km)
        return self._penalty(nearest[..., DISTANCE].min((1, 2)) + error_km)

    def exact(self, orbits: Orbits) -> AnyArray:
        return self._penalty(np.array(self.measure(orbits).get(CLOSEST_APPROACH, [np.inf])))

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        fleets = orbits.fleets
        assert fleets
        approach = orbits.once(
            closest_approach_in_window, lambda: closest_approach_in_window(fleets, *orbits.window_min)
        )
        return {CLOSEST_APPROACH: [approach.distance_km]} if approach else {}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return float(self._penalty(np.array(metrics.get(CLOSEST_APPROACH, np.inf))))

    def _penalty(self, distance_km: Floats) -> Floats:
        return np.where(distance_km < self.limit_km, RANKING_PENALTY * (2 - distance_km / self.limit_km), 0.0)


def squared_shortfalls(design_km: "Tensor", fixed_km: "Tensor", distance_km: float) -> "Tensor":
    """Return the sum over satellites and windows of (1 - closest approach / distance) squared, [designs].

    The positions are laid out as a term sees them. Encounters are found without gradients. Their times are
    then constants, since a distance at its minimum has no slope in time.
    """
    import torch

    # A straight line between two samples may be 10 km from the true relative motion.
    nearest = encounters(design_km.detach().cpu().numpy(), fixed_km.cpu().numpy(), distance_km + 10.0)
    design, window, satellite = np.nonzero(np.isfinite(nearest[..., DISTANCE]))
    other = nearest[design, window, satellite, OTHER].astype(int)
    time = nearest[design, window, satellite, TIME]

    # A polynomial of each pair's relative position, in samples from the middle of its nodes.
    samples = design_km.shape[3]
    first = (time.astype(int) - NODES // 2 + 1).clip(0, samples - NODES)
    nodes = first[:, None] + np.arange(NODES)
    middle = first + (NODES - 1) / 2
    all_km = torch.cat([design_km, fixed_km.expand(len(design_km), -1, -1, -1, -1)], 2)
    satellite_km = all_km[design[:, None], window[:, None], satellite[:, None], nodes]
    other_km = all_km[design[:, None], window[:, None], other[:, None], nodes]
    polynomials = design_km.new_tensor(VALUES_TO_COEFFICIENTS) @ (satellite_km - other_km)

    closest = _time_of_minimum(polynomials.detach().cpu().numpy(), time - middle)
    closest = closest.clip(-middle, samples - 1 - middle)
    miss_km = (design_km.new_tensor(closest[:, None, None] ** np.arange(NODES)) @ polynomials)[:, 0]
    shortfall = (1 - (miss_km.square().sum(-1) + 1e-6).sqrt() / distance_km).relu()
    index = design_km.new_tensor(design).long()
    return design_km.new_zeros(len(design_km)).index_add(0, index, shortfall.square())


def _time_of_minimum(polynomials: Floats, guess: Floats) -> Floats:
    """Find by Newton's method when each path [encounters, powers, 3] is nearest to the origin."""
    powers = np.arange(NODES)
    nearest_sample = np.floor(guess) + 0.5
    time = guess
    for _ in range(6):
        monomials = time[:, None, None] ** powers
        position = monomials @ polynomials
        velocity = (monomials[..., :-1] * powers[1:]) @ polynomials[:, 1:]
        acceleration = (monomials[..., :-2] * powers[2:] * powers[1:-1]) @ polynomials[:, 2:]
        curvature = np.abs((velocity * velocity + position * acceleration).sum((1, 2))) + 1e-12
        time = time - (position * velocity).sum((1, 2)) / curvature
        time = time.clip(nearest_sample - 1.5, nearest_sample + 1.5)
    return time


# The true closest approach in some windows.


def closest_approach(problem: Problem, design: Sequence[Satellite]) -> Approach | None:
    """Return the closest approach in the problem's windows, as `closest_approach_in_window` defines it."""
    approaches = (
        closest_approach_in_window(problem.fleets_in(design, start_min), start_min, problem.length_min)
        for start_min in problem.starts_min
    )
    return min(filter(None, approaches), key=lambda approach: approach.distance_km, default=None)


def closest_approach_in_window(
    fleets: tuple[Fleet, Fleet], start_min: float, length_min: float
) -> Approach | None:
    """Return the closest approach of a design and an existing fleet in one window, or None without a pair.

    Only pairs with a designed satellite count, unless there is no design.
    """
    satellites = (*fleets[0].satellites, *fleets[1].satellites)
    counted = len(fleets[0]) or len(satellites)
    steps, step_min = ephemerides.steps_in(length_min)
    nearest_km, pair = ANY_DISTANCE_KM, None
    with progress.bar("Finding the closest approach", steps) as show:
        for first, last in ephemerides.spans(steps, len(satellites)):
            # The padding is cut off again, but lets an existing fleet reuse the positions from verifying.
            minutes = ephemerides.padded_minutes(start_min, step_min, first, last)
            teme_km = ephemerides.teme_km(fleets, minutes)[:, PAD:-PAD]
            if encounter := _closest_encounter(teme_km, counted, nearest_km):
                nearest_km, indices, sample = encounter
                pair = [satellites[n] for n in indices]
                before, after = max(first + sample - 1, 0), min(first + sample + 1, steps)
                around_min = start_min + step_min * np.linspace(before, after, 121)
            show(last)
    if pair is None:
        return None

    # Search again at finer steps. Taking a minute's motion as straight errs by a part in a thousand.
    encounter = _closest_encounter(Fleet(pair, fleets[0].start).teme_km(around_min), 1, ANY_DISTANCE_KM)
    distance_km, _, sample = encounter or (nearest_km, None, len(around_min) / 2)
    moment = fleets[0].start + timedelta(minutes=around_min[0] + sample * (around_min[1] - around_min[0]))
    to_the_second = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
    one, other = (satellite.name or str(satellite.catalog_number) for satellite in pair)
    return Approach(distance_km=distance_km, satellites=(one, other), time=to_the_second)


def _closest_encounter(
    teme_km: Floats, counted: int, within_km: float
) -> tuple[float, tuple[int, int], float] | None:
    """Return the minimum distance in tracks [satellites, samples, 3], its pair, and its time in samples."""
    nearest = np.full((counted, 3), np.inf)
    find_encounters(teme_km.transpose(1, 0, 2).copy(), counted, within_km, True, nearest)
    satellite = int(nearest[:, DISTANCE].argmin())
    distance_km, other, sample = nearest[satellite].tolist()
    return (distance_km, (satellite, int(other)), sample) if np.isfinite(distance_km) else None


# Whether the minimum separation holds for the whole mission life, and not only in the sampled windows.


class Clearance(NamedTuple):
    """What is known of a design's minimum separation."""

    is_clear: bool  # whether it was shown to hold throughout
    approach: Approach | None  # the closest that was seen
    drifts: bool = False  # whether satellites at one altitude drift through all phases, so no phasing helps


def check_clearance(problem: Problem, design: Sequence[Satellite], limit_km: float) -> Clearance:
    """Check the distance over the mission life on station, or else in the configured windows."""
    with progress.shown(False):
        if problem.lifetime_min:
            return _clearance_over_life(problem, design, limit_km)
        approach = closest_approach(problem, design)
        return Clearance(not approach or approach.distance_km >= limit_km, approach)


class _MeanOrbits(NamedTuple):
    """The range of radii and the secular rates of some satellites on station, each [satellites]."""

    lowest_km: Floats
    highest_km: Floats
    along_rad_min: Floats
    node_rad_min: Floats
    perigee_rad_min: Floats
    eccentricity: Floats
    period_min: Floats


def _clearance_over_life(problem: Problem, design: Sequence[Satellite], limit_km: float) -> Clearance:
    """Check single revolutions through the mission life, and stop at the first that is too close.

    The minimum distance in a revolution changes slowly, and the secular rates bound how fast. So the time
    between two checked revolutions is bisected only where that bound does not clear it.
    """
    designed = _mean_orbits(design_stations(tuple(design)), problem)
    is_kept = problem.settings.fleet.station_keeping
    fixed = _mean_orbits(problem.later_fleet.stations if is_kept else problem.fleet.satellites, problem)
    # The design's distinct orbits lie along the first axis, and those that they may meet along the second.
    distinct = np.unique(np.array(designed), axis=1)
    ours = _MeanOrbits(*distinct[..., None])
    near = np.flatnonzero(_can_meet(ours, fixed, limit_km).any(0))
    others = _MeanOrbits(*np.concatenate([distinct, np.array(fixed)[:, near]], 1))
    can_meet = _can_meet(ours, others, limit_km)
    by_drift, by_perigees = (float(rates[can_meet].max()) for rates in _closing_rates_km_min(ours, others))
    rate_km_min = by_drift + by_perigees

    span_min, period_min = problem.service_min, float(designed.period_min.max())
    drifts = by_drift * span_min > math.pi * designed.highest_km.max()
    if not by_drift:  # then all repeats once the perigees have gone around
        span_min = min(span_min, math.tau / max(np.abs(others.perigee_rad_min).min(), 1e-12))
    hours = min(period_min, max(span_min, problem.length_min)) / 60
    revolution = problem.with_only_fixed(near.tolist()).with_window_hours(hours)
    # So many revolutions may be checked, which is about a million positions.
    allowed = int(np.clip(1e6 / (period_min * (len(design) + len(near))), 16, 160))

    checked: dict[float, Approach] = {}
    pending = [problem.on_station_min, problem.on_station_min + max(span_min - period_min, 0.0)]
    while pending:
        for start_min in pending:
            window = replace(revolution, starts_min=(start_min,), flight="on_station")
            approach = closest_approach(window, design)
            # A distance within 2 % of the minimum would take endless revolutions to clear.
            if approach is None or approach.distance_km < 1.02 * limit_km:
                return Clearance(approach is None, approach, drifts)
            checked[start_min] = approach
        margin_km = {start_min: approach.distance_km - limit_km for start_min, approach in checked.items()}
        pending = [
            (a + b) / 2
            for a, b in pairwise(sorted(checked))
            if b - a > period_min and margin_km[a] + margin_km[b] < rate_km_min * (b - a)
        ]
        fewest_needed = min(rate_km_min / (2 * max(margin_km.values())), 1 / period_min) * span_min
        if (len(checked) > 4 and fewest_needed > allowed) or len(checked) + len(pending) > allowed:
            break
    return Clearance(not pending, min(checked.values(), key=lambda approach: approach.distance_km), drifts)


def _mean_orbits(satellites: Sequence[Satellite], problem: Problem) -> _MeanOrbits:
    """The range of radii is that of SGP4's terms in J2 and J3, from section 6 of Spacetrack Report 3."""
    records = (satellite.satrec() for satellite in on_station(satellites, problem.start))
    rows = [(r.a, r.ecco, r.inclo, r.mdot, r.argpdot, r.nodedot, r.method == "d") for r in records]
    a, e, inclination, anomaly_rate, perigee_rate, node_rate, is_deep = np.array(rows, float).reshape(-1, 7).T
    anomaly_rate = anomaly_rate - cancelled_drift_rad_min(anomaly_rate + perigee_rate + node_rate)
    p, sin_i = a * (1 - e * e), np.sin(inclination)
    mean_radius = a * (1 - 0.75 * wgs72.j2 * np.sqrt(1 - e * e) * (2 - 3 * sin_i**2) / p**2)
    # Within a window, the Moon and the Sun move a high orbit by 0.2 % of its size.
    variation = a * (e + 0.5 * abs(wgs72.j3oj2) * sin_i / p + 2e-3 * is_deep)
    variation += wgs72.j2 * sin_i**2 / (4 * p)
    return _MeanOrbits(
        lowest_km=wgs72.radiusearthkm * (mean_radius - variation),
        highest_km=wgs72.radiusearthkm * (mean_radius + variation),
        along_rad_min=anomaly_rate + perigee_rate,
        node_rad_min=node_rate,
        perigee_rad_min=perigee_rate,
        eccentricity=e,
        period_min=math.tau / anomaly_rate,
    )


def _can_meet(one: _MeanOrbits, other: _MeanOrbits, limit_km: float) -> Bools:
    """Return whether each pair's ranges of radii come within this distance."""
    return np.maximum(one.lowest_km - other.highest_km, other.lowest_km - one.highest_km) < limit_km


def _closing_rates_km_min(one: _MeanOrbits, other: _MeanOrbits) -> tuple[Floats, Floats]:
    """Bound how fast each pair's closest approach changes, by drift and as their perigees turn."""

    def by_perigee(mean: _MeanOrbits) -> Floats:
        e = mean.eccentricity
        return np.asarray(2 * e / np.sqrt(1 - e**2) * np.abs(mean.perigee_rad_min))

    drift = np.abs(one.along_rad_min - other.along_rad_min) + np.abs(one.node_rad_min - other.node_rad_min)
    radius_km = np.maximum(one.highest_km, other.highest_km)
    by_drift = radius_km * drift / (1 - np.maximum(one.eccentricity, other.eccentricity))
    return by_drift, radius_km * (by_perigee(one) + by_perigee(other))
