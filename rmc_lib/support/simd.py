"""Short vectors for compiled loops: 128 bytes of floats, worked on as one value.

They take +, -, * and / with each other and with numbers. A loop written with them keeps its sums
in registers and has a vector `exp`, and it compiles far sooner than one that LLVM must vectorise.
It is built on `numba.extending` and llvmlite alone, and uses no private name of either.
numba's cache does not see edits here: after one, delete the `__pycache__` folders.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

DOUBLES, SINGLES = 16, 32
"""The lanes of a vector in each precision."""

# By the bits of a float: its mantissa's bits, its exponent's bias, and `exp`'s degree and cap.
_EXP_SETTINGS = {32: (23, 127, 5, 30), 64: (52, 1023, 9, 150)}
_FUSED = ("contract",)
_INT = ir.IntType(32)
Operands = Sequence[ir.Value]
# numba passes the first argument, `typing`, itself: a loop calls `load(memory, offset)`.
_operation: Any = intrinsic


class Vector(types.Type):
    """The numba type of a vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        single = dtype.bitwidth == 32
        if single:
            element = ir.FloatType()
        else:
            element = ir.DoubleType()
        self.vector = ir.VectorType(element, SINGLES if single else DOUBLES)
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.vector)


def _broadcast(context: Any, builder: ir.IRBuilder, value: Any, given: Any, kind: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    number = context.cast(builder, value, given, kind.dtype)
    blank = kind.vector(ir.Undefined)
    first = builder.insert_element(blank, number, _INT(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT, kind.vector.count)(None))


def _arithmetic(function: Any, instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Vector | None:
        return next((kind for kind in (left, right) if isinstance(kind, Vector)), None)

    type_callable(function)(lambda context: result_type)

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Operands) -> ir.Value:
        pairs = zip(values, signature.args, strict=True)
        left, right = (_broadcast(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(left, right, flags=_FUSED)

    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


def _address(context: Any, builder: ir.IRBuilder, signature: Any, values: Operands) -> ir.Value:
    (kind, index, *_) = signature.args
    (memory, offset, *_) = values
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("vectors need an array in C order")
        memory = context.make_array(kind)(context, builder, memory).data
    first = builder.gep(memory, [context.cast(builder, offset, index, types.intp)])
    return builder.bitcast(first, Vector(kind.dtype).vector.as_pointer())


@_operation
def width(typing: object, like: types.Array) -> Any:
    """The lanes of a vector of the array's precision."""
    count = Vector(like.dtype).vector.count
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, count)


@_operation
def scratch(typing: object, like: types.Array, vectors: types.Integer) -> Any:
    """Stack memory for that many vectors of the array's precision. Not for a loop."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Operands) -> ir.Value:
        vector = Vector(like.dtype).vector
        memory = builder.alloca(vector, values[1])
        return builder.bitcast(memory, vector.element.as_pointer())

    return types.CPointer(like.dtype)(like, types.intp), generate


@_operation
def load(typing: object, memory: types.Array, offset: types.Integer) -> Any:
    """The vector that starts at that entry of an array or of scratch."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Operands) -> ir.Value:
        return builder.load(_address(context, builder, signature, values), align=4)

    return Vector(memory.dtype)(memory, offset), generate


@_operation
def store(typing: object, memory: types.Array, offset: types.Integer, value: types.Type) -> Any:
    """The reverse of `load`; a number fills every lane."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Operands) -> ir.Value:
        vector = _broadcast(context, builder, values[2], value, Vector(memory.dtype))
        builder.store(vector, _address(context, builder, signature, values), align=4)

    return types.none(memory, offset, value), generate


@_operation
def filled(typing: object, like: types.Array, value: types.Type) -> Any:
    """A vector of the array's precision."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Operands) -> ir.Value:
        return _broadcast(context, builder, values[1], value, signature.return_type)

    return Vector(like.dtype)(like, value), generate


def _chooser(relation: str) -> Any:
    def function(typing: object, x: Vector, y: types.Type) -> Any:
        def generate(
            context: Any, builder: ir.IRBuilder, signature: Any, values: Operands
        ) -> ir.Value:
            pair = values[0], _broadcast(context, builder, values[1], y, x)
            return builder.select(builder.fcmp_ordered(relation, *pair), *pair)

        return x(x, y), generate

    return intrinsic(function)


def _unary(emit: Callable[[Any, Vector, Any], Any]) -> Any:
    def function(typing: object, x: Vector) -> Any:
        return x(x), lambda context, builder, signature, values: emit(builder, x, values[0])

    return intrinsic(function)


def _llvm(name: str) -> Callable[[Any, Vector, Any], Any]:
    def emit(builder: ir.IRBuilder, kind: Vector, x: ir.Value) -> ir.Value:
        full = f"llvm.{name}.v{kind.vector.count}f{kind.dtype.bitwidth}"
        signature = ir.FunctionType(kind.vector, [kind.vector])
        return builder.call(builder.module.declare_intrinsic(full, fnty=signature), [x])

    return emit


def _exp(builder: ir.IRBuilder, kind: Vector, x: ir.Value) -> ir.Value:
    """2^n times a polynomial of the remainder: good to 2e-14, or 1e-6 in single precision.

    Capping the argument keeps products of small results out of the slow subnormal range.
    """
    bits = kind.dtype.bitwidth
    mantissa, bias, degree, cap = _EXP_SETTINGS[bits]
    whole = ir.VectorType(ir.IntType(bits), kind.vector.count)

    def constant(value: float) -> Any:
        return kind.vector([float(value)] * kind.vector.count)

    def fused(a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)

    for relation, limit in ((">", constant(-cap)), ("<", constant(cap))):
        x = builder.select(builder.fcmp_ordered(relation, x, limit), x, limit)
    # Adding this rounds to a whole number, and leaves the biased exponent in the low bits.
    rounder = constant(1.5 * 2**mantissa + bias)
    rounded = fused(x, constant(1 / math.log(2)), rounder)
    rest = fused(builder.fsub(rounded, rounder), constant(-math.log(2)), x)
    series: Any = Chebyshev.interpolate(np.exp, degree, domain=[-0.3466, 0.3466])
    c = [constant(term) for term in series.convert(kind=Polynomial).coef]
    square = builder.fmul(rest, rest)
    # Pairs of terms first, which halves the chain of dependent steps.
    *lower, total = (fused(odd, rest, even) for even, odd in zip(c[::2], c[1::2], strict=True))
    for pair in reversed(lower):
        total = fused(total, square, pair)
    power = builder.shl(builder.bitcast(rounded, whole), whole([mantissa] * whole.count))
    return builder.fmul(total, builder.bitcast(power, kind.vector))


larger, smaller = _chooser(">"), _chooser("<")
sqrt, absolute, exp = _unary(_llvm("sqrt")), _unary(_llvm("fabs")), _unary(_exp)
