"""Sixteen float32 values that a kernel treats as one number.

A scheme is then written for a single column, with `where` in place of `if`, and runs on sixteen columns in
vector instructions whatever its loops look like. Plain numbers mix freely with lanes and never promote them
to double precision. Only this file knows about the compiler; none of its functions can be called from Python.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.imputils import lower_builtin, lower_cast, lower_getattr_generic, lower_setattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global

import daframework as daf

WIDTH = 16

intrinsic: Any = extending.intrinsic  # its annotations do not know that the first argument is dropped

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


class _Lanes(types.Type):
    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        return Conversion.unsafe if isinstance(other, types.Number) else None


class _Mask(types.Type):
    pass


class _Rows(types.Type):
    pass


class _Column(types.Type):
    def __init__(self, layout: Any) -> None:
        self.layout = layout
        super().__init__(f"Column({layout})")

    @property
    def mangling_args(self) -> tuple[str, tuple[str]]:
        return "Column", ("_".join(f"{name}{field.offset}" for name, field in self.layout.fields.items()),)


_LANES, _MASK, _ROWS = _Lanes("Lanes"), _Mask("Mask"), _Rows("Rows")
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_POINTER, _INDEX = ir.FloatType().as_pointer(), ir.IntType(64)
_START_AND_STRIDE = ir.LiteralStructType([_POINTER, _INDEX])

for _kind, _stored in [
    (_Lanes, _VECTOR),
    (_Mask, ir.VectorType(ir.IntType(1), WIDTH)),
    (_Rows, _START_AND_STRIDE),
    (_Column, _POINTER),
]:
    extending.register_model(_kind)(
        lambda manager, kind, stored=_stored: models.PrimitiveModel(manager, kind, stored)
    )


@lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    single = context.cast(builder, value, source, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), single, ir.IntType(32)(0))
    return builder.shuffle_vector(first, _VECTOR(ir.Undefined), _INTEGERS(None))


def _define(function: Any, signature: Any, emit: Callable[..., Any]) -> None:
    """Make `function` compile to `emit(builder, *arguments)` where one of its arguments is ours."""

    class Typing(AbstractTemplate):
        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            ours = any(isinstance(argument, _Lanes | _Mask | _Rows) for argument in arguments)
            if ours and len(arguments) == len(signature.args):
                return signature if all(map(self.context.can_convert, arguments, signature.args)) else None
            return None

    infer_global(function)(Typing)
    lower_builtin(function, *signature.args)(lambda context, builder, _, values: emit(builder, *values))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, [value])

    return emit


def _address(builder: Any, profile: Any, index: Any) -> Any:
    start, stride = builder.extract_value(profile, 0), builder.extract_value(profile, 1)
    return builder.bitcast(builder.gep(start, [builder.mul(index, stride)]), _VECTOR.as_pointer())


def _strided(builder: Any, start: Any, stride: Any) -> Any:
    return builder.insert_value(builder.insert_value(_START_AND_STRIDE(ir.Undefined), start, 0), stride, 1)


def _assign(builder: Any, profile: Any, index: Any, value: Any) -> Any:
    builder.store(value, _address(builder, profile, index), align=4)
    return cgutils.voidptr_t(None)


def _define_operators() -> None:
    binary = _LANES(_LANES, _LANES)
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in getattr(operator, name), getattr(operator, f"i{name}"):
            _define(function, binary, lambda b, x, y, c=code: getattr(b, c)(x, y, flags=("contract", "arcp")))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        compare = getattr(operator, name)
        _define(compare, _MASK(_LANES, _LANES), lambda b, x, y, sign=sign: b.fcmp_ordered(sign, x, y))
    _define(operator.and_, _MASK(_MASK, _MASK), lambda b, x, y: b.and_(x, y))
    _define(operator.neg, _LANES(_LANES), lambda b, x: b.fneg(x))
    _define(math.sqrt, _LANES(_LANES), _llvm("sqrt"))
    _define(math.floor, _LANES(_LANES), _llvm("floor"))
    _define(operator.getitem, _LANES(_ROWS, types.intp), lambda b, *at: b.load(_address(b, *at), align=4))
    _define(operator.setitem, types.none(_ROWS, types.intp, _LANES), _assign)


_define_operators()


@intrinsic
def uniform(typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _LANES(_LANES), lambda context, builder, _, values: values[0]


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`np.where`, lane by lane."""
    return _LANES(_MASK, _LANES, _LANES), lambda context, builder, _, values: builder.select(*values)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda context, builder, _, pair: builder.select(builder.fcmp_ordered(sign, *pair), *pair)


@intrinsic
def minimum(typing: Any, first: Any, second: Any) -> Any:
    """The smaller of the two in each lane."""
    return _LANES(_LANES, _LANES), _extreme("<")


@intrinsic
def maximum(typing: Any, first: Any, second: Any) -> Any:
    """The larger of the two in each lane."""
    return _LANES(_LANES, _LANES), _extreme(">")


@intrinsic
def _power_of_two(typing: Any, whole: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.add(builder.fptosi(values[0], _INTEGERS), _INTEGERS([127] * WIDTH))
        return builder.bitcast(builder.shl(biased, _INTEGERS([23] * WIDTH)), _VECTOR)

    return _LANES(_LANES), emit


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
        return _LANES if kind.layout.typeof(name).ndim == 1 else _ROWS


def _field(builder: Any, kind: _Column, start: Any, name: str) -> Any:
    return _strided(builder, builder.gep(start, [_INDEX(kind.layout.offset(name) // 4)]), _INDEX(WIDTH))


@lower_getattr_generic(_Column)
def _get(context: Any, builder: Any, kind: _Column, start: Any, name: str) -> Any:
    field = _field(builder, kind, start, name)
    is_profile = kind.layout.typeof(name).ndim == 2
    return field if is_profile else builder.load(_address(builder, field, _INDEX(0)), align=4)


@lower_setattr_generic(_Column)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    value = context.cast(builder, values[1], signature.args[1], _LANES)
    _assign(builder, _field(builder, signature.args[0], values[0], name), _INDEX(0), value)
