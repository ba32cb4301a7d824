"""The sweep for encounters against a search of every pair."""

import numpy as np
import pytest

from orbitune.kernels.positions import DISTANCE, OTHER, find_encounters


@pytest.mark.parametrize("own", [1, 12, 40])
@pytest.mark.parametrize("radius", [4.0, 1e7])
def test_each_satellites_nearest_neighbour(own, radius):
    rng = np.random.default_rng(own)
    positions = rng.uniform(0, 50, (40, 3)) + rng.normal(0, 4, (20, 40, 3)).cumsum(0)
    positions[8:, [3, 20, 39]] = np.nan  # decayed
    apart = positions[:, :own, None] - positions[:, None]
    motion = np.diff(apart, axis=0)
    with np.errstate(invalid="ignore"):  # leaves a satellite's distance from itself as NaN
        fraction = (-(apart[:-1] * motion).sum(-1) / (motion**2).sum(-1)).clip(0, 1)
    distance = np.fmin.reduce(np.linalg.norm(apart[:-1] + fraction[..., None] * motion, axis=-1))
    distance = np.where(distance < radius, distance, np.inf)

    nearest = np.full((own, 3), np.inf)
    find_encounters(positions, own, radius, False, nearest)
    assert nearest[:, DISTANCE] == pytest.approx(distance.min(1))
    found = np.isfinite(distance.min(1))
    assert nearest[found, OTHER].tolist() == distance.argmin(1)[found].tolist()
