"""The decorator for compiled kernels."""

import hashlib
import marshal
import pickle
import types
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

_LIBRARIES = ("numpy", "numba", "math", "cmath", "scipy", "llvmlite")


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` as a plugin should use it: `@daf.kernel` or `@daf.kernel(fastmath=True)`.

    The kernel releases the GIL, so that the scheduler's threads run it side by side; divides by zero as
    NumPy does, which lets loops vectorise; and is cached on disk. Unlike numba's own cache, this one
    notices a change to a kernel or a constant in another file. `options` go to `numba.njit`.
    """

    def compiled(python: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(python)
        if hasattr(dispatcher, "_cache"):  # NUMBA_DISABLE_JIT leaves a plain function
            try:
                dispatcher._cache = _Cache(python)
            except RuntimeError:  # no source file, or nowhere to write: compile in each process
                return dispatcher
        return dispatcher

    return compiled if function is None else compiled(function)


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (pickle.UnpicklingError, EOFError, ImportError, AttributeError):
            self.flush()  # it is cut off, or names a type that an upgrade has moved
            return None

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        digest = hashlib.sha256()
        for piece in _dependencies(self._py_func, set()):
            digest.update(piece)
        return (*super()._index_key(sig, codegen), digest.hexdigest())


def _dependencies(value: Any, seen: set[int]) -> Iterator[bytes]:
    """Bytes that change whenever code or a constant that `value` reaches changes."""
    options = getattr(value, "targetoptions", {})
    value = getattr(value, "py_func", None) or getattr(value, "_defn", None) or value
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, int | float | complex | str | np.generic):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _dependencies(item, seen)
    elif isinstance(value, types.FunctionType) and id(value) not in seen and _is_own(value.__module__):
        seen.add(id(value))
        flags = options.get("fastmath")
        yield repr(sorted(flags) if isinstance(flags, set) else flags).encode()
        names: list[str] = []
        for code in _nested(value.__code__):
            names += code.co_names
            constants = [c for c in code.co_consts if not isinstance(c, types.CodeType | frozenset)]
            yield code.co_code + marshal.dumps((code.co_names, constants), 2)
        for found in (value.__defaults__, *(value.__globals__.get(name) for name in names)):
            if isinstance(found, types.ModuleType) and _is_own(found.__name__):
                found = tuple(vars(found).get(name) for name in names)
            yield from _dependencies(found, seen)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _is_own(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES
