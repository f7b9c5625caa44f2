"""Eight doubles as one value in compiled code.

LLVM does not vectorise a short sparse sum or a transposition by itself. Given whole vectors, it
maps them to whatever registers the processor has. Nothing here checks an index.
"""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from .action import SIMD_WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), SIMD_WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="tnlindblad.Lanes")


_TYPE = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


helper = numba.njit(nogil=True, _nrt=False)
"""For the parts of a kernel, which allocate nothing and so need no reference counts."""


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), SIMD_WIDTH), order)
    return builder.shuffle_vector(first, second, mask)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array[index : index + SIMD_WIDTH]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=8)

    return _TYPE(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index : index + SIMD_WIDTH] = value"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _TYPE), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch array[index] into the cache. The index may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_pointer(context, builder, array, *arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into the second level, as data.
        builder.call(function, [pointer, *map(cgutils.int32_t, (0, 2, 1))])
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(_VECTOR, ir.Undefined)
        first = builder.insert_element(empty, arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, empty, [0] * SIMD_WIDTH)

    return _TYPE(types.float64), emit


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{SIMD_WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _TYPE(_TYPE, _TYPE, _TYPE), emit


@intrinsic
def transpose(typing: Any, source: Any, start: Any, target: Any, place: Any) -> Any:
    """Write the transpose of the square tile at source[start] to target[place], which may be it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(kind: Any, array: Any, index: Any, number: int) -> Any:
            offset = builder.add(index, index.type(number * SIMD_WIDTH))
            return _pointer(context, builder, kind, array, offset)

        rows = [
            builder.load(row(source, arguments[0], arguments[1], k), align=8)
            for k in range(SIMD_WIDTH)
        ]
        # Each round swaps one bit of the row number with the same bit of the column number.
        for bit in (1, 2, 4):
            low = [SIMD_WIDTH + lane - bit if lane & bit else lane for lane in range(SIMD_WIDTH)]
            high = [SIMD_WIDTH + lane if lane & bit else lane + bit for lane in range(SIMD_WIDTH)]
            rows = [
                _shuffle(builder, rows[k & ~bit], rows[k | bit], high if k & bit else low)
                for k in range(SIMD_WIDTH)
            ]
        for k, value in enumerate(rows):
            builder.store(value, row(target, arguments[2], arguments[3], k), align=8)
        return context.get_dummy_value()

    return types.none(source, types.intp, target, types.intp), emit
