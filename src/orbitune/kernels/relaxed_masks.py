"""The pairs of `kernels.relaxed` in the paper's own case: an elevation mask alone, and a fold of 1.

The chance of a miss is then a product of factors 1 - c, with c = sigmoid((elevation - mask) / tau). The slope
of a factor's logarithm is -c / tau, so the backward pass needs one number of each pair and no recurrence.
"""

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import Site
from orbitune.kernels.compile import inline, subroutine
from orbitune.kernels.elementary import Vector, dot, minus, plus_scaled, sigmoids, twice_arctangent
from orbitune.kernels.lanes import Lanes, larger, load, prefetch, sqrt, store, total

_ZENITH = 1e-12  # of the squared range: it keeps the divisor above 0 right overhead
_SATELLITES_IN_CACHE = 128  # about as many tracks as the cache of one core holds
_AHEAD = 2  # satellites, whose pairs take about as long as a read from memory


@inline
def _sight(site: Site, xyzr: Floats, n: int, k: int) -> tuple[Vector, Lanes]:
    """The line of sight, and its height above the site's horizontal plane."""
    sight = minus((xyzr[n, 0, k], xyzr[n, 1, k], xyzr[n, 2, k]), site.position)
    return sight, dot(site.up, sight)


@inline
def _fetch_ahead(tracks: Floats, n: int, ends: Ints, times: Ints) -> None:
    """A large fleet's tracks do not stay in cache, and the processor cannot foresee which parts are read."""
    later = n + _AHEAD
    if len(tracks) > _SATELLITES_IN_CACHE and later < len(tracks):
        for pair in range(ends[later], ends[later + 1], 4):
            k = np.uint32(times[pair])
            for axis in range(3):
                prefetch(tracks, (later, axis, k))


@subroutine
def add_pairs(
    site: Site,
    xyzr: Floats,
    sensors: Floats,
    per_tau: float,
    ends: Ints,
    times: Ints,
    misses: Floats,
    tape: Floats,  # a row for each pair, or none if no gradient is wanted
    spare: Floats,  # [times, 2, WIDTH]
) -> None:
    """The soft visibility and the noisy OR.

    Each step of the arithmetic waits for the one before. Short loops let the processor overlap several pairs.
    """
    for n in range(len(xyzr)):
        _fetch_ahead(xyzr, n, ends, times)
        first, count = np.uint64(ends[n]), np.uint64(ends[n + 1] - ends[n])
        mask = site.mask_rad + site.takes_sensor_mask * sensors[n, 0]
        for i in range(count):
            sight, height = _sight(site, xyzr, n, np.uint32(times[first + i]))
            level = plus_scaled(sight, 0.0 - height, site.up)  # range^2 - height^2 would cancel overhead
            level_square = dot(level, level)
            square = level_square + height * height
            across = sqrt(larger(level_square, _ZENITH * square))
            store(spare, (i, 0), height / (sqrt(square) + across))
            store(spare, (i, 1), across * square)
        for i in range(count):
            store(spare, (i, 0), (mask - twice_arctangent(load(spare, (i, 0)))) * per_tau)
        for i in range(count):
            k = np.uint32(times[first + i])
            c, rest = sigmoids(load(spare, (i, 0)))
            store(misses, (k, 0), load(misses, (k, 0)) * rest)
            if len(tape):
                store(tape, (first + i, 0), c / load(spare, (i, 1)))


@subroutine
def pairs_backward(
    site: Site,
    xyzr: Floats,
    ends: Ints,
    times: Ints,
    tape: Floats,
    grad_logs: Floats,  # [times, 1, WIDTH]: the loss's gradient in the log of a miss, times -1 / tau
    grad_position: Floats,
) -> None:
    """The elevation's gradient is (range^2 up - height sight) over the divisor that the tape holds."""
    for n in range(len(grad_position)):
        _fetch_ahead(xyzr, n, ends, times)
        _fetch_ahead(grad_position, n, ends, times)
        for pair in range(np.uint64(ends[n]), np.uint64(ends[n + 1])):
            k = np.uint32(times[pair])
            sight, height = _sight(site, xyzr, n, k)
            weight = load(grad_logs, (k, 0)) * load(tape, (pair, 0))
            upwards, along = weight * dot(sight, sight), weight * height
            grad_position[n, 0, k] += total(upwards * site.up[0] - along * sight[0])
            grad_position[n, 1, k] += total(upwards * site.up[1] - along * sight[1])
            grad_position[n, 2, k] += total(upwards * site.up[2] - along * sight[2])
