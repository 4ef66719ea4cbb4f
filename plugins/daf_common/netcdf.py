"""Opens netCDF files, so that a failure of the library is a message."""

import contextlib
import mmap
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import daframework as daf
from daf_common.faults import cause_of, fault
from daf_common.netcdf_damage import CLASSIC, HDF5, is_damaged

LOCK = threading.RLock()
"""The library must not be called from two threads. Whatever a worker may run holds this, and never yields."""

_FILLED = 9e36
_HDF_ERROR = -101  # NC_EHDFERR, which does not say what is wrong


def is_netcdf(head: bytes) -> bool:
    return head.startswith((*CLASSIC, HDF5))


def without_fill(values: daf.Array) -> daf.Array:
    """With NaN for netCDF's own mark for a missing float, which a file need not declare."""
    return np.where(np.abs(values) > _FILLED, np.nan, values)


@contextlib.contextmanager
def opened(source: Path | bytes, name: Path | str) -> Iterator[Any]:
    """A `netCDF4.Dataset` of a file or of its content. Messages call it `name`."""
    import netCDF4

    try:
        if _is_damaged(source):
            raise fault(name, None, "is cut off or damaged")
        path, memory = ("memory", source) if isinstance(source, bytes) else (source, None)
        with netCDF4.Dataset(path, memory=memory) as dataset:
            yield dataset
    except daf.InputError:
        raise
    except FileNotFoundError:
        raise fault(name, None, "does not exist") from None
    except (OSError, RuntimeError, ValueError, AttributeError, LookupError, TypeError) as error:
        hint = ". It may be cut off or damaged" if getattr(error, "errno", None) == _HDF_ERROR else ""
        raise fault(name, None, f"cannot be read as netCDF: {cause_of(error)}{hint}") from None


@contextlib.contextmanager
def opened_in_xarray(source: Path | bytes, name: Path | str, *, decode_times: bool = True) -> Iterator[Any]:
    """The same as an `xarray.Dataset`. Its values are read when they are used, which must be within."""
    import xarray as xr

    with opened(source, name) as file:
        store = xr.backends.NetCDF4DataStore(file)
        yield xr.open_dataset(store, engine="store", decode_times=decode_times, decode_timedelta=False)


def _is_damaged(source: Path | bytes) -> bool:
    if isinstance(source, bytes):
        return is_damaged(source)
    with Path(source).open("rb") as file:
        if not is_netcdf(file.read(len(HDF5))):  # the library says what else it is
            return False
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return is_damaged(content)
