"""The paper's hard coverage and longest gap, on a time grid."""

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import Site, above_floor, footprint_margin, margin, sensor_at, tile_at
from orbitune.kernels.blind_zones import clear_margin, normal_at
from orbitune.kernels.compile import kernel, subroutine
from orbitune.kernels.duration import has_turns, lasting_margin, sidestepped, turn_at
from orbitune.kernels.elementary import scratch
from orbitune.kernels.lanes import bits_above, larger, load, splat, step, store, trailing_zeros
from orbitune.kernels.nearby import TileEphemeris, list_pairs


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
    base, in_view = scratch(samples, 1), scratch(samples, 1)
    for task in range(first, windows * len(tiles), stride):
        window, t = divmod(task, len(tiles))
        site = tile_at(tiles, t)
        for k in range(samples):
            store(base, (k, 0), splat(0.0))
        list_pairs(fixed.xyzr[window], fixed.reach_rad[window], cones[t], site, ends, times)
        _count_in_view(site, horizons, t, fixed.xyzr[window], fixed.sensors, sun[window], ends, times, base)
        for m in range(window * designs, (window + 1) * designs):
            for k in range(samples):
                store(in_view, (k, 0), load(base, (k, 0)))
            list_pairs(moving.xyzr[m], moving.reach_rad[m], cones[t], site, ends, times)
            _count_in_view(
                site, horizons, t, moving.xyzr[m], moving.sensors, sun[window], ends, times, in_view
            )
            covered = run = longest = splat(0.0)
            for k in range(samples):
                served = step(load(in_view, (k, 0)) - fold)
                covered += served
                run = (run + 1.0) * (1.0 - served)
                longest = larger(run, longest)
                store(in_view, (k, 0), run)
            store(counts, (0, m, t), covered)
            store(counts, (1, m, t), longest)
            if runs.shape[2]:
                _add_runs(in_view, weights[t], runs[m, t])


@subroutine
def _add_runs(so_far: Floats, weights: Floats, runs: Floats) -> None:
    """From the length of the run at each time. A run ends where the next is shorter."""
    for k in range(len(so_far)):
        after = load(so_far, (k + 1, 0)) if k + 1 < len(so_far) else splat(0.0)
        ending = bits_above(load(so_far, (k, 0)), after)
        while ending:
            lane = trailing_zeros(ending)
            runs[int(so_far[k, 0, lane])] += weights[lane]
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
