"""The positions and passes that verified metrics are computed from, in spans of time that bound the memory.

They come from the `sgp4` package, except in `rough_positions`, which ranks thousands of candidates.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, to_numpy
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.passes import PAD, PassEphemeris, passes_of_site
from orbitune.kernels.positions import KNOTS, ellipse_positions, lagrange_weights, upsample
from orbitune.kernels.tiles import hard_tile_ephemeris
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MU_KM3_MIN2
from orbitune.orbits.elements import (
    RAD_MIN_PER_REV_DAY,
    Elements,
    Satellite,
    cancelled_drift_rad_min,
    perigee_rate_rad_min,
    rates_rad_min,
)
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits

# The satellites times the steps that are held in memory at once.
POSITIONS_IN_SPAN = 1_000_000
# SGP4 runs at knots that are at most this far apart, in angle and in time. Interpolation then errs by 1 m.
KNOT_ARC_RAD = 0.37
MAX_KNOT_SPACING_MIN = 10.0


class Pass(NamedTuple):
    """One satellite's access to the target with this index."""

    target: int
    satellite: Satellite
    start_min: float
    end_min: float


def passes(problem: Problem, design: Sequence[Satellite], objective: Objective) -> Iterator[Pass]:
    """Yield every pass of every satellite over every target, cut to the windows, whatever the fold."""
    steps, step_min = steps_in(problem.length_min)
    fleets = Fleet(design, problem.start), problem.fleet
    with progress.bar("Listing passes", sum(map(len, fleets))) as show:
        for rows, fleet in split_fleets(fleets, steps):
            for start_min in problem.starts_min:
                ephemeris = span_ephemeris([fleet], objective.with_sensors(rows), start_min, step_min, steps)
                for target in range(len(objective)):
                    for rises, sets, n in passes_of_site(objective.table, target, ephemeris).T.tolist():
                        times_min = start_min + rises * step_min, start_min + sets * step_min
                        yield Pass(target, fleet.satellites[int(n)], *times_min)
            show(rows.start + len(fleet))


def steps_in(length_min: float) -> tuple[int, float]:
    """Return the number and the length of steps of about a minute, at which a cubic errs by 3 m."""
    steps = math.ceil(length_min)
    return steps, length_min / steps


def spans(steps: int, satellites: int) -> Iterator[tuple[int, int]]:
    """Yield the first and the last sample of each span in which all satellites fit in memory."""
    size = max(28, POSITIONS_IN_SPAN // max(satellites, 1))  # a shorter span would be mostly padding
    for first in range(0, steps, size):
        yield first, min(first + size, steps)


def split_fleets(fleets: Sequence[Fleet], steps: int) -> Iterator[tuple[slice, Fleet]]:
    """Yield parts of the fleets that fit in memory for all these steps, each with its rows in the whole."""
    satellites = [satellite for fleet in fleets for satellite in fleet.satellites]
    ends_min = np.concatenate([fleet.ends_min for fleet in fleets])
    size = max(1, POSITIONS_IN_SPAN // steps)
    for first in range(0, len(satellites), size):
        rows = slice(first, first + size)
        yield rows, Fleet(satellites[rows], fleets[0].start, ends_min[rows])


def padded_minutes(start_min: float, step_min: float, first: int, last: int) -> Floats:
    """Return the times of a span, with the samples before and after it that interpolation needs."""
    return start_min + step_min * np.arange(first - PAD, last + PAD + 1)


def teme_km(fleets: Sequence[Fleet], minutes: Floats) -> Floats:
    """Return inertial positions at evenly spaced times, [satellites, times, 3]. They are NaN after decay."""
    return np.concatenate([_interpolated_teme_km(fleet, minutes) for fleet in fleets])


def _interpolated_teme_km(fleet: Fleet, minutes: Floats) -> Floats:
    step_min = (minutes[-1] - minutes[0]) / max(len(minutes) - 1, 1)
    stride = int(min(_knot_spacing_min(fleet) / step_min, len(minutes) / KNOTS)) if step_min else 1
    if stride > 1:
        knots = np.arange((len(minutes) - 1) // stride + KNOTS) - (KNOTS // 2 - 1)
        knots_km = fleet.teme_km(minutes[0] + knots * (stride * step_min))
        has_decayed = np.isnan(knots_km[..., 0])
        if (has_decayed.all(1) == has_decayed.any(1)).all():  # the moment of a decay must not be smeared
            positions = np.empty((len(fleet), len(minutes), 3))
            upsample(knots_km, lagrange_weights(stride), positions)
            return positions
    return fleet.teme_km(minutes)


def _knot_spacing_min(fleet: Fleet) -> float:
    """The rate at perigee sets the spacing, raised for the sharper harmonics of an eccentric orbit."""
    motion_rev_day = np.array([satellite.mean_motion_rev_day for satellite in fleet.satellites])
    e = np.array([satellite.eccentricity for satellite in fleet.satellites])
    rates = perigee_rate_rad_min(motion_rev_day * RAD_MIN_PER_REV_DAY, e) * (1 + 3 * np.sqrt(e))
    return float(KNOT_ARC_RAD / rates.max(initial=KNOT_ARC_RAD / MAX_KNOT_SPACING_MIN))


def earth_fixed_tracks(fleets: Sequence[Fleet], minutes: Floats) -> Floats:
    """Return positions at evenly spaced times, [satellites, times, 3], in Earth radii and NaN after decay."""
    positions = frames.earth_fixed(teme_km(fleets, minutes), frames.sidereal_rad(fleets[0].start, minutes))
    positions /= EARTH_RADIUS_KM
    return positions


def grid_tracks(orbits: Orbits) -> Floats:
    """Return a term's Earth-fixed positions for a kernel, [designs * windows, satellites, times, 3].

    They are in Earth radii and float32, with the existing fleet after each design.
    """
    design_km, fixed_km = to_numpy(orbits.earth_fixed_km), to_numpy(orbits.fixed_km)
    fixed_km = np.broadcast_to(fixed_km, (len(design_km), *fixed_km.shape))
    tracks = np.concatenate([design_km, fixed_km], 2) / EARTH_RADIUS_KM
    return np.ascontiguousarray(tracks.reshape(-1, *tracks.shape[2:]), np.float32)


def span_ephemeris(
    fleets: Sequence[Fleet], objective: Objective, start_min: float, step_min: float, steps: int
) -> PassEphemeris:
    """Return the fleets in one span, as the kernels that find passes over this objective take them."""
    return next(pass_ephemerides(fleets, padded_minutes(start_min, step_min, 0, steps), [objective]))


def pass_ephemerides(
    fleets: Sequence[Fleet], minutes: Floats, objectives: Sequence[Objective]
) -> Iterator[PassEphemeris]:
    """Yield the fleets at these padded times for each objective. The objectives share the propagation."""
    step_min = minutes[1] - minutes[0]
    needs_sun = any(objective.needs_daylight for objective in objectives)

    @cache
    def positions_and_sun(lead: int) -> tuple[Floats, Floats]:
        beyond = step_min * np.arange(1, lead + 1)
        times = np.concatenate([minutes[0] - beyond[::-1], minutes, minutes[-1] + beyond])
        sun = frames.sun_direction(fleets[0].start, times) if needs_sun else np.zeros((len(times), 3))
        return earth_fixed_tracks(fleets, times), sun

    for objective in objectives:
        # To time a pass that the span cuts, the kernels look as far beyond it as the minimum duration.
        lead = math.ceil(objective.longest_duration_min / step_min * (1 + 1e-6))
        yield pass_ephemeris(*positions_and_sun(lead), objective, step_min, lead)


def pass_ephemeris(
    positions: Floats, sun: Floats, objective: Objective, step_min: float, lead: int = 0
) -> PassEphemeris:
    """Pack Earth-fixed positions [satellites, times, 3], in Earth radii and padded at both ends."""
    rows = positions.transpose(0, 2, 1)
    normals = np.empty((len(positions), 0, 3))
    if objective.needs_normals:
        normal_rows = frames.flight_normals(np, np.nan_to_num(rows), step_min, objective.is_broadside)
        rows = np.concatenate([rows, normal_rows], 1)
        normals = np.ascontiguousarray(normal_rows.transpose(0, 2, 1))
    tracks = hard_tile_ephemeris(rows[None], objective.sensors, objective.tiles.floor)
    radii = tracks.xyzr[0, :, 3, : len(sun)]
    lowest_km = np.fmax(np.fmin.reduce(radii, axis=1), 1.0).astype(float) * EARTH_RADIUS_KM
    # No bound orbit is faster than escape speed, and the nearest sample is half a step from any moment.
    fastest_rad_min = np.sqrt(2 * MU_KM3_MIN2 / lowest_km**3) + EARTH_RATE_RAD_MIN
    reach_rad = tracks.reach_rad[0] + fastest_rad_min * step_min / 2
    return PassEphemeris(
        positions, tracks.xyzr[0], reach_rad, objective.sensors, sun, normals, step_min, lead
    )


def rough_positions(
    elements: Elements, minutes: Floats, sidereal_rad: Floats, is_kept: bool = False
) -> Floats:
    """Return positions on ellipses that drift with J2, which stay within some tens of kilometres of SGP4.

    Args:
        elements: the mean elements at minute 0, of any shape.
        minutes: the times, [..., times].
        sidereal_rad: the Earth's angle at those times.
        is_kept: whether geosynchronous satellites keep their longitudes.

    Returns:
        Earth-fixed positions in Earth radii and float32, [..., *the elements' shape, 3, times].
    """
    size_km, e, inclination, *angles = map(np.ravel, elements)
    cos_i = np.cos(inclination)
    along, node, perigee = rates_rad_min(size_km, e, cos_i)
    if is_kept:
        along = along - cancelled_drift_rad_min(along + node * cos_i)
    turns_and_rates = np.array([angles, [node * cos_i, perigee, along - perigee]]).T / math.tau
    shapes = np.column_stack([size_km / EARTH_RADIUS_KM, e, cos_i, np.sin(inclination)])

    # The kernel takes the times in blocks of a vector's width. Only each block's first keeps float64.
    times = minutes.shape[-1]
    blocks = np.minimum(np.arange(times + -times % WIDTH), times - 1).reshape(-1, WIDTH)
    block_min = minutes.reshape(-1, times).take(blocks, 1)
    earth_turns = (sidereal_rad / math.tau).reshape(-1, times).take(blocks, 1).astype(np.float32)
    first_min = block_min[..., 0].copy()
    since_min = (block_min - block_min[..., :1]).astype(np.float32)
    positions = np.empty((len(block_min), len(shapes), 3, blocks.size), np.float32)
    ellipse_positions(shapes, turns_and_rates.copy(), first_min, since_min, earth_turns, positions)
    return positions.reshape(*minutes.shape[:-1], *np.shape(elements.raan_rad), 3, -1)[..., :times]
