"""The Goddard scheme's exchanges with vapour."""

import math

from daf_atmosphere.microphysics import processes
from daf_atmosphere.microphysics.goddard import (
    GLACIATION,
    MOST_SUPERSATURATION,
    TRACE,
    Air,
    Settings,
    Spectra,
    Spectrum,
    Water,
    log_nuclei,
    ventilated_graupel,
    ventilated_snow,
)
from daf_atmosphere.vector_math import exp, inline, like

_RAIN_SPEED_PER_SIZE = 3e3  # 1/s, the linear law that serves for ventilation
_NEW_CRYSTAL_MASS = 1e-12  # kg
_CLOUDY = 1e-5  # kg/kg of cloud water and ice


@inline
def _relaxed(share: float) -> float:
    """The share of an excess that the saturation adjustment removes in a step.

    The scheme measures the excess at the temperature that its own latent heat will bring, and so counts
    that heat twice: 1/(1 + 2γ) in place of 1/(1 + γ).
    """
    return share / (like(share, 2) - share)


@inline
def _condensed(vapour: float, cloud: float, air: Air) -> float:
    """Condensation on cloud droplets, negative for evaporation."""
    return max((vapour - air.water_saturation) * _relaxed(air.water_share), -cloud)


@inline
def _evaporated_rain(vapour: float, mixing_ratio: float, rain: Spectrum, air: Air, dt: float) -> float:
    deficit = max(air.water_saturation - vapour, like(dt, 0))
    speed = like(dt, _RAIN_SPEED_PER_SIZE) * air.speed_up * rain.size
    ventilated = processes.ventilation(rain.size, speed, air.viscosity, like(dt, 0.78), like(dt, 0.31 * 2))
    rate = processes.diffusional_growth(
        deficit / air.water_saturation, ventilated, rain.intercept, air.rain_resistance, air.density
    )
    return min(dt * rate, deficit * air.water_share, mixing_ratio)


@inline
def _new_ice(vapour: float, ice: float, air: Air) -> float:
    """Nucleation, until the ice would make as many of the smallest snowflakes as there are nuclei."""
    missing = exp(log_nuclei(vapour, air)) / air.density - ice * like(ice, 1 / processes.MASS_50)
    nucleated = min(like(ice, _NEW_CRYSTAL_MASS) * missing, (vapour - air.ice_saturation) * air.ice_share)
    return max(nucleated, like(ice, 0)) if air.celsius <= like(ice, GLACIATION) else like(ice, 0)


@inline
def _deposited_on_ice(vapour: float, ice: float, air: Air) -> float:
    """Cloud ice takes what vapour exceeds a ceiling, and sublimates in air that is below saturation."""
    zero = like(ice, 0)
    ceiling = min(air.water_saturation, like(ice, 1 + MOST_SUPERSATURATION) * air.ice_saturation)
    excess = max(vapour - ceiling, zero) if air.celsius <= like(ice, GLACIATION) else zero
    return max((excess + min(vapour - air.ice_saturation, zero)) * _relaxed(air.ice_share), -ice)


@inline
def _deposited_on_precipitation(
    q: Water, snow: Spectrum, graupel: Spectrum, settings: Settings, air: Air, dt: float
) -> tuple[float, float]:
    """The growth of snow and of graupel from vapour. They grow only in cloud, and sublimate only outside."""
    zero, excess = like(dt, 0), q.vapour - air.ice_saturation
    excess = max(excess, zero) if q.cloud + q.ice > like(dt, _CLOUDY) else min(excess, zero)
    supersaturation = excess / air.ice_saturation
    plates = like(dt, 2 / math.pi) * ventilated_snow(snow, settings.snow, air)  # a disc's capacitance
    spheres = ventilated_graupel(graupel, settings.graupel, air)
    on_snow = processes.diffusional_growth(
        supersaturation, plates, snow.intercept, air.snow_resistance, air.density
    )
    on_graupel = processes.diffusional_growth(
        supersaturation, spheres, graupel.intercept, air.graupel_resistance, air.density
    )
    on_snow, on_graupel = max(dt * on_snow, -q.snow), max(dt * on_graupel, -q.graupel)
    scale = processes.affordable(abs(excess) * air.ice_share, abs(on_snow + on_graupel))
    return scale * on_snow, scale * on_graupel


@inline
def exchange_warm(q: Water, rain: Spectrum, air: Air, dt: float) -> Water:
    """Exchanges with vapour above 0 °C."""
    condensed = _condensed(q.vapour, q.cloud, air)
    evaporated = _evaporated_rain(q.vapour - condensed, q.rain, rain, air, dt)
    vapour = q.vapour + (evaporated - condensed)
    return Water(vapour, q.cloud + condensed, q.rain - evaporated, q.ice, q.snow, q.graupel)


@inline
def exchange_cold(q: Water, found: Spectra, settings: Settings, air: Air, dt: float) -> Water:
    """Exchanges with vapour below 0 °C."""
    rain, snow, graupel = found
    nucleated = _new_ice(q.vapour, q.ice, air)
    condensed = _condensed(q.vapour - nucleated, q.cloud, air)
    vapour, ice = q.vapour - (nucleated + condensed), q.ice + nucleated
    deposited = _deposited_on_ice(vapour, ice, air)
    q = Water(vapour - deposited, q.cloud + condensed, q.rain, ice + deposited, q.snow, q.graupel)
    on_snow, on_graupel = _deposited_on_precipitation(q, snow, graupel, settings, air, dt)
    vapour = q.vapour - (on_snow + on_graupel)
    evaporated = _evaporated_rain(vapour, q.rain, rain, air, dt)
    return Water(
        vapour + evaporated, q.cloud, q.rain - evaporated, q.ice, q.snow + on_snow, q.graupel + on_graupel
    )


@inline
def without_traces(q: Water) -> Water:
    """`q`, with any species of which there is next to nothing turned to vapour."""
    trace, zero = like(q.vapour, TRACE), like(q.vapour, 0)
    cloud = zero if q.cloud < trace else q.cloud
    rain = zero if q.rain < trace else q.rain
    ice = zero if q.ice < trace else q.ice
    snow = zero if q.snow < trace else q.snow
    graupel = zero if q.graupel < trace else q.graupel
    lost = (q.cloud - cloud) + (q.rain - rain) + (q.ice - ice) + (q.snow - snow) + (q.graupel - graupel)
    return Water(q.vapour + lost, cloud, rain, ice, snow, graupel)
