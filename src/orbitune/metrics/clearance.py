"""Whether satellites keep their distance on every day of the life, and not only on the sampled ones.

The least distance in one orbit changes slowly from day to day, and the secular rates bound how fast. So a few
orbits are looked at, and more between any two that the bound does not clear.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sgp4.earth_gravity import wgs72

from orbitune import progress
from orbitune.arrays import Bools, Floats
from orbitune.metrics.approach import Approach, closest_approach
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.secular import held_drift_rad_min
from orbitune.orbits.station_keeping import LaterFleet, design_stations, on_station
from orbitune.problem.problem import Problem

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
