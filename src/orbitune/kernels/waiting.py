"""The soft share of moments from which a site waits more than some samples, and its gradient.

That is the mean over time of the product of so many chances of a miss in a row. All those products take three
multiplications each, by van Herk's method: each is the tail of one block times the head of the next.
"""

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.compile import kernel, subroutine
from orbitune.kernels.lanes import FLUSH_DENORMALS, swap_float_mode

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
