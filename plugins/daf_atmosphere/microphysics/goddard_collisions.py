"""The Goddard scheme's transfers between condensates: conversion, collection, melting and freezing."""

import math

from daf_atmosphere.constants import CP_DRY, L_FUSION
from daf_atmosphere.microphysics import processes
from daf_atmosphere.microphysics.goddard import (
    CONDUCTIVITY,
    GLACIATION,
    RAIN_CAPTURE,
    TRACE,
    Air,
    Particles,
    Settings,
    Spectra,
    Spectrum,
    Water,
    log_nuclei,
    ventilated_graupel,
    ventilated_snow,
)
from daf_atmosphere.vector_math import exp, inline, like, log_positive, polynomial

# Collection efficiencies, named for the collector and then the collected. Other pairs have 1, except that
# graupel collects no cloud ice, and snow only when wet.
_SNOW_CLOUD = 0.5
_SNOW_ICE = 0.00375
_RAIN_ICE = 0.1
_GRAUPEL_WET_SNOW = 0.1

_DROPLET_MASS = 4e-12  # kg
_CRYSTAL_MASS = 6e-12  # kg
_CLOUD_TO_RAIN = 1e-3  # 1/s
_ICE_TO_SNOW = 1.5e-4  # 1/s
_ICE_THRESHOLD = 6e-4  # kg/kg at the density of the lowest layer
_PLENTY = 1e-4  # kg/kg of rain or snow, above which collisions make graupel
_HEAVY_RIMING = 5e-4  # kg/kg of cloud water, above which rimed snow is graupel
_LOG_MASS_RATIO = math.log(processes.MASS_40 / processes.MASS_50)


@inline
def _swept(collector: Spectrum, moment: float) -> float:
    return processes.sweep_out(collector.size, collector.speed, collector.intercept, moment)


@inline
def _collected(mixing_ratio: float, prey: Spectrum, collector: Spectrum, air: Air) -> float:
    # The scheme applies the factor for thin air once more to the difference of the speeds.
    difference = air.speed_up * (collector.fall - prey.fall)
    return processes.collection(mixing_ratio, prey.size, collector.size, collector.intercept, difference)


@inline
def _cloud_to_rain(cloud: float, rain: Spectrum, threshold: float) -> float:
    """Autoconversion and accretion."""
    converted = processes.autoconversion(cloud, threshold, like(cloud, _CLOUD_TO_RAIN))
    return converted + _swept(rain, like(cloud, 1)) * cloud


@inline
def _ice_to_snow(q: Water, snow: Spectrum, kind: Particles, air: Air) -> float:
    """Aggregation, accretion, and growth from vapour, which takes longer the smaller the crystals start."""
    zero, one = like(q.ice, 0), like(q.ice, 1)
    threshold = like(one, _ICE_THRESHOLD) * air.speed_up * air.speed_up
    aggregated = processes.autoconversion(q.ice, threshold, like(one, _ICE_TO_SNOW))
    accreted = like(one, _SNOW_ICE) * _swept(snow, kind.sweep) * q.ice

    content = air.density * max(q.ice, like(one, TRACE))
    log_mass = log_positive(content * like(one, 1 / processes.MASS_50)) - log_nuclei(q.vapour, air)
    largest = like(one, _LOG_MASS_RATIO)
    longer = (one - exp(air.crystal_exponent * min(log_mass, largest))) / (
        one - exp(air.crystal_exponent * largest)
    )
    humidity = (q.vapour - air.ice_saturation) / (air.water_saturation - air.ice_saturation)
    grown = processes.bergeron_from_ice(q.ice, air.crystal_time * longer) * min(max(humidity, zero), one)
    return aggregated + accreted + grown


@inline
def collide_warm(q: Water, found: Spectra, settings: Settings, air: Air, dt: float) -> Water:
    """Collection and melting above 0 °C, where snow and graupel shed all the water that they collect."""
    rain, snow, graupel = found
    zero = like(dt, 0)
    by_graupel = _swept(graupel, settings.graupel.sweep) * q.cloud
    by_snow = like(dt, _SNOW_CLOUD) * _swept(snow, settings.snow.sweep) * q.cloud
    rained = min(
        dt * (_cloud_to_rain(q.cloud, rain, settings.cloud_threshold) + by_snow + by_graupel), q.cloud
    )

    washed = min(dt * _collected(q.snow, snow, rain, air), q.snow)
    stuck = min(dt * like(dt, _GRAUPEL_WET_SNOW) * _collected(q.snow, snow, graupel, air), q.snow - washed)
    snow_left, graupel_left = q.snow - washed - stuck, q.graupel + stuck

    heat = like(dt, CONDUCTIVITY) * air.celsius
    ventilated = ventilated_snow(snow, settings.snow, air)
    melting = processes.melting(heat, ventilated, snow.intercept, air.density, air.celsius, zero)
    melted_snow = min(dt * melting, snow_left)
    ventilated = ventilated_graupel(graupel, settings.graupel, air)
    accreted = by_graupel + _collected(q.rain, rain, graupel, air)
    melting = processes.melting(heat, ventilated, graupel.intercept, air.density, air.celsius, accreted)
    melted_graupel = min(dt * melting, graupel_left)
    return Water(
        q.vapour,
        q.cloud - rained + q.ice,
        q.rain + rained + washed + melted_snow + melted_graupel,
        zero,
        snow_left - melted_snow,
        graupel_left - melted_graupel,
    )


@inline
def _spend_cloud(
    q: Water, found: Spectra, settings: Settings, air: Air, dt: float
) -> tuple[float, float, float, float]:
    """The cloud water that becomes rain, rime on snow, rime on graupel, and snow by the Bergeron process."""
    rain, snow, graupel = found
    rained = min(dt * _cloud_to_rain(q.cloud, rain, settings.cloud_threshold), q.cloud)
    on_snow = min(dt * like(dt, _SNOW_CLOUD) * _swept(snow, settings.snow.sweep) * q.cloud, q.cloud)
    on_graupel = min(dt * _swept(graupel, settings.graupel.sweep) * q.cloud, q.cloud)
    converted = dt * processes.bergeron_from_ice(q.ice, air.crystal_time)
    fed = min(
        dt * processes.bergeron_from_cloud(converted, air.density * q.cloud, air.crystal_growth), q.cloud
    )
    scale = processes.affordable(q.cloud, rained + on_snow + on_graupel + fed)
    return scale * rained, scale * on_snow, scale * on_graupel, scale * fed


@inline
def _spend_ice(
    q: Water, rain: Spectrum, snow: Spectrum, kind: Particles, air: Air, dt: float
) -> tuple[float, float]:
    """The cloud ice that becomes snow, and that rain collects."""
    snowed = min(dt * _ice_to_snow(q, snow, kind, air), q.ice)
    wetted = min(dt * _swept(rain, like(dt, _RAIN_ICE)) * q.ice, q.ice)
    scale = processes.affordable(q.ice, snowed + wetted)
    return scale * snowed, scale * wetted


@inline
def _spend_rain(
    q: Water, available: float, found: Spectra, air: Air, dt: float
) -> tuple[float, float, float]:
    """The rain that freezes on cloud ice, on snow, and on graupel or by itself."""
    rain, snow, graupel = found
    speed = air.speed_up * max(polynomial(rain.size, RAIN_CAPTURE), like(dt, 0))
    crystals = like(dt, _RAIN_ICE / _CRYSTAL_MASS) * air.density * q.ice
    on_ice = min(dt * processes.capture_by_crystals(q.rain, rain.size, speed, crystals, like(dt, 1)), q.rain)
    on_snow = min(dt * _collected(q.rain, rain, snow, air), q.rain)
    frozen = min(dt * _collected(q.rain, rain, graupel, air), q.rain)
    frozen += min(dt * processes.rain_freezing(q.rain, rain.size, air.freezing_nuclei), q.rain)
    scale = processes.affordable(available, on_ice + on_snow + frozen)
    return scale * on_ice, scale * on_snow, scale * frozen


@inline
def _glaciated(cloud: float, ice: float, frozen: float, air: Air, dt: float) -> float:
    """The cloud water that turns to ice. Negative where the heat of all else `frozen` melts the crystals."""
    celsius = air.celsius + like(dt, L_FUSION / CP_DRY) * frozen
    freezing = cloud if air.celsius <= like(dt, GLACIATION) else dt * air.contact_freezing * cloud
    return freezing if celsius < like(dt, 0) else -ice


@inline
def collide_cold(q: Water, found: Spectra, settings: Settings, air: Air, dt: float) -> Water:
    """Collection and freezing below 0 °C. How much there is of each partner decides what they make."""
    rain, snow, _ = found
    zero, plenty = like(dt, 0), like(dt, _PLENTY)
    rained, rime, graupel_rime, fed = _spend_cloud(q, found, settings, air, dt)
    snowed, wetted = _spend_ice(q, rain, snow, settings.snow, air, dt)
    on_ice, on_snow, frozen = _spend_rain(q, q.rain + rained, found, air, dt)
    cloud_left = max(q.cloud - rained - rime - graupel_rime - fed, zero)
    rain_left = max(q.rain + rained - on_ice - on_snow - frozen, zero)

    large_drops = q.rain >= plenty
    heavily_rimed = (cloud_left > like(dt, _HEAVY_RIMING)) & (q.snow > plenty)
    soaked = (rain_left > plenty) & (q.snow > plenty)
    dense = (wetted + on_ice if large_drops else zero) + (rime if heavily_rimed else zero)
    dense += on_snow if soaked else zero
    new_snow = q.snow + snowed + fed + max((wetted + on_ice) + rime + on_snow - dense, zero)

    droplets = like(dt, _SNOW_CLOUD / _DROPLET_MASS) * air.density * q.cloud
    rimed = processes.capture_by_crystals(q.snow, snow.size, snow.speed, droplets, settings.snow.capture)
    hit = _collected(q.snow, snow, rain, air)
    compacted = min(dt * (rimed if heavily_rimed else zero), q.snow) + min(
        dt * (hit if soaked else zero), q.snow
    )
    compacted = min(compacted, new_snow)

    ice_left = max(q.ice - snowed - wetted, zero)
    glaciated = _glaciated(
        cloud_left, ice_left, rime + graupel_rime + fed + on_ice + on_snow + frozen, air, dt
    )
    return Water(
        q.vapour,
        cloud_left - glaciated,
        rain_left,
        ice_left + glaciated,
        new_snow - compacted,
        q.graupel + graupel_rime + frozen + dense + compacted,
    )
