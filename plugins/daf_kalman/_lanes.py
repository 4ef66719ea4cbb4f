"""Small matrices for kernels, worked on in vectors of a fixed width.

Those stay in registers where a loop over an array would not. LLVM maps them onto whatever
vectors the processor has.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, register_jitable, register_model

import daframework as daf
from daf_common.processor import WIDE_REGISTERS

intrinsic: Any = _intrinsic  # its annotations show a first argument that callers do not pass

# Decorators for what only kernels call. They make no wrapper for Python, which halves the time to compile.
# Sums may be reordered, but NaN keeps its meaning. A leaf allocates nothing, so it counts no references.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
helper = register_jitable(**_OPTIONS)
leaf = register_jitable(**_OPTIONS, _nrt=False)

# Lanes are three registers, as LLVM handles only powers of two well. Four of them, as sums, hide the
# latency of an addition and still fit.
_VECTOR = ir.VectorType(ir.DoubleType(), 8 if WIDE_REGISTERS else 4)
WIDTH = 3 * _VECTOR.count
PADDING = 24  # the same on every processor, since padded matrices travel to workers
_CACHE_LINE = 8  # numbers
_VECTORS = ir.ArrayType(_VECTOR, WIDTH // _VECTOR.count)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="KalmanLanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTORS)


_LANES = _Lanes()


def _addresses(context: Any, builder: Any, array_type: Any, array: Any, row: Any, column: Any) -> list[Any]:
    array = context.make_array(array_type)(context, builder, array)
    entry = cgutils.get_item_pointer(context, builder, array_type, array, [row, column])
    first = builder.bitcast(entry, _VECTOR.as_pointer())
    return [builder.gep(first, [cgutils.int32_t(i)]) for i in range(_VECTORS.count)]


def _each(builder: Any, operation: Any, a: Any, b: Any) -> Any:
    pairs = zip(cgutils.unpack_tuple(builder, a), cgutils.unpack_tuple(builder, b), strict=True)
    return cgutils.pack_array(builder, [operation(*pair) for pair in pairs])


@intrinsic
def zeros(_: Any) -> Any:
    return _LANES(), lambda context, builder, signature, arguments: ir.Constant(_VECTORS, None)


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """`matrix[row, column : column + WIDTH]` of a matrix from `padded`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, matrix, *arguments)
        return cgutils.pack_array(builder, [builder.load(address, align=8) for address in addresses])

    return _LANES(matrix, types.intp, types.intp), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for i, address in enumerate(_addresses(context, builder, matrix, *arguments[:3])):
            builder.store(builder.extract_value(arguments[3], i), address, align=8)

    return types.none(matrix, types.intp, types.intp, _LANES), generate


@intrinsic
def multiply(_: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _each(builder, builder.fmul, *arguments)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def add_multiple(_: Any, total: Any, number: Any, lanes: Any) -> Any:
    """total + number × lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[1], cgutils.int32_t(0))
        mask = ir.Constant(ir.VectorType(cgutils.int32_t, _VECTOR.count), None)
        factor = builder.shuffle_vector(first, first, mask)

        def fused(a: Any, b: Any) -> Any:
            return builder.fadd(a, builder.fmul(factor, b, flags=["contract"]), flags=["contract"])

        return _each(builder, fused, arguments[0], arguments[2])

    return _LANES(_LANES, types.float64, _LANES), generate


@helper
def padded(rows: int, columns: int) -> daf.Array:
    """An empty matrix whose rows are whole vectors, each at the start of a cache line."""
    width = (columns + PADDING - 1) // PADDING * PADDING
    memory = np.empty(rows * width + _CACHE_LINE)
    skip = -np.intp(memory.ctypes.data // 8) % _CACHE_LINE
    return memory[skip : skip + rows * width].reshape((rows, width))


@leaf
def product(a: daf.Array, b: daf.Array, result: daf.Array, factor: float) -> None:
    """result = factor × a b for padded b and result, which also say how much of `a` counts.

    At the size of an ensemble this is several times faster than BLAS, which first repacks its operands.
    """
    last = len(result) - 1
    for column in range(0, result.shape[1], WIDTH):
        for i in range(0, len(result), 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            first = second = third = fourth = zeros()
            for inner in range(len(b)):
                vector = load(b, inner, column)
                first = add_multiple(first, a[np.uintp(i), inner], vector)
                second = add_multiple(second, a[np.uintp(j), inner], vector)
                third = add_multiple(third, a[np.uintp(k), inner], vector)
                fourth = add_multiple(fourth, a[np.uintp(m), inner], vector)
            store(result, i, column, add_multiple(zeros(), factor, first))
            store(result, j, column, add_multiple(zeros(), factor, second))
            store(result, k, column, add_multiple(zeros(), factor, third))
            store(result, m, column, add_multiple(zeros(), factor, fourth))


@leaf
def scale_row(source: daf.Array, row: int, factor: float, target: daf.Array, place: int) -> None:
    """target[place] = factor × source[row], for padded matrices."""
    for column in range(0, target.shape[1], WIDTH):
        store(target, place, column, add_multiple(zeros(), factor, load(source, row, column)))
