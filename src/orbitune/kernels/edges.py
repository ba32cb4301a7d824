"""When one satellite rises and sets for a whole tile of sites, between the samples of its track.

The usual edge is found for all sites at once, in float32. Whatever that cannot settle is handed to the
float64 searches of `kernels.crossings`: a sample too near the edge to tell its side, a slow or a grazing
edge, and a pass or a dip that may lie between two samples. Blind zones are left to `kernels.cuts`.
"""

from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import Sensor, Site, margin, site_at
from orbitune.kernels.compile import allocating, inline, subroutine
from orbitune.kernels.crossings import TOLERANCE, edge_between, margin_at_sample, row, turning_point
from orbitune.kernels.elementary import Vector, dot, minus, plus_scaled, scaled, scratch
from orbitune.kernels.lanes import (
    WIDTH,
    Lanes,
    bits_above,
    larger,
    load,
    smaller,
    splat,
    store,
    trailing_zeros,
)

RISE, SET = 0, 1
_UNSURE = 2e-5  # a margin that float32's rounding might have put on the wrong side of 0
_SLOW = 4e-3  # a change of the margin in one sample, below which rounding would move an edge too far
_LOCAL = 0.05  # of a sample: a longer secant does not tell the slope
_SECANT_STEPS = 6


class Edges(NamedTuple):
    """The rises and the sets that have been found for each lane of a tile, in no order."""

    times: Floats  # [capacity, 2, WIDTH], in samples
    counts: Ints  # [2, WIDTH]
    lanes: Floats  # [3, 1, WIDTH], through which single lanes are read


class Track(NamedTuple):
    """One satellite as a tile sees it."""

    sensor: Sensor
    positions: Floats  # [samples, 3]
    sun: Floats  # [samples, 3]
    table: Floats  # the tile's own sites, as rows of `Site` in float64


@allocating
def no_edges(capacity: int) -> Edges:
    return Edges(np.empty((capacity, 2, WIDTH)), np.zeros((2, WIDTH), np.int64), scratch(3, 1))


@subroutine
def add_edges(tile: Site, track: Track, first: int, last: int, edges: Edges) -> None:
    """Add the edges between samples `first` and `last`. A pass that either one falls in is cut there."""
    used = (1 << len(track.table)) - 1
    before = here = splat(-1.0)
    was_inside = 0
    for k in range(first, last + 1):
        after = larger(margin(tile, track.sensor, row(track.positions, k), row(track.sun, k)), -1.0)
        unsure = bits_above(_UNSURE**2, after * after) & used
        if unsure:
            after = _in_float64(track, k, after, unsure, edges.lanes)
        inside = ~bits_above(splat(0.0), after) & used
        if k == first:
            _add_at(edges, inside, RISE, k)
        elif inside != was_inside:
            _add_crossings(tile, track, k - 1, here, after, inside ^ was_inside, inside, edges)
        if k > first + 1:
            peaks = bits_above(here, before) & ~bits_above(after, here) & ~was_inside & used
            if peaks:
                peaks &= _may_peak_above_zero(tile, track, k - 1, before, here, after)
            # Dips are smooth, so their depth is bounded by the curvature.
            dips = (
                bits_above(before + after, 3.0 * here) & bits_above(before, here) & ~bits_above(here, after)
            )
            suspects = peaks | (dips & was_inside)
            if suspects:
                _add_hidden(track, k - 1, before, here, after, suspects, edges)
        before, here, was_inside = here, after, inside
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
    """A concave peak gains no more than the margin drops to a neighbour. Near a site it is sharper."""
    satellite = row(track.positions, k)
    sight, motion = minus(satellite, tile.position), minus(satellite, row(track.positions, k - 1))
    is_far = bits_above(dot(sight, sight), 4.0 * dot(motion, motion))
    return bits_above(3.0 * here, 2.0 * smaller(before, after)) | ~is_far


@inline
def _add_crossings(
    tile: Site, track: Track, k: int, at_k: Lanes, at_next: Lanes, lanes: int, rising: int, edges: Edges
) -> None:
    """The margin's zero between samples k and k + 1 in these lanes, by the secant method."""
    powers, sun = _cubic(track.positions, k), row(track.sun, k)
    sun_motion = minus(row(track.sun, k + 1), sun)
    # The first secant is the chord, and the second keeps the end that is nearer to the zero.
    u = at_k / (at_k - at_next)
    is_late = larger(smaller((u - 0.5) * 1e30, 1.0), 0.0)
    last_u, at_last = is_late, at_k + is_late * (at_next - at_k)
    u = smaller(larger(u, 0.02), 0.98)
    for _ in range(_SECANT_STEPS):
        satellite = plus_scaled(powers[0], u, plus_scaled(powers[1], u, plus_scaled(powers[2], u, powers[3])))
        value = margin(tile, track.sensor, satellite, plus_scaled(sun, u, sun_motion))
        slope = (value - at_last) / (u - last_u)
        step, span = value / slope, u - last_u
        last_u, at_last, u = u, value, smaller(larger(u - step, 0.0), 1.0)
        found = lanes & bits_above(TOLERANCE**2, step * step) & bits_above(slope * slope, _SLOW**2)
        found &= bits_above(_LOCAL**2, span * span) & ~(bits_above(slope, 0.0) ^ rising)
        if (
            track.sensor.sin_min_sun > -1
        ):  # the secant may be another gate's, which is a hundred times steeper
            found &= bits_above((TOLERANCE * _SLOW) ** 2, value * value)
        store(edges.lanes, (0, 0), u)
        lanes ^= found
        while found:
            lane = trailing_zeros(found)
            _add(edges, RISE if rising >> lane & 1 else SET, lane, k + np.float64(edges.lanes[0, 0, lane]))
            found &= found - 1
        if not lanes:
            return
    store(edges.lanes, (0, 0), at_k)
    store(edges.lanes, (1, 0), at_next)
    _add_stubborn(track, k, lanes, rising, edges)


@inline
def _cubic(positions: Floats, k: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The coefficients, by rising power, of the cubic through the four samples round k to k + 1."""
    a, b, c, d = row(positions, k - 1), row(positions, k), row(positions, k + 1), row(positions, k + 2)
    second = scaled(0.5, minus(minus(c, b), minus(b, a)))
    third = plus_scaled(scaled(1 / 6, minus(d, a)), 0.5, minus(b, c))
    return b, minus(minus(minus(c, b), second), third), second, third


@subroutine
def _add_stubborn(track: Track, k: int, lanes: int, rising: int, edges: Edges) -> None:
    """The crossings that the secants left, with the margins at both ends in `edges.lanes`."""
    while lanes:
        lane = trailing_zeros(lanes)
        seen = site_at(track.table, lane), track.sensor, track.positions, track.sun
        at_k, at_next = np.float64(edges.lanes[0, 0, lane]), np.float64(edges.lanes[1, 0, lane])
        _add(
            edges,
            RISE if rising >> lane & 1 else SET,
            lane,
            edge_between(*seen, float(k), at_k, k + 1.0, at_next),
        )
        lanes &= lanes - 1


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
