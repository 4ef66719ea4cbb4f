"""netCDF variables read in pieces, as flat rows: shared by the CF and IODA readers."""

import contextlib
import math
import mmap
import struct
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

import daframework as daf
from daf_standard._readers.dates import Times, since
from daf_standard._readers.numbers import BadCell, Numbers
from daf_standard._readers.text import fault, shown
from daframework import Array

MOST_VALUES = 10**9
_ROWS_A_PIECE = 100_000
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HEAP = b"GCOL\x01\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")  # an object's index and size; a heap's own size is in the same place

Places: TypeAlias = dict[str, Array]
"""For each dimension, every row's index along it."""


def is_netcdf(head: bytes) -> bool:
    return head.startswith((*_CLASSIC, _HDF5))


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """A `netCDF4.Dataset`, whose failures become messages."""
    import netCDF4

    try:
        _require_whole(path)
        with netCDF4.Dataset(path) as dataset:
            if dataset.data_model == "NETCDF3_64BIT_DATA":
                needed = sum(math.prod(v.shape) * v.dtype.itemsize for v in dataset.variables.values())
                if needed > path.stat().st_size:
                    raise fault(path, None, "is cut off")
            yield dataset
    except daf.InputError:
        raise
    except (OSError, RuntimeError, ValueError, AttributeError, LookupError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise fault(path, None, f"cannot be read as netCDF: {cause}") from None


def _require_whole(path: Path) -> None:
    """Refuse the damage that the netCDF library does not notice."""
    with path.open("rb") as file:
        head = file.read(len(_HDF5))
        file.seek(0)
        if (head == _HDF5 and not _heaps_are_sound(file)) or (
            head[:4] in _CLASSIC[:2] and not _is_complete(file)
        ):
            raise fault(path, None, "is cut off or damaged")


def _is_complete(classic: BinaryIO) -> bool:
    """The library reads the missing end of a classic file as zeros, where SciPy's reader fails."""
    from scipy.io import netcdf_file

    with warnings.catch_warnings(action="ignore"):
        try:
            netcdf_file(classic, mmap=True).close()
        except (ValueError, TypeError, LookupError, OverflowError, MemoryError):
            return False
    return True


def _heaps_are_sound(hdf5: BinaryIO) -> bool:
    """HDF5's global heaps have no checksum, and the library loops for ever on an object of a wrong size."""
    with mmap.mmap(hdf5.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(_HEAP)
        while 0 <= start <= len(content) - _HEAP_ENTRY.size:
            place, end = start + _HEAP_ENTRY.size, start + _HEAP_ENTRY.unpack_from(content, start)[1]
            if end > len(content):
                return False
            while place + _HEAP_ENTRY.size <= end:
                index, size = _HEAP_ENTRY.unpack_from(content, place)
                place += _HEAP_ENTRY.size + -(-size // 8) * 8 if index else size  # 0 is the free space
                if place > end or (not index and size < _HEAP_ENTRY.size):
                    return False
            start = content.find(_HEAP, place)
    return True


def attribute(variable: Any, name: str) -> str:
    return str(variable.getncattr(name)).strip() if name in variable.ncattrs() else ""


def is_numeric(variable: Any) -> bool:
    return getattr(variable.datatype, "kind", "O") in "iuf"


def dimensions(variable: Any) -> tuple[str, ...]:
    """Without the length of the strings, in an array of characters."""
    characters = getattr(variable.datatype, "kind", "") == "S" and variable.ndim
    single = characters and attribute(variable, "_Encoding") == "" and "qc" in variable.name.lower()
    return variable.dimensions[:-1] if characters and not single else variable.dimensions


def require_size(path: Path, variables: Iterable[Any]) -> None:
    if (count := sum(math.prod(variable.shape) for variable in variables)) > MOST_VALUES:
        raise fault(
            path, None, f"has {count} values, and the most that are read from one file is {MOST_VALUES}"
        )


def pieces(variable: Any) -> Iterator[tuple[Array, Places]]:
    """A variable's rows, a box at a time: their numbers, counted from 1, and their places."""
    shape = variable.shape
    if not shape:
        yield np.ones(1, int), {}
    if not shape or not math.prod(shape):
        return
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= _ROWS_A_PIECE)
    inner, slab = math.prod(shape[axis + 1 :]), math.prod(shape[axis:])
    step = _ROWS_A_PIECE // inner * inner
    for origin in range(0, math.prod(shape), slab):
        for first in range(origin, origin + slab, step):
            flat = np.arange(first, min(first + step, origin + slab))
            yield flat + 1, dict(zip(variable.dimensions, np.unravel_index(flat, shape), strict=True))


def gather(variable: Any, places: Mapping[str, Array], count: int) -> Array:
    """A variable's value for each row: floats with NaN where they are missing, or strings."""
    import netCDF4

    indices = [places[dim] for dim in dimensions(variable)]
    box = tuple(slice(int(index.min()), int(index.max()) + 1) for index in indices)
    with warnings.catch_warnings(action="ignore"):  # of a valid_range in another type than the variable's
        values = variable[box] if box else variable[...]
        if is_numeric(variable):
            values = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
        elif np.ndim(values) > len(box):
            values = netCDF4.chartostring(np.ma.filled(values, b""))
        else:
            values = np.ma.filled(values, b"").astype(str) if np.ndim(values) else np.asarray(values, str)
    found = values[tuple(index - side.start for index, side in zip(indices, box, strict=True))]
    return np.broadcast_to(found, count)


def times(path: Path, variable: Any, values: Array, units: str) -> Array:
    """Dates from text or from numbers since an origin. Other numbers stay as they are."""
    try:
        if values.dtype.kind == "U":
            return Times(Numbers(".")).read(values.tolist())
        if " since " in units.lower():
            return since(values, units, attribute(variable, "calendar") or "standard")
    except BadCell as error:
        raise fault(path, None, f'{shown(values[error.row])} in "{variable.name}" {error}') from None
    except ValueError as error:
        raise fault(path, None, f'in "{variable.name}", {error}') from None
    return values
