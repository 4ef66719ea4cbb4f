"""Grids in netCDF that follows the CF conventions."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import daframework as daf
from daf_common import netcdf, times, units
from daf_trigger._rainfall.raster import DEGREES, Frame, Mesh

_NAMED = re.compile(r"precip|rain|reflectivity|^(tp|pr|prcp|apcp|qpe|rr|dbzh?|refc)(_|$)", re.IGNORECASE)


def read_netcdf(source: Path | bytes, variable: str | None) -> Iterator[Frame]:
    with netcdf.opened_in_xarray(source, "") as dataset:
        field = _choose(dataset, variable)
        mesh, dims = _mesh(dataset, field)
        along, ends, intervals = _times(dataset, field)
        if others := [str(dim) for dim in field.dims if dim not in (*dims, along) and field.sizes[dim] > 1]:
            raise daf.InputError(f'"{field.name}" is not one map at each time: it also has "{others[0]}"')
        for index, (end, interval) in enumerate(zip(ends, intervals, strict=True)):
            one = field.isel({dim: index if dim == along else 0 for dim in field.dims if dim not in dims})
            load = functools.partial(_values, one.transpose(*dims))
            yield Frame(mesh=mesh, load=load, time=end, interval=interval, units=field.attrs.get("units"))


def _values(field: Any) -> np.ndarray:
    return netcdf.without_fill(np.asarray(field.values, float))


def _choose(dataset: Any, variable: str | None) -> Any:
    maps = {str(name): field for name, field in dataset.data_vars.items() if field.ndim >= 2}
    if variable:
        found = [variable] if variable in maps else []
    else:
        found = [name for name, field in maps.items() if _NAMED.search(field.attrs.get("standard_name", ""))]
        found = found or [name for name in maps if _NAMED.search(name)]
    if len(found) != 1:
        fault = "has several kinds of precipitation" if found else f"has no {variable or 'precipitation'}"
        raise daf.InputError(
            f"{fault}. Set `variable` to one of: {', '.join(found or maps) or 'it has no map'}."
        )
    return maps[found[0]]


def _coordinate(dataset: Any, field: Any, names: tuple[str, ...]) -> Any:
    for name, values in dataset.variables.items():
        marked = units.geographic_axis(values.attrs.get("units"))
        called = {str(name).lower(), values.attrs.get("standard_name"), marked} & set(names)
        if called and values.ndim and set(values.dims) <= set(field.dims):
            return dataset[name]
    return None


def _mesh(dataset: Any, field: Any) -> tuple[Mesh, tuple[str, str]]:
    east = _coordinate(dataset, field, ("longitude", "lon"))
    north = _coordinate(dataset, field, ("latitude", "lat"))
    projection: Any = DEGREES
    if east is None or north is None:
        east, north = (_coordinate(dataset, field, (axis, f"projection_{axis}_coordinate")) for axis in "xy")
        if east is None or north is None:
            raise daf.InputError(f'"{field.name}" has neither latitude and longitude nor x and y')
        east, north = (units.converted(axis, axis.attrs.get("units"), units.LENGTH) for axis in (east, north))
        mapping = field.attrs.get("grid_mapping")
        projection = dict(dataset[mapping].attrs) if mapping in dataset.variables else None
    dims = tuple(dict.fromkeys((*north.dims, *east.dims)))
    if len(dims) != 2 or min(field.sizes[dim] for dim in dims) < 2:
        raise daf.InputError(f'"{field.name}" is not on a grid of at least two rows and columns')
    if east.ndim == 1:
        return Mesh.of_axes(east.values.astype(float), north.values.astype(float), projection), dims
    east, north = (axis.transpose(*dims).values.astype(float) for axis in (east, north))
    return Mesh(east, north, projection), dims


def _times(dataset: Any, field: Any) -> tuple[str | None, list[float | None], list[float | None]]:
    """The dimension of time if there is one, and each frame's end and length."""
    dated = {name: time for name, time in dataset.variables.items() if time.dtype.kind == "M"}
    own = [name for name, time in dated.items() if time.ndim < 2 and set(time.dims) <= set(field.dims)]
    own = [name for name in own if "reference" not in dated[name].attrs.get("standard_name", "")]
    if not own:
        return None, [None], [None]
    time = dated[max(own, key=lambda name: (name == "valid_time", dated[name].ndim, name == "time"))]
    along, bounds = time.dims[0] if time.ndim else None, dated.get(time.attrs.get("bounds"))
    if bounds is None:
        return along, _seconds(time).ravel().tolist(), [None] * time.size
    limits = _seconds(bounds).reshape(-1, 2)
    return along, limits.max(axis=1).tolist(), [length or None for length in np.ptp(limits, axis=1).tolist()]


def _seconds(dates: Any) -> np.ndarray:
    return np.round(times.seconds(dates.values))
