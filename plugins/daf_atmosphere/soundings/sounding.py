"""A vertical profile of the atmosphere, in SI units."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

import daframework as daf
from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.constants import CP_DRY, GRAVITY

STRATOSPHERE_PRESSURE = 150e2  # Pa: a sounding that gets this high may be continued at constant temperature
SHORT_EXTENSION = 1000.0  # m: any sounding may be continued this far
BALANCE_ITERATIONS = 12  # humidity and temperature change pressure so little that this is ample


class Levels(NamedTuple):
    """A sounding at chosen heights."""

    pressure: daf.Array  # Pa
    temperature: daf.Array  # K
    theta: daf.Array  # K
    vapour: daf.Array  # kg per kg of dry air
    u: daf.Array  # m/s
    v: daf.Array  # m/s


def _profile(values: Any) -> daf.Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@attrs.frozen(eq=False)
class Sounding:
    """Complete profiles on heights above the ground that rise from 0. Pressure follows hydrostatically."""

    height: daf.Array = attrs.field(converter=_profile)
    """m above the ground."""
    theta: daf.Array = attrs.field(converter=_profile)
    """Potential temperature, K."""
    vapour: daf.Array = attrs.field(converter=_profile)
    """kg per kg of dry air."""
    u: daf.Array = attrs.field(converter=_profile)
    """Eastward wind, m/s."""
    v: daf.Array = attrs.field(converter=_profile)
    """Northward wind, m/s."""
    surface_pressure: float
    """Pa."""
    altitude: float = 0.0
    """The ground's height above sea level, m; 0 where the source does not give it."""
    source: str = "sounding"
    """The name or path that messages use."""

    def __attrs_post_init__(self) -> None:
        profiles = (self.height, self.theta, self.vapour, self.u, self.v)
        if any(p.shape != (self.height.size,) or not np.isfinite(p).all() for p in profiles):
            raise daf.InputError(f"{self.source}: every profile needs one finite value for each height")
        if self.height.size < 2 or self.height[0] != 0 or (np.diff(self.height) <= 0).any():
            raise daf.InputError(f"{self.source}: needs at least two heights, rising from 0")

    @property
    def top(self) -> float:
        """The highest level, m above the ground."""
        return float(self.height[-1])

    @property
    def pressure(self) -> daf.Array:
        """Pa, at the sounding's own levels."""
        return hydrostatic_pressure(self.height, self.theta, self.vapour, self.surface_pressure)

    def relative_to(self, u: float, v: float) -> Self:
        """The same sounding seen from a frame that moves at (u, v) m/s."""
        return attrs.evolve(self, u=self.u - u, v=self.v - v)

    def at(self, heights: Any, *, extend: bool = False) -> Levels:
        """Interpolate linearly to heights above the ground, given in any order.

        Above the top, temperature, mixing ratio and wind are constant. That describes a stratosphere, so
        a sounding that ends well below it is refused unless `extend` is true.
        """
        heights = np.asarray(heights, dtype=float)
        if not (heights >= 0).all():
            raise daf.InputError(f"{self.source}: has no values at {heights.min():g} m, below the ground")
        nodes = np.union1d(self.height, heights)
        theta, vapour, u, v = (
            np.interp(nodes, self.height, p) for p in (self.theta, self.vapour, self.u, self.v)
        )
        if nodes[-1] > self.top:
            if not extend:
                self._check_extension(nodes[-1])
            coldest = thermo.temperature_from_potential(self.pressure[-1], self.theta[-1])
            theta *= np.exp(GRAVITY * np.maximum(nodes - self.top, 0) / (CP_DRY * coldest))
        pressure = hydrostatic_pressure(nodes, theta, vapour, self.surface_pressure)
        temperature = thermo.temperature_from_potential(pressure, theta)
        # Moist air carried up into lower pressure must not start a model saturated.
        limit = np.where(nodes > self.top, thermo.saturation_mixing_ratio_ice(pressure, temperature), np.inf)
        index = np.searchsorted(nodes, heights)
        return Levels(*(p[index] for p in (pressure, temperature, theta, np.minimum(vapour, limit), u, v)))

    def _check_extension(self, needed: float) -> None:
        pressure = self.pressure[-1]
        if pressure > STRATOSPHERE_PRESSURE and needed > self.top + SHORT_EXTENSION:
            raise daf.InputError(
                f"{self.source}: stops at {self.top:.0f} m above the ground ({pressure / 100:.0f} hPa), "
                f"below the stratosphere, but values are needed up to {needed:.0f} m. Add levels or lower "
                "the model's top."
            )


def hydrostatic_pressure(
    height: daf.Array, theta: daf.Array, vapour: daf.Array, surface_pressure: float
) -> daf.Array:
    """Integrate dπ/dz = -g / (cp θv) upward, exactly for θv linear between the levels."""
    inverse = 1 / layer_mean(thermo.virtual_temperature(theta, vapour))
    drop = GRAVITY / CP_DRY * np.cumsum(np.diff(height) * inverse)
    exner = thermo.exner_function(surface_pressure) - np.append(0.0, drop)
    return thermo.pressure_from_exner(np.maximum(exner, 1e-3))  # a neutral atmosphere ends near 30 km


def hydrostatic_height(pressure: daf.Array, theta: daf.Array, vapour: daf.Array) -> daf.Array:
    """The inverse of `hydrostatic_pressure`: heights above the first level."""
    mean = layer_mean(thermo.virtual_temperature(theta, vapour))
    return np.append(0.0, np.cumsum(-CP_DRY / GRAVITY * mean * np.diff(thermo.exner_function(pressure))))


def layer_mean(values: daf.Array) -> daf.Array:
    """The logarithmic mean of neighbours: the reciprocal of the mean of 1/f, for f linear between them."""
    growth = np.diff(values) / values[:-1]
    growth = np.where(growth == 0, 1e-300, growth)
    return values[:-1] * growth / np.log1p(growth)


def balance(
    height: daf.Array, surface_pressure: float, air: Callable[[daf.Array], tuple[daf.Array, daf.Array]]
) -> tuple[daf.Array, daf.Array]:
    """Theta and vapour in hydrostatic balance, where `air` needs the pressure to give them."""
    theta, vapour = air(surface_pressure * np.exp(-height / 8000.0))
    for _ in range(BALANCE_ITERATIONS):
        theta, vapour = air(hydrostatic_pressure(height, theta, vapour, surface_pressure))
    return theta, vapour


def vapour_from_humidity(pressure: daf.Array, theta: daf.Array, humidity: daf.Array | float) -> daf.Array:
    """Relative humidity as cloud models take it: a fraction of the mixing ratio that saturates over water."""
    temperature = thermo.temperature_from_potential(pressure, theta)
    return humidity * thermo.saturation_mixing_ratio(pressure, temperature)
