"""The Goddard three-ice scheme at a fixed temperature, as in the column of Posselt and Vukicevic (2010).

It is the graupel scheme of Rutledge and Hobbs (1983, 1984) with the changes of Lang et al. (2007). Since the
temperature is given, all that depends on it alone is worked out once, in `air_properties`. Latent heat
appears only where it slows an exchange with vapour. Every transfer is taken from one species and given to
another, so water is conserved. Units are SI.

This module describes the air and the particles. A step is `goddard_collisions`, then `goddard_vapour`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.constants import Boltzmann
from scipy.special import gamma

from daf_atmosphere.constants import CP_DRY, L_SUBLIMATION, L_VAPORISATION, R_VAPOUR, WATER_DENSITY
from daf_atmosphere.microphysics import processes
from daf_atmosphere.vector_math import inline, like, polynomial

TRIPLE_POINT = 273.16  # K, the zero of this scheme's Celsius scale
GLACIATION = -5.0  # °C, below which crystals nucleate, and take up any cloud water within a step
CONDUCTIVITY = 2.43e-2  # W/(m K), of air
DIFFUSIVITY = 2.26e-5  # m²/s, of vapour
VISCOSITY = 1.718e-5  # kg/(m s)
ICE_FALL_SPEED = 0.2  # m/s
SMALLEST_INTERCEPT = 1e3  # 1/m⁴: no distribution holds water with an intercept of zero

# Rain falls at a cubic in its diameter (Rutledge and Hobbs 1983). The integrals over sizes of the speed
# weighted by mass, by area, and by both, are cubics in the mean size.
_RAIN_SPEED = (-0.267, 5.15e3, -1.0225e6, 7.55e7)
_RAIN_FALL = tuple(c * math.gamma(4 + n) / 6 for n, c in enumerate(_RAIN_SPEED))
_RAIN_SWEEP = tuple(c * math.gamma(3 + n) for n, c in enumerate(_RAIN_SPEED))
RAIN_CAPTURE = tuple(c * math.gamma(6 + n) for n, c in enumerate(_RAIN_SPEED))

_DROPLET_RADIUS = 1e-5  # m
_NUCLEUS_RADIUS = 1e-7  # m
_CONTACT_NUCLEI = 5e8  # 1/m³
MOST_SUPERSATURATION = 0.2  # over ice
_LOG_NUCLEI = (math.log(1e3) - 0.639, 12.96)  # per m³, in the supersaturation: Meyers et al. (1992)
TRACE = 1e-22  # kg/kg; less evaporates. Anything more can matter, as the seed that riming makes graupel of.


class Water(NamedTuple):
    """Mixing ratios."""

    vapour: float
    cloud: float
    rain: float
    ice: float
    snow: float
    graupel: float


class Particles(NamedTuple):
    """What describes snow or graupel. The last four are `processes.Moments`."""

    intercept: float
    density: float
    coefficient: float
    exponent: float
    sweep: float
    fall: float
    capture: float
    ventilation: float


class Settings(NamedTuple):
    """The uncertain parameters."""

    rain_intercept: float
    cloud_threshold: float
    snow: Particles
    graupel: Particles


class Air(NamedTuple):
    """What the scheme needs to know of a layer."""

    density: float
    celsius: float
    speed_up: float  # of falling particles, in thin air
    snow_multiplier: float  # of the intercept: cold snow is finer
    viscosity: float  # kinematic
    water_saturation: float
    ice_saturation: float
    water_share: float  # of an excess of vapour, that can condense before its heat stops it
    ice_share: float
    rain_resistance: float
    snow_resistance: float
    graupel_resistance: float
    freezing_nuclei: float
    contact_freezing: float  # 1/s, of cloud droplets
    crystal_growth: float  # at the mass of the smallest snow
    crystal_time: float
    crystal_exponent: float  # 1 − a2, in Koenig's law


class Spectrum(NamedTuple):
    """A precipitating species in one layer."""

    intercept: float
    size: float
    speed: float  # of a particle of that size; for rain, the mean by swept area, times Γ(3)
    fall: float  # mass-weighted speed


class Spectra(NamedTuple):
    rain: Spectrum
    snow: Spectrum
    graupel: Spectrum


def particles(intercept: np.ndarray, density: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The entries of `Particles`, as rows, for particles that fall at a·Dᵇ."""
    moments = gamma(3 + b), gamma(4 + b) / 6, gamma(6 + b), gamma((5 + b) / 2)
    return np.array([np.maximum(intercept, SMALLEST_INTERCEPT), density, a, b, *moments])


def air_properties(temperature: np.ndarray, pressure: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The entries of `Air`, as a row for each layer from the lowest up."""
    celsius = temperature - TRIPLE_POINT
    water_pressure, water_slope = _tetens(temperature, 17.26939, 35.86)
    ice_pressure, ice_slope = _tetens(temperature, 21.87456, 7.66)
    over_water, over_ice = 0.622 * water_pressure / pressure, 0.622 * ice_pressure / pressure
    degree = np.clip(-celsius, 1, 31).astype(int) - 1

    def resistance(saturation: np.ndarray, released: float, governing: float) -> np.ndarray:
        conduction = released / (CONDUCTIVITY * temperature) * (governing / (R_VAPOUR * temperature) - 1)
        return conduction + R_VAPOUR * temperature / (DIFFUSIVITY * saturation)

    columns = (
        density,
        celsius,
        np.sqrt(density[0] / density),
        np.clip(np.exp(-0.06 * celsius), 1, 20),
        VISCOSITY / density,
        over_water,
        over_ice,
        1 / (1 + L_VAPORISATION / CP_DRY * over_water * water_slope),
        1 / (1 + L_SUBLIMATION / CP_DRY * over_ice * ice_slope),
        resistance(water_pressure, L_VAPORISATION, L_VAPORISATION),
        resistance(ice_pressure, L_VAPORISATION, L_SUBLIMATION),
        resistance(ice_pressure, L_SUBLIMATION, L_SUBLIMATION),
        0.5 * processes.BIGG_B * np.expm1(processes.BIGG_A * np.maximum(-celsius, 0)),
        _contact_freezing(temperature, pressure),
        processes.crystal_growth(processes.MASS_50)[degree],
        processes.crystal_growth_time()[degree],
        1 - processes.KOENIG_A2[degree],
    )
    return np.column_stack(columns)


def _contact_freezing(temperature: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """How often Brownian motion brings a nucleus to a droplet. The few crystals so made freeze much rain."""
    knudsen = 7.37e-3 * temperature / (288 * pressure * _NUCLEUS_RADIUS)
    slip = 1.257 + 0.4 * np.exp(-1.1 / knudsen)
    diffusivity = Boltzmann * temperature * slip / (6 * np.pi * VISCOSITY * _NUCLEUS_RADIUS)
    return 4 * np.pi * _DROPLET_RADIUS * diffusivity * _CONTACT_NUCLEI


def _tetens(temperature: np.ndarray, a: float, b: float) -> tuple[np.ndarray, np.ndarray]:
    """The saturation vapour pressure, and the slope of its logarithm."""
    pressure = 610.78 * np.exp(a * (temperature - TRIPLE_POINT) / (temperature - b))
    return pressure, a * (TRIPLE_POINT - b) / (temperature - b) ** 2


@inline
def _rain_spectrum(rain: float, intercept: float, air: Air) -> Spectrum:
    size = processes.mean_size(air.density * rain, intercept, like(rain, WATER_DENSITY))
    sweep, fall = polynomial(size, _RAIN_SWEEP), polynomial(size, _RAIN_FALL)
    zero = like(rain, 0)
    return Spectrum(intercept, size, air.speed_up * max(sweep, zero), air.speed_up * max(fall, zero))


@inline
def _frozen_spectrum(mixing_ratio: float, kind: Particles, multiplier: float, air: Air) -> Spectrum:
    intercept = kind.intercept * multiplier
    size = processes.mean_size(air.density * mixing_ratio, intercept, kind.density)
    speed = processes.particle_speed(size, kind.coefficient * air.speed_up, kind.exponent)
    return Spectrum(intercept, size, speed, processes.fall_speed(speed, kind.fall))


@inline
def spectra(rain: float, snow: float, graupel: float, settings: Settings, air: Air) -> Spectra:
    """The sizes and speeds at these mixing ratios. A step's processes all take those of its start."""
    return Spectra(
        _rain_spectrum(rain, settings.rain_intercept, air),
        _frozen_spectrum(snow, settings.snow, air.snow_multiplier, air),
        _frozen_spectrum(graupel, settings.graupel, like(graupel, 1), air),
    )


@inline
def ventilated_snow(snow: Spectrum, kind: Particles, air: Air) -> float:
    moving = like(snow.size, 0.44) * kind.ventilation
    return processes.ventilation(snow.size, snow.speed, air.viscosity, like(moving, 0.65), moving)


@inline
def ventilated_graupel(graupel: Spectrum, kind: Particles, air: Air) -> float:
    moving = like(graupel.size, 0.31) * kind.ventilation
    return processes.ventilation(graupel.size, graupel.speed, air.viscosity, like(moving, 0.78), moving)


@inline
def log_nuclei(vapour: float, air: Air) -> float:
    supersaturation = vapour / air.ice_saturation - like(vapour, 1)
    return polynomial(min(supersaturation, like(vapour, MOST_SUPERSATURATION)), _LOG_NUCLEI)
