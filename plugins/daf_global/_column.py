"""What the physical schemes know of a column: its seven layers, top first, and the records they share."""

from typing import Any

import numpy as np

from daf_common.lanes import minimum, where

from ._constants import GAS_CONSTANT, GRAVITY, HEAT_CAPACITY, LATENT_HEAT, REFERENCE_PRESSURE
from ._lanes import exp, inlined, record
from ._levels import Levels

LAYERS = 7
LOWEST = LAYERS - 1
NOWHERE = LAYERS  # the top of convection or of cloud where there is none
BANDS = 4

_LEVELS = Levels(LAYERS)
SIGMA, THICKNESS, INTERFACES = _LEVELS.sigma, _LEVELS.thickness, _LEVELS.interfaces
_LOG_STEP = np.diff(np.log(SIGMA))
_LOWER_HALF, _UPPER_HALF = np.log(INTERFACES[1:] / SIGMA), np.log(SIGMA / INTERFACES[:-1])
_BOTTOM_WEIGHT = _LOWER_HALF[:-1] / _LOG_STEP

# Tetens's formula, over water above the triple point and over ice below
TRIPLE_POINT = 273.16  # K
TRIPLE_PRESSURE = 610.8  # Pa
WATER_SLOPE, WATER_OFFSET = 17.269, 35.86
ICE_SLOPE, ICE_OFFSET = 21.875, 7.66
MOLAR_RATIO = 0.622

AIR = record(
    pressure=None,  # p_s/p0
    u=None,  # m/s, in the lowest layer
    v=None,
    temperature=LAYERS,  # K
    humidity=LAYERS,  # kg/kg
    saturation=LAYERS,  # kg/kg
    relative=LAYERS,  # humidity over saturation
    geopotential=LAYERS,  # m²/s²
    energy=LAYERS,  # dry static energy, J/kg
    heat=LAYERS,  # W/m² that each layer gains from the schemes so far
    water=LAYERS,  # kg/m²/s, likewise
    emission=LAYERS,  # W/m², of a black body
    emission_rise=LAYERS,  # the same, from a layer's middle to its bottom
    band_share=BANDS * LAYERS,
    transmission=LAYERS,  # of visible light
)

GROUND = record(
    geopotential=None,  # m²/s²
    land=None,  # fraction
    land_drag=None,
    land_temperature=None,  # K
    sea_temperature=None,  # K, of the ice where there is some
    albedo=None,
    open_sea=None,  # fraction
    wetness=None,  # of the soil, 0 to 1
)

SKY = record(
    cosine=None,  # of latitude
    sunlight=None,  # W/m², daily mean at the top
    slant=None,  # mean path over the vertical one
    ozone_above=None,  # W/m² absorbed above the model's top
    ozone=None,  # W/m² absorbed in the top layer
    cooling=None,  # W/m² that the top layer loses besides its emission
)

RADIATION = record(
    solar_heat=LAYERS,  # W/m²
    solar_surface=None,  # W/m², net
    transmission=BANDS * LAYERS,  # of long waves
)


@inlined
def saturation_humidity(temperature: Any, pressure: Any) -> Any:
    """In kg/kg, from K and Pa."""
    warm = temperature >= TRIPLE_POINT
    slope, offset = where(warm, WATER_SLOPE, ICE_SLOPE), where(warm, WATER_OFFSET, ICE_OFFSET)
    vapour = TRIPLE_PRESSURE * exp(slope * (temperature - TRIPLE_POINT) / (temperature - offset))
    vapour = minimum(vapour, 0.5 * pressure)
    return MOLAR_RATIO * vapour / (pressure - (1 - MOLAR_RATIO) * vapour)


@inlined
def at_bottom(profile: Any, k: int) -> Any:
    """The value between layers k and k + 1, linear in ln σ."""
    return profile[k] + _BOTTOM_WEIGHT[k] * (profile[k + 1] - profile[k])


@inlined
def layer_mass(air: Any, k: int) -> Any:
    """In kg/m²."""
    return air.pressure * (THICKNESS[k] * REFERENCE_PRESSURE / GRAVITY)


@inlined
def moist_energy(air: Any, k: int) -> Any:
    return air.energy[k] + LATENT_HEAT * air.humidity[k]


@inlined
def saturated_energy(air: Any, k: int) -> Any:
    return air.energy[k] + LATENT_HEAT * air.saturation[k]


@inlined
def diagnose(air: Any, ground: Any) -> None:
    """Fill in what follows from pressure, temperature and humidity, and clear the budgets."""
    bottom = ground.geopotential
    for k in range(LOWEST, -1, -1):
        temperature = air.temperature[k]
        air.geopotential[k] = bottom + GAS_CONSTANT * _LOWER_HALF[k] * temperature
        bottom = air.geopotential[k] + GAS_CONSTANT * _UPPER_HALF[k] * temperature
        air.energy[k] = HEAT_CAPACITY * temperature + air.geopotential[k]
        air.saturation[k] = saturation_humidity(temperature, SIGMA[k] * REFERENCE_PRESSURE * air.pressure)
        air.relative[k] = air.humidity[k] / air.saturation[k]
        air.heat[k] = air.water[k] = 0.0
