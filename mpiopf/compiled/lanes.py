"""Eight reals, one per candidate, as one SIMD value inside kernels.

`Lanes` is LLVM's <8 x double> or <8 x float>, which LLVM splits on CPUs with narrower registers.
It supports + − × / and unary minus, with scalars broadcast. No operation mixes candidates but
`any_positive`, so a candidate's result never depends on its neighbours.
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


def lane_array(rows: int, dtype: type = np.float64) -> Array:
    """Zeros of shape (rows, 8), starting on a cache line."""
    memory: Array = np.zeros((rows + 2) * WIDTH, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


class _LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Lanes({element})")

    @property
    def vector(self) -> Any:
        return ir.VectorType(
            ir.DoubleType() if self.element.bitwidth == 64 else ir.FloatType(), WIDTH
        )


_DOUBLE = _LanesType(types.float64)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def _common(*kinds: Any) -> Any:
    """The operands' one kind of lanes. Precisions never mix by accident."""
    found = {kind for kind in kinds if isinstance(kind, _LanesType)}
    return found.pop() if len(found) == 1 else None


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that hands `emit` the builder and the arguments as vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _common(*signature.args) or _DOUBLE
        blank = ir.Constant(lanes.vector, None)
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
        vectors = []
        for kind, value in zip(signature.args, values, strict=True):
            if kind != lanes:
                scalar = context.cast(builder, value, kind, lanes.element)
                first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
                value = builder.shuffle_vector(first, blank, everywhere)
            vectors.append(value)
        return emit(builder, *vectors)

    return generate


def _arithmetic(function: Callable[..., Any], instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _common(a, b))
    # "contract" lets a product and a sum fuse; nothing is reordered.
    generate = _lanewise(lambda code, a, b: getattr(code, instruction)(a, b, flags=["contract"]))
    for operands in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *operands)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)
type_callable(operator.neg)(lambda context: lambda a: _common(a))
lower_builtin(operator.neg, _LanesType)(_lanewise(lambda builder, a: builder.fneg(a)))


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, row = signature.args[:2]
    data = context.make_array(array)(context, builder, values[0]).data
    rows = builder.bitcast(data, _LanesType(array.dtype).vector.as_pointer())
    return builder.gep(rows, [context.cast(builder, values[1], row, types.intp)])


def _llvm(name: str, lanes: _LanesType, count: int = 1) -> Any:
    def emit(builder: Any, *vectors: Any) -> Any:
        symbol = f"llvm.{name}.v{WIDTH}f{lanes.element.bitwidth}"
        kind = ir.FunctionType(lanes.vector, [lanes.vector] * count)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), vectors)

    return lanes(*[lanes] * count), _lanewise(emit)


def _choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    return _LanesType(array.dtype)(array, row), lambda *code: code[1].load(_row(*code), align=4)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, signature, values), align=4)

    return types.none(array, row, _LanesType(array.dtype)), generate


@intrinsic
def broadcast(_: Any, scalar: Any) -> Any:
    return _DOUBLE(scalar), _lanewise(lambda builder, vector: vector)


@intrinsic
def rounded_for(_: Any, array: Any, a: Any) -> Any:
    """Double-precision lanes in the precision of the array."""
    lanes = _LanesType(array.dtype)
    return lanes(array, _DOUBLE), lambda *code: code[1].fptrunc(code[3][1], lanes.vector)


@intrinsic
def double(_: Any, a: Any) -> Any:
    return _DOUBLE(a), _lanewise(lambda builder, a: builder.fpext(a, _DOUBLE.vector))


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _llvm("sqrt", a)


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    return _llvm("fabs", a)


@intrinsic
def nearest_integer(_: Any, a: Any) -> Any:
    return _llvm("rint", a)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded alike wherever it is compiled. In a b + c d, either product might fuse."""
    return _llvm("fmuladd", _common(a, b, c), 3)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _common(a, b)(a, b), _lanewise(lambda builder, a, b: _choose(builder, b, a, a, b))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _common(a, b)(a, b), _lanewise(lambda builder, a, b: _choose(builder, a, b, a, b))


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Per lane, `then if a < b else otherwise`. NaN is less than nothing."""
    return _common(a, b, then, otherwise)(a, b, then, otherwise), _lanewise(_choose)


@intrinsic
def interleave(_: Any, a: Any, b: Any) -> Any:
    """a₀ b₀ a₁ b₁ …, as two values. It is for turning rows into lanes, and mixes nothing else."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [lane + side * WIDTH for lane in range(WIDTH) for side in (0, 1)]
        kind = ir.VectorType(ir.IntType(32), WIDTH)
        masks = ir.Constant(kind, order[:WIDTH]), ir.Constant(kind, order[WIDTH:])
        halves = [builder.shuffle_vector(*values, mask) for mask in masks]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(a, 2)(a, b), generate


@intrinsic
def lane_sum(_: Any, a: Any) -> Any:
    """The sum of the eight, in a fixed order. It is for eight values of one candidate."""

    def emit(builder: Any, a: Any) -> Any:
        for distance in (4, 2, 1):
            partners = [lane ^ distance for lane in range(WIDTH)]
            mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), partners)
            a = builder.fadd(a, builder.shuffle_vector(a, a, mask))
        return builder.extract_element(a, ir.IntType(32)(0))

    return a.element(a), _lanewise(emit)


@intrinsic
def any_positive(_: Any, a: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        is_positive = builder.fcmp_ordered(">", a, ir.Constant(a.type, None))
        bits = builder.bitcast(is_positive, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a), _lanewise(emit)
