"""Surface fluxes, shallow convection and vertical diffusion (Molteni 2003)."""

import math
from typing import Any

import numpy as np

from daf_common.lanes import maximum, minimum, where

from ._column import (
    INTERFACES,
    LOWEST,
    NOWHERE,
    SIGMA,
    THICKNESS,
    layer_mass,
    moist_energy,
    saturated_energy,
    saturation_humidity,
)
from ._constants import GAS_CONSTANT, GRAVITY, HEAT_CAPACITY, HOUR, LAPSE_RATE, REFERENCE_PRESSURE
from ._lanes import inlined

SEA_DRAG, LAND_DRAG = 0.8e-3, 2.4e-3
MOUNTAIN_HEIGHT = 2000.0  # m, over which the drag of land grows towards 1.5 times
SEA_EXCHANGE, LAND_EXCHANGE = 0.8e-3, 1.2e-3  # of heat and moisture
SURFACE_WIND_SHARE = 0.6  # of the lowest layer's wind
GUST_SPEED = 5.0  # m/s
STABILITY_EFFECT, STABILITY_RANGE = 0.67, 3.0  # the largest change in exchange, and the contrast in K for it
DAYTIME_WARMING = 0.01  # K of the land's skin for each W/m² of sunlight
_EXTRAPOLATION = math.log(0.99 / SIGMA[LOWEST]) / math.log(SIGMA[LOWEST] / SIGMA[LOWEST - 1])

SHALLOW_CONVECTION_TIME = 6 * HOUR
MOISTURE_DIFFUSION_TIME = 24 * HOUR
DRY_ADJUSTMENT_TIME = 6 * HOUR
STEEP_HUMIDITY = 0.5  # ∂RH/∂σ above which moisture diffuses
LEAST_STABILITY = 0.1  # ∂s/∂Φ below which heat is mixed
_MEAN_THICKNESS = THICKNESS[1:LOWEST].mean()


def land_drag(orography: np.ndarray) -> np.ndarray:
    """The drag coefficient of land at this height, in m."""
    return LAND_DRAG * (1.5 - 0.5 * np.exp(-np.maximum(0, orography) / MOUNTAIN_HEIGHT))


@inlined
def skin_temperature(air: Any, ground: Any, sun: Any, sunlight: Any) -> Any:
    """Of land, which the missing daily cycle would warm."""
    return ground.land_temperature + DAYTIME_WARMING * math.sqrt(sun.cosine) * air.pressure * sunlight


@inlined
def _stability_factor(contrast: Any) -> Any:
    return 1 + STABILITY_EFFECT * maximum(-1, minimum(1, contrast * (1 / STABILITY_RANGE)))


@inlined
def surface_fluxes(air: Any, ground: Any, skin: Any) -> Any:
    """Add sensible heat and evaporation to the lowest layer. Returns the rate of its drag, in 1/s."""
    lowest, pressure = air.temperature[LOWEST], REFERENCE_PRESSURE * air.pressure
    over_land = lowest + _EXTRAPOLATION * maximum(0, lowest - air.temperature[LOWEST - 1])
    # The sea lies at sea level, even in a cell that the smoothed orography lifts.
    over_sea = over_land + ground.geopotential * (LAPSE_RATE / GRAVITY)
    speed = math.sqrt(SURFACE_WIND_SHARE**2 * (air.u * air.u + air.v * air.v) + GUST_SPEED**2)
    flow = speed * pressure / (GAS_CONSTANT * over_land)

    adiabatic = air.energy[LOWEST] * (1 / HEAT_CAPACITY)
    land_stability = _stability_factor(skin - adiabatic + ground.geopotential * (1 / HEAT_CAPACITY))
    land = flow * ground.land * LAND_EXCHANGE * land_stability
    sea = flow * (1 - ground.land) * SEA_EXCHANGE * _stability_factor(ground.sea_temperature - adiabatic)
    air.heat[LOWEST] += HEAT_CAPACITY * (
        land * (skin - over_land) + sea * (ground.sea_temperature - over_sea)
    )
    soil = maximum(0, ground.wetness * saturation_humidity(skin, pressure) - air.humidity[LOWEST])
    water = saturation_humidity(ground.sea_temperature, pressure) - air.humidity[LOWEST]
    air.water[LOWEST] += land * soil + sea * water
    return flow * (SEA_DRAG + ground.land * (ground.land_drag - SEA_DRAG)) / layer_mass(air, LOWEST)


@inlined
def _diffusing_moisture(air: Any, k: int) -> Any:
    """The flux into layer k from below, in kg/m²/s."""
    step = air.relative[k + 1] - air.relative[k]
    flux = layer_mass(air, k) * (_MEAN_THICKNESS / THICKNESS[k] / MOISTURE_DIFFUSION_TIME) * step
    return where(step >= STEEP_HUMIDITY * (SIGMA[k + 1] - SIGMA[k]), flux, 0)


@inlined
def shallow_convection(air: Any, convection_top: Any) -> None:
    """Mix the two lowest layers where they are conditionally unstable, and otherwise diffuse moisture."""
    k = LOWEST - 1
    instability = moist_energy(air, LOWEST) - saturated_energy(air, k)
    exchange = layer_mass(air, LOWEST) * where(convection_top < NOWHERE, 0.5, 1) / SHALLOW_CONVECTION_TIME
    heat = exchange * maximum(0, instability)
    mixed = exchange * maximum(0, air.relative[LOWEST] - air.relative[k])
    water = air.saturation[LOWEST] * where(instability >= 0, mixed, _diffusing_moisture(air, k))
    air.heat[k] += heat
    air.heat[LOWEST] -= heat
    air.water[k] += water
    air.water[LOWEST] -= water


@inlined
def vertical_diffusion(air: Any) -> None:
    """Weaken steep gradients of humidity in the lower troposphere, and nearly dry-adiabatic lapse rates."""
    for k in range(LOWEST - 1):
        if INTERFACES[k + 1] > 0.5:
            water = air.saturation[k] * _diffusing_moisture(air, k)
            air.water[k] += water
            air.water[k + 1] -= water
    for k in range(LOWEST):
        neutral = air.energy[k + 1] + LEAST_STABILITY * (air.geopotential[k] - air.geopotential[k + 1])
        exchange = layer_mass(air, k) * (_MEAN_THICKNESS / THICKNESS[k] / DRY_ADJUSTMENT_TIME)
        heat = exchange * maximum(0, neutral - air.energy[k])
        air.heat[k] += heat
        air.heat[k + 1] -= heat
