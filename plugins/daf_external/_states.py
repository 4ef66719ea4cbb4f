"""One member's state as a file: netCDF if its name ends in .nc, and otherwise text."""

import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import daframework as daf
from daf_common import netcdf
from daf_external._templates import number, read_text
from daframework import Array, Arrays

Fields = Mapping[str, daf.Field]

# Fortran may write 3*0.5 for three values, D for E, and no letter before an exponent of three digits.
_NUMBER = re.compile(
    r"(?:(\d{1,9})\*)?([-+]?(?:\d++\.?\d*+|\.\d++))(?:[ed]([-+]?\d++)|([-+]\d{3}))?", re.IGNORECASE | re.ASCII
)
_BYTES_A_VALUE, _BYTES_OF_COMMENTS = 100, 2**20  # the most that a text file may take


def is_netcdf(path: Path) -> bool:
    return path.suffix.lower() in (".nc", ".nc4")


def write(path: Path, fields: Fields, state: Arrays, base: Path | None) -> None:
    """A netCDF file starts as a copy of `base`, if that is netCDF too."""
    if not is_netcdf(path):
        path.write_text("".join(f"{number(v)}\n" for name in fields for v in np.ravel(state[name]).tolist()))
        return
    import netCDF4

    copied = base is not None and is_netcdf(base) and shutil.copyfile(base, path)
    with netcdf.LOCK, netCDF4.Dataset(path, "a" if copied else "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, field in fields.items():
            if not copied:
                _define(file, name, field)
            file[name][_record(file[name], field, path)] = state[name]


def _define(file: Any, name: str, field: daf.Field) -> None:
    for dimension, size in zip(field.dims, field.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, field.dtype, tuple(field.dims))
    if field.units:
        variable.units = field.units


def _record(variable: Any, field: daf.Field, path: Path) -> Any:
    """The index of a field in a variable, which may have a further first dimension for time."""
    extra = variable.ndim - len(field.shape)
    names, wanted = variable.dimensions[max(extra, 0) :], tuple(field.dims)
    swapped = names != wanted and sorted(names) == sorted(wanted)
    if extra not in (0, 1) or variable.shape[extra:] != field.shape or 0 in variable.shape or swapped:
        found = dict(zip(variable.dimensions, variable.shape, strict=True))
        declared = dict(zip(field.dims, field.shape, strict=True))
        raise daf.InputError(f'{path.name} has "{variable.name}" with dims {found}, not {declared}')
    return variable.shape[0] - 1 if extra else ...


def read(path: Path, fields: Fields) -> dict[str, Array]:
    """Every field, all finite. Anything else is an `InputError`."""
    state = _read_netcdf(path, fields) if is_netcdf(path) else _read_text(path, fields)
    for name, values in state.items():
        if not np.isfinite(values).all():
            raise daf.InputError(f'{path.name} has missing, NaN or infinite values of "{name}"')
    return state


def _read_netcdf(path: Path, fields: Fields) -> dict[str, Array]:
    state: dict[str, Array] = {}
    with netcdf.LOCK, netcdf.opened(path, path.name) as file:
        for name, field in fields.items():
            if name not in file.variables:
                raise daf.InputError(f'{path.name} has no variable "{name}"')
            values = file[name][_record(file[name], field, path)]
            state[name] = np.ma.filled(np.ma.asarray(values, float), np.nan)
    return state


def _read_text(path: Path, fields: Fields) -> dict[str, Array]:
    sizes = [field.size for field in fields.values()]
    values, repeats = [], []
    text = read_text(path, _BYTES_A_VALUE * sum(sizes) + _BYTES_OF_COMMENTS)
    for line, content in enumerate(text.splitlines(), 1):
        for word in content.partition("#")[0].replace(",", " ").split():
            if not (match := _NUMBER.fullmatch(word)):
                raise daf.InputError(f'{path.name}, line {line}: "{word[:40]}" is not a finite number')
            values.append(float(f"{match[2]}e{match[3] or match[4] or 0}"))
            repeats.append(int(match[1] or 1))
    if sum(repeats) != sum(sizes):
        raise daf.InputError(f"{path.name} has {sum(repeats)} numbers, and the fields need {sum(sizes)}")
    pieces = np.split(np.repeat(values, repeats), np.cumsum(sizes)[:-1])
    return {name: piece.reshape(fields[name].shape) for name, piece in zip(fields, pieces, strict=True)}
