"""Laying arrays out for `kernels.relaxed`, and sharing its work between threads."""

import math
from functools import lru_cache

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels import threads
from orbitune.kernels.access import has_masks_alone
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.nearby import tile_ephemeris
from orbitune.kernels.relaxed import relaxed_tiles
from orbitune.kernels.tiles import Tiles

_TASKS = 16  # not the number of threads, so that the order of sums, and so the result, is the same on any
_GRADIENT_BYTES = 256_000_000
_ROUGH_CUTOFF = 9.0  # the tails carry the gradient in the middle of a gap, and at 6 a search ends worse


def relaxed_metrics(
    moving: Floats,  # [windows, designs, satellites, 3, times], Earth-fixed, in Earth radii
    fixed: Floats,  # [windows, satellites, 3, times]
    sun: Floats,  # [windows, times, 3]
    tiles: Tiles,
    sensors: Floats,  # of the moving satellites, then of the fixed ones
    fold: int,
    scales: tuple[float, float, float],  # tau in radians, the time step and beta in minutes
    grad_metrics: Floats | None = None,
    approximate: bool = False,  # whether to skip far more of the faint tails of access
    with_misses: bool = False,
) -> tuple[Floats, Floats]:
    """Soft coverage and revisit, [2, windows, designs, sites], and the gradient in `moving`.

    `with_misses` adds a row for each time, with the chance that a site is not served. `moving` and `fixed`
    have any rows that `Objective.tracks` adds.
    """
    windows, designs, satellites, rows, times = moving.shape
    fleets, (tau_rad, dt_min, beta_min) = windows * designs, map(float, scales)
    reach = tiles.floor, tau_rad, _ROUGH_CUTOFF if approximate else _cutoff(tiles, len(sensors), tau_rad)
    own = tile_ephemeris(moving.reshape(fleets, satellites, rows, times), sensors[:satellites], *reach)
    others = tile_ephemeris(fixed, sensors[satellites:], *reach)

    # The designs of a window share the work on a fixed fleet, if they stay in one task.
    together = designs if fixed.size else 1
    most_groups = min(len(tiles), _GRADIENT_BYTES // max(4 * moving.size, 1))
    groups = max(1, min(math.ceil(_TASKS * together / fleets), most_groups))
    weights: Floats = np.zeros((2 + times * with_misses, windows, designs, len(tiles), WIDTH), np.float32)
    if grad_metrics is not None:
        weights[:] = tiles.pack(grad_metrics)
    weights = weights.reshape(-1, fleets, len(tiles), WIDTH)
    metrics = np.empty_like(weights)
    gradients = np.zeros((groups, fleets, 0 if grad_metrics is None else satellites, rows, times), np.float32)
    tasks = _tasks(windows, designs, together, groups)
    horizons = tiles.horizons_for(sensors)
    is_papers = fold == 1 and horizons is None and has_masks_alone(sensors)
    given = (
        tiles.sites,
        tiles.cones,
        horizons,
        own,
        others,
        None if is_papers else sun.astype(np.float32),
        times,
        fold,
        (1 / tau_rad, dt_min, beta_min),
    )
    threads.spread(relaxed_tiles, len(tasks), tasks, *given, weights, metrics, gradients)
    gradient = (gradients.sum(0) if groups > 1 else gradients[0]).reshape(
        windows, designs, *gradients.shape[2:]
    )
    return tiles.unpack(metrics).reshape(len(metrics), windows, designs, -1), gradient


def _cutoff(tiles: Tiles, satellites: int, tau_rad: float) -> float:
    """Access below exp(-cutoff) may be skipped. That adds up over the fleet, so a large one skips less.

    A wide tile keeps pairs well past the cutoff for most of its sites. Narrow tiles are given that margin,
    and so are a few sites, which may all lie on their tile's rim.
    """
    half_angle = float(np.arccos(tiles.cones[:, 3]).mean()) if len(tiles.order) >= WIDTH else 0.0
    return max(13.0, 11.0 + math.log(satellites)) + max(0.0, 6.0 - half_angle / tau_rad)


@lru_cache(maxsize=16)
def _tasks(windows: int, designs: int, together: int, groups: int) -> Ints:
    firsts = range(0, windows * designs, together)
    return np.array([(m // designs, m, m + together, group) for m in firsts for group in range(groups)])
