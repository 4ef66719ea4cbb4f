"""Subcolumns and pixels as lanes, taken from the padded rows of arrays.

The innermost loops here are short, and setting one up costs as much as running it. With `load` and `store`
a kernel vectorises its outer loop, and keeps its sums in registers.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from daf_atmosphere.vector_math import inline
from daf_common.lanes import INTEGERS, LANES, VECTOR, WIDTH, Lanes, intrinsic, minimum

_LN2 = math.log(2)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, array_type, array, index), VECTOR.as_pointer()
    )


def _holds_lanes(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers from the tuple `index` on, in a contiguous float32 array whose rows are `padded`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (LANES(array, index), code) if _holds_lanes(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, LANES), code) if _holds_lanes(array) else None


@intrinsic
def _two_to_the(_: Any, biased: Any) -> Any:
    """2ⁿ, from a number whose lowest bits are n + 127."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shifted = builder.shl(builder.bitcast(values[0], INTEGERS), INTEGERS([23] * WIDTH))
        return builder.bitcast(shifted, VECTOR)

    return LANES(LANES), code


@inline
def padded(count: int) -> int:
    """The least multiple of `WIDTH` that holds `count`."""
    return -(-count // WIDTH) * WIDTH


@inline
def decay(x: Lanes) -> Lanes:
    """exp(−x) to 3 parts in a million, for x ≥ 0. It stops at exp(−40): subnormal numbers are slow."""
    rounder = np.float32(1.5 * 2**23 + 127)
    x = minimum(x, 40.0)
    biased = rounder - x * (1 / _LN2)
    r = (rounder - biased) * _LN2 - x
    return (1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120)))))) * _two_to_the(biased)
