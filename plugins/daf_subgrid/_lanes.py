"""Sixteen float32 numbers as one value in a kernel, with the arithmetic operators.

The compiler vectorises innermost loops only. Here those are short, and setting one up costs as much as
running it. With `load` and `store` a kernel vectorises its outer loop, and keeps its sums in registers.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from daf_atmosphere.vector_math import inline

LANES = 16
Lanes = Any  # such a value; a plain number stands for itself in every lane

intrinsic: Any = extending.intrinsic  # its type hints count the context, which callers do not pass
_REALS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
_FLAGS = ("contract", "nnan", "nsz")
_LN2 = math.log(2)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x16")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REALS)


def _lanewise(build: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """An intrinsic's signature and code, where `build(builder, *vectors)` gives the result."""

    def widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
        if kind == _lanes:
            return value
        first = builder.insert_element(
            _REALS(None), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0)
        )
        return builder.shuffle_vector(first, first, _INTEGERS(None))

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return build(builder, *(widened(context, builder, *pair) for pair in zip(values, kinds, strict=True)))

    return _lanes(*kinds), code


def _define(operations: tuple[Any, Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        return _lanewise(
            lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS), first, second
        )

    def implement(first, second):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda first, second: apply(first, second)) if _lanes in (first, second) else None

    for operation in operations:
        overload(operation, jit_options={"forceinline": True})(implement)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in pairs]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, array_type, array, index), _REALS.as_pointer()
    )


def _holds_lanes(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers from the tuple `index` on, in a contiguous float32 array whose rows are `padded`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_lanes(array, index), code) if _holds_lanes(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, _lanes), code) if _holds_lanes(array) else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """`number` in every lane."""
    return _lanewise(lambda builder, vector: vector, number)


@intrinsic
def if_less(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """`then if first < second else otherwise`, lane by lane."""

    def build(builder: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), x, y)

    return _lanewise(build, first, second, then, otherwise)


@intrinsic
def _two_to_the(_: Any, biased: Any) -> Any:
    """2ⁿ, from a number whose lowest bits are n + 127."""

    def build(builder: Any, vector: Any) -> Any:
        return builder.bitcast(
            builder.shl(builder.bitcast(vector, _INTEGERS), _INTEGERS([23] * LANES)), _REALS
        )

    return _lanewise(build, biased)


@inline
def padded(count: int) -> int:
    """The least multiple of `LANES` that holds `count`."""
    return -(-count // LANES) * LANES


@inline
def smaller(first: Lanes, second: Lanes) -> Lanes:
    return if_less(first, second, first, second)


@inline
def larger(first: Lanes, second: Lanes) -> Lanes:
    return if_less(second, first, first, second)


@inline
def decay(x: Lanes) -> Lanes:
    """exp(−x) to 3 parts in a million, for x ≥ 0. It stops at exp(−40): subnormal numbers are slow."""
    rounder = np.float32(1.5 * 2**23 + 127)
    x = smaller(x, 40.0)
    biased = rounder - x * (1 / _LN2)
    r = (rounder - biased) * _LN2 - x
    return (1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120)))))) * _two_to_the(biased)
