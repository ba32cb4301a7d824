"""When one satellite rises and sets for a whole tile of sites, between the samples of its track.

The samples of all sites are scanned at once, in float32. The edges that show between them wait in a queue,
and are solved a whole vector at a time. Whatever that cannot settle is handed to the
float64 searches of `kernels.crossings`: a sample too near the edge to tell its side, a slow or a grazing
edge, and a pass or a dip that may lie between two samples. Blind zones are left to `kernels.cuts`.

Where one site's margin of access crosses zero, between the samples of a track.

Time is counted in samples. A track carries PAD extra samples beyond each end of the span, so that a cubic
can be laid through any four. The access margin changes sign across most edges; a pass or a dip that falls
between two samples shows as a turning point of the margin, and is searched for there.
"""

import math
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import SITE_COLUMNS, Sensor, Site, margin, site_at, tile_at
from orbitune.kernels.compile import allocating, inline, subroutine
from orbitune.kernels.lanes import (
    WIDTH,
    Lanes,
    Vector,
    bits_above,
    dot,
    larger,
    load,
    minus,
    plus_scaled,
    scaled,
    scratch,
    smaller,
    splat,
    sqrt,
    store,
    trailing_zeros,
)

PAD = 2
TOLERANCE = 5e-4  # of a sample: 0.03 s at one sample a minute
_GOLDEN = (3 - math.sqrt(5)) / 2


class PassEphemeris(NamedTuple):
    """A fleet over a span of time. A position is NaN where the satellite has decayed."""

    positions: Floats  # [satellites, samples, 3]
    xyzr: Floats  # the same, as `TileEphemeris` has them
    reach_rad: Floats  # [satellites], widened by the motion within a sample
    sensors: Floats
    sun: Floats  # [samples, 3]
    normals: Floats  # to the direction of flight, shaped like positions; no samples if no sensor needs them
    step_min: float
    lead: int  # further samples at each end of the span, by which a pass there can be timed


@inline
def span_of(ephemeris: PassEphemeris) -> float:
    """The span's length in samples."""
    return len(ephemeris.sun) - 1.0 - 2 * (PAD + ephemeris.lead)


@inline
def row(table: Floats, k: int) -> Vector:
    i = np.uint64(k)  # spares the check for a negative index
    return table[i, 0], table[i, 1], table[i, 2]


@subroutine
def margin_at_sample(site: Site, sensor: Sensor, track: Floats, sun: Floats, k: int) -> float:
    value = margin(site, sensor, row(track, k), row(sun, k))
    return value if value == value else -1.0


@inline
def position_at(track: Floats, time: float) -> Vector:
    k = min(int(time), len(track) - 3)
    u = time - k
    satellite = scaled(u * (1 - u) * (u - 2) * (1 / 6), row(track, k - 1))
    satellite = plus_scaled(satellite, (u * u - 1) * (u - 2) * 0.5, row(track, k))
    satellite = plus_scaled(satellite, u * (u + 1) * (2 - u) * 0.5, row(track, k + 1))
    return plus_scaled(satellite, u * (u * u - 1) * (1 / 6), row(track, k + 2))


@inline
def _margin_at(site: Site, sensor: Sensor, track: Floats, sun: Floats, time: float) -> float:
    k = min(int(time), len(track) - 3)
    satellite, u = position_at(track, time), time - k
    value = margin(site, sensor, satellite, plus_scaled(scaled(1 - u, row(sun, k)), u, row(sun, k + 1)))
    return value if value == value else -1.0


@subroutine
def edge_between(
    site: Site, sensor: Sensor, track: Floats, sun: Floats, a: float, at_a: float, b: float, at_b: float
) -> float:
    """The margin's zero between a and b, by regula falsi with the Anderson-Bjorck correction."""
    for _ in range(60):
        if abs(b - a) <= 2 * TOLERANCE:
            break
        time = b - at_b * (b - a) / (at_b - at_a)
        time = min(max(time, min(a, b) + TOLERANCE), max(a, b) - TOLERANCE)
        value = _margin_at(site, sensor, track, sun, time)
        if (value >= 0) != (at_b >= 0):
            a, at_a = b, at_b
        else:
            at_a *= 1 - value / at_b if abs(value) < abs(at_b) else 0.5
        b, at_b = time, value
    return b - at_b * (b - a) / (at_b - at_a)


@subroutine
def turning_point(
    site: Site, sensor: Sensor, track: Floats, sun: Floats, k: int, at_k: float
) -> tuple[float, float]:
    """Golden-section search within a sample of k for a margin of the other sign: its time and value."""
    low, best, high, at_best = k - 1.0, float(k), k + 1.0, at_k
    while high - low > TOLERANCE and (at_best >= 0) == (at_k >= 0):
        time = best + _GOLDEN * (high - best if high - best > best - low else low - best)
        value = _margin_at(site, sensor, track, sun, time)
        if value < at_best if at_k >= 0 else value > at_best:
            time, best, at_best = best, time, value
        low, high = (low, time) if time > best else (time, high)
    return best, at_best


@inline
def _may_hide_edges(before: float, here: float, after: float) -> bool:
    if here < 0:
        return before < here >= after
    # A cone's margin has a sharp peak, but dips are smooth, so their depth is bounded by the curvature.
    return before > here <= after and here < before + after - 2 * here


@subroutine
def scan(site: Site, sensor: Sensor, track: Floats, sun: Floats, first: int, last: int, edges: Floats) -> int:
    """Put the edges between samples `first` and `last` in `edges`, a rise first. Returns their number."""
    count, before, here = 0, -np.inf, -np.inf
    for k in range(first, last + 1):
        after = margin_at_sample(site, sensor, track, sun, k)
        if (after >= 0) != (here >= 0):
            edges[count] = (
                edge_between(site, sensor, track, sun, k - 1.0, here, float(k), after) if k > first else k
            )
            count += 1
        elif k > first + 1 and _may_hide_edges(before, here, after):
            time, value = turning_point(site, sensor, track, sun, k - 1, here)
            if (value >= 0) != (here >= 0):
                edges[count] = edge_between(site, sensor, track, sun, k - 2.0, before, time, value)
                edges[count + 1] = edge_between(site, sensor, track, sun, float(k), after, time, value)
                count += 2
        before, here = here, after
    if here >= 0:
        edges[count] = last
    return count + count % 2


RISE, SET = 0, 1
_UNSURE = 2e-5  # a margin that float32's rounding might have put on the wrong side of 0
_SLOW = 4e-3  # a change of the margin in one sample, below which rounding would move an edge too far
_LOCAL = 0.05  # of a sample: a longer secant does not tell the slope
_SECANT_STEPS = 6
# The queue's rows. Each lane has a site, a track's cubic, the Sun and its motion, and two margins.
_SITE, _CUBIC, _SUN, _AT_K, _AT_NEXT, _ROWS = 0, 9, 21, 27, 28, 29
_LANE, _SAMPLE, _WAITING = range(3)  # and the rows of its integers, where the last holds only the count


class Edges(NamedTuple):
    """The rises and the sets that have been found for each lane of a tile, in no order."""

    times: Floats  # [capacity, 2, WIDTH], in samples
    counts: Ints  # [2, WIDTH]
    lanes: Floats  # [3, 1, WIDTH], through which single lanes are read
    queue: Floats  # [1, _ROWS, WIDTH]
    queued: Ints  # [3, WIDTH]


class Track(NamedTuple):
    """One satellite as a tile sees it."""

    sensor: Sensor
    positions: Floats  # [samples, 3]
    sun: Floats  # [samples, 3]
    table: Floats  # the tile's own sites, as rows of `Site` in float64
    cos_reach: float  # no site further than this from a sample's subpoint is served within half a sample


@allocating
def no_edges(capacity: int) -> Edges:
    counts, queued = np.zeros((2, WIDTH), np.int64), np.zeros((3, WIDTH), np.int64)
    queue = np.zeros((1, _ROWS, WIDTH), np.float32)
    return Edges(np.empty((capacity, 2, WIDTH)), counts, scratch(3, 1), queue, queued)


@subroutine
def add_edges(tile: Site, track: Track, first: int, last: int, edges: Edges) -> None:
    """Add the edges between samples `first` and `last`. A pass that either one falls in is cut there.

    Some may be left in the queue, so `solve_queue` must follow before another satellite's turn.
    """
    used = (1 << len(track.table)) - 1
    before = here = splat(-1.0)
    was_inside = rose = 0
    for k in range(first, last + 1):
        after = larger(margin(tile, track.sensor, row(track.positions, k), row(track.sun, k)), -1.0)
        unsure = bits_above(_UNSURE**2, after * after) & used
        if unsure:
            after = _in_float64(track, k, after, unsure, edges.lanes)
        inside = ~bits_above(splat(0.0), after) & used
        if k == first:
            _add_at(edges, inside, RISE, k)
        elif inside != was_inside:
            _enqueue(track, k - 1, here, after, inside ^ was_inside, edges)
        rises = bits_above(after, here)
        if k > first + 1:
            peaks = rose & ~rises & ~was_inside & used
            if peaks:
                peaks &= _may_peak_above_zero(tile, track, k - 1, before, here, after)
            dips = ~rose & rises & was_inside
            if dips:  # they are smooth, so their depth is bounded by the curvature
                dips &= bits_above(before + after, 3.0 * here)
            suspects = peaks | dips
            if suspects:
                _add_hidden(track, k - 1, before, here, after, suspects, edges)
        before, here, was_inside, rose = here, after, inside, rises
    _add_at(edges, was_inside, SET, last)


@inline
def _add(edges: Edges, kind: int, lane: int, time: float) -> None:
    edges.times[edges.counts[kind, lane], kind, lane] = time
    edges.counts[kind, lane] += 1


@inline
def _add_at(edges: Edges, lanes: int, kind: int, time: float) -> None:
    while lanes:
        _add(edges, kind, trailing_zeros(lanes), time)
        lanes &= lanes - 1


@inline
def _in_float64(track: Track, k: int, margins: Lanes, lanes: int, spare: Floats) -> Lanes:
    store(spare, (0, 0), margins)
    while lanes:
        lane = trailing_zeros(lanes)
        spare[0, 0, lane] = margin_at_sample(
            site_at(track.table, lane), track.sensor, track.positions, track.sun, k
        )
        lanes &= lanes - 1
    return load(spare, (0, 0))


@inline
def _may_peak_above_zero(tile: Site, track: Track, k: int, before: Lanes, here: Lanes, after: Lanes) -> int:
    """A concave peak gains no more than the margin drops to a neighbour. Near a site it is sharper.

    A cone's margin has false peaks near the horizon, which the reach rules out.
    """
    satellite = row(track.positions, k)
    sight, motion = minus(satellite, tile.position), minus(satellite, row(track.positions, k - 1))
    is_far = bits_above(dot(sight, sight), 4.0 * dot(motion, motion))
    least = sqrt(dot(tile.position, tile.position) * dot(satellite, satellite)) * track.cos_reach
    is_beyond = bits_above(least, dot(tile.position, satellite))
    return (bits_above(3.0 * here, 2.0 * smaller(before, after)) | ~is_far) & ~is_beyond


@subroutine
def _enqueue(track: Track, k: int, at_k: Lanes, at_next: Lanes, lanes: int, edges: Edges) -> None:
    """Queue the margin's zero between samples k and k + 1 in these lanes."""
    powers, queue = _cubic(track.positions, k), edges.queue[0]
    store(edges.lanes, (0, 0), at_k)
    store(edges.lanes, (1, 0), at_next)
    while lanes:
        lane, slot = np.uint64(trailing_zeros(lanes)), np.uint64(edges.queued[_WAITING, 0])
        for column in range(SITE_COLUMNS):
            queue[_SITE + column, slot] = track.table[lane, column]
        for power in range(4):
            _put(queue, _CUBIC + 3 * power, slot, powers[power])
        if track.sensor.sin_min_sun > -1:
            _put(queue, _SUN, slot, row(track.sun, k))
            _put(queue, _SUN + 3, slot, minus(row(track.sun, k + 1), row(track.sun, k)))
        queue[_AT_K, slot], queue[_AT_NEXT, slot] = edges.lanes[0, 0, lane], edges.lanes[1, 0, lane]
        edges.queued[_LANE, slot], edges.queued[_SAMPLE, slot] = lane, k
        edges.queued[_WAITING, 0] += 1
        if edges.queued[_WAITING, 0] == WIDTH:
            solve_queue(track, edges)
        lanes &= lanes - 1


@inline
def _put(queue: Floats, first: int, slot: int, vector: Vector) -> None:
    queue[first, slot], queue[first + 1, slot], queue[first + 2, slot] = vector


@inline
def _got(queue: Floats, first: int) -> Vector:
    return load(queue, (0, first)), load(queue, (0, first + 1)), load(queue, (0, first + 2))


@subroutine
def solve_queue(track: Track, edges: Edges) -> None:
    """Add the edges that wait, by the secant method, and empty the queue."""
    queue, lanes = edges.queue, (1 << edges.queued[_WAITING, 0]) - 1
    edges.queued[_WAITING, 0] = 0
    sites, at_k, at_next = tile_at(queue, 0), load(queue, (0, _AT_K)), load(queue, (0, _AT_NEXT))
    rising = bits_above(at_next, at_k)
    # The first secant is the chord, and the second keeps the end that is nearer to the zero.
    u = at_k / (at_k - at_next)
    is_late = larger(smaller((u - 0.5) * 1e30, 1.0), 0.0)
    last_u, at_last = is_late, at_k + is_late * (at_next - at_k)
    u = smaller(larger(u, 0.02), 0.98)
    for _ in range(_SECANT_STEPS):
        if not lanes:
            return
        satellite = plus_scaled(_got(queue, _CUBIC + 6), u, _got(queue, _CUBIC + 9))
        satellite = plus_scaled(_got(queue, _CUBIC), u, plus_scaled(_got(queue, _CUBIC + 3), u, satellite))
        value = margin(
            sites, track.sensor, satellite, plus_scaled(_got(queue, _SUN), u, _got(queue, _SUN + 3))
        )
        slope = (value - at_last) / (u - last_u)
        step, span = value / slope, u - last_u
        last_u, at_last, u = u, value, smaller(larger(u - step, 0.0), 1.0)
        found = lanes & bits_above(TOLERANCE**2, step * step) & bits_above(slope * slope, _SLOW**2)
        found &= bits_above(_LOCAL**2, span * span) & ~(bits_above(slope, 0.0) ^ rising)
        if track.sensor.sin_min_sun > -1:  # the secant may be another gate's, a hundred times steeper
            found &= bits_above((TOLERANCE * _SLOW) ** 2, value * value)
        store(edges.lanes, (2, 0), u)
        lanes ^= found
        while found:
            slot = trailing_zeros(found)
            time = edges.queued[_SAMPLE, slot] + np.float64(edges.lanes[2, 0, slot])
            _add(edges, SET - (rising >> slot & 1), edges.queued[_LANE, slot], time)
            found &= found - 1
    _add_stubborn(track, lanes, edges)


@inline
def _cubic(positions: Floats, k: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The coefficients, by rising power, of the cubic through the four samples round k to k + 1."""
    a, b, c, d = row(positions, k - 1), row(positions, k), row(positions, k + 1), row(positions, k + 2)
    second = scaled(0.5, minus(minus(c, b), minus(b, a)))
    third = plus_scaled(scaled(1 / 6, minus(d, a)), 0.5, minus(b, c))
    return b, minus(minus(minus(c, b), second), third), second, third


@subroutine
def _add_stubborn(track: Track, slots: int, edges: Edges) -> None:
    """The crossings in the queue that the secants left."""
    while slots:
        slot = trailing_zeros(slots)
        lane, k = edges.queued[_LANE, slot], edges.queued[_SAMPLE, slot]
        seen = site_at(track.table, lane), track.sensor, track.positions, track.sun
        at_k, at_next = np.float64(edges.queue[0, _AT_K, slot]), np.float64(edges.queue[0, _AT_NEXT, slot])
        _add(
            edges,
            RISE if at_next > at_k else SET,
            lane,
            edge_between(*seen, float(k), at_k, k + 1.0, at_next),
        )
        slots &= slots - 1


@inline
def _add_hidden(
    track: Track, k: int, before: Lanes, here: Lanes, after: Lanes, lanes: int, edges: Edges
) -> None:
    store(edges.lanes, (0, 0), before)
    store(edges.lanes, (1, 0), here)
    store(edges.lanes, (2, 0), after)
    _search_turning_points(track, k, lanes, edges)


@subroutine
def _search_turning_points(track: Track, k: int, lanes: int, edges: Edges) -> None:
    """Add any pass or dip within a sample of k, with the margins at k - 1 to k + 1 in `edges.lanes`."""
    while lanes:
        lane = trailing_zeros(lanes)
        seen, margins = (
            (site_at(track.table, lane), track.sensor, track.positions, track.sun),
            edges.lanes[:, 0, lane],
        )
        time, value = turning_point(*seen, k, np.float64(margins[1]))
        if (value >= 0) != (margins[1] >= 0):
            kind = RISE if value >= 0 else SET
            _add(edges, kind, lane, edge_between(*seen, k - 1.0, np.float64(margins[0]), time, value))
            _add(edges, 1 - kind, lane, edge_between(*seen, k + 1.0, np.float64(margins[2]), time, value))
        lanes &= lanes - 1
