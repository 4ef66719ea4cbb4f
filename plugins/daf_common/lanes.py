"""Sixteen float32 values that a kernel treats as one number.

The compiler vectorises innermost loops only. With lanes, a scheme is written for a single column, with
`where` in place of `if`, and runs on sixteen in vector instructions whatever its loops look like. Plain
numbers mix freely with lanes and never promote them to double precision. Nothing here can be called from
Python. How lanes are loaded and stored depends on a model's arrays, and is left to its plugin.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global

WIDTH = 16
Lanes = Any  # such a value, in annotations

intrinsic: Any = extending.intrinsic  # its annotations do not know that the first argument is dropped

VECTOR, INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)


class Kind(types.Type):
    """A numba type on which `define` can give an operator a meaning."""


def stored_as(stored: ir.Type) -> Callable[[Any], Any]:
    """Decorates a `Kind` with the LLVM type that holds its values."""

    def register(kind: Any) -> Any:
        extending.register_model(kind)(lambda manager, own: models.PrimitiveModel(manager, own, stored))
        return kind

    return register


@stored_as(VECTOR)
class _Lanes(Kind):
    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        return Conversion.unsafe if isinstance(other, types.Number) else None


@stored_as(ir.VectorType(ir.IntType(1), WIDTH))
class _Mask(Kind):
    pass


LANES, _MASK = _Lanes("Lanes"), _Mask("Mask")


@lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    single = context.cast(builder, value, source, types.float32)
    first = builder.insert_element(VECTOR(ir.Undefined), single, ir.IntType(32)(0))
    return builder.shuffle_vector(first, VECTOR(ir.Undefined), INTEGERS(None))


def define(function: Any, signature: Any, emit: Callable[..., Any]) -> None:
    """Make `function` compile to `emit(builder, *arguments)` where one of its arguments is a `Kind`."""

    class Typing(AbstractTemplate):
        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            ours = any(isinstance(argument, Kind) for argument in arguments)
            if ours and len(arguments) == len(signature.args):
                return signature if all(map(self.context.can_convert, arguments, signature.args)) else None
            return None

    infer_global(function)(Typing)
    lower_builtin(function, *signature.args)(lambda context, builder, _, values: emit(builder, *values))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, [value])

    return emit


def _define_operators() -> None:
    binary = LANES(LANES, LANES)
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for function in getattr(operator, name), getattr(operator, f"i{name}"):
            define(function, binary, lambda b, x, y, c=code: getattr(b, c)(x, y, flags=("contract", "arcp")))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        compare = getattr(operator, name)
        define(compare, _MASK(LANES, LANES), lambda b, x, y, sign=sign: b.fcmp_ordered(sign, x, y))
    define(operator.and_, _MASK(_MASK, _MASK), lambda b, x, y: b.and_(x, y))
    define(operator.neg, LANES(LANES), lambda b, x: b.fneg(x))
    define(math.sqrt, LANES(LANES), _llvm("sqrt"))
    define(math.floor, LANES(LANES), _llvm("floor"))


_define_operators()


@intrinsic
def uniform(typing: Any, number: Any) -> Any:
    """The same number in every lane."""
    return LANES(LANES), lambda context, builder, _, values: values[0]


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`np.where`, lane by lane."""
    return LANES(_MASK, LANES, LANES), lambda context, builder, _, values: builder.select(*values)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda context, builder, _, pair: builder.select(builder.fcmp_ordered(sign, *pair), *pair)


@intrinsic
def minimum(typing: Any, first: Any, second: Any) -> Any:
    """The smaller of the two in each lane."""
    return LANES(LANES, LANES), _extreme("<")


@intrinsic
def maximum(typing: Any, first: Any, second: Any) -> Any:
    """The larger of the two in each lane."""
    return LANES(LANES, LANES), _extreme(">")
