"""Pressure-level analyses in netCDF, such as ERA5's and the GFS's, read into SI arrays."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import daframework as daf
from daf_atmosphere.analyses import Analysis
from daf_atmosphere.constants import GRAVITY, R_DRY, STANDARD_LAPSE_RATE
from daf_atmosphere.thermodynamics import mixing_ratio_from_relative_humidity
from daf_common import gridded, times, units
from daf_common.grids import bracket

# What files call each quantity, in lower case: CF standard names first, then those of ECMWF, NCEP and others.
_NAMES = {
    "u": ("eastward_wind", "u", "ua", "uwnd", "ugrd", "u_component_of_wind", "u-component_of_wind_isobaric"),
    "v": ("northward_wind", "v", "va", "vwnd", "vgrd", "v_component_of_wind", "v-component_of_wind_isobaric"),
    "temperature": ("air_temperature", "t", "ta", "air", "tmp", "temperature", "temperature_isobaric"),
    "height": ("geopotential_height", "geopotential", "z", "zg", "gh", "hgt", "geopotential_height_isobaric"),
    "specific humidity": ("specific_humidity", "q", "hus", "shum", "spfh", "specific_humidity_isobaric"),
    "relative humidity": ("relative_humidity", "r", "rh", "hur", "rhum", "relative_humidity_isobaric"),
}
_LEVEL_NAMES = ("level", "lev", "plev", "pressure", "pressure_level", "isobaric", "isobaricinhpa")
HEIGHT = units.LENGTH | units.named("gpm") | units.named("m2s-2 m2/s2", 1 / GRAVITY)  # or a geopotential
# The units of each quantity, and its range on Earth.
_CONVERSIONS: dict[str, tuple[units.Conversions, float, float]] = {
    "u": (units.SPEED, -300, 300),
    "v": (units.SPEED, -300, 300),
    "temperature": (units.TEMPERATURE, 120, 350),
    "height": (HEIGHT, -2e3, 9e4),
    "specific humidity": (units.MASS_FRACTION, -1e-3, 0.06),
    "relative humidity": (units.FRACTION | {"": units.FRACTION["%"]}, -0.2, 2),
}
_DRIEST = 0.02  # a relative humidity that is nowhere above this was a fraction, and no percentage


def read_analysis(path: Path, time: float | None = None) -> Analysis:
    """Read a file. If it has several times, `time` must be one of them; None takes the first."""
    with gridded.opened(path) as dataset:
        dataset, moment, every = _one_time(path, dataset, time)
        found = {quantity: next(_candidates(dataset, quantity), None) for quantity in _NAMES}
        moisture = "relative humidity" if found["specific humidity"] is None else "specific humidity"
        fields = {}
        for quantity in ("temperature", "u", "v", "height", moisture):
            if found[quantity] is None:
                names = ", ".join(_NAMES[quantity][:4])
                what = "specific or relative humidity" if quantity == moisture else quantity
                raise daf.InputError(f"{path} has no {what} on pressure levels (named as {names}, ...)")
            fields[quantity] = _profile(path, found[quantity], quantity)
    pressure, latitude, longitude, temperature = fields["temperature"]
    values = {}
    for quantity, (levels, north, east, field) in fields.items():
        if not (np.array_equal(north, latitude) and np.array_equal(east, longitude)):
            raise daf.InputError(f"{path}: {quantity} is not on the same grid as temperature")
        index, weight = bracket(np.log(levels), np.log(pressure))
        values[quantity] = field[index] + weight[:, None, None] * (field[index + 1] - field[index])
    humidity = np.maximum(0, values.pop(moisture))
    if moisture == "relative humidity":
        ratio = mixing_ratio_from_relative_humidity(pressure[:, None, None], temperature, humidity)
        humidity = ratio / (1 + ratio)
    axes = {"pressure": pressure, "latitude": latitude, "longitude": longitude}
    return Analysis(path=path, time=moment, times=every, humidity=humidity, **axes, **values)


def _one_time(path: Path, dataset: Any, time: float | None) -> tuple[Any, float | None, list[float]]:
    """The dataset at one time, that time, and all the times that it has."""
    import xarray as xr

    moment = None
    every: list[float] = []
    for name in [name for name in dataset.coords if str(name).startswith(("time", "valid_time"))]:
        try:
            dates = xr.coders.CFDatetimeCoder().decode(dataset[name].variable).values.reshape(-1)
        except ValueError:
            dates = np.zeros(1)
        index = 0
        if dates.dtype.kind == "M":
            seconds = times.seconds(dates)
            if time is not None and seconds.size > 1:
                index = int(np.abs(seconds - time).argmin())
                if abs(seconds[index] - time) > 1:
                    first, last = dates[[0, -1]].astype("datetime64[m]")
                    raise daf.InputError(
                        f"{path} has no analysis at {times.stamp(time)}: its times are {first} to {last}"
                    )
            moment, every = float(seconds[index]), every if len(every) > 1 else seconds.tolist()
        if name in dataset.dims:
            dataset = dataset.isel({name: index})
    return dataset, moment, every


def _level_axis(variable: Any) -> str | None:
    for name in variable.indexes:
        named = str(name).lower().rstrip("0123456789") in _LEVEL_NAMES
        unit = units.spelling(variable[name].attrs.get("units", ""))
        if (unit in units.PRESSURE or (named and not unit)) and variable.sizes[name] > 1:
            return str(name)
    return None


def _candidates(dataset: Any, quantity: str) -> Iterator[Any]:
    for name, variable in dataset.data_vars.items():
        called = {str(name).lower(), variable.attrs.get("standard_name")}
        mapped = {"latitude", "longitude"} <= set(variable.dims)
        if mapped and called & set(_NAMES[quantity]) and _level_axis(variable):
            yield variable


def _profile(path: Path, variable: Any, quantity: str) -> tuple[np.ndarray, ...]:
    """Pressures, latitudes, longitudes and values of one variable."""
    level = _level_axis(variable)
    variable = variable.squeeze().sortby(level)
    if extra := set(variable.dims) - {level, "latitude", "longitude"}:
        raise daf.InputError(
            f"{path}: {variable.name} has the further dimension {extra.pop()}; select one of it"
        )
    pressure = variable[level].values.astype(float)
    unit = units.spelling(variable[level].attrs.get("units", "")) or ("hpa" if pressure[-1] < 2000 else "pa")
    pressure = units.converted(pressure, unit, units.PRESSURE)
    if pressure[0] <= 0 or not 5e4 <= pressure[-1] <= 1.1e5:
        raise daf.InputError(
            f"{path}: {level} ends at {pressure[-1] / 100:g} hPa, which is not near the ground"
        )
    conversions, lowest, highest = _CONVERSIONS[quantity]
    values = gridded.in_si(path, variable.transpose(level, "latitude", "longitude"), conversions)
    gridded.check_range(path, variable.name, values, lowest, highest)
    if quantity == "relative humidity" and 0 < np.nanmax(values) < _DRIEST:
        raise daf.InputError(
            f"{path}: {variable.name} is nowhere above {_DRIEST:.0%}. "
            'If it is a fraction, give it the units "1".'
        )
    _fill_below_ground(pressure, values, quantity)
    if np.isnan(values).any():
        raise daf.InputError(f"{path}: {variable.name} has missing values at its top level")
    return pressure, variable["latitude"].values, variable["longitude"].values, values


def _fill_below_ground(pressure: np.ndarray, values: np.ndarray, quantity: str) -> None:
    """Some files mask the levels under mountains: continue downwards as a standard atmosphere does."""
    for k in range(1, len(pressure)):
        ratio, above = pressure[k] / pressure[k - 1], values[k - 1]
        exponent = R_DRY * STANDARD_LAPSE_RATE / GRAVITY
        if quantity == "temperature":
            above = above * ratio**exponent
        elif quantity == "height":
            above = above - R_DRY * 288 * (pressure[k] / 1e5) ** exponent / GRAVITY * np.log(ratio)
        values[k] = np.where(np.isnan(values[k]), above, values[k])
