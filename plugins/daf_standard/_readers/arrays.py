"""netCDF variables read in pieces, as flat rows: shared by the CF and IODA readers."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from daf_common.faults import fault, shown
from daf_common.numbers import BadCell, Numbers
from daf_standard._readers.dates import Times, since
from daframework import Array

MOST_VALUES = 10**9
_ROWS_A_PIECE = 100_000

Places: TypeAlias = dict[str, Array]
"""For each dimension, every row's index along it."""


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
