"""Fields on a latitude-longitude grid in netCDF, read into SI arrays whose axes rise."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import daframework as daf
from daf_common import netcdf, units

_FILLED = 1e19  # the usual marks for a missing value are beyond this, declared or not


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """An xarray dataset whose axes "latitude" and "longitude" rise. Its times are not decoded."""
    with netcdf.LOCK, netcdf.opened_in_xarray(path, path, decode_times=False) as dataset:
        for axis in ("latitude", "longitude"):
            named = [
                name
                for name in dataset.indexes
                if str(name).lower() in (axis, axis[:3])
                or units.geographic_axis(dataset[name].attrs.get("units")) == axis
            ]
            if not named or dataset.sizes[named[0]] < 2:
                raise daf.InputError(f"{path} has no {axis} axis: only latitude-longitude grids can be read")
            dataset = dataset if named[0] == axis else dataset.rename({named[0]: axis})
        latitude, rows = np.unique(dataset["latitude"].values.astype(float), return_index=True)
        if not np.abs(latitude).max() <= 90.001:
            raise daf.InputError(
                f"{path} has latitudes from {latitude[0]:g} to {latitude[-1]:g}, not in degrees"
            )
        longitude, columns = _eastward(dataset["longitude"].values.astype(float))
        yield dataset.isel(latitude=rows, longitude=columns).assign_coords(
            latitude=latitude, longitude=longitude
        )


def in_si(path: Path, variable: Any, conversions: units.Conversions) -> np.ndarray:
    """A variable's values, with NaN where they are missing. Without units, they are taken to be in SI."""
    stated = variable.attrs.get("units", "")
    if units.spelling(stated) not in ("", *conversions):
        known = ", ".join(filter(None, conversions))
        raise daf.InputError(f'{path}: {variable.name} is in "{stated}", but must be in one of {known}')
    values = variable.values.astype(float)
    return units.converted(np.where(np.abs(values) < _FILLED, values, np.nan), stated, conversions)


def check_range(path: Path, name: str, values: np.ndarray, lowest: float, highest: float) -> None:
    """Refuse values that are all missing, or out of range as a wrong unit would put them."""
    if np.isnan(values).all():
        raise daf.InputError(f"{path}: every value of {name} is missing")
    least, most = np.nanmin(values), np.nanmax(values)
    if least < lowest or most > highest:
        raise daf.InputError(
            f"{path}: {name} runs from {least:g} to {most:g} in SI units, outside {lowest:g} to {highest:g}. "
            "Check its units and its mark for missing values."
        )


def covers_globe(latitude: np.ndarray, longitude: np.ndarray) -> bool:
    """Whether no edge leaves a gap wider than the grid's own spacing."""
    row, column = np.diff(latitude).max(), np.diff(longitude).max()
    polar_gap = max(90 - latitude[-1], 90 + latitude[0])
    return bool(polar_gap < 1.01 * row and longitude[0] + 360 - longitude[-1] < 1.01 * column)


def extent(latitude: np.ndarray, longitude: np.ndarray) -> str:
    return f"{latitude[0]:g} to {latitude[-1]:g}°N and {longitude[0]:g} to {longitude[-1]:g}°E"


def _eastward(longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct longitudes in rising order, starting after a region's gap, and where each was."""
    distinct, places = np.unique(longitude % 360, return_index=True)
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    first = int(np.argmax(gaps)) if gaps.max() > 1.5 * gaps[0] else 0
    return np.append(distinct[first:], distinct[:first] + 360), np.roll(places, -first)
