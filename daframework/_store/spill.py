"""Large arrays that are filled and read piece by piece, and so can live in a temporary file."""

import math
import mmap
import os
import tempfile
import threading
import weakref
from typing import Any

import numpy as np

from daframework._values.types import Array

_SMALLEST = 2**21  # bytes
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_lock = threading.Lock()


def allocate(shape: tuple[int, ...], dtype: Any) -> Array:
    """An array with no values yet. Only the pages touched since the last `release` take memory."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALLEST or not hasattr(os, "posix_fallocate"):
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        os.posix_fallocate(file.fileno(), 0, size)  # a full disk is then an error here, and no crash later
        mapped = mmap.mmap(file.fileno(), size)
    with _lock:
        _maps.add(mapped)
    return np.frombuffer(mapped, dtype).reshape(shape)


def release() -> None:
    """Give all such pages back to the system. Their values stay in the files."""
    with _lock:
        for mapped in _maps:
            mapped.madvise(mmap.MADV_DONTNEED)
