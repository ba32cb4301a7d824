"""What the loss of each satellite would do to the gaps, from one sweep through each site's passes."""

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.compile import kernel, subroutine
from orbitune.kernels.passes import PassEphemeris, clear_passes, span_of, workspace

UNSERVED, LONGEST, WORST = range(3)
_BEGAN, _ENDED = 2, 3  # rows of one site's state, after the first two of those


@kernel
def add_losses(
    first: int,
    stride: int,
    table: Floats,
    weight: Floats,
    ephemeris: PassEphemeris,
    fold: int,
    totals: Floats,
) -> None:
    """Fill totals [groups, 3, satellites] with the metrics of the fleet without each satellite, in samples.

    They are the weighted sums of the time unserved and of the longest gap, and the longest of all. A group is
    some of the sites.
    """
    near, edges, passes = workspace(ephemeris)
    satellites, length = len(ephemeris.positions), span_of(ephemeris)
    state, in_view = np.empty((4, satellites)), np.empty(passes.shape[1], np.int64)
    for group in range(first, len(totals), stride):
        for g in range(group, len(table), len(totals)):
            if not weight[g]:
                continue
            found = clear_passes(table, g, ephemeris, near, edges, passes)
            times = np.concatenate((found[0], found[1]))
            unserved, longest = _sweep(times, np.argsort(times), found[2], fold, length, in_view, state)
            for n in range(satellites):
                own = max(longest, state[LONGEST, n])
                totals[group, UNSERVED, n] += weight[g] * (unserved + state[UNSERVED, n])
                totals[group, LONGEST, n] += weight[g] * own
                totals[group, WORST, n] = max(totals[group, WORST, n], own)


@subroutine
def _sweep(
    times: Floats, order: Ints, owners: Floats, fold: int, length: float, in_view: Ints, state: Floats
) -> tuple[float, float]:
    """The whole fleet's time unserved and longest gap. `times` are all the rises, and then all the sets.

    While exactly `fold` satellites are in view, each is needed: without it that stretch is a gap, which
    joins any gap beside it. `state` keeps each satellite's own such stretches.
    """
    for n in range(state.shape[1]):
        state[UNSERVED, n], state[LONGEST, n], state[_ENDED, n] = 0.0, 0.0, -1.0
    count, since, unserved, longest, gap_began, gap_ended = 0, 0.0, 0.0, 0.0, -2.0, -2.0
    for event in range(len(order) + 1):
        until = times[order[event]] if event < len(order) else length
        if until > since and count < fold:
            gap_began, gap_ended = gap_began if gap_ended == since else since, until
            unserved, longest = unserved + until - since, max(longest, until - gap_began)
            for n in range(state.shape[1]):
                if state[_ENDED, n] == since:
                    state[_ENDED, n], state[LONGEST, n] = (
                        until,
                        max(state[LONGEST, n], until - state[_BEGAN, n]),
                    )
        elif until > since and count == fold:
            for n in in_view[:count]:
                if state[_ENDED, n] != since:
                    state[_BEGAN, n] = gap_began if gap_ended == since else since
                state[_ENDED, n], state[LONGEST, n] = until, max(state[LONGEST, n], until - state[_BEGAN, n])
                state[UNSERVED, n] += until - since
        since = until
        if event < len(order):
            count = _toggled(
                in_view, count, int(owners[order[event] % len(owners)]), order[event] < len(owners)
            )
    return unserved, longest


@subroutine
def _toggled(in_view: Ints, count: int, n: int, rises: bool) -> int:
    if rises:
        in_view[count] = n
        return count + 1
    for place in range(count):
        if in_view[place] == n:
            in_view[place] = in_view[count - 1]
            break
    return count - 1
