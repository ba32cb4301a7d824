"""The gaps that the loss of each satellite would leave, from one sweep through each site's passes.

While exactly `fold` satellites are in view, each of them is needed: without it that time is a gap, which
joins any gap beside it. So each site follows one gap for each satellite. Time is in minutes, and the gaps run
on from one span of time to the next.

From each site's passes to running totals of its gaps, one span of time after another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import Site, sensor_at, tile_at
from orbitune.kernels.compile import allocating, inline, kernel, subroutine
from orbitune.kernels.crossings import RISE, SET, Edges, Track, add_edges, no_edges, solve_queue
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.passes import PAD, PassEphemeris, clear_passes, span_of, workspace
from orbitune.kernels.tiles import list_times

# Columns of the totals, in samples from the window's start. A site is first served at FIRST, which is
# negative until then, and was last served at SINCE. The other four are of the gaps between those times.
FIRST, SINCE, SUM, LONGEST_GAPS, COUNT, SQUARES = range(6)
NO_GAP = 1e-9  # the seam between two spans is not a gap
# Gaps are tallied by length, in 64 bins to the octave, which are the leading bits of a float32. The tallies
# are integers, so that their sums are the same on any number of threads.
BINS, _FIRST_BIN, UNIT = 34 * 64, (127 - 10) * 64, 2.0**40


@kernel
def add_gaps(
    first: int,
    stride: int,
    table: Floats,  # a row of `access.Site` for each site
    order: Ints,  # this and the next two are as `Tiles` has them
    tiles: Floats,
    cones: Floats,
    ephemeris: PassEphemeris,
    fold: int,
    begins: int,
    totals: Floats,
    weight: Floats,
    tallies: Ints,  # [threads, BINS, 2]: the weighted number of gaps, and their weighted length
) -> None:
    """Add the gaps that end in a span, which begins at sample `begins`, to totals [sites, 6]."""
    samples = len(ephemeris.sun)
    near, edges = np.empty(samples, np.int32), no_edges(2 * samples)
    for t in range(first, len(tiles), stride):
        sites = order[t * WIDTH : (t + 1) * WIDTH]
        edges = _edges_of_tile(tile_at(tiles, t), table[sites], cones[t], ephemeris, near, edges)
        most = edges.counts.max()
        rises, sets, places = np.empty(most), np.empty(most), np.empty(most + 2, np.int64)
        for lane, g in enumerate(sites):
            count = edges.counts[RISE, lane]
            _sort(edges.times[:count, RISE, lane], samples - 1.0 - 2 * PAD, places, rises)
            _sort(edges.times[:count, SET, lane], samples - 1.0 - 2 * PAD, places, sets)
            _sweep_gaps(rises[:count], sets[:count], fold, begins, totals[g], weight[g], tallies[first])


@kernel
def add_clear_gaps(
    first: int,
    stride: int,
    table: Floats,
    ephemeris: PassEphemeris,
    fold: int,
    begins: int,
    totals: Floats,
    weight: Floats,
    tallies: Ints,
) -> None:
    """`add_gaps` where there are blind zones, which are cut out of the passes one site at a time."""
    near, edges, passes = workspace(ephemeris)
    length = span_of(ephemeris)
    for g in range(first, len(table), stride):
        found = clear_passes(table, g, ephemeris, near, edges, passes)
        count = found.shape[1]
        for i in range(count):
            found[0, i], found[1, i] = found[0, i] + PAD, found[1, i] + PAD
        rises, sets, places = np.empty(count), np.empty(count), np.empty(count + 2, np.int64)
        _sort(found[0], length, places, rises)
        _sort(found[1], length, places, sets)
        _sweep_gaps(rises, sets, fold, begins, totals[g], weight[g], tallies[first])


@allocating
def _edges_of_tile(
    tile: Site, table: Floats, cone: Floats, ephemeris: PassEphemeris, near: Ints, edges: Edges
) -> Edges:
    """Those of every satellite, in `edges` or in a larger copy."""
    samples, half_angle = len(ephemeris.sun), math.atan2(cone[4], cone[3])
    edges.counts[:] = 0
    for n in range(len(ephemeris.positions)):
        if edges.counts.max() + samples > len(edges.times):
            edges = Edges(
                np.concatenate((edges.times, edges.times)),
                edges.counts,
                edges.lanes,
                edges.queue,
                edges.queued,
            )
        cos_reach = math.cos(ephemeris.reach_rad[n]) if ephemeris.reach_rad[n] < np.pi else -2.0
        track = Track(
            sensor_at(ephemeris.sensors, n), ephemeris.positions[n], ephemeris.sun, table, cos_reach
        )
        angle = ephemeris.reach_rad[n] + half_angle
        cosine = math.cos(angle) if angle < np.pi else -2.0
        count, begin = list_times(ephemeris.xyzr, n, (cone[0], cone[1], cone[2]), cosine, near, 0), 0
        for i in range(count):
            if i + 1 == count or near[i + 1] > near[i] + 2:
                add_edges(tile, track, max(near[begin] - 1, 1), min(near[i] + 1, samples - 2), edges)
                begin = i + 1
        solve_queue(track, edges)
    return edges


@subroutine
def _sort(padded: Floats, length: float, places: Ints, times: Floats) -> None:
    """Put the times, cut to the span, in order. They are spread out, so buckets nearly sort them."""
    count = len(padded)
    scale = count / length
    for bucket in range(count + 2):
        places[bucket] = 0
    for i in range(count):
        places[np.uint64(min(max(padded[i] - PAD, 0.0), length) * scale) + np.uint64(1)] += 1
    for bucket in range(count):
        places[bucket + 1] += places[bucket]
    for i in range(count):
        time = min(max(padded[i] - PAD, 0.0), length)
        own = np.uint64(time * scale)
        times[np.uint64(places[own])] = time
        places[own] += 1
    for i in range(1, count):
        time, j = times[i], i
        while j and times[j - 1] > time:
            times[j] = times[j - 1]
            j -= 1
        times[j] = time


@subroutine
def _sweep_gaps(
    rises: Floats, sets: Floats, fold: int, begins: int, totals: Floats, weight: float, tally: Ints
) -> None:
    """With both sorted, `fold` satellites are in view from rise i + fold - 1 until set i."""
    for i in range(len(rises) - fold + 1):
        if sets[i] > rises[i + fold - 1]:
            served = begins + rises[i + fold - 1]
            if totals[FIRST] < 0:
                totals[FIRST] = served
            else:
                _add_gap(served - totals[SINCE], totals, weight, tally)
            totals[SINCE] = begins + sets[i]


@inline
def _add_gap(gap: float, totals: Floats, weight: float, tally: Ints) -> None:
    if gap > NO_GAP:
        totals[SUM] += gap
        totals[LONGEST_GAPS] = max(totals[LONGEST_GAPS], gap)
        totals[COUNT] += 1
        totals[SQUARES] += gap * gap
        own, units = bin_of(gap), np.int64(weight * UNIT + 0.5)
        tally[own, 0] += units
        tally[own, 1] += np.int64(units * gap)


@inline
def bin_of(gap: float) -> Any:
    """The bin in which a gap of this length is tallied."""
    bits: Any = np.float32(gap).view(np.int32)
    return np.uint64(min(max((bits >> 17) - _FIRST_BIN, 0), BINS - 1))


# Columns of the state: the gap that is being followed, the latest window with a gap and its longest one, and
# the longest gap of all.
BEGAN, ENDED, WINDOW, WINDOWS_LONGEST, WORST = range(5)
UNSERVED, LONGEST = range(2)  # columns of the totals
SEAM_MIN = 1e-6  # times that differ by less are the same


class Windows(NamedTuple):
    """The consecutive windows in which gaps count."""

    start_min: float
    length_min: float
    number: int


class Losses(NamedTuple):
    """The running sums for the fleet without each satellite. A group is some of the sites."""

    state: Floats  # [sites, satellites, 5]
    totals: Floats  # [groups, satellites, 2]: weighted sums of the time unserved and of the longest gaps
    tallies: Ints  # [threads, satellites, BINS, 2], as in `kernels.gaps`


@kernel
def add_losses(
    first: int,
    stride: int,
    table: Floats,
    weight: Floats,
    ephemeris: PassEphemeris,
    fold: int,
    start_min: float,
    windows: Windows,
    losses: Losses,
) -> None:
    """Follow the gaps through a span that begins at `start_min`."""
    near, edges, passes = workspace(ephemeris)
    in_view, groups = np.empty(passes.shape[1], np.int64), len(losses.totals)
    span_min = start_min, start_min + span_of(ephemeris) * ephemeris.step_min
    for group in range(first, groups, stride):
        for g in range(group, len(table), groups):
            if weight[g]:
                found = clear_passes(table, g, ephemeris, near, edges, passes)
                times = start_min + np.concatenate((found[0], found[1])) * ephemeris.step_min
                sums = Losses(losses.state[g], losses.totals[group], losses.tallies[first])
                _sweep(times, np.argsort(times), found[2], fold, span_min, in_view, windows, weight[g], sums)


@kernel
def close_losses(weight: Floats, windows: Windows, losses: Losses) -> None:
    """Count the gaps that are still being followed, and the last window's longest."""
    for g in range(len(weight)):
        sums = Losses(losses.state[g], losses.totals[g % len(losses.totals)], losses.tallies[0])
        for n in range(len(sums.state) if weight[g] else 0):
            _count_gap(n, windows, weight[g], sums)
            sums.totals[n, LONGEST] += weight[g] * sums.state[n, WINDOWS_LONGEST]


@subroutine
def _sweep(
    times: Floats,
    order: Ints,
    owners: Floats,
    fold: int,
    span_min: tuple[float, float],
    in_view: Ints,
    windows: Windows,
    weight: float,
    sums: Losses,
) -> None:
    """`times` are all the rises of one site, and then all the sets. `sums` are that site's own."""
    count, since = 0, span_min[0]
    for event in range(len(order) + 1):
        until = times[order[event]] if event < len(order) else span_min[1]
        if until > since + SEAM_MIN / 2 and count <= fold:
            for i in range(len(sums.state) if count < fold else count):
                n = i if count < fold else in_view[i]
                if sums.state[n, ENDED] < since - SEAM_MIN:
                    _count_gap(n, windows, weight, sums)
                    sums.state[n, BEGAN] = since
                sums.state[n, ENDED] = until
        since = until
        if event < len(order):
            is_rise = order[event] < len(owners)
            count = _toggled(in_view, count, int(owners[order[event] % len(owners)]), is_rise)


@subroutine
def _count_gap(n: int, windows: Windows, weight: float, sums: Losses) -> None:
    """Add the gap that has ended, at its whole length, to each window that it overlaps."""
    state, totals = sums.state, sums.totals
    gap = state[n, ENDED] - state[n, BEGAN]
    began = max(state[n, BEGAN] - windows.start_min, 0.0)
    ended = min(state[n, ENDED] - windows.start_min, windows.number * windows.length_min)
    if ended - began < 2 * SEAM_MIN:
        return
    first = math.floor((began + SEAM_MIN) / windows.length_min)
    last = math.floor((ended - SEAM_MIN) / windows.length_min)
    if first > state[n, WINDOW]:
        totals[n, LONGEST] += weight * state[n, WINDOWS_LONGEST]
        state[n, WINDOWS_LONGEST] = 0.0
    state[n, WINDOW], state[n, WINDOWS_LONGEST] = last, max(state[n, WINDOWS_LONGEST], gap)
    if last > first:
        totals[n, LONGEST] += weight * (state[n, WINDOWS_LONGEST] + (last - first - 1) * gap)
        state[n, WINDOWS_LONGEST] = gap
    totals[n, UNSERVED] += weight * (ended - began)
    state[n, WORST] = max(state[n, WORST], gap)
    units = weight * (ended - began) / windows.number * UNIT  # a mean over the windows cannot overflow
    sums.tallies[n, bin_of(gap), 0] += np.int64(units / gap + 0.5)
    sums.tallies[n, bin_of(gap), 1] += np.int64(units + 0.5)


@inline
def _toggled(in_view: Ints, count: int, n: int, rises: bool) -> int:
    if rises:
        in_view[count] = n
        return count + 1
    for place in range(count):
        if in_view[place] == n:
            in_view[place] = in_view[count - 1]
            break
    return count - 1
