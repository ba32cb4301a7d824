"""The gradient-free methods, on a bowl whose least point is known."""

import numpy as np
import pytest

from orbitune import Settings
from orbitune.extensions import Extensions
from orbitune.optimization.black_box import Task
from orbitune.optimization.methods import GRADIENT_FREE, method_of

PERIODIC = np.array([True, True, False, False])
LEAST = np.array([0.98, 0.4, 0.0, 0.7])  # one across the wrap from the start, and one on a bound
START = np.array([0.1, 0.8, 0.5, 0.2])
BUDGET = 2000


def bowl(point):
    apart = np.abs(point - LEAST[: len(point)])
    return float(np.square(np.where(PERIODIC[: len(point)], np.minimum(apart, 1 - apart), apart)).sum())


class Enough(Exception):
    pass


def proposed(method, seed, count, size=4, **arguments):
    points = []

    class Bowl(Task):
        def _evaluate(self, point, with_gradient):
            if self.spent == count:
                raise Enough
            points.append(point)
            self.spent += 1
            return [bowl(point)]

    function = method_of(Settings(method={"name": method}), Extensions())
    with pytest.raises(Enough):
        function(Bowl(method, START[:size], PERIODIC[:size], BUDGET, seed), **arguments)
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


@pytest.mark.parametrize("method", ["ga", "cma"])
def test_a_short_step_keeps_the_first_generations_near_the_initial_design(method):
    distances = np.abs(proposed(method, 0, 60, step=0.001) - START).max(1)
    assert 0 < np.median(distances) < 0.01
    assert distances.max() < 0.1


@pytest.mark.parametrize("size", [1, 4])
def test_cma_converges_across_a_wrap_and_on_a_bound_and_then_restarts(size, here):
    losses = [bowl(point) for point in proposed("cma", 0, BUDGET, size)]
    assert min(losses) < 1e-10
    assert max(losses[np.argmax(np.array(losses) < 1e-10) :]) > 0.01
    assert not list(here.iterdir())
