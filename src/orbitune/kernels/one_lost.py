"""The gaps that the loss of each satellite would leave, from one sweep through each site's passes.

While exactly `fold` satellites are in view, each of them is needed: without it that time is a gap, which
joins any gap beside it. So each site follows one gap for each satellite. Time is in minutes, and the gaps run
on from one span of time to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.compile import inline, kernel, subroutine
from orbitune.kernels.gaps import UNIT, bin_of
from orbitune.kernels.passes import PassEphemeris, clear_passes, span_of, workspace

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
