"""A surface climatology from a netCDF file with SPEEDY's variable names, on any latitude-longitude grid."""

from pathlib import Path
from typing import Any

import numpy as np

import daframework as daf
from daf_atmosphere.analysis_file import HEIGHT
from daf_common import gridded, units

from ._sphere import Sphere
from ._surface import MONTHS, Surface

COVERING_SNOW = 60.0  # kg/m² that hide the ground
FIELD_CAPACITY, WILTING_POINT = 0.30, 0.17  # m³/m³
ROOT_DEPTH = 3  # of the second layer of soil, in depths of the first
LOW_VEGETATION_WEIGHT = 0.8

_FRACTION = units.FRACTION | units.named("m3m-3 m3/m3")
# SPEEDY's own file gives "1" as the unit of everything.
_SNOW = units.named("kg/m2 kgm-2 mm 1") | units.named("mofwaterequivalent", 1000.0)
_KELVIN, _METRES = units.TEMPERATURE | units.named("1"), HEIGHT | units.named("1")

# Meaning, units, range, and the value where the file has no such variable, if it may have none.
VARIABLES: dict[str, tuple[str, units.Conversions, float, float, float | None]] = {
    "orog": ("surface height", _METRES, -500, 9000, None),
    "lsm": ("land fraction", _FRACTION, 0, 1, None),
    "stl": ("land temperature", _KELVIN, 170, 340, None),
    "sst": ("sea temperature", _KELVIN, 170, 320, None),
    "alb": ("albedo of bare land", _FRACTION, 0, 1, 0.2),
    "icec": ("sea-ice fraction", _FRACTION, 0, 1, 0.0),
    "snowd": ("snow", _SNOW, 0, 1e6, 0.0),
    "swl1": ("water in the top soil", _FRACTION, 0, 1, 0.25),
    "swl2": ("water in the root zone", _FRACTION, 0, 1, 0.25),
    "vegh": ("high vegetation cover", _FRACTION, 0, 1, 0.4),
    "vegl": ("low vegetation cover", _FRACTION, 0, 1, 0.4),
}
_ROUNDING = 1e-3  # packed files stray this far outside a range


def read_surface(path: Path, sphere: Sphere) -> Surface:
    """Read a file and average it over the model's cells."""
    with gridded.opened(path) as dataset:
        latitude, longitude = dataset["latitude"].values, dataset["longitude"].values
        if not gridded.covers_globe(latitude, longitude):
            raise daf.InputError(f"{path} covers only {gridded.extent(latitude, longitude)}, not the globe")
        rows, columns = _overlaps(latitude, longitude, sphere)
        found = {name: _regridded(_variable(path, dataset, name), rows, columns) for name in VARIABLES}
    vegetation = found["vegh"] + LOW_VEGETATION_WEIGHT * found["vegl"]
    available = found["swl1"] + vegetation * ROOT_DEPTH * np.maximum(0, found["swl2"] - WILTING_POINT)
    return Surface(
        orography=found["orog"].mean(axis=0),
        land=found["lsm"].mean(axis=0),
        albedo=found["alb"],
        land_temperature=found["stl"],
        sea_temperature=found["sst"],
        ice=found["icec"],
        snow=np.minimum(1, found["snowd"] / COVERING_SNOW),
        wetness=np.minimum(1, available / (FIELD_CAPACITY + ROOT_DEPTH * (FIELD_CAPACITY - WILTING_POINT))),
    )


def _variable(path: Path, dataset: Any, name: str) -> np.ndarray:
    """(month, latitude, longitude), with one month for what does not change."""
    meaning, conversions, lowest, highest, default = VARIABLES[name]
    if name not in dataset:
        if default is None:
            has = ", ".join(map(str, dataset.data_vars))
            raise daf.InputError(f'{path} has no variable "{name}" ({meaning}). It has: {has}.')
        return np.full((1, dataset.sizes["latitude"], dataset.sizes["longitude"]), default)
    variable = dataset[name].squeeze()
    others = [dim for dim in variable.dims if dim not in ("latitude", "longitude")]
    if variable.ndim - len(others) != 2 or [variable.sizes[dim] for dim in others] not in ([], [MONTHS]):
        raise daf.InputError(
            f"{path}: {name} has the dimensions {dict(variable.sizes)}, but needs latitude and longitude, "
            f"and at most {MONTHS} months besides"
        )
    values = gridded.in_si(path, variable.transpose(..., "latitude", "longitude"), conversions)
    gridded.check_range(path, name, values, lowest - _ROUNDING, highest + _ROUNDING)
    values = np.clip(values, lowest, highest).reshape(-1, *values.shape[-2:])
    if name in ("orog", "lsm"):  # masked at sea
        return np.nan_to_num(values)
    return values[_january_first(path, variable[others[0]])] if others else values


def _january_first(path: Path, axis: Any) -> np.ndarray:
    """The order of a file's twelve times, if they are dates; otherwise they are taken to start in January."""
    import xarray as xr

    try:
        months = xr.DataArray(xr.coders.CFDatetimeCoder().decode(axis.variable)).dt.month.values
    except (AttributeError, ValueError):
        return np.arange(MONTHS)
    if np.unique(months).size < MONTHS:
        raise daf.InputError(f"{path}: the twelve times of {axis.name} are not in twelve different months")
    return np.argsort(months)


def _overlaps(latitude: np.ndarray, longitude: np.ndarray, sphere: Sphere) -> tuple[np.ndarray, np.ndarray]:
    """How much each of the model's rows and columns shares with each of the file's."""

    def shared(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        common = np.minimum(ours[1:, None], theirs[1:]) - np.maximum(ours[:-1, None], theirs[:-1])
        # Slivers come from rounded coordinates, and would blur a file that is on the model's own grid.
        return np.where(common > 2e-3 * np.minimum(np.diff(ours)[:, None], np.diff(theirs)), common, 0)

    def parallels(centres: np.ndarray) -> np.ndarray:
        return np.sin(np.radians(np.concatenate([[-90], (centres[1:] + centres[:-1]) / 2, [90]])))

    def meridians(centres: np.ndarray) -> np.ndarray:
        wrapped = np.concatenate([centres[-1:] - 360, centres, centres[:1] + 360])
        return (wrapped[1:] + wrapped[:-1]) / 2

    ours, theirs = meridians(sphere.longitude), meridians(longitude)
    columns = np.sum([shared(ours, theirs + turn) for turn in (-720, -360, 0, 360)], axis=0)
    return shared(parallels(sphere.latitude), parallels(latitude)), columns


def _regridded(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Area means of the values that are there. A cell with none takes those of the nearest cell with some."""
    from scipy.ndimage import distance_transform_edt

    total, area = (rows @ field @ columns.T for field in (np.nan_to_num(values), np.isfinite(values)))
    means = np.divide(total, area, out=np.zeros_like(total), where=area > 0)
    for mean, empty in zip(means, area == 0, strict=True):
        width = empty.shape[1]
        row, column = distance_transform_edt(np.tile(empty, 3), return_distances=False, return_indices=True)
        mean[...] = mean[row, column % width][:, width : 2 * width]
    return means
