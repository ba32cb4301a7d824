"""Exponentials, sines, arctangents and 3-vectors for lanes, to the precision of float32.

A numba type for 32 float32 values that are computed together.

It maps to an LLVM vector, so every operation is SIMD on any processor and nothing depends on the
auto-vectorizer. Numbers mix with lanes as they do with NumPy arrays.
"""

import math
import operator
import platform
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.cpython.unsafe import numbers
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

from orbitune.arrays import Floats
from orbitune.kernels.compile import allocating, inline

WIDTH = 32
Lanes: TypeAlias = Any

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(_INT, WIDTH)
_FUSE = ("contract",)  # allows fused multiply-add, and keeps the meaning of NaN

# numba's stubs give an intrinsic the signature of its definition, whose first argument no caller passes.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic
trailing_zeros: Any = numbers.trailing_zeros


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _widened(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each number copied into every lane."""
    vectors = []
    for value, kind in zip(values, signature.args, strict=True):
        if kind != _LANES:
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(ir.Undefined), number, _INT(0))
            value = builder.shuffle_vector(first, first, _INTS(None))
        vectors.append(value)
    return vectors


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: emit(
        builder, *_widened(context, builder, signature, values)
    )


def _call(builder: Any, name: str, returns: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, fastmath=flags)


def _define_operator(functions: tuple[Any, Any], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        fits = all(kind == _LANES or isinstance(kind, types.Number) for kind in (left, right))
        return _LANES if fits and _LANES in (left, right) else None

    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSE))
    for function in functions:
        type_callable(function)(lambda context: result_type)
        for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *kinds)(lower)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")


def _lanewise(name: str) -> Any:
    """An LLVM function of one argument, for lanes or for a float64."""

    def define(typing: Any, x: Any) -> Any:
        suffix = f"v{WIDTH}f32" if x == _LANES else "f64"
        return x(x), lambda context, builder, signature, values: _call(
            builder, f"llvm.{name}.{suffix}", values[0].type, *values
        )

    define.__name__ = name
    return intrinsic(define)


def _chooser(comparison: str) -> Any:
    """The first argument where the comparison holds and else the second, for lanes or for float64."""

    def choose(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

    def define(typing: Any, a: Any, b: Any) -> Any:
        if _LANES in (a, b):
            return _LANES(a, b), _lowering(choose)
        return a(a, a), lambda context, builder, signature, values: choose(builder, *values)

    return intrinsic(define)


sqrt, log, nearest_whole = _lanewise("sqrt"), _lanewise("log"), _lanewise("rint")
smaller, larger = _chooser("<"), _chooser(">")


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    return _LANES(number), _lowering(lambda builder, x: x)


@intrinsic
def step(typing: Any, x: Any) -> Any:
    """1 where x >= 0, else 0."""
    return _LANES(x), _lowering(
        lambda builder, x: builder.uitofp(builder.fcmp_ordered(">=", x, _FLOATS(None)), _FLOATS)
    )


@intrinsic
def bits_above(typing: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i is set where lane i has a > b."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered(">", a, b), _INT), ir.IntType(64))

    return types.int64(a, b), _lowering(emit)


@intrinsic
def total(typing: Any, x: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{WIDTH}f32", ir.FloatType()(-0.0)
        return _call(builder, name, ir.FloatType(), zero, x, flags=("reassoc",))

    return types.float32(x), _lowering(emit)


@intrinsic
def times_power_of_two(typing: Any, x: Any, whole: Any) -> Any:
    """x * 2**whole, by adding to the exponent's bits. The result must be a normal number."""

    def emit(builder: Any, x: Any, whole: Any) -> Any:
        exponent = builder.shl(builder.fptosi(whole, _INTS), _INTS([23] * WIDTH))
        return builder.bitcast(builder.add(builder.bitcast(x, _INTS), exponent), _FLOATS)

    return _LANES(x, whole), _lowering(emit)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Where `array[index]` begins. An index that is one short means the start of that row."""
    kind, index_kind = signature.args[:2]
    index = [
        context.cast(builder, value, value_kind, types.intp)
        for value, value_kind in zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    ]
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, values[0])
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, index), _FLOATS.as_pointer()
    )


def _holds_lanes(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_FLOATS)

    return (_LANES(array, index), emit) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, index, _LANES), emit) if _holds_lanes(array) else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """A hint that `array[index]` will soon be read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _INT(0), _INT(3), _INT(1))

    return types.void(array, index), emit


FLUSH_DENORMALS = 0x9FC0  # the default of x86's MXCSR register, with its two flush-to-zero bits set


@intrinsic
def swap_float_mode(typing: Any, mode: Any) -> Any:
    """Set this thread's floating-point mode and return the old one. Only x86 is slow on denormals."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return values[0]
        slot = cgutils.alloca_once(builder, _INT)
        pointer = builder.bitcast(slot, cgutils.voidptr_t)
        _call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), pointer)
        old = builder.load(slot)
        builder.store(values[0], slot)
        _call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), pointer)
        return old

    return types.int32(types.int32), emit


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
