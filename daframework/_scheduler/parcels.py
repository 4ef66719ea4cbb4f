"""Pickled values for workers. Between processes of one machine, large ones go by file and not by socket."""

import contextlib
import io
import itertools
import os
import pickle
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

_LARGE = 2**15  # bytes of an array
_ALIGNMENT = 64


class Parcel(NamedTuple):
    """A pickle, and the file that holds its large arrays if they are not inside it."""

    pickled: bytes
    file: str | None = None
    sizes: tuple[int, ...] = ()

    def open(self, resolve: Callable[[int], Any] = ().__getitem__) -> Any:
        """The value. `resolve` gives back the objects for which `packed` was given a reference."""
        buffers = []
        if self.file is not None:
            whole, starts = np.fromfile(self.file, np.uint8), _starts(self.sizes)
            buffers = [whole[start : start + size] for start, size in zip(starts, self.sizes, strict=False)]
        unpickler = type("Unpickler", (pickle.Unpickler,), {"persistent_load": lambda _, key: resolve(key)})
        return unpickler(io.BytesIO(self.pickled), buffers=buffers).load()

    def discard(self) -> None:
        if self.file is not None:
            Path(self.file).unlink(missing_ok=True)


def packed(value: Any, folder: str | None, reference: Callable[[Any], int | None] | None = None) -> Parcel:
    """Without a folder, or without room in it, the whole value is in the pickle."""
    large: list[memoryview] = []

    def in_band(buffer: pickle.PickleBuffer) -> bool:
        if folder is None or (raw := buffer.raw()).nbytes < _LARGE:
            return True
        large.append(raw)
        return False

    hooks = {"persistent_id": staticmethod(reference)} if reference else {}
    type("Pickler", (cloudpickle.Pickler,), hooks)(stream := io.BytesIO(), 5, in_band).dump(value)
    if not large:
        return Parcel(stream.getvalue())
    parcel = Parcel(stream.getvalue(), None, tuple(raw.nbytes for raw in large))
    with contextlib.suppress(OSError):
        descriptor, name = tempfile.mkstemp(dir=folder)
        parcel = parcel._replace(file=name)
        with os.fdopen(descriptor, "wb") as file:
            for start, raw in zip(_starts(parcel.sizes), large, strict=False):
                file.seek(start)
                file.write(raw)
        return parcel
    parcel.discard()
    return packed(value, None, reference)


def _starts(sizes: Iterable[int]) -> Iterable[int]:
    return itertools.accumulate((size + -size % _ALIGNMENT for size in sizes), initial=0)
