"""The least distance between satellites, as a term of the loss.

The closest that any two satellites come.

Whether satellites keep their distance on every day of the life, and not only on the sampled ones.

The least distance in one orbit changes slowly from day to day, and the secular rates bound how fast. So a few
orbits are looked at, and more between any two that the bound does not clear.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sgp4.earth_gravity import wgs72

from orbitune import progress
from orbitune.arrays import AnyArray, Bools, Floats
from orbitune.kernels.positions import DISTANCE, encounters, find_encounters
from orbitune.loss.total import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Satellite
from orbitune.orbits.fleet import Fleet, LaterFleet, design_stations, on_station
from orbitune.orbits.secular import held_drift_rad_min
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.records import Record
from orbitune.settings.root import Settings
from orbitune.term import Metric

_ANY_DISTANCE_KM = 1e7
_CLOSE_LOOK_SAMPLES = 121  # over two steps of the search


class Approach(Record):
    distance_km: float
    satellites: tuple[str, str]
    time: datetime


def closest_approach(problem: Problem, design: Sequence[Satellite]) -> Approach | None:
    """Among pairs that include a designed satellite, or among all if there is no design."""
    found = (
        closest_in(problem.fleets_in(design, start_min), start_min, problem.length_min)
        for start_min in problem.starts_min
    )
    return min(filter(None, found), key=lambda each: each.distance_km, default=None)


def closest_in(fleets: tuple[Fleet, Fleet], start_min: float, length_min: float) -> Approach | None:
    """The same for a design and a fixed fleet as they fly in one window."""
    satellites = (*fleets[0].satellites, *fleets[1].satellites)
    own, (steps, step_min) = len(fleets[0]) or len(satellites), ephemerides.steps_in(length_min)
    least_km, pair = _ANY_DISTANCE_KM, None
    with progress.bar("Finding the closest approach", steps) as show:
        for first, last in ephemerides.spans(steps, len(satellites)):
            # The padding is cut off again, but lets a fixed fleet reuse the positions from verifying.
            minutes = ephemerides.padded_minutes(start_min, step_min, first, last)
            tracks = ephemerides.teme_km(fleets, minutes)[:, ephemerides.PAD : -ephemerides.PAD]
            if found := _nearest(tracks, own, least_km):
                least_km, numbers, sample = found
                pair = [satellites[n] for n in numbers]
                low, high = max(first + sample - 1, 0), min(first + sample + 1, steps)
                close_min = start_min + step_min * np.linspace(low, high, _CLOSE_LOOK_SAMPLES)
            show(last)
    return None if pair is None else _close_look(Fleet(pair, fleets[0].start), close_min, least_km)


def _nearest(teme_km: Floats, own: int, within_km: float) -> tuple[float, tuple[int, int], float] | None:
    """The least distance in tracks [satellites, samples, 3], its pair, and its time in samples."""
    nearest = np.full((own, 3), np.inf)
    find_encounters(teme_km.transpose(1, 0, 2).copy(), own, within_km, True, nearest)
    one = int(nearest[:, DISTANCE].argmin())
    distance_km, other, sample = nearest[one].tolist()
    return (distance_km, (one, int(other)), sample) if np.isfinite(distance_km) else None


def _close_look(two: Fleet, minutes: Floats, rough_km: float) -> Approach:
    """The search takes relative motion as straight for a minute, which is out by a part in a thousand."""
    found = _nearest(two.teme_km(minutes), 1, _ANY_DISTANCE_KM)
    distance_km, _, sample = found or (rough_km, None, len(minutes) / 2)
    moment = two.start + timedelta(minutes=minutes[0] + sample * (minutes[1] - minutes[0]))
    to_the_second = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
    one, other = (satellite.name or str(satellite.catalog_number) for satellite in two.satellites)
    return Approach(distance_km=distance_km, satellites=(one, other), time=to_the_second)


_LOOKS = 16, 160  # the most for a very large fleet, and for a small one
_POSITIONS = 1_000_000  # in all looks, between those limits
_SLACK = 0.02  # of the limit. A look with less room than this would take endless others to clear
_DEEP_SPACE_SWAY = 2e-3  # of an orbit's size, by which the Moon and the Sun move it within a window


class Clearance(NamedTuple):
    """What is known of a design's least distance."""

    is_clear: bool  # it was shown to keep the limit throughout
    approach: Approach | None  # the closest that was seen
    drifts: bool = False  # satellites at the same heights pass through all phases, so no phasing parts them


class _Orbits(NamedTuple):
    lowest_km: Floats  # this and the next are radii
    highest_km: Floats
    along_rad_min: Floats
    node_rad_min: Floats
    perigee_rad_min: Floats
    eccentricity: Floats
    period_min: Floats


def clearance(problem: Problem, design: Sequence[Satellite], limit_km: float) -> Clearance:
    """Over the life on station, or else in the configured windows. It stops at the first breach."""
    with progress.shown(False):
        if problem.lifetime_min:
            return _over_life(problem, design, limit_km)
        approach = closest_approach(problem, design)
        return Clearance(not approach or approach.distance_km >= limit_km, approach)


def _over_life(problem: Problem, design: Sequence[Satellite], limit_km: float) -> Clearance:
    own = _orbits_of(design_stations(tuple(design)), problem)
    is_kept = problem.settings.fleet.station_keeping
    fixed = _orbits_of(problem.later_fleet.stations if is_kept else problem.fleet.satellites, problem)
    kinds = _Orbits(*np.unique(np.array(own), axis=1)[..., None])
    is_near = np.asarray(_can_meet(kinds, fixed, limit_km).any(0))
    others = _Orbits(*np.concatenate([np.array(kinds)[..., 0], np.array(fixed)[:, is_near]], 1))
    drift, sway = (
        float(each[_can_meet(kinds, others, limit_km)].max()) for each in _slopes_km_min(kinds, others)
    )
    span_min, look_min = problem.lifetime_min, float(own.period_min.max())
    drifts = drift * span_min > math.pi * own.highest_km.max()
    if not drift:  # then all repeats once the perigees have gone round
        span_min = min(span_min, math.tau / max(np.abs(others.perigee_rad_min).min(), 1e-12))
    one_orbit = _in_one_orbit(problem, is_near, min(look_min, max(span_min, problem.length_min)))
    most = int(np.clip(_POSITIONS / (look_min * (len(design) + is_near.sum())), *_LOOKS))

    looks: dict[float, Approach] = {}
    wanted, slope = [0.0, max(span_min - look_min, 0.0)], drift + sway
    while wanted:
        for start_min in wanted:
            approach = closest_approach(replace(one_orbit, starts_min=(start_min,)), design)
            if approach is None or approach.distance_km < (1 + _SLACK) * limit_km:
                return Clearance(approach is None, approach, drifts)
            looks[start_min] = approach
        room = {start_min: each.distance_km - limit_km for start_min, each in looks.items()}
        wanted = [
            (a + b) / 2
            for a, b in pairwise(sorted(looks))
            if b - a > look_min and room[a] + room[b] < slope * (b - a)
        ]
        is_hopeless = len(looks) > 4 and min(slope / (2 * max(room.values())), 1 / look_min) * span_min > most
        if is_hopeless or len(looks) + len(wanted) > most:
            break
    return Clearance(not wanted, min(looks.values(), key=lambda each: each.distance_km), drifts)


def _orbits_of(satellites: Sequence[Satellite], problem: Problem) -> _Orbits:
    """The range of radii is that of SGP4's terms in J2 and J3, from section 6 of Spacetrack Report 3."""
    records = (each.satrec() for each in on_station(satellites, problem.start))
    rows = [(r.a, r.ecco, r.inclo, r.mdot, r.argpdot, r.nodedot, r.method == "d") for r in records]
    a, e, inclination, anomaly, perigee, node, is_deep = np.array(rows, float).reshape(-1, 7).T
    anomaly = anomaly - held_drift_rad_min(anomaly + perigee + node)
    p, sine = a * (1 - e * e), np.sin(inclination)
    shrunk = 1 - 0.75 * wgs72.j2 * np.sqrt(1 - e * e) * (2 - 3 * sine**2) / p**2
    reach = a * (e + 0.5 * abs(wgs72.j3oj2) * sine / p + _DEEP_SPACE_SWAY * is_deep) + wgs72.j2 * sine**2 / (
        4 * p
    )
    radii_km = (wgs72.radiusearthkm * (a * shrunk + sign * reach) for sign in (-1, 1))
    return _Orbits._make((*radii_km, anomaly + perigee, node, perigee, e, math.tau / anomaly))


def _can_meet(one: _Orbits, other: _Orbits, limit_km: float) -> Bools:
    return np.maximum(one.lowest_km - other.highest_km, other.lowest_km - one.highest_km) < limit_km


def _slopes_km_min(one: _Orbits, other: _Orbits) -> tuple[Floats, Floats]:
    """How fast a pair's least distance can change: as they drift apart, and as their perigees turn."""
    apart = np.abs(one.along_rad_min - other.along_rad_min) + np.abs(one.node_rad_min - other.node_rad_min)
    sway = (
        2 * each.eccentricity / np.sqrt(1 - each.eccentricity**2) * np.abs(each.perigee_rad_min)
        for each in (one, other)
    )
    radius_km = np.maximum(one.highest_km, other.highest_km)
    return radius_km * apart / (1 - np.maximum(one.eccentricity, other.eccentricity)), radius_km * sum(sway)


def _in_one_orbit(problem: Problem, is_near: Bools, length_min: float) -> Problem:
    """The problem with a short window, and without the fixed satellites that are at other heights."""
    near = [each for each, is_kept in zip(problem.fleet.satellites, is_near, strict=True) if is_kept]
    fleet = Fleet(near, problem.start, problem.fleet.ends_min[is_near])
    return replace(
        problem.lasting(length_min / 60),
        fleet=fleet,
        later_fleet=LaterFleet(fleet, problem.lifetime_min + length_min),
        flight="on_station",
    )


_MARGIN = 1.2  # a penalty settles a little inside its limit, so the relaxed form aims beyond the user's
_STIFFNESS = 20.0  # per radian of overlap
_BROKEN = 1000.0  # scales of the other terms, which is more than they differ by
_STEP_MIN, _FEWEST_STEPS = 2.0, 8
_NARROW_RAD = 0.007  # a search meets a smaller limit by moving its finalists, which costs less
_ROUGH_KM = 40.0  # by which rough orbits may miss a distance
_NAME = "closest_approach_km"


class Separation(BuiltInTerm):
    """A penalty on satellites that pass closer than `penalties.min_distance_km`. It is 0 if none do."""

    metrics = (Metric(_NAME, "Closest approach", "km", sense="higher", over_windows="min"),)
    is_limit = uses_numpy = True

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        return bool(settings.stated_distance_km)

    def __init__(self, settings: Settings) -> None:
        self.limit_km = settings.distance_or_default_km
        self._is_eased = settings.method.name == "search"

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.metrics.relaxed_separation import squared_shortfalls

        size_km, aim_km = orbits.elements.semi_major_km, _MARGIN * self.limit_km
        if self._is_eased and self.limit_km < _NARROW_RAD * size_km.min():
            return 0 * size_km[:, 0]
        span_min = float(orbits.minutes[0, -1] - orbits.minutes[0, 0])
        fine = orbits.resampled(min(_STEP_MIN, span_min / _FEWEST_STEPS))
        weight = _STIFFNESS * aim_km / EARTH_RADIUS_KM
        return weight * squared_shortfalls(fine.earth_fixed_km, fine.fixed_km, aim_km)

    def estimate(self, orbits: Orbits) -> AnyArray:
        """Rough orbits are given the benefit of the doubt."""
        if orbits.fleets and len(orbits.minutes) == 1:
            return self.exact(orbits)
        doubt_km = 0.0 if orbits.fleets else _ROUGH_KM
        if self.limit_km <= doubt_km:
            return np.zeros(orbits.designs)
        fine = orbits.resampled(1.0 if orbits.fleets else _STEP_MIN)
        nearest = encounters(fine.earth_fixed_km, fine.fixed_km, self.limit_km - doubt_km)
        return self._penalty(nearest[..., DISTANCE].min((1, 2)) + doubt_km)

    def exact(self, orbits: Orbits) -> AnyArray:
        return self._penalty(np.array(self.measure(orbits).get(_NAME, [np.inf])))

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        fleets = orbits.fleets
        assert fleets
        approach = orbits.once(closest_in, lambda: closest_in(fleets, *orbits.window_min))
        return {_NAME: [approach.distance_km]} if approach else {}

    def over_windows(self, mean: float, metrics: Mapping[str, float]) -> float:
        return float(self._penalty(np.array(metrics.get(_NAME, np.inf))))

    def _penalty(self, distance_km: Floats) -> Floats:
        return np.where(distance_km < self.limit_km, _BROKEN * (2 - distance_km / self.limit_km), 0.0)
