"""Moist thermodynamics, one function for each quantity.

Units are SI: K, Pa, kg/m³, and kg per kg of dry air for mixing ratios. Each function is plain NumPy when
called from Python, on numbers or arrays, and can also be called from a kernel.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from daf_atmosphere.constants import (
    EPSILON,
    FREEZING_POINT,
    KAPPA,
    MAGNUS_ICE_A,
    MAGNUS_ICE_B,
    MAGNUS_WATER_A,
    MAGNUS_WATER_B,
    R_DRY,
    REFERENCE_PRESSURE,
    SATURATION_PRESSURE_AT_FREEZING,
)

Values = Any  # a number, or an array of them


@register_jitable
def exner_function(pressure: Values) -> Values:
    """(p / p0)^(R/cp)."""
    return (pressure / REFERENCE_PRESSURE) ** KAPPA


@register_jitable
def pressure_from_exner(exner: Values) -> Values:
    """The inverse of `exner_function`."""
    return REFERENCE_PRESSURE * exner ** (1 / KAPPA)


@register_jitable
def potential_temperature(pressure: Values, temperature: Values) -> Values:
    """The temperature of dry air brought adiabatically to 1000 hPa."""
    return temperature / exner_function(pressure)


@register_jitable
def temperature_from_potential(pressure: Values, theta: Values) -> Values:
    """The inverse of `potential_temperature`."""
    return theta * exner_function(pressure)


@register_jitable
def virtual_temperature(temperature: Values, vapour: Values) -> Values:
    """T (1 + q/ε) / (1 + q). Given a potential temperature, it returns the virtual potential temperature."""
    return temperature * (1 + vapour / EPSILON) / (1 + vapour)


@register_jitable
def dry_air_density(pressure: Values, temperature: Values, vapour: Values) -> Values:
    """The density of the dry air alone, which turns a mixing ratio into a mass per volume."""
    return pressure / (R_DRY * temperature * (1 + vapour / EPSILON))


@register_jitable
def saturation_vapour_pressure(temperature: Values) -> Values:
    """Over liquid water: Bolton (1980), Eq. 10."""
    exponent = MAGNUS_WATER_A * (temperature - FREEZING_POINT) / (temperature - MAGNUS_WATER_B)
    return SATURATION_PRESSURE_AT_FREEZING * np.exp(exponent)


@register_jitable
def saturation_vapour_pressure_ice(temperature: Values) -> Values:
    """Over ice: Murray (1967)."""
    exponent = MAGNUS_ICE_A * (temperature - FREEZING_POINT) / (temperature - MAGNUS_ICE_B)
    return SATURATION_PRESSURE_AT_FREEZING * np.exp(exponent)


@register_jitable
def mixing_ratio(pressure: Values, partial_pressure: Values) -> Values:
    """ε e / (p - e), with e limited to half of p so that it stays finite in warm, thin air."""
    limited = np.minimum(partial_pressure, 0.5 * pressure)
    return EPSILON * limited / (pressure - limited)


@register_jitable
def vapour_pressure(pressure: Values, vapour: Values) -> Values:
    """The inverse of `mixing_ratio`."""
    return pressure * vapour / (EPSILON + vapour)


@register_jitable
def saturation_mixing_ratio(pressure: Values, temperature: Values) -> Values:
    """Over liquid water."""
    return mixing_ratio(pressure, saturation_vapour_pressure(temperature))


@register_jitable
def saturation_mixing_ratio_ice(pressure: Values, temperature: Values) -> Values:
    """Over ice."""
    return mixing_ratio(pressure, saturation_vapour_pressure_ice(temperature))


@register_jitable
def relative_humidity(pressure: Values, temperature: Values, vapour: Values) -> Values:
    """e / e_s over liquid water, as a fraction."""
    return vapour_pressure(pressure, vapour) / saturation_vapour_pressure(temperature)


@register_jitable
def mixing_ratio_from_relative_humidity(pressure: Values, temperature: Values, humidity: Values) -> Values:
    """The inverse of `relative_humidity`."""
    return mixing_ratio(pressure, humidity * saturation_vapour_pressure(temperature))


@register_jitable
def dewpoint(partial_pressure: Values) -> Values:
    """The inverse of `saturation_vapour_pressure`."""
    logarithm = np.log(partial_pressure / SATURATION_PRESSURE_AT_FREEZING)
    return (MAGNUS_WATER_A * FREEZING_POINT - MAGNUS_WATER_B * logarithm) / (MAGNUS_WATER_A - logarithm)


@register_jitable
def condensation_temperature(temperature: Values, dew: Values) -> Values:
    """The temperature at the lifting condensation level of air with dewpoint `dew`: Bolton (1980), Eq. 15."""
    return 56.0 + 1 / (1 / (dew - 56.0) + np.log(temperature / dew) / 800.0)


@register_jitable
def equivalent_potential_temperature(pressure: Values, temperature: Values, vapour: Values) -> Values:
    """Pseudo-adiabatic: Bolton (1980), Eq. 43."""
    dew = np.minimum(dewpoint(np.maximum(vapour_pressure(pressure, vapour), 1e-6)), temperature)
    theta = temperature * (REFERENCE_PRESSURE / pressure) ** (0.2854 * (1 - 0.28 * vapour))
    lifted = condensation_temperature(temperature, dew)
    return theta * np.exp((3376.0 / lifted - 2.54) * vapour * (1 + 0.81 * vapour))
