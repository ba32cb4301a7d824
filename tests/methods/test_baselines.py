"""The gradient-free methods, on a bowl whose least point is known."""

import numpy as np
import pytest

from orbitune.methods.choice import GRADIENT_FREE

PERIODIC = np.array([True, True, False, False])
LEAST = np.array([0.98, 0.4, 0.0, 0.7])  # one across the wrap from the start, and one on a bound
START = np.array([0.1, 0.8, 0.5, 0.2])
BUDGET = 2000


def bowl(point):
    apart = np.abs(point - LEAST)
    return float(np.square(np.where(PERIODIC, np.minimum(apart, 1 - apart), apart)).sum())


def proposed(method, seed, count):
    proposals = GRADIENT_FREE[method](START, PERIODIC, BUDGET, np.random.default_rng(seed))
    points = [next(proposals)]
    while len(points) < count:
        points.append(proposals.send(bowl(points[-1])))
    return np.array(points)


@pytest.mark.parametrize("method", GRADIENT_FREE)
def test_it_begins_at_the_start_keeps_to_the_cube_and_beats_guessing(method):
    points = proposed(method, 0, BUDGET)
    assert points[0] == pytest.approx(START)
    assert 0 <= points.min() <= points.max() <= 1
    guesses = np.random.default_rng(0).random(points.shape)
    assert min(map(bowl, points)) < min(map(bowl, guesses)) / 4


@pytest.mark.parametrize("method", GRADIENT_FREE)
def test_the_seed_decides_the_proposals(method):
    assert (proposed(method, 1, 80) == proposed(method, 1, 80)).all()
    assert (proposed(method, 1, 80) != proposed(method, 2, 80)).any()
