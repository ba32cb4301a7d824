"""The rises and sets of `kernels.passes` for a whole tile at once, where there are no keep-out zones.

The samples of all 32 sites are scanned together, in float32. The crossings that show between two samples wait
in a queue, and are solved 32 at a time by the secant method. Whatever that cannot settle goes to the float64
searches of `kernels.passes`: a sample too near a crossing to tell its side, a slow or a grazing crossing, and
a pass or a dip that may lie between two samples. For an elevation mask this is 2.4 times as fast as taking
one site at a time. Time is the index into the padded arrays.
"""

from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels import access, passes
from orbitune.kernels.access import SITE_COLUMNS, Sensor, Site
from orbitune.kernels.compile import allocating, inline, subroutine
from orbitune.kernels.lanes import (
    WIDTH,
    Lanes,
    Vector,
    bits_above,
    dot,
    larger,
    load,
    load_vector,
    minus,
    plus_scaled,
    scaled,
    scratch,
    smaller,
    splat,
    sqrt,
    step,
    store,
    trailing_zeros,
    vector_at,
)
from orbitune.kernels.passes import RISE, SET, TOLERANCE, Geometry, PassEphemeris
from orbitune.kernels.tiles import Cone, least_cosine

_UNSURE = 2e-5  # a margin that float32's rounding might have put on the wrong side of 0
_LEAST_SLOPE = 4e-3  # of the margin in one sample; with less, rounding would move a crossing too far
_LONGEST_SECANT = 0.05  # of a sample: a longer one does not tell the slope
_SECANT_STEPS = 6

# The queue has a slot for each crossing between some sample k and the next. These are the rows of its floats.
_SITE = 0  # as `access.tile_at` reads them
_CUBIC = (
    _SITE + SITE_COLUMNS
)  # four vectors: the position's coefficients, by rising power of the time since k
_SUN = _CUBIC + 12  # two vectors: the Sun's direction at k, and its change in a sample
_MARGIN_BEFORE = _SUN + 6
_MARGIN_AFTER = _MARGIN_BEFORE + 1
# The rows of its integers: the site's lane in the tile, k, and in one column the number of slots in use.
_LANE, _SAMPLE, _USED = range(3)


class Crossings(NamedTuple):
    """The rises and the sets that have been found for each lane of a tile, in no order."""

    times: Floats  # [capacity, 2, WIDTH]; the middle index is RISE or SET
    counts: Ints  # [2, WIDTH]
    spare: Floats  # [3, 1, WIDTH], through which single lanes are read
    queue: Floats  # [1, rows, WIDTH]
    queue_ints: Ints  # [3, WIDTH]


class _Satellite(NamedTuple):
    """One satellite, and what else the searches for a single site need."""

    sensor: Sensor
    positions: Floats  # [samples, 3]
    sun: Floats  # [samples, 3]
    sites: Floats  # the tile's sites, as rows of `Site` in float64
    cos_reach: float


@allocating
def empty_crossings(capacity: int) -> Crossings:
    times, counts = np.empty((capacity, 2, WIDTH)), np.zeros((2, WIDTH), np.int64)
    queue = np.zeros((1, _MARGIN_AFTER + 1, WIDTH), np.float32)
    return Crossings(times, counts, scratch(3, 1), queue, np.zeros((3, WIDTH), np.int64))


@allocating
def find_crossings(
    tile: Site, sites: Floats, cone: Cone, ephemeris: PassEphemeris, near: Ints, out: Crossings
) -> Crossings:
    """Return every satellite's crossings for a tile, in `out` or in a larger copy of it.

    Args:
        sites: the tile's sites again, as rows of `Site` in float64.
        near: room for `passes.list_intervals`.
    """
    out.counts[:] = 0
    for n in range(len(ephemeris.positions)):
        if out.counts.max() + len(ephemeris.sun) > len(out.times):
            larger_times = np.concatenate((out.times, out.times))
            out = Crossings(larger_times, out.counts, out.spare, out.queue, out.queue_ints)
        sensor = access.sensor_at(ephemeris.sensors, n)
        cos_reach = least_cosine(ephemeris.reach_rad[n])
        satellite = _Satellite(sensor, ephemeris.positions[n], ephemeris.sun, sites, cos_reach)
        for i in range(0, passes.list_intervals(ephemeris, n, cone.axis, cone.half_angle_rad, near), 2):
            _scan(tile, satellite, near[i], near[i + 1], out)
        _solve_queue(satellite, out)
    return out


@subroutine
def _scan(tile: Site, satellite: _Satellite, first: int, last: int, out: Crossings) -> None:
    """Add or queue the crossings from sample `first` to `last`. A pass that either end falls in is cut."""
    used = (1 << len(satellite.sites)) - 1
    before = here = splat(-1.0)
    was_inside = was_rising = 0
    for k in range(first, last + 1):
        position, sun = vector_at(satellite.positions, k), vector_at(satellite.sun, k)
        after = larger(access.margin(tile, satellite.sensor, position, sun), -1.0)  # NaN becomes -1
        unsure = bits_above(_UNSURE**2, after * after) & used
        if unsure:
            after = _recompute_in_float64(satellite, k, after, unsure, out.spare)
        inside = ~bits_above(splat(0.0), after) & used
        if k == first:
            _add_to_lanes(out, RISE, inside, k)
        elif inside != was_inside:
            _enqueue(satellite, k - 1, here, after, inside ^ was_inside, out)

        rising = bits_above(after, here)
        if k > first + 1:
            peaks = was_rising & ~rising & ~was_inside & used
            if peaks:
                peaks &= _may_peak_above_zero(tile, satellite, k - 1, before, here, after)
            dips = ~was_rising & rising & was_inside
            if dips:  # they are smooth, so their depth is bounded by the curvature
                dips &= bits_above(before + after, 3.0 * here)
            if peaks | dips:
                store(out.spare, 0, before)
                store(out.spare, 1, here)
                store(out.spare, 2, after)
                _search_turning_points(satellite, k - 1, peaks | dips, out)
        before, here = here, after
        was_inside, was_rising = inside, rising
    _add_to_lanes(out, SET, was_inside, last)


@inline
def _geometry(satellite: _Satellite, lane: int) -> Geometry:
    return Geometry(
        access.site_at(satellite.sites, lane), satellite.sensor, satellite.positions, satellite.sun
    )


@inline
def _add(out: Crossings, kind: int, lane: int, time: float) -> None:
    out.times[out.counts[kind, lane], kind, lane] = time
    out.counts[kind, lane] += 1


@inline
def _add_to_lanes(out: Crossings, kind: int, lanes: int, time: float) -> None:
    while lanes:
        _add(out, kind, trailing_zeros(lanes), time)
        lanes &= lanes - 1


@inline
def _recompute_in_float64(satellite: _Satellite, k: int, margins: Lanes, lanes: int, spare: Floats) -> Lanes:
    """Return the margins at sample k, with those of some lanes computed again."""
    store(spare, 0, margins)
    while lanes:
        lane = trailing_zeros(lanes)
        spare[0, 0, lane] = passes.margin_at_sample(_geometry(satellite, lane), k)
        lanes &= lanes - 1
    return load(spare, 0)


@inline
def _may_peak_above_zero(
    tile: Site, satellite: _Satellite, k: int, before: Lanes, here: Lanes, after: Lanes
) -> int:
    """Return the lanes in which a peak of the margin near sample k could hide a pass.

    A concave peak gains little more than the margin drops to a neighbouring sample, but one close to the site
    is sharper. A cone's margin also has false peaks near the horizon, which the reach rules out.
    """
    position = vector_at(satellite.positions, k)
    sight = minus(position, tile.position)
    motion = minus(position, vector_at(satellite.positions, k - 1))
    is_far = bits_above(dot(sight, sight), 4.0 * dot(motion, motion))
    least = sqrt(dot(tile.position, tile.position) * dot(position, position)) * satellite.cos_reach
    is_out_of_reach = bits_above(least, dot(tile.position, position))
    return (bits_above(3.0 * here, 2.0 * smaller(before, after)) | ~is_far) & ~is_out_of_reach


@subroutine
def _search_turning_points(satellite: _Satellite, k: int, lanes: int, out: Crossings) -> None:
    """Add any pass or dip within a sample of k. `out.spare` holds the margins at k - 1, k and k + 1."""
    while lanes:
        lane = trailing_zeros(lanes)
        geometry = _geometry(satellite, lane)
        margins = out.spare[:, 0, lane]
        before, here, after = np.float64(margins[0]), np.float64(margins[1]), np.float64(margins[2])
        time, value = passes.find_other_sign(geometry, k, here)
        if (value >= 0) != (here >= 0):
            earlier, later = (RISE, SET) if value >= 0 else (SET, RISE)
            _add(out, earlier, lane, passes.find_crossing(geometry, k - 1.0, before, time, value))
            _add(out, later, lane, passes.find_crossing(geometry, k + 1.0, after, time, value))
        lanes &= lanes - 1


@subroutine
def _enqueue(satellite: _Satellite, k: int, before: Lanes, after: Lanes, lanes: int, out: Crossings) -> None:
    """Queue the crossing between samples k and k + 1 in these lanes, given the margins at both."""
    cubic = _cubic(satellite.positions, k)
    queue, ints = out.queue[0], out.queue_ints
    store(out.spare, 0, before)
    store(out.spare, 1, after)
    while lanes:
        lane, slot = np.uint64(trailing_zeros(lanes)), np.uint64(ints[_USED, 0])
        for column in range(SITE_COLUMNS):
            queue[_SITE + column, slot] = satellite.sites[lane, column]
        for power in range(4):
            _put(queue, _CUBIC + 3 * power, slot, cubic[power])
        if satellite.sensor.sin_min_sun > -1:
            sun = vector_at(satellite.sun, k)
            _put(queue, _SUN, slot, sun)
            _put(queue, _SUN + 3, slot, minus(vector_at(satellite.sun, k + 1), sun))
        queue[_MARGIN_BEFORE, slot] = out.spare[0, 0, lane]
        queue[_MARGIN_AFTER, slot] = out.spare[1, 0, lane]
        ints[_LANE, slot], ints[_SAMPLE, slot] = lane, k
        ints[_USED, 0] += 1
        if ints[_USED, 0] == WIDTH:
            _solve_queue(satellite, out)
        lanes &= lanes - 1


@inline
def _put(queue: Floats, row: int, slot: int, vector: Vector) -> None:
    queue[row, slot], queue[row + 1, slot], queue[row + 2, slot] = vector


@inline
def _cubic(positions: Floats, k: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the coefficients, by rising power of the time since k, of the cubic through k - 1 to k + 2."""
    a, b = vector_at(positions, k - 1), vector_at(positions, k)
    c, d = vector_at(positions, k + 1), vector_at(positions, k + 2)
    second = scaled(0.5, minus(minus(c, b), minus(b, a)))
    third = plus_scaled(scaled(1 / 6, minus(d, a)), 0.5, minus(b, c))
    return b, minus(minus(minus(c, b), second), third), second, third


@subroutine
def _solve_queue(satellite: _Satellite, out: Crossings) -> None:
    """Add the queued crossings, and empty the queue. Each is at the fraction u of its step."""
    queue, ints = out.queue, out.queue_ints
    unsolved = (1 << ints[_USED, 0]) - 1
    ints[_USED, 0] = 0
    sites = access.tile_at(queue, 0)
    before, after = load(queue, (0, _MARGIN_BEFORE)), load(queue, (0, _MARGIN_AFTER))
    rising = bits_above(after, before)

    # The first secant is the chord, and the second keeps the end that is nearer to the crossing.
    u = before / (before - after)
    last_u = 1.0 - step(0.5 - u)
    last_margin = before + last_u * (after - before)
    u = smaller(larger(u, 0.02), 0.98)
    for _ in range(_SECANT_STEPS):
        if not unsolved:
            return
        position = plus_scaled(load_vector(queue, 0, _CUBIC + 6), u, load_vector(queue, 0, _CUBIC + 9))
        position = plus_scaled(load_vector(queue, 0, _CUBIC + 3), u, position)
        position = plus_scaled(load_vector(queue, 0, _CUBIC), u, position)
        sun = plus_scaled(load_vector(queue, 0, _SUN), u, load_vector(queue, 0, _SUN + 3))
        margin = access.margin(sites, satellite.sensor, position, sun)
        secant = u - last_u
        slope = (margin - last_margin) / secant
        change = margin / slope
        last_u, last_margin = u, margin
        u = smaller(larger(u - change, 0.0), 1.0)

        solved = unsolved & bits_above(TOLERANCE**2, change * change)
        solved &= bits_above(slope * slope, _LEAST_SLOPE**2) & bits_above(_LONGEST_SECANT**2, secant * secant)
        solved &= ~(bits_above(slope, 0.0) ^ rising)
        if satellite.sensor.sin_min_sun > -1:  # the secant may follow a constraint 100 times steeper
            solved &= bits_above((TOLERANCE * _LEAST_SLOPE) ** 2, margin * margin)
        store(out.spare, 2, u)  # `_enqueue` is using the other two rows
        unsolved ^= solved
        while solved:
            slot = trailing_zeros(solved)
            time = ints[_SAMPLE, slot] + np.float64(out.spare[2, 0, slot])
            _add(out, RISE if rising >> slot & 1 else SET, ints[_LANE, slot], time)
            solved &= solved - 1
    _solve_in_float64(satellite, unsolved, out)


@subroutine
def _solve_in_float64(satellite: _Satellite, slots: int, out: Crossings) -> None:
    """Add the crossings in these slots of the queue, one by one."""
    while slots:
        slot = trailing_zeros(slots)
        lane, k = out.queue_ints[_LANE, slot], out.queue_ints[_SAMPLE, slot]
        before = np.float64(out.queue[0, _MARGIN_BEFORE, slot])
        after = np.float64(out.queue[0, _MARGIN_AFTER, slot])
        time = passes.find_crossing(_geometry(satellite, lane), float(k), before, k + 1.0, after)
        _add(out, RISE if after > before else SET, lane, time)
        slots &= slots - 1
