"""`Lanes`, a numba type for 32 float32 values that are computed together, and the mathematics on it.

It is an LLVM vector, so every operation is SIMD on any processor, and nothing depends on the auto-vectorizer.
Numbers mix with lanes as they do with NumPy arrays. numba has no such type, so this module uses its private
code generation helpers, and numba's version is capped.

A set of lanes is an integer with a bit for each. `trailing_zeros(bits)` is its first lane, and
`bits &= bits - 1` removes that lane.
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
FLUSH_DENORMALS = 0x9FC0  # the default of x86's MXCSR register, with its two flush-to-zero bits set
Lanes: TypeAlias = Any
Vector: TypeAlias = tuple[Any, Any, Any]  # x, y and z, each of them lanes or a number

_CACHE_LINE_BYTES = 64
_LOG2_E = math.log2(math.e)
_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(_INT, WIDTH)
_FUSE = ("contract",)  # allows fused multiply-add, and keeps the meaning of NaN

# numba's stubs give an intrinsic the signature of its definition, whose first argument no caller passes.
_intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic
trailing_zeros: Any = numbers.trailing_zeros


# The type and its operators.


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return a numba code generator that calls `emit(builder, *vectors)`, with numbers broadcast to lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for value, kind in zip(values, signature.args, strict=True):
            if kind != _LANES:
                number = context.cast(builder, value, kind, types.float32)
                first = builder.insert_element(_FLOATS(ir.Undefined), number, _INT(0))
                value = builder.shuffle_vector(first, first, _INTS(None))
            vectors.append(value)
        return emit(builder, *vectors)

    return lower


def _call(builder: Any, name: str, returns: Any, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    """Emit a call of one of LLVM's own functions."""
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
type_callable(operator.neg)(lambda context: lambda x: _LANES if x == _LANES else None)
lower_builtin(operator.neg, _LanesType)(
    _lowering(lambda builder, x: builder.fsub(_FLOATS(None), x, flags=_FUSE))
)


# Single instructions.


def _llvm_function(name: str) -> Any:
    """Return an LLVM function of one argument, for lanes or for a float64."""

    def define(typing: Any, x: Any) -> Any:
        full_name = f"llvm.{name}.v{WIDTH}f32" if x == _LANES else f"llvm.{name}.f64"
        return x(x), lambda context, builder, _, values: _call(builder, full_name, values[0].type, *values)

    define.__name__ = name
    return _intrinsic(define)


def _selection(comparison: str) -> Any:
    """Return the function `a if a <comparison> b else b`, for lanes or for float64. A NaN selects b."""

    def select(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)

    def define(typing: Any, a: Any, b: Any) -> Any:
        if _LANES in (a, b):
            return _LANES(a, b), _lowering(select)
        return a(a, a), lambda context, builder, _, values: select(builder, *values)

    return _intrinsic(define)


sqrt = _llvm_function("sqrt")
log = _llvm_function("log")
nearest_whole = _llvm_function("rint")
smaller = _selection("<")
larger = _selection(">")


@_intrinsic
def splat(typing: Any, number: Any) -> Any:
    """Return the number in every lane."""
    return _LANES(number), _lowering(lambda builder, x: x)


@_intrinsic
def step(typing: Any, x: Any) -> Any:
    """Return 1 where x >= 0, and else 0."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered(">=", x, _FLOATS(None)), _FLOATS)

    return _LANES(x), _lowering(emit)


@_intrinsic
def bits_above(typing: Any, a: Any, b: Any) -> Any:
    """Return the set of lanes in which a > b."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered(">", a, b), _INT), ir.IntType(64))

    return types.int64(a, b), _lowering(emit)


@_intrinsic
def total(typing: Any, x: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f32"
        return _call(builder, name, ir.FloatType(), ir.FloatType()(-0.0), x, flags=("reassoc",))

    return types.float32(x), _lowering(emit)


@_intrinsic
def _times_power_of_two(typing: Any, x: Any, whole: Any) -> Any:
    """Return x * 2**whole, by adding to the exponent's bits. The result must be a normal number."""

    def emit(builder: Any, x: Any, whole: Any) -> Any:
        exponent = builder.shl(builder.fptosi(whole, _INTS), _INTS([23] * WIDTH))
        return builder.bitcast(builder.add(builder.bitcast(x, _INTS), exponent), _FLOATS)

    return _LANES(x, whole), _lowering(emit)


@_intrinsic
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


# Memory. Arrays are float32 and C-contiguous, and no index is checked or may be negative.


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address at which `array[index]` begins, where the index is an integer or a tuple."""
    array_type, index_type = signature.args[:2]
    if isinstance(index_type, types.Integer):
        parts = [(values[1], index_type)]
    else:
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    array = context.make_array(array_type)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return the WIDTH values that begin at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4, typ=_FLOATS)

    return (_LANES(array, index), emit) if _holds_lanes(array) else None


@_intrinsic
def store(typing: Any, array: Any, index: Any, x: Any) -> Any:
    """Write x to the WIDTH values that begin at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, index, _LANES), emit) if _holds_lanes(array) else None


@_intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Tell the processor that `array[index]` will soon be read."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _INT(0), _INT(3), _INT(1))

    return types.void(array, index), emit


@inline
def load_vector(array: Floats, i: int, row: int) -> Vector:
    """Return the three rows of lanes that begin at `array[i, row]`."""
    return load(array, (i, row)), load(array, (i, row + 1)), load(array, (i, row + 2))


@inline
def store_vector(array: Floats, i: int, row: int, vector: Vector) -> None:
    """Write the three rows of lanes that begin at `array[i, row]`."""
    store(array, (i, row), vector[0])
    store(array, (i, row + 1), vector[1])
    store(array, (i, row + 2), vector[2])


@allocating
def scratch(rows: int, columns: int) -> Floats:
    """Return an uninitialized array [rows, columns, WIDTH] that begins on a cache line."""
    size = rows * columns * WIDTH
    memory = np.empty(size + _CACHE_LINE_BYTES // 4, np.float32)
    first = np.int64((_CACHE_LINE_BYTES - memory.ctypes.data % _CACHE_LINE_BYTES) % _CACHE_LINE_BYTES) // 4
    return memory[first : first + size].reshape((rows, columns, WIDTH))


# Elementary functions, by polynomials that reach the precision of float32.


def _fit(function: Callable[[Floats], Floats], degree: int, low: float, high: float) -> tuple[float, ...]:
    """Return the coefficients of a near-minimax polynomial, highest power first."""
    series = Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(float(c) for c in series.convert(kind=Polynomial).coef[::-1])


_EXP2 = _fit(np.exp2, 5, -0.5, 0.5)
TWICE_ATAN_OVER_X = _fit(lambda square: 2 * np.arctan(np.sqrt(square)) / np.sqrt(square), 7, 0.0, 1.0)
_COSINE = _fit(lambda square: np.cos(math.tau * np.sqrt(square)), 5, 0.0, 0.25)
_SINE_OVER_X = _fit(lambda square: np.sin(math.tau * np.sqrt(square)) / np.sqrt(square), 5, 0.0, 0.25)


@inline
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Evaluate a polynomial of odd degree. Two terms at a time halve the chain of dependent operations."""
    square = x * x
    value = x * coefficients[0] + coefficients[1]
    for power in range(2, len(coefficients), 2):
        value = value * square + (x * coefficients[power] + coefficients[power + 1])
    return value


@inline
def exp(x: Lanes) -> Lanes:
    """Return e**x, limited to the range from 2**-100 to 2**100."""
    power = smaller(larger(x * _LOG2_E, -100.0), 100.0)
    whole = nearest_whole(power)
    return _times_power_of_two(_polynomial(_EXP2, power - whole), whole)


@inline
def sigmoids(minus_z: Lanes) -> tuple[Lanes, Lanes]:
    """Return sigmoid(z) and 1 - sigmoid(z), each accurate even where it is tiny."""
    odds_against = exp(minus_z)
    value = 1.0 / (1.0 + odds_against)
    return value, odds_against * value


@inline
def cosine_and_sine(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine of an angle in turns, to a few millionths."""
    part = turns - nearest_whole(turns)
    return _polynomial(_COSINE, part * part), part * _polynomial(_SINE_OVER_X, part * part)


@inline
def angle_above_plane(height: Lanes, across: Lanes, distance: Lanes) -> Lanes:
    """Return atan2(height, across) for across >= 0, from the tangent of half the angle."""
    return twice_arctangent(height / (distance + across))


@inline
def twice_arctangent(tangent: Lanes) -> Lanes:
    """Return 2 atan(tangent), for tangents from -1 to 1."""
    return tangent * _polynomial(TWICE_ATAN_OVER_X, tangent * tangent)


# Vectors in space.


@inline
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scaled(factor: Any, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def plus_scaled(a: Vector, factor: Any, b: Vector) -> Vector:
    """Return a + factor * b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def vector_at(table: Floats, k: int) -> Vector:
    """Return row k of a table [rows, 3] as three numbers."""
    i = np.uint64(k)
    return table[i, 0], table[i, 1], table[i, 2]
