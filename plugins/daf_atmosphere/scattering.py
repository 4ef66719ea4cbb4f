"""Rayleigh scattering by rain, snow and hail with exponential size distributions.

The formulas are those of Smith et al. (1975) as Tong and Xue (2008, section 3c) use them. Reflectivity
factors are in mm⁶/m³, and everything else is SI.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

import daframework as daf
from daf_atmosphere import thermodynamics as thermo
from daf_atmosphere.constants import FREEZING_POINT, ICE_DENSITY, WATER_DENSITY
from daf_atmosphere.microphysics.lin import Lin
from daf_atmosphere.microphysics.lin_rates import RAIN_FALL, SNOW_FALL, hail_fall

DEFAULT_MICROPHYSICS = {field.name: getattr(Lin(), field.name) for field in attrs.fields(Lin) if field.init}
WATER = ("qr", "qs", "qh")
TRACE = 1e-10  # kg/kg; even wet snow gives under -50 dBZ
ICE_DIELECTRIC_RATIO = 0.176 / 0.93  # |K|² of ice over that of water
WET_HAIL_EXPONENT = 0.95  # stands in for Mie scattering
HAIL_TRANSITION = 5.0  # K, the depth of the layer around 0 °C in which hail turns from dry to wet


class Species(NamedTuple):
    """With M the mass in a cubic metre of air of density ρ, the mean diameter is (M / mass_scale)^¼."""

    intercept: float
    mass_scale: float
    dry_ratio: float  # the echo of dry particles over that of water spheres of their size
    speed: float  # the mass-weighted fall speed is speed × diameter^exponent / √ρ
    exponent: float


def species(parameters: Mapping[str, float]) -> tuple[Species, Species, Species]:
    """Rain, snow and hail, which fall as in Eqs. 11 to 13 of Lin et al."""

    def one(name: str, density: float, coefficient: float, exponent: float) -> Species:
        intercept = parameters[f"{name}_intercept"]
        dry_ratio = ICE_DIELECTRIC_RATIO * (density / ICE_DENSITY) ** 2
        speed = coefficient * math.gamma(4 + exponent) / 6
        return Species(intercept, math.pi * density * intercept, dry_ratio, speed, exponent)

    hail_density = parameters["hail_density"]
    return (
        one("rain", WATER_DENSITY, *RAIN_FALL),
        one("snow", parameters["snow_density"], *SNOW_FALL),
        one("hail", hail_density, *hail_fall(hail_density)),
    )


@daf.kernel
def sixth_moment_and_speed(mixing_ratio: float, air_density: float, kind: Species) -> tuple[float, float]:
    """∫ D⁶ n(D) dD = 720 n₀ / λ⁷, which is the reflectivity factor of water spheres, and their fall speed."""
    if mixing_ratio <= TRACE:
        return 0.0, 0.0
    diameter = math.sqrt(math.sqrt(air_density * mixing_ratio / kind.mass_scale))
    return 720e18 * kind.intercept * diameter**7, kind.speed * diameter**kind.exponent / math.sqrt(
        air_density
    )


@daf.kernel
def snow_echo(moment: float, temperature: float, snow: Species) -> float:
    """Melting snow scatters like water of the same size."""
    return moment if temperature > FREEZING_POINT else snow.dry_ratio * moment


@daf.kernel
def hail_echo(moment: float, temperature: float, hail: Species) -> float:
    """A linear blend of dry and wet hail."""
    wet = min(max((temperature - FREEZING_POINT) / HAIL_TRANSITION + 0.5, 0.0), 1.0)
    dry_echo = (1 - wet) * hail.dry_ratio * moment
    return dry_echo + wet * moment**WET_HAIL_EXPONENT if wet > 0 else dry_echo


@daf.kernel
def echo_and_fall_speed(
    water: tuple[daf.Array, daf.Array, daf.Array],
    kinds: tuple[Species, Species, Species],
    pressure: daf.Array,
    heat: daf.Array,
    potential: bool,
    vapour: daf.Array,
) -> tuple[daf.Array, daf.Array]:
    """The reflectivity factor in each cell, and the fall speed weighted by it (Tong and Xue, Eq. 4).

    Arrays are flat. `heat` is potential temperature if `potential` is true, and else temperature.
    """
    (qr, qs, qh), (rain, snow, hail) = water, kinds
    echo, fall = np.zeros(pressure.size), np.zeros(pressure.size)
    for i in range(pressure.size):
        if qr[i] <= TRACE and qs[i] <= TRACE and qh[i] <= TRACE:
            continue
        temperature = heat[i] * (thermo.exner_function(pressure[i]) if potential else 1.0)
        density = thermo.dry_air_density(pressure[i], temperature, vapour[i])
        of_rain, rain_speed = sixth_moment_and_speed(qr[i], density, rain)
        of_snow, snow_speed = sixth_moment_and_speed(qs[i], density, snow)
        of_hail, hail_speed = sixth_moment_and_speed(qh[i], density, hail)
        of_snow, of_hail = snow_echo(of_snow, temperature, snow), hail_echo(of_hail, temperature, hail)
        echo[i] = of_rain + of_snow + of_hail
        fall[i] = (of_rain * rain_speed + of_snow * snow_speed + of_hail * hail_speed) / echo[i]
    return echo, fall


def scatter(fields: daf.Arrays, microphysics: Mapping[str, float]) -> tuple[daf.Array, daf.Array]:
    """The reflectivity factor and the fall speed, read-only, in the shape of the fields.

    `fields` has `pressure` and either `temperature` or `theta`; `qv`, `qr`, `qs` and `qh` are zero if absent.
    Parameters that `microphysics` leaves out have their defaults.
    """
    shape, heat = fields["pressure"].shape, "temperature" if "temperature" in fields else "theta"
    names = (*WATER, "pressure", heat, "qv")
    dtype = np.result_type(*(fields[name] for name in names if name in fields))
    flat = [np.asarray(fields[name] if name in fields else np.zeros(shape), dtype).ravel() for name in names]
    qr, qs, qh, pressure, warmth, vapour = map(_read_only, flat)
    kinds = species({name: float(microphysics.get(name, p)) for name, p in DEFAULT_MICROPHYSICS.items()})
    echo, fall = echo_and_fall_speed((qr, qs, qh), kinds, pressure, warmth, heat == "theta", vapour)
    return _read_only(echo.reshape(shape)), _read_only(fall.reshape(shape))


def _read_only(values: daf.Array) -> daf.Array:
    """numba compiles a kernel again for each mixture of writable and read-only arrays."""
    values.flags.writeable = False
    return values


def reflectivity(fields: daf.Arrays, microphysics: Mapping[str, float]) -> daf.Array:
    """In dBZ at each value of the fields, which are as for `scatter`."""
    return decibels(scatter(fields, microphysics)[0])


def decibels(echo: daf.Array) -> daf.Array:
    """Reflectivity in dBZ, with anything weaker than 0 dBZ set to 0."""
    return 10 * np.log10(np.maximum(echo, 1.0))
