"""From each site's passes to running totals of its gaps, one span of time after another."""

from orbitune.arrays import Floats
from orbitune.kernels.access import site_at
from orbitune.kernels.compile import kernel, subroutine
from orbitune.kernels.passes import PassEphemeris, find_passes, workspace

# Columns of the totals, in samples from the window's start.
SINCE, SUM, LONGEST, COUNT, SQUARES = range(5)
NO_GAP = 1e-9  # the seam between two spans is not a gap


@kernel
def add_gaps(
    first: int, stride: int, sites: Floats, ephemeris: PassEphemeris, fold: int, begins: int, totals: Floats
) -> None:
    """Add the gaps that end in a span, which begins at sample `begins`, to totals [sites, 5]."""
    near, edges, passes = workspace(ephemeris)
    for g in range(first, len(sites), stride):
        count = find_passes(site_at(sites, g), ephemeris, near, edges, passes)
        rises, sets = passes[0, :count], passes[1, :count]
        rises.sort()
        sets.sort()
        _sweep(rises, sets, fold, begins, totals[g])


@subroutine
def _sweep(rises: Floats, sets: Floats, fold: int, begins: int, totals: Floats) -> None:
    """With both sorted, `fold` satellites are in view from rise i + fold - 1 until set i."""
    for i in range(len(rises) - fold + 1):
        if sets[i] > rises[i + fold - 1]:
            gap = begins + rises[i + fold - 1] - totals[SINCE]
            if gap > NO_GAP:
                totals[SUM] += gap
                totals[LONGEST] = max(totals[LONGEST], gap)
                totals[COUNT] += 1
                totals[SQUARES] += gap * gap
            totals[SINCE] = begins + sets[i]
