"""Short vectors for compiled loops: 128 bytes of floats, worked on as one value.

They take +, -, * and / with each other and with numbers. A loop written with them keeps its sums
in registers and has a vector `exp`, and it compiles far sooner than one that LLVM must vectorise.
numba's cache does not see edits here: after one, delete the `__pycache__` folders.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.polynomial import Chebyshev, Polynomial

DOUBLES, SINGLES = 16, 32
"""The lanes of a vector in each precision."""

_FUSED = ("contract",)
_INT = ir.IntType(32)


class Lanes(types.Type):
    """The numba type of a vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype, single = dtype, dtype.bitwidth == 32
        element = ir.FloatType() if single else ir.DoubleType()
        self.vector = ir.VectorType(element, SINGLES if single else DOUBLES)
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    number, blank = context.cast(builder, value, given, kind.dtype), kind.vector(ir.Undefined)
    first = builder.insert_element(blank, number, _INT(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT, kind.vector.count)(None))


def _arithmetic(function: Any, instruction: str) -> None:
    @infer_global(function)
    class _Typing(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            kinds = [kind for kind in arguments if isinstance(kind, Lanes)]
            return kinds[0](*arguments) if kinds else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        left, right = (_spread(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(left, right, flags=_FUSED)

    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index, *_), (memory, offset, *_) = signature.args, arguments
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("lanes need an array in C order")
        memory = context.make_array(kind)(context, builder, memory).data
    first = builder.gep(memory, [context.cast(builder, offset, index, types.intp)])
    return builder.bitcast(first, Lanes(kind.dtype).vector.as_pointer())


@intrinsic
def _width(typing: Any, like: Any) -> Any:
    count = Lanes(like.dtype).vector.count
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def _scratch(typing: Any, like: Any, vectors: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = Lanes(like.dtype).vector
        memory = builder.alloca(vector, arguments[1])
        return builder.bitcast(memory, vector.element.as_pointer())

    return types.CPointer(like.dtype)(like, types.intp), generate


@intrinsic
def _load(typing: Any, memory: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(memory.dtype)(memory, offset), generate


@intrinsic
def _store(typing: Any, memory: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _spread(context, builder, arguments[2], value, Lanes(memory.dtype))
        builder.store(vector, _address(context, builder, signature, arguments), align=4)

    return types.none(memory, offset, value), generate


@intrinsic
def _filled(typing: Any, like: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(context, builder, arguments[1], value, signature.return_type)

    return Lanes(like.dtype)(like, value), generate


def _chooser(relation: str) -> Any:
    def function(typing: Any, x: Any, y: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = arguments[0], _spread(context, builder, arguments[1], y, x)
            return builder.select(builder.fcmp_ordered(relation, *pair), *pair)

        return x(x, y), generate

    return intrinsic(function)


def _unary(emit: Callable[[Any, Lanes, Any], Any]) -> Any:
    def function(typing: Any, x: Any) -> Any:
        return x(x), lambda context, builder, signature, arguments: emit(builder, x, arguments[0])

    return intrinsic(function)


def _llvm(name: str) -> Callable[[Any, Lanes, Any], Any]:
    def emit(builder: Any, kind: Lanes, x: Any) -> Any:
        full = f"llvm.{name}.v{kind.vector.count}f{kind.dtype.bitwidth}"
        signature = ir.FunctionType(kind.vector, [kind.vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full), [x])

    return emit


def _exp(builder: Any, kind: Lanes, x: Any) -> Any:
    """2^n times a polynomial of the remainder: good to 2e-14, or 1e-6 in single precision.

    Capping the argument keeps products of small results out of the slow subnormal range.
    """
    bits, mantissa, bias, degree, cap = {32: (32, 23, 127, 5, 30), 64: (64, 52, 1023, 9, 150)}[
        kind.dtype.bitwidth
    ]
    whole = ir.VectorType(ir.IntType(bits), kind.vector.count)

    def constant(value: float) -> Any:
        return kind.vector([float(value)] * kind.vector.count)

    def fused(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)

    for relation, limit in ((">", constant(-cap)), ("<", constant(cap))):
        x = builder.select(builder.fcmp_ordered(relation, x, limit), x, limit)
    # Adding this rounds to a whole number, and leaves the biased exponent in the low bits.
    rounder = constant(1.5 * 2**mantissa + bias)
    rounded = fused(x, constant(1 / math.log(2)), rounder)
    rest = fused(builder.fsub(rounded, rounder), constant(-math.log(2)), x)
    series: Any = Chebyshev.interpolate(np.exp, degree, domain=[-0.3466, 0.3466])
    c, square = list(map(constant, series.convert(kind=Polynomial).coef)), builder.fmul(rest, rest)
    # Pairs of terms first, which halves the chain of dependent steps.
    *lower, total = (fused(odd, rest, even) for even, odd in zip(c[::2], c[1::2], strict=True))
    for pair in reversed(lower):
        total = fused(total, square, pair)
    power = builder.shl(builder.bitcast(rounded, whole), whole([mantissa] * whole.count))
    return builder.fmul(total, builder.bitcast(power, kind.vector))


width: Any = _width
"""`width(array)`: the lanes of a vector of the array's precision."""
scratch: Any = _scratch
"""`scratch(array, n)`: stack memory for n vectors of the array's precision. Not for a loop."""
load: Any = _load
"""`load(memory, offset)`: the vector that starts at that entry of an array or of scratch."""
store: Any = _store
"""`store(memory, offset, value)`: the reverse; a number fills every lane."""
filled: Any = _filled
"""`filled(array, number)`: a vector of the array's precision."""
larger, smaller = _chooser(">"), _chooser("<")
sqrt, absolute, exp = _unary(_llvm("sqrt")), _unary(_llvm("fabs")), _unary(_exp)
