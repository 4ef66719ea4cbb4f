"""The global model's records of sixteen columns, as lanes for its kernels, and their exponential."""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr

import daframework as daf
from daf_common.lanes import (
    INTEGERS,
    LANES,
    VECTOR,
    WIDTH,
    Kind,
    define,
    intrinsic,
    maximum,
    minimum,
    stored_as,
)

_POINTER, _INDEX = ir.FloatType().as_pointer(), ir.IntType(64)
_START_AND_STRIDE = ir.LiteralStructType([_POINTER, _INDEX])

inlined = daf.kernel(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""Decorates a kernel that takes or returns lanes, and so is for other kernels only."""


def record(**levels: int | None) -> np.dtype:
    """The dtype of sixteen columns: a profile of so many levels for each name, or for None one value."""
    return np.dtype([(name, "f4", (WIDTH,) if n is None else (n, WIDTH)) for name, n in levels.items()])


def zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Like `np.zeros`, but starting on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    first = -memory.ctypes.data % 64
    return memory[first : first + size].view(dtype).reshape(shape)


@stored_as(_START_AND_STRIDE)
class _Rows(Kind):
    pass


@stored_as(_POINTER)
class _Column(types.Type):
    def __init__(self, layout: Any) -> None:
        self.layout = layout
        super().__init__(f"Column({layout})")

    @property
    def mangling_args(self) -> tuple[str, tuple[str]]:
        return "Column", ("_".join(f"{name}{field.offset}" for name, field in self.layout.fields.items()),)


_ROWS = _Rows("Rows")


def _address(builder: Any, profile: Any, index: Any) -> Any:
    start, stride = builder.extract_value(profile, 0), builder.extract_value(profile, 1)
    return builder.bitcast(builder.gep(start, [builder.mul(index, stride)]), VECTOR.as_pointer())


def _strided(builder: Any, start: Any, stride: Any) -> Any:
    return builder.insert_value(builder.insert_value(_START_AND_STRIDE(ir.Undefined), start, 0), stride, 1)


def _assign(builder: Any, profile: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(builder, profile, index), align=4)
    return cgutils.voidptr_t(None)


define(operator.getitem, LANES(_ROWS, types.intp), lambda b, *at: b.load(_address(b, *at), align=4))
define(operator.setitem, types.none(_ROWS, types.intp, LANES), _assign)


@intrinsic
def _power_of_two(typing: Any, whole: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.add(builder.fptosi(values[0], INTEGERS), INTEGERS([127] * WIDTH))
        return builder.bitcast(builder.shl(biased, INTEGERS([23] * WIDTH)), VECTOR)

    return LANES(LANES), emit


@inlined
def exp(x: Any) -> Any:
    """The exponential to a few parts in 10⁷, with `x` limited to ±40 so that no product is subnormal."""
    x = minimum(40, maximum(-40, x))
    whole = math.floor(x * (1 / math.log(2)) + 0.5)
    r = x - whole * math.log(2)
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * _power_of_two(whole)


@intrinsic
def rows(typing: Any, array: Any, first: Any, stride: Any) -> Any:
    """A view whose item k is the sixteen values from `first + k * stride` of a flattened array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return _strided(builder, builder.gep(builder.bitcast(data, _POINTER), [values[1]]), values[2])

    return (_ROWS(array, types.intp, types.intp), emit) if array.layout == "C" else None


@intrinsic
def column(typing: Any, records: Any, index: Any) -> Any:
    """One item of a contiguous array of `record`s, flattened; its attributes are lanes or rows of them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(records)(context, builder, values[0]).data
        return builder.bitcast(builder.gep(data, [values[1]]), _POINTER)

    return (_Column(records.dtype)(records, types.intp), emit) if records.layout == "C" else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Column

    def generic_resolve(self, kind: _Column, name: str) -> Any:  # type: ignore[override]
        return LANES if kind.layout.typeof(name).ndim == 1 else _ROWS


def _field(builder: Any, kind: _Column, start: Any, name: str) -> Any:
    return _strided(builder, builder.gep(start, [_INDEX(kind.layout.offset(name) // 4)]), _INDEX(WIDTH))


@lower_getattr_generic(_Column)
def _get(context: Any, builder: Any, kind: _Column, start: Any, name: str) -> Any:
    field = _field(builder, kind, start, name)
    is_profile = kind.layout.typeof(name).ndim == 2
    return field if is_profile else builder.load(_address(builder, field, _INDEX(0)), align=4)


@lower_setattr_generic(_Column)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    value = context.cast(builder, values[1], signature.args[1], LANES)
    _assign(builder, _field(builder, signature.args[0], values[0], name), _INDEX(0), value)
