"""The kernels of the set cover: the passes of very many orbits, and the rows that those cover.

`optimization/set_cover.py` says what rows and columns are. An orbit is an ellipse that drifts at SGP4's
secular rates, with the largest periodic terms of J2 and J3. A near-circular one stays within 200 m of SGP4.
Each lane is a time. A *block* is WIDTH samples, and only those blocks are sampled whose arc of the ground
track comes near a site.
"""

import math
from typing import NamedTuple

import numpy as np
from sgp4.earth_gravity import wgs72

from orbitune.arrays import Floats, Ints
from orbitune.kernels import access, lanes
from orbitune.kernels.access import TINY, Sensor, Site
from orbitune.kernels.compile import allocating, inline, kernel, subroutine
from orbitune.kernels.lanes import WIDTH, Vector, bits_above, cross, dot, load, load_vector, plus_scaled, sqrt
from orbitune.kernels.positions import ANOMALY, PERIGEE, RAAN, angle_at, rotated, solve_kepler

PAGE = 4096  # columns of a library that are counted together. Their counts fit in the fastest cache
_LEAST_MARGIN = 3e-4  # of access, in radians: what the error of a position may take from it
_CURVE_RAD = 0.004  # is added to the reach, for a track's curve within a block and for the Earth's flattening
_EARTH_RATE_RAD_MIN = 0.00437527
_J2, _J3_OVER_J2 = wgs72.j2, wgs72.j3oj2
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)
_LOW_BITS = np.uint64(0x0101010101010101)  # of each byte of a word


class Samples(NamedTuple):
    """The sites and the times at which passes are sought, and the rows in which they fall."""

    sites: Floats  # [sites, columns of `Site`]
    horizons: Floats  # [sites, columns of `access.ramps`, WIDTH] in float32, alike in all lanes
    starts_min: Floats  # [windows]
    step_min: float
    per_window: int
    sun: Floats  # [windows, blocks, 3, WIDTH] in float32
    rows_per_min: Floats  # [sites]
    first_rows: Ints  # [windows, sites]


class _Orbit(NamedTuple):
    size: float
    eccentricity: float
    cos_i: float
    sin_i: float
    frozen: float  # the eccentricity that J3 adds, with its perigee in the north
    bulge: float  # the share by which J2 raises the orbit at the nodes, and lowers it between them
    reach_rad: float
    angles: Floats  # [1, 3, 2]


@kernel
def list_passes(
    shapes: Floats, angles: Floats, sensors: Floats, samples: Samples, per_plane: int
) -> tuple[Ints, Ints]:
    """Return the first and the last row of each pass, [passes, 2], and where each plane's passes begin.

    Args:
        shapes: [satellites, 4]: the semi-major axis, the eccentricity, and the inclination and reach in rad.
        angles: as for `ellipse_positions`, but with the node's longitude in place of the RAAN.
        sensors: one row, which all satellites have.
        per_plane: each run of so many satellites is a plane.
    """
    sensor = access.sensor_at(sensors, 0)
    arcs = lanes.scratch(samples.per_window // WIDTH**2 + 1, 7)
    passes, count = np.empty((samples.per_window, 2), np.int32), 0
    firsts = np.zeros(len(shapes) // per_plane + 1, np.int64)
    for n in range(len(shapes)):
        orbit = _orbit_of(shapes[n], angles[n : n + 1])
        for window in range(len(samples.starts_min)):
            _fill_arcs(orbit, samples.starts_min[window], WIDTH * samples.step_min, arcs)
            for g in range(len(samples.sites)):
                if count + samples.per_window > len(passes):
                    passes = np.concatenate((passes, passes))
                count = _add_passes(orbit, sensor, samples, window, g, arcs, passes, count)
        firsts[n // per_plane + 1] = count
    return passes[:count].copy(), firsts


@allocating
def _orbit_of(shape: Floats, angles: Floats) -> _Orbit:
    """Return the terms of section 6 of Spacetrack Report 3, to first order in J2 and J3."""
    size, e, cos_i, sin_i = shape[0], shape[1], math.cos(shape[2]), math.sin(shape[2])
    semi_latus = size * (1 - e * e)
    j2 = 0.25 * _J2 / semi_latus**2
    size *= 1 - j2 * math.sqrt(1 - e * e) * (3 * cos_i**2 - 1)
    tilt = shape[2] - 3 * j2 * cos_i * sin_i  # the periodic terms of the node and the inclination add to this
    frozen = -0.5 * _J3_OVER_J2 * sin_i / semi_latus
    reach_rad = min(shape[3] + _CURVE_RAD, math.pi / 2)
    return _Orbit(size, e, math.cos(tilt), math.sin(tilt), frozen, j2 * sin_i**2, reach_rad, angles)


@inline
def _positions(orbit: _Orbit, first_min: float, step_min: float) -> Vector:
    """Return the Earth-fixed positions at WIDTH evenly spaced times."""
    size, e, cos_i, sin_i, frozen, bulge, _, angles = orbit
    times = first_min, step_min * load(_LANE_NUMBERS, 0)
    cosine, sine = solve_kepler(angle_at(angles, 0, ANOMALY, *times), e)
    x, y = rotated(cosine - e, math.sqrt(1 - e * e) * sine, angle_at(angles, 0, PERIGEE, *times))
    per_radius = 1.0 / (1.0 - e * cosine)
    cos_u, sin_u = x * per_radius, y * per_radius  # of the argument of latitude
    up = size * (1.0 - frozen * sin_u + bulge * (cos_u * cos_u - sin_u * sin_u))
    ahead = size * cos_u * (bulge * sin_u - 2 * frozen)
    to_node, across = up * x - ahead * y, up * y + ahead * x
    x, y = rotated(to_node, across * cos_i, angle_at(angles, 0, RAAN, *times))
    return x, y, across * sin_i


@inline
def _direction(vector: Vector) -> Vector:
    return lanes.scaled(1.0 / sqrt(dot(vector, vector) + TINY), vector)


@subroutine
def _fill_arcs(orbit: _Orbit, start_min: float, block_min: float, arcs: Floats) -> None:
    """Fill in each block's arc: its middle, its pole, and the cosine of half its length plus the reach."""
    cos_reach, sin_reach = math.cos(orbit.reach_rad), math.sin(orbit.reach_rad)
    for i in range(len(arcs)):
        first_min = start_min + i * WIDTH * block_min
        begins = _direction(_positions(orbit, first_min, block_min))
        ends = _direction(_positions(orbit, first_min + block_min, block_min))
        middle = _direction(plus_scaled(begins, 1.0, ends))
        pole = cross(begins, middle)
        lanes.store_vector(arcs, i, 0, middle)
        lanes.store_vector(arcs, i, 3, _direction(pole))
        lanes.store(arcs, (i, 6), cos_reach * dot(begins, middle) - sin_reach * sqrt(dot(pole, pole)))


@subroutine
def _add_passes(
    orbit: _Orbit,
    sensor: Sensor,
    samples: Samples,
    window: int,
    g: int,
    arcs: Floats,
    passes: Ints,
    count: int,
) -> int:
    """Add the passes over site g in a window to the `count` that `passes` has, and return the new count."""
    site = access.above_floor(access.site_at(samples.sites, g), sensor)
    direction, sin_reach = _direction(site.position), math.sin(orbit.reach_rad)
    least_steps = math.ceil(sensor.duration_min / samples.step_min - 1e-6)
    first_row, rows_per_step = samples.first_rows[window, g], samples.rows_per_min[g] * samples.step_min
    rises = sets = -2  # the first and the last sample of the latest pass
    for i in range(len(arcs)):
        aside = dot(load_vector(arcs, i, 3), direction)
        near = bits_above(dot(load_vector(arcs, i, 0), direction), load(arcs, (i, 6)))
        near &= bits_above(sin_reach**2, aside * aside)
        while near:
            block = i * WIDTH + lanes.trailing_zeros(near)
            near &= near - 1
            seen = _seen(orbit, sensor, site, samples.horizons[g], samples, window, block)
            while seen:
                lane = lanes.trailing_zeros(seen)
                if block * WIDTH + lane > sets + 1:
                    rises = block * WIDTH + lane
                elif sets - rises >= least_steps:  # the pass that was last added goes on in this block
                    count -= 1
                seen += 1 << lane  # the carry clears this run of bits, and sets the one after it
                sets = block * WIDTH + lanes.trailing_zeros(seen) - 1
                seen &= seen - 1
                if sets - rises >= least_steps:
                    passes[count, 0] = first_row + math.ceil(rises * rows_per_step)
                    passes[count, 1] = first_row + math.floor(sets * rows_per_step)
                    count += 1
    return count


@inline
def _seen(
    orbit: _Orbit, sensor: Sensor, site: Site, horizon: Floats, samples: Samples, window: int, block: int
) -> int:
    """Return a bit for each sample of a block: whether there is access."""
    left, step_min = samples.per_window - block * WIDTH, samples.step_min
    if left <= 0:
        return 0
    first_min = samples.starts_min[window] + block * WIDTH * step_min
    here = _positions(orbit, first_min, step_min)
    margin = access.margin(site, sensor, here, load_vector(samples.sun[window], block, 0))
    seen: int = bits_above(margin, _LEAST_MARGIN) & ((1 << min(left, WIDTH)) - 1)
    if seen and (sensor.side or access.has_inner_edge(sensor) or len(horizon)):
        is_abeam = access.is_broadside(sensor, (orbit.size, 0.0, 0.0))
        ahead = _positions(orbit, first_min + step_min, step_min)
        if not is_abeam:  # the normal is then the orbit's, so the Earth's rotation is undone
            ahead = plus_scaled(ahead, _EARTH_RATE_RAD_MIN * step_min, cross((0.0, 0.0, 1.0), ahead))
        margin = access.keep_out_margin(site, sensor, horizon, here, _direction(cross(here, ahead)), is_abeam)
        seen &= bits_above(margin, _LEAST_MARGIN)
    return seen


# Rows. Passes, and where each column's begin, are as `list_passes` returns them.


@kernel
def sum_gains(passes: Ints, firsts: Ints, span: int, cumulative: Floats) -> Floats:
    """Return the weight of the rows that each column covers. Its passes must be in order."""
    gains = np.zeros(len(firsts) - 1)
    for column in range(len(gains)):
        reached = 0.0
        for i in range(firsts[column], firsts[column + 1]):
            before = max(cumulative[passes[i, 0]], reached)
            reached = max(cumulative[min(passes[i, 1] + span, len(cumulative) - 1)], reached)
            gains[column] += reached - before
    return gains


@kernel
def count_passes(passes: Ints, span: int, change: int, counts: Ints) -> None:
    """Add `change` to each row's count for each pass that covers it."""
    for i in range(len(passes)):
        counts[passes[i, 0] : passes[i, 1] + span] += change


@kernel
def accumulate(weights: Floats, counts: Ints) -> Floats:
    """Return the weight of the uncovered rows before each row, [rows + 1]."""
    cumulative, total = np.empty(len(weights) + 1), 0.0
    for row in range(len(weights)):
        cumulative[row] = total
        if not counts[row]:
            total += weights[row]
    cumulative[-1] = total
    return cumulative


@kernel
def fill_page(passes: Ints, firsts: Ints, span: int, stride: int, page: Ints) -> None:
    """Set a bit for each of PAGE columns that covers every `stride`-th row, in bytes [rows, PAGE / 8]."""
    for column in range(PAGE):
        bit, byte = divmod(column, PAGE // 8)
        for i in range(firsts[column], firsts[column + 1]):
            end = min((passes[i, 1] + span - 1) // stride + 1, len(page))
            for row in range((passes[i, 0] + stride - 1) // stride, end):
                page[np.uint64(row), np.uint64(byte)] |= 1 << bit


@kernel
def best_of_pages(pages: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Return the column of each page that covers the most of up to 255 rows, and how many that is."""
    words = pages.view(np.uint64)
    sums = np.empty((8, PAGE // 64), np.uint64)
    counts = sums.view(np.uint8).ravel()  # a byte for each column, so one addition counts for eight
    best = np.empty(len(pages), np.int64)
    for page in range(len(pages)):
        sums[:] = 0
        for i in range(len(rows)):
            for word in range(0, PAGE // 64, 8):
                lanes.prefetch(words, (page, rows[min(i + 4, len(rows) - 1)], word))
            line = words[page, rows[i]]
            for bit in range(8):
                for word in range(PAGE // 64):
                    sums[bit, word] += (line[word] >> np.uint64(bit)) & _LOW_BITS
        most = np.uint32(0)  # the count and the column in one number, whose maximum compiles to SIMD
        for column in range(PAGE):
            most = max(most, np.uint32(counts[column] * PAGE + column))
        best[page] = most
    return best % PAGE + PAGE * np.arange(len(pages)), best // PAGE
