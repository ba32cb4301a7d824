"""The CPU back end: lays a scene out for `kernels.relaxed`, and shares the work between threads."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats, Ints
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.nearby import tracks_of
from orbitune.kernels.relaxed import relaxed_tiles
from orbitune.objective.backend import Scene
from orbitune.problem.goal import Goal

_TASKS = 16  # not the number of threads, so that the order of sums, and so the result, is the same on any
_GRADIENT_BYTES = 256_000_000


def fused(
    scene: Scene, goal: Goal, tau_rad: float, beta_min: float, slopes: Floats | None
) -> tuple[Floats, Tensor | None]:
    positions = scene.moving.detach().cpu().numpy()
    windows, designs, satellites, _, times = positions.shape
    tiles, fleets = goal.tiles, windows * designs
    # What is skipped adds up over the fleet, so a larger one needs a later cutoff.
    cutoff = max(13.0, 11.0 + math.log(len(goal.sensors)))
    own_sensors, fixed_sensors = goal.sensors[:satellites], goal.sensors[satellites:]
    moving = tracks_of(
        positions.reshape(fleets, satellites, 3, times), own_sensors, tiles.floor, tau_rad, cutoff
    )
    fixed = tracks_of(scene.fixed, fixed_sensors, tiles.floor, tau_rad, cutoff)

    # The designs of a window share the work on a fixed fleet, if they stay in one task.
    together = designs if len(fixed_sensors) else 1
    most_groups = min(len(tiles), _GRADIENT_BYTES // (4 * positions.size))
    groups = max(1, min(math.ceil(_TASKS * together / fleets), most_groups))
    weights = np.zeros((2, windows, designs, len(tiles), WIDTH), np.float32)
    if slopes is not None:
        weights[:] = tiles.pack(slopes)
    weights = weights.reshape(2, fleets, len(tiles), WIDTH)
    figures = np.empty_like(weights)
    gradients = np.zeros((groups, fleets, 0 if slopes is None else satellites, 3, times), np.float32)
    tasks, scales = _tasks(windows, designs, together, groups), (1 / tau_rad, scene.dt_min, float(beta_min))
    given = tiles.sites, tiles.cones, moving, fixed, scene.sun.astype(np.float32), goal.fold, scales
    threads.spread(relaxed_tiles, len(tasks), tasks, *given, weights, figures, gradients)

    by_target = tiles.unpack(figures).reshape(2, windows, designs, -1)
    if slopes is None:
        return by_target, None
    return by_target, torch.from_numpy(gradients.sum(0).reshape(positions.shape)).to(scene.moving)


@lru_cache(maxsize=16)
def _tasks(windows: int, designs: int, together: int, groups: int) -> Ints:
    firsts = range(0, windows * designs, together)
    return np.array([(m // designs, m, m + together, group) for m in firsts for group in range(groups)])
