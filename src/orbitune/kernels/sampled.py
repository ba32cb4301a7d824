"""Metrics that count the samples of a time grid.

`sampled_tiles` gives the paper's hard coverage and longest gap (its Eqs. 3 to 6), and the lengths of all
gaps. `soft_waiting_shares` relaxes the share of samples from which a site waits too long for service.
"""

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels import access
from orbitune.kernels.access import Site
from orbitune.kernels.compile import inline, kernel, subroutine
from orbitune.kernels.lanes import (
    FLUSH_DENORMALS,
    Lanes,
    bits_above,
    larger,
    load,
    scratch,
    splat,
    step,
    store,
    swap_float_mode,
    trailing_zeros,
    vector_at,
)
from orbitune.kernels.tiles import (
    FIXED,
    MOVING,
    Pairs,
    TileEphemeris,
    cone_at,
    empty_pairs,
    has_turns,
    list_pairs,
    mark_times,
    normal_at,
    position_at,
    turn_at,
)

_LEAST_MISS = 1e-30  # as a divisor


@kernel
def sampled_tiles(
    first: int,
    stride: int,
    tiles: Floats,
    cones: Floats,
    horizons: Floats | None,  # as `Tiles.horizons_for` gives them
    moving: TileEphemeris,  # a fleet for each window and design
    fixed: TileEphemeris,  # a fleet for each window
    sun: Floats,  # [windows, times, 3]
    fold: int,
    counts: Floats,  # out, [2, fleets, tiles, WIDTH]: a site's served samples, and its longest gap in samples
    weights: Floats,  # [tiles, WIDTH], of the sites
    histogram: Floats,  # added to, [fleets, tiles, times + 1]: the weight of gaps by length; or no lengths
) -> None:
    """Count the samples for each design in each window. A task is one tile in one window."""
    windows, samples, _ = sun.shape
    designs = len(moving.xyzr) // windows
    pairs = empty_pairs(max(len(moving.sensors), len(fixed.sensors)), samples)
    fixed_in_view, in_view = scratch(samples, 1), scratch(samples, 1)
    fixed_in_view[:] = 0.0
    in_view[:] = 0.0
    marks = np.zeros(samples, np.uint8)
    for task in range(first, windows * len(tiles), stride):
        window, t = divmod(task, len(tiles))
        site, cone = access.tile_at(tiles, t), cone_at(cones, t)
        mark_times(pairs, list_pairs(fixed, window, cone, site, pairs), marks, FIXED)
        _count_in_view(
            site, horizons, t, fixed.xyzr[window], fixed.sensors, sun[window], pairs, fixed_in_view
        )
        for m in range(window * designs, (window + 1) * designs):
            mark_times(pairs, list_pairs(moving, m, cone, site, pairs), marks, MOVING)
            _count_in_view(site, horizons, t, moving.xyzr[m], moving.sensors, sun[window], pairs, in_view)
            served, longest = _count_gaps(fixed_in_view, in_view, marks, fold, weights[t], histogram[m, t])
            store(counts, (0, m, t), served)
            store(counts, (1, m, t), longest)
        if len(fixed.sensors):
            for k in range(samples):
                store(fixed_in_view, k, splat(0.0))
                marks[k] = 0


@subroutine
def _count_in_view(
    tile: Site,
    horizons: Floats | None,
    t: int,
    xyzr: Floats,
    sensors: Floats,
    sun: Floats,
    pairs: Pairs,
    in_view: Floats,
) -> None:
    """Add 1 to `in_view`, [times, 1, WIDTH], for each satellite that has access."""
    for n in range(len(xyzr)):
        sensor = access.sensor_at(sensors, n)
        site = tile if horizons is None else access.above_floor(tile, sensor)
        for pair in range(pairs.ends[n], pairs.ends[n + 1]):
            k = np.uint32(pairs.times[pair])
            satellite = position_at(xyzr, n, k)
            seen = step(access.margin(site, sensor, satellite, vector_at(sun, k)))
            if horizons is not None:
                normal, is_abeam = normal_at(xyzr, n, k), access.is_broadside(sensor, satellite)
                seen *= step(access.keep_out_margin(site, sensor, horizons[t], satellite, normal, is_abeam))
                if sensor.duration_min and has_turns(xyzr):
                    seen *= step(access.duration_margin(site, sensor, satellite, turn_at(xyzr, n, k)))
                elif sensor.duration_min:
                    shifted = access.shifted_for_duration(site, sensor, satellite)
                    seen *= step(access.footprint_margin(site, sensor, shifted))
            store(in_view, k, load(in_view, k) + seen)


@subroutine
def _count_gaps(
    fixed_in_view: Floats, in_view: Floats, marks: Ints, fold: int, weights: Floats, histogram: Floats
) -> tuple[Lanes, Lanes]:
    """Return the number of served samples and the longest gap. It clears `in_view` and the design's marks."""
    count = longest = gap_start = splat(0.0)
    for k in range(len(marks)):
        if not marks[k]:
            continue
        served = step(load(fixed_in_view, k) + load(in_view, k) - fold)
        ended_gap = served * (k - gap_start)
        count += served
        longest = larger(ended_gap, longest)
        gap_start = gap_start + ended_gap + served  # k + 1 where the site is served
        if len(histogram):
            _add_to_histogram(ended_gap, weights, histogram, in_view[k])
        store(in_view, k, splat(0.0))
        marks[k] &= FIXED
    last_gap = len(marks) - gap_start
    if len(histogram):
        _add_to_histogram(last_gap, weights, histogram, in_view[0])
        store(in_view, 0, splat(0.0))
    return count, larger(last_gap, longest)


@inline
def _add_to_histogram(gaps: Lanes, weights: Floats, histogram: Floats, spare: Floats) -> None:
    store(spare, 0, gaps)
    lanes = bits_above(gaps, 0.0)
    while lanes:
        lane = trailing_zeros(lanes)
        histogram[int(spare[0, lane])] += weights[lane]
        lanes &= lanes - 1


@kernel
def soft_waiting_shares(
    misses: Floats,  # [times, fleets, sites]: the chance that a site is not served
    weight: Floats,  # [sites]
    waits: Ints,  # [fleets, n], in samples
    grad_shares: Floats,  # [fleets, n]: a loss's gradient in the result
    grad_misses: Floats,  # added to, shaped like misses; no times if not wanted
) -> Floats:
    """Return the weighted share of samples from which a site waits longer than each wait, [fleets, n].

    That is the mean over time of the product of wait + 1 chances of a miss in a row. A wait ends with the
    window.
    """
    float_mode = swap_float_mode(FLUSH_DENORMALS)
    times, fleets, sites = misses.shape
    shares = np.zeros(waits.shape)
    products, running = np.empty((times, sites)), np.empty(sites)
    for m in range(fleets):
        for i in range(waits.shape[1]):
            length = waits[m, i] + 1
            _sliding_products(misses, m, length, products, running)
            shares[m, i] = (products.sum(0) * weight).sum() / times
            running[:] = 0.0  # now the sum of the products that have this miss as a factor
            for k in range(len(grad_misses)):
                for g in range(sites):
                    running[g] += products[k, g] - (products[k - length, g] if k >= length else 0.0)
                    slope = min(max(running[g], 0.0) / max(misses[k, m, g], _LEAST_MISS), length)
                    grad_misses[k, m, g] += grad_shares[m, i] * weight[g] / times * slope
    swap_float_mode(float_mode)
    return shares


@subroutine
def _sliding_products(misses: Floats, m: int, length: int, products: Floats, head: Floats) -> None:
    """Set `products[k]` to the product of `misses[k : k + length, m]`, or to 0 if the window ends first.

    By van Herk's method, each is the tail of one block of that length times the head of the next. So it takes
    three multiplications, whatever the length.
    """
    times, sites = products.shape
    for first in range(0, times, length):
        last = min(first + length, times) - 1
        fits = 1.0 if first + length <= times else 0.0
        for g in range(sites):
            products[last, g] = misses[last, m, g] * fits
            head[g] = 1.0
        for k in range(last - 1, first - 1, -1):
            for g in range(sites):
                products[k, g] = products[k + 1, g] * misses[k, m, g]
        for k in range(first + 1, last + 1):
            end = min(k + length, times) - 1
            fits = 1.0 if k + length <= times else 0.0
            for g in range(sites):
                head[g] *= misses[end, m, g] * fits
                products[k, g] *= head[g]
