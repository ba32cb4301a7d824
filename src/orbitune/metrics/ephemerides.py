"""Every pass of every satellite over every target.

Quick, rough positions: ellipses that drift with J2. They stay within some tens of kilometres of SGP4.

Satellites' true tracks, cut into spans of time that bound the memory.

Earth-fixed tracks of fleets, for the metrics that are not found from passes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.passes import PAD, PassEphemeris, passes_of_site
from orbitune.kernels.positions import KNOTS, ellipse_positions, lagrange_weights, upsample
from orbitune.kernels.tiles import hard_tile_ephemeris
from orbitune.orbits import frames, secular
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MU_KM3_MIN2
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Elements, Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.frames import flight_normals
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem


def rough_positions(
    elements: Elements, minutes: Floats, sidereal_rad: Floats, is_kept: bool = False
) -> Floats:
    """Earth-fixed positions in Earth radii, in float32.

    Times are [..., times], and the result has their other axes, then those of the elements, then [3, times].
    With `is_kept`, geosynchronous satellites stay at their longitudes.
    """
    size_km, e, inclination, *angles = (np.ravel(each) for each in elements)
    cos_i, times = np.cos(inclination), minutes.shape[-1]
    along, node, perigee = secular.rates_rad_min(size_km, e, cos_i)
    if is_kept:
        along = along - secular.held_drift_rad_min(along + node * cos_i)
    drifting = np.array([angles, [node * cos_i, perigee, along - perigee]]).T / math.tau
    shapes = np.column_stack([size_km / EARTH_RADIUS_KM, e, cos_i, np.sin(inclination)])

    padded = np.minimum(np.arange(times + -times % WIDTH), times - 1).reshape(-1, WIDTH)
    blocks, earth = (each.reshape(-1, times).take(padded, 1) for each in (minutes, sidereal_rad / math.tau))
    firsts, since = blocks[..., 0].copy(), (blocks - blocks[..., :1]).astype(np.float32)
    positions = np.empty((len(blocks), len(shapes), 3, padded.size), np.float32)
    ellipse_positions(shapes, drifting.copy(), firsts, since, earth.astype(np.float32), positions)
    return positions.reshape(*minutes.shape[:-1], *np.shape(elements.raan_rad), 3, -1)[..., :times]


POSITIONS_IN_SPAN = 1_000_000
_KNOT_ARC_RAD, _LONGEST_SPACING_MIN = 0.37, 10.0


def steps_in(length_min: float) -> tuple[int, float]:
    """The number and length of the steps. At a minute, a cubic follows a low orbit to 3 m."""
    steps = math.ceil(length_min)
    return steps, length_min / steps


def spans(steps: int, satellites: int) -> Iterator[tuple[int, int]]:
    """The first and last sample of each span."""
    size = max(28, POSITIONS_IN_SPAN // max(satellites, 1))
    return ((first, min(first + size, steps)) for first in range(0, steps, size))


def few_at_a_time(fleets: Sequence[Fleet], steps: int) -> Iterator[tuple[slice, Fleet]]:
    """The fleets in parts whose positions over so many steps fit in a span, each with its place in them."""
    satellites = [satellite for fleet in fleets for satellite in fleet.satellites]
    ends_min, size = np.concatenate([fleet.ends_min for fleet in fleets]), max(1, POSITIONS_IN_SPAN // steps)
    for some in (slice(first, first + size) for first in range(0, len(satellites), size)):
        yield some, Fleet(satellites[some], fleets[0].start, ends_min[some])


def padded_minutes(start_min: float, step_min: float, first: int, last: int) -> Floats:
    return start_min + step_min * np.arange(first - PAD, last + PAD + 1)


def teme_km(fleets: Sequence[Fleet], minutes: Floats) -> Floats:
    """The fleets' positions at evenly spaced times, [satellites, times, 3]."""
    return np.concatenate([_track_km(fleet, minutes) for fleet in fleets])


def _track_km(fleet: Fleet, minutes: Floats) -> Floats:
    """SGP4 runs at every few samples, and polynomials fill in the rest to within a metre."""
    step_min = (minutes[-1] - minutes[0]) / max(len(minutes) - 1, 1)
    stride = int(min(_knot_spacing_min(fleet) / step_min, len(minutes) / KNOTS)) if step_min else 1
    if stride > 1:
        places = np.arange((len(minutes) - 1) // stride + KNOTS) - (KNOTS // 2 - 1)
        knots = fleet.teme_km(minutes[0] + places * (stride * step_min))
        is_lost = np.isnan(knots[..., 0])
        if (is_lost.all(1) == is_lost.any(1)).all():  # the moment of a decay must not be smeared
            positions = np.empty((len(fleet), len(minutes), 3))
            upsample(knots, lagrange_weights(stride), positions)
            return positions
    return fleet.teme_km(minutes)


def _knot_spacing_min(fleet: Fleet) -> float:
    """From the fastest turn at perigee, raised for the sharper harmonics of an eccentric orbit."""
    motion, e = np.array([(s.mean_motion_rev_day, s.eccentricity) for s in fleet.satellites]).reshape(-1, 2).T
    rates = motion * RAD_MIN_PER_REV_DAY * np.sqrt(1 + e) / (1 - e) ** 1.5 * (1 + 3 * np.sqrt(e))
    return _KNOT_ARC_RAD / rates.max(initial=_KNOT_ARC_RAD / _LONGEST_SPACING_MIN)


def pass_ephemerides(
    fleets: Sequence[Fleet], minutes: Floats, objectives: Sequence[Objective]
) -> Iterator[PassEphemeris]:
    """The fleets as each objective sees them."""
    start, step_min = fleets[0].start, minutes[1] - minutes[0]
    needs_sun = any(objective.needs_daylight for objective in objectives)

    @cache
    def scene(lead: int) -> tuple[Floats, Floats]:
        beyond = step_min * np.arange(1, lead + 1)
        times = np.concatenate([minutes[0] - beyond[::-1], minutes, minutes[-1] + beyond])
        positions = frames.earth_fixed(teme_km(fleets, times), frames.sidereal_rad(start, times))
        positions /= EARTH_RADIUS_KM
        return positions, frames.sun_direction(start, times) if needs_sun else np.zeros((len(times), 3))

    for objective in objectives:
        lead = math.ceil(objective.longest_duration_min / step_min * (1 + 1e-6))
        yield pass_ephemeris(*scene(lead), objective, step_min, lead)


def in_one_span(
    fleets: Sequence[Fleet], objective: Objective, times: tuple[float, float, int], some: slice = slice(None)
) -> PassEphemeris:
    """For a start, a step and a number of steps. The fleets may be only `some` of the objective's."""
    start_min, step_min, steps = times
    own = replace(objective, sensors=objective.sensors[some])
    return next(pass_ephemerides(fleets, padded_minutes(start_min, step_min, 0, steps), [own]))


def pass_ephemeris(
    positions: Floats, sun: Floats, objective: Objective, step_min: float, lead: int = 0
) -> PassEphemeris:
    """From Earth-fixed positions [satellites, times, 3] in Earth radii, padded at both ends."""
    rows, normals = positions.transpose(0, 2, 1), np.empty((len(positions), 0, 3))
    if objective.needs_normals:
        across = flight_normals(np, np.nan_to_num(rows), step_min, objective.is_broadside)
        rows, normals = np.concatenate([rows, across], 1), np.ascontiguousarray(across.transpose(0, 2, 1))
    tracks = hard_tile_ephemeris(rows[None], objective.sensors, objective.tiles.floor)
    radii = tracks.xyzr[0, :, 3, : len(sun)]
    lowest_km = np.fmax(np.fmin.reduce(radii, axis=1), 1.0).astype(float) * EARTH_RADIUS_KM
    # No bound orbit is faster than escape speed, and the nearest sample is half a step from any moment.
    fastest_rad_min = np.sqrt(2 * MU_KM3_MIN2 / lowest_km**3) + EARTH_RATE_RAD_MIN
    reach = tracks.reach_rad[0] + fastest_rad_min * step_min / 2
    return PassEphemeris(positions, tracks.xyzr[0], reach, objective.sensors, sun, normals, step_min, lead)


def tracks_of(fleets: Sequence[Fleet], minutes: Floats) -> Floats:
    """[satellites, times, 3] in Earth radii, at evenly spaced times. Decayed ones are at the centre."""
    inertial_km = teme_km(fleets, minutes)
    return np.nan_to_num(
        frames.earth_fixed(inertial_km, frames.sidereal_rad(fleets[0].start, minutes)) / EARTH_RADIUS_KM
    )


def with_fixed_fleet(own_km: Floats, fixed_km: Floats) -> Floats:
    """Tracks [designs * windows, satellites, times, 3] in Earth radii and float32, from those terms see."""
    fixed_km = np.broadcast_to(fixed_km, (len(own_km), *fixed_km.shape))
    tracks = np.concatenate([own_km, fixed_km], 2) / EARTH_RADIUS_KM
    return np.ascontiguousarray(tracks.reshape(-1, *tracks.shape[2:]), np.float32)


def fastest_rad_min(fleet: Fleet) -> float:
    """The fastest turn of any satellite round the Earth's centre, which is at perigee."""
    rates = (
        s.mean_motion_rev_day * (1 + s.eccentricity) ** 0.5 / (1 - s.eccentricity) ** 1.5
        for s in fleet.satellites
    )
    return RAD_MIN_PER_REV_DAY * max(rates, default=0.0)


class Pass(NamedTuple):
    target: int
    satellite: Satellite
    start_min: float
    end_min: float


def passes(problem: Problem, design: Sequence[Satellite], objective: Objective) -> Iterator[Pass]:
    """Passes cut to the windows, whatever the fold. A few satellites are done at a time, to bound memory."""
    steps, step_min = steps_in(problem.length_min)
    fleets = Fleet(design, problem.start), problem.fleet
    with progress.bar("Listing passes", sum(map(len, fleets))) as show:
        for some, fleet in few_at_a_time(fleets, steps):
            for start_min in problem.starts_min:
                view = in_one_span([fleet], objective, (start_min, step_min, steps), some)
                for target in range(len(objective)):
                    for rises, sets, n in passes_of_site(objective.table, target, view).T.tolist():
                        edges_min = start_min + rises * step_min, start_min + sets * step_min
                        yield Pass(target, fleet.satellites[int(n)], *edges_min)
            show(some.start + len(fleet))
