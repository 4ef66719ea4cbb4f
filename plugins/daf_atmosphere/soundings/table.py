"""From the levels that a file lists, with their gaps and in their order, to a complete sounding."""

from typing import Self

import attrs
import numpy as np

import daframework as daf
from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.soundings.sounding import (
    Sounding,
    balance,
    hydrostatic_height,
    hydrostatic_pressure,
    vapour_from_humidity,
)

WIDEST_GAP = 4000.0  # m that missing values, or a sonde's missing levels, may span in the troposphere
TROPOSPHERE = 12e3  # m
DRY_TEMPERATURE = 243.0  # K; colder air holds so little vapour that sondes often stop reporting it
VAPOUR_SCALE_HEIGHT = 2000.0  # m, above the last humidity

# Wide enough for any air on Earth, and narrow enough to catch other units and shifted columns.
PLAUSIBLE = {
    "height": (-1000.0, 100e3, "m"),
    "pressure": (1.0, 115e3, "Pa"),
    "temperature": (150.0, 340.0, "K"),
    "potential temperature": (200.0, 10e3, "K"),
    "dewpoint": (100.0, 315.0, "K"),
    "relative humidity": (0.0, 1.1, "as a fraction"),
    "specific humidity": (0.0, 0.05, "kg/kg"),
    "mixing ratio": (0.0, 0.05, "kg/kg"),
    "u": (-200.0, 200.0, "m/s"),
    "v": (-200.0, 200.0, "m/s"),
    "wind direction": (0.0, 360.0, "degrees"),
    "wind speed": (0.0, 200.0, "m/s"),
}


@attrs.frozen(eq=False)
class Table:
    """Columns named as in `PLAUSIBLE`, in SI units, with NaN where the file has no value."""

    lines: daf.Array
    columns: dict[str, daf.Array]

    def __attrs_post_init__(self) -> None:
        for name, values in self.columns.items():
            low, high, units = PLAUSIBLE[name]
            for row in np.flatnonzero((values < low) | (values > high)):
                raise daf.InputError(
                    f"line {self.lines[row]}: the {name} comes to {values[row]:.6g} {units}, outside {low:g} "
                    f"to {high:g}. Check the units and the order of the columns."
                )

    def take(self, rows: daf.Array) -> Self:
        return type(self)(self.lines[rows], {name: values[rows] for name, values in self.columns.items()})

    def first_of(self, *names: str) -> tuple[str, daf.Array]:
        return next((name, self.columns[name]) for name in names if name in self.columns)

    def wind(self) -> tuple[daf.Array, daf.Array]:
        if "u" in self.columns:
            return self.columns["u"], self.columns["v"]
        speed = self.columns["wind speed"]
        direction = np.radians(np.where(speed == 0, 0.0, self.columns["wind direction"]))
        return -speed * np.sin(direction), -speed * np.cos(direction)


def observed_sounding(table: Table) -> Sounding:
    """From a sonde's pressures and heights. The ground is the lowest level with a temperature."""
    pressure, temperature = table.columns["pressure"], table.columns["temperature"]
    measured = pressure[np.isfinite(temperature + pressure)]
    if np.unique(measured).size < 2:
        raise daf.InputError("has fewer than two levels with a pressure and a temperature")
    rows = np.flatnonzero((pressure <= measured.max()) & (pressure >= measured.min()))
    rows = rows[np.lexsort((table.columns["height"][rows], np.isnan(temperature[rows]), -pressure[rows]))]
    table = table.take(rows[np.append(True, np.diff(pressure[rows]) < 0)])
    pressure = table.columns["pressure"]
    theta, vapour = _air(table, pressure, _scale_height(pressure))
    balanced = hydrostatic_height(pressure, theta, vapour)
    height, altitude = _reconcile(table, balanced)
    rows = np.flatnonzero(np.append(True, height[1:] > np.maximum.accumulate(height)[:-1]))
    _check_spacing(height[rows], table.lines[rows])
    return _complete(table.take(rows), height[rows], theta[rows], vapour[rows], pressure[0], altitude)


def model_sounding(table: Table, surface_pressure: float, altitude: float) -> Sounding:
    """From levels of either height above sea level or pressure, and the values of both at the ground."""
    if not 300e2 <= surface_pressure <= 1150e2:
        raise daf.InputError(f"the surface pressure comes to {surface_pressure:g} Pa. Check its units.")
    name, _ = table.first_of("height", "pressure")
    if name == "height":
        table = _from_the_ground(table, name, altitude, upward=1)
        height = table.columns[name] - altitude
        theta, vapour = balance(height, surface_pressure, lambda pressure: _air(table, pressure, height))
    else:
        table = _from_the_ground(table, name, surface_pressure, upward=-1)
        pressure = table.columns[name]
        theta, vapour = _air(table, pressure, _scale_height(pressure))
        height = hydrostatic_height(pressure, theta, vapour)
    return _complete(table, height, theta, vapour, surface_pressure, altitude)


def _scale_height(pressure: daf.Array) -> daf.Array:
    """A rough height, good enough to interpolate along."""
    return 8000.0 * np.log(pressure[0] / pressure)


def _from_the_ground(table: Table, name: str, ground: float, upward: int) -> Table:
    """Order the levels upward, and begin them with one at the ground."""
    table = table.take(np.flatnonzero(np.isfinite(table.columns[name])))
    if table.lines.size and np.median(np.append(0, np.sign(upward * np.diff(table.columns[name])))) < 0:
        table = table.take(np.arange(table.lines.size)[::-1])
    level = upward * (table.columns[name] - ground)
    values = np.column_stack(list(table.columns.values()))
    for row in np.flatnonzero(np.diff(level) <= 0):
        if not np.array_equal(values[row], values[row + 1], equal_nan=True):
            first, second = sorted(table.lines[row : row + 2])
            raise daf.InputError(f"lines {first} and {second}: the {name} repeats or is out of order")
    if not (level > 0).any():
        raise daf.InputError("has no level above the ground")
    level, rows = np.unique(level, return_index=True)
    above = rows[level > 0]
    columns = {key: np.append(np.interp(0, level, c[rows]), c[above]) for key, c in table.columns.items()}
    columns[name][0] = ground
    return Table(np.append(table.lines[rows[level >= 0][0]], table.lines[above]), columns)


def _air(table: Table, pressure: daf.Array, height: daf.Array) -> tuple[daf.Array, daf.Array]:
    """Theta and vapour at every level."""
    name, theta = table.first_of("potential temperature", "temperature")
    if name == "temperature":
        theta = thermo.potential_temperature(pressure, theta)
    theta = _bridge(name, theta, height)
    name, vapour = table.first_of("mixing ratio", "specific humidity", "relative humidity", "dewpoint")
    if name == "specific humidity":
        vapour = vapour / (1 - vapour)
    elif name == "relative humidity":
        vapour = vapour_from_humidity(pressure, theta, vapour)
    elif name == "dewpoint":
        vapour = thermo.saturation_mixing_ratio(pressure, vapour)
    filled = _bridge(name, vapour, height)
    filled *= np.exp(-np.maximum(height - height[np.isfinite(vapour)][-1], 0) / VAPOUR_SCALE_HEIGHT)
    return theta, np.where(
        np.isnan(vapour), np.minimum(filled, vapour_from_humidity(pressure, theta, 1.0)), vapour
    )


def _bridge(name: str, values: daf.Array, height: daf.Array) -> daf.Array:
    """Interpolate across missing values, and hold the nearest one beyond the ends."""
    known = np.isfinite(values)
    if not known.any():
        raise daf.InputError(f"has no {name} at any level")
    return np.interp(height, height[known], values[known])


def _reconcile(table: Table, balanced: daf.Array) -> tuple[daf.Array, float]:
    """Heights above the ground, and the ground's own: as reported, or else hydrostatic."""
    offset = _bridge("height", table.columns["height"] - balanced, balanced)
    for row in np.flatnonzero(np.abs(np.diff(offset)) > 150.0 + 0.1 * np.diff(balanced)):
        raise daf.InputError(
            f"lines {table.lines[row]} and {table.lines[row + 1]}: the heights differ by "
            f"{np.diff(balanced + offset)[row]:.0f} m, but the pressures and temperatures put the levels "
            f"{np.diff(balanced)[row]:.0f} m apart"
        )
    return balanced + offset - offset[0], float(offset[0])


def _complete(
    table: Table,
    height: daf.Array,
    theta: daf.Array,
    vapour: daf.Array,
    surface_pressure: float,
    altitude: float,
) -> Sounding:
    u, v = table.wind()
    temperature = thermo.temperature_from_potential(
        hydrostatic_pressure(height, theta, vapour, surface_pressure), theta
    )
    heat = table.first_of("potential temperature", "temperature")[1]
    humidity = table.first_of("mixing ratio", "specific humidity", "relative humidity", "dewpoint")[1]
    u, v = (_bridge("wind", np.where(np.isnan(u + v), np.nan, c), height) for c in (u, v))
    _check_gaps("temperature", np.isnan(heat), height, table.lines)
    _check_gaps("humidity", np.isnan(humidity) & (temperature > DRY_TEMPERATURE), height, table.lines)
    _check_gaps("wind", np.isnan(np.add(*table.wind())), height, table.lines)
    top = np.flatnonzero(np.isfinite(heat))[-1] + 1
    return Sounding(height[:top], theta[:top], vapour[:top], u[:top], v[:top], surface_pressure, altitude)


def _check_spacing(height: daf.Array, lines: daf.Array) -> None:
    """For sondes only: an idealised profile may be drawn with a few straight lines."""
    for row in np.flatnonzero(np.diff(np.minimum(height, TROPOSPHERE)) > WIDEST_GAP):
        raise daf.InputError(
            f"lines {lines[row]} and {lines[row + 1]}: has no level from {height[row]:.0f} to "
            f"{height[row + 1]:.0f} m above the ground. Gaps of up to {WIDEST_GAP:.0f} m are interpolated."
        )


def _check_gaps(name: str, missing: daf.Array, height: daf.Array, lines: daf.Array) -> None:
    edges = np.flatnonzero(np.diff(np.concatenate([[False], missing, [False]])))
    for first, after in edges.reshape(-1, 2):
        bottom, top = height[max(first - 1, 0)], height[min(after, height.size - 1)]
        if min(top, TROPOSPHERE) - bottom > WIDEST_GAP:
            raise daf.InputError(
                f"line {lines[first]}: has no {name} from {bottom:.0f} to {top:.0f} m above the ground. "
                f"Gaps of up to {WIDEST_GAP:.0f} m are interpolated."
            )
