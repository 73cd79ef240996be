"""Eight reals, one per candidate, as one SIMD value inside kernels.

`Lanes` is LLVM's <8 x double>, which LLVM splits on CPUs with narrower registers. It supports
+ − × / and unary minus, with scalars broadcast. No operation mixes lanes but `any_positive`, so
a candidate's result never depends on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpiopf.arrays import Array

WIDTH = 8
Lanes = Any  # for annotations: the type exists in compiled code only

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZERO = ir.Constant(_VECTOR, [0.0] * WIDTH)


def lane_array(rows: int) -> Array:
    """Zeros of shape (rows, 8), each row on a cache line of its own."""
    memory = np.zeros((rows + 1) * WIDTH)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _LANES:
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_ZERO, scalar, ir.IntType(32)(0))
            everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [0] * WIDTH)
            value = builder.shuffle_vector(first, _ZERO, everywhere)
        vectors.append(value)
    return vectors


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that hands `emit` the builder and the arguments as vectors."""
    return lambda context, builder, signature, values: emit(
        builder, *_vectors(context, builder, signature, values)
    )


def _arithmetic(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def result_type(context: Any) -> Any:
        return lambda a, b: _LANES if _LANES in (a, b) else None

    # "contract" lets a product and a sum fuse; nothing is reordered.
    generate = _lanewise(lambda code, a, b: getattr(code, instruction)(a, b, flags=["contract"]))
    for operands in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *operands)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)
type_callable(operator.neg)(lambda context: lambda a: _LANES if a == _LANES else None)
lower_builtin(operator.neg, _LANES)(_lanewise(lambda builder, a: builder.fneg(a)))


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [vector])

    return _lanewise(emit)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    return _LANES(array, row), lambda *code: code[1].load(_row(*code), align=8)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, signature, values), align=8)

    return types.none(array, row, _LANES), generate


@intrinsic
def broadcast(_: Any, scalar: Any) -> Any:
    return _LANES(scalar), _lanewise(lambda builder, vector: vector)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _LANES(a), _llvm("sqrt")


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    return _LANES(a), _llvm("fabs")


@intrinsic
def nearest_integer(_: Any, a: Any) -> Any:
    return _LANES(a), _llvm("rint")


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), _lanewise(
        lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b)
    )


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _LANES(a, b), _lanewise(
        lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b)
    )


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Per lane, `then if a < b else otherwise`. NaN is less than nothing."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _LANES(a, b, then, otherwise), _lanewise(emit)


@intrinsic
def any_positive(_: Any, a: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", a, _ZERO), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a), _lanewise(emit)
