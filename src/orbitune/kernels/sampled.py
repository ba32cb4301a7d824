"""The soft share of moments from which a site waits more than some samples, and its gradient.

That is the mean over time of the product of so many chances of a miss in a row. All those products take three
multiplications each, by van Herk's method: each is the tail of one block times the head of the next.

The paper's hard coverage and longest gap, on a time grid.
"""

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import (
    Site,
    above_floor,
    clear_margin,
    footprint_margin,
    has_turns,
    lasting_margin,
    margin,
    normal_at,
    sensor_at,
    sidestepped,
    tile_at,
    turn_at,
)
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
)
from orbitune.kernels.tiles import FIXED, MOVING, TileEphemeris, list_pairs, mark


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
    counts: Floats,  # out, [2, fleets, tiles, WIDTH]: a site's covered samples, and its longest run of others
    weights: Floats,  # [tiles, WIDTH]
    runs: Floats,  # in and out, [fleets, tiles, times + 1 or 0]: the sites' weight in runs of each length
) -> None:
    """Count for each design in each window. A task is one tile in one window."""
    windows, samples, most = len(sun), sun.shape[1], max(len(moving.sensors), len(fixed.sensors))
    designs = len(moving.xyzr) // windows
    ends, times = np.empty(most + 1, np.int64), np.empty(most * samples, np.int32)
    base, in_view, marks = scratch(samples, 1), scratch(samples, 1), np.zeros(samples, np.uint8)
    base[:], in_view[:] = 0.0, 0.0
    for task in range(first, windows * len(tiles), stride):
        window, t = divmod(task, len(tiles))
        site = tile_at(tiles, t)
        list_pairs(fixed, window, cones[t], site, ends, times)
        mark(times, ends[len(fixed.sensors)], marks, FIXED)
        _count_in_view(site, horizons, t, fixed.xyzr[window], fixed.sensors, sun[window], ends, times, base)
        for m in range(window * designs, (window + 1) * designs):
            list_pairs(moving, m, cones[t], site, ends, times)
            mark(times, ends[len(moving.sensors)], marks, MOVING)
            _count_in_view(
                site, horizons, t, moving.xyzr[m], moving.sensors, sun[window], ends, times, in_view
            )
            covered, longest = _tally(base, in_view, marks, fold, weights[t], runs[m, t])
            store(counts, (0, m, t), covered)
            store(counts, (1, m, t), longest)
        for k in range(samples if len(fixed.sensors) else 0):
            store(base, (k, 0), splat(0.0))
            marks[k] = 0


@subroutine
def _tally(
    base: Floats, in_view: Floats, marks: Ints, fold: int, weights: Floats, runs: Floats
) -> tuple[Lanes, Lanes]:
    """The covered samples and the longest run, from the marked times alone. It clears the design's counts."""
    covered = longest = since = splat(0.0)  # a run of misses began at `since`
    for k in range(len(marks)):
        if not marks[k]:
            continue
        served = step(load(base, (k, 0)) + load(in_view, (k, 0)) - fold)
        ended = served * (k - since)
        covered, longest, since = covered + served, larger(ended, longest), since + ended + served
        if len(runs):
            _add_runs(ended, in_view, k, weights, runs)
        store(in_view, (k, 0), splat(0.0))
        marks[k] &= FIXED
    last = len(marks) - since
    if len(runs):
        _add_runs(last, in_view, 0, weights, runs)
        store(in_view, (0, 0), splat(0.0))
    return covered, larger(last, longest)


@inline
def _add_runs(lengths: Lanes, spare: Floats, k: int, weights: Floats, runs: Floats) -> None:
    store(spare, (k, 0), lengths)
    ending = bits_above(lengths, 0.0)
    while ending:
        lane = trailing_zeros(ending)
        runs[int(spare[k, 0, lane])] += weights[lane]
        ending &= ending - 1


@subroutine
def _count_in_view(
    site: Site,
    horizons: Floats | None,
    t: int,
    xyzr: Floats,
    sensors: Floats,
    sun: Floats,
    ends: Ints,
    times: Ints,
    in_view: Floats,
) -> None:
    for n in range(len(xyzr)):
        sensor = sensor_at(sensors, n)
        masked = site if horizons is None else above_floor(site, sensor)
        for pair in range(ends[n], ends[n + 1]):
            k = np.uint32(times[pair])
            satellite = xyzr[n, 0, k], xyzr[n, 1, k], xyzr[n, 2, k]
            seen = step(margin(masked, sensor, satellite, (sun[k, 0], sun[k, 1], sun[k, 2])))
            if horizons is not None:
                seen *= step(clear_margin(site, sensor, horizons, t, satellite, normal_at(xyzr, n, k)))
                if sensor.duration_min and has_turns(xyzr):
                    seen *= step(lasting_margin(masked, sensor, satellite, turn_at(xyzr, n, k)))
                elif sensor.duration_min:
                    seen *= step(footprint_margin(masked, sensor, sidestepped(site, sensor, satellite)))
            store(in_view, (k, 0), load(in_view, (k, 0)) + seen)


_SUREST = 1e-30  # a smaller chance of a miss has no slope


@kernel
def waiting(
    misses: Floats,  # [times, fleets, sites]
    weight: Floats,  # [sites]
    waits: Ints,  # [fleets, n], in samples
    grad_shares: Floats,  # [fleets, n]
    grad_misses: Floats,  # in and out, shaped like misses; no times if not wanted
) -> Floats:
    """[fleets, n]: the weighted share. A wait ends with the window."""
    mode = swap_float_mode(FLUSH_DENORMALS)
    (times, fleets, sites), shares = misses.shape, np.zeros(waits.shape)
    products, running = np.empty((times, sites)), np.empty(sites)
    for m in range(fleets):
        for i in range(waits.shape[1]):
            run = waits[m, i] + 1
            _products(misses, m, run, products, running)
            shares[m, i] = (products.sum(0) * weight).sum() / times
            running[:] = 0.0
            for k in range(len(grad_misses)):
                for g in range(sites):  # the sum of the products that this miss is a factor of
                    running[g] += products[k, g] - (products[k - run, g] if k >= run else 0.0)
                    slope = min(max(running[g], 0.0) / max(misses[k, m, g], _SUREST), run)
                    grad_misses[k, m, g] += grad_shares[m, i] * weight[g] / times * slope
    swap_float_mode(mode)
    return shares


@subroutine
def _products(misses: Floats, m: int, run: int, products: Floats, head: Floats) -> None:
    """products[k] is that of misses[k : k + run], or 0 if the window ends first."""
    times, sites = products.shape
    for first in range(0, times, run):
        last = min(first + run, times) - 1
        for g in range(sites):
            products[last, g], head[g] = misses[last, m, g] * (first + run <= times), 1.0
        for k in range(last - 1, first - 1, -1):
            for g in range(sites):
                products[k, g] = products[k + 1, g] * misses[k, m, g]
        for k in range(first + 1, last + 1):
            end = min(k + run, times) - 1
            for g in range(sites):
                head[g] *= misses[end, m, g] * (k + run <= times)
                products[k, g] *= head[g]
