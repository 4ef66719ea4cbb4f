"""The conversions between the six kinds of water in one cell: Lin, Farley and Orville (1983).

Equation numbers are theirs. As in the ARPS model, ice turns to snow above 0.6 g/kg and snow does not
aggregate into hail. As in WRF, cloud turns to rain by Kessler's law. Rates are of mixing ratio, in 1/s.
"""

import math
from typing import NamedTuple

import numpy as np

from daf_atmosphere.constants import (
    C_ICE,
    C_WATER,
    EPSILON,
    FREEZING_POINT,
    GRAVITY,
    L_FUSION,
    L_SUBLIMATION,
    L_VAPORISATION,
    MAGNUS_ICE_A,
    MAGNUS_ICE_B,
    MAGNUS_WATER_A,
    MAGNUS_WATER_B,
    SATURATION_PRESSURE_AT_FREEZING,
)
from daf_atmosphere.dynamics.single import Float32, formula
from daf_atmosphere.microphysics import processes as law
from daf_atmosphere.vector_math import exp, log_positive

TRACE = 1e-12  # kg/kg; less than this takes part in nothing

_TWO_PI = 2 * math.pi
_SEA_LEVEL_DENSITY = 1.225  # kg/m³
_HAIL_DRAG = 0.6
# The coefficient and the exponent of a fall speed, coefficient × D^exponent / √ρ.
RAIN_FALL = 842.0 * math.sqrt(_SEA_LEVEL_DENSITY), 0.8
SNOW_FALL = 4.836 * math.sqrt(_SEA_LEVEL_DENSITY), 0.25
_SCHMIDT_ROOT = 0.6 ** (1 / 3)  # Sc^⅓; Sc = ν/ψ varies by under 2% through the troposphere
_CRYSTAL_MASS = 4.19e-13  # kg, of cloud ice
_ICE_THRESHOLD = 6e-4  # kg/kg
_CLOUD_THRESHOLD = 7e-4  # kg/kg
_AUTOCONVERSION = 1e-3  # 1/s
_LIGHT = 1e-4  # kg/kg; collisions that involve more rain or snow than this make hail, and the others snow
_DRY_HAIL_ICE_EFFICIENCY = 0.1
_SMALL_CRYSTAL_MASS = 3.84e-12  # kg, from which the Bergeron process starts
_BERGERON_RATE = (1 / law.crystal_growth_time(_SMALL_CRYSTAL_MASS)).astype(np.float32)
_BERGERON_GROWTH = law.crystal_growth(law.MASS_50).astype(np.float32)
_COLDEST_BERGERON = float(_BERGERON_RATE.size)  # K below freezing


class Kind(NamedTuple):
    """What is fixed about rain, snow or hail. A particle falls at `coefficient` D^`exponent` / √ρ."""

    intercept: Float32
    density: Float32
    coefficient: Float32
    exponent: Float32
    sweep: Float32
    fall: Float32
    capture: Float32
    ventilation: Float32


def hail_fall(density: float) -> tuple[float, float]:
    """As `RAIN_FALL`, for hail of this density."""
    return math.sqrt(4 * GRAVITY * density / (3 * _HAIL_DRAG)), 0.5


def _kind(intercept: float, density: float, coefficient: float, exponent: float) -> Kind:
    return Kind(*np.array([intercept, density, coefficient, exponent, *law.moments(exponent)], np.float32))


def rain_kind(intercept: float, density: float) -> Kind:
    return _kind(intercept, density, *RAIN_FALL)


def snow_kind(intercept: float, density: float) -> Kind:
    return _kind(intercept, density, *SNOW_FALL)


def hail_kind(intercept: float, density: float) -> Kind:
    return _kind(intercept, density, *hail_fall(density))


class Air(NamedTuple):
    temperature: float
    celsius: float
    density: float
    vapour: float
    over_water: float  # saturation mixing ratios
    over_ice: float
    viscosity: float  # kinematic, m²/s
    diffusivity: float  # of vapour, m²/s
    conductivity: float  # W/(m K)
    heat: float  # W/m to a wet particle at 0 °C


class Species(NamedTuple):
    """Rain, snow or hail in one cell."""

    q: float
    intercept: float
    size: float
    speed: float  # of the mean size
    fall: float  # mass-weighted
    sweep: float  # the fraction of the air swept each second
    ventilated: float


@formula
def _saturation(vapour_pressure: float, pressure: float) -> float:
    limited = min(vapour_pressure, 0.5 * pressure)
    return EPSILON * limited / (pressure - limited)


@formula
def saturation_over_water(temperature: float, pressure: float) -> float:
    exponent = MAGNUS_WATER_A * (temperature - FREEZING_POINT) / (temperature - MAGNUS_WATER_B)
    return _saturation(SATURATION_PRESSURE_AT_FREEZING * exp(exponent), pressure)


@formula
def saturation_over_ice(temperature: float, pressure: float) -> float:
    exponent = MAGNUS_ICE_A * (temperature - FREEZING_POINT) / (temperature - MAGNUS_ICE_B)
    return _saturation(SATURATION_PRESSURE_AT_FREEZING * exp(exponent), pressure)


@formula
def describe_air(temperature: float, pressure: float, density: float, vapour: float) -> Air:
    dynamic = 1.496e-6 * temperature * math.sqrt(temperature) / (temperature + 120.0)  # Sutherland's law
    diffusivity = 8.76e-5 * exp(1.81 * log_positive(temperature)) / pressure
    conductivity, celsius = 1413.0 * dynamic, temperature - FREEZING_POINT
    deficit = density * (_saturation(SATURATION_PRESSURE_AT_FREEZING, pressure) - vapour)
    heat = law.heat_supply(celsius, deficit, L_VAPORISATION, conductivity, diffusivity)
    water, ice = saturation_over_water(temperature, pressure), saturation_over_ice(temperature, pressure)
    viscosity = dynamic / density
    return Air(temperature, celsius, density, vapour, water, ice, viscosity, diffusivity, conductivity, heat)


@formula
def size_and_speed(q: float, air_density: float, kind: Kind) -> tuple[float, float]:
    size = law.mean_size(air_density * q if q > TRACE else 0.0, kind.intercept, kind.density)
    return size, law.particle_speed(size, kind.coefficient / math.sqrt(air_density), kind.exponent)


@formula
def describe(q: float, air: Air, kind: Kind) -> Species:
    size, speed = size_and_speed(q, air.density, kind)
    sweep = law.sweep_out(size, speed, kind.intercept, kind.sweep)
    ventilated = law.ventilation(size, speed, air.viscosity, 0.78, 0.31 * _SCHMIDT_ROOT * kind.ventilation)
    return Species(q, kind.intercept, size, speed, law.fall_speed(speed, kind.fall), sweep, ventilated)


@formula
def collected(prey: Species, collector: Species) -> float:
    """Eqs. 27-29 and 42, for an efficiency of 1."""
    return law.collection(prey.q, prey.size, collector.size, collector.intercept, collector.fall - prey.fall)


@formula
def ice_aggregation(ice: float, snow: Species, air: Air) -> float:
    """Eqs. 21 and 22: crystals stick to each other and to snow, less so in the cold."""
    stickiness = exp(0.025 * min(air.celsius, 0.0))
    return stickiness * (law.autoconversion(ice, _ICE_THRESHOLD, _AUTOCONVERSION) + snow.sweep * ice)


@formula
def bergeron(cloud: float, ice: float, air: Air, dt: float) -> tuple[float, float]:
    """Eqs. 33 and 34: the snow made from cloud water and from cloud ice, where both are present."""
    active = (air.celsius < 0.0) & (air.celsius > -_COLDEST_BERGERON) & (cloud > TRACE)
    degree = np.uint32(-air.celsius if active else 0.0)
    from_ice = ice * _BERGERON_RATE[degree] * (1.0 if active else 0.0)
    return law.bergeron_from_cloud(from_ice * dt, air.density * cloud, _BERGERON_GROWTH[degree]), from_ice


@formula
def vapour_growth(species: Species, air: Air, saturation: float, latent_heat: float) -> float:
    """Eqs. 31, 46 and 52: negative in subsaturated air."""
    resistance = law.diffusion_resistance(
        air.temperature, air.density * saturation, latent_heat, air.conductivity, air.diffusivity
    )
    excess = air.vapour / saturation - 1.0
    return law.diffusional_growth(excess, species.ventilated, species.intercept, resistance, air.density)


@formula
def melting(species: Species, air: Air, accreted: float) -> float:
    """Eqs. 32 and 47."""
    rate = law.melting(air.heat, species.ventilated, species.intercept, air.density, air.celsius, accreted)
    return rate if air.celsius > 0.0 else 0.0


@formula
def hail_growth(
    cloud: float, ice: float, rain: Species, snow: Species, hail: Species, air: Air
) -> tuple[float, float, float, float, float]:
    """What hail keeps of cloud water, rain, ice and snow, and the cloud water that it sheds as rain.

    It grows dry (Eq. 39) if it can freeze all that it collects. Otherwise it grows wet (Eq. 43): all ice
    sticks to it, and it freezes only as much water as it can lose the heat of.
    """
    from_cloud, from_rain = hail.sweep * cloud, collected(rain, hail)
    all_ice, all_snow = hail.sweep * ice, collected(snow, hail)
    dry_ice, dry_snow = _DRY_HAIL_ICE_EFFICIENCY * all_ice, exp(0.09 * min(air.celsius, 0.0)) * all_snow
    latent = max(L_FUSION + C_WATER * air.celsius, 0.1 * L_FUSION)
    cooling = -_TWO_PI * hail.intercept * hail.ventilated * air.heat / air.density
    freezable = max(cooling - C_ICE * air.celsius * (all_ice + all_snow), 0.0) / latent
    freezable = freezable if air.celsius < 0.0 else 0.0
    wet = (freezable + all_ice + all_snow < from_cloud + from_rain + dry_ice + dry_snow) | (
        air.celsius >= 0.0
    )
    kept_cloud = min(from_cloud, freezable) if wet else from_cloud
    kept_rain = min(from_rain, freezable - kept_cloud) if wet else from_rain
    return (
        kept_cloud,
        kept_rain,
        all_ice if wet else dry_ice,
        all_snow if wet else dry_snow,
        from_cloud - kept_cloud,
    )


@formula
def rain_meets_ice(ice: float, rain: Species, snow: Species, air: Air, kind: Kind) -> tuple[float, ...]:
    """Eqs. 25-28 and 45, below 0 °C: rain to snow and to hail, ice to snow and to hail, and snow to hail."""
    cold = 1.0 if air.celsius < 0.0 else 0.0
    heavy_rain = cold if rain.q >= _LIGHT else 0.0
    heavy_either = cold if (rain.q >= _LIGHT) | (snow.q >= _LIGHT) else 0.0
    crystals = air.density * ice / _CRYSTAL_MASS
    by_ice = law.capture_by_crystals(rain.q, rain.size, rain.speed, crystals, kind.capture)
    by_snow, ice_lost = collected(rain, snow), rain.sweep * ice
    frozen = law.rain_freezing(rain.q, rain.size, law.freezing_nuclei(max(air.celsius, -60.0)))
    return (
        (cold - heavy_rain) * by_ice + (cold - heavy_either) * by_snow,
        heavy_rain * by_ice + heavy_either * by_snow + frozen,
        (cold - heavy_rain) * ice_lost,
        heavy_rain * ice_lost,
        heavy_either * collected(snow, rain),
    )


@formula
def _seconds(available: float, rate: float, dt: float) -> float:
    """For how much of the step a species can feed sinks that add up to `rate`."""
    return dt * law.affordable(available, rate * dt)


@formula
def changes(
    air: Air, cloud: float, ice: float, rain: Species, snow: Species, hail: Species, kind: Kind, dt: float
) -> tuple[float, float, float, float, float]:
    """A step's change of cloud water, rain, ice, snow and hail. Vapour makes up the difference.

    `kind` is rain's. Rates are named from_to, with v, c, r, i, s and h for the six kinds of water.
    """
    cold = 1.0 if air.celsius < 0.0 else 0.0
    c_h, hail_r, hail_i, hail_s, shed = hail_growth(cloud, ice, rain, snow, hail, air)
    r_s, r_h, i_s, i_h, s_h = rain_meets_ice(ice, rain, snow, air, kind)
    bergeron_c, bergeron_i = bergeron(cloud, ice, air, dt)
    riming = snow.sweep * cloud

    c_r = (
        law.autoconversion(cloud, _CLOUD_THRESHOLD, _AUTOCONVERSION)
        + rain.sweep * cloud
        + shed
        + (1.0 - cold) * riming
    )
    c_s = cold * riming + bergeron_c
    i_s += ice_aggregation(ice, snow, air) + bergeron_i
    r_h, i_h, s_h = r_h + hail_r, i_h + hail_i, s_h + hail_s
    s_r = melting(snow, air, riming + collected(rain, snow))
    h_r = melting(hail, air, shed + collected(rain, hail))

    # No exchange with vapour may overshoot saturation; half the gap leaves room for its latent heat.
    water_gap, ice_gap = 0.5 * (air.over_water - air.vapour) / dt, 0.5 * (air.over_ice - air.vapour) / dt
    r_v = max(min(-vapour_growth(rain, air, air.over_water, L_VAPORISATION), water_gap), 0.0)
    on_snow = cold * vapour_growth(snow, air, air.over_ice, L_SUBLIMATION)
    v_s, s_v = max(min(on_snow, -ice_gap), 0.0), max(min(-on_snow, ice_gap), 0.0)
    h_v = cold * max(min(-vapour_growth(hail, air, air.over_ice, L_SUBLIMATION), ice_gap), 0.0)

    c, i = _seconds(cloud, c_r + c_s + c_h, dt), _seconds(ice, i_s + i_h, dt)
    r, s = _seconds(rain.q, r_v + r_s + r_h, dt), _seconds(snow.q, s_v + s_r + s_h, dt)
    h = _seconds(hail.q, h_v + h_r, dt)
    return (
        -c * (c_r + c_s + c_h),
        c * c_r + s * s_r + h * h_r - r * (r_v + r_s + r_h),
        -i * (i_s + i_h),
        dt * v_s + c * c_s + i * i_s + r * r_s - s * (s_v + s_r + s_h),
        c * c_h + i * i_h + r * r_h + s * s_h - h * (h_v + h_r),
    )
