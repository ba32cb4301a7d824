"""Exponentials, sines, arctangents and 3-vectors for lanes, to the precision of float32."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from orbitune.arrays import Floats
from orbitune.kernels.compile import allocating, inline
from orbitune.kernels.lanes import WIDTH, Lanes, larger, nearest_whole, smaller, times_power_of_two

Vector: TypeAlias = tuple[Any, Any, Any]  # of lanes or of numbers


def _fit(function: Callable[[Floats], Floats], degree: int, low: float, high: float) -> tuple[float, ...]:
    """Coefficients of a near-minimax polynomial, highest power first."""
    series = Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(float(c) for c in series.convert(kind=Polynomial).coef[::-1])


_EXP2 = _fit(np.exp2, 5, -0.5, 0.5)
_TWICE_ATAN_OVER_X = _fit(lambda square: 2 * np.arctan(np.sqrt(square)) / np.sqrt(square), 7, 0.0, 1.0)
_COSINE = _fit(lambda square: np.cos(math.tau * np.sqrt(square)), 5, 0.0, 0.25)
_SINE_OVER_X = _fit(lambda square: np.sin(math.tau * np.sqrt(square)) / np.sqrt(square), 5, 0.0, 0.25)
_LOG2_E = math.log2(math.e)


@inline
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Of odd degree. Terms are taken in pairs, as the wait for each result costs more than the arithmetic."""
    square, value = x * x, x * coefficients[0] + coefficients[1]
    for power in range(2, len(coefficients), 2):
        value = value * square + (x * coefficients[power] + coefficients[power + 1])
    return value


@inline
def exp(x: Lanes) -> Lanes:
    power = smaller(larger(x * _LOG2_E, -100.0), 100.0)
    whole = nearest_whole(power)
    return times_power_of_two(_polynomial(_EXP2, power - whole), whole)


@inline
def sigmoids(minus_z: Lanes) -> tuple[Lanes, Lanes]:
    """sigmoid(z) and 1 - sigmoid(z), each accurate even where it is tiny."""
    odds_against = exp(minus_z)
    value = 1.0 / (1.0 + odds_against)
    return value, odds_against * value


@inline
def cosine_and_sine(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Of an angle in turns, to a few millionths."""
    part = turns - nearest_whole(turns)
    return _polynomial(_COSINE, part * part), part * _polynomial(_SINE_OVER_X, part * part)


@inline
def angle_above_plane(height: Lanes, across: Lanes, distance: Lanes) -> Lanes:
    """atan2(height, across) for across >= 0. The half angle's tangent lies in [-1, 1], so no case split."""
    return twice_arctangent(height / (distance + across))


@inline
def twice_arctangent(tangent: Lanes) -> Lanes:
    """For tangents from -1 to 1."""
    return tangent * _polynomial(_TWICE_ATAN_OVER_X, tangent * tangent)


@inline
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(factor: Any, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def plus_scaled(a: Vector, factor: Any, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@allocating
def scratch(rows: int, columns: int) -> Floats:
    """Uninitialized lanes, [rows, columns, WIDTH], that begin on a cache line."""
    size = rows * columns * WIDTH
    memory = np.empty(size + 16, np.float32)
    first = np.int64((64 - memory.ctypes.data % 64) % 64) // 4
    return memory[first : first + size].reshape((rows, columns, WIDTH))
