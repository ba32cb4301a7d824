"""The paper's hard coverage and longest gap, on a time grid."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.access import margin, sensor_at, tile_at
from orbitune.kernels.compile import kernel
from orbitune.kernels.elementary import scratch
from orbitune.kernels.lanes import larger, load, splat, step, store
from orbitune.kernels.nearby import TileEphemeris, list_pairs


@kernel
def sampled_tiles(
    first: int,
    stride: int,
    tiles: Floats,
    cones: Floats,
    fleet: TileEphemeris,
    sun: Floats,
    fold: int,
    counts: Floats,
) -> None:
    """Fill counts, [2, tiles, WIDTH], with each site's covered samples and its longest run of the others."""
    xyzr, sensors, samples = fleet.xyzr[0], fleet.sensors, len(sun)
    ends, times = np.empty(len(xyzr) + 1, np.int64), np.empty(len(xyzr) * samples, np.int32)
    in_view = scratch(samples, 1)
    for t in range(first, len(tiles), stride):
        site = tile_at(tiles, t)
        for k in range(samples):
            store(in_view, (k, 0), splat(0.0))
        list_pairs(xyzr, fleet.reach_rad[0], cones[t], ends, times)
        for n in range(len(xyzr)):
            sensor = sensor_at(sensors, n)
            for pair in range(ends[n], ends[n + 1]):
                k = times[pair]
                satellite = xyzr[n, 0, k], xyzr[n, 1, k], xyzr[n, 2, k]
                seen = step(margin(site, sensor, satellite, (sun[k, 0], sun[k, 1], sun[k, 2])))
                store(in_view, (k, 0), load(in_view, (k, 0)) + seen)
        covered = run = longest = splat(0.0)
        for k in range(samples):
            served = step(load(in_view, (k, 0)) - fold)
            covered += served
            run = (run + 1.0) * (1.0 - served)
            longest = larger(run, longest)
        store(counts, (0, t), covered)
        store(counts, (1, t), longest)
