"""Reads a weather model's columns from netCDF."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import daframework as daf
from daf_common import netcdf, times, units
from daf_common.faults import blamed_on
from daf_common.grids import cell_edges
from daf_subgrid._background import TOP_PRESSURE, Background, Profiles
from daf_subgrid._cells import Cells, ReducedGrid, ScatteredCells

# For each quantity: its names in our own output, CF and CMIP, ecRad, ERA5, COSP and GEOS. "+" adds variables.
NAMES = {
    "vapour": ("vapour", "specific_humidity", "hus", "q", "qv", "QV"),
    "condensate": (
        "condensate",
        "clw+cli",
        "q_liquid+q_ice",
        "clwc+ciwc",
        "mr_lsliq+mr_lsice",
        "QL+QI",
    ),
    "cloud_fraction": ("cloud_fraction", "cl", "cc", "tca", "CLOUD"),
    "temperature": ("temperature", "air_temperature", "ta", "temperature_hl", "t", "T_abs", "T"),
    "pressure": ("pressure_edge", "pressure_hl", "PLE", "pressure", "pfull", "PL", "plev", "pressure_level"),
    "surface_pressure": ("surface_pressure", "ps", "sp", "psfc", "PS"),
    "skin_temperature": ("skin_temperature", "ts", "skt", "TS"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "time": ("time", "valid_time"),
}
_OPTIONAL = ("surface_pressure", "skin_temperature", "time")
_CONVERSIONS = {**units.PRESSURE, **units.TEMPERATURE, **units.FRACTION, **units.MASS_FRACTION}
_PLAUSIBLE = {  # models' advection leaves water slightly negative
    "vapour": (-1e-4, 0.1, "kg/kg"),
    "condensate": (-1e-4, 0.05, "kg/kg"),
    "cloud_fraction": (-0.01, 1.01, "a fraction"),
    "temperature": (100.0, 400.0, "K"),
    "pressure": (0.0, 1200e2, "Pa"),
    "surface_pressure": (200e2, 1200e2, "Pa"),
    "skin_temperature": (100.0, 400.0, "K"),
    "latitude": (-90.0, 90.0, "degrees"),
    "longitude": (-360.0, 360.0, "degrees"),
}


def read_background(path: Path, names: Mapping[str, str], cell_size: float) -> tuple[Background, Cells]:
    """The columns of a list or a curvilinear grid as they are; those of a regular grid, reduced."""
    with blamed_on(path):
        with netcdf.LOCK, netcdf.opened_in_xarray(path, "") as dataset:
            found = {quantity: _find(dataset, quantity, names.get(quantity)) for quantity in NAMES}
        return _assemble({name: array for name, array in found.items() if array is not None}, cell_size)


def _find(dataset: Any, quantity: str, given: str | None) -> Any:
    """One quantity as an `xarray.Variable` in SI units."""
    for candidate in NAMES[quantity] if given is None else (given,):
        terms = [term.strip() for term in candidate.split("+")]
        if all(term in dataset.variables for term in terms):
            break
    else:
        if given is None and quantity in _OPTIONAL:
            return None
        tried = ", ".join(NAMES[quantity]) if given is None else given
        raise daf.InputError(f"has no {quantity} (looked for {tried}). Give its name in the option `names`.")
    if quantity == "time":
        return dataset.variables[candidate].load()
    arrays = [dataset.variables[term].load() for term in terms]
    total: Any = sum(units.converted(array, array.attrs.get("units"), _CONVERSIONS) for array in arrays)
    lowest, highest, unit = _PLAUSIBLE[quantity]
    wrong = ~((total.values >= lowest) & (total.values <= highest))
    if wrong.any():
        index = tuple(np.argwhere(wrong)[0])
        place = ", ".join(f"{dimension} {i}" for dimension, i in zip(total.dims, index, strict=True))
        raise daf.InputError(
            f'"{candidate}" is {total.values[index]:g} at {place}, and should be {quantity} ({unit})'
        )
    return total


@attrs.frozen(eq=False)
class _Layout:
    """Puts a file's arrays in the order (time, column, level)."""

    time: dict[str, int]
    horizontal: dict[str, int]
    mixing: Any  # a matrix from the file's columns to ours, or None

    def __call__(self, name: str, array: Any) -> np.ndarray:
        sizes = {**self.time, **self.horizontal}
        vertical = {
            dimension: size for dimension, size in array.sizes.items() if dimension not in sizes and size > 1
        }
        if len(vertical) > 1:
            raise daf.InputError(
                f"{name} has the dimensions {', '.join(vertical)}, where one is expected for levels"
            )
        array = array.squeeze(
            [dimension for dimension in array.dims if dimension not in {**sizes, **vertical}]
        )
        shape = np.prod([*self.time.values()], dtype=int), np.prod([*self.horizontal.values()], dtype=int), -1
        values = array.set_dims({**sizes, **vertical}).values.reshape(shape)
        if self.mixing is None:
            return values
        return np.stack([self.mixing @ slab for slab in values], dtype=values.dtype)


def _assemble(found: dict[str, Any], cell_size: float) -> tuple[Background, Cells]:
    seconds, time_sizes = _times(found.pop("time", None), found["vapour"])
    latitude, longitude = found.pop("latitude"), found.pop("longitude")
    layout = _Layout(time_sizes, {**latitude.sizes, **longitude.sizes}, None)
    cells: Cells
    if (
        latitude.ndim == longitude.ndim == 1
        and len(layout.horizontal) == 2
        and min(latitude.size, longitude.size) > 1
    ):
        cells, mixing = _reduce(latitude.values.astype(float), longitude.values.astype(float))
        layout = attrs.evolve(layout, mixing=mixing)
    else:
        places = (layout("a position", array)[0, :, 0].astype(float) for array in (latitude, longitude))
        cells = ScatteredCells(next(places), next(places), cell_size)
    profiles = _profiles({name: layout(name, array) for name, array in found.items()})
    return Background.of(seconds, profiles), cells


def _times(time: Any, vapour: Any) -> tuple[np.ndarray, dict[str, int]]:
    if time is None or time.ndim != 1 or time.dims[0] not in vapour.dims:
        return np.zeros(1), {}
    if time.dtype.kind not in "Mfiu":
        raise daf.InputError("its times are neither numbers nor dates of the standard calendar")
    seconds = times.seconds(time.values).astype(float)
    if not (np.diff(seconds) > 0).all():
        raise daf.InputError("its times do not rise")
    return seconds, dict(time.sizes)


def _reduce(latitude: np.ndarray, longitude: np.ndarray) -> tuple[ReducedGrid, Any]:
    longitude = np.unwrap(longitude, period=360)
    rows, cells = np.argsort(latitude), np.argsort(longitude)
    steps = np.diff(longitude[cells])
    if np.ptp(steps) > 0.01 * steps.mean() or steps.mean() * len(cells) > 360.01:
        raise daf.InputError("its longitudes are not evenly spaced, or go more than once round the globe")
    grid = ReducedGrid.of(latitude[rows], longitude[cells])
    return grid, grid.aggregation()[:, np.argsort((rows[:, None] * len(cells) + cells).ravel())]


def _profiles(arrays: dict[str, np.ndarray]) -> Profiles:
    """From arrays (time, column, level) whose levels may be edges or midpoints, in either order."""
    layers = arrays["vapour"].shape[2]
    for name, values in arrays.items():
        allowed = {"temperature": (layers, layers + 1), "pressure": (layers, layers + 1)}.get(name, (layers,))
        if values.shape[2] not in ((1,) if name in _OPTIONAL else allowed) or layers < 2:
            raise daf.InputError(f"{name} has {values.shape[2]} levels, and vapour has {layers}")
    if arrays["pressure"][0, 0, 0] > arrays["pressure"][0, 0, -1]:
        arrays = {name: values[..., ::-1] for name, values in arrays.items()}
    edges, temperature = arrays["pressure"], arrays["temperature"]
    if not (np.diff(edges) > 0).all() or edges.max() <= 2 * TOP_PRESSURE:
        raise daf.InputError(
            "pressure must change steadily along every column, and be in Pa or say its units"
        )
    if edges.shape[2] == layers:
        edges = np.maximum(cell_edges(edges), 0)
        if "surface_pressure" in arrays:  # pressure levels under the ground become layers with no mass
            edges[..., -1:] = arrays["surface_pressure"]
            edges = np.minimum(edges, arrays["surface_pressure"])
    skin = arrays.get("skin_temperature", temperature)[..., -1]
    if temperature.shape[2] > layers:
        temperature = (temperature[..., 1:] + temperature[..., :-1]) / 2
    water = np.maximum(arrays["vapour"], 0), np.maximum(arrays["condensate"], 0)
    return Profiles(edges, temperature, *water, np.clip(arrays["cloud_fraction"], 0, 1), skin)
