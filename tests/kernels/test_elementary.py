"""The lanes' polynomials against NumPy."""

import numba
import numpy as np
import pytest

from orbitune.kernels.lanes import WIDTH, angle_above_plane, cosine_and_sine, exp, load, sigmoids, sqrt, store

FLOAT32_STEP = float(np.finfo(np.float32).eps)
MICRORADIAN = 1e-6


@numba.njit(error_model="numpy")
def _fill(x, y, out):
    for row in range(len(x)):
        a, b = load(x, (row,)), load(y, (row,))
        value, rest = sigmoids(0.0 - a)
        store(out, (0, row), exp(a))
        store(out, (1, row), value)
        store(out, (2, row), rest)
        store(out, (3, row), angle_above_plane(a, b, sqrt(a * a + b * b)))
        cosine, sine = cosine_and_sine(a)
        store(out, (4, row), cosine)
        store(out, (5, row), sine)


def in_lanes(x, y=1.0):
    """exp(x), sigmoid(x), 1 - sigmoid(x), atan2(x, y), and the cosine and sine of x turns."""
    x, y = (np.array(a, np.float32).reshape(-1, WIDTH) for a in np.broadcast_arrays(x, y))
    out = np.empty((6, *x.shape), np.float32)
    _fill(x, y, out)
    return out.reshape(6, -1).astype(float)


@pytest.mark.parametrize("which", range(3), ids=["exp", "sigmoid", "one less sigmoid"])
def test_exponentials_keep_their_relative_accuracy_in_the_tails(which):
    x = np.linspace(-60, 60, 1000 * WIDTH, dtype=np.float32).astype(float)
    expected = (np.exp(x), 1 / (1 + np.exp(-x)), 1 / (1 + np.exp(x)))[which]
    # Rounding an argument x to float32 alone moves its exponential by |x| steps.
    assert (np.abs(in_lanes(x)[which] / expected - 1) < (4 + np.abs(x)) * FLOAT32_STEP).all()


def test_sigmoids_saturate_without_overflow():
    x = np.resize([-np.inf, -1e30, -200, 200, 1e30, np.inf], WIDTH)
    value, rest = in_lanes(x)[1:3]
    assert value == pytest.approx(1.0 * (x > 0), abs=FLOAT32_STEP)
    assert rest == pytest.approx(1.0 * (x < 0), abs=FLOAT32_STEP)


@pytest.mark.parametrize("distance", [1e-3, 1, 30])
def test_the_arctangent_from_nadir_to_zenith(distance):
    angle = np.linspace(-np.pi / 2, np.pi / 2, 1000 * WIDTH)
    assert np.abs(in_lanes(distance * np.sin(angle), distance * np.cos(angle))[3] - angle).max() < MICRORADIAN


def test_cosines_and_sines_are_good_to_a_few_millionths_over_many_turns():
    turns = np.linspace(-20, 20, 1000 * WIDTH, dtype=np.float32).astype(float)
    expected = np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)
    np.testing.assert_allclose(in_lanes(turns)[4:], expected, atol=5e-6)
