"""From each site's passes to running totals of its gaps, one span of time after another.

`add_gaps` measures the whole fleet, for which it is enough to sort the rises and the sets apart.
`add_one_lost` measures the fleet without each of its satellites, and so must know which of them are in view.

Both also tally the gaps in a histogram of lengths, [BINS, 2], with their weighted number and their weighted
length. The tallies are fixed-point integers, so that their sums are the same on any number of threads.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import tile_at
from orbitune.kernels.compile import inline, kernel, subroutine
from orbitune.kernels.crossings import empty_crossings, find_crossings
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.passes import (
    PAD,
    RISE,
    SATELLITE,
    SET,
    PassEphemeris,
    find_passes,
    new_workspace,
    span_of,
)
from orbitune.kernels.tiles import cone_at

# The columns of `add_gaps`'s totals, in samples from the window's start.
FIRST_SERVED = 0  # when the site is first served; it must be negative until then
LAST_SERVED = 1  # when it was last served
SUM, LONGEST_GAPS, COUNT, SQUARES = range(2, 6)  # of the gaps between those two times
NO_GAP = 1e-9  # samples: the seam between two spans is not a gap

# The columns of `OneLostSums.state`, in minutes.
BEGAN, ENDED = 0, 1  # of the gap that is being followed
WINDOW, WINDOWS_LONGEST = 2, 3  # the number of the latest window with a gap, and its longest gap
WORST = 4  # the longest gap of all
UNSERVED, LONGEST = range(2)  # the columns of `OneLostSums.totals`
SEAM_MIN = 1e-6  # times that differ by less are the same

# The histogram has 64 bins to the octave, so a bin is the leading bits of a float32, from 2**-10 up.
BINS = 34 * 64
_FIRST_BIN = (127 - 10) * 64
TALLY_UNIT = 2.0**40  # the tally of a weight of 1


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
    start: int,  # of the span, in samples from the window's start
    totals: Floats,  # updated, [sites, 6]
    weight: Floats,  # [sites]
    tallies: Ints,  # added to, [threads, BINS, 2]
) -> None:
    """Add the gaps that end in a span, a tile at a time. There must be no keep-out zones."""
    samples = len(ephemeris.sun)
    length = span_of(ephemeris)
    near = np.empty(samples, np.int64)
    crossings = empty_crossings(2 * samples)
    for t in range(first, len(tiles), stride):
        sites = order[t * WIDTH : (t + 1) * WIDTH]
        crossings = find_crossings(
            tile_at(tiles, t), table[sites], cone_at(cones, t), ephemeris, near, crossings
        )
        most = crossings.counts.max()
        rises, sets, buckets = np.empty(most), np.empty(most), np.empty(most + 2, np.int64)
        for lane, g in enumerate(sites):
            count = crossings.counts[RISE, lane]
            _sort(crossings.times[:count, RISE, lane], length, buckets, rises)
            _sort(crossings.times[:count, SET, lane], length, buckets, sets)
            _add_gaps_of_site(rises[:count], sets[:count], fold, start, totals[g], weight[g], tallies[first])


@kernel
def add_gaps_by_site(
    first: int,
    stride: int,
    table: Floats,
    ephemeris: PassEphemeris,
    fold: int,
    start: int,
    totals: Floats,
    weight: Floats,
    tallies: Ints,
) -> None:
    """Do what `add_gaps` does, one site at a time, which allows for keep-out zones."""
    work = new_workspace(ephemeris)
    length = span_of(ephemeris)
    for g in range(first, len(table), stride):
        passes = find_passes(table, g, ephemeris, work)
        count = passes.shape[1]
        for i in range(count):
            passes[RISE, i] += PAD
            passes[SET, i] += PAD
        rises, sets, buckets = np.empty(count), np.empty(count), np.empty(count + 2, np.int64)
        _sort(passes[RISE], length, buckets, rises)
        _sort(passes[SET], length, buckets, sets)
        _add_gaps_of_site(rises, sets, fold, start, totals[g], weight[g], tallies[first])


@subroutine
def _sort(padded: Floats, length: float, buckets: Ints, times: Floats) -> None:
    """Fill `times` with `padded - PAD`, clipped to the span and sorted.

    The times are spread out, so a bucket sort leaves little for the insertion sort that follows it.
    """
    count = len(padded)
    scale = count / length
    for bucket in range(count + 2):
        buckets[bucket] = 0
    for i in range(count):
        buckets[np.uint64(min(max(padded[i] - PAD, 0.0), length) * scale) + np.uint64(1)] += 1
    for bucket in range(count):
        buckets[bucket + 1] += buckets[bucket]
    for i in range(count):
        time = min(max(padded[i] - PAD, 0.0), length)
        home = np.uint64(time * scale)
        times[np.uint64(buckets[home])] = time
        buckets[home] += 1
    for i in range(1, count):
        time = times[i]
        j = i
        while j and times[j - 1] > time:
            times[j] = times[j - 1]
            j -= 1
        times[j] = time


@subroutine
def _add_gaps_of_site(
    rises: Floats, sets: Floats, fold: int, start: int, totals: Floats, weight: float, tally: Ints
) -> None:
    """With both sorted, at least `fold` satellites are in view from rise i + fold - 1 until set i."""
    for i in range(len(rises) - fold + 1):
        if sets[i] <= rises[i + fold - 1]:
            continue
        served = start + rises[i + fold - 1]
        gap = served - totals[LAST_SERVED]
        if totals[FIRST_SERVED] < 0:
            totals[FIRST_SERVED] = served
        elif gap > NO_GAP:
            totals[SUM] += gap
            totals[LONGEST_GAPS] = max(totals[LONGEST_GAPS], gap)
            totals[COUNT] += 1
            totals[SQUARES] += gap * gap
            units = np.int64(weight * TALLY_UNIT + 0.5)
            _tally(tally, gap, units, np.int64(units * gap))
        totals[LAST_SERVED] = start + sets[i]


@inline
def _tally(tally: Ints, gap: float, number: int, length: int) -> None:
    """Add to the bin of this gap."""
    bits: Any = np.float32(gap).view(np.int32)
    row = np.uint64(min(max((bits >> 17) - _FIRST_BIN, 0), BINS - 1))
    tally[row, 0] += number
    tally[row, 1] += length


class Windows(NamedTuple):
    """The consecutive windows in which gaps count."""

    start_min: float
    length_min: float
    number: int


class OneLostSums(NamedTuple):
    """The running sums for the fleet without each satellite. For one site, each lacks its first axis."""

    state: Floats  # [sites, satellites, 5]
    totals: Floats  # [groups of sites, satellites, 2]: weighted sums of the time unserved and of longest gaps
    tallies: Ints  # [threads, satellites, BINS, 2]


@kernel
def add_one_lost(
    first: int,
    stride: int,
    table: Floats,
    weight: Floats,
    ephemeris: PassEphemeris,
    fold: int,
    start_min: float,
    windows: Windows,
    losses: OneLostSums,
) -> None:
    """Follow the gaps that the loss of each satellite would leave, through a span from `start_min` on.

    While exactly `fold` satellites are in view, each of them is needed: without it that time is a gap, which
    joins any gap beside it. So one sweep through a site's passes follows one gap for every satellite.
    """
    work = new_workspace(ephemeris)
    in_view = np.empty(work.passes.shape[1], np.int64)
    groups = len(losses.totals)
    span_min = start_min, start_min + span_of(ephemeris) * ephemeris.step_min
    for group in range(first, groups, stride):
        for g in range(group, len(table), groups):
            if weight[g]:
                passes = find_passes(table, g, ephemeris, work)
                times = start_min + np.concatenate((passes[RISE], passes[SET])) * ephemeris.step_min
                order = np.argsort(times)
                sums = OneLostSums(losses.state[g], losses.totals[group], losses.tallies[first])
                _sweep(times, order, passes[SATELLITE], fold, span_min, in_view, windows, weight[g], sums)


@kernel
def close_one_lost(weight: Floats, windows: Windows, losses: OneLostSums) -> None:
    """Count the gaps that `add_one_lost` is still following, and the last window's longest."""
    for g in range(len(weight)):
        if weight[g]:
            sums = OneLostSums(losses.state[g], losses.totals[g % len(losses.totals)], losses.tallies[0])
            for n in range(len(sums.state)):
                _count_gap(n, windows, weight[g], sums)
                sums.totals[n, LONGEST] += weight[g] * sums.state[n, WINDOWS_LONGEST]


@subroutine
def _sweep(
    times: Floats,  # all the rises of one site, and then all the sets
    order: Ints,  # that sorts them
    satellites: Floats,  # of each pass
    fold: int,
    span_min: tuple[float, float],
    in_view: Ints,  # room for the satellites in view
    windows: Windows,
    weight: float,
    sums: OneLostSums,
) -> None:
    """Go through one site's rises and sets. Between each two, extend the gap of every needed satellite."""
    count = 0
    since = span_min[0]
    for event in range(len(order) + 1):
        until = times[order[event]] if event < len(order) else span_min[1]
        if until > since + SEAM_MIN / 2 and count <= fold:
            is_served = count == fold  # if not, there is a gap whichever satellite is lost
            for i in range(count if is_served else len(sums.state)):
                n = in_view[i] if is_served else i
                if sums.state[n, ENDED] < since - SEAM_MIN:
                    _count_gap(n, windows, weight, sums)
                    sums.state[n, BEGAN] = since
                sums.state[n, ENDED] = until
        since = until
        if event < len(order):
            is_rise = order[event] < len(satellites)
            count = _update_in_view(in_view, count, int(satellites[order[event] % len(satellites)]), is_rise)


@inline
def _update_in_view(in_view: Ints, count: int, n: int, is_rise: bool) -> int:
    """Add satellite n to the first `count` entries, or remove it, and return the new count."""
    if is_rise:
        in_view[count] = n
        return count + 1
    for i in range(count):
        if in_view[i] == n:
            in_view[i] = in_view[count - 1]
            break
    return count - 1


@subroutine
def _count_gap(n: int, windows: Windows, weight: float, sums: OneLostSums) -> None:
    """Add satellite n's gap, which has ended, at its whole length to each window that it overlaps."""
    state, totals = sums.state[n], sums.totals[n]
    gap = state[ENDED] - state[BEGAN]
    began = max(state[BEGAN] - windows.start_min, 0.0)
    ended = min(state[ENDED] - windows.start_min, windows.number * windows.length_min)
    if ended - began < 2 * SEAM_MIN:
        return
    first = math.floor((began + SEAM_MIN) / windows.length_min)
    last = math.floor((ended - SEAM_MIN) / windows.length_min)
    if first > state[WINDOW]:  # the earlier window is complete
        totals[LONGEST] += weight * state[WINDOWS_LONGEST]
        state[WINDOWS_LONGEST] = 0.0
    state[WINDOW] = last
    state[WINDOWS_LONGEST] = max(state[WINDOWS_LONGEST], gap)
    if last > first:  # so are all but the last that this gap overlaps
        totals[LONGEST] += weight * (state[WINDOWS_LONGEST] + (last - first - 1) * gap)
        state[WINDOWS_LONGEST] = gap
    totals[UNSERVED] += weight * (ended - began)
    state[WORST] = max(state[WORST], gap)
    units = weight * (ended - began) / windows.number * TALLY_UNIT  # a mean over the windows cannot overflow
    _tally(sums.tallies[n], gap, np.int64(units / gap + 0.5), np.int64(units + 0.5))
