"""Deep convection and large-scale condensation (Molteni 2003)."""

from typing import Any

import numpy as np

from daf_common.lanes import maximum, minimum, uniform, where

from ._column import (
    LOWEST,
    NOWHERE,
    SIGMA,
    at_bottom,
    layer_mass,
    moist_energy,
    saturated_energy,
)
from ._constants import HOUR, LATENT_HEAT
from ._lanes import inlined

LEAST_PRESSURE = 0.8  # p_s/p0; convection fades out over the 0.1 above it
LARGEST_OVERTURN = 5.0  # lowest layers in one relaxation time
SHALLOW_HUMIDITY = 0.7  # RHIL: cloud layers are moistened towards this
SHALLOW_FLUX = 0.8  # SMF: by this share of the mass flux

_PROFILE = np.maximum(0, SIGMA - 0.5) ** 2
ENTRAINMENT_PROFILE = _PROFILE / _PROFILE[:LOWEST].sum()

CONDENSATION_TIME = 4 * HOUR
CONDENSATION_HUMIDITY = np.append(0.9 + 0.1 * (SIGMA[:LOWEST] ** 2 - 1), 0.95)
MOST_LATENT_HEATING = 0.010  # kg/kg in the condensation time, at p0; more would cause grid-point storms


@inlined
def convective_trigger(air: Any, threshold: Any) -> Any:
    """The layer that convection reaches, and the humidity that it is to remove from the lowest one."""
    surface_air = moist_energy(air, LOWEST)
    if_saturated = maximum(surface_air, saturated_energy(air, LOWEST))
    boundary_layer = minimum(surface_air, moist_energy(air, LOWEST - 1))
    top, buoyancy = uniform(NOWHERE), uniform(0)
    for k in range(LOWEST - 3, 0, -1):
        barrier = at_bottom(air.energy, k) + LATENT_HEAT * at_bottom(air.saturation, k)
        top = where(if_saturated > barrier, k, top)
        buoyancy = where(boundary_layer > barrier, (surface_air - barrier) / LATENT_HEAT, buoyancy)
    surplus = air.humidity[LOWEST] - threshold * air.saturation[LOWEST]
    humid = minimum(air.relative[LOWEST], air.relative[LOWEST - 1]) > threshold
    excess = where(buoyancy > 0, maximum(surplus, buoyancy), where(humid, surplus, 0))
    active = (excess > 0) & (top < NOWHERE) & (air.pressure > LEAST_PRESSURE)
    return where(active, top, NOWHERE), where(active, excess, 0)


@inlined
def base_mass_flux(air: Any, excess: Any, contrast: Any, rate: Any) -> Any:
    """The flux in kg/m²/s that removes `excess` at `rate`, if rising air is moister by `contrast`."""
    fade = minimum(1, 10 * (air.pressure - LEAST_PRESSURE))
    return layer_mass(air, LOWEST) * rate * fade * minimum(LARGEST_OVERTURN, excess / contrast)


@inlined
def _lift(air: Any, k: int, heat: Any, water: Any) -> None:
    """Move heat and water from layer k + 1 to layer k."""
    air.heat[k + 1] -= heat
    air.heat[k] += heat
    air.water[k + 1] -= water
    air.water[k] += water


@inlined
def convection(air: Any, rate: float, threshold: float, entrainment: float) -> Any:
    """An entraining updraft with equal subsidence around it. Returns its rain, in kg/m²/s, and its top.

    The parameters are the paper's TRCNV (here in 1/s), RHBL and ENTMAX.
    """
    top, excess = convective_trigger(air, threshold)
    rising = maximum(1.01 * air.humidity[LOWEST], air.saturation[LOWEST])
    sinking = minimum(at_bottom(air.humidity, LOWEST - 1), air.humidity[LOWEST])
    base = base_mass_flux(air, excess, rising - sinking, rate)
    mass, heat, water = base, base * air.energy[LOWEST], base * rising
    rain = uniform(0)
    for k in range(LOWEST - 1, 0, -1):
        around = where(top <= k, sinking if k == LOWEST - 1 else at_bottom(air.humidity, k), 0)
        _lift(air, k, heat - mass * at_bottom(air.energy, k), water - mass * around)

        condensed = where(top == k, maximum(0, water - mass * at_bottom(air.saturation, k)), 0)
        air.heat[k] += LATENT_HEAT * condensed
        air.water[k] -= condensed
        rain += condensed

        passing = where(top < k, 1, 0)
        moistening = SHALLOW_FLUX * base * maximum(0, SHALLOW_HUMIDITY * air.saturation[k] - air.humidity[k])
        air.water[k] += passing * moistening
        air.water[LOWEST] -= passing * moistening

        entrained = entrainment * ENTRAINMENT_PROFILE[k] * air.pressure * base
        mass = passing * (mass + entrained)
        heat = passing * (heat + entrained * air.energy[k])
        water = passing * (water + entrained * air.humidity[k])
    return rain, top


@inlined
def condensation(air: Any) -> Any:
    """Humidity above a threshold rains out. Returns the rain, in kg/m²/s, and its highest layer."""
    rain, top = uniform(0), uniform(NOWHERE)
    for k in range(LOWEST, 0, -1):
        excess = maximum(0, air.humidity[k] - CONDENSATION_HUMIDITY[k] * air.saturation[k])
        limit = MOST_LATENT_HEATING * SIGMA[k] ** 2 * air.pressure * air.pressure
        per_humidity = layer_mass(air, k) * (1 / CONDENSATION_TIME)
        air.water[k] -= per_humidity * excess
        air.heat[k] += LATENT_HEAT * per_humidity * minimum(excess, limit)
        rain += per_humidity * excess
        top = where(excess > 0, k, top)
    return rain, top
