"""Single-precision kernels whose loops run along one level of a field, and so use vector instructions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import extending, types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing

import daframework as daf

Pointer = Any  # to float32; it takes any index, negative ones too, and checks none
Float32 = Any  # a np.float32, which kernels treat as any other float

intrinsic: Any = extending.intrinsic  # its own annotations forget that the first argument is numba's


@register_pass(mutates_CFG=False, analysis_only=False)
class _NarrowConstants(FunctionPass):
    """Make every float literal and global float32, since one float64 would promote a whole expression."""

    _name = "daf_narrow_constants"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                if isinstance(assignment.value, ir.Const | ir.Global):
                    assignment.value.value = _narrow(assignment.value.value)
        return True


def _narrow(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(_narrow(item) for item in value)
    return np.float32(value) if isinstance(value, float) else value


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_NarrowConstants, IRProcessing)
        passes.finalize()
        return [passes]


_OPTIONS = {
    "pipeline_class": _Compiler,
    "fastmath": {"contract", "nsz"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def single(function: Callable[..., Any]) -> Any:
    """Decorate a kernel whose float constants are float32. It cannot allocate.

    Write `2.0 * x`: an integer times a float32 is still a float64.
    """
    return daf.kernel(function, **_OPTIONS)


def part(function: Callable[..., Any]) -> Any:
    """As `single`, for a loop that only other kernels call."""
    return daf.kernel(function, no_cpython_wrapper=True, **_OPTIONS)


def formula(function: Callable[..., Any]) -> Any:
    """As `part`, for a formula that becomes part of its caller's loop."""
    return daf.kernel(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


@intrinsic
def level(_: Any, field: Any, k: Any) -> Any:
    """A pointer to `field[k, 0]`. Indexing an array with `i - 1` tests for wrapping, which stays scalar."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(field)(context, builder, arguments[0])
        return builder.gep(array.data, [builder.mul(arguments[1], builder.extract_value(array.shape, 1))])

    if field.ndim != 2 or field.layout != "C":
        return None
    return types.CPointer(field.dtype)(field, types.intp), build


@intrinsic
def shifted(_: Any, pointer: Any, offset: Any) -> Any:
    """A pointer to `pointer[offset]`."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.intp), build
