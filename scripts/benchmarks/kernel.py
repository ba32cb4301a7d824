"""Measure the fused kernel on Walker recovery against this machine's arithmetic peak, and read its code.

    python scripts/benchmarks/kernel.py

The peak is measured too, by independent chains of fused multiply-adds on the kernel's own vector type.
"""

# ruff: noqa: E402
import math
import os
import re
import tempfile
from collections.abc import Iterator

_CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = _CACHE.name  # numba shows no machine code for what it loads from a cache

import numpy as np
from measuring import machine, median_s, print_table

from orbitune import Settings
from orbitune.arrays import Floats
from orbitune.build import evaluation_problem
from orbitune.kernels import relaxed, threads
from orbitune.kernels.access import tile_at
from orbitune.kernels.compile import kernel
from orbitune.kernels.lanes import WIDTH, splat, total
from orbitune.kernels.tiles import Pairs, TileEphemeris, cone_at, list_pairs, tile_ephemeris
from orbitune.problem.windows import Grid

# Additions, multiplications, divisions and roots for one site, forwards and backwards, counted in the source.
FLOPS_A_PAIR, FLOPS_A_SAMPLE = 92, 27
TAU_RAD, BETA_MIN = math.radians(2), 10.0
ROUNDS = 2_000_000
ARITHMETIC = re.compile(
    r"^\s+v?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)([ps])s\s.*?%([xyz])mm", re.M
)


@kernel
def three_chains(first: int, stride: int, factor: float, sums: Floats) -> None:
    """They fill 12 of the 16 registers of AVX2."""
    a, b, c, x = splat(1.0), splat(2.0), splat(3.0), splat(factor)
    for _ in range(ROUNDS):
        a, b, c = a * x + x, b * x + x, c * x + x
    sums[first] = total(a + b + c)


@kernel
def six_chains(first: int, stride: int, factor: float, sums: Floats) -> None:
    """As many registers of AVX-512."""
    a, b, c, d, e, f, x = (
        splat(1.0),
        splat(2.0),
        splat(3.0),
        splat(4.0),
        splat(5.0),
        splat(6.0),
        splat(factor),
    )
    for _ in range(ROUNDS):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
    sums[first] = total(a + b + c + d + e + f)


def peak_gflops(count: int) -> float:
    def gflops(chains: int, loop: object) -> float:
        seconds = median_s(lambda: threads.spread(loop, count, 0.3, np.empty(count)), 15)
        return 2e-9 * count * chains * WIDTH * ROUNDS / seconds

    return max(gflops(3, three_chains), gflops(6, six_chains))


class Work:
    """One call of the kernel, with its gradient, and with the laying out of its arrays."""

    def __init__(self) -> None:
        problem, design = evaluation_problem(Settings(earth="sphere"))
        self.objective, self.grid = problem.objectives[0], Grid.of(problem, problem.samples)
        self.moving = self.grid.positions(design)

    def __call__(self) -> None:
        objective, grid = self.objective, self.grid
        given = (
            grid.fleet,
            grid.sun,
            objective.tiles,
            objective.sensors,
            objective.fold,
            (TAU_RAD, grid.dt_min, BETA_MIN),
        )
        relaxed.relaxed_metrics(self.moving[:, None], *given, np.ones((2, 1, 1, len(objective))))

    def pairs(self) -> int:
        """Of a site and a position, that are not skipped."""
        tiles, sensors = self.objective.tiles, self.objective.sensors
        cutoff = relaxed._cutoff(tiles, len(sensors), TAU_RAD)
        tracks = tile_ephemeris(self.moving, sensors, tiles.floor, TAU_RAD, cutoff)
        pairs = Pairs(np.empty(len(sensors) + 1, np.int64), np.empty(self.moving.size, np.int32))
        return WIDTH * sum(count_pairs(tracks, tiles.cones, tiles.sites, t, pairs) for t in range(len(tiles)))


@kernel
def count_pairs(tracks: TileEphemeris, cones: Floats, tiles: Floats, t: int, pairs: Pairs) -> int:
    return list_pairs(tracks, 0, cone_at(cones, t), tile_at(tiles, t), pairs)


def speeds(work: Work) -> Iterator[tuple[str, ...]]:
    flops, first = (
        FLOPS_A_PAIR * work.pairs() + FLOPS_A_SAMPLE * len(work.objective) * work.grid.samples,
        None,
    )
    for count in sorted({1, threads.available()}):
        with threads.limited(count):
            ours, peak = 1e-9 * flops / (seconds := median_s(work, 100)), peak_gflops(count)
        first = first or (ours, peak)
        rates = f"{ours:.1f} ({ours / first[0]:.2f}×)", f"{peak:.1f} ({peak / first[1]:.2f}×)"
        yield str(count), f"{1000 * seconds:.1f}", *rates, f"{100 * ours / peak:.0f} %"


def instructions() -> Iterator[tuple[str, ...]]:
    gaps = relaxed._leaky_gaps, relaxed._log_sum_exp, relaxed._gaps_backward
    for loop in (relaxed._masks_forward, *gaps, relaxed._masks_backward):
        found = ARITHMETIC.findall(next(iter(loop.inspect_asm().values())))
        wide = sum(kind == "p" and register != "x" for kind, register in found)
        scalar = sum(kind == "s" for kind, _ in found)
        yield f"`{loop.__name__}`", str(wide), str(len(found) - wide - scalar), str(scalar)


if __name__ == "__main__":
    print(machine())
    work = Work()
    every = work.moving.size // 3 * len(work.objective)
    print(f"It computes {100 * work.pairs() / every:.0f} % of {every:,} pairs of a site and a position.")
    print_table(("threads", "ms", "GFLOP/s", "peak GFLOP/s", "share of the peak"), speeds(work))
    print_table(("x86 arithmetic in", "256 bits or more", "128 bits", "scalar"), instructions())
