"""The Goddard three-ice scheme at a fixed temperature, as in the column of Posselt and Vukicevic (2010).

It is the graupel scheme of Rutledge and Hobbs (1983, 1984) with the changes of Lang et al. (2007). Since the
temperature is given, all that depends on it alone is worked out once, in `air_properties`. Latent heat
appears only where it slows an exchange with vapour. Every transfer is taken from one species and given to
another, so water is conserved. Units are SI.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.constants import Boltzmann
from scipy.special import gamma

from daf_atmosphere.constants import CP_DRY, L_FUSION, L_SUBLIMATION, L_VAPORISATION, R_VAPOUR, WATER_DENSITY
from daf_atmosphere.microphysics import processes
from daf_atmosphere.vector_math import exp, inline, like, log_positive, polynomial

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
_RAIN_CAPTURE = tuple(c * math.gamma(6 + n) for n, c in enumerate(_RAIN_SPEED))
_RAIN_SPEED_PER_SIZE = 3e3  # 1/s, the linear law that serves for ventilation

# Collection efficiencies, named for the collector and then the collected. Other pairs have 1, except that
# graupel collects no cloud ice, and snow only when wet.
_SNOW_CLOUD = 0.5
_SNOW_ICE = 0.00375
_RAIN_ICE = 0.1
_GRAUPEL_WET_SNOW = 0.1

_DROPLET_MASS = 4e-12  # kg
_DROPLET_RADIUS = 1e-5  # m
_NUCLEUS_RADIUS = 1e-7  # m
_CONTACT_NUCLEI = 5e8  # 1/m³
_CRYSTAL_MASS = 6e-12  # kg
_NEW_CRYSTAL_MASS = 1e-12  # kg
_CLOUD_TO_RAIN = 1e-3  # 1/s
_ICE_TO_SNOW = 1.5e-4  # 1/s
_ICE_THRESHOLD = 6e-4  # kg/kg at the density of the lowest layer
_PLENTY = 1e-4  # kg/kg of rain or snow, above which collisions make graupel
_HEAVY_RIMING = 5e-4  # kg/kg of cloud water, above which rimed snow is graupel
_CLOUDY = 1e-5  # kg/kg of cloud water and ice
_MOST_SUPERSATURATION = 0.2  # over ice
_LOG_NUCLEI = (math.log(1e3) - 0.639, 12.96)  # per m³, in the supersaturation: Meyers et al. (1992)
_LOG_MASS_RATIO = math.log(processes.MASS_40 / processes.MASS_50)
_TRACE = 1e-22  # kg/kg. Less than this evaporates, which keeps subnormal numbers, which are slow, away.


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
def _swept(collector: Spectrum, moment: float) -> float:
    return processes.sweep_out(collector.size, collector.speed, collector.intercept, moment)


@inline
def _collected(mixing_ratio: float, prey: Spectrum, collector: Spectrum, air: Air) -> float:
    # The scheme applies the factor for thin air once more to the difference of the speeds.
    difference = air.speed_up * (collector.fall - prey.fall)
    return processes.collection(mixing_ratio, prey.size, collector.size, collector.intercept, difference)


@inline
def _ventilated_snow(snow: Spectrum, kind: Particles, air: Air) -> float:
    moving = like(snow.size, 0.44) * kind.ventilation
    return processes.ventilation(snow.size, snow.speed, air.viscosity, like(moving, 0.65), moving)


@inline
def _ventilated_graupel(graupel: Spectrum, kind: Particles, air: Air) -> float:
    moving = like(graupel.size, 0.31) * kind.ventilation
    return processes.ventilation(graupel.size, graupel.speed, air.viscosity, like(moving, 0.78), moving)


@inline
def _cloud_to_rain(cloud: float, rain: Spectrum, threshold: float) -> float:
    """Autoconversion and accretion."""
    converted = processes.autoconversion(cloud, threshold, like(cloud, _CLOUD_TO_RAIN))
    return converted + _swept(rain, like(cloud, 1)) * cloud


@inline
def _log_nuclei(vapour: float, air: Air) -> float:
    supersaturation = vapour / air.ice_saturation - like(vapour, 1)
    return polynomial(min(supersaturation, like(vapour, _MOST_SUPERSATURATION)), _LOG_NUCLEI)


@inline
def _ice_to_snow(q: Water, snow: Spectrum, kind: Particles, air: Air) -> float:
    """Aggregation, accretion, and growth from vapour, which takes longer the smaller the crystals start."""
    zero, one = like(q.ice, 0), like(q.ice, 1)
    threshold = like(one, _ICE_THRESHOLD) * air.speed_up * air.speed_up
    aggregated = processes.autoconversion(q.ice, threshold, like(one, _ICE_TO_SNOW))
    accreted = like(one, _SNOW_ICE) * _swept(snow, kind.sweep) * q.ice

    content = air.density * max(q.ice, like(one, _TRACE))
    log_mass = log_positive(content * like(one, 1 / processes.MASS_50)) - _log_nuclei(q.vapour, air)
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
    ventilated = _ventilated_snow(snow, settings.snow, air)
    melting = processes.melting(heat, ventilated, snow.intercept, air.density, air.celsius, zero)
    melted_snow = min(dt * melting, snow_left)
    ventilated = _ventilated_graupel(graupel, settings.graupel, air)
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
    speed = air.speed_up * max(polynomial(rain.size, _RAIN_CAPTURE), like(dt, 0))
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
    missing = exp(_log_nuclei(vapour, air)) / air.density - ice * like(ice, 1 / processes.MASS_50)
    nucleated = min(like(ice, _NEW_CRYSTAL_MASS) * missing, (vapour - air.ice_saturation) * air.ice_share)
    return max(nucleated, like(ice, 0)) if air.celsius <= like(ice, GLACIATION) else like(ice, 0)


@inline
def _deposited_on_ice(vapour: float, ice: float, air: Air) -> float:
    """Cloud ice takes what vapour exceeds a ceiling, and sublimates in air that is below saturation."""
    zero = like(ice, 0)
    ceiling = min(air.water_saturation, like(ice, 1 + _MOST_SUPERSATURATION) * air.ice_saturation)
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
    plates = like(dt, 2 / math.pi) * _ventilated_snow(snow, settings.snow, air)  # a disc's capacitance
    spheres = _ventilated_graupel(graupel, settings.graupel, air)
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
    trace, zero = like(q.vapour, _TRACE), like(q.vapour, 0)
    cloud = zero if q.cloud < trace else q.cloud
    rain = zero if q.rain < trace else q.rain
    ice = zero if q.ice < trace else q.ice
    snow = zero if q.snow < trace else q.snow
    graupel = zero if q.graupel < trace else q.graupel
    lost = (q.cloud - cloud) + (q.rain - rain) + (q.ice - ice) + (q.snow - snow) + (q.graupel - graupel)
    return Water(q.vapour + lost, cloud, rain, ice, snow, graupel)
