"""Elementary functions that let a compiled loop use vector instructions.

numba calls the C library for `exp`, `log` and `**`, and one such call keeps a whole loop scalar. These
versions are polynomials that inline into their caller. Each takes float32 or float64 and returns the same.
"""

import math
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.np.unsafe.ndarray import to_fixed_tuple

import daframework as daf
from daf_common.processor import WIDE_REGISTERS

intrinsic: Any = extending.intrinsic  # its own hints would have callers pass the typing context

as_tuple: Any = to_fixed_tuple
"""`as_tuple(row, n)` reads n numbers before a loop. Read inside it, they could keep it from vectorising."""

inline = daf.kernel(forceinline=True, fastmath={"contract"})
"""Decorates a small scalar kernel that is to become part of its caller's loop."""

# The range reductions below rely on the order of their roundings, whatever the caller's `fastmath`.
_exact = daf.kernel(forceinline=True, fastmath=False)

# Pairs hold the value for float32, then for float64.
_MANTISSA_BITS = {32: 23, 64: 52}
_EXP_SERIES = tuple(tuple(2 / math.factorial(k) for k in range(terms)) for terms in (8, 14))  # of 2 exp(r)
_ATANH_SERIES = tuple(tuple(2 / (2 * k + 1) for k in range(terms)) for terms in (5, 10))
_EXP_LOWEST = (-87.3, -708.3)
_EXP_HIGHEST = (89.0, 710.0)
_ROUNDER = (1.5 * 2**23 + 126, 1.5 * 2**52 + 1022)  # adding it leaves n - 1, biased, in the lowest bits
_LN2_HEAD = 0.693359375  # so few bits that its product with any exponent is exact
_LN2_TAIL = -2.1219444005469058277e-4
_LOG2_E = 1 / math.log(2)


@intrinsic
def like(_: Any, example: Any, value: Any) -> Any:
    """`value` in the precision of `example`. A bare literal is float64 and would promote float32."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[1], signature.args[1], signature.return_type)

    return example(example, value), build


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """c₀ + c₁x + c₂x² + … for a tuple of coefficients, in the precision of `x`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [kind], ir.FunctionType(kind, [kind] * 3))
        terms = [
            context.cast(builder, builder.extract_value(arguments[1], k), given, x)
            for k, given in enumerate(coefficients)
        ]
        total = terms.pop()
        for term in reversed(terms):
            total = builder.call(fused, [total, arguments[0], term])
        return total

    return x(x, coefficients), build


@intrinsic
def prefer_wide_vectors(_: Any) -> Any:
    """Let the calling kernel's loops use 512-bit registers, which LLVM avoids on some processors."""

    def build(context: Any, builder: Any, *_: Any) -> Any:
        # llvmlite's own `add` accepts only the attributes that take no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), build


@intrinsic
def interleave_loops_above(_: Any) -> Any:
    """Ask that the loops before this call in a kernel work on 32 single-precision numbers at a time.

    A long chain of divisions, roots and exponentials leaves the processor idle unless others run beside it,
    and LLVM interleaves only short loops of its own accord.
    """

    def build(context: Any, builder: Any, *_: Any) -> Any:
        _hint_loops(builder, "llvm.loop.interleave.count", ir.IntType(32)(2 if WIDE_REGISTERS else 4))
        return context.get_dummy_value()

    return types.none(), build


@intrinsic
def vectorise_loop_above(_: Any) -> Any:
    """Insist on vector instructions for a kernel's only loop. Without AVX-512, LLVM misjudges some."""

    def build(context: Any, builder: Any, *_: Any) -> Any:
        _hint_loops(builder, "llvm.loop.vectorize.enable", ir.IntType(1)(1))
        return context.get_dummy_value()

    return types.none(), build


def _hint_loops(builder: Any, name: str, value: Any) -> None:
    module, earlier = builder.module, set()
    hint = module.add_metadata([name, value])
    for block in builder.function.blocks:
        earlier.add(block)
        if isinstance(block.terminator, ir.Branch) and block.terminator.operands[0] in earlier:
            loop = module.add_metadata([f"{builder.function.name}.{block.name}"])
            loop.operands = (loop, hint)  # LLVM knows a loop's metadata by its reference to itself
            block.terminator.set_metadata("llvm.loop", loop)


@intrinsic
def _pick(_: Any, x: Any, pair: Any) -> Any:
    """The entry of `pair` for the precision of `x`; a number is also rounded to that precision."""
    if x not in (types.float32, types.float64):
        return None
    index = int(x == types.float64)
    chosen = x if isinstance(pair[index], types.Float) else pair[index]

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.cast(builder, builder.extract_value(arguments[1], index), pair[index], chosen)

    return chosen(x, pair), build


@intrinsic
def _low_bits_as_exponent(_: Any, x: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        integer = ir.IntType(x.bitwidth)
        shifted = builder.shl(builder.bitcast(arguments[0], integer), integer(_MANTISSA_BITS[x.bitwidth]))
        return builder.bitcast(shifted, arguments[0].type)

    return x(x), build


@intrinsic
def _split(_: Any, x: Any) -> Any:
    """(m, n) with x = m·2ⁿ and √½ ≤ m < √2, for a positive normal x."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, integer = arguments[0].type, ir.IntType(x.bitwidth)
        shift = integer(_MANTISSA_BITS[x.bitwidth])
        bits = builder.bitcast(arguments[0], integer)
        exponent = builder.ashr(builder.sub(bits, builder.bitcast(real(math.sqrt(0.5)), integer)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), real)
        narrow = builder.trunc(exponent, ir.IntType(32))  # AVX2 converts no 64-bit integers
        return context.make_tuple(builder, signature.return_type, [mantissa, builder.sitofp(narrow, real)])

    return types.UniTuple(x, 2)(x), build


@_exact
def exp(x: float) -> float:
    """eˣ, to two units in the last place. Results near or below the smallest normal number are zero."""
    lowest, highest, rounder = _pick(x, _EXP_LOWEST), _pick(x, _EXP_HIGHEST), _pick(x, _ROUNDER)
    x = lowest if x < lowest else x  # unlike `max`, this keeps a NaN
    x = highest if x > highest else x
    rounded = polynomial(x, (rounder, _LOG2_E))
    n = rounded - rounder
    remainder = polynomial(n, (polynomial(n, (x, -_LN2_HEAD)), -_LN2_TAIL))
    return polynomial(remainder, _pick(x, _EXP_SERIES)) * _low_bits_as_exponent(rounded)


@_exact
def log_positive(x: float) -> float:
    """ln x, to three units in the last place, for a positive, normal, finite x. Else meaningless."""
    mantissa, n = _split(x)
    s = (mantissa - like(x, 1)) / (mantissa + like(x, 1))
    series = s * polynomial(s * s, _pick(x, _ATANH_SERIES))
    return polynomial(n, (series, _LN2_HEAD + _LN2_TAIL))
